"""Each patient's alleles over time, and which of them changed."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from outprop import layout
from outprop.arrays import Columns, ratio
from outprop.calling.allele_table import PASS
from outprop.calling.filters.origins import Germline
from outprop.calling.haplotypes.called import is_real
from outprop.counts.proportions import Names, counts_of
from outprop.io.tables.parquet import read_parquet
from outprop.names import moment
from outprop.qc.samples.changes import DOWN, UNCLEAR, UP, Library, changes
from outprop.report.proportions import alleles_in
from outprop.report.summary import Summary
from outprop.settings import DEFAULT_FDR

log = logging.getLogger(__name__)

_MOST_DRAWN = 30


class Course:
    """Of the samples that have a time and counts."""

    def __init__(self, patient: str, samples: list[tuple[Summary, Path]]) -> None:
        samples = sorted(samples, key=lambda x: moment(x[0]["settings"]["time"]) or (False, 0))
        self.patient, self._summaries = patient, [summary for summary, _ in samples]
        self._statuses = [_real_alleles(summary) for summary in self._summaries]
        self._names = sorted({name for own in self._statuses for name in own})
        self._alleles = Names.of(self._names)
        counts = (read_parquet(path, str(path), only_counts=True) for _, path in samples)
        self._alt_reads, self._depth = np.stack(
            [counts_of(self._alleles, x) for x in counts], axis=1
        )
        self.tables = list(self._compared())

    def _compared(self) -> Iterator[Columns]:
        """Yields the changes between each sample and those of the time before."""
        times = defaultdict(list)
        for number, summary in enumerate(self._summaries):
            times[moment(summary["settings"]["time"])].append(number)
        for a, b in (x for pair in pairwise(times.values()) for x in product(*pair)):
            at = np.flatnonzero(
                [x in self._statuses[a] or x in self._statuses[b] for x in self._names]
            )
            first, second = self._summaries[a], self._summaries[b]
            alt_reads, depth = (x[[a, b]][:, at] for x in (self._alt_reads, self._depth))
            fdr = second["settings"].get("fdr", DEFAULT_FDR)
            libraries = [
                Library("umi" in x["settings"], x.get("templates")) for x in (first, second)
            ]
            found = changes(self._alleles.take(at), alt_reads, depth, fdr, libraries)
            for warning in found.warnings(first["sample"], second["sample"]):
                log.warning("%s", warning)
                second["warnings"].append(warning)
            labels = {
                "patient": self.patient,
                "sample_a": first["sample"],
                "sample_b": second["sample"],
            }
            yield found.table | {x: np.full(len(at), label, object) for x, label in labels.items()}

    def drawn(self) -> dict[str, Any]:
        """Returns the variants that are not germline.

        Those that changed come first, and then the commonest.
        """
        changed = {
            name
            for table in self.tables
            for name, change in zip(alleles_in({"calls": table}), table["change"], strict=True)
            if change in (UP, DOWN)
        }
        unclear = {
            name
            for table in self.tables
            for name, change in zip(alleles_in({"calls": table}), table["change"], strict=True)
            if change == UNCLEAR
        }
        af, labels = ratio(self._alt_reads, self._depth), _labels(self._summaries)
        statuses = [[own.get(name, "") for own in self._statuses] for name in self._names]
        shown = [at for at, x in enumerate(statuses) if PASS in x and Germline.name not in x]
        shown.sort(key=lambda at: (self._names[at] not in changed, -af[:, at].max()))
        rows = [
            {
                "time": f"{summary['settings']['time']} ({summary['sample']})",
                "allele": labels.get(name := self._names[at])
                or "{}:{} {:.12}>{:.12}".format(*name),
                "af": float(f"{af[sample, at]:.3g}"),
                "kind": "Changed"
                if name in changed
                else "Unclear"
                if name in unclear
                else "No change",
            }
            for sample, summary in enumerate(self._summaries)
            for at in shown[:_MOST_DRAWN]
            if self._depth[sample, at]
        ]
        return {
            "patient": self.patient,
            "alleles": len(shown),
            "drawn": min(len(shown), _MOST_DRAWN),
            "rows": rows,
        }


def no_changes() -> Columns:
    """Returns the table of changes without rows."""
    none, labels = np.zeros((2, 0), np.int64), ("patient", "sample_a", "sample_b")
    table = changes(Names.of([]), none, none, DEFAULT_FDR).table
    return table | {name: np.empty(0, object) for name in labels}


def courses(summaries: Sequence[Summary], paths: Sequence[Path], folder: Path) -> list[Course]:
    patients = defaultdict(list)
    for summary, path in zip(summaries, paths, strict=True):
        counts = folder / layout.COUNTS.format(sample=path.stem)
        if (
            {"patient", "time"} <= summary["settings"].keys()
            and "reads" in summary
            and counts.is_file()
        ):
            patients[summary["settings"]["patient"]].append((summary, counts))
    found = (Course(name, samples) for name, samples in patients.items() if len(samples) > 1)
    return [course for course in found if course.tables]


def _real_alleles(summary: Summary) -> dict[tuple[Any, ...], str]:
    alt_reads = summary["calls"]
    each = zip(alleles_in(summary), alt_reads["filter"], alt_reads.get("af", ()), strict=False)
    return {name: status for name, status, af in each if is_real(status, af or 0)}


def _labels(summaries: Sequence[Summary]) -> dict[tuple[Any, ...], str]:
    return {
        name: f"{gene} {change} ({name[1]} {name[3]:.12})"
        for x in summaries
        for name, gene, change in zip(
            alleles_in(x), x["calls"].get("gene", ()), x["calls"].get("aa_change", ()), strict=False
        )
        if change != "."
    }
