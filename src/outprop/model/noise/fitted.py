"""The noise of one kind of allele, as the sample shows it alone and beside its control."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from outprop.arrays import Ints
from outprop.counts.accounting import copies_of_a_molecule
from outprop.counts.blocks import Counts
from outprop.counts.proportions import Fractions
from outprop.model.noise.background import Background, fit
from outprop.model.noise.controls import (
    InControl,
    excess_of,
    informed,
    share_in_control,
    without_sample_share,
)
from outprop.model.noise.design import Design, Expectation
from outprop.model.noise.features import SiteTraits, as_independent
from outprop.model.noise.model import ControlNoise, Noise
from outprop.model.noise.observations import Observations
from outprop.model.noise.tabulated import SubstitutionTables
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.parts import balanced_alt_reads


class _Backgrounds(NamedTuple):
    alone: Background
    of_control: Background | None = None
    informed: Background | None = None


class FittedNoise:
    def __init__(self, seen: Observations, counts: Counts, control: Counts | None) -> None:
        self._copies = copies_of_a_molecule(counts)
        self._control_is_stranded = bool(control and control.stranded)
        design = seen.design(self._copies)
        if counts.has_umis:
            design = as_independent(design, seen.rows)
        alone, self._sample_share = fit(design), 0.0
        self._backgrounds = _Backgrounds(alone)
        if control and (theirs := seen.control) and theirs.depth.any():
            alt_reads = balanced_alt_reads(theirs.strand_alt_reads, theirs.strand_depth).astype(
                float
            )
            as_control = replace(_at_depth_of(design, theirs), alt_reads=alt_reads)
            of_control = fit(as_control)
            context = of_control.likeliest(as_control)
            excess = excess_of(
                seen.rows, alone.expect(design).distribution, theirs, context.distribution
            )
            if len(control.members) < 2:  # a panel is of others
                self._sample_share = share_in_control(excess, seen.rows)
            theirs, _ = without_sample_share(theirs, excess, self._sample_share)
            beside = fit(self._informed(design, theirs, context, of_control))
            self._backgrounds = _Backgrounds(alone, of_control, beside)
        self.distribution = self._of_rows(
            seen, design
        ).distribution  # of those that it was fitted to

    def _informed(
        self, design: Design, control: InControl, context: Expectation, of_control: Background
    ) -> Design:
        design = informed(design, control, context, of_control.outlier_share)
        if not self._control_is_stranded:
            design.relative_rate[1] = design.relative_rate[0]
        return design

    def expect(self, seen: Observations) -> Noise:
        return replace(self._of_rows(seen, seen.design(self._copies)), balanced=seen.rows.alt_reads)

    def _of_rows(self, seen: Observations, design: Design) -> Noise:
        return self._expect(self._backgrounds, design, seen.rows, seen.control)

    def of_sites(
        self, traits: SiteTraits, strand_depth: Ints, beside: tuple[Fractions, InControl] | None
    ) -> ErrorDistribution:
        """Returns the distribution of each site's three substitutions.

        ``beside`` has their counts, and the control's.
        """
        tables, backgrounds = self._tabulated
        # Single precision is enough for a limit, but not for a p-value.
        design = tables.design(traits, strand_depth.astype(np.float32))
        if beside is None or backgrounds.of_control is None:
            return _within_depth(backgrounds.alone.expect(design)).distribution
        rows, theirs = beside
        context = backgrounds.of_control.likeliest(_at_depth_of(design, theirs))
        distribution = _within_depth(
            self._beside(backgrounds, design, theirs, context)
        ).distribution
        # Only an allele with alt reads can have a share in the control, or be better off alone.
        sites = np.unique(np.flatnonzero(rows.alt_reads) // 3)
        at = (3 * sites[:, None] + np.arange(3)).ravel()
        theirs_too = rows.take(at), theirs.take(at)
        given = tables.design(traits.take(sites), strand_depth[:, sites].astype(float))
        exact = self._expect(backgrounds, given, *theirs_too).distribution
        distribution.mean[at], distribution.site_dispersion[at], distribution.pcr_dispersion[at] = (
            exact.mean,
            exact.site_dispersion,
            exact.pcr_dispersion,
        )
        return distribution

    @cached_property
    def _tabulated(self) -> tuple[SubstitutionTables, _Backgrounds]:
        tables = SubstitutionTables()
        return tables, _Backgrounds(*(tables.background(x) for x in self._backgrounds if x))

    def _expect(
        self,
        backgrounds: _Backgrounds,
        design: Design,
        rows: Fractions,
        theirs: InControl | None,
    ) -> Noise:
        alone = _within_depth(backgrounds.alone.expect(design))
        if theirs is None:
            return alone
        control = ControlNoise(theirs.strand_alt_reads, theirs.strand_depth, alone.distribution)
        if backgrounds.of_control is None:
            return replace(alone, control=control)
        context = backgrounds.of_control.likeliest(_at_depth_of(design, theirs))
        excess = excess_of(rows, alone.distribution, theirs, context.distribution)
        theirs, at = without_sample_share(theirs, excess, self._sample_share)
        beside = _within_depth(self._beside(backgrounds, design, theirs, context))
        # A control that does not explain an allele must not weaken it.
        better, alt_reads = np.zeros(rows.size, bool), rows.alt_reads[at]
        better[at] = alone.distribution.take(at).at_least(alt_reads) < beside.distribution.take(
            at
        ).at_least(alt_reads)
        pairs = zip(
            alone.distribution.columns().values(),
            beside.distribution.columns().values(),
            strict=True,
        )
        distribution = ErrorDistribution(*(np.where(better, *pair) for pair in pairs))
        return Noise(np.where(better, alone.rate, beside.rate), distribution, control)

    def _beside(
        self, backgrounds: _Backgrounds, design: Design, theirs: InControl, context: Expectation
    ) -> Expectation:
        assert backgrounds.of_control and backgrounds.informed
        design = self._informed(design, theirs, context, backgrounds.of_control)
        return backgrounds.informed.expect(design)


def _within_depth(expected: Expectation) -> Noise:
    distribution = expected.distribution
    return Noise(
        expected.rate, replace(distribution, mean=np.minimum(distribution.mean, distribution.depth))
    )


def _at_depth_of(design: Design, control: Fractions) -> Design:
    return replace(design, depth=control.strand_depth.astype(design.depth.dtype))
