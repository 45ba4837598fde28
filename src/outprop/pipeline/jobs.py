"""The workflow's jobs as commands, for running them without Snakemake."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from outprop import layout
from outprop.pipeline.naming import declared_name, job_name
from outprop.pipeline.plan import REFERENCE, RESULTS, Plan

_REFERENCE = RESULTS + REFERENCE


@dataclass(frozen=True)
class Job:
    """``needs`` and ``makes`` are results, by their paths within the folder."""

    sample: str | None
    words: list[str]
    needs: list[str]
    makes: list[str]
    log: str  # under logs/ and benchmarks/, without its ending
    threads: int = 1
    reads: int = 0  # bytes of alignments


class _Files(dict[str, list[str]]):
    """As a rule's inputs or outputs are, by name."""

    def __getattr__(self, name: str) -> list[str]:
        return self[name]


def _within(paths: Sequence[str]) -> list[str]:
    return [path.removeprefix(RESULTS) for path in paths if path.startswith(RESULTS)]


def all_jobs(plan: Plan, folder: Path) -> list[Job]:
    """Each comes after those that it needs. tests/test_workflow.py holds them against the rules."""
    place = f"{folder.resolve()}/"

    def located(word: str) -> str:
        flag, sign, value = word.partition("=") if word.startswith("--") else ("", "", word)
        is_result = value.startswith(RESULTS) and flag != "--name"
        return flag + sign + place + value.removeprefix(RESULTS) if is_result else word

    return [
        Job(sample, [*map(located, words)], _within(needs), _within(makes), *rest)
        for sample, words, needs, makes, *rest in _rules(plan)
    ]


def _rules(plan: Plan) -> Iterator[tuple[Any, ...]]:
    index = ["index", plan.ref(None), "-o", _REFERENCE]
    yield None, index, [], [_REFERENCE, f"{_REFERENCE}.fai"], "indexes/reference"
    for name, shards in plan.shards_by_sample().items():
        yield from _counting(plan, name, shards)
    panel, members = RESULTS + layout.PANEL, plan.panel(None)
    yield None, ["panel", *members, "-o", panel], members, [panel], "panel"
    for name in plan.samples:
        yield from _judging(plan, name)
    summaries, table, names = plan.summaries(None), RESULTS + layout.PROPORTIONS, plan.names(None)
    counts = plan.counts(None)
    yield None, ["gather", RESULTS, *names], summaries + counts, [table], "proportions"
    made = [RESULTS + name for name in layout.OF_THE_REPORT] + plan.track
    yield None, ["report", RESULTS, *names], [*summaries, *plan.named(None), table], made, "report"


def _counting(plan: Plan, name: str, shards: int) -> Iterator[tuple[Any, ...]]:
    job = job_name(name)
    wildcards, counts = SimpleNamespace(sample=job), RESULTS + layout.COUNTS.format(sample=job)
    files, log = plan.alignments(wildcards), f"counts/{job}"
    words = ["count", *files, "--ref", _REFERENCE, *plan.counting(wildcards)]
    size = sum(Path(file).stat().st_size for file in files)
    if shards == 1:
        yield name, [*words, "-o", counts], [_REFERENCE], [counts], log, plan.threads, size
        return
    indexes, parts = plan.indexes(wildcards), plan.shards(wildcards)
    for at, index in enumerate(indexes):
        yield name, ["index", files[at], "-o", index], [], [index], f"indexes/{job}/{at}"
    for number, part in enumerate(parts, 1):
        share = [*words, "--shard", f"{number}/{shards}", "--indexes", *indexes, "-o", part]
        needs, its_log = [_REFERENCE, *indexes], f"shards/{job}/{number}of{shards}"
        yield name, share, needs, [part], its_log, plan.threads, size // shards
    yield name, ["merge", *parts, "-o", counts], parts, [counts], f"{log}.merge"


def _judging(plan: Plan, name: str) -> Iterator[tuple[Any, ...]]:
    job, sample = job_name(name), plan.samples[name]
    wildcards = SimpleNamespace(sample=job)
    counts, calls, summary, limits = (
        RESULTS + pattern.format(sample=job)
        for pattern in (layout.COUNTS, layout.CALLS, layout.SUMMARY, layout.LIMITS)
    )
    inputs = _Files(controls=plan.controls(wildcards), replicates=plan.replicates(wildcards))
    outputs = _Files(consensus=[x.format(sample=job) for x in plan.consensus if sample.bam])
    made = [calls, plan.index.format(sample=job), summary, *outputs.consensus]
    if sample.vcf:
        words, needs = ["filter", sample.vcf, "--ref", _REFERENCE, "--sort"], [_REFERENCE]
        words += ["--counts", counts] * bool(sample.bam)
        log = f"calls/{job}.{'filter' if sample.bam else 'alone'}"
    else:
        words, needs, log = ["detect", counts], [], f"calls/{job}"
        inputs["ref_of_known"] = plan.ref_of_known(wildcards)
    if sample.bam:
        words, needs, made = [*words, "--limits", limits], [*needs, counts], [*made, limits]
    words += [*plan.detection(wildcards), *plan.file_options(wildcards, inputs, outputs)]
    needs += [path for paths in inputs.values() for path in paths]
    yield name, [*words, "-o", calls, "--summary", summary], needs, made, log
    if job != name:
        named = [x.format(sample=declared_name(name)) for x in (RESULTS + layout.CALLS, plan.index)]
        yield name, ["rename", calls, f"--name={name}"], [calls], named, f"calls/{job}.naming"


def due(jobs: Sequence[Job], folder: Path) -> list[Job]:
    """Those that a missing result calls for, and all that build on them."""
    maker = {path: at for at, job in enumerate(jobs) for path in job.makes}
    missing = {path for path in maker if not (folder / path).exists()}
    # Counts, indexes and the panel are made only for what needs them.
    last = ("detect", "filter", "rename", "gather", "report")
    found = {maker[path] for path in missing if jobs[maker[path]].words[0] in last}
    while True:
        size = len(found)
        for at in reversed(range(len(jobs))):
            if at in found:
                found |= {maker[path] for path in jobs[at].needs if path in missing}
        for at, job in enumerate(jobs):
            is_there = not missing.intersection(job.makes)
            if is_there and any(maker[x] in found and x != REFERENCE for x in job.needs):
                found.add(at)
        if len(found) == size:
            return [jobs[at] for at in sorted(found)]


def fused(jobs: Sequence[Job]) -> list[Job]:
    """Counting and judging as one job where nothing else is needed, to spare reading the counts."""
    counting = {x.makes[0]: x for x in jobs if x.words[0] == "count" and "--shard" not in x.words}
    replaced: dict[str, Job | None] = {}
    for job in jobs:
        own = set(job.needs) - {REFERENCE}
        if job.words[0] == "detect" and len(own) == 1 and (first := counting.get(own.pop())):
            words = ["call", *first.words[1:-2], "--keep-counts", first.words[-1], *job.words[2:]]
            both = replace(first, words=words, makes=first.makes + job.makes, log=job.log)
            replaced |= {first.log: both, job.log: None}
    return [new for job in jobs if (new := replaced.get(job.log, job))]
