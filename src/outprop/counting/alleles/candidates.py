"""Turns what several reads showed at one place into the alleles that reads are tried against."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

LONGEST_ALLELE = 330
# These are the kernel's.
_REPLACEMENT, _LEFT_CLIP, _RIGHT_CLIP, _INTRON = range(4)
_HAPLOTYPE_FLANK, _CLIP_FLANK = 700, 10
_UNSETTLED = 500  # a sighting's allele starts less than this before it

_SEED, _MOST_NEW_BASES = 11, 60
_LONGEST_OVERHANG = 12
_SHORT, _SLIP, _LEAST_SHARE = 12, 2, 1e-4
# Aligners get short gaps right, and a rare one casts no shadow that the filters would miss.
_LEAST_SHARE_OF_A_SHORT_GAP = 0.1
# Errors of long reads, a slip among mismatches, look like a replacement.
_LEAST_SHARE_OF_A_SLIP = 0.01
_NEIGHBOURHOOD, _MOST_NEIGHBOURS = 100, 8


class Sighting(NamedTuple):
    kind: int
    start: int
    end: int
    letters: str  # of a clip, with the aligned bases beside it
    differences: int
    reads: int
    depth: int


class Change(NamedTuple):
    """The reference from start to end gives way to the letters."""

    start: int
    end: int
    letters: str
    is_splice: bool = False

    @property
    def growth(self) -> int:
        return len(self.letters) - (self.end - self.start)

    @property
    def is_one_gap(self) -> bool:
        return self.start == self.end or not self.letters


class Candidate(NamedTuple):
    start: int
    end: int
    letters: str
    is_splice: bool
    reads: int
    shared: int
    haplotype: str


class Candidates:
    """Of one contig. What it gives depends only on the reads nearby, never on when it is asked."""

    _fetch: Callable[[int, int], str]

    def __init__(self) -> None:
        self._reads: Counter[Change] = Counter()
        self._needed: dict[Change, float] = {}
        self._given_to = 0

    def settle(
        self,
        sightings: Iterable[tuple[int, int, int, str, int, int, int]],
        until: int,
        fetch: Callable[[int, int], str],
    ) -> tuple[list[Candidate], int]:
        """Takes the sightings before a position. Gives the new candidates, and up to where."""
        self._fetch = fetch
        for sighting in map(Sighting._make, sightings):
            if sighting.reads >= _LEAST_SHARE * sighting.depth:
                for change in self._changes(sighting):
                    self._reads[change] += sighting.reads
                    needed = _reads_needed(change, sighting)
                    self._needed[change] = min(needed, self._needed.get(change, needed))
        start, end = self._given_to, max(until - _UNSETTLED - _NEIGHBOURHOOD, self._given_to)
        supported = sorted(x for x, reads in self._reads.items() if reads >= self._needed[x])
        every = sorted(self._reads)
        found = [
            self._candidate(change)
            for change in _starting(supported, start, end)
            if self._stands(change, every, supported)
        ]
        for change in _starting(every, -1, end - _NEIGHBOURHOOD):
            del self._reads[change], self._needed[change]
        self._given_to = end
        del self._fetch  # it holds the kernel, which holds this
        return found, end

    def _changes(self, seen: Sighting) -> Iterator[Change]:
        if seen.kind == _INTRON:
            yield from self._overhangs(seen.start, seen.end)
        elif seen.kind == _REPLACEMENT:
            growth = len(seen.letters) - (seen.end - seen.start)
            # A slip beside one mismatch is more likely two things than one.
            if seen.differences != 2 or not 0 < abs(growth) <= _SLIP:
                yield from self._joined(seen.start, seen.letters, seen.end, True)
        elif seen.kind == _RIGHT_CLIP:
            first = seen.end - LONGEST_ALLELE
            around = self._fetch(first, seen.end + LONGEST_ALLELE + len(seen.letters))
            if found := _resumption(seen.letters, around):
                yield from self._joined(seen.start, seen.letters[: found[0]], first + found[1])
        else:
            last = seen.start + LONGEST_ALLELE
            around = self._fetch(seen.start - LONGEST_ALLELE - len(seen.letters), last)
            if found := _resumption(seen.letters[::-1], around[::-1]):
                yield from self._joined(last - found[1], seen.letters[-found[0] :], seen.end)

    def _overhangs(self, start: int, end: int) -> Iterator[Change]:
        """At each end of an intron, the bases that a read has there if it comes from the exon."""
        if end - start > 2 * _LONGEST_OVERHANG:
            size = _LONGEST_OVERHANG
            yield Change(start, start + size, self._fetch(end, end + size), True)
            yield Change(end - size, end, self._fetch(start - size, start), True)

    def _joined(
        self, left: int, letters: str, right: int, has_gaps: bool = False
    ) -> Iterator[Change]:
        """The reference up to left, the letters, and the reference from right on; left-aligned.

        Gaps that cancel out are substitutions, and reads need a candidate to be written so.
        """
        start, end = min(left, right) - _NEIGHBOURHOOD, max(left, right)
        old = self._fetch(start, end)
        new = old[: left - start] + letters + old[right - start :]
        if same := _in_common(old[::-1], new[::-1]):
            old, new = old[:-same], new[:-same]
        same = _in_common(old, new)
        old, new, start = old[same:], new[same:], start + same
        fits = (has_gaps or len(old) != len(new)) and 0 < max(len(old), len(new)) <= LONGEST_ALLELE
        if same and fits and "N" not in old + new and start > 0:
            yield Change(start, start + len(old), new)

    def _stands(self, change: Change, every: list[Change], supported: list[Change]) -> bool:
        """Not if it is a commoner allele with an error, or one of too many at a noisy place."""
        reads, near = (
            self._reads[change],
            (change.start - _NEIGHBOURHOOD, change.start + _NEIGHBOURHOOD),
        )
        if change.is_splice:
            return True
        for other in _starting(every, *near):
            touches = (
                other.start <= change.end + 2 * _SEED and change.start <= other.end + 2 * _SEED
            )
            if other == change or other.is_splice or not touches:
                continue
            is_slip = abs(other.growth - change.growth) <= _SLIP and not change.is_one_gap
            is_misread = other.growth == change.growth and (change.letters or not other.letters)
            if self._reads[other] > reads * (3 if is_misread else 10 if is_slip else float("inf")):
                return False
        return sum(self._reads[x] > reads for x in _starting(supported, *near)) < _MOST_NEIGHBOURS

    def _candidate(self, change: Change) -> Candidate:
        start, end, letters, _ = change
        around = self._fetch(start - _HAPLOTYPE_FLANK, end + _HAPLOTYPE_FLANK)
        onwards = letters + around[-_HAPLOTYPE_FLANK:]
        shared = _in_common(onwards, around[_HAPLOTYPE_FLANK:])
        return Candidate(*change, self._reads[change], shared, around[:_HAPLOTYPE_FLANK] + onwards)


def _in_common(one: str, other: str) -> int:
    """How many letters they share from the start."""
    sizes = range(1, min(len(one), len(other)) + 1)
    return bisect_left(sizes, True, key=lambda size: one[:size] != other[:size])


def _starting(changes: list[Change], start: int, end: int) -> list[Change]:
    return changes[bisect_left(changes, (start,)) : bisect_left(changes, (end,))]


def _reads_needed(change: Change, seen: Sighting) -> float:
    if seen.kind == _REPLACEMENT and change.is_one_gap and abs(change.growth) <= _SHORT:
        return max(_LEAST_SHARE_OF_A_SHORT_GAP * seen.depth, 3)
    if abs(change.growth) <= _SLIP and not change.is_splice:
        return max(_LEAST_SHARE_OF_A_SLIP * seen.depth, 3)
    return 2 if abs(change.growth) > _SHORT else 3


def _resumption(letters: str, reference: str) -> tuple[int, int] | None:
    """Where a clipped read goes on: its first base that does, and that base's only place."""
    last = min(len(letters) - _SEED, _CLIP_FLANK + _MOST_NEW_BASES)
    # Most clips go on nowhere, which a few seeds suffice to show.
    if not any(
        letters[at : at + _SEED] in reference for at in range(last, _CLIP_FLANK - 1, -_SEED)
    ):
        return None
    for at in range(_CLIP_FLANK, last + 1):
        seed, rest = letters[at : at + _SEED], letters[at:]
        if (place := reference.find(seed)) >= 0 and reference.find(seed, place + 1) < 0:
            there = reference[place : place + len(rest)].ljust(len(rest))
            if sum(map(str.__ne__, rest, there)) <= len(rest) // 12:
                return at, place
    return None
