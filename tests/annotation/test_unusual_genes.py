"""Genes and changes that a plain reading of the annotation gets wrong."""

import pytest

from outprop.annotation.genes import Genes
from outprop.reference import Reference

from builders import random_bases, write_fasta

# M A E L F K D R W E A Y V M A G V G S P, and a stop.
CODING = "ATGGCTGAACTGTTCAAAGACCGTTGGGAAGCATACGTGATGGCTGGTGTGGGCTCCCCATAA"
FLANK = random_bases(100, 4)


@pytest.fixture
def genes(here):
    def make(text, *rows):
        lines = ("chr1\t.\t{}\t{}\t{}\t.\t{}\t0\t{}\n".format(*x) for x in rows)
        (here / "genes.gff").write_text("".join(lines))
        found = Genes(here / "genes.gff", Reference(write_fasta(here / "ref.fa", {"chr1": text})))
        return lambda pos, alt, *more: found.annotate("chr1", pos, text[pos - 1], alt, more)

    return make


def test_two_genes_that_share_an_accession(genes):
    rows = (
        ("CDS", x + 1, x + 63, "+", f"gene={name};protein_id=P")
        for x, name in ((0, "a"), (163, "b"))
    )
    assert genes(CODING + FLANK + CODING, *rows)(167, "A")[:2] == ("b", "A2T")


@pytest.mark.parametrize("start", ["GTG", "TTG"])
def test_another_start_codon_is_lost_or_kept(genes, start):
    annotate = genes(FLANK + start + CODING[3:], ("CDS", 101, 163, "+", "gene=g"))
    assert (annotate(103, "C").effect, annotate(101, "A").effect) == ("start_lost", "synonymous")


@pytest.mark.parametrize("order", [1, -1])
def test_a_gene_across_the_origin_in_two_rows(genes, order):
    rows = [("CDS", 134, 163, "+", "ID=a;gene=g"), ("CDS", 1, 33, "+", "ID=a;gene=g")][::order]
    annotate = genes(
        CODING[30:] + FLANK + CODING[:30], ("region", 1, 163, "+", "Is_circular=true"), *rows
    )
    assert (annotate(1, "A").aa_change, annotate(137, "A").aa_change) == ("A11T", "A2T")


def test_doubled_residues_and_a_frameshift_that_stops_at_once(genes):
    annotate = genes(FLANK + CODING, ("CDS", 101, 163, "+", "gene=g"))
    assert annotate(118, "A" + CODING[9:18]).hgvs_p == "g:p.Leu4_Lys6dup"
    assert annotate(134, "TA")[1:3] == ("Y12*", "frameshift")


@pytest.mark.parametrize(("length", "effect"), [(250, "frameshift"), (249, "inframe_insertion")])
def test_the_frame_of_a_duplication_longer_than_the_view_ahead(genes, length, effect):
    text = "ATG" + "".join(f"G{x}C" for x in random_bases(300, 2)) + "TAA"
    annotate = genes(text, ("CDS", 1, len(text), "+", "gene=g"))
    assert annotate(30, text[29 : 30 + length]).effect == effect


def test_a_substitution_is_translated_with_the_deletion_that_breaks_its_codon(genes):
    """GAA CTG loses AAC, which leaves GTG, and its last base becomes A."""
    annotate = genes(CODING, ("CDS", 1, 63, "+", "gene=g"))
    assert annotate(11, "A", (7, "GAAC", "G")).aa_change == "L4del"
