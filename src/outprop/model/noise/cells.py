"""Rows that are nearly equal, taken together, so that the model is worked out once for all."""

from collections.abc import Sequence

import numpy as np

from outprop.arrays import Array
from outprop.model.noise.design import Level
from outprop.model.stats._loops import distinct
from outprop.model.stats.distribution import ErrorDistribution

_MOST_EXACT_READS = 32
_STEPS_TO_A_DOUBLING = 4


class Cells:
    def __init__(
        self, alt_reads: Array, distribution: ErrorDistribution, apart: Sequence[Level] = ()
    ) -> None:
        """Rows of different classes at the levels ``apart`` are never in one cell."""
        count = np.minimum(alt_reads, _MOST_EXACT_READS)
        many = np.flatnonzero(alt_reads > _MOST_EXACT_READS)
        count[many] += _STEPS_TO_A_DOUBLING * np.log2(alt_reads[many] / _MOST_EXACT_READS)
        # The mean is told apart to a quarter of the row's standard error.
        error = np.sqrt(distribution.site_dispersion + 1 / (alt_reads + 1.0))
        scale = np.rint(2 * np.log2(error)).astype(np.int64)
        lag = np.log((distribution.mean + 1e-9) / np.maximum(alt_reads, 1)) * 4 / 2.0 ** (scale / 2)
        site_dispersion = np.log2(distribution.site_dispersion + 1e-4) * np.where(
            alt_reads > 2, 2, 0.5
        )
        key = np.clip(lag, -2000, 2000).astype(np.int64) * 256 + count.astype(np.int64)
        key = (key * 64 + scale) * 64 + np.floor(site_dispersion).astype(np.int64)
        for classes, size in apart:
            key = key * size + classes
        self.of_rows = distinct(key)[1]
        self.rows = np.bincount(self.of_rows)
        self.alt_reads = self.average(alt_reads)
        self.distribution = ErrorDistribution(*map(self.average, distribution.columns().values()))

    def total(self, values: Array) -> Array:
        return np.bincount(self.of_rows, values, len(self.rows))

    def average(self, values: Array) -> Array:
        return np.asarray(self.total(values) / self.rows)
