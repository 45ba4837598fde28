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
from outprop.pipeline.samples import as_list, libraries_of_specimens, load_samples
from outprop.settings import MODEL_NAMES, Counting, Detecting

SHARD_MB = 4000
MOST_SHARDS = 64
THREADS = 2
SHARD = "shards/{sample}/{shard}of{shards}.parquet"
REFERENCE = "indexes/reference.fa"
INDEX = "indexes/{sample}/{file}.index"
_ALIGNMENTS = (".bam", ".cram", ".sam", ".sam.gz")
RESULTS = "<results>/"
_BEDS, _KNOWN = ("targets", "primers"), ("hotspots", "track", "annotation")
_SMALL_REFERENCE_BYTES = 1_000_000

Wildcards = Any


def _result(pattern: str, sample: str = "") -> str:
    return RESULTS + pattern.format(sample=job_name(sample))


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
        declare: Callable[[str], str] = declared_path,
    ) -> None:
        self._config = config = checked_config(config, as_module)
        self._is_made_by_a_rule, self._declare = is_made_by_a_rule, declare
        self.samples = load_samples(config["samples"])
        self._beds: list[str] = [config[key] for key in _BEDS if key in config]
        self.threads: int = config.get("threads", THREADS)
        self.index = f"<results>/{layout.CALLS}.{'csi' if config.get('csi') else 'tbi'}"
        self._counting, self._detection = _given(config, Counting), _given(config, Detecting)
        self._detection |= {x: True for x in ("csi", "split_mnv") if config.get(x)}
        self._detection |= {x: config[x] for x in _KNOWN if x in config}
        reference = Path(config["ref"])
        is_small = reference.is_file() and reference.stat().st_size <= _SMALL_REFERENCE_BYTES
        has_consensus = config.get("consensus", is_small and not as_module)
        self.consensus = [RESULTS + layout.CONSENSUS] * has_consensus
        self.track = [RESULTS + layout.TRACK] * ("track" in config)
        Counting(**self._counting)
        settings = Detecting(
            **{x.name: config[x.name] for x in fields(Detecting) if x.name in config}
        )

        # What is counted: samples, and controls that are not among them.
        self._counted = {name: sample.bam for name, sample in self.samples.items() if sample.bam}
        self._by_file = {bam[0]: name for name, bam in self._counted.items() if len(bam) == 1}
        self._panel = self._panel_members()
        self._in_panel = set(self._panel)
        self._controls: dict[str, list[str]] = {}
        self._replicates: dict[str, list[str]] = {}
        for name, others in libraries_of_specimens(self.samples).items():
            self._add_controls_and_replicates(name, others)
        compared = [self._panel, *self._controls.values(), *self._replicates.values()]
        if settings.model != "calibrated" and any(compared):
            raise OutpropError(
                "config: expected no control, panel, cohort or replicate with "
                + MODEL_NAMES[settings.model]
            )
        if self.track and not any(sample.bam for sample in self.samples.values()):
            raise OutpropError("config: track: expected a sample with alignments, found only VCFs")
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

    def _add_controls_and_replicates(self, name: str, others: list[str]) -> None:
        """A library without a control of its own has that of its specimen."""
        controls = next(filter(None, (self.samples[x].control for x in (name, *others))), [])
        self._controls[name] = [self._counts_of(entry, name) for entry in dict.fromkeys(controls)]
        self._replicates[name] = [_result(layout.COUNTS, other) for other in others]
        for entry in dict.fromkeys(as_list(self._config.get("replicate"))):
            if len(self.samples) > 1 or not self.samples[name].bam:
                raise OutpropError(
                    "config: replicate: expected one sample with alignments; for several, give "
                    "the column replicate_of"
                )
            self._replicates[name].append(self._counts_of(entry, name, "replicate"))
        if set(self._controls[name]) & set(self._replicates[name]):
            raise OutpropError(f"the control of {name}: expected another specimen, found its own")

    def _panel_members(self) -> list[str]:
        entries = as_list(self._config.get("panel"))
        if self._config.get("cohort"):
            if entries or len(self._counted) < 2:
                raise OutpropError(
                    "config: cohort: expected two or more samples with alignments, and no panel"
                )
            entries = list(self._counted)
        return [self._counts_of(entry, None) for entry in dict.fromkeys(entries)]

    def _counts_of(self, entry: str, sample: str | None, role: str = "control") -> str:
        """The counts of a control: a sample, alignments, or counts that exist."""
        place = f"the {role} of {sample}" if sample else "config: panel"
        name = entry if entry in self.samples else self._by_file.get(entry)
        if name is not None and (name == sample or name not in self._counted):
            raise OutpropError(f"{place}: expected another sample with alignments, found {entry}")
        if name is None and entry.lower().endswith(_ALIGNMENTS):
            name = f"{role}.{tamed(Path(entry).stem)}.{digest(entry)}"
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
        compared = *self._controls_of(sample), *self._replicates[sample]
        return [*as_list(self.samples[sample].vcf), *compared, *self._known_files()]

    def _known_files(self) -> list[str]:
        return [self._config[key] for key in _KNOWN if key in self._config]

    def _declared(self, paths: Iterable[str]) -> list[str]:
        return [path if path.startswith(RESULTS) else self._declare(path) for path in paths]

    def _flags(self, values: Mapping[str, Any]) -> list[str]:
        found = []
        for name, value in values.items():
            flag = f"--{name.replace('_', '-')}"
            if isinstance(value, bool):
                found += [flag] * value
            else:
                found.append(f"{flag}={self._declare(value) if name in _BEDS + _KNOWN else value}")
        return found

    def _fingerprints(self, paths: Iterable[str]) -> list[str]:
        """Of files from outside. The dates of those that a rule makes can be trusted."""
        outside = (x for x in paths if not (x.startswith(RESULTS) or self._is_made_by_a_rule(x)))
        return [*map(fingerprint, outside)]

    # For `outprop run`.

    def shards_by_sample(self) -> dict[str, int]:
        """Of all that is counted."""
        return self._shards

    def input_files(self) -> list[str]:
        found = [self._config["ref"], *self._panel]
        found += [x for name in self._counted for x in self._counting_files(name)]
        found += [x for name in self.samples for x in self._judging_files(name)]
        return [path for path in dict.fromkeys(found) if not path.startswith(RESULTS)]

    def recipes(self) -> Recipes:
        found: Recipes = {}

        def of(paths: Iterable[str]) -> list[str]:
            return [found.get(x.removeprefix(RESULTS)) or fingerprint(x) for x in paths]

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
            files = of(self._judging_files(name))
            judged[name] = recipe(reference, counts, files, self._detection, self.consensus)
            for pattern in layout.OF_A_SAMPLE:
                for alias in (name, job_name(name), declared_name(name)):
                    found.setdefault(pattern.format(sample=alias), judged[name])
        return found | dict.fromkeys(layout.OF_THE_RUN, recipe(judged))

    # Inputs of the rules.

    def ref(self, _: Wildcards) -> str:
        return self._declare(self._config["ref"])

    def beds(self, _: Wildcards) -> list[str]:
        return self._declared(self._beds)

    def panel(self, _: Wildcards) -> list[str]:
        return self._declared(self._panel)

    def calls(self, _: Wildcards) -> list[str]:
        return [_result(layout.CALLS, name) for name in self.samples] + self.named(_)

    def named(self, _: Wildcards) -> list[str]:
        return [RESULTS + layout.CALLS.format(sample=declared_name(x)) for x in self._renamed]

    def unnamed(self, wildcards: Wildcards) -> str:
        return _result(layout.CALLS, self._sample(wildcards))

    def summaries(self, _: Wildcards) -> list[str]:
        return [_result(layout.SUMMARY, name) for name in self.samples]

    def counts(self, _: Wildcards) -> list[str]:
        return [_result(layout.COUNTS, name) for name, x in self.samples.items() if x.bam]

    def alignments(self, wildcards: Wildcards) -> list[str]:
        return self._declared(self._counted[self._sample(wildcards)])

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
            RESULTS + INDEX.format(sample=wildcards.sample, file=at) for at in range(len(files))
        ]

    def shards(self, wildcards: Wildcards) -> list[str]:
        shards = self._shards[self._sample(wildcards)]
        return [
            RESULTS + SHARD.format(sample=wildcards.sample, shard=n + 1, shards=shards)
            for n in range(shards)
        ]

    def vcf(self, wildcards: Wildcards) -> list[str]:
        return self._declared(as_list(self.samples[self._sample(wildcards)].vcf))

    def controls(self, wildcards: Wildcards) -> list[str]:
        return self._declared(self._controls_of(self._sample(wildcards)))

    def replicates(self, wildcards: Wildcards) -> list[str]:
        return self._declared(self._replicates[self._sample(wildcards)])

    def known(self, _: Wildcards) -> list[str]:
        return self._declared(self._known_files())

    def ref_of_known(self, _: Wildcards) -> list[str]:
        """Counts can be judged without the reference, unless lists or genes refer to it."""
        return [RESULTS + REFERENCE] * bool(self._known_files())

    # Parameters of the rules. Snakemake runs a job again when one of them has changed.

    def name(self, wildcards: Wildcards) -> str:
        return self._sample(wildcards)

    def names(self, _: Wildcards) -> list[str]:
        return [f"--sample={job_name(name)}" for name in self.samples]

    def counting(self, wildcards: Wildcards) -> list[str]:
        return [f"--name={self._sample(wildcards)}", *self._flags(self._counting)]

    def detection(self, wildcards: Wildcards) -> list[str]:
        """Apart from file_options: Snakemake does not watch parameters that use the input."""
        name, flags = self._sample(wildcards), self._detection
        # Another caller's records stay as they are.
        idle = ["split_mnv", "hotspots"] * bool(self.samples[name].vcf)
        idle += ["track"] * (not self.samples[name].bam)
        return [f"--name={name}", *self._flags({x: flags[x] for x in flags if x not in idle})]

    def file_options(self, wildcards: Wildcards, input: Any, output: Any) -> list[str]:
        """For the files that a job may or may not have."""
        files = {
            "cohort" if self._is_member(self._sample(wildcards)) else "control": input.controls,
            "replicate": input.get("replicates", []),
            "ref": input.get("ref_of_known", []),
            "consensus": output.get("consensus", []),
        }
        return [f"--{flag}={path}" for flag, paths in files.items() for path in paths]

    def indexed_from(self, _: Wildcards) -> list[str]:
        return self._fingerprints([self._config["ref"]])

    def counted_from(self, wildcards: Wildcards) -> list[str]:
        """Shards are removed once merged, so the merge must notice when they would differ."""
        files = self._counting_files(self._sample(wildcards))
        return [*self._fingerprints(files), *self._flags(self._counting)]

    def summed_from(self, _: Wildcards) -> list[str]:
        return self._fingerprints(self._panel)

    def judged_from(self, wildcards: Wildcards) -> list[str]:
        return self._fingerprints(self._judging_files(self._sample(wildcards)))
