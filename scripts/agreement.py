"""Checks that the files which one call writes agree with each other. It reads only those files.

python scripts/agreement.py DATA
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
import pysam

from outprop.cli import main

from plain_evidence import real_bams

_TABLES = ("ivar", "haplotypes", "codons", "depths")


def write_everything(bam, ref, folder, *options):
    """Writes joined.vcf, split.vcf, the consensus and the tables into the folder."""
    names = [x for x in _TABLES if x != "codons" or "--annotation" in options]
    tables = [word for x in names for word in (f"--{x}", folder / f"{x}.tsv")]
    counting = [x for x in zip(options[::2], options[1::2], strict=True) if x[0] == "--primers"]
    genes = [x for x in zip(options[::2], options[1::2], strict=True) if x not in counting]
    counts = folder / "counts.parquet"
    detect = ["detect", counts, "--ref", ref, *sum(genes, ()), "-o"]
    for command in (
        ["count", bam, "--ref", ref, *sum(counting, ()), "-o", counts],
        [*detect, folder / "joined.vcf", *tables, "--consensus", folder / "own.fa"],
        [*detect, folder / "split.vcf", "--split-mnv"],
    ):
        assert main([*map(str, command), "--quiet"]) == 0


def records(path):
    names = ["chrom", "pos", "ref", "alt", "filter", "calls", "depth", "aa_change"]
    rows = []
    with pysam.VariantFile(str(path)) as vcf:
        for x in vcf:
            counts = x.samples[0]["AD"][1], x.samples[0]["DP"]
            change = dict(x.info).get("OP_AA", [""])[0]
            rows.append((x.chrom, x.pos, x.ref, x.alts[0], ";".join(x.filter), *counts, change))
    return pd.DataFrame(rows, columns=names)


def with_majority_records(bases, rows):
    """Returns the sequence. An indel gives way along its repeat to a change of the same bases."""
    pieces, majority = list(bases), rows[2 * rows["calls"] > rows["depth"]]
    changes = sorted(majority.itertuples(), key=lambda x: x.ref[0] == x.alt[0])
    for x in changes:
        start = x.pos - 1
        if x.ref[0] != x.alt[0]:
            pieces[start : start + len(x.ref)] = [x.alt, *[""] * (len(x.ref) - 1)]
        elif len(x.alt) > 1:
            pieces[start] += x.alt[1:]
        else:
            size, start = len(x.ref) - 1, start + 1
            while "".join(pieces[start : start + size]) != bases[start : start + size] and (
                bases[start] == bases[start + size]
            ):
                start += 1
            pieces[start : start + size] = [""] * size
    return "".join(pieces)


def _of_the_consensus(ref, folder, joined):
    """Under 10 fragments, a majority is no call, so those stretches are not compared."""
    depths = pd.read_csv(folder / "depths.tsv", sep="\t", names=["chrom", "pos", "ref", "depth"])
    own = [x.sequence for x in pysam.FastxFile(str(folder / "own.fa"))]
    for contig, sequence in zip(pysam.FastxFile(str(ref)), own, strict=True):
        depth = depths.loc[depths["chrom"].astype(str) == contig.name, "depth"]
        bases = contig.sequence.upper()
        masked = "".join(x if n >= 10 else "N" for x, n in zip(bases, depth, strict=True))
        expected = with_majority_records(masked, joined[joined["chrom"] == contig.name])
        done = 0
        for piece in (x[2:-2] for x in expected.split("N") if len(x) > 20):
            if (found := _find(piece, sequence, done)) < 0:
                yield f"consensus: {contig.name} lacks the records' sequence after base {done}"
            done = max(found, done)


def _find(piece, sequence, start):
    """As str.find, but an N of the sequence fits any base."""
    for at in range(start, len(sequence) - len(piece) + 1):
        there = sequence[at : at + len(piece)]
        fits = all(b in (a, "N") for a, b in zip(piece, there, strict=True))
        if fits and 2 * there.count("N") < len(piece):
            return at
    return -1


def _of_ivar(folder, split):
    table = pd.read_csv(folder / "ivar.tsv", sep="\t", dtype={"REGION": str})
    found = {(x.REGION, x.POS, x.ALT): (x.ALT_DP, x.PASS) for x in table.itertuples()}
    for x in split.itertuples():
        alt = (
            x.alt if len(x.ref) == len(x.alt) else f"+{x.alt[1:]}" if x.alt[1:] else f"-{x.ref[1:]}"
        )
        is_simple = len(x.ref + x.alt) == 2 or x.ref[0] == x.alt[0]
        if is_simple and found.get((x.chrom, x.pos, alt)) != (x.calls, x.filter == "PASS"):
            yield f"iVar table: {x.pos} {alt} is {found.get((x.chrom, x.pos, alt))}, not {x.calls}"


def _of_haplotypes(folder, split, slack):
    """A window has only the molecules that span it, so its shares may differ by the slack."""
    table = pd.read_csv(folder / "haplotypes.tsv", sep="\t", dtype={"chrom": str})
    calls = {(x.chrom, f"{x.pos}{x.ref}>{x.alt}"): x for x in split.itertuples()}
    for (chrom, _, _), window in table.groupby(["chrom", "start", "end"]):
        each = window.assign(allele=window["alleles"].str.split(",")).explode("allele")
        for allele, molecules in each.groupby("allele")["calls"].sum().items():
            if x := calls.get((chrom, allele)):
                spanning, vaf = window["depth"].iloc[0], x.calls / x.depth
                if abs(molecules / spanning - vaf) > slack + 1.5 / spanning**0.5:
                    yield f"haplotypes: {allele} has {molecules} of {spanning}, not {vaf:.3f}"


def _of_codons(folder, joined):
    """An amino acid that one record names has that record's counts."""
    table = pd.read_csv(folder / "codons.tsv", sep="\t")
    passed = joined[joined["filter"] == "PASS"]
    for x in table.itertuples():
        rows = passed[
            passed["aa_change"].str.split("|").map(lambda names, x=x: x.aa_change in names)
        ]
        near = passed[(passed["pos"] - rows["pos"].min()).abs() < 12] if len(rows) == 1 else []
        counts = rows[["calls", "depth"]].to_numpy().tolist()
        if len(near) == 1 and "," not in x.codons and counts != [[x.calls, x.depth]]:
            yield f"codons: {x.aa_change} has {x.calls} of {x.depth}, unlike its record"


def _of_depths(folder, joined):
    """An indel's first base is only its anchor, which may be a primer's last."""
    depths = pd.read_csv(folder / "depths.tsv", sep="\t", names=["chrom", "pos", "ref", "depth"])
    depth = dict(
        zip(
            zip(depths["chrom"].astype(str), depths["pos"], strict=True),
            depths["depth"],
            strict=True,
        )
    )
    for x in joined[joined["filter"] == "PASS"].itertuples():
        if not depth[x.chrom, x.pos] + (len(x.ref) != len(x.alt)) * depth[x.chrom, x.pos + 1]:
            yield f"depths: {x.pos} has a call and no depth"


def disagreements(ref, folder, slack=0.0):
    """Returns a sentence for each."""
    joined, split = (records(Path(folder, f"{x}.vcf")) for x in ("joined", "split"))
    found = [*_of_the_consensus(ref, folder, joined), *_of_ivar(folder, split)]
    found += [*_of_haplotypes(folder, split, slack), *_of_depths(folder, joined)]
    return found + ([*_of_codons(folder, joined)] if (folder / "codons.tsv").exists() else [])


def of_real_reads(data, bam, ref, primers):
    """Returns the disagreements of one of the real BAMs, over its whole reference."""
    options = ("--primers", primers, "--annotation", data / "twist/genes.gff3") if primers else ()
    with tempfile.TemporaryDirectory() as folder:
        write_everything(bam, ref, Path(folder), *options)
        return disagreements(ref, Path(folder), slack=0.05)


if __name__ == "__main__":
    data = Path(sys.argv[1])
    for bam, ref, primers in real_bams(data):
        found = of_real_reads(data, bam, ref, primers)
        print(bam.relative_to(data), *found or ["The files agree."], sep="\n  ")
