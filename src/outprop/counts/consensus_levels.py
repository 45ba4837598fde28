"""Consensus levels: all molecules, UMI families, and duplexes.

Each is a part of the one before it.
"""

from dataclasses import replace

import numpy as np

from outprop.arrays import Ints, ratio
from outprop.counts.blocks import (
    CONSENSUS_ALT_READS,
    CONSENSUS_DEPTHS,
    Alleles,
    Block,
    Counts,
    Sites,
)
from outprop.counts.proportions import Proportions

MOLECULES, FAMILIES, DUPLEXES = range(3)
# A level is worth a test of its own unless it is hardly any, or nearly all, of the one before it.
_LEAST_SHARE, _MOST_SHARE = 0.02, 0.999


def _of_level(table: Sites | Alleles, consensus_level: int) -> Ints:
    names = CONSENSUS_DEPTHS if isinstance(table, Sites) else CONSENSUS_ALT_READS
    return np.array(
        [getattr(table, name) for name in names[2 * consensus_level - 2 : 2 * consensus_level]],
        np.int64,
    )


def at_consensus_level(block: Block, rows: Proportions, consensus_level: int) -> Proportions:
    """Returns the rows' counts at this level.

    An indel's depth has the share that its site's has, and counts without UMIs stay whole.
    """
    sites, alleles = block.sites, block.alleles
    if consensus_level == MOLECULES or sites.family_depth_fwd is None:
        return rows
    of_depth = ratio(
        _of_level(sites, consensus_level)[:, rows.site], sites.strand_depth[:, rows.site]
    )
    of_alt_reads, listed = of_depth.copy(), np.flatnonzero(rows.listed_at >= 0)
    at = rows.listed_at[listed]
    of_alt_reads[:, listed] = ratio(
        _of_level(alleles, consensus_level)[:, at],
        np.array([alleles.calls_fwd[at], alleles.calls_rev[at]]),
    )
    alt_reads = np.rint(rows.strand_alt_reads * of_alt_reads).astype(np.int64)
    depth = np.rint(rows.strand_depth * of_depth).astype(np.int64)
    return replace(rows, strand_alt_reads=alt_reads, strand_depth=np.maximum(depth, alt_reads))


def consensus_levels_of(counts: Counts) -> list[int]:
    depths, found = np.zeros(3), [MOLECULES]
    for block in counts.blocks() if counts.has_umis else ():
        narrower = (
            _of_level(block.sites, consensus_level).sum()
            for consensus_level in (FAMILIES, DUPLEXES)
        )
        depths += block.sites.depth.sum(), *narrower
    for consensus_level in (FAMILIES, DUPLEXES):
        if (
            _LEAST_SHARE * depths[MOLECULES]
            < depths[consensus_level]
            < _MOST_SHARE * depths[found[-1]]
        ):
            found.append(consensus_level)
    return found
