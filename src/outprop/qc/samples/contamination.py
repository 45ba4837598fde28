"""Samples of a run that hold some of another, or look like one. docs/outputs.md has the rules."""

import math
import statistics
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from outprop.arrays import percent
from outprop.calling.allele_table import PASS
from outprop.calling.filters import origins
from outprop.calling.filters.artefacts import Control
from outprop.calling.normal import LOH
from outprop.errors import listing
from outprop.model.stats.constants import MINOR
from outprop.names import as_spreadsheet_text
from outprop.qc.findings import Finding
from outprop.qc.samples.patients import persons
from outprop.settings import NEGATIVE

Allele = tuple[str, int, str, str]
_FEWEST_ALLELES, _FEWEST_OF_THE_SOURCE = 5, 2
_FEWEST_OF_TWINS, _MOST_UNSHARED, _MOST_BARS = 10, 0.05, 8
FEWEST_READS_SHOWN, _SHARE_OVER_NOISE = 3, 4
# Beyond a fifth, an allele may be heterozygous, and none of the source's can hide in the noise.
_HEAVY, _LEAST_SHARE_SEEN, _LEAST_SHARE_IF_HEAVY = 0.2, 0.6, 0.85
_NEARLY_FIXED, _ONE_PERSON = 0.8, 0.9
_MOST_SUSPECTS = 8
_BETWEEN_SITES = 3  # a contaminant's share differs so much, as amplicons do
_LEAST_MIXTURE, _FEWEST_OF_A_MIXTURE, _ONE_LEVEL = 0.05, 6, 1.5


class Genotype(NamedTuple):
    fractions: dict[Allele, float]
    references: dict[Allele, float]  # where the reference's base is a minor allele that passes
    gaps: list[tuple[str, int, int]]  # without reads, in order
    depths: dict[Allele, int]
    germline: set[Allele]  # the alleles that its matched normal has
    heterozygous: set[Allele]  # those of them that have lost their balance

    def covers(self, allele: Allele) -> bool:
        before = bisect_left(self.gaps, allele[:2])
        chrom, _, end = self.gaps[before - 1] if before else ("", 0, 0)
        return chrom != allele[0] or end < allele[1]

    def majors(self) -> dict[Allele, float]:
        return {x: af for x, af in self.fractions.items() if af >= MINOR}

    def minors(self) -> list[float]:
        return [af for af in self.fractions.values() if af < MINOR]

    def is_explained(self, allele: Allele, expected: float) -> bool:
        """Returns whether a contaminant with this VAF can account for all of the allele's reads."""
        most = min(_BETWEEN_SITES * expected, 1)
        sampling_error = math.sqrt(most * (1 - most) / self.depths.get(allele, 1))
        return self.fractions[allele] <= most + 2 * sampling_error

    def is_haploid(self) -> bool:
        majors = self.majors().values()
        return sum(af >= _NEARLY_FIXED for af in majors) >= _NEARLY_FIXED * len(majors)


def _genotype(summary: dict[str, Any]) -> Genotype:
    alt_reads, gaps = summary["calls"], summary.get("gaps", {})
    spans = zip(*(gaps.get(x, ()) for x in ("chrom", "start", "end")), strict=True)
    found = Genotype({}, {}, sorted(spans), {}, set(), set())
    columns = (alt_reads.get(x, ()) for x in ("chrom", "pos", "ref", "alt", "af", "filter"))
    for at, (chrom, pos, ref, alt, af, status) in enumerate(zip(*columns, strict=False)):
        if af and {PASS, Control.name, origins.Contamination.name, *origins.NOT_SOMATIC}.issuperset(
            status.split(";")
        ):
            allele = chrom, pos, ref, alt
            found.fractions[allele], found.depths[allele] = af, alt_reads["depth"][at]
            if origins.Germline.name in status.split(";"):
                found.germline.add(allele)
            if "loh" in alt_reads and alt_reads["loh"][at] == LOH:
                found.heterozygous.add(allele)
            if "ref_verdict" in alt_reads and alt_reads["ref_verdict"][at] == PASS:
                found.references[allele] = alt_reads["ref_calls"][at] / alt_reads["depth"][at]
    return found


class Contamination(NamedTuple):
    source: str
    fraction: float
    alleles: dict[Allele, float]  # the variants that it explains, with their VAFs
    finding: Finding


class _Fit(NamedTuple):
    """Of one source, by the sites at which the two differ."""

    seen: int
    unseen: int
    fraction: float
    alleles: dict[Allele, float]

    @property
    def score(self) -> int:
        return self.seen - 2 * self.unseen


class Relations:
    """By the name of the sample that each is told of."""

    def __init__(
        self, summaries: Sequence[dict[str, Any]], proportions: Path | None = None
    ) -> None:
        self.genotypes = {summary["sample"]: _genotype(summary) for summary in summaries}
        wells = [x for x in summaries if x["settings"].get("role") != NEGATIVE]
        self._names, self._persons = [x["sample"] for x in wells], persons(summaries)
        self._majors = {name: self.genotypes[name].majors() for name in self._names}
        self._haploid = {name for name in self._names if self.genotypes[name].is_haploid()}
        self._numbers = {
            x: at for at, x in enumerate({x for own in self._majors.values() for x in own})
        }
        if proportions and proportions.is_file():
            self._add_low_counts(wells, proportions)
        majors = self._matrix(lambda x: self._majors[x])
        self.contaminated = self._traced(majors)
        # A tumour is known to hold its normal's genome too.
        self.mixtures = self._mixtures(
            [x["sample"] for x in wells if "normal" not in x["settings"]]
        )
        # A sample is meant to be like its control and its replicates. Patients are checked apart.
        related = {"control", "replicate", "normal", "patient"}
        alone = {x["sample"] for x in wells if related.isdisjoint(x["settings"])}
        shared = (majors @ majors.T).toarray()
        self.twins = self._twins(shared, alone)
        self.unpaired = self._unpaired(shared, alone - self._haploid)

    def sources(self) -> dict[str, Mapping[Allele, str]]:
        """Returns, for each contaminated sample, the source of each contaminant allele."""
        return {name: dict.fromkeys(x.alleles, x.source) for name, x in self.contaminated.items()}

    def _matrix(self, alleles_of: Callable[[str], dict[Allele, float]]) -> Any:
        """Returns a matrix of the samples by the alleles that are major in any."""
        rows = [
            [self._numbers[x] for x in alleles_of(name) if x in self._numbers]
            for name in self._names
        ]
        columns = np.array([x for row in rows for x in row], np.int64)
        cells = np.ones(len(columns), np.int32), columns, np.cumsum([0, *map(len, rows)])
        return sparse.csr_array(cells, shape=(len(rows), len(self._numbers)))

    def _add_low_counts(self, summaries: Sequence[dict[str, Any]], path: Path) -> None:
        """Adds the alleles that are too rare to be called one by one.

        They still tell, if most are there.
        """
        names = {as_spreadsheet_text(x["sample"]): x["sample"] for x in summaries}
        least = {x["sample"]: _SHARE_OVER_NOISE * (x.get("noise") or 1) for x in summaries}
        majors = {(as_spreadsheet_text(x[0]), *x[1:]): x for x in self._numbers}
        columns = ["chrom", "pos", "ref", "alt", "sample", "calls", "depth"]
        texts = dict.fromkeys(("chrom", "ref", "alt", "sample"), str)
        with pd.read_csv(
            path,
            sep="\t",
            dtype=texts,
            keep_default_na=False,
            chunksize=100_000,
            usecols=[*columns, "filter"],
        ) as chunks:
            for chunk in chunks:
                rows = chunk[(chunk["filter"] == ".") & (chunk["calls"] >= FEWEST_READS_SHOWN)]
                for *allele, sample, alt_reads, depth in zip(
                    *(rows[x] for x in columns), strict=True
                ):
                    name, major = names.get(sample), majors.get(tuple(allele))
                    if name and major and alt_reads / depth >= least[name]:
                        self.genotypes[name].fractions.setdefault(major, alt_reads / depth)

    def _traced(self, majors: Any) -> dict[str, Contamination]:
        """Products of sparse matrices pick the few suspects that are worth a closer look."""

        def minor(name: str) -> dict[Allele, float]:
            return {x: af for x, af in self.genotypes[name].fractions.items() if af < 1 - MINOR}

        seen, present, shared = (
            (self._matrix(alleles_of) @ majors.T).toarray()
            for alleles_of in (
                minor,
                lambda x: self.genotypes[x].fractions,
                lambda x: self.genotypes[x].references,
            )
        )
        # A source may have no allele of its own, but only the reference where the sample differs.
        references = np.array([len(self.genotypes[x].references) for x in self._names])
        scores = seen - shared - 2 * (majors.sum(axis=1) - present)
        found = {}
        for at, name in enumerate(self._names):
            near = np.flatnonzero(
                (seen[at] >= _FEWEST_OF_THE_SOURCE)
                | (references[at] - shared[at] >= _FEWEST_ALLELES)
            )
            near = near[np.lexsort((np.abs(near - at), -scores[at, near]))]
            others = (
                x
                for x in map(self._names.__getitem__, near)
                if self._persons[x] != self._persons[name]
            )
            fits = {x: fit for x in islice(others, _MOST_SUSPECTS) if (fit := self._fit(name, x))}
            if fits:
                best = max(x.score for x in fits.values())
                sources = [x for x, fit in fits.items() if fit.score == best]
                found[name] = _contamination(name, sources, fits[sources[0]])
        return found

    def _fit(self, name: str, source: str) -> _Fit | None:
        own, theirs = self.genotypes[name], self._majors[source]
        # What the same person's other samples have is no sign of a stranger.
        kin = [x for x in self._names if x != name and self._persons[x] == self._persons[name]]
        most = 1 - MINOR if source in self._haploid else _HEAVY

        def may_be_contaminant(allele: Allele) -> bool:
            is_own = allele in own.germline or any(allele in self._majors[x] for x in kin)
            return not is_own and own.fractions.get(allele, 0) < most and own.covers(allele)

        telling = {x: af for x, af in theirs.items() if may_be_contaminant(x)}
        levels = [own.fractions[x] / af for x, af in telling.items() if x in own.fractions]
        lacked = self._lacked_by(source, name, kin)
        references = [own.references[x] for x in lacked if x in own.references]
        if len(levels) + len(references) < _FEWEST_ALLELES:
            return None
        has_own_alleles = len(levels) >= _FEWEST_OF_THE_SOURCE
        level = statistics.median(levels if has_own_alleles else references)
        needed = _LEAST_SHARE_IF_HEAVY if level > _HEAVY else _LEAST_SHARE_SEEN
        if len(levels) < needed * len(telling):
            return None
        if not has_own_alleles:
            # A genome from outside the run would bring alleles of its own, at the same level.
            alike = sum(level / _ONE_LEVEL < af < level * _ONE_LEVEL for af in own.minors())
            if len(references) < max(needed * len(lacked), 2 * (alike - len(levels))):
                return None
        explained = {
            x: own.fractions[x]
            for x, af in self.genotypes[source].fractions.items()
            if x in own.fractions and may_be_contaminant(x) and own.is_explained(x, level * af)
        }
        return _Fit(len(levels) + len(references), len(telling) - len(levels), level, explained)

    def _lacked_by(self, source: str, name: str, kin: list[str]) -> list[Allele]:
        """Returns the sample's fixed substitutions at which the source has the reference."""
        own, theirs = self.genotypes[name], self.genotypes[source]
        return [
            x
            for x, af in own.fractions.items()
            if af >= 1 - MINOR and len(x[2]) == len(x[3]) == 1
            if x not in self._majors[source] and theirs.covers(x) and x not in own.heterozygous
            if all(self.genotypes[other].fractions.get(x, 0) >= 1 - MINOR for other in kin)
        ]

    def _mixtures(self, among: list[str]) -> dict[str, Finding]:
        """Heterozygous alleles look alike, so one near a half needs a run of haploid samples."""
        plain = [x for x in self._haploid if len(self._majors[x]) >= _FEWEST_ALLELES]
        is_haploid_run = 2 * len(plain) > max(len(self._names), 2)
        found = {}
        for name in among:
            fractions = np.array([*self.genotypes[name].fractions.values()])
            minor = np.minimum(fractions, 1 - fractions)
            fractions, minor = fractions[minor >= _LEAST_MIXTURE], minor[minor >= _LEAST_MIXTURE]
            if name in self.contaminated or len(minor) < _FEWEST_OF_A_MIXTURE:
                continue
            level = float(np.median(minor))
            alike = (minor < _ONE_LEVEL * level) & (level < _ONE_LEVEL * minor)
            has_lost_ground = (fractions[alike] > 0.5).sum() >= _FEWEST_OF_THE_SOURCE
            # Otherwise a few minor variants of one genome may be alike by chance.
            fewest = _FEWEST_OF_A_MIXTURE * (1 if has_lost_ground else 2)
            if alike.sum() >= max(fewest, _LEAST_SHARE_SEEN * len(minor)) and (
                is_haploid_run or (has_lost_ground and level < MINOR)
            ):
                sentence = (
                    f"mixture: {alike.sum()} sites of {name} have a second allele near "
                    f"{percent(level)}, and no sample of this run explains them. It holds two "
                    "genomes, and its consensus may join both"
                )
                found[name] = Finding(sentence, {"One genome": 1 - level, "The other": level}, "%")
        return found

    def _unpaired(self, shared: Any, among: set[str]) -> list[tuple[str, str]]:
        """Returns the pairs in which one has nearly all of the other's germline alleles."""
        fewer = np.minimum.outer(shared.diagonal(), shared.diagonal())
        is_alike = (fewer >= _FEWEST_ALLELES) & (shared >= _ONE_PERSON * fewer)
        pairs = ((self._names[a], self._names[b]) for a, b in np.argwhere(np.triu(is_alike, 1)))
        return [pair for pair in pairs if among.issuperset(pair)]

    def _twins(self, shared: Any, among: set[str]) -> dict[str, Finding]:
        """Returns the pairs of samples that are nearly the same.

        Many that are alike are one strain.
        """
        found, sizes = {}, shared.diagonal()
        people = Counter(self._persons.values())
        for at, name in enumerate(self._names if len(self._names) > 2 else ()):
            is_alike = sizes[at] + sizes - 2 * shared[at] <= _MOST_UNSHARED * sizes[at]
            alike = [x for x in np.flatnonzero(is_alike)[:3].tolist() if x != at]
            if sizes[at] < _FEWEST_OF_TWINS or len(alike) != 1:
                continue
            other, both = self._names[alike[0]], int(shared[at, alike[0]])
            if {name, other} <= among and people[self._persons[name]] == 1:
                sentence = (
                    f"look-alikes: {name} shares {both} of its {sizes[at]} major alleles with "
                    f"{other}, and with no other sample so many. Unless they have one origin, "
                    "check for a mix-up"
                )
                found[name] = Finding(
                    sentence, {"Major alleles": int(sizes[at]), "Shared": both}, ""
                )
        return found


def named(allele: Allele) -> str:
    return "{}:{} {}>{}".format(*allele)


def _contamination(name: str, sources: list[str], fit: _Fit) -> Contamination:
    others = f" (or {listing(sources[1:])}, which fit as well)" * bool(sources[1:])
    sentence = (
        f"contamination: about {fit.fraction:.1%} of {name} looks like {sources[0]}{others}, as it "
        f"has that sample's allele at {fit.seen} of the {fit.seen + fit.unseen} sites that set "
        "them apart. The calls that this explains are marked 'contamination'"
    )
    bars = {named(x): af for x, af in islice(fit.alleles.items(), _MOST_BARS)}
    bars = bars or {name: 1 - fit.fraction, sources[0]: fit.fraction}
    return Contamination(sources[0], fit.fraction, fit.alleles, Finding(sentence, bars, "%"))
