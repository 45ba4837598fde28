"""Whether a sample holds a set of known alleles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from outprop.arrays import Columnar, Columns, Flags, Ints, Texts, locate, percent
from outprop.calling.allele_table import SHALLOW, SHALLOW_LIMIT
from outprop.counts.blocks import Block
from outprop.counts.keys import scramble
from outprop.counts.proportions import Proportions, all_rows, find_rows, with_alt_reads
from outprop.counts.spelling import DELETION
from outprop.model.noise.model import Model, Noise, PreparedBlock
from outprop.model.stats.discoveries import LEAST_P_VALUE
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.sets import Decoys, detect_set
from outprop.settings import DEFAULT_FDR

DETECTED, PARTIAL, NOT_DETECTED = "detected", "partial", "not_detected"
_DECOYS = 40_000


class Tracked(NamedTuple):
    """The fields are the columns of the TSV."""

    sample: str
    alleles: int
    calls: int
    depth: int
    expected: float
    af: float
    af_low: float
    af_high: float
    p_value: float
    limit: float
    verdict: str
    called_alleles: str = ""  # those that are variant calls by themselves
    allele_counts: str = ""  # each allele's alt reads and depth

    def sentence(self) -> str:
        if self.verdict == DETECTED:
            return f"the tracked alleles are detected, at {percent(self.af)}"
        if self.verdict == PARTIAL:
            return (
                f"the tracked alleles are not detected as a set, but {self.called_alleles} is "
                "still a call. It may be a resistant subclone, or a clone of the blood"
            )
        if self.verdict == SHALLOW:
            return "the tracked alleles are not found, but the depth is too low to tell"
        return f"the tracked alleles are not detected, and {percent(self.limit)} would have been"


@dataclass(frozen=True, eq=False)
class _Seen(Columnar):
    name: Ints  # a number that differs between alleles
    alt_reads: Ints
    distribution: ErrorDistribution


def track(
    model: Model,
    key: Ints,
    kind: Ints,
    sequence: Texts,
    alt_reads: Ints,
    level: float | None = None,
) -> tuple[Tracked, int]:
    """Returns the test of the set, and how many alleles it left out. The keys are sorted."""

    def is_decoy(block: Block) -> Flags:
        drawn = scramble(block.sites.key * 3) * model.tests < _DECOYS
        return np.asarray(drawn & ~locate(key, block.sites.key)[1])

    listed: list[list[_Seen]] = []
    decoys: list[list[_Seen]] = []
    for prepared in model.blocks(lambda x: is_decoy(x) | locate(key, x.sites.key)[1]):
        block = prepared.block
        at = np.flatnonzero(locate(block.sites.key, key)[1])
        rows = find_rows(block, key[at], kind[at], sequence[at], model.counts)
        listed.append(_by_consensus_level(model, prepared, with_alt_reads(rows, alt_reads[at])))
        rows = all_rows(block, model.counts.complete)
        rows = rows.take(is_decoy(block)[rows.site] & (rows.kind < DELETION))
        decoys.append(_by_consensus_level(model, prepared, rows))
    if not listed:
        empty = model.prepare(Block.concat([]), Block.concat([]))
        listed = decoys = [_by_consensus_level(model, empty, all_rows(empty.block, False))]

    settings, outcomes = model.settings, []
    level = level or settings.alpha or settings.fdr or DEFAULT_FDR
    for consensus_level in range(model.consensus_levels):
        seen, others = (
            _Seen.concat([x[consensus_level] for x in parts]) for parts in (listed, decoys)
        )
        noise = Decoys(others.alt_reads, others.distribution, scramble(others.name))
        outcomes.append(
            (detect_set(seen.alt_reads, seen.distribution, noise, level, settings.seed), seen)
        )
    # The choice of the consensus level with the lowest limit does not rest on the p-values.
    outcome, seen = min(outcomes, key=lambda pair: pair[0].limit)
    used = seen.take(outcome.used)
    otherwise = NOT_DETECTED if outcome.limit < SHALLOW_LIMIT else SHALLOW
    found = Tracked(
        model.counts.sample,
        used.size,
        int(used.alt_reads.sum()),
        int(used.distribution.depth.sum()),
        float(used.distribution.mean.sum()),
        outcome.fraction,
        outcome.low,
        outcome.high,
        max(outcome.p_value, LEAST_P_VALUE),
        outcome.limit,
        DETECTED if outcome.p_value <= level else otherwise,
    )
    return found, seen.size - used.size


def _by_consensus_level(model: Model, prepared: PreparedBlock, rows: Proportions) -> list[_Seen]:
    names = prepared.block.sites.key[rows.site] * 8 + rows.kind

    def seen(rows: Proportions, noise: Noise) -> _Seen:
        alt_reads = rows.alt_reads if noise.balanced is None else noise.balanced
        return _Seen(names, alt_reads, noise.distribution).take(rows.depth > 0)

    return [seen(*pair) for pair in model.expect(prepared, rows).by_consensus_level(rows)]


def as_columns(rows: Sequence[Tracked]) -> Columns:
    types = {str: object, int: np.int64, float: np.float64}
    return {
        name: np.array([getattr(row, name) for row in rows], types[kind])
        for name, kind in Tracked.__annotations__.items()
    }
