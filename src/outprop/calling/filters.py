"""Artefact filters. Each marks outliers with its name, and is silent where it cannot test.

A filter needs both significance and an effect size: at great depth any small difference is
significant, and with few calls any large one can be chance.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from outprop.arrays import Array, Flags, Floats, Texts, ratio
from outprop.calling.replicates import disagree
from outprop.counts.accounting import independent_share
from outprop.counts.blocks import Block
from outprop.counts.evidence import Evidence, allele_evidence, reference_evidence
from outprop.counts.proportions import Proportions
from outprop.counts.replicates import by_library
from outprop.counts.tiers import DUPLEXES, MOLECULES
from outprop.noise.model import Model, Noise
from outprop.stats.binomial import binomial_at_most
from outprop.stats.law import Law
from outprop.stats.limits import FEWEST_CALLS

# Each filter may cost this share of real variants.
_LEVEL = 0.005
_FOLD = 4
_FLAWLESS = 50  # beyond this quality, errors no longer come from the reading
_LONGEST_END_ARTEFACT = 20
# No noise is this common, so the control carries the allele, whatever the sample's fraction.
_GERMLINE = 0.2


@dataclass(frozen=True)
class Outliers:
    """What a filter sees."""

    rows: Proportions
    noise: Noise
    allele: Evidence
    reference: Evidence
    independent: Floats | float  # the share of fragments that are no copy of another
    unconfirmed: Flags | None = None  # by a narrower tier of molecules
    discordant: Flags | None = None  # among replicates


class Filter(ABC):
    name: ClassVar[str]
    description: ClassVar[str]

    @abstractmethod
    def fails(self, outliers: Outliers) -> Flags: ...


def _lacks(calls: Array, depth: Array, independent: Floats | float) -> Flags:
    """For each of two sides, whether its fraction is both clearly and much below the other's."""
    other_calls, other_depth = calls[::-1], depth[::-1]
    share = ratio(depth, depth + other_depth)
    clearly = (
        binomial_at_most(calls * independent, (calls + other_calls) * independent, share) < _LEVEL
    )
    return np.asarray(clearly & (_FOLD * ratio(calls, depth) < ratio(other_calls, other_depth)))


class Strand(Filter):
    name = "strand"
    description = "One strand has the depth to show the allele, but shows only noise"

    def fails(self, outliers: Outliers) -> Flags:
        calls, depth, noise = outliers.rows.strand_calls, outliers.rows.strand_depth, outliers.noise
        laws = [
            replace(noise.law, mean=r * d, depth=d) for r, d in zip(noise.rate, depth, strict=True)
        ]
        only_noise = np.array([*map(Law.at_least, laws, calls)]) > _LEVEL
        return np.asarray((only_noise & _lacks(calls, depth, outliers.independent)).any(axis=0))


class Orientation(Filter):
    name = "orientation"
    description = "Nearly all in one pair orientation, as after oxidation or FFPE damage"

    def fails(self, outliers: Outliers) -> Flags:
        calls = outliers.allele.oriented
        depth = calls + outliers.reference.oriented
        return np.asarray(_lacks(calls, depth, outliers.independent).any(axis=0))


class _LowerMean(Filter):
    """The allele's fragments score lower than the reference's on one measure."""

    measure: ClassVar[str]
    deviation: ClassVar[float]  # a generous standard deviation of one fragment's score

    @abstractmethod
    def much_lower(self, allele: Floats, reference: Floats) -> Flags: ...

    def fails(self, outliers: Outliers) -> Flags:
        sides = outliers.allele, outliers.reference
        allele, reference = (getattr(side, self.measure) for side in sides)
        fragments = np.maximum([side.fragments * outliers.independent for side in sides], 1)
        error = self.deviation * np.sqrt((1 / fragments).sum(axis=0))
        clearly = allele - reference < special.ndtri(_LEVEL) * error
        return np.asarray(clearly & self.much_lower(allele, reference))


class ReadPosition(_LowerMean):
    name = "read_position"
    description = "Less than half as far from the ends of reads as the reference allele"
    measure, deviation = "end_distance", 17.0

    def much_lower(self, allele: Floats, reference: Floats) -> Flags:
        return allele < reference / 2

    def fails(self, outliers: Outliers) -> Flags:
        """A long allele is found from clips, and no misread end of a read would spell it."""
        is_short = np.array([len(x) <= _LONGEST_END_ARTEFACT for x in outliers.rows.sequence], bool)
        return np.asarray(super().fails(outliers) & is_short)


class BaseQuality(_LowerMean):
    name = "base_quality"
    description = "Base quality more than 6 below that of the reference allele"
    measure, deviation = "baseq", 8.0

    def much_lower(self, allele: Floats, reference: Floats) -> Flags:
        return allele < np.minimum(reference, _FLAWLESS) - 6


class MappingQuality(_LowerMean):
    name = "mapping_quality"
    description = "Mapping quality more than 15 below that of the reference allele"
    measure, deviation = "mapq", 15.0

    def much_lower(self, allele: Floats, reference: Floats) -> Flags:
        return allele < reference - 15


class Control(Filter):
    name = "control"
    description = "Present in the control"

    def fails(self, outliers: Outliers) -> Flags:
        rows, control = outliers.rows, outliers.noise.control
        if control is None:
            return np.zeros(rows.size, bool)
        theirs = ratio(control.calls, control.depth)
        as_common = 2 * theirs > ratio(rows.calls, rows.depth)
        return np.asarray((control.calls > 2) & (as_common | (theirs > _GERMLINE)))


class SingleFragment(Filter):
    name = "single_fragment"
    description = "Seen in one fragment only, which cannot tell a variant from a rare error"

    def fails(self, outliers: Outliers) -> Flags:
        return np.asarray(outliers.rows.calls < FEWEST_CALLS)


class Unconfirmed(Filter):
    name = "unconfirmed"
    description = "UMI families or duplexes have the depth to show the allele, but show only noise"

    def fails(self, outliers: Outliers) -> Flags:
        found = outliers.unconfirmed
        return np.zeros(outliers.rows.size, bool) if found is None else found


class Replicate(Filter):
    name = "replicate"
    description = "The libraries of the specimen disagree on it beyond chance"

    def fails(self, outliers: Outliers) -> Flags:
        found = outliers.discordant
        return np.zeros(outliers.rows.size, bool) if found is None else found


FILTERS: list[Filter] = [
    Strand(),
    ReadPosition(),
    BaseQuality(),
    MappingQuality(),
    Orientation(),
    Control(),
    SingleFragment(),
    Unconfirmed(),
    Replicate(),
]


def failed_filters(model: Model, block: Block, rows: Proportions, noise: Noise) -> Texts:
    """For each outlier, the names of the filters that it fails, joined by semicolons."""
    marks = np.full(rows.size, "", object)
    if model.settings.model == "calibrated" and rows.size:
        counts = model.counts
        outliers = Outliers(
            rows,
            noise,
            allele_evidence(block, rows),
            reference_evidence(block, rows),
            independent_share(counts.library),
        )
        if counts.replicates:
            each = by_library(block, rows, len(counts.replicates))
            outliers = replace(outliers, discordant=disagree(*each, noise.law, counts))
        if counts.has_private_errors:
            templates = counts.templates * len(counts.replicates)
            drawn = np.minimum(outliers.independent, ratio(np.array(templates), rows.depth, 1.0))
            outliers = replace(outliers, independent=drawn)
        if noise.narrower:
            outliers = _in_their_best_tier(outliers)
        for rule in FILTERS:
            failed = np.flatnonzero(rule.fails(outliers))
            marks[failed] = [f"{x};{rule.name}" if x else rule.name for x in marks[failed]]
    return marks


def _in_their_best_tier(outliers: Outliers) -> Outliers:
    """Errors of single reads at a site must not count against what the duplexes show there."""
    rows, noises = zip(*outliers.noise.by_tier(outliers.rows), strict=True)
    p_values = np.array([x.law.at_least(x.credible) for x in noises])
    best, size = p_values.argmin(axis=0), outliers.rows.size
    at = best * size + np.arange(size)
    chosen = Proportions.concat(rows).take(at)
    unconfirmed, tier = np.zeros(size, bool), np.full(size, MOLECULES)
    for number, narrower in enumerate((x.narrower for x in noises if x.narrower), 1):
        sides = [
            np.array([own, np.maximum(total - own, 0)])
            for own, total in (
                (narrower.rows.calls, chosen.calls),
                (narrower.rows.depth, chosen.depth),
            )
        ]
        unconfirmed |= (
            (best < number) & (p_values[number] > _LEVEL) & _lacks(sides[0], sides[1], 1)[0]
        )
        tier = np.where(best == number, narrower.tier, tier)
    allele = replace(
        outliers.allele,
        oriented=outliers.allele.oriented * (tier != DUPLEXES),
        baseq=np.where(tier == MOLECULES, outliers.allele.baseq, np.nan),
    )
    noise = Noise.concat([replace(x, narrower=None) for x in noises]).take(at)
    return replace(outliers, rows=chosen, noise=noise, allele=allele, unconfirmed=unconfirmed)


def explained_by_control(rows: Proportions, noise: Noise, alpha: float) -> Flags:
    """Outliers but for what the control shows at the site."""
    found = np.zeros(rows.size, bool)
    if (control := noise.control) is not None:
        at = control.without.may_be_rarer_than(rows.calls, alpha)
        at = at[(noise.mean[at] > control.without.mean[at]) & (control.calls[at] > 0)]
        found[at] = control.without.take(at).at_least(rows.calls[at]) <= alpha
    return found
