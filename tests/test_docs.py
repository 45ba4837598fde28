"""The commands that the docs show."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from outprop.calling.verdicts import REASONS
from outprop.pipeline.config import schema
from outprop.vcf.dialects import NAMES

from builders import write_vcf
from conftest import ROOT, require_tools

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def blocks(page):
    found = BLOCK.findall(page.read_text())
    return [block for block in found if block[1] or block[0] in ("sh", "python")]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda x: x.name)
def test_the_commands_work(page, panel, here):
    for path in (panel.tumour, panel.normal, panel.other, panel.ref, panel.targets):
        shutil.copy(path, here)
    records = ["chr1 {} . {} {} . PASS . AD 970,30".format(*x) for x in sorted(panel.somatic)]
    write_vcf(here / "calls.vcf", records, header="contig=<ID=chr1>\nFORMAT AD R Integer")
    Path("primers.bed").write_text("chr1\t600\t625\ta_LEFT\nchr1\t975\t1000\ta_RIGHT\n")
    Path("table.tsv").write_text("calls\tdepth\n0\t900\n1\t950\n50\t1000\n")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text)
            continue
        require_tools(*re.findall("bcftools", text))
        program = ["bash", "-eo", "pipefail"] if language == "sh" else [sys.executable]
        subprocess.run([*program, "-c", text], env=environment, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda x: f"{x.parent.name}/{x.name}")
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        assert not heading or f"# {heading.replace('-', ' ')}\n" in path.read_text().lower()


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("docs/outputs.md", REASONS),
        ("docs/filtering-a-vcf.md", NAMES),
        ("config/README.md", schema("config")["properties"]),
    ],
)
def test_every_name_is_documented(page, names):
    assert [name for name in names if f"`{name}`" not in (ROOT / page).read_text()] == []
