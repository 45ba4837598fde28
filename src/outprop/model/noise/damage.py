"""Damage to one strand of a molecule, which shows in one pair orientation only."""

from dataclasses import replace

import numpy as np

from outprop.arrays import Floats, Ints, ratio
from outprop.counts.blocks import Block
from outprop.counts.proportions import Proportions
from outprop.counts.spelling import DELETION, base_at
from outprop.model.stats.binomial import binomial_at_least
from outprop.model.stats.constants import DAMAGE_ALT_READS, DAMAGE_FOLD, DAMAGE_LEVEL, GERMLINE
from outprop.model.stats.parts import balanced_alt_reads

_CHANGES = 5 * 4


class Damage:
    """Which changes a library has far more often in one orientation."""

    def __init__(self) -> None:
        self._alt_reads, self._depth = np.zeros((2, _CHANGES)), np.zeros(2)

    def add(self, block: Block) -> None:
        sites, alleles = block.sites, block.alleles
        site = block.site_of_alleles()
        used = (alleles.kind < DELETION) & (alleles.alt_reads < GERMLINE * sites.depth[site])
        change = _changes(block, site[used], alleles.kind[used])
        for side, alt_reads in enumerate((alleles.f1r2, alleles.f2r1)):
            self._alt_reads[side] += np.bincount(
                change, np.minimum(alt_reads[used], DAMAGE_ALT_READS), _CHANGES
            )
        self._depth += sites.ref_f1r2.sum(dtype=float), sites.ref_f2r1.sum(dtype=float)

    def folds(self) -> Floats:
        """Returns each change's rate in one orientation over that in the other, or 1 unless that is
        sure.
        """
        if not self._depth.all():
            return np.ones(_CHANGES)
        rates = (self._alt_reads + 0.5) / self._depth[:, None]
        top = rates.argmax(axis=0)
        alt_reads, share = (
            self._alt_reads[top, np.arange(_CHANGES)],
            self._depth[top] / self._depth.sum(),
        )
        sure = binomial_at_least(alt_reads, self._alt_reads.sum(axis=0), share) < DAMAGE_LEVEL
        return np.where(sure, rates.max(axis=0) / rates.min(axis=0), 1.0)

    def of_change(self, ref: int, alt: int) -> tuple[float, float] | None:
        """Returns the rates in the damaged orientation and in the other, if the change or its
        complement is damage.
        """
        folds = self.folds()
        change = max(ref * 4 + alt, (3 - ref) * 4 + 3 - alt, key=folds.__getitem__)
        if folds[change] < DAMAGE_FOLD:
            return None
        # A quarter of the bases can have it.
        low, high = sorted(4 * (self._alt_reads[:, change] + 0.5) / self._depth)
        return float(high), float(low)

    def undone(self, block: Block, rows: Proportions) -> Proportions:
        """Returns the rows, less the alt reads of a damaged change that the other orientation
        contradicts.
        """
        if not (damaged := self.folds() >= DAMAGE_FOLD).any():
            return rows
        at = np.flatnonzero((rows.kind < DELETION) & (rows.listed_at >= 0))
        at = at[damaged[_changes(block, rows.site[at], rows.kind[at])]]
        alleles, sites = block.alleles.take(rows.listed_at[at]), block.sites.take(rows.site[at])
        alt_reads = np.array([alleles.f1r2, alleles.f2r1], np.int64)
        depth = alt_reads + np.array([sites.ref_f1r2, sites.ref_f2r1], np.int64)
        belied = (alt_reads - balanced_alt_reads(alt_reads, depth)).sum(axis=0)
        left = rows.strand_alt_reads.copy()
        left[:, at] = np.rint(left[:, at] * np.clip(1 - ratio(belied, alleles.alt_reads), 0, 1))
        return replace(rows, strand_alt_reads=left)


def _changes(block: Block, site: Ints, kind: Ints) -> Ints:
    return np.asarray(base_at(block.sites.context[site], 0).astype(np.intp) * 4 + kind)
