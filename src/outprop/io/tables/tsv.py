"""Writing tables as TSV."""

import csv
import gzip
import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from outprop.arrays import Array, Columns
from outprop.counts.accounting import copies_of_a_molecule, is_paired_amplicons
from outprop.counts.blocks import (
    CONSENSUS_ALT_READS,
    CONSENSUS_DEPTHS,
    SITE_TYPES,
    STRAND_COUNTS,
    Block,
    Counts,
)
from outprop.counts.proportions import all_rows, names_of
from outprop.counts.streams import even_blocks
from outprop.io.tables.spool import spooled
from outprop.io.tables.user import AMPLICONS, COPIES, EVIDENCE_TYPES, MOLECULES
from outprop.names import as_spreadsheet_text

_QUICK = 1  # gzip's level
_ROWS_AT_ONCE = 8192


def _arrow(values: Array) -> pa.Array:
    if values.dtype != object:
        return pa.array(values, from_pandas=True)  # NaN becomes an empty cell
    texts = pa.array(values, pa.string())
    if any(as_spreadsheet_text(text) != text for text in texts.unique().to_pylist()):
        return pa.array([*map(as_spreadsheet_text, values)], pa.string())
    return texts


def _quoted(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def as_lines(table: pa.Table) -> bytes:
    options = pyarrow.csv.WriteOptions(
        include_header=False, batch_size=_ROWS_AT_ONCE, delimiter="\t", quoting_style="none"
    )
    try:
        pyarrow.csv.write_csv(table, lines := io.BytesIO(), options)
    except pa.ArrowInvalid:  # a user's text holds a tab or a quote
        texts = (column.cast(pa.string()).to_pylist() for column in table.columns)
        return _quoted(zip(*texts, strict=True))
    return lines.getvalue()


def write_parts(parts: Iterable[bytes], path: Path, packed: bool) -> None:
    """Writes the parts.

    If packed, each part is a gzip member: libdeflate is quick, but cannot stream.
    """
    compress: Callable[[bytes, int], bytes | bytearray] = partial(gzip.compress, mtime=0)
    with suppress(ImportError):  # conda has none
        compress = import_module("deflate").gzip_compress
    with path.open("wb") as file:
        for part in chain([next(parts := iter(parts), b"")], filter(None, parts)):
            file.write(compress(part, _QUICK) if packed else part)


def write_tsv(parts: Iterable[Columns], path: Path, packed: bool = False) -> None:
    """Writes a table, whose first part gives the header and may have no rows.

    A table may be opened in a spreadsheet, so its text is kept from running there.
    """

    def lines() -> Iterator[bytes]:
        for number, part in enumerate(parts):
            header = b"" if number else _quoted([map(as_spreadsheet_text, part)])
            yield header + as_lines(pa.table({x: _arrow(values) for x, values in part.items()}))

    write_parts(lines(), path, packed)


def count_rows(counts: Counts) -> Iterator[Columns]:
    """Yields the counts as TSV has them, with a row for each allele even if it has no alt reads."""
    counts = spooled(counts)  # the copies are known only after the last read
    blocks, copies = even_blocks(counts.blocks()), copies_of_a_molecule(counts)
    for block in chain([next(blocks, Block.concat([]))], blocks):
        rows = all_rows(block, counts.complete)
        table = names_of(block, rows, counts.contigs).columns()
        table |= {"calls": rows.alt_reads, "depth": rows.depth}
        table |= zip(STRAND_COUNTS, (*rows.strand_alt_reads, *rows.strand_depth), strict=True)
        for name, kind in EVIDENCE_TYPES.items():
            if name in SITE_TYPES:
                table[name] = getattr(block.sites, name)[rows.site]
            else:
                unknown = np.nan if kind is np.float32 else 0
                table[name] = rows.of_listed(getattr(block.alleles, name), unknown)
        table["repeat_unit"] = units = rows.sequence.copy()
        for row in np.flatnonzero(units != ""):
            units[row] = units[row][: table["unit"][row]]
        # Released columns keep their places.
        for name in ("joined", "company", "linked_base", "linked_calls"):
            table[name] = table.pop(name)
        for name in (*CONSENSUS_ALT_READS, *CONSENSUS_DEPTHS) * counts.has_umis:
            of_sites = name in CONSENSUS_DEPTHS
            values = getattr(block.sites if of_sites else block.alleles, name)
            values = np.empty(0, np.uint32) if values is None else values
            table[name] = values[rows.site] if of_sites else rows.of_listed(values, 0)
        if copies:
            table[COPIES] = np.full(rows.size, copies)
        if counts.has_haplotypes:
            texts = block.alleles.molecules
            table[MOLECULES] = rows.of_listed(np.empty(0, object) if texts is None else texts, "")
        if is_paired_amplicons(counts):
            table[AMPLICONS] = np.ones(rows.size, np.uint32)
        yield table
