"""The inputs and parameters of the rules that count and that judge.

Snakemake runs a job again when a parameter has changed, unless its function takes ``input``.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from outprop import __version__, layout
from outprop.files import index_names
from outprop.pipeline.comparisons import ALIGNMENTS, Comparisons
from outprop.pipeline.naming import RESULTS, any_job, by_wildcard, result
from outprop.pipeline.samples import Sample, as_list
from outprop.settings import Counting, Detecting, SignOff

SHARD_MB = 4000
MOST_SHARDS = 64
THREADS = 2
_BEDS = ("targets", "primers")
_KNOWN = ("hotspots", "track", "annotation", "population", "foreign")

Wildcards = Any


@dataclass(frozen=True)
class OutsideFiles:
    """The files that no rule of ours makes."""

    declare: Callable[[str], str]
    is_made_by_the_host: Callable[[str], bool]

    def declared(self, paths: Iterable[str]) -> list[str]:
        return [path if path.startswith(RESULTS) else self.declare(path) for path in paths]

    def flags(self, values: Mapping[str, Any]) -> list[str]:
        found = []
        for name, value in values.items():
            flag = f"--{name.replace('_', '-')}"
            if isinstance(value, bool):
                found += [flag] * value
            else:
                found.append(f"{flag}={self.declare(value) if name in _BEDS + _KNOWN else value}")
        return found

    def origin(self, paths: Iterable[str]) -> list[str]:
        """Differs with the version, and once a file is replaced, even by an older one."""
        found = [__version__]
        for path in paths:
            if not (path.startswith(RESULTS) or self.is_made_by_the_host(path)):
                status = Path(path).stat() if Path(path).is_file() else None
                found.append(f"{path} {status.st_size} {status.st_mtime_ns}" if status else path)
        return found


def given_settings(
    config: Mapping[str, Any], settings: type[Counting | Detecting | SignOff]
) -> dict[str, Any]:
    names = [field.name for field in fields(settings) if field.name != "threads"]
    given = {name: config[name] for name in names if name in config}
    settings(**given)  # refuses wrong ones before any job starts
    return given


def size_of(paths: Iterable[str]) -> int:
    return sum(path.stat().st_size for path in map(Path, paths) if path.is_file())


class CountingInputs:
    def __init__(
        self,
        config: Mapping[str, Any],
        counted: Mapping[str, list[str]],
        outside: OutsideFiles,
        as_module: bool,
        normals: Collection[str],
    ) -> None:
        self._normals = normals
        self._ref, self._counted, self._outside = config["ref"], counted, outside
        self._names, self._settings = by_wildcard(counted), given_settings(config, Counting)
        self._beds: list[str] = [config[key] for key in _BEDS if key in config]
        self.threads: int = config.get("threads", THREADS)
        # A host's BAMs appear during the run, and their size must not change the jobs afterwards.
        megabytes = config.get("shard_mb", None if as_module else SHARD_MB)
        self.shards_of = dict.fromkeys(counted, int(config.get("shards", 1)))
        for name in counted if megabytes and "shards" not in config else ():
            shards = -int(-size_of(counted[name]) // (megabytes * 1e6))
            self.shards_of[name] = min(max(shards, 1), MOST_SHARDS)
        self.sharded = any_job(name for name, shards in self.shards_of.items() if shards > 1)

    def files(self, name: str) -> list[str]:
        return [*self._counted[name], *self._beds]

    def ref(self, _: Wildcards) -> str:
        return self._outside.declare(self._ref)

    def beds(self, _: Wildcards) -> list[str]:
        return self._outside.declared(self._beds)

    def alignments(self, wildcards: Wildcards) -> list[str]:
        return self._outside.declared(self._counted[self._names[wildcards.sample]])

    def alignment_file(self, wildcards: Wildcards) -> str:
        return self.alignments(wildcards)[int(wildcards.file)]

    def indexes(self, wildcards: Wildcards) -> list[str]:
        """Shards need an index to skip the rest of the file. SAM cannot have one."""
        files = self._counted[self._names[wildcards.sample]]
        if not all(name.lower().endswith(ALIGNMENTS[:2]) for name in files) or all(
            any(index.is_file() for index in index_names(Path(name))) for name in files
        ):
            return []
        pattern = RESULTS + layout.ALIGNMENT_INDEX
        return [pattern.format(sample=wildcards.sample, file=at) for at in range(len(files))]

    def shards(self, wildcards: Wildcards) -> list[str]:
        shards, pattern = self.shards_of[self._names[wildcards.sample]], RESULTS + layout.SHARD
        return [
            pattern.format(sample=wildcards.sample, shard=n + 1, shards=shards)
            for n in range(shards)
        ]

    def options(self, wildcards: Wildcards) -> list[str]:
        name = self._names[wildcards.sample]
        lenient = ["--umi-is-optional"] * (name in self._normals and "umi" in self._settings)
        return [f"--name={name}", *self._outside.flags(self._settings), *lenient]

    def origin_of_ref(self, _: Wildcards) -> list[str]:
        return self._outside.origin([self._ref])

    def origin(self, wildcards: Wildcards) -> list[str]:
        """Shards are removed once merged, so the merge must notice when they would differ."""
        files = self.files(self._names[wildcards.sample])
        return [*self._outside.origin(files), *self._outside.flags(self._settings)]


class JudgingInputs:
    def __init__(
        self,
        config: Mapping[str, Any],
        samples: Mapping[str, Sample],
        compared: Comparisons,
        outside: OutsideFiles,
        has_evidence: bool,
        foreign: Mapping[str, str],
    ) -> None:
        self._has_evidence, self._foreign = has_evidence, foreign
        self._primers: list[str] = as_list(config.get("primers")) * has_evidence
        self._samples, self._compared, self._outside = samples, compared, outside
        self._names = by_wildcard(samples)
        self._known = {key: config[key] for key in _KNOWN if key in config}
        self._settings = given_settings(config, Detecting)
        self._settings |= {x: True for x in ("csi", "split_mnv") if config.get(x)} | self._known
        if has_evidence and "evidence_molecules" in config:
            self._settings["evidence_molecules"] = config["evidence_molecules"]
        self.with_vcf = any_job(name for name, x in samples.items() if x.vcf and x.bam)
        self.only_vcf = any_job(name for name, x in samples.items() if not x.bam)

    def files(self, name: str) -> list[str]:
        compared = self._compared
        others = *compared.control_files(name), *compared.files(compared.replicates[name])
        return [
            *as_list(self._samples[name].vcf),
            *others,
            *compared.files(compared.normals[name]),
            *self._lists(name).values(),
        ]

    def _lists(self, name: str) -> dict[str, str]:
        """A sample's own list of alleles to track may be the calls of another."""
        own = self._samples[name].track
        return self._known | (
            {"track": result(layout.CALLS, own) if own in self._samples else own} if own else {}
        )

    def normal(self, wildcards: Wildcards) -> list[str]:
        return self._outside.declared(
            self._compared.files(self._compared.normals[self.name(wildcards)])
        )

    def own_list(self, wildcards: Wildcards) -> list[str]:
        sample = self._samples[name := self.name(wildcards)]
        return self._outside.declared(
            [self._lists(name)["track"]] if sample.track and sample.bam else []
        )

    def panel(self, _: Wildcards) -> list[str]:
        return self._outside.declared(self._compared.files(self._compared.panel))

    def vcf(self, wildcards: Wildcards) -> list[str]:
        return self._outside.declared(as_list(self._samples[self.name(wildcards)].vcf))

    def controls(self, wildcards: Wildcards) -> list[str]:
        return self._outside.declared(self._compared.control_files(self.name(wildcards)))

    def replicates(self, wildcards: Wildcards) -> list[str]:
        entries = self._compared.replicates[self.name(wildcards)]
        return self._outside.declared(self._compared.files(entries))

    def known(self, _: Wildcards) -> list[str]:
        return self._outside.declared([*self._known.values(), *self._primers])

    def reads(self, wildcards: Wildcards) -> list[str]:
        return self._outside.declared(self._samples[self.name(wildcards)].bam) * self._has_evidence

    def ref_of_known(self, wildcards: Wildcards) -> list[str]:
        """Counts can be judged without the reference, unless lists, genes or reads need it."""
        is_needed = self._has_evidence or self._lists(self.name(wildcards))
        return [RESULTS + layout.REFERENCE] * bool(is_needed)

    def under_stand_in(self, wildcards: Wildcards) -> str:
        return result(layout.CALLS, self.name(wildcards))

    def name(self, wildcards: Wildcards) -> str:
        return self._names[wildcards.sample]

    def options(self, wildcards: Wildcards) -> list[str]:
        sample = self._samples[name := self.name(wildcards)]
        # Another caller's records stay as they are.
        idle = ["split_mnv", "hotspots"] * bool(sample.vcf) + ["track"] * bool(
            sample.track or not sample.bam
        )
        settings = {key: value for key, value in self._settings.items() if key not in idle}
        settings |= {
            x: getattr(sample, x) for x in ("patient", "time", "role") if getattr(sample, x)
        }
        foreign = [f"--foreign={self._foreign[name]}"] if name in self._foreign else []
        return [f"--name={name}", *self._outside.flags(settings), *foreign]

    def libraries(self, wildcards: Wildcards) -> list[str]:
        """The replicates that the run counts."""
        entries = self._compared.replicates[self.name(wildcards)]
        return [entry for entry in entries if entry in self._compared.counted]

    def other_samples(self, wildcards: Wildcards, input: Any) -> list[str]:
        """With the sample's own reads, where the rule takes them."""
        is_member = self._compared.is_in_its_panel(self.name(wildcards))
        files = {
            "cohort" if is_member else "control": input.controls,
            "normal": input.normal,
            "replicate": input.get("replicates", []),
            "reads": input.get("reads", []),
            "around": input.get("summaries", []),
        }
        return [f"--{flag}={path}" for flag, paths in files.items() for path in paths]

    def file_options(self, wildcards: Wildcards, input: Any, output: Any) -> list[str]:
        """For the files that a job may or may not have."""
        files = {
            "track": input.get("own_list", []),
            "ref": input.get("ref_of_known", []),
            **{key: as_list(output.get(key)) for key in layout.OPTIONAL},
        }
        own = [f"--{flag}={path}" for flag, paths in files.items() for path in paths]
        return self.other_samples(wildcards, input) + own

    def origin_of_panel(self, _: Wildcards) -> list[str]:
        return self._outside.origin(self._compared.files(self._compared.panel))

    def origin(self, wildcards: Wildcards) -> list[str]:
        """With each file's role, which the list of inputs does not show."""
        name = self.name(wildcards)
        roles = f"{self._compared.is_in_its_panel(name)} {self._compared.replicates[name]}"
        roles += f" {self._compared.normals[name]} {self._samples[name].track}"
        return [*self._outside.origin(self.files(name)), roles]
