"""The command, its tables and its page."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from outprop.cli import main
from outprop.validation.design import SPACING, rounds_of
from outprop.validation.simulate.reads import Genome, Library, write_bam
from outprop.validation.tables import reaches_power
from outprop.validation.truth import matches

from browser import chromium, find, print_to, show, texts
from builders import other_base, write_vcf
from conftest import read_tsv, require_tools, tool

FRACTIONS = "--fractions", "0.002", "0.01", "0.05"


@pytest.fixture(scope="module")
def assay(tmp_path_factory):
    folder, genome = tmp_path_factory.mktemp("assay"), Genome(12_800, seed=8)
    genome.write_fasta(folder / "ref.fa")
    text, at = genome.text, 3000
    variants = [genome.substitution(x, 0.05) for x in (2000, 5000)]
    for seed, (name, own) in enumerate({"standard": variants, "wild": []}.items()):
        library = Library(targets=[(500, 12_300)], pairs=30_000, variants=own, seed=seed)
        write_bam(genome, library, folder / f"{name}.bam", name)
    padded = f"chr1 1999 . {text[1998:2001]} {text[1998]}{variants[0].alt}{text[2000]} . . AF=0.05"
    absent = [f"chr1 {x} . {text[x - 1]} {other_base(text[x - 1])} . . ." for x in (at, 20)]
    write_vcf(folder / "truth.vcf", [padded, *absent], samples=())
    return folder


def validate(assay, out, *options):
    words = assay / "standard.bam", "--blank", assay / "wild.bam", "--ref", assay / "ref.fa"
    assert (
        main(["validate", *words, "--truth", assay / "truth.vcf", *FRACTIONS, "-o", out, *options])
        == 0
    )
    return out


@pytest.fixture(scope="module")
def results(assay):
    return validate(assay, assay / "out")


@pytest.mark.slow
def test_the_tables_add_up_and_the_stated_limit_holds(results):
    table, planted = (read_tsv(results / f"{x}.tsv") for x in ("sensitivity", "planted"))
    assert list(table)[:4] == ["kind", "fraction", "planted", "found"] and len(table) == 9
    assert set(table["planted"]) == {100}
    for x in table.itertuples():
        own = planted.query("kind == @x.kind and fraction == @x.fraction and not at_stated_limit")
        assert x.found == (own["filter"] == "PASS").sum()
        interval = stats.binomtest(x.found, 100).proportion_ci(method="wilson")
        assert (x.low, x.high) == pytest.approx(tuple(interval), abs=1e-6)
    high, low = table.query("fraction == 0.05"), table.query("fraction == 0.002")
    assert high["found"].min() >= 95 > 50 > low["found"].max() and high["bias"].abs().max() < 0.08
    for name in ("depth", "target"):
        assert (
            read_tsv(results / f"sensitivity_by_{name}.tsv")["found"].sum() == table["found"].sum()
        )
    limits = read_tsv(results / "detection_limits.tsv")
    assert limits["found_at_stated"].min() >= 90 and limits["measured"].between(0.004, 0.05).all()
    assert not [x for x in results.rglob("*") if x.suffix in (".bam", ".sam", ".cram")]

    assert read_tsv(results / "blanks.tsv")[["sample", "false_calls"]].to_numpy().tolist() == [
        ["wild", 0]
    ]
    outcomes = read_tsv(results / "truth.tsv").set_index("pos")["outcome"].to_dict()
    assert outcomes == {1999: "found", 3000: "missed", 20: "not_covered", 5000: "not_listed"}


@pytest.mark.slow
def test_the_same_seed_gives_the_same_tables(panel, here):
    ways = {"a": [], "b": ["--shards", "2"], "c": ["--seed", "1"]}
    for name, options in ways.items():
        words = "validate", panel.other, *panel.options, "--fractions", "0.01", "--planted", "2"
        assert main([*words, "-o", name, *options]) == 0
    a, b, c = (Path(name, "planted.tsv").read_bytes() for name in ways)
    assert a == b != c


@pytest.mark.slow
def test_the_page_prints_the_figures_the_checksums_and_what_it_cannot_show(assay, results, here):
    require_tools("chromium", "chromedriver")
    with chromium(here) as page:
        show(page, results / "validation.html")
        assert find(page, "#curves svg .role-mark path") and not page.get_log("browser")
        found = read_tsv(results / "sensitivity.tsv")["found"]
        assert texts(page, "#sensitivity td:nth-child(4)") == [*map(str, found)]
        text = tool("pdftotext", print_to(page, here / "v.pdf"), "-")
    assert hashlib.sha256((assay / "wild.bam").read_bytes()).hexdigest() in text
    assert "What this cannot show" in text and "pysam" in text


@pytest.mark.slow
def test_molecules_replicates_and_a_control_are_all_used(here, succeeds):
    from molecules import write_library

    for seed, name in enumerate(("a", "b", "normal")):
        write_library(here, name, 1500, places=[(100, 230)], seed=seed)
    options = "--umi", "RX", "--replicate", "b.bam", "--control", "normal.bam", "--planted", "3"
    succeeds("validate", "a.bam", "--ref", "ref.fa", *options, "--fractions", "0.05", "-o", "v")
    planted = read_tsv("v/planted.tsv").query("not at_stated_limit and kind == 'snv'")
    assert set(planted["filter"]) == {"PASS"} and planted["depth"].min() > 2700
    assert planted["calls"].sum() / planted["depth"].sum() == pytest.approx(0.05, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--fractions", "0.0001"], "too little depth for the VAF 0.0001"),
        (["--targets", "t.bed"], "too little target"),
    ],
)
def test_too_little_gets_one_error(panel, here, capfd, options, message):
    Path("t.bed").write_text("chr1\t700\t760\n")
    assert main(["validate", panel.other, "--ref", panel.ref, *options, "-o", "v"]) == 1
    errors = capfd.readouterr().err.partition("outprop: error: ")[2].splitlines()
    assert len(errors) == 1 and message in errors[0] and not Path("v/sensitivity.tsv").exists()


def test_wrong_options_are_refused_before_any_work(panel, fails):
    words = "validate", panel.other, "--ref", panel.ref, "-o", "v"
    wrong = other_base(panel.text[699])
    for line, message in (("chr9 5 . A C", "the contig chr9"), (f"chr1 700 . {wrong} N", "REF")):
        write_vcf(Path("t.vcf"), [f"{line} . . ."], samples=())
        assert message in fails(*words, "--truth", "t.vcf")
    assert "fractions: expected" in fails(*words, "--fractions", "1")
    assert "blank: expected one of other" in fails(*words, "--blank", "nobody")


@pytest.mark.parametrize(
    ("truth", "calls", "found"),
    [
        (["8 AT A"], ["4 CA C"], False),
        (["7 AA A"], ["4 CA C"], True),
        (["2 G T", "3 T A"], ["2 GT TA"], True),
        (["2 GT TA"], ["2 G T"], False),
        (["9 TGC GG"], ["8 AT A", "11 C G"], True),
        (["8 AT A", "11 C G"], ["9 TGC GG"], True),
        (["9 TGC GG"], ["8 AT A", "11 C A"], False),
        (["9 TGC GG"], ["2 G T", "8 AT A", "11 C G"], True),
    ],
)
def test_an_allele_is_matched_however_it_is_spelled(truth, calls, found):
    def names(texts):
        return [("c", int(pos), ref, alt) for pos, ref, alt in map(str.split, texts)]

    result = matches(names(truth), names(calls), lambda _, a, b: "AGTCAAAATGCTTAG"[max(a, 0) : b])
    assert len(result) == len(truth) * found
    assert not found or all(("c", 2, "G", "T") not in x for x in result.values())


def test_the_measured_limit_of_a_known_curve():
    fractions = np.array([0.001, 0.002, 0.005, 0.01, 0.02])
    shares, planted = special.ndtr(2 * np.log(fractions / 0.003)), np.full(5, 1000.0)
    assert reaches_power(fractions, shares, planted) == pytest.approx(
        0.003 * np.exp(1.645 / 2), 1e-3
    )
    assert np.isnan(reaches_power(fractions[:3], shares[:3], planted[:3]))


def test_a_round_has_few_alleles_and_keeps_them_apart():
    rng = np.random.default_rng(0)
    keys = rng.integers(0, 2000, 600)
    rounds = rounds_of(keys.tolist(), 2000, rng)
    for number in set(rounds):
        own = np.sort(keys[rounds == number])
        assert len(own) <= 6 and (np.diff(own) >= SPACING).all()
