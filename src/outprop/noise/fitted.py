"""The noise of one kind of allele, as the sample shows it alone and beside its control."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from outprop.arrays import Floats, Ints
from outprop.counts.accounting import copies_of_a_molecule
from outprop.counts.blocks import Counts
from outprop.counts.proportions import Fractions
from outprop.noise.background import Background, fit
from outprop.noise.controls import InControl, excess_of, informed, trace_of, without_trace
from outprop.noise.design import Design, Expectation
from outprop.noise.features import SiteTraits, as_independent
from outprop.noise.model import ControlNoise, Noise
from outprop.noise.observations import Observations
from outprop.noise.scales import Scales
from outprop.noise.tabulated import SubstitutionTables, thrice
from outprop.settings import Detecting
from outprop.stats.law import Law
from outprop.stats.parts import supported_calls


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
        last, self._trace = fit(design), 0.0
        self._backgrounds = _Backgrounds(alone := last.background)
        if control and (theirs := seen.control) and theirs.depth.any():
            calls = supported_calls(theirs.strand_calls, theirs.strand_depth).astype(float)
            as_control = replace(_at_depth_of(design, theirs), calls=calls)
            of_control = fit(as_control).background
            context = of_control.likeliest(as_control)
            excess = excess_of(seen.rows, alone.expect(design).law, theirs, context.law)
            if len(control.members) < 2:  # a panel is of others
                self._trace = trace_of(excess, seen.rows)
            theirs, _ = without_trace(theirs, excess, self._trace)
            last = fit(self._informed(design, theirs, context, of_control))
            self._backgrounds = _Backgrounds(alone, of_control, last.background)
        self.scales = Scales(last.found, last.due, seen.group, settings)
        self.law = self._of_rows(seen, design).law  # of those that it was fitted to

    def _informed(
        self, design: Design, control: InControl, context: Expectation, of_control: Background
    ) -> Design:
        design = informed(design, control, context, of_control.outlier_share)
        if not self._control_is_stranded:
            design.relative_rate[1] = design.relative_rate[0]
        return design

    def expect(self, seen: Observations) -> Noise:
        return replace(self._of_rows(seen, seen.design(self._copies)), supported=seen.rows.calls)

    def _of_rows(self, seen: Observations, design: Design) -> Noise:
        scale = self.scales.deciding[seen.group]
        return self._expect(self._backgrounds, design, scale, seen.rows, seen.control)

    def of_sites(
        self, traits: SiteTraits, strand_depth: Ints, beside: tuple[Fractions, InControl] | None
    ) -> Law:
        """Of each site's three substitutions. ``beside`` has their counts, and the control's."""
        backgrounds = self._tabulated[1]
        design, scale = self._of_substitutions(traits, strand_depth, np.float32)
        if beside is None or backgrounds.of_control is None:
            return _scaled(backgrounds.alone.expect(design), scale).law
        rows, theirs = beside
        context = backgrounds.of_control.likeliest(_at_depth_of(design, theirs))
        law = _scaled(self._beside(backgrounds, design, theirs, context), scale).law
        # Only an allele with calls can have left a trace, or be better off alone.
        sites = np.unique(np.flatnonzero(rows.calls) // 3)
        at = (3 * sites[:, None] + np.arange(3)).ravel()
        theirs_too = rows.take(at), theirs.take(at)
        given = self._of_substitutions(traits.take(sites), strand_depth[:, sites], np.float64)
        exact = self._expect(backgrounds, *given, *theirs_too).law
        law.mean[at], law.spread[at], law.clumping[at] = exact.mean, exact.spread, exact.clumping
        return law

    def _of_substitutions(
        self, traits: SiteTraits, strand_depth: Ints, kind: type[np.floating[Any]]
    ) -> tuple[Design, Floats]:
        """Single precision is enough for a limit, but not for a p-value."""
        scale = thrice(self.scales.deciding.astype(kind).take(traits.group))
        return self._tabulated[0].design(traits, strand_depth.astype(kind)), scale

    @cached_property
    def _tabulated(self) -> tuple[SubstitutionTables, _Backgrounds]:
        tables = SubstitutionTables()
        return tables, _Backgrounds(*(tables.background(x) for x in self._backgrounds if x))

    def _expect(
        self,
        backgrounds: _Backgrounds,
        design: Design,
        scale: Floats,
        rows: Fractions,
        theirs: InControl | None,
    ) -> Noise:
        alone = _scaled(backgrounds.alone.expect(design), scale)
        if theirs is None:
            return alone
        control = ControlNoise(theirs.strand_calls, theirs.strand_depth, alone.law)
        if backgrounds.of_control is None:
            return replace(alone, control=control)
        context = backgrounds.of_control.likeliest(_at_depth_of(design, theirs))
        excess = excess_of(rows, alone.law, theirs, context.law)
        theirs, at = without_trace(theirs, excess, self._trace)
        beside = _scaled(self._beside(backgrounds, design, theirs, context), scale)
        # A control that does not explain an allele must not weaken it.
        better, calls = np.zeros(rows.size, bool), rows.calls[at]
        better[at] = alone.law.take(at).at_least(calls) < beside.law.take(at).at_least(calls)
        pairs = zip(alone.law.columns().values(), beside.law.columns().values(), strict=True)
        law = Law(*(np.where(better, *pair) for pair in pairs))
        return Noise(np.where(better, alone.rate, beside.rate), law, control)

    def _beside(
        self, backgrounds: _Backgrounds, design: Design, theirs: InControl, context: Expectation
    ) -> Expectation:
        assert backgrounds.of_control and backgrounds.informed
        design = self._informed(design, theirs, context, backgrounds.of_control)
        return backgrounds.informed.expect(design)


def _scaled(expected: Expectation, scale: Floats) -> Noise:
    law = expected.law.scaled(scale)
    return Noise(
        np.minimum(expected.rate * scale, 1), replace(law, mean=np.minimum(law.mean, law.depth))
    )


def _at_depth_of(design: Design, control: Fractions) -> Design:
    return replace(design, depth=control.strand_depth.astype(design.depth.dtype))
