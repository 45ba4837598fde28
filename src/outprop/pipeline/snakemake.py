"""Starts Snakemake, and tells what its options ask for."""

import re
import subprocess
import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from outprop.pipeline.conda import settled_source, shared_prefix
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
# With these a user chooses jobs, or sets them up one by one.
_ON_SINGLE_JOBS = [
    *("targets", "until", "omit_from", "forceall", "forcerun", "force", "prioritize", "batch"),
    *("groups", "set_threads", "set_resources", "allowed_rules", "config", "report_after_run"),
    *("immediate_submit", "show_failed_logs"),
]
_STEPS_DONE = re.compile(r"(\d+) of (\d+) steps \(.*%\) done")


class Options:
    def __init__(self, words: Sequence[str]) -> None:
        """Snakemake's own parser knows its short forms and profiles, but is slow to import."""
        self.words = list(words)
        asked: dict[str, Any] = {}
        if {word for word in words if word.startswith("-")} - {"--cores", "--quiet"}:
            from snakemake.cli import parse_args

            asked = vars(parse_args(["--snakefile", str(snakefile()), *words])[1])
        methods = {str(x).lower() for x in asked.get("software_deployment_method") or ()}
        if "conda" in methods or asked.get("use_conda"):
            settled_source(Path.cwd())
            if not asked.get("conda_prefix"):
                # Or each folder of results would get an environment of its own.
                self.words[:0] = [f"--conda-prefix={shared_prefix()}"]
        reports = asked.get("report") or asked.get("reporter")
        self.runs_jobs = not (
            (reports and not asked.get("report_after_run")) or any(map(asked.get, _WITHOUT_JOBS))
        )
        self.allows_batches = (
            asked.get("executor") not in (None, "local", "dryrun", "touch")
            and "input-output" in {x.item_to_choice() for x in asked["shared_fs_usage"]}
            and not any(map(asked.get, _ON_SINGLE_JOBS))
        )


def run_snakemake(
    config: Path,
    folder: Path,
    words: Sequence[str],
    inherited: Sequence[int] = (),
    log: Path | None = None,
) -> bool:
    """With a ``log``, what it says goes there, and a line of progress stands for that."""
    command = [
        *(sys.executable, "-P", "-m", "snakemake", "--snakefile", str(snakefile())),
        *("--configfile", str(config.absolute()), "--directory", str(folder.absolute())),
        *("--rerun-incomplete", *words),
    ]
    if log is None:
        return not _wait(subprocess.Popen(command, pass_fds=inherited), None)
    log.parent.mkdir(exist_ok=True)
    with log.open("ab") as file:
        return not _wait(subprocess.Popen(command, pass_fds=inherited, stderr=file), log)


def _wait(process: "subprocess.Popen[bytes]", log: Path | None) -> int:
    try:
        if log:
            _show_progress(process, log)
        return process.wait()
    except KeyboardInterrupt:
        # A terminal's Ctrl-C has reached it already. It needs time to cancel its jobs.
        try:
            process.wait(2)
        except subprocess.TimeoutExpired:
            process.terminate()
            process.wait()
        raise


def _show_progress(process: "subprocess.Popen[bytes]", log: Path) -> None:
    text = "waiting for the first job"
    with log.open(errors="replace") as file, closing(Progress()) as progress:
        file.seek(0, 2)
        while process.poll() is None:
            for done, steps in _STEPS_DONE.findall(file.read()):
                text = f"{int(done):,} of {int(steps):,} jobs done"
            progress.show(text)
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
