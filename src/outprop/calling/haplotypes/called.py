"""The alleles that haplotypes are made of."""

from dataclasses import dataclass

import numpy as np

from outprop.arrays import Flags, Floats, Ints, Texts
from outprop.calling.caller import Caller
from outprop.calling.candidates import Candidates
from outprop.calling.filters import failed_filters, fails_any
from outprop.calling.filters.artefacts import Control, artefact_evidence
from outprop.calling.filters.origins import NOT_SOMATIC
from outprop.calling.filters.thresholds import THRESHOLDS
from outprop.calling.joined import is_adjacent
from outprop.calling.verdicts import NOISE, PASS, Verdicts, is_reported
from outprop.counts.blocks import Block
from outprop.counts.proportions import Names, listed_rows
from outprop.counts.spelling import DELETION
from outprop.model.noise.model import PreparedBlock
from outprop.model.stats.constants import GERMLINE


@dataclass(frozen=True, eq=False)
class Called(Names):
    """Those that the sample has, whether or not they are reported; and candidates for that."""

    key: Ints
    kind: Ints
    number: Ints  # among the kept alleles; -1 if its molecules are not known
    calls: Ints
    depth: Ints
    filter: Texts
    is_candidate: Flags  # noise by itself, but it may stand out on a haplotype
    minor_reference: Ints  # the reference base's calls, where that is a minor allele that passes
    rate: Floats  # of errors that look like it
    spread: Floats
    clumping: Floats
    ceiling: Floats

    @property
    def af(self) -> Floats:
        return np.asarray(self.calls / np.maximum(self.depth, 1))

    def between(self, start: int, end: int) -> Ints:
        """The rows, by their keys."""
        return np.arange(*np.searchsorted(self.key, [start, end]))


def called_alleles(candidates: Candidates) -> Called:
    """Returns them by key. An MNV or a replacement is there as its simple changes."""
    caller = candidates.caller
    empty = caller.model.prepare(Block.concat([]), Block.concat([]))
    parts = [_of_block(caller, *x) for x in candidates]
    return Called.concat(parts or [_of_block(caller, empty, caller.empty_table())])


def _of_block(caller: Caller, prepared: PreparedBlock, verdicts: Verdicts) -> Called:
    block, molecules = prepared.block, caller.molecules
    alleles = block.alleles
    numbers = molecules.numbers(alleles.key, alleles.kind, alleles.sequence)
    real = is_reported(verdicts.filter) | (verdicts.af > 0.5)
    real[real] = [*map(is_real, verdicts.filter[real], verdicts.af[real].tolist())]
    is_candidate = ~real & (verdicts.filter == NOISE) & (numbers >= 0) & (alleles.kind < DELETION)
    is_joined = is_adjacent(verdicts) | np.isin(numbers, [*caller.linkage.parts])
    at = np.flatnonzero((real | is_candidate) & ~is_joined)
    rows, verdicts = listed_rows(block).take(at), verdicts.take(at)
    noise = caller.model.expect(prepared, rows)
    is_sound = real[at]
    if not is_sound.all():
        evidence = artefact_evidence(caller.model, block, rows, noise, caller.threshold.alpha)
        is_sound |= ~fails_any(failed_filters(evidence), rows.size)
    has_minor_reference = (verdicts.ref_verdict == PASS) & (rows.kind < DELETION)
    return Called(
        *(verdicts.chrom, verdicts.pos, verdicts.ref, verdicts.alt),
        key=alleles.key[at],
        kind=rows.kind,
        number=numbers[at],
        calls=rows.calls,
        depth=rows.depth,
        filter=verdicts.filter,
        is_candidate=is_candidate[at],
        minor_reference=verdicts.ref_calls * has_minor_reference,
        rate=np.nan_to_num(verdicts.background).astype(float),
        spread=noise.distribution.spread,
        clumping=noise.distribution.clumping,
        ceiling=noise.distribution.ceiling,
    ).take(is_sound)


def is_real(verdict: str, af: float) -> bool:
    """Neither a lab's thresholds nor its being inherited make it false."""
    allowed = {PASS, *THRESHOLDS, *NOT_SOMATIC, *[Control.name] * (af > GERMLINE)}
    return af > 0.5 or allowed.issuperset(verdict.split(";"))
