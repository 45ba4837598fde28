"""Replicates, hotspots, tracked sets and a lab's thresholds."""

from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import outprop

from builders import other_base, write_vcf
from conftest import calls_in, read_tsv, tool, vcf_records
from molecules import write_library
from noise import noise_table, planted

ALLELE = ["chrom", "pos", "ref", "alt"]


def listed(name, rows, labels=None):
    alleles = rows[ALLELE].itertuples(index=False)
    labels = labels or "." * len(rows)
    lines = [
        "{} {} {label} {} {} . . .".format(*x, label=y)
        for x, y in zip(alleles, labels, strict=True)
    ]
    return write_vcf(Path(name), lines, samples=())


def passed(verdicts):
    return set(verdicts.index[verdicts["filter"] == "PASS"])


def test_replicates_remove_the_errors_of_few_templates(here, succeeds):
    places, truth = [(x, x + 100) for x in range(100, 3100, 100)], range(150, 3100, 500)
    for seed in range(3):
        carriers = np.random.default_rng(seed).binomial(200, 0.03, len(truth))
        text = write_library(
            *(here, f"r{seed}", 200 * len(places)),
            **{"places": places, "copies": 10, "strand_errors": 3e-4, "read_errors": 2e-4},
            **{"variants": zip(truth, carriers, strict=True), "tagged": False, "seed": seed},
        )
    real = {(x + 1, text[x], other_base(text[x])) for x in truth}
    call = ["call", "r0.bam", "--ref", "ref.fa"]
    succeeds(*call, "-o", "one.vcf")
    succeeds(*call, "--replicate", "r1.bam", "--replicate", "r2.bam", "-o", "three.vcf")
    assert calls_in("three.vcf") >= real
    assert len(calls_in("three.vcf") - real) <= len(calls_in("one.vcf") - real) / 10
    assert (
        tool("bcftools", "query", "-f", "[%OP_REP_DEPTH]\n", "three.vcf").split()[0].count(",") == 2
    )


def test_replicates_find_more_and_mark_what_only_one_has():
    rng = np.random.default_rng(1)
    base, rows = noise_table(rng, 1500, 20_000), np.arange(7, 4500, 150)
    tables = [base.copy() for _ in range(3)]
    for table in tables:
        for side in ("fwd", "rev"):
            table[f"calls_{side}"] = rng.binomial(table[f"depth_{side}"], 1e-4)
        table["calls"] = table["calls_fwd"] + table["calls_rev"]
    tables = [planted(rng, table, rows, 3.5e-4) for table in tables]
    tables[0] = planted(rng, tables[0], np.array([100]), 0.03)
    alone, joint = outprop.judge(tables[0]), outprop.judge(tables[0], replicate=tables[1:])
    assert len(base) == len(joint) and 100 in passed(alone)
    assert joint["filter"][100] == "replicate"
    assert passed(joint) <= set(rows) and len(passed(joint)) >= len(passed(alone)) + 10


def test_a_sample_is_not_its_own_replicate(panel, fails):
    words = ["call", panel.tumour, *panel.options, "--replicate", panel.tumour, "-o", "o.vcf"]
    assert "other than the sample" in fails(*words)


def test_each_hotspot_is_reported_with_its_limit(panel, succeeds):
    text, deletion = panel.text, panel.deletion
    records = [
        f"chr1 700 real {text[699]} {other_base(text[699])} . . .",
        f"chr1 650 KRAS_G12D {text[649]} {other_base(text[649])} . . .",
        f"chr1 {deletion.pos} gap {deletion.ref} {deletion.alt} . . .",
        f"chr1 50 far {text[49]} {other_base(text[49])} . . .",
    ]
    write_vcf(Path("h.vcf"), records, samples=())
    said = succeeds("call", panel.tumour, *panel.options, "--hotspots", "h.vcf", "-o", "o.vcf")
    found = dict(
        x.split()
        for x in tool("bcftools", "query", "-f", "%OP_HOTSPOT %FILTER\n", "o.vcf").splitlines()
    )
    assert [found[x] for x in ("real", "gap", "KRAS_G12D")] == ["PASS", "PASS", "noise"]
    assert "far" not in found and "far: no result" in said
    assert (
        "KRAS_G12D: not detected (limit of detection 0." in said
        and calls_in("o.vcf") == panel.somatic | panel.germline
    )


def test_a_list_as_a_spreadsheet_saves_it(panel, here):
    pos, ref, alt = min(panel.somatic)
    Path("h.txt").write_text(
        f"#CHROM\tPOS\tID\tREF\tALT\r\nchr1\t{pos}\tmine\t{ref}\t{alt}\r\n", "utf-16"
    )
    verdicts = outprop.judge(outprop.count(panel.tumour, panel.ref), hotspots="h.txt")
    assert verdicts.query("hotspot == 'mine'")[["pos", "filter"]].to_numpy().tolist() == [
        [pos, "PASS"]
    ]


def test_hotspots_are_a_family_of_their_own(here):
    rng = np.random.default_rng(2)
    rows = np.arange(5, 9000, 300)
    table = planted(rng, noise_table(rng, 3000, 20_000), rows[:15], 6e-4)
    plain, known = (
        outprop.judge(table),
        outprop.judge(table, hotspots=listed("h.vcf", table.loc[rows])),
    )
    assert passed(plain) < passed(known) <= set(rows[:15])
    assert (known["limit"][rows] < plain["limit"][rows]).all()
    others = known["hotspot"] == "."
    assert (~others).sum() == len(rows)
    assert_frame_equal(known[others][plain.columns], plain[others])


@pytest.fixture
def blank(here):
    rng = np.random.default_rng(3)
    table = noise_table(rng, 2000, 100_000)
    rows = np.sort(rng.choice(2000, 40, replace=False) * 3)
    return rng, table, rows, listed("set.vcf", table.loc[rows])


def test_a_set_is_detected_though_none_of_its_alleles_is(blank):
    rng, table, rows, vcf = blank
    limit = outprop.track(vcf, table)["limit"][0]
    mixed = planted(rng, table, rows, 1.3 * limit)
    found = outprop.track(vcf, [table, mixed])
    assert found["verdict"].tolist() == ["not_detected", "detected"]
    assert found["af_low"][1] < 1.3 * limit < found["af_high"][1]
    assert len(passed(outprop.judge(mixed))) <= 1


@pytest.mark.parametrize("fraction", [0.5, 0.003])
def test_one_allele_does_not_decide(blank, fraction):
    rng, table, rows, vcf = blank
    found = outprop.track(vcf, planted(rng, table, rows[:1], fraction)).iloc[0]
    assert (found.verdict, found.alleles) == ("partial", len(rows) - 1)


def test_track_as_a_command(panel, succeeds):
    write_vcf(
        Path("s.vcf"),
        ["chr1 {} . {} {} . . .".format(*x) for x in sorted(panel.somatic)],
        samples=(),
    )
    succeeds("count", panel.normal, *panel.options, "-o", "normal.parquet")
    succeeds("track", "s.vcf", panel.tumour, "normal.parquet", *panel.options, "-o", "t.tsv")
    table = read_tsv("t.tsv")
    assert (
        " ".join(table.columns[:11])
        == "sample alleles calls depth expected af af_low af_high p_value limit verdict"
    )
    assert table["verdict"].tolist() == ["detected", "not_detected"]
    assert table["af"][0] == pytest.approx(0.035, rel=0.3)


@pytest.mark.parametrize(
    ("flag", "value", "kept", "least_limit"),
    [
        ("min_af", 0.035, {800, 900}, 0.035),
        ("min_calls", 500, {900}, 0.1),
        ("min_depth", 10**5, set(), 1),
    ],
)
def test_each_threshold_has_its_filter_and_raises_the_limit(
    panel, succeeds, flag, value, kept, least_limit
):
    option = [f"--{flag.replace('_', '-')}", value]
    succeeds("call", panel.tumour, *panel.options, *option, "-o", "o.vcf", "--limits", "l.bed")
    snvs = {int(x[1]): x[6] for x in vcf_records("o.vcf") if len(x[3]) == 1 == len(x[4])}
    assert snvs == {pos: "PASS" if pos in kept else flag for pos in (700, 800, 801, 900)}
    assert np.loadtxt("l.bed", usecols=3).min() >= least_limit
