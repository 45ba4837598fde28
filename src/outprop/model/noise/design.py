"""What a background is fitted to, and what it gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from outprop.arrays import Array
from outprop.model.stats.distribution import ErrorDistribution

FOLDS = 16


class Level(NamedTuple):
    """One way to sort rows into classes."""

    classes: Array
    size: int


@dataclass(frozen=True)
class Design:
    """Arrays of shape (2, rows) are by strand."""

    alt_reads: Array
    depth: Array
    relative_rate: Array  # what is known beforehand, from repeats or controls
    uncertainty: Array  # of that, as the variance of its log; one for each row
    rate_levels: Sequence[Level]  # by strand; each learns what those before it leave
    dispersion_levels: Sequence[Level]  # the first is the *family*: rows that are much alike
    fold: Array
    ceiling: Array  # the highest rate of sequencing error; one for each row
    surely_noise: Array | None = None  # rows that the fit never sets aside
    most_between: float = float("inf")  # the variance between classes, from the third level on
    least_pcr_dispersion: float = 0.0
    most_pcr_dispersion: float = float("inf")
    most_own_dispersion: float = float("inf")  # apart from what the rate's uncertainty adds

    def cells(self) -> Iterator[Level]:
        """Yields, for each level of the rate, the fold and class of every row and strand as one
        number.
        """
        fold = self.fold.astype(np.int32)
        for classes, size in self.rate_levels:
            yield Level(np.add(fold * size, classes, dtype=np.int32).ravel(), size)


@dataclass(frozen=True)
class Expectation:
    rate: Array  # by strand
    distribution: ErrorDistribution
