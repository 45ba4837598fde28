"""Streams of blocks: cut to size, kept for another pass, or followed alongside another."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from outprop.arrays import Columns
from outprop.tables.counts import Block, Counts, contig_of, make_keys, position_of

BLOCK_SITES = 1 << 15
END_OF_KEYS = 2**62
_BYTES_IN_MEMORY = 200 << 20


def even_blocks(blocks: Iterable[Block]) -> Iterator[Block]:
    """Cut at fixed numbers of sites, so that nothing depends on how the counting was shared."""
    held: list[Block] = []
    for block in blocks:
        held.append(block)
        if sum(part.sites.size for part in held) > BLOCK_SITES:
            rest = Block.concat(held)
            while rest.sites.size > BLOCK_SITES:
                cut = int(rest.sites["key"][BLOCK_SITES])
                yield rest.between(0, cut)
                rest = rest.between(cut, END_OF_KEYS)
            held = [rest]
    if (rest := Block.concat(held)).sites.size:
        yield rest


def kept(counts: Counts) -> Counts:
    """Run the stream once and keep it, on disk if it is large, for any number of passes."""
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


class Cursor:
    """Hands out the stretches of a stream, asked for in rising order."""

    def __init__(self, counts: Counts) -> None:
        self._blocks = counts.blocks()
        self._held: Block | None = None

    def peek(self) -> Block | None:
        while self._held is None or not self._held.sites.size:
            self._held = next(self._blocks, None)
            if self._held is None:
                break
        return self._held

    def between(self, start: int, end: int) -> Block:
        parts = []
        while (block := self.peek()) is not None:
            if (part := block.between(start, end)).sites.size:
                parts.append(part)
            self._held = block.between(end, END_OF_KEYS)
            if self._held.sites.size:
                break
        return Block.concat(parts)

    def alongside(self, block: Block) -> Block:
        return self.between(int(block.sites["key"][0]), int(block.sites["key"][-1]) + 1)


def with_contigs(counts: Counts, contigs: dict[str, int]) -> Counts:
    """The same counts keyed by another list of contigs, less those that it lacks."""
    if list(counts.contigs) == list(contigs):
        return counts
    index = {name: at for at, name in enumerate(contigs)}
    renumbered = np.array([index.get(name, -1) for name in counts.contigs], np.int64)

    def rekey(table: Columns) -> Columns:
        keys = make_keys(renumbered[contig_of(table["key"])], position_of(table["key"]))
        order = np.argsort(keys, kind="stable")
        return Columns(table, key=keys).take(order[keys[order] >= 0])

    def blocks() -> Iterator[Block]:
        stream = counts.blocks()
        if (np.diff(renumbered[renumbered >= 0]) < 0).any():
            stream = iter([Block.concat(list(stream))])
        return even_blocks(Block(rekey(block.sites), rekey(block.alleles)) for block in stream)

    return replace(counts, contigs=contigs, blocks=blocks, targets=None)
