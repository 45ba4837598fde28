"""Runs the workflow in a folder of results, and passes on what its jobs had to say."""

import fcntl
import logging
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import yaml

from outprop.errors import OutpropError
from outprop.files import Outputs
from outprop.messages import ERROR, WARNING
from outprop.pipeline.location import snakefile
from outprop.pipeline.plan import VARIABLE, Plan
from outprop.pipeline.samples import Sample

log = logging.getLogger(__name__)

CONFIG = "run-config.yaml"
_MOST_SHOWN = 20


def absolute(path: Path | str) -> str:
    """Of a file that must be there."""
    if not Path(path).is_file():
        raise OutpropError(
            f"{path}: expected a file, found "
            f"{'a folder' if Path(path).is_dir() else 'no such file'}"
        )
    return str(Path(path).absolute())


def anchored(samples: dict[str, Sample]) -> dict[str, dict[str, Any]]:
    """The samples for a config that is used from another folder."""
    found = {}
    for name, sample in samples.items():
        control = [entry if entry in samples else absolute(entry) for entry in sample.control]
        moved = Sample([*map(absolute, sample.bam)], sample.vcf and absolute(sample.vcf), control)
        found[name] = {key: value for key, value in asdict(moved).items() if value}
    return found


def launch(config: dict[str, Any], folder: Path, options: Sequence[str]) -> None:
    Plan(config)
    # Snakemake warns of every path under ".", but would misread some folders' names.
    results = "." if VARIABLE.search(str(folder.resolve())) else str(folder.resolve())
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("w") as lock:
        own_lock = _take(lock, folder)
        with Outputs() as outputs:
            text = yaml.safe_dump(config | {"pathvars": {"results": results}}, sort_keys=False)
            outputs.draft(folder / CONFIG).write_text(text)
        before = _logs(folder)
        command = [sys.executable, "-P", "-m", "snakemake", *["--nolock"] * own_lock]
        command += [
            "--snakefile",
            str(snakefile()),
            "--configfile",
            str(folder.absolute() / CONFIG),
        ]
        command += ["--directory", str(folder.absolute()), "--rerun-incomplete"]
        status = _wait(subprocess.Popen([*command, *options], pass_fds=[lock.fileno()]))

    lines = [
        line
        for path, changed in sorted(_logs(folder).items())
        if before.get(path) != changed
        for line in path.read_text(errors="replace").splitlines()
    ]
    warnings, errors = (
        [x.removeprefix(start) for x in lines if x.startswith(start)] for start in (WARNING, ERROR)
    )
    for warning in _first(list(dict.fromkeys(warnings)), folder):
        log.warning("%s", warning)
    if status:
        raise OutpropError(
            "\n  ".join(_first(list(dict.fromkeys(errors)), folder))
            or "Snakemake failed; see above"
        )


def _first(messages: list[str], folder: Path) -> list[str]:
    more = len(messages) - _MOST_SHOWN
    return messages[:_MOST_SHOWN] + [f"and {more:,} more, under {folder / 'logs'}"] * (more > 0)


def _take(lock: IO[str], folder: Path) -> bool:
    """Unlike Snakemake's lock, this one ends with a run that is killed. False if there is none."""
    for _ in range(20):  # the processes of a killed run take a moment to end
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            time.sleep(0.1)
        except OSError:
            return False
    else:
        raise OutpropError(f"{folder}: expected a folder of its own, found another run in it")
    for pattern in ("", "*/", "*/*/"):
        for draft in folder.glob(f"{pattern}.outprop-*"):
            if draft.is_file():
                draft.unlink()
    return True


def _wait(process: "subprocess.Popen[bytes]") -> int:
    try:
        return process.wait()
    except KeyboardInterrupt:
        # A terminal's Ctrl-C has reached it already. It needs time to cancel its jobs.
        try:
            process.wait(2)
        except subprocess.TimeoutExpired:
            process.terminate()
            process.wait()
        raise


def _logs(folder: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in (folder / "logs").rglob("*.log")}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
