"""What controls say about the noise of each site."""

from typing import NamedTuple

import numpy as np

from outprop.arrays import Array, ratio
from outprop.noise.design import Expectation
from outprop.noise.mixture import chance_of_noise

# The context's split between the strands counts as this many calls.
_SPLIT_PRIOR = 4.0


class SiteRates(NamedTuple):
    rate: Array  # by strand
    log_variance: Array  # the variance of its log
    fold: Array  # over the rate of its context


def site_rates(calls: Array, depth: Array, context: Expectation, outlier_share: float) -> SiteRates:
    """The rate at each site given the control's counts (by strand) and its own background.

    Mostly the site is like its context, and the counts update that. Where the control is an
    outlier itself, its counts stand alone. The result has the moments of that mixture.
    """
    law, found = context.law, calls.sum(axis=0)
    # Without calls, the likeliest rate has a closed form, which costs far less.
    fall = _lambert_w(law.spread * law.clumps * np.exp(-law.spread / 2))
    effect, log_variance = -law.spread / 2 - fall, law.spread / (1 + fall)
    at = np.flatnonzero(found > 0)
    seen = law.take(at)
    posterior = seen.posterior(found[at])
    usual = chance_of_noise(found[at], seen, posterior.log_mass, outlier_share)
    alone = np.log(found[at] / np.maximum(seen.mean, 1e-12))
    effect[at] = usual * posterior.effect + (1 - usual) * alone
    log_variance[at] = (
        usual * posterior.log_variance + (1 - usual) * (1 + seen.clumping) / found[at]
    )
    log_variance[at] += usual * (1 - usual) * (posterior.effect - alone) ** 2

    fold, expected = np.exp(effect + log_variance / 2), context.rate * depth
    split = (_SPLIT_PRIOR / 2 + calls) / (_SPLIT_PRIOR / 2 + expected * fold)
    split /= ratio((split * expected).sum(axis=0), expected.sum(axis=0), 1.0)
    return SiteRates(np.minimum(context.rate * fold * split, 1), log_variance, fold)


def _lambert_w(values: Array) -> Array:
    """Winitzki's approximation, which is within 2%."""
    log = np.log1p(values)
    return np.asarray(log * (1 - np.log1p(log) / (2 + log)))
