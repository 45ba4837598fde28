"""Verdicts, negatives, contamination and coverage of a plate."""

import json
from pathlib import Path

import numpy as np
import pytest

from outprop.counting.reads.primers import amplicons, read_primers
from outprop.io.vcf.contaminants import contaminant_lines, read_contaminants, with_sources
from outprop.qc.samples.contamination import Relations

from builders import Read, other_base, random_bases, write_alignments, write_fasta, write_vcf
from conftest import read_tsv, tool
from plates import false_alarms, plate, traced
from strains import TEXT


def test_any_share_is_traced_and_clean_plates_are_quiet():
    assert traced(np.geomspace(0.01, 0.5, 20)) >= 19 and false_alarms(10) <= 1


@pytest.mark.parametrize("share", [0.15, 0.5])
def test_a_mixture_whose_source_is_not_on_the_plate(share):
    summaries, source = plate(3, share)
    found = Relations([x for x in summaries if x["sample"] != source])
    assert {*found.mixtures, *found.contaminated} == {"0"}
    tumours = [x | {"settings": {"normal": "n"}} for x in summaries if x["sample"] != source]
    assert not Relations(tumours).mixtures


def marked(sample):
    lines = tool("bcftools", "query", "-f", r"%POS %OP_FOREIGN\n", f"out/calls/{sample}.vcf.gz")
    return {int(pos): source for pos, source in map(str.split, lines.splitlines())}


@pytest.mark.slow
def test_a_plate_is_signed_off(here, succeeds):
    def reads(count, places, end=1200):
        changes = {at: other_base(TEXT[at]) for at in places}
        return [Read(0, f"{end}M", changes, flag=16 * (n % 2)) for n in range(count)]

    oak, elm, ash = (range(x, 1200, 150) for x in (20, 70, 120))
    wells = {
        "oak": reads(600, oak),
        "mixed": reads(330, elm) + reads(270, oak),
        "half": reads(600, ash, 480),
        "thin": reads(60, ash),
        "water": reads(20, oak, 400),
        "clean": [],
    }
    write_fasta(here / "ref.fa", {"chr1": TEXT})
    for name, own in wells.items():
        write_alignments(here / f"{name}.bam", {"chr1": TEXT}, own)
    rows = [f"{x},{x}.bam,{'NTC' * (x in ('water', 'clean'))}" for x in wells]
    Path("plate.csv").write_text("\n".join(["sample,bam,role", *rows]))
    Path("genes.gff3").write_text(
        "chr1\t.\ttRNA\t901\t970\t.\t+\t.\tgene=trnA\nchr1\t.\tCDS\t10\t39\t.\t+\t0\tgene=a\n"
    )
    run = "run --samples plate.csv --ref ref.fa --annotation genes.gff3 -o out"
    succeeds(*run.split())

    summary = read_tsv("out/summary.tsv").set_index("sample")
    assert summary["verdict"].to_dict() == dict(
        zip(wells, ["pass", "fail", "fail", "review", "fail", "pass"], strict=True)
    )
    assert summary.loc[["mixed", "water"], "contaminated_by"].tolist() == ["oak"] * 2
    assert "water is a negative with reads" in summary.loc["thin", "reasons"]
    # Only its own eight alleles count, and not the contaminant's.
    assert summary.loc["mixed", "diversity"] == pytest.approx(8 * 2 * 0.45 * 0.55 / 1200, rel=0.01)
    assert (
        json.loads(Path("out/outprop_mqc.json").read_text())["data"][0]["half"]["verdict"] == "fail"
    )
    foreign = tool("bcftools", "query", "-f", r"%POS %OP_FOUND_IN %OP_FOREIGN\n", "out/foreign.vcf")
    assert foreign.splitlines() == [f"{at + 1} mixed oak" for at in oak]
    assert marked("mixed") == {at + 1: "oak" for at in oak} | {at + 1: "." for at in elm}
    assert tool("bcftools", "view", "out/calls/oak.vcf.gz").count("OP_FOREIGN") == 0
    assert read_tsv("out/gaps.tsv").query("sample == 'half'").to_numpy().tolist() == [
        ["half", "chr1", 480, 1200, "trnA"]
    ]
    proportions = read_tsv("out/proportions.tsv").query("pos == 21")
    assert proportions["sample"].tolist() == list(wells) and set(proportions["gene"]) == {"a"}

    succeeds("report", "out", "--fail-coverage", "0.3")
    assert read_tsv("out/summary.tsv")["verdict"].tolist()[:3] == ["pass", "fail", "review"]

    made = Path("out/calls/mixed.vcf.gz").stat().st_mtime_ns
    succeeds(*run.split())
    assert Path("out/calls/mixed.vcf.gz").stat().st_mtime_ns == made
    Path("plate.csv").write_text("\n".join(["sample,bam,role", *rows[1:]]))  # without the source
    succeeds(*run.split())
    assert "OP_FOREIGN" not in tool("bcftools", "view", "out/calls/mixed.vcf.gz")


def test_another_callers_records_are_marked_by_allele(here):
    listed = {"a b": {("chr1", 21, TEXT[20], other_base(TEXT[20])): "x;y"}}
    Path("foreign.vcf").write_text("\n".join(contaminant_lines(listed)) + "\n")
    assert read_contaminants(Path("foreign.vcf")) == listed
    record = f"chr1\t21\t.\t{TEXT[20:22]}\t{TEXT[20]},{other_base(TEXT[20])}{TEXT[21]}\t.\t.\t"
    found = list(with_sources(["#CHROM", f"{record}DP=3;OP_FOREIGN=z,."], listed["a b"]))
    assert found[1:] == ["#CHROM", f"{record}DP=3;OP_FOREIGN=.,x%3By"]


def test_a_large_genome_shows_the_gene_and_the_plasmid_that_it_lost(here, succeeds):
    contigs = {"chr1": random_bases(1_050_000), "plasmid": random_bases(900, 1)}
    reads = [Read(0, "400000M")] * 10 + [Read(400_300, "649700M")] * 10
    write_fasta(here / "ref.fa", contigs)
    Path("genes.gff3").write_text("chr1\t.\tCDS\t400100\t400129\t.\t+\t0\tgene=katG\n")
    options = "--annotation", "genes.gff3", "-o", "o.vcf", "--summary", "summaries/s.json"
    succeeds("call", write_alignments(here / "s.bam", contigs, reads), "--ref", "ref.fa", *options)
    succeeds("report", ".")
    assert read_tsv("gaps.tsv")[["start", "end"]].to_numpy().tolist() == [
        [400_000, 400_300],
        [0, 900],
    ]
    assert read_tsv("coverage.tsv")["min_depth"].tolist() == [0, 0]
    assert "no reads in part of katG" in read_tsv("summary.tsv")["reasons"][0]


@pytest.mark.parametrize(
    "names",
    [
        ["a_1_LEFT", "a_1_RIGHT", "a_2_LEFT", "a_2_RIGHT"],
        ["old_1_LEFT", "new_1_RIGHT", "old_2_LEFT", "new_2_RIGHT"],
        ["a_1_LEFT", "a_1_RIGHT", "ring_F", "circle_R"],
    ],
)
def test_every_pair_of_primers_is_an_amplicon(here, caplog, names):
    lines = [f"c\t{at}\t{at + 20}\t{x}\n" for at, x in zip((60, 800, 760, 90), names, strict=True)]
    Path("p.bed").write_text("".join(lines))
    found = amplicons(read_primers(Path("p.bed"), {"c": 1000}), [1000], Path("p.bed"))
    assert sorted(x[1:] for x in found) == [(0, 90), (80, 800), (780, 1000)] and not caplog.text
    Path("p.bed").write_text("".join(lines[:3]))
    assert len(amplicons(read_primers(Path("p.bed"), {"c": 1000}), [1000], Path("p.bed"))) == 1
    assert "without a partner" in caplog.text


@pytest.mark.parametrize(
    ("counts", "is_told"),
    [([300] * 6, False), ([300] * 5 + [0], True), ([900] * 2 + [250] * 4, True)],
)
def test_a_list_whose_alleles_disagree_is_told(here, succeeds, counts, is_told):
    places = range(50, 350, 50)
    changes = [
        {at: other_base(TEXT[at]) for at, x in zip(places, counts, strict=True) if n < x}
        for n in range(1000)
    ]
    bam = write_alignments(here / "s.bam", {"chr1": TEXT}, [Read(0, "400M", x) for x in changes])
    write_vcf(
        here / "l.vcf",
        [f"chr1 {x + 1} . {TEXT[x]} {other_base(TEXT[x])} . . ." for x in places],
        samples=(),
    )
    said = succeeds(
        "track", "l.vcf", bam, "--ref", write_fasta(here / "ref.fa", {"chr1": TEXT}), "-o", "t.tsv"
    )
    assert ("disagree" in said) == is_told


def test_ivars_table_and_the_depths_are_those_of_ivar_and_samtools(data, succeeds):
    folder = data / "reads/nanopore"  # single reads, so that fragments are reads
    bam, ref = folder / "mix15.bam", folder / "ref.fa"
    succeeds(
        "call", bam, "--ref", ref, "--format", "ivar", "--depths", "depths.tsv", "-o", "ours.tsv"
    )
    pileup = tool(
        "samtools", "mpileup", "-aa", "-A", "-B", "-d", "0", "-Q", "0", "-q", "20", "-f", ref, bam
    )
    tool("ivar", "variants", "-q", "20", "-t", "0.01", "-p", "theirs", input=pileup)
    ours, theirs = read_tsv("ours.tsv"), read_tsv("theirs.tsv")
    assert list(ours)[: len(list(theirs))] == list(theirs)
    both = ours.query("PASS and ALT_FREQ > 0.02").merge(
        theirs, "left", ["REGION", "POS", "REF", "ALT"]
    )
    assert len(both) > 70
    for column in ("ALT_DP", "ALT_RV", "TOTAL_DP", "ALT_FREQ", "ALT_QUAL"):
        assert np.median(abs(both[f"{column}_x"] / both[f"{column}_y"] - 1)) < 0.02
    depths = [line.split("\t") for line in Path("depths.tsv").read_text().splitlines()]
    assert [x[:3] for x in depths] == [line.split("\t")[:3] for line in pileup.splitlines()]
    at = {(x[0], int(x[1])): int(x[3]) for x in depths}
    snvs = ours[ours["ALT"].str.len() == 1]
    # The depths count the reads with a deletion, as mpileup does. iVar's TOTAL_DP does not.
    deleted = [at[x] for x in zip(snvs["REGION"], snvs["POS"], strict=True)] - snvs["TOTAL_DP"]
    assert deleted.min() == 0 and deleted.max() > 0
