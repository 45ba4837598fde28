"""Simulated assays whose noise is hard: copying errors, replicates and unsteady sites."""

import numpy as np

from noise import noise_table, one_for_each_site, planted, redrawn


def from_few_templates(rng, templates, share, libraries, variants=20):
    """The rows of a specimen's alleles at 10%, and its libraries.

    In each library this share of the sites has an early copying error, in about one template.
    """
    table = noise_table(rng, 3000, 10_000, "log-normal", rate=1e-4)
    true, found = one_for_each_site(rng, table, variants), []
    others = table[~table["pos"].isin(table.loc[true, "pos"])]
    for _ in range(libraries):
        errors = one_for_each_site(rng, others, round(3000 * share))
        copied = np.minimum(rng.lognormal(0, 0.8, len(errors)) / templates, 1)
        library = planted(rng, redrawn(rng, table), errors, copied)
        found.append(
            planted(rng, library, true, rng.binomial(templates, 0.1, variants) / templates)
        )
    return true, found


def with_unsteady_sites(rng, share=0.02):
    """A deep table, its rows whose rate differs about threefold between runs, and a way to run."""
    table = noise_table(rng, 800, 200_000, "log-normal", rate=2e-4)
    unsteady = rng.random(len(table)) < share

    def run():
        return redrawn(rng, table, rng.lognormal(0, 1.2, len(table)) ** unsteady)

    return table, unsteady, run
