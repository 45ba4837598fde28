"""Minor alleles that share their reads, and the foreign haplotypes that they make up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from outprop.arrays import Flags, Texts, percent, ratio
from outprop.calling.verdicts import NO_TEXT, PASS, Verdicts
from outprop.counts.blocks import Block
from outprop.counts.spelling import DELETION

# Other changes on a read, beyond chance. Fewer will do to join a group, as at a haplotype's ends.
_PLAIN_COMPANY, _LEAST_COMPANY = 1.5, 0.5
# A haplotype's fraction drifts with how well its reads align, so only its last alleles set it.
_RECENT, _FOLD, _STANDARD_ERRORS = 5, 1.5, 3


class Linked(NamedTuple):
    chrom: str
    pos: int
    alt: str
    calls: int
    af: float
    company: float  # other changes on a read that has it
    by_chance: float

    @property
    def is_plain(self) -> bool:
        return self.company - self.by_chance > _PLAIN_COMPANY


def linked_alleles(block: Block, verdicts: Verdicts, among: Flags, reach: int) -> list[Linked]:
    """By chance, a read has at most the changes of one that covers all the alleles in reach."""
    alleles = block.alleles
    depth = alleles.depth_fwd.astype(np.int64) + alleles.depth_rev
    fractions = ratio(alleles.calls, depth) * (alleles.kind < DELETION)
    summed = np.append(0, np.cumsum(fractions))
    first, last = np.searchsorted(alleles.key, [alleles.key - reach, alleles.key + reach])
    by_chance = summed[last] - summed[first] - fractions
    at = np.flatnonzero(among & (alleles.company - by_chance > _LEAST_COMPANY))
    own = verdicts.chrom, verdicts.pos, verdicts.alt, verdicts.calls, verdicts.af
    return list(map(Linked, *(x[at].tolist() for x in (*own, alleles.company, by_chance))))


@dataclass(frozen=True)
class Group:
    members: list[Linked]

    def misfit(self, allele: Linked) -> float:
        """Up to 1 if the allele could have the group's fraction."""
        recent = self.members[-_RECENT:]
        error = math.sqrt(1 / allele.calls + 1 / sum(x.calls for x in recent))
        apart = abs(math.log(allele.af / np.median([x.af for x in recent])))
        return apart / math.hypot(math.log(_FOLD), _STANDARD_ERRORS * error)

    def __str__(self) -> str:
        first, last = self.members[0], self.members[-1]
        fraction = percent(float(np.median([x.af for x in self.members])))
        return f"{len(self.members)} in {first.chrom}:{first.pos}-{last.pos} near {fraction}"


class Groups:
    """Chains of linked alleles at one fraction, each within a read's reach of the next."""

    def __init__(self, alleles: Sequence[Linked] = (), reach: int = 0) -> None:
        """The alleles are sorted by place."""
        found: list[Group] = []
        near: list[Group] = []
        for allele in alleles:
            near = [x for x in near if _in_reach(x.members[-1], allele, reach)]
            others = (x for x in near if x.members[-1].pos != allele.pos)
            best = min(others, key=lambda x: x.misfit(allele), default=None)
            if best is None or best.misfit(allele) > 1:
                found.append(best := Group([]))
                near.append(best)
            best.members.append(allele)
        sure = (x for x in found if sum(member.is_plain for member in x.members) > 1)
        self.by_size = sorted(sure, key=lambda x: -len(x.members))
        self._numbers = {
            (x.chrom, x.pos, x.alt): str(number)
            for number, group in enumerate(self.by_size, 1)
            for x in group.members
        }

    def numbers(self, table: Verdicts) -> Texts | None:
        """Adjacent changes have the number of their first. None if there is no group."""
        if not self._numbers:
            return None
        found = np.full(table.size, NO_TEXT, object)
        for row in np.flatnonzero(table.filter == PASS):
            if len(table.ref[row]) == len(alt := table.alt[row]):
                found[row] = self._numbers.get((table.chrom[row], table.pos[row], alt[0]), NO_TEXT)
        return found


def _in_reach(last: Linked, allele: Linked, reach: int) -> bool:
    return last.chrom == allele.chrom and allele.pos - last.pos <= reach
