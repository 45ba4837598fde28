"""The published method on a sample's alleles: one binomial rate for all of them."""

from collections.abc import Iterator

import numpy as np

from outprop.arrays import Array, Columns, locate
from outprop.calling.calibrated import Stretch
from outprop.settings import Detecting
from outprop.stats.published import detect
from outprop.stats.regions import binomial_p_value
from outprop.tables.counts import DELETION, Counts
from outprop.tables.rows import all_rows, calls_of, depth_of


class Paper:
    def __init__(self, counts: Counts, settings: Detecting) -> None:
        self._counts, self._tails = counts, settings.tails
        self._first_row: dict[int, int] = {}  # of each block, by its first key
        self.tests, parts = 0, []
        for block in counts.blocks():
            rows = all_rows(block, counts.complete)
            self._first_row[int(block.sites["key"][0])] = self.tests
            place = np.arange(self.tests, self.tests + rows.size)
            if "row" in block.alleles:  # a user's table is voted on in its own order
                place = block.alleles["row"][rows["allele"]]
            parts.append(Columns(calls=calls_of(rows), depth=depth_of(rows), place=place))
            self.tests += rows.size
        table = Columns.concat(parts)
        order = np.argsort(table["place"], kind="stable")
        voting = {name: value for name, value in settings.recorded().items() if name != "model"}
        found = detect(table["calls"][order], table["depth"][order], **voting)
        self._votes, self._checks = np.zeros((2, self.tests), np.int32)
        self._votes[order], self._checks[order] = found.votes, found.checks
        self._rate = float(np.nansum(found.expected) / max(table["depth"].sum(), 1))

    def stretches(self, choose: object = None) -> Iterator[Stretch]:
        """Always of all sites, since votes are kept by their place in the table."""
        return (Stretch(block, Columns(), None) for block in self._counts.blocks())

    def expect(self, stretch: Stretch, rows: Columns) -> Columns:
        rate, none = np.full(rows.size, self._rate), np.zeros(rows.size)
        return Columns(
            rows, rate_fwd=rate, rate_rev=rate, mean=rate * depth_of(rows), dispersion=none
        )

    def p_values(self, rows: Columns) -> Array:
        return binomial_p_value(calls_of(rows), depth_of(rows), rows["rate_fwd"], self._tails)

    def vote(self, stretch: Stretch, rows: Columns, alpha: float) -> tuple[Array, Array]:
        """An allele that is no row of the table, such as an indel never seen, has no checks."""
        table = all_rows(stretch.block, self._counts.complete)
        index, there = locate(table["site"] * 8 + table["kind"], rows["site"] * 8 + rows["kind"])
        listed = rows["allele"] >= 0
        index[listed] = np.flatnonzero(table["allele"] >= 0)[rows["allele"][listed]]
        there = listed | (there & (rows["kind"] < DELETION) & (depth_of(rows) > 0))
        index += self._first_row[int(stretch.block.sites["key"][0])]
        return self._votes[index] * there, self._checks[index] * there
