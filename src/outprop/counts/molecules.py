"""Which alleles share a molecule.

Counting keeps the alleles that may become calls. The cell of each in ``Alleles.molecules`` is like
``12;40RRA;3RNa``. It starts with the distance to the next kept allele, and an L if it is a rare
substitution that shares molecules with another. Then come the molecules whose first kept allele
it is: so many have these votes on it and on the next ones. R is the reference, A the allele, O
another, and N no vote. A long molecule is cut into parts that overlap; a part has small letters
for what is the next part's to count.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from outprop.arrays import Array, Flags, Ints, Texts
from outprop.counts.blocks import Alleles, Counts

LONGEST_SPAN = 4096  # no combination covers more bases
REFERENCE, ALLELE, OTHER, NO_VOTE = b"RAON"
_SMALL = 32
_NEARBY = 256
_DIGITS, _LETTERS = b"0123456789", b"RAONraonL"


def nearby(keys: Ints, others: Ints) -> Ints:
    """Returns how many of the sorted keys lie within a read's reach of each of the others."""
    before, after = np.searchsorted(keys, [others - _NEARBY, others + _NEARBY + 1])
    return np.asarray(after - before)


class Votes(NamedTuple):
    """Of the molecules that reach from the first of some alleles to the last."""

    states: Array  # shape (combinations, alleles)
    molecules: Ints  # with each combination

    def count(self, which: Flags) -> int:
        return int(self.molecules[which].sum())


class _Combinations(NamedTuple):
    first: Ints  # among the kept alleles
    end: Ints
    molecules: Ints
    offset: Ints  # in the letters, less ``first``
    letters: Array


class Molecules:
    """The kept alleles are numbered in the order of their keys."""

    def __init__(self, counts: Counts) -> None:
        parts, texts = [Alleles.of()], [np.empty(0, object)]
        for block in counts.blocks() if counts.has_haplotypes else ():
            if (cells := block.alleles.molecules) is not None:
                at = np.flatnonzero(cells.astype(bool))
                parts.append(block.alleles.take(at))
                texts.append(cells[at])
        self.alleles, self._texts = Alleles.concat(parts), np.concatenate(texts)
        heads = [text.partition(";")[0] for text in self._texts]
        self.is_linked = np.array([head.endswith("L") for head in heads], bool)
        # A user may have taken rows out of a table. No combination is read across such a gap.
        distances = np.array([int(head.rstrip("L")) for head in heads], np.int64)
        gaps = np.flatnonzero(distances != np.diff(self.alleles.key, append=-1)) + 1
        self._ends = gaps[np.searchsorted(gaps, np.arange(len(heads)), "right")]
        names = self.alleles.key.tolist(), self.alleles.kind.tolist(), self.alleles.sequence
        self._numbers = {name: at for at, name in enumerate(zip(*names, strict=True))}
        self._tile = lru_cache(8)(self._read_tile)

    def numbers(self, key: Ints, kind: Ints, sequence: Texts) -> Ints:
        """Returns each allele's number, or -1 if it was not kept."""
        names = zip(key.tolist(), kind.tolist(), sequence, strict=True)
        return np.array([self._numbers.get(name, -1) for name in names], np.int64)

    def number(self, key: int, kind: int, sequence: str = "") -> int:
        return self._numbers.get((key, kind, sequence), -1)

    def votes(self, numbers: Sequence[int] | Ints, of_the_first: bool = False) -> Votes:
        """Returns the molecules' votes on these alleles.

        With ``of_the_first``, molecules that end before the last allele count too.
        """
        wanted = np.asarray(numbers)
        first, last = int(wanted.min()), int(wanted.max())
        states, molecules = [], []
        for found, at in self._reaching(first):
            at = at if of_the_first else at[found.end[at] > last]
            letters = found.letters.take(found.offset[at, None] + wanted, mode="clip")
            states.append(
                np.where(wanted < found.end[at, None], letters & ~np.uint8(_SMALL), NO_VOTE)
            )
            molecules.append(found.molecules[at])
        return Votes(np.concatenate(states), np.concatenate(molecules))

    def reach(self, first: int, lasts: Ints) -> Ints:
        """Returns how many molecules reach from this allele to each of those."""
        total = np.zeros(len(lasts), np.int64)
        for found, at in self._reaching(first):
            order = at[np.argsort(found.end[at])]
            beyond = np.append(np.cumsum(found.molecules[order][::-1])[::-1], 0)
            total += beyond[np.searchsorted(found.end[order], lasts, "right")]
        return total

    def share_with_all(self, numbers: Sequence[int] | Ints) -> float | None:
        """Returns the share that has all of the alleles, of the molecules with the first.

        It is None if the counts cannot tell.
        """
        if min(numbers) < 0:
            return None
        votes = self.votes(numbers)
        total = votes.count((votes.states != NO_VOTE).all(axis=1) & (votes.states[:, 0] == ALLELE))
        return votes.count((votes.states == ALLELE).all(axis=1)) / total if total else None

    def _reaching(self, number: int) -> list[tuple[_Combinations, Ints]]:
        """Returns the combinations that count for this allele."""
        tile, parts = int(self.alleles.key[number]) // LONGEST_SPAN, []
        for found in map(self._tile, (tile - 1, tile)):
            at = np.flatnonzero(found.end[: np.searchsorted(found.first, number, "right")] > number)
            parts.append((found, at[found.letters[found.offset[at] + number] & _SMALL == 0]))
        return parts

    def _read_tile(self, tile: int) -> _Combinations:
        start, end = np.searchsorted(self.alleles.key, np.array([tile, tile + 1]) * LONGEST_SPAN)
        text = "".join(f"{cell};" for cell in self._texts[start:end]).encode()
        molecules = np.array(text.translate(None, _LETTERS).split(b";")[:-1], np.int64)
        letters = np.frombuffer(text.translate(None, _DIGITS + b"L"), np.uint8)
        stops = np.flatnonzero(letters == ord(";"))
        lengths = np.diff(stops, prepend=-1) - 1
        first = start - 1 + np.cumsum(lengths == 0)
        at = np.flatnonzero(lengths)
        first, lengths = first[at], lengths[at]
        ends = np.minimum(first + lengths, self._ends[first])
        return _Combinations(first, ends, molecules[at], stops[at] - lengths - first, letters)
