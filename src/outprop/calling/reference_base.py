"""Where a sample mostly has another base, the reference's own is the minor allele."""

from dataclasses import replace

import numpy as np

from outprop.arrays import Texts
from outprop.calling.filters.artefacts import SingleFragment
from outprop.calling.verdicts import NOISE, NOT_MINOR, PASS, UNTESTED
from outprop.counts.proportions import Proportions, reference_calls, unseen_rows
from outprop.counts.spelling import DELETION, UNKNOWN_BASE, base_at
from outprop.model.noise.model import Model, PreparedBlock
from outprop.model.stats.constants import FEWEST_CALLS

_CENTRE = 6  # the bit at which a context has the site's own base


def reference_verdicts(
    model: Model, prepared: PreparedBlock, rows: Proportions, alpha: float
) -> Texts:
    """The reference base is judged as a change from the major one. Other rows get no verdict."""
    found, block = np.full(rows.size, NOT_MINOR, object), prepared.block
    major = np.flatnonzero((2 * rows.calls > rows.depth) & model.counts.genomic)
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
    back = replace(back, strand_calls=np.minimum(reference_calls(block, rows), back.strand_depth))
    noise = model.expect(swapped, back)
    stands_out = (model.p_values(back, noise) <= alpha) & noise.is_exceeded_by(back)
    verdict = np.where(back.calls < FEWEST_CALLS, SingleFragment.name, PASS)
    found[at] = np.where(stands_out, verdict, NOISE).tolist()
    return found
