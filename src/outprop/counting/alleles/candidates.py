"""Turns what several reads showed at one place into the alleles that reads are tried against."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from outprop.counts.simple_changes import Change, cost_of, placements, simple_changes

LONGEST_ALLELE = 330
# These are the kernel's.
_REPLACEMENT, _LEFT_CLIP, _RIGHT_CLIP, _INTRON = range(4)
_HAPLOTYPE_FLANK, _CLIP_FLANK, _LONGEST_SLIP = 700, 10, 2
_MATCH, _INSERTION, _DELETION, _MOST_STEPS = 0, 1, 2, 15
_UNSETTLED = 500  # a sighting's allele starts less than this before it

_SEED, _MOST_NEW_BASES = 11, 60
_LONGEST_OVERHANG = 12
_SHORT, _LEAST_SHARE = 12, 1e-4
# Aligners get short gaps right, and a rare one causes no errors that the filters would miss.
_LEAST_SHARE_OF_A_SHORT_GAP = 0.1
# Errors of long reads, a slip among mismatches, look like a replacement.
_LEAST_SHARE_OF_A_SLIP = 0.01
_NEIGHBOURHOOD, _MOST_NEIGHBOURS = 100, 8
_FOLD_OVER_A_MISREADING, _FOLD_OVER_A_SLIP = 3, 10
# Off the cost of a change that other molecules have by itself, when a replacement is spelled out.
_DISCOUNT = 6


class Sighting(NamedTuple):
    kind: int
    start: int
    end: int
    letters: str  # of a clip, with the aligned bases beside it
    differences: int
    reads: int
    depth: int


class Candidate(NamedTuple):
    start: int
    end: int
    letters: str
    is_splice: bool
    is_joined: bool  # it counts as one allele, as well as for its simple changes
    reads: int
    shared: int
    haplotype: str
    cigar: list[tuple[int, int]]  # the operations and their lengths, from its start to its end


class Surroundings(Protocol):
    """The kernel's current contig."""

    def fetch(self, start: int, end: int) -> str: ...

    def lone_substitutions(self, start: int, end: int) -> list[tuple[int, str]]:
        """Returns the position and base of those that reads have without a gap nearby."""


class Candidates:
    """Of one contig. What it gives depends only on the reads nearby, never on when it is asked."""

    _contig: Surroundings

    def __init__(self) -> None:
        self._reads: Counter[Change] = Counter()
        self._needed: dict[Change, float] = {}
        self._splices: set[Change] = set()  # no alleles: reads that fit them are only cut short
        self._given_to = 0

    def settle(
        self,
        sightings: Iterable[tuple[int, int, int, str, int, int, int]],
        until: int,
        contig: Surroundings,
    ) -> tuple[list[Candidate], int]:
        """Takes the sightings before a position. Gives the new candidates, and up to where."""
        self._contig = contig
        for sighting in map(Sighting._make, sightings):
            if sighting.reads >= _LEAST_SHARE * sighting.depth:
                for change in self._changes(sighting):
                    self._reads[change] += sighting.reads
                    if sighting.kind == _INTRON:
                        self._splices.add(change)
                    needed = _reads_needed(change, sighting)
                    self._needed[change] = min(needed, self._needed.get(change, needed))
        start, end = self._given_to, max(until - _UNSETTLED - _NEIGHBOURHOOD, self._given_to)
        supported = sorted(x for x, reads in self._reads.items() if reads >= self._needed[x])
        every = sorted(self._reads)
        found = [
            self._candidate(change, every)
            for change in _starting(supported, start, end)
            if self._stands(change, every, supported)
        ]
        for change in _starting(every, -1, end - _NEIGHBOURHOOD):
            del self._reads[change], self._needed[change]
            self._splices.discard(change)
        self._given_to = end
        del self._contig  # it holds the kernel, which holds this
        return found, end

    def _fetch(self, start: int, end: int) -> str:
        return self._contig.fetch(start, end)

    def _changes(self, seen: Sighting) -> Iterator[Change]:
        if seen.kind == _INTRON:
            yield from self._overhangs(seen.start, seen.end)
            # Reads that were clipped at a short intron would otherwise spell it as a deletion.
            if seen.end - seen.start <= LONGEST_ALLELE:
                yield from self._joined(seen.start, "", seen.end)
        elif seen.kind == _REPLACEMENT:
            yield from self._joined(seen.start, seen.letters, seen.end)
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
        """Yields, for each end of an intron, the bases that a read has there if it comes from the
        exon.
        """
        if end - start > 2 * _LONGEST_OVERHANG:
            size = _LONGEST_OVERHANG
            yield Change(start, start + size, self._fetch(end, end + size))
            yield Change(end - size, end, self._fetch(start - size, start))

    def _joined(self, left: int, letters: str, right: int) -> Iterator[Change]:
        """Yields the left-aligned change to the reference up to left, the letters, and the
        reference from right on.

        It may be only substitutions, which an aligner clipped or spelled as gaps that cancel out.
        """
        start, end = min(left, right) - _NEIGHBOURHOOD, max(left, right)
        old = self._fetch(start, end)
        new = old[: left - start] + letters + old[right - start :]
        if same := _in_common(old[::-1], new[::-1]):
            old, new = old[:-same], new[:-same]
        same = _in_common(old, new)
        old, new, start = old[same:], new[same:], start + same
        fits = 0 < max(len(old), len(new)) <= LONGEST_ALLELE
        if same and fits and "N" not in old + new and start > 0:
            yield Change(start, start + len(old), new)

    def _stands(self, change: Change, every: list[Change], supported: list[Change]) -> bool:
        """Returns False if it is a commoner allele with an error, or one of too many at a noisy
        position.
        """
        if change in self._splices:
            return True
        reads = self._reads[change]
        for other in self._touching(change, every):
            is_misread = other.growth == change.growth and (change.letters or not other.letters)
            if is_misread and self._reads[other] > _FOLD_OVER_A_MISREADING * reads:
                return False
        return sum(self._reads[x] > reads for x in _around(supported, change)) < _MOST_NEIGHBOURS

    def _touching(self, change: Change, every: list[Change]) -> Iterator[Change]:
        """Yields the other alleles that the same reads could be taken for."""
        start, end = change.start - 2 * _SEED, change.end + 2 * _SEED
        for other in _around(every, change):
            touches = other.start <= end and start <= other.end
            if touches and other != change and other not in self._splices:
                yield other

    def _candidate(self, change: Change, every: list[Change]) -> Candidate:
        start, end, letters = change
        around = self._fetch(start - _HAPLOTYPE_FLANK, end + _HAPLOTYPE_FLANK)
        onwards = letters + around[-_HAPLOTYPE_FLANK:]
        return Candidate(
            *change,
            is_splice=change in self._splices,
            is_joined=not (
                self._is_a_slip_near_another_change(change)
                or self._is_a_slip_in_a_commoner_allele(change, every)
            ),
            reads=self._reads[change],
            shared=_in_common(onwards, around[_HAPLOTYPE_FLANK:]),
            haplotype=around[:_HAPLOTYPE_FLANK] + onwards,
            cigar=self._cigar(change, every),
        )

    def _is_a_slip_near_another_change(self, change: Change) -> bool:
        """Returns whether the change is two alleles.

        Two that touch are one, as they have more than one spelling.
        """
        touches = min(len(change.letters), change.end - change.start) <= 1
        if touches or not 0 < abs(change.growth) <= _LONGEST_SLIP:
            return False
        old = self._fetch(change.start, change.end)
        parts = simple_changes(old, change.letters, change.start, {})
        return len(parts) == 2 and all(abs(x.growth) <= _LONGEST_SLIP for x in parts)

    def _is_a_slip_in_a_commoner_allele(self, change: Change, every: list[Change]) -> bool:
        """Returns whether the change is a much commoner one with a short gap more.

        That is an error or a subclone, and the test of the gap by itself tells which.
        """
        return not change.is_one_gap and any(
            0 < abs(other.growth - change.growth) <= _LONGEST_SLIP
            and self._reads[other] > _FOLD_OVER_A_SLIP * self._reads[change]
            for other in self._touching(change, every)
        )

    def _cigar(self, change: Change, every: list[Change]) -> list[tuple[int, int]]:
        """Spells a replacement as simple changes, so that its reads count for each of them."""
        gaps = [change] if change.growth else []
        if change.growth and not change.is_one_gap:
            old, known = self._fetch(change.start, change.end), self._seen_alone(change, every)
            gaps = [x for x in simple_changes(old, change.letters, change.start, known) if x.growth]
        if 2 * len(gaps) >= _MOST_STEPS:
            gaps = [Change(change.start, change.end, ""), Change(change.end, *change[1:])]
        cigar, done = [], change.start
        for gap in gaps:
            operation = _INSERTION if gap.growth > 0 else _DELETION
            cigar += [(_MATCH, gap.start - done), (operation, abs(gap.growth))]
            done = gap.end
        return [*cigar, (_MATCH, change.end - done)]

    def _seen_alone(self, change: Change, every: list[Change]) -> dict[Change, int]:
        """Returns the lower costs of the simple changes that other reads have in its stretch."""
        lone = self._contig.lone_substitutions(change.start, change.end)
        seen = [Change(at, at + 1, base) for at, base in lone]
        first = change.start - _NEIGHBOURHOOD
        bases = self._fetch(first, change.end)
        for gap in _starting(every, first, change.end + 1):
            if gap.is_one_gap and gap not in self._splices:
                seen += placements(gap, lambda at: bases[at - first], change.end)
        return {x: cost_of([x]) - _DISCOUNT for x in seen}


def _in_common(one: str, other: str) -> int:
    """Returns how many letters they share from the start."""
    sizes = range(1, min(len(one), len(other)) + 1)
    return bisect_left(sizes, True, key=lambda size: one[:size] != other[:size])


def _starting(changes: list[Change], start: int, end: int) -> list[Change]:
    return changes[bisect_left(changes, (start,)) : bisect_left(changes, (end,))]


def _around(changes: list[Change], change: Change) -> list[Change]:
    return _starting(changes, change.start - _NEIGHBOURHOOD, change.start + _NEIGHBOURHOOD)


def _reads_needed(change: Change, seen: Sighting) -> float:
    is_short = change.is_one_gap and abs(change.growth) <= _SHORT
    is_slip = seen.differences == 2 and 0 < abs(change.growth) <= _LONGEST_SLIP
    if seen.kind == _REPLACEMENT and (is_short or is_slip):
        return max(_LEAST_SHARE_OF_A_SHORT_GAP * seen.depth, 3)
    if abs(change.growth) <= _LONGEST_SLIP and seen.kind != _INTRON:
        return max(_LEAST_SHARE_OF_A_SLIP * seen.depth, 3)
    return 2 if abs(change.growth) > _SHORT else 3


def _resumption(letters: str, reference: str) -> tuple[int, int] | None:
    """Returns where a clipped read goes on: its first base that does, and that base's only
    position.
    """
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
