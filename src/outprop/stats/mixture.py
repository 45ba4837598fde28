"""Tells noise from variants well enough to keep the variants out of the fit."""

import numpy as np

from outprop.arrays import Array
from outprop.stats import noise
from outprop.stats.design import Design
from outprop.stats.regions import binomial_at_least

# Up to so many calls a row always counts as noise: such rows are what shows the clumping.
_FEW_CALLS = 2
# Rows beyond this multiple of their mean, plus so many calls, show at what fractions variants lie.
_GROSS_FOLD, _GROSS_CALLS = 10, 8
_BINS_TO_A_DOUBLING, _DOUBLINGS = 2, 24
_FEWEST_ROWS_OF_A_CLASS = 5
_CLASS_LEVEL = 1e-4


def chance_of_noise(
    calls: Array, depth: Array, mean: Array, dispersion: Array, share: float
) -> Array:
    """The chance that each row is noise, if a share of rows has any fraction on a log scale."""
    chance = np.ones(len(calls))
    high = calls > np.maximum(1.5 * mean + 1, _FEW_CALLS)
    far = np.flatnonzero(high | (calls + 2 < mean / 3))
    density = share / (1 - share) / ((calls[far] + 0.5) * np.log(2 * depth[far] + 2))
    chance[far] = _against(density, calls[far], depth[far], mean[far], dispersion[far])
    return chance


def _against(density: Array, calls: Array, depth: Array, mean: Array, dispersion: Array) -> Array:
    mass = np.exp(noise.log_mass(calls, *noise.moments(mean, depth, dispersion)))
    return np.asarray(mass / (mass + density))


class Mixture:
    """As chance_of_noise, with what a sample shows about its variants as a whole."""

    def __init__(self, design: Design) -> None:
        self._calls, self._depth = design.calls.sum(axis=0), design.depth.sum(axis=0)
        self._classes = [(of[0], np.bincount(of[0], self._depth > 0)) for of in design.classes]
        self.share = 0.01

    def weights(self, mean: Array, dispersion: Array) -> Array:
        """Each row's chance of being noise. Updates the share of outliers."""
        chance = chance_of_noise(self._calls, self._depth, mean, dispersion, self.share)
        taken_back = self._in_noisy_classes(mean, chance < 0.5)
        chance[taken_back] = 1
        chance = np.minimum(chance, self._given_fractions(mean, dispersion, 1 - chance))
        chance[taken_back] = 1
        self.share = (float((1 - chance).sum()) + 1) / (len(chance) + 100)
        return chance

    def _in_noisy_classes(self, mean: Array, outlying: Array) -> Array:
        """Variants never fill most of a class. Damage does, and then it is the class's noise."""
        found = np.zeros(len(mean), bool)
        for classes, rows in self._classes:
            outliers = np.bincount(classes[outlying], minlength=len(rows))
            full = np.flatnonzero((2 * outliers > rows) & (rows >= _FEWEST_ROWS_OF_A_CLASS))
            outliers, rows = outliers[full], rows[full]
            elsewhere = (outlying.sum() - outliers + 1) / (len(mean) - rows + 100)
            for kind in full[binomial_at_least(outliers, rows, elsewhere) < _CLASS_LEVEL]:
                at = np.flatnonzero((classes == kind) & (self._depth > 0))
                fold = (self._calls[at] + 0.5) / (mean[at] + 1e-300)
                found[at[fold < 4 * np.median(fold)]] = True
        return found

    def _given_fractions(self, mean: Array, dispersion: Array, outlier: Array) -> Array:
        """The variants of one clone share a fraction; on noisy sites they would pass for noise."""
        chance = np.ones(len(mean))
        at = np.flatnonzero(self._calls > np.maximum(mean, _FEW_CALLS))
        calls, depth, mean = self._calls[at], self._depth[at], mean[at]
        added = np.maximum((calls - mean) / depth, 2.0**-_DOUBLINGS)
        bins = (-_BINS_TO_A_DOUBLING * np.log2(added)).astype(int)
        gross = outlier[at] * (calls > _GROSS_FOLD * mean + _GROSS_CALLS)
        found = np.bincount(bins, gross, _BINS_TO_A_DOUBLING * _DOUBLINGS + 1)
        shares = np.convolve(found, [0.25, 0.5, 0.25], "same")[bins] / max(len(chance), 1)
        density = shares * _BINS_TO_A_DOUBLING / np.log(2) / np.maximum(calls - mean, 1)
        chance[at] = _against(density + 1e-300, calls, depth, mean, dispersion[at])
        chance[at[density == 0]] = 1
        return chance
