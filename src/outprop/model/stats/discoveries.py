"""The false discovery rate, after Benjamini and Hochberg."""

import numpy as np

from outprop.arrays import Array

LEAST_P_VALUE = 1e-300  # a smaller one would be rounded to 0


class Discoveries:
    """Of ``tests`` p-values, those that are not given are 1."""

    def __init__(self, p_values: Array, tests: int) -> None:
        self._p_values, self._tests = np.sort(np.maximum(p_values, LEAST_P_VALUE)), max(tests, 1)
        rates = self._p_values * self._tests / np.arange(1, len(p_values) + 1)
        self._q_values = np.minimum.accumulate(np.append(rates, 1.0)[::-1])[::-1]

    def q_values(self, p_values: Array) -> Array:
        """Returns the q-values.

        A p-value that was not among the given ones is ranked as if it were.
        """
        smaller = np.searchsorted(self._p_values, p_values)
        return np.asarray(
            np.minimum(self._q_values[smaller], p_values * self._tests / (smaller + 1))
        )

    def alpha(self, fdr: float) -> float:
        """Returns the p-value that one more discovery would need. It admits no other of these."""
        found = int(np.searchsorted(self._q_values, fdr, side="right"))
        return fdr * min(found + 1, self._tests) / self._tests
