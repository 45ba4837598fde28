"""What a person's normal says of the alleles of their tumour."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from outprop.arrays import Columnar, Flags, Floats, Ints, Texts, ratio
from outprop.calling.allele_table import NO_TEXT, PASS, AlleleTable
from outprop.calling.filters.origins import NormalEvidence
from outprop.counts.blocks import Block, Counts
from outprop.counts.evidence import allele_evidence
from outprop.counts.linkage import Linkage
from outprop.counts.proportions import Proportions, find_rows, listed_rows, reference_reads
from outprop.counts.spelling import DELETION
from outprop.counts.streams import Follower
from outprop.model.stats import noise
from outprop.model.stats.constants import (
    BETWEEN_RUNS,
    FEWEST_ALT_READS,
    FILTER_FOLD,
    FILTER_LEVEL,
    GERMLINE,
    SHARE_SLACK,
)
from outprop.model.stats.parts import is_lower

LOH = "LOH"
_HETEROZYGOUS, _BALANCED = 0.45, (0.3, 0.7)  # reads with the reference align a little better
_MOST_ERRORS = 0.02  # a commoner allele says nothing of a library's rate of errors
_MAPQ_BETWEEN_LIBRARIES = 15
_NOISIEST_SITE = 0.001
_SHARES = np.r_[0, np.geomspace(0.001, 0.05, 40, endpoint=False), np.arange(0.05, 1.3, 0.005)]
_MOST_SHARE = 0.55  # alleles that share a higher one are the person's own
_SHARES_OF_OTHER_CAUSES = np.array([0.75, 1, 1.5, 2.2, 3.3, 5, 10])
_BETWEEN_ALLELES = 0.01  # the dispersion of that share
_FEWEST_TELLING, _MOST_TELLING, _CLEAR_OF_NOISE, _CLEAR_GAIN = 3, 5000, 10, 5


@dataclass(frozen=True, eq=False)
class Pair(Columnar):
    """Alleles in the tumour, and in the normal."""

    alt_reads: Ints
    depth: Ints
    af: Floats
    normal_alt_reads: Ints
    normal_depth: Ints
    normal_ref_reads: Ints
    lost: Floats  # the normal's poor bases beyond its usual share, or its poorly mapped reads
    rate: Floats  # of the normal's errors

    def if_somatic(self, share: Floats | float) -> tuple[Floats, Floats]:
        """Returns the mean of the normal's alt reads if the allele is somatic, and their
        dispersion.
        """
        sample_share = share * self.af
        rate = np.maximum(self.rate + sample_share, 1e-9)
        of_the_share = _BETWEEN_ALLELES + 1 / np.maximum(self.alt_reads, 1)
        dispersion = (self.rate**2 * BETWEEN_RUNS + sample_share**2 * of_the_share) / rate**2
        return rate * self.normal_depth, np.maximum(dispersion, 1e-4)

    def log_chance(self, share: Floats) -> Floats:
        mean, dispersion = self.if_somatic(share[:, None])
        size, odds = 1 / dispersion, np.maximum(mean * dispersion, 1e-12)
        ways = special.gammaln(self.normal_alt_reads + size) - special.gammaln(size)
        ways -= special.gammaln(self.normal_alt_reads + 1)
        return np.asarray(
            ways
            + self.normal_alt_reads * np.log(odds)
            - (self.normal_alt_reads + size) * np.log1p(odds)
        )

    def log_chance_if_germline(self) -> Floats:
        others = self.normal_depth - self.normal_alt_reads
        ways = -np.log(self.normal_depth + 1) - special.betaln(
            self.normal_alt_reads + 1, others + 1
        )
        each = [
            special.betaln(self.normal_alt_reads + a, others + b) - special.betaln(a, b)
            for a, b in ((24, 26), (30, 1))
        ]
        return np.asarray(ways + np.max(each, axis=0))

    def may_be_germline(self) -> Flags:
        depth = self.normal_depth + self.lost
        chance = noise.at_most(
            self.normal_alt_reads + self.lost, *noise.moments(_HETEROZYGOUS * depth, depth, 0)
        )
        return np.asarray(chance > FILTER_LEVEL)


class Normal:
    """A matched normal. Its counts must have the tumour's contigs, and allow many passes."""

    def __init__(
        self,
        tumour: Counts,
        tested: Iterable[tuple[Block, AlleleTable]],
        linkage: Linkage,
        counts: Counts,
    ) -> None:
        self.counts, self._follower, self._linkage = counts, Follower(counts), linkage
        ours, theirs = _shares(tumour), _shares(counts)
        self._noisier, self._usually_lost = np.maximum(theirs[:2] / ours[:2], 1), theirs[2]
        self._doubtful_mapq = counts.settings.get("min_mapq", 0) + _MAPQ_BETWEEN_LIBRARIES
        empty = Block.concat([])
        found = [self.beside(empty, listed_rows(empty), np.empty(0, np.float32))]
        for block, table in tested:
            passed = table.filter == PASS
            rows = listed_rows(block).take(passed)
            found.append(self.beside(block, rows, table.background[passed]))
        self._variants = Pair.concat(found)
        self.share_of_tumour = _share_of_tumour(self._variants)

    def undecided(self) -> int:
        """Returns how many of the tumour's common variants could be germline."""
        return int((self._variants.may_be_germline() & (self._variants.af > GERMLINE)).sum())

    def evidence(self, pair: Pair) -> NormalEvidence:
        """Returns what the filters need to know of these alleles."""
        share, af = self.share_of_tumour or 0.0, ratio(pair.normal_alt_reads, pair.normal_depth)
        mean, dispersion = pair.if_somatic(share)
        moments = noise.moments(mean, pair.normal_depth, dispersion)
        has_allele = noise.at_least(pair.normal_alt_reads, *moments) < FILTER_LEVEL
        has_allele &= pair.normal_alt_reads >= FEWEST_ALT_READS
        exceeds_tumour_share = has_allele & (af > (share + SHARE_SLACK) * pair.af)
        return NormalEvidence(af, has_allele, exceeds_tumour_share, pair.may_be_germline())

    def beside(self, block: Block, rows: Proportions, background: Floats) -> Pair:
        """Returns the tumour's alleles with their counts in the normal."""
        there, keys = self._follower.at_sites_of(block), block.sites.key[rows.site]
        theirs = self._in_the_normal(there, keys, rows)
        lost, references = np.zeros(rows.size), np.zeros(rows.size, np.int64)
        if there.sites.size:
            references = reference_reads(there, theirs).sum(axis=0)
            references = np.minimum(references, theirs.depth - theirs.alt_reads)
            poor, own = (
                x.poor_fwd[at].astype(float) + x.poor_rev[at]
                for x, at in ((there.sites, theirs.site), (block.sites, rows.site))
            )
            usual = np.maximum(ratio(own, rows.depth), self._usually_lost)
            lost = np.maximum(poor - 2 * usual * theirs.depth, 0).round() * (rows.kind < DELETION)
        # Where the tumour's reads barely pass the least mapping quality, the normal's may not.
        is_at_risk = allele_evidence(block, rows).mapq < self._doubtful_mapq
        poorly_mapped = np.minimum(self.counts.reads.get("low_mapping_quality", 0), theirs.depth)
        lost = np.maximum(lost, poorly_mapped * is_at_risk)
        rate = np.nan_to_num(background) * self._noisier[1 * (rows.kind >= DELETION)]
        af = ratio(rows.alt_reads, rows.depth)
        in_normal = theirs.alt_reads, theirs.depth, references
        return Pair(rows.alt_reads, rows.depth, af, *in_normal, lost, rate)

    def _in_the_normal(self, there: Block, keys: Ints, rows: Proportions) -> Proportions:
        """Returns the normal's rows of these alleles.

        Its reads may spell a replacement in other parts, so a part has the reads of the whole.
        """
        found = find_rows(there, keys, rows.kind, rows.sequence, self.counts)
        parts, wholes = self._linkage.wholes_of(keys, rows.kind, rows.sequence)
        if parts.size:
            as_whole = find_rows(there, wholes.key, wholes.kind, wholes.sequence, self.counts)
            is_respelled = as_whole.alt_reads > 2 * found.strand_alt_reads[:, parts].sum(axis=0)
            parts, as_whole = parts[is_respelled], as_whole.take(is_respelled)
            found.strand_alt_reads[:, parts] = as_whole.strand_alt_reads
            found.strand_depth[:, parts] = as_whole.strand_depth
        return found


def loss_of_heterozygosity(pair: Pair, is_germline: Flags) -> Texts:
    """Returns LOH for each germline allele that is balanced in the normal, but not the tumour."""
    af = ratio(pair.normal_alt_reads, pair.normal_depth)
    alt_reads = np.array([pair.alt_reads, pair.normal_alt_reads])
    depths = np.array([pair.depth, pair.normal_depth])
    is_heterozygous = is_germline & (af > _BALANCED[0]) & (af < _BALANCED[1])
    is_unbalanced = np.where(
        pair.af < af,
        (pair.af < _BALANCED[0]) & is_lower(alt_reads, depths),
        (pair.af > _BALANCED[1]) & is_lower(depths - alt_reads, depths),
    )
    return np.where(is_heterozygous & is_unbalanced, LOH, NO_TEXT).astype(object)


def _shares(counts: Counts) -> Floats:
    """Returns the shares of its depth in substitution errors, longer errors and poor bases."""
    sums = np.array([1.0, 1, 0, 1])
    for block in counts.blocks():
        sites, alleles = block.sites, block.alleles
        alt_reads, depth = alleles.alt_reads, alleles.depth_fwd + alleles.depth_rev
        alt_reads = alt_reads * (alt_reads <= _MOST_ERRORS * depth + 1)
        longer = alt_reads[alleles.kind >= DELETION].sum()
        poor = int(sites.poor_fwd.sum()) + int(sites.poor_rev.sum())
        sums += alt_reads.sum() - longer, longer, poor, sites.depth.sum()
    return np.asarray(sums[:3] / sums[3])


def _share_of_tumour(variants: Pair) -> float | None:
    """Returns the likeliest share of tumour in the normal, or None without somatic variants.

    Each variant gets the likeliest of three causes. Most variants may be germline, and after a loss
    of heterozygosity those look like a share of a half.
    """
    variants = variants.take(
        (variants.normal_depth > 0) & (variants.af > _CLEAR_OF_NOISE * variants.rate)
    )
    variants = variants.take(
        np.argsort(ratio(variants.normal_alt_reads, variants.normal_depth * variants.af))[
            :_MOST_TELLING
        ]
    )
    somatic = variants.log_chance(_SHARES)
    otherwise = np.max(
        [
            variants.log_chance_if_germline() + 3,
            variants.log_chance(_SHARES_OF_OTHER_CAUSES).max(axis=0) - 1,
            somatic[0] - 5,
        ],
        axis=0,
    )
    totals = np.maximum(somatic, otherwise).sum(axis=1)
    best = int(totals.argmax())
    is_somatic = somatic[best] > otherwise
    if _SHARES[best] > _MOST_SHARE:
        return _share_of_tumour(variants.take(~is_somatic))
    if (
        totals[best] - totals[0] > _CLEAR_GAIN
        and (is_somatic & (variants.normal_alt_reads > 0)).sum() >= _FEWEST_TELLING
    ):
        return round(float(_SHARES[best]), 4)
    return 0.0 if (somatic[0] > otherwise).any() else None


def of_the_tumour(alt_reads: Ints, depth: Ints) -> tuple[Flags, float]:
    """Returns which alleles a normal has at no more than its share of tumour, and that share.

    A germline allele, or one of the blood, stands far above the others.
    """
    af = ratio(alt_reads, depth)
    is_germline = (af > _BALANCED[0]) & (alt_reads >= FEWEST_ALT_READS)
    others = af[~is_germline & (depth > 0)]
    sample_share = float(np.median(others)) if others.size >= _FEWEST_TELLING else 0.0
    mean = (FILTER_FOLD * sample_share + _NOISIEST_SITE) * depth
    stands_out = (
        noise.at_least(alt_reads, *noise.moments(mean, depth, _BETWEEN_ALLELES)) < FILTER_LEVEL
    )
    return ~(is_germline | (stands_out & (alt_reads >= FEWEST_ALT_READS))), sample_share
