"""Counts that are kept for any number of passes: in memory, or on disk if they are large."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import replace

from outprop.counts.blocks import Block, Counts
from outprop.counts.streams import even_blocks

_BYTES_IN_MEMORY = 200 << 20


def spooled(counts: Counts) -> Counts:
    """Runs the stream once, now."""
    store = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, prefix="outprop-")  # noqa: SIM115
    offsets = []
    for block in even_blocks(counts.blocks()):
        offsets.append(store.tell())
        pickle.dump(block, store, pickle.HIGHEST_PROTOCOL)

    def replay() -> Iterator[Block]:
        for offset in offsets:
            store.seek(offset)
            yield pickle.load(store)

    weakref.finalize(replay, store.close)
    return replace(counts, blocks=replay)
