"""The published vote, for a base model: patterns estimate the scale of the expected calls.

Patterns are drawn from groups of sites, so that their cost does not grow with the table.
"""

import numpy as np

from outprop.arrays import Array
from outprop.settings import Voting
from outprop.stats.law import Law
from outprop.stats.patterns import Patterns, pattern_size
from outprop.stats.search import first_true

GROUPS = 256


class Scales:
    def __init__(self, calls: Array, expected: Array, group: Array, voting: Voting) -> None:
        """Calls and expected calls come weighted, so that outliers are out of the estimates."""
        size = pattern_size(GROUPS, voting.pattern_fraction)
        inside = np.concatenate(list(Patterns(GROUPS, size, voting.patterns, voting.seed)))
        found, due = (
            np.maximum(inside @ np.bincount(group, x, GROUPS), 0) + 0.5 for x in (calls, expected)
        )
        order = np.argsort(found / due)
        self._scales = (found / due)[order]
        # How many of the first so many scales check each group.
        self._checked = np.zeros((voting.patterns + 1, GROUPS), np.int32)
        np.cumsum(~inside[order], axis=0, out=self._checked[1:])
        self.checks = self._checked[-1]
        # A row above its mean wins the vote exactly if it is outlying at this scale.
        majority = self._checked[1:] / np.maximum(self.checks, 1) > voting.ratio
        self.deciding = self._scales[np.argmax(majority, axis=0)]

    def votes(
        self, calls: Array, all_calls: Array, law: Law, group: Array, alpha: float, tails: int
    ) -> Array:
        """The law is that at the scale 1. A row is too high by ``calls``, and too low by all."""

        def outlying(index: Array, rows: Array, above: bool) -> Array:
            scaled = law.take(rows).scaled(self._scales[index])
            tail = scaled.at_least(calls[rows]) if above else scaled.at_most(all_calls[rows])
            return tail <= alpha / tails

        rows, count = np.arange(len(calls)), len(self._scales)
        zero, high = np.zeros_like(rows), np.zeros(len(calls), bool)
        near = law.scaled(self._scales[0]).may_be_rarer_than(calls, alpha)
        high[near] = outlying(zero[near], near, True)
        stop = first_true(lambda i, at: ~outlying(i, at, True), zero, high * count)
        votes = self._checked[stop, group]
        if tails == 2:
            low = outlying(zero + count - 1, rows, False)
            start = first_true(lambda i, at: outlying(i, at, False), ~low * count, zero + count)
            votes = votes + self.checks[group] - self._checked[start, group]
        return np.asarray(votes)
