"""The whole of ``outprop filter``: one VCF in, and the same VCF out with outprop's results."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from outprop.arrays import Columns
from outprop.calling.allele_table import PASS
from outprop.calling.filtering.annotating import annotated, describe_annotations
from outprop.calling.filtering.by_own_counts import NO_BACKGROUND, call_by_own_counts
from outprop.calling.filtering.by_sample_counts import (
    call_by_counts,
    check_same_reference,
    sample_column,
)
from outprop.calling.filtering.marking import Marker
from outprop.calling.sample import CalledSample
from outprop.counting.counter import count_alignments
from outprop.counting.decoding.alignments import inspect
from outprop.counts.blocks import Counts
from outprop.errors import OutpropError, listing
from outprop.files import Input
from outprop.io.vcf.dialects import choose_dialect
from outprop.io.vcf.header import warn_of_contig_names
from outprop.io.vcf.output import VcfOutput
from outprop.io.vcf.source import CHROM, FILTER, POS, VcfSource
from outprop.io.vcf.tested_alleles import NOT_JUDGED, TestedSample
from outprop.qc.checked import CheckedSample
from outprop.reference import Reference
from outprop.settings import Counting, Detecting
from outprop.steps.knowledge import Annotator, ListsAndGenes
from outprop.steps.loading import call_sample, load_counts

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class FilterInputs:
    """What the alleles are tested against. Without alignments or counts, that is the VCF itself."""

    alignments: Sequence[Input]
    counts: Path | None
    reference: Reference | None
    controls: Sequence[Path]
    cohort: Path | None
    normal: Path | None
    samples: Sequence[str]
    dialect: str | None
    replicates: Sequence[Path]
    known: ListsAndGenes


class Filtering:
    def __init__(
        self, source: VcfSource, inputs: FilterInputs, counting: Counting, settings: Detecting
    ) -> None:
        self._source, self._inputs = source, inputs
        self._skipped: Counter[str] = Counter()
        self.called: CheckedSample | None = None
        self.recorded: dict[str, Any] = settings.recorded()
        columns = source.header.samples
        if columns and (unknown := [name for name in inputs.samples if name not in columns]):
            raise OutpropError(
                f"{source.name}: expected the sample {unknown[0]}, found {listing(columns, 20)}"
            )
        if inputs.alignments or inputs.counts:
            self.tested = self._by_counts(counting, settings)
        else:
            self.tested = self._by_itself(counting, settings)
        own = self.called.counts.sample if self.called else next(iter(inputs.samples), None)
        self._name = counting.name or own
        self.recorded |= inputs.known.recorded
        self._annotator = inputs.known.genes and Annotator(inputs.known.genes, self.called)
        self._marker = Marker(source, self.tested, marks_untested=self.called is not None)

    def _counts(self, counting: Counting) -> tuple[Counts, list[str]]:
        """Returns the sample's counts, and the names that it goes by."""
        inputs, reference = self._inputs, self._inputs.reference
        if inputs.counts:
            counts = load_counts(inputs.counts, reference)
            return counts, [counting.name or counts.sample]
        if reference is None:
            raise OutpropError("expected --ref with --bam, found none")
        files = inputs.alignments
        in_groups = list({x: None for file in files for x in inspect(file, reference).samples})
        # A VCF's column need not have the name of the read groups, unless that is to choose them.
        if inputs.samples and (len(in_groups) > 1 or inputs.samples[0] in in_groups):
            counting = replace(counting, sample=inputs.samples[0])
        counts = count_alignments(files, reference, counting)
        return counts, [*filter(None, [counting.name]), *in_groups, counts.sample]

    def _by_counts(self, counting: Counting, settings: Detecting) -> list[TestedSample]:
        source, inputs = self._source, self._inputs
        if len(inputs.samples) > 1 or inputs.dialect:
            raise OutpropError(
                "with --bam or --counts: expected one --sample at most, and no --dialect"
            )
        counts, names = self._counts(counting)
        if not counts.genomic:
            raise OutpropError(
                f"{counts.source}: expected chrom, pos, ref and alt, found only counts"
            )
        check_same_reference(source, counts, inputs.reference)
        column = sample_column(source, next(iter(inputs.samples), None), names)
        if len(source.header.samples) > 1 and column is not None:
            log.info("%s: testing the sample %s", source.name, source.header.samples[column])
        self.called = call_sample(
            counts,
            settings,
            inputs.reference,
            inputs.controls,
            inputs.cohort,
            counting if inputs.alignments else None,
            inputs.replicates,
            inputs.normal,
            inputs.known.population,
            inputs.known.contaminants(counting.name or counts.sample),
        )
        self.recorded = self.called.recorded()
        tables = call_by_counts(source, self.called, inputs.reference, self._skipped)
        return [TestedSample(column, tables)]

    def _by_itself(self, counting: Counting, settings: Detecting) -> list[TestedSample]:
        source, inputs, header = self._source, self._inputs, self._source.header
        if inputs.cohort or inputs.replicates:
            flag = "cohort" if inputs.cohort else "replicate"
            raise OutpropError(f"expected --bam or --counts with --{flag}, found neither")
        if not source.size:
            return []
        dialect = choose_dialect(header, source.used, inputs.dialect, source.name)
        named = [name for name in header.samples if name == counting.name]
        samples = list(dict.fromkeys(inputs.samples)) or named or header.in_role("tumour")
        samples = (samples or header.samples) if header.samples else []
        log.info(
            "%s: dialect %s (%s)%s",
            *(source.name, dialect.name, dialect.fields),
            f"; testing {listing(samples)}" if samples and dialect.by_sample else "",
        )
        self.recorded["dialect"] = dialect.name
        # A normal that the header names, and that is not itself tested, is the tumour's control.
        normal = next((name for name in header.in_role("normal") if name not in samples), None)
        if inputs.controls or settings.is_as_published:
            normal = None

        def call(counts: Counts, normals: list[Counts]) -> CalledSample:
            controls: list[Path | Counts] = [*inputs.controls, *normals]
            return call_sample(
                counts,
                settings,
                inputs.reference,
                controls,
                counting=counting,
                normal=inputs.normal,
                population=inputs.known.population,
                contaminants=inputs.known.contaminants(counting.name or counts.sample),
            )

        return call_by_own_counts(
            source,
            dialect,
            samples,
            normal,
            settings,
            inputs.reference,
            call,
            self._skipped,
        )

    def write(self, output: VcfOutput, pass_only: bool, sort: bool, keep_reported: bool) -> None:
        source, header, reference = self._source, self._source.header, self._inputs.reference
        lengths = (
            self.called.counts.contigs if self.called else reference.contigs if reference else {}
        )
        warn_of_contig_names(source.used.contigs, source.name)
        header.mend(source.used, lengths)
        self._marker.describe(header, self.recorded)
        if self._annotator:
            describe_annotations(header)

        def lines() -> Iterator[str]:
            yield from header.lines
            yield "\t".join(header.columns)
            records = self._marker.records(keep_reported)
            if self._annotator:
                records = annotated(records, self._annotator)
            if sort and not source.is_sorted:
                rank = {name: at for at, name in enumerate(source.used.contigs)}
                records = iter(sorted(records, key=lambda x: (rank[x[CHROM]], int(x[POS]))))
            yield from ("\t".join(x) for x in records if not pass_only or x[FILTER] in (PASS, "."))

        output.write(self._inputs.known.with_sources(lines(), self._name))
        if sort or source.is_sorted:
            output.index(source.furthest)
        elif output.indexable:
            log.warning(
                "%s: is not sorted, so the output has no index; --sort gives one", source.name
            )
        self._account()

    def _account(self) -> None:
        name, outcomes = self._source.name, self._marker.outcomes
        counted = ", ".join(f"{n:,} {x.replace('_', ' ')}" for x, n in sorted(outcomes.items()))
        if not outcomes:
            log.warning("%s: has no records", name)
        else:
            unexplained = set(outcomes) == {NOT_JUDGED} and not self._skipped[NO_BACKGROUND]
            level = logging.WARNING if unexplained else logging.INFO
            log.log(level, "%s: %s records: %s", name, f"{outcomes.total():,}", counted)
        if skipped := ", ".join(f"{n:,} {why}" for why, n in self._skipped.items() if n):
            log.info("%s: alleles that were not tested: %s", name, skipped)

    def reported(self) -> Columns:
        """Returns the alleles that were not found absent, for the report.

        The file must have been written.
        """
        rows = self._marker.reported
        names = dict.fromkeys(("chrom", "pos", "ref", "alt", "calls", "depth", "filter"))
        names |= {x: None for row in rows for x in row}
        found = {
            x: np.array([row.get(x) for row in rows], int if x == "pos" else object) for x in names
        }
        return found | self._annotator.columns(found) if self._annotator else found
