"""Measures `compare` on simulated libraries of few and of many templates."""

import numpy as np

from outprop.counts.proportions import Names
from outprop.qc.samples.changes import changes

DEPTH, FDR = 1000, 0.01


def verdicts(rng, fractions):
    """Returns the changes of alleles with these VAFs, of shape (2, alleles), in the libraries."""
    depth = np.full(fractions.shape, DEPTH)
    calls = rng.binomial(depth, fractions)
    is_called = (calls >= 5).any(axis=0)
    alleles = Names.of([("c", n, "A", "C") for n in np.flatnonzero(is_called).tolist()])
    found = np.full(len(is_called), "none", object)
    found[is_called] = changes(alleles, calls[:, is_called], depth[:, is_called], FDR).table[
        "change"
    ]
    return found


def one_specimen(rng, templates, strains, errors):
    """Returns the VAFs of two libraries of a specimen with 40 alleles, and their copying errors."""
    if strains:
        shares = rng.dirichlet([3, *[1] * strains])
        drawn = rng.multinomial(templates, shares, 2)[:, 1:] / templates
        found = drawn[:, rng.integers(0, strains, 40)]
    else:
        found = rng.binomial(templates, [np.geomspace(0.005, 0.5, 40)] * 2) / templates
    private = np.minimum(rng.lognormal(0, 0.8, 2 * errors) / templates, 1)
    return np.hstack([found, private * (np.arange(2 * errors) % 2 == [[0], [1]])])


def false_changes(templates, strains, errors, pairs=200):
    """Returns the share of pairs with any change. As none is true, that is the FDR."""
    rng = np.random.default_rng(templates)
    found = (verdicts(rng, one_specimen(rng, templates, strains, errors)) for _ in range(pairs))
    return np.mean([np.isin(x, ("up", "down")).any() for x in found])


def found_changes(share, pairs=50):
    """Returns how many of the alleles that go from 0 to 5% are up, if this share of 100 does."""
    rng, rising = np.random.default_rng(0), round(100 * share)
    steady = np.geomspace(0.01, 0.5, 100 - rising)
    fractions = np.array([[*[x] * rising, *steady] for x in (0, 0.05)])
    drawn = (rng.binomial(10_000, fractions) / 10_000 for _ in range(pairs))
    return np.mean([verdicts(rng, x)[:rising] == "up" for x in drawn])


if __name__ == "__main__":
    for templates in (30, 100, 300, 1000, 10_000):
        each = [false_changes(templates, x, errors) for errors in (0, 10) for x in (0, 1, 3)]
        print(f"{templates:>6} templates, pairs with a false change:", *(f"{x:.1%}" for x in each))
    for share in (0.05, 0.5, 1):
        print(f"{share:.0%} of the alleles rise to 5%: {found_changes(share):.1%} are found")
