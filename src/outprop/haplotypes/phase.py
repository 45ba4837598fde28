"""Which substitutions within a codon's length of each other are on the same molecules."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from outprop.calling.judge import Judge
from outprop.calling.verdicts import PASS
from outprop.counts.spelling import BASES

Change = tuple[str, int, str]  # the contig, the 1-based position and the new base
_MAJOR, _FIXED = 0.5, 0.9


class Phases:
    def __init__(self, judge: Judge) -> None:
        self._called: dict[Change, tuple[int, float]] = {}  # calls and fraction
        self._together: Counter[tuple[Change, Change]] = Counter()
        for block, verdicts in judge.at_suspect_sites():
            columns = verdicts.chrom, verdicts.pos.tolist(), verdicts.ref, verdicts.alt
            for row, (chrom, pos, ref, alt) in enumerate(zip(*columns, strict=True)):
                calls, af = int(verdicts.calls[row]), float(verdicts.af[row])
                if len(ref) == len(alt) > 1:
                    for pair in pairwise((chrom, at, base) for at, base in enumerate(alt, pos)):
                        self._together[pair] += calls
                elif len(ref) == len(alt) and (verdicts.filter[row] == PASS or af > _MAJOR):
                    self._called[chrom, pos, alt] = calls, af
                    linked = chrom, pos + 2, BASES[block.alleles.linked_base[row] % 4]
                    self._together[(chrom, pos, alt), linked] += int(
                        block.alleles.linked_calls[row]
                    )
        self._near = {
            (chrom, pos + step) for chrom, pos, _ in self._called for step in range(-2, 3)
        }

    def companions(self, change: Change, calls: int | None) -> Iterator[tuple[int, str]]:
        """The calls nearby that most of its molecules also have.

        ``calls`` is less than its own count in the record of a part that occurs alone.
        """
        chrom, pos, _ = change
        if (chrom, pos) not in self._near:
            return
        own = self._called.get(change, (calls or 0, 0))[0]
        calls = own if calls is None else calls
        in_mnvs = max(own - calls, 0)
        for other in ((chrom, pos + step, base) for step in (-2, -1, 1, 2) for base in BASES):
            if other in self._called:
                shared = self._together[min(change, other), max(change, other)] - in_mnvs
                if 2 * shared > calls or (self._called[other][1] >= _FIXED and not in_mnvs):
                    yield other[1:]
