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
    MOST_SHARE_IN_CONTROL,
    NOTABLE,
    SHARE_SLACK,
    SPLIT_PRIOR,
)
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.parts import balanced_alt_reads

_FOLDS_OVER_THE_CONTEXT, _RATES = (0.5, 2, 6, 20), (0.003, 0.015)


@dataclass(frozen=True, eq=False)
class InControl(Fractions):
    site_dispersion: Floats  # the variance of the log rate between a panel's normals


def informed(design: Design, control: InControl, context: Expectation, outliers: float) -> Design:
    """Returns the design with the control's rates as what is known.

    ``context`` is its own background.
    """
    rate, log_variance, fold = _site_rates(control, context, outliers)
    site_dispersion = control.site_dispersion.astype(rate.dtype)
    # A site that stands out in the control may well follow other rules between runs.
    standing = sum(fold > x for x in _FOLDS_OVER_THE_CONTEXT)
    height, at = np.zeros(control.size, np.int64), np.flatnonzero(fold > 2)
    height[at] = np.searchsorted(_RATES, control.alt_reads[at] / (control.depth[at] + 100))
    heights = len(_RATES) + 1
    both = np.broadcast_to(standing * heights + height, rate.shape)
    return replace(
        design,
        relative_rate=np.minimum(rate * np.exp(site_dispersion / 2), 1),
        uncertainty=log_variance + site_dispersion,
        rate_levels=[
            *design.rate_levels,
            Level(both, (len(_FOLDS_OVER_THE_CONTEXT) + 1) * heights),
        ],
        dispersion_levels=[*design.dispersion_levels, Level(height, heights)],
    )


class Excess(NamedTuple):
    """Of the rows that stand out without the control."""

    at: Ints
    p_value: Floats
    in_control: Floats  # its alt reads beyond its own background
    share: Floats  # its excess fraction over the sample's


def excess_of(
    rows: Fractions, alone: ErrorDistribution, control: InControl, context: ErrorDistribution
) -> Excess:
    at = alone.may_be_rarer_than(rows.alt_reads, NOTABLE)
    at = at[control.site_dispersion[at] == 0]  # at an unsteady site, any excess may be noise
    p_values = alone.take(at).at_least(rows.alt_reads[at])
    at, p_values = at[p_values < NOTABLE], p_values[p_values < NOTABLE]
    own, usual = alone.take(at), context.take(at)
    noisier = np.maximum(ratio(ratio(own.mean, own.depth), ratio(usual.mean, usual.depth)), 1)
    theirs, ours = control.alt_reads[at] - usual.mean, rows.alt_reads[at] - own.mean
    share = ratio(noisier * ratio(theirs, control.depth[at]), ratio(ours, rows.depth[at]))
    return Excess(at, p_values, theirs, share)


def share_in_control(excess: Excess, rows: Fractions) -> float:
    """Returns the sample's share in the control, as the plain outliers show it.

    Major alleles may be germline, or set two strains apart, so they are taken by themselves.
    """
    is_minor = rows.alt_reads[excess.at] < MINOR * rows.depth[excess.at]
    found = [0.0]
    for alike in (is_minor, ~is_minor & (excess.share < MOST_SHARE_IN_CONTROL)):
        if len(shares := excess.share[alike & (excess.p_value < NOTABLE**2)]) >= FEWEST_ALIKE:
            found.append(float(np.median(shares)))
    return max(x for x in found if x < MOST_SHARE_IN_CONTROL)


def without_sample_share(
    control: InControl, excess: Excess, sample_share: float
) -> tuple[InControl, Ints]:
    """Returns the control less the sample's share, and the rows at which it has no more than that
    share.
    """
    low = excess.share < sample_share + SHARE_SLACK
    at, theirs, share = excess.at[low], excess.in_control[low], excess.share[low]
    carried = np.maximum(theirs, 0) * np.clip(ratio(np.array(sample_share), share), 0, 1)
    alt_reads = control.strand_alt_reads.copy()
    alt_reads[:, at] = np.rint(alt_reads[:, at] * (1 - ratio(carried, control.alt_reads[at])))
    return replace(control, strand_alt_reads=alt_reads), at


def _site_rates(
    control: Fractions, context: Expectation, outlier_share: float
) -> tuple[Array, Array, Array]:
    """Returns each site's rate by strand, the variance of its log, and its fold over the context.

    Mostly the site is like its context, and the counts update that. Where the control is an outlier
    itself, its counts stand alone. The result has the moments of that mixture.
    """
    distribution, at = context.distribution, np.flatnonzero(control.alt_reads)
    # Without alt reads, the likeliest rate has a closed form, which costs far less.
    fall = _lambert_w(
        distribution.site_dispersion
        * distribution.independent_errors
        * np.exp(-distribution.site_dispersion / 2)
    )
    effect, log_variance = (
        -distribution.site_dispersion / 2 - fall,
        distribution.site_dispersion / (1 + fall),
    )
    alt_reads = np.zeros_like(context.rate)
    alt_reads[:, at] = balanced_alt_reads(
        control.strand_alt_reads[:, at], control.strand_depth[:, at]
    )
    found = alt_reads[:, at].sum(axis=0, dtype=float)
    seen = ErrorDistribution(*(x.astype(float) for x in distribution.take(at).columns().values()))
    posterior = seen.posterior(found)
    usual = chance_of_noise(found, seen, posterior.log_mass, outlier_share)
    alone = np.log(found / np.maximum(seen.mean, 1e-12))
    effect[at] = usual * posterior.effect + (1 - usual) * alone
    log_variance[at] = (
        usual * posterior.log_variance + (1 - usual) * (1 + seen.pcr_dispersion) / found
    )
    log_variance[at] += usual * (1 - usual) * (posterior.effect - alone) ** 2

    fold = np.exp(effect + log_variance / 2)
    expected = context.rate * control.strand_depth.astype(fold.dtype) + 1e-30
    split = (SPLIT_PRIOR / 2 + alt_reads) / (SPLIT_PRIOR / 2 + expected * fold)
    split *= expected.sum(axis=0) / (split * expected).sum(axis=0)
    return context.rate * fold * split, log_variance, fold


def _lambert_w(values: Array) -> Array:
    """Returns Lambert's W by Winitzki's approximation, which is within 2%."""
    log = np.log1p(values)
    return np.asarray(log * (1 - np.log1p(log) / (2 + log)))
