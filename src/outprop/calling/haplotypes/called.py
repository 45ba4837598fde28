"""The alleles that haplotypes are made of."""

from dataclasses import dataclass

import numpy as np

from outprop.arrays import Flags, Floats, Ints, Texts
from outprop.calling.allele_table import NOISE, PASS, AlleleTable, is_reported
from outprop.calling.caller import Caller
from outprop.calling.candidates import Candidates
from outprop.calling.filters import failed_filters, fails_any
from outprop.calling.filters.artefacts import Control, artefact_evidence
from outprop.calling.filters.origins import NOT_SOMATIC
from outprop.calling.filters.thresholds import THRESHOLDS
from outprop.calling.joined import is_adjacent
from outprop.counts.blocks import Block
from outprop.counts.proportions import Names, listed_rows
from outprop.counts.spelling import DELETION
from outprop.model.noise.model import PreparedBlock
from outprop.model.stats.constants import GERMLINE


@dataclass(frozen=True, eq=False)
class CalledAlleles(Names):
    """Those that the sample has, whether or not they are reported; and candidates for that."""

    key: Ints
    kind: Ints
    number: Ints  # among the kept alleles; -1 if its molecules are not known
    alt_reads: Ints
    depth: Ints
    filter: Texts
    is_candidate: Flags  # noise by itself, but it may stand out on a haplotype
    minor_reference: (
        Ints  # the reference base's alt reads, where that is a minor allele that passes
    )
    rate: Floats  # of errors that look like it
    site_dispersion: Floats
    pcr_dispersion: Floats
    ceiling: Floats

    @property
    def af(self) -> Floats:
        return np.asarray(self.alt_reads / np.maximum(self.depth, 1))

    def between(self, start: int, end: int) -> Ints:
        """Returns the rows whose keys lie in this range."""
        return np.arange(*np.searchsorted(self.key, [start, end]))


def called_alleles(candidates: Candidates) -> CalledAlleles:
    """Returns them by key. An MNV or a replacement is there as its simple changes."""
    caller = candidates.caller
    empty = caller.model.prepare(Block.concat([]), Block.concat([]))
    parts = [_of_block(caller, *x) for x in candidates]
    return CalledAlleles.concat(parts or [_of_block(caller, empty, caller.empty_table())])


def _of_block(caller: Caller, prepared: PreparedBlock, tested: AlleleTable) -> CalledAlleles:
    block, molecules = prepared.block, caller.molecules
    alleles = block.alleles
    numbers = molecules.numbers(alleles.key, alleles.kind, alleles.sequence)
    real = is_reported(tested.filter) | (tested.af > 0.5)
    real[real] = [*map(is_real, tested.filter[real], tested.af[real].tolist())]
    is_candidate = ~real & (tested.filter == NOISE) & (numbers >= 0) & (alleles.kind < DELETION)
    is_joined = is_adjacent(tested) | np.isin(numbers, [*caller.linkage.parts])
    at = np.flatnonzero((real | is_candidate) & ~is_joined)
    rows, tested = listed_rows(block).take(at), tested.take(at)
    noise = caller.model.expect(prepared, rows)
    is_sound = real[at]
    if not is_sound.all():
        evidence = artefact_evidence(caller.model, block, rows, noise, caller.threshold.alpha)
        is_sound |= ~fails_any(failed_filters(evidence), rows.size)
    has_minor_reference = (tested.ref_verdict == PASS) & (rows.kind < DELETION)
    return CalledAlleles(
        *(tested.chrom, tested.pos, tested.ref, tested.alt),
        key=alleles.key[at],
        kind=rows.kind,
        number=numbers[at],
        alt_reads=rows.alt_reads,
        depth=rows.depth,
        filter=tested.filter,
        is_candidate=is_candidate[at],
        minor_reference=tested.ref_calls * has_minor_reference,
        rate=np.nan_to_num(tested.background).astype(float),
        site_dispersion=noise.distribution.site_dispersion,
        pcr_dispersion=noise.distribution.pcr_dispersion,
        ceiling=noise.distribution.ceiling,
    ).take(is_sound)


def is_real(status: str, af: float) -> bool:
    """Returns whether the sample has the allele.

    Neither a lab's thresholds nor a germline origin make it false.
    """
    allowed = {PASS, *THRESHOLDS, *NOT_SOMATIC, *[Control.name] * (af > GERMLINE)}
    return af > 0.5 or allowed.issuperset(status.split(";"))
