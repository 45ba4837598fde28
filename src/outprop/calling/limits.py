"""What could have been missed: the detection limit at every position of the target."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from outprop.arrays import Array, Columnar, Flags, Floats, Ints, ratio
from outprop.calling.caller import Caller
from outprop.counts.blocks import Block, Counts, Sites
from outprop.counts.keys import END_OF_KEYS, touching

# A virus, a mitochondrion or a set of amplicons is meant to be covered whole.
_SMALL_REFERENCE = 1_000_000
_SEQUENCED = 0.25  # so is a genome or a contig of which so much has reads


@dataclass(frozen=True, eq=False)
class Spans(Columnar):
    """Runs of keys with one depth and one limit."""

    start: Ints
    end: Ints
    depth: Ints
    limit: Floats


@dataclass(frozen=True)
class TargetPiece:
    spans: Spans  # one for each site, and one for each gap
    block: Block | None = None
    limit: Floats | None = None  # of each of the block's sites
    background: Floats | None = None  # the mean fraction of a substitution there


def target_of(counts: Counts) -> Ints:
    """Returns the starts and ends of the target.

    It is the BED's, or a small or sequenced genome as a whole, or else what is covered.
    """
    targets = counts.targets
    if targets is not None and (
        "targets" in counts.settings or (targets[1] - targets[0]).sum() <= _SMALL_REFERENCE
    ):
        return targets
    runs: list[Ints] = [np.empty((2, 0), np.int64)]
    for block in counts.blocks():
        runs.append(touching(block.sites.key, block.sites.key + 1)[0])
    covered = touching(*np.hstack(runs))[0]
    if targets is None:
        return covered
    own = np.searchsorted(targets[0], covered[0], "right") - 1
    found, sizes = (
        np.bincount(own, covered[1] - covered[0], targets.shape[1]),
        targets[1] - targets[0],
    )
    is_whole = (found >= _SEQUENCED * sizes) | (found.sum() >= _SEQUENCED * sizes.sum())
    return np.sort(np.hstack([targets[:, is_whole], covered[:, ~is_whole[own]]]), axis=1)


def along_target(caller: Caller, target: Ints) -> Iterator[TargetPiece]:
    """Yields the limits of detection along the target.

    A site's limit is that of its hardest substitution. It is 1 where nothing can be seen.
    """
    done = 0
    for prepared in caller.model.blocks():
        block, sites = prepared.block, prepared.block.sites
        site, distributions = caller.model.substitutions(prepared)
        limit = _by_site(np.maximum, caller.limits(distributions), site, sites.size)
        limit[limit == 0] = 1
        mean, depth = (
            _by_site(np.add, x, site, sites.size)
            for x in (distributions[0].mean, distributions[0].depth)
        )
        background = ratio(mean, depth, np.nan)
        if (outside := _before_a_target(sites, target)).any():
            block, limit, background = (
                block.at_sites(~outside),
                limit[~outside],
                background[~outside],
            )
            if not (sites := block.sites).size:
                continue
        end = int(sites.key[-1]) + 1
        spans = Spans(sites.key, sites.key + 1, sites.depth, limit)
        if (gaps := _gaps(target, done, end, touching(spans.start, spans.end)[0])).size:
            spans = Spans.concat([spans, gaps])
            spans = spans.take(np.argsort(spans.start, kind="stable"))
        yield TargetPiece(spans, block, limit, background)
        done = end
    yield TargetPiece(_gaps(target, done, END_OF_KEYS, np.empty((2, 0), np.int64)))


def _before_a_target(sites: Sites, target: Ints) -> Flags:
    """Returns the sites that are there only as the anchor of an indel that reaches the target."""
    found = sites.depth == 0
    keys = sites.key[found]
    found[found] = np.searchsorted(target[0], keys, "right") == np.searchsorted(
        target[1], keys, "right"
    )
    return np.asarray(found)


def _by_site(how: np.ufunc, values: Array, site: Ints | None, sites: int) -> Floats:
    if site is None:
        return np.asarray(how(how(values[0::3], values[1::3], dtype=float), values[2::3]))
    how.at(found := np.zeros(sites), site, values.astype(float))
    return found


def _gaps(target: Ints, start: int, end: int, covered: Ints) -> Spans:
    first, last = np.searchsorted(target[1], start, "right"), np.searchsorted(target[0], end)
    inside = np.clip(target[:, first:last], start, end)
    starts = np.sort(np.concatenate([inside[0], covered[1]]), kind="stable")
    ends = np.sort(np.concatenate([inside[1], covered[0]]), kind="stable")
    some = starts < ends
    count = int(some.sum())
    return Spans(starts[some], ends[some], np.zeros(count, np.int64), np.ones(count))
