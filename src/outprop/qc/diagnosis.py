"""Whether the model can be trusted on a sample: its error spectrum, damage and fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from outprop.arrays import Array, Flags, Ints, locate, ratio
from outprop.calling.allele_table import is_reported
from outprop.calling.sample import CalledSample
from outprop.counts.blocks import Block
from outprop.counts.keys import scramble
from outprop.counts.proportions import all_rows, listed_rows
from outprop.counts.spelling import BASES, DELETION, base_at
from outprop.model.stats.binomial import binomial_at_least

_SITES_FOR_THE_FIT = 10_000
_BASES = [np.minimum(base_at(np.arange(8**5), step), 4) for step in (0, -1, 1)]
_CELLS = _BASES[0] * 100 + _BASES[1] * 5 + _BASES[2]  # by context
_IS_A_CHANGE = (1 - np.eye(5, 4))[:, :, None, None]
_POINTS = 60
_DAMAGE = {("G", "T"): "oxidation (8-oxoG)", ("C", "T"): "deamination, as in FFPE"}
_DAMAGE_FOLD = 3
_LEVEL = 1e-6


class Diagnosis:
    def __init__(self, called: CalledSample) -> None:
        self._model = called.caller.model
        found: list[Ints] = [np.empty(0, np.int64)]
        for block, tested in called.at_candidate_sites():
            found.append(_names(block.alleles.key, block.alleles.kind)[is_reported(tested.filter)])
        self._outliers, self._sites = np.concatenate(found), 0
        # By reference base, called base, and the bases before and after.
        self._alt_reads, self._depth = np.zeros((2, 5, 4, 5, 5))

    def is_noise(self, block: Block) -> Flags:
        """Returns which of the block's alleles are substitutions and no outliers."""
        names = _names(block.alleles.key, block.alleles.kind)
        return np.asarray((block.alleles.kind < DELETION) & ~locate(self._outliers, names)[1])

    def add(self, block: Block, is_noise: Flags) -> None:
        self._sites += block.sites.size
        rows = listed_rows(block)
        cells = _CELLS.take(block.sites.context[rows.site]) + np.minimum(rows.kind, 3) * 25
        depth, size = rows.depth * is_noise, self._depth.size
        if self._model.counts.complete:  # then every site has all three, less its outliers
            at_sites = np.bincount(_CELLS.take(block.sites.context), block.sites.depth, size)
            self._depth += at_sites.reshape(self._depth.shape)[:, :1] * _IS_A_CHANGE
            depth = -rows.depth * (~is_noise & (rows.kind < DELETION))
        for sums, values in ((self._alt_reads, rows.alt_reads * is_noise), (self._depth, depth)):
            sums += np.bincount(cells, values, size).reshape(sums.shape)

    def _p_values(self) -> Iterator[Array]:
        """Yields the p-values of the noise at some of the sites."""
        model, counts = self._model, self._model.counts
        share = _SITES_FOR_THE_FIT / max(self._sites, 1)

        def drawn(block: Block) -> Flags:
            return scramble(block.sites.key * 5) < share

        for prepared in model.blocks(drawn):
            rows = all_rows(prepared.block, counts.complete)
            names = _names(prepared.block.sites.key[rows.site], rows.kind)
            kept = (rows.kind < DELETION) & (rows.depth > 0) & drawn(prepared.block)[rows.site]
            kept &= ~locate(self._outliers, names)[1]
            rows = rows.take(kept)
            distribution = model.expect(prepared, rows).distribution
            high, low = (distribution.at_least(rows.alt_reads + step) for step in (0, 1))
            # Counts are whole, so p-values are uniform only when spread over their step.
            yield low + (high - low) * scramble(-names[kept] - 1)

    def noise_level(self) -> float | None:
        """Returns the rate of one substitution, without the outliers."""
        return float(self._alt_reads.sum() / self._depth.sum()) if self._depth.any() else None

    def spectrum(self) -> dict[str, Any]:
        pairs = [(ref, alt) for ref in range(4) for alt in range(4) if ref != alt]
        in_context = ratio(self._alt_reads, self._depth, np.nan)
        overall = ratio(self._alt_reads.sum(axis=(2, 3)), self._depth.sum(axis=(2, 3)), np.nan)
        return {
            "change": [f"{BASES[ref]}>{BASES[alt]}" for ref, alt in pairs],
            "rate": [overall[pair] for pair in pairs],
            "contexts": [in_context[pair][:4, :4].ravel() for pair in pairs],
        }

    def fit(self) -> dict[str, Any]:
        """Returns observed against expected p-values, as -log10, thinned towards the large ones."""
        found = np.sort(np.concatenate([np.empty(0), *self._p_values()]))
        ranks = np.unique(np.geomspace(1, max(len(found), 1), _POINTS).astype(int))[: len(found)]
        return {
            "rows": len(found),
            "expected": -np.log10((ranks - 0.5) / max(len(found), 1)),
            "observed": -np.log10(np.maximum(found[ranks - 1], 1e-300)),
        }

    def warnings(self) -> list[str]:
        return [
            f"damage signature: {ref}>{alt} errors {how}, which suggests {cause}"
            for (ref, alt), cause in _DAMAGE.items()
            if (how := self._damage(BASES.index(ref), BASES.index(alt)))
        ]

    def _damage(self, ref: int, alt: int) -> str | None:
        """Returns a warning if the change looks like damage.

        Damage hits one strand of the DNA, so it breaks the symmetry with the complement.
        """
        alt_reads, depth = self._alt_reads.sum(axis=(2, 3)), self._depth.sum(axis=(2, 3))
        own, mirror = (ref, alt), (3 - ref, 3 - alt)
        level = self.noise_level() or 0
        pair = np.array([alt_reads[own], alt_reads[mirror]]), np.array([depth[own], depth[mirror]])
        if ratio(*pair).max() > _DAMAGE_FOLD * level and (fold := _imbalance(*pair)):
            return f"are {fold:.0f} times as common on one strand of the DNA"
        return None


def _names(keys: Ints, kind: Ints) -> Ints:
    return np.asarray(keys * 8 + kind)


def _imbalance(alt_reads: Array, depth: Array) -> float | None:
    """Returns how many times the larger of two rates is the smaller, if that is both large and
    sure.
    """
    if not depth.all():
        return None
    rates = (alt_reads + 0.5) / depth
    top = int(np.argmax(rates))
    chance = binomial_at_least(alt_reads[top], alt_reads.sum(), depth[top] / depth.sum())
    fold = float(rates.max() / rates.min())
    return fold if fold >= _DAMAGE_FOLD and chance < _LEVEL else None
