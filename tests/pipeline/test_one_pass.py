"""One plate gives the same results, however the workflow is started."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import outprop

from builders import Read, other_base, write_alignments, write_fasta
from conftest import QUICKLY, read_tsv, vcf_records
from strains import TEXT

pytestmark = pytest.mark.slow
OAK, ELM, ASH, FIR = (range(first, 1200, 150) for first in (20, 50, 80, 110))
OWN = 215  # a variant of the contaminated well itself
SHEET = """sample,bam,role,replicate_of,patient,normal,track
oak,oak.bam,,,,,
mixed,mixed.bam,,,,,
follower,oak.bam,,,,,mixed
water,water.bam,negative,,,,
cut,cut.bam,,,,,
one,one.bam,,,,,
two,two.bam,,one,,,
blood,blood.bam,,,P1,,
tumour,tumour.bam,,,p1,blood,
"""
HOST = """import outprop

module it:
    snakefile: outprop.snakefile()
    config: {config}

use rule * from it as it_*
"""


def reads(count, places, end=1200):
    changes = {at: other_base(TEXT[at]) for at in places}
    return [Read(0, f"{end}M", changes, flag=16 * (n % 2)) for n in range(count)]


def start(folder, *words):
    command = [sys.executable, "-m", *map(str, words)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """A folder with the inputs, and with the results of `outprop run` in run/."""
    folder = tmp_path_factory.mktemp("plate")
    wells = {
        "oak": reads(300, OAK),
        "mixed": reads(240, ELM) + reads(30, [*ELM, OWN]) + reads(30, OAK),
        "water": reads(20, OAK, 400),
        "cut": reads(300, ELM),
        "one": reads(280, ASH) + reads(20, [*ASH, 500]),
        "two": reads(300, ASH),
        "blood": reads(150, FIR) + reads(150, []),
        "tumour": reads(40, FIR) + reads(200, []) + reads(60, [700]),
    }
    write_fasta(folder / "ref.fa", {"chr1": TEXT})
    for name, own in wells.items():
        write_alignments(folder / f"{name}.bam", {"chr1": TEXT}, own)
    os.truncate(folder / "cut.bam", 600)
    (folder / "plate.csv").write_text(SHEET)
    (folder / "config.yaml").write_text("ref: ref.fa\nsamples: plate.csv\nformat: ivar\n")
    done = start(folder, "outprop", "run", "--config", "config.yaml", "-o", "run")
    assert done.returncode == 1 and "cut.bam" in done.stderr.partition("error: ")[2], done.stderr
    return folder


def results(folder):
    calls = {path.name: vcf_records(path) for path in folder.glob("calls/*.gz")}
    return calls, (folder / "summary.tsv").read_text()


def filters(path):
    return {int(record[1]) - 1: record[6] for record in vcf_records(path)}


def test_each_well_gets_its_verdict_and_its_filters(plate):
    calls = plate / "run/calls"
    assert filters(calls / "mixed.vcf.gz") == (
        dict.fromkeys(OAK, "contamination") | dict.fromkeys([*ELM, OWN], "PASS")
    )
    assert filters(calls / "one.vcf.gz")[500] == "replicate"
    assert filters(calls / "tumour.vcf.gz") == dict.fromkeys(FIR, "germline") | {700: "PASS"}
    passing = read_tsv(plate / "run/ivar/mixed.tsv").query("PASS")["POS"] - 1
    assert set(passing) == {*ELM, OWN}
    assert read_tsv(plate / "run/track.tsv").iloc[0][["alleles", "calls"]].tolist() == [9, 0]
    verdicts = read_tsv(plate / "run/summary.tsv").set_index("sample")["verdict"]
    assert verdicts[["mixed", "water", "cut", "oak"]].tolist() == [*["fail"] * 3, "pass"]
    assert not list((plate / "run").rglob("cut.*gz"))


@pytest.mark.parametrize("way", ["bare", "module"])
def test_snakemake_gives_what_run_gives(plate, way):
    config = yaml.safe_load((plate / "config.yaml").read_text())
    config |= {"pathvars": {"results": way}, "chunk": 12}
    (plate / "own.yaml").write_text(yaml.safe_dump(config))
    (plate / "host.smk").write_text(HOST.format(config=config))
    words = {
        "bare": ["-s", outprop.snakefile(), "--configfile", "own.yaml"],
        "module": ["it_all", "-s", "host.smk"],
    }
    done = start(plate, "snakemake", *words[way], "-c2")
    assert done.returncode == 1 and "failed_samples" in done.stderr, done.stderr
    assert results(plate / way) == results(plate / "run")
    assert list((plate / way / "logs/chunks").iterdir())


def test_slurm_gives_what_run_gives(plate, on_slurm):
    run = ["run", "--config", "config.yaml", "--slurm", "--threads", "1", "-o", "cluster"]
    command = [*on_slurm, sys.executable, "-m", "outprop", *run, "--", *QUICKLY]
    assert subprocess.run(command, cwd=plate).returncode == 1
    assert results(plate / "cluster") == results(plate / "run")
    jobs = subprocess.check_output([*on_slurm, "squeue", "-h", "-t", "all", "-o", "%k"], text=True)
    assert "_chunk_" in jobs and "publish" not in jobs


def test_a_page_of_one_sample_leaves_the_tables_alone(plate, succeeds):
    tables = [plate / "run" / name for name in ("summary.tsv", "foreign.vcf")]
    before = [path.read_text() for path in tables]
    for chosen in (["--sample", "mixed"], []):
        succeeds("report", plate / "run", *chosen)
        assert "looks like oak" in (plate / "run/report.html").read_text()
        assert [path.read_text() for path in tables] == before


def test_an_overridden_rule_holds_for_small_samples(plate):
    samples = {"a": "oak.bam", "b": "mixed.bam", "c": "one.bam", "d": "two.bam"}
    config = {"ref": "ref.fa", "samples": samples, "chunk": 12, "pathvars": {"results": "own"}}
    overrides = """
use rule count from it as it_count with:
    resources:
        mem_mb=4321,

use rule detect from it as it_detect with:
    params:
        min_af=0.5,
"""
    (plate / "own.smk").write_text(HOST.format(config=config) + overrides)
    done = start(plate, "snakemake", "own/calls/c.vcf.gz", "-s", "own.smk", "-c2")
    assert done.returncode == 0 and done.stderr.count("mem_mb=4321") == 4, done.stderr
    assert filters(plate / "own/calls/c.vcf.gz") == dict.fromkeys(ASH, "PASS") | {500: "min_af"}


def test_without_the_check_a_vcf_waits_for_no_other_sample(plate):
    config = {"ref": "ref.fa", "samples": {"a": "oak.bam", "b": "one.bam"}, "cross_check": False}
    (plate / "alone.smk").write_text(HOST.format(config=config))
    done = start(plate, "snakemake", "results/calls/a.vcf.gz", "-s", "alone.smk", "-n")
    assert "calls/a.vcf.gz" in done.stdout and "one.bam" not in done.stdout


def test_a_negative_or_a_replicate_that_cannot_be_read_improves_no_verdict(plate, here):
    rows = "oak,{0}/oak.bam,,", "water,{0}/cut.bam,ntc,", "a,{0}/one.bam,,", "b,{0}/cut.bam,,a"
    Path("s.csv").write_text("\n".join(["sample,bam,role,replicate_of", *rows]).format(plate))
    done = start(".", "outprop", "run", "--samples", "s.csv", "--ref", plate / "ref.fa", "-o", "x")
    assert "a: was not called, as its replicate failed" in done.stderr
    assert read_tsv("x/summary.tsv")["verdict"].tolist() == ["review", "fail", "fail", "fail"]
