"""BED files, and Picard's interval lists."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from outprop.arrays import Array
from outprop.counts.blocks import Region
from outprop.counts.keys import make_keys, plain_name
from outprop.errors import OutpropError, listing
from outprop.files import rereadable
from outprop.io.tables.cells import whole_number
from outprop.io.tables.text import column_key, read_lines, require_text


class Interval(NamedTuple):
    line: int
    contig: int
    start: int
    end: int
    rest: list[str]


def _cells(line: str) -> list[str]:
    """Returns the line's cells.

    R and spreadsheets put names in quotes, and may save with other separators.
    """
    for separator in ("\t", None, ";", ","):
        if len(cells := line.strip().split(separator)) >= 3:
            break
    return [cell.strip().removeprefix('"').removesuffix('"') for cell in cells]


def read_bed(path: Path, contigs: dict[str, int]) -> Iterator[Interval]:
    """Yields 0-based intervals. An interval list is told by its header or by its name."""
    index = {plain_name(name): at for at, name in enumerate(contigs)}
    index |= {name: at for at, name in enumerate(contigs)}
    lengths, is_interval_list = list(contigs.values()), ".interval_list" in path.suffixes
    with rereadable(path) as file:
        for number, line in read_lines(file, path):
            words = line.split()
            if not words or words[0].startswith("#") or words[0] in ("track", "browser"):
                continue
            if words[0] in ("@HD", "@SQ", "@PG", "@RG", "@CO"):
                is_interval_list = True
                continue
            require_text(line, path, number)
            cells = _cells(line)
            place = f"{path}, line {number}"
            if [column_key(cell).removeprefix("chrom") for cell in cells[1:3]] == ["start", "end"]:
                continue
            start, end = map(whole_number, (*cells, "", "")[1:3])
            if start is None or end is None:
                raise OutpropError(
                    f"{place}: expected a contig, a start and an end, separated by tabs, "
                    f"found {line[:80]!r}"
                )
            if is_interval_list:
                start, cells = start - 1, cells[:3] + cells[4:]  # its strand precedes the name
            if (contig := index.get(name := cells[0], index.get(plain_name(name)))) is None:
                raise OutpropError(
                    f"{place}: expected a contig of the alignments ({listing(contigs)}), "
                    f"found {name}"
                )
            if not 0 <= start <= end <= lengths[contig]:
                raise OutpropError(
                    f"{place}: expected a 0-based start up to an end of at most {lengths[contig]}, "
                    f"the length of {name}; found {start} and {end}"
                )
            yield Interval(number, contig, start, end, cells[3:])


def read_targets(
    path: Path, contigs: dict[str, int], padding: int = 0
) -> tuple[Array, list[Region]]:
    """Returns the sorted and merged starts and ends as keys, and each line by itself."""
    lines = list(read_bed(path, contigs))
    found = np.array([interval[1:4] for interval in lines], np.int64)
    if not found.size:
        raise OutpropError(f"{path}: expected at least one target, found none")
    # A line of no length is an insertion's place, and an insertion belongs to the base before it.
    empty = found[:, 1] == found[:, 2]
    found[empty, 1] = np.maximum(found[empty, 1] - 1, 0)
    found[empty, 2] = found[empty, 1] + 1
    found[:, 1] = np.maximum(found[:, 1] - padding, 0)
    found[:, 2] = np.minimum(found[:, 2] + padding, np.array([*contigs.values()])[found[:, 0]])
    keys = make_keys(found[:, 0], found[:, 1:].T)
    starts, ends = keys[:, np.argsort(keys[0])]
    ends = np.maximum.accumulate(ends)
    gap = starts[1:] > ends[:-1]
    names = [line.rest[0] if line.rest and line.rest[0] != "." else "" for line in lines]
    merged = np.array([starts[np.append(True, gap)], ends[np.append(gap, True)]])
    return merged, list(dict.fromkeys(zip(names, keys[0].tolist(), keys[1].tolist(), strict=True)))
