"""Variant calls with what a lab knows beforehand: hotspots, tracked alleles and genes."""

import logging
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from outprop.annotation.genes import Annotation, Genes
from outprop.arrays import Columns, transposed
from outprop.calling.allele_table import FIXED, AlleleTable
from outprop.calling.haplotypes.codons import Variant, codon_table, codon_variants
from outprop.calling.haplotypes.windows import haplotype_table
from outprop.calling.tracking import Tracked
from outprop.errors import OutpropError
from outprop.io.vcf.contaminants import Allele, read_contaminants, with_sources
from outprop.io.vcf.population import Population
from outprop.qc.checked import CheckedSample
from outprop.reference import Reference
from outprop.settings import Knowledge
from outprop.steps.codon_records import CodonRecords
from outprop.steps.hotspots import HotspotList, Hotspots
from outprop.steps.lists import AlleleList, tracked

log = logging.getLogger(__name__)


class ListsAndGenes:
    """The files, read before any counting."""

    def __init__(self, given: Knowledge, reference: Reference | None) -> None:
        self.recorded, self.reference, self.genes = given.recorded(), reference, None
        self.track = given.track and AlleleList(given.track)
        self.population = Population(given.population, reference) if given.population else None
        self._contaminants = read_contaminants(given.foreign) if given.foreign else {}
        if given.annotation:
            if reference is None:
                raise OutpropError("expected --ref with --annotation, found none")
            self.genes = Genes(given.annotation, reference)
        self.hotspots = given.hotspots and HotspotList(given.hotspots, self.genes)

    def contaminants(self, sample: str | None) -> Collection[Allele]:
        """Returns the alleles that another sample of the run explains in this one."""
        return self._contaminants.get(sample or "", {})

    def with_sources(self, lines: Iterable[str], sample: str | None) -> Iterable[str]:
        """Returns the lines of a VCF, in which each contaminant allele names its source."""
        return (
            with_sources(lines, self._contaminants[sample])
            if sample in self._contaminants
            else lines
        )


class Annotator:
    """Without a caller, no allele is known to share its molecules with another."""

    def __init__(self, genes: Genes, called: CheckedSample | None) -> None:
        self._genes, self._phases = genes, called and called.phases
        if called and not called.counts.has_haplotypes:
            alleles = called.phases.alleles
            if np.isin(np.diff(alleles.key[alleles.af <= FIXED]), (1, 2)).any():
                log.warning(
                    "%s: holds no haplotypes, so calls that share a codon are annotated apart. "
                    "Count the reads again",
                    called.counts.source,
                )

    def __call__(
        self, chrom: str, pos: int, ref: str, alt: str, alt_reads: int | None = None
    ) -> Annotation:
        companions = (
            self._phases.companions((chrom, pos, ref, alt), alt_reads) if self._phases else ()
        )
        return self._genes.annotate(chrom, pos, ref, alt, companions)

    def columns(self, table: Columns) -> Columns:
        given = (table[name].tolist() for name in ("chrom", "pos", "ref", "alt", "calls"))
        found = transposed([*map(self, *given)], [object] * len(Annotation._fields))
        return dict(zip(Annotation._fields, found, strict=True))


class SampleResults:
    """One sample's results as they are written."""

    def __init__(
        self, called: CheckedSample, known: ListsAndGenes, split_mnv: bool = False
    ) -> None:
        self.called, self.known, self._split_mnv = called, known, split_mnv
        self.recorded: dict[str, Any] = called.recorded() | known.recorded
        if known.genes and not called.counts.genomic:
            raise OutpropError(
                f"{called.counts.source}: expected chrom, pos, ref and alt to annotate, "
                "found only counts"
            )
        self._annotator = known.genes and Annotator(known.genes, called)
        self._phase_sets = (
            called.phases.set_numbers(split_mnv) if called.counts.has_haplotypes else None
        )
        self._hotspots = known.hotspots and Hotspots(
            known.hotspots, called, known.reference, self._annotated
        )

    @cached_property
    def tracked(self) -> Tracked | None:
        alleles, reference = self.known.track, self.known.reference
        return tracked(alleles, self.called, reference, self.hotspots()) if alleles else None

    def hotspots(self) -> AlleleTable | None:
        return self._annotated(self._hotspots.tested) if self._hotspots else None

    def hotspot_table(self) -> Columns | None:
        """Returns a row for each row of the list of hotspots."""
        return self._hotspots.table if self._hotspots else None

    def empty(self) -> AlleleTable:
        found = self.called.caller.empty_table()
        names = np.empty(0, object) if self._hotspots else None
        return self._annotated(replace(found, hotspot=names))

    def records(self, every_allele: bool) -> Iterator[AlleleTable]:
        """Yields the records of a VCF."""
        found = self._completed(self.called.records(every_allele, self._split_mnv))
        reference, settings = self.known.reference, self.called.settings
        if self._split_mnv or not (self.known.genes and reference and self._phase_sets is not None):
            return found
        return CodonRecords(self._codons(2), reference, self._annotated, settings).among(found)

    def haplotypes(self) -> Columns:
        called = self.called
        alpha, settings = called.caller.threshold.alpha, called.settings
        return haplotype_table(called.phases.alleles, called.caller.molecules, alpha, settings)

    def codons(self) -> Columns:
        return codon_table(self._codons(1), self.called.settings)

    def _codons(self, fewest_sites: int) -> Iterator[list[Variant]]:
        assert self.known.genes
        called, codons_at = self.called, self.known.genes.codons
        return codon_variants(
            called.caller, called.joined, called.phases.alleles, codons_at, fewest_sites
        )

    def rows(self, every_allele: bool) -> Iterator[AlleleTable]:
        """Yields a table's rows, with adjacent changes both as a whole and base by base."""
        if self._split_mnv:
            return self.records(every_allele)
        return self._completed(
            self.called.every_allele() if every_allele else self.called.outliers()
        )

    def _completed(self, tables: Iterable[AlleleTable]) -> Iterator[AlleleTable]:
        return map(self._annotated, self._hotspots.among(tables) if self._hotspots else tables)

    def _annotated(self, table: AlleleTable) -> AlleleTable:
        if groups := self.called.findings.groups:
            table = replace(table, linked_group=self.called.phases.column(table, groups))
        if self._phase_sets is not None:
            table = replace(table, phase_set=self.called.phases.column(table, self._phase_sets))
        if not self._annotator:
            return table
        found: dict[str, Any] = self._annotator.columns(table.flat_columns())
        return replace(table, **found)
