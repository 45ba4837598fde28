"""A block as one row for each allele, zero calls included."""

import numpy as np

from outprop.arrays import Array, Columns, locate, ratio
from outprop.tables.counts import (
    ALLELE_TYPES,
    COMPLEX,
    DELETION,
    STRAND_COUNTS,
    Block,
    Counts,
    base_at,
    contig_of,
    filled,
    position_of,
    spell,
)

_ALTERNATES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]], np.uint8)


def listed_rows(block: Block) -> Columns:
    """Rows hold their counts, and point to their ``site`` and their ``allele`` (-1: unlisted)."""
    alleles = block.alleles
    return Columns(
        site=np.searchsorted(block.sites["key"], alleles["key"]),
        allele=np.arange(alleles.size),
        kind=alleles["kind"],
        sequence=alleles["sequence"],
        **{name: alleles[name].astype(np.int64) for name in STRAND_COUNTS},
    )


def unlisted_rows(block: Block, site: Array, kind: Array) -> Columns:
    return Columns(
        site=site,
        allele=np.full(len(site), -1),
        kind=kind,
        sequence=np.full(len(site), "", object),
        calls_fwd=np.zeros(len(site), np.int64),
        calls_rev=np.zeros(len(site), np.int64),
        depth_fwd=block.sites["depth_fwd"].astype(np.int64)[site],
        depth_rev=block.sites["depth_rev"].astype(np.int64)[site],
    )


def all_rows(block: Block, complete: bool) -> Columns:
    listed = listed_rows(block)
    if not complete:
        return listed
    ref = base_at(block.sites["context"], 0)
    is_indel = listed["kind"] >= DELETION
    indels = np.bincount(listed["site"][is_indel], minlength=len(ref))
    indels_before = np.cumsum(indels) - indels
    site = np.repeat(np.arange(len(ref)), 3 + indels)
    first = 3 * np.arange(len(ref)) + indels_before
    kind = np.zeros(len(site), np.uint8)
    kind[first[:, None] + np.arange(3)] = _ALTERNATES[ref]
    rows = unlisted_rows(block, site, kind)

    at = listed["site"]
    place = np.where(
        is_indel,
        3 * (at + 1) + np.cumsum(is_indel) - 1,
        first[at] + listed["kind"] - (listed["kind"] > ref[at]),
    )
    for name, values in listed.items():
        rows[name][place] = values
    return rows


def allele_columns(block: Block, rows: Columns, names: list[str]) -> Columns:
    """What the listed alleles hold in these columns, and "not known" for the unlisted."""
    types = {name: ALLELE_TYPES.get(name, object) for name in names}
    found = filled(types, rows.size)
    listed = np.flatnonzero(rows["allele"] >= 0)
    for name in names:
        found[name][listed] = block.alleles[name][rows["allele"][listed]]
    return found


def find_rows(block: Block, keys: Array, kind: Array, sequence: Array, counts: Counts) -> Columns:
    """The rows of these alleles in another block. Where it does not cover them, depth is 0."""
    site, covered = locate(block.sites["key"], keys)
    zeros = np.zeros(len(keys), np.int64)
    if not block.sites.size:
        absent = {name: zeros.copy() for name in STRAND_COUNTS}
        return Columns(site=site, allele=zeros - 1, kind=kind, sequence=sequence, **absent)
    rows = Columns(unlisted_rows(block, site, kind), sequence=sequence)
    implied = np.where(kind < DELETION, counts.complete, counts.has_indels & (kind < COMPLEX))
    rows["depth_fwd"] *= covered & implied
    rows["depth_rev"] *= covered & implied

    alleles = block.alleles
    codes = alleles["key"] * 8 + alleles["kind"]
    index, listed = locate(codes, keys * 8 + kind)
    spelled = np.flatnonzero(listed & (kind >= DELETION))
    theirs = np.flatnonzero(alleles["kind"] >= DELETION)
    known = dict(
        zip(
            zip(codes[theirs].tolist(), alleles["sequence"][theirs], strict=True),
            theirs,
            strict=True,
        )
    )
    wanted = zip(codes[index[spelled]].tolist(), sequence[spelled], strict=True)
    index[spelled] = [known.get(allele, -1) for allele in wanted]
    at = np.flatnonzero(listed & (index >= 0))
    rows["allele"][at] = index[at]
    for name in STRAND_COUNTS:
        rows[name][at] = alleles[name][index[at]]
    return rows


def calls_of(rows: Columns) -> Array:
    return np.asarray(rows["calls_fwd"] + rows["calls_rev"])


def depth_of(rows: Columns) -> Array:
    return np.asarray(rows["depth_fwd"] + rows["depth_rev"])


def reference_calls(block: Block, rows: Columns, strand: str) -> Array:
    """For an indel, the fragments without it. A table without ref_fwd gets what is left over."""
    sites, calls = block.sites, f"calls_{strand}"
    without = rows[f"depth_{strand}"] - rows[calls]
    if sites["ref_fwd"].any() or sites["ref_rev"].any():
        at_site = sites[f"ref_{strand}"][rows["site"]]
    else:
        substituted = block.alleles.take(block.alleles["kind"] < DELETION)
        of_site = np.searchsorted(sites["key"], substituted["key"])
        others = np.bincount(of_site, substituted[calls], sites.size).astype(np.int64)
        at_site = np.maximum(rows[f"depth_{strand}"] - others[rows["site"]], 0)
    return np.where(rows["kind"] < DELETION, at_site, without)


def named(block: Block, rows: Columns, contigs: dict[str, int]) -> Columns:
    """The columns with which every table of alleles starts."""
    keys = block.sites["key"][rows["site"]]
    ref, alt = spell(block.sites["context"][rows["site"]], rows["kind"], rows["sequence"])
    return Columns(
        chrom=np.array(list(contigs), object)[contig_of(keys)],
        pos=position_of(keys) + 1,
        ref=ref,
        alt=alt,
        calls=calls_of(rows),
        depth=depth_of(rows),
    )


def evidence(block: Block, rows: Columns) -> Columns:
    """How the allele's fragments look, beside those of the reference allele."""
    found = allele_columns(block, rows, ["f1r2", "f2r1", "baseq", "mapq", "end_distance"])
    sites = block.sites.take(rows["site"])
    fwd, rev = sites["ref_fwd"].astype(float), sites["ref_rev"].astype(float)
    quality = np.where(fwd > 0, fwd * sites["ref_baseq_fwd"], 0)
    quality += np.where(rev > 0, rev * sites["ref_baseq_rev"], 0)
    sites["ref_baseq"] = ratio(quality, fwd + rev, np.nan).round(1).astype(np.float32)
    for name in ("fwd", "rev", *list(found)):
        found[f"ref_{name}"] = sites[f"ref_{name}"]
    return found
