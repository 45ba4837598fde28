"""Runs `outprop validate` on real libraries, and dilutes a real standard to check its curve."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pysam

import outprop
from outprop.cli import main as outprop_main

LIBRARIES = {
    "reads/ctdna": "wildtype1.bam",
    "reads/capture": "plasma.bam",
    "reads/nanopore": "pure1.bam",
    "mixed/tp53": "normal.bam",
}
FRACTIONS = ["0.002", "0.005", "0.01", "0.02", "0.05", "0.1"]
SHARES, DILUTIONS = (0.8, 0.5, 0.3, 0.15), 20
ALLELE = ["chrom", "pos", "ref", "alt"]


def inputs(folder):
    targets = folder / "targets.bed"
    return ["--ref", folder / "ref.fa", *["--targets", targets] * targets.exists()]


def validate(folder, bam, out):
    fractions = ["0.0005", "0.001", *FRACTIONS[:4]] if folder.name == "ctdna" else FRACTIONS
    words = "validate", folder / bam, *inputs(folder), "--fractions", *fractions, "-o", out
    assert outprop_main([*words, "--quiet"]) == 0
    return pd.read_csv(out / "detection_limits.tsv", sep="\t")


def diluted(folder, share, rng, path):
    """A share of the standard's reads, in the rest of a wild type's."""
    reads = []
    for name, kept in (("mixture.bam", share), ("wildtype1.bam", 1 - share)):
        with pysam.AlignmentFile(folder / name) as file:
            header = file.header
            reads += [read for read in file if rng.random() < kept]
    with pysam.AlignmentFile(path, "wb", header=header) as out:
        for read in sorted(reads, key=lambda x: (x.reference_id, x.reference_start)):
            out.write(read)


def dilutions(folder, curve, work):
    ref, rng = folder / "ref.fa", np.random.default_rng(0)
    truth = pd.read_csv(folder / "truth.tsv", sep="\t")[ALLELE]
    standard, wild = (
        truth.merge(outprop.count(folder / x, ref), how="left")
        for x in ("mixture.bam", "wildtype1.bam")
    )
    wild["depth"] = wild["depth"].fillna(wild["depth"].median())  # a deletion that it lacks
    kinds = np.where(truth["ref"].str.len() > 1, "deletion", "snv")
    for share in SHARES:
        depth = share * standard["depth"] + (1 - share) * wild["depth"]
        fractions, found = share * standard["calls"] / depth, 0
        expected = [
            np.interp(np.log(x), np.log(own["fraction"]), own["sensitivity"])
            for x, own in zip(fractions, (curve[curve["kind"] == y] for y in kinds), strict=True)
        ]
        for _ in range(DILUTIONS):
            diluted(folder, share, rng, work / "d.bam")
            counts = outprop.count(work / "d.bam", ref, targets=folder / "targets.bed")
            found += (truth.merge(outprop.judge(counts, ref=ref))["filter"] == "PASS").sum()
        yield share, fractions.mean(), np.mean(expected), found / DILUTIONS / len(truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        print("| Library | Kind | Measured | Stated: median, 95th centile | Found at the stated |")
        for library, bam in LIBRARIES.items():
            for x in validate(data / library, bam, work / library).itertuples():
                stated = f"{x.stated_median:.2%}, {x.stated_95th_centile:.2%}"
                found = f"{x.found_at_stated} of {x.planted_at_stated}"
                print(f"| {library} | {x.kind} | {x.measured:.2%} | {stated} | {found} |")
        curve = pd.read_csv(work / "reads/ctdna/sensitivity.tsv", sep="\t")
        print("\n| Share of the standard | Mean fraction | The curve says | Found |")
        for row in dilutions(data / "reads/ctdna", curve, work):
            print("| {:.0%} | {:.2%} | {:.0%} | {:.0%} |".format(*row))


if __name__ == "__main__":
    main()
