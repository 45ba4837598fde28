"""Real libraries, against samtools mpileup, which takes the reads as they were aligned."""

import re
from collections import Counter, defaultdict
from functools import cache

import pandas as pd
import pytest

import outprop
from outprop.counting.counter import count_alignments
from outprop.io.tables.tsv import count_rows
from outprop.reference import Reference
from outprop.settings import Counting

from conftest import tool
from oracles import one_vote

LIBRARIES = [
    *(f"ctdna/{name}" for name in ("mixture", "wildtype1", "wildtype2")),
    *(f"nanopore/{name}" for name in ("mix15", "mix18", "mix21", "mix22", "pure1", "pure2")),
    *("sarscov2/variant", "capture/plasma"),
]
_NOT_A_BASE = re.compile(r"\^.|\$")
_INDEL = re.compile(r"[+-]([0-9]+)")


def letters(column):
    """One for each read, without the marks of ends and indels."""
    pieces = _INDEL.split(_NOT_A_BASE.sub("", column))
    return pieces[0] + "".join(
        text[int(n) :] for n, text in zip(pieces[1::2], pieces[2::2], strict=True)
    )


def pileup(bam, paired):
    """{(contig, position): Counter of bases}; lower case is the reverse strand of single reads.

    mpileup holds a deletion to the quality of the next base, so qualities are filtered here.
    """
    options = [
        "-B",
        "-A",
        "-d0",
        "-x",
        "-Q0",
        "-q20",
        "--reverse-del",
        *["--output-QNAME"] * paired,
    ]
    header, reads = (tool("samtools", "view", *flags, bam) for flags in (["-H"], []))
    reads = header + re.sub(r"(?m)^[^\t]+", lambda name: name[0].replace(",", "_"), reads)
    found, vote_of = {}, cache(one_vote)
    for line in tool("samtools", "mpileup", *options, "-", input=reads).splitlines():
        chrom, pos, _, _, column, qualities, *names = line.split("\t")
        bases = letters(column)
        if not paired:
            usable = Counter()
            for (base, quality), n in Counter(zip(bases, qualities, strict=True)).items():
                usable[base] += n * (
                    base in "*#" or (base in "ACGTacgt" and ord(quality) - 33 >= 20)
                )
            found[chrom, int(pos)] = usable
            continue
        fragments = defaultdict(list)
        for base, quality, name in zip(
            bases.upper().replace("#", "*"), qualities, names[0].split(","), strict=True
        ):
            if base == "*" or (base in "ACGT" and ord(quality) - 33 >= 20):
                fragments[name].append((base, ord(quality) - 33))
        found[chrom, int(pos)] = Counter(filter(None, map(vote_of, map(tuple, fragments.values()))))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("library", LIBRARIES)
def test_substitutions_equal_those_of_mpileup(data, library):
    bam = data / "reads" / f"{library}.bam"
    paired = int(tool("samtools", "view", "-c", "-f1", bam)) > 0
    expected = pileup(bam, paired)
    counts = count_alignments([bam], Reference(bam.with_name("ref.fa")), Counting(), realigns=False)
    table = pd.concat(map(pd.DataFrame, count_rows(counts)))
    table = table[(table["ref"] + table["alt"]).str.len() == 2]
    for row in table.itertuples():
        bases = expected[row.chrom, row.pos]
        assert (row.calls, row.depth) == (bases[row.alt] + bases[row.alt.lower()], bases.total()), (
            row
        )
        if not paired:
            assert (row.calls_fwd, row.depth_fwd) == (
                bases[row.alt],
                sum(bases[x] for x in "ACGT*"),
            ), row
    covered = sum(bases.total() > 0 for bases in expected.values())
    assert len(table[table["depth"] > 0]) == 3 * (covered - counts.bases["unknown_reference_sites"])


def test_every_library_is_compared(data):
    assert {f"{x.parent.name}/{x.stem}" for x in data.glob("reads/*/*.bam")} == set(LIBRARIES)


def test_the_deletion_of_the_ctdna_standard_is_near_one_percent(data):
    table = outprop.count(data / "reads/ctdna/mixture.bam", data / "reads/ctdna/ref.fa")
    (row,) = table.query("chrom == 'TP53_1' and pos == 150 and ref == 'AG'").itertuples()
    assert 0.008 < row.calls / row.depth < 0.013


def test_the_ten_base_deletion_is_one_allele(data):
    table = outprop.count(data / "reads/sarscov2/variant.bam", data / "reads/sarscov2/ref.fa")
    (row,) = table[table["pos"].between(29_735, 29_770) & (table["ref"].str.len() > 1)].itertuples()
    assert (row.pos, row.ref, row.alt, row.calls) == (29_749, "ACGATCGAGTG", "A", row.depth)
