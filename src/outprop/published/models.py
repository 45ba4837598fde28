"""The models with one rate for all of a sample's alleles: the paper's vote, and the exact test."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from outprop.arrays import Flags, Floats, Ints, locate
from outprop.counts.blocks import Block, Counts
from outprop.counts.proportions import Fractions, Proportions, all_rows
from outprop.counts.spelling import DELETION
from outprop.errors import OutpropError
from outprop.model.noise.checks import poor_fit
from outprop.model.noise.damage import Damage
from outprop.model.noise.model import Noise, PreparedBlock, each_substitution
from outprop.model.noise.templates import Templates
from outprop.model.stats.distribution import ErrorDistribution
from outprop.published import exact
from outprop.published.regions import binomial_p_value
from outprop.published.vote import detect
from outprop.settings import Detecting


class _OneRate(ABC):
    _rate: float

    def __init__(self, counts: Counts, settings: Detecting) -> None:
        self.counts, self.settings = counts, settings
        self.control: Counts | None = None
        self.fitted_rows, self.consensus_levels = np.inf, 1
        self.alpha: float | None = None
        self.damage: Damage | None = None
        self.templates: Templates | None = None
        self._first_row: dict[int, int] = {}  # of each block, by its first key
        self.tests, parts = 0, [np.empty((3, 0), np.int64)]
        for block in counts.blocks():
            rows, inputs = all_rows(block, counts.complete), block.alleles.input_row
            self._first_row[int(block.sites.key[0])] = self.tests
            # A user's table is voted on in its own order.
            place = self.tests + np.arange(rows.size) if inputs is None else inputs[rows.listed_at]
            parts.append(np.array([rows.alt_reads, rows.depth, place]))
            self.tests += rows.size
            self._check_size()
        alt_reads, depth, place = np.hstack(parts)
        order = np.argsort(place, kind="stable")
        self._votes, self._checks = np.zeros((2, self.tests), np.int32)
        self._votes[order], self._checks[order] = self._fit(alt_reads[order], depth[order])
        rows_as_one = Fractions(np.array([alt_reads, 0 * alt_reads]), np.array([depth, 0 * depth]))
        self.warnings = poor_fit(rows_as_one, self._distribution(depth))

    @abstractmethod
    def p_values(self, rows: Proportions, noise: Noise) -> Floats: ...

    def _distribution(self, depth: Ints) -> ErrorDistribution:
        zero = np.zeros(len(depth))
        return ErrorDistribution(self._rate * depth, depth, zero, zero, ceiling=zero + 1)

    @abstractmethod
    def _check_size(self) -> None: ...

    @abstractmethod
    def _fit(self, alt_reads: Ints, depth: Ints) -> tuple[Ints, Ints]:
        """Sets the rate, and gives each row's votes and checks."""

    def blocks(self, choose: object = None) -> Iterator[PreparedBlock]:
        """Yields blocks with all sites, since votes are kept by their place in the table."""
        return map(PreparedBlock, self.counts.blocks())

    def prepare(self, block: Block, control: Block | None) -> PreparedBlock:
        return PreparedBlock(block)

    def expect(self, prepared: PreparedBlock, rows: Proportions) -> Noise:
        return Noise(np.full((2, rows.size), self._rate), self._distribution(rows.depth))

    def substitutions(self, prepared: PreparedBlock) -> tuple[Ints, list[ErrorDistribution]]:
        return each_substitution(self, prepared)

    def least_chance(self, rows: Proportions) -> Floats:
        return np.zeros(rows.size)

    def error_p_values(self, prepared: PreparedBlock, rows: Proportions) -> Floats:
        """Returns 1 for each row, as the published method knows nothing of sequencers."""
        return np.ones(rows.size)

    def vote(
        self, prepared: PreparedBlock, rows: Proportions, is_significant: Flags
    ) -> tuple[Ints, Ints]:
        """Returns each row's votes and checks.

        An allele that is no row of the table, such as an indel never seen, has no checks.
        """
        if not rows.size:
            return rows.alt_reads, rows.alt_reads
        table = all_rows(prepared.block, self.counts.complete)
        index, there = locate(table.site * 8 + table.kind, rows.site * 8 + rows.kind)
        listed = rows.listed_at >= 0
        index[listed] = np.flatnonzero(table.listed_at >= 0)[rows.listed_at[listed]]
        there = listed | (there & (rows.kind < DELETION) & (rows.depth > 0))
        index += self._first_row[int(prepared.block.sites.key[0])]
        return self._votes[index] * there, self._checks[index] * there


class Paper(_OneRate):
    def _check_size(self) -> None:
        """Accepts a table of any size."""

    def _fit(self, alt_reads: Ints, depth: Ints) -> tuple[Ints, Ints]:
        found = detect(alt_reads, depth, **self.settings.voting())
        self._rate = float(np.nansum(found.expected) / max(depth.sum(), 1))
        return found.votes, found.checks

    def p_values(self, rows: Proportions, noise: Noise) -> Floats:
        return binomial_p_value(rows.alt_reads, rows.depth, noise.rate[0], self.settings.tails)


class Exact(_OneRate):
    def _check_size(self) -> None:
        if self.tests > exact.MOST_ROWS:
            raise self._too_large(f"{exact.MOST_ROWS:,} rows")

    def _too_large(self, limit: str) -> OutpropError:
        return OutpropError(
            f"{self.counts.source}: expected at most {limit} for the exact model, found more; "
            "use the calibrated model"
        )

    def _fit(self, alt_reads: Ints, depth: Ints) -> tuple[Ints, Ints]:
        if depth.sum() > exact.MOST_DEPTH:
            raise self._too_large(f"a summed depth of {exact.MOST_DEPTH:,}")
        asked, settings = self.settings.recorded(), self.settings
        found = exact.exact_test(
            alt_reads,
            depth,
            level=settings.alpha or asked["fdr"],
            per_row=settings.alpha is not None,
            tails=settings.tails,
            seed=settings.seed,
        )
        self._rate, self.alpha = found.rate, found.alpha
        aside = found.outlier & (alt_reads > found.rate * depth)
        self._aside = set(zip(alt_reads[aside].tolist(), depth[aside].tolist(), strict=True))
        self._margins = int(alt_reads[~aside].sum()), int(depth[~aside].sum())
        checked = (depth > 0) & (np.count_nonzero(depth) > 1)
        return found.outlier.astype(np.int32), checked.astype(np.int32)

    def p_values(self, rows: Proportions, noise: Noise) -> Floats:
        """Returns p-values among the rows that are no outliers.

        An outlier joins them for its own test.
        """
        pairs = zip(rows.alt_reads.tolist(), rows.depth.tolist(), strict=True)
        joins = np.array([pair in self._aside for pair in pairs], bool)
        alt_reads, depth = rows.alt_reads.astype(np.int64), rows.depth.astype(np.int64)
        total, total_depth = self._margins[0] + joins * alt_reads, self._margins[1] + joins * depth
        return exact.p_values_of(alt_reads, depth, total, total_depth, self.settings.tails)
