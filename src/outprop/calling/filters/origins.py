"""Filters for alleles that are real, but are not the sample's own somatic variants."""

from dataclasses import dataclass

import numpy as np

from outprop.arrays import Columnar, Flags, Floats
from outprop.calling.filters.rule import Filter
from outprop.model.stats.constants import GERMLINE

COMMON = 0.001  # drivers of clonal haematopoiesis reach a third of this in gnomAD


@dataclass(frozen=True, eq=False)
class NormalEvidence(Columnar):
    """What the matched normal shows of each allele."""

    af: Floats
    has_allele: Flags  # beyond its errors
    exceeds_tumour_share: Flags  # beyond what tumour cells in the normal would explain
    fits_heterozygous: Flags  # its counts do not rule out a heterozygous variant


@dataclass(frozen=True, eq=False)
class ContaminationEvidence:
    is_contaminant: Flags


@dataclass(frozen=True, eq=False)
class PopulationEvidence:
    af: Floats  # NaN if the population file lacks the allele


class Contamination(Filter[ContaminationEvidence]):
    name, evidence_type = "contamination", ContaminationEvidence
    description = "Explained by another sample of the run"

    def fails(self, evidence: ContaminationEvidence) -> Flags:
        return evidence.is_contaminant


class Germline(Filter[NormalEvidence]):
    name, evidence_type = "germline", NormalEvidence
    description = "Germline, as the matched normal has it too"

    def fails(self, normal: NormalEvidence) -> Flags:
        is_common = normal.exceeds_tumour_share & (normal.af > GERMLINE)
        return np.asarray((normal.has_allele & normal.fits_heterozygous) | is_common)


class NormalDepth(Filter[NormalEvidence]):
    name, evidence_type = "normal_depth", NormalEvidence
    description = "The matched normal has too few good bases to tell whether it is germline"

    def fails(self, normal: NormalEvidence) -> Flags:
        return np.asarray(normal.fits_heterozygous & ~Germline().fails(normal))


class InNormal(Filter[NormalEvidence]):
    name, evidence_type = "in_normal", NormalEvidence
    description = "The matched normal has it at a low VAF, as in CHIP or at a noisy site"

    def fails(self, normal: NormalEvidence) -> Flags:
        may_be_germline = normal.fits_heterozygous | Germline().fails(normal)
        return np.asarray(normal.exceeds_tumour_share & ~may_be_germline)


class Population(Filter[PopulationEvidence]):
    name, evidence_type = "population", PopulationEvidence
    description = f"At least {COMMON:.1%} of the population's chromosomes have it"

    def fails(self, population: PopulationEvidence) -> Flags:
        return np.asarray(population.af >= np.float32(COMMON))


# An allele that fails only these is the patient's own, though it may not be somatic.
NOT_SOMATIC = (Germline.name, NormalDepth.name, InNormal.name, Population.name)
