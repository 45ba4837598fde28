"""Verdicts on a VCF's alleles, as they are handed from the judging to the marking."""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import merge
from operator import itemgetter
from typing import Any

import numpy as np

from outprop.arrays import Columns
from outprop.calling.judge import ANTITYPE, NOISE, UNTESTED

SHALLOW, NOT_JUDGED = "shallow", "not_judged"
# Where even a heterozygous variant could be missed, finding nothing says nothing.
SHALLOW_LIMIT = 0.5
_ROWS_AT_ONCE = 10_000

Row = dict[str, Any]


@dataclass(frozen=True)
class SampleVerdicts:
    """Rows have the ``line`` of their record and the ``number`` of their allele, from 1."""

    column: int | None  # among the samples; None for the record as a whole
    tables: list[Columns]

    def rows(self) -> Iterator[Row]:
        """By line."""
        return merge(*map(_by_line, self.tables), key=itemgetter("line"))


def _by_line(table: Columns) -> Iterator[Row]:
    order = np.argsort(table["line"], kind="stable")
    for start in range(0, table.size, _ROWS_AT_ONCE):
        yield from table.take(order[start : start + _ROWS_AT_ONCE]).records()


def settled(table: Columns) -> Columns:
    """Tell absent from too shallow to say."""
    verdict = table["filter"].copy()
    never_checked = verdict == UNTESTED
    absent = (verdict == NOISE) | (verdict == ANTITYPE) | (never_checked & (table["calls"] == 0))
    verdict[never_checked] = NOT_JUDGED
    verdict[absent] = np.where(table["limit"][absent] < SHALLOW_LIMIT, NOISE, SHALLOW).tolist()
    return Columns(table, filter=verdict)
