"""The distribution of a row's noise calls.

The row's own rate is log-normal about that of its class, up to a ceiling, and its errors come in
clumps. Given the rate, the count is as in ``noise``. No closed form exists, so both the mass and
the tails are worked out around the rate that best explains the count.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from outprop.arrays import Columnar, Floats, Ints
from outprop.model.stats import noise
from outprop.model.stats.constants import NOISIEST_SITE

Counted = Ints | Floats

_LEAST_MEAN, _LEAST_SPREAD, _LEAST_CLUMPING = 1e-12, 1e-12, 1e-6
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2
_STEPS = 5


class Posterior(NamedTuple):
    """What a count says of its row. The slopes are those of the log of its mass."""

    log_mass: Floats
    effect: Floats  # the log of the row's own rate over the mean
    log_variance: Floats  # the variance of that
    by_mean: Floats  # the slope by the log of the mean
    by_spread: Floats  # with the mean moved so that the two tell nothing of each other
    by_clumping: Floats  # by its log


@dataclass(frozen=True, eq=False)
class ErrorDistribution(Columnar):
    mean: Floats
    depth: Counted
    spread: Floats  # the variance of the log of the row's own rate
    clumping: Floats  # the variance that clumps add, over the mean
    ceiling: Floats  # the highest rate of sequencing error

    def scaled(self, factor: Floats | float) -> "ErrorDistribution":
        return replace(self, mean=self.mean * factor)

    @property
    def dispersion(self) -> Floats:
        """The variance beyond the binomial's, over the squared mean."""
        return np.asarray(np.expm1(self.spread) + self.clumping / np.maximum(self.mean, 1e-9))

    @property
    def clumps(self) -> Floats:
        """How many independent errors are expected."""
        return np.asarray(self.mean * clumps_of_a_call(self.clumping))

    @property
    def information(self) -> Floats:
        """On the log of the mean: as so many calls of a Poisson count would give."""
        return np.asarray(self.clumps / (1 + self.spread * self.clumps))

    @property
    def highest_mean(self) -> Floats:
        """Returns the expected count at the noisiest site that there can be.

        It rests on the class's median, so a wider distribution does not raise it.
        """
        median = self.mean * np.exp(-self.spread / 2)
        return np.asarray(self.ceiling * self.depth + NOISIEST_SITE * median)

    def at_least(self, calls: Counted) -> Floats:
        return np.asarray(special.ndtr(-self.normal_score(calls)))

    def at_most(self, calls: Counted) -> Floats:
        return np.asarray(special.ndtr(self.normal_score(calls + 1)))

    def may_be_rarer_than(self, calls: Counted, level: float) -> Ints:
        """Rows other than these surely have an upper tail above the level. It costs far less."""
        at = np.flatnonzero(calls > 0)
        distribution, calls = self.take(at), calls[at]
        half = np.maximum(distribution.clumps * np.exp(-distribution.spread / 2), _LEAST_MEAN)
        least = calls * np.log(half) - half - special.gammaln(calls + 1.0)
        # A binomial's tail is thinner than this Poisson's unless its rate is low.
        is_high = (calls * calls > distribution.depth / 2) | (calls > distribution.highest_mean)
        return np.asarray(at[(least < np.log(4 * level)) | is_high])

    def normal_score(self, calls: Counted) -> Floats:
        """The normal quantile with the tail of so many calls or more.

        Given the row's rate, that score is nearly linear in the rate's own normal score, and a
        sum of two normal scores is normal again.
        """
        found = np.where(calls > 0, np.inf, -np.inf)
        at = np.flatnonzero((calls > 0) & (calls <= self.depth))
        distribution, calls = self.take(at), calls[at]
        centre, sd = distribution._log_rate()
        mode, width = distribution._likeliest(calls, centre, sd)
        low, high = (
            distribution._score_at(calls, centre + sd * (mode + x)) for x in (-width, width)
        )
        slope = (low - high) / (2 * width)
        found[at] = ((low + high) / 2 + slope * mode) / np.sqrt(1 + slope**2)
        # A rare error has a second explanation, which that misses: one large clump.
        rare = np.flatnonzero((distribution.mean < 1) & (distribution.spread > 1) & (calls > 4))
        in_one_clump = distribution.take(rare)._score_at(
            calls[rare], np.log(distribution.mean[rare] + _LEAST_MEAN)
        )
        found[at[rare]] = np.minimum(found[at[rare]], in_one_clump)
        above = np.flatnonzero(calls > distribution.highest_mean)
        distribution, at = distribution.take(above), at[above]
        found[at] = np.maximum(
            found[at], distribution._score_at(calls[above], np.log(distribution.highest_mean))
        )
        return found

    def posterior(self, calls: Counted) -> Posterior:
        """By Gauss-Hermite quadrature. The depth is taken to be far above the calls."""
        centre, sd = self._log_rate()
        mode, width = self._likeliest(calls, centre, sd)
        scores = mode + width * _NODES[:, None]
        clumping = np.maximum(self.clumping, _LEAST_CLUMPING)
        size, growth = np.exp(centre + sd * scores) / clumping, np.log1p(clumping)
        joint = special.gammaln(calls + size) - special.gammaln(size) - size * growth
        joint += _LOG_WEIGHTS[:, None] - scores**2 / 2
        top = joint.max(axis=0)
        share = np.exp(joint - top)
        total = share.sum(axis=0)
        share /= total
        rest = calls * (np.log(clumping) - growth) - special.gammaln(calls + 1.0)

        score = (share * scores).sum(axis=0)
        log_variance = (share * (scores - score) ** 2).sum(axis=0)
        slopes = size * (special.digamma(calls + size) - special.digamma(size) - growth)
        # Of two equal expressions, each is the more precise where its own part is the smaller.
        precise = width < 0.7
        by_mean = np.where(precise, score / sd, (share * slopes).sum(axis=0))
        at_median = np.where(
            precise, (log_variance + score**2 - 1) / sd, (share * slopes * scores).sum(axis=0)
        ) / (2 * sd)
        by_clumping = (calls - (share * size).sum(axis=0) * clumping) / (1 + clumping) - by_mean
        return Posterior(
            log_mass=top + np.log(total * width) + rest,
            effect=sd * score - sd**2 / 2,
            log_variance=sd**2 * log_variance,
            by_mean=by_mean,
            by_spread=at_median - (1 - self.spread * self.information) * by_mean / 2,
            by_clumping=by_clumping,
        )

    def _log_rate(self) -> tuple[Floats, Floats]:
        """The centre and the standard deviation of the log of the row's expected calls."""
        spread = np.maximum(self.spread, _LEAST_SPREAD)
        return np.log(np.maximum(self.mean, _LEAST_MEAN)) - spread / 2, np.sqrt(spread)

    def _likeliest(self, calls: Counted, centre: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The normal score of the rate that best explains the calls, and its standard error."""
        clumping = np.maximum(self.clumping, _LEAST_CLUMPING)
        per_call, precision = clumps_of_a_call(clumping), sd**-2
        told = (calls + 0.1) / (1 + clumping)
        shift = told * (np.log(calls + 0.1) - centre) / (told + precision)
        further, any_call = np.maximum(calls - 1, 0), np.minimum(calls, 1)
        for _ in range(_STEPS):
            rate = np.exp(centre + shift)
            size = rate / clumping
            # The clumps among the calls, besides the first.
            clumps = size * np.log1p(further / (size + 0.5))
            growth = clumps - size**2 * further / ((size + 0.5) * (size + 0.5 + further))
            curvature = np.maximum(per_call * rate - growth, rate / (2 + 2 * clumping)) + precision
            slope = any_call + clumps - per_call * rate - shift * precision
            shift += np.clip(slope / curvature, -1.5, 1)
        return shift / sd, 1 / (sd * np.sqrt(curvature))

    def _score_at(self, calls: Counted, log_rate: Floats) -> Floats:
        rate = np.exp(log_rate)
        mean, variance = noise.moments(rate, self.depth, self.clumping / rate)
        tail = noise.at_least(calls, mean, variance)
        score = -special.ndtri(np.maximum(tail, 1e-305))
        if (low := np.flatnonzero(tail > 1 - 1e-9)).size:
            below = noise.at_most(calls[low] - 1, mean[low], variance[low])
            score[low] = special.ndtri(np.maximum(below, 1e-305))
        return np.asarray(score)


def clumps_of_a_call(clumping: Floats) -> Floats:
    clumping = np.maximum(clumping, _LEAST_CLUMPING)
    return np.asarray(np.log1p(clumping) / clumping)
