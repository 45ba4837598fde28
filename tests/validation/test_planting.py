"""What is written into reads, as samtools and a reader of names and UMIs see it."""

import gzip
import struct
from collections import Counter, defaultdict
from pathlib import Path

import pysam
import pytest
from scipy import stats

from outprop.counting.counter import count_alignments, misread_umis
from outprop.counting.reads.spiking import SpikeIn, Spiking
from outprop.counts.proportions import Names, counts_of
from outprop.counts.spelling import classify
from outprop.io.tables.spool import spooled
from outprop.reference import Reference
from outprop.settings import Counting

from builders import other_base
from conftest import tool
from molecules import write_library


def planted(bam, ref, alleles, fraction, settings, seed=1):
    """Writes all reads, changed or not, as changed.bam. Gives the calls and the changed reads."""
    reference, records = Reference(ref), []
    with pysam.AlignmentFile(bam) as file:
        header, reads = file.header, list(file)
    plants = []
    for chrom, pos, old, new in alleles:
        kind, letters = classify(old, new)
        plants.append(
            SpikeIn((header.get_tid(chrom) << 32) + pos - 1, kind, letters or old, fraction)
        )
    spiking = Spiking(plants, seed, misread_umis([bam], reference, settings), records)
    counts = spooled(count_alignments([bam], reference, settings, spiking=spiking))
    pysam.AlignmentFile("only.bam", "wb", header=header).close()
    raw = gzip.decompress(Path("only.bam").read_bytes())
    with pysam.BGZFile("only.bam", "wb") as file:
        file.write(raw + b"".join(struct.pack("<i", len(x)) + x for x in records))

    def identity(read):
        return read.query_name, read.flag & ~0x400, read.reference_start

    changed = {identity(x): x for x in pysam.AlignmentFile("only.bam")}
    with pysam.AlignmentFile("changed.bam", "wb", header=header) as out:
        for read in reads:
            out.write(changed.get(identity(read), read))
    pairs = [(x, changed.get(identity(x))) for x in reads]
    return counts_of(Names.of(alleles), counts)[0].tolist(), pairs


def piled_up(bam, ref, allele):
    """The names of the reads in which samtools sees it, and of all that it has there."""
    chrom, pos, old, new = allele
    options = "-B", "-A", "-x", "-d0", "-Q0", "-q20", "--no-output-ends", "--output-QNAME"
    line = next(
        x
        for x in tool("samtools", "mpileup", *options, "-f", ref, bam).splitlines()
        if x.startswith(f"{chrom}\t{pos}\t")
    )
    text, names = line.split("\t")[4].upper(), line.split("\t")[6].split(",")
    marks, at = [], 0
    while at < len(text):
        end = at + 1
        while text[end : end + 1] in ("+", "-"):
            digits = text[end + 1 :][
                : len(text[end + 1 :]) - len(text[end + 1 :].lstrip("0123456789"))
            ]
            end += 1 + len(digits) + int(digits)
        marks.append(text[at:end])
        at = end
    gap = f"{len(new) - len(old):+d}{max(old, new, key=len)[1:]}"
    each = zip(marks, names, strict=True)
    return {x for mark, x in each if (mark[0] == new if len(old) == len(new) else gap in mark)}, {
        *names
    }


def three_kinds(text, chrom, start):
    """Each at its leftmost place."""
    at = next(x for x in range(start + 120, len(text)) if text[x - 1] != text[x + 2])
    inserted = other_base(text[start + 59]) * 2
    return [
        (chrom, start, text[start - 1], other_base(text[start - 1])),
        (chrom, start + 60, text[start + 59], text[start + 59] + inserted),
        (chrom, at, text[at - 1 : at + 3], text[at - 1]),
    ]


@pytest.mark.parametrize("library", ["simulated", "real"])
def test_the_planted_counts_are_what_samtools_sees(request, here, library):
    if library == "real":
        folder = request.getfixturevalue("data") / "mixed/tp53"
        bam, ref, chrom, start = folder / "normal.bam", folder / "ref.fa", "TP53", 900
    else:
        panel = request.getfixturevalue("panel")
        bam, ref, chrom, start = panel.other, panel.ref, "chr1", 700
    alleles = three_kinds(Reference(ref).fetch(chrom, 0, 2000), chrom, start)
    calls, pairs = planted(bam, ref, alleles, 0.1, Counting(min_baseq=0))
    for allele, counted in zip(alleles, calls, strict=True):
        carriers, everyone = piled_up("changed.bam", ref, allele)
        # It also takes a gap at a read's very end, and one of two mates that disagree.
        assert 0.93 * len(carriers) <= counted <= len(carriers)
        assert stats.binomtest(len(carriers), len(everyone), 0.1).pvalue > 1e-3
    assert all(old.reference_end == new.reference_end for old, new in pairs if new)


def test_both_mates_get_it_and_keep_their_own_errors(panel, here):
    allele = "chr1", 800, panel.text[799], other_base(panel.text[799])
    _, pairs = planted(panel.other, panel.ref, [allele], 0.3, Counting())
    drawn, errors = {old.query_name for old, new in pairs if new}, 0
    for old, new in (x for x in pairs if x[0].query_name in drawn):
        if not (at := [x for x, y in old.get_aligned_pairs(True) if y == 799]):
            assert new is None
            continue
        bases = list(old.query_sequence)
        bases[at[0]] = allele[3] if bases[at[0]] == allele[2] else bases[at[0]]
        assert list((new or old).query_sequence) == bases
        assert (new or old).query_qualities == old.query_qualities
        errors += old.query_sequence not in panel.text
    assert errors > 100
    other = planted(panel.other, panel.ref, [allele], 0.3, Counting(), seed=2)[1]
    assert drawn != {old.query_name for old, new in other if new}


def test_every_copy_of_a_family_gets_it_even_with_a_misread_umi(here):
    text = write_library(
        here, "u", 300, copies=12.0, umi_errors=0.01, umi_letters=12, read_errors=0, strand_errors=0
    )
    allele = "chr1", 120, text[119], other_base(text[119])
    calls, pairs = planted(Path("u.bam"), Path("ref.fa"), [allele], 0.3, Counting(umi="RX"))
    by_umi = defaultdict(list)
    for old, new in (x for x in pairs if x[0].reference_start < 119):
        by_umi[old.get_tag("RX")].append(new is not None)
    assert all(len(set(x)) == 1 for x in by_umi.values())
    sizes = Counter({umi: len(x) for umi, x in by_umi.items()})
    misread = [
        (umi, true)
        for umi in sizes
        for true in sizes
        if sizes[true] > 2 * sizes[umi] and sum(map(str.__ne__, umi, true)) == 1
    ]
    assert len(misread) > 100 and all(by_umi[a][0] == by_umi[b][0] for a, b in misread)
    assert stats.binomtest(calls[0], 300, 0.3).pvalue > 1e-3
