"""Artefact filters. Each marks outliers with its name, and is silent where it cannot test.

A filter needs both significance and an effect size: at great depth any small difference is
significant, and with few calls any large one can be chance.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from outprop.arrays import Array, Columns, ratio
from outprop.stats import noise
from outprop.stats.limits import FEWEST_CALLS
from outprop.stats.regions import binomial_at_most
from outprop.tables.rows import calls_of, depth_of

# Each filter may cost this share of real variants.
_LEVEL = 0.005
_FOLD = 4
# No noise is this common, so the control carries the allele, whatever the sample's fraction.
_GERMLINE = 0.2


class Filter(ABC):
    name: ClassVar[str]
    description: ClassVar[str]

    @abstractmethod
    def fails(self, rows: Columns) -> Array:
        """Rows have counts, evidence and the expected noise; what is not known is NaN or 0."""


def _lacks(calls: Array, depth: Array, other_calls: Array, other_depth: Array) -> Array:
    """Whether the fraction on one side is both clearly and much below the other's."""
    share = ratio(depth, depth + other_depth)
    clearly = binomial_at_most(calls, calls + other_calls, share) < _LEVEL
    return np.asarray(clearly & (_FOLD * ratio(calls, depth) < ratio(other_calls, other_depth)))


class Strand(Filter):
    name = "strand"
    description = "One strand has the depth to show the allele, but shows only noise"

    def fails(self, rows: Columns) -> Array:
        failed = np.zeros(rows.size, bool)
        for side, other in (("fwd", "rev"), ("rev", "fwd")):
            calls, depth = rows[f"calls_{side}"], rows[f"depth_{side}"]
            moments = noise.moments(rows[f"rate_{side}"] * depth, depth, rows["dispersion"])
            only_noise = noise.at_least(calls, *moments) > _LEVEL
            failed |= only_noise & _lacks(
                calls, depth, rows[f"calls_{other}"], rows[f"depth_{other}"]
            )
        return failed


class Orientation(Filter):
    name = "orientation"
    description = "Nearly all in one pair orientation, as after oxidation or FFPE damage"

    def fails(self, rows: Columns) -> Array:
        first, second = (
            (rows[x].astype(float), rows[x] + rows[f"ref_{x}"].astype(float))
            for x in ("f1r2", "f2r1")
        )
        return np.asarray(_lacks(*first, *second) | _lacks(*second, *first))


class _LowerMean(Filter):
    """The allele's fragments score lower than the reference's on one measure."""

    measure: ClassVar[str]
    deviation: ClassVar[float]  # a generous standard deviation of one fragment's score

    @abstractmethod
    def much_lower(self, allele: Array, reference: Array) -> Array: ...

    def fails(self, rows: Columns) -> Array:
        allele, reference = rows[self.measure], rows[f"ref_{self.measure}"]
        fragments = np.maximum([calls_of(rows), rows["ref_fwd"] + rows["ref_rev"]], 1)
        error = self.deviation * np.sqrt((1 / fragments).sum(axis=0))
        clearly = allele - reference < special.ndtri(_LEVEL) * error
        return np.asarray(clearly & self.much_lower(allele, reference))


class ReadPosition(_LowerMean):
    name = "read_position"
    description = "Less than half as far from the ends of reads as the reference allele"
    measure, deviation = "end_distance", 17.0

    def much_lower(self, allele: Array, reference: Array) -> Array:
        return allele < reference / 2


class BaseQuality(_LowerMean):
    name = "base_quality"
    description = "Base quality more than 6 below that of the reference allele"
    measure, deviation = "baseq", 8.0

    def much_lower(self, allele: Array, reference: Array) -> Array:
        return allele < reference - 6


class MappingQuality(_LowerMean):
    name = "mapping_quality"
    description = "Mapping quality more than 15 below that of the reference allele"
    measure, deviation = "mapq", 15.0

    def much_lower(self, allele: Array, reference: Array) -> Array:
        return allele < reference - 15


class Control(Filter):
    name = "control"
    description = "Present in the control"

    def fails(self, rows: Columns) -> Array:
        if "control_calls_fwd" not in rows:
            return np.zeros(rows.size, bool)
        calls = rows["control_calls_fwd"] + rows["control_calls_rev"]
        theirs = ratio(calls, rows["control_depth_fwd"] + rows["control_depth_rev"])
        as_common = 2 * theirs > ratio(calls_of(rows), depth_of(rows))
        return np.asarray((calls > 2) & (as_common | (theirs > _GERMLINE)))


class SingleFragment(Filter):
    name = "single_fragment"
    description = "Seen in one fragment only, which cannot tell a variant from a rare error"

    def fails(self, rows: Columns) -> Array:
        return np.asarray(calls_of(rows) < FEWEST_CALLS)


FILTERS: list[Filter] = [
    Strand(),
    ReadPosition(),
    BaseQuality(),
    MappingQuality(),
    Orientation(),
    Control(),
    SingleFragment(),
]
