"""Verdicts as titled columns: in the order, and with the other columns, of the user's own table."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from outprop.arrays import Titled
from outprop.calling.verdicts import Verdicts
from outprop.counts.blocks import Counts
from outprop.io.tables.text import column_key

_PLACE = ("chrom", "pos", "ref", "alt")


def verdict_columns(parts: Iterable[Verdicts], counts: Counts, empty: Verdicts) -> Iterator[Titled]:
    """At least one part, so that there is a header."""
    parts = iter(parts)
    first = next(parts, empty)
    if first.input_row is None:
        yield from (part.titled() for part in chain([first], parts))
        return
    verdicts = Verdicts.concat([first, *parts])
    assert verdicts.input_row is not None
    order = np.argsort(verdicts.input_row, kind="stable")
    table, rows = verdicts.take(order).titled(), verdicts.input_row[order]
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
