"""Whether the model can be trusted on a sample: its error spectrum, damage and fit."""

from typing import Any

import numpy as np

from outprop.arrays import Array, Flags, ratio
from outprop.calling.limits import Substitutions
from outprop.counts.keys import scramble
from outprop.counts.spelling import BASES, base_at
from outprop.stats.regions import binomial_at_least

_ROWS_FOR_THE_FIT = 200_000
_POINTS = 60
_DAMAGE = {("G", "T"): "oxidation (8-oxoG)", ("C", "T"): "deamination, as in FFPE"}
_DAMAGE_FOLD = 3
_LEVEL = 1e-6


class Diagnosis:
    def __init__(self, sites: int) -> None:
        self._share = _ROWS_FOR_THE_FIT / max(3 * sites, 1)
        # By reference base, called base, and the bases before and after.
        self._calls, self._depth = np.zeros((2, 5, 4, 5, 5))
        self._p_values = [np.empty(0)]

    def add(self, seen: Substitutions, is_noise: Flags) -> None:
        block, at = seen.block, np.flatnonzero(is_noise & (seen.rows.depth > 0))
        rows = seen.rows.take(at)
        context = block.sites.context.astype(np.intp)
        of_site = base_at(context, 0) * 100 + base_at(context, -1) * 5 + base_at(context, 1)
        cell = of_site[rows.site] + rows.kind.astype(np.intp) * 25
        for sums, values in ((self._calls, rows.calls), (self._depth, rows.depth)):
            sums += np.bincount(cell, values, sums.size).reshape(sums.shape)

        names = block.sites.key[rows.site] * 4 + rows.kind
        drawn = scramble(names) < self._share
        rows, expected = rows.take(drawn), seen.noise.take(at[drawn])
        high, low = (expected.law.at_least(rows.calls + step) for step in (0, 1))
        # Counts are whole, so p-values are uniform only when spread over their step.
        self._p_values.append(low + (high - low) * scramble(-names[drawn] - 1))

    def noise_level(self) -> float | None:
        """Calls per base for one substitution, outliers aside."""
        return float(self._calls.sum() / self._depth.sum()) if self._depth.any() else None

    def spectrum(self) -> dict[str, Any]:
        pairs = [(ref, alt) for ref in range(4) for alt in range(4) if ref != alt]
        in_context = ratio(self._calls, self._depth, np.nan)
        overall = ratio(self._calls.sum(axis=(2, 3)), self._depth.sum(axis=(2, 3)), np.nan)
        return {
            "change": [f"{BASES[ref]}>{BASES[alt]}" for ref, alt in pairs],
            "rate": [overall[pair] for pair in pairs],
            "contexts": [in_context[pair][:4, :4].ravel() for pair in pairs],
        }

    def fit(self) -> dict[str, Any]:
        """Observed against expected p-values, as -log10, thinned towards the large ones."""
        found = np.sort(np.concatenate(self._p_values))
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
        """Damage hits one strand of the DNA, so it breaks the symmetry with the complement."""
        calls, depth = self._calls.sum(axis=(2, 3)), self._depth.sum(axis=(2, 3))
        own, mirror = (ref, alt), (3 - ref, 3 - alt)
        level = self.noise_level() or 0
        pair = np.array([calls[own], calls[mirror]]), np.array([depth[own], depth[mirror]])
        if ratio(*pair).max() > _DAMAGE_FOLD * level and (fold := _imbalance(*pair)):
            return f"are {fold:.0f} times as common on one strand of the DNA"
        return None


def _imbalance(calls: Array, depth: Array) -> float | None:
    """How many times the larger of two rates is the smaller, if that is both large and sure."""
    if not depth.all():
        return None
    rates = (calls + 0.5) / depth
    top = int(np.argmax(rates))
    chance = binomial_at_least(calls[top], calls.sum(), depth[top] / depth.sum())
    fold = float(rates.max() / rates.min())
    return fold if fold >= _DAMAGE_FOLD and chance < _LEVEL else None
