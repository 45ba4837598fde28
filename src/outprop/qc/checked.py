"""A called sample, with what its checks have found."""

from dataclasses import dataclass
from typing import Any

from outprop.calling.sample import CalledSample
from outprop.errors import listing
from outprop.qc.findings import Findings


@dataclass(frozen=True)
class CheckedSample(CalledSample):
    findings: Findings
    pair: dict[str, Any]  # what is known of its normal or its only control
    warnings: list[str]

    def recorded(self) -> dict[str, Any]:
        """Returns the settings with which the sample was counted and called."""
        found = self.counts.settings | self.settings.recorded()
        if control := self.caller.model.control:
            members = f" ({listing(control.members)})" if control.members else ""
            found["control"] = control.source + members
        if self.caller.normal:
            found["normal"] = self.pair["source"]
            found["tumour_in_normal"] = self.pair["tumour_in_normal"]
        return found | {"threshold": self.caller.threshold.alpha}
