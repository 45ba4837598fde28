"""The binomial distribution."""

import numpy as np
from scipy import special

from outprop.arrays import Array


def binomial_at_least(alt_reads: Array, depth: Array, rate: Array | float) -> Array:
    tail = special.betainc(np.maximum(alt_reads, 1), np.maximum(depth - alt_reads + 1, 1), rate)
    return np.where(alt_reads <= 0, 1.0, np.where(alt_reads > depth, 0.0, tail))


def binomial_at_most(alt_reads: Array, depth: Array, rate: Array | float) -> Array:
    tail = special.betainc(np.maximum(depth - alt_reads, 1), np.maximum(alt_reads + 1, 1), 1 - rate)
    return np.where(alt_reads < 0, 0.0, np.where(alt_reads >= depth, 1.0, tail))


def binomial_log_mass(alt_reads: Array, depth: Array, rate: Array | float) -> Array:
    ways = special.gammaln(depth + 1) - special.gammaln(alt_reads + 1)
    ways = ways - special.gammaln(depth - alt_reads + 1)
    return np.asarray(
        ways + special.xlogy(alt_reads, rate) + special.xlog1py(depth - alt_reads, -rate)
    )
