"""Scores outprop at its defaults on real data with truth, beside iVar, freebayes and bcftools.

Takes the folder with counts/ and reads/ that docs/accuracy.md describes. Prints Markdown.
"""

import argparse
import io
import shlex
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import outprop
from outprop.settings import DEFAULT_FDR

import peers
from noise import KINDS, noise_table, one_for_each_site, planted

ALLELE = ["chrom", "pos", "ref", "alt"]
MIXTURES = ("mix15", "mix18", "mix21", "mix22")
PHIX_REAL = {(587, "G"), (1301, "G"), (2084, "T"), (2731, "A")}
SEEN_IN_ALL = ("TP53_1", 140)  # the truth of ctdna leaves this site out


class Score(NamedTuple):
    found: int
    missed: int
    false: int

    @property
    def errors(self):
        return self.missed + self.false

    def __str__(self):
        return f"{self.found} found, {self.missed} missed, {self.false} false"


def alleles(table, snvs_only=True):
    found = set(table[ALLELE].itertuples(index=False, name=None))
    return {
        x
        for x in found
        if x[:2] != SEEN_IN_ALL and x[3] != "*" and (len(x[2] + x[3]) == 2 or not snvs_only)
    }


def passed(verdicts):
    return verdicts[verdicts["filter"] == "PASS"]


def score(pairs):
    """Of sets of alleles: called, and true."""
    return Score(
        *map(int, np.sum([(len(a & b), len(b - a), len(a - b)) for a, b in pairs], axis=0))
    )


class Data:
    def __init__(self, root):
        self.root, self.counts = root, cache(self._counts)

    def folder(self, name):
        return next(
            path
            for path in (self.root / "counts" / name, self.root / "reads" / name)
            if path.is_dir()
        )

    def _counts(self, name, sample):
        folder = self.folder(name)
        if (table := folder / f"{sample}.tsv").exists():
            return outprop.read_counts(table)
        return outprop.count(
            folder / f"{sample}.bam", folder / "ref.fa", targets=folder / "targets.bed"
        )

    def calls(self, name, sample, controls=()):
        ref = self.folder(name) / "ref.fa"
        normals = [self.counts(name, control) for control in controls]
        return passed(
            outprop.judge(
                self.counts(name, sample), ref=ref if ref.exists() else None, controls=normals
            )
        )

    def truth(self, name, sample, snvs_only=True):
        table = pd.read_csv(self.folder(name) / "truth.tsv", sep="\t")
        return alleles(table[table["sample"] == sample] if "sample" in table else table, snvs_only)

    def score(self, name, samples=("mixture",), controls=()):
        return score((alleles(self.calls(name, x, controls)), self.truth(name, x)) for x in samples)

    def phix(self):
        """The real alleles among the calls, and all calls."""
        calls = self.calls("phix", "run1")
        return len(PHIX_REAL & set(zip(calls["pos"], calls["alt"], strict=True))), len(calls)

    def phix_planted(self, fraction=5e-4, runs=5, each=60):
        rng, table, found = np.random.default_rng(0), self.counts("phix", "run1"), []
        for _ in range(runs):
            rows = one_for_each_site(rng, table[table["depth"] > table["depth"].median()], each)
            verdicts = outprop.judge(planted(rng, table, rows, fraction))
            found += list(verdicts.loc[rows, "filter"] == "PASS")
        return np.mean(found)

    def mtdna(self):
        """The true alleles among the calls, and the others under 90%."""
        calls, truth = self.calls("mtdna", "mixture"), self.truth("mtdna", "mixture")
        return len(alleles(calls) & truth), len(alleles(calls[calls["af"] < 0.9]) - truth)

    def ctdna(self, controls=()):
        """The true alleles found, the false SNVs, and the false indels."""
        calls, truth = (
            self.calls("ctdna", "mixture", controls),
            self.truth("ctdna", "mixture", False),
        )
        found = alleles(calls, False)
        return len(found & truth), len(alleles(calls) - truth), len(found - alleles(calls) - truth)


def found_at_the_limit(table, runs=60, each=5):
    """At the threshold that the limits were stated for: planted variants would loosen it."""
    rng, before, found = np.random.default_rng(0), outprop.judge(table), []
    for _ in range(runs):
        rows = one_for_each_site(
            rng, table[(before["filter"] == "noise") & (before["limit"] < 0.5)], each
        )
        with_variants = planted(rng, table, rows, before.loc[rows, "limit"])
        after = outprop.judge(with_variants, alpha=before.attrs["settings"]["threshold"])
        found += list(after.loc[rows, "filter"] == "PASS")
    return np.mean(found)


def tables_with_a_false_call(kind, tables):
    """Without variants, the false discovery rate is the chance of any call at all."""
    rng = np.random.default_rng(0)
    shapes = [(300, 3000), (300, 100_000), (2000, 20_000), (2000, 500)]
    drawn = (noise_table(rng, *shapes[n % len(shapes)], kind) for n in range(tables))
    return sum(not passed(outprop.judge(table)).empty for table in drawn)


def targets(data, tables):
    """What was run, what it must reach, what was found, and whether that is enough."""
    hiv = data.score("hivmix", controls=["control"])
    yield "hivmix, with control", "missed + false <= 15", hiv, hiv.errors <= 15
    real, calls = data.phix()
    yield (
        "phix run1, alone",
        "4 real, <= 15 calls",
        f"{real} real, {calls} calls",
        real == 4 and calls <= 15,
    )
    share = data.phix_planted()
    yield "phix run1, planted at 0.05%", ">= 87% found", f"{share:.1%}", share >= 0.87
    false = len(data.calls("phix", "run1", ["run2"]))
    yield "phix run1 against run2", "<= 1 false", f"{false} false", false <= 1
    true, others = data.mtdna()
    yield (
        "mtdna",
        ">= 24 of 27, <= 20 others",
        f"{true} of 27, {others} others",
        true >= 24 and others <= 20,
    )
    for how, controls, most in (
        ("with pure1 and pure2", ["pure1", "pure2"], 15),
        ("alone", [], 17),
    ):
        found = data.score("nanopore", MIXTURES, controls)
        yield f"nanopore, {how}", f"missed + false <= {most}", found, found.errors <= most
    for how, controls in (("alone", []), ("with controls", ["wildtype1", "wildtype2"])):
        true, snvs, indels = data.ctdna(controls)
        yield (
            f"ctdna, {how}",
            "all 5, no false SNV",
            f"{true} of 5; false: {snvs} SNVs, {indels} indels",
            (true, snvs) == (5, 0),
        )
    for kind in KINDS:
        false = tables_with_a_false_call(kind, tables)
        yield (
            f"no variants, {kind} noise",
            f"a call in <= {DEFAULT_FDR:.0%} of tables",
            f"{false} of {tables}",
            false <= DEFAULT_FDR * tables,
        )
    simulated = noise_table(np.random.default_rng(0), 3000, 20_000, "gamma")
    for name, table in (
        ("gamma noise", simulated),
        ("phix run1", data.counts("phix", "run1")),
        ("nanopore pure1", data.counts("nanopore", "pure1")),
    ):
        share = found_at_the_limit(
            table[table["ref"].str.len() == table["alt"].str.len()].reset_index(drop=True)
        )
        yield (
            f"planted at the limit, {name}",
            "about 95% found",
            f"{share:.1%}",
            0.92 <= share <= 0.98,
        )


def peer_calls(peer, folder, sample):
    files = folder / f"{sample}.bam", folder / "ref.fa", folder / "targets.bed"
    listed = "bcftools norm -a -m- 2>/dev/null | bcftools query -f '%CHROM\\t%POS\\t%REF\\t%ALT\\n'"
    bam, ref, bed = (shlex.quote(str(path)) for path in files)
    filtered = (
        f"{shlex.quote(sys.executable)} -m outprop filter - --bam {bam} --ref {ref} --targets "
        f"{bed} --pass-only -o -"
    )
    with tempfile.TemporaryDirectory() as work:
        command = {
            "iVar": (
                f"{peers.ivar(*files, 'ivar')} >&2 && awk '$14 == \"TRUE\"' ivar.tsv | cut -f1-4"
            ),
            "bcftools": f"{peers.bcftools_mpileup(*files)} | bcftools call -mv | {listed}",
            "freebayes": f"{peers.freebayes(*files)} | {listed}",
            "freebayes, then `outprop filter`": " | ".join(
                [peers.freebayes(*files), "bcftools norm -a -m-", filtered, listed]
            ),
        }[peer]
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command], cwd=work, capture_output=True, check=True
        )
    return alleles(pd.read_csv(io.BytesIO(done.stdout), sep="\t", names=ALLELE))


def beside_peers(data, sets):
    yield "outprop, alone", *(data.score(name, samples) for name, samples in sets.items())
    for peer in ("iVar", "bcftools", "freebayes", "freebayes, then `outprop filter`"):
        yield (
            peer,
            *(
                score(
                    (peer_calls(peer, data.folder(name), x), data.truth(name, x)) for x in samples
                )
                for name, samples in sets.items()
            ),
        )


def print_table(titles, rows):
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--tables", type=int, default=400, help="of each kind of noise (400)")
    parser.add_argument("--no-peers", action="store_true")
    args = parser.parse_args()
    data = Data(args.data.absolute())
    rows = ((*row, "yes" if met else "NO") for *row, met in targets(data, args.tables))
    print_table(["Data", "Target", "outprop", "Met"], rows)
    if not args.no_peers:
        sets = {"ctdna": ["mixture"], "nanopore": MIXTURES}
        print_table(["SNVs by", *sets], beside_peers(data, sets))


if __name__ == "__main__":
    main()
