"""The published method on a sample's alleles: one binomial rate for all of them."""

from collections.abc import Iterator

import numpy as np

from outprop.arrays import Floats, Ints, locate
from outprop.calling.model import Noise, PreparedBlock
from outprop.counts.blocks import Block, Counts
from outprop.counts.proportions import Proportions, all_rows
from outprop.counts.spelling import DELETION
from outprop.settings import Detecting
from outprop.stats.published import detect
from outprop.stats.regions import binomial_p_value


class Paper:
    def __init__(self, counts: Counts, settings: Detecting) -> None:
        self.counts, self.settings = counts, settings
        self.control: Counts | None = None
        self._first_row: dict[int, int] = {}  # of each block, by its first key
        self.tests, parts = 0, [np.empty((3, 0), np.int64)]
        for block in counts.blocks():
            rows, inputs = all_rows(block, counts.complete), block.alleles.input_row
            self._first_row[int(block.sites.key[0])] = self.tests
            # A user's table is voted on in its own order.
            place = self.tests + np.arange(rows.size) if inputs is None else inputs[rows.listed_at]
            parts.append(np.array([rows.calls, rows.depth, place]))
            self.tests += rows.size
        calls, depth, place = np.hstack(parts)
        order = np.argsort(place, kind="stable")
        voting = {name: value for name, value in settings.recorded().items() if name != "model"}
        found = detect(calls[order], depth[order], **voting)
        self._votes, self._checks = np.zeros((2, self.tests), np.int32)
        self._votes[order], self._checks[order] = found.votes, found.checks
        self._rate = float(np.nansum(found.expected) / max(depth.sum(), 1))

    def blocks(self, choose: object = None) -> Iterator[PreparedBlock]:
        """Always with all sites, since votes are kept by their place in the table."""
        return map(PreparedBlock, self.counts.blocks())

    def prepare(self, block: Block, control: Block | None) -> PreparedBlock:
        return PreparedBlock(block)

    def expect(self, prepared: PreparedBlock, rows: Proportions) -> Noise:
        rate = np.full((2, rows.size), self._rate)
        return Noise(rate, rate[0] * rows.depth, np.zeros(rows.size))

    def p_values(self, rows: Proportions, noise: Noise) -> Floats:
        return binomial_p_value(rows.calls, rows.depth, noise.rate[0], self.settings.tails)

    def vote(
        self, prepared: PreparedBlock, rows: Proportions, noise: Noise, alpha: float
    ) -> tuple[Ints, Ints]:
        """An allele that is no row of the table, such as an indel never seen, has no checks."""
        if not rows.size:
            return rows.calls, rows.calls
        table = all_rows(prepared.block, self.counts.complete)
        index, there = locate(table.site * 8 + table.kind, rows.site * 8 + rows.kind)
        listed = rows.listed_at >= 0
        index[listed] = np.flatnonzero(table.listed_at >= 0)[rows.listed_at[listed]]
        there = listed | (there & (rows.kind < DELETION) & (rows.depth > 0))
        index += self._first_row[int(prepared.block.sites.key[0])]
        return self._votes[index] * there, self._checks[index] * there
