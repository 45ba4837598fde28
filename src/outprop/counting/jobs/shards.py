"""Equal shares of the targets, for jobs that count one sample side by side, and their union."""

from dataclasses import replace
from itertools import chain

import numpy as np

from outprop.arrays import Array
from outprop.counts.accounting import summed
from outprop.counts.blocks import Counts
from outprop.counts.keys import contig_of
from outprop.errors import OutpropError


def share_of(targets: Array, reads: Array, begin: float, stop: float) -> tuple[Array, int]:
    """Returns the targets between two shares of the work, and the key at which those before them
    end.

    ``reads`` estimates each contig's reads, which are taken to be even over its targets.
    """
    contig, lengths = contig_of(targets[0]), targets[1] - targets[0]
    density = (reads[contig] + 1) / np.bincount(contig, lengths)[contig]
    work = np.append(0, np.cumsum(lengths * density))
    offsets = np.append(0, np.cumsum(lengths))
    first, last = np.interp([begin, stop], work / work[-1], offsets).round()

    def cut(start: float, end: float) -> Array:
        pieces = targets[0] + np.clip(np.array([[start], [end]]) - offsets[:-1], 0, lengths).astype(
            int
        )
        return np.ascontiguousarray(pieces[:, pieces[0] < pieces[1]])

    return cut(first, last), int(cut(0, first)[1].max(initial=0))


def merged(shards: list[Counts]) -> Counts:
    """Returns the counts of an unsharded run, once these are known to be all of its shards."""
    shards = sorted(shards, key=lambda counts: counts.settings.get("shard", [1, 1]))
    settings = {name: value for name, value in shards[0].settings.items() if name != "shard"}
    for number, shard in enumerate(shards, 1):
        found = shard.settings.get("shard", [1, 1])
        if found != [number, len(shards)]:
            raise OutpropError(
                f"{shard.source}: expected shard {number} of {len(shards)}, found "
                f"{found[0]} of {found[1]}; give each shard once"
            )
        if {"shard": found} | shard.settings != {"shard": found} | settings:
            raise OutpropError(
                f"{shard.source}: expected the sample and settings of {shards[0].source}, "
                "found others"
            )
    return replace(
        shards[0],
        source=shards[0].sample,
        blocks=lambda: chain.from_iterable(shard.blocks() for shard in shards),
        settings=settings,
        reads=summed([shard.reads for shard in shards]),
        bases=summed([shard.bases for shard in shards]),
        unknown_sites=[site for shard in shards for site in shard.unknown_sites],
        has_haplotypes=all(shard.has_haplotypes for shard in shards),
        library=summed([shard.library for shard in shards]),
    )
