"""What a person's normal says of the alleles of their tumour."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from outprop.arrays import Columnar, Flags, Floats, Ints, Texts, ratio
from outprop.calling.caller import Caller
from outprop.calling.verdicts import (
    IN_NORMAL,
    INHERITED,
    NO_TEXT,
    NORMAL_DEPTH,
    PASS,
    Verdicts,
    is_reported,
    with_mark,
)
from outprop.counts.blocks import Block, Counts
from outprop.counts.evidence import allele_evidence
from outprop.counts.proportions import Proportions, find_rows, listed_rows, reference_calls
from outprop.counts.spelling import DELETION
from outprop.counts.streams import Follower
from outprop.model.stats import noise
from outprop.model.stats.constants import (
    BETWEEN_RUNS,
    FEWEST_CALLS,
    FILTER_FOLD,
    FILTER_LEVEL,
    GERMLINE,
    TRACE_SLACK,
)
from outprop.model.stats.parts import is_lower
from outprop.qc.samples.identity import Identity, identity_of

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
class _Both(Columnar):
    """Alleles in the tumour, and in the normal."""

    calls: Ints
    af: Floats
    theirs: Ints
    depth: Ints
    lost: Floats  # the normal's poor bases beyond its usual share, or its poorly mapped reads
    rate: Floats  # of the normal's errors

    def if_somatic(self, share: Floats | float) -> tuple[Floats, Floats]:
        """The mean of the normal's calls, and their dispersion."""
        trace = share * self.af
        rate = np.maximum(self.rate + trace, 1e-9)
        of_trace = _BETWEEN_ALLELES + 1 / np.maximum(self.calls, 1)
        dispersion = (self.rate**2 * BETWEEN_RUNS + trace**2 * of_trace) / rate**2
        return rate * self.depth, np.maximum(dispersion, 1e-4)

    def log_chance(self, share: Floats) -> Floats:
        mean, dispersion = self.if_somatic(share[:, None])
        size, odds = 1 / dispersion, np.maximum(mean * dispersion, 1e-12)
        ways = special.gammaln(self.theirs + size) - special.gammaln(size)
        ways -= special.gammaln(self.theirs + 1)
        return np.asarray(ways + self.theirs * np.log(odds) - (self.theirs + size) * np.log1p(odds))

    def log_chance_if_inherited(self) -> Floats:
        others = self.depth - self.theirs
        ways = -np.log(self.depth + 1) - special.betaln(self.theirs + 1, others + 1)
        each = [
            special.betaln(self.theirs + a, others + b) - special.betaln(a, b)
            for a, b in ((24, 26), (30, 1))
        ]
        return np.asarray(ways + np.max(each, axis=0))

    def may_be_inherited(self) -> Flags:
        depth = self.depth + self.lost
        chance = noise.at_most(
            self.theirs + self.lost, *noise.moments(_HETEROZYGOUS * depth, depth, 0)
        )
        return np.asarray(chance > FILTER_LEVEL)


class Normal:
    """It must have the sample's contigs, and allow many passes."""

    def __init__(self, caller: Caller, counts: Counts) -> None:
        self.counts, self._follower = counts, Follower(counts)
        ours, theirs = _shares(caller.counts), _shares(counts)
        self._noisier, self._usually_lost = np.maximum(theirs[:2] / ours[:2], 1), theirs[2]
        self._doubtful_mapq = counts.settings.get("min_mapq", 0) + _MAPQ_BETWEEN_LIBRARIES
        self.identity: Identity = identity_of(counts, caller.counts)
        empty = Block.concat([])
        found = [self._beside(empty, listed_rows(empty), caller.no_verdicts())[0]]
        for prepared, verdicts in caller.one_by_one():
            rows, called = listed_rows(prepared.block), verdicts.filter == PASS
            found.append(self._beside(prepared.block, rows.take(called), verdicts.take(called))[0])
        self._calls = _Both.concat(found)
        self.share_of_tumour = _share_of_tumour(self._calls)

    def undecided(self) -> int:
        """How many common calls of the sample could be inherited."""
        return int((self._calls.may_be_inherited() & (self._calls.af > GERMLINE)).sum())

    def marked(self, block: Block, rows: Proportions, verdicts: Verdicts) -> Verdicts:
        both, references = self._beside(block, rows, verdicts)
        at = np.flatnonzero(is_reported(verdicts.filter))
        marks, loh = np.full(rows.size, "", object), np.full(rows.size, NO_TEXT, object)
        own, depth = both.take(at), rows.depth[at]
        marks[at], af = self._marks(own), ratio(own.theirs, own.depth)
        calls, depths = np.array([own.calls, own.theirs]), np.array([depth, own.depth])
        is_lost = (marks[at] == INHERITED) & (af > _BALANCED[0]) & (af < _BALANCED[1])
        is_lost &= np.where(
            own.af < af,
            (own.af < _BALANCED[0]) & is_lower(calls, depths),
            (own.af > _BALANCED[1]) & is_lower(depths - calls, depths),
        )
        loh[at[is_lost]] = LOH
        return replace(
            verdicts,
            filter=with_mark(verdicts.filter, marks),
            normal_calls=both.theirs,
            normal_depth=both.depth,
            normal_ref_calls=references,
            loh=loh,
        )

    def _marks(self, both: _Both) -> Texts:
        share, af = self.share_of_tumour or 0.0, ratio(both.theirs, both.depth)
        mean, dispersion = both.if_somatic(share)
        has_it = noise.at_least(both.theirs, *noise.moments(mean, both.depth, dispersion))
        has_it = (has_it < FILTER_LEVEL) & (both.theirs >= FEWEST_CALLS)
        may_be_inherited = both.may_be_inherited()
        is_beyond_a_trace = has_it & (af > (share + TRACE_SLACK) * both.af)
        return np.select(
            [
                (has_it & may_be_inherited) | (is_beyond_a_trace & (af > GERMLINE)),
                may_be_inherited,
                is_beyond_a_trace,
            ],
            [INHERITED, NORMAL_DEPTH, IN_NORMAL],
            "",
        ).astype(object)

    def _beside(self, block: Block, rows: Proportions, verdicts: Verdicts) -> tuple[_Both, Ints]:
        """Also gives the normal's calls of the reference."""
        there, keys = self._follower.at_sites_of(block), block.sites.key[rows.site]
        theirs = find_rows(there, keys, rows.kind, rows.sequence, self.counts)
        lost, references = np.zeros(rows.size), np.zeros(rows.size, np.int64)
        if there.sites.size:
            references = reference_calls(there, theirs).sum(axis=0) * (theirs.depth > 0)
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
        rate = np.nan_to_num(verdicts.background) * self._noisier[1 * (rows.kind >= DELETION)]
        af = ratio(rows.calls, rows.depth)
        return _Both(rows.calls, af, theirs.calls, theirs.depth, lost, rate), references


def _shares(counts: Counts) -> Floats:
    """Of its depth: the substitutions in error, the longer errors, and the poor bases."""
    sums = np.array([1.0, 1, 0, 1])
    for block in counts.blocks():
        sites, alleles = block.sites, block.alleles
        calls, depth = alleles.calls, alleles.depth_fwd + alleles.depth_rev
        calls = calls * (calls <= _MOST_ERRORS * depth + 1)
        longer = calls[alleles.kind >= DELETION].sum()
        poor = int(sites.poor_fwd.sum()) + int(sites.poor_rev.sum())
        sums += calls.sum() - longer, longer, poor, sites.depth.sum()
    return np.asarray(sums[:3] / sums[3])


def _share_of_tumour(calls: _Both) -> float | None:
    """The likeliest, where each call has the likeliest of three causes. None without somatic calls.

    Most calls may be inherited, and after a loss of heterozygosity look like a share of a half.
    """
    calls = calls.take((calls.depth > 0) & (calls.af > _CLEAR_OF_NOISE * calls.rate))
    calls = calls.take(np.argsort(ratio(calls.theirs, calls.depth * calls.af))[:_MOST_TELLING])
    somatic = calls.log_chance(_SHARES)
    otherwise = np.max(
        [
            calls.log_chance_if_inherited() + 3,
            calls.log_chance(_SHARES_OF_OTHER_CAUSES).max(axis=0) - 1,
            somatic[0] - 5,
        ],
        axis=0,
    )
    totals = np.maximum(somatic, otherwise).sum(axis=1)
    best = int(totals.argmax())
    is_somatic = somatic[best] > otherwise
    if _SHARES[best] > _MOST_SHARE:
        return _share_of_tumour(calls.take(~is_somatic))
    if (
        totals[best] - totals[0] > _CLEAR_GAIN
        and (is_somatic & (calls.theirs > 0)).sum() >= _FEWEST_TELLING
    ):
        return round(float(_SHARES[best]), 4)
    return 0.0 if (somatic[0] > otherwise).any() else None


def of_the_tumour(calls: Ints, depth: Ints) -> tuple[Flags, float]:
    """Which listed alleles a normal has at no more than its trace of the tumour; and that trace.

    An inherited allele, or one of the blood, stands far above the others.
    """
    af = ratio(calls, depth)
    is_inherited = (af > _BALANCED[0]) & (calls >= FEWEST_CALLS)
    others = af[~is_inherited & (depth > 0)]
    trace = float(np.median(others)) if others.size >= _FEWEST_TELLING else 0.0
    mean = (FILTER_FOLD * trace + _NOISIEST_SITE) * depth
    stands_out = noise.at_least(calls, *noise.moments(mean, depth, _BETWEEN_ALLELES)) < FILTER_LEVEL
    return ~(is_inherited | (stands_out & (calls >= FEWEST_CALLS))), trace
