"""The default model: backgrounds for substitutions and indels, fitted to a sample of the sites."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from outprop.arrays import Array, Columns, locate
from outprop.calling import features
from outprop.calling.features import by_strand
from outprop.settings import Detecting
from outprop.stats import noise
from outprop.stats.background import Background, fit
from outprop.stats.controls import site_rates
from outprop.stats.design import Design, Expectation
from outprop.stats.scales import Scales
from outprop.tables.counts import DELETION, INSERTION, STRAND_COUNTS, Block, Counts
from outprop.tables.rows import all_rows, calls_of, depth_of, find_rows, listed_rows
from outprop.tables.streams import Cursor

# The fit takes as many sites as hold this many errors, within these bounds. More cost only time.
_FIT_ERRORS, _FIT_SITES = 10_000, (20_000, 100_000)
_FIT_SITES_OF_A_REPEAT_LENGTH = 4_000


@dataclass(frozen=True)
class Stretch:
    """A block with what the model needs to judge it."""

    block: Block
    described: Columns
    control: Block | None


@dataclass(frozen=True)
class _Part:
    """The fit for substitutions, or for indels."""

    design: Callable[[Columns, Columns], Design]
    of_control: Background | None
    background: Background
    scales: Scales


class Calibrated:
    def __init__(self, counts: Counts, control: Counts | None, settings: Detecting) -> None:
        self._counts, self._control, self._settings = counts, control, settings
        self.tests, self._knows_poor = 0, False
        substitutions, indels, described = self._sample()
        self._parts = [
            self._fit(
                substitutions,
                described,
                features.substitution_design,
                features.SUBSTITUTION_FAMILIES,
            )
        ]
        if counts.has_indels:
            self._parts.append(
                self._fit(indels, described, features.indel_design, features.INDEL_FAMILIES)
            )

    def stretches(self, choose: Callable[[Block], Array] | None = None) -> Iterator[Stretch]:
        """Of all sites, or of those that are chosen in each block."""
        cursor = Cursor(self._control) if self._control else None
        for block in self._counts.blocks():
            chosen = choose(block) if choose else None
            yield Stretch(
                block if chosen is None else block.at_sites(chosen),
                features.describe_sites(
                    block, slice(None) if chosen is None else chosen, self._knows_poor
                ),
                cursor.alongside(block) if cursor else None,
            )

    def _sample(self) -> tuple[Columns, Columns, Columns]:
        """Rows to fit on. Sites are drawn by their key alone, never by their calls."""
        by_repeat = np.zeros(features.INDEL_FAMILIES // features.SLOTS, np.int64)
        errors = 0
        for block in self._counts.blocks():
            bins = features.repeat_bins(block.sites["site_copies"])
            by_repeat += np.bincount(bins, minlength=len(by_repeat))
            errors += int(np.count_nonzero(calls_of(block.alleles)))
            self._knows_poor |= bool(block.sites["poor_fwd"].any() or block.sites["poor_rev"].any())
            self.tests += 3 * block.sites.size if self._counts.complete else block.alleles.size
        sites = int(by_repeat.sum())
        self.tests += sites * self._counts.has_indels
        wanted = np.clip(_FIT_ERRORS * sites / (errors + 1), *_FIT_SITES)

        def drawn(block: Block) -> tuple[Array, Array]:
            draw = features.scramble(~block.sites["key"])
            alike = by_repeat[features.repeat_bins(block.sites["site_copies"])]
            for_indels = (draw * alike < _FIT_SITES_OF_A_REPEAT_LENGTH) & self._counts.has_indels
            return draw * sites < wanted, for_indels

        parts: tuple[list[Columns], ...] = ([], [], [])
        before = 0
        for stretch in self.stretches(lambda block: np.logical_or(*drawn(block))):
            chosen, for_indels = drawn(stretch.block)
            rows = all_rows(stretch.block, self._counts.complete)
            rows = rows.take(chosen[rows["site"]] & (self._part_of(rows) == 0))
            slots = features.slot_rows(stretch.block, stretch.described, for_indels)
            for found, table in zip(parts, (rows, slots), strict=False):
                table = self._with_control(stretch, table)
                found.append(Columns(table, site=table["site"] + before))
            parts[2].append(stretch.described)
            before += stretch.described.size
        substitutions, indels, described = map(Columns.concat, parts)
        return substitutions, indels, described

    def _part_of(self, rows: Columns) -> Array:
        is_indel = (rows["kind"] == DELETION) | (rows["kind"] == INSERTION)
        return np.asarray(is_indel & self._counts.has_indels, np.int8)

    def _with_control(self, stretch: Stretch, rows: Columns) -> Columns:
        if self._control is None or stretch.control is None:
            return rows
        keys = stretch.block.sites["key"][rows["site"]]
        theirs = find_rows(stretch.control, keys, rows["kind"], rows["sequence"], self._control)
        if "slot" in rows:
            _fill_empty_slots(stretch, stretch.control, rows, theirs)
        if not (self._control.stranded and self._counts.stranded):
            zeros = np.zeros(rows.size, np.int64)
            theirs.update(
                calls_fwd=calls_of(theirs),
                depth_fwd=depth_of(theirs),
                calls_rev=zeros,
                depth_rev=zeros,
            )
        return Columns(rows, **{f"control_{name}": theirs[name] for name in STRAND_COUNTS})

    def _fit(
        self,
        rows: Columns,
        described: Columns,
        make: Callable[[Columns, Columns], Design],
        families: int,
    ) -> _Part:
        design, of_control = make(rows, described), None
        if self._control and (rows["control_depth_fwd"] + rows["control_depth_rev"]).any():
            of_control, _ = fit(_as_control(design, rows), families)
            design, _ = self._informed(design, rows, of_control)
        background, weight = fit(design, families)
        expected = background.expect(design).mean(design.depth)
        group = described["group"][rows["site"]]
        return _Part(
            make,
            of_control,
            background,
            Scales(weight * calls_of(rows), weight * expected, group, self._settings),
        )

    def _informed(
        self, design: Design, rows: Columns, of_control: Background
    ) -> tuple[Design, Expectation]:
        """The design with the control's rates as what is known, and the control's own context."""
        theirs = _as_control(design, rows)
        context = of_control.expect(theirs)
        known = site_rates(theirs.calls, theirs.depth, context, of_control.outlier_share)
        if self._control and not self._control.stranded:
            known.rate[1], context.rate[1] = known.rate[0], context.rate[0]
        return replace(design, relative_rate=known.rate, uncertainty=known.spread), context

    def expect(self, stretch: Stretch, rows: Columns) -> Columns:
        """The rows with their noise: ``rate`` by strand, ``mean`` and ``dispersion``.

        ``mean_alone`` and ``dispersion_alone`` leave out what the control shows at the very site.
        """
        names = ("rate_fwd", "rate_rev", "dispersion", "mean_alone", "dispersion_alone", "scale")
        found = Columns(
            self._with_control(stretch, rows), **{name: np.zeros(rows.size) for name in names}
        )
        found["part"], found["group"] = (
            self._part_of(rows),
            stretch.described["group"][rows["site"]],
        )
        for number, part in enumerate(self._parts):
            if not (at := np.flatnonzero(found["part"] == number)).size:
                continue
            chosen = found.take(at) if len(at) < rows.size else Columns(found)
            if number:
                chosen["slot"] = features.indel_slots(chosen, stretch.described)
            design, context = part.design(chosen, stretch.described), None
            if part.of_control:
                design, context = self._informed(design, chosen, part.of_control)
            expected = alone = part.background.expect(design)
            if context:
                alone = part.background.expect(
                    replace(design, relative_rate=context.rate, uncertainty=context.spread)
                )
            scale = part.scales.deciding[chosen["group"]]
            values = (
                *np.minimum(expected.rate * scale, 1),
                expected.dispersion(design.depth),
                alone.mean(design.depth) * scale,
                alone.dispersion(design.depth),
                scale,
            )
            for name, value in zip(names, values, strict=True):
                found[name][at] = value
        found["mean"] = (
            found["rate_fwd"] * rows["depth_fwd"] + found["rate_rev"] * rows["depth_rev"]
        )
        return found

    def p_values(self, rows: Columns) -> Array:
        calls, moments = (
            calls_of(rows),
            noise.moments(rows["mean"], depth_of(rows), rows["dispersion"]),
        )
        p_values = noise.at_least(calls, *moments)
        if self._settings.tails == 2:
            p_values = 2 * np.minimum(p_values, noise.at_most(calls, *moments))
        return np.minimum(p_values, 1.0)

    def vote(self, stretch: Stretch, rows: Columns, alpha: float) -> tuple[Array, Array]:
        votes, checks = np.zeros((2, rows.size), np.int64)
        for number, part in enumerate(self._parts):
            at = np.flatnonzero((rows["part"] == number) & (depth_of(rows) > 0))
            group = rows["group"][at]
            checks[at] = part.scales.checks[group]
            votes[at] = part.scales.votes(
                calls_of(rows)[at],
                depth_of(rows)[at],
                (rows["mean"] / rows["scale"])[at],
                rows["dispersion"][at],
                group,
                alpha,
                self._settings.tails,
            )
        return votes, checks


def _as_control(design: Design, rows: Columns) -> Design:
    return replace(
        design, calls=by_strand(rows, "control_calls"), depth=by_strand(rows, "control_depth")
    )


def _fill_empty_slots(stretch: Stretch, control: Block, rows: Columns, theirs: Columns) -> None:
    """Where the sample has no indel of a slot, the control's commonest one stands for it."""
    seen = listed_rows(control)
    seen["site"], shared = locate(stretch.block.sites["key"], control.alleles["key"])
    seen = seen.take(shared & np.isin(seen["kind"], (DELETION, INSERTION)))
    slots = seen["site"] * features.SLOTS + features.indel_slots(seen, stretch.described)
    order = np.lexsort((-calls_of(seen), slots))
    index, there = locate(slots[order], rows["site"] * features.SLOTS + rows["slot"])
    at = np.flatnonzero(there & (rows["allele"] < 0))
    for name in STRAND_COUNTS:
        theirs[name][at] = seen[name][order[index[at]]]
