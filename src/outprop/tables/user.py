"""The tables that users bring: alleles, base counts, iVar's output, or plain proportions."""

import logging
from pathlib import Path

import numpy as np

from outprop.arrays import Array, Columns
from outprop.errors import OutpropError
from outprop.names import sample_name
from outprop.reference import Reference
from outprop.tables.assemble import (
    assemble,
    keyed,
    lists_every_substitution,
    plain_proportions,
    refuse_rows,
)
from outprop.tables.cells import MAX_COUNT, read_cells
from outprop.tables.counts import (
    ALLELE_TYPES,
    BASES,
    DELETION,
    SITE_TYPES,
    STRAND_COUNTS,
    Block,
    Counts,
    as_in_vcf,
)
from outprop.tables.streams import even_blocks
from outprop.tables.text import Table, column_key, open_table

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
    elif not counts.complete and (block.alleles["calls_fwd"] | block.alleles["calls_rev"]).all():
        log.warning(
            "%s: no row has zero calls. If such rows were left out, the noise is overstated "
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
    """The known columns, and as text the user's others, to be handed back with the verdicts."""
    used = {at for at, _ in known.values()}
    rest = {
        f"#{at}": (at, str) for at, title in enumerate(table.titles) if at not in used and title
    }
    rows = read_cells(table, known | rest)
    carried = Columns()
    for name, (at, _) in rest.items():
        title = table.titles[at]
        carried[f"{title}_{at + 1}" if title in carried else title] = rows.pop(name)
    refuse_rows(
        rows["calls"] > rows["depth"],
        rows,
        table.error,
        "expected no more calls than the depth of {depth}, found {calls}",
    )
    return rows, carried


def _read_proportions(table: Table, counts: Counts) -> Block:
    known = _columns(table, calls=(_CALLS, int), depth=(_DEPTH, int))
    rows, counts.carried = _read_with_the_rest(table, known)
    return plain_proportions(rows["calls"], rows["depth"], counts)


def _upper(cells: Array) -> Array:
    return np.array([cell.upper() for cell in cells], object)


def _read_alleles(table: Table, counts: Counts, reference: Reference | None) -> Block:
    known = _place_columns(table)
    known |= _columns(table, alt=(_ALT, str), calls=(_CALLS, int), depth=(_DEPTH, int))
    counts.stranded = all(table.find(column_key(name)) is not None for name in STRAND_COUNTS)
    optional = dict.fromkeys(STRAND_COUNTS, np.uint32) | EVIDENCE_TYPES
    if counts.stranded:
        for name, kind in optional.items():
            ours = name in STRAND_COUNTS or table.find("siteunit") is not None
            if ours and (at := table.find(column_key(name))) is not None:
                known[name] = at, float if kind is np.float32 else int
    from_ivar = table.find("altdp") is not None
    rows, carried = _read_with_the_rest(table, known)
    rows["ref"], rows["alt"] = _upper(rows["ref"]), _upper(rows["alt"])
    refuse_rows(
        (rows["ref"] == "") | (rows["alt"] == "") | (rows["ref"] == rows["alt"]),
        rows,
        table.error,
        "expected a reference allele and another, found {ref!r} and {alt!r}",
    )
    if counts.stranded:
        _check_strands(rows, table)
    else:
        zeros = np.zeros(rows.size, np.int64)
        rows.update(
            calls_fwd=rows["calls"], depth_fwd=rows["depth"], calls_rev=zeros, depth_rev=zeros
        )
    counts.contigs = keyed(rows, reference, table.error)
    if from_ivar:
        kept = _respell_ivar(rows)
        rows, carried = rows.take(kept), carried.take(kept)

    block = assemble(rows, reference, table.error)
    counts.carried = carried
    counts.complete = lists_every_substitution(block)
    counts.has_indels = counts.complete and (
        "site_unit" in rows or bool((block.alleles["kind"] >= DELETION).any())
    )
    if (twice := rows.size - len(set(zip(rows["key"], rows["ref"], rows["alt"], strict=True)))) > 0:
        log.warning("%s: %d rows repeat an allele; each row is judged by itself", table.name, twice)
    return block


def _check_strands(rows: Columns, table: Table) -> None:
    for name in ("calls", "depth"):
        refuse_rows(
            rows[f"{name}_fwd"] + rows[f"{name}_rev"] != rows[name],
            rows,
            table.error,
            f"expected {name} by strand that add up to {{{name}}}, "
            f"found {{{name}_fwd}} and {{{name}_rev}}",
        )
    refuse_rows(
        (rows["calls_fwd"] > rows["depth_fwd"]) | (rows["calls_rev"] > rows["depth_rev"]),
        rows,
        table.error,
        "expected no more calls than depth on each strand, found {calls_fwd} of {depth_fwd} "
        "and {calls_rev} of {depth_rev}",
    )


def _respell_ivar(rows: Columns) -> Array:
    """Write +SEQ and -SEQ as VCF does. Return the rows less those repeated for another gene."""
    first: dict[tuple[object, ...], int] = {}
    for at, (ref, alt) in enumerate(zip(rows["ref"], rows["alt"], strict=True)):
        rows["ref"][at], rows["alt"][at] = as_in_vcf(ref, alt)
        first.setdefault(tuple(rows[x][at] for x in ("key", "ref", "alt", "calls", "depth")), at)
    return np.array(list(first.values()), np.intp)


def _read_base_counts(table: Table, counts: Counts, reference: Reference | None) -> Block:
    names = [x for x in _BASE_COLUMNS if x[0] != "d" or table.find(column_key(x)) is not None]
    known = _place_columns(table) | _columns(table, **{x: ((column_key(x),), int) for x in names})
    sites = read_cells(table, known)
    sites["ref"] = _upper(sites["ref"])
    counts.contigs, counts.has_indels = keyed(sites, reference, table.error), False
    repeated = np.ones(sites.size, bool)
    repeated[np.unique(sites["key"], return_index=True)[1]] = False
    refuse_rows(
        repeated, sites, table.error, "expected each position once, found {chrom}:{pos} again"
    )
    for strand in ("fwd", "rev"):
        depth = sites[f"depth_{strand}"] = np.sum(
            [sites[x] for x in names if x.endswith(strand)], axis=0
        )
        refuse_rows(depth > MAX_COUNT, sites, table.error, f"expected a depth up to {MAX_COUNT:,}")

    known_base = np.isin(sites["ref"], list(BASES))
    if sites.size and not known_base.any():
        raise OutpropError(
            f"{table.name}: expected A, C, G or T in column ref, found {sites['ref'][0]!r}"
        )
    if skipped := int((~known_base).sum()):
        log.warning(
            "%s: %d positions were skipped, as ref is not A, C, G or T", table.name, skipped
        )
    for strand in ("fwd", "rev"):
        sites[f"ref_{strand}"] = np.sum(
            [sites[f"{x}_{strand}"] * (sites["ref"] == x) for x in BASES], axis=0
        )
    parts = []
    for base in BASES:
        part = sites.take(known_base & (sites["ref"] != base))
        part.update(calls_fwd=part[f"{base}_fwd"], calls_rev=part[f"{base}_rev"])
        parts.append(Columns(part, alt=np.full(part.size, base, object)))
    block = assemble(Columns.concat(parts), reference, table.error)
    del block.alleles["row"]
    return block
