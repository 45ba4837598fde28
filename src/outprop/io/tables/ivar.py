"""The table of ``ivar variants``, and the depths that Freyja reads beside it."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from outprop.arrays import Columns, ratio, records, transposed
from outprop.calling.allele_table import PASS, is_reported
from outprop.calling.haplotypes.codons import CodonsAt, breaks
from outprop.calling.joined import is_adjacent
from outprop.counts.blocks import Counts
from outprop.counts.evidence import allele_evidence, reference_evidence
from outprop.counts.keys import position_of
from outprop.counts.proportions import listed_rows
from outprop.counts.spelling import DELETION, base_at
from outprop.counts.streams import BLOCK_SITES, Cursor
from outprop.io.tables.tsv import as_lines, write_parts
from outprop.names import as_spreadsheet_text
from outprop.qc.checked import CheckedSample

_COLUMNS: dict[str, type] = {
    **{"REGION": object, "POS": int, "REF": object, "ALT": object},
    **dict.fromkeys(("REF_DP", "REF_RV", "REF_QUAL", "ALT_DP", "ALT_RV", "ALT_QUAL"), int),
    **{"ALT_FREQ": np.float32, "TOTAL_DP": int, "PVAL": float, "PASS": object},
    **dict.fromkeys(
        ("GFF_FEATURE", "REF_CODON", "REF_AA", "ALT_CODON", "ALT_AA", "POS_AA"), object
    ),
}
_NO_GENE = ("NA",) * 6
_LETTERS = np.array([*"ACGTNNNN"], object)


def ivar_rows(
    called: CheckedSample, codons_at: CodonsAt | None, every_allele: bool
) -> Iterator[Columns]:
    """Yields each simple change, as iVar has them, with a row for each gene."""
    yield _table([])
    tables = iter(called.candidates)
    if every_allele:
        tables = ((x, called.call(x, listed_rows(x.block))) for x in called.caller.model.blocks())
    for prepared, tested in tables:
        shown = (is_reported(tested.filter) | every_allele) & (tested.calls > 0)
        block, alleles = prepared.block, prepared.block.alleles
        numbers = called.caller.molecules.numbers(alleles.key, alleles.kind, alleles.sequence)
        shown &= ~is_adjacent(tested) & ~np.isin(numbers, [*called.caller.linkage.parts])
        rows = listed_rows(block).take(shown)
        table = tested.take(shown).flat_columns()
        for side, evidence in (("ref", reference_evidence), ("alt", allele_evidence)):
            table[f"{side}_quality"] = np.nan_to_num(evidence(block, rows).baseq).astype(int)
        table["before"] = _LETTERS[base_at(block.sites.context[rows.site], -1)]
        # iVar leaves the reads that lack the base out of a substitution's depth.
        is_base = alleles.kind < DELETION
        others = np.bincount(block.site_of_alleles(), alleles.alt_reads * is_base, block.sites.size)
        with_a_base = table["ref_calls"] + others[rows.site].astype(int)
        table["depth"] = np.where(rows.kind < DELETION, with_a_base, rows.depth)
        table["af"] = ratio(rows.alt_reads, table["depth"])
        yield _table([x for row in records(table) for x in _rows(row, called, codons_at)])


def _table(rows: list[tuple[Any, ...]]) -> Columns:
    return dict(zip(_COLUMNS, transposed(rows, _COLUMNS.values()), strict=True))


def _translations(
    row: dict[str, Any], called: CheckedSample, codons_at: CodonsAt
) -> Iterator[tuple[str, ...]]:
    """Yields a substitution's codon in each gene, as most of its molecules have it."""
    name = row["chrom"], row["pos"], row["ref"], row["alt"]
    beside = [*called.phases.companions(name, None)]
    bases = {pos: alt for pos, ref, alt in (*beside, name[1:]) if len(ref) == len(alt)}
    for codon in codons_at(*name[:2]):
        (old, _, _), (new, change, _) = codon.changed({}), codon.changed(bases)
        if any(len(ref) != len(alt) and breaks(codon, pos, ref) for pos, ref, alt in beside):
            yield codon.gene, old, change[0], "NA", "NA", change[1:-1]
        else:
            yield codon.gene, old, change[0], new, change[-1], change[1:-1]


def _rows(
    row: dict[str, Any], called: CheckedSample, codons_at: CodonsAt | None
) -> Iterator[tuple[Any, ...]]:
    """Yields the allele's rows.

    A replacement whose parts are not known is a deletion and an insertion.
    """
    pos, ref, alt, genes = row["pos"], row["ref"], row["alt"], list[tuple[str, ...]]()
    if len(ref) == len(alt):
        changes = [alt]
        genes += _translations(row, called, codons_at) if codons_at else ()
    else:
        if ref[0] != alt[0]:
            pos, ref, alt = pos - 1, row["before"] + ref, row["before"] + alt
        changes = [sign + x[1:] for sign, x in (("-", ref), ("+", alt)) if x[1:]]
    counts = (
        *(row["ref_calls"], row.get("ref_rev", 0), row["ref_quality"]),
        *(row["calls"], row.get("calls_rev", 0), row["alt_quality"]),
        *(row["af"], row["depth"], row["p_value"], "TRUE" if row["filter"] == PASS else "FALSE"),
    )
    for change in changes:
        for gene, *codons in dict.fromkeys(genes or [_NO_GENE]):
            yield row["chrom"], pos, ref[0], change, *counts, as_spreadsheet_text(gene), *codons


def write_ivar(parts: Iterable[Columns], path: Path) -> None:
    """Writes the table. It is for programs, so + and - get no apostrophe."""
    lines = (
        as_lines(
            pa.table(
                {x: pa.array(y if y.dtype.kind == "f" else y.tolist()) for x, y in part.items()}
            )
        )
        for part in parts
        if len(part["POS"])
    )
    write_parts(["\t".join(_COLUMNS).encode() + b"\n", *lines], path, False)


def write_depths(
    counts: Counts,
    contigs: list[int],
    fetch: Callable[[str, int, int], str] | None,
    path: Path,
    packed: bool,
) -> None:
    """Writes the depth of every position.

    Without the reference, a position that no read covers has the base N.
    """

    def lines() -> Iterator[bytes]:
        cursor, known = Cursor(counts), list(counts.contigs.items())
        for number in contigs:
            name, length = known[number]
            for start in range(0, length, BLOCK_SITES):
                end = min(start + BLOCK_SITES, length)
                sites = cursor.between((number << 32) + start, (number << 32) + end).sites
                depth, at = np.zeros(end - start, np.int64), position_of(sites.key) - start
                bases = np.array(
                    [*(fetch(name, start, end) if fetch else "N" * (end - start))], object
                )
                depth[at], bases[at] = sites.depth, _LETTERS[base_at(sites.context, 0)]
                columns = [name] * (end - start), np.arange(start, end) + 1, bases, depth
                yield as_lines(
                    pa.table([*map(pa.array, columns)], ["chrom", "pos", "ref", "depth"])
                )

    write_parts(lines(), path, packed)
