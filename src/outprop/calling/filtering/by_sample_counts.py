"""Tests a VCF's alleles against the counts of the whole sample."""

import logging
from collections import Counter
from dataclasses import replace

import numpy as np

from outprop.arrays import locate
from outprop.calling.allele_table import NOISE, PASS, AlleleTable
from outprop.calling.filtering.blind_spots import blind_spots
from outprop.calling.filtering.components import (
    Components,
    alt_reads_of_wholes,
    components_of,
    counted_rows,
)
from outprop.calling.sample import CalledSample
from outprop.counts.blocks import Counts
from outprop.counts.keys import all_unless_shared, check_contigs
from outprop.errors import OutpropError, listing
from outprop.io.vcf.source import VcfSource
from outprop.io.vcf.tested_alleles import NOT_JUDGED, TestedAlleles, settled
from outprop.reference import Reference

log = logging.getLogger(__name__)


def check_same_reference(source: VcfSource, counts: Counts, reference: Reference | None) -> None:
    used, lengths = source.used.contigs, source.header.contig_lengths()
    needed = all_unless_shared(used, counts.contigs)
    check_contigs(lengths, needed, source.name, counts.contigs, counts.source)
    if reference:
        reference.check(lengths, all_unless_shared(used, reference.contigs), source.name)


def call_by_counts(
    source: VcfSource, called: CalledSample, reference: Reference | None, skipped: Counter[str]
) -> list[TestedAlleles]:
    wanted = components_of(source, called.counts, reference, lambda _, why: skipped.update([why]))
    return [call_components(wanted, called, skipped, source.name)]


def call_components(
    wanted: Components, called: CalledSample, skipped: Counter[str], source: str
) -> TestedAlleles:
    counts = called.counts
    wanted = wanted.take(np.argsort(wanted.key, kind="stable"))
    found, places, most = [], [], alt_reads_of_wholes(wanted, counts, called.caller.molecules)
    for prepared in called.caller.model.blocks(
        lambda block: locate(wanted.key, block.sites.key)[1]
    ):
        if not (keys := prepared.block.sites.key).size:
            continue
        at = np.arange(*np.searchsorted(wanted.key, [keys[0], keys[-1] + 1]))
        places.append(at := at[locate(keys, wanted.key[at])[1]])
        rows = counted_rows(wanted.take(at), most[at], prepared.block, counts)
        found.append(replace(called.call(prepared, rows), input_row=None))
    covered = np.concatenate([np.empty(0, int), *places])
    if wanted.size and not covered.size:
        log.warning("%s: %s covers none of its alleles", source, counts.source)
    # An allele that the counts do not cover is tested as one of depth 0.
    rest = np.delete(np.arange(wanted.size), covered)
    found.append(called.caller.uncovered(wanted.take(rest)))
    wanted = wanted.take(np.concatenate([covered, rest]))
    tested = replace(
        settled(AlleleTable.concat(found)),
        chrom=wanted.chrom,
        pos=wanted.pos,
        ref=wanted.ref,
        alt=wanted.alt,
    )

    for reason, unseen in blind_spots(wanted, tested, called):
        new = unseen & (tested.filter != NOT_JUDGED)
        skipped[reason] += len({*zip(wanted.line[new], wanted.number[new], strict=True)})
        tested.filter[unseen] = NOT_JUDGED
    return _weakest(TestedAlleles(wanted.line, wanted.number, tested))


def _weakest(table: TestedAlleles) -> TestedAlleles:
    """Returns one row for each allele. An MNV gets the row of its weakest substitution."""
    status = table.tested.filter
    strength = (status != NOISE).astype(int) + (status == PASS)
    table = table.take(
        np.lexsort((np.nan_to_num(table.tested.af), strength, table.number, table.line))
    )
    first = np.ones(table.size, bool)
    first[1:] = (np.diff(table.line) != 0) | (np.diff(table.number) != 0)
    return table.take(first)


def sample_column(source: VcfSource, sample: str | None, names: list[str]) -> int | None:
    """Returns the column that the alignments belong to. ``names`` are what they go by."""
    header = source.header
    if not header.samples:
        return None
    if sample is not None:
        return header.samples.index(sample)
    for choice in (
        [x for x in names if x in header.samples][:1],
        header.in_role("tumour"),
        header.samples,
    ):
        if len(choice) == 1:
            return header.samples.index(choice[0])
    raise OutpropError(
        f"{source.name}: expected to know which of its samples the counts belong to, found "
        f"{listing(header.samples, 20)}; choose one with --sample"
    )
