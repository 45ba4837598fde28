"""Exact alpha-outlier regions of the binomial and the Poisson distribution.

A count is outlying when the counts at least as extreme have a total mass of at most alpha. With
one tail those are the counts from it upwards; with two, all that are no more probable than it.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from outprop.arrays import Array
from outprop.model.stats.binomial import binomial_at_least, binomial_at_most, binomial_log_mass
from outprop.model.stats.search import first_true

# Relative slack for rounding, so that a mass that equals alpha is inside the region.
_SLACK = 1 + 1e-12


def _no_more_probable(
    counts: Array, mode: Array, most: Array, log_mass: Callable[[Array, Array], Array]
) -> tuple[Array, Array]:
    """Returns the edges of the two tails that hold all counts no more probable than this."""
    # Rounding in the log mass grows with the factorials in it; ties must survive that.
    level = log_mass(counts, np.arange(len(counts))) + 1e-9 + 1e-15 * special.gammaln(most + 2)
    above = counts >= mode
    turn = first_true(
        lambda x, rows: (log_mass(x, rows) > level[rows]) == above[rows],
        np.where(above, 0, mode),
        np.where(above, mode, most + 1),
    )
    return np.where(above, turn - 1, counts), np.where(above, counts, turn)


def _edges(alt_reads: Array, depth: Array, rate: Array, tails: int) -> tuple[Array, Array]:
    if tails == 1:
        return np.full(len(alt_reads), -1), alt_reads
    mode = np.minimum(np.floor((depth + 1) * rate), depth)
    return _no_more_probable(
        alt_reads, mode, depth, lambda x, rows: binomial_log_mass(x, depth[rows], rate[rows])
    )


def binomial_p_value(alt_reads: Array, depth: Array, rate: Array, tails: int) -> Array:
    low, high = _edges(alt_reads, depth, rate, tails)
    mass = binomial_at_most(low, depth, rate) + binomial_at_least(high, depth, rate)
    return np.asarray(np.minimum(mass, 1.0))


def is_outlying(alt_reads: Array, depth: Array, rate: Array, alpha: float, tails: int) -> Array:
    return binomial_p_value(alt_reads, depth, rate, tails) <= alpha * _SLACK


def outcome_between(
    alt_reads: Array, depth: Array, least: Array, most: Array, alpha: float, tails: int
) -> tuple[Array, Array]:
    """Returns which rows are outlying at every rate from least to most, and which at none.

    Both edges move up with the rate, which bounds the mass on either side. The bounds meet when
    least equals most.
    """
    low_first, high_first = _edges(alt_reads, depth, least, tails)
    low_last, high_last = _edges(alt_reads, depth, most, tails)
    largest = binomial_at_least(high_first, depth, most)
    smallest = binomial_at_least(high_last, depth, least)
    if tails == 2:
        largest += binomial_at_most(low_last, depth, least)
        smallest += binomial_at_most(low_first, depth, most)
    return largest <= alpha * _SLACK, smallest > alpha * _SLACK


def may_be_outlying(
    alt_reads: Array, depth: Array, least: float, most: float, alpha: float, tails: int
) -> Array:
    """Returns False only for rows that no rate from least to most makes outlying.

    It is a cheap screen. A binomial tail is at least the normal tail at the signed root of its
    deviance (Zubkov and Serov 2013).
    """

    def beyond(rate: float, side: int) -> Array:
        mean = depth * rate
        deviance = special.rel_entr(alt_reads, mean) + special.rel_entr(
            depth - alt_reads, depth - mean
        )
        root = np.copysign(np.sqrt(2 * np.maximum(deviance, 0)), side * (alt_reads - mean))
        return np.asarray(root >= -special.ndtri(alpha) - 0.05)

    return beyond(least, 1) if tails == 1 else beyond(least, 1) | beyond(most, -1)


def region_edges(depth: Array, rate: float, alpha: float, tails: int) -> tuple[Array, Array]:
    """Returns the two edges.

    The region is the counts up to the first (-1 for none), and from the second upwards.
    """
    rates = np.full(len(depth), rate)

    def outlying(x: Array, rows: Array) -> Array:
        return is_outlying(x, depth[rows], rates[rows], alpha, tails)

    zero = np.zeros(len(depth))
    mode = zero if tails == 1 else np.minimum(np.floor((depth + 1) * rate), depth)
    low = first_true(lambda x, rows: ~outlying(x, rows), zero, mode) - 1
    return low, first_true(outlying, mode, depth + 1)


def poisson_outlying(counts: Array, mean: Array, alpha: float) -> Array:
    """Returns whether each count lies in the two-tailed region of its Poisson distribution."""

    def log_mass(x: Array, rows: Array) -> Array:
        return np.asarray(special.xlogy(x, mean[rows]) - mean[rows] - special.gammaln(x + 1))

    # Past e times the mean, a count is less probable than zero is.
    low, high = _no_more_probable(counts, np.floor(mean), np.ceil(3 * mean) + 3, log_mass)
    below = np.where(low < 0, 0.0, special.gammaincc(np.maximum(low + 1, 1), mean))
    above = np.where(high <= 0, 1.0, special.gammainc(np.maximum(high, 1), mean))
    return np.asarray(below + above <= alpha * _SLACK)
