"""Reads whose alignment spells an allele that is not there, or hides one that is."""

from pathlib import Path

import pytest

import outprop

from builders import Read, other_base, random_bases, write_alignments, write_fasta
from conftest import calls_in, read_tsv, vcf_records

TEXT = random_bases(900, 30)


def both_strands(count, *arguments, **options):
    return [Read(*arguments, flag=16 * (n % 2), **options) for n in range(count)]


@pytest.fixture
def call(here, succeeds):
    def run(reads, *options, text=TEXT):
        write_fasta(here / "ref.fa", {"chr1": text})
        write_alignments(here / "in.bam", {"chr1": text}, reads)
        succeeds("call", "in.bam", "--ref", "ref.fa", "-o", "out.vcf", *options)
        return [(int(x[1]), x[3], x[4], x[6], x[9].split(":")[1]) for x in vcf_records("out.vcf")]

    return run


@pytest.mark.parametrize("lone", [200, 203], ids=["before", "after"])
def test_a_substitution_that_touches_a_deletion_is_put_where_other_molecules_have_it(call, lone):
    """GACT becomes one C in a quarter of the reads, which can be written at either end."""
    text = TEXT[:199] + "AGATTA" + TEXT[205:]
    reads = both_strands(200, 120, "160M") + both_strands(100, 120, "160M", {lone: "C"})
    reads += both_strands(100, 120, "80M3D77M", {203: "C"})
    found = call(reads, text=text)
    assert [x[4].split(",")[1] for x in found if len(x[1]) == 1] == ["200"]
    assert [x[0] for x in found if len(x[1]) == 1] == [lone + 1] and len(found) == 2


def test_a_fixed_deletion_that_the_aligner_spells_in_two_ways_is_one_record(call):
    text = TEXT[:199] + "AGATTA" + TEXT[205:]
    reads = both_strands(100, 120, "80M3D77M", {203: "C"})
    reads += both_strands(100, 120, "81M3D76M", {200: "C"})
    assert call(reads, text=text) == [(201, "GATT", "C", "PASS", "0,200")]


def test_only_the_deletion_beside_an_inherited_substitution_is_somatic(here, call):
    snv = {209: other_base(TEXT[209])}
    inherited = both_strands(100, 120, "160M") + both_strands(100, 120, "160M", snv)
    write_alignments(here / "normal.bam", {"chr1": TEXT}, inherited)
    reads = both_strands(200, 120, "160M") + both_strands(200, 120, "80M7D73M", snv)
    found = call(reads, "--normal", "normal.bam")
    assert [(len(x[1]) - len(x[2]), x[3]) for x in found] == [(7, "PASS"), (0, "germline")]
    assert "OP_LOH" not in "".join(x[7] for x in vcf_records("out.vcf"))


@pytest.mark.parametrize("gap", [8, 60])
def test_a_deletion_that_reaches_into_a_target_has_its_whole_depth(call, gap):
    Path("t.bed").write_text(f"chr1\t{298 + gap}\t{400 + gap}\n")
    reads = both_strands(150, 230, "70M" + f"{gap}D70M") + both_strands(150, 230, "150M")
    reads += both_strands(100, 230, "95M")
    ((_, ref, _, verdict, counts),) = call(reads, "--targets", "t.bed", "--limits", "limits.bed")
    assert (len(ref) - 1, verdict, counts) == (gap, "PASS", "250,150")
    assert Path("limits.bed").read_text().startswith(f"chr1\t{298 + gap}\t")


@pytest.mark.parametrize(
    "cigar", ["48M1D1M100N50M", "49M1D100N50M", "50M2I100N50M", "50M100N1D49M", "50M100N2I50M"]
)
def test_an_indel_at_the_edge_of_an_exon(call, cigar):
    reads = both_strands(300, 200, "50M100N50M") + both_strands(100, 200, cigar, inserted="CT")
    ((_, ref, alt, verdict, counts),) = call(reads)
    assert (len(alt) - len(ref), verdict, counts) == (2 if "I" in cigar else -1, "PASS", "300,100")


def test_an_intron_that_some_reads_spell_as_a_deletion_is_none(call):
    assert not call(both_strands(300, 200, "50M80N50M") + both_strands(60, 200, "50M80D50M"))


def test_an_amplicons_own_primers_joined_are_no_deletion(call):
    Path("p.bed").write_text("chr1\t100\t124\ta_LEFT\nchr1\t300\t324\ta_RIGHT\n")
    assert not call(both_strands(80, 100, "24M176D24M"), "--primers", "p.bed", "--depths", "d.tsv")
    assert {x.split()[3] for x in Path("d.tsv").read_text().splitlines()} == {"0"}


def test_a_placeholder_in_the_reference_takes_the_gap(here, call):
    text = TEXT[:197] + "TACNTT" + TEXT[203:]
    reads = both_strands(50, 120, "79M1D80M", {200: "C"})
    assert not call(reads, "--consensus", "own.fa", text=text)
    assert text[180:220].replace("N", "") in Path("own.fa").read_text().replace("\n", "")


def test_equals_signs_give_the_same_counts_as_bases(here):
    ref = write_fasta(here / "ref.fa", {"chr1": TEXT})
    carrier = TEXT[150:230] + TEXT[290:330]
    tables = []
    for first in (carrier[:80], "=" * 80):
        reads = both_strands(40, 150, "80M40S", seq=first + carrier[80:])
        reads += both_strands(100, 150, "160M")
        tables.append(outprop.count(write_alignments(here / "x.bam", {"chr1": TEXT}, reads), ref))
    assert tables[0].equals(tables[1]) and tables[0]["calls"].max() == 40


def test_ivars_table_names_only_codons_that_molecules_have(call):
    text = TEXT[:99] + "ATG" + "GCT" * 20 + "GAT" + "GCT" * 20 + "TAA" + TEXT[228:]
    Path("genes.gff").write_text("chr1\t.\tCDS\t100\t228\t.\t+\t0\tgene=N\n")
    reads = both_strands(100, 90, "150M") + both_strands(300, 90, "150M", {162: "C", 164: "A"})
    call(reads, "--annotation", "genes.gff", "--ivar", "ivar.tsv", text=text)
    assert read_tsv("ivar.tsv")[["ALT_CODON", "ALT_AA"]].to_numpy().tolist() == [["CAA", "Q"]] * 2
    assert len(calls_in("out.vcf")) == 2
