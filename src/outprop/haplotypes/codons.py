"""The codons that molecules have, and the amino acids that those sum to."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from outprop.arrays import Ints, Titled, transposed
from outprop.calling.verdicts import PASS
from outprop.counts.molecules import Molecules
from outprop.counts.spelling import DELETION
from outprop.haplotypes.called import Called
from outprop.haplotypes.resolving import resolve
from outprop.haplotypes.windows import judged_fractions
from outprop.settings import Detecting


class Codon(Protocol):
    @property
    def gene(self) -> str: ...

    @property
    def positions(self) -> tuple[int, ...]: ...

    def changed(self, bases: Mapping[int, str]) -> tuple[str, str, bool]:
        """Its letters, the change of amino acid, and whether that is the reference's."""


CodonsAt = Callable[[str, int], Iterable[Codon]]


class Variant(NamedTuple):
    """One spelling of a codon."""

    codon: Codon
    alleles: Called  # all that are called in the codon
    own: Ints  # among those
    calls: int
    depth: int

    def changed(self) -> tuple[str, str, bool]:
        own = self.alleles.take(self.own)
        return self.codon.changed(dict(zip(own.pos.tolist(), own.alt, strict=True)))


def codon_variants(
    alleles: Called, molecules: Molecules, codons_at: CodonsAt, alpha: float, fewest_sites: int = 1
) -> Iterator[list[Variant]]:
    """Of each codon with calls at so many of its sites, the commonest first."""
    rows: defaultdict[tuple[str, Codon], list[int]] = defaultdict(list)
    alleles = alleles.take(alleles.kind < DELETION)
    if fewest_sites > 1:
        before, after = np.searchsorted(alleles.key, [alleles.key - 2, alleles.key + 3])
        alleles = alleles.take(after - before >= fewest_sites)
    for row, (chrom, pos) in enumerate(zip(alleles.chrom, alleles.pos.tolist(), strict=True)):
        for codon in codons_at(chrom, pos):
            rows[chrom, codon].append(row)
    for (_, codon), at in rows.items():
        own = alleles.take(np.array(at))
        if (sites := len(set(own.pos))) >= fewest_sites:
            depth = int(own.depth.min())
            found = _on_molecules(own, molecules, alpha) if sites > 1 else []
            shares = sorted(found or _on_the_major_codon(own), key=lambda x: -x[1])
            yield [Variant(codon, own, x, round(share * depth), depth) for x, share in shares]


def _on_molecules(alleles: Called, molecules: Molecules, alpha: float) -> list[tuple[Ints, float]]:
    kept, rest = np.flatnonzero(alleles.number >= 0), np.flatnonzero(alleles.number < 0)
    if len(kept) < 2:
        return []
    found = resolve(molecules.votes(alleles.number[kept]), alleles.take(kept), alpha)
    total = sum(x.molecules for x in found)
    shares: list[tuple[Ints, float]] = [
        (kept[x.alleles], x.molecules / total) for x in found if x.verdict == PASS
    ]
    return shares + [
        (_with(alleles, shares[0][0], x), alleles.af[x]) for x in rest.tolist() if shares
    ]


def _on_the_major_codon(alleles: Called) -> list[tuple[Ints, float]]:
    """Each minor base, the reference's too, is taken to be its codon's only one."""
    af = alleles.af
    major, minor = np.flatnonzero(af > 0.5), np.flatnonzero(af <= 0.5)
    found = [(_with(alleles, major, x), af[x]) for x in minor.tolist()]
    back = alleles.minor_reference / np.maximum(alleles.depth, 1)
    found += [(major[major != x], back[x]) for x in major if back[x]]
    rest = min([1 - sum(share for _, share in found), *af[major]])
    return found + [(major, rest)] * bool(rest > 0)


def _with(alleles: Called, others: Ints, row: int) -> Ints:
    return np.append(others[alleles.key[others] != alleles.key[row]], row)


def codon_table(codons: Iterable[list[Variant]], settings: Detecting) -> Titled:
    """The reference's amino acid has a row where it is a minor one."""
    rows = []
    for variants in codons:
        spellings: defaultdict[tuple[str, bool], Counter[str]] = defaultdict(Counter)
        for variant in variants:
            letters, change, is_same = variant.changed()
            spellings[change, is_same][letters] += variant.calls
        gene, depth = variants[0].codon.gene, variants[0].depth
        for (change, is_same), found in spellings.items():
            if (calls := min(found.total(), depth)) and not (is_same and 2 * calls >= depth):
                rows.append((gene, change, ",".join(found), calls, depth))
    *named, sums, depths = transposed(list(dict.fromkeys(rows)), (object, object, object, int, int))
    table = dict(zip(("gene", "aa_change", "codons"), named, strict=True))
    return table | judged_fractions(sums, depths, np.full(len(sums), PASS, object), settings)
