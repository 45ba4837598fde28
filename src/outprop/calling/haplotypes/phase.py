"""Which calls are on the same molecules."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from outprop.arrays import Floats, Ints, Texts, percent
from outprop.calling.allele_table import FIXED, NO_TEXT, PASS, AlleleTable
from outprop.calling.haplotypes.called import CalledAlleles
from outprop.counts.linkage import Linkage
from outprop.counts.molecules import ALLELE, LONGEST_SPAN, NO_VOTE
from outprop.counts.spelling import COMPLEX, DELETION
from outprop.model.stats.constants import FEWEST_ALT_READS, FILTER_FOLD, MINOR

Name = tuple[str, int, str, str]
_MOST_PARTNERS = 32
_FEWEST_OF_A_GROUP = 3
_NEAR_INDELS = 60  # two frameshifts that are further apart do the harm of one


class Phases:
    def __init__(self, alleles: CalledAlleles, linkage: Linkage) -> None:
        self.alleles = alleles = alleles.take(~alleles.is_candidate)
        self._molecules, self._af = linkage.molecules, alleles.af
        names = zip(alleles.chrom, alleles.pos.tolist(), alleles.ref, alleles.alt, strict=True)
        self._rows = {name: row for row, name in enumerate(names)}
        self._offsets = dict(zip(alleles.chrom, (alleles.key - alleles.pos).tolist(), strict=True))
        self._replacements = {
            whole: np.flatnonzero(np.isin(alleles.number, parts)).tolist()
            for whole, parts in linkage.parts.items()
        }
        self._replacement_of = np.full(alleles.size, -1)
        for whole, rows in self._replacements.items():
            self._replacement_of[rows] = whole
        self._sets = self._phase_sets()
        is_minor = (alleles.kind < DELETION) & (self._af < MINOR)
        groups = (x[is_minor[x]] for x in self._sets)
        self.groups = sorted(
            (x for x in groups if self._changes(x) >= _FEWEST_OF_A_GROUP), key=lambda x: -len(x)
        )

    def _changes(self, rows: Ints) -> int:
        """Returns their number, with adjacent substitutions and a replacement's parts as one."""
        is_substitution, whole = self.alleles.kind[rows] < DELETION, self._replacement_of[rows]
        joined = (np.diff(self.alleles.key[rows]) == 1) & is_substitution[1:] & is_substitution[:-1]
        return len(rows) - int((joined | ((np.diff(whole) == 0) & (whole[1:] >= 0))).sum())

    def _rows_of(self, chrom: str, pos: int, ref: str, alt: str) -> list[int]:
        """Returns the rows of a record's simple changes, with -1 for one that is not called."""
        if len(ref) == len(alt):
            pairs = enumerate(zip(ref, alt, strict=True), pos)
            return [self._rows.get((chrom, at, *x), -1) for at, x in pairs if x[0] != x[1]]
        whole = self._molecules.number(self._offsets.get(chrom, 0) + pos, COMPLEX, f"{ref}>{alt}")
        return self._replacements.get(whole) or [self._rows.get((chrom, pos, ref, alt), -1)]

    def _phase_sets(self) -> list[Ints]:
        """Returns the sets of linked variants.

        Two are linked if most molecules with either have both. Each variant joins the set of its
        strongest link, unless it avoids another variant of that set.
        """
        alleles = self.alleles
        rows = np.flatnonzero(
            (alleles.filter == PASS) & (alleles.number >= 0) & (self._af <= FIXED)
        )
        ends = np.searchsorted(alleles.key[rows], alleles.key[rows] + LONGEST_SPAN)
        links: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        shunned: defaultdict[int, set[int]] = defaultdict(set)
        sets: defaultdict[int, list[int]] = defaultdict(list)
        for at, row in enumerate(rows.tolist()):
            others = shunned.pop(row, ())
            own = max((x for x in links.pop(row, ()) if x[1] not in others), default=(0, row))[1]
            sets[own].append(row)
            if not (later := rows[at + 1 : min(ends[at], at + 1 + _MOST_PARTNERS)]).size:
                continue
            votes = self._molecules.votes(alleles.number[[row, *later]], of_the_first=True)
            has, known = votes.states == ALLELE, votes.states != NO_VOTE
            both, first, second, neither = (
                (votes.molecules * x[:, 0]) @ y[:, 1:]
                for x, y in (
                    (has, has),
                    (has, known & ~has),
                    (known & ~has, has),
                    (known & ~has,) * 2,
                )
            )
            first, second = (
                self._less_errors(first, row, neither),
                self._less_errors(second, later, neither),
            )
            is_linked = (both >= FEWEST_ALT_READS) & (both > np.maximum(first, second))
            is_linked &= both * neither >= FILTER_FOLD * first * second
            for other, molecules in zip(later[is_linked].tolist(), both[is_linked], strict=True):
                links[other].append((molecules, own))
            for other in later[FILTER_FOLD * both < np.minimum(first, second) - 1].tolist():
                shunned[other].add(own)
        return [np.array(x) for x in sets.values() if len(x) > 1]

    def _less_errors(self, alt_reads: Ints, rows: Ints | int, others: Ints) -> Floats:
        """Returns the alt reads less those that errors explain.

        A variant that was found by its haplotype may have more errors than molecules.
        """
        errors = self.alleles.rate[rows] * others
        return np.asarray(np.maximum(alt_reads - errors - 3 * np.sqrt(errors), 0))

    def set_numbers(self, split: bool) -> dict[int, str]:
        """Returns the PS of each row: the position of its set's first variant, or the next position
        that no other set has.
        """
        found: dict[int, str] = {}
        taken = set()
        for rows in (x for x in self._sets if split or self._changes(x) > 1):
            key = int(self.alleles.key[rows[0]])
            while key in taken:
                key += 1
            taken.add(key)
            found |= dict.fromkeys(
                rows.tolist(), str(key - self._offsets[self.alleles.chrom[rows[0]]])
            )
        return found

    @cached_property
    def _second_haplotypes(self) -> set[int]:
        """Returns the rows to write as 1|0, as a set that is written 0|1 shares their codon.

        Tools that ignore PS would otherwise put two strains' changes into one codon.
        """
        taken: tuple[set[int], set[int]] = set(), set()
        found: set[int] = set()
        for rows in self._sets:
            keys = self.alleles.key[rows].tolist()
            near = {key + step for key in keys for step in range(-2, 3)}
            side = len(near & taken[0]) > len(near & taken[1])
            taken[side].update(keys)
            found.update(rows.tolist() * side)
        return found

    def group_numbers(self) -> dict[int, str]:
        return {row: str(n) for n, rows in enumerate(self.groups, 1) for row in rows.tolist()}

    def phased_genotype(self, chrom: str, pos: int, ref: str, alt: str) -> str:
        is_second = not self._second_haplotypes.isdisjoint(self._rows_of(chrom, pos, ref, alt))
        return "1|0" if is_second else "0|1"

    def describe(self, rows: Ints) -> str:
        own = self.alleles.take(rows)
        fraction = percent(float(np.median(own.af)))
        return f"{own.size} in {own.chrom[0]}:{own.pos[0]}-{own.pos[-1]} near {fraction}"

    def column(self, table: AlleleTable, numbers: dict[int, str]) -> Texts:
        """Returns each record's number. It has that of a part of which it holds most alt reads."""
        found = np.full(table.size, NO_TEXT, object)
        for at in np.flatnonzero(table.filter == PASS) if numbers else ():
            name = table.chrom[at], int(table.pos[at]), table.ref[at], table.alt[at]
            for row in self._rows_of(*name):
                if row in numbers and 2 * table.calls[at] > self.alleles.alt_reads[row]:
                    found[at] = numbers[row]
        return found

    def companions(self, name: Name, alt_reads: int | None) -> Iterator[tuple[int, str, str]]:
        """Yields the variants that most of its molecules also have, and that bear on its effect.

        ``alt_reads`` is less than its own count in the record of a part that occurs alone.
        """
        chrom, pos, ref, alt = name
        if chrom not in self._offsets:
            return
        alleles, is_indel = self.alleles, len(ref) != len(alt)
        key, own = self._offsets[chrom] + pos, self._rows_of(*name)
        near = np.setdiff1d(alleles.between(key - _NEAR_INDELS, key + len(ref) + _NEAR_INDELS), own)
        ends = alleles.key[near] + [len(x) for x in alleles.ref[near]]
        shares_a_codon = (ends > key - 2) & (alleles.key[near] < key + len(ref) + 2)
        is_inside = (alleles.key[near] >= key + is_indel) & (alleles.key[near] < key + len(ref))
        near = near[(shares_a_codon | (is_indel & (alleles.kind[near] >= DELETION))) & ~is_inside]
        apart = near[:0]
        if (
            len(ref) == len(alt) == 1
            and own[0] >= 0
            and (alt_reads or np.inf) < alleles.alt_reads[own[0]]
        ):
            apart = near[(np.abs(alleles.key[near] - key) == 1) & (alleles.kind[near] < DELETION)]
        for row in np.setdiff1d(near, apart).tolist() if own else ():
            share = None if min(own) < 0 else self._share(own, row, apart)
            if (self._af[row] >= FIXED) if share is None else share > 0.5:
                yield int(alleles.pos[row]), alleles.ref[row], alleles.alt[row]

    def _share(self, own: list[int], other: int, without: Ints) -> float | None:
        """Returns the share that has the other allele, of the molecules with all its own parts and
        none of ``without``.
        """
        numbers = self.alleles.number[[*own, other, *without]]
        if numbers.min() < 0:
            return None
        votes = self._molecules.votes(numbers)
        has = votes.states == ALLELE
        carriers = has[:, : len(own)].all(axis=1) & ~has[:, len(own) + 1 :].any(axis=1)
        total = votes.count(carriers & (votes.states[:, len(own)] != NO_VOTE))
        return votes.count(carriers & has[:, len(own)]) / total if total else None
