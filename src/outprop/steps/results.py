"""The files that are written from one sample's variant calls."""

import logging
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from outprop.arrays import Columns, records
from outprop.calling.allele_table import PASS, AlleleTable, is_reported
from outprop.calling.haplotypes.consensus import consensus, contigs_for_consensus
from outprop.calling.limits import Spans, along_target, target_of
from outprop.calling.tracking import DETECTED
from outprop.counts.blocks import Counts
from outprop.counts.keys import assembly_of
from outprop.errors import OutpropError
from outprop.files import Outputs, format_of
from outprop.io.tables.fasta import write_fasta
from outprop.io.tables.tested_alleles import output_columns
from outprop.io.vcf.calls import check_writable, vcf_lines
from outprop.io.vcf.output import FORMATS, VcfOutput
from outprop.io.vcf.tested_alleles import UNDECIDED
from outprop.qc.checked import CheckedSample
from outprop.report.summary import Survey, write_summary
from outprop.report.tables import hotspot_sentence
from outprop.steps.knowledge import ListsAndGenes, SampleResults

log = logging.getLogger(__name__)

TSV_FORMATS = (".tsv", ".tsv.gz")
_IVAR, _MAF = ".ivar", ".maf"
_MOST_TOLD = 20


class VariantFile:
    """TSV or VCF. By default a TSV has every allele, and a VCF the outliers."""

    def __init__(
        self,
        outputs: Outputs,
        path: Path,
        ending: str | None,
        alleles: str | None,
        csi: bool,
    ) -> None:
        self._path, self._ending = path, ending or format_of(path, (*TSV_FORMATS, *FORMATS, _MAF))
        as_tsv = self._ending in TSV_FORMATS
        self.has_records = not as_tsv
        self._every_allele = alleles == "all" if alleles else as_tsv
        self._output = (
            outputs.draft(path)
            if as_tsv or self._ending in (_IVAR, _MAF)
            else VcfOutput(outputs, path, self._ending, csi)
        )

    def check(self, counts: Counts) -> None:
        if isinstance(self._output, VcfOutput):
            check_writable(counts)
        elif self._ending in (_IVAR, _MAF) and not counts.genomic:
            raise OutpropError(
                f"{counts.source}: expected chrom, pos, ref and alt, found only counts"
            )

    def write(self, results: SampleResults, command: str) -> Columns:
        """Returns the outliers."""
        called, outliers, furthest = results.called, [results.empty()], 0

        def tested() -> Iterator[AlleleTable]:
            nonlocal furthest
            form = results.records if self.has_records else results.rows
            for table in form(self._every_allele):
                reported = table.take(is_reported(table.filter))
                reported = reported.take(~np.isin(reported.filter, list(UNDECIDED)))
                outliers.append(replace(reported, input_row=None))
                if table.size and called.counts.genomic:
                    furthest = max(furthest, int(table.pos.max()))
                yield table

        if isinstance(self._output, VcfOutput):
            lines = vcf_lines(called, tested(), command, results.recorded)
            self._output.write(results.known.with_sources(lines, called.counts.sample))
            self._output.index(furthest)
        elif self._ending == _IVAR:
            _write_ivar(results, self._output, self._every_allele)
            deque(tested(), 0)
        elif self._ending == _MAF:
            deque(tested(), 0)
        else:
            from outprop.io.tables.tsv import write_tsv

            parts = output_columns(tested(), called.counts, outliers[0])
            write_tsv(parts, self._output, self._ending.endswith(".gz"))
        found = AlleleTable.concat(outliers)
        log.info("%s: %s", self._path, describe_filters(found.filter))
        if self._ending == _MAF:
            assert isinstance(self._output, Path)
            _write_maf(called, found.flat_columns(), self._output)
        return found.flat_columns()


def _write_maf(called: CheckedSample, variants: Columns, path: Path) -> None:
    from outprop.annotation.maf import maf_table
    from outprop.io.tables.tsv import write_tsv

    sample, normal = called.counts.sample, called.pair.get("column")
    assembly = assembly_of(called.counts.contigs)
    write_tsv([maf_table(records(variants), sample, normal, assembly)], path)


def _write_ivar(results: SampleResults, path: Path, every_allele: bool) -> None:
    from outprop.io.tables.ivar import ivar_rows, write_ivar

    genes = results.known.genes
    write_ivar(ivar_rows(results.called, genes.codons if genes else None, every_allele), path)


def describe_filters(filters: Iterable[str]) -> str:
    marks = Counter(filters)
    variants = marks.pop(PASS, 0)
    return f"{variants:,} calls, and {marks.total():,} outliers that a filter marked"


class SideFiles(NamedTuple):
    """The files that are wanted beside the variants, by the names of their options."""

    limits: Path | None = None
    summary: Path | None = None
    consensus: Path | None = None
    haplotypes: Path | None = None
    codons: Path | None = None
    depths: Path | None = None
    ivar: Path | None = None


class TargetFiles:
    """The limits and the summary share one pass."""

    def __init__(self, outputs: Outputs, wanted: SideFiles) -> None:
        self._drafts = SideFiles(*(path and outputs.draft(path) for path in wanted))
        self._packed = {x for x, path in wanted._asdict().items() if str(path).endswith(".gz")}
        self._limits, self.summary = self._drafts.limits, self._drafts.summary

    def check(self, counts: Counts, known: ListsAndGenes) -> None:
        if self._drafts.consensus or self._drafts.depths:
            contigs = contigs_for_consensus(counts)
            if self._drafts.depths and not all(list(counts.contigs.values())[x] for x in contigs):
                raise OutpropError(
                    f"{counts.source}: expected --ref for --depths, as a table has no lengths"
                )
        if self._drafts.codons and not known.genes:
            raise OutpropError("expected --annotation with --codons, found none")
        for name in ("haplotypes", "codons"):
            if getattr(self._drafts, name) and not counts.has_haplotypes:
                raise OutpropError(
                    f"{counts.source}: expected counts with haplotypes for --{name}, found that "
                    "it holds no haplotypes; count the reads again"
                )

    def write(
        self,
        results: SampleResults,
        variants: Columns,
        warnings: Sequence[str],
        command: Sequence[str] = (),
        recorded: dict[str, Any] | None = None,
    ) -> None:
        called, genes, reference = results.called, results.known.genes, results.known.reference
        if self._drafts.ivar:
            _write_ivar(results, self._drafts.ivar, False)
        if draft := self._drafts.depths:
            from outprop.io.tables.ivar import write_depths

            contigs, fetch = (
                contigs_for_consensus(called.counts),
                reference.fetch if reference else None,
            )
            write_depths(called.counts, contigs, fetch, draft, "depths" in self._packed)
        if fasta := self._drafts.consensus:
            sequences = consensus(called.counts, called.caller.linkage, called.settings)
            several = len(contigs_for_consensus(called.counts)) > 1
            write_fasta(
                sequences, called.counts.sample, several, fasta, "consensus" in self._packed
            )
        for name, table in (("haplotypes", results.haplotypes), ("codons", results.codons)):
            if draft := getattr(self._drafts, name):
                from outprop.io.tables.tsv import write_tsv

                write_tsv([table()], draft, name in self._packed)
        if hotspots := results.hotspot_table():
            rows = sorted(
                records(hotspots), key=lambda x: (x["status"] != DETECTED, not x["depth"])
            )
            for row in rows[:_MOST_TOLD]:
                log.info("%s: %s", called.counts.sample, hotspot_sentence(row))
        if found_set := results.tracked:
            log.info("%s: %s", found_set.sample, found_set.sentence())
        if not (self._limits or self.summary):
            return
        if not called.counts.genomic:
            raise OutpropError(
                f"{called.counts.source}: expected chrom, pos, ref and alt for --limits and "
                "--summary, found only counts"
            )
        target = target_of(called.counts)
        survey = Survey(called, target, genes) if self.summary else None

        def spans() -> Iterator[Spans]:
            for piece in along_target(called.caller, target):
                if survey:
                    survey.add(piece)
                yield piece.spans

        if self._limits:
            from outprop.io.tables.bedgraph import write_bedgraph

            write_bedgraph(spans(), called.counts.contigs, self._limits, "limits" in self._packed)
        else:
            for _ in spans():
                pass
        if survey and self.summary:
            found = [*warnings, *called.warnings, *(diagnosed := survey.diagnosis.warnings())]
            for warning in diagnosed:
                log.warning("%s: %s", called.counts.sample, warning)
            summary = survey.summary(recorded or results.recorded, variants, found)
            if hotspots:
                summary["hotspots"] = hotspots
            if found_set:
                summary["tracked"] = found_set._asdict()
            write_summary(summary | {"command": command}, self.summary)
