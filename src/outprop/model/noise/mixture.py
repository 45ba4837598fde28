"""Tells noise from variants well enough to keep the variants out of the fit."""

import numpy as np
from scipy import special

from outprop.arrays import Array
from outprop.model.noise.design import Design
from outprop.model.stats.binomial import binomial_at_least
from outprop.model.stats.constants import (
    CLASS_LEVEL,
    FEW_ALT_READS,
    FEWEST_ALIKE,
    GERMLINE,
    MOST_VARIANTS,
    SITES_AT_THE_CEILING,
)
from outprop.model.stats.distribution import ErrorDistribution

_BINS_TO_A_DOUBLING, _DOUBLINGS = 2, 24


def chance_of_noise(
    alt_reads: Array, distribution: ErrorDistribution, log_mass: Array, share: float
) -> Array:
    """Returns the chance that each row is noise, if a share of rows has any VAF on a log scale."""
    far = (alt_reads > np.maximum(1.5 * distribution.mean + 1, FEW_ALT_READS)) | (
        alt_reads + 2 < distribution.mean / 3
    )
    at, chance = np.flatnonzero(far), np.ones(len(alt_reads))
    density = share / (1 - share) / ((alt_reads[at] + 0.5) * np.log(2 * distribution.depth[at] + 2))
    chance[at] = special.expit(log_mass[at] - np.log(density))
    return chance


def under_the_ceiling(alt_reads: Array, distribution: ErrorDistribution, log_mass: Array) -> Array:
    """Returns the log masses, with no count likelier than the noisiest site could make it.

    Without this, many variants could always be explained as very wide noise.
    """
    highest = distribution.highest_mean
    high = np.flatnonzero(alt_reads > highest)
    poisson = special.xlogy(alt_reads[high], highest[high]) - highest[high]
    poisson -= special.gammaln(alt_reads[high] + 1)
    bounded = log_mass.copy()
    bounded[high] = np.minimum(log_mass[high], poisson + np.log(SITES_AT_THE_CEILING))
    return bounded


class Mixture:
    """As chance_of_noise, with what a sample shows about its variants as a whole."""

    def __init__(self, design: Design) -> None:
        self._alt_reads, self._depth = design.alt_reads.sum(axis=0), design.depth.sum(axis=0)
        self._classes = [
            (of[0], np.bincount(of[0], self._depth > 0)) for of, _ in design.rate_levels
        ]
        self._surely_noise, self.share = design.surely_noise, 0.005

    def weights(self, distribution: ErrorDistribution, log_mass: Array) -> Array:
        """Returns each row's chance of being noise, and updates the share of outliers."""
        log_mass = under_the_ceiling(self._alt_reads, distribution, log_mass)
        chance = chance_of_noise(self._alt_reads, distribution, log_mass, self.share)
        taken_back = self._in_noisy_classes(distribution.mean, chance < 0.5)
        if self._surely_noise is not None:
            taken_back |= self._surely_noise
        chance[taken_back] = 1
        chance = np.minimum(chance, self._given_fractions(distribution, log_mass, 1 - chance))
        chance[taken_back] = 1
        self.share = min((float((1 - chance).sum()) + 1) / (len(chance) + 200), MOST_VARIANTS)
        return chance

    def _in_noisy_classes(self, mean: Array, outlying: Array) -> Array:
        """Variants never fill most of a class. Damage does, and then it is the class's noise."""
        found = np.zeros(len(mean), bool)
        for classes, rows in self._classes:
            outliers = np.bincount(classes[outlying], minlength=len(rows))
            full = np.flatnonzero((2 * outliers > rows) & (rows >= FEWEST_ALIKE))
            outliers, rows = outliers[full], rows[full]
            elsewhere = (outlying.sum() - outliers + 1) / (len(mean) - rows + 100)
            for kind in full[binomial_at_least(outliers, rows, elsewhere) < CLASS_LEVEL]:
                at = np.flatnonzero((classes == kind) & (self._depth > 0))
                fold = (self._alt_reads[at] + 0.5) / (mean[at] + 1e-300)
                found[at[fold < 4 * np.median(fold)]] = True
        return np.asarray(found & (self._alt_reads < GERMLINE * self._depth))

    def _given_fractions(
        self, distribution: ErrorDistribution, log_mass: Array, outlier: Array
    ) -> Array:
        """Returns the chances of being noise, given that the variants of one clone share a VAF.

        On noisy sites they would pass for noise.
        """
        chance = np.ones(distribution.size)
        at = np.flatnonzero(self._alt_reads > np.maximum(1.5 * distribution.mean, FEW_ALT_READS))
        excess = self._alt_reads[at] - distribution.mean[at]
        added = np.maximum(excess / self._depth[at], 2.0**-_DOUBLINGS)
        bins = (-_BINS_TO_A_DOUBLING * np.log2(added)).astype(int)
        sure = outlier[at] * (outlier[at] > 0.9)
        found = np.bincount(bins, sure, _BINS_TO_A_DOUBLING * _DOUBLINGS + 1)
        # No row vouches for itself.
        others = np.convolve(found, [0.25, 0.5, 0.25], "same")[bins] - 0.5 * sure
        density = others / max(distribution.size, 1) * _BINS_TO_A_DOUBLING / np.log(2) / excess
        chance[at] = np.where(
            others > 1e-6, special.expit(log_mass[at] - np.log(np.abs(density) + 1e-300)), 1
        )
        return chance
