"""A plate's page as its readers use it, in two browsers. Every figure is held against the VCFs."""

import gzip
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pysam
import pytest
from selenium.webdriver import ActionChains, Keys

from outprop.cli import main
from outprop.validation.simulate.reads import Genome, Library, write_bam, write_bed

import browser
from browser import find, show, texts, wait
from builders import other_base, write_vcf
from conftest import read_tsv, require_tools, tool
from molecules import write_library

pytestmark = pytest.mark.slow
LONG = "a_long_name_that_goes_on_and_differs_at_its_end_"
NAMES = ["A1", "A10", "A11", f"{LONG}1", f"{LONG}2"]
MARKUP = "<img/src=x/onerror=alert(1)></script>"


def run(*words):
    assert main([*words, "--debug"]) == 0


def judge(folder, name, bam, *options):
    run(
        *("call", bam, *options, "--name", name, "-o", folder / f"calls/{name}.vcf"),
        *("--summary", folder / f"summaries/{name}.json"),
        *("--keep-counts", folder / f"counts/{name}.parquet"),
        *("--limits", folder / f"limits/{name}.bedgraph.gz"),
        *("--evidence", folder / f"evidence/{name}.bam"),
    )


def records_in(folder):
    found = []
    for path in sorted(folder.glob("calls/*.vcf")):
        for x in pysam.VariantFile(path):
            own = dict(x.samples[0])
            place, change = f"{x.chrom}:{x.pos}", f"{x.ref}>{x.alts[0]}"
            named = {"sample": path.stem, "place": place, "change": change, "info": dict(x.info)}
            found.append(SimpleNamespace(**named, filter=";".join(x.filter), **own))
    return found


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    folder, genome = tmp_path_factory.mktemp("plate"), Genome(2400, seed=5)
    text, targets = genome.text, [(600, 1000), (1400, 1800)]
    genome.write_fasta(folder / "ref.fa")
    write_bed(genome, [*targets, (2200, 2250)], folder / "t.bed")
    (folder / "g.gff3").write_text(
        "##gff-version 3\n"
        "chr1\t.\tCDS\t601\t999\t.\t+\t0\tID=a;gene=S\nchr1\t.\tCDS\t1401\t1799\t.\t+\t0\tID=b;gene=N\n"
    )
    listed = [genome.substitution(x, 0.04) for x in (650, 720, 790, 860, 930)]
    lines = [f"chr1 {x.pos} HOT{n} {x.ref} {x.alt} . . ." for n, x in enumerate(listed)]
    lines.append(f"chr1 700 TYPO {other_base(text[699])} {other_base(text[699], 2)} . . .")
    write_vcf(folder / "hot.vcf", lines, samples=())
    for at, name in enumerate(NAMES):
        own = [genome.substitution(1450 + 9 * at + 70 * n, 0.01 * (n + 1)) for n in range(4)]
        library = Library(targets=targets, pairs=9000, variants=own + listed * (not at), seed=at)
        write_bam(genome, library, folder / "plain.bam", name)
        with (
            pysam.AlignmentFile(folder / "plain.bam") as plain,
            pysam.AlignmentFile(bam := folder / f"{name}.bam", "wb", template=plain) as marked,
        ):
            for read in plain:
                read.query_name += MARKUP
                marked.write(read)
        options = ["--ref", folder / "ref.fa", "--targets", folder / "t.bed", "--min-af", "0.015"]
        judge(
            folder,
            name,
            bam,
            *options,
            "--hotspots",
            folder / "hot.vcf",
            "--annotation",
            folder / "g.gff3",
        )
    run("gather", folder)
    run("report", folder)
    records = records_in(folder)
    calls = [x for x in records if x.filter == "PASS"]
    return SimpleNamespace(folder=folder, records=records, calls=calls, page=folder / "report.html")


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def driver(request, tmp_path_factory):
    require_tools("chromium", "chromedriver", "firefox-esr", "pdftotext")
    downloads = tmp_path_factory.mktemp("downloads")
    with getattr(browser, request.param)(downloads) as opened:
        opened.downloads = downloads
        yield opened


@pytest.fixture
def page(driver, plate):
    show(driver, plate.page)
    yield driver
    assert texts(driver, "#failure") == [""] and not find(driver, "img")


def table(page):
    titles, cells = texts(page, "#calls th"), texts(page, "#calls td")
    names = page.execute_script(
        "return [...document.querySelectorAll('#calls td:first-child')].map((x) => x.title)"
    )
    each = zip(names, range(0, len(cells), len(titles)), strict=True)
    return [dict(zip(titles, cells[at:], strict=False)) | {"name": name} for name, at in each]


def listed(page):
    return {(x["name"], x["Position"]) for x in table(page)}


def title_of(record):
    return f"{record.sample}: {record.place} {record.change}"


def in_view(page, selector):
    return page.execute_script(
        "const box = document.querySelector(arguments[0]).getBoundingClientRect();"
        "const there = document.elementFromPoint(box.right - 2, box.top + 8);"
        "return document.querySelector(arguments[0]).parentElement.contains(there)",
        selector,
    )


def test_the_first_screen_has_every_sample_every_hotspot_and_each_warning_once(page, plate):
    assert texts(page, "#samples tbody th") == NAMES
    assert in_view(page, "#samples tbody tr:last-child td") and in_view(page, "#warnings li")
    numbers = [str(sum(x.sample == name for x in plate.calls)) for name in NAMES]
    assert texts(page, "#samples tbody td:nth-child(3)") == numbers
    assert {f"HOT{n}" for n in range(5)} < set(texts(page, "#glance a"))
    assert len([x for x in texts(page, "#warnings p:not(.on-paper)") if "line 8 (TYPO)" in x]) == 1
    assert [x for x in texts(page, "summary") if x.startswith("Left out of a list: 5 samples")]


def test_every_row_has_the_figures_of_its_record(page, plate):
    rows = table(page)
    find(page, "#next")[0].click()
    rows += table(page)
    assert len(rows) == len(plate.calls) > 15
    for row, record in zip(rows, plate.calls, strict=True):
        assert (row["name"], row["Position"]) == (record.sample, record.place)
        assert (row["Alt reads"], row["Depth"]) == (f"{record.AD[1]:,}", f"{record.DP:,}")
        assert float(row["VAF"][:-1]) == pytest.approx(100 * record.AF[0], rel=0.006)
    assert len({x["Sample"] for x in rows}) == len(NAMES)


def test_keys_move_the_selection_and_no_other_is_cancelled(page, plate):
    find(page, "#calls tbody td")[0].click()
    page.execute_script(
        "window.cancelled = [];"
        "addEventListener('keydown', (x) => x.defaultPrevented && cancelled.push(x.key))"
    )
    ActionChains(page).send_keys(*[Keys.DOWN] * 16, Keys.UP).perform()
    record = plate.calls[15]
    assert texts(page, "#why-title")[0].startswith(title_of(record))
    assert f"{record.AD[1]:,} of {record.DP:,} fragments" in texts(page, "#why-text")[0]
    strands = texts(page, "#strands")[0]
    assert f"Forward ({record.ADF[1]} of" in strands and f"Reverse ({record.ADR[1]} of" in strands
    assert page.execute_script("return document.querySelector('#missed select').value") == "3"
    ActionChains(page).send_keys(Keys.TAB, Keys.ENTER).perform()
    assert texts(page, "#why-title")[0].startswith(title_of(plate.calls[16]))
    ActionChains(page).key_down(Keys.CONTROL).send_keys("a").key_up(Keys.CONTROL).perform()
    assert set(page.execute_script("return cancelled")) == {"ArrowDown", "ArrowUp", "Enter"}


def test_an_address_and_a_link_lead_to_their_call_with_its_reads_in_view(page, plate):
    next(x for x in find(page, "#glance a") if x.text == "HOT3").click()
    record = next(x for x in plate.calls if x.info.get("OP_HOTSPOT") == "HOT3")
    wait(page, f"document.querySelector('#why-title').textContent.includes('{record.place}')")
    assert "open evidence/A1.bam at chr1:860" in texts(page, "#igv")[0]
    assert in_view(page, "#calls td:nth-child(4)") and in_view(page, "#reads")
    assert texts(page, "#reads text").count(record.change[-1]) >= 16 + 10
    assert "With the allele (16 fragments shown)" in texts(page, "#reads")[0]
    tips = page.execute_script("return document.querySelector('#reads').innerHTML")
    assert "reverse, mapping quality" in tips
    assert "onerror" not in tips  # the reads are numbered, and their names are left out

    find(page, "#next")[0].click()
    find(page, "#calls tbody td")[len(texts(page, "#calls th")) * 2].click()
    show(page, plate.page, address="#" + page.current_url.partition("#")[2])
    assert texts(page, "#why-title")[0].startswith(title_of(plate.calls[17]))
    assert texts(page, "[aria-selected=true] td")[1] == plate.calls[17].place


def test_a_search_finds_that_sample_that_change_and_that_filtered_call(driver, plate):
    coding = next(x for x in plate.calls if x.info["OP_GENE"] == ("S",))
    filtered = next(x for x in plate.records if x.filter == "min_af" and x.sample == "A11")
    for words, records in (
        ("a1", [x for x in plate.calls if x.sample == "A1"]),
        (f"A1 S:{coding.info['OP_AA'][0]}", [coding]),
        (filtered.place, []),
    ):
        show(driver, plate.page)
        find(driver, "#search")[0].send_keys(words)
        assert listed(driver) == {(x.sample, x.place) for x in records}
    assert "hidden: 1" in texts(driver, "#shown")[0]
    find(driver, "#show-filtered")[0].click()
    assert listed(driver) == {(filtered.sample, filtered.place)}


def test_filters_hold_in_the_table_the_download_and_on_paper(page, plate, here):
    paper = browser.print_to(page, here / "all.pdf")
    text = tool("pdftotext", "-layout", paper, "-")
    for x in plate.calls:
        figures = rf"{x.place}\s+{x.change}\s+PASS.*\s{x.AD[1]}\s+{x.DP:,}\s.*\de-\d"
        assert re.search(figures, text), figures
    tool("pdftoppm", "-r", "30", paper, "sheet")
    sheets = b"".join(x.read_bytes().split(b"\n", 3)[3] for x in here.glob("sheet*"))
    dropout = np.abs(np.frombuffer(sheets, np.uint8).reshape(-1, 3) - np.array([213, 94, 0])) < 6
    assert dropout.all(axis=1).sum() > 300
    assert len(table(page)) == 15

    find(page, "#only-gene")[0].send_keys("N")
    find(page, "#least")[0].send_keys("2.5")
    kept = [x for x in plate.calls if x.info["OP_GENE"] == ("N",) and x.AF[0] >= 0.025]
    assert listed(page) == {(x.sample, x.place) for x in kept}
    find(page, "#only-sample option")[2].click()
    kept = [x for x in kept if x.sample == "A10"]
    text = tool("pdftotext", browser.print_to(page, here / "some.pdf"), "-")
    assert "sample A10; gene N; from 2.5%" in text
    find(page, "#download")[0].click()
    file = page.downloads / "calls.tsv"
    browser.until(lambda: file.exists() and file.stat().st_size)
    found = read_tsv(file)[["calls_fwd", "calls_rev"]].to_numpy().tolist()
    assert kept and found == [[x.ADF[1], x.ADR[1]] for x in kept]


def test_the_limit_at_a_position_is_the_bedgraphs(page, plate):
    lines = gzip.decompress((plate.folder / "limits/A1.bedgraph.gz").read_bytes()).splitlines()
    for _, start, end, limit in (x.decode().split() for x in [*lines[::150], lines[-1]]):
        for pos in (int(start) + 1, int(end)):
            find(page, "#position")[0].send_keys(Keys.BACKSPACE * 9 + f"chr1:{pos}")
            assert f"chr1:{pos} is {100 * float(limit):.3g}%" in texts(page, "#limit-there")[0]
    find(page, "#position")[0].send_keys(Keys.BACKSPACE * 4 + "1001")
    assert "outside the target" in texts(page, "#limit-there")[0]
    assert "chr1:601" in texts(page, "#depth")[0]


def test_replicates_show_their_own_molecules_and_a_joint_verdict(driver, here):
    for seed, name in enumerate(("one", "two")):
        write_library(here, name, 2000 + 500 * seed, variants=[(150, 40)], copies=3.0, seed=seed)
    for name, other in (("one", "two"), ("two", "one")):
        options = "--ref", "ref.fa", "--umi", "RX", "--replicate", f"{other}.bam"
        judge(here, name, f"{name}.bam", *options)
    run("gather", here)
    run("report", here)
    show(driver, here / "report.html")
    records = [x for x in records_in(here) if x.filter == "PASS"]
    own = [f"{x.OP_REP_CALLS[0]} of {x.OP_REP_DEPTH[0]:,}" for x in records]
    assert [x["This library"] for x in table(driver)] == own and len(set(own)) == 2
    assert table(driver)[0]["Filter"] == "PASS (joint)"
    assert f"one ({own[0]})two ({own[1]})" in texts(driver, "#others")[0]
    said, families = texts(driver, "#why-text")[0], records[0].OP_FAMILY
    assert f"{own[0]} molecules" in said and f"families: {families[0]} of {families[1]:,}" in said
    assert "family, 3 fragments" in texts(driver, "#reads")[0]


def test_reads_can_be_left_out_of_the_page(plate, here):
    for name in ("summaries", "evidence"):
        shutil.copytree(plate.folder / name, name)
    assert 'id="packed-reads' in plate.page.read_text()
    run("report", here, "--no-report-reads")
    assert 'id="packed-reads' not in Path("report.html").read_text()
    Path("run-config.yaml").write_text("report_reads: false\n")
    run("report", here)
    assert 'id="packed-reads' not in Path("report.html").read_text()
