"""Runs the workflow in a folder of results, and passes on what its jobs had to say."""

import fcntl
import logging
import os
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import yaml

from outprop import layout
from outprop.errors import OutpropError, listing
from outprop.files import Outputs
from outprop.messages import ERROR, HINT, NOTE, WARNING
from outprop.pipeline import batches
from outprop.pipeline.jobs import Job, all_jobs, due
from outprop.pipeline.local import Main, run_jobs
from outprop.pipeline.naming import VARIABLE
from outprop.pipeline.plan import Plan
from outprop.pipeline.recipes import outdated, refuse_to_overwrite, start_run
from outprop.pipeline.snakemake import Options, run_snakemake

log = logging.getLogger(__name__)

_MOST_SHOWN, _MOST_FORCED, _MOST_HINTS, _MOST_ALIKE = 20, 1000, 1, 4
_DECLARED = (".parquet", ".vcf.gz", layout.REPORT)
_SNAKEMAKE_LOG = "logs/snakemake.txt"


class Run:
    def __init__(self, config: dict[str, Any], folder: Path) -> None:
        """The config's paths must be absolute."""
        self._plan, self._folder = Plan(config, declare=str), folder
        self._wanted = self._plan.recipes()
        refuse_to_overwrite(folder, self._wanted, self._plan.input_files())
        # Snakemake warns of every path under ".", but would misread some folders' names.
        self._results = "." if VARIABLE.search(str(folder.resolve())) else str(folder.resolve())
        config = config | {"pathvars": {"results": self._results}}
        self._config = yaml.safe_dump(config, sort_keys=False)
        folder.mkdir(parents=True, exist_ok=True)

    def here(self, cores: int, main: Main) -> None:
        """Without Snakemake, whose start and jobs cost more than a small sample does."""
        with self._started():
            before = _logs(self._folder)
            if not (jobs := due(all_jobs(self._plan, self._folder), self._folder)):
                log.info("Nothing to be done: the results are up to date")
            is_done = not jobs or run_jobs(jobs, self._folder, cores, main)
        failure = f"a job failed; see {self._folder / 'logs'}"
        _pass_on_messages(self._folder, before, None if is_done else failure)

    def by_snakemake(self, words: Sequence[str], shows_log: bool) -> bool:
        """False if the options only asked what would be done. The folder is then left as it was."""
        folder, options = self._folder, Options(words)
        if not options.runs_jobs:
            self._inspect(options)
            return False
        file = None if shows_log else folder / _SNAKEMAKE_LOG
        with self._started() as (lock, is_locked):
            before, words = _logs(folder), ["--nolock"] * is_locked + options.words

            def make(targets: Sequence[str] = ()) -> bool:
                paths = ["--", *(f"{self._results}/{x}" for x in targets)] * bool(targets)
                return run_snakemake(folder / layout.CONFIG, folder, [*words, *paths], [lock], file)

            if options.allows_batches:
                self._in_batches(make)
            is_done = make()
        failure = f"Snakemake failed; see {file or 'above'}"
        _pass_on_messages(folder, before, None if is_done else failure)
        return True

    def _in_batches(self, make: Callable[[Sequence[str]], bool]) -> None:
        """First what needs no other sample, and then what needs their counts."""
        jobs, tried = all_jobs(self._plan, self._folder), set[str]()
        small = batches.small_samples(jobs)
        for _ in range(2):
            left: list[Job] = due(jobs, self._folder)
            for path in (self._folder / x for job in left for x in job.makes):
                path.unlink(missing_ok=True)
            small -= {job.sample for job in left if job.log in tried}
            shutil.rmtree(self._folder / batches.FOLDER, ignore_errors=True)
            if not (targets := batches.write_batches(left, small, self._folder)):
                break
            tried |= {job.log for job in left if job.words[0] == "count"}
            make(targets)
        shutil.rmtree(self._folder / batches.FOLDER, ignore_errors=True)

    @contextmanager
    def _started(self) -> Iterator[tuple[int, bool]]:
        folder = self._folder
        with (folder / ".lock").open("w") as lock:
            is_locked = _take(lock, folder)
            if left := start_run(folder, self._wanted, list(self._plan.samples)):
                message = "%s: still has results of %s, which are no part of this run"
                log.info(message, folder, listing(left))
            with Outputs() as outputs:
                outputs.draft(folder / layout.CONFIG).write_text(self._config)
            yield lock.fileno(), is_locked

    def _inspect(self, options: Options) -> None:
        # What a real run would first remove, a dry run must show as to be made.
        folder = self._folder
        stale = [f"{self._results}/{x.relative_to(folder)}" for x in outdated(folder, self._wanted)]
        stale = [x for x in stale if x.endswith(_DECLARED) and not VARIABLE.search(x)]
        forced = ["--forceall"] if len(stale) > _MOST_FORCED else ["--forcerun", *stale]
        with tempfile.NamedTemporaryFile("w", prefix="outprop-", suffix=".yaml") as file:
            file.write(self._config)
            file.flush()
            if not run_snakemake(Path(file.name), folder, options.words + forced * bool(stale)):
                raise OutpropError("Snakemake failed; see above")


def _pass_on_messages(folder: Path, before: dict[Path, int], failure: str | None) -> None:
    lines = [
        line
        for path, changed in sorted(_logs(folder).items())
        if before.get(path) != changed
        for line in path.read_text(errors="replace").splitlines()
    ]
    warnings, errors = (
        [x.removeprefix(start) for x in lines if x.startswith(start)] for start in (WARNING, ERROR)
    )
    for warning in _first(_joined(warnings), folder):
        log.warning("%s", warning)
    for hint in [line for line in lines if line.startswith(NOTE + HINT)][:_MOST_HINTS]:
        log.info("%s", hint.removeprefix(NOTE))
    if failure:
        raise OutpropError("\n  ".join(_first(list(dict.fromkeys(errors)), folder)) or failure)


def _joined(warnings: list[str]) -> list[str]:
    """One that many samples share is told once, so that it does not bury the others."""
    subjects: defaultdict[str, list[str]] = defaultdict(list)
    for warning in dict.fromkeys(warnings):
        subjects[warning.partition(": ")[2]].append(warning)
    found = []
    for text, alike in subjects.items():
        if text and len(alike) > _MOST_ALIKE:
            names = listing((warning.partition(": ")[0] for warning in alike), _MOST_ALIKE)
            alike = [f"{names} ({len(alike):,} in all): {text}"]
        found += alike
    return found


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


def _logs(folder: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in (folder / "logs").rglob("*.log")}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
