"""The one ordered list of filters, and the function that writes FILTER from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from outprop.arrays import Flags, Texts
from outprop.calling.filters import artefacts, origins, thresholds
from outprop.calling.filters.rule import Filter

PASS = "PASS"
FILTERS: list[Filter[Any]] = [
    artefacts.Strand(),
    artefacts.ReadPosition(),
    artefacts.BaseQuality(),
    artefacts.MappingQuality(),
    artefacts.Orientation(),
    artefacts.Control(),
    artefacts.SingleFragment(),
    artefacts.Unconfirmed(),
    artefacts.Replicate(),
    artefacts.LibraryNoise(),
    thresholds.MinAf(),
    thresholds.MinDepth(),
    thresholds.MinCalls(),
    origins.Contamination(),
    origins.Germline(),
    origins.NormalDepth(),
    origins.InNormal(),
    origins.Population(),
]


def descriptions() -> dict[str, str]:
    """Returns the description of each filter by its name."""
    return {rule.name: rule.description for rule in FILTERS}


def failed_filters(evidence: object) -> dict[str, Flags]:
    """Returns the alleles that fail each of the filters that work on this type of evidence."""
    rules = (rule for rule in FILTERS if isinstance(evidence, rule.evidence_type))
    return {rule.name: rule.fails(evidence) for rule in rules}


def fails_any(failed: Mapping[str, Flags], size: int) -> Flags:
    """Returns whether each of ``size`` alleles fails at least one filter."""
    return np.asarray(np.any([np.zeros(size, bool), *failed.values()], axis=0))


def with_filters(statuses: Texts, failed: Mapping[str, Flags]) -> Texts:
    """Returns the statuses with the names of the failed filters added. They replace PASS."""
    found = statuses.copy()
    for rule in FILTERS:
        if rule.name in failed:
            at = np.flatnonzero(failed[rule.name])
            if rule.is_last_resort:
                at = at[found[at] == PASS]
            found[at] = [rule.name if old == PASS else f"{old};{rule.name}" for old in found[at]]
    return found
