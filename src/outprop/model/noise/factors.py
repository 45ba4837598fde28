"""The rate of a row as a product of factors, one for its class at each level.

Each factor is shrunk towards 1 as far as its data are thin, and is estimated without the row's
own fold, so that no row can hide itself.
"""

from dataclasses import dataclass

import numpy as np

from outprop.arrays import Array
from outprop.model.noise.design import FOLDS, Design, Level
from outprop.model.stats._loops import apply_factors, sums_by_cell
from outprop.model.stats.constants import BETWEEN_CHANGES, BETWEEN_CLASSES

_FAMILIES_OF_THE_GUESS = 2


@dataclass(frozen=True)
class Factors:
    values: list[Array]  # for each level, by cell
    log_variances: list[Array]  # the variances of their logs

    def rate(self, design: Design) -> tuple[Array, Array]:
        """Returns the rate by strand, and the variance of its log."""
        rate = np.full(design.depth.shape, design.relative_rate, float)
        log_variance = np.zeros(design.depth.shape)
        for (cells, _), value, unsure in zip(
            design.cells(), self.values, self.log_variances, strict=True
        ):
            apply_factors(cells, value, unsure, rate.reshape(-1), log_variance.reshape(-1))
        return np.minimum(rate, 1), log_variance


def fit_factors(
    design: Design, levels: list[Level], alt_reads: Array, exposure: Array
) -> tuple[Factors, Array, Array]:
    """Returns the factors of weighted alt reads and depths, with what ``rate`` would give.

    ``levels`` are the cells.
    """
    alt_reads, exposure = alt_reads.ravel(), exposure.ravel()
    rate = (design.relative_rate * np.ones(design.depth.shape)).ravel()
    log_variance, factors = np.zeros(len(rate)), Factors([], [])
    for cells, size in levels:
        found, due = sums_by_cell(cells, FOLDS * size, alt_reads, exposure, rate).reshape(
            2, FOLDS, -1
        )
        all_found, all_due = found.sum(axis=0), due.sum(axis=0)
        used = np.flatnonzero(all_due > 0)
        if factors.values:
            most = design.most_between if len(factors.values) > 1 else np.inf
            centre, between = 1.0, min(_between(all_found[used], all_due[used]), most)
        else:
            centre, between = _centre(all_found[used], all_due[used])
        value, unsure = np.full(due.shape, centre), np.full(due.shape, between)
        value[:, used], unsure[:, used] = _shrunk(
            (all_found - found)[:, used], np.maximum(all_due - due, 0)[:, used], centre, between
        )
        factors.values.append(value.ravel())
        factors.log_variances.append(unsure.ravel())
        apply_factors(cells, factors.values[-1], factors.log_variances[-1], rate, log_variance)
    return factors, np.minimum(rate, 1).reshape(2, -1), log_variance.reshape(2, -1)


def _shrunk(found: Array, due: Array, centre: float, between: float) -> tuple[Array, Array]:
    """Returns the likeliest factor and the variance of its log, if classes are log-normal.

    A gamma prior would have a closed form, but would all but forbid a very noisy class.
    """
    found, due = np.maximum(found, 0), due * centre
    log = np.log((found + 1 / between) / (due + 1 / between))
    for _ in range(5):
        expected = due * np.exp(log)
        log += np.minimum((found - expected - log / between) / (expected + 1 / between), 2)
    return centre * np.exp(log), 1 / (expected + 1 / between)


def _centre(found: Array, due: Array) -> tuple[float, float]:
    """Returns the typical rate of the coarsest classes, and how much they differ."""
    overall = float((max(found.sum(), 0) + 0.5) / (due.sum() + 1e-9))
    centre, between = overall, BETWEEN_CHANGES
    for _ in range(10):
        value, log_variance = _shrunk(found, due, centre, between)
        log, trust = np.log(value / centre), (1 - log_variance / between).sum()
        guess = _FAMILIES_OF_THE_GUESS
        between = float((log @ log + guess * BETWEEN_CHANGES) / (trust + guess))
        # Jeffreys' half a read keeps the rate of a sample without any above 0.
        centre *= float(np.exp(np.clip((log.sum() + between / 2) / (trust + between / 2), -1, 1)))
    return centre, between


def _between(found: Array, due: Array) -> float:
    """Returns how much the classes of a level differ, by the method of moments."""
    excess, of_guess = BETWEEN_CLASSES, 1 / 0.3**2 / 2
    for _ in range(8):
        weight = 1 / (1 + excess * due) ** 2
        excess = weight @ ((found - due) ** 2 - due) + of_guess * BETWEEN_CLASSES
        excess = float(np.clip(excess / (weight @ due**2 + of_guess), 1e-4, 10))
    return float(np.log1p(excess))
