"""How much more than a binomial the noise varies, and how well that is known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from outprop.arrays import Array
from outprop.model.noise.design import Design, Level
from outprop.model.stats.constants import (
    BETWEEN_DISPERSIONS,
    CLASSES_OF_THE_GUESS,
    FEWEST_MOLECULES,
    MOST_SITE_DISPERSION,
    USUAL_PCR_DISPERSION,
    USUAL_SITE_DISPERSION,
    WIDENING,
)
from outprop.model.stats.distribution import ErrorDistribution, Posterior, errors_per_alt_read

# The logs of both dispersions before any data, and the precision of those guesses.
_GUESS = np.log([USUAL_SITE_DISPERSION, USUAL_PCR_DISPERSION])
_PRECISION = 1 / np.array([1.2, 1.5]) ** 2
_LEAST, _MOST = np.array([1e-3, 1e-3]), np.array([3.0, 30.0])


@dataclass(frozen=True)
class ClassDispersions:
    """The site dispersions of one level's classes, all on the scale of their log."""

    effects: Array
    log_variances: Array
    between: float = BETWEEN_DISPERSIONS


@dataclass(frozen=True)
class Variance:
    levels: Sequence[ClassDispersions]
    most_site_dispersion: float
    most_own_dispersion: float
    least_pcr_dispersion: float
    most_pcr_dispersion: float
    site_dispersion: float = float(np.exp(_GUESS[0]))
    pcr_dispersion: float = float(np.exp(_GUESS[1]))
    site_dispersion_variance: float = float(1 / _PRECISION[0])
    pcr_dispersion_variance: float = float(1 / _PRECISION[1])

    @staticmethod
    def unknown(design: Design) -> "Variance":
        return Variance(
            [
                ClassDispersions(np.zeros(n), np.full(n, BETWEEN_DISPERSIONS))
                for _, n in design.dispersion_levels
            ],
            float(
                np.interp(
                    design.depth.shape[1], [*MOST_SITE_DISPERSION], [*MOST_SITE_DISPERSION.values()]
                )
            ),
            design.most_own_dispersion,
            design.least_pcr_dispersion,
            design.most_pcr_dispersion,
        )

    def own_dispersion(self, levels: Sequence[Level]) -> Array:
        return np.asarray(self._own_dispersions().take(_crossed(levels)))

    def _own_dispersions(self) -> Array:
        effects = _summed([x.effects for x in self.levels])
        return np.asarray(
            np.minimum(self.site_dispersion * np.exp(effects), self.most_own_dispersion)
        )

    def distribution(
        self, mean: Array, depth: Array, ceiling: Array, known: Array, levels: Sequence[Level]
    ) -> ErrorDistribution:
        """Returns the rows' error distribution.

        ``known`` is the dispersion that the rate's own uncertainty adds.
        """
        site_dispersion = np.minimum(
            self.own_dispersion(levels).astype(mean.dtype) + known, self.most_site_dispersion
        )
        pcr_dispersion = np.full(len(mean), self._pcr_dispersion(1), mean.dtype)
        return ErrorDistribution(mean, depth, site_dispersion, pcr_dispersion, ceiling)

    def widened(
        self, distribution: ErrorDistribution, levels: Sequence[Level]
    ) -> ErrorDistribution:
        """Returns the distribution for the far tail, where what is not known of the variance
        counts.
        """
        classes = _crossed(levels)
        log_variances = _summed([x.log_variances for x in self.levels])
        own, log_variance = (
            self._own_dispersions().astype(distribution.mean.dtype).take(classes),
            (self.site_dispersion_variance + log_variances)
            .astype(distribution.mean.dtype)
            .take(classes),
        )
        independent_errors = distribution.mean * float(
            errors_per_alt_read(np.array(self._pcr_dispersion(1)))
        )
        share = own / (distribution.site_dispersion + 1 / (independent_errors + 3))
        site_dispersion = distribution.site_dispersion + own * np.minimum(
            WIDENING * log_variance * share, 2 * np.sqrt(log_variance)
        )
        site_dispersion = np.minimum(
            site_dispersion, distribution.site_dispersion - own + self.most_own_dispersion
        )
        pcr_dispersion = self._pcr_dispersion(np.exp(min(self.pcr_dispersion_variance**0.5, 1)))
        most = np.maximum(distribution.depth / FEWEST_MOLECULES, self.least_pcr_dispersion)
        return replace(
            distribution,
            site_dispersion=np.minimum(site_dispersion, self.most_site_dispersion),
            pcr_dispersion=np.minimum(pcr_dispersion, most).astype(
                distribution.pcr_dispersion.dtype
            ),
        )

    def _pcr_dispersion(self, room: float) -> float:
        return max(
            min(self.pcr_dispersion, self.most_pcr_dispersion) * room, self.least_pcr_dispersion
        )


def _summed(levels: Sequence[Array]) -> Array:
    """Returns the sum for each combination of classes."""
    return np.asarray(reduce(np.add.outer, levels).ravel())


def _crossed(levels: Sequence[Level]) -> Array:
    """Returns each row's place in a table with an axis for each level."""
    found = levels[0].classes
    for classes, size in levels[1:]:
        found = found * size + classes
    return found


def improved(
    variance: Variance,
    distribution: ErrorDistribution,
    posterior: Posterior,
    weight: Array,
    levels: Sequence[Level],
) -> Variance:
    """Returns the variance after one step of Fisher scoring: on the two overall values, and then on
    each level's classes.
    """
    own, independent_errors = variance.own_dispersion(levels), distribution.independent_errors
    overdispersed = distribution.pcr_dispersion / (1 + distribution.pcr_dispersion)
    # A rare error tells little of either: nearly all rows have no error, or one.
    telling = weight * independent_errors / (independent_errors + overdispersed + 1e-300) / 2
    slopes = np.array(
        [
            own * distribution.information,
            overdispersed / (1 + distribution.site_dispersion * independent_errors),
        ]
    )
    scores = weight * np.array([own * posterior.by_site_dispersion, posterior.by_pcr_dispersion])

    # Rows at the greatest dispersion have no say unless they would lower it.
    capped = (distribution.site_dispersion >= 0.999 * variance.most_site_dispersion) | (
        own >= variance.most_own_dispersion
    )
    if scores[0, capped].sum() > 0:
        scores[0, capped] = slopes[0, capped] = 0
    # That information is too low for a very wide model. The scatter of the scores corrects it.
    scatter = (scores**2 / np.maximum(weight, 1e-300)).sum(axis=1)
    slopes *= np.maximum(scatter / (slopes**2 @ telling + 1e-300), 1)[:, None] ** 0.35
    now = np.array([variance.site_dispersion, variance.pcr_dispersion])
    information = (slopes * telling) @ slopes.T * np.array([[1, 0.95], [0.95, 1]])
    information += np.diag(_PRECISION)
    pull = scores.sum(axis=1) - _PRECISION * (np.log(now) - _GUESS)
    step = np.linalg.solve(information, pull)
    # Each makes up only for the step that the other can really take.
    for one, other in ((1, 0), (0, 1), (1, 0)):
        step[one] = (pull[one] - information[0, 1] * step[other]) / information[one, one]
        taken = np.clip(now[one] * np.exp(_bounded(step[one])), _LEAST[one], _MOST[one])
        step[one] = taken / now[one] - 1
    site_dispersion, pcr_dispersion = now * (1 + step)

    score = scores[0] - telling * slopes[0] * (np.log1p(step) @ slopes)
    told = telling * slopes[0] ** 2
    found = []
    for before, (classes, size) in zip(variance.levels, levels, strict=True):
        of_class = np.bincount(classes, told, size)
        pull = np.bincount(classes, score, size)
        # What all classes have in common belongs to the overall dispersion.
        pull -= of_class * pull.sum() / (of_class.sum() + 1e-300)
        found.append(_shrunk(before, of_class, pull))
        score = score - told * (found[-1].effects - before.effects)[classes]
    log_variances = 1 / np.diag(information)
    return Variance(
        found,
        variance.most_site_dispersion,
        variance.most_own_dispersion,
        variance.least_pcr_dispersion,
        variance.most_pcr_dispersion,
        float(site_dispersion),
        float(pcr_dispersion),
        *map(float, log_variances),
    )


def _bounded(step: Array) -> Array:
    """Returns a bounded step on the log scale.

    A step for a variance is nearly exact on its own scale, and far too long on the log's.
    """
    return np.asarray(np.log(np.clip(1 + step, 0.3, 10)))


def _shrunk(before: ClassDispersions, information: Array, score: Array) -> ClassDispersions:
    share = information / (information.sum() + 1e-300)
    raw = before.effects + _bounded(score / (information + 1e-9))
    raw -= share @ raw
    between = before.between
    for _ in range(8):
        trust = information * between / (1 + information * between)
        squares = (trust * raw) @ (trust * raw) + CLASSES_OF_THE_GUESS * BETWEEN_DISPERSIONS
        between = squares / (trust @ (1 - share) + CLASSES_OF_THE_GUESS)
    effects = before.effects + _bounded(
        (score - before.effects / between) / (information + 1 / between)
    )
    return ClassDispersions(effects, between * (1 - trust) * (1 - share), float(between))
