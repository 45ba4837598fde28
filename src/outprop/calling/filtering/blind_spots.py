"""Alleles that could be in a sample, and yet not show in its counts."""

from collections.abc import Iterator

import numpy as np

from outprop.arrays import Flags, Ints, locate
from outprop.calling.allele_table import NOISE, SHALLOW, AlleleTable
from outprop.calling.filtering.components import Components
from outprop.calling.sample import CalledSample
from outprop.counts.blocks import Counts
from outprop.counts.keys import make_keys
from outprop.counts.spelling import COMPLEX, is_indel

# Aligners often clip a read rather than open a longer gap, or take more mismatches in a row.
LONGEST_INDEL, MOST_SUBSTITUTIONS = 12, 3
# The depth of an indel that no read has is its anchor's, which a longer repeat makes far too high.
LONGEST_REPEAT = 30
# How far from an allele an aligner may put the gaps with which it spells it.
_MARGIN = 5


def blind_spots(
    wanted: Components, tested: AlleleTable, called: CalledSample
) -> Iterator[tuple[str, Flags]]:
    """Yields each reason why an allele that was not found cannot be called absent, with the rows
    that it applies to.
    """
    counts, noise = called.counts, tested.filter == NOISE
    nothing, indel = noise | (tested.filter == SHALLOW), is_indel(wanted.kind)
    length = np.array([len(sequence) for sequence in wanted.sequence], int)
    unseen_indel = noise & indel & (tested.calls == 0)
    yield (
        "neither substitutions nor one indel",
        (wanted.kind == COMPLEX) & (nothing | (tested.depth == 0)),
    )
    yield "outside the targets", nothing & ~_in_targets(wanted.key, counts)
    yield "over an ambiguous reference base", nothing & wanted.ambiguous
    yield (
        "an indel, which these counts lack",
        indel & (tested.depth == 0) & ~np.bool_(counts.has_indels),
    )
    yield f"an indel of over {LONGEST_INDEL} bases", noise & indel & (length > LONGEST_INDEL)
    yield f"over {MOST_SUBSTITUTIONS} substitutions", noise & (wanted.parts > MOST_SUBSTITUTIONS)
    if unseen_indel.any():
        beyond = _depth_at(wanted.key + wanted.repeat + 1, counts)
        unspanned = (wanted.repeat > LONGEST_REPEAT) | (2 * beyond < tested.depth)
        yield "an indel in a repeat that few reads span", unseen_indel & unspanned
    if (doubtful := unseen_indel | (noise & (wanted.parts > 1))).any():
        yield "perhaps another spelling of the gaps there", doubtful & _beside_gaps(wanted, called)


def _in_targets(keys: Ints, counts: Counts) -> Flags:
    if counts.targets is None or "targets" not in counts.settings:
        return np.ones(len(keys), bool)
    starts, ends = counts.targets
    return np.asarray(np.searchsorted(starts, keys, "right") > np.searchsorted(ends, keys, "right"))


def _depth_at(keys: Ints, counts: Counts) -> Ints:
    """Returns the depth at each key.

    Outside the targets, where it is not known, the depth is taken to suffice.
    """
    order = np.argsort(keys)
    depth, ordered = np.zeros(len(keys), np.int64), keys[order]
    for block in counts.blocks():
        sites = block.sites
        rows = order[slice(*np.searchsorted(ordered, [sites.key[0], sites.key[-1] + 1]))]
        at, there = locate(sites.key, keys[rows])
        depth[rows] = sites.depth[at] * there
    return np.where(_in_targets(keys, counts), depth, 2**32)


def _beside_gaps(wanted: Components, called: CalledSample) -> Flags:
    """Returns whether outlying indels lie there: one for substitutions, and two for an indel."""
    index = {name: at for at, name in enumerate(called.counts.contigs)}
    keys: list[int] = []
    for found in called.outliers():
        gaps = found.take(np.array([*map(len, found.ref)]) != np.array([*map(len, found.alt)]))
        keys += (
            int(make_keys(index[x], pos - 1)) for x, pos in zip(gaps.chrom, gaps.pos, strict=True)
        )
    reach = np.array([len(ref) for ref in wanted.ref], int) + _MARGIN
    first, last = np.searchsorted(keys, [wanted.key - reach, wanted.key + reach])
    return np.asarray(last - first > is_indel(wanted.kind))
