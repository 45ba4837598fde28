"""The main path: from a sample's counts to its variant calls."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from outprop.arrays import Floats, Ints
from outprop.calling.allele_table import AlleleTable, is_reported
from outprop.calling.caller import Caller
from outprop.calling.candidates import (
    Candidates,
    find_candidates,
    with_contaminants,
    with_parts_of_replacements,
    with_rescued,
)
from outprop.calling.fitting import fit_model
from outprop.calling.haplotypes.called import called_alleles
from outprop.calling.haplotypes.phase import Phases
from outprop.calling.haplotypes.windows import linked_discoveries
from outprop.calling.joined import Joined, Name, is_adjacent
from outprop.calling.normal import Normal
from outprop.calling.threshold import set_threshold
from outprop.counts.blocks import Block, Counts
from outprop.counts.proportions import Names, Proportions, all_rows, find_rows, listed_rows
from outprop.counts.spelling import COMPLEX, base_codes
from outprop.model.noise.checks import ROUGH_NOISE
from outprop.model.noise.model import PreparedBlock
from outprop.settings import Detecting


def call_variants(
    counts: Counts,
    settings: Detecting,
    control: Counts | None = None,
    normal: Counts | None = None,
    population: Callable[[Names], Floats] | None = None,
    contaminants: Collection[Name] = (),
) -> "CalledSample":
    """Returns the sample's calls. All counts must have its contigs, and allow many passes."""
    model = fit_model(counts, control, settings)
    threshold = set_threshold(model)
    candidates = find_candidates(Caller.of(model, threshold))  # tests and filters their alleles
    candidates = with_parts_of_replacements(candidates)
    candidates = with_contaminants(candidates, contaminants)
    candidates, phases = _phased(candidates)
    candidates = _with_germline_filters(candidates, normal, population)
    joined = Joined(candidates.by_block(), candidates.caller.linkage)
    return CalledSample(candidates.caller, candidates, phases, joined)


def _phased(candidates: Candidates) -> tuple[Candidates, Phases]:
    """Returns them with the alleles that stand out on a haplotype, and which calls are linked."""
    caller, alleles = candidates.caller, called_alleles(candidates)
    # The errors of one template lie on the same molecules too.
    errors_are_linked = caller.templates or ROUGH_NOISE in caller.model.warnings
    if not (errors_are_linked or caller.model.settings.is_as_published):
        linked = linked_discoveries(alleles, caller.molecules, caller.threshold.alpha)
        if linked:
            candidates = with_rescued(candidates, linked)
            alleles = called_alleles(candidates)
    return candidates, Phases(alleles, caller.linkage)


def _with_germline_filters(
    candidates: Candidates, normal: Counts | None, population: Callable[[Names], Floats] | None
) -> Candidates:
    if not (normal or population):
        return candidates
    caller = replace(candidates.caller, population=population)
    if normal:
        matched = Normal(caller.counts, candidates.by_block(), caller.linkage, normal)
        caller = replace(caller, normal=matched)
    return Candidates.of(caller, candidates.blocks)


@dataclass(frozen=True)
class CalledSample:
    """Every output of a sample is derived from this."""

    caller: Caller
    candidates: Candidates
    phases: Phases
    joined: Joined

    @property
    def counts(self) -> Counts:
        return self.caller.counts

    @property
    def settings(self) -> Detecting:
        return self.caller.model.settings

    def call(self, prepared: PreparedBlock, rows: Proportions) -> AlleleTable:
        """Returns the table of any alleles of a block. An MNV has the FILTER of its parts."""
        return self._with_mnvs(prepared.block, rows, self.caller.call(prepared, rows))

    def at_candidate_sites(self) -> Iterator[tuple[Block, AlleleTable]]:
        """Yields the blocks of the sites that may hold a variant, each with its alleles' table."""
        for block, table in self.candidates.by_block():
            yield block, self._with_mnvs(block, listed_rows(block), table)

    def outliers(self) -> Iterator[AlleleTable]:
        """Yields the variants, and the outliers that failed a filter."""
        return (table.take(is_reported(table.filter)) for _, table in self.at_candidate_sites())

    def every_allele(self) -> Iterator[AlleleTable]:
        return (table for _, _, table in self._tables(every_allele=True))

    def records(self, every_allele: bool = False, split: bool = False) -> Iterator[AlleleTable]:
        """Yields each change once: linked ones as a whole, or with ``split`` as their parts."""
        for prepared, rows, table in self._tables(every_allele):
            block = prepared.block
            kept = self.joined.has_a_record(table, self._mnvs(block, rows, table), split)
            if not every_allele:
                kept &= is_reported(table.filter)
            rows, table = rows.take(kept), table.take(kept)
            left = rows if split else self.joined.alone(block, rows, table)
            if (left.alt_reads != rows.alt_reads).any():
                table = self.call(prepared, left)
            yield table if every_allele else table.take(is_reported(table.filter))

    def _tables(
        self, every_allele: bool
    ) -> Iterator[tuple[PreparedBlock, Proportions, AlleleTable]]:
        if every_allele:
            for prepared in self.caller.model.blocks():
                rows = all_rows(prepared.block, self.counts.complete)
                yield prepared, rows, self.call(prepared, rows)
        else:
            for prepared, table in self.candidates:
                rows = listed_rows(prepared.block)
                yield prepared, rows, self._with_mnvs(prepared.block, rows, table)

    def _with_mnvs(self, block: Block, rows: Proportions, table: AlleleTable) -> AlleleTable:
        at = self._mnvs(block, rows, table)
        return self.joined.settled(table, at[is_reported(table.filter[at])])

    def _mnvs(self, block: Block, rows: Proportions, table: AlleleTable) -> Ints:
        """Returns the rows of MNVs. One that a user's table lists without its parts is none."""
        at = np.flatnonzero((rows.kind == COMPLEX) & (rows.listed_at >= 0))
        if not at.size:
            return at
        at = at[is_adjacent(table.take(at))]
        first_bases = base_codes("".join(alt[0] for alt in table.alt[at]))
        keys, no_letters = block.sites.key[rows.site[at]], np.full(len(at), "", object)
        first_parts = find_rows(block, keys, first_bases, no_letters, self.counts)
        return at[first_parts.alt_reads >= np.maximum(rows.alt_reads[at], 1)]
