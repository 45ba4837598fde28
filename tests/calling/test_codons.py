"""Amino acids by the codons that molecules have."""

from pathlib import Path

import pytest

from builders import Read, random_bases, write_alignments, write_fasta
from conftest import read_tsv, vcf_records

COMPLEMENT = str.maketrans("ACGT", "TGCA")


@pytest.fixture(params="+-")
def call(here, succeeds, request):
    """For the tenth codon of a gene on either strand, gives the table and the VCF's changes."""

    def run(codon, mixture, *options):
        def genome(own):
            bases = (
                random_bases(60, 1)
                + "ATG"
                + "CCT" * 8
                + own
                + "GCT" * 10
                + "TAA"
                + random_bases(60, 2)
            )
            return bases if request.param == "+" else bases[::-1].translate(COMPLEMENT)

        contigs = {"chr1": genome(codon)}
        write_fasta(here / "ref.fa", contigs)
        Path("genes.gff3").write_text(f"chr1\t.\tCDS\t61\t123\t.\t{request.param}\t0\tgene=pol\n")
        seqs = [genome(own) for own, count in mixture.items() for _ in range(count)]
        reads = [Read(0, f"{len(x)}M", seq=x, flag=16 * (n % 2)) for n, x in enumerate(seqs)]
        write_alignments(here / "in.bam", contigs, reads)
        files = "--annotation", "genes.gff3", "--codons", "codons.tsv", "-o", "out.vcf.gz"
        succeeds("call", "in.bam", "--ref", "ref.fa", *files, *options)
        table = {
            x.aa_change: (x.codons, x.calls, x.filter) for x in read_tsv("codons.tsv").itertuples()
        }
        passed = [x[7] for x in vcf_records("out.vcf.gz") if x[6] == "PASS"]
        return table, {info.split("OP_AA=")[1].split(";")[0] for info in passed}

    return run


@pytest.mark.parametrize(
    ("codon", "mixture", "changes"),
    [
        ("AAA", {"GAA": 930, "AAC": 70}, ["K10E", "K10N"]),
        ("AAA", {"GAC": 930, "AAC": 70}, ["K10D", "K10N"]),
        ("ACC", {"TAC": 900, "TCC": 60, "AAC": 40}, ["T10Y", "T10S", "T10N"]),
        ("TGG", {"CGG": 950, "CGA": 30, "TGA": 20}, ["W10R", "W10R", "W10*"]),
    ],
)
def test_every_amino_acid_is_named_with_its_molecules(call, codon, mixture, changes):
    table, in_the_vcf = call(codon, mixture)
    assert in_the_vcf == table.keys() == set(changes)
    for change, (codons, calls, _) in table.items():
        own = [x for x, name in zip(mixture, changes, strict=True) if name == change]
        assert (codons, calls) == (",".join(own), sum(map(mixture.get, own)))


def test_the_labs_threshold_applies_to_the_sum_of_codons(call):
    mixture = {"ATG": 1880, "ATA": 40, "ATT": 40, "CTG": 40}
    table, in_the_vcf = call("ATG", mixture, "--min-af", "0.03")
    assert {x: row[1:] for x, row in table.items()} == {
        "M10I": (80, "PASS"),
        "M10L": (40, "min_af"),
    }
    assert not in_the_vcf


def test_the_references_amino_acid_has_a_row_where_it_is_the_minor_one(call):
    table, _ = call("GAT", {"GGT": 950, "GAT": 50})
    assert table == {"D10G": ("GGT", 950, "PASS"), "D10D": ("GAT", 50, "PASS")}


def test_codons_need_genes(panel, fails):
    said = fails("call", panel.tumour, *panel.options, "--codons", "c.tsv", "-o", "o.vcf")
    assert "expected --annotation" in said


def test_indels_that_restore_the_frame_are_no_frameshifts(here, succeeds):
    text = random_bases(50, 1) + "ATG" + "GCTCAGAAC" * 12 + "TAA" + random_bases(50, 2)
    write_fasta(here / "ref.fa", {"chr1": text})
    Path("genes.gff3").write_text("chr1\t.\tCDS\t51\t164\t.\t+\t0\tgene=pol\n")
    for cigars, effect in (
        (["71M1I24M1D90M"], "missense"),
        (["71M1I115M", "95M1D90M"], "frameshift"),
    ):
        reads = [Read(0, x, inserted="T", flag=16 * (n % 2)) for x in cigars for n in range(60)]
        write_alignments(here / "in.bam", {"chr1": text}, reads + [Read(0, "186M")] * 200)
        succeeds("call", "in.bam", "--ref", "ref.fa", "--annotation", "genes.gff3", "-o", "o.tsv")
        assert read_tsv("o.tsv").query("filter == 'PASS'")["effect"].tolist() == [effect] * 2
