"""The jobs that a config asks for: each rule's inputs and options."""

import re
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from outprop import layout
from outprop.errors import OutpropError
from outprop.files import index_names
from outprop.pipeline.config import checked_config
from outprop.pipeline.naming import declared_name, declared_path, digest, job_name, tamed
from outprop.pipeline.recipes import Recipes, fingerprint, recipe
from outprop.pipeline.samples import as_list, load_samples
from outprop.settings import MODEL_NAMES, Counting, Detecting

SHARD_MB = 4000
MOST_SHARDS = 64
THREADS = 2
SHARD = "shards/{sample}/{shard}of{shards}.parquet"
REFERENCE = "indexes/reference.fa"
INDEX = "indexes/{sample}/{file}.index"
_ALIGNMENTS = (".bam", ".cram", ".sam", ".sam.gz")
_RESULTS = "<results>/"
_FILES = ("targets", "primers")

Wildcards = Any


def _result(pattern: str, sample: str = "") -> str:
    return _RESULTS + pattern.format(sample=job_name(sample))


def _declared(paths: Iterable[str]) -> list[str]:
    return [path if path.startswith(_RESULTS) else declared_path(path) for path in paths]


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, names)) or "/"


def _any_job(samples: Iterable[str]) -> str:
    """A host may also ask for a result under the sample's own name."""
    return _any_of(
        x for name in samples for x in dict.fromkeys((job_name(name), declared_name(name)))
    )


def _given(config: Mapping[str, Any], settings: type[Counting | Detecting]) -> dict[str, Any]:
    names = [field.name for field in fields(settings) if field.name != "threads"]
    return {name: config[name] for name in names if name in config}


def _flags(values: Mapping[str, Any]) -> list[str]:
    found = []
    for name, value in values.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            found += [flag] * value
        else:
            found.append(f"{flag}={declared_path(value) if name in _FILES else value}")
    return found


class Command:
    """How a rule calls outprop. It is no string, or moving the environment would rerun all jobs."""

    def __init__(self, with_conda: bool) -> None:
        # A console script is not found from an inactive environment, but conda's Python must win.
        self._python = "python" if with_conda else shlex.quote(sys.executable)

    def __str__(self) -> str:
        return f"{self._python} -P -m outprop"


class Plan:
    """A sample's *job name* is its name, or a stand-in if that has odd characters."""

    def __init__(
        self,
        config: Mapping[str, Any],
        as_module: bool = False,
        is_made_by_a_rule: Callable[[str], bool] = lambda _: False,
    ) -> None:
        self._config = config = checked_config(config, as_module)
        self._is_made_by_a_rule = is_made_by_a_rule
        self.samples = load_samples(config["samples"])
        self._beds: list[str] = [config[key] for key in ("targets", "primers") if key in config]
        self.threads: int = config.get("threads", THREADS)
        self.index = f"<results>/{layout.CALLS}.{'csi' if config.get('csi') else 'tbi'}"
        self._counting, self._detection = _given(config, Counting), _given(config, Detecting)
        self._detection |= {x: True for x in ("csi", "split_mnv") if config.get(x)}
        settings = Detecting(
            **{x.name: config[x.name] for x in fields(Detecting) if x.name in config}
        )

        # What is counted: samples, and controls that are not among them.
        self._counted = {name: sample.bam for name, sample in self.samples.items() if sample.bam}
        self._by_file = {bam[0]: name for name, bam in self._counted.items() if len(bam) == 1}
        self._panel = self._panel_members()
        self._in_panel = set(self._panel)
        self._controls = {
            name: [self._counts_of(entry, name) for entry in dict.fromkeys(sample.control)]
            for name, sample in self.samples.items()
        }
        if settings.model != "calibrated" and (self._panel or any(self._controls.values())):
            raise OutpropError(
                f"config: expected no control, panel or cohort with {MODEL_NAMES[settings.model]}"
            )
        self._renamed = [name for name in self.samples if job_name(name) != name]
        self._by_wildcard = {
            wildcard: name
            for name in (*self.samples, *self._counted)
            for wildcard in (name, job_name(name), declared_name(name))
        }
        # A host's BAMs appear during the run, and their size must not change the jobs afterwards.
        megabytes = config.get("shard_mb", None if as_module else SHARD_MB)
        self._shards = {
            name: self._shards_of(bam, megabytes) for name, bam in self._counted.items()
        }
        self.sharded = _any_job(name for name, shards in self._shards.items() if shards > 1)
        with_vcf = [name for name, sample in self.samples.items() if sample.vcf]
        self.with_vcf = _any_job(name for name in with_vcf if name in self._counted)
        self.only_vcf = _any_job(name for name in with_vcf if name not in self._counted)
        self.renamed = _any_of(map(declared_name, self._renamed))

    def _panel_members(self) -> list[str]:
        entries = as_list(self._config.get("panel"))
        if self._config.get("cohort"):
            if entries or len(self._counted) < 2:
                raise OutpropError(
                    "config: cohort: expected two or more samples with alignments, and no panel"
                )
            entries = list(self._counted)
        return [self._counts_of(entry, None) for entry in dict.fromkeys(entries)]

    def _counts_of(self, entry: str, sample: str | None) -> str:
        """The counts of a control: a sample, alignments, or counts that exist."""
        place = f"the control of {sample}" if sample else "config: panel"
        name = entry if entry in self.samples else self._by_file.get(entry)
        if name is not None and (name == sample or name not in self._counted):
            raise OutpropError(f"{place}: expected another sample with alignments, found {entry}")
        if name is None and entry.lower().endswith(_ALIGNMENTS):
            name = f"control.{tamed(Path(entry).stem)}.{digest(entry)}"
            self._counted[name], self._by_file[entry] = [entry], name
        if name is None and not (Path(entry).suffix or Path(entry).exists()):
            raise OutpropError(f"{place}: expected a sample's name or a file, found {entry}")
        return entry if name is None else _result(layout.COUNTS, name)

    def _shards_of(self, alignments: list[str], megabytes: float | None) -> int:
        if "shards" in self._config or megabytes is None:
            return int(self._config.get("shards", 1))
        size = sum(path.stat().st_size for path in map(Path, alignments) if path.is_file())
        return min(max(-int(-size // (megabytes * 1e6)), 1), MOST_SHARDS)

    def _sample(self, wildcards: Wildcards) -> str:
        return self._by_wildcard[wildcards.sample]

    def _controls_of(self, sample: str) -> list[str]:
        """A sample's own controls come before the panel."""
        if own := self._controls[sample]:
            return own
        if len(self._panel) > 1:
            return [_result(layout.PANEL)]
        return [] if self._is_member(sample) else self._panel

    def _is_member(self, sample: str) -> bool:
        return not self._controls[sample] and _result(layout.COUNTS, sample) in self._in_panel

    def _counting_files(self, sample: str) -> list[str]:
        return [*self._counted[sample], *self._beds]

    def _judging_files(self, sample: str) -> list[str]:
        return [*as_list(self.samples[sample].vcf), *self._controls_of(sample)]

    def _fingerprints(self, paths: Iterable[str]) -> list[str]:
        """Of files from outside. The dates of those that a rule makes can be trusted."""
        outside = (x for x in paths if not (x.startswith(_RESULTS) or self._is_made_by_a_rule(x)))
        return [*map(fingerprint, outside)]

    # For `outprop run`.

    def input_files(self) -> list[str]:
        found = [self._config["ref"], *self._panel]
        found += [x for name in self._counted for x in self._counting_files(name)]
        found += [x for name in self.samples for x in self._judging_files(name)]
        return [path for path in dict.fromkeys(found) if not path.startswith(_RESULTS)]

    def recipes(self) -> Recipes:
        found: Recipes = {}

        def of(paths: Iterable[str]) -> list[str]:
            return [found.get(x.removeprefix(_RESULTS)) or fingerprint(x) for x in paths]

        reference = of([self._config["ref"]])
        found |= {f"{REFERENCE}{x}": recipe(reference) for x in ("", ".fai", ".gzi")}
        for name, files in self._counted.items():
            job, shards = job_name(name), self._shards[name]
            made = [layout.COUNTS.format(sample=x) for x in (name, job)]
            made += [INDEX.format(sample=job, file=at) for at in range(len(files))]
            made += [SHARD.format(sample=job, shard=n + 1, shards=shards) for n in range(shards)]
            made_from = recipe(reference, of(self._counting_files(name)), self._counting)
            found |= dict.fromkeys(made, made_from)
        found[layout.PANEL] = recipe(of(self._panel))
        judged = {}
        for name in self.samples:
            counts = found.get(layout.COUNTS.format(sample=name))
            judged[name] = recipe(reference, counts, of(self._judging_files(name)), self._detection)
            for pattern in layout.OF_A_SAMPLE:
                for alias in (name, job_name(name), declared_name(name)):
                    found.setdefault(pattern.format(sample=alias), judged[name])
        return found | dict.fromkeys(layout.OF_THE_RUN, recipe(judged))

    # Inputs of the rules.

    def ref(self, _: Wildcards) -> str:
        return declared_path(self._config["ref"])

    def beds(self, _: Wildcards) -> list[str]:
        return _declared(self._beds)

    def panel(self, _: Wildcards) -> list[str]:
        return _declared(self._panel)

    def calls(self, _: Wildcards) -> list[str]:
        return [_result(layout.CALLS, name) for name in self.samples] + self.named(_)

    def named(self, _: Wildcards) -> list[str]:
        return [_RESULTS + layout.CALLS.format(sample=declared_name(x)) for x in self._renamed]

    def unnamed(self, wildcards: Wildcards) -> str:
        return _result(layout.CALLS, self._sample(wildcards))

    def summaries(self, _: Wildcards) -> list[str]:
        return [_result(layout.SUMMARY, name) for name in self.samples]

    def counts(self, _: Wildcards) -> list[str]:
        return [_result(layout.COUNTS, name) for name, x in self.samples.items() if x.bam]

    def alignments(self, wildcards: Wildcards) -> list[str]:
        return _declared(self._counted[self._sample(wildcards)])

    def alignment_file(self, wildcards: Wildcards) -> str:
        return self.alignments(wildcards)[int(wildcards.file)]

    def indexes(self, wildcards: Wildcards) -> list[str]:
        """Shards need an index to skip the rest of the file. SAM cannot have one."""
        files = self._counted[self._sample(wildcards)]
        if not all(name.lower().endswith(_ALIGNMENTS[:2]) for name in files) or all(
            any(index.is_file() for index in index_names(Path(name))) for name in files
        ):
            return []
        return [
            _RESULTS + INDEX.format(sample=wildcards.sample, file=at) for at in range(len(files))
        ]

    def shards(self, wildcards: Wildcards) -> list[str]:
        shards = self._shards[self._sample(wildcards)]
        return [
            _RESULTS + SHARD.format(sample=wildcards.sample, shard=n + 1, shards=shards)
            for n in range(shards)
        ]

    def vcf(self, wildcards: Wildcards) -> list[str]:
        return _declared(as_list(self.samples[self._sample(wildcards)].vcf))

    def controls(self, wildcards: Wildcards) -> list[str]:
        return _declared(self._controls_of(self._sample(wildcards)))

    # Parameters of the rules. Snakemake runs a job again when one of them has changed.

    def name(self, wildcards: Wildcards) -> str:
        return self._sample(wildcards)

    def names(self, _: Wildcards) -> list[str]:
        return [f"--sample={job_name(name)}" for name in self.samples]

    def counting(self, wildcards: Wildcards) -> list[str]:
        return [f"--name={self._sample(wildcards)}", *_flags(self._counting)]

    def detection(self, wildcards: Wildcards) -> list[str]:
        """Apart from control_options: Snakemake does not watch parameters that use the input."""
        name, flags = self._sample(wildcards), self._detection
        if self.samples[name].vcf:  # another caller's records stay as they are
            flags = {x: value for x, value in flags.items() if x != "split_mnv"}
        return [f"--name={name}", *_flags(flags)]

    def control_options(self, wildcards: Wildcards, input: Any) -> list[str]:
        flag = "cohort" if self._is_member(self._sample(wildcards)) else "control"
        return [f"--{flag}={path}" for path in input.controls]

    def indexed_from(self, _: Wildcards) -> list[str]:
        return self._fingerprints([self._config["ref"]])

    def counted_from(self, wildcards: Wildcards) -> list[str]:
        """Shards are removed once merged, so the merge must notice when they would differ."""
        files = self._counting_files(self._sample(wildcards))
        return [*self._fingerprints(files), *_flags(self._counting)]

    def summed_from(self, _: Wildcards) -> list[str]:
        return self._fingerprints(self._panel)

    def judged_from(self, wildcards: Wildcards) -> list[str]:
        return self._fingerprints(self._judging_files(self._sample(wildcards)))
