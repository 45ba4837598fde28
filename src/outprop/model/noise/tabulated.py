"""The background of every substitution of a wide target, from tables by context and trait.

A rate is a product over levels. Multiplying the levels that depend on the same things once, for
each distinct case, leaves four look-ups for a strand of a site.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from outprop.arrays import Array, Floats, Ints
from outprop.counts.proportions import ALTERNATES, Proportions
from outprop.counts.spelling import UNKNOWN_BASE, base_at
from outprop.model.noise.background import Background
from outprop.model.noise.design import FOLDS, Design, Level
from outprop.model.noise.factors import Factors
from outprop.model.noise.features import (
    SUBSTITUTION_FAMILIES,
    TRAIT_SIZES,
    SiteTraits,
    strand_balance,
    substitution_design,
)
from outprop.model.noise.sequencing_error import substitution_ceiling
from outprop.model.stats._loops import products_of_rows

_CODES = np.arange(8**5)
_IS_CONTEXT = np.all([base_at(_CODES, x) <= UNKNOWN_BASE - (x == 0) for x in range(-2, 3)], axis=0)
_CONTEXTS, _NUMBER_OF_CONTEXT = _CODES[_IS_CONTEXT], np.cumsum(_IS_CONTEXT) - 1


class _Table(NamedTuple):
    trait: str | None
    levels: list[int]
    design: Design  # with three rows for each of its cases
    first_rows: Ints  # by the number of the context


@dataclass(frozen=True, kw_only=True)
class _DesignOfSites(Design):
    """Its own levels are those that the tables lack."""

    table_rows: Ints  # shape (tables, 2 * sites): the forward strands, and then the reverse


@dataclass(frozen=True)
class _TabulatedFactors(Factors):
    table: Floats  # three factors and three variances in a row, each padded to four

    def rate(self, design: Design) -> tuple[Array, Array]:
        assert isinstance(design, _DesignOfSites)
        found = products_of_rows(self.table, design.table_rows).reshape(2, 2, -1)
        rate, log_variance = found.astype(design.depth.dtype, copy=False)
        for (classes, size), values, unsure in zip(
            design.rate_levels, self.values, self.log_variances, strict=True
        ):
            cells = design.fold * size + classes[0]  # a control's level, alike on both strands
            rate *= values.astype(rate.dtype).take(cells)
            log_variance += unsure.astype(rate.dtype).take(cells)
        if design.rate_levels:
            rate *= design.relative_rate
        return np.minimum(rate, 1), log_variance


def _design(contexts: Ints, **traits: Ints | int) -> Design:
    """Returns the design of the three substitutions in each context.

    The traits that are not given are 0.
    """
    size = 3 * len(contexts)
    of_rows = {
        x: np.repeat(np.broadcast_to(traits.get(x, 0), len(contexts)), 3) for x in TRAIT_SIZES
    }
    depth, zero = np.ones((2, size), np.int64), np.zeros(size, np.int32)
    kind = ALTERNATES[base_at(contexts, 0)].ravel()
    rows = Proportions(0 * depth, depth, zero, zero, kind, np.full(size, "", object))
    of_rows["lost_bin"] = np.array([of_rows["lost_bin"]] * 2)
    return substitution_design(
        rows,
        SiteTraits(
            np.repeat(contexts, 3),
            zero,
            zero,
            zero,
            **of_rows,
            quality=zero * 0.0,
            next_base=zero,
            least_rate=zero * 0.0,
        ),
    )


def _kinds_of_context(classes: list[Array]) -> tuple[Ints, Ints]:
    """Returns one context of each kind that these levels tell apart, and every context's kind."""
    kinds = np.zeros(len(_CONTEXTS), np.int64)
    for level in classes:
        for column in (
            level.reshape(-1, len(_CONTEXTS), 3).transpose(0, 2, 1).reshape(-1, len(kinds))
        ):
            _, first, kinds = np.unique(kinds << 32 | column, True, True)
    return _CONTEXTS[first], kinds


class SubstitutionTables:
    def __init__(self) -> None:
        self._rows = 0
        plain = _design(_CONTEXTS)
        self._levels = len(plain.rate_levels)
        left, self._tables = set(range(self._levels)), []
        for trait in TRAIT_SIZES:
            moved = _design(_CONTEXTS[:1], **{trait: 1}).rate_levels
            own = {x for x in left if (moved[x][0] != plain.rate_levels[x][0][:, :3]).any()}
            self._tables.append(self._laid_out(plain, trait, sorted(own)))
            left -= own
        self._tables.append(self._laid_out(plain, None, sorted(left)))
        self._families = plain.dispersion_levels[0].classes.reshape(-1, 3)

    def _laid_out(self, plain: Design, trait: str | None, levels: list[int]) -> _Table:
        kinds: Ints = np.arange(len(_CONTEXTS))
        design, size = plain, TRAIT_SIZES[trait] if trait else 1
        if trait:
            contexts, kinds = _kinds_of_context([plain.rate_levels[x].classes for x in levels])
            each = np.tile(np.arange(size), len(contexts))
            design = _design(np.repeat(contexts, size), **{trait: each})
        first_rows = self._rows + kinds * size * FOLDS
        self._rows += design.depth.shape[1] // 3 * FOLDS
        return _Table(trait, levels, design, first_rows.astype(np.int32))

    def background(self, fitted: Background) -> Background:
        """Returns the same background, for the designs that these tables make."""
        factors, parts = fitted.factors, []
        for table in self._tables:
            logs = np.zeros((2, table.design.depth.shape[1] // 3, FOLDS, 2, 4), np.float32)
            for level in table.levels:
                classes = table.design.rate_levels[level].classes.reshape(2, -1, 3)
                both = np.log(factors.values[level]), factors.log_variances[level]
                by_class = np.array(both, np.float32).reshape(2, FOLDS, -1).T.copy()
                logs[..., :3] += by_class[classes].transpose(0, 1, 3, 4, 2)
            parts.append(logs.reshape(2, -1, 8))
        values = np.concatenate(parts, axis=1).reshape(-1, 8)
        values[:, :4] = np.exp(values[:, :4])
        others = factors.values[self._levels :], factors.log_variances[self._levels :]
        return replace(fitted, factors=_TabulatedFactors(*others, values))

    def design(self, traits: SiteTraits, strand_depth: Floats) -> Design:
        """Returns the design of each site's three substitutions, without alt reads, and as precise
        as the depth.
        """
        number, fold = _NUMBER_OF_CONTEXT.take(traits.context), traits.fold
        given = traits.columns()
        by_strand = fold + np.array([[0], [self._rows]], np.int32)
        rows = np.empty((len(self._tables), *strand_depth.shape), np.int32)
        for its_rows, (trait, _, _, first_rows) in zip(rows, self._tables, strict=True):
            np.add(first_rows.take(number), by_strand, out=its_rows)
            if trait:
                its_rows += FOLDS * given[trait]

        families = Level(self._families.take(number, axis=0).ravel(), SUBSTITUTION_FAMILIES)
        depth, balance = thrice(strand_depth), strand_balance(strand_depth)
        return _DesignOfSites(
            np.broadcast_to(0.0, depth.shape),
            depth,
            np.ones(1),
            np.zeros(1, depth.dtype),
            [],
            [families, Level(thrice(balance.classes), balance.size)],
            thrice(fold),
            thrice(substitution_ceiling(traits.quality.astype(depth.dtype))),
            table_rows=rows.reshape(len(rows), -1),
        )


def thrice(values: Array) -> Array:
    """Returns each site's value for each of its substitutions."""
    found = np.empty((*values.shape[:-1], 3 * values.shape[-1]), values.dtype)
    found[..., 0::3] = found[..., 1::3] = found[..., 2::3] = values
    return found
