"""Panels of normals: their counts summed, less each allele's carriers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from outprop.arrays import Array, Columns, locate, ratio
from outprop.errors import OutpropError, listing
from outprop.reference import all_unless_shared, check_contigs
from outprop.stats import noise
from outprop.tables.counts import ALLELE_TYPES, SITE_TYPES, STRAND_COUNTS, Block, Counts, filled
from outprop.tables.rows import calls_of, depth_of, find_rows
from outprop.tables.streams import Cursor, even_blocks, with_contigs

_CELLS_AT_ONCE = 1 << 20  # sites times samples
# A carrier is beyond what a run three times as noisy as the typical normal would show.
_CARRIER_FOLD, _CARRIER_LEVEL, _BETWEEN_RUNS = 3.0, 1e-3, 0.1
_MOST = 2**32 - 1


def aligned(control: Counts, counts: Counts) -> Counts:
    """The control under the sample's keys, once it is certain that they share a reference."""
    for table in (counts, control):
        if not table.genomic:
            raise OutpropError(
                f"{table.source}: expected chrom, pos, ref and alt to match a control by, "
                "found only counts"
            )
    needed = all_unless_shared(control.contigs, counts.contigs)
    check_contigs(control.contigs, needed, control.source, counts.contigs, counts.source)
    return with_contigs(control, counts.contigs)


def _carries(rows: Columns, typical: Array) -> Array:
    depth = depth_of(rows)
    moments = noise.moments(_CARRIER_FOLD * typical * depth, depth, _BETWEEN_RUNS)
    found = np.zeros(rows.size, bool)
    at = np.flatnonzero(calls_of(rows) > moments[0])
    found[at] = noise.at_least(calls_of(rows)[at], moments[0][at], moments[1][at]) < _CARRIER_LEVEL
    return found


def build_panel(normals: Sequence[Counts]) -> Counts:
    """One pass over the normals side by side. The result streams once."""
    if stored := [normal.source for normal in normals if normal.members]:
        raise OutpropError(
            f"{stored[0]}: expected a panel alone or single samples, found a panel among others"
        )
    contigs = {name: length for normal in normals for name, length in normal.contigs.items()}
    first = replace(normals[0], contigs=contigs)
    for normal in normals[1:]:
        aligned(normal, normals[0])
    normals = [aligned(normal, first) for normal in normals]
    step = max(_CELLS_AT_ONCE // len(normals), 64)

    def blocks() -> Iterator[Block]:
        cursors = [Cursor(normal) for normal in normals]
        while heads := [head.sites["key"] for cursor in cursors if (head := cursor.peek())]:
            end = min(int(keys[:step][-1]) + 1 for keys in heads)
            yield _summed([cursor.between(0, end) for cursor in cursors], normals)

    return Counts(
        listing(normal.source for normal in normals),
        "panel",
        contigs,
        lambda: even_blocks(blocks()),
        complete=all(normal.complete for normal in normals),
        has_indels=any(normal.has_indels for normal in normals),
        stranded=all(normal.stranded for normal in normals),
        settings={
            x: first.settings[x]
            for x in ("min_baseq", "min_mapq", "primers")
            if x in first.settings
        },
        members=[normal.sample for normal in normals],
    )


def _summed(blocks: list[Block], normals: Sequence[Counts]) -> Block:
    every = Columns.concat([Columns({x: b.sites[x] for x in SITE_TYPES}) for b in blocks])
    keys, first, site = np.unique(every["key"], return_index=True, return_inverse=True)
    sites = filled(
        SITE_TYPES,
        len(keys),
        **{x: every[x][first] for x in ("key", "context", "site_unit", "site_copies")},
    )
    depths = [np.bincount(site, every[x]) for x in ("depth_fwd", "depth_rev")]

    names = Columns.concat(
        [Columns({x: b.alleles[x] for x in ("key", "kind", "sequence")}) for b in blocks]
    )
    spelled = np.flatnonzero(names["sequence"] != "")
    spelling = np.zeros(names.size, np.int64)
    spelling[spelled] = np.unique(names["sequence"][spelled], return_inverse=True)[1]
    codes = (np.searchsorted(keys, names["key"]) * 8 + names["kind"]) * (
        len(spelled) + 1
    ) + spelling
    names = names.take(np.unique(codes, return_index=True)[1])

    def each() -> Iterator[Columns]:
        for block, normal in zip(blocks, normals, strict=True):
            yield find_rows(block, names["key"], names["kind"], names["sequence"], normal)

    # The lower median: with one call added, so that a shallow normal cannot vouch for a site.
    fractions = np.array(
        [ratio(calls_of(r) + 1.0, depth_of(r), np.inf) for r in each()], np.float32
    )
    fractions.sort(axis=0)
    middle = np.maximum(np.isfinite(fractions).sum(axis=0) - 1, 0) // 2
    typical = np.minimum(fractions[middle, np.arange(names.size)], 1)
    sums = np.zeros((len(STRAND_COUNTS), names.size), np.int64)
    for rows in each():
        sums += np.array([rows[name] for name in STRAND_COUNTS]) * ~_carries(rows, typical)

    if max(sums.max(initial=0), *(depth.max() for depth in depths)) > _MOST:
        raise OutpropError(f"panel: expected a summed depth of at most {_MOST:,}, found more")
    sites["depth_fwd"], sites["depth_rev"] = np.array(depths, np.uint32)
    counts = dict(zip(STRAND_COUNTS, sums.astype(np.uint32), strict=True))
    return Block(sites, filled(ALLELE_TYPES, names.size, **names, **counts, typical=typical))


def without_member(panel: Counts, member: Counts) -> Counts:
    """The panel as it would be without one of its samples. Both must have the same contigs."""
    if member.sample not in panel.members:
        raise OutpropError(
            f"{panel.source}: expected a cohort with {member.sample} in it, found "
            f"{listing(panel.members)}"
        )

    def blocks() -> Iterator[Block]:
        cursor = Cursor(member)
        for block in panel.blocks():
            own, sites, alleles = (
                cursor.alongside(block),
                Columns(block.sites),
                Columns(block.alleles),
            )
            rows = find_rows(own, alleles["key"], alleles["kind"], alleles["sequence"], member)
            summed = ~_carries(rows, alleles["typical"])
            for name in STRAND_COUNTS:
                alleles[name] = _less(alleles[name], rows[name] * summed, panel, member)
            at, there = locate(sites["key"], own.sites["key"])
            for name in ("depth_fwd", "depth_rev"):
                taken = np.bincount(at[there], own.sites[name][there], sites.size)
                sites[name] = _less(sites[name], taken, panel, member)
            yield Block(sites, alleles)

    others = [name for name in panel.members if name != member.sample]
    return replace(panel, blocks=blocks, members=others)


def _less(total: Array, part: Array, panel: Counts, member: Counts) -> Array:
    if (part > total).any():
        raise OutpropError(
            f"{panel.source}: expected it to hold the counts of {member.source}, found fewer"
        )
    return np.asarray(total - part, np.uint32)
