"""How much more than a binomial the noise varies."""

from dataclasses import dataclass, replace

import numpy as np

from outprop.arrays import Array
from outprop.stats.design import Design
from outprop.stats.mixture import chance_of_noise

# Clumping and spread before any data, and the precision of those guesses.
_GUESS = np.array([0.1, 0.3])
_PRECISION = 1 / np.array([0.3, 1.0]) ** 2
# Site rates are nearer log-normal than gamma. A gamma has the log-normal's one-in-100,000
# quantile if its spread s is widened by this times the root of s, and by at most this.
_WIDENING, _MOST_WIDENING = 1.7, 1.5
_HARD_SHARE = 0.1
_HARD_SPREADS = [0.0, *2.0 ** np.arange(-4, 5)]


@dataclass(frozen=True)
class Variance:
    spread: Array  # by family
    clumping: float = float(_GUESS[0])
    hard_above: float = 1.0
    hard_spread: float = 0.0

    def for_tails(self, design: Design, unsure: Array) -> Array:
        """Each row's spread, given how unsure its factors are."""
        spread = self.spread[design.family] + unsure
        spread *= 1 + np.minimum(_WIDENING * np.sqrt(spread), _MOST_WIDENING)
        hard = design.difficulty > self.hard_above
        return np.asarray(spread + design.uncertainty + self.hard_spread * hard)


def fit_variance(
    design: Design, mean: Array, known: Array, as_noise: Array, start: Variance
) -> Variance:
    """A weighted regression of the variance beyond the known on the mean and its square."""
    calls, depth = design.calls.sum(axis=0), np.maximum(design.depth.sum(axis=0), 1)
    squared = mean**2
    excess = (calls - mean) ** 2 - calls * (1 - mean / depth) - known * squared
    products = (squared, mean * squared, squared**2, mean * excess, squared * excess)
    spread, clumping = start.spread, start.clumping
    for _ in range(2):
        extra = clumping + (known + spread[design.family]) * mean
        # The variance of the excess, for a negative binomial.
        scatter = 2 * squared * (1 + extra) ** 2 + mean * extra * (2 + extra * (8 + 6 * extra))
        weight = as_noise / (scatter + 1e-300)
        xx, xy, yy, xe, ye = (np.bincount(design.family, weight * x, len(spread)) for x in products)
        information = np.array([[xx.sum(), xy.sum()], [xy.sum(), yy.sum()]]) + np.diag(_PRECISION)
        score = np.array([xe.sum(), ye.sum()]) + _PRECISION * _GUESS
        clumping, overall = np.linalg.solve(information, score)
        if overall < 0:
            clumping = score[0] / information[0, 0]
        # One standard error more: too little clumping costs false calls, and too much only power.
        clumping = float(max(clumping, 0) + information[0, 0] ** -0.5)
        overall = max((score[1] - clumping * information[0, 1]) / information[1, 1], 0)
        pull = 4 / (overall + 0.01) ** 2  # a family's spread is taken to be within half of that
        spread = np.clip((ye - clumping * xy + pull * overall) / (yy + pull), 0, 100)
    return Variance(spread, clumping)


def fit_hard_sites(
    design: Design, mean: Array, dispersion: Array, share: float, variance: Variance
) -> Variance:
    """Widen the noise where most bases are lost, until outliers are no commoner there.

    Variants have no reason to prefer such sites. Outliers on one strand alone are left to the
    strand filter.
    """
    if not len(mean):
        return variance
    fraction = design.calls / np.maximum(design.depth, 1)
    most = fraction.max(axis=0)
    one_sided = (4 * fraction.min(axis=0) < most) & (design.depth.min(axis=0) * most > 6)
    calls = np.where(one_sided, np.round(mean), design.calls.sum(axis=0))
    depth = design.depth.sum(axis=0)

    def outliers(at: Array, extra: float) -> float:
        chance = chance_of_noise(calls[at], depth[at], mean[at], dispersion[at] + extra, share)
        return float((1 - chance).sum())

    above = float(np.quantile(design.difficulty, 1 - _HARD_SHARE))
    hard = design.difficulty > above
    due = (outliers(~hard, 0) + 1) * hard.sum() / (~hard).sum()
    allowed = due + 1.64 * np.sqrt(due) + 1  # the Poisson's 95% quantile, nearly
    extra = next((x for x in _HARD_SPREADS if outliers(hard, x) <= allowed), _HARD_SPREADS[-1])
    return replace(variance, hard_above=above, hard_spread=float(extra))
