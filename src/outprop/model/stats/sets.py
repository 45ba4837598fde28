"""Whether a set of rows has more alt reads than its noise gives, though none stands out alone.

A row's score is its count on a bounded ladder, weighted by how much it can tell. The scores are
summed, less the excess of the one that has most, so that no single row decides.
"""

from typing import NamedTuple

import numpy as np
import scipy  # its optimize is slow to import, and is loaded on first use
from scipy import special

from outprop.arrays import Array, Flags, Floats, Ints
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.limits import CONFIDENCE, POWER
from outprop.model.stats.search import first_true

_RUNGS, _TOP_TAIL, _LEAST_TOP = 24, 1e-3, 2
_CLASSES_OF_MEANS = np.array([0.03, 0.3, 3, 30])
_ROWS_OF_THE_GUESS = 50  # that the distribution is right
_GERMLINE, _GROSS_FOLD, _GROSS_LEVEL, _MOST_GROSS = 0.2, 5, 1e-4, 0.1
_DRAWS, _MOST_CELLS = 1000, 1_000_000


class SetOutcome(NamedTuple):
    used: Flags
    p_value: float
    fraction: float
    low: float
    high: float
    limit: float


class Decoys:
    """The sample's other rows show how often a tail of the distribution is really reached."""

    def __init__(self, alt_reads: Ints, distribution: ErrorDistribution, draws: Floats) -> None:
        """``draws`` are uniform, and spread each count over its step."""
        high, low = distribution.at_least(alt_reads), distribution.at_least(alt_reads + 1)
        tails, classes = (
            low + (high - low) * draws,
            np.searchsorted(_CLASSES_OF_MEANS, distribution.mean),
        )
        self._tails = [np.sort(tails[classes == x]) for x in range(len(_CLASSES_OF_MEANS) + 1)]
        self.size = distribution.size

    def corrected(self, tails: Floats, mean: Floats) -> Floats:
        """Returns the tails, corrected by the decoys. ``tails`` has a column for each mean."""
        found, classes = tails.copy(), np.searchsorted(_CLASSES_OF_MEANS, mean)
        for kind, seen in enumerate(self._tails):
            own = tails[:, classes == kind]
            reached = np.searchsorted(seen, own, "right") + _ROWS_OF_THE_GUESS * own
            # Few decoys reach a far tail, and their lack does not show that it is thinner.
            least = np.minimum(own, _TOP_TAIL * 10)
            found[:, classes == kind] = np.maximum(
                reached / (len(seen) + _ROWS_OF_THE_GUESS), least
            )
        return found


class Ladders:
    """The model of each row's noise, as masses on rising counts. Arrays are (rungs, rows)."""

    def __init__(self, distribution: ErrorDistribution, decoys: Decoys) -> None:
        def first_rarer_than(level: float) -> Ints:
            return first_true(
                lambda alt_reads, at: distribution.take(at).at_least(alt_reads) <= level,
                0 * distribution.depth,
                distribution.depth,
            )

        bottom, top = first_rarer_than(1 - _TOP_TAIL) - 1, first_rarer_than(_TOP_TAIL)
        bottom, top = np.maximum(bottom, 0), np.maximum(top, _LEAST_TOP)
        self.counts = np.rint(bottom + (top - bottom) * np.linspace(0, 1, _RUNGS)[:, None] ** 1.5)
        tails = decoys.corrected(
            np.array([distribution.at_least(rung) for rung in self.counts]), distribution.mean
        )
        tails[self.counts == bottom] = 1
        tails = np.minimum.accumulate(tails, axis=0)
        self.mass = tails - np.vstack([tails[1:], np.zeros(distribution.size)])
        self.mean = (self.mass * self.counts).sum(axis=0)
        self.variance = (self.mass * (self.counts - self.mean) ** 2).sum(axis=0)
        self.depth, self._log_variance = (
            distribution.depth,
            np.sqrt(1 + distribution.size / (decoys.size + 1)),
        )

    def rung_of(self, alt_reads: Array, rows: Ints) -> Floats:
        """Returns the highest count on each ladder that the alt reads reach."""
        found = np.broadcast_to(self.counts[0, rows], alt_reads.shape).copy()
        for rung in self.counts[1:, rows]:
            np.copyto(found, rung, where=alt_reads >= rung)
        return found

    def weights(self, rows: Ints) -> Floats:
        """Returns the weights that are best for about the lowest VAF that the rows together can
        show.
        """
        depth, variance = self.depth[rows], self.variance[rows]
        faint = 3 / np.sqrt((depth**2 / (variance + 1e-3)).sum()) + 3 / depth.sum()
        found = depth / (variance + faint * depth)
        return np.asarray(found / np.median(found))

    def score(self, alt_reads: Array, rows: Ints) -> Floats:
        """Returns the score of each set of alt reads along the last axis."""
        excess = self.weights(rows) * (self.rung_of(alt_reads, rows) - self.mean[rows])
        return np.asarray(excess.sum(axis=-1) - (len(rows) > 1) * excess.max(axis=-1).clip(0))

    def p_value(self, score: float, rows: Ints) -> float:
        """Returns the score's p-value, by the saddlepoint of the sum's exact cumulants."""
        weights = self.weights(rows)
        values = weights * (self.counts[:, rows] - self.mean[rows])
        log_mass = np.log(self.mass[:, rows] + 1e-300)
        score = min(score, float(values[-1].sum())) - min(weights.min(), 1) / 2
        deviation = np.sqrt(weights**2 @ self.variance[rows]) + 1e-9
        if score < 0.2 * deviation:
            return float(special.ndtr(-score / deviation))

        def tilted(by: float) -> Floats:
            return np.asarray(special.softmax(log_mass + by * values, axis=0))

        most = 1 / deviation
        while (tilted(most) * values).sum() < score:
            most *= 4
        tilt = scipy.optimize.brentq(lambda by: (tilted(by) * values).sum() - score, 0, most)
        mass = tilted(tilt)
        variance = (mass * (values - (mass * values).sum(axis=0)) ** 2).sum()
        root = np.sqrt(
            2 * (tilt * score - special.logsumexp(log_mass + tilt * values, axis=0).sum())
        )
        normal = root + np.log(tilt * np.sqrt(variance) / root) / root
        return float(special.ndtr(-normal / self._log_variance))

    def limit(self, rows: Ints, level: float, seed: int) -> float:
        """Returns the least fraction that is detected with POWER, by drawing sets of alt reads."""
        top = float(self.score(self.counts[-1, rows], rows))
        if self.p_value(top, rows) > level:
            return 1.0
        needed = scipy.optimize.brentq(
            lambda x: self.p_value(x, rows) - level, -1e3 * top, top, rtol=1e-3
        )
        rng = np.random.default_rng(seed)
        draws = rng.random((int(np.clip(_MOST_CELLS // len(rows), 60, _DRAWS)), len(rows)))
        noise = np.broadcast_to(self.counts[0, rows], draws.shape).copy()
        for rung, below in zip(
            self.counts[1:, rows], self.mass[:, rows].cumsum(axis=0), strict=False
        ):
            np.copyto(noise, rung, where=draws >= below)
        low, high = 0.3 / self.depth[rows].sum(), 1.0
        for _ in range(11):
            fraction = np.sqrt(low * high)
            alt_reads = noise + rng.poisson(fraction * self.depth[rows], noise.shape)
            enough = np.mean(self.score(alt_reads, rows) >= needed) >= POWER
            low, high = (low, fraction) if enough else (fraction, high)
        return float(high)


def detect_set(
    alt_reads: Ints, distribution: ErrorDistribution, decoys: Decoys, level: float, seed: int
) -> SetOutcome:
    """Returns the test of the set. Every row must have depth."""
    if not distribution.size:
        return SetOutcome(np.empty(0, bool), 1.0, np.nan, np.nan, np.nan, 1.0)
    ladders, used = Ladders(distribution, decoys), ~_stand_apart(alt_reads, distribution)
    rows = np.flatnonzero(used)
    return SetOutcome(
        used,
        ladders.p_value(float(ladders.score(alt_reads[rows], rows)), rows),
        *_fraction(
            alt_reads[rows], distribution.depth[rows], ladders.mean[rows], ladders.variance[rows]
        ),
        ladders.limit(rows, level, seed),
    )


def _stand_apart(alt_reads: Ints, distribution: ErrorDistribution) -> Flags:
    """Returns the rows far above the others: germline alleles if they are the fewer, and a few
    noisy ones.
    """
    fractions = np.maximum(alt_reads - distribution.mean, 0) / distribution.depth
    typical = np.quantile(fractions, 0.5, method="lower")
    beyond = np.maximum(alt_reads - _GROSS_FOLD * typical * distribution.depth, 0).astype(np.int64)
    gross = (beyond > 2) & (distribution.at_least(beyond) < _GROSS_LEVEL) & (fractions > typical)
    germline = gross & (fractions > _GERMLINE)
    noisy = gross & ~germline
    return np.asarray(germline | (noisy & (noisy.sum() <= max(_MOST_GROSS * distribution.size, 1))))


def _fraction(
    alt_reads: Ints, depth: Array, mean: Floats, variance: Floats
) -> tuple[float, float, float]:
    """Returns the mean excess with its interval, which widens as far as the rows differ beyond
    chance.
    """
    found, scatter = max(float((alt_reads - mean).sum() / depth.sum()), 0), 0.0
    for _ in range(5):
        own = variance + (found + 1 / depth.sum()) * depth
        weights = depth / (own + scatter * depth**2)
        found = max(float(weights @ (alt_reads - mean) / (weights @ depth)), 0)
        beyond = weights**2 @ ((alt_reads - mean - found * depth) ** 2 - own)
        # Only a signal can differ between rows.
        scatter = float(np.clip(beyond / (weights**2 @ depth**2), 0, len(alt_reads) * found**2))
    shares = weights / (weights @ depth)
    fixed, growing = shares**2 @ (variance + scatter * depth**2), shares**2 @ depth
    squared = float(special.ndtri((1 + CONFIDENCE) / 2)) ** 2
    centre = found + squared * growing / 2
    half = np.sqrt(centre**2 - found**2 + squared * fixed)
    return min(found, 1), max(float(centre - half), 0), min(float(centre + half), 1)
