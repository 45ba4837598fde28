"""Builds counts from a list of alleles, such as the rows of a table or a VCF."""

from collections.abc import Callable

import numpy as np

from outprop.arrays import Array, Columns, locate
from outprop.errors import OutpropError, listing
from outprop.reference import Reference
from outprop.tables.counts import (
    ALLELE_TYPES,
    DELETION,
    MAX_POSITION,
    SITE_TYPES,
    UNKNOWN_BASE,
    UNNAMED,
    Block,
    Counts,
    base_codes,
    classify,
    contig_of,
    filled,
    make_keys,
    position_of,
)

Complaint = Callable[[int, str], OutpropError]  # from a row's line and its problem
_FETCH_GAP = 1000


def refuse_rows(bad: Array, rows: Columns, complain: Complaint, problem: str) -> None:
    """Raise for the first bad row. The problem may name its columns in braces."""
    if bad.any():
        row = next(rows.take(np.flatnonzero(bad)[:1]).records())
        raise complain(row["line"], problem.format(**row))


def keyed(rows: Columns, reference: Reference | None, complain: Complaint) -> dict[str, int]:
    """Give the rows a ``key``, and return the contigs that it counts."""
    refuse_rows(rows["chrom"] == "", rows, complain, "expected a contig, found an empty cell")
    contigs = reference.contigs if reference else dict.fromkeys(rows["chrom"], 0)
    index = {name: at for at, name in enumerate(contigs)}
    contig = np.array([index.get(name, -1) for name in rows["chrom"]], np.int64)
    if reference and (contig < 0).any():
        at = int(np.argmax(contig < 0))
        raise complain(
            rows["line"][at],
            f"expected a contig of {reference.name} ({listing(contigs)}), found "
            f"{rows['chrom'][at]}",
        )
    last = np.array([length or MAX_POSITION for length in contigs.values()], np.int64)[contig]
    refuse_rows(
        (rows["pos"] < 1) | (rows["pos"] > last),
        Columns(rows, last=last),
        complain,
        "expected a position on {chrom} from 1 to {last}, found {pos}",
    )
    rows["key"] = make_keys(contig, rows["pos"] - 1)
    return contigs


def contexts(keys: Array, bases: Array, reference: Reference | None) -> Array:
    """From the reference, or failing that from the neighbouring sites. The keys are sorted."""
    if reference is None or not len(keys):
        neighbours = (locate(keys, keys + offset) for offset in range(-2, 3))
        around = np.array([np.where(found, bases[at], UNKNOWN_BASE) for at, found in neighbours])
    else:
        names, parts = list(reference.contigs), []
        for run in np.split(keys, np.flatnonzero(np.diff(keys) > _FETCH_GAP) + 1):
            start, end = position_of(run[[0, -1]]).tolist()
            codes = base_codes(reference.fetch(names[contig_of(run)[0]], start - 2, end + 3))
            parts.append(codes[run - run[0] + np.arange(5)[:, None]])
        around = np.hstack(parts)
    return np.asarray(8 ** np.arange(4, -1, -1) @ around, np.uint16)


def assemble(rows: Columns, reference: Reference | None, complain: Complaint) -> Block:
    """Rows need line, key, ref, alt and the counts by strand. Other known columns are kept.

    Each allele remembers the ``row`` that it came from.
    """
    kinds = {pair: classify(*pair) for pair in set(zip(rows["ref"], rows["alt"], strict=True))}
    described = [kinds[pair] for pair in zip(rows["ref"], rows["alt"], strict=True)]
    rows["kind"] = np.array([kind for kind, _ in described], np.uint8)
    rows["sequence"] = np.array([sequence for _, sequence in described], object)
    rows["row"] = np.arange(rows.size)
    rows["base"] = base_codes("".join(ref[:1] or "N" for ref in rows["ref"]))
    rows = rows.take(np.lexsort((rows["kind"], rows["key"])))

    keys, first, site = np.unique(rows["key"], return_index=True, return_inverse=True)
    bases = np.full(len(keys), UNKNOWN_BASE, np.uint8)
    np.minimum.at(bases, site, rows["base"])
    context = contexts(keys, bases, reference)
    there = (context >> 6 & 7)[site]
    refuse_rows(
        (rows["base"] != there) & (rows["base"] != UNKNOWN_BASE),
        Columns(rows, there=np.array([*"ACGTN"], object)[there]),
        complain,
        "expected the base {there} at {chrom}:{pos}, as "
        + ("the reference" if reference else "another row")
        + " has it, found {ref}",
    )

    def columns(types: dict[str, type], chosen: Array | slice) -> dict[str, Array]:
        return {name: rows[name][chosen].astype(types[name]) for name in types if name in rows}

    sites = filled(SITE_TYPES, len(keys), **columns(SITE_TYPES, first) | {"context": context})
    alleles = filled(ALLELE_TYPES, rows.size, **columns(ALLELE_TYPES, slice(None)))
    return Block(sites, Columns(alleles, row=rows["row"]))


def plain_proportions(calls: Array, depth: Array, counts: Counts) -> Block:
    """Rows with no place in a genome. The counts are marked as such."""
    counts.contigs = {".": 0}
    counts.complete = counts.has_indels = counts.stranded = counts.genomic = False
    size, index = len(calls), np.arange(len(calls))
    shared: dict[str, Array] = {"key": index, "depth_fwd": depth.astype(np.uint32)}
    own: dict[str, Array] = {
        "kind": np.full(size, UNNAMED, np.uint8),
        "calls_fwd": calls.astype(np.uint32),
    }
    return Block(
        filled(SITE_TYPES, size, context=np.full(size, 0o44444, np.uint16), **shared),
        filled(ALLELE_TYPES, size, row=index, **own, **shared),
    )


def lists_every_substitution(block: Block) -> bool:
    """Three different substitutions at every site, all of one depth, and no other oddity."""
    alleles = block.alleles
    substituted = alleles.take(alleles["kind"] < DELETION)
    if substituted.size != 3 * block.sites.size or (alleles["kind"] > DELETION + 1).any():
        return False
    by_site = {name: values.reshape(-1, 3) for name, values in substituted.items()}
    return bool(
        all(
            (by_site[x] == block.sites[x][:, None]).all() for x in ("key", "depth_fwd", "depth_rev")
        )
        and (by_site["kind"][:, 1:] > by_site["kind"][:, :-1]).all()
    )
