"""The files that are written from one sample's verdicts."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from outprop.arrays import Titled
from outprop.calling.judge import Judge
from outprop.calling.limits import Spans, along_target, target_of
from outprop.calling.verdicts import PASS, Verdicts, is_reported
from outprop.counts.blocks import Counts
from outprop.errors import OutpropError
from outprop.files import Outputs, format_of
from outprop.report.summary import Survey, write_summary
from outprop.tables.bedgraph import as_bedgraph
from outprop.tables.verdicts import verdict_columns
from outprop.vcf.calls import check_writable, vcf_lines
from outprop.vcf.output import FORMATS, VcfOutput

log = logging.getLogger(__name__)

TSV_FORMATS = (".tsv", ".tsv.gz")


class VerdictFile:
    """TSV or VCF. By default a TSV has every allele, and a VCF the outliers."""

    def __init__(
        self,
        outputs: Outputs,
        path: Path,
        ending: str | None,
        alleles: str | None,
        csi: bool,
        split_mnv: bool = False,
    ) -> None:
        self._split_mnv = split_mnv
        self._path, self._ending = path, ending or format_of(path, (*TSV_FORMATS, *FORMATS))
        as_tsv = self._ending in TSV_FORMATS
        self._every_allele = alleles == "all" if alleles else as_tsv
        self._output = (
            outputs.draft(path) if as_tsv else VcfOutput(outputs, path, self._ending, csi)
        )

    def check(self, counts: Counts) -> None:
        if isinstance(self._output, VcfOutput):
            check_writable(counts)

    def write(self, judge: Judge, command: str) -> Titled:
        """Returns the outliers."""
        outliers = [judge.no_verdicts()]
        furthest = 0

        def verdicts() -> Iterator[Verdicts]:
            nonlocal furthest
            if isinstance(self._output, VcfOutput):
                tables = judge.records(self._every_allele, self._split_mnv)
            else:
                tables = judge.every_allele() if self._every_allele else judge.outliers()
            for table in tables:
                outliers.append(replace(table.take(is_reported(table.filter)), input_row=None))
                if table.size and judge.counts.genomic:
                    furthest = max(furthest, int(table.pos.max()))
                yield table

        if isinstance(self._output, VcfOutput):
            self._output.write(vcf_lines(judge, verdicts(), command))
            self._output.index(furthest)
        else:
            from outprop.tables.tsv import write_tsv

            parts = verdict_columns(verdicts(), judge.counts, outliers[0])
            write_tsv(parts, self._output, self._ending.endswith(".gz"))
        found = Verdicts.concat(outliers)
        log.info("%s: %s", self._path, describe_verdicts(found.filter))
        return found.titled()


def describe_verdicts(filters: Iterable[str]) -> str:
    marks = Counter(filters)
    calls = marks.pop(PASS, 0)
    return f"{calls:,} calls, and {marks.total():,} outliers that a filter marked"


class TargetFiles:
    """The track of detection limits and the summary, which share one pass along the target."""

    def __init__(self, outputs: Outputs, limits: Path | None, summary: Path | None) -> None:
        self._packed = bool(limits and limits.name.endswith(".gz"))
        self._limits = limits and outputs.draft(limits)
        self.summary = summary and outputs.draft(summary)

    def write(
        self,
        judge: Judge,
        calls: Titled,
        warnings: Sequence[str],
        recorded: dict[str, Any] | None = None,
    ) -> None:
        if not (self._limits or self.summary):
            return
        if not judge.counts.genomic:
            raise OutpropError(
                f"{judge.counts.source}: expected chrom, pos, ref and alt for --limits and "
                "--summary, found only counts"
            )
        target = target_of(judge.counts)
        survey = Survey(judge, target) if self.summary else None

        def spans() -> Iterator[Spans]:
            for piece in along_target(judge, target):
                if survey:
                    survey.add(piece)
                yield piece.spans

        if self._limits:
            from outprop.tables.tsv import write_tsv

            lines = (as_bedgraph(part, judge.counts.contigs) for part in spans())
            write_tsv(lines, self._limits, self._packed, header=False)
        else:
            for _ in spans():
                pass
        if survey and self.summary:
            found = [*warnings, *judge.model.doubts, *(diagnosed := survey.diagnosis.warnings())]
            for warning in diagnosed:
                log.warning("%s: %s", judge.counts.sample, warning)
            write_summary(survey.summary(recorded or judge.recorded(), calls, found), self.summary)
