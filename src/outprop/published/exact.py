"""An exact test of equal rates, given the depths and the total of the alt reads.

Given those margins no rate is left to estimate, and a row's count is hypergeometric. The level for
one row is set so that only a given share of all tables with the margins has a row beyond it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from outprop.arrays import Flags, Floats, Ints
from outprop.model.stats.binomial import binomial_log_mass

MOST_ROWS, MOST_DEPTH = 3_000, 10**9 - 1
_MOST_WORK_OF_A_SUM = 1e8
_CHAINS, _SWEEPS = 500, 20
_SLACK = 1 + 1e-6  # equal p-values may differ in their last digits


class Outcome(NamedTuple):
    outlier: Flags
    alpha: float
    rate: float  # of the rows that are no outliers


class _Row(NamedTuple):
    """The counts that a row can have, but for those of no weight, and their p-values."""

    counts: Ints
    p_values: Floats


def p_values_of(
    alt_reads: Ints, depth: Ints, total: Ints | int, total_depth: Ints | int, tails: int
) -> Floats:
    from scipy.stats import hypergeom

    found = hypergeom.sf(alt_reads - 1, total_depth, total, depth)
    if tails == 2:
        found = 2 * np.minimum(found, hypergeom.cdf(alt_reads, total_depth, total, depth))
    return np.asarray(np.fmin(found, 1.0))  # undefined where there is no depth


def exact_test(
    alt_reads: Ints, depth: Ints, *, level: float, per_row: bool, tails: int, seed: int
) -> Outcome:
    """Outliers above the rest are set aside and the rest is tested again, so none hides another."""
    p_values, inside = np.ones(len(alt_reads)), depth > 0
    while True:
        at = np.flatnonzero(inside)
        total, total_depth = int(alt_reads[at].sum()), int(depth[at].sum())
        rate = total / max(total_depth, 1)
        p_values[at] = p_values_of(alt_reads[at], depth[at], total, total_depth, tails)
        above = inside & (alt_reads > rate * depth)
        alpha = level if per_row else level / max(len(at), 1)
        # Bonferroni's level is never the larger, and costs nothing.
        if not per_row and total and not (p_values[above] <= alpha).any():
            alpha = level_of_a_row(depth[at], total, level, tails, seed)
        if not (found := above & (p_values <= alpha * _SLACK)).any():
            outlier = (depth > 0) & (~inside | (p_values <= alpha * _SLACK))
            return Outcome(outlier, alpha, rate)
        inside &= ~found


def level_of_a_row(
    depth: Ints, total: int, level: float, tails: int, seed: int, walk: bool | None = None
) -> float:
    """Returns the largest p-value that some row reaches in at most ``level`` of the tables."""
    rows = [_row(int(own), total, int(depth.sum()), tails) for own in depth]
    least, every = level / len(rows), np.concatenate([row.p_values for row in rows])
    steps = np.unique(every[(every > least) & (every <= level)])
    if walk is None:
        walk = len(every) * min(total, 20 * np.sqrt(total)) > _MOST_WORK_OF_A_SUM
    drawn = _least_p_values(rows, depth, total, seed) if walk and steps.size else None
    low, high = 0, len(steps)
    while low < high:
        alpha = steps[middle := (low + high) // 2] * _SLACK
        if drawn is None:
            share = _share_with_an_outlier(rows, depth, total, alpha)
        else:
            share = ((drawn <= alpha).sum() + 1) / (len(drawn) + 1)
        low, high = (middle + 1, high) if share <= level else (low, middle)
    return float(steps[low - 1]) if low else least


def _row(depth: int, total: int, total_depth: int, tails: int) -> _Row:
    mean, others = depth * total / total_depth, total_depth - depth
    reach = 12 * np.sqrt(mean) + 40
    counts = np.arange(
        max(int(mean - reach), total - others, 0), min(int(mean + reach), depth, total) + 1
    )
    ways = (counts, depth - counts, total - counts, others - total + counts)
    mass = special.softmax(-sum(special.gammaln(x + 1.0) for x in ways))
    upper = np.cumsum(mass[::-1])[::-1]
    return _Row(counts, upper if tails == 1 else 2 * np.minimum(upper, np.cumsum(mass)))


def _share_with_an_outlier(rows: list[_Row], depth: Ints, total: int, alpha: float) -> float:
    """Returns the share of tables with an outlier.

    It enumerates those without one row by row, and joins those whose sums so far are equal.
    """
    rate, mass, first = total / depth.sum(), np.ones(1), 0
    for row, own in zip(rows, depth, strict=True):
        if not (usual := row.counts[row.p_values > alpha]).size:
            return 1.0
        mass = np.convolve(mass, np.exp(binomial_log_mass(usual, own, rate)))
        kept = np.flatnonzero(mass > 1e-20 * mass.max())
        mass, first = mass[kept[0] : kept[-1] + 1], first + usual[0] + kept[0]
    if not 0 <= total - first < len(mass):
        return 1.0
    of_all = np.exp(binomial_log_mass(np.array(total), depth.sum(), rate))
    return float(1 - mass[total - first] / of_all)


def _least_p_values(rows: list[_Row], depth: Ints, total: int, seed: int) -> Floats:
    """Returns the least p-value of each table on a walk along the Markov basis.

    A move shifts alt reads between two rows, as far as the distribution of that pair says, so none
    is rejected. The chains start from the distribution itself, and need no burn-in.
    """
    rng, found = np.random.default_rng(seed), np.ones((_SWEEPS, _CHAINS))
    tables = rng.multivariate_hypergeometric(depth, total, _CHAINS).T.copy()
    for least in found:
        one, other = rng.permutation(len(rows))[: len(rows) // 2 * 2].reshape(2, -1)
        both = tables[one] + tables[other]
        tables[one] = rng.hypergeometric(depth[one, None], depth[other, None], both)
        tables[other] = both - tables[one]
        for row, alt_reads in zip(rows, tables, strict=True):
            np.minimum(least, row.p_values.take(alt_reads - row.counts[0], mode="clip"), out=least)
    return found.ravel()
