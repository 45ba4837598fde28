"""What a background is fitted to, and what it gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from outprop.arrays import Array

FOLDS = 16


@dataclass(frozen=True)
class Design:
    """Arrays of shape (2, rows) are by strand."""

    calls: Array
    depth: Array
    relative_rate: Array  # what is known beforehand, from repeats or controls
    uncertainty: Array  # of that, as a squared coefficient of variation; one for each row
    classes: Sequence[Array]  # for each level, coarse to fine
    sizes: Sequence[int]  # the number of classes at each level
    family: Array  # rows of a family are alike enough to share a spread
    difficulty: Array  # the share of the site's bases that were too poor to use
    fold: Array

    def levels(self) -> Iterator[tuple[Array, int]]:
        """Each level's cell (fold and class) of every row and strand, and its number of classes."""
        for classes, size in zip(self.classes, self.sizes, strict=True):
            yield self.fold * size + classes, size


@dataclass(frozen=True)
class Expectation:
    """The variance is the binomial's, plus ``clumping * mean + spread * mean**2``."""

    rate: Array  # by strand
    spread: Array  # how much the rates of such sites differ
    clumping: float  # how often one error is seen in several fragments

    def mean(self, depth: Array) -> Array:
        return np.asarray((self.rate * depth).sum(axis=0))

    def dispersion(self, depth: Array) -> Array:
        """Both kinds of extra variance, over the squared mean."""
        return self.spread + self.clumping / np.maximum(self.mean(depth), 1e-9)
