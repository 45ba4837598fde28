"""Equal shares of the targets, for jobs that count one sample side by side."""

import numpy as np

from outprop.arrays import Array
from outprop.tables.counts import contig_of


def shard_of(targets: Array, reads: Array, shard: int, shards: int) -> tuple[Array, int]:
    """One share (from 1) of the targets, and the key at which the share before it ends.

    ``reads`` estimates each contig's reads, which are taken to be even over its targets.
    """
    contig, lengths = contig_of(targets[0]), targets[1] - targets[0]
    density = (reads[contig] + 1) / np.bincount(contig, lengths)[contig]
    work = np.append(0, np.cumsum(lengths * density))
    offsets = np.append(0, np.cumsum(lengths))
    first, last = np.interp(np.array([shard - 1, shard]) / shards, work / work[-1], offsets).round()

    def cut(start: float, end: float) -> Array:
        pieces = targets[0] + np.clip(np.array([[start], [end]]) - offsets[:-1], 0, lengths).astype(
            int
        )
        return np.ascontiguousarray(pieces[:, pieces[0] < pieces[1]])

    return cut(first, last), int(cut(0, first)[1].max(initial=0))
