"""The tables that users bring: alleles, base counts, iVar's output, or plain proportions."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from outprop.arrays import Columns, Ints, Texts
from outprop.counts.blocks import (
    ALLELE_TYPES,
    CONSENSUS_ALT_READS,
    CONSENSUS_DEPTHS,
    SITE_TYPES,
    STRAND_COUNTS,
    Block,
    Counts,
)
from outprop.counts.proportions import Fractions
from outprop.counts.spelling import BASES, DELETION, as_in_vcf
from outprop.counts.streams import even_blocks
from outprop.errors import OutpropError
from outprop.io.tables.assemble import (
    ListedAlleles,
    assemble,
    keys_of,
    lists_every_substitution,
    plain_proportions,
    refuse_rows,
    unstranded,
)
from outprop.io.tables.cells import MAX_COUNT, read_cells
from outprop.io.tables.text import Table, column_key, open_table
from outprop.names import from_spreadsheet_text, sample_name
from outprop.reference import Reference

log = logging.getLogger(__name__)

_PLACE = {
    "chrom": ("chrom", "chr", "chromosome", "contig", "region"),
    "pos": ("pos", "position"),
    "ref": ("ref", "alleleref", "refallele", "reference"),
}
_ALT = ("alt", "allelevar", "altallele", "alternate")
_CALLS = ("calls", "ncalls", "altdp")
_DEPTH = ("depth", "depths", "totaldp")
_BASE_COLUMNS = [f"{base}_{strand}" for strand in ("fwd", "rev") for base in (*BASES, "del")]
# What outprop's own TSV adds to the fixed columns.
EVIDENCE_TYPES = {
    name: kind
    for name, kind in (ALLELE_TYPES | SITE_TYPES).items()
    if name not in ("key", "kind", "sequence", "context", *STRAND_COUNTS)
}
COPIES, MOLECULES, AMPLICONS = "molecule_copies", "combinations", "paired_amplicons"
_COMBINATIONS = re.compile("[0-9]{1,4}L?(?:;[0-9]{1,9}[RAON]++[raon]*+)*+")


def _is_header(keys: set[str]) -> bool:
    return bool(keys & {*_CALLS} and keys & {*_DEPTH}) or {"afwd", "arev"} <= keys


def read_user_table(path: Path, name: Path, reference: Reference | None) -> Counts:
    table = open_table(path, name, _is_header, "calls and depth, or base counts (A_fwd ...)")
    place = {column: table.find(*keys) for column, keys in (_PLACE | {"alt": _ALT}).items()}
    counts = Counts(str(name), sample_name(name), {}, lambda: even_blocks([block]))
    if table.find(*_CALLS) is None:
        block = _read_base_counts(table, counts, reference)
    elif None in place.values():
        block = _read_proportions(table, counts)
        if len(lacking := [column for column, at in place.items() if at is None]) < len(place):
            log.warning("%s: has no column %s, so its rows are plain proportions", name, lacking[0])
    else:
        block = _read_alleles(table, counts, reference)
    if not block.sites.size:
        log.warning("%s: the table has no rows, so the result is empty", name)
    elif not counts.complete and block.alleles.alt_reads.all():
        log.warning(
            "%s: no row has zero alt reads. If such rows were left out, the noise is overstated "
            "and variants will be missed",
            name,
        )
    return counts


def _columns(table: Table, **wanted: tuple[tuple[str, ...], type]) -> dict[str, tuple[int, type]]:
    found = {}
    for name, (keys, kind) in wanted.items():
        if (at := table.find(*keys)) is None:
            raise table.error(table.header_line, f"expected a column {name}, found none")
        found[name] = at, kind
    return found


def _place_columns(table: Table) -> dict[str, tuple[int, type]]:
    return _columns(table, **{n: (keys, int if n == "pos" else str) for n, keys in _PLACE.items()})


def _read_with_the_rest(
    table: Table, known: dict[str, tuple[int, type]]
) -> tuple[Columns, Columns]:
    """Returns the known columns, and as text the user's others, which are handed back with the
    results.
    """
    used = {at for at, _ in known.values()}
    rest = {
        f"#{at}": (at, str) for at, title in enumerate(table.titles) if at not in used and title
    }
    rows = read_cells(table, known | rest)
    others: Columns = {}
    for name, (at, _) in rest.items():
        title = table.titles[at]
        others[f"{title}_{at + 1}" if title in others else title] = rows.pop(name)
    refuse_rows(
        rows["calls"] > rows["depth"],
        rows["line"],
        table.error,
        "expected no more alt reads than the depth of {depth}, found {alt_reads}",
        depth=rows["depth"],
        alt_reads=rows["calls"],
    )
    return rows, others


def _read_proportions(table: Table, counts: Counts) -> Block:
    known = _columns(table, calls=(_CALLS, int), depth=(_DEPTH, int))
    rows, counts.other_columns = _read_with_the_rest(table, known)
    return plain_proportions(rows["calls"], rows["depth"], counts)


def _upper(cells: Texts) -> Texts:
    return np.array([cell.upper() for cell in cells], object)


def _contigs(cells: Texts) -> Texts:
    """Returns the names as they were before outprop made them safe for spreadsheets."""
    names = {cell: from_spreadsheet_text(cell) for cell in set(cells)}
    return np.array([names[cell] for cell in cells], object)


def _read_alleles(table: Table, counts: Counts, reference: Reference | None) -> Block:
    known = _place_columns(table)
    known |= _columns(table, alt=(_ALT, str), calls=(_CALLS, int), depth=(_DEPTH, int))
    counts.stranded = all(table.find(column_key(name)) is not None for name in STRAND_COUNTS)
    consensus_levels = *CONSENSUS_ALT_READS, *CONSENSUS_DEPTHS
    counts.has_umis = counts.stranded and all(
        table.find(column_key(name)) is not None for name in ("site_unit", *consensus_levels)
    )
    evidence_types = EVIDENCE_TYPES | dict.fromkeys(consensus_levels * counts.has_umis, np.uint32)
    optional = dict.fromkeys(STRAND_COUNTS, np.uint32) | evidence_types
    optional |= {COPIES: np.float32, AMPLICONS: np.uint32}
    if counts.stranded:
        for name, kind in optional.items():
            ours = name in STRAND_COUNTS or table.find("siteunit") is not None
            if ours and (at := table.find(column_key(name))) is not None:
                known[name] = at, float if kind is np.float32 else int
    if "site_unit" in known and (at := table.find(MOLECULES)) is not None:
        known[MOLECULES], counts.has_haplotypes = (at, str), True
    from_ivar = table.find("altdp") is not None
    cells, others = _read_with_the_rest(table, known)
    if (copies := cells.get(COPIES)) is not None and copies.size and (copies >= 1).all():
        counts.stated_copies = round(float(np.median(copies)), 2)
    counts.stated_amplicons = bool(np.any(cells.get(AMPLICONS, 0)))
    fractions = unstranded(cells["calls"], cells["depth"])
    if counts.stranded:
        fractions = _checked_strands(cells, table)
    ref, alt = _upper(cells["ref"]), _upper(cells["alt"])
    problem = "expected a reference allele and another, found {ref!r} and {alt!r}"
    bad = (ref == "") | (alt == "") | (ref == alt)
    refuse_rows(bad, cells["line"], table.error, problem, ref=ref, alt=alt)
    rows = ListedAlleles(_contigs(cells["chrom"]), cells["pos"], ref, alt, cells["line"], fractions)
    evidence = {name: cells[name] for name in evidence_types if name in cells}
    if counts.has_haplotypes:
        evidence["molecules"] = _checked_combinations(cells[MOLECULES], cells["line"], table)
    if from_ivar:
        kept = _respell_ivar(rows)
        rows, others = rows.take(kept), {title: x[kept] for title, x in others.items()}
        evidence = {name: values[kept] for name, values in evidence.items()}

    if reference:
        _spell_unknown_bases(rows, reference)
    block, counts.contigs = assemble(rows, reference, table.error, evidence)
    counts.other_columns = others
    counts.complete = lists_every_substitution(block)
    counts.has_indels = counts.complete and (
        "site_unit" in evidence or bool((block.alleles.kind >= DELETION).any())
    )
    distinct = set(zip(rows.chrom, rows.pos, rows.ref, rows.alt, strict=True))
    if (twice := rows.size - len(distinct)) > 0:
        log.warning("%s: %d rows repeat an allele; each row is tested by itself", table.name, twice)
    return block


def _checked_combinations(cells: Texts, lines: Ints, table: Table) -> Texts:
    cells = np.where(np.isin(cells, (".", "NA")), "", cells)
    bad = np.array([bool(cell) and not _COMBINATIONS.fullmatch(cell) for cell in cells], bool)
    problem = f"expected column {MOLECULES} as outprop wrote it, found {{cell!r:.40}}"
    refuse_rows(bad, lines, table.error, problem, cell=cells)
    return cells


def _checked_strands(cells: Columns, table: Table) -> Fractions:
    shown = {name: cells[name] for name in ("calls", "depth", *STRAND_COUNTS)}
    alt_reads, depth = (
        np.array([cells[f"{x}_fwd"], cells[f"{x}_rev"]]) for x in ("calls", "depth")
    )
    for name, by_strand in (("calls", alt_reads), ("depth", depth)):
        problem = (
            f"expected {name} by strand that add up to {{{name}}}, "
            f"found {{{name}_fwd}} and {{{name}_rev}}"
        )
        bad = by_strand.sum(axis=0) != cells[name]
        refuse_rows(bad, cells["line"], table.error, problem, **shown)
    problem = (
        "expected no more alt reads than depth on each strand, found {calls_fwd} of {depth_fwd} "
        "and {calls_rev} of {depth_rev}"
    )
    refuse_rows((alt_reads > depth).any(axis=0), cells["line"], table.error, problem, **shown)
    return Fractions(alt_reads, depth)


def _respell_ivar(rows: ListedAlleles) -> Ints:
    """Writes +SEQ and -SEQ as VCF does. Returns the rows less those repeated for another gene."""
    for at, pair in enumerate(zip(rows.ref, rows.alt, strict=True)):
        rows.ref[at], rows.alt[at] = as_in_vcf(*pair)
    counts = rows.fractions.alt_reads, rows.fractions.depth
    first: dict[tuple[object, ...], int] = {}
    for at, row in enumerate(zip(rows.chrom, rows.pos, rows.ref, rows.alt, *counts, strict=True)):
        first.setdefault(row, at)
    return np.array(list(first.values()), np.intp)


def _spell_unknown_bases(rows: ListedAlleles, reference: Reference) -> None:
    """Fills in the reference's bases, for which a pileup that was made without the FASTA has N."""
    for at, (chrom, pos, ref, alt) in enumerate(
        zip(rows.chrom, rows.pos.tolist(), rows.ref, rows.alt, strict=True)
    ):
        if "N" in ref and chrom in reference.contigs:
            there = reference.fetch(chrom, pos - 1, pos - 1 + len(ref))
            known = "".join(b if a == "N" else a for a, b in zip(ref, there, strict=True))
            if len(ref) != len(alt) and alt[0] == ref[0]:
                alt = known[0] + alt[1:]
            if known != alt:
                rows.ref[at], rows.alt[at] = known, alt


def _read_base_counts(table: Table, counts: Counts, reference: Reference | None) -> Block:
    with_deletions = any(table.find(key) is not None for key in ("delfwd", "delrev"))
    names = [name for name in _BASE_COLUMNS if with_deletions or not name.startswith("del")]
    known = _place_columns(table) | _columns(table, **{x: ((column_key(x),), int) for x in names})
    cells = read_cells(table, known)
    chrom, pos, ref, lines = (
        _contigs(cells["chrom"]),
        cells["pos"],
        _upper(cells["ref"]),
        cells["line"],
    )
    keys, _ = keys_of(chrom, pos, lines, reference, table.error)
    repeated = np.ones(len(keys), bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    problem = "expected each position once, found {chrom}:{pos} again"
    refuse_rows(repeated, lines, table.error, problem, chrom=chrom, pos=pos)
    by_strand = np.array([cells[x] for x in names]).reshape(2, len(names) // 2, len(keys))
    depth = by_strand.sum(axis=1)
    problem = f"expected a depth up to {MAX_COUNT:,}"
    refuse_rows(depth.max(axis=0) > MAX_COUNT, lines, table.error, problem)

    known_base = np.isin(ref, list(BASES))
    if len(ref) and not known_base.any():
        raise OutpropError(f"{table.name}: expected A, C, G or T in column ref, found {ref[0]!r}")
    if skipped := int((~known_base).sum()):
        log.warning(
            "%s: %d positions were skipped, as ref is not A, C, G or T", table.name, skipped
        )
    letters = np.array(list(BASES), object)
    is_ref = ref == letters[:, None]
    base, site = np.nonzero(known_base & ~is_ref)
    fractions = Fractions(by_strand[:, base, site], depth[:, site])
    rows = ListedAlleles(chrom[site], pos[site], ref[site], letters[base], lines[site], fractions)
    forward, reverse = (by_strand[:, : len(BASES)] * is_ref).sum(axis=1)[:, site]
    block, counts.contigs = assemble(
        rows, reference, table.error, {"ref_fwd": forward, "ref_rev": reverse}
    )
    counts.has_indels = False
    return Block(block.sites, replace(block.alleles, input_row=None))
