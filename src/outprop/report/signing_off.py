"""One QC status for each sample, with its reasons."""

from collections.abc import Iterator
from typing import Any

from outprop.arrays import percent
from outprop.errors import listing
from outprop.report.summary import Summary
from outprop.settings import NEGATIVE, SignOff

PASSES, REVIEW, FAILS = "pass", "review", "fail"
_SHORTEST_LOSS = 100
_LONGEST_KIND = 24


def kind_of(warning: str) -> str | None:
    """Returns the title that the warning starts with, if it has one."""
    kind = warning.partition(":")[0].partition(",")[0].partition(" (")[0]
    return kind if len(kind) <= _LONGEST_KIND and not any(map(str.isdigit, kind)) else None


def lost_genes(summary: Summary) -> list[str]:
    gaps = summary.get("gaps") or {}
    each = zip(*(gaps.get(x, ()) for x in ("start", "end", "genes")), strict=True)
    found = (genes for start, end, genes in each if end - start >= _SHORTEST_LOSS)
    return list(dict.fromkeys(x for genes in found for x in genes.split(",") if x))


def sign_off(
    row: dict[str, Any], summary: Summary, doubts: list[str], limits: SignOff
) -> tuple[str, list[str]]:
    """Returns the QC status and its reasons. Each of ``doubts`` is a reason for a review."""
    reasons = dict(_reasons(row, summary, limits))
    reasons |= dict.fromkeys(doubts, REVIEW)
    status = next((x for x in (FAILS, REVIEW) if x in reasons.values()), PASSES)
    return status, sorted(reasons, key=lambda x: reasons[x] != FAILS)


def _reasons(row: dict[str, Any], summary: Summary, limits: SignOff) -> Iterator[tuple[str, str]]:
    share = summary.get("deep_share")
    if row["role"] == NEGATIVE:
        if (share or 0) > limits.negative_coverage:
            yield "a negative with reads", FAILS
        return
    if share is not None and share < max(limits.pass_coverage, limits.fail_coverage):
        yield (
            f"only {percent(share)} of the target is covered",
            FAILS if share < limits.fail_coverage else REVIEW,
        )
    elif "primers" not in summary["settings"] and (genes := lost_genes(summary)):
        yield f"no reads in part of {listing(genes)}", REVIEW
    if fraction := row["contamination"]:
        text = f"{percent(fraction)} looks like {row['contaminated_by']}"
        yield text, FAILS if fraction >= limits.fail_contamination else REVIEW
    for kind in map(kind_of, row["warnings"]):
        if kind not in ("contamination", "low coverage"):
            yield kind or "see its warnings", REVIEW
