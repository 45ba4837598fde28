"""Damage to one strand of a molecule, which shows in one pair orientation only."""

from dataclasses import replace

import numpy as np

from outprop.arrays import Floats, Ints, ratio
from outprop.counts.blocks import Block
from outprop.counts.proportions import Proportions
from outprop.counts.spelling import DELETION, base_at
from outprop.model.stats.binomial import binomial_at_least
from outprop.model.stats.constants import DAMAGE_CALLS, DAMAGE_FOLD, DAMAGE_LEVEL, GERMLINE
from outprop.model.stats.parts import supported_calls

_CHANGES = 5 * 4


class Damage:
    """Which changes a library has far more often in one orientation."""

    def __init__(self) -> None:
        self._calls, self._depth = np.zeros((2, _CHANGES)), np.zeros(2)

    def add(self, block: Block) -> None:
        sites, alleles = block.sites, block.alleles
        site = block.site_of_alleles()
        used = (alleles.kind < DELETION) & (alleles.calls < GERMLINE * sites.depth[site])
        change = _changes(block, site[used], alleles.kind[used])
        for side, calls in enumerate((alleles.f1r2, alleles.f2r1)):
            self._calls[side] += np.bincount(
                change, np.minimum(calls[used], DAMAGE_CALLS), _CHANGES
            )
        self._depth += sites.ref_f1r2.sum(dtype=float), sites.ref_f2r1.sum(dtype=float)

    def folds(self) -> Floats:
        """For each change, its rate in one orientation over the other's; 1 unless that is sure."""
        if not self._depth.all():
            return np.ones(_CHANGES)
        rates = (self._calls + 0.5) / self._depth[:, None]
        top = rates.argmax(axis=0)
        calls, share = self._calls[top, np.arange(_CHANGES)], self._depth[top] / self._depth.sum()
        sure = binomial_at_least(calls, self._calls.sum(axis=0), share) < DAMAGE_LEVEL
        return np.where(sure, rates.max(axis=0) / rates.min(axis=0), 1.0)

    def of_change(self, ref: int, alt: int) -> tuple[float, float] | None:
        """If it or its complement is damage: the rate in that orientation, and in the other."""
        folds = self.folds()
        change = max(ref * 4 + alt, (3 - ref) * 4 + 3 - alt, key=folds.__getitem__)
        if folds[change] < DAMAGE_FOLD:
            return None
        # A quarter of the bases can have it.
        low, high = sorted(4 * (self._calls[:, change] + 0.5) / self._depth)
        return float(high), float(low)

    def undone(self, block: Block, rows: Proportions) -> Proportions:
        """The rows, less the calls of a damaged change that the other orientation belies."""
        if not (damaged := self.folds() >= DAMAGE_FOLD).any():
            return rows
        at = np.flatnonzero((rows.kind < DELETION) & (rows.listed_at >= 0))
        at = at[damaged[_changes(block, rows.site[at], rows.kind[at])]]
        alleles, sites = block.alleles.take(rows.listed_at[at]), block.sites.take(rows.site[at])
        calls = np.array([alleles.f1r2, alleles.f2r1], np.int64)
        depth = calls + np.array([sites.ref_f1r2, sites.ref_f2r1], np.int64)
        belied = (calls - supported_calls(calls, depth)).sum(axis=0)
        left = rows.strand_calls.copy()
        left[:, at] = np.rint(left[:, at] * np.clip(1 - ratio(belied, alleles.calls), 0, 1))
        return replace(rows, strand_calls=left)


def _changes(block: Block, site: Ints, kind: Ints) -> Ints:
    return np.asarray(base_at(block.sites.context[site], 0).astype(np.intp) * 4 + kind)
