"""Many samples side by side, of which only one at a time is in memory."""

import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import IO, NamedTuple

from outprop.counts.blocks import Block, Counts
from outprop.counts.keys import END_OF_KEYS
from outprop.counts.summing import sites_at_once


class _Piece(NamedTuple):
    first: int
    last: int
    sites: int
    offset: int


class _Shelf:
    """A sample's current block, on disk in pieces."""

    def __init__(self, counts: Counts, file: IO[bytes], step: int) -> None:
        self._blocks, self._file, self._step = counts.blocks(), file, step
        self._pieces: list[_Piece] = []

    def _refill(self) -> None:
        block = next((x for x in self._blocks if x.sites.size), None)
        self._file.seek(0)
        for at in range(0, block.sites.size, self._step) if block else ():
            assert block
            keys = block.sites.key[at : at + self._step]
            self._pieces.append(_Piece(int(keys[0]), int(keys[-1]), len(keys), self._file.tell()))
            pickle.dump(block.between(keys[0], keys[-1] + 1), self._file, pickle.HIGHEST_PROTOCOL)

    def between(self, start: int, end: int) -> Block:
        parts = []
        for piece in (x for x in self._pieces if x.first < end and x.last >= start):
            self._file.seek(piece.offset)
            parts.append(pickle.load(self._file).between(start, end))
        return Block.concat(parts)

    def end_of_a_step(self, start: int) -> int:
        self._pieces = [piece for piece in self._pieces if piece.last >= start]
        if not self._pieces:
            self._refill()
        if not self._pieces:
            return END_OF_KEYS
        if self._pieces[0].first >= start:
            return self._pieces[0].last + 1
        keys = self.between(start, self._pieces[:2][-1].last + 1).sites.key
        return int(keys[: self._step][-1]) + 1


def shelved(samples: Sequence[Counts]) -> Iterator[Callable[[], Iterator[Block]]]:
    """Yields for one stretch after another, a way to go through each sample's part of it."""
    with ExitStack() as files:
        step, start = sites_at_once(len(samples)), 0
        shelves = [
            _Shelf(x, files.enter_context(tempfile.TemporaryFile(prefix="outprop-")), step)
            for x in samples
        ]
        while (end := min(shelf.end_of_a_step(start) for shelf in shelves)) < END_OF_KEYS:
            yield lambda start=start, end=end: (x.between(start, end) for x in shelves)  # type: ignore[misc]
            start = end
