"""A block as one proportion for each allele, including those without alt reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from outprop.arrays import Array, Columnar, Flags, Ints, Texts, locate, transposed
from outprop.counts.blocks import Block, Counts, Sites
from outprop.counts.keys import contig_numbers, contig_of, make_keys, position_of
from outprop.counts.spelling import COMPLEX, DELETION, base_at, classify, is_indel, spell

ALTERNATES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]], np.uint8)


@dataclass(frozen=True, eq=False)
class Fractions(Columnar):
    """Alt reads out of a depth. Both have shape (2, rows): forward, then reverse."""

    strand_alt_reads: Ints
    strand_depth: Ints

    @cached_property
    def alt_reads(self) -> Ints:
        return np.asarray(self.strand_alt_reads[0] + self.strand_alt_reads[1])

    @cached_property
    def depth(self) -> Ints:
        return np.asarray(self.strand_depth[0] + self.strand_depth[1])


@dataclass(frozen=True, eq=False)
class Proportions(Fractions):
    """Alleles of one block, with their counts."""

    site: Ints  # among the block's sites
    listed_at: Ints  # among the block's alleles; -1 if it is only implied
    kind: Ints
    sequence: Texts

    def of_listed(self, values: Array, otherwise: object) -> Array:
        """Returns one of the columns of the block's alleles, for these rows."""
        found = np.full(self.size, otherwise, values.dtype)
        listed = np.flatnonzero(self.listed_at >= 0)
        found[listed] = values[self.listed_at[listed]]
        return found


@dataclass(frozen=True, eq=False)
class Names(Columnar):
    """Alleles as VCF writes them."""

    chrom: Texts
    pos: Ints
    ref: Texts
    alt: Texts

    @staticmethod
    def of(rows: Sequence[Sequence[Any]]) -> "Names":
        return Names(*transposed(rows, (object, int, object, object)))


def with_alt_reads(rows: Proportions, alt_reads: Ints) -> Proportions:
    """Returns the rows with these alt counts, shared between the strands as before."""
    forward = np.rint(alt_reads * rows.strand_alt_reads[0] / np.maximum(rows.alt_reads, 1)).astype(
        np.int64
    )
    forward = np.clip(forward, alt_reads - rows.strand_depth[1], rows.strand_depth[0])
    return replace(rows, strand_alt_reads=np.array([forward, alt_reads - forward]))


def listed_rows(block: Block) -> Proportions:
    alleles = block.alleles
    return Proportions(
        np.array([alleles.calls_fwd, alleles.calls_rev], np.int64),
        np.array([alleles.depth_fwd, alleles.depth_rev], np.int64),
        block.site_of_alleles(),
        np.arange(alleles.size),
        alleles.kind,
        alleles.sequence,
    )


def unseen_rows(block: Block, site: Ints, kind: Ints, sequence: Texts | None = None) -> Proportions:
    return Proportions(
        np.zeros((2, len(site)), np.int64),
        block.sites.strand_depth.take(site, axis=1),
        site,
        np.full(len(site), -1),
        kind,
        np.full(len(site), "", object) if sequence is None else sequence,
    )


def all_rows(block: Block, complete: bool) -> Proportions:
    listed = listed_rows(block)
    if not complete:
        return listed
    ref = base_at(block.sites.context, 0)
    is_longer = listed.kind >= DELETION
    longer = np.bincount(listed.site[is_longer], minlength=len(ref))
    site = np.repeat(np.arange(len(ref)), 3 + longer)
    first = 3 * np.arange(len(ref)) + np.cumsum(longer) - longer
    kind = np.zeros(len(site), np.uint8)
    kind[first[:, None] + np.arange(3)] = ALTERNATES[ref]
    rows = unseen_rows(block, site, kind)

    place = np.where(
        is_longer,
        3 * (listed.site + 1) + np.cumsum(is_longer) - 1,
        first[listed.site] + listed.kind - (listed.kind > ref[listed.site]),
    )
    for name, values in listed.columns().items():
        getattr(rows, name)[..., place] = values
    return rows


def places_among(sites: Sites, others: Sites) -> tuple[Ints, Flags]:
    """Returns what ``locate`` would, and is quick where two samples of one target have the same
    sites.
    """
    if np.array_equal(sites.key, others.key):
        return np.arange(sites.size), np.ones(sites.size, bool)
    return locate(sites.key, others.key)


def substitutions_of(block: Block, sites: Sites) -> tuple[Fractions, Ints, Ints]:
    """Returns a complete block's counts of the three substitutions of each of these sites.

    It also gives the places of those that the block lists, and their rows among its alleles.
    """
    site, is_shared = places_among(sites, block.sites)
    depth = np.zeros((2, sites.size), np.int64)
    depth[:, site[is_shared]] = block.sites.strand_depth.compress(is_shared, axis=1)
    alleles, own = block.alleles, block.site_of_alleles()
    listed = np.flatnonzero((alleles.kind < DELETION) & is_shared[own])
    at, kind = site[own[listed]], alleles.kind[listed]
    places = 3 * at + kind - (kind > base_at(sites.context[at], 0))
    found = Fractions(np.zeros((2, 3 * sites.size), np.int64), np.repeat(depth, 3, axis=1))
    found.strand_alt_reads[:, places] = alleles.calls_fwd[listed], alleles.calls_rev[listed]
    found.strand_depth[:, places] = alleles.depth_fwd[listed], alleles.depth_rev[listed]
    return found, places, listed


def find_rows(block: Block, keys: Ints, kind: Ints, sequence: Texts, counts: Counts) -> Proportions:
    """Returns the rows of these alleles in another block.

    Where it does not cover them, depth is 0.
    """
    site, covered = locate(block.sites.key, keys)
    if not block.sites.size:
        alt_reads, depth = np.zeros((2, 2, len(keys)), np.int64)
        return Proportions(alt_reads, depth, site, np.full(len(keys), -1), kind, sequence)
    rows = unseen_rows(block, site, kind, sequence)
    implied = np.where(kind < DELETION, counts.complete, counts.has_indels & (kind <= COMPLEX))
    rows.strand_depth[:] *= covered & implied

    alleles = block.alleles
    codes = alleles.key * 8 + alleles.kind
    index, listed = locate(codes, keys * 8 + kind)
    spelled = np.flatnonzero(listed & (kind >= DELETION))
    theirs = np.flatnonzero(alleles.kind >= DELETION)
    spellings = zip(codes[theirs].tolist(), alleles.sequence[theirs], strict=True)
    known = dict(zip(spellings, theirs, strict=True))
    wanted = zip(codes[index[spelled]].tolist(), sequence[spelled], strict=True)
    index[spelled] = [known.get(allele, -1) for allele in wanted]
    at = np.flatnonzero(listed & (index >= 0))
    rows.listed_at[at] = index = index[at]
    rows.strand_alt_reads[:, at] = alleles.calls_fwd[index], alleles.calls_rev[index]
    rows.strand_depth[:, at] = alleles.depth_fwd[index], alleles.depth_rev[index]
    return rows


def counts_of(alleles: Names, counts: Counts) -> Ints:
    """Returns their alt reads and their depth, in the shape (2, alleles)."""
    kind, sequence = transposed([*map(classify, alleles.ref, alleles.alt)], (np.uint8, object))
    keys = make_keys(contig_numbers(alleles.chrom, counts.contigs), alleles.pos - 1)
    order, found = np.argsort(keys), np.zeros((2, alleles.size), np.int64)
    for block in counts.blocks():
        edges = block.sites.key[0], block.sites.key[-1] + 1
        if (at := order[slice(*np.searchsorted(keys, edges, sorter=order))]).size:
            rows = find_rows(block, keys[at], kind[at], sequence[at], counts)
            found[:, at] = rows.alt_reads, rows.depth
    return found


def reference_reads(block: Block, rows: Proportions) -> Ints:
    """Returns the reference reads by strand.

    In a table they are what is left over, and an indel's lack every indel of its site.
    """
    sites, listed = block.sites, listed_rows(block)

    def left_by(chosen: Flags) -> Ints:
        each = listed.strand_alt_reads[:, chosen]
        alt_reads = np.array(
            [np.bincount(listed.site[chosen], x, sites.size) for x in each], np.int64
        )
        return np.maximum(
            rows.strand_depth - np.maximum(alt_reads[:, rows.site], rows.strand_alt_reads), 0
        )

    if sites.ref_fwd.any() or sites.ref_rev.any():
        at_site: Ints = np.array([sites.ref_fwd[rows.site], sites.ref_rev[rows.site]], np.int64)
    else:
        at_site = left_by(listed.kind < DELETION)
    found = np.where(rows.kind < DELETION, at_site, rows.strand_depth - rows.strand_alt_reads)
    return np.where(is_indel(rows.kind), left_by(is_indel(listed.kind)), found)


def names_of(block: Block, rows: Proportions, contigs: dict[str, int]) -> Names:
    keys = block.sites.key[rows.site]
    ref, alt = spell(block.sites.context[rows.site], rows.kind, rows.sequence)
    return Names(np.array(list(contigs), object)[contig_of(keys)], position_of(keys) + 1, ref, alt)
