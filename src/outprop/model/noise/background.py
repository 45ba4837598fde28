"""Learns the noise of a sample from its own rows, a few of which are variants.

Each round weighs the rows by their chance of being noise, and then improves the variance and the
rates by their likelihood. docs/method.md gives the reasons.
"""

from dataclasses import dataclass, replace

import numpy as np

from outprop.arrays import Array, ratio
from outprop.model.noise.cells import Cells
from outprop.model.noise.design import Design, Expectation, Level
from outprop.model.noise.factors import Factors, fit_factors
from outprop.model.noise.mixture import Mixture
from outprop.model.noise.variance import Variance, improved
from outprop.model.stats.constants import FEW_ALT_READS
from outprop.model.stats.distribution import ErrorDistribution

_ROUNDS, _STEPS_OF_THE_VARIANCE = 7, 2
_FEWEST_ROWS_FOR_A_START = 3


@dataclass(frozen=True)
class Background:
    factors: Factors
    variance: Variance
    outlier_share: float

    def likeliest(self, design: Design) -> Expectation:
        return _expectation(design, *self.factors.rate(design), self.variance)

    def expect(self, design: Design) -> Expectation:
        """Returns the expected errors, with room for what the fit does not know."""
        found = self.likeliest(design)
        return replace(
            found, distribution=self.variance.widened(found.distribution, design.dispersion_levels)
        )


def _expectation(
    design: Design, rate: Array, log_variance: Array, variance: Variance
) -> Expectation:
    by_strand = rate * design.depth + (1e-30 if rate.dtype == np.float32 else 1e-300)
    mean = by_strand.sum(axis=0)
    known = design.uncertainty + (by_strand * log_variance).sum(axis=0) / mean
    depth = design.depth.sum(axis=0)
    return Expectation(
        rate, variance.distribution(mean, depth, design.ceiling, known, design.dispersion_levels)
    )


def fit(design: Design) -> Background:
    levels = list(design.cells())
    alt_reads, mixture = design.alt_reads.sum(axis=0), Mixture(design)
    variance = Variance.unknown(design)
    rate = _robust_start(design)
    expected = _expectation(design, rate, np.full(rate.shape, 0.3), variance)
    for round_ in range(_ROUNDS if design.depth.any() else 1):
        distribution = expected.distribution
        cells = Cells(alt_reads, distribution, design.dispersion_levels)
        as_noise = mixture.weights(
            distribution, cells.distribution.posterior(cells.alt_reads).log_mass[cells.of_rows]
        )
        if round_:
            variance, cells.distribution = _improved(variance, cells, cells.total(as_noise), design)
        found, due = _as_poisson(cells, distribution.mean)
        found, due = found * as_noise, due * as_noise
        by_strand = np.where(found * alt_reads > 0, design.alt_reads, expected.rate * design.depth)
        by_strand = found * ratio(by_strand, by_strand.sum(axis=0))
        factors, rate, log_variance = fit_factors(
            design, levels, by_strand, design.depth * due / distribution.mean
        )
        expected = _expectation(design, rate, log_variance, variance)
    return Background(factors, variance, mixture.share)


def _improved(
    variance: Variance, cells: Cells, weight: Array, design: Design
) -> tuple[Variance, ErrorDistribution]:
    levels = [Level(np.rint(cells.average(x)).astype(int), n) for x, n in design.dispersion_levels]
    distribution = cells.distribution
    known = np.maximum(distribution.site_dispersion - variance.own_dispersion(levels), 0)
    for _ in range(_STEPS_OF_THE_VARIANCE):
        variance = improved(
            variance, distribution, distribution.posterior(cells.alt_reads), weight, levels
        )
        distribution = variance.distribution(
            distribution.mean, distribution.depth, distribution.ceiling, known, levels
        )
    return variance, distribution


def _as_poisson(cells: Cells, mean: Array) -> tuple[Array, Array]:
    """Returns observed and expected alt reads whose difference is the slope of the row's
    likelihood.
    """
    distribution = cells.distribution
    due = distribution.information
    found = due + distribution.posterior(cells.alt_reads).by_mean
    # Within a cell, rare errors count by their mean, and common ones all alike.
    power = (1 / (1 + distribution.site_dispersion * distribution.independent_errors))[
        cells.of_rows
    ]
    return found[cells.of_rows], due[cells.of_rows] * (
        mean / distribution.mean[cells.of_rows]
    ) ** power


def _robust_start(design: Design) -> Array:
    """Returns each family's median rate, which a minority of variants cannot move.

    Where most rows have no alt read, the mean of those with hardly any takes its place.
    """
    alt_reads, exposure = (
        design.alt_reads.sum(axis=0),
        (design.depth * design.relative_rate).sum(axis=0),
    )
    is_low = alt_reads <= FEW_ALT_READS
    sparse = (alt_reads[is_low].sum() + 0.5) / (exposure[is_low].sum() + 0.5)
    covered = exposure > 0
    least = np.minimum(sparse, 0.5 / exposure[covered])
    rates = alt_reads[covered] / exposure[covered] + least
    families, size = design.dispersion_levels[0]
    start = np.full(size, np.quantile(rates, 0.5, method="lower") if rates.size else 1.0)
    family = families[covered]
    for kind in np.flatnonzero(np.bincount(family) >= _FEWEST_ROWS_FOR_A_START):
        start[kind] = np.quantile(rates[family == kind], 0.5, method="lower")
    rate = start[families] * design.relative_rate * np.ones(design.depth.shape)
    return np.asarray(np.minimum(rate, 1))
