"""The page's data within a bound on its size. Each sample's is unpacked only once it is shown."""

import base64
import csv
import gzip
import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from outprop import layout
from outprop.calling.allele_table import PASS
from outprop.report.overview import Row
from outprop.report.reads import page_reads, shown_alleles
from outprop.report.signing_off import FAILS, PASSES, REVIEW
from outprop.report.summary import Summary

log = logging.getLogger(__name__)

MOST_CALLS = 100_000
MOST_SAMPLES = 2000
# The bytes that all samples may take together, for each part of theirs.
ROOM = {"charts": 3_000_000, "limits": 4_000_000, "reads": 7_000_000, "haplotypes": 500_000}
_CHARTED = ("tracks", "shallow", "spectrum", "fit", "families", "replicates")


def packed(value: Any) -> str:
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), 4, mtime=0)).decode()


def worst_first(rows: Sequence[Row]) -> list[int]:
    order = (FAILS, REVIEW, PASSES)
    return sorted(range(len(rows)), key=lambda at: order.index(rows[at]["verdict"]))


def with_fewer_alt_reads(summaries: Sequence[Summary]) -> tuple[list[Summary], list[str]]:
    """Returns the summaries cut to MOST_CALLS, with a note that says so.

    The filtered calls go first, and then the highest VAFs.
    """
    ranks = [
        (status != PASS, alt_reads / max(depth, 1), sample, at)
        for sample, x in enumerate(summaries)
        for at, (status, alt_reads, depth) in enumerate(
            zip(*(x["calls"][name] for name in ("filter", "calls", "depth")), strict=True)
        )
    ]
    if len(ranks) <= MOST_CALLS:
        return list(summaries), []
    kept: list[list[int]] = [[] for _ in summaries]
    for *_, sample, at in sorted(ranks)[:MOST_CALLS]:
        kept[sample].append(at)
    fewer = [
        x
        | {"calls": {name: [values[n] for n in sorted(at)] for name, values in x["calls"].items()}}
        for x, at in zip(summaries, kept, strict=True)
    ]
    return fewer, [
        f"{len(ranks) - MOST_CALLS:,} of {len(ranks):,} records: filtered ones first, and then the "
        "highest VAFs"
    ]


def _haplotypes(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open(encoding="utf-8", newline="") as file:
        return packed(list(csv.DictReader(file, delimiter="\t")))


def sample_parts(
    summaries: Sequence[Summary],
    rows: Sequence[Row],
    evidence: Sequence[Path | None],
    folder: Path,
) -> tuple[dict[str, str], list[str]]:
    """Returns the samples' parts by ids such as ``reads-0``, and what found no room."""
    alleles, parts, left_out = shown_alleles(summaries), {}, []

    def part(kind: str, at: int) -> str | None:
        if kind == "charts":
            return packed({name: summaries[at].get(name) for name in _CHARTED})
        if kind == "limits":
            return summaries[at].get("limits")
        if kind == "haplotypes":
            return _haplotypes(folder / layout.HAPLOTYPES.format(sample=summaries[at]["sample"]))
        return packed(page_reads(path, alleles[at])) if (path := evidence[at]) else None

    for kind, room in ROOM.items():
        for done, at in enumerate(worst_first(rows)):
            if (text := part(kind, at)) is None:
                continue
            if (room := room - len(text)) < 0:
                left_out.append(f"the {kind} of {len(rows) - done:,} of {len(rows):,} samples")
                break
            parts[f"{kind}-{at}"] = text
    return parts, left_out
