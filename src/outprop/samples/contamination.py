"""Samples of a run whose minor alleles are another sample's major ones, or that look like one."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from outprop.calling.filters import Control
from outprop.calling.verdicts import ORIGINS, PASS
from outprop.names import as_spreadsheet_text
from outprop.qc.findings import Finding
from outprop.samples.patients import persons
from outprop.stats.constants import MINOR

Allele = tuple[str, int, str, str]
_FEWEST_ALLELES, _LEAST_SHARE_SEEN = 5, 0.6
_FEWEST_OF_TWINS, _MOST_UNSHARED, _MOST_BARS = 10, 0.05, 8
_FEWEST_CALLS, _TRACE_OVER_NOISE = 3, 4
_MOST_CONTAMINATION = 0.2  # beyond this it is a mixture, or a heterozygous allele
# An allele that many samples have points to none of them. These keep the work linear.
_MOST_CARRIERS, _MOST_SUSPECTS = 50, 5


def _fractions(summary: dict[str, Any]) -> dict[Allele, float]:
    columns = (summary["calls"][x] for x in ("chrom", "pos", "ref", "alt", "af", "filter"))
    return {
        (chrom, pos, ref, alt): af
        for chrom, pos, ref, alt, af, verdict in zip(*columns, strict=True)
        if af and {PASS, Control.name, *ORIGINS}.issuperset(verdict.split(";"))
    }


class Contamination(NamedTuple):
    source: str
    fraction: float
    alleles: dict[str, float]  # those that it explains, with their fractions
    finding: Finding


class Relations:
    """By the name of the sample that each is told of."""

    def __init__(
        self, summaries: Sequence[dict[str, Any]], proportions: Path | None = None
    ) -> None:
        self._samples = {summary["sample"]: _fractions(summary) for summary in summaries}
        self._persons = persons(summaries)
        self._majors = {
            name: {x: af for x, af in own.items() if af >= MINOR}
            for name, own in self._samples.items()
        }
        self._carriers: defaultdict[Allele, list[str]] = defaultdict(list)
        for name, alleles in self._majors.items():
            for allele in alleles:
                if len(self._carriers[allele]) < _MOST_CARRIERS:
                    self._carriers[allele].append(name)
        if proportions and proportions.is_file():
            self._add_traces(summaries, proportions)
        self.contaminated = {x: found for x in self._samples if (found := self._source_of(x))}
        # A sample is meant to be like its control and its replicates. Patients are checked apart.
        related = {"control", "replicate", "normal", "patient"}
        alone = {x["sample"] for x in summaries if related.isdisjoint(x["settings"])}
        self.twins = {x: twin for x in alone if (twin := self._twin_of(x, alone))}

    def _add_traces(self, summaries: Sequence[dict[str, Any]], path: Path) -> None:
        """Alleles that are too rare to be called one by one still tell, if most are there."""
        names = {as_spreadsheet_text(x["sample"]): x["sample"] for x in summaries}
        least = {x["sample"]: _TRACE_OVER_NOISE * (x.get("noise") or 1) for x in summaries}
        majors = {(as_spreadsheet_text(x[0]), *x[1:]): x for x in self._carriers}
        texts = dict.fromkeys(("chrom", "ref", "alt", "sample"), str)
        with pd.read_csv(
            path, sep="\t", dtype=texts, keep_default_na=False, chunksize=100_000
        ) as chunks:
            for chunk in chunks:
                rows = chunk[(chunk["filter"] == ".") & (chunk["calls"] >= _FEWEST_CALLS)]
                columns = (
                    rows[x] for x in ("chrom", "pos", "ref", "alt", "sample", "calls", "depth")
                )
                for *allele, sample, calls, depth in zip(*columns, strict=True):
                    name, major = names.get(sample), majors.get(tuple(allele))
                    if name and major and calls / depth >= least[name]:
                        self._samples[name].setdefault(major, calls / depth)

    def _suspects(self, name: str, alleles: Iterable[Allele]) -> list[str]:
        """A person's own samples are none."""
        carriers = (x for allele in alleles for x in self._carriers.get(allele, ()))
        votes = Counter(x for x in carriers if self._persons[x] != self._persons[name])
        return [name for name, _ in votes.most_common(_MOST_SUSPECTS)]

    def _source_of(self, name: str) -> Contamination | None:
        own = self._samples[name]
        for source in self._suspects(
            name, (x for x, af in own.items() if af < _MOST_CONTAMINATION)
        ):
            telling = {x: af for x, af in self._majors[source].items() if own.get(x, 0) < MINOR}
            seen = [x for x in telling if x in own]
            if len(seen) >= max(_FEWEST_ALLELES, _LEAST_SHARE_SEEN * len(telling)):
                fraction = statistics.median(own[x] / telling[x] for x in seen)
                alleles = {"{}:{} {}>{}".format(*x): own[x] for x in seen}
                sentence = (
                    f"contamination: about {fraction:.1%} of {name} looks like {source}, as it "
                    f"has {len(seen)} of the {len(telling)} major alleles that set them apart. "
                    "Unless it was meant as a mixture, those calls are not its own"
                )
                bars = dict(islice(alleles.items(), _MOST_BARS))
                return Contamination(source, fraction, alleles, Finding(sentence, bars, "%"))
        return None

    def _twin_of(self, name: str, among: set[str]) -> Finding | None:
        """Only of two: many alike are one strain."""
        own = self._majors[name].keys()
        alike = [
            other
            for other in self._suspects(name, own)
            if len(own ^ self._majors[other].keys()) <= _MOST_UNSHARED * len(own)
        ]
        if (
            len(own) < _FEWEST_OF_TWINS
            or len(self._samples) < 3
            or len(alike) != 1
            or alike[0] not in among
        ):
            return None
        shared = len(own & self._majors[alike[0]].keys())
        sentence = (
            f"look-alikes: {name} shares {shared} of its {len(own)} major alleles with {alike[0]}, "
            "and with no other sample so many. Unless they have one origin, check for a mix-up"
        )
        return Finding(sentence, {"Major alleles": len(own), "Shared": shared}, "")
