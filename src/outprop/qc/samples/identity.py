"""Whether two samples are of one person, by the common alleles of one that the other lacks."""

from collections.abc import Callable
from typing import NamedTuple

from outprop.arrays import Flags, Ints
from outprop.counts.blocks import Counts
from outprop.counts.proportions import Names, find_rows, listed_rows, names_of
from outprop.counts.spelling import DELETION
from outprop.counts.streams import Cursor
from outprop.model.stats.constants import MINOR

SAME, DIFFERENT, UNKNOWN = "same", "different", "unknown"
_LEAST_DEPTH, _ABSENT = 10, 0.05
_FEWEST_ALLELES, _FEWEST_LACKING = 10, 3
# Strangers lack about a third of each other's alleles. A tumour loses far fewer outright.
_LACKED_BY_STRANGERS, _LACKED_BY_ITSELF = 0.2, 0.1
_MANY_SOMATIC, _MOSTLY = 8, 0.7


class Identity(NamedTuple):
    alleles: int  # of one sample, where the other has the depth to show them
    lacking: int

    @property
    def status(self) -> str:
        if self.lacking >= max(_FEWEST_LACKING, _LACKED_BY_STRANGERS * self.alleles):
            return DIFFERENT
        is_same = (
            self.alleles >= _FEWEST_ALLELES and self.lacking <= _LACKED_BY_ITSELF * self.alleles
        )
        return SAME if is_same else UNKNOWN

    @property
    def is_hardly_shared(self) -> bool:
        """Returns whether the other lacks more of a tumour's common alleles than are usually
        somatic.
        """
        return self.lacking >= max(_MANY_SOMATIC, _MOSTLY * self.alleles)


def genotypes(alt_reads: Ints, depth: Ints) -> tuple[Flags, Flags, Flags]:
    """Returns whether each allele is told at all, is common, and is absent."""
    told = depth >= _LEAST_DEPTH
    return told, told & (alt_reads >= MINOR * depth), told & (alt_reads <= _ABSENT * depth)


def identity_of(
    first: Counts, second: Counts, is_wanted: Callable[[Names], Flags] | None = None
) -> Identity:
    """Returns how many of the first sample's common substitutions the second one lacks."""
    cursor, alleles, lacking = Cursor(second), 0, 0
    for block in first.blocks():
        rows = listed_rows(block)
        rows = rows.take(genotypes(rows.alt_reads, rows.depth)[1] & (rows.kind < DELETION))
        if is_wanted and rows.size:
            rows = rows.take(is_wanted(names_of(block, rows, first.contigs)))
        if rows.size:
            keys = block.sites.key[rows.site]
            own = find_rows(cursor.alongside(block), keys, rows.kind, rows.sequence, second)
            told, _, absent = genotypes(own.alt_reads, own.depth)
            alleles, lacking = alleles + int(told.sum()), lacking + int(absent.sum())
    return Identity(alleles, lacking)
