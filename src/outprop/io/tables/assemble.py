"""Builds counts from a list of alleles, such as the rows of a table or a VCF."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from outprop.arrays import Array, Columns, Flags, Ints, Texts, locate
from outprop.counts.blocks import (
    ALLELE_TYPES,
    CONSENSUS_ALT_READS,
    CONSENSUS_DEPTHS,
    SITE_TYPES,
    STRAND_COUNTS,
    Alleles,
    Block,
    Counts,
    Sites,
)
from outprop.counts.keys import MAX_POSITION, contig_numbers, contig_of, make_keys, position_of
from outprop.counts.proportions import Fractions, Names
from outprop.counts.spelling import DELETION, INSERTION, UNKNOWN_BASE, UNNAMED, base_codes, classify
from outprop.errors import OutpropError, listing
from outprop.reference import Reference

Complaint = Callable[[int, str], OutpropError]  # from a row's line and its problem
_FETCH_GAP = 1000
_PLAIN_REPLACEMENT = re.compile("[ACGT]+>[ACGT]+")


@dataclass(frozen=True, eq=False)
class ListedAlleles(Names):
    line: Ints
    fractions: Fractions


def refuse_rows(
    bad: Flags | np.bool_, lines: Ints, complain: Complaint, problem: str, **shown: Array
) -> None:
    """Raises an error for the first bad row.

    The problem may name the ``shown`` columns in braces.
    """
    if bad.any():
        at = int(np.argmax(bad))
        cells = {name: values[at : at + 1].tolist()[0] for name, values in shown.items()}
        raise complain(int(lines[at]), problem.format(**cells))


def unstranded(alt_reads: Ints, depth: Ints) -> Fractions:
    return Fractions(np.array([alt_reads, 0 * alt_reads]), np.array([depth, 0 * depth]))


def keys_of(
    chrom: Texts, pos: Ints, lines: Ints, reference: Reference | None, complain: Complaint
) -> tuple[Ints, dict[str, int]]:
    """Returns the rows' keys, and the contigs that those count."""
    refuse_rows(chrom == "", lines, complain, "expected a contig, found an empty cell")
    contigs = reference.contigs if reference else dict.fromkeys(chrom, 0)
    contig = contig_numbers(chrom, contigs)
    if reference and (contig < 0).any():
        at = int(np.argmax(contig < 0))
        problem = f"expected a contig of {reference.name} ({listing(contigs)}), found {chrom[at]}"
        raise complain(lines[at], problem)
    last = np.array([length or MAX_POSITION for length in contigs.values()], np.int64)[contig]
    problem = "expected a position on {chrom} from 1 to {last}, found {pos}"
    refuse_rows((pos < 1) | (pos > last), lines, complain, problem, chrom=chrom, pos=pos, last=last)
    return make_keys(contig, pos - 1), contigs


def contexts(keys: Ints, bases: Ints, reference: Reference | None) -> Ints:
    """Returns the contexts of sorted keys, from the reference or else from the sites nearby."""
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


def assemble(
    rows: ListedAlleles,
    reference: Reference | None,
    complain: Complaint,
    stored: Columns | None = None,
) -> tuple[Block, dict[str, int]]:
    """Returns the block, and its contigs.

    ``stored`` are further columns of sites or alleles, by row.
    """
    keys, contigs = keys_of(rows.chrom, rows.pos, rows.line, reference, complain)
    pairs = list(zip(rows.ref, rows.alt, strict=True))
    known = {pair: classify(*pair) for pair in set(pairs)}
    kind = np.array([known[pair][0] for pair in pairs], np.uint8)
    sequence = np.array([known[pair][1] for pair in pairs], object)
    order = np.lexsort((kind, keys))
    counts = *rows.fractions.strand_alt_reads, *rows.fractions.strand_depth
    given = {"key": keys, "kind": kind, "sequence": sequence}
    given |= dict(zip(STRAND_COUNTS, counts, strict=True)) | (stored or {})
    rows, columns = rows.take(order), {name: values[order] for name, values in given.items()}

    keys, first, site = np.unique(columns["key"], return_index=True, return_inverse=True)
    base = base_codes("".join(ref[:1] or "N" for ref in rows.ref))
    bases = np.full(len(keys), UNKNOWN_BASE, np.uint8)
    np.minimum.at(bases, site, base)
    context = contexts(keys, bases, reference)
    there = (context >> 6 & 7)[site]
    authority = "the reference" if reference else "another row"
    refuse_rows(
        (base != there) & (base != UNKNOWN_BASE),
        rows.line,
        complain,
        f"expected the base {{there}} at {{chrom}}:{{pos}}, as {authority} has it, found {{ref}}",
        there=np.array([*"ACGTN"], object)[there],
        chrom=rows.chrom,
        pos=rows.pos,
        ref=rows.ref,
    )
    sites = Sites.of(
        context=context,
        **{x: v[first] for x, v in columns.items() if x in (*SITE_TYPES, *CONSENSUS_DEPTHS)},
    )
    alleles = Alleles.of(
        input_row=order,
        molecules=columns.get("molecules"),
        **{x: v for x, v in columns.items() if x in (*ALLELE_TYPES, *CONSENSUS_ALT_READS)},
    )
    return Block(sites, alleles), contigs


def plain_proportions(alt_reads: Ints, depth: Ints, counts: Counts) -> Block:
    """Returns rows that have no position in a genome, and marks the counts as such."""
    counts.contigs = {".": 0}
    counts.complete = counts.has_indels = counts.stranded = counts.genomic = False
    index, kind = np.arange(len(alt_reads)), np.full(len(alt_reads), UNNAMED)
    return Block(
        Sites.of(key=index, depth_fwd=depth, context=np.full(len(alt_reads), 0o44444)),
        Alleles.of(key=index, kind=kind, calls_fwd=alt_reads, depth_fwd=depth, input_row=index),
    )


def lists_every_substitution(block: Block) -> bool:
    """Returns whether every site has three different substitutions, all of one depth, and no other
    oddity.
    """
    sites, substituted = block.sites, block.alleles.take(block.alleles.kind < DELETION)
    others = block.alleles.sequence[block.alleles.kind > INSERTION]
    if substituted.size != 3 * sites.size or not all(map(_PLAIN_REPLACEMENT.fullmatch, others)):
        return False
    return bool((np.diff(substituted.kind.reshape(-1, 3).astype(int)) > 0).all()) and all(
        (getattr(substituted, name) == np.repeat(getattr(sites, name), 3)).all()
        for name in ("key", "depth_fwd", "depth_rev")
    )
