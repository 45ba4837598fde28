"""The alt reads that every part of the evidence bears out. The fit and the test both take these."""

from dataclasses import replace

import numpy as np

from outprop.arrays import Floats, Ints, ratio
from outprop.counts.blocks import Block, Counts
from outprop.counts.proportions import Proportions
from outprop.counts.replicates import by_library
from outprop.model.noise.damage import Damage
from outprop.model.stats.constants import FIRM_TEMPLATES, SUPPORT_FOLD
from outprop.model.stats.parts import balanced_alt_reads, lacks


def balanced(block: Block, rows: Proportions, counts: Counts, damage: Damage | None) -> Proportions:
    """Returns the rows with only the alt reads that libraries, pair orientations and strands agree
    on.
    """
    if counts.replicates:
        alt_reads, depth = libraries_with_a_say(block, rows, counts)
        kept = np.minimum(
            balanced_alt_reads(alt_reads, depth), _without_private_errors(alt_reads, depth)
        )
        share = ratio(kept.sum(axis=0), alt_reads.sum(axis=0), 1.0)
        rows = replace(
            rows, strand_alt_reads=np.rint(rows.strand_alt_reads * share).astype(np.int64)
        )
    if damage:
        rows = damage.undone(block, rows)
    return replace(
        rows, strand_alt_reads=balanced_alt_reads(rows.strand_alt_reads, rows.strand_depth)
    )


def _without_private_errors(alt_reads: Ints, depth: Ints) -> Floats:
    """Returns the alt reads without one library's own errors.

    What the others clearly lack gets no room for chance, or it would be everyone's noise.
    """
    others, theirs = alt_reads.sum(axis=0) - alt_reads, depth.sum(axis=0) - depth
    is_private = lacks(np.array([others, alt_reads]), np.array([theirs, depth]))[0]
    return np.where(is_private, SUPPORT_FOLD * ratio(others, theirs) * depth, alt_reads)


def libraries_with_a_say(block: Block, rows: Proportions, counts: Counts) -> tuple[Ints, Ints]:
    """Returns each library's alt reads and depth.

    One of few templates may lack what two others hold firmly.
    """
    alt_reads, depth = by_library(block, rows, len(counts.replicates))
    fractions = ratio(alt_reads, depth)
    second = np.sort(fractions, axis=0)[-2]
    has_a_say = (fractions >= second) | (second < FIRM_TEMPLATES / counts.templates)
    return alt_reads * has_a_say, depth * has_a_say
