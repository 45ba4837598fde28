"""The codons that molecules have, and the amino acids that those sum to."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from outprop.arrays import Columns, Ints, transposed
from outprop.calling.allele_table import PASS
from outprop.calling.caller import Caller
from outprop.calling.haplotypes.called import CalledAlleles
from outprop.calling.haplotypes.resolving import resolve
from outprop.calling.haplotypes.windows import vaf_columns
from outprop.calling.joined import Joined
from outprop.counts.spelling import DELETION
from outprop.settings import Detecting


class Codon(Protocol):
    @property
    def gene(self) -> str: ...

    @property
    def positions(self) -> tuple[int, ...]: ...

    def changed(self, bases: Mapping[int, str]) -> tuple[str, str, bool]:
        """Returns its letters, the change of amino acid, and whether that is the reference's."""


CodonsAt = Callable[[str, int], Iterable[Codon]]
_LONGEST_INDEL = 400


class Spelling(NamedTuple):
    own: Ints  # among the codon's substitutions
    share: float  # of the molecules
    is_whole: bool = True  # no indel breaks the codon


class Variant(NamedTuple):
    """One spelling of a codon."""

    codon: Codon
    alleles: CalledAlleles  # the substitutions that are called in the codon
    own: Ints  # among those
    alt_reads: int
    depth: int
    ref_reads: int  # the fragments with the whole of the reference's codon
    has_a_record: bool = False  # as a part of an MNV or of a replacement

    def changed(self) -> tuple[str, str, bool]:
        own = self.alleles.take(self.own)
        return self.codon.changed(dict(zip(own.pos.tolist(), own.alt, strict=True)))


def codon_variants(
    caller: Caller,
    joined: Joined,
    called: CalledAlleles,
    codons_at: CodonsAt,
    fewest_sites: int = 1,
) -> Iterator[list[Variant]]:
    """Yields the variants of each codon that has calls at so many of its sites, the commonest
    first.
    """
    rows: defaultdict[tuple[str, Codon], list[int]] = defaultdict(list)
    alleles, indels = called.take(called.kind < DELETION), called.take(called.kind >= DELETION)
    if fewest_sites > 1:
        before, after = np.searchsorted(alleles.key, [alleles.key - 2, alleles.key + 3])
        alleles = alleles.take(after - before >= fewest_sites)
    for row, (chrom, pos) in enumerate(zip(alleles.chrom, alleles.pos.tolist(), strict=True)):
        for codon in codons_at(chrom, pos):
            rows[chrom, codon].append(row)
    for (_, codon), at in rows.items():
        own = alleles.take(np.array(at))
        if len(set(own.pos)) >= fewest_sites:
            near = indels.take(indels.between(own.key[0] - _LONGEST_INDEL, own.key[-1] + 3))
            breaking = near.take(
                np.array([breaks(codon, *x) for x in zip(near.pos, near.ref, strict=True)], bool)
            )
            shares = _on_molecules(caller, own, breaking) or _on_the_major_codon(own)
            if variants := [_counted(joined, codon, own, x, shares) for x in shares]:
                yield sorted(variants, key=lambda x: -x.alt_reads)


def breaks(codon: Codon, pos: int, ref: str) -> bool:
    """Returns whether an indel takes a base of the codon away, or puts bases between two."""
    if len(ref) == 1:
        return pos in codon.positions and pos + 1 in codon.positions
    return any(pos < x < pos + len(ref) for x in codon.positions)


def _on_molecules(caller: Caller, alleles: CalledAlleles, indels: CalledAlleles) -> list[Spelling]:
    """Returns the codons that the molecules have.

    A molecule whose codon an indel breaks has no amino acid there.
    """
    kept, rest = np.flatnonzero(alleles.number >= 0), np.flatnonzero(alleles.number < 0)
    indels = indels.take(indels.number >= 0)
    if not len(kept) or len(set(alleles.key[kept])) + indels.size < 2:
        return []
    both = CalledAlleles.concat([alleles.take(kept), indels])
    order = np.argsort(both.key, kind="stable")
    both, back = both.take(order), np.argsort(order)
    found = resolve(caller.molecules.votes(both.number), both, caller.threshold.alpha)
    total = sum(x.molecules for x in found)
    spellings = [
        Spelling(kept[has[: len(kept)]], x.molecules / total, not has[len(kept) :].any())
        for x in found
        if x.status == PASS
        for has in [x.alleles[back]]
    ]
    return spellings + [
        Spelling(_with(alleles, spellings[0].own, x), alleles.af[x])
        for x in rest.tolist()
        if spellings
    ]


def _counted(
    joined: Joined,
    codon: Codon,
    alleles: CalledAlleles,
    spelling: Spelling,
    all_of_them: list[Spelling],
) -> Variant:
    """Shares out an allele's own alt reads, so that the table agrees with the VCF."""
    own = spelling.own
    depth = int(alleles.depth.min())
    ref_reads = round(depth * sum(x.share for x in all_of_them if x.is_whole and not x.own.size))
    if not own.size or not spelling.is_whole:
        return Variant(
            codon, alleles, own, round(spelling.share * depth) * spelling.is_whole, depth, ref_reads
        )
    own = np.sort(own)
    changes = alleles.take(own)
    names = [*zip(changes.chrom, changes.pos.tolist(), changes.ref, changes.alt, strict=True)]
    is_commonest = all(x.share <= spelling.share for x in all_of_them if own[0] in x.own)
    if (counts := joined.counts_of(names)) and (is_commonest or len(own) > 1):
        return Variant(codon, alleles, own, *counts, ref_reads, is_commonest)
    rarest = own[np.argmin(changes.alt_reads)]
    with_it = sum(x.share for x in all_of_them if rarest in x.own)
    alt_reads = round(alleles.alt_reads[rarest] * spelling.share / with_it)
    return Variant(codon, alleles, own, alt_reads, int(alleles.depth[rarest]), ref_reads)


def _on_the_major_codon(alleles: CalledAlleles) -> list[Spelling]:
    """Returns the codons where the molecules are not known.

    Each minor base, the reference's too, is taken to be its codon's only one.
    """
    af = alleles.af
    major, minor = np.flatnonzero(af > 0.5), np.flatnonzero(af <= 0.5)
    found = [Spelling(_with(alleles, major, x), af[x]) for x in minor.tolist()]
    back = alleles.minor_reference / np.maximum(alleles.depth, 1)
    found += [Spelling(major[major != x], back[x]) for x in major if back[x]]
    rest = min([1 - sum(x.share for x in found), *af[major]])
    return [*found, Spelling(major, rest)] if rest > 0 else found


def _with(alleles: CalledAlleles, others: Ints, row: int) -> Ints:
    return np.append(others[alleles.key[others] != alleles.key[row]], row)


def codon_table(codons: Iterable[list[Variant]], settings: Detecting) -> Columns:
    """Returns a row for each changed amino acid.

    The reference's amino acid has a row where it is a minor one.
    """
    rows = []
    for variants in codons:
        by_change: defaultdict[tuple[str, bool], list[Variant]] = defaultdict(list)
        for variant in filter(lambda x: x.alt_reads, variants):
            by_change[variant.changed()[1:]].append(variant)
        for (change, is_same), found in by_change.items():
            letters, depth = dict.fromkeys(x.changed()[0] for x in found), found[0].depth
            alt_reads = min(sum(x.alt_reads for x in found), depth)
            if not (is_same and 2 * alt_reads >= depth):
                rows.append((found[0].codon.gene, change, ",".join(letters), alt_reads, depth))
    *named, sums, depths = transposed(list(dict.fromkeys(rows)), (object, object, object, int, int))
    table = dict(zip(("gene", "aa_change", "codons"), named, strict=True))
    return table | vaf_columns(sums, depths, np.full(len(sums), PASS, object), settings)
