"""Tests a VCF's alleles against the counts in its own fields."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from outprop.calling.allele_table import PASS, AlleleTable
from outprop.calling.filtering.own_counts import OwnCounts, has_background, read_own_counts
from outprop.calling.filters import failed_filters, with_filters
from outprop.calling.filters.thresholds import ThresholdEvidence
from outprop.calling.sample import CalledSample
from outprop.counts.blocks import Counts
from outprop.counts.proportions import Fractions
from outprop.counts.streams import even_blocks
from outprop.errors import listing
from outprop.io.tables.assemble import ListedAlleles, assemble, plain_proportions, unstranded
from outprop.io.vcf.dialects import Dialect
from outprop.io.vcf.source import VcfSource
from outprop.io.vcf.tested_alleles import NOT_JUDGED, TestedAlleles, TestedSample, settled
from outprop.reference import Reference
from outprop.settings import MODEL_NAMES, Detecting

log = logging.getLogger(__name__)

NO_BACKGROUND = "without a background of their kind"
# From a sample's counts, and those of a normal in the same file.
CallSample = Callable[[Counts, list[Counts]], CalledSample]


def call_by_own_counts(
    source: VcfSource,
    dialect: Dialect,
    samples: Sequence[str],
    normal: str | None,
    settings: Detecting,
    reference: Reference | None,
    call: CallSample,
    skipped: Counter[str],
) -> list[TestedSample]:
    header, as_published = source.header, settings.is_as_published
    columns: list[int | None] = [header.samples.index(x) for x in samples if dialect.by_sample]
    columns = columns or [None]
    normals = []
    if normal and dialect.by_sample:
        normals = read_own_counts(source, dialect, [header.samples.index(normal)], Counter())

    found, without = [], []
    for column, rows in zip(
        columns, read_own_counts(source, dialect, columns, skipped), strict=True
    ):
        name = "the file" if column is None else header.samples[column]
        usable = has_background(rows)
        if (rows.number > 0).any() and not usable.any():
            without.append(name)
        usable |= as_published
        left = rows.take(~usable & (rows.number > 0))
        untested = AlleleTable.without_statistics(left, left.alt_reads, left.depth, NOT_JUDGED)
        failed = failed_filters(ThresholdEvidence(left.alt_reads, left.depth, settings))
        status = with_filters(np.full(left.size, PASS, object), failed)
        untested = replace(untested, filter=np.where(status == PASS, untested.filter, status))
        tables = [TestedAlleles(left.line, left.number, untested)]
        skipped[NO_BACKGROUND] += left.size
        if usable.any():
            rows = rows.take(usable)
            counts = _as_counts(rows, source, name, reference, as_published)
            theirs = [
                _as_counts(x, source, str(normal), reference, False) for x in normals if x.size
            ]
            tables.append(_tested(rows, call(counts, theirs)))
        found.append(TestedSample(column, tables))
    if without or as_published:
        _warn(source.name, without, settings.model)
    return found


def _tested(rows: OwnCounts, called: CalledSample) -> TestedAlleles:
    tested = AlleleTable.concat(list(called.every_allele()))
    assert tested.input_row is not None
    rows = rows.take(tested.input_row)
    tested = replace(tested, chrom=rows.chrom, pos=rows.pos, ref=rows.ref, alt=rows.alt)
    return TestedAlleles(rows.line, rows.number, settled(tested)).take(rows.number > 0)


def _warn(source: str, without: list[str], model: str) -> None:
    lack = f"holds no background for {listing(without)}: it lists variants, not noise"
    if model == "calibrated":
        outcome = f"{lack}, so these pass through unjudged"
    elif without:
        name = MODEL_NAMES[model].capitalize()
        outcome = f"{lack}. {name} takes most rows for noise, and will mark real variants"
    else:
        outcome = f"{MODEL_NAMES[model]} takes this file's rows for a fair sample of the noise"
    log.warning(
        "%s: %s. Give the alignments with --bam and --ref to learn the noise", source, outcome
    )


def _as_counts(
    rows: OwnCounts, source: VcfSource, sample: str, reference: Reference | None, plain: bool
) -> Counts:
    counts = Counts(source.name, sample, {}, lambda: even_blocks([block]))
    if plain:
        block = plain_proportions(rows.alt_reads, rows.depth, counts)
        return counts
    alt_reads = np.array([rows.calls_fwd, rows.alt_reads - rows.calls_fwd])
    depth = np.array([rows.depth_fwd, rows.depth - rows.depth_fwd])
    counts.stranded = bool((alt_reads >= 0).all() and (depth >= alt_reads).all())
    counts.complete = counts.has_indels = False
    fractions = (
        Fractions(alt_reads, depth) if counts.stranded else unstranded(rows.alt_reads, rows.depth)
    )
    listed = ListedAlleles(rows.chrom, rows.pos, rows.ref, rows.alt, rows.line, fractions)
    block, counts.contigs = assemble(listed, reference, source.error)
    return counts
