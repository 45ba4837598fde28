"""The method of Mignone and Rapallo: outlying proportions, found by the votes of patterns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from outprop.arrays import Array
from outprop.errors import OutpropError
from outprop.model.stats._loops import MOST_IN_32_BITS, sums_of_patterns
from outprop.model.stats.patterns import Patterns, pattern_size
from outprop.published.regions import may_be_outlying, outcome_between
from outprop.settings import PAPER_ALPHA, Voting

MAX_COUNT = 10**12
_SPLITS = 6


@dataclass(frozen=True)
class Detection:
    """The verdict on each row or cell, in the shape of the input.

    Attributes:
        outlier: Whether votes / checks exceeds the ratio. Never true of a row never checked.
        votes: S, the checks in which the count fell in its outlier region.
        checks: C, the patterns that left the row out and so checked it.
        expected: The count expected under the median of the patterns' estimates.
        type: An outlier above its expected count.
        antitype: An outlier below its expected count.
    """

    outlier: NDArray[np.bool_]
    votes: NDArray[np.int64]
    checks: NDArray[np.int64]
    expected: NDArray[np.float64]
    type: NDArray[np.bool_]
    antitype: NDArray[np.bool_]


def decide(counts: Array, expected: Array, votes: Array, checks: Array, ratio: float) -> Detection:
    outlier = votes / np.maximum(checks, 1) > ratio
    above = counts > expected
    return Detection(outlier, votes, checks, expected, outlier & above, outlier & ~above)


def as_counts(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise OutpropError(f"{name}: expected numbers ({error})") from error
    bad = ~((array >= 0) & (array <= MAX_COUNT) & (array == np.floor(array)))
    if bad.any():
        at = int(np.argmax(bad))
        raise OutpropError(
            f"{name}[{at}]: expected a whole number from 0 to {MAX_COUNT:,}, found {array.flat[at]}"
        )
    return array.astype(np.int64)


def detect(
    calls: ArrayLike,
    depths: ArrayLike,
    *,
    alpha: float = PAPER_ALPHA,
    tails: int = 1,
    pattern_fraction: float = 0.5,
    ratio: float = 0.5,
    patterns: int = 1000,
    seed: int = 0,
) -> Detection:
    """Find the proportions calls / depths that do not share the others' binomial rate.

    Each pattern is a random ``pattern_fraction`` of the rows. It estimates the rate and checks
    the rows outside it against their exact ``alpha``-outlier regions. Rows of depth 0 take no
    part, and with fewer than two other rows nothing is checked.

    Raises:
        OutpropError: A count or a setting is out of range.
    """
    Voting(
        alpha=alpha,
        tails=tails,
        pattern_fraction=pattern_fraction,
        ratio=ratio,
        patterns=patterns,
        seed=seed,
    )
    calls, depths = as_counts(calls, "calls"), as_counts(depths, "depths")
    if calls.ndim != 1 or calls.shape != depths.shape:
        raise OutpropError(
            "expected calls and depths of one dimension and one length, "
            f"found shapes {calls.shape} and {depths.shape}"
        )
    if (calls > depths).any():
        at = int(np.argmax(calls > depths))
        raise OutpropError(f"calls[{at}]: expected at most {depths[at]}, found {calls[at]}")

    votes, checks = np.zeros_like(calls), np.zeros_like(calls)
    rate = np.nan
    covered = np.flatnonzero(depths)
    if (rows := len(covered)) >= 2:
        drawn = Patterns(rows, pattern_size(rows, pattern_fraction), patterns, seed)
        votes[covered], checks[covered], rates = vote(
            calls[covered], depths[covered], drawn, alpha, tails
        )
        rate = float(np.median(rates))
    return decide(calls, depths * rate, votes, checks, ratio)


def vote(
    calls: Array, depths: Array, patterns: Iterable[Array], alpha: float, tails: int
) -> tuple[Array, Array, Array]:
    """Returns S and C of each row, and each pattern's estimate.

    The patterns are gone through twice.
    """
    estimates, checks = _estimate(calls, depths, patterns)
    rates, ranks = np.unique(estimates, return_inverse=True)
    suspects = np.flatnonzero(may_be_outlying(calls, depths, rates[0], rates[-1], alpha, tails))
    # Rows with equal calls and depth share their votes.
    distinct, twin = np.unique(calls[suspects] + 1j * depths[suspects], return_inverse=True)

    votes = np.zeros_like(checks)
    rows, starts, stops = [suspects[:0]], [suspects[:0]], [suspects[:0]]
    for start, stop in _outlying_runs(distinct.real, distinct.imag, rates, alpha, tails):
        length = (stop - start)[twin]
        always = suspects[length == len(rates)]
        votes[always] = checks[always]
        sometimes = (length > 0) & (length < len(rates))
        rows.append(suspects[sometimes])
        starts.append(start[twin[sometimes]])
        stops.append(stop[twin[sometimes]])

    row, start, stop = map(np.concatenate, (rows, starts, stops))
    if row.size:
        tally = np.zeros(len(row), np.int64)
        for masks in patterns:
            rank, ranks = ranks[: len(masks), None], ranks[len(masks) :]
            tally += ((rank >= start) & (rank < stop) & ~masks[:, row]).sum(axis=0)
        np.add.at(votes, row, tally)
    return votes, checks, estimates


def _estimate(calls: Array, depths: Array, patterns: Iterable[Array]) -> tuple[Array, Array]:
    kind = np.int32 if depths.max(initial=0) <= MOST_IN_32_BITS else np.int64
    calls, depths = np.ascontiguousarray([calls, depths], kind)
    estimates = []
    inside = np.zeros(len(calls), np.int64)
    recent = np.zeros(len(calls), np.uint8)  # adding bytes is several times as fast
    for batch, masks in enumerate(patterns, 1):
        totals = sums_of_patterns(np.ascontiguousarray(masks).view(np.uint8), calls, depths)
        estimates.append(totals[:, 0] / totals[:, 1])
        if len(masks) == 1:
            recent += masks[0].view(np.uint8)
        else:
            inside += masks.sum(axis=0, dtype=np.uint32)
        if batch % 255 == 0:
            inside += recent
            recent[:] = 0
    rates = np.concatenate(estimates)
    return rates, len(rates) - inside - recent


def _outlying_runs(
    calls: Array, depths: Array, rates: Array, alpha: float, tails: int
) -> Iterator[tuple[Array, Array]]:
    """Yields the runs of sorted rates at which each row is outlying: every row's first, then its
    second.

    A stretch of rates is split until one outcome is certain for all of it.
    """
    row = np.arange(len(calls))
    start, stop = np.zeros_like(row), np.full_like(row, len(rates))
    found = [np.empty((3, 0), np.int64)]
    while row.size:
        always, never = outcome_between(
            calls[row], depths[row], rates[start], rates[stop - 1], alpha, tails
        )
        found.append(np.array([row, start, stop])[:, always])
        unsure = ~always & ~never & (stop - start > 1)
        row, start, stop = row[unsure], start[unsure, None], stop[unsure, None]
        cuts = start + (stop - start) * np.arange(_SPLITS + 1) // _SPLITS
        row, start, stop = np.repeat(row, _SPLITS), cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        row, start, stop = row[start < stop], start[start < stop], stop[start < stop]

    pieces = np.concatenate(found, axis=1)
    if not pieces.size:
        return
    row, start, stop = pieces[:, np.lexsort(pieces[1::-1])]
    gap = (row[1:] != row[:-1]) | (start[1:] != stop[:-1])
    first, last = np.append(True, gap), np.append(gap, True)
    row, start, stop = row[first], start[first], stop[last]
    nth = np.arange(len(row)) - np.searchsorted(row, row)
    for layer in range(nth.max() + 1):
        run = np.zeros((2, len(calls)), np.int64)
        run[:, row[nth == layer]] = start[nth == layer], stop[nth == layer]
        yield run[0], run[1]
