"""The files that labs have, and those that their next tool needs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import outprop
from outprop.annotation.codes import reverse_complement
from outprop.io.tables.bed import read_targets

from builders import Read, random_bases, write_alignments, write_fasta, write_vcf
from conftest import ROOT, read_tsv, tool, vcf_records

# M1 G2 V3 E4 L5 R6 E7 A8 T9 S10, and then filler.
CDS = "ATGGGTGTGGAATTAAGAGAAGCAACATCT" + "CCGAAA" * 5 + "TAA"
TEXT = random_bases(150, 8) + CDS + random_bases(150, 9)
V3E, V3K, G2D = {157: "A"}, {156: "A", 157: "A"}, {154: "A"}


def reads(count, changes=None, cigar="160M"):
    return [Read(100, cigar, changes or {}, flag=16 * (n % 2)) for n in range(count)]


def sequenced(name, own, text=TEXT, gene="151\t213\t.\t+"):
    write_fasta(Path("ref.fa"), {"chr1": text})
    Path("genes.gff3").write_text(f"chr1\t.\tCDS\t{gene}\t0\tID=g;gene=ONC\n")
    write_alignments(Path(f"{name}.bam"), {"chr1": text}, own)


@pytest.fixture
def statuses(here, succeeds):
    def of(sheet):
        Path("hot.txt").write_bytes(sheet if isinstance(sheet, bytes) else sheet.encode())
        options = "--ref ref.fa --annotation genes.gff3 --hotspots hot.txt -o x.vcf"
        of.said = succeeds("call", "s.bam", *options.split(), "--summary", "summaries/s.json")
        succeeds("report", ".")
        return read_tsv("hotspots.tsv")[["status", "calls"]].to_numpy().tolist()

    return of


def test_every_spelling_of_a_change_and_of_the_sheet_gives_the_same(statuses):
    sequenced("s", reads(460) + reads(40, V3E))
    rows = ["V3E", "p.V3E", "p.Val3Glu", "p.(v3e)", "V3", "V3K", "G2", "A3E"]
    expected = [["detected", 40]] * 5 + [["not_detected", 0]] * 2 + [["not_judged", 0]] * 2
    plain = "gene,aa_change\n" + "".join(f"ONC,{x}\n" for x in rows) + "OTHER,V3E\n"
    assert statuses(plain) == expected
    assert "line 9 (ONC A3E)" in statuses.said and "line 10 (OTHER V3E)" in statuses.said
    saved = "Our list\n\n" + plain.replace("gene,aa_change", "Gene,AA change").replace("ONC", "onc")
    assert statuses(saved.replace(",", ";").replace("\n", "\r\n").encode("utf-16")) == expected


def test_another_change_of_the_codon_is_not_the_hotspot(statuses):
    sequenced("s", reads(460) + reads(40, V3K))
    assert statuses("gene,aa_change\nONC,V3E\nONC,V3K\nONC,V3\n") == [
        ["not_detected", 0],
        ["detected", 40],
        ["detected", 40],
    ]


@pytest.mark.parametrize("start", [158, 159])
def test_either_spelling_of_a_deletion_counts(statuses, start):
    sequenced("s", reads(460) + reads(40, cigar=f"{start - 100}M15D{245 - start}M"))
    found = statuses("gene,aa_change\nONC,E4_A8del\nONC,p.Glu4_Ala8delELREA\nONC,L5_R6del\n")
    assert found == [["detected", 40], ["detected", 40], ["not_detected", 0]]


def test_a_gene_on_the_other_strand(statuses):
    changes = {len(TEXT) - 1 - 157: "T"}
    sequenced("s", reads(460) + reads(40, changes), reverse_complement(TEXT), "151\t213\t.\t-")
    assert statuses("gene,aa_change\nONC,V3E\nONC,V3A\n") == [["detected", 40], ["not_detected", 0]]


def test_hotspots_off_the_panel_are_counted_and_get_no_record(here, succeeds):
    sequenced("s", reads(460) + reads(40, V3E))
    rows = [f"1 {x} . {TEXT[x - 1]} {'AC'[TEXT[x - 1] == 'A']} . . ." for x in (158, 20, 21, 300)]
    Path("hot.vcf").write_text(
        "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO\n".replace(" ", "\t")
        + "\n".join(rows).replace(" ", "\t")
    )
    Path("t.bed").write_text("1\t150\t200\n")
    options = "--ref ref.fa --targets t.bed --hotspots hot.vcf -o x.vcf"
    assert "3 hotspots lie outside" in succeeds("call", "s.bam", *options.split())
    assert tool("bcftools", "query", "-f", "%POS %INFO/AF %INFO/DP", "x.vcf").split() == [
        *("158", "0.08", "500")
    ]


def test_an_interval_list_with_padding_is_the_bed(here):
    Path("a.bed").write_text("chr1\t0\t25\tfirst\nchr1\t84\t100\tlast\n")
    Path("b.list").write_text(
        "@HD\tVN:1.6\n@SQ\tSN:1\tLN:100\n1\t3\t20\t+\tfirst\n1\t90\t97\t-\tlast\n"
    )
    bed, padded = (
        read_targets(Path("a.bed"), {"chr1": 100}),
        read_targets(Path("b.list"), {"chr1": 100}, 5),
    )
    assert padded[0].tolist() == bed[0].tolist() and padded[1] == bed[1]


def test_a_populations_indel_need_not_be_left_aligned(here):
    sequenced("s", reads(250) + reads(250, cigar="83M1D76M"))  # one A of AAA at 184 to 186
    write_vcf(Path("p.vcf"), ["chr1 185 . AA A . . AF=0.2"], samples=())
    lines = Path("p.vcf").read_text().splitlines()
    lines.insert(1, '##contig=<ID=chr1>\n##INFO=<ID=AF,Number=A,Type=Float,Description="">')
    Path("p.vcf").write_text("\n".join(lines) + "\n")
    tool("bcftools", "view", "-Oz", "-o", "p.vcf.gz", "p.vcf")
    tool("bcftools", "index", "p.vcf.gz")
    found = outprop.judge(outprop.count("s.bam", "ref.fa"), ref="ref.fa", population="p.vcf.gz")
    assert found.query("calls > 100")[["pos", "filter"]].to_numpy().tolist() == [
        [183, "population"]
    ]


def run_example(*command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, check=True, env=os.environ | {"PATH": path})


@pytest.mark.slow
def test_the_example_of_a_tumour_with_its_normal(here, succeeds):
    sequenced("normal", reads(250) + reads(250, G2D))
    sequenced("tumour", reads(170) + reads(250, G2D) + reads(50, V3E) + reads(30, cigar="83M1D76M"))
    Path("targets.bed").write_text("chr1\t150\t213\n")
    Path("hotspots.csv").write_text("gene,aa_change\nONC,V3E\n")
    run_example("sh", ROOT / "examples/tumour-normal/run.sh")
    maf = read_tsv("results/mutations.maf")
    columns = ["Variant_Classification", "HGVSp_Short", "Start_Position", "t_alt_count", "n_depth"]
    assert maf[columns].to_numpy().tolist() == [
        ["Missense_Mutation", "p.V3E", 158, 50, 500],
        ["Frame_Shift_Del", "p.K12fs", 184, 30, 500],
    ]
    assert read_tsv("results/hotspots.tsv")["status"].tolist() == ["detected", "not_detected"]
    options = "--normal normal.bam --ref ref.fa --annotation genes.gff3 -o alone.maf"
    succeeds("call", "tumour.bam", *options.split())
    assert read_tsv("alone.maf").equals(maf)


@pytest.mark.slow
def test_the_example_in_the_place_of_ivar(here):
    Path("aligned").mkdir()
    sequenced("aligned/s", reads(100) + reads(400, V3E))
    Path("primers.bed").write_text("chr1 100 120 a_LEFT 1 +\nchr1 240 260 a_RIGHT 1 -\n")
    shutil.copy(ROOT / "examples/instead-of-ivar/Snakefile", here)
    run_example(sys.executable, "-m", "snakemake", "-c1")
    (row,) = read_tsv("variants/s.tsv").itertuples()
    assert (row.POS, row.ALT_FREQ, row.ALT_AA) == (158, 0.8, "E")
    assert (
        len(vcf_records("variants/s.vcf.gz")) == 1
        and "GGTGAGGAA" in Path("consensus/s.fa").read_text()
    )


def test_the_ivar_table_of_a_real_sample_has_ivars_substitutions(data, succeeds):
    bam = data / "alleles/sars2_mnv/Test2.bam"
    ref = shutil.copy(data / "reads/sarscov2/ref.fa", ".")
    pileup = tool("samtools", "mpileup", "-aa", "-A", "-d0", "-B", "-Q20", "-f", ref, bam)
    tool("ivar", "variants", "-p", "theirs", "-t", "0.03", "-r", ref, input=pileup)
    succeeds("call", bam, "--ref", ref, "--ivar", "ours.tsv", "-o", "out.vcf")
    theirs, ours = (read_tsv(x).set_index(["POS", "ALT"]) for x in ("theirs.tsv", "ours.tsv"))
    plain = theirs.query("ALT_DP >= 10 and ALT in ('A', 'C', 'G', 'T')")
    assert len(plain) > 25
    assert (ours.loc[plain.index, "ALT_FREQ"] - plain["ALT_FREQ"]).abs().max() < 0.03
