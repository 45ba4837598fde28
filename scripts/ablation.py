"""Switches each step of the default model off in turn, and prints what that costs.

Takes the folder that docs/accuracy.md describes. Prints Markdown. A step that changes next to
nothing here, and fails no test, should be deleted.
"""

import argparse
import logging
import multiprocessing
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from outprop.api import _counts_of
from outprop.calling.allele_table import AlleleTable
from outprop.counting.counter import count_alignments
from outprop.io.tables.spool import spooled
from outprop.reference import Reference
from outprop.settings import Counting, Detecting
from outprop.steps.loading import call_sample, load_counts

from accuracy import MIXED, MIXTURES, Data, Score, passed, print_table, score
from noise import KINDS, noise_table, one_for_each_site, planted
from switches import SWITCHES

# Sites, depth and error rate: a panel, a short deep template, a long-read run and a shallow genome.
SHAPES = [(1500, 3000, 1e-4), (60, 200_000, 3e-4), (600, 3000, 1.5e-3), (4000, 60, 2e-4)]


def variant_calls(counts, **others):
    called = call_sample(counts, Detecting(), **others)
    return passed(
        pd.DataFrame(
            AlleleTable.concat([called.caller.empty_table(), *called.outliers()]).flat_columns()
        )
    )


class StoredData(Data):
    """Counts each sample once, however often it is called."""

    def _counts(self, name, sample):
        folder = self.folder(name)
        reference = Reference(folder / "ref.fa") if (folder / "ref.fa").exists() else None
        for table in folder.glob(f"{sample}.tsv*"):
            return spooled(load_counts(table, reference))
        bam = next(x for at in (folder, self.root / name) for x in at.glob(f"{sample}.bam"))
        return spooled(count_alignments([bam], reference, Counting(targets=folder / "targets.bed")))

    def calls(self, name, sample, controls=(), normal=None):
        controls = [self.counts(name, control) for control in controls]
        return variant_calls(self.counts(name, sample), controls=controls)


@cache
def viral_counts(root, bam):
    reference = Reference(root / "reads/sarscov2/ref.fa")
    settings = Counting(primers=root / "twist/primers.bed")
    return spooled(count_alignments([root / bam], reference, settings))


@cache
def simulated_table(seed, variants):
    """Counts, and the positions of variants that stand about eight standard deviations out."""
    rng = np.random.default_rng(seed)
    sites, depth, rate = SHAPES[seed % len(SHAPES)]
    table = noise_table(rng, sites, depth, KINDS[seed % len(KINDS)], rate)
    rows = one_for_each_site(rng, table, round(variants * sites))
    usual = table.groupby(["ref", "alt"])["rate"].transform("mean")[rows]
    fractions = np.minimum((8 * usual + 6 / depth) * 10 ** rng.uniform(0, 1, len(rows)), 0.9)
    counts = _counts_of(planted(rng, table, rows, fractions), "simulated", None)
    return spooled(counts), set(zip(table["pos"][rows], table["alt"][rows], strict=True))


def simulated(tables, variants):
    pairs = []
    for seed in range(tables):
        counts, true = simulated_table(seed, variants)
        calls = variant_calls(counts)
        pairs.append((set(zip(calls["pos"], calls["alt"], strict=True)), true))
    return score(pairs)


def scores(data):
    """Returns the score of each set, by its name."""
    found = {}
    for name, samples in MIXED:
        found[f"{name} {samples[0]}"] = Score(*np.sum(data.mixed(name, samples), axis=0))
    found["tp53 with its normal"] = Score(*np.sum(data.mixed(*MIXED[0], ["normal"]), axis=0))
    found["hivmix"] = data.score("hivmix")
    found["hivmix with its control"] = data.score("hivmix", controls=["control"])
    found["nanopore"] = data.score("nanopore", MIXTURES)
    found["nanopore with controls"] = data.score("nanopore", MIXTURES, ["pure1", "pure2"])
    calls = pd.concat(data.calls("nanopore", x) for x in ("pure1", "pure2", *MIXTURES))
    is_indel = calls["ref"].str.len() != calls["alt"].str.len()
    found["nanopore indels"] = Score(0, 0, int(is_indel.sum()))
    true, snvs, indels = data.ctdna()
    found["ctdna"] = Score(true, 5 - true, snvs + indels)
    true, others = data.mtdna()
    found["mtdna"] = Score(true, 27 - true, others)
    true, calls = data.phix()
    found["phix"] = Score(true, 4 - true, calls - true)
    for control in (False, True):
        each = [data.plasmids(x, y, control) for x in (12, 13) for y in ("1pct", "0.2pct")]
        found["plasmids" + " with controls" * control] = Score(*np.sum(each, axis=0))
    found["twist"] = Score(0, 0, len(variant_calls(viral_counts(data.root, "twist/wildtype.bam"))))
    found["simulated blanks"] = simulated(56, 0)
    found["simulated variants"] = simulated(12, 0.02)
    found["simulated crowds"] = simulated(12, 0.2)
    return found


def scores_without(step):
    with SWITCHES[step]() if step else nullcontext():
        return scores(DATA)


def main():
    global DATA  # the forked workers share its counts
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="*", choices=SWITCHES, default=SWITCHES, metavar="STEP")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    DATA = StoredData(args.data.absolute())
    whole = scores_without(None)
    print_table(["With all steps", "Score"], whole.items())

    def row(step, without):
        changes = {
            name: (x.missed - whole[name].missed, x.false - whole[name].false)
            for name, x in without.items()
        }
        missed, false = np.sum(list(changes.values()), axis=0)
        where = (f"{name} {x:+} {y:+}" for name, (x, y) in changes.items() if x or y)
        return step, f"{missed:+}", f"{false:+}", "; ".join(where)

    with multiprocessing.get_context("fork").Pool() as pool:
        rows = map(row, args.only, pool.imap(scores_without, args.only))
        print_table(["Without", "Missed", "False", "Missed and false, by set"], rows)


if __name__ == "__main__":
    main()
