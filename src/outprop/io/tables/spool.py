"""Counts that are kept for any number of passes: in memory, or on disk if they are large."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from outprop.counts.blocks import Block, Counts
from outprop.counts.streams import Keyed, even_blocks

# For all the counts that a process holds at once: a sample's, its control's and its replicates'.
_BYTES_IN_MEMORY = 600 << 20
_ARENA_BYTES = 32 << 20


class _Spool:
    def __init__(self) -> None:
        self.blocks: list[Block | int] = []  # or where they are in the file
        self.bytes_in_memory, self._free = 0, np.empty(0, np.uint8)
        self._file = tempfile.SpooledTemporaryFile(1, prefix="outprop-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        _SPOOLS.add(self)

    def add(self, block: Block) -> None:
        if sum(spool.bytes_in_memory for spool in _SPOOLS) < _BYTES_IN_MEMORY:
            self.blocks.append(Block(self._kept(block.sites), self._kept(block.alleles)))
        else:
            self.blocks.append(self._file.tell())
            pickle.dump(block, self._file, pickle.HIGHEST_PROTOCOL)

    def _kept(self, table: Keyed) -> Keyed:
        """Returns a copy in large arrays, which get huge pages and leave no holes in the heap."""
        columns = table.columns()
        for name, values in columns.items():
            size = -(-values.nbytes // 64) * 64
            if values.dtype == object or size > _ARENA_BYTES:
                columns[name] = values.copy()
            else:
                if size > len(self._free):
                    self._free = np.empty(_ARENA_BYTES, np.uint8)
                columns[name] = self._free[: values.nbytes].view(values.dtype).reshape(values.shape)
                columns[name][...], self._free = values, self._free[size:]
            columns[name].flags.writeable = False  # every pass gets these very arrays
            self.bytes_in_memory += size
        return replace(table, **columns)

    def replay(self) -> Iterator[Block]:
        for block in self.blocks:
            if isinstance(block, int):
                self._file.seek(block)
                yield pickle.load(self._file)
            else:
                yield block


_SPOOLS: "weakref.WeakSet[_Spool]" = weakref.WeakSet()


def spooled(counts: Counts) -> Counts:
    """Runs the stream once, now."""
    if isinstance(getattr(counts.blocks, "__self__", None), _Spool):
        return counts
    spool = _Spool()
    for block in even_blocks(counts.blocks()):
        spool.add(block)
    return replace(counts, blocks=spool.replay)
