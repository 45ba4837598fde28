"""The results for a VCF's alleles, as they are handed from the test to the writing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from heapq import merge
from typing import Any, NamedTuple

import numpy as np

from outprop.arrays import Columnar, Ints, records
from outprop.calling.allele_table import (
    ANTITYPE,
    NOISE,
    SHALLOW,
    SHALLOW_LIMIT,
    UNTESTED,
    AlleleTable,
)

NOT_JUDGED = "not_judged"
UNDECIDED = {
    SHALLOW: "Not found, but the depth is too low to say that it is absent",
    NOT_JUDGED: "Not found, but it could be in the sample and not show in the counts",
}
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False)
class TestedAlleles(Columnar):
    line: Ints  # of the record
    number: Ints  # among the record's alleles; the first alternate is 1
    tested: AlleleTable


class TestedAllele(NamedTuple):
    line: int
    number: int
    status: str
    columns: dict[str, Any]


@dataclass(frozen=True)
class TestedSample:
    column: int | None  # among the samples; None for the record as a whole
    tables: list[TestedAlleles]

    def by_line(self) -> Iterator[TestedAllele]:
        return merge(*map(_by_line, self.tables), key=lambda allele: allele.line)


def _by_line(table: TestedAlleles) -> Iterator[TestedAllele]:
    order = np.argsort(table.line, kind="stable")
    for start in range(0, table.size, _ROWS_AT_ONCE):
        part = table.take(order[start : start + _ROWS_AT_ONCE])
        places = zip(part.line.tolist(), part.number.tolist(), strict=True)
        for (line, number), row in zip(places, records(part.tested.flat_columns()), strict=True):
            yield TestedAllele(line, number, row["filter"], row)


def settled(tested: AlleleTable) -> AlleleTable:
    """Returns the table in which an unseen allele is noise or, if the depth is too low to tell,
    shallow.
    """
    status = tested.filter.copy()
    never_checked = status == UNTESTED
    unseen = (status == NOISE) | (status == ANTITYPE) | (never_checked & (tested.calls == 0))
    status[never_checked] = NOT_JUDGED
    status[unseen] = np.where(tested.limit[unseen] < SHALLOW_LIMIT, NOISE, SHALLOW).tolist()
    return replace(tested, filter=status)
