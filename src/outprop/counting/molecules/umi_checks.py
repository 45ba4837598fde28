"""Signs, in a file's first reads, that its UMIs split or merge molecules."""

import random
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pysam import CHARD_CLIP, CSOFT_CLIP, AlignedSegment

READS_TO_CHECK = 10_000
_SHIFT = 2
_END_OF_NAME = re.compile(r"[ACGTN]*[-+_]?r?[ACGTN]+(?=(/[12])?$)")


class Family(NamedTuple):
    start: int
    end: int
    umi: str


def _families(reads: Iterable[AlignedSegment], tag: str) -> Iterator[Family]:
    """Of each fragment's first read. Another program's groups are taken as they are."""
    for read in reads:
        is_right_mate = read.is_paired and read.is_reverse
        if read.flag & 0x904 or is_right_mate or read.has_tag("MI") or not read.cigartuples:
            continue
        if tag == "name":
            found = _END_OF_NAME.search(read.query_name or "")
            umi = found[0].lstrip("-+_") if found else None
        else:
            umi = read.get_tag(tag) if read.has_tag(tag) else None
        if isinstance(umi, str):
            start = read.reference_start
            kind, length = read.cigartuples[-read.is_reverse]
            clip = length * (kind in (CSOFT_CLIP, CHARD_CLIP))
            own = -(read.reference_end or 0) - clip if read.is_reverse else start - clip
            own += read.reference_id << 33
            yield Family(own, start + read.template_length if read.is_paired else 0, umi)


def _shifted(families: Iterable[Family]) -> int:
    """How many have the UMI of another whose place differs only at one end, or only a little."""
    by_umi = defaultdict(list)
    for start, end, umi in families:
        by_umi[umi].append((start, end))
    found = 0
    for places in by_umi.values():
        starts: set[int] = set()
        ends: set[int] = set()
        for start, end in sorted(set(places)):
            found += end in ends or not starts.isdisjoint(range(start - _SHIFT, start + 1))
            starts.add(start)
            ends.update([end] * bool(end))
    return found


def _shortened(families: set[Family]) -> int:
    """How many have the UMI of another at their place, less one letter."""
    if len({len(x.umi) for x in families}) < 2:
        return 0
    return len(
        families.intersection(
            x._replace(umi=x.umi[:at] + x.umi[at + 1 :])
            for x in families
            for at in range(len(x.umi))
        )
    )


def umi_figures(reads: Iterable[AlignedSegment], tag: str) -> dict[str, int]:
    """Split families are counted beyond those that the same UMIs give in a random order."""
    fragments = list(_families(reads, tag))
    families = sorted(set(fragments))
    umis = [x.umi for x in families]
    random.Random(0).shuffle(umis)
    shuffled = {x._replace(umi=umi) for x, umi in zip(families, umis, strict=True)}
    return {
        "checked_fragments": len(fragments),
        "checked_families": len(families),
        "of_the_commonest_umi": max(Counter(x.umi for x in fragments).values(), default=0),
        "split_by_ends": max(_shifted(families) - _shifted(shuffled), 0),
        "split_by_length": max(_shortened(set(families)) - _shortened(shuffled), 0),
    }
