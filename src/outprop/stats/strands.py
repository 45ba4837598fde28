"""How many of a row's calls both strands bear out.

Much of the roughest noise is the sequencer's, and sits on one strand. A variant is on both.
"""

import numpy as np

from outprop.arrays import Array

# A strand's fraction counts up to this many times what the other strand leaves room for.
_FOLD = 1.5


def supported_calls(calls: Array, depth: Array) -> Array:
    """The calls, less those on one strand that the other belies. All have shape (2, rows)."""
    found, at = calls.astype(float), np.flatnonzero(calls[0] + calls[1])
    calls, depth = calls[:, at], depth[:, at]
    room = _FOLD * (calls + 1 + np.sqrt(calls + 1.0)) / (depth + 1e-9)
    found[:, at] = np.minimum(calls, np.ceil(room[::-1] * depth))
    return found
