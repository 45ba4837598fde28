"""The jobs that a config asks for: each rule's inputs and options."""

import hashlib
import re
import shlex
import sys
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from outprop import layout
from outprop.errors import OutpropError
from outprop.pipeline.config import checked_config
from outprop.pipeline.samples import as_list, load_samples
from outprop.settings import Counting, Detecting

SHARD_MB = 4000
MOST_SHARDS = 64
THREADS = 2
SHARD = "<results>/shards/{sample}/{shard}of{shards}.parquet"
INDEX = "<results>/indexes/{sample}/{file}.index"
_ALIGNMENTS = (".bam", ".cram", ".sam", ".sam.gz")
VARIABLE = re.compile("<[a-z][a-z0-9_]*>|[{}]")

Wildcards = Any


def _result(pattern: str, sample: str = "") -> str:
    return f"<results>/{pattern.format(sample=sample)}"


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, names)) or "/"


def _flags(values: Mapping[str, Any], settings: type[Counting | Detecting]) -> list[str]:
    names = [field.name for field in fields(settings) if field.name != "threads"]
    return [f"--{name.replace('_', '-')}={values[name]}" for name in names if name in values]


class Command:
    """How a rule calls outprop. It is no string, or moving the environment would rerun all jobs."""

    def __init__(self, with_conda: bool) -> None:
        # A console script is not found from an inactive environment, but conda's Python must win.
        self._python = "python" if with_conda else shlex.quote(sys.executable)

    def __str__(self) -> str:
        return f"{self._python} -P -m outprop"


class Plan:
    def __init__(self, config: Mapping[str, Any], as_module: bool = False) -> None:
        self._config = config = checked_config(config, as_module)
        self.samples = load_samples(config["samples"])
        self.ref: str = config["ref"]
        self.beds: list[str] = [config[key] for key in ("targets", "primers") if key in config]
        self.threads: int = config.get("threads", THREADS)
        self.index = f"<results>/{layout.CALLS}.{'csi' if config.get('csi') else 'tbi'}"
        self._counting, self._detection = _flags(config, Counting), _flags(config, Detecting)
        self._detection += ["--csi"] * config.get("csi", False)
        settings = Detecting(
            **{x.name: config[x.name] for x in fields(Detecting) if x.name in config}
        )

        # What is counted: samples, and controls that are not among them.
        self._counted = {name: sample.bam for name, sample in self.samples.items() if sample.bam}
        self._by_file = {bam[0]: name for name, bam in self._counted.items() if len(bam) == 1}
        self.panel = self._panel()
        self._in_panel = set(self.panel)
        self._controls = {
            name: [self._counts_of(entry, name) for entry in dict.fromkeys(sample.control)]
            for name, sample in self.samples.items()
        }
        if settings.model == "paper" and (self.panel or any(self._controls.values())):
            raise OutpropError(
                "config: expected no control, panel or cohort with the paper's model"
            )
        # A host's BAMs appear during the run, and their size must not change the jobs afterwards.
        megabytes = config.get("shard_mb", None if as_module else SHARD_MB)
        self._shards = {
            name: self._shards_of(bam, megabytes) for name, bam in self._counted.items()
        }
        self.sharded = _any_of(name for name, shards in self._shards.items() if shards > 1)
        with_vcf = [name for name, sample in self.samples.items() if sample.vcf]
        self.with_vcf = _any_of(name for name in with_vcf if name in self._counted)
        self.only_vcf = _any_of(name for name in with_vcf if name not in self._counted)
        self._check_paths()

    def _check_paths(self) -> None:
        for name, sample in self.samples.items():
            for text in (name, *sample.bam, *sample.control, sample.vcf, self.ref, *self.beds):
                if found := VARIABLE.search(text or ""):
                    raise OutpropError(
                        f"{text}: expected a name without {found[0]}, which Snakemake takes for "
                        "a variable"
                    )

    def _panel(self) -> list[str]:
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
            name = f"control.{Path(entry).stem}.{hashlib.sha256(entry.encode()).hexdigest()[:8]}"
            self._counted[name], self._by_file[entry] = [entry], name
        if name is None and not (Path(entry).suffix or Path(entry).exists()):
            raise OutpropError(f"{place}: expected a sample's name or a file, found {entry}")
        return entry if name is None else _result(layout.COUNTS, name)

    def _shards_of(self, alignments: list[str], megabytes: float | None) -> int:
        if "shards" in self._config or megabytes is None:
            return int(self._config.get("shards", 1))
        size = sum(path.stat().st_size for path in map(Path, alignments) if path.is_file())
        return min(max(-int(-size // (megabytes * 1e6)), 1), MOST_SHARDS)

    def calls(self, _: Wildcards) -> list[str]:
        return [_result(layout.CALLS, name) for name in self.samples]

    def summaries(self, _: Wildcards) -> list[str]:
        return [_result(layout.SUMMARY, name) for name in self.samples]

    def counts(self, _: Wildcards) -> list[str]:
        return [_result(layout.COUNTS, name) for name, x in self.samples.items() if x.bam]

    def names(self, _: Wildcards) -> list[str]:
        return [f"--sample={name}" for name in self.samples]

    def alignments(self, wildcards: Wildcards) -> list[str]:
        return self._counted[wildcards.sample]

    def alignment_file(self, wildcards: Wildcards) -> str:
        return self._counted[wildcards.sample][int(wildcards.file)]

    def indexes(self, wildcards: Wildcards) -> list[str]:
        """Shards need an index to skip the rest of the file. SAM cannot have one."""
        files = self.alignments(wildcards)
        indexed = all(
            any(
                Path(name + ending).is_file()
                for name in (x, x.rpartition(".")[0])
                for ending in (".bai", ".csi", ".crai")
            )
            for x in files
        )
        if indexed or not all(name.lower().endswith(_ALIGNMENTS[:2]) for name in files):
            return []
        return [INDEX.format(sample=wildcards.sample, file=at) for at in range(len(files))]

    def shards(self, wildcards: Wildcards) -> list[str]:
        shards = self._shards[wildcards.sample]
        return [
            SHARD.format(sample=wildcards.sample, shard=n + 1, shards=shards) for n in range(shards)
        ]

    def vcf(self, wildcards: Wildcards) -> str | None:
        return self.samples[wildcards.sample].vcf

    def controls(self, wildcards: Wildcards) -> list[str]:
        """A sample's own controls come before the panel."""
        if own := self._controls[wildcards.sample]:
            return own
        if len(self.panel) > 1:
            return [_result(layout.PANEL)]
        return [] if self._is_member(wildcards.sample) else self.panel

    def _is_member(self, sample: str) -> bool:
        return not self._controls[sample] and _result(layout.COUNTS, sample) in self._in_panel

    def counting(self, wildcards: Wildcards) -> list[str]:
        return [f"--name={wildcards.sample}", *self._counting]

    def counted_from(self, wildcards: Wildcards) -> list[str]:
        """Shards are removed once merged, so the merge must notice when they would differ."""
        return [*self.alignments(wildcards), *self.counting(wildcards)]

    def detection(self, wildcards: Wildcards) -> list[str]:
        """Apart from control_options: Snakemake does not watch parameters that use the input."""
        return [f"--name={wildcards.sample}", *self._detection]

    def control_options(self, wildcards: Wildcards, input: Any) -> list[str]:
        flag = "cohort" if self._is_member(wildcards.sample) else "control"
        return [f"--{flag}={path}" for path in input.controls]
