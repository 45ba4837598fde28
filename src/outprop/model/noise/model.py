"""What a model of the noise gives to the steps that follow it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from outprop.arrays import Columnar, Flags, Floats, Ints, ratio
from outprop.counts.blocks import Block, Counts
from outprop.counts.proportions import Fractions, Proportions, all_rows
from outprop.counts.spelling import DELETION
from outprop.model.noise.damage import Damage
from outprop.model.noise.features import SiteTraits
from outprop.model.noise.templates import Templates
from outprop.model.stats.constants import USUAL_SITE_DISPERSION
from outprop.model.stats.distribution import ErrorDistribution
from outprop.settings import Detecting

ChooseSites = Callable[[Block], Flags]


@dataclass(frozen=True)
class PreparedBlock:
    """A block with what its model needs to test it."""

    block: Block
    traits: SiteTraits | None = None
    control: Block | None = None

    @staticmethod
    def concat(parts: Sequence["PreparedBlock"]) -> "PreparedBlock":
        controls = [part.control for part in parts if part.control and part.control.sites.size]
        return PreparedBlock(
            Block.concat([part.block for part in parts]),
            SiteTraits.concat([part.traits for part in parts if part.traits]),
            parts[0].control and Block.concat(controls),
        )


@dataclass(frozen=True, eq=False)
class ControlNoise(Fractions):
    """The control's counts, and the noise that would be expected without them."""

    without: ErrorDistribution


@dataclass(frozen=True, eq=False)
class Noise(Columnar):
    """What is expected of each row if it is no variant."""

    rate: Floats  # shape (2, rows)
    distribution: ErrorDistribution
    control: ControlNoise | None = None
    balanced: Ints | None = None  # the alt reads that every part of the evidence supports
    narrower: "AtConsensusLevel | None" = None

    @property
    def mean(self) -> Floats:
        return self.distribution.mean

    def raised_to(self, least_mean: Floats) -> "Noise":
        fold = np.maximum(ratio(least_mean, self.mean, 1.0), 1)
        return replace(
            self, rate=np.minimum(self.rate * fold, 1), distribution=self.distribution.scaled(fold)
        )

    def explained_by(self, mean: Floats) -> "Noise":
        """Returns the noise raised to this mean.

        Where a known cause gives more, the width of a class of rare errors does not apply.
        """
        site_dispersion = np.minimum(
            self.distribution.site_dispersion,
            np.where(mean > self.mean, USUAL_SITE_DISPERSION, np.inf),
        )
        return replace(
            self, distribution=replace(self.distribution, site_dispersion=site_dispersion)
        ).raised_to(mean)

    def by_consensus_level(self, rows: Proportions) -> Iterator[tuple[Proportions, "Noise"]]:
        """Yields the rows and their noise among all molecules, and then at each stricter consensus
        level.
        """
        yield rows, self
        if self.narrower:
            yield from self.narrower.noise.by_consensus_level(self.narrower.rows)

    def is_exceeded_by(self, rows: Proportions) -> Flags:
        return np.asarray(
            np.any([x.alt_reads > noise.mean for x, noise in self.by_consensus_level(rows)], axis=0)
        )


@dataclass(frozen=True, eq=False)
class AtConsensusLevel(Columnar):
    """The same rows among the molecules that more reads stand behind."""

    consensus_level: Ints
    rows: Proportions
    noise: Noise


class Model(Protocol):
    counts: Counts  # must allow many passes
    control: Counts | None
    settings: Detecting
    tests: int
    consensus_levels: int  # in how many an allele is tested
    fitted_rows: float  # infinite if the limits need not allow for the fit
    alpha: float | None  # the p-value that an outlier needs, if the model settles that itself
    damage: Damage | None
    templates: Templates | None  # if the library grew from few
    warnings: list[str]  # what a user should know of the fit

    def blocks(self, choose: ChooseSites | None = None) -> Iterator[PreparedBlock]:
        """Yields blocks with all sites, or at least with those that are chosen."""

    def prepare(self, block: Block, control: Block | None) -> PreparedBlock: ...

    def expect(self, prepared: PreparedBlock, rows: Proportions) -> Noise: ...

    def substitutions(self, prepared: PreparedBlock) -> tuple[Ints | None, list[ErrorDistribution]]:
        """Returns the site of every substitution, and their distribution at each consensus level.

        It need not be exact. No sites are given where each has three rows in turn.
        """

    def least_chance(self, rows: Proportions) -> Floats:
        """Returns a chance of one alt read that is well below the model's for any row of that kind
        and depth.
        """

    def p_values(self, rows: Proportions, noise: Noise) -> Floats: ...

    def error_p_values(self, prepared: PreparedBlock, rows: Proportions) -> Floats:
        """Returns p-values against the ceiling on sequencing error, which is not fitted."""

    def vote(
        self, prepared: PreparedBlock, rows: Proportions, is_significant: Flags
    ) -> tuple[Ints, Ints]:
        """Returns, for each row, the checks that found it outlying, and all its checks."""


def each_substitution(
    model: Model, prepared: PreparedBlock
) -> tuple[Ints, list[ErrorDistribution]]:
    """Returns what ``Model.substitutions`` does, by way of a row for each."""
    rows = all_rows(prepared.block, model.counts.complete)
    rows = rows.take(rows.kind < DELETION)
    return rows.site, [
        noise.distribution for _, noise in model.expect(prepared, rows).by_consensus_level(rows)
    ]
