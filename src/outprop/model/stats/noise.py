"""The distribution of a count, given its mean and dispersion.

The variance is the binomial's plus ``dispersion * mean**2``, as in a beta-binomial. The
distribution with those two moments is a binomial if the variance is below the mean and a negative
binomial otherwise. Both have exact tails, and without dispersion it is Binomial(depth, rate).
"""

import numpy as np
from scipy import special

from outprop.arrays import Array

_MOST_RATE = 1 - 1e-6
_LEAST_MEAN = 1e-12


def moments(mean: Array, depth: Array, dispersion: Array | float) -> tuple[Array, Array]:
    depth = np.maximum(depth, 1)
    mean = np.clip(mean, _LEAST_MEAN, depth * _MOST_RATE)
    return mean, mean * (1 - mean / depth) + dispersion * mean**2


def _shape(mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Returns whether it is a binomial, and its size and chance or the negative binomial's."""
    excess = variance / mean - 1
    binomial = excess < 0
    excess = np.maximum(np.abs(excess), 1e-10)
    return binomial, mean / excess, np.where(binomial, excess, excess / (1 + excess))


def at_least(alt_reads: Array, mean: Array, variance: Array) -> Array:
    binomial, size, chance = _shape(mean, variance)
    other = np.where(binomial, size - alt_reads + 1, size)
    tail = special.betainc(np.maximum(alt_reads, 1), np.maximum(other, 1e-300), chance)
    return np.where(alt_reads <= 0, 1.0, np.where(other <= 0, 0.0, tail))


def at_most(alt_reads: Array, mean: Array, variance: Array) -> Array:
    binomial, size, chance = _shape(mean, variance)
    other = np.where(binomial, size - alt_reads, size)
    tail = special.betainc(np.maximum(other, 1e-300), alt_reads + 1, 1 - chance)
    return np.where(other <= 0, 1.0, tail)
