"""The default model: one background for substitutions, and one for indels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from outprop.arrays import Flags, Floats, Ints
from outprop.counts.blocks import Block, Counts
from outprop.counts.consensus_levels import MOLECULES
from outprop.counts.proportions import Proportions
from outprop.counts.spelling import DELETION
from outprop.model.noise.checks import fit_warnings
from outprop.model.noise.damage import Damage
from outprop.model.noise.features import error_ceiling
from outprop.model.noise.fitted import FittedNoise
from outprop.model.noise.model import ChooseSites, Noise, PreparedBlock, each_substitution
from outprop.model.noise.observations import Observer
from outprop.model.noise.sequencing_error import error_p_values
from outprop.model.noise.stutter import with_stutter
from outprop.model.noise.templates import few_templates
from outprop.model.noise.truncation import truncation_of
from outprop.model.stats.constants import GERMLINE
from outprop.model.stats.distribution import ErrorDistribution
from outprop.settings import Detecting

# The fit has seen only some of the sites.
_MARGIN = 10
# Below this, making the tables takes longer than they save.
_TESTS_FOR_TABLES = 250_000


class Calibrated:
    def __init__(
        self,
        counts: Counts,
        control: Counts | None,
        settings: Detecting,
        consensus_level: int = MOLECULES,
    ) -> None:
        self.counts, self.control, self.settings = counts, control, settings
        self._observer = Observer(counts, control, consensus_level)
        self.tests, self.consensus_levels = self._observer.tests, 1
        substitutions, indels = self._observer.sample()
        self._fits = [FittedNoise(x, counts, control) for x in (substitutions, indels)]
        self.fitted_rows = float(substitutions.size)
        self.alpha: float | None = None
        self.damage: Damage | None = self._observer.damage
        self.templates = few_templates(counts)
        self.warnings = fit_warnings(substitutions.rows, self._fits[0].distribution)
        self._least_rates = [_least_rate(fitted.distribution) for fitted in self._fits]
        self._truncation = None if counts.complete else truncation_of(substitutions.rows)

    def blocks(self, choose: ChooseSites | None = None) -> Iterator[PreparedBlock]:
        return self._observer.blocks(choose)

    def prepare(self, block: Block, control: Block | None) -> PreparedBlock:
        return self._observer.prepare(block, control)

    def _by_fit(self, rows: Proportions) -> Sequence[tuple[FittedNoise, Ints]]:
        indel = self._observer.modelled_as_indel(rows)
        found = [(self._fits[0], np.flatnonzero(~indel)), (self._fits[1], np.flatnonzero(indel))]
        return found[: 1 + indel.any()]

    def expect(self, prepared: PreparedBlock, rows: Proportions) -> Noise:
        noise = with_stutter(self._fitted(prepared, rows), prepared.block, rows, self.counts)
        if prepared.traits and (rate := prepared.traits.least_rate[rows.site]).any():
            is_its_cause = (rows.kind >= DELETION) & (rows.alt_reads > GERMLINE * rows.depth)
            noise = noise.explained_by(rate * noise.distribution.depth * ~is_its_cause)
        return self._truncation.allowed_for(noise) if self._truncation else noise

    def _fitted(self, prepared: PreparedBlock, rows: Proportions) -> Noise:
        observe = self._observer.observe
        if len(parts := self._by_fit(rows)) == 1:
            return self._fits[0].expect(observe(prepared, rows))
        found = Noise.concat([fit.expect(observe(prepared, rows.take(at))) for fit, at in parts])
        return found.take(np.argsort(np.concatenate([at for _, at in parts]), kind="stable"))

    def substitutions(self, prepared: PreparedBlock) -> tuple[Ints | None, list[ErrorDistribution]]:
        if not self.counts.complete or self.tests < _TESTS_FOR_TABLES:
            return each_substitution(self, prepared)
        assert prepared.traits
        depth, beside = self._observer.of_sites(prepared)
        distribution = self._fits[0].of_sites(prepared.traits, depth, beside)
        if (rate := prepared.traits.least_rate).any():
            distribution = replace(
                distribution,
                mean=np.maximum(distribution.mean, np.repeat(rate, 3) * distribution.depth),
            )
        return None, [distribution]

    def least_chance(self, rows: Proportions) -> Floats:
        of_substitutions, of_indels = self._least_rates
        indel = self._observer.modelled_as_indel(rows)
        return np.asarray(rows.depth * np.where(indel, of_indels, of_substitutions))

    def p_values(self, rows: Proportions, noise: Noise) -> Floats:
        assert noise.balanced is not None
        p_values = noise.distribution.at_least(noise.balanced)
        if self.settings.tails == 2:
            p_values = 2 * np.minimum(p_values, noise.distribution.at_most(rows.alt_reads))
        return np.asarray(np.minimum(p_values, 1.0))

    def error_p_values(self, prepared: PreparedBlock, rows: Proportions) -> Floats:
        assert prepared.traits
        if not self.counts.genomic:  # plain proportions need not come from a sequencer
            return np.ones(rows.size)
        ceiling = error_ceiling(rows, prepared.traits.take(rows.site))
        return error_p_values(rows.alt_reads, rows.depth, ceiling)

    def vote(
        self, prepared: PreparedBlock, rows: Proportions, is_significant: Flags
    ) -> tuple[Ints, Ints]:
        """Returns one check for each row, which is against a background from the other folds."""
        return is_significant.astype(np.int64), (rows.depth > 0).astype(np.int64)


def _least_rate(distribution: ErrorDistribution) -> float:
    """Returns the least chance of any alt read, for each fragment."""
    distribution = distribution.take(distribution.depth > 0)
    chances = (
        -np.expm1(-distribution.independent_errors * np.exp(-distribution.site_dispersion / 2))
        / distribution.depth
    )
    return float(chances.min()) / _MARGIN if distribution.size else 0.0
