"""Streams of blocks: cut to size, or followed alongside another."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from outprop.counts.blocks import Alleles, Block, Counts, Sites
from outprop.counts.keys import END_OF_KEYS, contig_numbers, contig_of, make_keys, position_of

BLOCK_SITES = 1 << 15
Keyed = TypeVar("Keyed", Sites, Alleles)


def even_blocks(blocks: Iterable[Block]) -> Iterator[Block]:
    """Yields blocks of a fixed number of sites, so that nothing depends on how the counting was
    shared.
    """
    held: list[Block] = []
    room = BLOCK_SITES
    for block in blocks:
        while block.sites.size >= room:
            cut = int(block.sites.key[room - 1]) + 1
            yield Block.concat([*held, block.between(0, cut)])
            block, held, room = block.between(cut, END_OF_KEYS), [], BLOCK_SITES
        if block.sites.size:
            held.append(block)
            room -= block.sites.size
    if held:
        yield Block.concat(held)


class Cursor:
    """Hands out the parts of a stream, asked for in rising order."""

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
        return self.between(int(block.sites.key[0]), int(block.sites.key[-1]) + 1)


class Follower:
    """Gives the sites of other blocks. It starts anew for one that lies before the last."""

    def __init__(self, counts: Counts) -> None:
        self._counts, self._cursor = counts, Cursor(counts)
        self._keys, self._found = np.empty(0, np.int64), Block.concat([])

    def at_sites_of(self, block: Block) -> Block:
        if (keys := block.sites.key) is self._keys:
            return self._found
        if not keys.size:
            return Block.concat([])
        if self._keys.size and keys[0] <= self._keys[-1]:
            self._cursor = Cursor(self._counts)
        parts = []
        while (head := self._cursor.peek()) and head.sites.key[0] <= keys[-1]:
            part = self._cursor.between(0, int(min(head.sites.key[-1], keys[-1])) + 1)
            parts.append(part.at_sites(part.has_keys(keys)))
        self._keys, self._found = keys, Block.concat(parts)
        return self._found


def with_contigs(counts: Counts, contigs: dict[str, int]) -> Counts:
    """Returns the same counts keyed by another list of contigs, less those that it lacks."""
    if list(counts.contigs) == list(contigs):
        return counts
    renumbered = contig_numbers(counts.contigs, contigs)

    def rekey(table: Keyed) -> Keyed:
        keys = make_keys(renumbered[contig_of(table.key)], position_of(table.key))
        order = np.argsort(keys, kind="stable")
        return replace(table, key=keys.astype(np.int64)).take(order[keys[order] >= 0])

    def blocks() -> Iterator[Block]:
        stream = counts.blocks()
        if (np.diff(renumbered[renumbered >= 0]) < 0).any():
            stream = iter([Block.concat(list(stream))])
        return even_blocks(Block(rekey(block.sites), rekey(block.alleles)) for block in stream)

    return replace(counts, contigs=contigs, blocks=blocks, targets=None, regions=[])
