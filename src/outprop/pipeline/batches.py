"""The jobs of small samples in batches, so that a cluster schedules and starts few."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from outprop import layout
from outprop.pipeline.jobs import Job
from outprop.pipeline.plan import REFERENCE, RESULTS

FOLDER = "batches"
_SMALL_BYTES, _BATCH_BYTES = 100e6, 500e6  # of alignments
_FEWEST_SAMPLES, _MOST_SAMPLES = 4, 12
_WITH_PANEL = ".with-panel"


def small_samples(jobs: Sequence[Job]) -> set[str]:
    """Among all of a run's jobs."""
    counted = (x for x in jobs if x.words[0] == "count" and "--shard" not in x.words)
    return {job.sample for job in counted if job.sample and job.reads <= _SMALL_BYTES}


def write_batches(due: Sequence[Job], small: set[str], folder: Path) -> list[str]:
    """Of the jobs that need no other sample's. Gives the files to ask the workflow for."""
    maker = {path: job.sample for job in due for path in job.makes}
    # The workflow makes these two first. Only the panel has to wait for the counts.
    shared = [REFERENCE] + [layout.PANEL] * all(x.words[0] != "count" for x in due)
    waits = set(maker) - set(shared)
    by_sample: defaultdict[str, list[Job]] = defaultdict(list)
    for job in due:
        if job.sample in small:
            own = {path for earlier in by_sample[job.sample] for path in earlier.makes}
            if waits.intersection(job.needs) <= own:
                by_sample[job.sample].append(job)
    chains = [chain for chain in by_sample.values() if chain]
    if len(chains) < _FEWEST_SAMPLES:
        return []
    batches: list[list[list[Job]]] = [[]]
    for chain in chains:
        size = sum(job.reads for other in (*batches[-1], chain) for job in other)
        if len(batches[-1]) == _MOST_SAMPLES or size > _BATCH_BYTES:
            batches.append([])
        batches[-1].append(chain)
    (folder / FOLDER).mkdir(exist_ok=True)
    found = []
    for number, batch in enumerate(batches, 1):
        jobs = [job for chain in batch for job in chain]
        name = f"{FOLDER}/{number}" + _WITH_PANEL * any(layout.PANEL in x.needs for x in jobs)
        (folder / f"{name}.json").write_text(json.dumps([*map(asdict, jobs)]))
        found.append(f"{name}.done")
    return found


def read_batch(path: Path) -> list[Job]:
    return [Job(**job) for job in json.loads(path.read_bytes())]


def shared_inputs(wildcards: Any) -> list[str]:
    with_panel = wildcards.batch.endswith(_WITH_PANEL)
    return [RESULTS + name for name in [REFERENCE] + [layout.PANEL] * with_panel]
