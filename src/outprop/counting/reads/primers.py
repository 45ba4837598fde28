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
from outprop.io.tables.bed import read_bed

log = logging.getLogger(__name__)

MAX_PRIMER_LENGTH = 200
# Adapter bases that match by chance make a read start a little before its primer.
_OVERHANG = 5
_SIDED_NAME = re.compile(
    r"(.*)[_-](?:(LEFT|F|FW|FWD|FORWARD)|(RIGHT)|R|RV|REV|REVERSE)(?:[_-].*)?", re.I
)
_PROBE = re.compile(r"[_-]PROBE([_-][^_-]*)?$(?<!LEFT)(?<!RIGHT)(?<![_-][FR])", re.I)
_ALTERNATIVE = re.compile(r"[_-]alt[0-9]*$", re.I)


Side = tuple[int, str, bool]  # of an amplicon: its contig, its name, and whether it is the left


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
        if rest and _PROBE.search(rest[0]):
            continue  # it binds between the primers, and no read has its bases from it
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


def amplicons(primers: list[Primer], lengths: list[int], path: Path | None) -> list[Region]:
    """Returns what lies between the primers of each pair.

    An amplicon across a circle's origin has two parts.
    """
    edges: defaultdict[tuple[int, str, bool], list[int]] = defaultdict(list)
    for at, primer in enumerate(primers):  # one without a name gets one that no file can have
        edges[primer.contig, primer.amplicon or f"\0{at}", primer.is_left].append(primer.inner_edge)
    inner = {x: (max if x[2] else min)(own) for x, own in edges.items()}
    found: list[Region] = []
    # Pairs are those of one name, then those of one number, and then those that are left, in order.
    for ignored in ("^$", "^\0.*|^.*[^0-9]", ".*"):
        sides: defaultdict[tuple[int, str], tuple[list[Side], list[Side]]] = defaultdict(
            lambda: ([], [])
        )
        for side in sorted(inner, key=inner.__getitem__):
            sides[side[0], re.sub(ignored, "", side[1])][not side[2]].append(side)
        for (contig, _), (lefts, rights) in sides.items():
            for left, right in zip(lefts, rights, strict=True) if len(lefts) == len(rights) else ():
                start, end, length = inner[left], inner[right], lengths[contig]
                spans = [(start, end)] if start < end else [(start, length), (0, end)]
                if start < end or 2 * (length - start + end) <= length:
                    name = left[1] * (left[1][0] != "\0")
                    found += [
                        (name, (contig << 32) + a, (contig << 32) + b) for a, b in spans if a < b
                    ]
                    del inner[left], inner[right]
    if inner and len({x.is_left for x in primers}) > 1:
        names = (x[1] if x[1][0] != "\0" else f"one at {edge}" for x, edge in inner.items())
        log.warning(
            "%s: no amplicon in the coverage for primers without a partner: %s",
            path,
            listing(dict.fromkeys(names)),
        )
    return found


def primer_ends(primers: list[Primer]) -> list[Ints]:
    """Returns where a fragment may end, the inner edge, and the partner's edge, for left and for
    right primers.

    Among primers that overlap, a fragment's end belongs to the one whose outer edge is nearest, and
    then to the longest.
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
