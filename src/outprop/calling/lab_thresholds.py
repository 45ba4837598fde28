"""A lab's own thresholds. They mark outliers and raise limits, and leave the test as it is."""

import numpy as np
from scipy import special

from outprop.arrays import Array, Floats, Ints, Texts, ratio
from outprop.model.stats.limits import POWER
from outprop.settings import Detecting

THRESHOLDS = {
    "min_af": "Its fraction is below the least that the lab reports",
    "min_depth": "The depth is below the least that the lab reports",
    "min_calls": "It has fewer calls than the least that the lab reports",
}


def with_thresholds(marks: Texts, calls: Ints, depth: Ints, settings: Detecting) -> Texts:
    """The names of failed filters, and after them those of the thresholds that are not reached."""
    marks = marks.copy()
    for name, values in zip(THRESHOLDS, (ratio(calls, depth), depth, calls), strict=True):
        failed = np.flatnonzero(values < (getattr(settings, name) or 0))
        marks[failed] = [f"{x};{name}" if x else name for x in marks[failed]]
    return marks


def reportable_fraction(depth: Array, settings: Detecting) -> Floats | float:
    """The least that reaches the thresholds with the power of a limit; 1 if none does."""
    if not (settings.min_af or settings.min_depth or settings.min_calls):
        return 0.0
    found = fraction_that_reaches(settings.min_af or 0, settings.min_calls or 1, depth)
    return np.where(depth < (settings.min_depth or 0), 1, found)


def fraction_that_reaches(least_af: float, least_calls: int, depth: Array) -> Floats:
    """Returns the true VAF that shows both with the power of a limit, or 1 if none does."""
    depth, of_rows = np.unique(depth, return_inverse=True)
    calls = np.maximum(np.ceil(least_af * depth - 1e-9), least_calls)
    found = special.betaincinv(calls, np.maximum(depth - calls + 1, 1), POWER)
    return np.where(calls > depth, 1, found)[of_rows]
