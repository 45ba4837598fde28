"""OMPC (Kuhnt, Rapallo and Rehage 2014): outlying cells under a Poisson log-linear model."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
from numpy.typing import ArrayLike

from outprop.arrays import Array
from outprop.errors import OutpropError
from outprop.published.regions import poisson_outlying
from outprop.published.vote import Detection, as_counts, decide
from outprop.settings import Voting

MAX_CELLS = 2500
_ENUMERATE_UP_TO = 20_000
_MOST_ENUMERATED = 5_000_000
_SAMPLED = 1000
_BATCH_NUMBERS = 1 << 21
# A pattern with zeros can have its optimum at a mean of zero or infinity.
_LOG_MEAN_LIMIT = 30.0


def ompc(
    table: ArrayLike,
    *,
    design: ArrayLike | None = None,
    alpha: float = 0.01,
    ratio: float = 0.5,
    patterns: int | None = None,
    exhaustive: bool = False,
    seed: int = 0,
) -> Detection:
    """Find the cells of a contingency table that do not fit a Poisson log-linear model.

    The model is fitted on each minimal pattern (the fewest cells that make up half of the table
    and have a design of full rank), and the other cells are checked against their two-tailed
    ``alpha``-outlier regions.

    Args:
        table: Counts, in any number of dimensions.
        design: One row for each cell in row-major order, one column for each parameter. The
            default is mutual independence of the table's dimensions.
        patterns: How many patterns to sample. By default all are enumerated if there are at most
            20,000 candidate sets, and otherwise 1,000 are sampled.
        exhaustive: Enumerate even so, up to five million candidate sets.

    Raises:
        OutpropError: The input is out of range, or the model leaves no cell to check.
    """
    Voting(alpha=alpha, ratio=ratio, patterns=_SAMPLED if patterns is None else patterns, seed=seed)
    counts = as_counts(table, "table")
    if not 2 <= counts.size <= MAX_CELLS:
        raise OutpropError(f"table: expected 2 to {MAX_CELLS:,} cells, found {counts.size:,}")
    cells = counts.ravel()
    basis = _basis(_independence(counts.shape) if design is None else design, cells.size)
    size = max(basis.shape[1], math.ceil(cells.size / 2))
    if size == cells.size:
        raise OutpropError("design: expected fewer parameters than cells, found a saturated model")

    candidates = math.comb(cells.size, size)
    if exhaustive and (patterns is not None or candidates > _MOST_ENUMERATED):
        raise OutpropError(
            f"exhaustive: expected no number of patterns and at most {_MOST_ENUMERATED:,} sets "
            f"of cells, found patterns={patterns} and all sets of {size} among {cells.size}"
        )
    if exhaustive or (patterns is None and candidates <= _ENUMERATE_UP_TO):
        sets = map(np.array, combinations(range(cells.size), size))
    else:
        sets = map(np.array, _sample(basis, size, patterns or _SAMPLED, seed))

    votes, checks = np.zeros_like(cells), np.zeros_like(cells)
    medians = []
    while batch := list(islice(sets, max(1, _BATCH_NUMBERS // basis.size))):
        inside = np.array(batch)
        inside = inside[np.linalg.matrix_rank(basis[inside], tol=1e-8) == basis.shape[1]]
        if not len(inside):
            continue
        means = _fit(cells, basis, inside)
        outside = np.ones(means.shape, bool)
        np.put_along_axis(outside, inside, False, axis=1)
        checked = np.nonzero(outside)[1]
        outlying = poisson_outlying(cells[checked], means[outside], alpha)
        votes += np.bincount(checked[outlying], minlength=cells.size)
        checks += outside.sum(axis=0)
        medians.append(np.ma.median(np.ma.array(means, mask=~outside), axis=0))
    expected = np.ma.median(np.ma.array(medians), axis=0).filled(np.nan)
    shape = counts.shape
    return decide(
        counts, expected.reshape(shape), votes.reshape(shape), checks.reshape(shape), ratio
    )


def _independence(shape: tuple[int, ...]) -> Array:
    if len(shape) == 1:
        return np.ones((shape[0], 1))
    levels = np.indices(shape).reshape(len(shape), -1)
    return np.hstack([np.eye(n)[level] for n, level in zip(shape, levels, strict=True)])


def _basis(design: ArrayLike, cells: int) -> Array:
    """Returns orthonormal columns for the same model, so that a redundant design is fine."""
    matrix = np.asarray(design, dtype=float)
    if matrix.ndim != 2 or len(matrix) != cells or not np.isfinite(matrix).all():
        raise OutpropError(
            f"design: expected {cells} rows of finite numbers, found shape {matrix.shape}"
        )
    if not matrix.any():
        raise OutpropError("design: expected at least one parameter, found only zeros")
    return np.linalg.svd(matrix, full_matrices=False)[0][:, : np.linalg.matrix_rank(matrix)]


def _sample(basis: Array, size: int, count: int, seed: int) -> Iterator[list[int]]:
    """Yields patterns.

    It shuffles the cells, keeps each that raises the rank, and fills up with the first others.
    Drawing sets until one has full rank would take exponentially long on a 2 x K table.
    """
    rng = np.random.default_rng(seed)
    for _ in range(count):
        rest = basis.copy()
        needed: list[int] = []
        spare: list[int] = []
        for cell in rng.permutation(len(basis)).tolist():
            if len(needed) < basis.shape[1] and (length := np.linalg.norm(rest[cell])) > 1e-7:
                direction = rest[cell] / length
                rest -= np.outer(rest @ direction, direction)
                needed.append(cell)
            else:
                spare.append(cell)
        yield (needed + spare)[:size]


def _fit(cells: Array, basis: Array, inside: Array) -> Array:
    """Returns every cell's mean under the maximum-likelihood fit to each pattern."""
    design, counts = basis[inside], cells[inside]
    log_mean = np.log(counts + 0.5)
    ridge = 1e-12 * np.eye(basis.shape[1])
    for _ in range(50):
        mean = np.exp(log_mean)
        weighted = (design * mean[..., None]).transpose(0, 2, 1)
        response = log_mean + counts / mean - 1
        parameters = np.linalg.solve(weighted @ design + ridge, weighted @ response[..., None])
        log_mean = np.clip((design @ parameters)[..., 0], -_LOG_MEAN_LIMIT, _LOG_MEAN_LIMIT)
        if np.allclose(np.exp(log_mean), mean, rtol=1e-9, atol=1e-7):
            break
    return np.asarray(
        np.exp(np.clip((basis @ parameters)[..., 0], -_LOG_MEAN_LIMIT, _LOG_MEAN_LIMIT))
    )
