"""The table of verdicts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from outprop.arrays import Columnar, Flags, Floats, Ints, Texts, Titled, ratio
from outprop.calling import filters
from outprop.calling.filters import PASS as PASS
from outprop.counts.proportions import Names

NOISE, ANTITYPE, UNTESTED = "noise", "antitype", "untested"
SHALLOW = "shallow"
# Where even a heterozygous variant could be missed, finding nothing says nothing.
SHALLOW_LIMIT = 0.5
FIXED = 0.9  # above it, an allele is on every haplotype that matters
NOT_MINOR = "."  # in the place of a verdict on the reference base
NO_TEXT = "."
UNREPORTED = (NOISE, ANTITYPE, UNTESTED)


def status_descriptions() -> dict[str, str]:
    """Returns what each value of FILTER means, other than PASS."""
    return {
        NOISE: "Fits the noise of the sample",
        ANTITYPE: "An outlier, but below its expected count",
        UNTESTED: "Never checked: no depth, or no other rows to estimate the noise from",
        **filters.descriptions(),
    }


@dataclass(frozen=True, eq=False)
class ByStrand(Columnar):
    calls_fwd: Ints
    calls_rev: Ints
    depth_fwd: Ints
    depth_rev: Ints
    ref_fwd: Ints
    ref_rev: Ints
    background_fwd: Floats
    background_rev: Floats


@dataclass(frozen=True, eq=False)
class ByTier(Columnar):
    family_calls: Ints
    family_depth: Ints
    duplex_calls: Ints
    duplex_depth: Ints


@dataclass(frozen=True, eq=False)
class Verdicts(Names):
    """The fields are the columns of the TSV, in its order; docs/outputs.md explains them."""

    calls: Ints
    depth: Ints
    filter: Texts
    af: Floats
    af_low: Floats
    af_high: Floats
    background: Floats
    limit: Floats
    p_value: Floats
    q_value: Floats
    votes: Ints
    checks: Ints
    dispersion: Floats
    ref_calls: Ints
    strands: ByStrand | None = None
    control_calls: Ints | None = None
    control_depth: Ints | None = None
    ref_verdict: Texts | None = None
    tiers: ByTier | None = None
    replicate_calls: Texts | None = None  # each library's, joined by commas
    replicate_depth: Texts | None = None
    hotspot: Texts | None = None
    gene: Texts | None = None
    aa_change: Texts | None = None
    effect: Texts | None = None
    linked_group: Texts | None = None
    phase_set: Texts | None = None
    normal_calls: Ints | None = None
    normal_depth: Ints | None = None
    normal_ref_calls: Ints | None = None
    loh: Texts | None = None
    population_af: Floats | None = None
    panel_normals: Ints | None = None  # those in which it stood out
    hgvs_c: Texts | None = None
    hgvs_p: Texts | None = None
    input_row: Ints | None = None  # of a user's table; no column

    @staticmethod
    def without_statistics(names: Names, calls: Ints, depth: Ints, verdict: str) -> "Verdicts":
        """For alleles that no model has seen."""
        unknown, zero = np.full(names.size, np.nan, np.float32), np.zeros(names.size, np.int64)
        return Verdicts(
            *(names.chrom, names.pos, names.ref, names.alt, calls, depth),
            filter=np.full(names.size, verdict, object),
            af=ratio(calls, depth, np.nan).astype(np.float32),
            af_low=unknown,
            af_high=unknown,
            background=unknown,
            limit=np.ones(names.size, np.float32),
            p_value=unknown,
            q_value=unknown,
            votes=zero,
            checks=zero,
            dispersion=unknown,
            ref_calls=depth - calls,
            ref_verdict=np.full(names.size, NOT_MINOR, object),
        )

    def titled(self) -> Titled:
        found: Titled = {}
        for name, values in self.columns().items():
            found |= values.columns() if isinstance(values, Columnar) else {name: values}
        found.pop("input_row", None)
        return found


def own_counts(row: Mapping[str, Any]) -> tuple[int, int]:
    """The calls and depth of the sample's own library, without its replicates'."""
    calls, depth = (str(row.get(f"replicate_{x}") or NO_TEXT) for x in ("calls", "depth"))
    if NO_TEXT in (calls, depth):
        return row["calls"], row["depth"]
    return int(calls.partition(",")[0]), int(depth.partition(",")[0])


def is_reported(verdicts: Texts) -> Flags:
    return np.asarray(np.all([verdicts != name for name in UNREPORTED], axis=0))
