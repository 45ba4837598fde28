"""Learns the noise of a sample from its own rows, a few of which are variants.

A row's rate on a strand is a product of factors, one for its class at each level (substitution,
context and so on). Each factor is shrunk towards 1 as far as its data are thin, and is estimated
without the row's own fold, so that no row can hide itself. docs/method.md gives the reasons.
"""

from dataclasses import dataclass

import numpy as np

from outprop.arrays import Array
from outprop.stats.design import FOLDS, Design, Expectation
from outprop.stats.mixture import Mixture
from outprop.stats.variance import Variance, fit_hard_sites, fit_variance

_ROUNDS = 6
# How much classes are taken to differ before any data, as a squared coefficient of variation:
# substitutions by about e-fold, and finer classes by about a third.
_FIRST_SPREAD, _FINER_SPREAD = 1.0, 0.1
# However well the model fits, no row weighs more than this many calls in the factors.
_MOST_CALLS_OF_A_ROW = 20.0
_FEWEST_ROWS_FOR_A_START = 8


@dataclass(frozen=True)
class Background:
    factors: list[Array]  # for each level, by cell
    uncertainties: list[Array]
    variance: Variance
    outlier_share: float

    def expect(self, design: Design) -> Expectation:
        rate = design.relative_rate * np.ones(design.depth.shape)
        unsure = np.zeros(design.depth.shape)
        for (cells, _), factor, uncertainty in zip(
            design.levels(), self.factors, self.uncertainties, strict=True
        ):
            rate *= factor[cells]
            unsure += uncertainty[cells]
        spread = self.variance.for_tails(design, _over_strands(unsure, rate, design))
        return Expectation(np.minimum(rate, 1), spread, self.variance.clumping)


def _over_strands(values: Array, rate: Array, design: Design) -> Array:
    mean = rate * design.depth + 1e-300
    return np.asarray((mean * values).sum(axis=0) / mean.sum(axis=0))


def fit(design: Design, families: int) -> tuple[Background, Array]:
    """The background, and each row's weight in it: near 0 for a variant."""
    levels = [(cells.ravel(), size) for cells, size in design.levels()]
    mean, dispersion = _robust_start(design, families), np.ones(len(design.family))
    mixture, variance = Mixture(design), Variance(np.ones(families))
    for _ in range(_ROUNDS):
        as_noise = mixture.weights(mean, dispersion)
        spread = variance.spread[design.family] + design.uncertainty
        spread = np.maximum(spread, 1 / _MOST_CALLS_OF_A_ROW)
        weight = as_noise / (1 + variance.clumping + spread * mean)
        factors, uncertainties, rate, unsure = _fit_factors(design, levels, weight)
        rate = np.minimum(rate, 1)
        mean = (rate * design.depth).sum(axis=0)
        known = design.uncertainty + _over_strands(unsure, rate, design)
        variance = fit_variance(design, mean, known, as_noise, variance)
        expected = Expectation(rate, known + variance.spread[design.family], variance.clumping)
        dispersion = expected.dispersion(design.depth)
    variance = fit_hard_sites(design, mean, dispersion, mixture.share, variance)
    return Background(factors, uncertainties, variance, mixture.share), weight


def _robust_start(design: Design, families: int) -> Array:
    """Means from each family's median, which a minority of variants cannot move."""
    exposure = (design.depth * design.relative_rate).sum(axis=0)
    covered = exposure > 0
    rates = (design.calls.sum(axis=0)[covered] + 0.5) / exposure[covered]
    if not rates.size:
        return np.asarray(exposure)
    family = design.family[covered]
    start = np.full(families, np.quantile(rates, 0.5, method="lower"))
    for kind in np.flatnonzero(np.bincount(family) >= _FEWEST_ROWS_FOR_A_START):
        start[kind] = np.quantile(rates[family == kind], 0.5, method="lower")
    return np.asarray(start[design.family] * exposure)


def _fit_factors(
    design: Design, levels: list[tuple[Array, int]], weight: Array
) -> tuple[list[Array], list[Array], Array, Array]:
    calls = (design.calls * weight).ravel()
    seen = np.flatnonzero(calls)
    calls = calls[seen]
    exposure = (design.depth * weight).ravel()
    rate = (design.relative_rate * np.ones(design.depth.shape)).ravel()
    unsure = np.zeros(len(rate))
    factors: list[Array] = []
    uncertainties = []
    for cells, size in levels:
        found = np.bincount(cells[seen], calls, FOLDS * size).reshape(FOLDS, size)
        expected = np.bincount(cells, exposure * rate, FOLDS * size).reshape(FOLDS, size)
        all_found, all_expected = found.sum(axis=0), expected.sum(axis=0)
        if factors:
            guess = _FIRST_SPREAD if len(factors) == 1 else _FINER_SPREAD
            prior_found = prior_expected = 1 / _spread(all_found, all_expected, guess)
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


def _spread(found: Array, expected: Array, guess: float) -> float:
    """How much the classes of a level differ, by the method of moments."""
    spread, of_guess = guess, 1 / (8 * guess**2)  # as if the guess were off by four times itself
    for _ in range(8):
        weight = 1 / (1 + spread * expected) ** 2
        excess = weight @ ((found - expected) ** 2 - expected) + of_guess * guess
        spread = float(np.clip(excess / (weight @ expected**2 + of_guess), 1e-4, 10))
    return spread
