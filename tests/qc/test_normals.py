"""Tumours beside their normals, the population's alleles, and panels."""

from pathlib import Path

import numpy as np
import pysam
import pytest
from scipy import stats

import outprop

from accuracy import Data
from builders import Read, write_alignments, write_fasta, write_vcf
from conftest import calls_in, read_tsv, tool, vcf_records
from noise import noise_table, one_for_each_site, planted, redrawn
from pairs import halves, pair
from strains import TEXT, amplicon, changed


@pytest.fixture
def bam(here):
    write_fasta(here / "ref.fa", {"chr1": TEXT})
    return lambda name, reads: write_alignments(Path(f"{name}.bam"), {"chr1": TEXT}, reads)


def saved(name, table):
    table.drop(columns="rate", errors="ignore").to_csv(name, sep="\t", index=False)
    return name


@pytest.mark.parametrize("share", [0, 0.03, 0.3])
def test_each_allele_gets_its_origin_and_the_tumour_in_the_normal_is_found(share):
    tumour, normal, clonal, inherited, blood = pair(np.random.default_rng(1), share, 800, somatic=8)
    found = outprop.judge(tumour, normal=normal)
    for rows, verdict in ((clonal, "PASS"), (inherited, "germline"), (blood, "in_normal")):
        assert set(found.loc[rows, "filter"]) == {verdict}
    assert found.attrs["settings"]["tumour_in_normal"] == pytest.approx(share, rel=0.15, abs=0.003)
    assert (found.loc[inherited, "loh"] == "LOH").tolist() == [n % 4 > 1 for n in range(30)]
    assert found["normal_calls"].tolist() == normal["calls"].tolist()


def test_alleles_that_both_have_alike_are_no_tumour_in_the_normal():
    rng = np.random.default_rng(0)
    table = noise_table(rng, 1500, 800)
    rows = one_for_each_site(rng, table, 15)
    tumour, normal = (planted(rng, redrawn(rng, table), rows, 0.025) for _ in range(2))
    found = outprop.judge(tumour, normal=normal)
    assert set(found.loc[rows, "filter"]) == {"in_normal"}
    assert not found.attrs["settings"]["tumour_in_normal"]


@pytest.mark.parametrize("depth", [0, 4, 8, 9, 30])
def test_a_normal_must_have_the_depth_to_miss_no_inherited_allele(bam, succeeds, depth):
    elsewhere = [Read(500, "100M")] * 40
    tumour = bam("t", amplicon(100) + amplicon(100, [200]) + elsewhere)
    succeeds(
        "call",
        tumour,
        "--ref",
        "ref.fa",
        "--normal",
        bam("n", amplicon(depth) + elsewhere),
        "-o",
        "o.vcf",
    )
    is_told = stats.binom.pmf(0, depth, 0.45) < 0.005
    assert [x[6] for x in vcf_records("o.vcf")] == ["PASS" if is_told else "normal_depth"]


def test_an_allele_in_the_normals_poor_bases_is_undecided(bam, succeeds):
    poor = [Read(100, "250M", changed([200]), quality=[35] * 100 + [12] + [35] * 149)] * 40
    tumour, normal = bam("t", amplicon(100) + amplicon(100, [200])), bam("n", amplicon(40) + poor)
    succeeds("call", tumour, "--ref", "ref.fa", "--normal", normal, "-o", "o.vcf")
    assert [x[6] for x in vcf_records("o.vcf")] == ["normal_depth"]
    assert "too few good bases" in succeeds(
        "call", tumour, "--ref", "ref.fa", "--control", normal, "-o", "o.vcf"
    )


def test_the_vcf_has_both_samples_as_mutect2s_does(panel, succeeds):
    succeeds("call", panel.tumour, *panel.options, "--normal", panel.normal, "-o", "o.vcf")
    header = tool("bcftools", "view", "-h", "o.vcf")
    assert "##tumor_sample=tumour\n" in header and "##normal_sample=normal\n" in header
    query = "-s", "normal", "-f", r"%POS %FILTER %SOMATIC [%GT %AD %DP]\n"
    counts = outprop.count(panel.normal, panel.ref, targets=panel.targets).set_index(
        ["pos", "ref", "alt"]
    )
    found = {
        int(x[0]): x[1:]
        for x in map(str.split, tool("bcftools", "query", *query, "o.vcf").splitlines())
    }
    (inherited,) = panel.germline
    row = counts.loc[inherited]
    assert found[900] == [
        "germline",
        ".",
        "0/1",
        f"{row.ref_fwd + row.ref_rev},{row.calls}",
        str(row.depth),
    ]
    assert calls_in("o.vcf") == panel.somatic and found[700][:3] == ["PASS", "1", "0/0"]

    succeeds(
        "filter",
        "o.vcf",
        "--bam",
        panel.tumour,
        *panel.options,
        "--control",
        panel.normal,
        "-o",
        "f.vcf",
    )
    query = "-s", "tumour", "-i", "POS=900", "-f", "[%OP_CONTROL_CALLS]"
    assert tool("bcftools", "query", *query, "f.vcf") == str(row.calls)


def test_another_callers_inherited_alleles_are_marked(panel, succeeds):
    alleles = sorted(panel.somatic | panel.germline)
    write_vcf(
        Path("in.vcf"),
        [f"chr1 {x} . {y} {z} . PASS . GT 0/1" for x, y, z in alleles],
        header="FORMAT GT 1 String",
    )
    succeeds(
        "filter",
        "in.vcf",
        "--bam",
        panel.tumour,
        *panel.options,
        "--normal",
        panel.normal,
        "-o",
        "o.vcf",
    )
    assert calls_in("o.vcf") == panel.somatic
    assert "900 germline 1" in tool(
        "bcftools", "query", "-f", r"%POS %FILTER [%OP_NORMAL_CALLS]\n", "o.vcf"
    )


def test_a_normal_without_umis_serves_a_tumour_with_them(bam, succeeds):
    tumour = amplicon(150, [300]) + amplicon(50, [200, 300])
    for number, read in enumerate(tumour):
        read.tags = f"RX:Z:{TEXT[4 * number : 4 * number + 14]}"
    options = "--umi", "RX", "--normal", bam("n", amplicon(50, [300])), "-o", "o.vcf"
    succeeds("call", bam("t", tumour), "--ref", "ref.fa", *options)
    assert [x[6] for x in vcf_records("o.vcf")] == ["PASS", "germline"]


@pytest.mark.parametrize(
    ("own", "theirs", "said"),
    [
        (slice(24), slice(24), None),
        (slice(16), slice(8, 24), "no pair"),
        (slice(4), slice(4), "too few"),
    ],
)
def test_a_normal_is_checked_to_be_the_same_persons(bam, succeeds, own, theirs, said):
    places = range(105, 345, 10)
    files = bam("t", amplicon(60, places[own])), "--normal", bam("n", amplicon(60, places[theirs]))
    told = succeeds("call", *files, "--ref", "ref.fa", "-o", "o.vcf")
    assert [x for x in ("no pair", "too few") if x in told] == [said] * bool(said)


def test_real_halves_are_a_pair_and_real_strangers_are_none(data, caplog):
    real = Data(data)
    first, second = halves(np.random.default_rng(0), real.counts("amplisolve", "N5"))
    assert outprop.judge(first, normal=second).query("filter == 'PASS' and af < 0.2").empty
    assert "no pair" not in caplog.text
    outprop.judge(first, normal=real.counts("amplisolve", "N2"))
    assert "no pair" in caplog.text


def test_real_tumours_keep_their_alleles(data):
    snvs, indels = Data(data).mixed("tp53", ["tumour1", "tumour2"], normal="normal")
    assert snvs.found >= 68 and (snvs.false, indels.errors) == (0, 0)


def test_tracking_allows_for_a_normals_trace_and_leaves_out_its_own_alleles(here, succeeds):
    rng = np.random.default_rng(0)
    table = noise_table(rng, 1500, 5000, rate=5e-5)
    rows = np.sort(one_for_each_site(rng, table, 12))
    listed = [f"chr1 {x.pos} . {x.ref} {x.alt} . . ." for x in table.loc[rows].itertuples()]
    write_vcf(here / "list.vcf", listed, samples=())

    def sample(name, share):
        found = planted(rng, redrawn(rng, table), rows[2:], share)
        return saved(name, planted(rng, found, rows[:2], [0.5, 0.08]))

    files = "list.vcf", sample("left.tsv", 0.003), sample("clean.tsv", 0), "-o", "t.tsv"
    said = succeeds("track", *files, "--normal", sample("normal.tsv", 0.01))
    assert "2 tracked allele(s) are germline" in said
    assert read_tsv("t.tsv")[["alleles", "verdict"]].to_numpy().tolist() == [
        [10, "detected"],
        [10, "not_detected"],
    ]
    assert "give it as --normal" in succeeds("track", *files, "--control", "normal.tsv")
    assert "looks germline" in succeeds("track", "list.vcf", sample("own.tsv", 0.5), "-o", "t.tsv")


@pytest.mark.parametrize("contig", ["chr1", "1"])
def test_common_alleles_of_the_population_are_marked(bam, succeeds, fails, contig):
    new = changed([150, 200, 250])
    other = next(x for x in "ACGT" if x not in (TEXT[200], new[200]))
    records = [
        f"{contig} 151 . {TEXT[150:152]} {TEXT[150]},{new[150]}{TEXT[151]} . . AF=1e-5,0.2",
        f"{contig} 201 . {TEXT[200]} {other},{new[200]} . . AF=0.3,0.0002",
    ]
    write_vcf(Path("pop.vcf"), records, header=f"INFO AF A Float\ncontig=<ID={contig}>", samples=())
    call = (
        "call",
        str(bam("t", amplicon(100) + amplicon(100, new))),
        "--ref",
        "ref.fa",
        "-o",
        "o.vcf",
    )
    assert "index" in fails(*call, "--population", "pop.vcf")
    succeeds(*call, "--population", pysam.tabix_index("pop.vcf", preset="vcf"))
    found = tool("bcftools", "query", "-f", r"%FILTER [%OP_POP_AF]\n", "o.vcf")
    assert found.splitlines() == ["population 0.2", "PASS 0.0002", "PASS ."]


def test_a_panel_counts_its_outliers_can_be_extended_and_takes_each_normal_once(here, succeeds):
    rng = np.random.default_rng(2)
    table = noise_table(rng, 1000, 5000)
    somatic, artefact, carried, inherited = one_for_each_site(rng, table, 4)

    def sample(name, alleles):
        alleles |= {artefact: 0.01}
        return saved(
            f"{name}.tsv", planted(rng, redrawn(rng, table), list(alleles), list(alleles.values()))
        )

    normals = [sample(f"n{n}", {carried: 0.5 * (n in (0, 4))}) for n in range(5)]
    tumour = sample("tumour", {somatic: 0.05, carried: 0.05, inherited: 0.5})
    succeeds("panel", *normals, "-o", "whole.parquet")
    succeeds("panel", *normals[:3], "-o", "first.parquet")
    assert "counted once" in succeeds("panel", "first.parquet", *normals[2:], "-o", "grown.parquet")
    for name in ("whole", "grown"):
        controls = "--control", f"{name}.parquet", "--control", sample("own", {inherited: 0.5})
        succeeds("detect", tumour, *controls, "-o", "o.tsv")
        found = read_tsv("o.tsv").loc[[somatic, artefact, carried, inherited]]
        assert found["panel_normals"].tolist() == [0, 5, 2, 0]
        assert (found["filter"] == "PASS").tolist() == [True, False, True, False]
    whole, grown = (outprop.read_counts(f"{x}.parquet") for x in ("whole", "grown"))
    assert whole["calls"].sum() == pytest.approx(grown["calls"].sum(), rel=0.01)
