"""Molecules by what stands behind their vote. Each tier is a part of the one before it."""

from dataclasses import replace

import numpy as np

from outprop.arrays import Ints, ratio
from outprop.counts.blocks import TIER_CALLS, TIER_DEPTHS, Alleles, Block, Counts, Sites
from outprop.counts.proportions import Proportions

MOLECULES, FAMILIES, DUPLEXES = range(3)
# A tier is worth a test of its own unless it is hardly any, or nearly all, of the one before it.
_LEAST_SHARE, _MOST_SHARE = 0.02, 0.999


def _of_tier(table: Sites | Alleles, tier: int) -> Ints:
    names = TIER_DEPTHS if isinstance(table, Sites) else TIER_CALLS
    return np.array([getattr(table, name) for name in names[2 * tier - 2 : 2 * tier]], np.int64)


def in_tier(block: Block, rows: Proportions, tier: int) -> Proportions:
    """An indel's depth has the share that its site's has. Counts without tiers stay whole."""
    sites, alleles = block.sites, block.alleles
    if tier == MOLECULES or sites.family_depth_fwd is None:
        return rows
    of_depth = ratio(_of_tier(sites, tier)[:, rows.site], sites.strand_depth[:, rows.site])
    of_calls, listed = of_depth.copy(), np.flatnonzero(rows.listed_at >= 0)
    at = rows.listed_at[listed]
    of_calls[:, listed] = ratio(
        _of_tier(alleles, tier)[:, at], np.array([alleles.calls_fwd[at], alleles.calls_rev[at]])
    )
    calls = np.rint(rows.strand_calls * of_calls).astype(np.int64)
    depth = np.rint(rows.strand_depth * of_depth).astype(np.int64)
    return replace(rows, strand_calls=calls, strand_depth=np.maximum(depth, calls))


def tiers_of(counts: Counts) -> list[int]:
    depths, found = np.zeros(3), [MOLECULES]
    for block in counts.blocks() if counts.has_tiers else ():
        narrower = (_of_tier(block.sites, tier).sum() for tier in (FAMILIES, DUPLEXES))
        depths += block.sites.depth.sum(), *narrower
    for tier in (FAMILIES, DUPLEXES):
        if _LEAST_SHARE * depths[MOLECULES] < depths[tier] < _MOST_SHARE * depths[found[-1]]:
            found.append(tier)
    return found
