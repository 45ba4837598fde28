"""The alleles on which the libraries of one specimen disagree."""

from dataclasses import replace

import numpy as np
from scipy import special

from outprop.arrays import Array, Flags, Ints, ratio
from outprop.counts.blocks import Counts
from outprop.stats.binomial import binomial_at_most
from outprop.stats.law import Law

_FOLD, _LEVEL = 4, 0.005
_FAINT_CALLS, _CLEAR_CALLS, _CLEAR_FRACTION, _PRIVATE_FOLD = 4, 10, 0.005, 8
_FEWEST_PRIVATE, _FEWEST_SHARED = 5, 3
_USUAL_TEMPLATES = 1000.0
_FIRM_TEMPLATES = 2.5
_ABOVE_NOISE, _FEWEST_DUE = 0.002, 0.9


def with_templates(counts: Counts) -> Counts:
    """With how many molecules a library seems to have grown from, by how the libraries differ.

    An allele of one library alone is the error of one template. Shared ones scatter as draws do.
    """
    highest: list[Array] = [np.empty((4, 0))]
    scatter: list[Array] = [np.empty(0)]
    for block in counts.blocks():
        calls, depth = block.alleles.library_calls, block.alleles.library_depth
        assert calls is not None and depth is not None
        seen = (calls.max(axis=0) >= _FAINT_CALLS) & (depth.min(axis=0) > 0)
        most = calls[:, seen].max(axis=0)
        fractions = np.sort((calls[:, seen] + 0.5) / (depth[:, seen] + 1), axis=0)
        highest.append(np.array([most, *fractions[[-1, -2, 0]]]))
        mean = fractions.mean(axis=0)
        shared = (fractions[0] > _CLEAR_FRACTION) & (fractions[-1] < 0.9) & (most >= _CLEAR_CALLS)
        scatter.append((fractions.var(axis=0, ddof=1) / (mean * (1 - mean)))[shared])
    (most, top, second, least), together = np.hstack(highest), np.concatenate(scatter)
    is_private, in_all = top > _PRIVATE_FOLD * second, _FOLD * least > top
    clear = most >= _CLEAR_CALLS
    found, has_private_errors = [], False
    # With few calls, noise too falls into one library now and then. So more of those are needed.
    for alone, others, share in (
        (is_private & clear, in_all & clear & (top > _ABOVE_NOISE), 0.25),
        (is_private, in_all, 0.5),
    ):
        if alone.sum() >= max(_FEWEST_PRIVATE, share * others.sum()):
            found, has_private_errors = [1 / np.quantile(top[alone], 0.75)], True
    if len(together) >= _FEWEST_SHARED:
        freedom = len(counts.replicates) - 1
        found.append(special.chdtri(freedom, 0.5) / freedom / (np.median(together) + 1e-9))
    templates = float(min(found, default=_USUAL_TEMPLATES))
    return replace(counts, templates=templates, has_private_errors=has_private_errors)


def disagree(calls: Ints, depth: Ints, law: Law, counts: Counts) -> Flags:
    """``law`` is that of the noise in all libraries together."""
    templates = counts.templates
    drawn = templates / (templates + depth)  # the share of the reads that are worth a draw each
    differs = _is_lower(calls * drawn, depth * drawn) | _is_lower(
        (depth - calls) * drawn, depth * drawn
    )

    background = ratio(law.mean, law.depth)
    excess = ratio(calls, depth) - background
    own = (replace(law, mean=background * x, depth=x) for x in depth)
    only_noise = np.array([*map(Law.at_least, own, calls)]) > _LEVEL
    absent = only_noise & (excess < np.maximum(0.5 / templates, 2 * background))
    # A library of few templates may lack a real allele, which two others then hold firmly.
    is_firm = (excess >= _FIRM_TEMPLATES / templates).sum(axis=0) > 1
    # Where libraries are known to have alleles of their own, each must bear an allele out.
    due = depth * ratio(calls.sum(axis=0), depth.sum(axis=0))
    lacks = _is_lower(calls, depth) | (counts.has_private_errors & (due >= _FEWEST_DUE))
    in_one = (absent.sum(axis=0) == len(calls) - 1) & (_is_higher(calls, depth) & ~absent).any(
        axis=0
    )
    return np.asarray(differs.any(axis=0) | in_one | ((absent & lacks).any(axis=0) & ~is_firm))


def _is_higher(calls: Ints, depth: Ints) -> Flags:
    """For each library, whether the others together have clearly and much less than it has."""
    others = calls.sum(axis=0) - calls, depth.sum(axis=0) - depth
    return np.asarray(_is_lower(np.array([others[0], calls]), np.array([others[1], depth]))[0])


def _is_lower(calls: Array, depth: Array) -> Flags:
    """For each library, whether its fraction is both clearly and much below that of the others."""
    total, whole = calls.sum(axis=0), depth.sum(axis=0)
    clearly = binomial_at_most(calls, total, ratio(depth, whole)) < _LEVEL / len(calls)
    return np.asarray(clearly & (_FOLD * ratio(calls, depth) < ratio(total - calls, whole - depth)))
