"""Linked changes that are written as one record: an MNV, or a replacement.

Each part has a row of its own, with all of its fragments. This only decides how to write them.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from outprop.arrays import Flags, Ints, records
from outprop.calling.allele_table import NOISE, PASS, AlleleTable, is_reported
from outprop.calling.filters.origins import Contamination
from outprop.counts.blocks import Block
from outprop.counts.linkage import Linkage
from outprop.counts.proportions import Proportions, with_alt_reads
from outprop.counts.spelling import BASES

# A difference under this share of a part's limit is a real change beside an error.
_SHARE_OF_THE_LIMIT = 0.5
_MOST_SHARE_APART = 0.1  # of a part's molecules; so many can lack the others by misalignment
_JOINED = (PASS, Contamination.name)  # other filters apply to each part by itself
Name = tuple[str, int, str, str]
Row = dict[str, Any]


class Mnv(NamedTuple):
    status: str
    p_value: float
    q_value: float


def is_adjacent(tested: AlleleTable) -> Flags:
    lengths = [1 < len(a) == len(b) for a, b in zip(tested.ref, tested.alt, strict=True)]
    return np.array(lengths, bool)


def row_names(tested: AlleleTable) -> list[Name]:
    return list(zip(tested.chrom, tested.pos.tolist(), tested.ref, tested.alt, strict=True))


def _name(row: Row) -> Name:
    return row["chrom"], row["pos"], row["ref"], row["alt"]


def _is_clear_of_noise(vaf: float, part: Row) -> bool:
    return bool(vaf >= part["background"] + _SHARE_OF_THE_LIMIT * part["limit"])


class Joined:
    def __init__(self, listed: Iterable[tuple[Block, AlleleTable]], linkage: Linkage) -> None:
        self._rows: dict[Name, Row] = {}
        for block, tested in listed:
            at = is_reported(tested.filter)
            alleles = block.alleles.take(at)
            numbers = linkage.molecules.numbers(alleles.key, alleles.kind, alleles.sequence)
            more = {"joined": alleles.joined, "number": numbers}
            self._rows |= {_name(x): x for x in records(tested.take(at).flat_columns() | more)}
        self._mnvs: dict[Name, Mnv] = {}
        self._wholes: set[Name] = set()  # all that have parts
        self._written: set[Name] = set()  # those of them that get a record
        self._in_replacements: dict[Name, Row] = {}
        self._reads_in_mnvs: dict[Name, int] = {}
        numbered = {x["number"]: x for x in self._rows.values()}
        for whole, parts in linkage.parts.items():
            if whole in numbered:
                rows = [numbered.get(x) for x in parts.tolist()]
                self._join_replacement(numbered[whole], rows, linkage.share_apart(whole))
        for row in self._rows.values():
            if 1 < len(row["ref"]) == len(row["alt"]):
                self._join_mnv(row)

    def _join_replacement(self, whole: Row, parts: list[Row | None], apart: list[float]) -> None:
        """Writes a replacement as one record only if its parts come together from one source."""
        self._wholes.add(_name(whole))
        known = [(x, share) for x, share in zip(parts, apart, strict=True) if x]
        if whole["filter"] in _JOINED and not any(
            x["filter"] != whole["filter"]
            or x["af"] > 0.5 >= whole["af"]
            or (share > _MOST_SHARE_APART and _is_clear_of_noise(share * x["af"], x))
            for x, share in known
        ):
            self._written.add(_name(whole))
            self._in_replacements |= {_name(x): whole for x, _ in known}

    def _join_mnv(self, whole: Row) -> None:
        """Gives an MNV the status of its weakest part, and decides whether it gets a record."""
        chrom, pos, ref, alt = name = _name(whole)
        names = [(chrom, pos + at, ref[at], alt[at]) for at in range(len(ref))]
        parts = [self._rows[x] for x in names if x in self._rows]
        # What is left of a longer one, whose end was lost or misread, is no allele.
        longer = (
            self._rows.get(other)
            for old in BASES
            for new in BASES
            for other in (
                (chrom, pos - 1, old + ref, new + alt),
                (chrom, pos, ref + old, alt + new),
            )
        )
        is_inside = any(x and x["calls"] > whole["calls"] for x in longer)
        vaf = whole["af"] * (1 - is_inside * whole["joined"] / whole["calls"])
        if len(parts) < len(names) or not all(_is_clear_of_noise(vaf, x) for x in parts):
            return
        status = next((x["filter"] for x in (*parts, whole) if x["filter"] != PASS), PASS)
        weakest = (max(x[column] for x in (*parts, whole)) for column in ("p_value", "q_value"))
        self._mnvs[name] = Mnv(status, *weakest)
        # A change that most molecules have must stay a record of most molecules.
        splits_a_majority = any(x["af"] > 0.5 > max(x["af"] - vaf, vaf) for x in parts)
        if (
            status in _JOINED
            and all(x["filter"] == status for x in parts)
            and not splits_a_majority
            and self._in_replacements.keys().isdisjoint(names)
        ):
            self._written.add(name)
            for part in names:
                self._reads_in_mnvs[part] = self._reads_in_mnvs.get(part, 0) + whole["calls"]

    def settled(self, table: AlleleTable, mnvs: Ints) -> AlleleTable:
        """Returns the table in which these MNVs have the FILTER and the p-value of their parts."""
        status, p_values, q_values = table.filter.copy(), table.p_value.copy(), table.q_value.copy()
        for row, name in zip(mnvs, row_names(table.take(mnvs)), strict=True):
            status[row], p_values[row], q_values[row] = self._mnvs.get(name, Mnv(NOISE, 1.0, 1.0))
        return replace(table, filter=status, p_value=p_values, q_value=q_values)

    def has_a_record(self, tested: AlleleTable, mnvs: Ints, split: bool) -> Flags:
        """Returns the rows that a VCF writes. With ``split``, it has only simple changes."""
        found = np.ones(tested.size, bool)
        found[mnvs] = False
        at = np.flatnonzero(is_reported(tested.filter))
        for row, name in zip(at, row_names(tested.take(at)), strict=True):
            if name in self._wholes or name in self._mnvs:
                found[row] = name in self._written and not split
            elif name in self._in_replacements:
                found[row] = split
        return found

    def counts_of(self, substitutions: list[Name]) -> tuple[int, int] | None:
        """Returns the alt reads and the depth of the record that joins these, if there is one."""
        chroms, positions, refs, alts = zip(*substitutions, strict=True)
        name = chroms[0], positions[0], "".join(refs), "".join(alts)
        is_mnv = name in self._written and positions[-1] - positions[0] + 1 == len(positions)
        row = self._rows[name] if is_mnv else self._in_replacements.get(substitutions[0])
        return (row["calls"], row["depth"]) if row else None

    def alone(self, block: Block, rows: Proportions, tested: AlleleTable) -> Proportions:
        """Returns the rows, with only those alt reads of an MNV's part that lack the rest of it."""
        if not self._reads_in_mnvs:
            return rows
        taken = np.array([self._reads_in_mnvs.get(x, 0) for x in row_names(tested)], np.int64)
        taken = np.where(taken > 0, np.maximum(taken, rows.of_listed(block.alleles.joined, 0)), 0)
        return with_alt_reads(rows, np.maximum(rows.alt_reads - taken, 0))
