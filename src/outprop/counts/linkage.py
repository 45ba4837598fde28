"""What the table of molecules says of alleles that lie close together."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from outprop.arrays import Ints, Texts
from outprop.counts.blocks import Alleles
from outprop.counts.keys import position_of
from outprop.counts.molecules import ALLELE, NO_VOTE, OTHER, REFERENCE, Molecules
from outprop.counts.simple_changes import Change, applied, cost_of, placements, simple_changes
from outprop.counts.spelling import BASES, COMPLEX, DELETION, INSERTION

_LONGEST_ALLELE = 400  # with its repeat
_NEAR = 12  # changes that are further apart have no spelling in common
_LEAST_SHARE_OF_THE_WHOLE = 0.7
_LONGEST_SPANNED = 20  # the kernel's; a longer allele also counts in reads that end inside it
_FEWEST_MOLECULES, _RAREST_HAPLOTYPE = 3, 0.001
_BENEFIT_OF_THE_DOUBT = 4  # off a listed change's cost: far less than one more change would add

Fetch = Callable[[int, int], str]


def change_of(position: int, kind: int, sequence: str) -> Change:
    """Returns a counted allele as a change of the reference."""
    if kind < DELETION:
        return Change(position, position + 1, BASES[kind])
    if kind == COMPLEX:
        ref, _, alt = sequence.partition(">")
        return Change(position, position + len(ref), alt)
    if kind == INSERTION:
        return Change(position + 1, position + 1, sequence)
    return Change(position + 1, position + 1 + len(sequence), "")


class Linkage:
    """Alleles go by their numbers among those whose molecules were kept."""

    def __init__(self, molecules: Molecules) -> None:
        self.molecules, alleles = molecules, molecules.alleles
        self._alt_reads = alleles.alt_reads
        self.changes = [
            *map(
                change_of,
                position_of(alleles.key).tolist(),
                alleles.kind.tolist(),
                alleles.sequence,
            )
        ]
        lengths = np.array([x.end - x.start for x in self.changes], np.int64)
        self._starts = alleles.key + np.isin(alleles.kind, (DELETION, INSERTION))
        self._ends = self._starts + np.maximum(lengths, alleles.repeat_length)
        each = ((x, self._parts_of(x)) for x in np.flatnonzero(alleles.kind == COMPLEX).tolist())
        # The simple changes of each replacement. Counts of format 4 and before may lack them.
        self.parts: dict[int, Ints] = {whole: parts for whole, parts in each if parts.size}
        # A part of several replacements goes with the commonest.
        by_reads = sorted(self.parts, key=self._alt_reads.__getitem__)
        self._wholes = {x: whole for whole in by_reads for x in self.parts[whole].tolist()}

    def _touching(self, start: int, end: int) -> Ints:
        """Returns the alleles that lie between these keys, or could be written there."""
        keys = self.molecules.alleles.key
        near = np.arange(*np.searchsorted(keys, [start - _LONGEST_ALLELE, end + 1]))
        return near[(self._ends[near] >= start) & (self._starts[near] <= end)]

    def _parts_of(self, whole: int) -> Ints:
        kinds = self.molecules.alleles.kind
        near = self._touching(self._starts[whole], self._ends[whole])
        is_beside = (self._ends[near] == self._starts[whole]) | (
            self._starts[near] == self._ends[whole]
        )
        near = near[(kinds[near] != COMPLEX) & ~(is_beside & (kinds[near] < DELETION))]
        if len(self.changes[whole].letters) <= _LONGEST_SPANNED:
            near = near[self._alt_reads[near] >= _LEAST_SHARE_OF_THE_WHOLE * self._alt_reads[whole]]
        shares = (self.molecules.share_with_all([whole, x]) or 0 for x in near.tolist())
        parts = near[np.array([x > 0.5 for x in shares], bool)]
        is_whole = sum(self.changes[x].growth for x in parts) == self.changes[whole].growth
        return np.asarray(parts if is_whole else parts[:0])

    def wholes_of(self, keys: Ints, kind: Ints, sequence: Texts) -> tuple[Ints, Alleles]:
        """Returns which of these alleles are parts of a replacement, and that replacement."""
        alleles = self.molecules.alleles
        at = np.flatnonzero(np.isin(keys, alleles.key[list(self._wholes)]))
        numbers = self.molecules.numbers(keys[at], kind[at], sequence[at])
        wholes = np.array([self._wholes.get(x, -1) for x in numbers.tolist()], np.int64)
        return at[wholes >= 0], alleles.take(wholes[wholes >= 0])

    def share_apart(self, whole: int) -> list[float]:
        """Returns, for each of its parts, the share of that part's molecules which lack another."""
        votes = self.molecules.votes(self.parts[whole])
        lacks_one = np.isin(votes.states, (REFERENCE, OTHER)).any(axis=1)
        each = (votes.states == ALLELE).T
        return [votes.count(has & lacks_one) / max(votes.count(has), 1) for has in each]

    def respelled(self, contig: int, listed: Change, fetch: Fetch) -> "Respelling | None":
        """Returns how the sample has a listed change, if many of its molecules spell it otherwise.

        A substitution that touches an indel can be written on either side of it, for example.
        """
        offset = contig << 32
        near = self._touching(offset + listed.start - _NEAR, offset + listed.end + _NEAR)
        if not any(self.changes[x] != listed for x in near) or not (
            listed.growth or any(self.changes[x].growth for x in near)
        ):
            return None
        start = max(min(self._starts[near].min() - offset, listed.start) - 1, 0)
        end = max(self._ends[near].max() - offset, listed.end) + _NEAR
        old = fetch(start, end)
        own = simple_changes(fetch(listed.start, listed.end), listed.letters, listed.start, {})
        cost = cost_of(own) - _BENEFIT_OF_THE_DOUBT
        known = dict.fromkeys(placements(listed, lambda at: old[at - start], end), cost)

        haplotypes = self._haplotypes(near)
        total = haplotypes.total()
        carriers: Counter[tuple[int, ...]] = Counter()
        for numbers, count in haplotypes.items():
            if numbers and count >= max(_FEWEST_MOLECULES, _RAREST_HAPLOTYPE * total):
                changes = [*self._in_their_places(numbers, old, start)]
                new = applied(old, start, changes)
                if known.keys() & {*changes} or known.keys() & {
                    *simple_changes(old, new, start, known)
                }:
                    carriers[numbers] = count
        spellings = ((n, {self.changes[y] for y in x}) for x, n in carriers.items())
        as_listed = sum(n for n, changes in spellings if listed in changes or {*own} <= changes)
        if carriers.total() <= 1.1 * as_listed:
            return None
        # The rarest allele of the commonest such haplotype says most about it.
        stand_in = min(max(carriers, key=carriers.__getitem__), key=self._alt_reads.__getitem__)
        return Respelling(stand_in, carriers.total() / total)

    def _haplotypes(self, numbers: Ints) -> Counter[tuple[int, ...]]:
        votes, found = self.molecules.votes(numbers), Counter[tuple[int, ...]]()
        for states, count in zip(votes.states, votes.molecules.tolist(), strict=True):
            if NO_VOTE not in states:
                found[tuple(numbers[states == ALLELE].tolist())] += count
        return found

    def _in_their_places(self, numbers: tuple[int, ...], old: str, start: int) -> Iterator[Change]:
        """Yields one molecule's changes, each indel moved along its repeat until none overlap."""
        parts = {x for whole in numbers for x in self.parts.get(whole, np.empty(0)).tolist()}
        changes = [self.changes[x] for x in numbers if x not in parts]
        placed = [x for x in changes if not x.is_one_gap]
        yield from placed
        for gap in (x for x in changes if x.is_one_gap):
            for place in placements(gap, lambda at: old[at - start], start + len(old)):
                if not any(x.start < place.end and place.start < x.end for x in placed):
                    placed.append(place)
                    yield place
                    break


class Respelling(NamedTuple):
    stand_in: int  # the counted allele that marks those molecules best
    vaf: float
