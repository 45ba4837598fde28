"""The rows of a MAF."""

from pathlib import Path

import pytest

import outprop
from outprop.annotation.maf import coordinates

from builders import Read, other_base, random_bases, write_alignments, write_fasta
from conftest import read_tsv


# The first six are in vcf2maf's tests/test.vcf and tests/test_output.vep_isoforms.maf.
@pytest.mark.parametrize(
    ("in_vcf", "in_maf"),
    [
        ((146728217, "G", "A"), (146728217, 146728217, "SNP", "G", "A")),
        ((15557977, "TG", "CA"), (15557977, 15557978, "DNP", "TG", "CA")),
        ((220439700, "G", "GCT"), (220439700, 220439701, "INS", "-", "CT")),
        ((11290178, "TA", "T"), (11290179, 11290179, "DEL", "A", "-")),
        ((56177848, "TCAA", "T"), (56177849, 56177851, "DEL", "CAA", "-")),
        ((112174757, "GAAGA", "GGA"), (112174758, 112174761, "DEL", "AAGA", "GA")),
        ((100, "ACG", "TTT"), (100, 102, "TNP", "ACG", "TTT")),
        ((100, "ACGA", "TTTT"), (100, 103, "ONP", "ACGA", "TTTT")),
        ((100, "ACG", "T"), (100, 102, "DEL", "ACG", "T")),
        ((100, "AC", "TTTT"), (100, 101, "INS", "AC", "TTTT")),
    ],
)
def test_coordinates(in_vcf, in_maf):
    assert coordinates(*in_vcf) == in_maf


# The exons are 101 to 130 and 191 to 220. The first ends on T10, as TP53's fourth does on T125.
EXONS = "ATGGGTGTGGAATTAAGAGAAGCAACAACG", "GATCGTAAACCGAAACCGAAACCGAAATAA"
INTRON = f"GT{random_bases(56, 1)}AG"
TEXT = random_bases(100, 2) + INTRON.join(EXONS) + random_bases(100, 3)
GENE = """\
chr1 . mRNA 101 220 . + . ID=r;gene=G
chr1 . exon 101 130 . + . Parent=r
chr1 . exon 191 220 . + . Parent=r
chr1 . CDS 101 130 . + 0 Parent=r
chr1 . CDS 191 220 . + 0 Parent=r
""".replace(" ", "\t")


def write_sample(*positions):
    """Writes ref.fa and s.bam, in which a fifth of the reads are changed at these positions."""
    changes = [{pos - 1: other_base(TEXT[pos - 1]) for pos in positions}] * 40 + [{}] * 160
    reads = [Read(60, "200M", own, flag=16 * (n % 2)) for n, own in enumerate(changes)]
    write_fasta(Path("ref.fa"), {"chr1": TEXT})
    write_alignments(Path("s.bam"), {"chr1": TEXT}, reads)


@pytest.mark.parametrize(
    ("pos", "expected"),
    [
        (127, ["Silent", "p.T9="]),
        (129, ["Missense_Mutation", "p.T10R"]),
        (130, ["Splice_Region", "p.T10="]),
        (131, ["Splice_Site", "p.X10_splice"]),
        (138, ["Splice_Region", ""]),
        (139, ["Intron", ""]),
        (183, ["Splice_Region", ""]),
        (190, ["Splice_Site", "p.X11_splice"]),
    ],
)
def test_classes_beside_an_intron(here, succeeds, pos, expected):
    """cBioPortal drops Silent and Intron, so a change that may harm splicing must be neither."""
    write_sample(pos)
    Path("genes.gff3").write_text(GENE)
    succeeds("call", "s.bam", "--ref", "ref.fa", "--annotation", "genes.gff3", "-o", "s.maf")
    found = read_tsv("s.maf")[["Variant_Classification", "HGVSp_Short"]].astype(object).fillna("")
    assert found.to_numpy().tolist() == [expected]


def test_python_writes_the_commands_maf(here, succeeds):
    write_sample(151, 152)
    succeeds("count", "s.bam", "--ref", "ref.fa", "-o", "s.parquet")
    succeeds("detect", "s.parquet", "--ref", "ref.fa", "-o", "command.maf")
    outprop.judge("s.parquet", ref="ref.fa", maf="python.maf")
    assert read_tsv("python.maf")["Variant_Type"].tolist() == ["DNP"]
    assert Path("python.maf").read_text() == Path("command.maf").read_text()
