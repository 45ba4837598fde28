"""The figures on tumours with their normals, and on changes, in docs/accuracy.md."""

import argparse
import logging
from pathlib import Path

import numpy as np
from assays import from_few_templates

import outprop

from accuracy import NORMALS, Data, passed
from noise import noise_table, one_for_each_site, planted, redrawn


def halves(rng, table):
    """Each fragment goes to one of two tables."""
    found = [table[["chrom", "pos", "ref", "alt"]].copy() for _ in range(2)]
    site = table.groupby(["chrom", "pos"], sort=False).ngroup().to_numpy()
    for side in ("fwd", "rev"):
        calls, depth = table[f"calls_{side}"].to_numpy(), table[f"depth_{side}"].to_numpy()
        first = rng.binomial(calls, 0.5)
        rest = np.bincount(site, depth / np.bincount(site)[site] - calls).round().astype(int)
        depths = (rng.binomial(np.maximum(rest, 0), 0.5) + np.bincount(site, first).astype(int))[
            site
        ]
        for half, values in zip(
            found, ((first, depths), (calls - first, depth - depths)), strict=True
        ):
            half[f"calls_{side}"], half[f"depth_{side}"] = values
    return [
        x.assign(calls=x.calls_fwd + x.calls_rev, depth=x.depth_fwd + x.depth_rev) for x in found
    ]


def pair(rng, share, depth, somatic=12):
    """A tumour, its normal, and the rows of clonal, inherited and the blood's alleles."""
    table = noise_table(rng, 1500, depth)
    clonal, inherited, blood = np.split(one_for_each_site(rng, table, somatic + 33), [somatic, -3])
    fractions = rng.uniform(0.2, 0.5, somatic)
    tumour = planted(rng, planted(rng, table, clonal, fractions), blood, 0.03)
    tumour = planted(rng, tumour, inherited, np.resize([0.5, 0.5, 0.9, 0.12], len(inherited)))
    normal = planted(rng, planted(rng, redrawn(rng, table), clonal, share * fractions), blood, 0.06)
    return tumour, planted(rng, normal, inherited, 0.5), clonal, inherited, blood


def contaminated_normals(runs):
    for depth in (60, 1000):
        for share in (0, 0.1, 0.3):
            kept, errors, wrong = [], [], 0
            for seed in range(runs):
                tumour, normal, clonal, inherited, _ = pair(
                    np.random.default_rng(seed), share, depth
                )
                found = outprop.judge(tumour, normal=normal)
                kept += list(found.loc[clonal, "filter"] == "PASS")
                wrong += (found.loc[inherited, "filter"] == "PASS").sum()
                errors.append(abs((found.attrs["settings"]["tumour_in_normal"] or 0) - share))
            result = f"{np.mean(kept):.1%} kept, {wrong} inherited pass"
            yield (
                f"{share:.0%} at {depth}x",
                f"{result}; error {np.median(errors):.3f}, at most {max(errors):.3f}",
            )


def real(data):
    for name, samples in (("tp53", ["tumour1", "tumour2"]), ("mt", ["tumour"])):
        yield (
            f"{name}, with --normal",
            "SNVs: {}; indels: {}".format(*data.mixed(name, samples, normal="normal")),
        )
    rng, calls, pairs = np.random.default_rng(0), [], []
    for name in NORMALS:
        others = [data.counts("amplisolve", x) for x in NORMALS if x != name]
        first, second = halves(rng, data.counts("amplisolve", name))
        calls.append(len(passed(outprop.judge(first, normal=second, controls=others))))
        pairs.append((first, second))
    yield "amplisolve, half against half with the others", f"{calls} calls"
    pairs += [
        halves(rng, data.counts(*x))
        for x in (("phix", "run1"), ("hivmix", "mixture"), ("mtdna", "mixture"))
    ]
    yield "`compare`, halves of eight libraries", _changed([outprop.compare(*x) for x in pairs])


def simulated_changes(runs):
    for share in (0, 0.1):
        libraries = (
            from_few_templates(np.random.default_rng(x), 200, share, 2)[1] for x in range(runs)
        )
        yield (
            f"`compare`, 200 templates, errors at {share:.0%}",
            _changed([outprop.compare(*x) for x in libraries]),
        )


def _changed(tables):
    changed = sum(x["change"].isin(["up", "down"]).any() for x in tables)
    return f"a change in {changed} of {len(tables)} pairs, with {sum(map(len, tables))} alleles"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=50)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    for rows in (
        real(Data(args.data)),
        contaminated_normals(args.runs),
        simulated_changes(args.runs),
    ):
        for row in rows:
            print("| {} | {} |".format(*row), flush=True)
