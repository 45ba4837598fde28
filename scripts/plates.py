"""The figures on plates in docs/accuracy.md, from simulated calls of related viruses."""

import argparse
import time

import numpy as np

from outprop.qc.samples.contamination import Relations


def genomes(rng, wells):
    """Of six lineages with 25 changes each, and with about 8 changes of their own."""
    lineages = [set(rng.choice(30_000, 25, replace=False).tolist()) for _ in range(6)]
    own = (rng.choice(30_000, rng.poisson(8), replace=False).tolist() for _ in range(wells))
    return [lineages[rng.integers(6)] | set(x) for x in own]


def summary(rng, name, genome, other=(), share=0.0):
    """At about 1,500x, with dropouts, some minor variants of its own, and calls from 0.5% on."""
    fractions = {x: (1 - share) * (x in genome) + share * (x in other) for x in {*genome, *other}}
    fractions |= {int(x): rng.uniform(0.01, 0.2) for x in rng.choice(30_000, rng.poisson(3))}
    lost, rows = rng.random(100) < 0.03, []
    for pos, af in fractions.items():
        depth = int(rng.lognormal(7.3, 0.5))
        calls = rng.binomial(depth, min(af, 1))
        if not lost[pos // 300] and calls > 0.005 * depth:
            verdict = "PASS" if 2 * calls > depth and depth - calls > 0.005 * depth else "."
            rows.append(("c", pos, "A", "T", calls / depth, "PASS", verdict, depth - calls, depth))
    titles = "chrom", "pos", "ref", "alt", "af", "filter", "ref_verdict", "ref_calls", "depth"
    calls = {title: [row[at] for row in rows] for at, title in enumerate(titles)}
    starts = 300 * np.flatnonzero(lost) - 1
    gaps = {"chrom": ["c"] * len(starts), "start": starts.tolist(), "end": (starts + 300).tolist()}
    return {"sample": name, "settings": {}, "calls": calls, "gaps": gaps}


def plate(seed, share=0.0, wells=96):
    """The first well has this share of one that is drawn at random. Also gives that one."""
    rng = np.random.default_rng(seed)
    found, source = genomes(rng, wells), int(rng.integers(1, wells))
    first = summary(rng, "0", found[0], found[source], share)
    return [first, *(summary(rng, str(x), found[x]) for x in range(1, wells))], str(source)


def traced(shares):
    """How many plates name the right source, and no other well."""
    plates = (plate(seed, share) for seed, share in enumerate(shares))
    found = (({x: y.source for x, y in Relations(x).contaminated.items()}, y) for x, y in plates)
    return sum(sources == {"0": source} for sources, source in found)


def false_alarms(plates):
    found = (Relations(plate(seed)[0]) for seed in range(plates))
    return sum(bool(x.contaminated or x.mixtures) for x in found)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(f"| From 1% to 50%, traced | {traced(np.geomspace(0.01, 0.5, 100))} of 100 |")
    print(f"| From 30% to 50%, traced | {traced(np.linspace(0.3, 0.5, 100))} of 100 |")
    print(f"| Clean plates with an alarm | {false_alarms(100)} of 100 |")
    summaries, start = plate(0, 0.1, 1000)[0], time.process_time()
    Relations(summaries)
    print(f"| CPU seconds for 1,000 wells | {time.process_time() - start:.1f} |")
