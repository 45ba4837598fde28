"""Starts Snakemake, and tells what its options ask for."""

import os
import re
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any

from outprop.errors import OutpropError
from outprop.pipeline.conda import settled_source, shared_prefix
from outprop.pipeline.config import read_config
from outprop.pipeline.location import snakefile
from outprop.progress import Progress

# With these it only looks, lists or tidies.
_WITHOUT_JOBS = [
    *("dryrun", "touch", "lint", "list_rules", "list_target_rules", "print_compilation"),
    *("dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary", "archive"),
    *("list_changes", "list_input_changes", "list_params_changes", "list_untracked"),
    *("unlock", "cleanup_metadata", "cleanup_shadow", "delete_all_output", "delete_temp_output"),
    *("list_conda_envs", "conda_cleanup_envs", "conda_create_envs_only", "containerize"),
    *("container_cleanup_images", "generate_unit_tests"),
]
# With these a user names rules or jobs, which a chunk would hide.
_ON_SINGLE_JOBS = [
    *("until", "omit_from", "forcerun", "prioritize", "batch", "allowed_rules"),
    *("groups", "set_threads", "set_resources"),
]
_STEPS_DONE = re.compile(r"(\d+) of (\d+) steps \(.*%\) done")
_LINES_KEPT = 200


class Options:
    def __init__(self, words: Sequence[str]) -> None:
        """Snakemake's own parser knows its short forms and profiles, but is slow to import."""
        self._words, self.config = list(words), dict[str, Any]()
        asked: dict[str, Any] = {}
        if (words and list(words[:-1]) != ["--cores"]) or os.environ.get("SNAKEMAKE_PROFILE"):
            from snakemake.cli import parse_args, parse_config

            asked = vars(parse_args(["--snakefile", str(snakefile()), *words])[1])
            for file in asked.get("configfile") or ():
                self.config |= read_config(Path(file))
            try:
                self.config |= parse_config(asked.get("config"))
            except ValueError as error:
                raise OutpropError(f"--config: {error}") from None
        elif words and words[-1].isdecimal():
            # After each job it would look again at the inputs of all that wait.
            self._words[:0] = [f"--scheduler-subsample={2 * int(words[-1]) + 4}"]
        if not asked.get("workflow_profile"):
            # Or a folder named default would be taken for a profile.
            self._words[:0] = ["--workflow-profile=none"]
        if asked.get("directory"):
            raise OutpropError("expected the folder as -o, found Snakemake's --directory")
        methods = {str(x).lower() for x in asked.get("software_deployment_method") or ()}
        if "conda" in methods or asked.get("use_conda"):
            settled_source(Path.cwd())
            if not asked.get("conda_prefix"):
                # Or each folder of results would get an environment of its own.
                self._words[:0] = [f"--conda-prefix={shared_prefix()}"]
        reports = (asked.get("report") or asked.get("reporter")) and not asked["report_after_run"]
        pretends = asked.get("executor") in ("dryrun", "touch")
        self.runs_jobs = not (reports or pretends or any(map(asked.get, _WITHOUT_JOBS)))
        self.allows_chunks = not any(map(asked.get, _ON_SINGLE_JOBS))

    def words(self, config: Path, folder: Path, more: Sequence[str]) -> list[str]:
        """Returns Snakemake's arguments.

        The config comes last, since a later one would replace it.
        """
        end = [*self._words, "--"].index("--")
        return [
            *("--snakefile", str(snakefile()), *more, "--directory", str(folder.absolute())),
            *("--rerun-incomplete", "--keep-going", *self._words[:end]),
            *("--configfile", str(config), *self._words[end:]),
        ]


def run_snakemake(
    words: Sequence[str], inherited: Sequence[int] = (), log: Path | None = None, shown: bool = True
) -> tuple[bool, list[str]]:
    """Runs Snakemake, and returns whether it succeeded and its last lines.

    Progress stands for a log that is not shown.
    """
    command = [sys.executable, "-P", "-m", "snakemake", *words]
    if log is None:
        return not subprocess.call(command), []
    process = subprocess.Popen(command, pass_fds=inherited, stderr=subprocess.PIPE)
    last = deque[str](maxlen=_LINES_KEPT)
    reader = threading.Thread(target=_copy, args=(process.stderr, log, shown, last), daemon=True)
    reader.start()
    try:
        with closing(Progress()) as progress:
            text = "waiting for the first job"
            while reader.is_alive() and process.poll() is None:
                for done, steps in _STEPS_DONE.findall("".join(last.copy())):
                    text = f"{int(done):,} of {int(steps):,} jobs done"
                if not shown:
                    progress.show(text)
                reader.join(0.5)
        process.wait()
    except KeyboardInterrupt:
        # A terminal's Ctrl-C has reached it already. Only SIGINT makes it cancel its jobs.
        try:
            process.wait(2)
        except subprocess.TimeoutExpired:
            process.send_signal(signal.SIGINT)
            process.wait()
        raise
    reader.join(2)
    return not process.returncode, list(last.copy())


def _copy(lines: IO[bytes], log: Path, shown: bool, last: deque[str]) -> None:
    """Copies Snakemake's output through a pipe, so that a full disk does not silence it."""
    for line in lines:
        last.append(text := line.decode(errors="replace"))
        with suppress(OSError):
            sys.stderr.write(text * shown)
            log.parent.mkdir(exist_ok=True)
            with log.open("ab") as file:
                file.write(line)
