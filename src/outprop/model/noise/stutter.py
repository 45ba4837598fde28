"""In a long repeat, a slip of several units is the stutter of the one that is a unit shorter."""

import numpy as np

from outprop.counts.blocks import Block, Counts
from outprop.counts.proportions import Proportions, find_rows
from outprop.counts.spelling import is_indel
from outprop.model.noise.model import Noise
from outprop.model.stats.constants import STUTTER_COPIES


def with_stutter(noise: Noise, block: Block, rows: Proportions, counts: Counts) -> Noise:
    """Returns the noise raised to the stutter of a long repeat.

    No class can tell that, as a target may have a single such repeat.
    """
    sites, mean = block.sites, np.zeros(rows.size)
    at = np.flatnonzero(is_indel(rows.kind) & (sites.site_copies[rows.site] > 1))
    if not at.size:
        return noise
    site = rows.site[at]
    pairs = zip(rows.sequence[at], sites.site_unit[site].tolist(), strict=True)
    shorter = np.array([x[unit:] if x[unit:] == x[:-unit] else "" for x, unit in pairs], object)
    source = find_rows(block, sites.key[site], rows.kind[at], shorter, counts)
    slips = 2.0 ** np.minimum(sites.site_copies[site].astype(int) - STUTTER_COPIES, -1)
    mean[at] = slips * source.alt_reads / np.maximum(source.depth, 1) * noise.distribution.depth[at]
    return noise.explained_by(mean)
