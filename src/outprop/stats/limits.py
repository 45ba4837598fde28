"""Detection limits and confidence intervals."""

import numpy as np
from scipy import special

from outprop.arrays import Array, locate, ratio
from outprop.stats import noise
from outprop.stats.search import first_true

POWER = 0.95
CONFIDENCE = 0.95
FEWEST_CALLS = 2
# Steps to a doubling, of the grids on which mean, dispersion and depth are rounded up.
_STEPS = np.array([[16], [8], [4]])
_FLOORS = np.array([[1e-9], [1e-7], [1.0]])
_CELLS = 4096


class Limits:
    """The least fraction of variant fragments that, on top of the noise, is called with POWER."""

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha
        self._cells, self._fragments = np.empty(0, np.int64), np.empty(0)

    def __call__(self, mean: Array, dispersion: Array, depth: Array) -> Array:
        """1 where not even a fixed variant would be called."""
        values = np.maximum(np.array([mean, dispersion, depth], np.float32), _FLOORS) / _FLOORS
        steps = np.ceil(np.log2(values) * _STEPS).astype(np.int64)
        cells, inverse = np.unique(
            (steps[0] * _CELLS + steps[1]) * _CELLS + steps[2], return_inverse=True
        )
        if (new := cells[~locate(self._cells, cells)[1]]).size:
            steps = np.array([new // _CELLS**2, new // _CELLS % _CELLS, new % _CELLS])
            solved = self._fragments_needed(*(_FLOORS * 2 ** (steps / _STEPS)))
            places = np.searchsorted(self._cells, new)
            self._cells = np.insert(self._cells, places, new)
            self._fragments = np.insert(self._fragments, places, solved)
        needed = self._fragments[np.searchsorted(self._cells, cells)][inverse]
        return np.minimum(ratio(needed, depth - mean, 1.0), 1.0)

    def _fragments_needed(self, mean: Array, dispersion: Array, depth: Array) -> Array:
        depth = np.ceil(depth)
        mean, variance = noise.moments(mean, depth, dispersion)
        critical = first_true(
            lambda calls, at: noise.at_least(calls, mean[at], variance[at]) <= self._alpha,
            np.maximum(np.floor(mean), FEWEST_CALLS),
            depth + 1,
        )
        low, high = np.maximum(critical - mean, 1) / 4, depth - mean
        for _ in range(14):
            added = np.sqrt(low * high)
            spread = variance + added * np.maximum(1 - (added + 2 * mean) / depth, 1e-6)
            enough = noise.at_least(critical, mean + added, spread) >= POWER
            low, high = np.where(enough, low, added), np.where(enough, added, high)
        return np.where(critical > depth, np.inf, high)


def wilson_interval(calls: Array, depth: Array) -> tuple[Array, Array]:
    squared = float(special.ndtri((1 + CONFIDENCE) / 2)) ** 2
    centre = calls + squared / 2
    half = np.sqrt(squared * (ratio(calls * (depth - calls * 1.0), depth) + squared / 4))
    low, high = (centre - half) / (depth + squared), (centre + half) / (depth + squared)
    return np.where(calls == 0, 0.0, low), np.where(calls == depth, 1.0, high)
