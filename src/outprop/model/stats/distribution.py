"""The error distribution: how many alt reads a row has if it is noise.

The row's own rate is log-normal about that of its class, up to a ceiling. That is the
overdispersion between sites. One error can be copied into several reads, which is the PCR
overdispersion. Given the rate, the count is as in ``noise``. No closed form exists, so both the
mass and the tails are worked out around the rate that best explains the count.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from outprop.arrays import Columnar, Floats, Ints
from outprop.model.stats import noise
from outprop.model.stats.constants import NOISIEST_SITE

Counted = Ints | Floats

_LEAST_MEAN, _LEAST_SITE_DISPERSION, _LEAST_PCR_DISPERSION = 1e-12, 1e-12, 1e-6
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2
_STEPS = 5


class Posterior(NamedTuple):
    """What a count says of its row. The slopes are those of the log of its mass."""

    log_mass: Floats
    effect: Floats  # the log of the row's own rate over the mean
    log_variance: Floats  # the variance of that
    by_mean: Floats  # the slope by the log of the mean
    by_site_dispersion: Floats  # with the mean moved so that the two tell nothing of each other
    by_pcr_dispersion: Floats  # by its log


@dataclass(frozen=True, eq=False)
class ErrorDistribution(Columnar):
    mean: Floats
    depth: Counted
    site_dispersion: Floats  # the variance of the log of the row's own rate
    pcr_dispersion: Floats  # the variance that copies of one error add, over the mean
    ceiling: Floats  # the highest rate of sequencing error

    def scaled(self, factor: Floats | float) -> "ErrorDistribution":
        return replace(self, mean=self.mean * factor)

    @property
    def dispersion(self) -> Floats:
        """Returns the variance beyond the binomial's, over the squared mean."""
        return np.asarray(
            np.expm1(self.site_dispersion) + self.pcr_dispersion / np.maximum(self.mean, 1e-9)
        )

    @property
    def independent_errors(self) -> Floats:
        """Returns how many independent errors are expected."""
        return np.asarray(self.mean * errors_per_alt_read(self.pcr_dispersion))

    @property
    def information(self) -> Floats:
        """Returns the information on the log of the mean, as the mean of a Poisson count that would
        give as much.
        """
        return np.asarray(
            self.independent_errors / (1 + self.site_dispersion * self.independent_errors)
        )

    @property
    def highest_mean(self) -> Floats:
        """Returns the expected count at the noisiest site that there can be.

        It rests on the class's median, so a wider distribution does not raise it.
        """
        median = self.mean * np.exp(-self.site_dispersion / 2)
        return np.asarray(self.ceiling * self.depth + NOISIEST_SITE * median)

    def at_least(self, alt_reads: Counted) -> Floats:
        return np.asarray(special.ndtr(-self.normal_score(alt_reads)))

    def at_most(self, alt_reads: Counted) -> Floats:
        return np.asarray(special.ndtr(self.normal_score(alt_reads + 1)))

    def may_be_rarer_than(self, alt_reads: Counted, level: float) -> Ints:
        """Returns the rows whose upper tail may be below the level.

        It costs far less than the tail.
        """
        at = np.flatnonzero(alt_reads > 0)
        distribution, alt_reads = self.take(at), alt_reads[at]
        half = np.maximum(
            distribution.independent_errors * np.exp(-distribution.site_dispersion / 2), _LEAST_MEAN
        )
        least = alt_reads * np.log(half) - half - special.gammaln(alt_reads + 1.0)
        # A binomial's tail is thinner than this Poisson's unless its rate is low.
        is_high = (alt_reads * alt_reads > distribution.depth / 2) | (
            alt_reads > distribution.highest_mean
        )
        return np.asarray(at[(least < np.log(4 * level)) | is_high])

    def normal_score(self, alt_reads: Counted) -> Floats:
        """Returns the normal quantile with the tail of so many alt reads or more.

        Given the row's rate, that score is nearly linear in the rate's own normal score, and a sum
        of two normal scores is normal again.
        """
        found = np.where(alt_reads > 0, np.inf, -np.inf)
        at = np.flatnonzero((alt_reads > 0) & (alt_reads <= self.depth))
        distribution, alt_reads = self.take(at), alt_reads[at]
        centre, sd = distribution._log_rate()
        mode, width = distribution._likeliest(alt_reads, centre, sd)
        low, high = (
            distribution._score_at(alt_reads, centre + sd * (mode + x)) for x in (-width, width)
        )
        slope = (low - high) / (2 * width)
        found[at] = ((low + high) / 2 + slope * mode) / np.sqrt(1 + slope**2)
        # A rare error has a second explanation, which that misses: many copies of one error.
        rare = np.flatnonzero(
            (distribution.mean < 1) & (distribution.site_dispersion > 1) & (alt_reads > 4)
        )
        from_one_error = distribution.take(rare)._score_at(
            alt_reads[rare], np.log(distribution.mean[rare] + _LEAST_MEAN)
        )
        found[at[rare]] = np.minimum(found[at[rare]], from_one_error)
        above = np.flatnonzero(alt_reads > distribution.highest_mean)
        distribution, at = distribution.take(above), at[above]
        found[at] = np.maximum(
            found[at], distribution._score_at(alt_reads[above], np.log(distribution.highest_mean))
        )
        return found

    def posterior(self, alt_reads: Counted) -> Posterior:
        """Returns what each count says of its row, by Gauss-Hermite quadrature.

        The depth is taken to be far above the alt reads.
        """
        centre, sd = self._log_rate()
        mode, width = self._likeliest(alt_reads, centre, sd)
        scores = mode + width * _NODES[:, None]
        pcr_dispersion = np.maximum(self.pcr_dispersion, _LEAST_PCR_DISPERSION)
        size, growth = np.exp(centre + sd * scores) / pcr_dispersion, np.log1p(pcr_dispersion)
        joint = special.gammaln(alt_reads + size) - special.gammaln(size) - size * growth
        joint += _LOG_WEIGHTS[:, None] - scores**2 / 2
        top = joint.max(axis=0)
        share = np.exp(joint - top)
        total = share.sum(axis=0)
        share /= total
        rest = alt_reads * (np.log(pcr_dispersion) - growth) - special.gammaln(alt_reads + 1.0)

        score = (share * scores).sum(axis=0)
        log_variance = (share * (scores - score) ** 2).sum(axis=0)
        slopes = size * (special.digamma(alt_reads + size) - special.digamma(size) - growth)
        # Of two equal expressions, each is the more precise where its own part is the smaller.
        precise = width < 0.7
        by_mean = np.where(precise, score / sd, (share * slopes).sum(axis=0))
        at_median = np.where(
            precise, (log_variance + score**2 - 1) / sd, (share * slopes * scores).sum(axis=0)
        ) / (2 * sd)
        by_pcr_dispersion = (alt_reads - (share * size).sum(axis=0) * pcr_dispersion) / (
            1 + pcr_dispersion
        ) - by_mean
        return Posterior(
            log_mass=top + np.log(total * width) + rest,
            effect=sd * score - sd**2 / 2,
            log_variance=sd**2 * log_variance,
            by_mean=by_mean,
            by_site_dispersion=at_median
            - (1 - self.site_dispersion * self.information) * by_mean / 2,
            by_pcr_dispersion=by_pcr_dispersion,
        )

    def _log_rate(self) -> tuple[Floats, Floats]:
        """Returns the centre and the standard deviation of the log of the row's mean."""
        site_dispersion = np.maximum(self.site_dispersion, _LEAST_SITE_DISPERSION)
        return np.log(np.maximum(self.mean, _LEAST_MEAN)) - site_dispersion / 2, np.sqrt(
            site_dispersion
        )

    def _likeliest(self, alt_reads: Counted, centre: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Returns the normal score of the rate that best explains the alt reads, and its standard
        error.
        """
        pcr_dispersion = np.maximum(self.pcr_dispersion, _LEAST_PCR_DISPERSION)
        per_call, precision = errors_per_alt_read(pcr_dispersion), sd**-2
        told = (alt_reads + 0.1) / (1 + pcr_dispersion)
        shift = told * (np.log(alt_reads + 0.1) - centre) / (told + precision)
        further, any_call = np.maximum(alt_reads - 1, 0), np.minimum(alt_reads, 1)
        for _ in range(_STEPS):
            rate = np.exp(centre + shift)
            size = rate / pcr_dispersion
            # The independent errors among the alt reads, besides the first.
            independent_errors = size * np.log1p(further / (size + 0.5))
            growth = independent_errors - size**2 * further / (
                (size + 0.5) * (size + 0.5 + further)
            )
            curvature = (
                np.maximum(per_call * rate - growth, rate / (2 + 2 * pcr_dispersion)) + precision
            )
            slope = any_call + independent_errors - per_call * rate - shift * precision
            shift += np.clip(slope / curvature, -1.5, 1)
        return shift / sd, 1 / (sd * np.sqrt(curvature))

    def _score_at(self, alt_reads: Counted, log_rate: Floats) -> Floats:
        rate = np.exp(log_rate)
        mean, variance = noise.moments(rate, self.depth, self.pcr_dispersion / rate)
        tail = noise.at_least(alt_reads, mean, variance)
        score = -special.ndtri(np.maximum(tail, 1e-305))
        if (low := np.flatnonzero(tail > 1 - 1e-9)).size:
            below = noise.at_most(alt_reads[low] - 1, mean[low], variance[low])
            score[low] = special.ndtri(np.maximum(below, 1e-305))
        return np.asarray(score)


def errors_per_alt_read(pcr_dispersion: Floats) -> Floats:
    pcr_dispersion = np.maximum(pcr_dispersion, _LEAST_PCR_DISPERSION)
    return np.asarray(np.log1p(pcr_dispersion) / pcr_dispersion)
