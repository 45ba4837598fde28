"""The haplotypes of each window that molecules span."""

from collections.abc import Iterator

import numpy as np

from outprop.arrays import Columns, Ints, ratio, transposed
from outprop.calling.allele_table import FIXED, NO_TEXT, PASS
from outprop.calling.filters import failed_filters, with_filters
from outprop.calling.filters.thresholds import ThresholdEvidence
from outprop.calling.haplotypes.called import CalledAlleles
from outprop.calling.haplotypes.resolving import resolve
from outprop.counts.molecules import LONGEST_SPAN, NO_VOTE, Molecules, nearby
from outprop.model.stats.limits import wilson_interval
from outprop.settings import Detecting

MOST_ALLELES = 200
_LEAST_SPANNING = 1 / 3  # of the molecules at the shallower of a window's ends
_LEAST_READ = 0.4  # mates can span alleles that neither reads, which would pass for the reference


def windows(
    alleles: CalledAlleles, molecules: Molecules, least_read: float = 0
) -> Iterator[CalledAlleles]:
    """Yields the alleles of each window that molecules span.

    Each reaches as far as it can, so an allele where two amplicons overlap is in both.

    Of the molecules that span one, the share ``least_read`` must have a vote on each allele.
    """
    alleles = alleles.take(alleles.number >= 0)
    numbers, done = alleles.number, 0
    depth = np.array([molecules.reach(x, np.array([x]))[0] for x in numbers.tolist()])

    def is_spanned(first: int, lasts: Ints) -> Ints:
        spanning = molecules.reach(numbers[first], numbers[lasts])
        return np.asarray(spanning > _LEAST_SPANNING * np.minimum(depth[first], depth[lasts]))

    def is_read(first: int, end: int) -> bool:
        if not least_read:
            return True
        votes = molecules.votes(numbers[first:end])
        voted = votes.molecules @ (votes.states != NO_VOTE)
        return bool((voted >= least_read * votes.molecules.sum()).all())

    while (first := done) < alleles.size:
        near = alleles.between(alleles.key[first], alleles.key[first] + LONGEST_SPAN)
        near = near[near > first][: MOST_ALLELES - 1]
        done = first + 1 + int(np.append(is_spanned(first, near), False).argmin())
        while done > first + 1 and not is_read(first, done):
            done -= 1
        own = first
        while max(done - MOST_ALLELES, 0) < first and is_spanned(first - 1, np.array([done - 1])):
            first -= 1
        while first < own and not is_read(first, done):
            first += 1
        yield alleles.take(slice(first, done))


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
    for window in windows(alleles.take(~alleles.is_candidate), molecules, _LEAST_READ):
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
