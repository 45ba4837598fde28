"""Verdicts with what a lab knows beforehand: its hotspots, its tracked alleles and the genes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from outprop.annotation.genes import Annotation, Genes
from outprop.arrays import Titled, transposed
from outprop.calling.judge import Judge
from outprop.calling.tracking import Tracked
from outprop.calling.verdicts import Verdicts
from outprop.errors import OutpropError
from outprop.haplotypes.phase import Phases
from outprop.qc.findings import CheckedJudge
from outprop.reference import Reference
from outprop.settings import Knowledge
from outprop.steps.lists import AlleleList, Hotspots, tracked


class ListsAndGenes:
    """The files, read before any counting."""

    def __init__(self, given: Knowledge, reference: Reference | None) -> None:
        self.recorded, self.reference, self.genes = given.recorded(), reference, None
        self.hotspots = given.hotspots and AlleleList(given.hotspots)
        self.track = given.track and AlleleList(given.track)
        if given.annotation:
            if reference is None:
                raise OutpropError("expected --ref with --annotation, found none")
            self.genes = Genes(given.annotation, reference)


class Annotator:
    """Without a judge, no allele is known to share its molecules with another."""

    def __init__(self, genes: Genes, judge: Judge | None) -> None:
        self._genes, self._phases = genes, judge and Phases(judge)

    def __call__(
        self, chrom: str, pos: int, ref: str, alt: str, calls: int | None = None
    ) -> Annotation:
        companions: list[tuple[int, str]] = []
        if self._phases and len(ref) == len(alt):
            for at in {pos, pos + len(alt) - 1}:
                change = chrom, at, alt[at - pos]
                companions += self._phases.companions(change, calls if len(alt) == 1 else None)
        return self._genes.annotate(chrom, pos, ref, alt, companions)

    def columns(self, table: Titled) -> Titled:
        given = (table[name].tolist() for name in ("chrom", "pos", "ref", "alt", "calls"))
        found = transposed([*map(self, *given)], [object] * len(Annotation._fields))
        return dict(zip(Annotation._fields, found, strict=True))


class SampleResults:
    """One sample's verdicts as they are written."""

    def __init__(self, judge: CheckedJudge, known: ListsAndGenes, split_mnv: bool = False) -> None:
        self.judge, self._known, self._split_mnv = judge, known, split_mnv
        self.recorded: dict[str, Any] = judge.recorded() | known.recorded
        if known.genes and not judge.counts.genomic:
            raise OutpropError(
                f"{judge.counts.source}: expected chrom, pos, ref and alt to annotate, "
                "found only counts"
            )
        self._annotator = known.genes and Annotator(known.genes, judge)
        self._hotspots = known.hotspots and Hotspots(
            known.hotspots, judge, known.reference, split_mnv
        )

    @cached_property
    def tracked(self) -> Tracked | None:
        alleles = self._known.track
        return tracked(alleles, self.judge.model, self._known.reference) if alleles else None

    def hotspots(self) -> Verdicts | None:
        return self._annotated(self._hotspots.verdicts) if self._hotspots else None

    def empty(self) -> Verdicts:
        found = self.judge.no_verdicts()
        names = np.empty(0, object) if self._hotspots else None
        return self._annotated(replace(found, hotspot=names))

    def records(self, every_allele: bool) -> Iterator[Verdicts]:
        """For a VCF."""
        return self._completed(self.judge.records(every_allele, self._split_mnv))

    def rows(self, every_allele: bool) -> Iterator[Verdicts]:
        """For a table, which has adjacent changes both as a whole and base by base."""
        if self._split_mnv:
            return self.records(every_allele)
        return self._completed(self.judge.every_allele() if every_allele else self.judge.outliers())

    def _completed(self, tables: Iterable[Verdicts]) -> Iterator[Verdicts]:
        return map(self._annotated, self._hotspots.among(tables) if self._hotspots else tables)

    def _annotated(self, table: Verdicts) -> Verdicts:
        table = replace(table, linked_group=self.judge.findings.groups.numbers(table))
        if not self._annotator:
            return table
        found = self._annotator.columns(table.titled())
        return replace(
            table, gene=found["gene"], aa_change=found["aa_change"], effect=found["effect"]
        )
