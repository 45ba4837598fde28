"""What the molecules say of an allele that is longer than a base."""

import numpy as np

from outprop.arrays import Flags, Ints
from outprop.counts.blocks import Block
from outprop.counts.molecules import ALLELE, NO_VOTE, REFERENCE, Molecules
from outprop.counts.proportions import Proportions, reference_reads
from outprop.counts.spelling import BASES, DELETION


def true_reference_reads(
    block: Block, rows: Proportions, wanted: Flags, molecules: Molecules
) -> Ints:
    """Returns the reference reads by strand.

    For the wanted rows, only the fragments that have the whole of REF count.
    """
    found = reference_reads(block, rows)
    for row in np.flatnonzero(wanted & (rows.kind >= DELETION)):
        key, sequence = int(block.sites.key[rows.site[row]]), rows.sequence[row]
        ref, _, alt = sequence.partition(">")
        numbers = [molecules.number(key, int(rows.kind[row]), sequence)]
        if len(ref) == len(alt):
            numbers = [molecules.number(at, BASES.find(x)) for at, x in enumerate(alt, key)]
        if numbers and min(numbers) >= 0:
            states = (votes := molecules.votes(numbers)).states
            without = votes.count((states != NO_VOTE).all(axis=1) & (states != ALLELE).any(axis=1))
            if without:
                share = votes.count((states == REFERENCE).all(axis=1)) / without
                found[:, row] = np.rint(share * (rows.strand_depth - rows.strand_alt_reads)[:, row])
    return found
