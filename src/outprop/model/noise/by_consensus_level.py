"""The default model for molecules: all of them, families and duplexes each have a background.

An allele is tested at every consensus level, each at a share of alpha, and the best test counts.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from outprop.arrays import Flags, Floats, Ints
from outprop.counts.blocks import Block, Counts
from outprop.counts.consensus_levels import at_consensus_level
from outprop.counts.proportions import Proportions
from outprop.model.noise.calibrated import Calibrated
from outprop.model.noise.model import AtConsensusLevel, ChooseSites, Noise, PreparedBlock
from outprop.model.stats.distribution import ErrorDistribution
from outprop.settings import Detecting


class CalibratedByLevel:
    def __init__(
        self,
        counts: Counts,
        control: Counts | None,
        settings: Detecting,
        consensus_levels: list[int],
    ) -> None:
        self.counts, self.control, self.settings = counts, control, settings
        self._models = {
            consensus_level: Calibrated(counts, control, settings, consensus_level)
            for consensus_level in consensus_levels
        }
        self._widest = widest = self._models[consensus_levels[0]]
        self.tests, self.consensus_levels, self.fitted_rows = (
            widest.tests,
            len(consensus_levels),
            widest.fitted_rows,
        )
        self.alpha, self.damage, self.warnings = widest.alpha, widest.damage, widest.warnings
        self.templates = widest.templates

    def blocks(self, choose: ChooseSites | None = None) -> Iterator[PreparedBlock]:
        return self._widest.blocks(choose)

    def prepare(self, block: Block, control: Block | None) -> PreparedBlock:
        return self._widest.prepare(block, control)

    def expect(self, prepared: PreparedBlock, rows: Proportions) -> Noise:
        narrower = None
        for consensus_level, model in reversed(self._models.items()):
            noise = replace(model.expect(prepared, rows), narrower=narrower)
            narrower = AtConsensusLevel(
                np.full(rows.size, consensus_level),
                at_consensus_level(prepared.block, rows, consensus_level),
                noise,
            )
        return noise

    def substitutions(self, prepared: PreparedBlock) -> tuple[Ints | None, list[ErrorDistribution]]:
        each = [model.substitutions(prepared) for model in self._models.values()]
        return each[0][0], [distribution for _, (distribution,) in each]

    def least_chance(self, rows: Proportions) -> Floats:
        return np.zeros(rows.size)

    def p_values(self, rows: Proportions, noise: Noise) -> Floats:
        each = [self._widest.p_values(*pair) for pair in noise.by_consensus_level(rows)]
        return np.asarray(np.minimum(self.consensus_levels * np.min(each, axis=0), 1))

    def error_p_values(self, prepared: PreparedBlock, rows: Proportions) -> Floats:
        return self._widest.error_p_values(prepared, rows)

    def vote(
        self, prepared: PreparedBlock, rows: Proportions, is_significant: Flags
    ) -> tuple[Ints, Ints]:
        return self._widest.vote(prepared, rows, is_significant)
