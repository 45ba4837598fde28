"""The most that a sequencer can get wrong. Nothing here is fitted, so no sample can move it."""

import numpy as np

from outprop.arrays import Flags, Floats, Ints
from outprop.model.stats.binomial import binomial_at_least
from outprop.model.stats.constants import (
    BEYOND_ERROR_LEVEL,
    MISCALIBRATION,
    MOST_SLIPPAGE,
    PLATFORM_ERROR,
    SHORTEST_SLIPPERY_REPEAT,
    SLIPPAGE_GROWTH,
)


def substitution_ceiling(quality: Floats) -> Floats:
    """Returns the highest error rate at sites of this mean base quality, which may be NaN."""
    misread = np.nan_to_num(np.exp(quality * float(-np.log(10) / 10)))
    return np.asarray(np.minimum(PLATFORM_ERROR + MISCALIBRATION * misread, 1))


def indel_ceiling(copies: Ints) -> Floats:
    """Returns the highest error rate before a tandem repeat of so many copies."""
    further_copies = np.maximum(copies - SHORTEST_SLIPPERY_REPEAT, 0)
    return np.asarray(np.minimum(PLATFORM_ERROR * SLIPPAGE_GROWTH**further_copies, MOST_SLIPPAGE))


def error_p_values(alt_reads: Ints, depth: Ints, ceiling: Floats) -> Floats:
    """Returns the chance of so many alt reads if the error rate is at its ceiling."""
    p_values = np.ones(len(alt_reads))
    above = np.flatnonzero(alt_reads > ceiling * depth)
    p_values[above] = binomial_at_least(
        alt_reads[above], depth[above], ceiling[above].astype(float)
    )
    return p_values


def is_beyond_error(p_values: Floats) -> Flags:
    """Returns which of these p-values rule out sequencing error."""
    return p_values <= BEYOND_ERROR_LEVEL
