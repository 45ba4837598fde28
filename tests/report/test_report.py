"""The report's figures, and the page in a browser without a network."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from selenium.webdriver.support.select import Select

from outprop.cli import main
from outprop.validation.simulate.reads import Genome, Library, write_bam

from browser import chromium, find, show, texts, until, wait
from builders import write_vcf
from conftest import read_tsv, require_tools
from noise import noise_table, planted

AWKWARD = "=1+1 <img src=x onerror=alert(1)></script><!--"
CHARTS = ("strands", "others", "track", "depth", "spectrum", "contexts", "fit")


def run(*words):
    assert main([*words, "--debug"]) == 0


@pytest.fixture(scope="module")
def results(panel, tmp_path_factory):
    """Made without the workflow, as a pipeline of the user's own would."""
    folder = tmp_path_factory.mktemp("results")
    (folder / "t.bed").write_text("chr1\t0\t100\nchr1\t600\t1000\nchr1\t1400\t1800\n")
    (folder / "none.bed").write_text("chr1\t0\t100\n")
    damaged = Library(targets=[(600, 1000)], pairs=8000, oxidation=0.01)
    write_bam(Genome(2400, seed=3), damaged, folder / "damaged.bam", "damaged")
    bams = [panel.tumour, panel.normal, panel.other, folder / "damaged.bam", panel.other]
    for at, (name, bam) in enumerate(
        zip(["tumour", AWKWARD, "other", "damaged", "empty"], bams, strict=True)
    ):
        counts, bed = (
            folder / f"counts/{at}.parquet",
            folder / ("none.bed" if name == "empty" else "t.bed"),
        )
        run("count", bam, "--ref", panel.ref, "--targets", bed, "--name", name, "-o", counts)
        run(
            "detect",
            counts,
            "-o",
            folder / f"{at}.tsv",
            "--summary",
            folder / f"summaries/{at}.json",
        )
    vcf = write_vcf(
        folder / "listed.vcf", ["chr1 5 . A C . PASS . AD 60,40", "chr1 9 . A C . weak . AD 90,10"]
    )
    run("filter", vcf, "-o", folder / "out.vcf", "--summary", folder / "summaries/5.json")
    run("gather", folder)
    run("report", folder)
    return folder


@pytest.fixture(scope="module")
def driver(results):
    require_tools("chromium", "chromedriver")
    with chromium(results) as browser:
        yield browser


@pytest.fixture
def page(driver, results):
    show(driver, results / "report.html")
    yield driver
    assert driver.get_log("browser") == []


def column(page, number):
    return texts(page, f"#calls td:nth-child({number})")


def test_the_summary_agrees_with_the_verdicts(results, panel):
    row = json.loads((results / "summary.json").read_text())["samples"][0]
    table = read_tsv(results / "0.tsv").query("ref.str.len() == alt.str.len()")
    sites, noise = (
        table.groupby("pos").agg({"depth": "first", "limit": "max"}),
        table.query("filter == 'noise'"),
    )
    assert (row["calls"], row["target_positions"], row["covered_positions"]) == (5, 900, 800)
    assert row["median_depth"] == pytest.approx(sites["depth"].median(), abs=3)
    assert row["noise"] == pytest.approx(noise["calls"].sum() / noise["depth"].sum(), rel=1e-3)
    assert row["limit_under_0.5pct"] == pytest.approx(
        (sites["limit"] < 0.005).sum() / 900, abs=1e-4
    )
    assert read_tsv(results / "summary.tsv")["sample"][1] == f"'{AWKWARD}"


def test_warnings_are_given_where_they_are_due(results):
    rows = json.loads((results / "summary.json").read_text())["samples"]
    warnings = {row["sample"]: " ".join(row["warnings"]) for row in rows if row["warnings"]}
    assert warnings["other"] == "low coverage: other lost 1 of its 3 targets or amplicons"
    assert "lost 2 of its 3" in warnings["damaged"]
    assert all(len(x["warnings"]) == 1 for x in rows if x["sample"] != "damaged")
    assert re.search("damage signature: G>T.*noisy outlier", warnings["damaged"])
    assert "no usable reads" in warnings["empty"] and "no background" in warnings["listed"]


def test_a_poor_fit_is_told(succeeds):
    rng = np.random.default_rng(0)
    table = noise_table(rng, 4000, 20_000)
    table = planted(rng, table, rng.choice(len(table), 600, replace=False), 0.001)
    table.to_csv("t.tsv", sep="\t", index=False)
    assert "poor fit" in succeeds(
        "detect",
        "t.tsv",
        "--model",
        "paper",
        "--alpha",
        "1e-9",
        "-o",
        "o.vcf",
        "--summary",
        "s.json",
    )


def test_multiqc_takes_the_custom_content(results, here):
    options = ["--strict", "--no-version-check", "--no-ai", "--data-format", "json"]
    subprocess.run(
        [sys.executable, "-m", "multiqc", *options, results / "outprop_mqc.json"], check=True
    )
    saved = json.loads(Path("multiqc_data/multiqc_data.json").read_text())["report_saved_raw_data"]
    assert [table["tumour"]["calls"] for table in saved.values()] == [5]


@pytest.mark.parametrize("width", [1280, 380])
def test_every_chart_is_drawn_and_the_page_fits(page, results, width):
    show(page, results / "report.html", width)
    for chart in CHARTS:
        assert find(page, f"#{chart} svg .role-mark path"), chart
    assert page.execute_script("return document.documentElement.scrollWidth") <= width
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert find(page, "#shallow td")[0].text == "chr1:1-100"


def test_sorting_and_searching(page):
    assert len(column(page, 1)) == 7
    for descending in (False, True):
        find(page, "#calls th")[5].click()
        counts = [int(text.replace(",", "")) for text in column(page, 6)]
        assert counts == sorted(counts, reverse=descending)
    find(page, "#search")[0].send_keys("TUMOUR chr1")
    assert {"chr1:800", "chr1:801"} < set(column(page, 2)) and set(column(page, 1)) == {"tumour"}
    find(page, "#calls tbody tr")[1].click()
    assert column(page, 2)[1] in find(page, "#why-title")[0].text
    wait(page, "document.querySelector('#others').textContent.includes('damaged')")
    find(page, "#search")[0].send_keys("x")
    assert not column(page, 1) and "Nothing matches" in find(page, "#shown")[0].text


def test_names_stay_text_in_the_page_and_in_the_download(page, results):
    assert not find(page, "img") and find(page, "#samples tbody th")[1].text == AWKWARD
    find(page, "#show-filtered")[0].click()
    find(page, "#download")[0].click()
    until((results / "calls.tsv").exists)
    table = read_tsv(results / "calls.tsv")
    assert set(table["sample"]) >= {"tumour", f"'{AWKWARD}", "listed"} and "weak;not_judged" in set(
        table["filter"]
    )


def test_every_sample_and_every_call_can_be_shown(page):
    for at in range(6):
        Select(find(page, "select.sample")[1]).select_by_index(at)
        wait(page)
        assert find(page, ".no-background")[0].is_displayed() == (at >= 4)
    for row in find(page, "#calls tbody tr"):
        row.click()
    assert "not_judged" in find(page, "#why-text")[0].text


@pytest.mark.parametrize(
    ("sample", "text"), [("2", "No calls"), ("4", "No calls"), ("5", "1 to 1 of 1")]
)
def test_a_report_without_calls_or_without_a_background(page, results, here, sample, text):
    shutil.copytree(results / "summaries", "summaries")
    run("report", here, "--sample", sample)
    show(page, here / "report.html")
    assert text in find(page, "#shown")[0].text


def test_a_large_run_keeps_to_the_bound_and_says_so(page, results, here):
    summary, rng = json.loads((results / "summaries/0.json").read_text()), np.random.default_rng(0)
    Path("summaries").mkdir()
    for n in range(110):
        calls = {name: values[:1] * 1000 for name, values in summary["calls"].items()}
        for name in (
            "af_low",
            "af_high",
            "background",
            "background_fwd",
            "background_rev",
            "limit",
            "q_value",
        ):
            calls[name] = (calls[name] * rng.uniform(0.1, 1, 1000)).tolist()
        calls |= {
            name: rng.integers(50, 99, 1000).tolist()
            for name in ("calls", "calls_fwd", "votes", "offset")
        }
        calls["pos"] = rng.choice(20_000, 1000, replace=False).tolist()
        Path(f"summaries/{n}.json").write_text(
            json.dumps(summary | {"sample": f"s{n}", "calls": calls})
        )
    run("gather", here)
    run("report", here)
    assert Path("report.html").stat().st_size < 25e6
    show(page, here / "report.html")
    assert "of 100,000" in find(page, "#shown")[0].text
    assert "10,000 of 110,000 records" in texts(page, "#left-out")[0]


def test_a_folder_without_summaries_is_refused(fails):
    assert "summaries/SAMPLE.json" in fails("report", ".")
