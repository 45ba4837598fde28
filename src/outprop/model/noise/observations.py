"""Rows with all that the default model knows of them, and the sample that it is fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from outprop.arrays import Columnar, Flags, Ints, locate
from outprop.counts.blocks import Block, Counts
from outprop.counts.consensus_levels import DUPLEXES, MOLECULES, at_consensus_level
from outprop.counts.keys import scramble
from outprop.counts.proportions import (
    Fractions,
    Proportions,
    all_rows,
    find_rows,
    listed_rows,
    substitutions_of,
)
from outprop.counts.spelling import COMPLEX, DELETION, is_indel
from outprop.counts.streams import BLOCK_SITES, Cursor
from outprop.model.noise import features
from outprop.model.noise.controls import InControl
from outprop.model.noise.damage import Damage
from outprop.model.noise.design import Design
from outprop.model.noise.features import SiteTraits
from outprop.model.noise.model import ChooseSites, PreparedBlock
from outprop.model.noise.support import balanced

# The fit takes as many sites as hold this many errors, within these bounds. More cost only time.
_FIT_ERRORS, _FIT_SITES = 10_000, (20_000, 100_000)
_FIT_SITES_OF_A_REPEAT_LENGTH = 4_000


@dataclass(frozen=True, eq=False)
class Observations(Columnar):
    """Either substitutions, or indels. Every field has an entry for each row."""

    site: Ints  # among those of its block
    rows: Proportions
    traits: SiteTraits
    shape: Ints | None = None  # of indels
    control: InControl | None = None

    def design(self, copies: float | None) -> Design:
        if self.shape is None:
            # An error of the first cycles is in every copy of its molecule.
            design = features.substitution_design(self.rows, self.traits)
            return replace(design, least_pcr_dispersion=(copies or 1) - 1)
        return features.indel_design(self.rows, self.traits, self.shape, copies)


class Observer:
    """Reads a sample's counts beside its control's."""

    def __init__(self, counts: Counts, control: Counts | None, consensus_level: int) -> None:
        self._counts, self._control, self._consensus_level = counts, control, consensus_level
        self._by_repeat = np.zeros(features.INDEL_FAMILIES // features.SHAPES, np.int64)
        self._errors, self._knows_poor, self.tests = 0, False, 0
        self.damage = Damage()
        self._is_plain_pair = control and control.complete and control.stranded and counts.stranded
        for block in counts.blocks():
            sites = block.sites
            self.damage.add(block)
            copies = np.bincount(sites.site_copies)
            np.add.at(self._by_repeat, features.repeat_bins(np.arange(len(copies))), copies)
            self._errors += int(np.count_nonzero(block.alleles.alt_reads))
            self._knows_poor |= bool(sites.poor_fwd.any() or sites.poor_rev.any())
            self.tests += 3 * sites.size if counts.complete else block.alleles.size
            self.tests += sites.size * counts.has_indels

    def blocks(self, choose: ChooseSites | None = None) -> Iterator[PreparedBlock]:
        """Yields the prepared blocks.

        Chosen sites come in few blocks, since each block has a cost of its own.
        """
        cursor, held, sites = Cursor(self._control) if self._control else None, [], 0
        for block in self._counts.blocks():
            chosen = choose(block) if choose else None
            if chosen is not None and not chosen.any():
                continue
            held.append(self.prepare(block, cursor.alongside(block) if cursor else None, chosen))
            if (sites := sites + held[-1].block.sites.size) > BLOCK_SITES // 2:
                yield PreparedBlock.concat(held)
                held, sites = [], 0
        if held:
            yield PreparedBlock.concat(held)

    def prepare(
        self, block: Block, control: Block | None, chosen: Flags | None = None
    ) -> PreparedBlock:
        at = None if chosen is None else np.flatnonzero(chosen)
        traits = features.site_traits(block, at, self._knows_poor)
        if chosen is not None:
            block = block.at_sites(chosen)
            control = control and control.at_sites(control.has_keys(block.sites.key))
        return PreparedBlock(block, traits, control)

    def modelled_as_indel(self, rows: Proportions) -> Flags:
        """Returns which rows take the indels' background.

        In a table that lists only some indels, they are one more class of substitution.
        """
        is_longer = is_indel(rows.kind) | (rows.kind == COMPLEX)
        return np.asarray(is_longer & self._counts.has_indels)

    def observe(
        self, prepared: PreparedBlock, rows: Proportions, shape: Ints | None = None
    ) -> Observations:
        assert prepared.traits
        traits, rows = (
            prepared.traits.take(rows.site),
            self._at_consensus_level(prepared.block, rows),
        )
        if shape is None and self.modelled_as_indel(rows).any():
            shape = features.indel_shapes(rows, traits)
        return Observations(rows.site, rows, traits, shape, self.in_control(prepared, rows, shape))

    def of_sites(self, prepared: PreparedBlock) -> tuple[Ints, tuple[Fractions, InControl] | None]:
        """Returns the sites' depth by strand.

        With a control, it also gives each substitution's counts here and there.
        """
        block = prepared.block
        if self._control is None and self._consensus_level == MOLECULES:
            return block.sites.strand_depth, None
        if prepared.control and self._consensus_level == MOLECULES and self._is_plain_pair:
            return block.sites.strand_depth, self._side_by_side(block, prepared.control)
        rows = all_rows(block, True)
        rows = self._at_consensus_level(block, rows.take(rows.kind < DELETION))
        theirs = self.in_control(prepared, rows)
        return rows.strand_depth[:, ::3], (rows, theirs) if theirs else None

    def _side_by_side(self, block: Block, control: Block) -> tuple[Fractions, InControl]:
        """Returns the counts that ``of_sites`` gives, without looking up each row that has no alt
        reads.
        """
        own, places, listed = substitutions_of(block, block.sites)
        rows = self._at_consensus_level(block, listed_rows(block).take(listed))
        own.strand_alt_reads[:, places] = rows.strand_alt_reads
        theirs, places, listed = substitutions_of(control, block.sites)
        site_dispersion = np.zeros(own.size)
        if control.alleles.spread is not None:
            site_dispersion[places] = control.alleles.spread[listed]
        return own, InControl(theirs.strand_alt_reads, theirs.strand_depth, site_dispersion)

    def _at_consensus_level(self, block: Block, rows: Proportions) -> Proportions:
        rows = at_consensus_level(block, rows, self._consensus_level)
        # Damage to one strand does not reach a duplex.
        return balanced(
            block, rows, self._counts, None if self._consensus_level == DUPLEXES else self.damage
        )

    def in_control(
        self, prepared: PreparedBlock, rows: Proportions, shape: Ints | None = None
    ) -> InControl | None:
        if self._control is None or prepared.control is None:
            return None
        keys = prepared.block.sites.key[rows.site]
        theirs = find_rows(prepared.control, keys, rows.kind, rows.sequence, self._control)
        dispersions = prepared.control.alleles.spread
        site_dispersion = (
            np.zeros(rows.size) if dispersions is None else theirs.of_listed(dispersions, 0)
        )
        if prepared.control.sites.size:
            theirs = at_consensus_level(prepared.control, theirs, self._consensus_level)
        alt_reads, depth = theirs.strand_alt_reads, theirs.strand_depth
        if shape is not None and (unspelled := np.flatnonzero(rows.sequence == "")).size:
            wanted = rows.site[unspelled] * features.SHAPES + shape[unspelled]
            stand_ins, there = _commonest_of_each_shape(prepared, prepared.control, wanted)
            stand_ins = at_consensus_level(prepared.control, stand_ins, self._consensus_level)
            alt_reads[:, unspelled[there]] = stand_ins.strand_alt_reads
            depth[:, unspelled[there]] = stand_ins.strand_depth
        if not (self._control.stranded and self._counts.stranded):
            alt_reads, depth = (np.array([x[0] + x[1], 0 * x[0]]) for x in (alt_reads, depth))
        return InControl(alt_reads, depth, site_dispersion)

    def sample(self) -> tuple[Observations, Observations]:
        """Returns the substitutions and indels to fit on.

        Sites are drawn by key, never by their alt reads.
        """
        counts, sites = self._counts, int(self._by_repeat.sum())
        wanted = np.clip(_FIT_ERRORS * sites / (self._errors + 1), *_FIT_SITES)
        by_copies = self._by_repeat[features.repeat_bins(np.arange(256))].astype(float)

        def drawn(block: Block) -> tuple[Flags, Flags]:
            draw = scramble(~block.sites.key)
            alike = by_copies.take(block.sites.site_copies)
            for_indels = (draw * alike < _FIT_SITES_OF_A_REPEAT_LENGTH) & counts.has_indels
            return draw * sites < wanted, for_indels

        substitutions, indels, empty = [], [], Block.concat([])
        blocks = self.blocks(lambda block: np.logical_or(*drawn(block)))
        for prepared in blocks if sites else [self.prepare(empty, empty)]:
            assert prepared.traits
            chosen, for_indels = drawn(prepared.block)
            rows = all_rows(prepared.block, counts.complete)
            rows = rows.take(chosen[rows.site] & ~self.modelled_as_indel(rows))
            substitutions.append(self.observe(prepared, rows))
            shaped = features.indels_of_every_shape(prepared.block, prepared.traits, for_indels)
            indels.append(self.observe(prepared, *shaped))
        return Observations.concat(substitutions), Observations.concat(indels)


def _commonest_of_each_shape(
    prepared: PreparedBlock, control: Block, wanted: Ints
) -> tuple[Proportions, Flags]:
    """Returns the control's commonest indel of each shape, which stands in where the sample has
    none.
    """
    assert prepared.traits
    site, shared = locate(prepared.block.sites.key, control.alleles.key)
    seen = replace(listed_rows(control), site=site).take(shared & is_indel(control.alleles.kind))
    shapes = features.indel_shapes(seen, prepared.traits.take(seen.site))
    codes = seen.site * features.SHAPES + shapes
    order = np.lexsort((-seen.alt_reads, codes))
    index, there = locate(codes[order], wanted)
    found = seen.take(order[index[there]])
    return replace(found, site=control.site_of_alleles()[found.listed_at]), there
