"""What controls say about the noise of each site."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from outprop.arrays import Array, Floats, Ints, ratio
from outprop.counts.proportions import Fractions
from outprop.model.noise.design import Design, Expectation, Level
from outprop.model.noise.mixture import chance_of_noise
from outprop.model.stats.constants import (
    FEWEST_ALIKE,
    MINOR,
    MOST_TRACE,
    NOTABLE,
    SPLIT_PRIOR,
    TRACE_SLACK,
)
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.parts import supported_calls

_FOLDS_OVER_THE_CONTEXT, _RATES = (0.5, 2, 6, 20), (0.003, 0.015)


@dataclass(frozen=True, eq=False)
class InControl(Fractions):
    spread: Floats  # the variance of the log rate between a panel's normals


def informed(design: Design, control: InControl, context: Expectation, outliers: float) -> Design:
    """The design with the control's rates as what is known. ``context`` is its own background."""
    rate, log_variance, fold = _site_rates(control, context, outliers)
    spread = control.spread.astype(rate.dtype)
    # A site that stands out in the control may well follow other rules between runs.
    standing = sum(fold > x for x in _FOLDS_OVER_THE_CONTEXT)
    height, at = np.zeros(control.size, np.int64), np.flatnonzero(fold > 2)
    height[at] = np.searchsorted(_RATES, control.calls[at] / (control.depth[at] + 100))
    heights = len(_RATES) + 1
    both = np.broadcast_to(standing * heights + height, rate.shape)
    return replace(
        design,
        relative_rate=np.minimum(rate * np.exp(spread / 2), 1),
        uncertainty=log_variance + spread,
        rate_levels=[
            *design.rate_levels,
            Level(both, (len(_FOLDS_OVER_THE_CONTEXT) + 1) * heights),
        ],
        spread_levels=[*design.spread_levels, Level(height, heights)],
    )


class Excess(NamedTuple):
    """Of the rows that stand out without the control."""

    at: Ints
    p_value: Floats
    in_control: Floats  # its calls beyond its own background
    share: Floats  # its excess fraction over the sample's


def excess_of(
    rows: Fractions, alone: ErrorDistribution, control: InControl, context: ErrorDistribution
) -> Excess:
    at = alone.may_be_rarer_than(rows.calls, NOTABLE)
    at = at[control.spread[at] == 0]  # at an unsteady site, any excess may be noise
    p_values = alone.take(at).at_least(rows.calls[at])
    at, p_values = at[p_values < NOTABLE], p_values[p_values < NOTABLE]
    own, usual = alone.take(at), context.take(at)
    noisier = np.maximum(ratio(ratio(own.mean, own.depth), ratio(usual.mean, usual.depth)), 1)
    theirs, ours = control.calls[at] - usual.mean, rows.calls[at] - own.mean
    share = ratio(noisier * ratio(theirs, control.depth[at]), ratio(ours, rows.depth[at]))
    return Excess(at, p_values, theirs, share)


def trace_of(excess: Excess, rows: Fractions) -> float:
    """The share of the sample that the control carries, by the plain outliers.

    Major ones may be inherited, or set two strains apart, so they tell only by themselves.
    """
    is_minor = rows.calls[excess.at] < MINOR * rows.depth[excess.at]
    found = [0.0]
    for alike in (is_minor, ~is_minor & (excess.share < MOST_TRACE)):
        if len(shares := excess.share[alike & (excess.p_value < NOTABLE**2)]) >= FEWEST_ALIKE:
            found.append(float(np.median(shares)))
    return max(x for x in found if x < MOST_TRACE)


def without_trace(control: InControl, excess: Excess, trace: float) -> tuple[InControl, Ints]:
    """Also gives the rows at which the control has no more than that trace."""
    low = excess.share < trace + TRACE_SLACK
    at, theirs, share = excess.at[low], excess.in_control[low], excess.share[low]
    carried = np.maximum(theirs, 0) * np.clip(ratio(np.array(trace), share), 0, 1)
    calls = control.strand_calls.copy()
    calls[:, at] = np.rint(calls[:, at] * (1 - ratio(carried, control.calls[at])))
    return replace(control, strand_calls=calls), at


def _site_rates(
    control: Fractions, context: Expectation, outlier_share: float
) -> tuple[Array, Array, Array]:
    """Each site's rate by strand, the variance of its log, and its fold over the context.

    Mostly the site is like its context, and the counts update that. Where the control is an
    outlier itself, its counts stand alone. The result has the moments of that mixture.
    """
    distribution, at = context.distribution, np.flatnonzero(control.calls)
    # Without calls, the likeliest rate has a closed form, which costs far less.
    fall = _lambert_w(distribution.spread * distribution.clumps * np.exp(-distribution.spread / 2))
    effect, log_variance = -distribution.spread / 2 - fall, distribution.spread / (1 + fall)
    calls = np.zeros_like(context.rate)
    calls[:, at] = supported_calls(control.strand_calls[:, at], control.strand_depth[:, at])
    found = calls[:, at].sum(axis=0, dtype=float)
    seen = ErrorDistribution(*(x.astype(float) for x in distribution.take(at).columns().values()))
    posterior = seen.posterior(found)
    usual = chance_of_noise(found, seen, posterior.log_mass, outlier_share)
    alone = np.log(found / np.maximum(seen.mean, 1e-12))
    effect[at] = usual * posterior.effect + (1 - usual) * alone
    log_variance[at] = usual * posterior.log_variance + (1 - usual) * (1 + seen.clumping) / found
    log_variance[at] += usual * (1 - usual) * (posterior.effect - alone) ** 2

    fold = np.exp(effect + log_variance / 2)
    expected = context.rate * control.strand_depth.astype(fold.dtype) + 1e-30
    split = (SPLIT_PRIOR / 2 + calls) / (SPLIT_PRIOR / 2 + expected * fold)
    split *= expected.sum(axis=0) / (split * expected).sum(axis=0)
    return context.rate * fold * split, log_variance, fold


def _lambert_w(values: Array) -> Array:
    """Winitzki's approximation, which is within 2%."""
    log = np.log1p(values)
    return np.asarray(log * (1 - np.log1p(log) / (2 + log)))
