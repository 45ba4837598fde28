"""A lab's own thresholds. They filter variants and raise limits, and leave the test as it is."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from outprop.arrays import Array, Flags, Floats, Ints, ratio
from outprop.calling.filters.rule import Filter
from outprop.model.stats.limits import POWER
from outprop.settings import Detecting


@dataclass(frozen=True, eq=False)
class ThresholdEvidence:
    alt_reads: Ints
    depth: Ints
    settings: Detecting


class ThresholdFilter(Filter[ThresholdEvidence]):
    evidence_type = ThresholdEvidence


class MinAf(ThresholdFilter):
    name, description = "min_af", "Its VAF is below the lowest that the lab reports"

    def fails(self, alleles: ThresholdEvidence) -> Flags:
        return np.asarray(ratio(alleles.alt_reads, alleles.depth) < (alleles.settings.min_af or 0))


class MinDepth(ThresholdFilter):
    name, description = "min_depth", "The depth is below the lowest that the lab reports"

    def fails(self, alleles: ThresholdEvidence) -> Flags:
        return np.asarray(alleles.depth < (alleles.settings.min_depth or 0))


class MinCalls(ThresholdFilter):
    name, description = "min_calls", "It has fewer alt reads than the lab requires"

    def fails(self, alleles: ThresholdEvidence) -> Flags:
        return np.asarray(alleles.alt_reads < (alleles.settings.min_calls or 0))


THRESHOLDS = (MinAf.name, MinDepth.name, MinCalls.name)


def reportable_fraction(depth: Array, settings: Detecting) -> Floats | float:
    """Returns the lowest VAF that reaches the thresholds with the power of a limit, or 1 if none
    does.
    """
    if not (settings.min_af or settings.min_depth or settings.min_calls):
        return 0.0
    found = fraction_that_reaches(settings.min_af or 0, settings.min_calls or 1, depth)
    return np.where(depth < (settings.min_depth or 0), 1, found)


def fraction_that_reaches(least_af: float, least_alt_reads: int, depth: Array) -> Floats:
    """Returns the true VAF that shows both with the power of a limit, or 1 if none does."""
    depth, of_rows = np.unique(depth, return_inverse=True)
    alt_reads = np.maximum(np.ceil(least_af * depth - 1e-9), least_alt_reads)
    found = special.betaincinv(alt_reads, np.maximum(depth - alt_reads + 1, 1), POWER)
    return np.where(alt_reads > depth, 1, found)[of_rows]
