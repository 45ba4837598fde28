"""The coverage of all samples: as one table, and as the report's heat map."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import count
from sys import intern
from typing import Any

import numpy as np

from outprop.arrays import Columns
from outprop.qc.coverage import COLUMNS, GAP_COLUMNS
from outprop.report.summary import Summary
from outprop.settings import NEGATIVE

MOST_REGIONS, MOST_SAMPLES = 120, 400  # in the heat map
_TYPES: dict[str, Any] = dict.fromkeys(COLUMNS, np.float32) | {
    "chrom": object,
    "name": object,
    "genes": object,
    "dropout": bool,
}
_TYPES |= dict.fromkeys(("start", "end", "min_depth"), np.int64)


def take_coverage(summary: Summary) -> Columns:
    """Returns the sample's rows, and leaves in the summary no more than the heat map needs."""
    stored = summary.pop("coverage", {})
    stored.setdefault("genes", [""] * len(stored.get("depth", ())))
    table = {name: np.array(stored.get(name, []), kind) for name, kind in _TYPES.items()}
    if len(table["depth"]):
        places = zip(stored["name"], stored["chrom"], stored["start"], stored["end"], strict=True)
        labels = [
            intern(name or f"{chrom}:{start + 1}-{end}") for name, chrom, start, end in places
        ]
        summary["regions"] = _numbered(labels), table["depth"], table["dropout"]
    return {"sample": np.full(len(table["depth"]), summary["sample"], object), **table}


def gaps_of(summary: Summary) -> Columns:
    stored, types = summary.get("gaps", {}), (object, np.int64, np.int64, object)
    table = {
        x: np.array(stored.get(x, []), kind) for x, kind in zip(GAP_COLUMNS, types, strict=True)
    }
    return {"sample": np.full(len(table["start"]), summary["sample"], object), **table}


def _numbered(labels: list[str]) -> list[str]:
    """Returns the labels, numbered where they repeat, as a gene's exons often share its name."""
    numbers = {label: count(1) for label, times in Counter(labels).items() if times > 1}
    return [intern(f"{x} ({next(numbers[x])})") if x in numbers else x for x in labels]


def dropped_regions(summary: Summary) -> list[str] | None:
    """Returns their names. A negative should have no reads, so it has no dropouts."""
    if "regions" not in summary or summary["settings"].get("role") == NEGATIVE:
        return None
    labels, _, dropout = summary["regions"]
    return [labels[at] for at in np.flatnonzero(dropout)]


def dropout_rows(summaries: Sequence[Summary]) -> list[tuple[list[str], list[str]]]:
    """Returns each dropout's name, stretch and codons, with its samples; the commonest first."""
    samples = defaultdict(list)
    for summary in summaries:
        for dropout in summary.get("dropouts", ()) if dropped_regions(summary) else ():
            samples[tuple(dropout)].append(summary["sample"])
    return [(list(x), y) for x, y in sorted(samples.items(), key=lambda x: -len(x[1]))][
        :MOST_REGIONS
    ]


def heat_map(summaries: Sequence[Summary]) -> dict[str, Any]:
    """Returns the heat map. Of too many regions or samples, it has those with the most dropouts."""
    dropped = {
        at: x for at, summary in enumerate(summaries) if (x := dropped_regions(summary)) is not None
    }
    times = Counter(label for labels in dropped.values() for label in labels)
    every = list(dict.fromkeys(label for at in dropped for label in summaries[at]["regions"][0]))
    worst = set(sorted(every, key=lambda label: -times[label])[:MOST_REGIONS])
    columns, rows = [label for label in every if label in worst], []
    for at in sorted(sorted(dropped, key=lambda at: -len(dropped[at]))[:MOST_SAMPLES]):
        labels, depth, dropout = summaries[at]["regions"]
        place = {label: index for index, label in enumerate(labels) if label in worst}
        cells = [
            (round(float(depth[place[x]])), int(dropout[place[x]])) if x in place else None
            for x in columns
        ]
        rows.append({"sample": at, "dropouts": len(dropped[at]), "cells": cells})
    return {
        "columns": columns,
        "times": [times[label] for label in columns],
        "rows": rows,
        "regions": len(every),
        "samples": len(dropped),
    }
