"""The workflow on a real Slurm. It needs root."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from conftest import SHARED, require, require_tools, vcf_records

pytestmark = pytest.mark.slow
QUICKLY = [
    *("--slurm-no-account", "--slurm-status-command", "squeue", "--latency-wait", "5"),
    *("--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"),
]


@pytest.fixture
def on_slurm(monkeypatch):
    """The words that run a command where the cluster can be reached."""
    script = SHARED / "tools/slurm-local"
    require(script.exists() and os.geteuid() == 0, "root and ../shared/tools/slurm-local")
    require_tools("sbatch", "munged", "ip")
    with tempfile.TemporaryDirectory() as state:
        Path(state).chmod(0o755)  # munge wants its socket's folders open to all
        monkeypatch.setenv("SLURM_LOCAL_DIR", state)
        subprocess.run([script, "start"], check=True)
        yield [script, "run"]
        subprocess.run([script, "stop"], check=True)


def test_slurm_gives_the_local_result_though_a_job_is_cancelled(panel, succeeds, on_slurm):
    run = ["run", panel.tumour, *panel.options, "--control", panel.normal, "--threads", "1"]
    grouped = ["--groups", "count_shard=shards", "--group-components", "shards=2"]
    command = [
        sys.executable,
        "-m",
        "outprop",
        *run,
        "--shards",
        "2",
        "--slurm",
        "-o",
        "cluster",
        "--",
        *QUICKLY,
        *grouped,
    ]

    def jobs(*options):
        listed = subprocess.check_output(
            [*on_slurm, "squeue", "-h", "-o", "%i %k %T %m", *options], text=True
        )
        return [line.split() for line in listed.splitlines()]

    with Path("log").open("w") as log:
        process = subprocess.Popen(
            [*on_slurm, "timeout", "-k", "10", "500", *command], stderr=log, stdout=log
        )
        while not (detecting := [job for job in jobs() if "detect" in job[1]]):
            assert process.poll() is None, Path("log").read_text()
            time.sleep(0.1)
        subprocess.run([*on_slurm, "scancel", detecting[0][0]], check=True)
        assert process.wait() == 0, Path("log").read_text()

    cancelled, retried = sorted(
        (job for job in jobs("-t", "all") if "detect" in job[1]), key=lambda job: int(job[0])
    )
    assert (cancelled[2], retried[2]) == ("CANCELLED", "COMPLETED")
    assert int(retried[3].rstrip("M")) > 1.9 * int(cancelled[3].rstrip("M"))
    succeeds(*run, "-o", "local")
    assert (
        vcf_records("cluster/calls/tumour.vcf.gz") == vcf_records("local/calls/tumour.vcf.gz") != []
    )
    assert Path("cluster/summary.tsv").read_text() == Path("local/summary.tsv").read_text()


def test_a_plate_is_submitted_as_chunks(panel, succeeds, on_slurm):
    for n in range(5):
        Path(f"s{n}.bam").symlink_to(panel.tumour if n else panel.normal)
    run = ["run", *(f"s{n}.bam" for n in range(5)), *panel.options]
    command = [sys.executable, "-m", "outprop", *run, "--slurm", "-o", "cluster", "--", *QUICKLY]
    subprocess.run([*on_slurm, "timeout", "-k", "10", "500", *command], check=True)
    jobs = subprocess.check_output([*on_slurm, "squeue", "-h", "-t", "all", "-o", "%k"], text=True)
    assert jobs.count("_chunk_") == jobs.count("count") + jobs.count("detect") == 2
    succeeds(*run, "-o", "local")
    assert Path("cluster/summary.tsv").read_text() == Path("local/summary.tsv").read_text()
