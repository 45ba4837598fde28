"""The few sites that may hold a variant, with every allele there tested by itself."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from outprop.arrays import Ints
from outprop.calling.allele_table import PASS, AlleleTable
from outprop.calling.caller import Caller
from outprop.calling.joined import Name, row_names
from outprop.counts.blocks import Block
from outprop.counts.molecules import nearby
from outprop.counts.proportions import listed_rows
from outprop.model.noise.model import PreparedBlock


@dataclass(frozen=True)
class Candidates:
    """Each table has a row for each allele of its block. No MNV is joined yet."""

    caller: Caller
    blocks: list[PreparedBlock]
    tables: list[AlleleTable]

    @staticmethod
    def of(caller: Caller, blocks: Iterable[PreparedBlock]) -> "Candidates":
        kept = list(blocks)
        return Candidates(caller, kept, [caller.call(x, listed_rows(x.block)) for x in kept])

    def __iter__(self) -> Iterator[tuple[PreparedBlock, AlleleTable]]:
        return zip(self.blocks, self.tables, strict=True)

    def by_block(self) -> Iterator[tuple[Block, AlleleTable]]:
        return ((prepared.block, table) for prepared, table in self)

    def numbers(self, block: Block) -> Ints:
        """Returns each allele's number among those whose molecules are known, or -1."""
        alleles = block.alleles
        return self.caller.molecules.numbers(alleles.key, alleles.kind, alleles.sequence)


def find_candidates(caller: Caller) -> Candidates:
    """Returns the sites with a possible outlier, and those that may stand out on a haplotype."""
    keys = caller.threshold.candidate_keys
    if not caller.model.settings.is_as_published:
        known = caller.molecules.alleles.key
        keys = np.union1d(keys, known[caller.molecules.is_linked | (nearby(keys, known) > 1)])
    return Candidates.of(caller, caller.model.blocks(lambda block: block.has_keys(keys)))


def with_rescued(candidates: Candidates, p_values: Mapping[int, float]) -> Candidates:
    """Returns them with these alleles, by number, as outliers. The filters still apply."""
    if not p_values:
        return candidates
    caller = replace(candidates.caller, rescued={**candidates.caller.rescued, **p_values})
    return Candidates.of(caller, candidates.blocks)


def with_parts_of_replacements(candidates: Candidates) -> Candidates:
    """Rescues each change that is too rare to stand out alone, if its whole replacement passes."""
    parts_of = candidates.caller.linkage.parts
    if not parts_of or candidates.caller.model.settings.is_as_published:
        return candidates
    p_values: dict[int, float] = {}
    for block, table in candidates.by_block():
        numbers = candidates.numbers(block)
        weak = set(numbers[table.filter != PASS].tolist())
        for row in np.flatnonzero(table.filter == PASS):
            parts = parts_of.get(numbers[row], np.empty(0)).tolist()
            p_values |= dict.fromkeys(weak.intersection(parts), table.p_value[row])
    return with_rescued(candidates, p_values)


def with_contaminants(candidates: Candidates, alleles: Collection[Name]) -> Candidates:
    """Filters another sample's alleles, and the simple changes that each is made of."""
    if not alleles:
        return candidates
    names = set(alleles)
    for chrom, pos, ref, alt in alleles:
        if len(ref) == len(alt):
            names |= {(chrom, pos + at, ref[at], alt[at]) for at in range(len(ref))}
    by_number: dict[int, Name] = {}
    for block, table in candidates.by_block():
        numbers = candidates.numbers(block)
        is_known = numbers >= 0
        by_number |= zip(numbers[is_known].tolist(), row_names(table.take(is_known)), strict=True)
    for whole, parts in candidates.caller.linkage.parts.items():
        if by_number.get(whole) in alleles:
            names |= {by_number[x] for x in parts.tolist() if x in by_number}
    return Candidates.of(replace(candidates.caller, contaminants=names), candidates.blocks)
