"""The alleles that rose or fell between two samples. docs/method.md has the model.

Two libraries of one specimen differ by chance, as each grew from a limited number of templates.
That drift is measured here as one over the number of templates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from outprop.arrays import Columns, Flags, Floats, Ints, ratio
from outprop.counts.proportions import Names
from outprop.model.stats.constants import FEWEST_ALIKE, FILTER_LEVEL, USUAL_TEMPLATES
from outprop.model.stats.discoveries import LEAST_P_VALUE, Discoveries
from outprop.model.stats.parts import lacks

UP, DOWN, UNCLEAR, NONE = "up", "down", "unclear", "none"
_MOST_DRIFT = 1 / 28  # few libraries grow from fewer templates
_DRIFTS = np.r_[0, np.geomspace(1e-6, _MOST_DRIFT, 120)]
_SHARE_CHANGED, _SIZE_OF_A_CHANGE = 0.1, 0.3
_RARE, _FIXED, _FEWEST_READS, _OFF_BALANCE = 0.02, 0.98, 3, 0.04
_FEWEST_PRIVATE, _ONE_OF_THE_FEWEST = 3, 0.03
_LEAST_FREEDOM, _FREEDOM_OF_EVIDENCE = 4, 30


class Library(NamedTuple):
    """What a library shows of its templates by itself."""

    has_umis: bool = False  # its counts are then of templates
    templates: float | None = None  # by its overlapping amplicons or its replicates


class Changes(NamedTuple):
    table: Columns
    templates: float  # the fewest that the libraries may have grown from

    def warnings(self, first: str, second: str) -> list[str]:
        unclear = int((self.table["change"] == UNCLEAR).sum())
        if not unclear or self.templates >= USUAL_TEMPLATES:
            return []
        return [
            f"hidden changes: {first} and {second} may have grown from as few as "
            f"{self.templates:.0f} templates each, so the change of {unclear} allele(s) is "
            "unclear. UMIs or replicates would tell"
        ]


def changes(
    alleles: Names, alt_reads: Ints, depth: Ints, fdr: float, libraries: Sequence[Library] = ()
) -> Changes:
    """Returns a row for each allele. Alt reads and depth have the shape (2, alleles)."""
    vaf, covered = ratio(alt_reads, depth, np.nan), (depth > 0).all(axis=0)
    drift, freedom = 0.0, np.inf
    if not (libraries and all(library.has_umis for library in libraries)):
        drift, freedom = _drift(alt_reads[:, covered], depth[:, covered], libraries)
    p_values, q_values = _test(alt_reads, depth, drift, freedom)
    reads_differ = _test(alt_reads, depth, 0.0, np.inf)[1] <= fdr
    # An allele is not said to have stayed the same if one sample has no read of it.
    change = np.where(reads_differ | (alt_reads == 0).any(axis=0), UNCLEAR, NONE).astype(object)
    change[q_values <= fdr] = np.where(vaf[1] > vaf[0], UP, DOWN)[q_values <= fdr]
    table = alleles.columns() | {
        "calls_a": alt_reads[0],
        "depth_a": depth[0],
        "calls_b": alt_reads[1],
        "depth_b": depth[1],
        "af_a": vaf[0].astype(np.float32),
        "af_b": vaf[1].astype(np.float32),
        "p_value": p_values,
        "q_value": q_values,
        "change": change,
    }
    return Changes(table, 1 / drift if drift else np.inf)


def _test(alt_reads: Ints, depth: Ints, drift: float, freedom: float) -> tuple[Floats, Floats]:
    """Returns the p-values and the q-values."""
    covered = (depth > 0).all(axis=0)
    score = np.abs(_shifts(alt_reads, depth, drift)) / np.sqrt(_variances(depth) + drift / 2)
    p_values = np.where(covered, np.maximum(2 * special.stdtr(freedom, -score), LEAST_P_VALUE), 1)
    q_values = Discoveries(p_values[covered], int(covered.sum())).q_values(p_values)
    return p_values, np.where(covered, np.minimum(q_values, 1), 1)


def _variances(depth: Ints) -> Floats:
    return np.asarray((1 / (4 * depth + 2)).sum(axis=0))


def _shifts(alt_reads: Ints, depth: Ints, drift: float) -> Floats:
    """Returns them on Anscombe's scale, where the variance does not depend on the VAF."""
    least = 3 / 8 * (1 / np.maximum(depth, 1) + drift)
    angles = np.arcsin(np.sqrt((ratio(alt_reads, depth) + least) / (1 + 2 * least)))
    return np.asarray(angles[1] - angles[0])


def _drift(alt_reads: Ints, depth: Ints, libraries: Sequence[Library]) -> tuple[float, float]:
    """Returns the most drift that any evidence suggests, and its degrees of freedom.

    Alleles that appear or vanish at several percent are no such evidence, however many they are.
    """
    vaf, is_lacking = ratio(alt_reads, depth), lacks(alt_reads, depth)
    found = [(1 / USUAL_TEMPLATES, float(_FREEDOM_OF_EVIDENCE))]
    found += [(1 / x.templates, _FREEDOM_OF_EVIDENCE) for x in libraries if x.templates]

    shared = (alt_reads >= _FEWEST_READS).all(axis=0) & (vaf.min(axis=0) < _FIXED)
    shared &= ~is_lacking.any(axis=0) | (vaf.min(axis=0) > _RARE)
    # An allele is in one template at least, so the rarest of those that moved set a bound.
    moved = shared & (np.abs(_shifts(alt_reads, depth, 0)) > 2 * np.sqrt(_variances(depth)))
    bound = float(np.quantile(vaf.min(axis=0)[moved], 0.1)) if moved.any() else _MOST_DRIFT
    bound = min(bound, _drift_about_one_fold(alt_reads[:, moved], depth[:, moved]))
    # Recurrent errors are steadier than true alleles, so the rare alleles are taken apart.
    for group in (shared & (vaf.mean(axis=0) < _RARE), shared & (vaf.mean(axis=0) >= _RARE)):
        if group.any():
            scatter = float(
                _DRIFTS[_log_likelihoods(alt_reads[:, group], depth[:, group]).argmax()]
            )
            freedom = _LEAST_FREEDOM + _levels(vaf[:, group], depth[:, group])
            found.append((scatter, freedom) if scatter <= bound else (bound, _FREEDOM_OF_EVIDENCE))

    errors = _size_of_copying_errors(vaf, is_lacking)
    common = shared & (vaf.mean(axis=0) >= _RARE)
    heterozygous = int((np.abs(vaf - 0.5) < _OFF_BALANCE).all(axis=0).sum())
    if max(_levels(vaf[:, common], depth[:, common]), heterozygous) >= FEWEST_ALIKE:
        errors = min(errors, _most_drift(alt_reads[:, common], depth[:, common]))
    return max([*found, (errors, _FREEDOM_OF_EVIDENCE)])


def _log_likelihoods(alt_reads: Ints, depth: Ints) -> Floats:
    """Returns one for each of the drifts. A few alleles may truly have changed."""
    shift, variance = _shifts(alt_reads, depth, 0), _variances(depth)

    def density(variance: Floats) -> Floats:
        return np.asarray(np.exp(-(shift**2) / (2 * variance)) / np.sqrt(variance))

    changed = _SHARE_CHANGED * density(variance + _SIZE_OF_A_CHANGE**2)
    steady = ((1 - _SHARE_CHANGED) * density(variance + drift / 2) for drift in _DRIFTS)
    return np.array([np.log(x + changed).sum() for x in steady])


def _most_drift(alt_reads: Ints, depth: Ints) -> float:
    """Returns the most drift that these alleles leave room for."""
    likelihoods = _log_likelihoods(alt_reads, depth)
    slack = special.chdtri(1, FILTER_LEVEL) / 2
    return float(_DRIFTS[likelihoods >= likelihoods.max() - slack].max())


def _drift_about_one_fold(alt_reads: Ints, depth: Ints) -> float:
    """Returns the most drift, if alleles of several VAFs all rose or all fell by about one fold.

    A tumour that grows or shrinks does that. Drift moves each VAF its own way.
    """
    vaf = ratio(alt_reads, depth)
    rose = vaf[1] > vaf[0]
    if (rose.any() and not rose.all()) or _levels(vaf, depth) < FEWEST_ALIKE - 1:
        return _MOST_DRIFT
    lower = 0 if rose.all() else 1
    scaled = alt_reads.astype(float)
    scaled[lower] *= np.median(vaf[1 - lower] / vaf[lower])
    return _most_drift(np.minimum(np.rint(scaled), depth).astype(np.int64), depth)


def _levels(vaf: Floats, depth: Ints) -> int:
    """Returns how many distinct VAFs there are. Linked alleles share one, and drift as one."""
    if not vaf.size:
        return 0
    angles = np.arcsin(np.sqrt(vaf.mean(axis=0)))
    width = 3 * np.sqrt(np.median(_variances(depth)))
    return len(np.unique(np.floor((angles - angles.min()) / width)))


def _size_of_copying_errors(vaf: Floats, is_lacking: Flags) -> float:
    """Returns the VAF of one template, if each library has rare alleles that the other lacks."""
    private = [vaf[1 - side, lacking] for side, lacking in enumerate(is_lacking)]
    rare = [np.count_nonzero(x < _ONE_OF_THE_FEWEST) for x in private]
    if min(rare) == 0 or sum(rare) < _FEWEST_PRIVATE:
        return 0.0
    return max(float(np.quantile(x[x < 2 * _MOST_DRIFT], 0.75)) for x in private)
