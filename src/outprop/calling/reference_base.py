"""Where a sample mostly has another base, the reference's own is the minor allele."""

from dataclasses import replace

import numpy as np

from outprop.arrays import Texts
from outprop.calling.allele_table import NOISE, NOT_MINOR, PASS, UNTESTED
from outprop.calling.filters.artefacts import SingleFragment
from outprop.counts.proportions import Proportions, reference_reads, unseen_rows
from outprop.counts.spelling import DELETION, UNKNOWN_BASE, base_at
from outprop.model.noise.model import Model, PreparedBlock
from outprop.model.stats.constants import FEWEST_ALT_READS

_CENTRE = 6  # the bit at which a context has the site's own base


def reference_statuses(
    model: Model, prepared: PreparedBlock, rows: Proportions, alpha: float
) -> Texts:
    """Returns the status of the reference base, tested as a change from the major base.

    Rows of minor alleles get none.
    """
    found, block = np.full(rows.size, NOT_MINOR, object), prepared.block
    major = np.flatnonzero((2 * rows.alt_reads > rows.depth) & model.counts.genomic)
    found[major] = UNTESTED
    ref = base_at(block.sites.context[rows.site[major]], 0)
    tested = (rows.kind[major] < DELETION) & (ref != UNKNOWN_BASE)
    if prepared.traits is None or not tested.any():
        return found
    rows, at = rows.take(major[tested]), major[tested]
    context = prepared.traits.context.copy()
    context[rows.site] ^= (ref[tested] ^ rows.kind).astype(context.dtype) << _CENTRE
    swapped = PreparedBlock(block, replace(prepared.traits, context=context))
    back = unseen_rows(block, rows.site, ref[tested].astype(np.uint8))
    back = replace(
        back, strand_alt_reads=np.minimum(reference_reads(block, rows), back.strand_depth)
    )
    noise = model.expect(swapped, back)
    stands_out = (model.p_values(back, noise) <= alpha) & noise.is_exceeded_by(back)
    status = np.where(back.alt_reads < FEWEST_ALT_READS, SingleFragment.name, PASS)
    found[at] = np.where(stands_out, status, NOISE).tolist()
    return found
