"""Counts consecutive pieces of the targets on several threads, and hands the blocks on in order."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

import numpy as np

from outprop.arrays import Array
from outprop.counts.blocks import Block

_PIECE_BYTES = 16 << 20
_MOST_PIECES_OF_A_THREAD = 64
# An index leads to the start of a window of 2**14 positions. Passing over the reads from there to
# the piece costs this share of counting them.
_WINDOW_BITS, _PASSING_COST = 14, 0.2
_WINDOWS_OF_A_PIECE = 10
_SITES_AHEAD = 1 << 20  # of each piece


def cuts(targets: Array, size: int, threads: int) -> Array:
    """Returns where the pieces meet, as shares of the work from 0 to 1. ``size`` is in bytes."""
    first, last = targets[0] >> _WINDOW_BITS, (targets[1] - 1) >> _WINDOW_BITS
    windows = int((last - first + 1).sum() - (first[1:] == last[:-1]).sum())
    if (most := windows // _WINDOWS_OF_A_PIECE // threads) > 0:
        rounds = np.clip(size // _PIECE_BYTES // threads, 1, min(most, _MOST_PIECES_OF_A_THREAD))
        return np.linspace(0, 1, threads * rounds + 1)

    # A short target: one piece for each thread, shorter by what it must pass over first.
    lengths: Array = np.zeros(1)
    if targets.size:
        keys = np.concatenate([np.arange(*target) for target in targets.T])
        lengths = np.unique(keys >> _WINDOW_BITS, return_counts=True)[1]
    starts = (np.cumsum(lengths) - lengths) / max(lengths.sum(), 1)
    for work in np.linspace(1 / threads, 1, 200):
        edges = [0.0]
        for _ in range(threads):
            passed = edges[-1] - starts[np.searchsorted(starts, edges[-1], "right") - 1]
            edges.append(min(edges[-1] + work - _PASSING_COST * passed, 1))
        if edges[-1] == 1:
            break
    return np.unique([*edges[:-1], 1])


class _Queue:
    """A piece's blocks. Its thread waits while too many sites are unread."""

    def __init__(self) -> None:
        self._blocks: deque[Block] = deque()
        self._sites, self._closed, self._changed = 0, False, threading.Condition()

    def fill(self, piece: Callable[[], Iterator[Block]]) -> None:
        try:
            for block in () if self._closed else piece():
                with self._changed:
                    self._changed.wait_for(lambda: self._closed or self._sites < _SITES_AHEAD)
                    if self._closed:
                        return
                    self._blocks.append(block)
                    self._sites += block.sites.size
                    self._changed.notify_all()
        finally:
            self.close()

    def take(self) -> Block | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._blocks)
            if not self._blocks:
                return None
            self._sites -= self._blocks[0].sites.size
            self._changed.notify_all()
            return self._blocks.popleft()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()


def in_order(
    pieces: Sequence[Callable[[], Iterator[Block]]], threads: int
) -> Generator[Block, None, None]:
    waiting = iter(pieces)
    started: deque[tuple[_Queue, Future[None]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            while True:
                for piece in islice(waiting, threads + 1 - len(started)):
                    queue = _Queue()
                    started.append((queue, pool.submit(queue.fill, piece)))
                if not started:
                    return
                yield from iter(started[0][0].take, None)
                started.popleft()[1].result()
        finally:
            for queue, _ in started:
                queue.close()
