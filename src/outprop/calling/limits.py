"""What could have been missed: the detection limit at every position of the target."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from outprop.arrays import Array, Columns
from outprop.calling.calibrated import Stretch
from outprop.calling.judge import Judge
from outprop.tables.counts import DELETION, Counts, contig_of, position_of
from outprop.tables.rows import all_rows
from outprop.tables.streams import END_OF_KEYS

# A virus, a mitochondrion or a set of amplicons is meant to be covered whole.
_SMALL_REFERENCE = 1_000_000


def target_of(counts: Counts) -> Array:
    """Starts and ends: the BED's, or a small reference, or else what is covered."""
    targets = counts.targets
    if targets is not None and (
        "targets" in counts.settings or (targets[1] - targets[0]).sum() <= _SMALL_REFERENCE
    ):
        return targets
    runs = [np.empty((2, 0), np.int64)]
    for block in counts.blocks():
        runs.append(touching(block.sites["key"], block.sites["key"] + 1)[0])
    return touching(*np.hstack(runs))[0]


def touching(starts: Array, ends: Array, values: Array | None = None) -> tuple[Array, Array]:
    """Join neighbours that touch and have one value. Also gives each run's first member."""
    apart = np.ones(len(starts) + 1, bool)
    apart[1:-1] = starts[1:] != ends[:-1]
    if values is not None:
        apart[1:-1] |= values[1:] != values[:-1]
    return np.array([starts[apart[:-1]], ends[apart[1:]]]), np.flatnonzero(apart[:-1])


@dataclass(frozen=True)
class Piece:
    """A stretch of the target."""

    spans: Columns  # start, end, depth and limit: one for each site, and one for each gap
    stretch: Stretch | None = None
    rows: Columns | None = None  # its substitutions, with their noise


def along_target(judge: Judge, target: Array) -> Iterator[Piece]:
    """A site's limit is that of its hardest substitution. It is 1 where nothing can be seen."""
    done = 0
    for stretch in judge.stretches():
        sites = stretch.block.sites
        rows = all_rows(stretch.block, judge.counts.complete)
        rows = judge.expected(stretch, rows.take(rows["kind"] < DELETION))
        limit = np.zeros(sites.size)
        np.maximum.at(limit, rows["site"], judge.limits(rows))
        limit[limit == 0] = 1
        depth = sites["depth_fwd"].astype(np.int64) + sites["depth_rev"]
        covered = Columns(start=sites["key"], end=sites["key"] + 1, depth=depth, limit=limit)
        end = int(sites["key"][-1]) + 1
        spans = Columns.concat([covered, _gaps(target, done, end, sites["key"])])
        yield Piece(spans.take(np.argsort(spans["start"], kind="stable")), stretch, rows)
        done = end
    yield Piece(_gaps(target, done, END_OF_KEYS, np.empty(0, np.int64)))


def _gaps(target: Array, start: int, end: int, covered: Array) -> Columns:
    first, last = np.searchsorted(target[1], start, "right"), np.searchsorted(target[0], end)
    inside = np.clip(target[:, first:last], start, end)
    starts = np.sort(np.concatenate([inside[0], covered + 1]), kind="stable")
    ends = np.sort(np.concatenate([inside[1], covered]), kind="stable")
    some = starts < ends
    count = int(some.sum())
    return Columns(
        start=starts[some], end=ends[some], depth=np.zeros(count, np.int64), limit=np.ones(count)
    )


def as_bedgraph(spans: Columns, contigs: dict[str, int]) -> Columns:
    """Limits rounded up to two digits, so that neighbours can share a line."""
    scale = 10 ** (1 - np.floor(np.log10(spans["limit"])))
    rounded = np.ceil(spans["limit"] * scale - 1e-9) / scale
    (starts, ends), first = touching(spans["start"], spans["end"], rounded)
    return Columns(
        chrom=np.array(list(contigs), object)[contig_of(starts)],
        start=position_of(starts),
        end=position_of(ends),
        limit=rounded[first].astype(np.float32),
    )
