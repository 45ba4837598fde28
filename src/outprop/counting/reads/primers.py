"""A BED of primers, as the tables in which the kernel looks up a fragment's ends."""

import logging
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from outprop.arrays import Ints
from outprop.counts.blocks import Region
from outprop.errors import OutpropError, listing
from outprop.formats.tables.bed import read_bed

log = logging.getLogger(__name__)

MAX_PRIMER_LENGTH = 200
# Adapter bases that match by chance make a read start a little before its primer.
_OVERHANG = 5
_SIDED_NAME = re.compile(
    r"(.*)[_-](?:(LEFT|F|FW|FWD|FORWARD)|(RIGHT)|R|RV|REV|REVERSE)(?:[_-].*)?", re.I
)
_ALTERNATIVE = re.compile(r"[_-]alt[0-9]*$", re.I)


class Primer(NamedTuple):
    contig: int
    start: int
    end: int
    is_left: bool
    amplicon: str | None  # what the names of a pair have in common

    @property
    def inner_edge(self) -> int:
        return self.end if self.is_left else self.start


def read_primers(path: Path, contigs: dict[str, int]) -> list[Primer]:
    found, by_name, contradicted = [], [], []
    for line, contig, start, end, rest in read_bed(path, contigs):
        name = _SIDED_NAME.fullmatch(rest[0]) if rest else None
        strand = next((cell for cell in rest[1:3] if cell in ("+", "-")), None)
        if strand is None and name is None:
            raise OutpropError(
                f"{path}, line {line}: expected a strand in column 6 or a name with _LEFT or "
                "_RIGHT, found neither"
            )
        if not 0 < end - start <= MAX_PRIMER_LENGTH:
            raise OutpropError(
                f"{path}, line {line}: expected a primer of 1 to {MAX_PRIMER_LENGTH} bases, "
                f"found {end - start}" + "; is this a file of amplicons?" * (end > start)
            )
        is_left = strand == "+" if strand else bool(name and name[2])
        amplicon = _ALTERNATIVE.sub("", name[1]) if name else None
        found.append(Primer(contig, start, end, is_left, amplicon))
        by_name.append(bool(name[2]) if name else is_left)
        if is_left != by_name[-1]:
            contradicted.append(line)
    if not found:
        raise OutpropError(f"{path}: expected at least one primer, found none")
    # Names may follow a gene's direction, so they win only over a strand that never changes.
    if len({primer.is_left for primer in found}) == 1:
        if not contradicted:
            log.warning("%s: all its primers are on one strand, so only one end is masked", path)
            return found
        log.warning(
            "%s: every line has the same strand, so the names were followed on lines %s",
            *(path, listing(contradicted)),
        )
        return [x._replace(is_left=side) for x, side in zip(found, by_name, strict=True)]
    return found


def amplicons(primers: list[Primer]) -> list[Region]:
    """What lies between the primers that their names pair."""
    edges: defaultdict[tuple[int, str], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for primer in primers:
        if primer.amplicon is not None:
            edges[primer.contig, primer.amplicon][not primer.is_left].append(primer.inner_edge)
    return [
        (name, (contig << 32) + max(left), (contig << 32) + min(right))
        for (contig, name), (left, right) in edges.items()
        if left and right and max(left) < min(right)
    ]


def primer_ends(primers: list[Primer]) -> list[Ints]:
    """For left and for right primers: where a fragment may end, the inner edge, the partner's.

    Among primers that overlap, a fragment's end belongs to the one whose outer edge is nearest,
    and then to the longest.
    """
    edges: defaultdict[tuple[int, str | None, bool], list[int]] = defaultdict(list)
    for primer in primers:
        if primer.amplicon is not None:
            edges[primer.contig, primer.amplicon, primer.is_left].append(primer.inner_edge)
    sides: list[dict[int, tuple[int, int, int, int]]] = [{}, {}]
    for primer in primers:
        contig, start, end, left, amplicon = primer
        facing = [x for x in edges[contig, amplicon, not left] if (x >= end) == left]
        partner = min(facing, key=lambda edge: abs(edge - start), default=-1)
        outer = start if left else end - 1
        for position in range(max(start - _OVERHANG * left, 0), end + _OVERHANG * (not left)):
            claim = (abs(position - outer), start - end, primer.inner_edge, partner)
            key = (contig << 32) + position
            sides[not left][key] = min(claim, sides[not left].get(key, claim))
    return [
        np.array([(key, *side[key][2:]) for key in sorted(side)], np.int64).reshape(-1, 3).T.copy()
        for side in sides
    ]
