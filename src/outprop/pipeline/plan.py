"""The results that a config asks for."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from outprop import layout
from outprop.errors import OutpropError
from outprop.names import moment
from outprop.pipeline import validating
from outprop.pipeline.comparisons import Comparisons
from outprop.pipeline.config import OF_THE_LAUNCH, checked_config
from outprop.pipeline.naming import RESULTS, any_of, declared_name, declared_path, job_name, result
from outprop.pipeline.rule_inputs import (
    CountingInputs,
    JudgingInputs,
    OutsideFiles,
    Wildcards,
    given_settings,
)
from outprop.pipeline.samples import load_samples
from outprop.settings import MODEL_NAMES, SignOff

_SMALL_REFERENCE_BYTES = 1_000_000


class Plan:
    def __init__(
        self,
        config: Mapping[str, Any],
        as_module: bool = False,
        is_made_by_a_rule: Callable[[str], bool] = lambda _: False,
        declare: Callable[[str], str] = declared_path,
    ) -> None:
        launch = config.get(OF_THE_LAUNCH, {})
        config = checked_config({x: config[x] for x in config if x != OF_THE_LAUNCH}, as_module)
        self._ref, samples = config["ref"], load_samples(config["samples"])
        self.compared = compared = Comparisons(samples, config)
        model = config.get("model", "calibrated")
        others = [compared.panel, *compared.controls.values(), *compared.replicates.values()]
        if model != "calibrated" and any(others):
            raise OutpropError(
                f"config: expected no control, panel, cohort or replicate with {MODEL_NAMES[model]}"
            )
        if "track" in config and not any(sample.bam for sample in samples.values()):
            raise OutpropError("config: track: expected a sample with alignments, found only VCFs")

        self.failed: dict[str, str] = dict(launch.get("failed", {}))  # with the reason
        for name in compared.leave_out(launch.get("uncounted", ())):
            self.failed.setdefault(name, f"{name}: was not judged, as its control failed")
        for name in [x for x, sample in samples.items() if sample.track in self.failed]:
            self.failed.setdefault(
                name, f"{name}: was not judged, as the sample that it tracks failed"
            )
        self.every_sample = samples
        self.samples = {name: x for name, x in samples.items() if name not in self.failed}
        self.apart: set[str] = set(launch.get("apart", ()))  # those that failed once
        self.chunk: int = config.get("chunk", launch.get("chunk", 1))

        outside = OutsideFiles(declare, is_made_by_a_rule)
        self._sign_off = outside.flags(given_settings(config, SignOff))
        self.counting = CountingInputs(
            config,
            compared.counted,
            outside,
            as_module,
            {x for own in compared.normals.values() for x in own},
        )
        self.index = f"{RESULTS}{layout.CALLS}.{'csi' if config.get('csi') else 'tbi'}"
        reference = Path(config["ref"])
        is_small = reference.is_file() and reference.stat().st_size <= _SMALL_REFERENCE_BYTES
        if config.get("codons") and "annotation" not in config:
            raise OutpropError("config: codons: expected an annotation with it, found none")
        usual = {"consensus": is_small, "haplotypes": True, "codons": "annotation" in config}
        usual |= {"depths": False, "ivar": False, "evidence": not validating.is_asked_for(config)}
        asked = config | {"ivar": "format" in config}
        self.optional = {
            key: RESULTS + path
            for key, path in layout.OPTIONAL.items()
            if asked.get(key, usual[key] and not as_module)
        }
        if has_evidence := "evidence" in self.optional:
            ending = "csi" if config.get("csi") else "bai"
            self.optional["evidence_index"] = f"{RESULTS}{layout.EVIDENCE}.{ending}"
        foreign = launch.get("foreign", {})
        self.judging = JudgingInputs(config, samples, compared, outside, has_evidence, foreign)
        self._shows_reads = has_evidence and config.get("report_reads", True)
        if validating.is_asked_for(config):
            validating.check(config, samples)
        self.validating = validating.ValidatingInputs(
            config, self.samples, self.judging, compared.counted, outside
        )
        self._outside = outside
        is_tracked = any(x.bam and (x.track or "track" in config) for x in self.samples.values())
        times = {
            (x.patient, moment(x.time))
            for x in self.samples.values()
            if x.bam and x.patient and x.time
        }
        self.changes = [RESULTS + layout.CHANGES] * (
            len(times) > len({patient for patient, _ in times})
        )
        self.track = [RESULTS + layout.TRACK] * is_tracked
        self._renamed = [name for name in self.samples if job_name(name) != name]
        self.renamed = any_of(map(declared_name, self._renamed))

    def _of_a_sample(self, name: str) -> list[str]:
        found = [RESULTS + layout.CALLS, self.index, RESULTS + layout.SUMMARY]
        counted = [RESULTS + layout.COUNTS, RESULTS + layout.LIMITS, *self.optional.values()]
        return found + counted * bool(self.samples[name].bam)

    def results(self, _: Wildcards = None) -> list[str]:
        """Snakemake makes a missing file again only if something asks for it."""
        found = [x.format(sample=job_name(y)) for y in self.samples for x in self._of_a_sample(y)]
        of_the_run = [RESULTS + name for name in (layout.PROPORTIONS, *layout.OF_THE_REPORT)]
        return [
            *found,
            *self.named(_),
            *of_the_run,
            *self.track,
            *self.changes,
            *self.validating.results,
        ]

    def written_files(self) -> list[str]:
        """All that the jobs write, within the folder of results."""
        found = self.results() + [RESULTS + layout.REFERENCE + x for x in ("", ".fai", ".gzi")]
        found += self.validating.rounds()
        found += [RESULTS + layout.PANEL] * (len(self.compared.panel) > 1)
        found += [x.format(sample=y) for y in self._renamed for x in self._of_a_sample(y)]
        found += [self.index.format(sample=declared_name(name)) for name in self._renamed]
        found += self.compared.files([x for x in self.compared.counted if x not in self.failed])
        return [path.removeprefix(RESULTS) for path in dict.fromkeys(found)]

    def input_files(self) -> list[str]:
        found = [self._ref, *self.validating.truth, *self.compared.files(self.compared.panel)]
        found += [x for name in self.compared.counted for x in self.counting.files(name)]
        found += [x for name in self.samples for x in self.judging.files(name)]
        return [path for path in dict.fromkeys(found) if not path.startswith(RESULTS)]

    def declared_inputs(self, _: Wildcards) -> list[str]:
        return self._outside.declared(self.input_files())

    def origin_of_inputs(self, _: Wildcards) -> list[str]:
        return self._outside.origin(self.input_files())

    def named(self, _: Wildcards) -> list[str]:
        return [RESULTS + layout.CALLS.format(sample=declared_name(x)) for x in self._renamed]

    def summaries(self, _: Wildcards) -> list[str]:
        return [result(layout.SUMMARY, name) for name in self.samples]

    def counts(self, _: Wildcards) -> list[str]:
        return [result(layout.COUNTS, name) for name, x in self.samples.items() if x.bam]

    def names(self, _: Wildcards) -> list[str]:
        return [f"--sample={job_name(name)}" for name in self.samples]

    def evidence(self, _: Wildcards) -> list[str]:
        counted = [name for name, x in self.samples.items() if x.bam and self._shows_reads]
        return [result(layout.EVIDENCE, name) for name in counted]

    def report_options(self, _: Wildcards) -> list[str]:
        return [*self._sign_off, "--report-reads" if self._shows_reads else "--no-report-reads"]

    def failures(self, _: Wildcards) -> list[str]:
        return sorted(self.failed.values())
