"""Runs jobs on this machine, each in a process of its own that need not import anything."""

import heapq
import multiprocessing
import os
import resource
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import timedelta
from importlib import import_module
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from outprop.messages import ERROR
from outprop.pipeline.jobs import Job, fused
from outprop.progress import Progress

Main = Callable[[Sequence[str]], int]
# macOS's own libraries do not survive a fork.
_FORKS = sys.platform == "linux"
_COUNTING = ("count", "call")
_SHARED_MODULES = (
    "steps.results",
    "steps.filtering",
    "tables.parquet",
    "tables.bedgraph",
    "report.calls",
)


def run_jobs(jobs: Sequence[Job], folder: Path, cores: int, main: Main) -> bool:
    """A failure stops only the jobs that need its result. False if there was one."""
    for name in _SHARED_MODULES * _FORKS:
        import_module(f"outprop.{name}")
    for path in (folder / path for job in jobs for path in job.makes):
        path.unlink(missing_ok=True)
    jobs = fused(jobs)
    queue, failed, done, free = _Queue(jobs), 0, 0, cores
    running: dict[int, tuple[BaseProcess, int, int]] = {}
    try:
        with closing(Progress()) as progress:
            while queue.ready or running:
                while queue.ready and free:
                    share = max(free // len(queue.ready), 1)
                    threads = min(jobs[at := queue.take()].threads, share)
                    process = _start(jobs[at], folder, threads, main)
                    running[process.sentinel], free = (process, at, threads), free - threads
                progress.show(
                    f"{done:,} of {len(jobs):,} jobs done{f', {failed:,} failed' * bool(failed)}"
                )
                for sentinel in set(running).intersection(wait(list(running), 0.5)):
                    process, at, threads = running.pop(sentinel)
                    free += threads
                    if _succeeded(process, jobs[at], folder):
                        queue.finish(at)
                        done += 1
                    else:
                        failed += 1
    finally:
        for process, *_ in running.values():
            process.terminate()
        for process, *_ in running.values():
            process.join()
    return not failed


class _Queue:
    """Later steps go first, so that a sample is finished before the next is begun."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        maker = {path: at for at, job in enumerate(jobs) for path in job.makes}
        self._awaited = [{maker[path] for path in job.needs if path in maker} for job in jobs]
        self._waiting: defaultdict[int, list[int]] = defaultdict(list)
        for at, awaited in enumerate(self._awaited):
            for other in awaited:
                self._waiting[other].append(at)
        self._ranks = [(job.words[0] in _COUNTING, at) for at, job in enumerate(jobs)]
        self.ready = sorted(self._ranks[at] for at, x in enumerate(self._awaited) if not x)

    def take(self) -> int:
        return heapq.heappop(self.ready)[1]

    def finish(self, at: int) -> None:
        for other in self._waiting[at]:
            self._awaited[other].remove(at)
            if not self._awaited[other]:
                heapq.heappush(self.ready, self._ranks[other])


def _log_of(job: Job, folder: Path) -> Path:
    return folder / "logs" / f"{job.log}.log"


def _start(job: Job, folder: Path, threads: int, main: Main) -> BaseProcess:
    words = job.words + ["--threads", str(threads)] * (job.words[0] in _COUNTING)
    files = _log_of(job, folder), folder / "benchmarks" / f"{job.log}.tsv"
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
    context = (
        multiprocessing.get_context("fork") if _FORKS else multiprocessing.get_context("spawn")
    )
    process = context.Process(target=_work, args=(words, *files, main))
    process.start()
    return process


def _work(words: list[str], log: Path, benchmark: Path, main: Main) -> None:
    started = time.monotonic()
    # Ctrl-C reaches every job. One signal, from the run, lets each clean up undisturbed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stderr = log.open("w", buffering=1, errors="backslashreplace")
    os.dup2(sys.stderr.fileno(), 2)
    status = main(words)
    seconds, used = time.monotonic() - started, resource.getrusage(resource.RUSAGE_SELF)
    megabytes = used.ru_maxrss / (1 << 20 if sys.platform == "darwin" else 1 << 10)
    benchmark.write_text(
        f"s\th:m:s\tmax_rss\tcpu_time\n{seconds:.4f}\t{timedelta(seconds=int(seconds))}\t"
        f"{megabytes:.2f}\t{used.ru_utime + used.ru_stime:.2f}\n"
    )
    sys.exit(status)


def _succeeded(process: BaseProcess, job: Job, folder: Path) -> bool:
    process.join()
    status = process.exitcode or 0
    process.close()
    if status < 0:
        with _log_of(job, folder).open("a") as log:
            cause = ", perhaps for lack of memory" * (status == -signal.SIGKILL)
            log.write(f"{ERROR}the job {job.log} was ended by signal {-status}{cause}\n")
    if not status and job.words[0] == "merge":
        for shard in job.needs:
            (folder / shard).unlink()
    return not status
