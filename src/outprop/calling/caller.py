"""Tests each allele against the background, and gives it its FILTER."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from outprop.arrays import Flags, Floats, Ints, Texts, ratio
from outprop.calling.filters import (
    copying_errors,
    failed_filters,
    least_p_values,
)
from outprop.calling.joined import Joined, is_adjacent
from outprop.calling.lab_thresholds import (
    fraction_that_reaches,
    reportable_fraction,
    with_thresholds,
)
from outprop.calling.reference_base import reference_verdicts
from outprop.calling.reference_calls import true_reference_calls
from outprop.calling.threshold import Threshold
from outprop.calling.verdicts import (
    ANTITYPE,
    NO_TEXT,
    NOISE,
    PASS,
    UNTESTED,
    ByStrand,
    ByTier,
    Verdicts,
    is_reported,
)
from outprop.counts.accounting import independent_share
from outprop.counts.blocks import ADDED_ROW, Block, Counts
from outprop.counts.linkage import Linkage
from outprop.counts.molecules import Molecules, nearby
from outprop.counts.proportions import (
    Names,
    Proportions,
    all_rows,
    find_rows,
    listed_rows,
    names_of,
)
from outprop.counts.replicates import by_library
from outprop.counts.spelling import COMPLEX, base_codes, is_indel
from outprop.counts.streams import BLOCK_SITES
from outprop.counts.tiers import DUPLEXES, FAMILIES, in_tier
from outprop.errors import listing
from outprop.model.noise.model import Model, PreparedBlock
from outprop.model.noise.sequencing_error import is_beyond_error
from outprop.model.stats.constants import GERMLINE, SHORTEST_SLIPPERY_REPEAT
from outprop.model.stats.discoveries import LEAST_P_VALUE
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.limits import Limits, wilson_interval

Marker = Callable[[Block, Proportions, Verdicts], Verdicts]


class Caller:
    def __init__(self, model: Model, threshold: Threshold) -> None:
        self.model, self.threshold, self.counts = model, threshold, model.counts
        self._limits = _limits_at(model, threshold)
        self._joined: Joined | None = None
        self.molecules = Molecules(self.counts)
        self.linkage = Linkage(self.molecules)
        self._by_haplotype: dict[int, float] = {}
        self._kept_verdicts: list[Verdicts] = []
        self._markers: list[Marker] = []
        self.normal: Counts | None = None
        self.pair: dict[str, Any] = {}  # what is known of its normal or only control
        self._panel = model.control if model.control and model.control.has_outliers else None
        if not model.settings.is_as_published:
            kept = self.molecules.alleles.key  # these may stand out on a haplotype
            kept = kept[self.molecules.is_linked | (nearby(threshold.suspects, kept) > 1)]
            self.threshold = replace(threshold, suspects=np.union1d(threshold.suspects, kept))
        self.templates: int | None = None
        self._kept_suspects: list[PreparedBlock] = []
        if self.counts.has_private_errors:
            self.templates = round(self.counts.templates * len(self.counts.replicates))
        elif model.templates:
            self.templates = model.templates.number
        if self.linkage.parts and not model.settings.is_as_published:
            self._admit_parts_of_replacements()

    def _admit_parts_of_replacements(self) -> None:
        """A substitution too rare to stand out by itself is still there if its replacement is."""
        found: dict[int, float] = {}
        for prepared, verdicts in self.one_by_one():
            alleles = prepared.block.alleles
            numbers = self.molecules.numbers(alleles.key, alleles.kind, alleles.sequence)
            weak = set(numbers[verdicts.filter != PASS].tolist())
            for row in np.flatnonzero(verdicts.filter == PASS):
                parts = self.linkage.parts.get(numbers[row], np.empty(0)).tolist()
                found |= dict.fromkeys(weak.intersection(parts), verdicts.p_value[row])
        if found:
            self.admit(found)

    def at(self, threshold: Threshold) -> "Caller":
        """For another family of tests. What is known of the sample stays."""
        other = copy(self)
        other.threshold, other._limits = threshold, _limits_at(self.model, threshold)
        other._joined, other._kept_verdicts = self.joined(), []
        return other

    def admit(self, p_values: dict[int, float]) -> None:
        """Kept alleles, by number, that stand out together on a haplotype. Filters still apply."""
        self._by_haplotype = self._by_haplotype | p_values
        self._joined, self._kept_verdicts = None, []

    def mark_with(self, marker: Marker) -> None:
        """What other people's alleles, or the person's own, add to every verdict."""
        self._markers, self._joined, self._kept_verdicts = [*self._markers, marker], None, []

    def recorded(self) -> dict[str, Any]:
        """How the counts and the verdicts were made."""
        found = self.counts.settings | self.model.settings.recorded()
        if control := self.model.control:
            members = f" ({listing(control.members)})" if control.members else ""
            found["control"] = control.source + members
        if self.pair.get("is_normal"):
            found |= {
                "normal": self.pair["source"],
                "tumour_in_normal": self.pair["tumour_in_normal"],
            }
        return found | {"threshold": self.threshold.alpha}

    def outliers(self) -> Iterator[Verdicts]:
        """The calls, and the outliers that a filter marked."""
        return (x.take(is_reported(x.filter)) for _, x in self.at_suspect_sites())

    def at_suspect_sites(self) -> Iterator[tuple[Block, Verdicts]]:
        """The verdicts on the listed alleles of every site that may have an outlier."""
        for prepared in self._suspects():
            yield prepared.block, self.verdicts(prepared, listed_rows(prepared.block))

    def records(self, every_allele: bool, split: bool) -> Iterator[Verdicts]:
        """Each change once: linked ones as a whole, or with ``split`` as its parts."""
        for prepared in self.model.blocks() if every_allele else self._suspects():
            block = prepared.block
            rows = all_rows(block, self.counts.complete) if every_allele else listed_rows(block)
            verdicts = self.verdicts(prepared, rows)
            mnvs = self._mnvs_among(block, rows, verdicts)
            kept = self.joined().has_a_record(verdicts, mnvs, split)
            if not every_allele:
                kept &= is_reported(verdicts.filter)
            rows, verdicts = rows.take(kept), verdicts.take(kept)
            left = rows if split else self.joined().alone(block, rows, verdicts)
            if (left.calls != rows.calls).any():
                verdicts = self.verdicts(prepared, left)
            yield verdicts if every_allele else verdicts.take(is_reported(verdicts.filter))

    def _suspects(self) -> Iterator[PreparedBlock]:
        suspects = self.threshold.suspects
        found = self.model.blocks(lambda block: block.has_keys(suspects))
        if self.model.settings.is_as_published or len(suspects) > BLOCK_SITES:
            return found
        self._kept_suspects = self._kept_suspects or list(found)
        return iter(self._kept_suspects)

    def one_by_one(self) -> Iterator[tuple[PreparedBlock, Verdicts]]:
        """As ``at_suspect_sites``, with no allele taken as part of an MNV."""
        found = ((x, self._each_by_itself(x, listed_rows(x.block))) for x in self._suspects())
        if not self._kept_suspects:
            return found
        self._kept_verdicts = self._kept_verdicts or [verdicts for _, verdicts in found]
        return zip(self._kept_suspects, self._kept_verdicts, strict=True)

    def _mnvs_among(self, block: Block, rows: Proportions, verdicts: Verdicts) -> Ints:
        """A user's table may list adjacent changes without their parts. Those stand alone."""
        at = np.flatnonzero((rows.kind == COMPLEX) & (rows.listed_at >= 0))
        if at.size:
            at = at[is_adjacent(verdicts.take(at))]
            first = base_codes("".join(alt[0] for alt in verdicts.alt[at]))
            keys, none = block.sites.key[rows.site[at]], np.full(len(at), "", object)
            at = at[
                find_rows(block, keys, first, none, self.counts).calls
                >= np.maximum(rows.calls[at], 1)
            ]
        return at

    def every_allele(self) -> Iterator[Verdicts]:
        for prepared in self.model.blocks():
            yield self.verdicts(prepared, all_rows(prepared.block, self.counts.complete))

    def no_verdicts(self) -> Verdicts:
        """The table without rows."""
        empty = Block.concat([])
        return self.verdicts(self.model.prepare(empty, empty), listed_rows(empty))

    def uncovered(self, names: Names) -> Verdicts:
        """Of alleles at sites that the counts lack."""
        zero = np.zeros(names.size, np.int64)
        like, unknown = self.no_verdicts(), np.full(names.size, np.nan, np.float32)
        blank: dict[str, Any] = {
            x: zero for x in like.columns() if x.startswith(("control_", "normal_", "panel_"))
        }
        others = {"loh": np.full(names.size, NO_TEXT, object), "population_af": unknown}
        blank |= {x: values for x, values in others.items() if x in like.columns()}
        each = _with_commas(np.zeros((len(self.counts.replicates), names.size), int))
        return replace(
            Verdicts.without_statistics(names, zero, zero, UNTESTED),
            strands=like.strands and ByStrand(zero, zero, zero, zero, zero, zero, unknown, unknown),
            tiers=like.tiers and ByTier(zero, zero, zero, zero),
            replicate_calls=each,
            replicate_depth=each,
            **blank,
        )

    def limits(self, by_tier: Sequence[ErrorDistribution]) -> Floats:
        """Below three molecules, over one library in 20 would hold no copy of the variant."""
        depth = by_tier[0].depth
        molecules = depth * independent_share(self.counts.library)
        least = 3 / np.clip(molecules, 3, max(self.templates or np.inf, 3))
        found = reduce(np.minimum, map(self._limits, by_tier))
        least = np.maximum(least, reportable_fraction(depth, self.model.settings))
        if highest_error := copying_errors(self.model):
            least = np.maximum(least, fraction_that_reaches(highest_error, 1, depth))
        return np.asarray(np.maximum(found, least))

    def verdicts(self, prepared: PreparedBlock, rows: Proportions) -> Verdicts:
        verdicts = self._each_by_itself(prepared, rows)
        at = self._mnvs_among(prepared.block, rows, verdicts)
        if (at := at[is_reported(verdicts.filter[at])]).size:
            self.joined().settle(verdicts, at)
        return verdicts

    def joined(self) -> Joined:
        """It takes a pass of its own, as a record's parts may lie in the next block."""
        if self._joined is None:
            listed = ((x.block, verdicts) for x, verdicts in self.one_by_one())
            self._joined = Joined(listed, self.linkage)
        return self._joined

    def _p_values_of_haplotypes(self, block: Block, rows: Proportions) -> Floats:
        """Not for the few calls that are left of a part of an MNV."""
        found, numbers = np.ones(rows.size), np.array(list(self._by_haplotype))
        keys = block.sites.key[rows.site]
        at = np.flatnonzero(np.isin(keys, self.molecules.alleles.key[numbers]))
        at = at[2 * rows.calls[at] > rows.of_listed(block.alleles.calls, 0)[at]]
        own = self.molecules.numbers(keys[at], rows.kind[at], rows.sequence[at])
        found[at] = [max(self._by_haplotype.get(x, 1), LEAST_P_VALUE) for x in own.tolist()]
        return found

    def _each_by_itself(self, prepared: PreparedBlock, rows: Proportions) -> Verdicts:
        model, block, alpha = self.model, prepared.block, self.threshold.alpha
        noise = model.expect(prepared, rows)
        p_values, by_error = model.p_values(rows, noise), model.error_p_values(prepared, rows)
        is_in_molecules = is_beyond_error(by_error)
        is_plain = is_in_molecules & _is_too_common_for_noise(block, rows)
        p_values[is_plain] = np.minimum(p_values, by_error)[is_plain]
        p_values = np.maximum(p_values, LEAST_P_VALUE)
        votes, checks = model.vote(prepared, rows, is_plain | (p_values <= alpha))

        outlier = ratio(votes, checks) > model.settings.ratio
        verdict = np.full(rows.size, NOISE, object)
        verdict[checks == 0], verdict[outlier] = UNTESTED, ANTITYPE
        outlier &= is_plain | noise.is_exceeded_by(rows)
        if self._by_haplotype:
            together = self._p_values_of_haplotypes(block, rows)
            p_values, outlier = np.minimum(p_values, together), outlier | (together <= alpha)
        least = least_p_values(rows, noise, np.ones(rows.size), alpha)
        at = np.flatnonzero(outlier | (least <= alpha) | is_in_molecules)
        fits = (is_in_molecules & ~outlier)[at]
        failed = failed_filters(model, block, rows.take(at), noise.take(at), alpha, fits)
        # Calls that are not all supported, and yet fail no filter, stay noise.
        shown = outlier[at] | (failed != "")
        at, failed = at[shown], failed[shown]
        failed = with_thresholds(failed, rows.calls[at], rows.depth[at], model.settings)
        verdict[at] = np.where(failed == "", PASS, failed)

        low, high = wilson_interval(rows.calls, rows.depth)
        references = true_reference_calls(block, rows, is_reported(verdict), self.molecules)
        inputs = block.alleles.input_row
        by_strand = *rows.strand_calls, *rows.strand_depth, *references, *_short(noise.rate)
        calls_of_each, depth_of_each = by_library(block, rows, len(self.counts.replicates))
        found = Verdicts(
            **names_of(block, rows, self.counts.contigs).columns(),
            calls=rows.calls,
            depth=rows.depth,
            filter=verdict,
            af=_short(ratio(rows.calls, rows.depth, np.nan)),
            af_low=_short(low),
            af_high=_short(high),
            background=_short(ratio(noise.mean, rows.depth, np.nan)),
            limit=_short(self.limits([x.distribution for _, x in noise.by_tier(rows)])),
            p_value=p_values,
            q_value=self.threshold.discoveries.q_values(p_values),
            votes=votes,
            checks=checks,
            dispersion=_short(noise.distribution.dispersion),
            ref_calls=references.sum(axis=0),
            strands=ByStrand(*by_strand) if self.counts.stranded else None,
            control_calls=noise.control.calls if noise.control else None,
            control_depth=noise.control.depth if noise.control else None,
            ref_verdict=reference_verdicts(model, prepared, rows, alpha),
            tiers=_by_tier(block, rows) if self.counts.has_tiers else None,
            replicate_calls=_with_commas(calls_of_each),
            replicate_depth=_with_commas(depth_of_each),
            input_row=None if inputs is None else rows.of_listed(inputs, ADDED_ROW),
            panel_normals=_in_panel(prepared, rows, self._panel) if self._panel else None,
        )
        return reduce(lambda marked, marker: marker(block, rows, marked), self._markers, found)


def _is_too_common_for_noise(block: Block, rows: Proportions) -> Flags:
    """Only slippage in a repeat makes noise as common as an inherited allele."""
    can_slip = is_indel(rows.kind) & (
        block.sites.site_copies[rows.site] >= SHORTEST_SLIPPERY_REPEAT
    )
    return np.asarray((rows.calls >= GERMLINE * rows.depth) & ~can_slip)


def _limits_at(model: Model, threshold: Threshold) -> Limits:
    return Limits(threshold.alpha / model.settings.tails / model.tiers, model.fitted_rows)


def _in_panel(prepared: PreparedBlock, rows: Proportions, panel: Counts) -> Ints:
    if not prepared.control or (normals := prepared.control.alleles.stood_out) is None:
        return np.zeros(rows.size, np.uint32)
    keys = prepared.block.sites.key[rows.site]
    return find_rows(prepared.control, keys, rows.kind, rows.sequence, panel).of_listed(normals, 0)


def _by_tier(block: Block, rows: Proportions) -> ByTier:
    families, duplexes = (in_tier(block, rows, tier) for tier in (FAMILIES, DUPLEXES))
    return ByTier(families.calls, families.depth, duplexes.calls, duplexes.depth)


def _with_commas(by_library: Ints) -> Texts | None:
    if not len(by_library):
        return None
    return np.array([",".join(map(str, row)) for row in by_library.T.tolist()], object)


def _short(values: Floats) -> Floats:
    """Fractions are written with no more digits than single precision has."""
    return values.astype(np.float32)
