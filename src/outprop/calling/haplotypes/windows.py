"""The haplotypes of each window that molecules span."""

from collections.abc import Iterator

import numpy as np

from outprop.arrays import Columns, Floats, Ints, ratio, transposed
from outprop.calling.allele_table import FIXED, NO_TEXT, PASS
from outprop.calling.filters import failed_filters, with_filters
from outprop.calling.filters.thresholds import ThresholdEvidence
from outprop.calling.haplotypes.called import CalledAlleles
from outprop.calling.haplotypes.resolving import resolve
from outprop.counts.molecules import ALLELE, LONGEST_SPAN, NO_VOTE, Molecules, Votes, nearby
from outprop.model.stats.binomial import binomial_at_least, binomial_at_most
from outprop.model.stats.constants import FILTER_LEVEL
from outprop.model.stats.limits import wilson_interval
from outprop.settings import Detecting

MOST_ALLELES = 200
_LEAST_SPANNING = 1 / 3  # of the molecules at the shallower of a window's ends
_LEAST_READ = 0.4  # mates can span alleles that neither reads, which would pass for the reference
_MOST_BIAS = 1.25  # in an allele's odds, between the molecules that span a window and all of them


def windows(
    alleles: CalledAlleles, molecules: Molecules, unbiased: bool = False
) -> Iterator[CalledAlleles]:
    """Yields the alleles of each window that molecules span.

    Each reaches as far as it can, so an allele where two amplicons overlap is in both. With
    ``unbiased``, it reaches only as far as its molecules still show each allele's VAF.
    """
    alleles = alleles.take(alleles.number >= 0)
    numbers, done = alleles.number, 0
    depth = np.array([molecules.reach(x, np.array([x]))[0] for x in numbers.tolist()])
    vaf = np.array([_vaf(molecules.votes([x])) for x in numbers.tolist()] if unbiased else [])

    def is_spanned(first: int, lasts: Ints) -> Ints:
        spanning = molecules.reach(numbers[first], numbers[lasts])
        return np.asarray(spanning > _LEAST_SPANNING * np.minimum(depth[first], depth[lasts]))

    def is_biased(first: int, end: int) -> bool:
        return unbiased and _is_biased(molecules.votes(numbers[first:end]), vaf[first:end])

    while (first := done) < alleles.size:
        near = alleles.between(alleles.key[first], alleles.key[first] + LONGEST_SPAN)
        near = near[near > first][: MOST_ALLELES - 1]
        done = first + 1 + int(np.append(is_spanned(first, near), False).argmin())
        while done > first + 1 and is_biased(first, done):
            done -= 1
        own = first
        while max(done - MOST_ALLELES, 0) < first and is_spanned(first - 1, np.array([done - 1])):
            first -= 1
        while first < own and is_biased(first, done):
            first += 1
        yield alleles.take(slice(first, done))


def _alt_reads_and_depth(votes: Votes) -> tuple[Ints, Ints]:
    return votes.molecules @ (votes.states == ALLELE), votes.molecules @ (votes.states != NO_VOTE)


def _vaf(votes: Votes) -> float:
    """Returns the VAF of the one allele that the votes are on."""
    return float(ratio(*_alt_reads_and_depth(votes))[0])


def _is_biased(spanning: Votes, vaf: Floats) -> bool:
    """Returns whether the molecules that span a window misstate the VAF of any of its alleles.

    They can, if a mixture's sources differ in fragment length, or two amplicons in an allele.
    """
    alt_reads, depth = _alt_reads_and_depth(spanning)
    lowest = vaf / (vaf + (1 - vaf) * _MOST_BIAS)
    highest = vaf / (vaf + (1 - vaf) / _MOST_BIAS)
    too_few = binomial_at_most(alt_reads, depth, lowest) < FILTER_LEVEL
    too_many = binomial_at_least(alt_reads, depth, highest) < FILTER_LEVEL
    is_unread = depth < _LEAST_READ * spanning.molecules.sum()
    return bool((too_few | too_many | is_unread).any())


def linked_discoveries(
    alleles: CalledAlleles, molecules: Molecules, alpha: float
) -> dict[int, float]:
    """Returns the p-value of each candidate, by its number, that is on a haplotype that passes."""
    found: dict[int, float] = {}
    is_linked = np.append(molecules.is_linked, False)[alleles.number]
    varying = alleles.key[~alleles.is_candidate & (alleles.af <= FIXED)]
    # Another candidate can stand out only on a haplotype that variants tell apart.
    alleles = alleles.take(~alleles.is_candidate | is_linked | (nearby(varying, alleles.key) > 1))
    for window in windows(
        alleles.take(nearby(alleles.key[alleles.is_candidate], alleles.key) > 0), molecules
    ):
        if window.size > 1 and window.is_candidate.any():
            for haplotype in resolve(molecules.votes(window.number), window, alpha)[1:]:
                for number, p_value in haplotype.p_values.items():
                    if haplotype.status == PASS and p_value <= alpha:
                        found[number] = min(p_value, found.get(number, 1))
    return found


def haplotype_table(
    alleles: CalledAlleles, molecules: Molecules, alpha: float, settings: Detecting
) -> Columns:
    rows = []
    for window in windows(alleles.take(~alleles.is_candidate), molecules, unbiased=True):
        names = np.array([*map("{}{}>{}".format, window.pos, window.ref, window.alt)], object)
        end = max(pos + len(ref) - 1 for pos, ref in zip(window.pos, window.ref, strict=True))
        found = resolve(molecules.votes(window.number), window, alpha)
        depth = round(sum(x.molecules for x in found))
        for own, size, status, _ in found:
            place = window.chrom[0], window.pos[0] - 1, end
            rows.append((*place, ",".join(names[own]) or NO_TEXT, round(size), depth, status))
    *named, alt_reads, depths, statuses = transposed(
        rows, (object, int, int, object, int, int, object)
    )
    table = dict(zip(("chrom", "start", "end", "alleles"), named, strict=True))
    return table | vaf_columns(alt_reads, depths, statuses, settings)


def vaf_columns(alt_reads: Ints, depth: Ints, statuses: np.ndarray, settings: Detecting) -> Columns:
    """Returns the last columns of a table of haplotypes or codons, with the lab's thresholds."""
    failed = failed_filters(ThresholdEvidence(alt_reads, depth, settings))
    fractions = ratio(alt_reads, depth), *wilson_interval(alt_reads, depth)
    return {
        "calls": alt_reads,
        "depth": depth,
        **{
            x: y.astype(np.float32)
            for x, y in zip(("af", "af_low", "af_high"), fractions, strict=True)
        },
        "filter": with_filters(statuses, failed),
    }
