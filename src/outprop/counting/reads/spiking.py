"""Alleles to write into the reads while they are counted. No file is changed, and none is made."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from outprop.arrays import Array


class SpikeIn(NamedTuple):
    key: int  # of the changed base, or of an indel's anchor
    kind: int
    letters: str  # the reference's base, or else the deleted or inserted ones
    fraction: float


@dataclass(frozen=True)
class Spiking:
    spikes: list[SpikeIn]
    seed: int
    # Pairs: a misread UMI's group, and its molecule's. A count with UMIs tells them.
    leaders: Array = field(default_factory=lambda: np.empty(0, np.uint64))
    changed: list[bytes] | None = None  # takes the changed records, as BAM stores them
