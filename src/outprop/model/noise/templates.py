"""How few templates an amplicon library grew from.

An early copying error is in real molecules, so its counts look like a variant's. But where tiled
amplicons overlap, it is in only one of them, and each amplicon is read there on one strand.
"""

from typing import NamedTuple

import numpy as np

from outprop.arrays import Floats, ratio
from outprop.counts.accounting import is_paired_amplicons
from outprop.counts.blocks import Block, Counts
from outprop.counts.proportions import listed_rows
from outprop.counts.spelling import DELETION
from outprop.model.stats.constants import CLEAR_OF_ENDS, GERMLINE, LARGEST_TEMPLATE, MINOR

_FEWEST_ALLELES, _SHARE_OF_ALLELES, _SHARE_OF_SITES = 6, 0.2, 2e-4
_FEWEST_READS, _LEAST_VAF, _FOLD = 4, 0.01, 8
_QUALITY_SLACK = 2


class Templates(NamedTuple):
    alleles: int  # that are in one amplicon only
    within: float  # their median VAF in that amplicon
    without: float  # and in the other

    @property
    def number(self) -> int:
        return round(1 / self.within)

    @property
    def highest_error(self) -> float:
        """Returns the VAF below which an allele may be one template's copying error."""
        return min(LARGEST_TEMPLATE * self.within, GERMLINE)


def few_templates(counts: Counts) -> Templates | None:
    """Returns None unless many good alleles are in only one of the amplicons over their site."""
    if counts.has_umis or not is_paired_amplicons(counts):
        return None
    parts: list[Floats] = [np.empty((2, 0))]
    sites = 0
    for block in counts.blocks():
        parts.append(_good_minor_alleles(block))
        sites += block.sites.size
    fractions = np.hstack(parts)
    one_sided = fractions[:, _FOLD * fractions[0] <= fractions[1]]
    needed = max(_FEWEST_ALLELES, _SHARE_OF_ALLELES * fractions.shape[1], _SHARE_OF_SITES * sites)
    if one_sided.shape[1] < needed:
        return None
    without, within = np.median(one_sided, axis=1).tolist()
    return Templates(one_sided.shape[1], within, without)


def _good_minor_alleles(block: Block) -> Floats:
    """Returns the lower and the higher VAF by strand, of those that both strands could show."""
    rows, alleles, sites = listed_rows(block), block.alleles, block.sites
    fractions = ratio(rows.strand_alt_reads, rows.strand_depth)
    is_forward, highest = fractions[0] > fractions[1], fractions.max(axis=0)
    seen = np.where(is_forward, *rows.strand_alt_reads)
    due_on_the_other = highest * np.where(is_forward, *rows.strand_depth[::-1])
    quality = np.where(is_forward, sites.ref_baseq_fwd[rows.site], sites.ref_baseq_rev[rows.site])
    is_good = (np.minimum(seen, due_on_the_other) >= _FEWEST_READS) & (rows.kind < DELETION)
    is_good &= (highest >= _LEAST_VAF) & (rows.alt_reads < MINOR * rows.depth)
    is_good &= alleles.baseq >= quality - _QUALITY_SLACK
    is_good &= alleles.end_distance >= CLEAR_OF_ENDS
    return np.asarray(np.sort(fractions[:, is_good], axis=0))
