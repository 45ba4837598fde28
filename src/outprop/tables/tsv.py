"""Writing tables as TSV."""

import csv
import gzip
import io
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from outprop.arrays import Array, Columns
from outprop.tables.counts import SITE_TYPES, STRAND_COUNTS, Block, Counts
from outprop.tables.rows import all_rows, allele_columns, named
from outprop.tables.streams import even_blocks
from outprop.tables.user import EVIDENCE_TYPES

_QUICK = 3  # gzip's level


def _arrow(values: Array) -> pa.Array:
    if values.dtype == object:
        return pa.array(values, pa.string())
    return pa.array(values, from_pandas=True)  # NaN becomes an empty cell


def _quoted(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def write_tsv(
    parts: Iterable[Columns], path: Path, packed: bool = False, header: bool = True
) -> None:
    """The first part, which may have no rows, gives the header."""
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    with (
        path.open("wb") as raw,
        gzip.GzipFile("", "wb", _QUICK, raw, mtime=0) if packed else nullcontext(raw) as file,
    ):
        for number, part in enumerate(parts):
            if number == 0 and header:
                file.write(_quoted([part]))
            table = pa.table({name: _arrow(values) for name, values in part.items()})
            lines = io.BytesIO()
            try:
                pyarrow.csv.write_csv(table, lines, options)
                file.write(lines.getbuffer())
            except pa.ArrowInvalid:  # a user's text holds a tab or a quote
                texts = (column.cast(pa.string()).to_pylist() for column in table.columns)
                file.write(_quoted(zip(*texts, strict=True)))


def count_rows(counts: Counts) -> Iterator[Columns]:
    """One row for each allele, zero calls included: the layout of counts as TSV."""
    blocks = even_blocks(counts.blocks())
    block: Block | None = next(blocks, Block.concat([]))
    while block is not None:
        rows = all_rows(block, counts.complete)
        table = named(block, rows, counts.contigs)
        table.update({name: rows[name] for name in STRAND_COUNTS})
        table.update(
            allele_columns(block, rows, [x for x in EVIDENCE_TYPES if x not in SITE_TYPES])
        )
        table.update({x: block.sites[x][rows["site"]] for x in EVIDENCE_TYPES if x in SITE_TYPES})
        table["repeat_unit"] = _repeat_units(rows, table["unit"])
        yield table
        block = next(blocks, None)


def _repeat_units(rows: Columns, lengths: Array) -> Array:
    units = rows["sequence"].copy()
    for row in np.flatnonzero(units != ""):
        units[row] = units[row][: lengths[row]]
    return units
