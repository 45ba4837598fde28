"""Uniform random subsets of a table's rows, drawn a batch at a time."""

import math
from collections.abc import Iterator

import numpy as np

from outprop.arrays import Array

_BATCH_CELLS = 1 << 20
_FEW_ROWS = 2048


def pattern_size(rows: int, fraction: float) -> int:
    """Returns the rows of a pattern.

    It rounds down, but keeps a row to estimate from and a row to check.
    """
    return min(max(math.floor(rows * fraction + 1e-9), 1), rows - 1)


class Patterns:
    """Boolean masks of shape (patterns, rows). Each iteration gives the same batches."""

    def __init__(self, rows: int, size: int, count: int, seed: int) -> None:
        self._rows, self._size, self._count, self._seed = rows, size, count, seed
        self._kept = list(self._draw()) if rows * count <= _BATCH_CELLS else None

    def __iter__(self) -> Iterator[Array]:
        return self._draw() if self._kept is None else iter(self._kept)

    def _draw(self) -> Iterator[Array]:
        rng = np.random.default_rng(self._seed)
        step = max(1, _BATCH_CELLS // self._rows)
        for done in range(0, self._count, step):
            batch = min(step, self._count - done)
            if self._rows <= _FEW_ROWS:
                keys = rng.random((batch, self._rows))
                yield keys <= np.partition(keys, self._size - 1, axis=1)[:, self._size - 1, None]
            elif batch == 1:
                yield self._by_coins(rng)[None]
            else:
                yield np.array([self._by_coins(rng) for _ in range(batch)])

    def _by_coins(self, rng: np.random.Generator) -> Array:
        """Toss a coin for each row, then flip random rows until the size is right.

        No step tells one row from another, so all subsets of that size are equally likely.
        """
        words = np.zeros(-(-self._rows // 64), np.uint64)
        chance = min(max(round(256 * self._size / self._rows), 1), 255)
        for bit in range((chance & -chance).bit_length() - 1, 8):
            coins = rng.bit_generator.random_raw(len(words))
            words = words | coins if chance >> bit & 1 else words & coins
        mask = np.unpackbits(words.view(np.uint8), count=self._rows).view(bool)
        while excess := int(np.count_nonzero(mask)) - self._size:
            drawn = rng.choice(self._rows, min(3 * abs(excess) + 32, self._rows), replace=False)
            mask[drawn[mask[drawn] == (excess > 0)][: abs(excess)]] = excess < 0
        return mask
