"""Filters for artefacts of the library, the sequencer and the aligner.

A filter needs both significance and an effect size: at great depth any small difference is
significant, and with few alt reads any large one can be chance.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from outprop.arrays import Array, Flags, Floats, Ints, ratio
from outprop.calling.filters.rule import Filter
from outprop.counts.accounting import independent_share
from outprop.counts.blocks import Block
from outprop.counts.consensus_levels import DUPLEXES, MOLECULES
from outprop.counts.evidence import Evidence, allele_evidence, reference_evidence
from outprop.counts.proportions import Proportions
from outprop.counts.spelling import DELETION
from outprop.model.noise.model import Model, Noise
from outprop.model.noise.support import libraries_with_a_say
from outprop.model.stats.constants import (
    CLEAR_OF_ENDS,
    FEWEST_ALT_READS,
    FILTER_LEVEL,
    FLAWLESS_QUALITY,
    GERMLINE,
    LONGEST_END_ARTEFACT,
    MISREAD_FOLD,
    POOR_QUALITY,
)
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.parts import lacks


@dataclass(frozen=True)
class ArtefactEvidence:
    rows: Proportions
    noise: Noise
    allele: Evidence
    reference: Evidence
    independent: Floats | float  # the share of fragments that are no copy of another
    explained: Flags  # by the control's noise
    unconfirmed: Flags  # by a stricter consensus level
    discordant: Flags  # among replicates
    within_library_noise: Flags


class ArtefactFilter(Filter[ArtefactEvidence]):
    evidence_type = ArtefactEvidence


def _missing_in_a_part(
    alt_reads: Array,
    depth: Array,
    rate: Array,
    distribution: ErrorDistribution,
    independent: Floats | float = 1,
) -> Flags:
    """Returns whether a part has the depth to show the allele, and shows only noise at its rate."""
    distributions = (
        replace(distribution, mean=mean, depth=x)
        for mean, x in zip(rate * depth, depth, strict=True)
    )
    only_noise = (
        np.array([*map(ErrorDistribution.at_least, distributions, alt_reads)]) > FILTER_LEVEL
    )
    return np.asarray((only_noise & lacks(alt_reads, depth, independent)).any(axis=0))


class Strand(ArtefactFilter):
    name = "strand"
    description = "One strand has the depth to show the allele, but shows only noise"

    def fails(self, outliers: ArtefactEvidence) -> Flags:
        rows, noise = outliers.rows, outliers.noise
        return _missing_in_a_part(
            rows.strand_alt_reads,
            rows.strand_depth,
            noise.rate,
            noise.distribution,
            outliers.independent,
        )


class Orientation(ArtefactFilter):
    name = "orientation"
    description = "Nearly all in one pair orientation, as after oxidation or FFPE damage"

    def fails(self, outliers: ArtefactEvidence) -> Flags:
        alt_reads = outliers.allele.oriented
        depth = alt_reads + outliers.reference.oriented
        return np.asarray(lacks(alt_reads, depth, outliers.independent).any(axis=0))


class _LowerMean(ArtefactFilter):
    """The allele's fragments score lower than the reference's on one measure."""

    measure: ClassVar[str]
    deviation: ClassVar[float]  # a generous standard deviation of one fragment's score

    @abstractmethod
    def much_lower(self, allele: Floats, reference: Floats, rows: Proportions) -> Flags: ...

    def fails(self, outliers: ArtefactEvidence) -> Flags:
        sides = outliers.allele, outliers.reference
        allele, reference = (getattr(side, self.measure) for side in sides)
        fragments = np.maximum([side.fragments * outliers.independent for side in sides], 1)
        error = self.deviation * np.sqrt((1 / fragments).sum(axis=0))
        clearly = allele - reference < special.ndtri(FILTER_LEVEL) * error
        return np.asarray(clearly & self.much_lower(allele, reference, outliers.rows))


class ReadPosition(_LowerMean):
    name = "read_position"
    description = (
        "Near the ends of reads, and less than half as far from them as the reference allele"
    )
    measure, deviation = "end_distance", 17.0

    def much_lower(self, allele: Floats, reference: Floats, rows: Proportions) -> Flags:
        """A long allele is found from clips, and so always near an end."""
        is_short = np.array([len(x) <= LONGEST_END_ARTEFACT for x in rows.sequence], bool)
        return np.asarray((allele < np.minimum(reference / 2, CLEAR_OF_ENDS)) & is_short)


class BaseQuality(_LowerMean):
    name = "base_quality"
    description = (
        "Base quality more than 6 below the reference allele's, and low enough to be misread"
    )
    measure, deviation = "baseq", 8.0

    def much_lower(self, allele: Floats, reference: Floats, rows: Proportions) -> Flags:
        """The bases around an indel are held to no floor, so it must fall below the usual one."""
        misread = MISREAD_FOLD * 10 ** (-allele / 10) * rows.depth > rows.alt_reads
        is_poor = np.where(rows.kind < DELETION, misread, allele < POOR_QUALITY)
        return np.asarray((allele < np.minimum(reference, FLAWLESS_QUALITY) - 6) & is_poor)


class MappingQuality(_LowerMean):
    name = "mapping_quality"
    description = "Mapping quality more than 15 below that of the reference allele"
    measure, deviation = "mapq", 15.0

    def much_lower(self, allele: Floats, reference: Floats, rows: Proportions) -> Flags:
        return allele < reference - 15


class Control(ArtefactFilter):
    name = "control"
    description = "Present in the control"

    def fails(self, outliers: ArtefactEvidence) -> Flags:
        rows, control = outliers.rows, outliers.noise.control
        if control is None:
            return outliers.explained
        theirs = ratio(control.alt_reads, control.depth)
        is_common = (2 * theirs > ratio(rows.alt_reads, rows.depth)) | (theirs > GERMLINE)
        return np.asarray(outliers.explained | ((control.alt_reads > 2) & is_common))


class SingleFragment(ArtefactFilter):
    name = "single_fragment"
    description = "Seen in one fragment only, which cannot tell a variant from a rare error"

    def fails(self, outliers: ArtefactEvidence) -> Flags:
        return np.asarray(outliers.rows.alt_reads < FEWEST_ALT_READS)


class Unconfirmed(ArtefactFilter):
    name = "unconfirmed"
    description = "UMI families or duplexes have the depth to show the allele, but show only noise"

    def fails(self, outliers: ArtefactEvidence) -> Flags:
        return outliers.unconfirmed


class Replicate(ArtefactFilter):
    name = "replicate"
    description = "The libraries of the specimen disagree on it beyond chance"

    def fails(self, outliers: ArtefactEvidence) -> Flags:
        return outliers.discordant


class LibraryNoise(ArtefactFilter):
    name = "library_noise"
    description = "Beyond sequencing error, but within this library's own noise"
    is_last_resort = True

    def fails(self, outliers: ArtefactEvidence) -> Flags:
        return outliers.within_library_noise


def artefact_evidence(
    model: Model,
    block: Block,
    rows: Proportions,
    noise: Noise,
    alpha: float,
    fits_the_noise: Flags | bool = False,
) -> ArtefactEvidence | None:
    """Returns what the artefact filters need. The published methods have no such filters.

    ``fits_the_noise`` marks the rows that are beyond sequencing error, and yet no outliers.
    """
    if model.settings.is_as_published or not rows.size:
        return None
    counts, none = model.counts, np.zeros(rows.size, bool)
    independent: Floats | float = independent_share(counts.library)
    if counts.has_private_errors:
        templates = np.array(counts.templates * len(counts.replicates))
        independent = np.minimum(independent, ratio(templates, rows.depth, 1.0))
    discordant = none
    if counts.replicates:
        discordant = _disagree(*libraries_with_a_say(block, rows, counts), noise, counts.templates)
    evidence = allele_evidence(block, rows), reference_evidence(block, rows)
    explained = explained_by_control(rows, noise, alpha)
    if explained.any():
        explained &= noise.distribution.at_least(rows.alt_reads) > alpha
        explained &= model.p_values(rows, noise) > alpha
    is_noise = fits_the_noise | (rows.alt_reads < copying_errors(model) * rows.depth)
    outliers = ArtefactEvidence(
        rows, noise, *evidence, independent, explained, none, discordant, is_noise
    )
    return _at_their_best_level(outliers) if noise.narrower else outliers


def copying_errors(model: Model) -> float:
    """Returns the VAF that the library's copying errors reach. Replicates tell them apart."""
    return model.templates.highest_error if model.templates and not model.counts.replicates else 0.0


def _disagree(alt_reads: Ints, depth: Ints, noise: Noise, templates: float) -> Flags:
    """Returns whether a library shows only noise, or far less than its draw of templates can
    explain.
    """
    drawn = templates / (templates + depth)
    missing = _missing_in_a_part(
        alt_reads, depth, ratio(noise.mean, noise.distribution.depth), noise.distribution
    )
    return np.asarray(missing | lacks(alt_reads * drawn, depth * drawn).any(axis=0))


def _at_their_best_level(outliers: ArtefactEvidence) -> ArtefactEvidence:
    """Returns the evidence of each allele at its best consensus level.

    Errors of single reads must not count against what the duplexes show.
    """
    rows, noises = zip(*outliers.noise.by_consensus_level(outliers.rows), strict=True)
    p_values = np.array([x.distribution.at_least(x.balanced) for x in noises])
    best, size = p_values.argmin(axis=0), outliers.rows.size
    at = best * size + np.arange(size)
    chosen = Proportions.concat(rows).take(at)
    unconfirmed, consensus_level = np.zeros(size, bool), np.full(size, MOLECULES)
    for number, narrower in enumerate((x.narrower for x in noises if x.narrower), 1):
        own = narrower.rows
        alt_reads = np.array([own.alt_reads, np.maximum(chosen.alt_reads - own.alt_reads, 0)])
        depth = np.array([own.depth, np.maximum(chosen.depth - own.depth, 0)])
        unconfirmed |= (
            (best < number) & (p_values[number] > FILTER_LEVEL) & lacks(alt_reads, depth)[0]
        )
        consensus_level = np.where(best == number, narrower.consensus_level, consensus_level)
    allele = replace(
        outliers.allele,
        oriented=outliers.allele.oriented * (consensus_level != DUPLEXES),
        baseq=np.where(consensus_level == MOLECULES, outliers.allele.baseq, np.nan),
    )
    noise = Noise.concat([replace(x, narrower=None) for x in noises]).take(at)
    return replace(outliers, rows=chosen, noise=noise, allele=allele, unconfirmed=unconfirmed)


def explained_by_control(rows: Proportions, noise: Noise, alpha: float) -> Flags:
    """Returns the rows that are outliers by the sample's own noise, at sites where the control
    shows more.
    """
    found = np.zeros(rows.size, bool)
    if (control := noise.control) is not None:
        at = control.without.may_be_rarer_than(rows.alt_reads, alpha)
        at = at[(noise.mean[at] > control.without.mean[at]) & (control.alt_reads[at] > 0)]
        found[at] = control.without.take(at).at_least(rows.alt_reads[at]) <= alpha
    return found


def least_p_values(rows: Proportions, noise: Noise, p_values: Floats, level: float) -> Floats:
    """Returns the p-values by all alt reads and without the control.

    They tell which alleles get a record that names their filter.
    """
    least = p_values.copy()
    if noise.balanced is not None:
        at = noise.distribution.may_be_rarer_than(rows.alt_reads, 2 * level)
        at = at[noise.balanced[at] < rows.alt_reads[at]]
        least[at] = np.minimum(least[at], noise.distribution.take(at).at_least(rows.alt_reads[at]))
    least[explained_by_control(rows, noise, level)] = 0
    return least
