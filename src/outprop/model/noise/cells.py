"""Rows that are nearly equal, taken together, so that the model is worked out once for all."""

from collections.abc import Sequence

import numpy as np

from outprop.arrays import Array
from outprop.model.noise.design import Level
from outprop.model.stats._loops import distinct
from outprop.model.stats.distribution import ErrorDistribution

_EXACT_CALLS = 32
_STEPS_TO_A_DOUBLING = 4


class Cells:
    def __init__(
        self, calls: Array, distribution: ErrorDistribution, apart: Sequence[Level] = ()
    ) -> None:
        """Rows of different classes at the levels ``apart`` are never in one cell."""
        count = np.minimum(calls, _EXACT_CALLS)
        many = np.flatnonzero(calls > _EXACT_CALLS)
        count[many] += _STEPS_TO_A_DOUBLING * np.log2(calls[many] / _EXACT_CALLS)
        # The mean is told apart to a quarter of the row's standard error.
        error = np.sqrt(distribution.spread + 1 / (calls + 1.0))
        scale = np.rint(2 * np.log2(error)).astype(np.int64)
        lag = np.log((distribution.mean + 1e-9) / np.maximum(calls, 1)) * 4 / 2.0 ** (scale / 2)
        spread = np.log2(distribution.spread + 1e-4) * np.where(calls > 2, 2, 0.5)
        key = np.clip(lag, -2000, 2000).astype(np.int64) * 256 + count.astype(np.int64)
        key = (key * 64 + scale) * 64 + np.floor(spread).astype(np.int64)
        for classes, size in apart:
            key = key * size + classes
        self.of_rows = distinct(key)[1]
        self.rows = np.bincount(self.of_rows)
        self.calls = self.average(calls)
        self.distribution = ErrorDistribution(*map(self.average, distribution.columns().values()))

    def total(self, values: Array) -> Array:
        return np.bincount(self.of_rows, values, len(self.rows))

    def average(self, values: Array) -> Array:
        return np.asarray(self.total(values) / self.rows)
