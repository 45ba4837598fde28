"""Marks the alleles that another sample of the run explains."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from outprop.calling.caller import Caller
from outprop.calling.joined import Name, row_names
from outprop.calling.verdicts import CONTAMINATION, Verdicts, is_reported, with_mark
from outprop.counts.blocks import Block
from outprop.counts.proportions import Proportions


class Contaminants:
    """The listed alleles, and the simple changes that each is made of."""

    def __init__(self, alleles: Collection[Name], caller: Caller) -> None:
        self._names = set(alleles)
        for chrom, pos, ref, alt in alleles:
            if len(ref) == len(alt):
                self._names |= {(chrom, pos + at, ref[at], alt[at]) for at in range(len(ref))}
        by_number: dict[int, Name] = {}
        for prepared, verdicts in caller.one_by_one():
            own = prepared.block.alleles
            numbers = caller.molecules.numbers(own.key, own.kind, own.sequence)
            kept = numbers >= 0
            by_number |= zip(numbers[kept].tolist(), row_names(verdicts.take(kept)), strict=True)
        for whole, parts in caller.linkage.parts.items():
            if by_number.get(whole) in alleles:
                self._names |= {by_number[x] for x in parts.tolist() if x in by_number}

    def marked(self, _block: Block, _rows: Proportions, verdicts: Verdicts) -> Verdicts:
        at = np.flatnonzero(is_reported(verdicts.filter))
        marks = np.full(verdicts.size, "", object)
        marks[at] = [
            CONTAMINATION if x in self._names else "" for x in row_names(verdicts.take(at))
        ]
        return replace(verdicts, filter=with_mark(verdicts.filter, marks))
