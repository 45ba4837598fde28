"""The settings of counting and of detection, with their defaults and limits."""

import numbers
import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from outprop.errors import OutpropError
from outprop.names import check_name, moment

MODEL_NAMES = {
    "calibrated": "the calibrated model",
    "paper": "the paper's model",
    "exact": "the exact model",
}
MODELS = tuple(MODEL_NAMES)
PAPER_ALPHA = 1e-4
DEFAULT_FDR = 0.01
NEGATIVE = "negative"
EVIDENCE_MOLECULES = 30
PLANTED = 100
MAX_PATTERNS = 100_000
MAX_THREADS = 1024
MAX_PADDING = 1_000_000
MAX_SHARDS = 1000
MAX_FAMILY = 10_000
# Samples that are compared should be counted alike in these.
SHARED_COUNTING = ("min_baseq", "min_mapq", "primers", "umi", "min_family")


def check_whole(name: str, value: object, least: int, most: int) -> None:
    if not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
        raise OutpropError(
            f"{name}: expected a whole number from {least} to {most:,}, found {value}"
        )


def check_share(name: str, value: object, zero: bool = False) -> None:
    if not (isinstance(value, numbers.Real) and (0 < float(value) < 1 or (zero and value == 0))):
        lowest = "from 0" if zero else "above 0"
        raise OutpropError(f"{name}: expected a number {lowest} and below 1, found {value}")


@dataclass(frozen=True, kw_only=True)
class Counting:
    targets: Path | None = None
    padding: int | None = None  # bases added to each side of each target
    primers: Path | None = None
    min_baseq: int = 20
    min_mapq: int = 20
    sample: str | None = None  # must be among the read groups' samples
    name: str | None = None  # chooses among several of those only if it is one of them
    threads: int = 1
    umi: str | None = None  # a tag, or "name"
    min_family: int | None = None
    umi_is_optional: bool = False  # a normal without UMIs is counted by its reads

    def __post_init__(self) -> None:
        check_whole("min_baseq", self.min_baseq, 0, 93)
        check_whole("min_mapq", self.min_mapq, 0, 255)
        check_whole("threads", self.threads, 1, MAX_THREADS)
        if self.padding is not None:
            check_whole("padding", self.padding, 0, MAX_PADDING)
            if self.padding and self.targets is None:
                raise OutpropError("padding: expected targets with it, found none")
        if self.umi is not None and not re.fullmatch("name|[A-Za-z][A-Za-z0-9]", str(self.umi)):
            raise OutpropError(f"umi: expected a tag such as RX, or name, found {self.umi}")
        if self.min_family is not None:
            check_whole("min_family", self.min_family, 1, MAX_FAMILY)
            if self.umi is None and self.min_family > 1:
                raise OutpropError("min_family: expected umi with it, found none")
        for name in (self.sample, self.name):
            if name is not None:
                check_name(name)

    def recorded(self) -> dict[str, Any]:
        """Returns the settings that can change the counts."""
        return {
            name: str(value) if isinstance(value, Path) else value
            for name, value in asdict(self).items()
            if value is not None and name not in ("threads", "name", "umi_is_optional")
        }


@dataclass(frozen=True, kw_only=True)
class Voting:
    alpha: float | None = None
    tails: int = 1
    pattern_fraction: float = 0.5
    ratio: float = 0.5
    patterns: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        if self.alpha is not None:
            check_share("alpha", self.alpha)
        check_whole("tails", self.tails, 1, 2)
        check_share("pattern_fraction", self.pattern_fraction)
        check_share("ratio", self.ratio, zero=True)
        check_whole("patterns", self.patterns, 1, MAX_PATTERNS)
        check_whole("seed", self.seed, 0, 2**64 - 1)


@dataclass(frozen=True, kw_only=True)
class Detecting(Voting):
    model: str = MODELS[0]
    fdr: float | None = None
    min_af: float | None = None
    min_depth: int | None = None
    min_calls: int | None = None
    consensus_threshold: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model not in MODELS:
            raise OutpropError(f"model: expected {' or '.join(MODELS)}, found {self.model}")
        if self.min_af is not None:
            check_share("min_af", self.min_af, zero=True)
        if self.consensus_threshold not in (None, 1):
            check_share("consensus_threshold", self.consensus_threshold, zero=True)
        for name in ("min_depth", "min_calls"):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), 0, 2**32 - 1)
        if self.fdr is not None:
            check_share("fdr", self.fdr)
            if self.alpha is not None:
                raise OutpropError("expected alpha or fdr, found both")
            if self.model == "paper":
                raise OutpropError("fdr: the paper's model takes a fixed alpha; give that instead")

    def recorded(self) -> dict[str, Any]:
        """Returns the settings, with the threshold that applies filled in."""
        found = {"model": self.model} | asdict(self)
        if self.alpha is None and self.fdr is None:
            found |= {"alpha": PAPER_ALPHA} if self.model == "paper" else {"fdr": DEFAULT_FDR}
        return {name: value for name, value in found.items() if value is not None}

    @property
    def is_as_published(self) -> bool:
        """Returns whether the model is one of the paper's, which take no controls and have no
        filters.
        """
        return self.model != MODELS[0]

    def voting(self) -> dict[str, Any]:
        return {x.name: self.recorded()[x.name] for x in fields(Voting)}


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """What a lab knows beforehand."""

    hotspots: Path | None = None
    track: Path | None = None
    annotation: Path | None = None
    population: Path | None = None
    foreign: Path | None = None
    patient: str | None = None
    time: str | None = None
    role: str | None = None

    def __post_init__(self) -> None:
        if self.patient is not None:
            check_name(self.patient)
        if self.time is not None and moment(self.time) is None:
            raise OutpropError(
                f"time: expected a number or a date such as 2026-01-31, found {self.time}"
            )

    def recorded(self) -> dict[str, str]:
        """Returns the files that can change a FILTER or the report."""
        given = asdict(self) | {"foreign": None}
        return {name: str(path) for name, path in given.items() if path is not None}


@dataclass(frozen=True, kw_only=True)
class SignOff:
    """The thresholds of each sample's QC status. Coverage is the share of the target at 10x."""

    pass_coverage: float = 0.9
    fail_coverage: float = 0.5
    fail_contamination: float = 0.1
    negative_coverage: float = 0.005

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if value != 1:
                check_share(name, value, zero=True)
