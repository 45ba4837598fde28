"""The classes by which the noise of substitutions and of indels is modelled."""

import numpy as np

from outprop.arrays import Array, Columns
from outprop.stats.design import FOLDS, Design
from outprop.stats.scales import GROUPS
from outprop.tables.counts import BASES, DELETION, INSERTION, UNKNOWN_BASE, Block, base_at
from outprop.tables.rows import listed_rows, unlisted_rows

_COMPLEMENT = np.array([3, 2, 1, 0, 4, 5, 6, 7], np.int32)
_STRANDS = np.array([[0], [1]], np.int32)
_BINS = 16
_NEIGHBOURS = 10
# An indel is one unit of the site's repeat, or else short, or long.
SLIP, SHORT, LONG = range(3)
SLOTS = 6
_REPEAT_BINS = np.array([1, 2, 4, 6, 8, 11, 16])
_BIN_OF_COPIES = np.searchsorted(_REPEAT_BINS, np.arange(_REPEAT_BINS[-1] + 1), "right")
SUBSTITUTION_FAMILIES = 40
INDEL_FAMILIES = SLOTS * (len(_REPEAT_BINS) + 1)


def scramble(keys: Array) -> Array:
    """A number in [0, 1) that looks random, but depends on the key alone."""
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(11)) / 2.0**53)


def by_strand(table: Columns, name: str) -> Array:
    return np.array([table[f"{name}_fwd"], table[f"{name}_rev"]], float)


def _log_bins(share: Array, steps: float) -> Array:
    return np.asarray(np.minimum(-steps * np.log2(np.clip(share, 1e-9, 1)), _BINS - 1), np.int32)


def _dips(sites: Columns) -> Array:
    """In the place of a count of poor bases: how far a strand's depth is below its neighbours'."""
    depth = by_strand(sites, "depth")
    usual = depth.copy()
    for step in range(1, _NEIGHBOURS + 1):
        near = sites["key"][step:] - sites["key"][:-step] <= _NEIGHBOURS
        np.maximum(usual[:, step:], depth[:, :-step] * near, out=usual[:, step:])
        np.maximum(usual[:, :-step], depth[:, step:] * near, out=usual[:, :-step])
    return np.asarray(usual - depth)


def describe_sites(block: Block, chosen: Array | slice, knows_poor: bool) -> Columns:
    """What is known of the chosen sites apart from their alleles. Bins are by strand."""
    sites = block.sites.take(chosen)
    missing = by_strand(sites, "poor") if knows_poor else _dips(block.sites)[:, chosen]
    bases = by_strand(sites, "depth") + missing + 1
    quality = np.nan_to_num(by_strand(sites, "ref_baseq"))
    return Columns(
        context=sites["context"].astype(np.int32),
        unit=sites["site_unit"].astype(np.int32),
        copies=sites["site_copies"].astype(np.int32),
        group=(scramble(sites["key"]) * GROUPS).astype(np.int32),
        lost=_log_bins((missing + 0.5) / bases, 1.5).T,
        difficulty=(missing + 0.5).sum(axis=0) / bases.sum(axis=0),
        quality=np.minimum(quality / 2, 46).astype(np.int32).T,
    )


def _as_read(forward: Array, reverse: Array) -> Array:
    """Bases as the sequencer met them on each strand."""
    return np.array([forward, _COMPLEMENT[reverse]], np.int32)


def _design(
    rows: Columns, sites: Columns, levels: list[tuple[Array, int]], family: Array, prior: Array
) -> Design:
    shape = (2, rows.size)
    return Design(
        by_strand(rows, "calls"),
        by_strand(rows, "depth"),
        prior,
        np.zeros(rows.size),
        [np.zeros(shape, np.int32), *(np.broadcast_to(classes, shape) for classes, _ in levels)],
        [1, *(size for _, size in levels)],
        family,
        sites["difficulty"],
        (sites["group"] % FOLDS).astype(np.intp),
    )


def substitution_design(rows: Columns, described: Columns) -> Design:
    """Rows of other kinds each have one class, for tables that allow nothing better."""
    sites = described.take(rows["site"])
    base = {step: base_at(sites["context"], step) for step in range(-2, 3)}
    kind = rows["kind"].astype(np.int32)
    ref = np.where(kind < DELETION, base[0], UNKNOWN_BASE)
    change = _as_read(ref, ref) * 8 + _as_read(kind, kind)
    before, after = _as_read(base[-1], base[1]), _as_read(base[1], base[-1])
    triplet = (change * 5 + before) * 5 + after
    levels = [
        (change, 40),
        (change * 2 + _STRANDS, 80),
        (sites["lost"].T, _BINS),
        (sites["quality"].T, 47),
        (change * 5 + before, 200),
        (change * 5 + after, 200),
        (triplet, 1000),
        (triplet * 2 + _STRANDS, 2000),
        ((change * 5 + before) * 5 + _as_read(base[-2], base[2]), 1000),
        ((change * 5 + after) * 5 + _as_read(base[2], base[-2]), 1000),
        (change * _BINS + sites["lost"].T, 40 * _BINS),
    ]
    return _design(rows, sites, levels, change[0], np.ones(1))


def indel_slots(rows: Columns, described: Columns) -> Array:
    unit, context = described["unit"][rows["site"]], described["context"][rows["site"]]
    length = np.array([len(sequence) for sequence in rows["sequence"]], np.int32)
    first = np.array([BASES.index(sequence[0]) for sequence in rows["sequence"]], np.int32)
    slips = (length == unit) & (first == base_at(context, 1))
    size = np.where(slips, SLIP, np.where(length <= np.maximum(2 * unit, 3), SHORT, LONG))
    return np.asarray(2 * size + (rows["kind"] == INSERTION))


def slot_rows(block: Block, described: Columns, chosen: Array) -> Columns:
    """The indels at the chosen sites, and a row of zero calls for each slot that has none."""
    listed = listed_rows(block)
    listed = listed.take(chosen[listed["site"]] & np.isin(listed["kind"], (DELETION, INSERTION)))
    listed["slot"] = indel_slots(listed, described)
    empty = np.repeat(chosen[:, None], SLOTS, axis=1)
    empty[described["unit"] == 0, :2] = False  # a slip there is anchored further left
    empty[listed["site"], listed["slot"]] = False
    site, slot = np.nonzero(empty)
    unseen = unlisted_rows(block, site, (DELETION + slot % 2).astype(np.uint8))
    return Columns.concat([listed, Columns(unseen, slot=slot)])


def repeat_bins(copies: Array) -> Array:
    return np.asarray(_BIN_OF_COPIES[np.minimum(copies, _REPEAT_BINS[-1])])


def indel_design(rows: Columns, described: Columns) -> Design:
    sites, slot = described.take(rows["site"]), rows["slot"]
    family = slot * (len(_REPEAT_BINS) + 1) + repeat_bins(sites["copies"])
    repeated = base_at(sites["context"], 1)
    in_unit = family * 3 + np.clip(sites["unit"] - 1, 0, 2)
    levels = [
        (slot, SLOTS),
        (family, INDEL_FAMILIES),
        (in_unit, 3 * INDEL_FAMILIES),
        (slot * 17 + np.minimum(sites["copies"], 16), SLOTS * 17),
        (sites["lost"].T, _BINS),
        (in_unit * 5 + _as_read(repeated, repeated), 15 * INDEL_FAMILIES),
    ]
    # Slippage about doubles with each copy. That carries a repeat with no like in the target.
    return _design(rows, sites, levels, family, 2.0 ** np.clip(sites["copies"] - 3, 0, 10))
