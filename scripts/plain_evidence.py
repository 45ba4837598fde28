"""Holds outprop against a naive count from samtools mpileup, on every real BAM as a whole."""

import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import pysam

import outprop

FEWEST_FRAGMENTS, LEAST_VAF = 10, 0.2
SHARES = (1, 0.5, 0.25)
_READ_START, _INDEL = re.compile(r"\^."), re.compile(r"([+-])(\d+)")


def real_bams(root):
    """Yields each BAM with its reference, and with its primers or None."""
    for bam in sorted(root.rglob("*.bam")):
        if bam.parent.name in ("sarscov2", "sars2_mnv", "twist"):
            yield bam, root / "reads/sarscov2/ref.fa", root / "twist/primers.bed"
        else:
            folder = root / "reads/nanopore" if bam.parent.name == "nanopore" else bam.parent
            yield bam, folder / "ref.fa", None


def _pileup_alleles(column):
    """Returns how often a column has each base, and each indel as +SEQ or -SEQ."""
    column, found = _READ_START.sub("", column).upper(), Counter()
    bases, *rest = _INDEL.split(column)
    for sign, length, following in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        found[sign + following[: int(length)]] += 1
        bases += following[int(length) :]
    return found + Counter({base: bases.count(base) for base in "ACGT"})


def _left_aligned(bases, pos, allele):
    anchor = bases[pos - 1]
    if allele[0] not in "+-":
        return pos, anchor, allele
    longer = anchor + allele[1:]
    while pos > 1 and longer[0] == longer[-1]:
        pos, longer = pos - 1, bases[pos - 2] + longer[:-1]
    return (pos, longer[0], longer) if allele[0] == "+" else (pos, longer, longer[0])


def plain_alleles(bam, ref):
    """Returns the alt reads and depth of each allele that anyone would see in a pileup."""
    contigs = {x.name: x.sequence.upper() for x in pysam.FastxFile(str(ref))}
    command = ["samtools", "mpileup", "-B", "-A", "-d0", "-q20", "-Q20", "-f", ref, bam]
    found = {}
    for line in subprocess.run(command, capture_output=True, check=True).stdout.splitlines():
        chrom, pos, _, depth, column = line.decode().split("\t")[:5]
        for allele, reads in _pileup_alleles(column).items():
            if reads >= max(FEWEST_FRAGMENTS, LEAST_VAF * int(depth)):
                name = chrom, *_left_aligned(contigs[chrom], int(pos), allele)
                found[name] = reads, int(depth)
    return found


def not_passing(bam, ref, primers):
    """Returns the number of plain alleles, and the reason for each that does not pass."""
    plain, reasons = plain_alleles(bam, ref), {}
    table = outprop.judge(outprop.count(bam, ref, primers=primers), ref=ref)
    rows = {(x.chrom, x.pos, x.ref, x.alt): x for x in table[table["calls"] > 0].itertuples()}
    for name, (reads, depth) in plain.items():
        row = rows.get(name)
        if "N" in name[2] + name[3]:
            reason = "the reference is N"
        elif row is None:
            reason = "no fragment has it, once reads are realigned and primers masked"
        elif row.filter == "noise" and row.calls < max(FEWEST_FRAGMENTS, LEAST_VAF * row.depth):
            reason = f"{row.calls} of {row.depth}, once reads are realigned and primers masked"
        else:
            reason = row.filter
        if reason != "PASS":
            reasons[f"{name[0]}:{name[1]} {name[2]:.12}>{name[3]:.12}, {reads} of {depth}"] = reason
    return len(plain), reasons


def plain_evidence(root):
    """Yields a row for each BAM and share of its reads."""
    with tempfile.TemporaryDirectory() as work:
        part, fasta = Path(work, "part.bam"), Path(work, "ref.fa")
        for bam, ref, primers in real_bams(root):
            fasta.write_bytes(ref.read_bytes())  # samtools writes an index beside it
            pysam.faidx(str(fasta))
            for share in SHARES:
                drawn = "--subsample", str(share)
                pysam.view("-b", *drawn, "-o", str(part), str(bam), catch_stdout=False)
                plain, reasons = not_passing(part, fasta, primers)
                listed = "; ".join(f"{name}: {reason}" for name, reason in reasons.items())
                yield bam.relative_to(root), share, plain, listed
