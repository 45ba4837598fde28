"""Learns the noise of a sample from its own rows, a few of which are variants.

A row's rate on a strand is a product of factors, one for its class at each level (substitution,
context and so on). Each factor is shrunk towards 1 as far as its data are thin, and is estimated
without the row's own fold, so that no row can hide itself. docs/method.md gives the reasons.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from outprop.arrays import Array
from outprop.stats import noise

FOLDS = 16
_ROUNDS = 6
# What is assumed about a spread (a squared coefficient of variation) before any data, and the
# weight of that: a standard deviation of 1.
_PRIOR_SPREAD, _PRIOR_WEIGHT = 0.5, 2.0
# However well the model fits, no row weighs more than this many calls in the factors.
_MOST_CALLS_OF_A_ROW = 20.0
_FEWEST_ROWS_FOR_A_START = 8


@dataclass(frozen=True)
class Design:
    """Arrays of shape (2, rows) are by strand."""

    calls: Array
    depth: Array
    relative_rate: Array  # what is known beforehand, from repeats or controls
    uncertainty: Array  # of that, as a squared coefficient of variation; one for each row
    classes: Sequence[Array]  # for each level, coarse to fine
    sizes: Sequence[int]  # the number of classes at each level
    family: Array  # rows of a family are alike enough to share a dispersion
    fold: Array

    def levels(self) -> Iterator[tuple[Array, int]]:
        """Each level's cell (fold and class) of every row and strand, and its number of classes."""
        for classes, size in zip(self.classes, self.sizes, strict=True):
            yield self.fold * size + classes, size


@dataclass(frozen=True)
class Expectation:
    rate: Array  # by strand
    dispersion: Array


@dataclass(frozen=True)
class Background:
    factors: list[Array]  # for each level, by cell
    uncertainties: list[Array]
    dispersion: Array  # by family
    outlier_share: float

    def expect(self, design: Design) -> Expectation:
        rate = design.relative_rate * np.ones(design.depth.shape)
        unsure = np.zeros(design.depth.shape)
        for (cells, _), factor, uncertainty in zip(
            design.levels(), self.factors, self.uncertainties, strict=True
        ):
            rate *= factor[cells]
            unsure += uncertainty[cells]
        known = _known_dispersion(design, rate, unsure)
        return Expectation(np.minimum(rate, 1), known + self.dispersion[design.family])


def _known_dispersion(design: Design, rate: Array, unsure: Array) -> Array:
    mean = rate * design.depth + 1e-300
    return np.asarray(design.uncertainty + (mean * unsure).sum(axis=0) / mean.sum(axis=0))


def fit(design: Design, families: int) -> tuple[Background, Array]:
    """The background, and each row's weight in it: near 0 for a variant."""
    calls, depth = design.calls.sum(axis=0), design.depth.sum(axis=0)
    levels = [(cells.ravel(), size) for cells, size in design.levels()]
    mean = _generous_start(design, families)
    dispersion, share = np.ones(len(calls)), 0.01
    by_family = np.ones(families)
    for _ in range(_ROUNDS):
        as_noise = chance_of_noise(calls, depth, mean, dispersion, share)
        share = (float((1 - as_noise).sum()) + 1) / (len(calls) + 100)
        bounded = np.maximum(
            by_family[design.family] + design.uncertainty, 1 / _MOST_CALLS_OF_A_ROW
        )
        weight = as_noise / (1 + bounded * mean)
        factors, uncertainties, rate, unsure = _fit_factors(design, levels, weight)
        mean = (np.minimum(rate, 1) * design.depth).sum(axis=0)
        known = _known_dispersion(design, rate, unsure)
        by_family = _fit_dispersion(design, mean, known, as_noise, by_family)
        dispersion = known + by_family[design.family]
    return Background(factors, uncertainties, by_family, share), weight


def _generous_start(design: Design, families: int) -> Array:
    """Means from each family's upper quartile, which a quarter of variants cannot move."""
    exposure = (design.depth * design.relative_rate).sum(axis=0)
    covered = exposure > 0
    rates = (design.calls.sum(axis=0)[covered] + 0.5) / exposure[covered]
    if not rates.size:
        return exposure
    family = design.family[covered]
    start = np.full(families, np.quantile(rates, 0.5, method="lower"))
    for kind in np.flatnonzero(np.bincount(family) >= _FEWEST_ROWS_FOR_A_START):
        start[kind] = np.quantile(rates[family == kind], 0.5, method="lower")
    return np.asarray(start[design.family] * exposure)


def chance_of_noise(
    calls: Array, depth: Array, mean: Array, dispersion: Array, share: float
) -> Array:
    """The chance that each row is noise, if a share of rows has any fraction on a log scale."""
    chance = np.ones(len(calls))
    far = np.flatnonzero((calls > 1.5 * mean + 1) | (calls + 2 < mean / 3))
    as_noise = noise.log_mass(calls[far], *noise.moments(mean[far], depth[far], dispersion[far]))
    as_outlier = -np.log((calls[far] + 0.5) * np.log(2 * depth[far] + 2))
    log_odds = as_outlier - as_noise + np.log(share / (1 - share))
    chance[far] = 1 / (1 + np.exp(np.minimum(log_odds, 500)))
    return chance


def _fit_factors(
    design: Design, levels: list[tuple[Array, int]], weight: Array
) -> tuple[list[Array], list[Array], Array, Array]:
    calls = (design.calls * weight).ravel()
    seen = np.flatnonzero(calls)
    calls = calls[seen]
    exposure = (design.depth * weight).ravel()
    rate = (design.relative_rate * np.ones(design.depth.shape)).ravel()
    unsure = np.zeros(len(rate))
    factors, uncertainties = [], []
    for cells, size in levels:
        found = np.bincount(cells[seen], calls, FOLDS * size).reshape(FOLDS, size)
        expected = np.bincount(cells, exposure * rate, FOLDS * size).reshape(FOLDS, size)
        all_found, all_expected = found.sum(axis=0), expected.sum(axis=0)
        if factors:
            prior_found = prior_expected = 1 / _spread(all_found, all_expected)
        else:  # the overall rate, with Jeffreys' prior
            prior_found, prior_expected = 0.5, 1e-9
        evidence = prior_found + np.maximum(all_found - found, 0)
        factors.append(
            (evidence / (prior_expected + np.maximum(all_expected - expected, 0))).ravel()
        )
        uncertainties.append(1 / evidence.ravel())
        rate *= factors[-1][cells]
        unsure += uncertainties[-1][cells]
    return factors, uncertainties, rate.reshape(2, -1), unsure.reshape(2, -1)


def _spread(found: Array, expected: Array) -> float:
    """How much the classes of a level differ, by the method of moments."""
    spread = _PRIOR_SPREAD
    for _ in range(8):
        weight = 1 / (1 + spread * expected) ** 2
        excess = weight @ ((found - expected) ** 2 - expected) + _PRIOR_WEIGHT * _PRIOR_SPREAD
        spread = float(np.clip(excess / (weight @ expected**2 + _PRIOR_WEIGHT), 1e-4, 10))
    return spread


def _fit_dispersion(
    design: Design, mean: Array, known: Array, as_noise: Array, start: Array
) -> Array:
    """What the rows of each family vary beyond what is known, shrunk towards that of all rows."""
    mean, variance = noise.moments(mean, design.depth.sum(axis=0), known)
    excess = (design.calls.sum(axis=0) - mean) ** 2 - variance
    dispersion = start
    for _ in range(3):
        weight = as_noise * (mean / (variance + dispersion[design.family] * mean**2)) ** 2
        found = np.bincount(design.family, weight * excess, len(start))
        information = np.bincount(design.family, weight * mean**2, len(start))
        overall = (found.sum() + _PRIOR_WEIGHT * _PRIOR_SPREAD) / (
            information.sum() + _PRIOR_WEIGHT
        )
        overall = max(overall, 0)
        pull = P["pull"] / (overall + 0.01) ** 2
        dispersion = np.clip((found + pull * overall) / (information + pull), 0, 100)
    return dispersion


P = {"pull": 8}
