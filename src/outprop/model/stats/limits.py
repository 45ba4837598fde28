"""Detection limits and confidence intervals."""

import numpy as np
from scipy import special

from outprop.arrays import Array, locate, ratio
from outprop.model.stats import noise
from outprop.model.stats._loops import distinct
from outprop.model.stats.constants import FEWEST_ALT_READS, FILTER_LEVEL
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.search import first_true

POWER = 0.95
_POWER_OF_THE_TEST = POWER + 4 * FILTER_LEVEL  # about four filters then take their share
CONFIDENCE = 0.95
# Steps to a doubling, of the grids on which the columns of a distribution are rounded up.
_STEPS = np.array([[12], [2], [10], [8], [3]])
_FLOORS = np.array([[1e-6], [1.0], [1e-6], [1e-4], [1e-3]])
_CELLS = 1024


class Limits:
    """The least fraction of variant fragments that, on top of the noise, is called with POWER."""

    def __init__(self, alpha: float, fitted_rows: float = np.inf) -> None:
        self._alpha, rows = alpha, fitted_rows + 1
        # The share by which the count that is needed differs between fits.
        self._unsteadiness = min(2 / np.sqrt(rows) + 8 / rows, 0.4)
        # Among few rows, a variant near the threshold widens the very distribution that tests it.
        self._masking = float(np.clip(0.93 + 5.5 / np.sqrt(rows), 1, 2))
        self._cells, self._fragments = np.empty(0, np.int64), np.empty(0)

    def __call__(self, distribution: ErrorDistribution) -> Array:
        """Returns the limits of detection, with 1 where even a fixed variant is not called."""
        mean, depth, site_dispersion, pcr_dispersion, ceiling = (
            x.astype(np.float32, copy=False) for x in distribution.columns().values()
        )
        if pcr_dispersion.size and pcr_dispersion.min() == pcr_dispersion.max():
            pcr_dispersion = pcr_dispersion[:1]
        columns = mean, depth, site_dispersion, pcr_dispersion, ceiling
        grids = zip(columns, _FLOORS[:, 0], _STEPS[:, 0], strict=True)
        steps = [_steps_up(np.maximum(x / float(floor), 1), n) for x, floor, n in grids]
        keys = ((steps[0] * _CELLS + steps[1]) * _CELLS + steps[2]).astype(np.int64)
        keys *= _CELLS**2
        keys += steps[3] * _CELLS + steps[4]
        cells, inverse = distinct(keys)
        if (new := np.sort(cells[~locate(self._cells, cells)[1]])).size:
            places = np.unravel_index(new, (_CELLS,) * len(steps))
            rounded = _FLOORS * 2 ** (np.array(places) / _STEPS)
            rounded[1] = np.ceil(rounded[1])
            at = np.searchsorted(self._cells, new)
            self._cells = np.insert(self._cells, at, new)
            self._fragments = np.insert(
                self._fragments, at, self._needed(ErrorDistribution(*rounded))
            )
        needed = self._fragments[np.searchsorted(self._cells, cells)].take(inverse)
        return np.asarray(
            np.minimum(needed / np.maximum(distribution.depth - distribution.mean, 1e-9), 1.0)
        )

    def _needed(self, distribution: ErrorDistribution) -> Array:
        """Returns the number of variant fragments that is called with POWER."""
        depth, critical = distribution.depth, self._critical(distribution)
        # Power depends on the lower tail of the noise, which a wide distribution has no more of.
        site_dispersion = (
            np.minimum(distribution.site_dispersion, 1)
            + distribution.pcr_dispersion / distribution.mean
        )
        mean, variance = noise.moments(distribution.mean, depth, site_dispersion)
        variance += (self._unsteadiness * (critical - mean)) ** 2
        low, high = np.maximum(critical - mean, 1), np.minimum(4 * critical + 10, depth - mean)
        for _ in range(8):
            added = np.sqrt(low * high)
            total = variance + added * np.maximum(1 - (added + 2 * mean) / depth, 1e-6)
            enough = noise.at_least(critical, mean + added, total) >= _POWER_OF_THE_TEST
            low, high = np.where(enough, low, added), np.where(enough, added, high)
        return np.where(
            critical > depth,
            np.inf,
            np.maximum(np.minimum(high * self._masking, depth - mean), high),
        )

    def _critical(self, distribution: ErrorDistribution) -> Array:
        """Returns the fewest alt reads that make an outlier."""
        score = -special.ndtri(self._alpha)
        rate = distribution.mean * np.exp(
            max(score, 0) * np.sqrt(distribution.site_dispersion) - distribution.site_dispersion / 2
        )
        most = (
            rate
            + (score**2 + 2) * (1 + distribution.pcr_dispersion)
            + abs(score) * np.sqrt(rate * (1 + distribution.pcr_dispersion))
        )
        return first_true(
            lambda alt_reads, at: distribution.take(at).at_least(alt_reads) <= self._alpha,
            np.maximum(
                np.floor(np.min([0.9 * rate, distribution.highest_mean, distribution.depth], 0)),
                FEWEST_ALT_READS,
            ),
            np.minimum(1.1 * most + 2, distribution.depth + 1),
        )


def _steps_up(values: Array, to_a_doubling: float) -> Array:
    """Returns the steps of a log grid, rounded up.

    A value on the grid stays there. NumPy's log is vector code, and its log2 is not.
    """
    steps = np.log(values)
    steps *= float(to_a_doubling / np.log(2))
    steps -= 1e-4
    return np.asarray(np.ceil(steps, out=steps), np.int32)


def wilson_interval(alt_reads: Array, depth: Array) -> tuple[Array, Array]:
    squared = float(special.ndtri((1 + CONFIDENCE) / 2)) ** 2
    centre = alt_reads + squared / 2
    half = np.sqrt(squared * (ratio(alt_reads * (depth - alt_reads * 1.0), depth) + squared / 4))
    low, high = (centre - half) / (depth + squared), (centre + half) / (depth + squared)
    return np.where(alt_reads == 0, 0.0, low), np.where(alt_reads == depth, 1.0, high)
