"""The inputs and parameters of the rules that validate."""

from collections.abc import Mapping
from typing import Any

from outprop import layout
from outprop.errors import OutpropError, listing
from outprop.pipeline.naming import RESULTS, job_name, result
from outprop.pipeline.rule_inputs import JudgingInputs, OutsideFiles, Wildcards, given_settings
from outprop.pipeline.samples import Sample, as_list
from outprop.settings import NEGATIVE, PLANTED, Detecting

PARTS = 4  # the jobs that share a sample's rounds
_KEYS = ("validate", "fractions", "truth", "blank", "planted")


def is_asked_for(config: Mapping[str, Any]) -> bool:
    return bool(config.get("validate", any(key in config for key in _KEYS)))


def check(config: Mapping[str, Any], samples: Mapping[str, Sample]) -> None:
    if not any(sample.bam for sample in samples.values()):
        raise OutpropError("validate: expected a sample with alignments, found only VCFs")
    if unknown := [name for name in as_list(config.get("blank")) if name not in samples]:
        raise OutpropError(f"blank: expected one of {listing(samples)}, found {unknown[0]}")


class ValidatingInputs:
    def __init__(
        self,
        config: Mapping[str, Any],
        samples: Mapping[str, Sample],
        judging: JudgingInputs,
        counted: Mapping[str, list[str]],
        outside: OutsideFiles,
    ) -> None:
        self._config, self._samples, self._counted = config, samples, counted
        self._judging, self._outside = judging, outside
        self.truth: list[str] = as_list(config.get("truth"))
        self._blanks = as_list(config.get("blank"))
        self._blanks = self._blanks + [name for name, x in samples.items() if x.role == NEGATIVE]
        counted_samples = [name for name, x in samples.items() if x.bam]
        self._planted = [x for x in counted_samples if not samples[x].role] or counted_samples
        self.results = [RESULTS + x for x in layout.OF_THE_VALIDATION] * is_asked_for(config)

    def rounds(self, _: Wildcards = None) -> list[str]:
        return [
            RESULTS + layout.ROUNDS.format(sample=job_name(name), part=part + 1)
            for name in self._planted * bool(self.results)
            for part in range(PARTS)
        ]

    def reads(self, wildcards: Wildcards) -> list[str]:
        return self._outside.declared(self._samples[self._judging.name(wildcards)].bam)

    def other_files(self, wildcards: Wildcards) -> list[str]:
        """Those that the counts name."""
        libraries = (x for name in self._judging.libraries(wildcards) for x in self._counted[name])
        beds = (self._config[key] for key in ("targets", "primers") if key in self._config)
        return self._outside.declared([*libraries, *beds])

    def summaries(self, _: Wildcards) -> list[str]:
        """They tell which fractions to plant, if the config does not."""
        return [
            result(layout.SUMMARY, x) for x in self._planted if not self._config.get("fractions")
        ]

    def options(self, wildcards: Wildcards) -> list[str]:
        each = -(-self._config.get("planted", PLANTED) // len(self._planted))
        found = [f"--name={self._judging.name(wildcards)}", f"--planted={each}"]
        found += self._outside.flags(given_settings(self._config, Detecting))
        found += [f"--fraction={x}" for x in sorted(set(self._config.get("fractions", ())))]
        return [*found, f"--part={wildcards.part}/{PARTS}"]

    def summary_options(self, _: Wildcards) -> list[str]:
        truth = self._outside.declared(self.truth)
        return [f"--blank={name}" for name in self._blanks] + [f"--truth={x}" for x in truth]
