"""A panel of normals that are each in it once."""

import logging
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from outprop.counts.blocks import Block, Counts
from outprop.counts.panel import build_panel
from outprop.counts.streams import even_blocks
from outprop.errors import OutpropError
from outprop.io.tables.shelf import shelved

log = logging.getLogger(__name__)


def panel_of(given: Sequence[Counts]) -> Counts:
    """Returns the panel of normals.

    A sample's name and counts together tell that it was given before.
    """
    normals, members, checksums = [], list[str](), list[int]()
    for counts in sorted(given, key=lambda x: not x.members):
        if counts.members:
            own = counts.checksums or [0] * len(counts.members)
            if twice := {*zip(counts.members, own, strict=True)} & {
                *zip(members, checksums, strict=True)
            }:
                raise OutpropError(
                    f"{counts.source}: expected other normals, found {min(twice)[0]} again"
                )
        else:
            counts, checksum = _with_checksum(counts)
            alike = [name for name, x in zip(members, checksums, strict=True) if x == checksum != 0]
            if counts.sample in alike:
                log.warning("%s: is in the panel already, and is counted once", counts.source)
                continue
            if alike:
                log.warning(
                    "%s: has the very counts of %s: is one normal given twice?",
                    counts.source,
                    alike[0],
                )
            elif (counts.sample, 0) in zip(members, checksums, strict=True):
                log.warning(
                    "%s: the panel has a sample of that name: is one normal given twice?",
                    counts.source,
                )
            own = [checksum]
        normals.append(counts)
        members, checksums = members + (counts.members or [counts.sample]), checksums + own
    return replace(build_panel(normals, shelved), checksums=checksums)


def _with_checksum(counts: Counts) -> tuple[Counts, int]:
    """Returns the counts with the checksum of their first block, or 0 without one.

    Counts that come from reads then stream once.
    """
    is_stored = bool(counts.reads)
    rest = even_blocks(counts.blocks())
    first = [block for block in [next(rest, None)] if block]
    columns = [
        x
        for block in first
        for x in (block.sites.depth, block.alleles.alt_reads[block.alleles.alt_reads > 0])
    ]

    def blocks() -> Iterator[Block]:
        return chain((first.pop() for _ in range(len(first))), rest)

    checksum = zlib.crc32(b"".join(x.tobytes() for x in columns))
    return counts if is_stored else replace(counts, blocks=blocks), checksum
