"""Which alleles to spike into a sample, and which of them may share a round."""

from bisect import bisect, insort
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from outprop.arrays import Ints, percent
from outprop.counts.blocks import Counts
from outprop.counts.keys import scramble
from outprop.counts.spelling import BASES
from outprop.errors import OutpropError
from outprop.io.vcf.alleles import Allele, components
from outprop.qc.tracks import SHALLOW_SHARE, median_depth
from outprop.report.summary import Summary

KINDS = ("snv", "insertion", "deletion")
LEAST_DEPTH, FEWEST_SITES = 10, 100
LONGEST_INDEL = 10
SPACING = 50  # between the alleles of a round, so that none is realigned or phased with another
# The most alleles of a round, by the sites of the target. More would widen the fitted noise.
_OF_A_ROUND = {300: 3, 2000: 6, 12_000: 12, 10**9: 10**6}
# From the sample's own alleles. An indel that is nearer is called as one replacement with them.
_CLEARANCE, _CLEARANCE_OF_INDELS = 3, 12
_MOST_SITES = 50_000
_LADDER = [float(f"{x}e{power}") for power in range(-6, 0) for x in (1, 2, 5)]

Fetch = Callable[[str, int, int], str]


class Drawn(NamedTuple):
    kind: str
    key: int
    chrom: str
    pos: int
    ref: str
    alt: str


class Sites:
    """A draw of the positions that are not shallow, and have room for a deletion after them."""

    def __init__(self, counts: Counts, taken: Ints) -> None:
        """``taken`` are the keys of the sample's own alleles."""
        self._counts, self._taken = counts, np.sort(taken)
        self.depth = median_depth(counts)
        self.floor = max(SHALLOW_SHARE * self.depth, LEAST_DEPTH)
        self.size, self._rows = 0, np.empty((3, 0), np.int64)  # key, depth, and the room after it
        for block in counts.blocks():
            deep = block.sites.depth >= self.floor
            keys, depth = block.sites.key[deep], block.sites.depth[deep]
            ends = keys[np.diff(keys, append=-1) != 1]
            rows = np.hstack([self._rows, [keys, depth, ends[np.searchsorted(ends, keys)] - keys]])
            self._rows = rows[:, np.argsort(scramble(rows[0]), kind="stable")[:_MOST_SITES]]
            self.size += len(keys)

    def check(self, fractions: Sequence[float]) -> None:
        sample, keys = self._counts.sample, self._rows[0]
        free = self._clear_until(keys - _CLEARANCE) > keys + _CLEARANCE
        if (sites := int((free & (self._rows[2] > 1)).sum())) < FEWEST_SITES:
            raise OutpropError(
                f"{sample}: too little target to validate: expected {FEWEST_SITES} positions at a "
                f"depth of {self.floor:.0f} or more, away from its own variants, found {sites}"
            )
        if min(fractions) * self.depth < 1:
            raise OutpropError(
                f"{sample}: too little depth for the VAF {min(fractions):g}: expected "
                f"{1 / min(fractions):,.0f} for one molecule, found a median of {self.depth:,}; "
                f"ask for {percent(1 / self.depth)} or more"
            )

    def _clear_until(self, keys: Ints) -> Ints:
        return np.append(self._taken, 2**62)[np.searchsorted(self._taken, keys)]

    def drawn(self, kind: str, fetch: Fetch, rng: np.random.Generator) -> Iterator[Drawn]:
        """Yields alleles, at each position once before any is taken again.

        Half of the indels are of one base.
        """
        names, sample = list(self._counts.contigs), self._counts.sample
        clear = _CLEARANCE if kind == "snv" else _CLEARANCE_OF_INDELS
        while True:
            found = 0
            for key, _, room in map(np.ndarray.tolist, rng.permutation(self._rows.T)):
                chrom, pos = names[key >> 32], (key & 0xFFFFFFFF) + 1
                if allele := _allele(kind, chrom, pos, room, fetch, rng):
                    first, last = key + allele.pos - pos, key + len(allele.ref)
                    if self._clear_until(np.array(first - clear)) >= last + clear:
                        found += 1
                        yield Drawn(kind, first, chrom, *allele)
            if not found:
                raise OutpropError(f"{sample}: too little target to validate: no room for a {kind}")


def _allele(
    kind: str, chrom: str, pos: int, room: int, fetch: Fetch, rng: np.random.Generator
) -> Allele | None:
    """Returns a random allele.

    An indel is taken only where it is leftmost, so that its site is the one that was drawn.
    """
    length = 1 if rng.random() < 0.5 else int(rng.integers(2, LONGEST_INDEL + 1))
    ref = fetch(chrom, pos - 1, pos + length * (kind == "deletion"))
    if ref.strip(BASES) or "N" in ref or (kind != "snv" and room < len(ref)):
        return None
    alt = ref[0]
    if kind == "snv":
        alt = str(rng.choice([x for x in BASES if x != ref]))
    elif kind == "insertion":
        alt += "".join(rng.choice(list(BASES), length))
    allele = Allele(pos, ref, alt)
    return allele if components(allele, lambda at: fetch(chrom, at - 1, at)) == [allele] else None


def usual_fractions(summaries: Sequence[Summary]) -> list[float]:
    """Steps of 1, 2 and 5 around the typical stated limit, that every sample has the depth for."""
    limits = [x for summary in summaries for x in summary["tracks"]["limit"] if x < 1]
    limit, depth = np.median(limits or [1]), min(summary["depth"] for summary in summaries)
    found = [x for x in _LADDER if limit / 5 <= x <= 5 * limit and x * depth >= 1]
    return found or _LADDER[-1:]


def rounds_of(keys: Sequence[int], sites: int, rng: np.random.Generator) -> Ints:
    """Returns each allele's round. Many alleles in one round would be taken for noise."""
    most = int(np.interp(sites, [*_OF_A_ROUND], [*_OF_A_ROUND.values()]))
    rounds: list[list[int]] = []
    found = np.zeros(len(keys), np.int64)

    def has_room(others: list[int], key: int) -> bool:
        at = bisect(others, key)
        near = others[max(at - 1, 0) : at + 1]
        return len(others) < most and all(abs(key - other) >= SPACING for other in near)

    for at in rng.permutation(len(keys)):
        number = next((n for n, x in enumerate(rounds) if has_room(x, keys[at])), len(rounds))
        rounds += [[]] * (number == len(rounds))
        insort(rounds[number], keys[at])
        found[at] = number
    return found
