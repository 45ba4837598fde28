"""What a user should know of a fit, each as one sentence."""

import numpy as np
from scipy import special

from outprop.counts.proportions import Fractions
from outprop.model.stats.constants import MINOR
from outprop.model.stats.distribution import ErrorDistribution

_FEW_ROWS = 150
_NEAR, _FAR, _POOR_FIT_FOLD, _LEVEL = 1e-3, 1e-6, 5, 1e-6
_MANY_OUTLIERS, _FEWEST_OF_MANY = 0.04, 10
_ROUGH, _ROWS_TO_SHOW_IT = 1.9, 50
ROUGH_NOISE = (
    "rough noise: sites with the same context differ so much that the limits are raised, and "
    "some calls may be noisy sites. A control tells those from variants"
)


def fit_warnings(rows: Fractions, distribution: ErrorDistribution) -> list[str]:
    """Returns the warnings on the default model's fit to the substitutions."""
    found, tested = poor_fit(rows, distribution), int(np.count_nonzero(rows.depth))
    # Without errors the dispersion is wide too, but only because nothing is known of it.
    is_shown = (
        (rows.alt_reads > 2) & (rows.alt_reads < MINOR * rows.depth)
    ).sum() >= _ROWS_TO_SHOW_IT
    if 0 < tested < _FEW_ROWS:
        found.append(
            f"few sites: the noise is learned from only {tested} alleles, so it is uncertain, and "
            "the limits are raised to allow for that. A control or a wider target lowers them"
        )
    elif is_shown and np.median(distribution.site_dispersion[rows.depth > 0]) > _ROUGH:
        found.append(ROUGH_NOISE)
    return found


def poor_fit(rows: Fractions, distribution: ErrorDistribution) -> list[str]:
    """Returns a warning unless the rows look like noise with a few outliers."""
    found, tested = [], int(np.count_nonzero(rows.depth))
    alt_reads = rows.alt_reads
    at = distribution.may_be_rarer_than(alt_reads, _NEAR)
    at = at[alt_reads[at] < MINOR * rows.depth[at]]
    p_values = distribution.take(at).at_least(alt_reads[at])
    far, due = int((p_values < _FAR).sum()), _NEAR * tested
    near = int((p_values < _NEAR).sum()) - far
    if near > _POOR_FIT_FOLD * due and special.gammainc(near, due) < _LEVEL:
        found.append(
            f"poor fit: {near / due:.0f} times as many alleles as expected lie near the "
            "threshold. Either variants abound below the limit of detection, or the weakest "
            "calls are less sure than their q-values say"
        )
    if far > max(_MANY_OUTLIERS * tested, _FEWEST_OF_MANY):
        found.append(
            f"poor fit: {far / tested:.0%} of all alleles stand out, which is more than a few. "
            "Weaker variants may be taken for noise, and noisy sites for variants"
        )
    return found
