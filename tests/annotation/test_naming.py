"""Genes as NCBI describes them, and alleles as HGVS names them."""

from pathlib import Path

import pytest

from outprop.annotation.genes import Genes
from outprop.errors import OutpropError
from outprop.reference import Reference

from builders import random_bases, write_fasta

# A 5' UTR from 31 and the CDS from 41; an intron from 53 to 72; the CDS to 84, and a 3' UTR to 94.
SPLICED = (
    "C" * 30
    + "ACGTACGTAC"
    + "ATGGCTAAAGAC"
    + "GTAAGTCCCCCCCCTTACAG"
    + "TGGCTGCTGTAA"
    + "GATCGATCGA"
    + "C" * 26
)
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def genes(text, *rows, contig="c", theirs="c"):
    Path("g.gff3").write_text(
        "".join("\t".join(map(str, (theirs, ".", *x[:3], ".", x[3], 0, x[4]))) + "\n" for x in rows)
    )
    return Genes(Path("g.gff3"), Reference(write_fasta(Path("ref.fa"), {contig: text})))


@pytest.mark.parametrize("strand", "+-")
@pytest.mark.parametrize(
    ("pos", "ref", "alt", "in_rna", "in_protein"),
    [
        (26, "C", "T", "c.-15C>T", None),
        (39, "A", "G", "c.-2A>G", None),
        (41, "A", "C", "c.1A>C", "Met1?"),
        (45, "C", "T", "c.5C>T", "Ala2Val"),
        (46, "T", "C", "c.6T>C", "Ala2="),
        (45, "CTA", "TCC", "c.5_7delinsTCC", "Ala2_Lys3delinsValGln"),
        (46, "TA", "T", "c.9del", "Asp4fs"),
        (54, "T", "C", "c.12+2T>C", None),
        (71, "A", "G", "c.13-2A>G", None),
        (75, "G", "A", "c.15G>A", "Trp5Ter"),
        (75, "G", "GCTG", "c.19_21dup", "Leu7dup"),
        (73, "T", "TAC", "c.13_14insAC", "Trp5fs"),
        (82, "T", "C", "c.22T>C", "Ter8GlnextTer?"),
        (87, "T", "A", "c.*3T>A", None),
    ],
)
def test_hgvs_on_either_strand(here, strand, pos, ref, alt, in_rna, in_protein):
    text, size = SPLICED, len(SPLICED)
    rows = [("mRNA", 31, 94, "ID=r;gene=G;transcript_id=NM_1.2")]
    rows += [("exon", *x, "Parent=r") for x in ((31, 52), (73, 94))]
    rows += [("CDS", *x, "Parent=r;protein_id=NP_1.1") for x in ((41, 52), (73, 84))]
    if strand == "-":
        rows = [(kind, size + 1 - end, size + 1 - start, x) for kind, start, end, x in rows]
        pos = size + 2 - pos - len(ref)
        text, ref, alt = (x[::-1].translate(COMPLEMENT) for x in (text, ref, alt))
    found = genes(text, *((*x[:3], strand, x[3]) for x in rows)).annotate("c", pos, ref, alt)
    assert (found.gene, found.hgvs_c) == ("G", f"NM_1.2:{in_rna}")
    assert found.hgvs_p == (f"NP_1.1:p.{in_protein}" if in_protein else ".")


def test_a_mature_peptide_and_an_rna_have_their_own_numbers(here):
    found = genes(
        "CC" + "ATGGCTAAA" + "ATGCCCGAC" + "TAA" + random_bases(400),
        ("CDS", 3, 23, "+", "ID=p;gene=pol"),
        ("mature_protein_region_of_CDS", 12, 20, "+", "ID=m;Parent=p;product=RT"),
        ("rRNA", 350, 400, "-", "ID=r;Name=rrs"),
    )
    assert found.annotate("c", 12, "A", "G")[:3] == ("pol|RT", "M4V|M1V", "missense|missense")
    assert found.annotate("c", 398, "A", "G").hgvs_c.startswith("rrs:n.3")


def test_parts_on_both_strands_and_a_recoded_stop(here):
    text = "CC" + "TTACCATCA" + "CCCC" + "ATGGCT" + "CC"  # ATG GCT, then backwards TGA TGG TAA
    shared = "ID=p;gene=g;transl_except=(pos:complement(9..11)%2Caa:Sec)"
    found = genes(
        text, ("CDS", 3, 11, "-", f"{shared};part=2"), ("CDS", 16, 21, "+", f"{shared};part=1")
    )
    assert found.annotate("c", 9, "T", "C")[1:4] == ("U3W", "missense", "g:c.9A>G")
    assert found.annotate("c", 6, "C", "T").aa_change == "W4*"


@pytest.mark.parametrize(
    ("ours", "theirs"), [("AB123", "AB123.2"), ("AB123.2", "AB123"), ("chrX", "NC_000023.11")]
)
def test_contigs_are_found_by_their_accession(here, ours, theirs):
    found = genes("CCATGGCTTAACC", ("CDS", 3, 11, "+", "gene=g"), contig=ours, theirs=theirs)
    assert found.annotate(ours, 7, "C", "T").aa_change == "A2V"


def test_genes_on_other_contigs_are_told_and_nothing_is_called_intergenic_for_them(here, caplog):
    Path("g.gff3").write_text(
        "".join(f"{x}\t.\tCDS\t3\t11\t.\t+\t0\tgene=g\n" for x in ("one", "other"))
    )
    ref = write_fasta(here / "ref.fa", dict.fromkeys(("one", "two"), "CCATGGCTTAACC"))
    assert Genes(Path("g.gff3"), Reference(ref)).annotate("two", 7, "C", "T").effect == "."
    assert "the genes of other match no contig" in caplog.text


@pytest.mark.parametrize("attribute", ["part=first", "transl_except=Sec", "transl_table=7"])
def test_what_cannot_be_understood_is_refused_with_its_line(here, attribute):
    with pytest.raises(OutpropError, match="line 1: expected"):
        genes("CCATGGCTTAACC", ("CDS", 3, 11, "+", attribute))
