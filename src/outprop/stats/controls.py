"""What controls say about the noise of each site."""

import numpy as np

from outprop.arrays import Array
from outprop.stats.design import Expectation
from outprop.stats.mixture import chance_of_noise

# The context's split between the strands counts as this many calls.
_SPLIT_PRIOR = 4.0


def site_rates(
    calls: Array, depth: Array, context: Expectation, outlier_share: float
) -> Expectation:
    """The rate at each site given the control's counts (by strand) and its own background.

    Mostly the site is like its context, and the counts update a gamma prior. Where the control
    is an outlier itself, its counts stand alone. The result has the moments of that mixture.
    """
    expected = context.rate * depth
    found, mean = calls.sum(axis=0), expected.sum(axis=0) + 1e-300
    usual = chance_of_noise(
        found, depth.sum(axis=0), mean, context.dispersion(depth), outlier_share
    )
    found, mean = found / (1 + context.clumping), mean / (1 + context.clumping)
    shape = 1 / np.maximum(context.spread, 1e-4)
    shrunk = (shape + found) / (shape + mean)
    alone = np.where(usual < 1, (found + 0.5) / np.maximum(mean, 1e-12), shrunk)
    effect = usual * shrunk + (1 - usual) * alone
    second = usual * shrunk**2 * (1 + 1 / (shape + found))
    second += (1 - usual) * alone**2 * (1 + 1 / (found + 0.5))
    split = (_SPLIT_PRIOR / 2 + calls) / (_SPLIT_PRIOR / 2 + expected * effect)
    split /= np.where(
        expected.any(axis=0), (split * expected).sum(axis=0) / (expected.sum(axis=0) + 1e-300), 1
    )
    return Expectation(np.minimum(context.rate * effect * split, 1), second / effect**2 - 1, 0.0)
