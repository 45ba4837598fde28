"""BED files of targets and of primers."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from outprop.arrays import Array
from outprop.errors import OutpropError, listing
from outprop.files import rereadable
from outprop.tables.counts import make_keys
from outprop.tables.text import column_key, read_lines, require_text

MAX_PRIMER_LENGTH = 200
# Adapter bases that match by chance make a read start a little before its primer.
_PRIMER_OVERHANG = 5
_SIDED_NAME = re.compile(
    r"(.*)[_-](?:(LEFT|F|FW|FWD|FORWARD)|RIGHT|R|RV|REV|REVERSE)(?:[_-].*)?", re.I
)


class _Interval(NamedTuple):
    line: int
    contig: int
    start: int
    end: int
    rest: list[str]


def _read_bed(path: Path, contigs: dict[str, int]) -> Iterator[_Interval]:
    index = {name: at for at, name in enumerate(contigs)}
    with rereadable(path) as file:
        for number, line in read_lines(file, path):
            words = line.split()
            if not words or words[0].startswith("#") or words[0] in ("track", "browser"):
                continue
            require_text(line, path, number)
            cells = [cell.strip() for cell in line.strip().split("\t")]
            cells = cells if len(cells) >= 3 else words
            place = f"{path}, line {number}"
            if [column_key(cell).removeprefix("chrom") for cell in cells[1:3]] == ["start", "end"]:
                continue
            if len(cells) < 3 or not all(re.fullmatch("[0-9]{1,18}", x) for x in cells[1:3]):
                raise OutpropError(
                    f"{place}: expected a contig, a start and an end, separated by tabs, "
                    f"found {line[:80]!r}"
                )
            name, start, end = cells[0], int(cells[1]), int(cells[2])
            if name not in index:
                raise OutpropError(
                    f"{place}: expected a contig of the alignments ({listing(contigs)}), "
                    f"found {name}"
                )
            if not start < end <= contigs[name]:
                raise OutpropError(
                    f"{place}: expected a 0-based start below an end of at most {contigs[name]}, "
                    f"the length of {name}; found {start} and {end}"
                )
            yield _Interval(number, index[name], start, end, cells[3:])


def read_targets(path: Path, contigs: dict[str, int]) -> Array:
    """Starts and ends as keys, sorted and merged."""
    found = np.array([interval[1:4] for interval in _read_bed(path, contigs)], np.int64)
    if not found.size:
        raise OutpropError(f"{path}: expected at least one target, found none")
    keys = make_keys(found[:, 0], found[:, 1:].T)
    starts, ends = keys[:, np.argsort(keys[0])]
    ends = np.maximum.accumulate(ends)
    gap = starts[1:] > ends[:-1]
    return np.array([starts[np.append(True, gap)], ends[np.append(gap, True)]])


def read_primers(path: Path, contigs: dict[str, int]) -> list[Array]:
    """For left and for right primers: where a fragment may end, the inner edge, the amplicon.

    Among primers that overlap, a fragment's end belongs to the one whose outer edge is nearest,
    and then to the longest.
    """
    sides: list[dict[int, tuple[int, int, int, int]]] = [{}, {}]
    amplicons: dict[str, int] = {}
    for line, contig, start, end, rest in _read_bed(path, contigs):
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
