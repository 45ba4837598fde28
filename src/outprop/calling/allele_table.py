"""The table of tested alleles, which the VCF and the TSV are written from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from outprop.arrays import Columnar, Columns, Flags, Floats, Ints, Texts, ratio
from outprop.calling import filters
from outprop.calling.filters import PASS as PASS
from outprop.counts.proportions import Names

NOISE, ANTITYPE, UNTESTED = "noise", "antitype", "untested"
SHALLOW = "shallow"
# Where even a heterozygous variant could be missed, finding nothing says nothing.
SHALLOW_LIMIT = 0.5
FIXED = 0.9  # above it, an allele is on every haplotype that matters
NOT_MINOR = "."  # the ref_verdict of a site where the reference base is the major one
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
class ByConsensusLevel(Columnar):
    family_calls: Ints
    family_depth: Ints
    duplex_calls: Ints
    duplex_depth: Ints


@dataclass(frozen=True, eq=False)
class AlleleTable(Names):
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
    consensus_levels: ByConsensusLevel | None = None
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
    def without_statistics(
        names: Names, alt_reads: Ints, depth: Ints, status: str
    ) -> "AlleleTable":
        """Returns the table of alleles that no model has tested."""
        unknown, zero = np.full(names.size, np.nan, np.float32), np.zeros(names.size, np.int64)
        return AlleleTable(
            *(names.chrom, names.pos, names.ref, names.alt, alt_reads, depth),
            filter=np.full(names.size, status, object),
            af=ratio(alt_reads, depth, np.nan).astype(np.float32),
            af_low=unknown,
            af_high=unknown,
            background=unknown,
            limit=np.ones(names.size, np.float32),
            p_value=unknown,
            q_value=unknown,
            votes=zero,
            checks=zero,
            dispersion=unknown,
            ref_calls=depth - alt_reads,
            ref_verdict=np.full(names.size, NOT_MINOR, object),
        )

    def flat_columns(self) -> Columns:
        found: Columns = {}
        for name, values in self.columns().items():
            found |= values.columns() if isinstance(values, Columnar) else {name: values}
        found.pop("input_row", None)
        return found


def own_counts(row: Mapping[str, Any]) -> tuple[int, int]:
    """Returns the alt reads and depth of the sample's own library, without its replicates'."""
    alt_reads, depth = (str(row.get(f"replicate_{x}") or NO_TEXT) for x in ("calls", "depth"))
    if NO_TEXT in (alt_reads, depth):
        return row["calls"], row["depth"]
    return int(alt_reads.partition(",")[0]), int(depth.partition(",")[0])


def is_reported(tested: Texts) -> Flags:
    return np.asarray(np.all([tested != name for name in UNREPORTED], axis=0))
