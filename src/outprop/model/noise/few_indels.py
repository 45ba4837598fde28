"""Bounds on what is learned from a handful of indels, of which one may be real."""

from dataclasses import replace

import numpy as np

from outprop.arrays import Flags, Floats, Ints, ratio
from outprop.counts.proportions import Fractions
from outprop.model.noise.design import Design
from outprop.model.stats.constants import (
    BETWEEN_CLASSES,
    DISPERSION_OF_FEW_INDELS,
    FEW_AND_MANY_INDELS,
    LONE_PEAK,
    USUAL_PCR_DISPERSION,
    USUAL_SLIPPAGE,
)


def restrained(
    design: Design, rows: Fractions, alike: Ints, slips: Flags, copies: float | None
) -> Design:
    """Returns the design with bounds on the variance, where indels are few.

    ``slips`` are those of long repeats, and ``copies`` the fragments of a molecule, if known.
    """
    plenty = float(np.interp(np.count_nonzero(rows.alt_reads > 2), FEW_AND_MANY_INDELS, (0, 1)))
    design = replace(design, most_own_dispersion=DISPERSION_OF_FEW_INDELS + 3 * plenty)
    if copies:
        # An indel is mostly made before sequencing, and is then in its molecule's copies alone.
        most = USUAL_PCR_DISPERSION + 2 * (copies - 1) + 10 * plenty if plenty < 1 else np.inf
        design = replace(design, least_pcr_dispersion=copies - 1, most_pcr_dispersion=most)
    if plenty:
        return design
    alt_reads = _without_lone_peaks(design, alike)
    # Setting a few slips aside would leave no noise, and fine classes would hold one row each.
    usual = slips & (alt_reads.sum(axis=0) < USUAL_SLIPPAGE * rows.depth)
    return replace(design, alt_reads=alt_reads, surely_noise=usual, most_between=BETWEEN_CLASSES)


def _without_lone_peaks(design: Design, classes: Ints) -> Floats:
    """Returns the alt reads to fit on: a row far above all others of its class is brought down to
    the next.
    """
    alt_reads, exposure = design.alt_reads.copy(), design.depth.sum(axis=0) * design.relative_rate
    rates = ratio(alt_reads.sum(axis=0), exposure)
    for kind in np.unique(classes):
        seen = np.flatnonzero((classes == kind) & (rates > 0))
        if seen.size > 2:
            second, top = seen[np.argsort(rates[seen])[-2:]]
            if rates[top] > LONE_PEAK * rates[second]:
                alt_reads[:, top] = np.rint(alt_reads[:, top] * rates[second] / rates[top])
    return alt_reads
