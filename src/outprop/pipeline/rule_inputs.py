"""The inputs and parameters that differ from sample to sample, as functions of the wildcards."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from outprop import __version__, layout
from outprop.files import index_names
from outprop.pipeline.naming import (
    RESULTS,
    by_wildcard,
    declared_name,
    declared_path,
    job_name,
    result,
    working,
)
from outprop.pipeline.plan import Plan
from outprop.pipeline.samples import as_list
from outprop.settings import Counting

Wildcards = Any


class RuleInputs:
    def __init__(self, plan: Plan, is_made_by_the_host: Callable[[str], bool]) -> None:
        self._plan, self._compared = plan, plan.compared
        self._is_made_by_the_host = is_made_by_the_host
        self._names = by_wildcard([*plan.samples, *plan.compared.counted])
        self._normals = {x for own in plan.compared.normals.values() for x in own}

    def declared(self, paths: Iterable[str]) -> list[str]:
        return [path if path.startswith(RESULTS) else declared_path(path) for path in paths]

    def name(self, wildcards: Wildcards) -> str:
        return self._names[wildcards.sample]

    def column(self, title: str) -> Callable[[Wildcards], str]:
        return lambda wildcards: getattr(self._plan.samples[self.name(wildcards)], title) or ""

    def sample_options(self, _: Wildcards) -> list[str]:
        samples = self._plan.samples
        return [f"--{samples[name].role or 'sample'}={name}" for name in samples]

    # Counting

    def alignments(self, wildcards: Wildcards) -> list[str]:
        return self.declared(self._compared.counted[self.name(wildcards)])

    def alignment_file(self, wildcards: Wildcards) -> str:
        return self.alignments(wildcards)[int(wildcards.file)]

    def may_lack_umis(self, wildcards: Wildcards) -> bool:
        return self.name(wildcards) in self._normals and "umi" in self._plan.config

    def indexes(self, wildcards: Wildcards) -> list[str]:
        """Shards need an index to skip the rest of the file. SAM cannot have one."""
        files = self._compared.counted[self.name(wildcards)]
        if not all(name.lower().endswith((".bam", ".cram")) for name in files) or all(
            any(index.is_file() for index in index_names(Path(name))) for name in files
        ):
            return []
        pattern = RESULTS + layout.ALIGNMENT_INDEX
        return [pattern.format(sample=wildcards.sample, file=at) for at in range(len(files))]

    def shards(self, wildcards: Wildcards) -> list[str]:
        shards, pattern = self._plan.shards[self.name(wildcards)], RESULTS + layout.SHARD
        return [
            pattern.format(sample=wildcards.sample, shard=n + 1, shards=shards)
            for n in range(shards)
        ]

    # Calling

    def vcf(self, wildcards: Wildcards) -> list[str]:
        return self.declared(as_list(self._plan.samples[self.name(wildcards)].vcf))

    def panel(self, _: Wildcards) -> list[str]:
        return self.declared(self._compared.files(self._compared.panel))

    def counted_panel(self, _: Wildcards) -> list[str]:
        """Returns the counts of the normals that the run counts for its panel."""
        members = self._compared.panel if "panel" in self._plan.config else []
        return self._compared.files([x for x in members if x in self._compared.counted])

    def controls(self, wildcards: Wildcards) -> list[str]:
        name = self.name(wildcards)
        is_member = self._compared.is_in_its_panel(name)
        return [] if is_member else self.declared(self._compared.control_files(name))

    def cohort(self, wildcards: Wildcards) -> list[str]:
        name = self.name(wildcards)
        return self._compared.control_files(name) if self._compared.is_in_its_panel(name) else []

    def normal(self, wildcards: Wildcards) -> list[str]:
        return self.declared(self._compared.files(self._compared.normals[self.name(wildcards)]))

    def replicates(self, wildcards: Wildcards) -> list[str]:
        return self.declared(self._compared.files(self._compared.replicates[self.name(wildcards)]))

    def alignments_of_replicates(self, wildcards: Wildcards) -> list[str]:
        replicates = self._compared.replicates[self.name(wildcards)]
        return self.declared(x for name in replicates for x in self._compared.counted.get(name, ()))

    def track(self, wildcards: Wildcards) -> list[str]:
        return self.declared(self._plan.track_of(self.name(wildcards)))

    def reads_for_evidence(self, wildcards: Wildcards) -> list[str]:
        return self.alignments(wildcards) if "evidence" in self._plan.wanted else []

    # After the check across samples

    def final_track(self, wildcards: Wildcards) -> list[str]:
        """Returns the final calls of the sample that this one tracks, if it tracks one."""
        sample = self._plan.samples[self.name(wildcards)]
        if sample.bam and sample.track in self._plan.samples:
            return [RESULTS + layout.CALLS.format(sample=declared_name(sample.track))]
        return []

    def to_publish(self, wildcards: Wildcards, contaminated: Collection[str]) -> list[str]:
        sample = self._plan.samples[name := self.name(wildcards)]
        found = [working(pattern, name) for pattern in self._plan.patterns_of(name)]
        if name in contaminated or sample.track in contaminated:
            found = [working(layout.MARKED, name)]
        if sample.bam and job_name(name) != name:
            found.append(result(layout.COUNTS, name))
        return found

    def all_given_files(self, _: Wildcards) -> list[str]:
        return self.declared(self._plan.input_files())

    # Snakemake runs a job again when a parameter has changed. An origin differs with the version,
    # and once a file is replaced, even by an older one.

    def _origin(self, paths: Iterable[str]) -> list[str]:
        found = [__version__]
        for path in paths:
            if not (path.startswith(RESULTS) or self._is_made_by_the_host(path)):
                status = Path(path).stat() if Path(path).is_file() else None
                found.append(f"{path} {status.st_size} {status.st_mtime_ns}" if status else path)
        return found

    def origin_of_reference(self, _: Wildcards) -> list[str]:
        return self._origin(self._plan.given("ref"))

    def origin_of_counts(self, wildcards: Wildcards) -> list[str]:
        """Shards are removed once merged, so the merge must notice when they would differ."""
        config, keys = self._plan.config, [x.name for x in fields(Counting) if x.name != "threads"]
        settings = [f"{key} {config[key]}" for key in keys if key in config]
        return self._origin(self._plan.files_to_count(self.name(wildcards))) + settings

    def origin_of_panel(self, _: Wildcards) -> list[str]:
        return self._origin(self._compared.files(self._compared.panel))

    def origin_of_calls(self, wildcards: Wildcards) -> list[str]:
        """Returns the origin of a sample's calls.

        It has each file's role too, which Snakemake's list of inputs does not show.
        """
        name, compared = self.name(wildcards), self._compared
        roles = compared.is_in_its_panel(name), compared.replicates[name], compared.normals[name]
        lists = self._plan.track_of(name), self._plan.given("hotspots")
        return [*self._origin(self._plan.files_to_call(name)), str(roles + lists)]

    def origin_of_given_files(self, _: Wildcards) -> list[str]:
        return self._origin(self._plan.input_files())
