"""Beside a common indel, an aligner joins any error of a read with it into some other allele."""

import numpy as np

from outprop.arrays import Floats, ratio
from outprop.counts.blocks import Block
from outprop.counts.spelling import DELETION, INSERTION
from outprop.model.stats.constants import FEW_ALT_READS, GERMLINE, NEAR_INDEL_FOLD, ONE_ERROR


def error_rates_near_indels(block: Block) -> Floats:
    """Returns the least rate of each site's alleles: that of an error in a base of the indel's
    reads.
    """
    sites, alleles = block.sites, block.alleles
    found, alt_reads = np.zeros(sites.size, np.float32), alleles.alt_reads
    depth = alleles.depth_fwd.astype(np.int64) + alleles.depth_rev
    is_common, is_longer = alt_reads > GERMLINE * depth + FEW_ALT_READS, alleles.kind >= DELETION
    for at in np.flatnonzero(is_common & is_longer):
        ref, _, alt = alleles.sequence[at].partition(">")
        if len(ref) != len(alt):
            reach = max(int(alleles.repeat_length[at]), len(ref) * (alleles.kind[at] != INSERTION))
            ends = alleles.key[at] + np.array([-ONE_ERROR, reach + ONE_ERROR])
            near = slice(*np.searchsorted(sites.key, ends))
            found[near] = np.maximum(found[near], alt_reads[at] / depth[at])
    if found.any():
        errors = (
            alt_reads[~is_common & is_longer].sum() + alt_reads[~is_common & ~is_longer].sum() / 3
        )
        found *= NEAR_INDEL_FOLD * ratio(errors, sites.depth.sum())
    return found
