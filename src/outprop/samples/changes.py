"""The alleles that rose or fell between two samples. docs/method.md has the model.

Most alleles do not change, so they show how much two libraries differ by chance.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from outprop.arrays import Floats, Ints, Titled, ratio
from outprop.counts.proportions import Names
from outprop.stats.binomial import binomial_at_most
from outprop.stats.constants import FEWEST_ALIKE, FILTER_LEVEL, USUAL_TEMPLATES
from outprop.stats.discoveries import LEAST_P_VALUE, Discoveries
from outprop.stats.parts import lacks

UP, DOWN, NONE = "up", "down", "none"
# Drift is one over the templates behind a library.
_DRIFTS = np.r_[0, np.geomspace(1e-6, 1 / 25, 120)]
_CHANGED, _SIZE_OF_A_CHANGE = 0.1, 0.3
_ALLELES_OF_THE_GUESS = 4
_RARE, _SHARED, _FIXED = 0.02, 0.05, 0.98
_FEW_TEMPLATES = 100


class Changes(NamedTuple):
    table: Titled
    templates: float  # that each library seems to have grown from; infinite if very many

    def warnings(self, first: str, second: str) -> list[str]:
        sentence = (
            f"hidden changes: {first} and {second} differ as if from {self.templates:.0f} "
            "templates each, so only large changes can show. Either the libraries had few, or "
            "most alleles changed"
        )
        return [sentence] * (self.templates < _FEW_TEMPLATES)


def changes(alleles: Names, calls: Ints, depth: Ints, fdr: float, are_molecules: bool) -> Changes:
    """Calls and depth have shape (2, alleles)."""
    af, told = ratio(calls, depth, np.nan), (depth > 0).all(axis=0)
    usual = 0.0 if are_molecules else 1 / USUAL_TEMPLATES
    shift, variance = _shifts(calls, depth, 0), _variances(depth)
    # The errors of single templates vary less than alleles do, and fixed alleles hardly at all.
    varying, is_rare = told & (af.min(axis=0) < _FIXED), af.mean(axis=0) < _RARE
    strata = [x for x in (varying & is_rare, varying & ~is_rare) if x.sum() >= FEWEST_ALIKE]
    drift, unchanged = max(_drift(calls[:, x], depth[:, x], usual) for x in (varying, *strata))
    drift = max(drift, _by_private_errors(calls[:, told], depth[:, told]))
    if (shared := ((af > _SHARED) & (af < 1 - _SHARED)).all(axis=0)).sum() >= FEWEST_ALIKE:
        drift = min(drift, _most_drift(shift[shared], variance[shared], usual))
    score = np.abs(_shifts(calls, depth, drift)) / np.sqrt(variance + drift / 2)
    # The estimate leaves out the largest shifts, so it is worth about half its alleles.
    freedom = unchanged / 2 + _ALLELES_OF_THE_GUESS * (1 + 4 * are_molecules)
    p_values = np.where(told, np.maximum(2 * special.stdtr(freedom, -score), LEAST_P_VALUE), 1)
    q_values = Discoveries(p_values[told], int(told.sum())).q_values(p_values)
    q_values = np.where(told, np.minimum(q_values, 1), 1)
    table = alleles.columns() | {
        "calls_a": calls[0],
        "depth_a": depth[0],
        "calls_b": calls[1],
        "depth_b": depth[1],
        "af_a": af[0].astype(np.float32),
        "af_b": af[1].astype(np.float32),
        "p_value": p_values,
        "q_value": q_values,
        "change": np.where(q_values > fdr, NONE, np.where(shift > 0, UP, DOWN)).astype(object),
    }
    return Changes(table, 1 / drift if drift else np.inf)


def _variances(depth: Ints) -> Floats:
    return np.asarray((1 / (4 * depth + 2)).sum(axis=0))


def _shifts(calls: Ints | Floats, depth: Ints, drift: float) -> Floats:
    """On Anscombe's scale, where the variance does not depend on the fraction."""
    least = 3 / 8 * (1 / np.maximum(depth, 1) + drift)
    angles = np.arcsin(np.sqrt((ratio(calls, depth) + least) / (1 + 2 * least)))
    return np.asarray(angles[1] - angles[0])


def _drift(calls: Ints, depth: Ints, usual: float) -> tuple[float, float]:
    """Also gives the number of alleles that it rests on.

    A clone's alleles change by one fold, so it is at most what they show beyond that.
    """
    shift, variance = _shifts(calls, depth, 0), _variances(depth)
    drift, unchanged = _likeliest(shift, variance)
    if len(shift) >= FEWEST_ALIKE:
        before, after = (calls + 0.5) / (depth + 1)
        fold = float(np.median(after / before))
        levelled = calls * np.minimum([[fold], [1 / fold]], 1)
        within, alike = _likeliest(_shifts(levelled, depth, 0), variance)
        rose, fell = (shift > 0).sum(), (shift < 0).sum()
        one_way = 2 * binomial_at_most(min(rose, fell), rose + fell, np.array(0.5))
        if one_way < FILTER_LEVEL or 4 * max(within, usual) < drift or 2 * unchanged < alike:
            drift, unchanged = max(within, usual), alike - 1
    elif drift > 4 * usual:  # so few cannot tell it from a change of them all
        drift, unchanged = usual, 0
    guess = usual * _ALLELES_OF_THE_GUESS / (unchanged + _ALLELES_OF_THE_GUESS)
    return max(drift, guess), unchanged


def _most_drift(shift: Floats, variance: Floats, usual: float) -> float:
    """Few templates would also move the alleles that both samples have."""
    drift, unchanged = _likeliest(shift, variance)
    freedom = max(unchanged, 1)
    room = freedom / special.chdtri(freedom, 1 - FILTER_LEVEL)
    return float(room * (max(drift, usual) + 2 * np.median(variance)))


def _likeliest(shift: Floats, variance: Floats) -> tuple[float, float]:
    def density(variance: Floats) -> Floats:
        return np.asarray(np.exp(-(shift**2) / (2 * variance)) / np.sqrt(variance))

    changed = _CHANGED * density(variance + _SIZE_OF_A_CHANGE**2)

    def unchanged(drift: float) -> Floats:
        return (1 - _CHANGED) * density(variance + drift / 2)

    drift = max(_DRIFTS, key=lambda x: np.log(unchanged(x) + changed).sum())
    return float(drift), float((unchanged(drift) / (unchanged(drift) + changed)).sum())


def _by_private_errors(calls: Ints, depth: Ints) -> float:
    """If each library has rare alleles that the other lacks, the commonest fill one template."""
    af = ratio(calls, depth)
    private = [af[1 - side, lacking] for side, lacking in enumerate(lacks(calls, depth))]
    private = [x[x < _DRIFTS[-1]] for x in private]
    if min(map(len, private)) < FEWEST_ALIKE:
        return 0.0
    return min(float(np.quantile(x, 0.75)) for x in private)
