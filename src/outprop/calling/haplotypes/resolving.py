"""The haplotypes behind the votes of molecules on some alleles. docs/method.md has the formulas."""

from typing import NamedTuple

import numpy as np
from scipy import special

from outprop.arrays import Flags, Floats, Ints
from outprop.calling.allele_table import PASS
from outprop.calling.haplotypes.called import CalledAlleles
from outprop.counts.molecules import ALLELE, NO_VOTE, OTHER, REFERENCE, Votes
from outprop.counts.spelling import DELETION
from outprop.model.stats.constants import (
    CHIMERAS_OF_A_BASE,
    ERRORS_TOGETHER,
    FEWEST_ALT_READS,
    ONE_ERROR,
    REFERENCE_BIAS,
    TEMPLATE_ERRORS,
)
from outprop.model.stats.distribution import ErrorDistribution

CHIMERA = "chimera"
MOST_HAPLOTYPES = 100
_MOST_SEEDS, _PARENTS, _ROUNDS = 1000, 3, 20
_RATES = 1e-7, 0.3
_FEWEST_LINKED = 3
_MOST_OTHER_ERRORS = 0.15


class Haplotype(NamedTuple):
    alleles: Flags
    molecules: float
    status: str
    p_values: dict[int, float]  # of the candidates among its alleles, by their numbers


def _distinct(rows: Flags) -> tuple[Ints, Ints]:
    """Returns the first of each distinct row, and each row's number among those."""
    packed = np.ascontiguousarray(np.packbits(rows, axis=1))
    texts = packed.view(f"V{packed.shape[1]}").ravel()
    return np.unique(texts, return_index=True, return_inverse=True)[1:]


class _Window:
    """Each distinct combination of votes, less those without any."""

    def __init__(self, votes: Votes, alleles: CalledAlleles) -> None:
        has, lacks = votes.states == ALLELE, votes.states == REFERENCE
        # A vote for something else is most likely an error, unless it is for one of these.
        self.last = alleles.key + [len(x) - 1 for x in alleles.ref]
        ends = self.last + 1 + ONE_ERROR * (alleles.kind >= DELETION)
        self.touches = (alleles.key[:, None] < ends) & (alleles.key < ends[:, None])
        lacks |= (votes.states == OTHER) & (has.astype(np.float32) @ self.touches > 0)
        # Nor where it is common, as are the other lengths of a long repeat.
        others, voted = (
            votes.molecules @ x for x in (votes.states == OTHER, votes.states != NO_VOTE)
        )
        lacks |= (votes.states == OTHER) & (others > _MOST_OTHER_ERRORS * voted)
        first, inverse = _distinct(np.hstack([has, lacks]))
        voted = (has | lacks)[first].any(axis=1)
        self.has, self.lacks = has[first[voted]], lacks[first[voted]]
        self.weights = np.bincount(inverse, votes.molecules, len(first))[voted]
        self.alleles = alleles
        self.gain = np.clip(alleles.rate, *_RATES)
        self.loss = np.minimum(
            REFERENCE_BIAS * np.maximum(self.gain, np.median(self.gain)), _RATES[1]
        )
        self._gained, self._lost = self.has * -np.log(self.gain), self.lacks * -np.log(self.loss)

    def costs(self, haplotypes: Flags, rows: Ints | slice = slice(None)) -> Floats:
        """Minus the log of the chance of the errors that each combination needs."""
        return np.asarray(self._gained[rows] @ ~haplotypes.T + self._lost[rows] @ haplotypes.T)

    def shares(self, costs: Floats, rounds: int = _ROUNDS) -> tuple[Floats, Ints]:
        """Returns the molecules of each haplotype, by EM, and the likeliest one of each
        combination.
        """
        chances = np.exp(costs.min(axis=1, keepdims=True) - costs)
        molecules = np.ones(costs.shape[1])
        for _ in range(rounds):
            molecules = molecules * (self.weights / (chances @ molecules) @ chances) + 1e-9
        return molecules, (chances * molecules).argmax(axis=1)

    def majority(self, rows: Ints | Flags, otherwise: Flags) -> Flags:
        has, lacks = (self.weights[rows] @ x[rows] for x in (self.has, self.lacks))
        return np.where(has == lacks, otherwise, has > lacks)


def resolve(votes: Votes, alleles: CalledAlleles, alpha: float) -> list[Haplotype]:
    """Returns the window's haplotypes, the commonest first.

    The molecules of those that errors explain go to their parents.
    """
    window = _Window(votes, alleles)
    if not window.weights.size:
        return []
    found = _with_carriers(window, _candidates(window, alpha))
    molecules, best = window.shares(window.costs(found))
    order = np.argsort(-molecules, kind="stable").tolist()
    statuses = {order[0]: (PASS, 0.0)}
    for at in order[1:]:
        others = found[list(statuses)], molecules[list(statuses)]
        if (p_value := _by_errors(window, found[at], best == at, *others)) <= alpha:
            expected = _chimeras(alleles.key, found[at], *others) / molecules.sum()
            is_chimera = special.gammainc(molecules[at], expected) > alpha
            statuses[at] = CHIMERA if is_chimera else PASS, p_value
    for at in order:  # every variant is on some haplotype
        if (found[at] & ~alleles.is_candidate & ~found[list(statuses)].any(axis=0)).any():
            statuses[at] = PASS, 1.0
    found = found[list(statuses)]
    molecules, best = window.shares(window.costs(found))
    haplotypes = [
        Haplotype(own, molecules[at], status, _of_candidates(window, own, best == at, p_value))
        for at, (own, (status, p_value)) in enumerate(zip(found, statuses.values(), strict=True))
    ]
    return sorted((x for x in haplotypes if x.molecules >= 0.5), key=lambda x: -x.molecules)


def _of_candidates(window: _Window, own: Flags, rows: Flags, p_value: float) -> dict[int, float]:
    """Returns the p-value of each candidate allele.

    Each must stand out among the haplotype's molecules, as the haplotype does among all.
    """
    at, weights = np.flatnonzero(own & window.alleles.is_candidate), window.weights[rows]
    if not at.size:
        return {}
    alleles, alt_reads = window.alleles.take(at), weights @ window.has[rows][:, at]
    depth = alt_reads + weights @ window.lacks[rows][:, at]
    distribution = ErrorDistribution(
        depth * window.gain[at],
        depth,
        alleles.site_dispersion,
        alleles.pcr_dispersion,
        alleles.ceiling,
    )
    p_values = np.where(
        alt_reads >= _FEWEST_LINKED, np.maximum(distribution.at_least(alt_reads), p_value), 1
    )
    return dict(zip(alleles.number.tolist(), p_values.tolist(), strict=True))


def _candidates(window: _Window, alpha: float) -> Flags:
    """Returns the possible haplotypes.

    Each next one is the combination that those found so far explain least well.
    """
    found = [window.majority(window.weights > 0, np.zeros(window.alleles.size, bool))]
    costs, tried = window.costs(found[0][None]), np.zeros(len(window.weights), bool)
    seeds = 0
    while len(found) < MOST_HAPLOTYPES:
        molecules, best = window.shares(costs, 2)
        cost = costs[np.arange(len(best)), best]
        rest = np.flatnonzero(cost > 0)
        filled = window.has[rest] | (np.array(found)[best[rest]] & ~window.lacks[rest])
        first, group = _distinct(filled)
        seen = np.bincount(group, window.weights[rest], len(first))
        log_ratio = np.log(seen / molecules[best[rest[first]]]) + cost[rest[first]]
        surprise = seen * (log_ratio - 1 + np.exp(-np.maximum(log_ratio, 0))) * ~tried[rest[first]]
        for at in np.argsort(-surprise, kind="stable"):
            if surprise[at] < -np.log(alpha) / 2 or (seeds := seeds + 1) > _MOST_SEEDS:
                return np.array(found)
            # Bases without a vote split a haplotype into many combinations.
            seed = filled[first[at]]
            for _ in range(2):
                near = rest[2 * window.costs(seed, rest) < cost[rest]]
                seed = window.majority(near, seed)
            if (
                window.weights[near].sum() >= FEWEST_ALT_READS
                and not (seed == found).all(axis=1).any()
            ):
                found.append(seed)
                costs = np.column_stack([costs, window.costs(seed)])
                break
            tried[rest[group == at]] = True
        else:
            break
    return np.array(found)


def _with_carriers(window: _Window, found: Flags) -> Flags:
    for at in np.flatnonzero(~window.alleles.is_candidate & window.has.any(axis=0)):
        if not found[:, at].any():
            found = np.vstack([found, window.majority(window.has[:, at], found[0])])
    return found


def _by_errors(
    window: _Window, own: Flags, rows: Flags, parents: Flags, molecules: Floats
) -> float:
    """Returns the p-value of the molecules with the most of its differences, as errors of the
    likeliest parent.
    """
    alleles, rates = window.alleles, np.where(own, window.gain, window.loss)
    agrees, weights = np.where(own, window.has[rows], window.lacks[rows]), window.weights[rows]
    nearest = np.argsort((parents != own) @ -np.log(rates) - np.log(molecules), kind="stable")
    substitutions = 3.0 * (alleles.key[-1] - alleles.key[0] + 1)
    worst = 0.0
    for parent in nearest[:_PARENTS]:
        # An allele that takes the place of the parent's is one change, with its own rate.
        gained, lost = own & ~parents[parent], parents[parent] & ~own
        at = np.flatnonzero(gained | (lost & ~window.touches[gained].any(axis=0)))
        # From the last base of each: a misread deletion leaves other alleles all along it.
        reach = np.maximum.accumulate(window.last[at])
        runs = np.split(at, np.flatnonzero(alleles.key[at[1:]] - reach[:-1] > ONE_ERROR) + 1)
        events = np.array([run[rates[run].argmin()] for run in runs])
        least = np.arange(1, len(events) + 1)
        seen = weights @ (agrees[:, events].sum(axis=1)[:, None] >= least)
        chances = np.poly(-rates[events])[1:] * ERRORS_TOGETHER ** (least - 1.0)
        distribution = ErrorDistribution(
            molecules[parent] * np.minimum(chances, _RATES[1]),
            np.full(len(least), window.weights.sum()),
            alleles.site_dispersion[events].mean() * np.minimum(least, 2),
            (pcr_dispersion := alleles.pcr_dispersion[events].max()) * (least == 1),
            np.full(len(least), alleles.ceiling[events].max()),
        )
        # Only the errors of a template are copied together, and those are rarer.
        copied = np.poly(-np.minimum(rates[events], TEMPLATE_ERRORS))[1:] * (least > 1)
        copied *= molecules[parent] * (pcr_dispersion / (1 + pcr_dispersion)) ** np.maximum(
            seen - 1, 0
        )
        # Alleles that are no variants were picked from all the sets of so many substitutions.
        picked = np.minimum(least, alleles.is_candidate[events].sum())
        sets = np.maximum(special.binom(substitutions, picked) / substitutions, 1)
        p_values = np.where(
            seen >= FEWEST_ALT_READS, (distribution.at_least(seen) + copied) * sets * len(least), 1
        )
        worst = max(worst, float(p_values.min()))
    return min(worst, 1.0)


def _chimeras(places: Ints, own: Flags, parents: Flags, molecules: Floats) -> float:
    """Returns the highest share of molecules that start as one parent and end as another."""
    differs = parents != own
    first, last = places[differs.argmax(axis=1)], places[-1 - differs[:, ::-1].argmax(axis=1)]
    chances = np.clip(CHIMERAS_OF_A_BASE * (first[:, None] - last), 0, 0.5)
    return float(molecules @ chances @ molecules)
