"""Ordinary inputs on which a result could be wrong without a word."""

import json
import os
import shutil
from pathlib import Path

import pysam
import pytest

import outprop
from outprop.reference import Reference

from builders import (
    REVERSE,
    Read,
    other_base,
    pair,
    random_bases,
    write_alignments,
    write_fasta,
    write_vcf,
)
from conftest import calls_in, read_tsv, tool, vcf_records

REFERENCE = random_bases(200, 5) + "GACTG" + random_bases(195, 6)
CONTIGS = {"chr1": REFERENCE}


@pytest.fixture
def count(here):
    def run(reads, *, header="", primers=None, reference=REFERENCE):
        bam = write_alignments(here / "in.bam", {"chr1": reference}, reads, header=header)
        if primers:
            (bed := here / "primers.bed").write_text(primers)
        ref = write_fasta(here / "ref.fa", {"chr1": reference})
        return outprop.count(bam, ref, primers=primers and bed)

    return run


def depth_at(table, position):
    return table.loc[(table["pos"] == position + 1) & (table["alt"].str.len() == 1), "depth"].max()


def indels(table):
    found = table[table["ref"].str.len() != table["alt"].str.len()]
    return list(found[["ref", "alt", "calls", "depth"]].itertuples(index=False, name=None))


class TestReads:
    @pytest.mark.parametrize("names", [("a_LEFT", "a_RIGHT"), ("a-F", "a-R"), ("a_fwd", "a_rev")])
    def test_primers_are_known_by_their_usual_names(self, count, names):
        bed = "chr1\t100\t120\t{}\nchr1\t280\t300\t{}\n".format(*names)
        table = count([Read(100, "200M")] * 3, primers=bed)
        assert (table["pos"].min(), table["pos"].max()) == (121, 280)

    def test_a_primer_inside_the_amplicon_masks_nothing(self, count):
        lines = [(100, "a_LEFT"), (280, "a_RIGHT"), (10, "b_LEFT"), (180, "b_RIGHT")]
        bed = "".join(f"chr1\t{x}\t{x + 20}\t{name}\n" for x, name in lines)
        assert depth_at(count([Read(100, "100M")] * 3, primers=bed), 190) == 3

    def test_primers_of_another_scheme_get_a_warning(self, count, caplog):
        count([Read(100, "200M")] * 50, primers="chr1\t5\t25\ta_LEFT\nchr1\t360\t380\ta_RIGHT\n")
        assert "start at a primer" in caplog.text

    def test_a_deletion_right_after_a_primer_counts(self, count):
        reads = [Read(181, "20M2D60M")] * 2 + [Read(181, "82M")] * 5
        table = count(reads, primers="chr1\t181\t201\ta_LEFT\nchr1\t360\t380\ta_RIGHT\n")
        assert indels(table) == [("GAC", "G", 2, 7)]

    def test_read_groups_may_reuse_a_name(self, count):
        reads = [
            read
            for group in "ab"
            for read in pair(
                Read(100, "80M", tags=f"RG:Z:{group}"), Read(140, "80M", tags=f"RG:Z:{group}"), "x"
            )
        ]
        table = count(reads, header="@RG\tID:a\tSM:s\n@RG\tID:b\tSM:s")
        assert [depth_at(table, x) for x in (110, 150, 200)] == [2, 2, 2]

    def test_padding_does_not_split_an_insertion(self, count):
        reads = [Read(170, f"32M{x}30M", inserted="T") for x in ("2I", "1I3P1I", "1P2I")]
        assert indels(count([*reads, Read(170, "62M")])) == [("A", "ATT", 3, 4)]

    def test_an_insertion_with_n_counts_neither_way(self, count):
        reads = [Read(170, "32M2I30M", inserted=x) for x in ("TT", "TN")]
        table = count([*reads, Read(170, "62M", flag=REVERSE)])
        assert indels(table) == [("A", "ATT", 1, 2)] and depth_at(table, 201) == 3

    def test_a_deletion_of_an_ambiguous_base_is_reported_as_skipped(self, count, caplog):
        reference = REFERENCE[:202] + "Y" + REFERENCE[203:]
        read = Read(170, "32M1D30M")
        assert indels(count([read], reference=reference)) == [] and "deletions" in caplog.text


class TestFilter:
    @pytest.fixture
    def verdicts(self, panel, succeeds, here):
        def run(*records):
            lines = [f"chr1 {pos} . {ref} {alt} . . ." for pos, ref, alt in records]
            write_vcf(here / "in.vcf", lines, samples=())
            succeeds("filter", "in.vcf", "--bam", panel.tumour, *panel.options, "-o", "out.vcf")
            return [(x[6], "absent" in x[7]) for x in vcf_records("out.vcf")]

        return run

    def test_what_the_counts_cannot_show_is_never_absent(self, panel, verdicts):
        text = panel.text
        changed = "".join(map(other_base, text[749:755]))
        unseen = [
            (550, text[549], other_base(text[549])),
            (650, text[649], text[649] + random_bases(70)),
            (750, text[749:755], changed),
            (850, text[849:890], text[849]),
        ]
        assert verdicts(*unseen) == [(".", False)] * 4
        assert verdicts((750, text[749], changed[0])) == [("noise", True)]

    def test_a_later_run_leaves_nothing_of_an_earlier_one(self, panel, verdicts, succeeds):
        verdicts(*sorted(panel.somatic))
        for name in ("in", "out"):
            run = ["--bam", panel.other, *panel.options, "-o", f"{name}2.vcf"]
            succeeds("filter", f"{name}.vcf", *run)
        assert vcf_records("out2.vcf") == vcf_records("in2.vcf") != vcf_records("out.vcf")


def test_each_sample_keeps_its_verdict_when_files_are_merged(panel, succeeds):
    succeeds("call", panel.normal, *panel.options, "-o", "a.vcf.gz")
    succeeds("call", panel.tumour, *panel.options, "--control", panel.normal, "-o", "b.vcf.gz")
    tool("bcftools", "merge", "a.vcf.gz", "b.vcf.gz", "-o", "both.vcf")
    found = tool("bcftools", "query", "-i", "POS=900", "-f", "[%FT %OP_P ]", "both.vcf").split()
    assert found[::2] == ["PASS", "control"] and float(found[1]) > 0


@pytest.mark.parametrize("end", ["100.0", "1e+02"])
def test_a_bed_may_have_whole_numbers_as_r_writes_them(here, end):
    (here / "t.bed").write_text(f"chr1\t90\t{end}\n")
    bam = write_alignments(here / "in.bam", CONTIGS, [Read(50, "100M")])
    table = outprop.count(bam, write_fasta(here / "ref.fa", CONTIGS), targets="t.bed")
    assert set(table["pos"]) == set(range(91, 101))


@pytest.mark.slow
def test_a_run_follows_a_moved_folder_a_replaced_file_and_a_removed_sample(panel, succeeds):
    names = ["s1.sorted", "s1.dedup", "T,1 {x}"]
    for name in names:
        shutil.copy(panel.other, f"{name}.bam")
    succeeds("run", *(f"{name}.bam" for name in names), *panel.options, "-o", "first")
    assert set(json.loads(Path("first/outprop_mqc.json").read_text())["data"][0]) == set(names)
    assert calls_in("first/calls/T,1 {x}.vcf.gz") == set()

    Path("first").rename("moved")
    shutil.copy(panel.tumour, "T,1 {x}.bam")
    os.utime("T,1 {x}.bam", (1, 1))
    run = ["run", "s1.dedup.bam", "T,1 {x}.bam", *panel.options, "-o", "moved"]
    before = Path("moved/run-config.yaml").read_text()
    succeeds(*run, "--fdr", "0.2", "--", "--dry-run")
    assert Path("moved/run-config.yaml").read_text() == before
    succeeds(*run)
    assert calls_in("moved/calls/T,1 {x}.vcf.gz") == panel.somatic | panel.germline
    assert set(read_tsv("moved/summary.tsv")["sample"]) == set(names[1:])


def _fasta_text(contigs, width=60, after_name=""):
    return "".join(
        f">{name}{after_name}\n"
        + "".join(f"{x[at : at + width]}\n" for at in range(0, len(x), width))
        for name, x in contigs.items()
    )


A, B, LAST = (random_bases(300, seed) for seed in (1, 2, 3))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "contigs",
    [
        {"b": B, "a": A, "last": LAST},
        {"x": A, "b": B, "last": LAST},
        {"a": A[:240], "b": B + A[:60], "last": LAST},
        {"a": A, "b": B, "last": LAST, "more": A},
        {"a": A, "b": B, "last": LAST + "A"},
    ],
    ids=["reordered", "renamed", "moved", "one more", "longer"],
)
def test_an_index_that_no_longer_fits_is_not_used(here, contigs, packed):
    path = here / "ref.fa"

    def write(contigs):
        with (pysam.BGZFile if packed else open)(str(path), "wb") as file:
            file.write(_fasta_text(contigs).encode())

    write({"a": A, "b": B, "last": LAST})
    pysam.faidx(str(path))
    assert Reference(path).indexed_path == path
    write(contigs)
    os.utime(path, (1e9, 1e9))
    found = Reference(path)
    assert {name: found.fetch(name, 0, n) for name, n in found.contigs.items()} == contigs


def test_an_index_of_other_line_lengths_is_not_used(here):
    (path := here / "ref.fa").write_text(_fasta_text({"a": A[:100]}, 60))
    pysam.faidx(str(path))
    path.write_text(_fasta_text({"a": A[:100]}, 70))
    assert Reference(path).fetch("a", 55, 75) == A[55:75]


def test_lone_carriage_returns_are_named(panel, fails):
    Path("old.fa").write_bytes(panel.ref.read_bytes().replace(b"\n", b"\r"))
    assert "carriage returns" in fails("call", panel.tumour, "--ref", "old.fa", "-o", "out.vcf")


def test_ft_follows_each_filtering(panel, succeeds):
    def filtered(source, target, *options):
        succeeds("filter", source, "--bam", panel.tumour, *panel.options, *options, "-o", target)
        return tool("bcftools", "query", "-i", "POS==700", "-f", "%FILTER [%FT]", target).strip()

    succeeds("call", panel.tumour, *panel.options, "-o", "0.vcf")
    assert filtered("0.vcf", "1.vcf", "--min-af", "0.2") == "min_af min_af"
    assert filtered("1.vcf", "2.vcf", "--min-calls", "900") == "min_calls min_calls"
    assert filtered("2.vcf", "3.vcf") == "PASS PASS"


def test_a_listed_allele_without_reads_is_not_said_to_be_absent(panel, succeeds):
    write_vcf(
        Path("l.vcf"),
        [f"chr1 50 . {panel.text[49]} {other_base(panel.text[49])} . . ."],
        samples=(),
    )
    succeeds("call", panel.other, "--ref", panel.ref, "--hotspots", "l.vcf", "-o", "out.vcf")
    assert vcf_records("out.vcf")[0][9].startswith("./.:")
    write_alignments(Path("empty.bam"), {"chr1": panel.text}, [])
    succeeds("track", "l.vcf", panel.other, "empty.bam", "--ref", panel.ref, "-o", "out.tsv")
    assert read_tsv("out.tsv")["verdict"].tolist() == ["shallow", "shallow"]


def test_an_empty_replicate_is_left_out_with_a_warning(panel, succeeds):
    write_alignments(Path("empty.bam"), {"chr1": panel.text}, [])
    said = succeeds("call", panel.tumour, *panel.options, "--replicate", "empty.bam", "-o", "a.vcf")
    assert "empty.bam: has no usable reads" in said
    succeeds("call", "empty.bam", *panel.options, "--replicate", panel.tumour, "-o", "b.vcf")
    assert calls_in("a.vcf") == calls_in("b.vcf") == panel.somatic | panel.germline


@pytest.mark.parametrize(
    ("row", "words"),
    [("{0},Blood", "is it blood?"), ("{0},blod", "is it blood?"), ("no.bam,", "no such file")],
)
def test_a_wrong_cell_of_a_sheet_is_told_with_its_line(panel, fails, row, words):
    Path("s.csv").write_text(f"sample,bam,control\nblood,{{0}},\nt,{row}\n".format(panel.other))
    said = fails("run", "--samples", "s.csv", *panel.options, "-o", "out")
    assert "s.csv, line 3" in said and words in said
