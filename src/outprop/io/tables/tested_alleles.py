"""Tested alleles as the columns of a TSV, in the order and with the other columns of a user's
table.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from outprop.arrays import Columns
from outprop.calling.allele_table import AlleleTable
from outprop.counts.blocks import Counts
from outprop.io.tables.text import column_key

_PLACE = ("chrom", "pos", "ref", "alt")


def output_columns(
    parts: Iterable[AlleleTable], counts: Counts, empty: AlleleTable
) -> Iterator[Columns]:
    """Yields at least one part, so that there is a header."""
    parts = iter(parts)
    first = next(parts, empty)
    if first.input_row is None:
        yield from (part.flat_columns() for part in chain([first], parts))
        return
    tested = AlleleTable.concat([first, *parts])
    assert tested.input_row is not None
    order = np.argsort(tested.input_row, kind="stable")
    table, rows = tested.take(order).flat_columns(), tested.input_row[order]
    if not counts.genomic:
        table["pos"] = np.full(len(rows), ".", object)
    taken = set(map(column_key, table))
    for title, cells in counts.other_columns.items():
        key = column_key(title)
        if not counts.genomic and key in _PLACE:
            title = key
        elif key in taken:
            while (title := f"input_{title}") in table or title in counts.other_columns:
                pass
        table[title] = np.append(cells, "").take(rows, mode="clip")  # hotspots may be added
    yield table
