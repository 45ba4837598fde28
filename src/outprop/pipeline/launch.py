"""Runs the workflow in a folder of results, and passes on what its jobs had to say."""

import fcntl
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import yaml

from outprop import layout
from outprop.errors import OutpropError, listing
from outprop.files import Outputs
from outprop.messages import ERROR, WARNING
from outprop.pipeline.location import snakefile
from outprop.pipeline.naming import VARIABLE
from outprop.pipeline.plan import Plan
from outprop.pipeline.recipes import outdated, refuse_to_overwrite, start_run
from outprop.pipeline.samples import Sample

log = logging.getLogger(__name__)

_MOST_SHOWN, _MOST_FORCED = 20, 1000
_DECLARED = (".parquet", ".vcf.gz", layout.REPORT)
# Snakemake's options with which it only looks, lists or tidies.
_WITHOUT_JOBS = [
    *("dryrun", "touch", "lint", "list_rules", "list_target_rules", "print_compilation"),
    *("dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary", "archive"),
    *("list_changes", "list_input_changes", "list_params_changes", "list_untracked"),
    *("unlock", "cleanup_metadata", "cleanup_shadow", "delete_all_output", "delete_temp_output"),
    *("list_conda_envs", "conda_cleanup_envs", "conda_create_envs_only", "containerize"),
    *("container_cleanup_images", "generate_unit_tests"),
]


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


def launch(config: dict[str, Any], folder: Path, options: Sequence[str]) -> bool:
    """False if the options only asked what would be done. The folder is then left as it was."""
    plan = Plan(config)
    wanted = plan.recipes()
    refuse_to_overwrite(folder, wanted, plan.input_files())
    # Snakemake warns of every path under ".", but would misread some folders' names.
    results = "." if VARIABLE.search(str(folder.resolve())) else str(folder.resolve())
    text = yaml.safe_dump(config | {"pathvars": {"results": results}}, sort_keys=False)
    folder.mkdir(parents=True, exist_ok=True)
    if not _runs_jobs(options):
        _inspect(
            text,
            folder,
            options,
            [f"{results}/{x.relative_to(folder)}" for x in outdated(folder, wanted)],
        )
        return False

    with (folder / ".lock").open("w") as lock:
        own_lock = _take(lock, folder)
        if left := start_run(folder, wanted, list(plan.samples)):
            log.info(
                "%s: still has results of %s, which are no part of this run", folder, listing(left)
            )
        with Outputs() as outputs:
            outputs.draft(folder / layout.CONFIG).write_text(text)
        before = _logs(folder)
        command = _snakemake(folder / layout.CONFIG, folder, [*["--nolock"] * own_lock, *options])
        status = _wait(subprocess.Popen(command, pass_fds=[lock.fileno()]))
    _pass_on_messages(folder, before, status)
    return True


def _snakemake(config: Path, folder: Path, options: Sequence[str]) -> list[str]:
    return [
        *(sys.executable, "-P", "-m", "snakemake", "--snakefile", str(snakefile())),
        *("--configfile", str(config.absolute()), "--directory", str(folder.absolute())),
        *("--rerun-incomplete", *options),
    ]


def _runs_jobs(options: Sequence[str]) -> bool:
    """Snakemake's own parser knows its short forms and profiles, but is slow to import."""
    if {word for word in options if word.startswith("-")} <= {"--cores", "--quiet"}:
        return True
    from snakemake.cli import parse_args

    asked = vars(parse_args(["--snakefile", str(snakefile()), *options])[1])
    reports = (asked.get("report") or asked.get("reporter")) and not asked.get("report_after_run")
    return not (reports or any(asked.get(name) for name in _WITHOUT_JOBS))


def _inspect(config: str, folder: Path, options: Sequence[str], stale: list[str]) -> None:
    # What a real run would first remove, a dry run must show as to be made.
    stale = [x for x in stale if x.endswith(_DECLARED) and not VARIABLE.search(x)]
    forced = ["--forceall"] if len(stale) > _MOST_FORCED else ["--forcerun", *stale] * bool(stale)
    with tempfile.NamedTemporaryFile("w", prefix="outprop-", suffix=".yaml") as file:
        file.write(config)
        file.flush()
        if _wait(subprocess.Popen(_snakemake(Path(file.name), folder, [*options, *forced]))):
            raise OutpropError("Snakemake failed; see above")


def _pass_on_messages(folder: Path, before: dict[Path, int], status: int) -> None:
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
