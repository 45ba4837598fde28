"""Adjacent changes on the same molecules: one allele, whose parts are alleles too."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from outprop.arrays import Flags, Ints, records
from outprop.calling.verdicts import NOISE, PASS, Verdicts, is_reported
from outprop.counts.blocks import Block
from outprop.counts.proportions import Proportions, with_calls
from outprop.counts.spelling import BASES
from outprop.stats.constants import FEWEST_CALLS, GERMLINE

# An MNV needs this share of each part's limit. Otherwise it is a real change beside an error.
_SHARE_OF_THE_LIMIT = 0.5
Name = tuple[str, int, str]


class Mnv(NamedTuple):
    verdict: str
    p_value: float
    q_value: float


def is_adjacent(verdicts: Verdicts) -> Flags:
    lengths = [1 < len(a) == len(b) for a, b in zip(verdicts.ref, verdicts.alt, strict=True)]
    return np.array(lengths, bool)


def _names(verdicts: Verdicts) -> list[Name]:
    return list(zip(verdicts.chrom, verdicts.pos.tolist(), verdicts.alt, strict=True))


class Mnvs:
    """An MNV is no more present than its weakest part."""

    def __init__(self, listed: Iterable[tuple[Block, Verdicts]]) -> None:
        rows = {}
        for block, verdicts in listed:
            at = is_reported(verdicts.filter)
            for row in records(verdicts.take(at).titled() | {"joined": block.alleles.joined[at]}):
                rows[row["chrom"], row["pos"], row["alt"], len(row["ref"])] = row
        self._mnvs: dict[Name, Mnv] = {}
        self._calls_in_mnvs: dict[Name, int] = {}
        self._on_a_background: set[Name] = set()
        for (chrom, pos, alt, length), row in rows.items():
            if not 1 < len(alt) == length:
                continue
            names = [(chrom, at, base) for at, base in enumerate(alt, pos)]
            parts = [part for name in names if (part := rows.get((*name, 1)))]
            # What is left of a longer one, whose end was lost or misread, is no allele.
            longer = (
                rows.get((chrom, pos - before, whole, length + 1))
                for x in BASES
                for before, whole in ((1, x + alt), (0, alt + x))
            )
            is_inside = any(x and x["calls"] > row["calls"] for x in longer)
            af = row["af"] * (1 - is_inside * row["joined"] / row["calls"])
            if len(parts) < length or any(
                af < x["background"] + _SHARE_OF_THE_LIMIT * x["limit"] for x in parts
            ):
                continue
            verdict = next((x["filter"] for x in (*parts, row) if x["filter"] != PASS), PASS)
            weakest = (max(x[name] for x in (*parts, row)) for name in ("p_value", "q_value"))
            self._mnvs[chrom, pos, alt] = Mnv(verdict, *weakest)
            for name, part in zip(names, parts, strict=True) if verdict == PASS else ():
                self._calls_in_mnvs[name] = self._calls_in_mnvs.get(name, 0) + row["calls"]
                least = max(GERMLINE * (part["depth"] - part["calls"]), FEWEST_CALLS)
                if all(x is part or x["calls"] - row["calls"] > least for x in parts):
                    self._on_a_background.add(name)

    def settle(self, verdicts: Verdicts, at: Ints) -> None:
        for row, name in zip(at, _names(verdicts.take(at)), strict=True):
            mnv = self._mnvs.get(name, Mnv(NOISE, 1.0, 1.0))
            verdicts.filter[row], verdicts.p_value[row], verdicts.q_value[row] = mnv

    def alone(
        self, block: Block, rows: Proportions, verdicts: Verdicts, listed: bool
    ) -> Proportions:
        """The rows, with only those calls of a called MNV's part that occur without it.

        A listed change keeps them if the MNV's other parts are the sample's own sequence.
        """
        whole = self._on_a_background if listed else ()
        calls = [self._calls_in_mnvs.get(x, 0) * (x not in whole) for x in _names(verdicts)]
        taken = np.array(calls, np.int64) * np.array([len(x) == 1 for x in verdicts.ref], bool)
        taken = np.where(taken > 0, np.maximum(taken, rows.of_listed(block.alleles.joined, 0)), 0)
        return with_calls(rows, np.maximum(rows.calls - taken, 0))
