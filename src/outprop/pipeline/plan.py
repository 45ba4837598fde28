"""What a config asks for: the samples, the files that they need, and the results."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from outprop import layout
from outprop.errors import OutpropError, listing
from outprop.files import first_bytes
from outprop.names import moment
from outprop.pipeline.comparisons import Comparisons
from outprop.pipeline.config import OF_THE_LAUNCH, checked_config
from outprop.pipeline.naming import RESULTS, declared_name, job_name, result, working
from outprop.pipeline.samples import Sample, as_list, load_samples
from outprop.settings import MODEL_NAMES, NEGATIVE, PLANTED, Counting, Detecting, SignOff

PARTS = 4  # the jobs that share a sample's rounds of validation
SHARD_MB, MOST_SHARDS = 4000, 64
_SMALL_REFERENCE_BYTES = 1_000_000
_VALIDATION_KEYS = ("fractions", "truth", "blank", "planted")


def size_of(paths: Iterable[str]) -> int:
    return sum(path.stat().st_size for path in map(Path, paths) if path.is_file())


class Plan:
    def __init__(self, given: Mapping[str, Any], as_module: bool = False) -> None:
        config = checked_config({x: given[x] for x in given if x != OF_THE_LAUNCH}, as_module)
        self.config, self.samples = config, load_samples(config["samples"])
        self.compared = Comparisons(self.samples, config)
        self.chunk: int = config.get("chunk", given.get(OF_THE_LAUNCH, {}).get("chunk", 1))
        self.vcf_index, self.bam_index = ("csi", "csi") if config.get("csi") else ("tbi", "bai")
        self.marks_contamination = config.get("cross_check", True) and "foreign" not in config
        self.wanted = _wanted_results(config, self.samples.values(), as_module)
        self.blanks = as_list(config.get("blank"))
        self.blanks = self.blanks + [x for x, y in self.samples.items() if y.role == NEGATIVE]

        self.with_vcf_and_alignments = [x for x, y in self.samples.items() if y.vcf and y.bam]
        self.with_only_a_vcf = [x for x, y in self.samples.items() if not y.bam]
        self.working_summaries = [working(layout.SUMMARY, x) for x in self.samples]
        self.working_counts = [result(layout.COUNTS, x) for x, y in self.samples.items() if y.bam]
        self.shards = {
            name: _shards(config, files, as_module) for name, files in self.compared.counted.items()
        }
        self.sharded = [name for name, shards in self.shards.items() if shards > 1]
        self._check()

    def _check(self) -> None:
        """Refuses wrong settings before any job starts."""
        config, compared = self.config, self.compared
        for kind in (Counting, Detecting, SignOff):
            kind(**{x.name: config[x.name] for x in fields(kind) if x.name in config})
        model = config.get("model", "calibrated")
        others = [compared.panel, *compared.controls.values(), *compared.replicates.values()]
        if model != "calibrated" and any(others):
            raise OutpropError(
                f"config: expected no control, panel, cohort or replicate with {MODEL_NAMES[model]}"
            )
        if config.get("codons") and "annotation" not in config:
            raise OutpropError("config: codons: expected an annotation with it, found none")
        for key in ("track", "validate"):
            if (config.get(key) or key in self.wanted) and not self.working_counts:
                raise OutpropError(
                    f"config: {key}: expected a sample with alignments, found only VCFs"
                )
        if unknown := [name for name in self.blanks if name not in self.samples]:
            raise OutpropError(
                f"blank: expected one of {listing(self.samples)}, found {unknown[0]}"
            )

    def patterns_of(self, name: str) -> list[str]:
        """Returns the patterns of the files that a sample's calling writes."""
        found = [layout.CALLS, f"{layout.CALLS}.{self.vcf_index}", layout.SUMMARY]
        if self.samples[name].bam:
            found.append(layout.LIMITS)
            found += [path for key, path in layout.OPTIONAL.items() if key in self.wanted]
            if "evidence" in self.wanted:
                found.append(f"{layout.EVIDENCE}.{self.bam_index}")
        return found

    def files_of(self, name: str) -> list[str]:
        """Returns a sample's working and final files, relative to the folder of results."""
        patterns = self.patterns_of(name) if name in self.samples else []
        final = [x.format(sample=y) for y in {name, declared_name(name)} for x in patterns]
        return [*final, *(working(x, name).removeprefix(RESULTS) for x in patterns)]

    def results(self, good: Collection[str]) -> list[str]:
        """Returns every final file, since Snakemake makes a missing one only if it is asked for."""
        if not good:
            return []
        found = [x.format(sample=declared_name(y)) for y in good for x in self.patterns_of(y)]
        found += [layout.COUNTS.format(sample=job_name(x)) for x in good if self.samples[x].bam]
        found += [layout.PROPORTIONS, layout.FOREIGN, *layout.OF_THE_REPORT]
        found += [path for key, path in layout.OPTIONAL_TABLES.items() if key in self.wanted]
        if "validate" in self.wanted and self.to_spike(good):
            found += layout.OF_THE_VALIDATION
        return [RESULTS + path for path in found]

    def to_spike(self, good: Iterable[str]) -> list[str]:
        """Returns the samples that a validation spikes alleles into."""
        counted = [name for name in good if self.samples[name].bam]
        return [name for name in counted if not self.samples[name].role] or counted

    def alleles_to_spike(self, samples: Collection[str]) -> int:
        return math.ceil(int(self.config.get("planted", PLANTED)) / len(samples))

    def rounds(self, samples: Iterable[str]) -> list[str]:
        return [
            RESULTS + layout.ROUNDS.format(sample=job_name(name), part=part + 1)
            for name in samples
            for part in range(PARTS)
        ]

    def written_files(self) -> list[str]:
        """Returns all that the jobs write, relative to the folder of results."""
        found = [*self.results(self.samples), layout.STATUS]
        found += [layout.REFERENCE + ending for ending in ("", ".fai", ".gzi")]
        found += self.compared.files(list(self.compared.counted))
        for name, sample in self.samples.items():
            found += self.files_of(name)
            if sample.bam:
                found.append(layout.COUNTS.format(sample=name))
        if "validate" in self.wanted:
            found += self.rounds(self.to_spike(self.samples))
        if len(self.compared.panel) > 1:
            found.append(layout.PANEL)
        return list(dict.fromkeys(path.removeprefix(RESULTS) for path in found))

    def given(self, *keys: str) -> list[str]:
        """Returns the files that the config has under these keys."""
        return [self.config[key] for key in keys if key in self.config]

    def track_of(self, name: str) -> list[str]:
        """Returns the list of alleles to track in a sample.

        Its own list may be the calls of another sample.
        """
        own = self.samples[name].track
        if own in self.samples:
            return [working(layout.CALLS, own)]
        return [own] if own else self.given("track")

    def files_to_count(self, name: str) -> list[str]:
        return [*self.compared.counted[name], *self.given("targets", "primers")]

    def files_to_call(self, name: str) -> list[str]:
        compared = self.compared
        return [
            *as_list(self.samples[name].vcf),
            *compared.control_files(name),
            *compared.files(compared.replicates[name] + compared.normals[name]),
            *self.given("hotspots", "annotation", "population", "foreign"),
            *self.track_of(name),
        ]

    def input_files(self) -> list[str]:
        found = [*self.given("ref", "truth"), *self.compared.files(self.compared.panel)]
        found += [x for name in self.compared.counted for x in self.files_to_count(name)]
        found += [x for name in self.samples for x in self.files_to_call(name)]
        return [path for path in dict.fromkeys(found) if not path.startswith(RESULTS)]


def _wanted_results(
    config: Mapping[str, Any], samples: Collection[Sample], as_module: bool
) -> set[str]:
    """Returns the keys of the optional results. A module has only those that it is asked for."""
    validates = config.get("validate", any(key in config for key in _VALIDATION_KEYS))
    usual = {
        "consensus": not as_module and "consensus" not in config and _is_small(config["ref"]),
        "haplotypes": not as_module,
        "codons": not as_module and "annotation" in config,
        "evidence": not (as_module or validates),
        "depths": False,
    }
    wanted = {key: config.get(key, default) for key, default in usual.items()}
    times_by_patient = defaultdict(set)
    for sample in samples:
        if sample.bam and sample.patient and sample.time:
            times_by_patient[sample.patient].add(moment(sample.time))
    wanted |= {
        "ivar": config.get("format") == "ivar",
        "maf": config.get("format") == "maf" or ("annotation" in config and not as_module),
        "hotspots": "hotspots" in config,
        "validate": validates,
        "report_reads": wanted["evidence"] and config.get("report_reads", True),
        "track": any(x.bam and (x.track or "track" in config) for x in samples),
        "changes": any(len(times) > 1 for times in times_by_patient.values()),
    }
    return {key for key, is_wanted in wanted.items() if is_wanted}


def _is_small(reference: str) -> bool:
    """Returns whether the reference is small. A compressed file counts by what it holds."""
    path, most = Path(reference), _SMALL_REFERENCE_BYTES
    return path.is_file() and len(first_bytes(path, most + 1)) <= most


def _shards(config: Mapping[str, Any], files: list[str], as_module: bool) -> int:
    # A host's BAMs appear during the run, and their size must not change the jobs afterwards.
    megabytes = config.get("shard_mb", None if as_module else SHARD_MB)
    if "shards" in config or not megabytes:
        return int(config.get("shards", 1))
    return min(max(math.ceil(size_of(files) / (megabytes * 1e6)), 1), MOST_SHARDS)
