"""The binomial distribution."""

import numpy as np
from scipy import special

from outprop.arrays import Array


def binomial_at_least(calls: Array, depth: Array, rate: Array | float) -> Array:
    tail = special.betainc(np.maximum(calls, 1), np.maximum(depth - calls + 1, 1), rate)
    return np.where(calls <= 0, 1.0, np.where(calls > depth, 0.0, tail))


def binomial_at_most(calls: Array, depth: Array, rate: Array | float) -> Array:
    tail = special.betainc(np.maximum(depth - calls, 1), np.maximum(calls + 1, 1), 1 - rate)
    return np.where(calls < 0, 0.0, np.where(calls >= depth, 1.0, tail))


def binomial_log_mass(calls: Array, depth: Array, rate: Array | float) -> Array:
    ways = special.gammaln(depth + 1) - special.gammaln(calls + 1)
    ways = ways - special.gammaln(depth - calls + 1)
    return np.asarray(ways + special.xlogy(calls, rate) + special.xlog1py(depth - calls, -rate))
