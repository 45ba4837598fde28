"""The workflow on a real Slurm. It needs root."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

from conftest import QUICKLY, vcf_records

pytestmark = pytest.mark.slow


def test_slurm_gives_the_local_result_though_a_job_is_cancelled(panel, succeeds, on_slurm):
    run = ["run", panel.tumour, *panel.options, "--control", panel.normal, "--threads", "1"]
    grouped = ["--groups", "count_shard=shards", "--group-components", "shards=2", "--cores", "2"]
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
        process = subprocess.Popen([*on_slurm, *command], stderr=log, stdout=log)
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
