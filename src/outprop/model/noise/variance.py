"""How much more than a binomial the noise varies, and how well that is known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from outprop.arrays import Array
from outprop.model.noise.design import Design, Level
from outprop.model.stats.constants import (
    BETWEEN_SPREADS,
    CLASSES_OF_THE_GUESS,
    FEWEST_MOLECULES,
    MOST_SPREAD,
    USUAL_CLUMPING,
    USUAL_SPREAD,
    WIDENING,
)
from outprop.model.stats.distribution import ErrorDistribution, Posterior, clumps_of_a_call

# The logs of the spread and the clumping before any data, and the precision of those guesses.
_GUESS = np.log([USUAL_SPREAD, USUAL_CLUMPING])
_PRECISION = 1 / np.array([1.2, 1.5]) ** 2
_LEAST, _MOST = np.array([1e-3, 1e-3]), np.array([3.0, 30.0])


@dataclass(frozen=True)
class ClassSpreads:
    """Of one level. All is on the scale of the log of the spread."""

    effects: Array
    log_variances: Array
    between: float = BETWEEN_SPREADS


@dataclass(frozen=True)
class Variance:
    levels: Sequence[ClassSpreads]
    most_spread: float
    most_own_spread: float
    least_clumping: float
    most_clumping: float
    spread: float = float(np.exp(_GUESS[0]))
    clumping: float = float(np.exp(_GUESS[1]))
    spread_variance: float = float(1 / _PRECISION[0])
    clumping_variance: float = float(1 / _PRECISION[1])

    @staticmethod
    def unknown(design: Design) -> "Variance":
        return Variance(
            [
                ClassSpreads(np.zeros(n), np.full(n, BETWEEN_SPREADS))
                for _, n in design.spread_levels
            ],
            float(np.interp(design.depth.shape[1], [*MOST_SPREAD], [*MOST_SPREAD.values()])),
            design.most_own_spread,
            design.least_clumping,
            design.most_clumping,
        )

    def own_spread(self, levels: Sequence[Level]) -> Array:
        return np.asarray(self._own_spreads().take(_crossed(levels)))

    def _own_spreads(self) -> Array:
        effects = _summed([x.effects for x in self.levels])
        return np.asarray(np.minimum(self.spread * np.exp(effects), self.most_own_spread))

    def distribution(
        self, mean: Array, depth: Array, ceiling: Array, known: Array, levels: Sequence[Level]
    ) -> ErrorDistribution:
        """``known`` is the spread that the rate's own uncertainty adds."""
        spread = np.minimum(self.own_spread(levels).astype(mean.dtype) + known, self.most_spread)
        clumping = np.full(len(mean), self._clumping(1), mean.dtype)
        return ErrorDistribution(mean, depth, spread, clumping, ceiling)

    def widened(
        self, distribution: ErrorDistribution, levels: Sequence[Level]
    ) -> ErrorDistribution:
        """For the far tail, where what is not known of the variance counts."""
        classes = _crossed(levels)
        log_variances = _summed([x.log_variances for x in self.levels])
        own, log_variance = (
            self._own_spreads().astype(distribution.mean.dtype).take(classes),
            (self.spread_variance + log_variances).astype(distribution.mean.dtype).take(classes),
        )
        clumps = distribution.mean * float(clumps_of_a_call(np.array(self._clumping(1))))
        share = own / (distribution.spread + 1 / (clumps + 3))
        spread = distribution.spread + own * np.minimum(
            WIDENING * log_variance * share, 2 * np.sqrt(log_variance)
        )
        spread = np.minimum(spread, distribution.spread - own + self.most_own_spread)
        clumping = self._clumping(np.exp(min(self.clumping_variance**0.5, 1)))
        most = np.maximum(distribution.depth / FEWEST_MOLECULES, self.least_clumping)
        return replace(
            distribution,
            spread=np.minimum(spread, self.most_spread),
            clumping=np.minimum(clumping, most).astype(distribution.clumping.dtype),
        )

    def _clumping(self, room: float) -> float:
        return max(min(self.clumping, self.most_clumping) * room, self.least_clumping)


def _summed(levels: Sequence[Array]) -> Array:
    """Returns the sum for each combination of classes."""
    return np.asarray(reduce(np.add.outer, levels).ravel())


def _crossed(levels: Sequence[Level]) -> Array:
    """Each row's place in a table with an axis for each level."""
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
    """One step of Fisher scoring: the two overall values, and then each level's classes."""
    own, clumps = variance.own_spread(levels), distribution.clumps
    clumped = distribution.clumping / (1 + distribution.clumping)
    # A rare error tells little of either: nearly all rows have no clump, or one.
    telling = weight * clumps / (clumps + clumped + 1e-300) / 2
    slopes = np.array(
        [own * distribution.information, clumped / (1 + distribution.spread * clumps)]
    )
    scores = weight * np.array([own * posterior.by_spread, posterior.by_clumping])

    # Rows at the greatest spread have no say unless they would lower it.
    capped = (distribution.spread >= 0.999 * variance.most_spread) | (
        own >= variance.most_own_spread
    )
    if scores[0, capped].sum() > 0:
        scores[0, capped] = slopes[0, capped] = 0
    # That information is too low for a very wide model. The scatter of the scores corrects it.
    scatter = (scores**2 / np.maximum(weight, 1e-300)).sum(axis=1)
    slopes *= np.maximum(scatter / (slopes**2 @ telling + 1e-300), 1)[:, None] ** 0.35
    now = np.array([variance.spread, variance.clumping])
    information = (slopes * telling) @ slopes.T * np.array([[1, 0.95], [0.95, 1]])
    information += np.diag(_PRECISION)
    pull = scores.sum(axis=1) - _PRECISION * (np.log(now) - _GUESS)
    step = np.linalg.solve(information, pull)
    # Each makes up only for the step that the other can really take.
    for one, other in ((1, 0), (0, 1), (1, 0)):
        step[one] = (pull[one] - information[0, 1] * step[other]) / information[one, one]
        taken = np.clip(now[one] * np.exp(_bounded(step[one])), _LEAST[one], _MOST[one])
        step[one] = taken / now[one] - 1
    spread, clumping = now * (1 + step)

    score = scores[0] - telling * slopes[0] * (np.log1p(step) @ slopes)
    told = telling * slopes[0] ** 2
    found = []
    for before, (classes, size) in zip(variance.levels, levels, strict=True):
        of_class = np.bincount(classes, told, size)
        pull = np.bincount(classes, score, size)
        # What all classes have in common belongs to the overall spread.
        pull -= of_class * pull.sum() / (of_class.sum() + 1e-300)
        found.append(_shrunk(before, of_class, pull))
        score = score - told * (found[-1].effects - before.effects)[classes]
    log_variances = 1 / np.diag(information)
    return Variance(
        found,
        variance.most_spread,
        variance.most_own_spread,
        variance.least_clumping,
        variance.most_clumping,
        float(spread),
        float(clumping),
        *map(float, log_variances),
    )


def _bounded(step: Array) -> Array:
    """A step for a variance is nearly exact on its own scale, and far too long on the log's."""
    return np.asarray(np.log(np.clip(1 + step, 0.3, 10)))


def _shrunk(before: ClassSpreads, information: Array, score: Array) -> ClassSpreads:
    share = information / (information.sum() + 1e-300)
    raw = before.effects + _bounded(score / (information + 1e-9))
    raw -= share @ raw
    between = before.between
    for _ in range(8):
        trust = information * between / (1 + information * between)
        squares = (trust * raw) @ (trust * raw) + CLASSES_OF_THE_GUESS * BETWEEN_SPREADS
        between = squares / (trust @ (1 - share) + CLASSES_OF_THE_GUESS)
    effects = before.effects + _bounded(
        (score - before.effects / between) / (information + 1 / between)
    )
    return ClassSpreads(effects, between * (1 - trust) * (1 - share), float(between))
