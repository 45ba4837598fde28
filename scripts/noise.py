"""Tables of counts with known noise, drawn without any of outprop's code."""

import numpy as np
import pandas as pd

BASES = np.array(list("ACGT"))
KINDS = ("binomial", "gamma", "beta-binomial", "log-normal", "rough", "two-humped", "jackpots")


def noise_table(rng, sites, depth, kind="binomial", rate=1e-4, forward=0.5):
    """Rates differ by substitution and by the base before, and in all but binomial by site."""
    sequence = rng.integers(0, 4, sites)
    site = np.repeat(np.arange(sites), 3)
    ref, before = sequence[site], sequence[site - 1]
    alt = (ref + np.tile([1, 2, 3], sites)) % 4
    rates = (
        rate * rng.lognormal(0, 1, (4, 4))[ref, alt] * rng.lognormal(0, 0.4, (4, 4))[alt, before]
    )
    if kind == "gamma":
        rates *= rng.gamma(3, 1 / 3, len(site))
    elif kind == "log-normal":
        rates *= rng.lognormal(0, 0.5, len(site))
    elif kind == "rough":
        rates *= rng.weibull(0.9, len(site))
    elif kind == "two-humped":
        rates *= np.where(rng.random(len(site)) < 0.3, 3, 1) * rng.gamma(10, 0.1, len(site))
    elif kind == "jackpots":  # errors of late PCR cycles, each in a few fragments
        rates = rng.gamma(rates * depth / 2, 2) / depth * rng.lognormal(0, 0.3, len(site))
    elif kind == "beta-binomial":
        rates = rng.beta(rates * depth, (1 - rates) * depth)
    depths = depth * np.exp(0.3 * np.sin(site / 50))
    table = pd.DataFrame({"chrom": "chr1", "pos": site + 1, "ref": BASES[ref], "alt": BASES[alt]})
    table["depth_fwd"] = (depths * forward).astype(int)
    table["depth_rev"] = (depths * (1 - forward)).astype(int)
    table["depth"] = table["depth_fwd"] + table["depth_rev"]
    return redrawn(rng, table.assign(rate=np.minimum(rates, 1)))


def redrawn(rng, table, fold=1):
    """Another run on the same sites."""
    return planted(rng, table.assign(calls_fwd=0, calls_rev=0), table.index, fold * table["rate"])


def planted(rng, table, rows, fraction):
    """With this share of the other fragments turned into the alleles of these rows."""
    table = table.copy()
    for side in ("fwd", "rev"):
        others = table.loc[rows, f"depth_{side}"] - table.loc[rows, f"calls_{side}"]
        table.loc[rows, f"calls_{side}"] += rng.binomial(others, fraction)
    calls = table["calls_fwd"] + table["calls_rev"]
    if "baseq" in table:  # the new calls are as good as the reference's
        old = (table["calls"] / calls).fillna(1)
        good = table.assign(ref_baseq=table[["ref_baseq_fwd", "ref_baseq_rev"]].mean(axis=1))
        for name in ("baseq", "mapq", "end_distance"):
            mixed = old * table[name].fillna(0) + (1 - old) * good[f"ref_{name}"]
            table[name] = mixed.where(old < 1, table[name])
    return table.assign(calls=calls)


def one_for_each_site(rng, table, count):
    """Rows at different sites."""
    return table.sample(frac=1, random_state=rng).drop_duplicates(["chrom", "pos"]).index[:count]
