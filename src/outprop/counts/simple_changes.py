"""A stretch of changed sequence as substitutions, insertions and deletions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

# In the proportions of bwa's, so that most reads are spelled as their aligner spelled them.
_SUBSTITUTION_COST, _OPENING_COST, _EXTENSION_COST = 10, 12, 3
_UNREACHABLE = 10**6


class Change(NamedTuple):
    """The reference from start to end, 0-based, gives way to the letters."""

    start: int
    end: int
    letters: str

    @property
    def growth(self) -> int:
        return len(self.letters) - (self.end - self.start)

    @property
    def is_one_gap(self) -> bool:
        return self.start == self.end or not self.letters


def cost_of(changes: Iterable[Change]) -> int:
    """Returns the penalty that an aligner would give these simple changes."""
    return sum(
        _OPENING_COST + _EXTENSION_COST * abs(x.growth) if x.growth else _SUBSTITUTION_COST
        for x in changes
    )


def placements(change: Change, base_at: Callable[[int], str], before: int) -> Iterator[Change]:
    """Yields a left-aligned change, and each place further along its repeat up to ``before``."""
    yield change
    while change.is_one_gap and change.end < before:
        start, end, letters = change
        if (letters[:1] or base_at(start)) != base_at(end):
            return
        yield (change := Change(start + 1, end + 1, letters[1:] + letters[:1]))


def applied(bases: str, start: int, changes: Iterable[Change]) -> str:
    """Returns the bases from ``start`` on with these changes, which must not overlap."""
    for change in sorted(changes, reverse=True):
        bases = bases[: change.start - start] + change.letters + bases[change.end - start :]
    return bases


def simple_changes(old: str, new: str, start: int, known: Mapping[Change, int]) -> list[Change]:
    """Returns the cheapest changes that turn the old bases into the new, with gaps leftmost.

    The old bases begin at ``start``. The ``known`` changes have costs of their own, so that what
    other molecules show is preferred where several spellings fit.
    """
    ending_at, substitutions = defaultdict(list), {}
    for change, cost in known.items():
        if change.end - change.start == len(change.letters) == 1:
            substitutions[change.end - start, change.letters] = cost
        elif start <= change.start and change.end <= start + len(old):
            ending_at[change.end - start].append((change, cost))

    # Gotoh's tables. No gap follows another at once: that would hide substitutions.
    columns = len(new) + 1
    aligned = [[_UNREACHABLE] * columns for _ in range(len(old) + 1)]
    best = [row.copy() for row in aligned]
    last: dict[tuple[int, int], Change] = {}  # the gap or known change that ends the best path
    deleting, deleted_from = [_UNREACHABLE] * columns, [0] * columns
    aligned[0][0] = 0
    for i in range(len(old) + 1):
        inserting, inserted_from = _UNREACHABLE, 0
        for j in range(columns):
            if i and j:
                cost = substitutions.get((i, new[j - 1]), _SUBSTITUTION_COST)
                aligned[i][j] = best[i - 1][j - 1] + cost * (old[i - 1] != new[j - 1])
            if i and aligned[i - 1][j] + _OPENING_COST < deleting[j]:
                deleting[j], deleted_from[j] = aligned[i - 1][j] + _OPENING_COST, i - 1
            if j and aligned[i][j - 1] + _OPENING_COST < inserting:
                inserting, inserted_from = aligned[i][j - 1] + _OPENING_COST, j - 1
            deleting[j] += _EXTENSION_COST
            inserting += _EXTENSION_COST
            best[i][j] = min(aligned[i][j], deleting[j], inserting)
            if best[i][j] == deleting[j] < aligned[i][j]:
                last[i, j] = Change(start + deleted_from[j], start + i, "")
            elif best[i][j] < aligned[i][j]:
                last[i, j] = Change(start + i, start + i, new[inserted_from:j])
            for change, cost in ending_at.get(i, ()):
                if new.endswith(change.letters, 0, j):
                    total = best[change.start - start][j - len(change.letters)] + cost
                    if total < best[i][j]:
                        best[i][j], last[i, j] = total, change
    return _traced_back(old, new, start, last, known)


def _traced_back(
    old: str, new: str, start: int, last: dict[tuple[int, int], Change], known: Mapping[Change, int]
) -> list[Change]:
    found: list[Change] = []
    i, j, after_a_gap = len(old), len(new), False
    while i or j:
        change = last.get((i, j))
        if change and not (after_a_gap and change.growth and i and j):
            found.append(change)
            i, j = change.start - start, j - len(change.letters)
            after_a_gap = bool(change.growth) and change not in known
        else:
            i, j, after_a_gap = i - 1, j - 1, False
            if old[i] != new[j]:
                found.append(Change(start + i, start + i + 1, new[j]))
    return found[::-1]
