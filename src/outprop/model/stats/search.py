"""Bisection over many rows at once."""

from collections.abc import Callable

import numpy as np

from outprop.arrays import Array


def first_true(holds: Callable[[Array, Array], Array], low: Array, high: Array) -> Array:
    """Returns for each row, the least whole x in [low, high) at which it holds, or else high.

    ``holds(x, rows)`` is asked only about the rows still open, and must be monotone in x.
    """
    low, high = low.astype(np.int64), high.astype(np.int64)
    rows = np.flatnonzero(low < high)
    while rows.size:
        middle = (low[rows] + high[rows]) // 2
        found = holds(middle, rows)
        high[rows[found]] = middle[found]
        low[rows[~found]] = middle[~found] + 1
        rows = rows[low[rows] < high[rows]]
    return low
