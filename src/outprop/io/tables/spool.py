"""Counts that are kept for any number of passes: in memory, or on disk if they are large."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from outprop.arrays import Array, Columnar
from outprop.counts.blocks import Alleles, Block, Counts, Sites
from outprop.counts.streams import even_blocks

_BYTES_IN_MEMORY = 64 << 20  # of one sample; larger counts go to TMPDIR


class _Column(NamedTuple):
    """Whole numbers are held in as few bytes as they need, which halves a wide target's counts."""

    values: Array
    dtype: np.dtype[Any]
    least: int = 0  # has been taken off the values

    @staticmethod
    def of(values: Array) -> "_Column":
        if values.dtype.kind in "iu" and values.size:
            least = int(values.min()) if values.dtype.kind == "i" else 0  # keys are far from 0
            narrow = np.min_scalar_type(int(values.max()) - least)
            if narrow.itemsize < values.itemsize:
                return _Column((values - least).astype(narrow), values.dtype, least)
        return _Column(values, values.dtype)

    def restored(self) -> Array:
        if self.values.dtype == self.dtype:
            return self.values
        found = self.values.astype(self.dtype)
        if self.least:
            found += self.least
        return found


class _Spool:
    def __init__(self, blocks: Iterable[Block]) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, prefix="outprop-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._offsets = []
        for block in blocks:
            self._offsets.append(self._file.tell())
            tables = _narrowed(block.sites), _narrowed(block.alleles)
            pickle.dump(tables, self._file, pickle.HIGHEST_PROTOCOL)

    def replay(self) -> Iterator[Block]:
        for offset in self._offsets:
            self._file.seek(offset)  # another pass may be under way
            sites, alleles = map(_restored, pickle.load(self._file))
            yield Block(Sites(**sites), Alleles(**alleles))


def _narrowed(table: Columnar) -> dict[str, _Column]:
    return {name: _Column.of(values) for name, values in table.columns().items()}


def _restored(columns: dict[str, _Column]) -> dict[str, Any]:
    return {name: column.restored() for name, column in columns.items()}


def spooled(counts: Counts) -> Counts:
    """Runs the stream once, now, and returns counts that can replay it."""
    if isinstance(getattr(counts.blocks, "__self__", None), _Spool):
        return counts
    return replace(counts, blocks=_Spool(even_blocks(counts.blocks())).replay)
