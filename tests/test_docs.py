"""The commands that the docs show."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from outprop.calling.allele_table import status_descriptions
from outprop.io.vcf.dialects import NAMES
from outprop.pipeline.config import schema
from outprop.validation.simulate.reads import Genome, Library, write_bam

from builders import other_base, write_vcf
from conftest import ROOT, calls_in, read_tsv, require_tools, tool
from molecules import write_library

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "config/README.md",
    *sorted(ROOT.glob("docs/*.md")),
]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def blocks(page):
    found = BLOCK.findall(page.read_text())
    return [block for block in found if block[1] or block[0] in ("sh", "python", "output")]


def run_blocks(page):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    printed = ""
    for language, title, text in blocks(page):
        if language == "output":
            assert [x.split() for x in printed.splitlines()] == [
                x.split() for x in text.splitlines()
            ]
            continue
        if title:
            Path(title).write_text(text)
            continue
        require_tools(*re.findall("bcftools", text))
        program = ["bash", "-eo", "pipefail"] if language == "sh" else [sys.executable]
        printed = subprocess.check_output([*program, "-c", text], env=environment, text=True)


@pytest.mark.parametrize(
    "page",
    [x for x in PAGES if blocks(x) and x.stem not in ("ctdna", "viruses", "mtdna")],
    ids=lambda x: x.name,
)
def test_the_commands_work(page, panel, here):
    for path in (panel.tumour, panel.normal, panel.other, panel.ref, panel.targets):
        shutil.copy(path, here)
    records = ["chr1 {} . {} {} . PASS . AD 970,30".format(*x) for x in sorted(panel.somatic)]
    write_vcf(here / "calls.vcf", records, header="contig=<ID=chr1>\nFORMAT AD R Integer")
    Path("primers.bed").write_text("chr1\t600\t625\ta_LEFT\nchr1\t975\t1000\ta_RIGHT\n")
    before = set(here.iterdir())
    run_blocks(page)
    assert set(here.iterdir()) > before


@pytest.mark.slow
def test_the_walk_through_of_viral_amplicons(data, here):
    Path("plate").mkdir()
    for name, source in {
        "plate/A1.bam": "reads/sarscov2/variant.bam",
        "plate/A2.bam": "twist/wildtype.bam",
        "virus.fa": "reads/sarscov2/ref.fa",
        "scheme.bed": "twist/primers.bed",
        "genes.gff3": "twist/genes.gff3",
    }.items():
        Path(name).symlink_to(data / source)
    tool("samtools", "view", "-s", "0.0005", "-o", "plate/H12.bam", "plate/A1.bam")
    run_blocks(ROOT / "docs/viruses.md")
    assert "A1\tS\tS247R\t" in Path("A1.tsv").read_text()
    assert Path("genomes.fa").read_text().count(">") == 2
    assert read_tsv("results/coverage.tsv").groupby("sample").size().tolist() == [98] * 3
    summary = read_tsv("results/summary.tsv")
    assert summary["verdict"].tolist() == ["review", "review", "pass"]
    assert all("few templates" in x for x in summary["reasons"][:2])
    assert (
        22303 in set(read_tsv("results/ivar/A1.tsv")["POS"])
        and Path("results/depths/A1.tsv").exists()
    )


@pytest.mark.slow
def test_the_walk_through_of_ctdna(here):
    places = range(105, 195, 9)
    for seed, (name, carriers) in enumerate({"before": 30, "after": 1, "blood": 0}.items()):
        variants = [(at, carriers) for at in places]
        text = write_library(here, name, 5000, duplex=True, variants=variants, seed=seed)
    Path("ref.fa").rename("genome.fa")
    Path("panel.bed").write_text("chr1\t100\t200\n")
    hotspot = f"chr1 111 G12D {text[110]} {other_base(text[110])} . . ."
    write_vcf(here / "hotspots.vcf", [hotspot], samples=())
    run_blocks(ROOT / "docs/ctdna.md")
    assert set(read_tsv("results/hotspots.tsv")["status"]) == {"not_detected"}
    assert read_tsv("results/track.tsv")["verdict"].tolist() == ["detected"]
    assert read_tsv("results/changes.tsv")["change"].tolist() == ["down"] * 10
    assert (
        len(calls_in("results/calls/before.vcf.gz")),
        calls_in("results/calls/after.vcf.gz"),
    ) == (10, set())


def test_the_walk_through_of_mtdna(here):
    genome = Genome(16_569, "chrM")
    genome.write_fasta(here / "genome.fa")
    variants = [genome.substitution(3243, 0.03), genome.substitution(3400, 0.97)]
    write_bam(
        genome,
        Library(targets=[(3000, 4000)], pairs=8000, variants=variants),
        here / "person.bam",
        "p",
    )
    Path("genes.gff3").write_text("MT\tx\tCDS\t3241\t3270\t.\t+\t0\tgene=ND1\n")
    run_blocks(ROOT / "docs/mtdna.md")
    assert read_tsv("heteroplasmies.tsv")[["pos", "gene"]].to_numpy().tolist() == [[3243, "ND1"]]
    assert read_tsv("person.tsv").query("af > 0.9")["ref_verdict"].tolist() == ["PASS"]
    assert "".join(Path("person.fa").read_text().splitlines()[1:])[3399] == variants[1].alt


def test_the_script_of_the_nextflow_module(panel, here):
    module = (ROOT / "examples/nextflow/modules/outprop/call/main.nf").read_text()
    values = {"bam": panel.tumour, "fasta": panel.ref, "regions": f"--targets {panel.targets}"}
    values |= {"prefix": "s", "task.cpus": 1, "task.process": "CALL", "args": ""}
    script = re.sub(r"\$\{(.*?)\}", lambda x: str(values[x[1]]), module.split('"""')[1])
    Path("page.md").write_text("```sh{}\n```".format(re.sub(r"\\(.)", r"\1", script)))
    run_blocks(Path("page.md"))
    assert all(list(here.glob(pattern)) for pattern in re.findall(r'path[ (]"(.*?)"', module))
    assert calls_in("s.vcf.gz") == panel.somatic | panel.germline
    assert Path("versions.yml").read_text().startswith('"CALL":\n    outprop: 0.')


def anchors_in(page):
    """As GitHub makes them: in lower case, without punctuation, and with hyphens for spaces."""
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda x: f"{x.parent.name}/{x.name}")
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        assert not heading or heading in anchors_in(path), heading


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("docs/filters.md", status_descriptions()),
        ("docs/other-callers.md", NAMES),
        ("config/README.md", schema("config")["properties"]),
    ],
)
def test_every_name_is_documented(page, names):
    assert [name for name in names if f"`{name}`" not in (ROOT / page).read_text()] == []
