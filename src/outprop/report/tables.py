"""The tables of a run that join one table of each sample."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from outprop.annotation.maf import maf_table
from outprop.arrays import Columns, percent
from outprop.calling.allele_table import SHALLOW
from outprop.calling.tracking import DETECTED, NOT_DETECTED
from outprop.io.vcf.tested_alleles import NOT_JUDGED, UNDECIDED
from outprop.report.summary import Summary, call_rows

_MOST_CELLS = 5000
_TYPES: dict[str, Any] = {
    "hotspot": object,
    "calls": int,
    "depth": int,
    "af": "f4",
    "limit": "f4",
    "status": object,
}


def hotspot_rows(summary: Summary) -> Iterator[dict[str, Any]]:
    columns = (summary.get("hotspots", {}).get(name, ()) for name in _TYPES)
    return (dict(zip(_TYPES, row, strict=True)) for row in zip(*columns, strict=True))


def hotspot_sentence(row: dict[str, Any]) -> str:
    """Returns what a row of a table of hotspots says."""
    if (status := row["status"]) == DETECTED:
        return f"{row['hotspot']}: detected at {percent(row['af'])}"
    if status == NOT_DETECTED:
        return f"{row['hotspot']}: not detected (limit of detection {percent(row['limit'])})"
    if status in UNDECIDED:
        reason = "the depth is too low" if status == SHALLOW else "it could not be tested"
        return f"{row['hotspot']}: no result, as {reason}"
    return f"{row['hotspot']}: seen at {percent(row['af'])}, but filtered out ({status})"


def hotspot_grid(summaries: Sequence[Summary]) -> dict[str, Any]:
    """Returns the page's table of hotspots by samples. Those that were seen come first."""
    tested = [x for x in summaries if "status" in x.get("hotspots", {})]
    rows = [x for x in zip(*map(hotspot_rows, tested), strict=False) if any(y["depth"] for y in x)]
    rows.sort(key=lambda cells: all(x["status"] in (NOT_DETECTED, *UNDECIDED) for x in cells))
    shown = rows[: _MOST_CELLS // max(len(tested), 1)]
    return {
        "samples": [x["sample"] for x in tested],
        "rows": [[x | {"sentence": hotspot_sentence(x)} for x in cells] for cells in shown],
        "left_out": (len(tested[0]["hotspots"]["status"]) if tested else 0) - len(shown),
    }


def hotspots_of(summaries: Sequence[Summary], failed: Iterable[str]) -> Iterator[Columns]:
    """Yields each sample's rows. One that failed, or has only a VCF, has them as ``not_judged``."""
    tables = {x["sample"]: x["hotspots"] for x in summaries if "status" in x.get("hotspots", {})}
    names: list[str] = next((x["hotspot"] for x in tables.values()), [])
    blank = {"calls": 0, "depth": 0, "af": None, "limit": None, "status": NOT_JUDGED}
    untested = {"hotspot": names} | {x: [value] * len(names) for x, value in blank.items()}
    for sample in [*(x["sample"] for x in summaries), *failed]:
        table = tables.get(sample, untested)
        own = {title: np.array(table[title], kind) for title, kind in _TYPES.items()}
        yield {"sample": np.full(len(table["hotspot"]), sample, object)} | own


def mutations_of(summaries: Sequence[Summary]) -> Iterator[Columns]:
    """Yields each sample's rows. A matched normal's calls, or a negative's, are no mutations."""
    pairs = [summary.get("pair") or {} for summary in summaries]
    normals = {pair["sample"] for pair in pairs if pair.get("is_normal")}
    yield maf_table([], "", None, "")
    for summary, pair in zip(summaries, pairs, strict=True):
        if summary["sample"] not in normals and "role" not in summary["settings"]:
            names = summary["sample"], pair.get("column"), summary.get("assembly", "NA")
            yield maf_table(call_rows(summary), *names)
