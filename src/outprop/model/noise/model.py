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
from outprop.model.stats.constants import USUAL_SPREAD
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
    supported: Ints | None = None  # the calls that every part of the evidence supports
    narrower: "InTier | None" = None

    @property
    def mean(self) -> Floats:
        return self.distribution.mean

    def raised_to(self, least_mean: Floats) -> "Noise":
        fold = np.maximum(ratio(least_mean, self.mean, 1.0), 1)
        return replace(
            self, rate=np.minimum(self.rate * fold, 1), distribution=self.distribution.scaled(fold)
        )

    def explained_by(self, mean: Floats) -> "Noise":
        """Where a known cause gives more, the width of a class of rare errors does not apply."""
        spread = np.minimum(
            self.distribution.spread, np.where(mean > self.mean, USUAL_SPREAD, np.inf)
        )
        return replace(self, distribution=replace(self.distribution, spread=spread)).raised_to(mean)

    def by_tier(self, rows: Proportions) -> Iterator[tuple[Proportions, "Noise"]]:
        """The rows and their noise among all molecules, and then in each narrower tier."""
        yield rows, self
        if self.narrower:
            yield from self.narrower.noise.by_tier(self.narrower.rows)

    def is_exceeded_by(self, rows: Proportions) -> Flags:
        return np.asarray(np.any([x.calls > noise.mean for x, noise in self.by_tier(rows)], axis=0))


@dataclass(frozen=True, eq=False)
class InTier(Columnar):
    """The same rows among the molecules that more reads stand behind."""

    tier: Ints
    rows: Proportions
    noise: Noise


class Model(Protocol):
    counts: Counts  # must allow many passes
    control: Counts | None
    settings: Detecting
    tests: int
    tiers: int  # in how many an allele is tested
    fitted_rows: float  # infinite if the limits need not allow for the fit
    alpha: float | None  # the p-value that an outlier needs, if the model settles that itself
    damage: Damage | None
    templates: Templates | None  # if the library grew from few
    warnings: list[str]  # what a user should know of the fit

    def blocks(self, choose: ChooseSites | None = None) -> Iterator[PreparedBlock]:
        """With all sites, or at least with those that are chosen."""

    def prepare(self, block: Block, control: Block | None) -> PreparedBlock: ...

    def expect(self, prepared: PreparedBlock, rows: Proportions) -> Noise: ...

    def substitutions(self, prepared: PreparedBlock) -> tuple[Ints | None, list[ErrorDistribution]]:
        """The site of every substitution, and their model in each tier. It need not be exact.

        No sites are given where each has three rows in turn.
        """

    def least_chance(self, rows: Proportions) -> Floats:
        """Of a single call, well below what the model gives any row of that kind and depth."""

    def p_values(self, rows: Proportions, noise: Noise) -> Floats: ...

    def error_p_values(self, prepared: PreparedBlock, rows: Proportions) -> Floats:
        """Returns p-values against the ceiling on sequencing error, which is not fitted."""

    def vote(
        self, prepared: PreparedBlock, rows: Proportions, is_significant: Flags
    ) -> tuple[Ints, Ints]:
        """For each row, the checks that found it outlying, and all its checks."""


def each_substitution(
    model: Model, prepared: PreparedBlock
) -> tuple[Ints, list[ErrorDistribution]]:
    """``Model.substitutions``, by way of a row for each."""
    rows = all_rows(prepared.block, model.counts.complete)
    rows = rows.take(rows.kind < DELETION)
    return rows.site, [
        noise.distribution for _, noise in model.expect(prepared, rows).by_tier(rows)
    ]
