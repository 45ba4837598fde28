"""A folder that is used again: nothing of the user's is lost, and nothing stale passes."""

import fcntl
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from outprop.cli import main
from outprop.pipeline.chunks import grouped
from outprop.pipeline.plan import Plan

from conftest import calls_in, read_tsv, require, vcf_records
from molecules import write_library

pytestmark = pytest.mark.slow
REF = ["--ref", "ref.fa"]


@pytest.fixture
def plate(here):
    """Makes tiny samples, each with a variant at 151."""
    write_library(here, "source", 600, places=[(100, 200)], variants=[(150, 60)])

    def copies(*names):
        return [shutil.copy("source.bam", f"{name}.bam") for name in names]

    return copies


def times(folder="out"):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("calls/*.gz")}


def test_a_corrupt_sample_costs_its_chunk_nothing(plate, capfd, succeeds):
    plate(*"abcdef")
    Path("c.bam").write_bytes(Path("c.bam").read_bytes()[:2000])
    rows = "".join(f"{x},{x}.bam,{'c' * (x == 'f')}\n" for x in "abcdef")
    Path("s.csv").write_text("sample,bam,control\n" + rows)
    run = ["run", "--samples", "s.csv", *REF, "-o", "out"]
    assert main(run) == 1
    error = capfd.readouterr().err.partition("outprop: error: ")[2]
    assert "c.bam" in error.splitlines()[0] and "f: was not called" in error
    summary = read_tsv("out/summary.tsv").set_index("sample")
    assert summary.index[summary["calls"].isna()].tolist() == [*"cf"]
    assert summary.loc[[*"cf"], "verdict"].tolist() == ["fail", "fail"]
    assert not list(Path("out").rglob("c.*gz")) + list(Path("out").rglob("c.parquet"))
    assert json.loads(Path("out/summary.json").read_text())["failed"].keys() == {"c", "f"}
    assert "2 without results" in Path("out/report.html").read_text()
    assert {x[0] for x in calls_in("out/calls/e.vcf.gz")} == {151}

    plate("c")
    succeeds(*run)
    assert len(times()) == 6 and "without results" not in Path("out/report.html").read_text()


def test_a_new_sample_changes_one_chunk():
    def chunks(count):
        samples = {f"well{n}": f"{n}.bam" for n in range(count)}
        found = grouped(Plan({"ref": "r.fa", "samples": samples, "chunk": 12}))
        return {frozenset(names) for _, names in found}

    for count in range(90, 110):
        before, after = chunks(count), chunks(count + 1)
        assert len(before - after) <= 1 and max(map(len, after)) <= 12
        assert sum(map(len, after)) > 0.85 * count


def test_a_plate_redoes_only_what_changed_and_is_the_same_as_a_module(plate, succeeds):
    bams = plate(*(f"s{n}" for n in range(14)))
    succeeds("run", *bams[:-1], *REF, "-o", "out")
    before = times()
    succeeds("run", *bams, *REF, "-o", "out")
    samples = {Path(bam).stem: bam for bam in bams}
    config = {"ref": "ref.fa", "samples": samples, "chunk": 12}
    redone = dict(times().items() - before.items())
    assert "s13.vcf.gz" in redone and len(redone) <= 12

    Path("Snakefile").write_text(
        "import outprop\n\nmodule it:\n    snakefile: outprop.snakefile()\n"
        f"    config: {config | {'chunk': 7}}\n\nuse rule * from it as it_*\n"
    )
    subprocess.run([sys.executable, "-m", "snakemake", "-c2", "it_all"], check=True)
    assert list(Path("results/logs/chunks").iterdir())
    for name in times():
        assert vcf_records(f"results/calls/{name}") == vcf_records(f"out/calls/{name}") != []


def test_only_what_a_run_wrote_is_replaced(plate, succeeds, fails):
    run = ["run", *plate("a", "a.filter"), *REF, "-o", "out"]
    Path("out").mkdir()
    for name in ("panel.parquet", "track.tsv", "summary.tsv"):
        Path("out", name).write_text("mine")
    assert "out/summary.tsv" in fails(*run)
    Path("out/summary.tsv").rename("mine.tsv")
    succeeds(*run, "--", "--config", "min_af=0.9")
    assert not calls_in("out/calls/a.vcf.gz")

    before = times()
    succeeds(*run, "--", "--executor", "dryrun")
    assert times() == before and Path("out/report.html").exists()
    said = succeeds(*run, "--no-consensus")
    assert calls_in("out/calls/a.vcf.gz") and "removed consensus/a.fa" in said

    succeeds("report", "out", "--sample", "a")
    Path("out/limits/a.bedgraph.gz").unlink()
    succeeds(*run, "--no-consensus")
    assert len(read_tsv("out/summary.tsv")) == 2 and Path("out/limits/a.bedgraph.gz").exists()
    assert Path("out/panel.parquet").read_text() == Path("out/track.tsv").read_text() == "mine"
    Path("out/coverage.tsv").write_text("with my notes")
    assert "out/coverage.tsv" in fails(*run)


def test_a_moved_folder_is_made_anew(plate, succeeds):
    run = ["run", *plate("a"), *REF, "-o"]
    succeeds(*run, "first", "--min-af", "0.9")
    Path("first").rename("out")
    Path("out/track.tsv").write_text("mine")
    assert "anew" in succeeds(*run, "out")
    assert calls_in("out/calls/a.vcf.gz") and Path("out/track.tsv").read_text() == "mine"


@pytest.mark.parametrize("name", ["calls/a.vcf.gz", "logs/counts/a.log", "benchmarks/report.tsv"])
def test_a_folder_without_a_record_is_refused_and_loses_nothing(plate, fails, name):
    (path := Path("out", name)).parent.mkdir(parents=True)
    path.write_text("mine")
    assert name in fails("run", *plate("a"), *REF, "-o", "out") and path.read_text() == "mine"


def test_a_job_of_an_earlier_run_keeps_the_folder_or_loses_its_config(plate, succeeds, fails):
    run = ["run", *plate("a"), *REF, "-o", "out"]
    succeeds(*run)
    (config,) = Path("out/.snakemake/outprop").glob("*.yaml")
    with config.open() as job:
        fcntl.flock(job, fcntl.LOCK_SH)
        assert "a job of an earlier run" in fails(*run)
    assert "Nothing to be done" in succeeds(*run)
    assert not config.exists()


@pytest.mark.parametrize("kilobytes", [24, 100, 600])
def test_a_full_disk_is_named(plate, capfd, kilobytes):
    Path("disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={kilobytes}k", "tmpfs", "disk"]
    run = [sys.executable, "-m", "outprop", "run", *plate("a"), *REF, "-o", "disk/out"]
    private = ["unshare", "--mount", *["--map-root-user"] * bool(os.geteuid())]
    require(shutil.which("unshare") and not subprocess.call([*private, *mount]), "a tmpfs")
    assert subprocess.call([*private, "sh", "-c", f'{" ".join(mount)} && "$@"', "-", *run]) == 1
    said = capfd.readouterr().err
    assert "No space left on device" in said.splitlines()[-1] and "Traceback" not in said
