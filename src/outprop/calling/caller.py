"""Tests alleles against the background, and gives each its FILTER."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from outprop.arrays import Flags, Floats, Ints, Texts, ratio
from outprop.calling.allele_table import (
    ANTITYPE,
    NO_TEXT,
    NOISE,
    PASS,
    UNTESTED,
    AlleleTable,
    ByConsensusLevel,
    ByStrand,
    is_reported,
)
from outprop.calling.filters import failed_filters, fails_any, with_filters
from outprop.calling.filters.artefacts import artefact_evidence, copying_errors, least_p_values
from outprop.calling.filters.origins import ContaminationEvidence, Germline, PopulationEvidence
from outprop.calling.filters.thresholds import (
    ThresholdEvidence,
    fraction_that_reaches,
    reportable_fraction,
)
from outprop.calling.joined import Name, row_names
from outprop.calling.normal import Normal, loss_of_heterozygosity
from outprop.calling.reference_base import reference_statuses
from outprop.calling.reference_reads import true_reference_reads
from outprop.calling.threshold import Threshold
from outprop.counts.accounting import independent_share
from outprop.counts.blocks import ADDED_ROW, Block, Counts
from outprop.counts.consensus_levels import DUPLEXES, FAMILIES, at_consensus_level
from outprop.counts.linkage import Linkage
from outprop.counts.molecules import Molecules
from outprop.counts.proportions import Names, Proportions, find_rows, listed_rows, names_of
from outprop.counts.replicates import by_library
from outprop.counts.spelling import is_indel
from outprop.model.noise.model import Model, Noise, PreparedBlock
from outprop.model.noise.sequencing_error import is_beyond_error
from outprop.model.stats.constants import GERMLINE, SHORTEST_SLIPPERY_REPEAT
from outprop.model.stats.discoveries import LEAST_P_VALUE
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.limits import Limits, wilson_interval


class _Tests(NamedTuple):
    """How alleles stand against the background, before any filter."""

    p_values: Floats
    votes: Ints
    checks: Ints
    is_outlier: Flags  # it has more alt reads than the background explains
    is_in_molecules: Flags  # sequencing error cannot explain it


@dataclass(frozen=True)
class Caller:
    """Everything that decides an allele's FILTER in one sample."""

    model: Model
    threshold: Threshold
    linkage: Linkage
    limits_of_the_test: Limits
    # Alleles that stand out only together with others, each with that p-value, by its number.
    rescued: Mapping[int, float] = field(default_factory=dict)
    contaminants: Collection[Name] = frozenset()
    normal: Normal | None = None
    population: Callable[[Names], Floats] | None = None  # gives allele frequencies

    @staticmethod
    def of(model: Model, threshold: Threshold) -> "Caller":
        linkage = Linkage(Molecules(model.counts))
        return Caller(model, threshold, linkage, _limits_at(model, threshold))

    def at(self, threshold: Threshold) -> "Caller":
        """Returns the caller for another family of tests, such as a list of hotspots."""
        limits = _limits_at(self.model, threshold)
        return replace(self, threshold=threshold, limits_of_the_test=limits)

    @property
    def counts(self) -> Counts:
        return self.model.counts

    @property
    def molecules(self) -> Molecules:
        return self.linkage.molecules

    @property
    def templates(self) -> int | None:
        """Returns the number of molecules that the library grew from, if they were few."""
        if self.counts.has_private_errors:
            return round(self.counts.templates * len(self.counts.replicates))
        return self.model.templates.number if self.model.templates else None

    def call(self, prepared: PreparedBlock, rows: Proportions) -> AlleleTable:
        """Returns the counts, the statistics and the FILTER of each of a block's alleles."""
        block = prepared.block
        noise = self.model.expect(prepared, rows)
        tests = self._test(prepared, rows, noise)
        table = self._table(prepared, rows, noise, tests)
        table = self._filtered(table, block, rows, noise, tests)
        return self._with_reference_counts(table, block, rows)

    def empty_table(self) -> AlleleTable:
        """Returns a table with this sample's columns and no rows."""
        empty = Block.concat([])
        return self.call(self.model.prepare(empty, empty), listed_rows(empty))

    def uncovered(self, names: Names) -> AlleleTable:
        """Returns the rows of alleles at sites that the counts lack."""
        zero = np.zeros(names.size, np.int64)
        like, unknown = self.empty_table(), np.full(names.size, np.nan, np.float32)
        blank: dict[str, Any] = {
            x: zero for x in like.columns() if x.startswith(("control_", "normal_", "panel_"))
        }
        others = {"loh": np.full(names.size, NO_TEXT, object), "population_af": unknown}
        blank |= {x: values for x, values in others.items() if x in like.columns()}
        each = _with_commas(np.zeros((len(self.counts.replicates), names.size), int))
        return replace(
            AlleleTable.without_statistics(names, zero, zero, UNTESTED),
            strands=like.strands and ByStrand(zero, zero, zero, zero, zero, zero, unknown, unknown),
            consensus_levels=like.consensus_levels and ByConsensusLevel(zero, zero, zero, zero),
            replicate_calls=each,
            replicate_depth=each,
            **blank,
        )

    def limits(self, by_consensus_level: Sequence[ErrorDistribution]) -> Floats:
        """Returns the limit of detection of each allele, at its best consensus level."""
        depth = by_consensus_level[0].depth
        molecules = depth * independent_share(self.counts.library)
        # Below three molecules, over one library in 20 would hold no copy of the variant.
        least = 3 / np.clip(molecules, 3, max(self.templates or np.inf, 3))
        found = reduce(np.minimum, map(self.limits_of_the_test, by_consensus_level))
        least = np.maximum(least, reportable_fraction(depth, self.model.settings))
        if highest_error := copying_errors(self.model):
            least = np.maximum(least, fraction_that_reaches(highest_error, 1, depth))
        return np.asarray(np.maximum(found, least))

    def _test(self, prepared: PreparedBlock, rows: Proportions, noise: Noise) -> _Tests:
        model, alpha = self.model, self.threshold.alpha
        p_values, by_error = model.p_values(rows, noise), model.error_p_values(prepared, rows)
        is_in_molecules = is_beyond_error(by_error)
        is_plain = is_in_molecules & _is_too_common_for_noise(prepared.block, rows)
        p_values[is_plain] = np.minimum(p_values, by_error)[is_plain]
        p_values = np.maximum(p_values, LEAST_P_VALUE)
        votes, checks = model.vote(prepared, rows, is_plain | (p_values <= alpha))
        is_outlier = ratio(votes, checks) > model.settings.ratio
        is_outlier &= is_plain | noise.is_exceeded_by(rows)
        if self.rescued:
            together = self._rescued_p_values(prepared.block, rows)
            p_values, is_outlier = np.minimum(p_values, together), is_outlier | (together <= alpha)
        return _Tests(p_values, votes, checks, is_outlier, is_in_molecules)

    def _rescued_p_values(self, block: Block, rows: Proportions) -> Floats:
        """Returns 1 for other alleles, and for the few alt reads that an MNV leaves of its part."""
        found, numbers = np.ones(rows.size), np.array(list(self.rescued))
        keys = block.sites.key[rows.site]
        at = np.flatnonzero(np.isin(keys, self.molecules.alleles.key[numbers]))
        at = at[2 * rows.alt_reads[at] > rows.of_listed(block.alleles.alt_reads, 0)[at]]
        own = self.molecules.numbers(keys[at], rows.kind[at], rows.sequence[at])
        found[at] = [max(self.rescued.get(x, 1), LEAST_P_VALUE) for x in own.tolist()]
        return found

    def _table(
        self, prepared: PreparedBlock, rows: Proportions, noise: Noise, tests: _Tests
    ) -> AlleleTable:
        """Returns the table in which no allele is a variant yet, nor has its reference reads."""
        model, block, zero = self.model, prepared.block, np.zeros(rows.size, np.int64)
        status = np.full(rows.size, NOISE, object)
        status[tests.checks == 0] = UNTESTED
        status[ratio(tests.votes, tests.checks) > model.settings.ratio] = ANTITYPE
        low, high = wilson_interval(rows.alt_reads, rows.depth)
        by_strand: list[Any] = [
            *rows.strand_alt_reads,
            *rows.strand_depth,
            zero,
            zero,
            *_short(noise.rate),
        ]
        alt_reads_of_each, depth_of_each = by_library(block, rows, len(self.counts.replicates))
        inputs = block.alleles.input_row
        panel = model.control if model.control and model.control.has_outliers else None
        return AlleleTable(
            **names_of(block, rows, self.counts.contigs).columns(),
            calls=rows.alt_reads,
            depth=rows.depth,
            filter=status,
            af=_short(ratio(rows.alt_reads, rows.depth, np.nan)),
            af_low=_short(low),
            af_high=_short(high),
            background=_short(ratio(noise.mean, rows.depth, np.nan)),
            limit=_short(self.limits([x.distribution for _, x in noise.by_consensus_level(rows)])),
            p_value=tests.p_values,
            q_value=self.threshold.discoveries.q_values(tests.p_values),
            votes=tests.votes,
            checks=tests.checks,
            dispersion=_short(noise.distribution.dispersion),
            ref_calls=zero,
            strands=ByStrand(*by_strand) if self.counts.stranded else None,
            control_calls=noise.control.alt_reads if noise.control else None,
            control_depth=noise.control.depth if noise.control else None,
            ref_verdict=reference_statuses(model, prepared, rows, self.threshold.alpha),
            consensus_levels=_by_consensus_level(block, rows) if self.counts.has_umis else None,
            replicate_calls=_with_commas(alt_reads_of_each),
            replicate_depth=_with_commas(depth_of_each),
            input_row=None if inputs is None else rows.of_listed(inputs, ADDED_ROW),
            panel_normals=_in_panel(prepared, rows, panel) if panel else None,
        )

    def _filtered(
        self, table: AlleleTable, block: Block, rows: Proportions, noise: Noise, tests: _Tests
    ) -> AlleleTable:
        """Returns the table with the FILTER of each allele that gets a record."""
        at, failed = self._artefacts(block, rows, noise, tests)
        reported = table.take(at)
        settings = self.model.settings
        failed |= failed_filters(ThresholdEvidence(reported.calls, reported.depth, settings))
        if self.contaminants:
            is_listed = np.array([x in self.contaminants for x in row_names(reported)], bool)
            failed |= failed_filters(ContaminationEvidence(is_listed))
        if self.normal:
            pair = self.normal.beside(block, rows, table.background)
            in_normal = self.normal.evidence(pair.take(at))
            failed |= failed_filters(in_normal)
            loh = np.full(rows.size, NO_TEXT, object)
            loh[at] = loss_of_heterozygosity(pair.take(at), Germline().fails(in_normal))
            table = replace(
                table,
                normal_calls=pair.normal_alt_reads,
                normal_depth=pair.normal_depth,
                normal_ref_calls=pair.normal_ref_reads,
                loh=loh,
            )
        if self.population:
            frequencies = np.full(rows.size, np.nan, np.float32)
            frequencies[at] = self.population(reported)
            failed |= failed_filters(PopulationEvidence(frequencies[at]))
            table = replace(table, population_af=frequencies)
        status = table.filter.copy()
        status[at] = with_filters(np.full(len(at), PASS, object), failed)
        return replace(table, filter=status)

    def _artefacts(
        self, block: Block, rows: Proportions, noise: Noise, tests: _Tests
    ) -> tuple[Ints, dict[str, Flags]]:
        """Returns the rows that get a record, and which of them fail each artefact filter.

        An allele that would be an outlier but for an artefact gets a record, to say why it is not.
        """
        alpha = self.threshold.alpha
        could_be_outlier = least_p_values(rows, noise, np.ones(rows.size), alpha) <= alpha
        at = np.flatnonzero(tests.is_outlier | could_be_outlier | tests.is_in_molecules)
        fits = (tests.is_in_molecules & ~tests.is_outlier)[at]
        evidence = artefact_evidence(self.model, block, rows.take(at), noise.take(at), alpha, fits)
        failed = failed_filters(evidence)
        shown = tests.is_outlier[at] | fails_any(failed, len(at))
        return at[shown], {name: flags[shown] for name, flags in failed.items()}

    def _with_reference_counts(
        self, table: AlleleTable, block: Block, rows: Proportions
    ) -> AlleleTable:
        wanted = is_reported(table.filter)
        forward, reverse = true_reference_reads(block, rows, wanted, self.molecules)
        strands = table.strands and replace(table.strands, ref_fwd=forward, ref_rev=reverse)
        return replace(table, ref_calls=np.sum([forward, reverse], axis=0), strands=strands)


def _is_too_common_for_noise(block: Block, rows: Proportions) -> Flags:
    """Returns the alleles that are as common as a germline one, unless slippage can explain it."""
    in_a_repeat = block.sites.site_copies[rows.site] >= SHORTEST_SLIPPERY_REPEAT
    can_slip = is_indel(rows.kind) & in_a_repeat
    return np.asarray((rows.alt_reads >= GERMLINE * rows.depth) & ~can_slip)


def _limits_at(model: Model, threshold: Threshold) -> Limits:
    return Limits(
        threshold.alpha / model.settings.tails / model.consensus_levels, model.fitted_rows
    )


def _in_panel(prepared: PreparedBlock, rows: Proportions, panel: Counts) -> Ints:
    if not prepared.control or (normals := prepared.control.alleles.stood_out) is None:
        return np.zeros(rows.size, np.uint32)
    keys = prepared.block.sites.key[rows.site]
    return find_rows(prepared.control, keys, rows.kind, rows.sequence, panel).of_listed(normals, 0)


def _by_consensus_level(block: Block, rows: Proportions) -> ByConsensusLevel:
    families, duplexes = (
        at_consensus_level(block, rows, consensus_level) for consensus_level in (FAMILIES, DUPLEXES)
    )
    return ByConsensusLevel(families.alt_reads, families.depth, duplexes.alt_reads, duplexes.depth)


def _with_commas(by_library: Ints) -> Texts | None:
    if not len(by_library):
        return None
    return np.array([",".join(map(str, row)) for row in by_library.T.tolist()], object)


def _short(values: Floats) -> Floats:
    """Returns them in single precision, which is all the digits that are written."""
    return values.astype(np.float32)
