"""Judges a VCF's alleles by the counts in its own fields."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from outprop.arrays import Columns, ratio
from outprop.calling.loading import make_judge
from outprop.errors import listing
from outprop.reference import Reference
from outprop.settings import Counting, Detecting
from outprop.tables.assemble import assemble, keyed, plain_proportions
from outprop.tables.counts import Counts
from outprop.tables.streams import even_blocks
from outprop.vcf.dialects import Dialect
from outprop.vcf.own_counts import has_background, read_own_counts
from outprop.vcf.source import VcfSource
from outprop.vcf.verdicts import NOT_JUDGED, SampleVerdicts, settled

log = logging.getLogger(__name__)

NO_BACKGROUND = "without a background of their kind"
_NAMING = ("line", "number", "chrom", "pos", "ref", "alt")


def judge_by_own_counts(
    source: VcfSource,
    dialect: Dialect,
    samples: Sequence[str],
    settings: Detecting,
    counting: Counting,
    reference: Reference | None,
    controls: Sequence[Path],
    skipped: Counter[str],
) -> list[SampleVerdicts]:
    """A normal that the header names, and that is not itself judged, is the tumour's control."""
    header = source.header
    columns: list[int | None] = [header.samples.index(name) for name in samples] or [None]
    normals = [name for name in header.in_role("normal") if name not in samples][:1]
    if not dialect.by_sample:
        columns, normals = [None], []
    if controls or settings.model == "paper":
        normals = []
    normal = (
        read_own_counts(source, dialect, [header.samples.index(x) for x in normals], Counter())
        if normals
        else []
    )

    found, without = [], []
    for column, rows in zip(
        columns, read_own_counts(source, dialect, columns, skipped), strict=True
    ):
        name = "the file" if column is None else header.samples[column]
        usable = has_background(rows)
        if (~usable & (rows["number"] > 0)).any() and not usable.any():
            without.append(name)
        usable |= settings.model == "paper"
        tables = [_not_judged(rows.take(~usable & (rows["number"] > 0)))]
        skipped[NO_BACKGROUND] += tables[0].size
        if usable.any():
            rows = rows.take(usable)
            counts = _as_counts(rows, source, name, reference, settings.model == "paper")
            theirs = [_as_counts(x, source, normals[0], reference, False) for x in normal if x.size]
            judge = make_judge(counts, settings, reference, [*controls, *theirs], counting=counting)
            table = Columns.concat(list(judge.every_allele()))
            of_row = rows.take(table.pop("row"))
            table = Columns(table, **{x: of_row[x] for x in _NAMING})
            tables.append(settled(table.take(table["number"] > 0)))
        found.append(SampleVerdicts(column, tables))
    if without or settings.model == "paper":
        _warn(source.name, without, settings.model)
    return found


def _warn(source: str, without: list[str], model: str) -> None:
    lack = f"holds no background for {listing(without)}: it lists variants, not noise"
    if model != "paper":
        outcome = f"{lack}, so these pass through unjudged"
    elif without:
        outcome = (
            f"{lack}. The paper's model takes most rows for noise, and will mark real variants"
        )
    else:
        outcome = "the paper's model takes this file's rows for a fair sample of the noise"
    log.warning(
        "%s: %s. Give the alignments with --bam and --ref to learn the noise", source, outcome
    )


def _not_judged(rows: Columns) -> Columns:
    return Columns(
        {name: rows[name] for name in (*_NAMING, "calls", "depth")},
        af=ratio(rows["calls"], rows["depth"], np.nan),
        filter=np.full(rows.size, NOT_JUDGED, object),
    )


def _as_counts(
    rows: Columns, source: VcfSource, sample: str, reference: Reference | None, plain: bool
) -> Counts:
    counts = Counts(source.name, sample, {}, lambda: even_blocks([block]))
    if plain:
        block = plain_proportions(rows["calls"], rows["depth"], counts)
        return counts
    rows = Columns(rows)
    reverse = {f"{x}_rev": rows[x] - rows[f"{x}_fwd"] for x in ("calls", "depth")}
    calls, depth = ([rows[f"{x}_fwd"], reverse[f"{x}_rev"]] for x in ("calls", "depth"))
    counts.stranded = bool(np.min(calls) >= 0 and np.min(np.subtract(depth, calls)) >= 0)
    if not counts.stranded:
        rows.update(calls_fwd=rows["calls"], depth_fwd=rows["depth"])
        reverse = dict.fromkeys(reverse, np.zeros(rows.size, int))
    rows.update(reverse)
    counts.complete = counts.has_indels = False
    counts.contigs = keyed(rows, reference, source.error)
    block = assemble(rows, reference, source.error)
    return counts
