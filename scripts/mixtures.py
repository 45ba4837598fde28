"""The figures on haplotypes in docs/accuracy.md: real mixtures, and simulated amplicons."""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import outprop

from builders import write_alignments, write_fasta
from strains import TEXT, names, sequenced

MIXTURES = [f"reads/nanopore/mix{x}" for x in (15, 18, 21, 22)] + ["nanopore/S22_2"]
ERRORS = 0.001, 0.003, 0.01


def passed(bam, ref, work, targets=None):
    outprop.judge(outprop.count(bam, ref, targets=targets), ref=ref, haplotypes=work / "found.tsv")
    found = pd.read_csv(work / "found.tsv", sep="\t").query("filter == 'PASS'")
    return set(zip(found["chrom"], found["alleles"], strict=True))


def real(data, work):
    folder = data / "reads/nanopore"
    strains = pd.read_csv(folder / "strains.tsv", sep="\t")
    known = set(zip(strains["chrom"], strains["alleles"], strict=True))
    for name in MIXTURES:
        found = passed(data / f"{name}.bam", folder / "ref.fa", work, folder / "targets.bed")
        yield Path(name).name, f"{len(found & known)} of {len(known)}, {len(found - known)} others"


def trial(seed, strains, work, chimeras=0.0):
    """The strains that are missed, and the other haplotypes."""
    rng = np.random.default_rng(seed)
    molecules = [strain for strain, count in strains.items() for _ in range(count)]
    for at in np.flatnonzero(rng.random(len(molecules)) < chimeras):
        other, seam = molecules[rng.integers(len(molecules))], rng.integers(100, 350)
        molecules[at] = [x for x in molecules[at] if x < seam] + [x for x in other if x >= seam]
    reads = sequenced(rng, molecules, ERRORS[seed % len(ERRORS)], 0.05)
    bam = write_alignments(work / "in.bam", {"chr1": TEXT}, reads)
    found = {x for _, x in passed(bam, write_fasta(work / "ref.fa", {"chr1": TEXT}), work)} | {"."}
    return len({*map(names, strains)} - found), len(found - {*map(names, strains)})


def simulated(runs, work):
    three = {(): 4000, (120, 180, 240, 300): 2500, (150, 180, 270, 330): 500}
    for name, strains, chimeras in (
        ("one strain", {(): 7000}, 0),
        ("three strains, a tenth chimeras", three, 0.1),
        ("nine changes on 7 of 7,000", {(): 6993, tuple(range(115, 340, 25)): 7}, 0),
        ("three changes on 7 of 7,000", {(): 6993, (130, 200, 300): 7}, 0),
    ):
        missed, others = np.count_nonzero(
            [trial(x, strains, work, chimeras) for x in range(runs)], 0
        )
        yield name, f"of {runs} runs, {missed} miss a strain and {others} have another haplotype"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=60)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for row in (*real(args.data, Path(folder)), *simulated(args.runs, Path(folder))):
            print("| {} | {} |".format(*row))
