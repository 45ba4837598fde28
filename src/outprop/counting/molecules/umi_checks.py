"""Signs, in a file's first reads, that its UMIs split or merge molecules."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from pysam import CHARD_CLIP, CSOFT_CLIP, AlignedSegment

from outprop.arrays import Ints

READS_TO_CHECK = 10_000
_SHIFT, _SLACK = 2, 1.5
_SHORTEST_TOLD_APART = 10  # shorter UMIs of two lengths are a letter apart by chance
_END_OF_NAME = re.compile(r"[ACGTN]*[-+_]?r?[ACGTN]+(?=(/[12])?$)")


class Family(NamedTuple):
    start: int
    end: int
    umi: str


def _families(reads: Iterable[AlignedSegment], tag: str) -> Iterator[Family]:
    """Yields the family of each fragment's first read.

    Another program's groups are taken as they are.
    """
    for read in reads:
        is_right_mate = read.is_paired and read.is_reverse
        if read.flag & 0x904 or is_right_mate or read.has_tag("MI") or not read.cigartuples:
            continue
        if tag == "name":
            found = _END_OF_NAME.search(read.query_name or "")
            umi: object = found[0].lstrip("-+_") if found else None
        else:
            umi = read.get_tag(tag) if read.has_tag(tag) else None
        if isinstance(umi, str):
            start = read.reference_start
            kind, length = read.cigartuples[-read.is_reverse]
            clip = length * (kind in (CSOFT_CLIP, CHARD_CLIP))
            own = -(read.reference_end or 0) - clip if read.is_reverse else start - clip
            own += read.reference_id << 33
            yield Family(own, start + read.template_length if read.is_paired else 0, umi)


def _neighbours(families: list[Family]) -> Ints:
    """Returns, for each of the sorted families, the earlier one of its UMI whose position differs
    at one end or a little.
    """
    starts: Counter[tuple[int, str]] = Counter()
    ends: Counter[tuple[int, str]] = Counter()
    here: Counter[Family] = Counter()
    found = []
    for family in families:
        start, end, umi = family
        near = sum(starts[x, umi] for x in range(start - _SHIFT, start + 1)) - here[family]
        found.append(near + (ends[end, umi] - here[family]) * bool(end))
        starts[start, umi] += 1
        ends[end, umi] += 1
        here[family] += 1
    return np.array(found, np.int64)


def _shifted(families: list[Family]) -> int:
    """Returns how many families have such a neighbour, beyond those that two molecules with one UMI
    explain.
    """
    alike, near = _neighbours(families), _neighbours([x._replace(umi="") for x in families])
    umis = Counter(x.umi for x in families)
    # The letters tell that chance for random UMIs, and distant places for a fixed set.
    columns = (Counter(column).values() for column in zip(*umis.elements(), strict=False))
    by_letters = math.prod(sum(n * n for n in x) / len(families) ** 2 for x in columns)
    pairs = sum(math.comb(n, 2) for n in umis.values()) - alike.sum()
    distant = math.comb(len(families), 2) - near.sum()
    chance = min(max(by_letters, pairs / max(distant, len(families), 1)), 1)
    return max(round(np.count_nonzero(alike) - _SLACK * (1 - (1 - chance) ** near).sum()), 0)


def _shortened(families: set[Family]) -> int:
    """Returns how many families have the UMI of another at their position, less one letter."""
    if len({len(x.umi) for x in families}) < 2:
        return 0
    return len(
        families.intersection(
            x._replace(umi=x.umi[:at] + x.umi[at + 1 :])
            for x in families
            if len(x.umi) >= _SHORTEST_TOLD_APART
            for at in range(len(x.umi))
        )
    )


def umi_figures(reads: Iterable[AlignedSegment], tag: str) -> dict[str, int]:
    fragments = list(_families(reads, tag))
    families = sorted(set(fragments))
    return {
        "checked_fragments": len(fragments),
        "checked_families": len(families),
        "of_the_commonest_umi": max(Counter(x.umi for x in fragments).values(), default=0),
        "split_by_ends": _shifted(families),
        "split_by_length": _shortened(set(families)),
    }
