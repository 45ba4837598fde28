"""Verdicts on a VCF's alleles, as they are handed from the judging to the marking."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from heapq import merge
from typing import Any, NamedTuple

import numpy as np

from outprop.arrays import Columnar, Ints, records
from outprop.calling.verdicts import ANTITYPE, NOISE, SHALLOW, SHALLOW_LIMIT, UNTESTED, Verdicts

NOT_JUDGED = "not_judged"
UNDECIDED = {
    SHALLOW: "Not found, but the depth is too low to say that it is absent",
    NOT_JUDGED: "Not found, but it could be in the sample and leave no trace in the counts",
}
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False)
class JudgedAlleles(Columnar):
    line: Ints  # of the record
    number: Ints  # among the record's alleles; the first alternate is 1
    verdicts: Verdicts


class JudgedAllele(NamedTuple):
    line: int
    number: int
    verdict: str
    columns: dict[str, Any]


@dataclass(frozen=True)
class SampleVerdicts:
    column: int | None  # among the samples; None for the record as a whole
    tables: list[JudgedAlleles]

    def by_line(self) -> Iterator[JudgedAllele]:
        return merge(*map(_by_line, self.tables), key=lambda allele: allele.line)


def _by_line(table: JudgedAlleles) -> Iterator[JudgedAllele]:
    order = np.argsort(table.line, kind="stable")
    for start in range(0, table.size, _ROWS_AT_ONCE):
        part = table.take(order[start : start + _ROWS_AT_ONCE])
        places = zip(part.line.tolist(), part.number.tolist(), strict=True)
        for (line, number), row in zip(places, records(part.verdicts.titled()), strict=True):
            yield JudgedAllele(line, number, row["filter"], row)


def settled(verdicts: Verdicts) -> Verdicts:
    """Tell noise from too shallow to say."""
    verdict = verdicts.filter.copy()
    never_checked = verdict == UNTESTED
    unseen = (verdict == NOISE) | (verdict == ANTITYPE) | (never_checked & (verdicts.calls == 0))
    verdict[never_checked] = NOT_JUDGED
    verdict[unseen] = np.where(verdicts.limit[unseen] < SHALLOW_LIMIT, NOISE, SHALLOW).tolist()
    return replace(verdicts, filter=verdict)
