"""The noise of one kind of allele, as the sample shows it alone and beside its control."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from outprop.arrays import Flags, Floats, Ints, ratio
from outprop.counts.accounting import copies_of_a_molecule
from outprop.counts.blocks import Counts
from outprop.counts.proportions import Fractions
from outprop.noise.background import Background, fit
from outprop.noise.controls import site_rates
from outprop.noise.design import Design, Expectation, Level
from outprop.noise.features import SiteTraits, as_independent
from outprop.noise.model import ControlNoise, Noise
from outprop.noise.observations import Observations
from outprop.noise.scales import Scales
from outprop.noise.tabulated import SubstitutionTables, thrice
from outprop.settings import Detecting
from outprop.stats.law import Law
from outprop.stats.strands import supported_calls

# A control with less than this share of the sample's excess has a trace of it, which is no noise.
_TRACE = 1 / 4
# Only a row this far out is worth a second look.
_NOTABLE = 1e-3
_FOLDS_OVER_THE_CONTEXT = np.array([0.5, 2, 6, 20])
_RATES = np.array([0.003, 0.015])


class _Backgrounds(NamedTuple):
    alone: Background
    of_control: Background | None = None
    informed: Background | None = None


class FittedNoise:
    def __init__(
        self, seen: Observations, counts: Counts, control: Counts | None, settings: Detecting
    ) -> None:
        self._copies = copies_of_a_molecule(counts)
        self._control_is_stranded = bool(control and control.stranded)
        design = seen.design(self._copies)
        if counts.has_tiers:
            design = as_independent(design, seen.rows)
        last = fit(design)
        self._backgrounds = _Backgrounds(alone := last.background)
        if seen.control and seen.control.depth.any():
            of_control = fit(_as_control(design, seen.control)).background
            last = fit(self._informed(design, seen.control, of_control)[0])
            self._backgrounds = _Backgrounds(alone, of_control, last.background)
        self.scales = Scales(last.found, last.due, seen.group, settings)
        self.law = self._of_rows(seen, design).law  # of those that it was fitted to

    def _informed(
        self, design: Design, control: Fractions, of_control: Background
    ) -> tuple[Design, Expectation]:
        """The design with the control's rates as what is known, and the control's own context."""
        theirs = _as_control(design, control)
        context = of_control.likeliest(theirs)
        rate, log_variance, fold = site_rates(
            theirs.calls, theirs.depth, context, of_control.outlier_share
        )
        if not self._control_is_stranded:
            rate[1] = rate[0]
        # A site that stands out in the control may well follow other rules between runs.
        standing = np.searchsorted(_FOLDS_OVER_THE_CONTEXT, fold)
        height = np.searchsorted(_RATES, ratio(control.calls, control.depth + 100)) * (fold > 2)
        size = len(_FOLDS_OVER_THE_CONTEXT) + 1
        heights = len(_RATES) + 1
        return replace(
            design,
            relative_rate=rate,
            uncertainty=log_variance,
            rate_levels=[
                *design.rate_levels,
                Level(np.broadcast_to(standing * heights + height, rate.shape), size * heights),
            ],
            spread_levels=[*design.spread_levels, Level(height, heights)],
        ), context

    def expect(self, seen: Observations) -> Noise:
        design = seen.design(self._copies)
        credible = supported_calls(seen.rows.strand_calls, seen.rows.strand_depth).sum(axis=0)
        return replace(self._of_rows(seen, design), credible=credible.astype(np.int64))

    def _of_rows(self, seen: Observations, design: Design) -> Noise:
        scale = self.scales.deciding[seen.group]
        return self._expect(self._backgrounds, design, scale, seen.rows, seen.control)

    def of_sites(
        self, traits: SiteTraits, strand_depth: Ints, beside: tuple[Fractions, Fractions] | None
    ) -> Law:
        """Of each site's three substitutions. ``beside`` has their counts, and the control's."""
        tables, backgrounds = self._tabulated
        design = tables.design(traits, strand_depth)
        scale = thrice(self.scales.deciding.astype(design.depth.dtype).take(traits.group))
        return self._expect(backgrounds, design, scale, *beside or ()).law

    @cached_property
    def _tabulated(self) -> tuple[SubstitutionTables, _Backgrounds]:
        tables = SubstitutionTables(np.float64 if self._backgrounds.informed else np.float32)
        return tables, _Backgrounds(*(tables.background(x) for x in self._backgrounds if x))

    def _expect(
        self,
        backgrounds: _Backgrounds,
        design: Design,
        scale: Floats,
        rows: Fractions | None = None,
        theirs: Fractions | None = None,
    ) -> Noise:
        alone = _scaled(backgrounds.alone.expect(design), scale)
        if rows is None or theirs is None:
            return alone
        control = ControlNoise(theirs.strand_calls, theirs.strand_depth, alone.law)
        if backgrounds.of_control is None or backgrounds.informed is None:
            return replace(alone, control=control)
        design, context = self._informed(design, theirs, backgrounds.of_control)
        informed = _scaled(backgrounds.informed.expect(design), scale)
        better = _better_alone(rows, theirs, context.law, alone.law, informed.law)
        pairs = zip(alone.law.columns().values(), informed.law.columns().values(), strict=True)
        law = Law(*(np.where(better, *pair) for pair in pairs))
        return Noise(np.where(better, alone.rate, informed.rate), law, control)


def _scaled(expected: Expectation, scale: Floats) -> Noise:
    law = expected.law.scaled(scale)
    return Noise(
        np.minimum(expected.rate * scale, 1), replace(law, mean=np.minimum(law.mean, law.depth))
    )


def _better_alone(
    rows: Fractions, control: Fractions, context: Law, alone: Law, informed: Law
) -> Flags:
    """Rows that stand out more without the control, which has at most a trace of them."""
    at = alone.may_be_rarer_than(rows.calls, _NOTABLE)
    own, usual = alone.take(at), context.take(at)
    noisier = np.maximum(ratio(ratio(own.mean, own.depth), ratio(usual.mean, usual.depth)), 1)
    theirs = ratio(control.calls[at] - usual.mean, control.depth[at]) * noisier
    at = at[theirs < _TRACE * ratio(rows.calls[at] - own.mean, rows.depth[at])]
    without, beside = (law.take(at).at_least(rows.calls[at]) for law in (alone, informed))
    better = np.zeros(rows.size, bool)
    better[at] = without < np.minimum(beside, _NOTABLE)
    return better


def _as_control(design: Design, control: Fractions) -> Design:
    return replace(
        design,
        calls=supported_calls(control.strand_calls, control.strand_depth).astype(float),
        depth=control.strand_depth.astype(float),
    )
