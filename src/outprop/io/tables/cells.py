"""A table's cells as checked arrays."""

import re
from collections.abc import Mapping
from itertools import islice

import numpy as np

from outprop.arrays import Array, Columns, stacked
from outprop.io.tables.text import Table

MAX_COUNT = 2**32 - 1
_ROWS_AT_ONCE = 50_000
# 12.0 and 1e+05 are whole numbers as R and spreadsheets write them. 1.000 could be 1 or 1000.
_WHOLE = re.compile(r"\+?[0-9]{1,20}([.,]0{1,2}|[.,]0{4,20}|(\.[0-9]{1,20})?[eE]\+?[0-9]{1,2})?")
_GROUPED = re.compile(r"[0-9]{1,3}([,.' \u00a0\u202f][0-9]{3})+")


def read_cells(table: Table, columns: Mapping[str, tuple[int, type]]) -> Columns:
    """Returns each named column, by its place, as str, int or float, and each row's ``line``."""
    empty: Columns = {
        x: np.empty(0, object if kind is str else kind) for x, (_, kind) in columns.items()
    }
    parts: list[Columns] = []
    while rows := list(islice(table.rows, _ROWS_AT_ONCE)):
        lines = [number for number, _ in rows]
        part = {"line": np.array(lines)}
        for name, (at, kind) in columns.items():
            cells = [row[at] for _, row in rows]
            if kind is str:
                shared: dict[str, str] = {}
                part[name] = np.array([shared.setdefault(cell, cell) for cell in cells], object)
            else:
                convert = _whole_numbers if kind is int else _decimals
                part[name] = convert(cells, lines, table, table.titles[at])
        parts.append(part)
    return stacked(parts) if parts else {"line": np.empty(0, int), **empty}


def whole_number(cell: str) -> int | None:
    value = float(cell.replace(",", ".")) if _WHOLE.fullmatch(cell) else 0.5
    return int(value) if value.is_integer() else None


def _whole_numbers(cells: list[str], lines: list[int], table: Table, title: str) -> Array:
    joined = "".join(cells)
    if joined.isascii() and joined.isdigit() and all(0 < len(cell) < 10 for cell in cells):
        return np.array(cells, np.int64)
    values = []
    for cell, line in zip(cells, lines, strict=True):
        if (value := whole_number(cell)) is None or value > MAX_COUNT:
            hint = "; write it without thousands separators" if _GROUPED.fullmatch(cell) else ""
            raise table.error(
                line,
                f"expected a whole number from 0 to {MAX_COUNT:,} in column {title}, "
                f"found {repr(cell[:40]) if cell else 'an empty cell'}{hint}",
            )
        values.append(value)
    return np.array(values, np.int64)


def _decimals(cells: list[str], lines: list[int], table: Table, title: str) -> Array:
    values = []
    for cell, line in zip(cells, lines, strict=True):
        try:
            values.append(np.nan if cell in ("", ".", "NA") else float(cell.replace(",", ".")))
        except ValueError:
            raise table.error(
                line, f"expected a number in column {title}, found {cell[:40]!r}"
            ) from None
    return np.array(values, np.float32)
