"""How an allele's fragments look, and how those of the reference allele do."""

from dataclasses import dataclass

import numpy as np

from outprop.arrays import Columnar, Floats, Ints, ratio
from outprop.counts.blocks import Block
from outprop.counts.proportions import Proportions
from outprop.counts.spelling import DELETION

_QUALITY_OF_POOR_BASES = 5


@dataclass(frozen=True, eq=False)
class Evidence(Columnar):
    """What the counts do not hold is 0 or NaN."""

    fragments: Ints
    oriented: Ints  # shape (2, rows): F1R2, then F2R1
    baseq: Floats
    mapq: Floats
    end_distance: Floats


def allele_evidence(block: Block, rows: Proportions) -> Evidence:
    alleles = block.alleles
    return Evidence(
        rows.alt_reads,
        np.array([rows.of_listed(x, 0) for x in (alleles.f1r2, alleles.f2r1)], np.int64),
        *(rows.of_listed(x, np.nan) for x in (alleles.baseq, alleles.mapq, alleles.end_distance)),
    )


def reference_evidence(block: Block, rows: Proportions) -> Evidence:
    sites = block.sites.take(rows.site)
    fragments = np.array([sites.ref_fwd, sites.ref_rev], np.int64)
    quality = np.where(fragments > 0, fragments * [sites.ref_baseq_fwd, sites.ref_baseq_rev], 0)
    baseq = ratio(quality.sum(axis=0), fragments.sum(axis=0), np.nan)
    # An indel's quality is the lower of two bases, with no floor. So must the reference's be.
    both_good = ratio(sites.depth, sites.depth + sites.poor_fwd + sites.poor_rev) ** 2
    baseq -= (rows.kind >= DELETION) * (1 - both_good) * (baseq - _QUALITY_OF_POOR_BASES)
    return Evidence(
        fragments.sum(axis=0),
        np.array([sites.ref_f1r2, sites.ref_f2r1], np.int64),
        baseq.round(1).astype(np.float32),
        sites.ref_mapq,
        sites.ref_end_distance,
    )
