"""Which long insertions are one allele, read with errors."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_WORD = 6
_LEAST_SHARED, _MOST_LEADERS = 0.5, 64
_FOLD = 4  # a misreading is so much rarer than the allele, unless it is a single read or two


class Insertion(NamedTuple):
    anchor: int
    letters: str
    alt_reads: int


def _words(letters: str) -> set[str]:
    """Returns the words around the circle, as an error stops a duplication's move to the left at
    any turn of it.
    """
    circle = letters + letters[: _WORD - 1]
    return {circle[at : at + _WORD] for at in range(len(letters))}


def misreadings(found: Sequence[tuple[int, str, int]]) -> Iterator[tuple[int, int]]:
    """Yields the index of each insertion that is a misreading, and that of its allele.

    Where no spelling is commoner, the allele is the one whose words most reads share.
    """
    insertions = [Insertion(*x) for x in found]
    words = [_words(x.letters) for x in insertions]
    reads: Counter[str] = Counter()
    for insertion, own in zip(insertions, words, strict=True):
        reads.update(dict.fromkeys(own, insertion.alt_reads))
    # In a short tandem repeat, each length is an allele.
    order = [at for at, x in enumerate(insertions) if 2 * len(words[at]) > len(x.letters)]
    order.sort(key=lambda at: (-insertions[at].alt_reads, -_mean(reads, words[at])))
    leaders: list[int] = []
    for at in order:
        for other in leaders:
            if _may_be_misread(insertions[at], insertions[other]) and (
                len(words[at] & words[other]) >= _LEAST_SHARED * len(words[at])
            ):
                yield at, other
                break
        else:
            leaders += [at] * (len(leaders) < _MOST_LEADERS)


def _mean(reads: Counter[str], words: set[str]) -> float:
    return sum(map(reads.__getitem__, words)) / len(words)


def _may_be_misread(rare: Insertion, common: Insertion) -> bool:
    length = len(common.letters)
    return (
        abs(len(rare.letters) - length) <= 2 + length // 32
        and abs(rare.anchor - common.anchor) <= length + _WORD
        and rare.alt_reads <= max(2, common.alt_reads // _FOLD)
    )
