"""A variant is in every part of the evidence: both strands, both orientations, each library.

Calls and depths have the shape (parts, rows).
"""

import numpy as np

from outprop.arrays import Array, Flags, ratio
from outprop.model.stats.binomial import binomial_at_most
from outprop.model.stats.constants import FILTER_FOLD, FILTER_LEVEL, SUPPORT_FOLD


def supported_calls(calls: Array, depth: Array) -> Array:
    """Each part's calls, as far as every other part leaves room for them."""
    found, at = calls.astype(np.int64), np.flatnonzero(sum(calls))
    calls, depth = calls[:, at], depth[:, at]
    room = SUPPORT_FOLD * (calls + 1 + np.sqrt(calls + 1.0)) / (depth + 1e-9)
    found[:, at] = np.minimum(calls, np.ceil(room.min(axis=0) * depth))
    return found


def is_lower(calls: Array, depth: Array) -> Flags:
    """Whether the first part's fraction is clearly below that of the others."""
    chance = binomial_at_most(calls[0], calls.sum(axis=0), ratio(depth[0], depth.sum(axis=0)))
    return np.asarray(chance < FILTER_LEVEL)


def lacks(calls: Array, depth: Array, independent: Array | float = 1) -> Flags:
    """For each part, whether its fraction is both clearly and much below that of the others.

    ``independent`` is the share of the calls that are worth a draw each.
    """
    total, whole = calls.sum(axis=0), depth.sum(axis=0)
    chance = binomial_at_most(calls * independent, total * independent, ratio(depth, whole))
    is_much_lower = FILTER_FOLD * ratio(calls, depth) < ratio(total - calls, whole - depth)
    return np.asarray((chance < FILTER_LEVEL) & is_much_lower)
