"""Runs the workflow in a folder of results."""

import errno
import logging
import os
import secrets
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from outprop import layout
from outprop.errors import OutpropError, listing
from outprop.files import Outputs
from outprop.pipeline.chunks import USUAL_CHUNK
from outprop.pipeline.config import OF_THE_LAUNCH
from outprop.pipeline.job_logs import JobLogs
from outprop.pipeline.locks import CONFIGS, take_folder
from outprop.pipeline.naming import RESULTS, VARIABLE, possible_files
from outprop.pipeline.paths import anchored
from outprop.pipeline.plan import Plan
from outprop.pipeline.record import Record
from outprop.pipeline.snakemake import Options, run_snakemake
from outprop.status import Status

log = logging.getLogger(__name__)

_MOST_FORCED = 1000
_SNAKEMAKE_LOG = "logs/snakemake.txt"
# Snakemake's records hold for the folder that is named here, and not for a copy of it.
_HOME = CONFIGS / "folder"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Run:
    def __init__(self, config: dict[str, Any], folder: Path, words: Sequence[str]) -> None:
        """The config's paths must be absolute. The words are for Snakemake."""
        self._folder, self._options = folder, Options(words)
        if self._options.config:
            config = anchored(config, None, self._options.config)
        # Snakemake warns of every path under ".", but would misread some folders' names.
        self._results = "." if VARIABLE.search(str(folder.resolve())) else str(folder.resolve())
        self._config = config | {"pathvars": {"results": self._results}}
        self._launch: dict[str, Any] = {"chunk": USUAL_CHUNK if self._options.allows_chunks else 1}
        self._plan = Plan(self._config)

    def start(self, shows_log: bool) -> bool:
        """Runs the workflow.

        Returns False, and leaves the folder as it was, if the options only asked what would be
        done.
        """
        self._checked_record()
        self._folder.mkdir(parents=True, exist_ok=True)
        if not self._options.runs_jobs:
            self._inspect()
            return False
        with (self._folder / ".lock").open("w") as lock:
            words = ["--nolock"] * take_folder(lock, self._folder)
            record, logs = self._checked_record(), JobLogs(self._folder)
            self._prepare(record)
            names = self._plan.written_files()
            times = self._times(names)
            failure: str | None = "interrupted"
            try:
                failure = self._make(logs, words, lock.fileno(), shows_log)
            finally:
                changed = {x for x, time in self._times(names).items() if time != times[x]}
                results = {x for x in changed if x not in layout.OF_THE_RUN and x != layout.STATUS}
                if results and layout.REPORT not in changed:
                    stale = [x for x in layout.OF_THE_RUN if x not in changed]
                    record.remove(stale, "as they told of earlier results")
                if failure and layout.VALIDATION not in changed:
                    record.remove(layout.OF_THE_VALIDATION, "as they told of earlier results")
                record.sign(names)
                record.save()
        logs.pass_on()
        if failure:
            raise OutpropError(failure)
        if not changed:
            log.info("Nothing to be done: the results are up to date")
        return True

    def _checked_record(self) -> Record:
        record, home = Record(self._folder), self._folder / _HOME
        record.refuse_to_replace(self._plan.written_files(), self._plan.input_files())
        if not record.is_kept:
            record.refuse_to_replace([layout.CONFIG, *_logs_and_benchmarks(self._folder)], ())
        if not (home.is_file() and home.read_bytes() == os.fsencode(self._folder.resolve())):
            record.untracked |= {*record.ours()}
        # After a run that was killed, `report` may have written these.
        record.untracked |= record.unfinished() & {*layout.OF_THE_RUN}
        return record

    def _prepare(self, record: Record) -> None:
        folder, plan = self._folder, self._plan
        names, inputs = {*plan.written_files()}, {Path(x).resolve() for x in plan.input_files()}
        record.remove(sorted(record.untracked & names), "to make them anew for this run")
        record.untracked -= names
        spare = [*layout.OF_THE_RUN, *layout.OF_THE_VALIDATION, *possible_files(plan.samples)]
        spare = [x for x in spare if x not in names and (folder / x).resolve() not in inputs]
        record.remove(spare, "which this run does not make")
        record.left_out = [
            name
            for name in dict.fromkeys((*record.samples, *record.left_out))
            if name not in plan.samples and record.exists(layout.SUMMARY.format(sample=name))
        ]
        has_panel = layout.PANEL not in names and record.is_ours(layout.PANEL)
        if left := record.left_out + ["a panel"] * has_panel:
            message = "%s: still has results of %s, which are no part of this run"
            log.info(message, folder, listing(left))
        record.claim(names)
        record.samples = list(plan.samples)
        record.save()
        with Outputs() as outputs:
            outputs.draft(folder / layout.CONFIG).write_text(self._as_yaml())
            outputs.draft(folder / _HOME).write_bytes(os.fsencode(folder.resolve()))

    def _make(self, logs: JobLogs, words: list[str], lock: int, shows_log: bool) -> str | None:
        """Starts Snakemake, and returns what went wrong, if anything did."""
        folder, file = self._folder, self._folder / _SNAKEMAKE_LOG
        config = (folder / CONFIGS / f"{secrets.token_hex(8)}.yaml").absolute()
        with Outputs() as outputs:
            outputs.draft(config).write_text(self._as_yaml(config))
        words = self._options.words(config, folder, words)
        is_done, said = run_snakemake(words, [lock], file, shows_log)
        logs.read()
        if is_done:
            return None
        if cause := _lack_of_room(folder, [*said, *logs.errors()]):
            return f"{folder}: the results cannot be written: {cause}"
        errors = logs.errors() or [f"Snakemake failed; see {'above' if shows_log else file}"]
        has_report = Path("report.log") in logs.lines and (folder / layout.REPORT).is_file()
        if has_report and Status.read(folder / layout.STATUS).failed:
            errors.append(f"the other samples have their results, and {folder / layout.REPORT}")
        return "\n  ".join(logs.first(errors))

    def _inspect(self) -> None:
        # What a real run would first remove, a dry run must show as to be made.
        first = self._plan.working_counts + self._plan.working_summaries
        declared = {x.removeprefix(RESULTS) for x in first}
        stale = [f"{self._results}/{x}" for x in declared & self._checked_record().untracked]
        forced = ["--forceall"] if len(stale) > _MOST_FORCED else ["--forcerun", *sorted(stale)]
        with tempfile.NamedTemporaryFile("w", prefix="outprop-", suffix=".yaml") as file:
            file.write(self._as_yaml(config := Path(file.name)))
            file.flush()
            words = self._options.words(config, self._folder, forced * bool(stale))
            if not run_snakemake(words)[0]:
                raise OutpropError("Snakemake failed; see above")

    def _as_yaml(self, own_file: Path | None = None) -> str:
        launch = {OF_THE_LAUNCH: self._launch | {"file": str(own_file)}} if own_file else {}
        return yaml.safe_dump(self._config | launch, sort_keys=False)

    def _times(self, names: list[str]) -> dict[str, int | None]:
        paths = {name: self._folder / name for name in names}
        return {x: path.lstat().st_mtime_ns if path.exists() else None for x, path in paths.items()}


def _logs_and_benchmarks(folder: Path) -> list[str]:
    """Returns the files that are where a job would put its own."""
    patterns = [*layout.JOB_NAMES, *(f"{name}/**/*" for name in layout.JOB_FOLDERS)]
    patterns = [x for name in patterns for x in (f"logs/{name}.log", f"benchmarks/{name}.tsv")]
    return [str(path.relative_to(folder)) for x in patterns for path in folder.glob(x)]


def _lack_of_room(folder: Path, said: list[str]) -> str | None:
    """Returns the message of a full disk, if it is full.

    The logs may then not say so, or only of themselves.
    """
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(bytes(1 << 12))
            os.fsync(probe.fileno())
    except OSError as error:
        said = [str(error)]
    else:
        said = [line for line in said if str(folder.resolve()) in line or ".snakemake" in line]
    return next((x for x in map(os.strerror, _NO_ROOM) if any(x in line for line in said)), None)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
