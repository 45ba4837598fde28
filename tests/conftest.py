import gzip
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from outprop.cli import main
from outprop.validation.simulate.reads import Genome, Library, Variant, write_bam, write_bed

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("OUTPROP_SHARED", ROOT.parent / "shared"))
DATA = SHARED / "data"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("OUTPROP_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def require(present, what):
    """Skip without it, unless skipping is forbidden, as it is in CI."""
    if not present:
        (pytest.fail if os.environ.get("OUTPROP_NO_SKIPS") else pytest.skip)(f"needs {what}")


def require_tools(*names):
    for name in names:
        require(shutil.which(name), f"{name} on the PATH")


@pytest.fixture(scope="session")
def data():
    require(DATA.is_dir(), "the real data in ../shared/data")
    return DATA


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def succeeds(here, capfd):
    """Runs the command, and gives what it wrote to standard error."""

    def run(*words):
        capfd.readouterr()
        assert main([*words, "--debug"] if "--" not in words else words) == 0
        return capfd.readouterr().err

    return run


@pytest.fixture
def fails(here, capfd):
    """Runs the command, holds it to one error and no new file, and gives the message."""

    def run(*words):
        before = set(here.rglob("*"))
        capfd.readouterr()
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        out, err = capfd.readouterr()
        lines = [line for line in err.splitlines() if not line.startswith("outprop: warning: ")]
        assert status and not out
        assert len(lines) == 1 and lines[0].startswith("outprop: error: "), err
        assert "This is a bug" not in err
        assert {path for path in here.rglob("*") if not path.is_dir()} <= before
        return lines[0]

    return run


def read_tsv(path):
    texts = dict.fromkeys(("chrom", "ref", "alt", "sample"), str)
    return pd.read_csv(path, sep="\t", dtype=texts, keep_default_na=False, na_values=[""])


def tool(*words, **options):
    """The output of another program, which must not complain."""
    require_tools(words[0])
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, **options)
    assert done.returncode == 0 and not ("[W::" in done.stderr or "[E::" in done.stderr), (
        done.stderr
    )
    return done.stdout


@pytest.fixture(scope="session")
def panel(tmp_path_factory):
    """Simulated samples at 3,000x. The tumour has `somatic` variants; both have `germline`."""
    folder, genome, targets = (
        tmp_path_factory.mktemp("panel"),
        Genome(2400, seed=3),
        [(600, 1000), (1400, 1800)],
    )
    text, snv = genome.text, genome.substitution
    run = next(
        at
        for at in range(1450, 1750)
        if len(set(text[at : at + 3])) == 1 != len(set(text[at - 1 : at + 1]))
    )
    deletion = Variant(run, text[run - 1 : run + 1], text[run - 1], 0.04)
    somatic, germline = [snv(700, 0.03), snv(800, 0.05), snv(801, 0.02), deletion], [snv(900, 0.5)]
    genome.write_fasta(folder / "ref.fa")
    write_bed(genome, targets, folder / "targets.bed")
    for seed, (name, variants) in enumerate(
        {"tumour": somatic + germline, "normal": germline, "other": []}.items()
    ):
        library = Library(targets=targets, pairs=14_000, variants=variants, seed=seed)
        write_bam(genome, library, folder / f"{name}.bam", name)
    return SimpleNamespace(
        **{name: folder / f"{name}.bam" for name in ("tumour", "normal", "other")},
        ref=folder / "ref.fa",
        targets=folder / "targets.bed",
        options=["--ref", folder / "ref.fa", "--targets", folder / "targets.bed"],
        text=text,
        deletion=deletion,
        somatic={(x.pos, x.ref, x.alt) for x in somatic},
        germline={(x.pos, x.ref, x.alt) for x in germline},
    )


def vcf_records(path):
    """Cells of each record, without htslib."""
    raw = Path(path).read_bytes()
    text = (gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw).decode(errors="replace")
    return [line.split("\t") for line in text.splitlines() if line and not line.startswith("#")]


def calls_in(path):
    return {(int(x[1]), x[3], x[4]) for x in vcf_records(path) if x[6] == "PASS"}


QUICKLY = [
    *("--slurm-no-account", "--slurm-status-command", "squeue", "--latency-wait", "5"),
    *("--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"),
]


@pytest.fixture
def on_slurm(monkeypatch):
    """The words that run a command where the cluster can be reached.

    Snakemake waits for ever on a lost job, so the command is ended after half an hour. That is
    no test of speed: a workflow takes two minutes on an idle machine, and six on a busy one.
    """
    script = SHARED / "tools/slurm-local"
    require(script.exists() and os.geteuid() == 0, "root and ../shared/tools/slurm-local")
    require_tools("sbatch", "munged", "ip")
    with tempfile.TemporaryDirectory() as state:
        Path(state).chmod(0o755)  # munge wants its socket's folders open to all
        monkeypatch.setenv("SLURM_LOCAL_DIR", state)
        subprocess.run([script, "start"], check=True)
        yield [script, "run", "timeout", "--kill-after", "10", "30m"]
        subprocess.run([script, "stop"], check=True)
