"""Tables that leave out rows without alt reads, and so look less variable than they are."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from outprop.counts.proportions import Fractions
from outprop.model.noise.model import Noise

# In a table that is merely deep, hardly any row has the least count.
_SHARE_AT_THE_CUT = 0.1
_NOISE_ABOVE_THE_CUT = 10


class Truncation(NamedTuple):
    fraction: float  # of the typical row
    pcr_dispersion: float

    def allowed_for(self, noise: Noise) -> Noise:
        least = np.minimum(
            np.maximum(self.fraction * noise.distribution.depth, 1), noise.distribution.depth
        )
        distribution = replace(
            noise.distribution,
            pcr_dispersion=np.maximum(noise.distribution.pcr_dispersion, self.pcr_dispersion),
        )
        return replace(noise, distribution=distribution).raised_to(least)


def truncation_of(rows: Fractions) -> Truncation | None:
    if not rows.size or not rows.alt_reads.all():
        return None
    excess = rows.alt_reads - rows.alt_reads.min()
    if np.mean(excess == 0) < _SHARE_AT_THE_CUT:
        return None
    # At worst each row is one PCR error, and the mean excess is half of the PCR dispersion.
    pcr_dispersion = 2 * excess[excess <= _NOISE_ABOVE_THE_CUT].mean()
    return Truncation(float(np.median(rows.alt_reads / rows.depth)), float(pcr_dispersion))
