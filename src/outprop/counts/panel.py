"""Panels of normals: their counts summed, less each allele's carriers, and how they differ."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from outprop.arrays import Array, Flags, Floats, Ints, locate, ratio
from outprop.counts.blocks import SITE_TYPES, STRAND_COUNTS, Alleles, Block, Counts, Sites
from outprop.counts.keys import all_unless_shared, check_contigs
from outprop.counts.proportions import Proportions, find_rows, listed_rows
from outprop.counts.spelling import base_at
from outprop.counts.streams import Cursor, even_blocks, with_contigs
from outprop.counts.summing import every_allele
from outprop.errors import OutpropError, listing
from outprop.model.stats import noise
from outprop.model.stats.constants import (
    BETWEEN_RUNS,
    CARRIER_FOLD,
    CARRIER_LEVEL,
    FEWEST_ALT_READS,
    GROSS_CARRIER_FOLD,
)
from outprop.settings import SHARED_COUNTING

_MOST = 2**32 - 1
# A rough test, as fitting each normal's noise would take many times as long as the sum.
_MOST_ERRORS, _BETWEEN_SITES, _OUTLIER_LEVEL = 0.02, 0.5, 1e-5

Stretch = Callable[[], Iterator[Block]]  # gives each normal's part of it, as often as asked


def aligned(control: Counts, counts: Counts) -> Counts:
    """Returns the control under the sample's keys, after checking that they share a reference."""
    for table in (counts, control):
        if not table.genomic:
            raise OutpropError(
                f"{table.source}: expected chrom, pos, ref and alt to match a control by, "
                "found only counts"
            )
    needed = all_unless_shared(control.contigs, counts.contigs)
    check_contigs(control.contigs, needed, control.source, counts.contigs, counts.source)
    return with_contigs(control, counts.contigs)


def _carries(rows: Proportions, typical: Floats) -> Flags:
    mean, variance = noise.moments(CARRIER_FOLD * typical * rows.depth, rows.depth, BETWEEN_RUNS)
    found = np.zeros(rows.size, bool)
    at = np.flatnonzero(rows.alt_reads > mean)
    found[at] = noise.at_least(rows.alt_reads[at], mean[at], variance[at]) < CARRIER_LEVEL
    return found


def _without_carriers(rows: Proportions, typical: Floats) -> Array:
    """Returns the sums without the carriers, with a row for each of STRAND_COUNTS."""
    return np.asarray(
        np.vstack([rows.strand_alt_reads, rows.strand_depth]) * ~_carries(rows, typical)
    )


def _dispersions(normals: Iterable[Proportions], rate: Floats, change: Ints) -> Floats:
    """Returns the variance of each allele's log rate between normals, as far as it is beyond
    chance.
    """
    told, first, second, chance, highest = np.zeros((5, len(rate)))
    for rows in normals:
        due = rate * rows.depth
        used = (due > 0) & (rows.alt_reads < GROSS_CARRIER_FOLD * (due + 1))
        # A run that is noisier throughout says nothing of single sites.
        sums = (np.bincount(change, x * used / (due + 1)) + 10 for x in (rows.alt_reads, due))
        due = due * np.divide(*sums)[change]
        log = np.log((rows.alt_reads + 1) / (due + 1)) * used
        told += used * (due / (due + 1)) ** 2
        chance += used * 1.2 * due / (due + 1) ** 2
        first, second, highest = first + log, second + log**2, np.maximum(highest, log)
    # The highest may be a carrier. It counts for no more than all the others together.
    second = np.minimum(second, 2 * (second - highest**2))
    count = np.maximum(told, 1)
    beyond = second - first**2 / (count + 1) - chance
    return np.where(beyond > 3 * np.sqrt(2 / count) * chance, beyond / (told + 1), 0)


def build_panel(
    normals: Sequence[Counts], side_by_side: Callable[[Sequence[Counts]], Iterator[Stretch]]
) -> Counts:
    """Returns the panel, which streams once.

    It takes one pass over the normals, of which some may be panels.
    """
    contigs = {name: length for normal in normals for name, length in normal.contigs.items()}
    first = replace(normals[0], contigs=contigs)
    for normal in normals[1:]:
        aligned(normal, normals[0])
    normals = [aligned(normal, first) for normal in normals]
    return Counts(
        listing(normal.source for normal in normals),
        "panel",
        contigs,
        lambda: even_blocks(_summed(blocks, normals) for blocks in side_by_side(normals)),
        complete=all(normal.complete for normal in normals),
        has_indels=any(normal.has_indels for normal in normals),
        stranded=all(normal.stranded for normal in normals),
        settings={x: first.settings[x] for x in SHARED_COUNTING if x in first.settings},
        members=[name for x in normals for name in x.members or [x.sample]],
        has_outliers=all(x.has_outliers or not x.members for x in normals),
    )


def _stored(rows: Proportions, column: Array | None) -> Array:
    return np.zeros(rows.size) if column is None else rows.of_listed(column, 0)


def _fractions(rows: Proportions, block: Block, normal: Counts) -> list[Floats]:
    """Returns the VAFs of a normal's samples. Those of a panel each count as its typical one."""
    samples = max(len(normal.members), 1)
    typical = _stored(rows, block.alleles.typical)
    return [
        np.where(typical > 0, typical, ratio(rows.alt_reads + float(samples), rows.depth, np.inf))
    ] * samples


def _stands_out(block: Block) -> Flags:
    """Returns whether each listed allele is far above the sample's mean for its change, or for
    indels.
    """
    rows, bases = listed_rows(block), base_at(block.sites.context, 0)
    change = bases[rows.site] * 8 + rows.kind
    depth = np.bincount(bases, block.sites.depth, 8)[bases[rows.site]]
    found = rows.alt_reads > _MOST_ERRORS * rows.depth + FEWEST_ALT_READS
    for _ in range(2):
        mean = (np.bincount(change, rows.alt_reads * ~found, 64)[change] + 1) * ratio(
            rows.depth, depth
        )
        at = np.flatnonzero(rows.alt_reads > np.maximum(mean, 1))
        found = np.zeros(rows.size, bool)
        moments = noise.moments(mean[at], rows.depth[at], _BETWEEN_SITES)
        found[at] = noise.at_least(rows.alt_reads[at], *moments) < _OUTLIER_LEVEL
    return found


def _summed(blocks: Stretch, normals: Sequence[Counts]) -> Block:
    keys, depths = np.empty(0, np.int64), np.empty((2, 0), np.int64)
    facts: dict[str, Array] = {
        x: np.empty(0, SITE_TYPES[x]) for x in ("context", "site_unit", "site_copies")
    }
    for own in (block.sites for block in blocks()):
        if (new := np.flatnonzero(~locate(keys, own.key)[1])).size:
            at = np.searchsorted(keys, own.key[new])
            keys, depths = np.insert(keys, at, own.key[new]), np.insert(depths, at, 0, axis=1)
            facts = {x: np.insert(old, at, getattr(own, x)[new]) for x, old in facts.items()}
        depths[:, np.searchsorted(keys, own.key)] += own.strand_depth
    key, kind, sequence = every_allele(blocks(), keys)

    def each() -> Iterator[tuple[Proportions, Block, Counts]]:
        for block, normal in zip(blocks(), normals, strict=True):
            yield find_rows(block, key, kind, sequence, normal), block, normal

    # The lower median, with one alt read added, so that a shallow normal cannot vouch for a site.
    fractions = np.empty((sum(len(x.members) or 1 for x in normals), len(key)), np.float32)
    for row, values in enumerate(x for parts in each() for x in _fractions(*parts)):
        fractions[row] = values
    fractions.sort(axis=0)
    middle = np.maximum(np.isfinite(fractions).sum(axis=0) - 1, 0) // 2
    typical = np.minimum(fractions[middle, np.arange(len(key))], 1)
    sums = np.zeros((len(STRAND_COUNTS), len(key)), np.int64)
    stood_out, stored_dispersion = np.zeros(len(key), np.uint32), np.zeros(len(key), np.float32)
    for rows, block, normal in each():
        if normal.members:  # its carriers are out already
            sums += np.vstack([rows.strand_alt_reads, rows.strand_depth])
            stood_out += _stored(rows, block.alleles.stood_out).astype(np.uint32)
            stored_dispersion = np.maximum(stored_dispersion, _stored(rows, block.alleles.spread))
        else:
            sums += _without_carriers(rows, typical)
            stood_out += rows.of_listed(_stands_out(block), False)

    if max(sums.max(initial=0), depths.max(initial=0)) > _MOST:
        raise OutpropError(f"panel: expected a summed depth of at most {_MOST:,}, found more")
    sites = Sites.of(
        key=keys,
        **facts,
        depth_fwd=depths[0],
        depth_rev=depths[1],
    )
    counts = dict(zip(STRAND_COUNTS, sums, strict=True))
    change = base_at(sites.context[np.searchsorted(keys, key)], 0).astype(int) * 8 + kind
    single = (rows for rows, _, normal in each() if not normal.members)
    site_dispersion = _dispersions(single, ratio(sums[0] + sums[1], sums[2] + sums[3]), change)
    of_panel = {
        "typical": typical,
        "spread": np.maximum(site_dispersion, stored_dispersion).astype(np.float32),
    }
    of_panel["stood_out"] = stood_out
    return Block(sites, Alleles.of(key=key, kind=kind, sequence=sequence, **of_panel, **counts))


def without_member(panel: Counts, member: Counts) -> Counts:
    """Returns the panel as it would be without one of its samples.

    Both must have the same contigs.
    """
    if member.sample not in panel.members:
        raise OutpropError(
            f"{panel.source}: expected a cohort with {member.sample} in it, found "
            f"{listing(panel.members)}"
        )

    def blocks() -> Iterator[Block]:
        cursor = Cursor(member)
        for block in panel.blocks():
            own, sites, alleles = cursor.alongside(block), block.sites, block.alleles
            assert alleles.typical is not None
            rows = find_rows(own, alleles.key, alleles.kind, alleles.sequence, member)
            summed = zip(STRAND_COUNTS, _without_carriers(rows, alleles.typical), strict=True)
            left: dict[str, Any] = {
                name: _less(getattr(alleles, name), part, panel, member) for name, part in summed
            }
            if alleles.stood_out is not None:
                its = rows.of_listed(_stands_out(own), False)
                left["stood_out"] = alleles.stood_out - (its & (alleles.stood_out > 0))
            at, there = locate(sites.key, own.sites.key)
            taken = [np.bincount(at[there], x[there], sites.size) for x in own.sites.strand_depth]
            forward, reverse = _less(sites.strand_depth, np.array(taken), panel, member)
            yield Block(
                replace(sites, depth_fwd=forward, depth_rev=reverse), replace(alleles, **left)
            )

    others = [name for name in panel.members if name != member.sample]
    return replace(panel, blocks=blocks, members=others)


def _less(total: Array, part: Array, panel: Counts, member: Counts) -> Array:
    if (part > total).any():
        raise OutpropError(
            f"{panel.source}: expected it to hold the counts of {member.source}, found fewer"
        )
    return np.asarray(total - part, np.uint32)
