"""A BED of primers, as the tables in which the kernel looks up a fragment's ends."""

import re
from pathlib import Path

import numpy as np

from outprop.arrays import Array
from outprop.errors import OutpropError
from outprop.tables.bed import read_bed

MAX_PRIMER_LENGTH = 200
# Adapter bases that match by chance make a read start a little before its primer.
_PRIMER_OVERHANG = 5
_SIDED_NAME = re.compile(
    r"(.*)[_-](?:(LEFT|F|FW|FWD|FORWARD)|RIGHT|R|RV|REV|REVERSE)(?:[_-].*)?", re.I
)


def read_primers(path: Path, contigs: dict[str, int]) -> list[Array]:
    """For left and for right primers: where a fragment may end, the inner edge, the amplicon.

    Among primers that overlap, a fragment's end belongs to the one whose outer edge is nearest,
    and then to the longest.
    """
    sides: list[dict[int, tuple[int, int, int, int]]] = [{}, {}]
    amplicons: dict[str, int] = {}
    for line, contig, start, end, rest in read_bed(path, contigs):
        name = _SIDED_NAME.fullmatch(rest[0]) if rest else None
        strand = next((cell for cell in rest[1:3] if cell in ("+", "-")), None)
        if strand is None and name is None:
            raise OutpropError(
                f"{path}, line {line}: expected a strand in column 6 or a name with _LEFT or "
                "_RIGHT, found neither"
            )
        if end - start > MAX_PRIMER_LENGTH:
            raise OutpropError(
                f"{path}, line {line}: expected a primer of at most {MAX_PRIMER_LENGTH} bases, "
                f"found {end - start}; is this a file of amplicons?"
            )
        left = strand == "+" if strand else bool(name and name[2])
        amplicon = amplicons.setdefault(name[1], len(amplicons)) if name else -1
        outer, inner = (start, end) if left else (end - 1, start)
        reach = range(max(start - _PRIMER_OVERHANG * left, 0), end + _PRIMER_OVERHANG * (not left))
        for position in reach:
            claim = (abs(position - outer), start - end, inner, amplicon)
            key = (contig << 32) + position
            sides[not left][key] = min(claim, sides[not left].get(key, claim))
    if not any(sides):
        raise OutpropError(f"{path}: expected at least one primer, found none")
    return [
        np.array([(key, *side[key][2:]) for key in sorted(side)], np.int64).reshape(-1, 3).T.copy()
        for side in sides
    ]
