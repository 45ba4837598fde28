"""What a lab needs of the page to sign a run: a viral plate, and a tumour with its normal."""

import base64
import gzip
import os
import re
from datetime import date

import pytest
from selenium.webdriver import ActionChains, Keys

from outprop.cli import main
from outprop.report.html import template

import browser
from browser import find, show, texts
from builders import Read, random_bases, write_alignments, write_fasta
from conftest import require_tools, tool

pytestmark = pytest.mark.slow
# Codon n of the gene S is at 100 + 3 * (n - 1), counted from 0. Its peptide starts at codon 11.
CODONS = ["ATG", *["GCT", "CAT", "GTC", "AAA", "CCT", "GAC", "TGG"] * 14, "TAA"]
TEXT = random_bases(100, 3) + "".join(CODONS) + random_bases(300, 4)
GENES = """chr1\t.\tCDS\t101\t400\t.\t+\t0\tID=s;gene=S
chr1\t.\tmature_protein_region_of_CDS\t131\t250\t.\t+\t.\tParent=s;product=nsp
"""
P13L, A16V, SNP = {137: "T"}, {146: "T"}, {520: "A" if TEXT[520] != "A" else "C"}
LONG = "ACGTTGCAAGCTTGACCAGT"


def reads(count, changes=None, start=100, cigar="150M", **options):
    return [Read(start, cigar, changes or {}, flag=16 * (n % 2), **options) for n in range(count)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secret_folder")
    rest = reads(400, start=250) + reads(400, start=450)
    deleted = reads(40, start=250, cigar="12M6D132M")
    inserted = reads(40, start=450, cigar="30M20I120M", seq=TEXT[450:480] + LONG + TEXT[480:600])
    person = reads(400, start=250) + reads(200, SNP, 450) + reads(200, start=450)
    wells = {
        "full": reads(360) + reads(40, P13L | A16V) + rest + deleted + inserted,
        "faint": reads(399) + reads(1, P13L) + rest,
        "thin": reads(60) + reads(60, start=450),
        "water": [],
        "cut": rest,
        "blood": reads(400) + person,
        "tumour": reads(300) + reads(100, P13L) + person,
    }
    write_fasta(folder / "ref.fa", {"chr1": TEXT})
    for name, own in wells.items():
        write_alignments(folder / f"{name}.bam", {"chr1": TEXT}, own)
    os.truncate(folder / "cut.bam", 300)
    more = {"water": "negative,", "tumour": ",blood"}
    rows = [f"{name},{name}.bam,{more.get(name, ',')}" for name in wells]
    (folder / "sheet.csv").write_text("\n".join(["sample,bam,role,normal", *rows]))
    (folder / "g.gff3").write_text(GENES)
    (folder / "t.bed").write_text("chr1 100 250 first\nchr1 250 400 second\nchr1 450 600 third\n")
    (folder / "hot.csv").write_text("gene,aa_change\nS,P13L\nS,H3\nNOPE,A1B\n")
    (folder / "run.yaml").write_text(
        "ref: ref.fa\nsamples: sheet.csv\ntargets: t.bed\nannotation: g.gff3\nhotspots: hot.csv\n"
    )
    assert main(["run", "--config", folder / "run.yaml", "-o", folder / "plate 7"]) == 1
    return folder / "plate 7/report.html"


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    require_tools("chromium", "chromedriver", "pdftotext")
    with browser.chromium(tmp_path_factory.mktemp("downloads")) as opened:
        yield opened


@pytest.fixture
def page(driver, run):
    show(driver, run)
    yield driver
    assert texts(driver, "#failure") == [""]


def rows(page, table):
    return [" ".join(text.split()) for text in texts(page, f"{table} tbody tr")]


def search(page, words):
    find(page, "#search")[0].send_keys(Keys.BACKSPACE * 30 + words)
    return texts(page, "#calls tbody td:nth-child(-n+2)")


def test_the_page_has_no_paths_no_read_names_and_no_reads_of_a_normal(run):
    text = run.read_text()
    parts = dict(re.findall(r'id="packed-([^"]+)"[^>]*>([^<]+)', text))
    unpacked = {x: gzip.decompress(base64.b64decode(y)).decode("latin1") for x, y in parts.items()}
    assert not any("secret_folder" in x for x in (text, *unpacked.values()))
    assert "This page holds genetic data" in text
    name = tool("samtools", "view", run.parent / "evidence/tumour.bam").split()[0]
    assert f'"{name}"' not in unpacked["reads-5"] and "138:C>T" in unpacked["reads-5"]
    assert "reads-4" not in parts and "521:" not in unpacked["reads-5"]


def test_the_first_screen_has_the_failed_the_negative_and_the_limits(page):
    script = "return document.querySelector('#failed').getBoundingClientRect().bottom"
    assert "cut failed" in texts(page, "#failed")[0] and page.execute_script(script) < 768
    samples = {row.split()[0]: row for row in rows(page, "#samples")}
    assert "Negative control: clean" in samples["water"]
    assert re.search(r"66\.6% 60 \d+(\.\d)?%", samples["thin"])
    glance = texts(page, "#glance")[0]
    assert re.search("can be missed in [^:]*thin", glance) and "Dropouts: 1 in all" in glance
    assert "reads but no call in faint" in glance


def test_a_dropout_has_its_positions_and_codons(page):
    assert texts(page, "#dropouts td") == ["second", "chr1:251-400", "S 51-100", "thin"]


def test_hotspots_are_a_table_by_samples(page):
    assert texts(page, "#hotspots thead th")[1:3] == ["full", "faint"]
    first, second = rows(page, "#hotspots")
    assert re.match(r"S P13L ?Detected at 10%.*Not detected \(limit .*No result", first)
    assert "Detected" not in second


def test_a_call_says_its_origin_and_its_phase(page):
    find(page, "#show-filtered")[0].click()
    search(page, "tumour")
    shown = " ".join(rows(page, "#calls"))
    assert re.search("chr1:138.*Somatic.*chr1:521.*Germline", shown)
    search(page, "full 138")
    assert "147 C>T" in texts(page, "#phased-text")[0]
    assert any("138C>T,147C>T40 of 400" in row for row in rows(page, "#haplotypes"))


@pytest.mark.parametrize(
    ("words", "position"), [("s:16", 147), ("del55-56", 262), ("A6V", 147), ("nsp:6", 147)]
)
def test_a_search_takes_codons_deletions_and_a_peptides_numbers(page, words, position):
    sample, place = search(page, words)
    assert sample == "full" and abs(int(place.partition(":")[2]) - position) < 4


@pytest.mark.parametrize(
    ("asked", "answer"),
    [("CHR1:120", "at chr1:120 is"), ("s:13", "codon 13 of S is"), ("chr9:5", "no contig or gene")],
)
def test_the_limit_at_a_position_or_a_codon(page, asked, answer):
    find(page, "#position")[0].send_keys(asked)
    assert answer in texts(page, "#limit-there")[0]


def test_a_link_opens_its_call_whatever_its_filters(page, run):
    show(page, run, address="#sample=tumour&chrom=chr1&pos=138&ref=C&alt=T&only=full")
    assert rows(page, "#calls").count(texts(page, "[aria-selected=true]")[0]) == 1
    assert texts(page, "#why-title")[0].startswith("tumour: chr1:138")
    find(page, "#copy-link")[0].click()
    assert page.current_url.endswith("#sample=tumour&chrom=chr1&pos=138&ref=C&alt=T")


def test_two_keys_lead_to_the_calls(page):
    ActionChains(page).send_keys(Keys.TAB, Keys.ENTER).perform()
    assert page.execute_script("return document.activeElement.matches('#calls tbody tr')")


def test_paper_has_the_name_the_date_whole_alleles_and_each_warning_once(page, here):
    text = "".join(tool("pdftotext", "-raw", browser.print_to(page, here / "x.pdf"), "-").split())
    assert "plate7" in text and date.today().isoformat() in text
    assert LONG[2:-2] in text and text.count("nosuchgene") == 1


def test_a_limit_is_rounded_up():
    shown = template("validation.html").environment.from_string("{{ x | limit }}")
    assert [shown.render(x=x) for x in (0.0117, 0.012, 0.000761)] == ["1.2%", "1.2%", "0.077%"]
