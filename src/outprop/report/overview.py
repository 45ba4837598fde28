"""One row for each sample, for the report, for spreadsheets and for MultiQC."""

import csv
import html
import json
import logging
import statistics
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from outprop import __version__
from outprop.calling.allele_table import PASS
from outprop.counts.accounting import dropped
from outprop.io.vcf.tested_alleles import NOT_JUDGED
from outprop.names import as_spreadsheet_text, one_line
from outprop.qc.samples.contamination import Relations, named
from outprop.qc.samples.negatives import stray_reads
from outprop.qc.samples.patients import Identities
from outprop.qc.tracks import LIMITS
from outprop.report.dropouts import dropped_regions
from outprop.report.signing_off import FAILS, sign_off
from outprop.report.summary import Summary
from outprop.settings import NEGATIVE, SignOff
from outprop.status import Status

log = logging.getLogger(__name__)

Row = dict[str, Any]
UNDER = {f"limit_under_{100 * limit:g}pct": limit for limit in LIMITS}
_NOISY_FOLD = 3
_FEWEST_OTHERS, _MOST_PAIRS = 2, 3


class Overview:
    """A row for each sample. What one without a background lacks is None."""

    def __init__(
        self,
        summaries: Sequence[Summary],
        proportions: Path | None,
        limits: SignOff,
        doubts_of_the_run: Sequence[str] = (),
    ) -> None:
        levels = [x["noise"] for x in summaries if x.get("noise") and "role" not in x["settings"]]
        typical = statistics.median(levels) if len(levels) > _FEWEST_OTHERS else None
        self.rows = [_row(summary, typical) for summary in summaries]
        self.relations, identities = (
            Relations(summaries, proportions),
            Identities(summaries, proportions),
        )
        for first, second in self.relations.unpaired[:_MOST_PAIRS]:
            log.warning(
                "%s and %s look like one person's, but are not paired, so germline alleles pass. "
                "If one is the normal, give it as --normal, or in the sheet's column normal",
                *(first, second),
            )
        strays = {
            x["sample"]: stray_reads(x, summaries, self.relations.genotypes)
            for x in summaries
            if x["settings"].get("role") == NEGATIVE
            and x.get("deep_share", 0) > limits.negative_coverage
        }
        for row, summary in zip(self.rows, summaries, strict=True):
            name = row["sample"]
            self._add_relations(row, summary)
            pair = summary.get("pair") or {}
            row |= {x: summary["settings"].get(x) for x in ("patient", "time")}
            row["normal"] = pair["sample"] if pair.get("is_normal") else None
            row["identity"] = identities.statuses.get(name)
            row["tumour_in_normal"] = pair.get("tumour_in_normal")
            row |= {"role": summary["settings"].get("role"), "coverage": summary.get("deep_share")}
            row["diversity"] = summary.get("diversity")
            _warn(row, *identities.warnings[name])
            if row["role"] == NEGATIVE:  # that it has few reads is no fault
                row["warnings"] = []
                if stray := strays.get(name):
                    row["contaminated_by"] = next(iter(stray.sources), None)
                    _warn(row, stray.sentence)
            elif (
                (row["regions"] or 0) > 1
                and (row["coverage"] or 0) < limits.pass_coverage
                and row["dropouts"]
            ):
                _warn(
                    row,
                    f"low coverage: {name} lost {row['dropouts']} of its {row['regions']} "
                    "targets or amplicons",
                )
            doubts = [f"{x} is a negative with reads" for x in strays if name in strays[x].doubted]
            doubts += doubts_of_the_run
            row["verdict"], row["reasons"] = sign_off(row, summary, doubts, limits)
            bins = [x for x in (summary.get("tracks") or {}).get("limit", ()) if x]
            row["typical_limit"] = statistics.median_high(bins) if bins else None

    def _add_relations(self, row: Row, summary: Summary) -> None:
        name, relations = row["sample"], self.relations
        foreign = relations.contaminated.get(name)
        row["contamination"] = foreign and foreign.fraction
        row["contaminated_by"] = foreign and foreign.source
        row["foreign_alleles"] = [*map(named, foreign.alleles)] if foreign else []
        row |= {x: summary.get(x) for x in ("molecules", "family_size", "duplex_share")}
        lost = dropped_regions(summary)
        row["regions"] = None if lost is None else len(summary["regions"][0])
        row["dropouts"] = None if lost is None else len(lost)
        for finding in (
            foreign and foreign.finding,
            relations.mixtures.get(name),
            relations.twins.get(name),
        ):
            if finding:
                _warn(row, finding.sentence)
                summary.setdefault("pictures", {})[finding.sentence] = finding[1:]


def _warn(row: Row, *sentences: str) -> None:
    for sentence in sentences:
        log.warning("%s", sentence)
        row["warnings"].append(sentence)


def _row(summary: Summary, typical_noise: float | None) -> Row:
    statuses, reads = Counter(summary["calls"]["filter"]), summary.get("reads") or None
    variants, not_judged = statuses.pop(PASS, 0), statuses.pop(NOT_JUDGED, 0)
    warnings = list(summary["warnings"])
    if typical_noise and (fold := (summary.get("noise") or 0) / typical_noise) >= _NOISY_FOLD:
        warnings.append(
            f"noisy outlier: {fold:.0f} times as noisy as the median sample of this run"
        )
    return {
        "sample": summary["sample"],
        "median_depth": summary.get("depth"),
        "target_positions": summary.get("target"),
        "covered_positions": summary.get("covered"),
        "reads_used": reads and reads["used"],
        "reads_dropped": reads and sum(dropped(reads).values()),
        "noise": summary.get("noise"),
        **{name: summary.get("under_limit", {}).get(str(limit)) for name, limit in UNDER.items()},
        "calls": variants,
        "filtered": statuses.total(),
        "not_judged": not_judged,
        "reads_dropped_by_reason": dropped(reads or {}),
        "bases_dropped_by_reason": dropped(summary.get("bases", {})),
        "warnings": warnings,
        **{x: summary.get(x) for x in ("damage", "duplicates", "templates", "linked_alleles")},
    }


def with_failed(rows: list[Row], status: Status) -> list[Row]:
    """Returns the rows in the sheet's order, with one for each sample that failed."""
    failed = [
        dict.fromkeys(rows[0])
        | {"sample": name, "warnings": [], "verdict": FAILS}
        | {"reasons": [problem]}
        for name, problem in status.failed.items()
        if name in status.samples
    ]
    order = {name: at for at, name in enumerate(status.samples)}
    return sorted([*rows, *failed], key=lambda row: order.get(row["sample"], len(order)))


def write_table(rows: list[Row], path: Path) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, dict):
            value = [f"{name}={number}" for name, number in value.items()]
        if isinstance(value, list):
            value = "; ".join(value)
        return as_spreadsheet_text(one_line(value)) if isinstance(value, str) else value

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerows([rows[0], *(map(cell, row.values()) for row in rows)])


def write_json(rows: list[Row], failed: dict[str, str], path: Path) -> None:
    content = {"version": __version__, "samples": rows} | ({"failed": failed} if failed else {})
    path.write_text(json.dumps(content, indent=1) + "\n")


def write_multiqc(rows: list[Row], path: Path) -> None:
    whole, share = {"format": "{:,.0f}"}, {"suffix": "%", "format": "{:,.1f}", "min": 0, "max": 100}
    headers: dict[str, dict[str, Any]] = {
        "verdict": {"title": "Verdict"},
        "calls": {"title": "Calls"} | whole,
        "median_depth": {"title": "Median depth"} | whole,
        "noise": {"title": "Noise", "suffix": "%", "format": "{:,.4f}"},
        **{name: {"title": f"Limit under {100 * x:g}%"} | share for name, x in UNDER.items()},
        "damage": {"title": "Damage", "format": "{:,.1f}"},
        "duplicates": {"title": "Unmarked duplicates"} | share,
        "templates": {"title": "Templates"} | whole,
        "linked_alleles": {"title": "Linked alleles"} | whole,
        "contamination": {"title": "Contamination"} | share,
        "tumour_in_normal": {"title": "Tumour in normal"} | share,
        "molecules": {"title": "Molecules"} | whole,
        "family_size": {"title": "Family size", "format": "{:,.1f}"},
        "duplex_share": {"title": "Duplexes"} | share,
        "dropouts": {"title": "Dropouts"} | whole,
        "warnings": {"title": "Warnings"} | whole,
        "reasons": {"title": "Reasons"},
    }
    data = {}
    for row in rows:
        values: Row = row | {
            "warnings": len(row["warnings"]),
            "reasons": html.escape("; ".join(row["reasons"])),
        }
        data[row["sample"]] = {
            name: values[name] * (100 if "suffix" in header else 1)
            for name, header in headers.items()
            if values[name] is not None
        }
    content = {
        "id": "outprop",
        "section_name": "outprop",
        "description": (
            "Low-frequency variants, and the share of the target under each detection limit."
        ),
        "plot_type": "table",
        "pconfig": {"id": "outprop_samples", "title": "outprop: samples"},
        "headers": headers,
        "data": [data],  # in a list, MultiQC does not shorten the names, and so fold samples
    }
    path.write_text(json.dumps(content, indent=1) + "\n")
