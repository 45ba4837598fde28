"""Verdicts handed back in the order, and with the other columns, of the user's own table."""

from collections.abc import Iterable, Iterator

import numpy as np

from outprop.arrays import Columns
from outprop.tables.counts import Counts
from outprop.tables.text import column_key

_PLACE = ("chrom", "pos", "ref", "alt")


def as_given(parts: Iterable[Columns], counts: Counts, empty: Columns) -> Iterator[Columns]:
    """At least one part, so that there is a header."""
    parts = iter(parts)
    first = next(parts, empty)
    if "row" not in first:
        yield first
        yield from parts
        return
    table = Columns.concat([first, *parts])
    table = table.take(np.argsort(table["row"]))
    rows = table.pop("row")
    taken = set(map(column_key, table))
    for title, cells in counts.carried.items():
        key = column_key(title)
        if not counts.genomic and key in _PLACE:
            title = key
        elif key in taken:
            while (title := f"input_{title}") in table or title in counts.carried:
                pass
        table[title] = cells[rows]
    yield table
