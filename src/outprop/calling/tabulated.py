"""The law of every substitution of a wide target, from tables by context and trait.

The log of a rate is a sum over levels. Summing the levels that depend on the same things once, for
each distinct case, leaves five look-ups for a strand of a site.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from outprop.arrays import Array, Floats, Ints
from outprop.calling.features import TRAIT_SIZES, SiteTraits, strand_balance, substitution_design
from outprop.counts.blocks import Sites
from outprop.counts.proportions import ALTERNATES, Proportions
from outprop.counts.spelling import UNKNOWN_BASE, base_at
from outprop.stats.background import Background
from outprop.stats.design import FOLDS, Design, Level
from outprop.stats.law import Law

_CODES = np.arange(8**5)
_IS_CONTEXT = np.all([base_at(_CODES, x) <= UNKNOWN_BASE - (x == 0) for x in range(-2, 3)], axis=0)
_CONTEXTS, _NUMBER_OF_CONTEXT = _CODES[_IS_CONTEXT], np.cumsum(_IS_CONTEXT) - 1
_OF_THE_RATE = ("unrest", "lost_bin", "quality_bin", "balance")
_DEPTHS_BY_BALANCE = np.array([[0, 10], [1, 9], [5, 5]])


class _Table(NamedTuple):
    trait: str | None
    first_rows: Ints  # by the number of the context
    values: Floats  # by strand and row: three logs and three doubts, each padded to four


def _design(contexts: Ints, **traits: Ints | int) -> Design:
    """Of the three substitutions in each context. The traits that are not given are 0."""
    size = 3 * len(contexts)
    of_rows = {
        x: np.repeat(np.broadcast_to(traits.get(x, 0), len(contexts)), 3) for x in TRAIT_SIZES
    }
    depth, zero = _DEPTHS_BY_BALANCE[of_rows.pop("balance")].T, np.zeros(size, np.int32)
    kind = ALTERNATES[base_at(contexts, 0)].ravel()
    rows = Proportions(0 * depth, depth, zero, zero, kind, np.full(size, "", object))
    of_rows |= {x: np.array([of_rows[x]] * 2) for x in ("lost_bin", "quality_bin")}
    return substitution_design(
        rows, SiteTraits(np.repeat(contexts, 3), zero, zero, zero, **of_rows)
    )


def _kinds_of_context(classes: list[Array]) -> tuple[Ints, Ints]:
    """One context of each kind that these levels tell apart, and every context's kind."""
    kinds = np.zeros(len(_CONTEXTS), np.int64)
    for level in classes:
        for column in (
            level.reshape(-1, len(_CONTEXTS), 3).transpose(0, 2, 1).reshape(-1, len(kinds))
        ):
            _, first, kinds = np.unique(kinds << 32 | column, True, True)
    return _CONTEXTS[first], kinds


class SubstitutionTables:
    def __init__(self, background: Background, scales: Floats) -> None:
        """``scales`` are those of the vote, by group."""
        self._factors, self._scales = background.factors, scales.astype(np.float32)
        plain = _design(_CONTEXTS)
        left, self._tables = set(range(len(plain.rate_levels))), []
        for trait in _OF_THE_RATE:
            moved = _design(_CONTEXTS[:1], **{trait: 1}).rate_levels
            own = {x for x in left if (moved[x][0] != plain.rate_levels[x][0][:, :3]).any()}
            self._tables.append(self._tabulated(plain, trait, sorted(own)))
            left -= own
        self._tables.append(self._tabulated(plain, None, sorted(left)))

        contexts, self._spread_kinds = _kinds_of_context([x for x, _ in plain.spread_levels])
        shape = len(contexts), TRAIT_SIZES["difficulty"], TRAIT_SIZES["balance"]
        context, difficulty, balance = np.indices(shape).reshape(3, -1)
        every = _design(contexts[context], difficulty=difficulty, balance=balance)
        self._variance = background.variance.merged(every.spread_levels)

    def _tabulated(self, plain: Design, trait: str | None, levels: list[int]) -> _Table:
        contexts: Ints = _CONTEXTS
        kinds: Ints = np.arange(len(_CONTEXTS))
        design, size = plain, TRAIT_SIZES[trait] if trait else 1
        if trait:
            contexts, kinds = _kinds_of_context([plain.rate_levels[x].classes for x in levels])
            each = np.tile(np.arange(size), len(contexts))
            design = _design(np.repeat(contexts, size), **{trait: each})
        values = np.zeros((2, len(contexts) * size, FOLDS, 2, 4), np.float32)
        for level in levels:
            classes = design.rate_levels[level].classes.reshape(2, -1, 3)
            both = np.log(self._factors.values[level]), self._factors.doubts[level]
            by_class = np.array(both, np.float32).reshape(2, FOLDS, -1).T.copy()
            values[..., :3] += by_class[classes].transpose(0, 1, 3, 4, 2)
        return _Table(trait, kinds * size * FOLDS, values.reshape(2, -1, 8))

    def law(self, sites: Sites, traits: SiteTraits) -> Law:
        """As ``FittedNoise.expect`` without a control: every site's first base, then the next."""
        number, depths = _NUMBER_OF_CONTEXT.take(traits.context), sites.strand_depth
        given = traits.columns() | {"balance": strand_balance(depths)}
        sums, fold = np.zeros((2, sites.size, 8), np.float32), traits.group % FOLDS
        for trait, first_rows, values in self._tables:
            rows = first_rows.take(number) + fold + (FOLDS * given[trait] if trait else 0)
            for strand, its_rows in enumerate(np.broadcast_to(rows, depths.shape)):
                sums[strand] += values[strand].take(its_rows, axis=0)
        logs, doubts = (
            np.ascontiguousarray(sums[..., x : x + 3].transpose(0, 2, 1)) for x in (0, 4)
        )
        by_strand = np.exp(np.minimum(logs, 0)) * depths.astype(np.float32)[:, None] + 1e-30
        mean = (by_strand[0] + by_strand[1]).ravel()
        known = (by_strand[0] * doubts[0] + by_strand[1] * doubts[1]).ravel() / mean

        case = self._spread_kinds.take(number) * TRAIT_SIZES["difficulty"] + traits.difficulty
        case = 3 * (case * TRAIT_SIZES["balance"] + given["balance"]) + np.arange(3)[:, None]
        levels, depth = [Level(case.ravel(), 0)], np.tile(sites.depth.astype(np.float32), 3)
        law = self._variance.widened(self._variance.law(mean, depth, known, levels), levels)
        mean = mean * np.tile(self._scales.take(traits.group), 3)
        return replace(law, mean=np.minimum(mean, depth))
