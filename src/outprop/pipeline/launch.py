"""Runs the workflow in a folder of results."""

import errno
import logging
import os
import secrets
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import yaml

from outprop import layout
from outprop.errors import OutpropError, listing
from outprop.files import Outputs
from outprop.pipeline.chunks import USUAL_CHUNK, grouped
from outprop.pipeline.config import OF_THE_LAUNCH
from outprop.pipeline.job_logs import JobLogs
from outprop.pipeline.locks import CONFIGS, take_folder
from outprop.pipeline.naming import RESULTS, VARIABLE, declared_name, digest, job_name
from outprop.pipeline.paths import anchored
from outprop.pipeline.plan import Plan
from outprop.pipeline.record import Record
from outprop.pipeline.snakemake import Options, run_snakemake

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
        self._plan = self._planned()
        self._foreign: dict[str, str] = {}  # the text of each list of foreign alleles, by its path

    def _planned(self) -> Plan:
        return Plan(self._config | {OF_THE_LAUNCH: self._launch}, declare=str)

    def start(self, shows_log: bool) -> bool:
        """False if the options only asked what would be done. The folder is then left as it was."""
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
                failure = self._make(record, logs, words, lock.fileno(), shows_log)
            finally:
                changed = {x for x, time in self._times(names).items() if time != times[x]}
                if changed - {*layout.OF_THE_RUN} and layout.REPORT not in changed:
                    record.remove(layout.OF_THE_RUN, "as they told of earlier results")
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
        if not (record.is_kept or record.ours()):
            record.refuse_to_replace([layout.CONFIG], ())
        if not (home.is_file() and home.read_bytes() == os.fsencode(self._folder.resolve())):
            record.untracked |= {*record.ours()}
        # After a run that was killed, `report` may have written these.
        record.untracked |= record.unfinished() & {*layout.OF_THE_RUN}
        self._launch["apart"] = record.apart
        if record.is_ours(layout.FOREIGN):
            self._take_foreign()
        return record

    def _take_foreign(self) -> bool:
        """True if the report now traces other alleles to their source than the jobs were told."""
        if "foreign" in self._config or self._plan.validating.results:
            return False  # a validation would repeat its rounds
        before = self._launch.get("foreign", {})
        lists = _foreign_lists(self._folder / layout.FOREIGN)
        # Named by their content, so that Snakemake sees which samples' have changed.
        paths = {name: str(CONFIGS / f"foreign-{digest(text)}.vcf") for name, text in lists.items()}
        self._launch["foreign"] = paths
        self._foreign = {paths[name]: text for name, text in lists.items()}
        return bool(paths != before)

    def _prepare(self, record: Record) -> None:
        folder, plan = self._folder, self._plan
        names, inputs = {*plan.written_files()}, {Path(x).resolve() for x in plan.input_files()}
        record.remove(sorted(record.untracked & names), "to make them anew for this run")
        record.untracked -= names
        spare = [layout.TRACK, layout.CHANGES, *layout.OF_THE_VALIDATION, *_files_of(plan.samples)]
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
        record.samples, record.failed = list(plan.samples), {}
        record.save()
        with Outputs() as outputs:
            outputs.draft(folder / layout.CONFIG).write_text(self._as_yaml())
            outputs.draft(folder / _HOME).write_bytes(os.fsencode(folder.resolve()))

    def _make(
        self, record: Record, logs: JobLogs, words: list[str], lock: int, shows_log: bool
    ) -> str | None:
        """Another pass leaves out failed samples, or marks contaminated ones. Gives what failed."""
        folder, file = self._folder, self._folder / _SNAKEMAKE_LOG
        failed: dict[str, str] = {}
        may_mark = not self._options.has_targets
        while True:
            config = (folder / CONFIGS / f"{secrets.token_hex(8)}.yaml").absolute()
            with Outputs() as outputs:
                outputs.draft(config).write_text(self._as_yaml(config))
                for path, text in self._foreign.items():
                    outputs.draft(folder / path).write_text(text, "utf-8", "replace")
            words_now = self._options.words(config, folder, words)
            is_done, said = run_snakemake(words_now, [lock], file, shows_log)
            logs.read()
            if is_done and may_mark and self._take_foreign():
                may_mark = False
                continue
            if is_done:
                break
            if cause := _lack_of_room(folder, [*said, *logs.errors()]):
                return f"{folder}: the results cannot be written: {cause}"
            plan = self._planned()
            chunked = {name for _, names in grouped(plan) for name in names}
            uncounted = logs.failures(plan.compared.counted, chunked, of_counting=True)
            found = logs.failures(plan.samples, chunked, of_counting=False) | uncounted
            if found.keys() <= failed.keys():
                break
            failed |= found
            record.apart = sorted({*record.apart, *failed})
            self._launch |= {"failed": failed, "apart": record.apart}
            self._launch["uncounted"] = [*self._launch.get("uncounted", ()), *uncounted]
            plan = self._planned()
            record.samples, record.failed = list(plan.samples), plan.failed
            judged = [x for x in _files_of(plan.failed) if not x.startswith("counts/")]
            record.remove(judged, "which an earlier run made of a sample that now failed")
            record.save()
            if not plan.samples or self._options.has_targets:
                break
        errors = [*dict.fromkeys((*logs.errors(), *record.failed.values()))]
        if is_done and failed:
            errors.append(f"the other samples have their results, and {folder / layout.REPORT}")
        elif not (is_done or errors):
            errors = [f"Snakemake failed; see {'above' if shows_log else file}"]
        return "\n  ".join(logs.first(errors)) if failed or not is_done else None

    def _inspect(self) -> None:
        # What a real run would first remove, a dry run must show as to be made.
        declared = {x.removeprefix(RESULTS) for x in self._plan.results()}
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


def _files_of(samples: Iterable[str]) -> list[str]:
    names = [x for name in samples for x in {name, job_name(name), declared_name(name)}]
    return [pattern.format(sample=name) for name in names for pattern in layout.OF_A_SAMPLE]


def _foreign_lists(path: Path) -> dict[str, str]:
    """Each contaminated sample's part of the run's list."""
    if not path.is_file() or b"\tOP_FOUND_IN=" not in path.read_bytes():
        return {}  # the reader is slow to import
    from outprop.formats.vcf.foreign import foreign_lines, read_foreign

    found = read_foreign(path)
    return {x: "".join(f"{line}\n" for line in foreign_lines({x: found[x]})) for x in found}


def _lack_of_room(folder: Path, said: list[str]) -> str | None:
    """On a full disk the logs may not say so, or only of themselves."""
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
