"""Scores UMIs and tracking on real data, beside UMI-tools if that is on the PATH.

Takes the folder that docs/accuracy.md describes. Prints Markdown.
"""

import argparse
import shutil
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pysam

import outprop
from outprop.calling.fitting import fit_model
from outprop.calling.tracking import DETECTED, track
from outprop.cli import main as command
from outprop.counts.accounting import molecule_figures
from outprop.counts.spelling import base_codes
from outprop.io.tables.parquet import read_parquet
from outprop.io.tables.spool import spooled
from outprop.settings import Detecting
from outprop.steps.loading import load_counts

from accuracy import passed, print_table, records_of
from noise import one_for_each_site, planted


def whole_pairs(bam, path):
    """Each tool has its own rule for a read whose mate is lost."""
    with pysam.AlignmentFile(bam) as file, pysam.AlignmentFile(path, "wb", file) as out:
        reads = [x for x in file if x.is_proper_pair and x.mapq >= 20 and not x.flag & 0xB00]
        mates = Counter(read.query_name for read in reads)
        for read in (x for x in reads if mates[x.query_name] == 2):
            out.write(read)
    return path


def our_molecules(bam, ref, work):
    command(["count", bam, "--ref", ref, "--umi", "name", "-o", work / "c.parquet", "--quiet"])
    return molecule_figures(read_parquet(work / "c.parquet", bam.name).library)["molecules"]


def groups_of_umi_tools(bam, work):
    """It knows no duplexes, so a bottom strand is first written as its top strand would be."""
    turned = work / "turned.bam"
    with pysam.AlignmentFile(bam) as reads, pysam.AlignmentFile(turned, "wb", reads) as out:
        for read in reads:
            halves = (
                read.query_name.rpartition(":")[2].removeprefix("UMI_").replace("+", "-").split("-")
            )
            if read.is_reverse == read.is_read1 and read.is_reverse != read.mate_is_reverse:
                halves, read.flag = halves[::-1], read.flag ^ 0xC0
            read.set_tag("RX", "".join(halves))
            out.write(read)
    pysam.index(str(turned))
    options = (
        "--paired --extract-umi-method tag --umi-tag RX --mapping-quality 20 --group-out g.tsv"
    )
    subprocess.run(
        ["umi_tools", "group", "-I", turned, *options.split()],
        cwd=work,
        check=True,
        capture_output=True,
    )
    return pd.read_csv(work / "g.tsv", sep="\t")["unique_id"].nunique()


def molecules(root, work):
    for bam in sorted(root.glob("umi/*/*.bam")):
        ref, targets = bam.with_name("ref.fa"), bam.with_name("targets.bed")
        calls = records_of(
            passed(outprop.judge(outprop.count(bam, ref, targets=targets, umi="name")))
        )
        ours = our_molecules(pairs := whole_pairs(bam, work / "pairs.bam"), ref, work)
        truth = records_of(pd.read_csv(bam.with_name("truth.tsv"), sep="\t"))
        theirs = f"{groups_of_umi_tools(pairs, work):,}" if shutil.which("umi_tools") else ""
        yield (
            bam.stem,
            f"{len(calls & truth)} of {len(truth)}",
            len(calls - truth),
            f"{ours:,}",
            theirs,
        )


def tracking(root, work, lists, alleles=30, fraction=4e-5):
    rng, table = np.random.default_rng(0), outprop.read_counts(root / "counts/phix/run1.tsv")
    table = table[table["alt"].isin([*"ACGT"]) & (table["ref"].str.len() == 1)].reset_index(
        drop=True
    )

    def fitted(rows):
        rows.to_csv(work / "t.tsv", sep="\t", index=False)
        return fit_model(spooled(load_counts(work / "t.tsv", None)), None, Detecting())

    def tracked(model, rows, counted=table):
        rows = counted.loc[np.sort(rows)]
        keys, kinds = rows["pos"].to_numpy() - 1, base_codes("".join(rows["alt"]))
        return track(model, keys, kinds, np.full(len(rows), "", object), rows["calls"].to_numpy())[
            0
        ]

    blank, found = fitted(table), []
    false = [tracked(blank, one_for_each_site(rng, table, alleles)) for _ in range(lists)]
    yield (
        "Nothing added",
        f"{sum(x.verdict == DETECTED for x in false)} of {lists:,} lists detected",
    )
    yield "The median limit", f"{np.median([x.limit for x in false]):.4%}"
    for _ in range(runs := max(lists // 25, 1)):
        rows = one_for_each_site(rng, table, alleles)
        mixed = planted(rng, table, rows, fraction)
        found.append(tracked(fitted(mixed), rows, mixed))
    yield (
        f"Added at {fraction:.3%}",
        f"{sum(x.verdict == DETECTED for x in found)} of {runs} lists detected",
    )
    yield (
        "Intervals that hold that",
        f"{sum(x.af_low <= fraction <= x.af_high for x in found)} of {runs}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--lists", type=int, default=1000, help="random ones to track (1000)")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        titles = [
            "Library",
            "Listed alleles",
            "Other calls",
            "Molecules of whole pairs",
            "UMI-tools",
        ]
        print_table(titles, molecules(args.data.absolute(), Path(work)))
        print_table(
            ["30 alleles of phix", "`outprop track`"], tracking(args.data, Path(work), args.lists)
        )


if __name__ == "__main__":
    main()
