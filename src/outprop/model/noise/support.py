"""The calls that every part of the evidence supports. The fit and the test both take these."""

from dataclasses import replace

import numpy as np

from outprop.arrays import Floats, Ints, ratio
from outprop.counts.blocks import Block, Counts
from outprop.counts.proportions import Proportions
from outprop.counts.replicates import by_library
from outprop.model.noise.damage import Damage
from outprop.model.stats.constants import FIRM_TEMPLATES, SUPPORT_FOLD
from outprop.model.stats.parts import lacks, supported_calls


def supported(
    block: Block, rows: Proportions, counts: Counts, damage: Damage | None
) -> Proportions:
    """By libraries, by the orientations of a damaged change, and by strands."""
    if counts.replicates:
        calls, depth = libraries_with_a_say(block, rows, counts)
        kept = np.minimum(supported_calls(calls, depth), _without_private_errors(calls, depth))
        share = ratio(kept.sum(axis=0), calls.sum(axis=0), 1.0)
        rows = replace(rows, strand_calls=np.rint(rows.strand_calls * share).astype(np.int64))
    if damage:
        rows = damage.undone(block, rows)
    return replace(rows, strand_calls=supported_calls(rows.strand_calls, rows.strand_depth))


def _without_private_errors(calls: Ints, depth: Ints) -> Floats:
    """What the others clearly lack gets no room for chance, or it would be everyone's noise."""
    others, theirs = calls.sum(axis=0) - calls, depth.sum(axis=0) - depth
    is_private = lacks(np.array([others, calls]), np.array([theirs, depth]))[0]
    return np.where(is_private, SUPPORT_FOLD * ratio(others, theirs) * depth, calls)


def libraries_with_a_say(block: Block, rows: Proportions, counts: Counts) -> tuple[Ints, Ints]:
    """Calls and depth of each. One of few templates may lack what two others hold firmly."""
    calls, depth = by_library(block, rows, len(counts.replicates))
    fractions = ratio(calls, depth)
    second = np.sort(fractions, axis=0)[-2]
    has_a_say = (fractions >= second) | (second < FIRM_TEMPLATES / counts.templates)
    return calls * has_a_say, depth * has_a_say
