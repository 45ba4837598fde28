"""What a run counts, and which counts each sample is tested beside."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from outprop import layout
from outprop.errors import OutpropError
from outprop.pipeline.naming import digest, result, tamed
from outprop.pipeline.samples import Sample, as_list, libraries_of_specimens

ALIGNMENTS = (".bam", ".cram", ".sam", ".sam.gz")


class Comparisons:
    """A control, replicate or member of the panel is a key of ``counted``, or a file of counts."""

    def __init__(self, samples: Mapping[str, Sample], config: Mapping[str, Any]) -> None:
        self._samples, self._config = samples, config
        # The samples, and the controls that are not among them.
        self.counted = {name: sample.bam for name, sample in samples.items() if sample.bam}
        self._by_file = {bam[0]: name for name, bam in self.counted.items() if len(bam) == 1}
        self.panel = self._panel_members()
        self.controls: dict[str, list[str]] = {}
        self.replicates: dict[str, list[str]] = {}
        self.normals: dict[str, list[str]] = {}  # one at most
        for name, others in libraries_of_specimens(samples).items():
            self._add_controls_and_replicates(name, others)
            self._add_normal(name, others)

    def files(self, entries: list[str]) -> list[str]:
        return [result(layout.COUNTS, x) if x in self.counted else x for x in entries]

    def control_files(self, sample: str) -> list[str]:
        """Returns the sample's own controls, or else the panel of normals."""
        if own := self.controls[sample]:
            return self.files(own)
        if len(self.panel) > 1:
            return [result(layout.PANEL)]
        return [] if self.is_in_its_panel(sample) else self.files(self.panel)

    def is_in_its_panel(self, sample: str) -> bool:
        return not self.controls[sample] and sample in self.panel

    def _add_controls_and_replicates(self, name: str, others: list[str]) -> None:
        """Notes the sample's controls and replicates.

        A library without a control of its own has that of its specimen.
        """
        controls = next(filter(None, (self._samples[x].control for x in (name, *others))), [])
        self.controls[name] = [self._find(entry, name) for entry in dict.fromkeys(controls)]
        self.replicates[name] = list(others)
        for entry in dict.fromkeys(as_list(self._config.get("replicate"))):
            if len(self._samples) > 1 or not self._samples[name].bam:
                raise OutpropError(
                    "config: replicate: expected one sample with alignments; for several, give "
                    "the column replicate_of"
                )
            self.replicates[name].append(self._find(entry, name, "replicate"))
        own = {Path(x).resolve() for x in self._samples[name].bam}
        for other in self.replicates[name]:
            if twice := [x for x in self.counted.get(other, ()) if Path(x).resolve() in own]:
                raise OutpropError(
                    f"{self._samples[name].place}{name}: expected another library as its "
                    f"replicate, found {twice[0]} in {other} too"
                )
        if set(self.controls[name]) & set(self.replicates[name]):
            raise OutpropError(f"the control of {name}: expected another specimen, found its own")

    def _add_normal(self, name: str, others: list[str]) -> None:
        """Notes the sample's normal.

        One sample as the control is the normal, if there is a panel to be the control.
        """
        samples, shared = self._samples, self._config.get("normal")
        is_that = shared == name or [shared] == samples[name].bam
        entry = next(filter(None, (samples[x].normal for x in (name, *others))), None)
        entry = entry or (None if is_that else shared)
        self.normals[name] = [self._find(entry, name, "normal")] if entry else []
        own = self.controls[name]
        is_one_sample = len(own) == 1 and own[0] in self.counted and name not in self.panel
        if not entry and is_one_sample and self._config.get("panel") and self.panel != own:
            self.normals[name], self.controls[name] = own, []
        if set(self.normals[name]) & set(self.replicates[name]):
            raise OutpropError(
                f"{samples[name].place}the normal of {name}: expected another specimen, "
                "found its own"
            )

    def _panel_members(self) -> list[str]:
        entries = as_list(self._config.get("panel"))
        if self._config.get("cohort"):
            if entries or len(self.counted) < 2:
                raise OutpropError(
                    "config: cohort: expected two or more samples with alignments, and no panel"
                )
            entries = [name for name in self.counted if not self._samples[name].role]
        return [self._find(entry, None) for entry in dict.fromkeys(entries)]

    def _find(self, entry: str, sample: str | None, role: str = "control") -> str:
        """Returns what an entry names, which is a sample, alignments, or counts that exist."""
        place = f"the {role} of {sample}" if sample else "config: panel"
        place = self._samples[sample].place + place if sample and role == "normal" else place
        name = entry if entry in self._samples else self._by_file.get(entry)
        if name is not None and (name == sample or name not in self.counted):
            raise OutpropError(f"{place}: expected another sample with alignments, found {entry}")
        if name is None and entry.lower().endswith(ALIGNMENTS):
            name = f"{role}.{tamed(Path(entry).stem)}.{digest(entry)}"
            self.counted[name], self._by_file[entry] = [entry], name
        if name is None and not (Path(entry).suffix or Path(entry).exists()):
            raise OutpropError(f"{place}: expected a sample's name or a file, found {entry}")
        return name or entry
