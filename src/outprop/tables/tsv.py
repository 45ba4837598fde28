"""Writing tables as TSV."""

import csv
import gzip
import io
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from outprop.arrays import Array, Titled
from outprop.counts.blocks import SITE_TYPES, STRAND_COUNTS, TIER_CALLS, TIER_DEPTHS, Block, Counts
from outprop.counts.proportions import all_rows, names_of
from outprop.counts.streams import even_blocks
from outprop.names import as_spreadsheet_text
from outprop.tables.user import EVIDENCE_TYPES

_QUICK = 3  # gzip's level


def _arrow(values: Array, for_spreadsheets: bool) -> pa.Array:
    if values.dtype != object:
        return pa.array(values, from_pandas=True)  # NaN becomes an empty cell
    texts = pa.array(values, pa.string())
    distinct = texts.unique().to_pylist() if for_spreadsheets else []
    if any(as_spreadsheet_text(text) != text for text in distinct):
        return pa.array([*map(as_spreadsheet_text, values)], pa.string())
    return texts


def _quoted(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def write_tsv(
    parts: Iterable[Titled], path: Path, packed: bool = False, header: bool = True
) -> None:
    """The first part, which may have no rows, gives the header.

    A table with a header may be opened in a spreadsheet, so its text is kept from running there.
    """
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    with (
        path.open("wb") as raw,
        gzip.GzipFile("", "wb", _QUICK, raw, mtime=0) if packed else nullcontext(raw) as file,
    ):
        for number, part in enumerate(parts):
            if number == 0 and header:
                file.write(_quoted([map(as_spreadsheet_text, part)]))
            table = pa.table({name: _arrow(values, header) for name, values in part.items()})
            lines = io.BytesIO()
            try:
                pyarrow.csv.write_csv(table, lines, options)
                file.write(lines.getbuffer())
            except pa.ArrowInvalid:  # a user's text holds a tab or a quote
                texts = (column.cast(pa.string()).to_pylist() for column in table.columns)
                file.write(_quoted(zip(*texts, strict=True)))


def count_rows(counts: Counts) -> Iterator[Titled]:
    """One row for each allele, zero calls included: the layout of counts as TSV."""
    blocks = even_blocks(counts.blocks())
    for block in chain([next(blocks, Block.concat([]))], blocks):
        rows = all_rows(block, counts.complete)
        table = names_of(block, rows, counts.contigs).columns()
        table |= {"calls": rows.calls, "depth": rows.depth}
        table |= zip(STRAND_COUNTS, (*rows.strand_calls, *rows.strand_depth), strict=True)
        for name, kind in EVIDENCE_TYPES.items():
            if name in SITE_TYPES:
                table[name] = getattr(block.sites, name)[rows.site]
            else:
                unknown = np.nan if kind is np.float32 else 0
                table[name] = rows.of_listed(getattr(block.alleles, name), unknown)
        table["repeat_unit"] = units = rows.sequence.copy()
        for row in np.flatnonzero(units != ""):
            units[row] = units[row][: table["unit"][row]]
        for name in (
            "joined",
            "company",
            "linked_base",
            "linked_calls",
        ):  # released columns keep their places
            table[name] = table.pop(name)
        for name in (*TIER_CALLS, *TIER_DEPTHS) * counts.has_tiers:
            of_sites = name in TIER_DEPTHS
            values = getattr(block.sites if of_sites else block.alleles, name)
            values = np.empty(0, np.uint32) if values is None else values
            table[name] = values[rows.site] if of_sites else rows.of_listed(values, 0)
        yield table
