"""A variant is in every part of the evidence: both strands, both orientations, each library.

Alt reads and depths have the shape (parts, rows).
"""

import numpy as np

from outprop.arrays import Array, Flags, ratio
from outprop.model.stats.binomial import binomial_at_most
from outprop.model.stats.constants import FILTER_FOLD, FILTER_LEVEL, SUPPORT_FOLD


def balanced_alt_reads(alt_reads: Array, depth: Array) -> Array:
    """Returns each part's alt reads, as far as every other part leaves room for them."""
    found, at = alt_reads.astype(np.int64), np.flatnonzero(sum(alt_reads))
    alt_reads, depth = alt_reads[:, at], depth[:, at]
    room = SUPPORT_FOLD * (alt_reads + 1 + np.sqrt(alt_reads + 1.0)) / (depth + 1e-9)
    found[:, at] = np.minimum(alt_reads, np.ceil(room.min(axis=0) * depth))
    return found


def is_lower(alt_reads: Array, depth: Array) -> Flags:
    """Returns whether the first part's VAF is clearly below that of the others."""
    chance = binomial_at_most(
        alt_reads[0], alt_reads.sum(axis=0), ratio(depth[0], depth.sum(axis=0))
    )
    return np.asarray(chance < FILTER_LEVEL)


def lacks(alt_reads: Array, depth: Array, independent: Array | float = 1) -> Flags:
    """Returns, for each part, whether its VAF is both clearly and much below that of the others.

    ``independent`` is the share of the alt reads that are worth a draw each.
    """
    total, whole = alt_reads.sum(axis=0), depth.sum(axis=0)
    chance = binomial_at_most(alt_reads * independent, total * independent, ratio(depth, whole))
    is_much_lower = FILTER_FOLD * ratio(alt_reads, depth) < ratio(total - alt_reads, whole - depth)
    return np.asarray((chance < FILTER_LEVEL) & is_much_lower)
