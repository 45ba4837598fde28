"""The default model: one background for substitutions, and one for indels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from outprop.arrays import Floats, Ints
from outprop.calling import features
from outprop.calling.model import ChooseSites, ControlNoise, Noise, PreparedBlock
from outprop.calling.observations import Observations, Observer
from outprop.counts.blocks import Block, Counts
from outprop.counts.proportions import Fractions, Proportions
from outprop.settings import Detecting
from outprop.stats import noise as distribution
from outprop.stats.background import Background, fit
from outprop.stats.controls import site_rates
from outprop.stats.design import Design, Expectation
from outprop.stats.scales import Scales


class _FittedNoise:
    """Of one kind of allele."""

    def __init__(
        self, seen: Observations, families: int, control: Counts | None, settings: Detecting
    ) -> None:
        self._control_is_stranded = bool(control and control.stranded)
        self._of_control: Background | None = None
        design = seen.design()
        if seen.control and seen.control.depth.any():
            self._of_control, _ = fit(_as_control(design, seen.control), families)
            design, _ = self._informed(design, seen.control, self._of_control)
        self._background, weight = fit(design, families)
        expected = self._background.expect(design).mean(design.depth)
        self.scales = Scales(weight * seen.rows.calls, weight * expected, seen.group, settings)

    def _informed(
        self, design: Design, control: Fractions, of_control: Background
    ) -> tuple[Design, Expectation]:
        """The design with the control's rates as what is known, and the control's own context."""
        theirs = _as_control(design, control)
        context = of_control.expect(theirs)
        known = site_rates(theirs.calls, theirs.depth, context, of_control.outlier_share)
        if not self._control_is_stranded:
            known.rate[1], context.rate[1] = known.rate[0], context.rate[0]
        return replace(design, relative_rate=known.rate, uncertainty=known.spread), context

    def expect(self, seen: Observations) -> Noise:
        design, context = seen.design(), None
        if self._of_control and seen.control:
            design, context = self._informed(design, seen.control, self._of_control)
        expected = without = self._background.expect(design)
        if context:
            without = self._background.expect(
                replace(design, relative_rate=context.rate, uncertainty=context.spread)
            )
        scale = self.scales.deciding[seen.group]
        rate = np.minimum(expected.rate * scale, 1)
        control = None
        if seen.control:
            moments = without.mean(design.depth) * scale, without.dispersion(design.depth)
            control = ControlNoise(seen.control.strand_calls, seen.control.strand_depth, *moments)
        mean = (rate * design.depth).sum(axis=0)
        return Noise(rate, mean, expected.dispersion(design.depth), control)


def _as_control(design: Design, control: Fractions) -> Design:
    return replace(
        design, calls=control.strand_calls.astype(float), depth=control.strand_depth.astype(float)
    )


class Calibrated:
    def __init__(self, counts: Counts, control: Counts | None, settings: Detecting) -> None:
        self.counts, self.control, self.settings = counts, control, settings
        self._observer = Observer(counts, control)
        self.tests = self._observer.tests
        substitutions, indels = self._observer.sample()
        self._fits = [
            _FittedNoise(substitutions, features.SUBSTITUTION_FAMILIES, control, settings),
            _FittedNoise(indels, features.INDEL_FAMILIES, control, settings),
        ]

    def blocks(self, choose: ChooseSites | None = None) -> Iterator[PreparedBlock]:
        return self._observer.blocks(choose)

    def prepare(self, block: Block, control: Block | None) -> PreparedBlock:
        return self._observer.prepare(block, control)

    def _by_fit(self, rows: Proportions) -> Sequence[tuple[_FittedNoise, Ints]]:
        indel = self._observer.modelled_as_indel(rows)
        found = [(self._fits[0], np.flatnonzero(~indel)), (self._fits[1], np.flatnonzero(indel))]
        return found[: 1 + indel.any()]

    def expect(self, prepared: PreparedBlock, rows: Proportions) -> Noise:
        observe = self._observer.observe
        if len(parts := self._by_fit(rows)) == 1:
            return self._fits[0].expect(observe(prepared, rows))
        found = Noise.concat([fit.expect(observe(prepared, rows.take(at))) for fit, at in parts])
        return found.take(np.argsort(np.concatenate([at for _, at in parts]), kind="stable"))

    def p_values(self, rows: Proportions, noise: Noise) -> Floats:
        moments = distribution.moments(noise.mean, rows.depth, noise.dispersion)
        p_values = distribution.at_least(rows.calls, *moments)
        if self.settings.tails == 2:
            p_values = 2 * np.minimum(p_values, distribution.at_most(rows.calls, *moments))
        return np.asarray(np.minimum(p_values, 1.0))

    def vote(
        self, prepared: PreparedBlock, rows: Proportions, noise: Noise, alpha: float
    ) -> tuple[Ints, Ints]:
        assert prepared.traits
        votes, checks = np.zeros((2, rows.size), np.int64)
        for fitted, at in self._by_fit(rows):
            at, scales = at[rows.depth[at] > 0], fitted.scales
            group = prepared.traits.group[rows.site[at]]
            checks[at] = scales.checks[group]
            votes[at] = scales.votes(
                rows.calls[at],
                rows.depth[at],
                noise.mean[at] / scales.deciding[group],
                noise.dispersion[at],
                group,
                alpha,
                self.settings.tails,
            )
        return votes, checks
