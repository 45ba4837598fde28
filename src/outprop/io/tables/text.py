"""Text and spreadsheets as people save them: any encoding mark, separator, case or title."""

import csv
import io
import json
import logging
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from outprop.errors import OutpropError, listing
from outprop.files import DAMAGED_GZIP, first_bytes, open_unpacked

log = logging.getLogger(__name__)

MAX_LINE = 1 << 20
MAX_WORKBOOK_BYTES = 1 << 30
_LINES_BEFORE_HEADER = 200
_UNDECODED = re.compile("[\udc80-\udcff\0]")

Row = tuple[int, list[str]]


def read_lines(path: Path, name: object, longest: int = MAX_LINE) -> Iterator[tuple[int, str]]:
    """Yields numbered lines without their ends. Bytes that are not text come as surrogates."""
    encoding, number = json.detect_encoding(first_bytes(path)), 0  # UTF-8, -16 or -32
    try:
        with io.TextIOWrapper(open_unpacked(path), encoding, "surrogateescape") as text:
            for number, line in enumerate(iter(lambda: text.readline(longest + 1), ""), 1):
                if len(line) > longest:
                    raise OutpropError(
                        f"{name}, line {number}: expected at most {longest:,} characters "
                        "in a line, found more"
                    )
                yield number, line.rstrip("\n\x1a").lstrip("\ufeff")
    except (*DAMAGED_GZIP, UnicodeError) as error:
        raise OutpropError(
            f"{name}, after line {number}: the file is truncated or corrupt ({error})"
        ) from error


def require_text(line: str, name: object, number: int) -> str:
    if _UNDECODED.search(line):
        raise OutpropError(
            f"{name}, line {number}: expected UTF-8 or UTF-16 text, found other bytes; "
            "save the file as UTF-8"
        )
    return line


def column_key(title: str) -> str:
    """Returns what is left of a column's title when case, spaces and punctuation do not matter."""
    return re.sub(r"[\W_]+", "", title.casefold())


@dataclass
class Table:
    name: object
    titles: list[str]
    header_line: int
    rows: Iterator[Row]  # trimmed, as long as the header, and never blank

    def __post_init__(self) -> None:
        self.keys = [column_key(title) for title in self.titles]
        self.rows = self._tidy(self.rows)

    def find(self, *keys: str) -> int | None:
        """Returns the one column that goes by any of these keys."""
        found = [at for at, key in enumerate(self.keys) if key in keys]
        if len(found) > 1:
            titles = listing(self.titles[at] for at in found)
            raise self.error(self.header_line, f"expected one column for {keys[0]}, found {titles}")
        return found[0] if found else None

    def error(self, line: int, problem: str) -> OutpropError:
        return OutpropError(f"{self.name}, line {line}: {problem}")

    def _tidy(self, rows: Iterator[Row]) -> Iterator[Row]:
        width, comments = len(self.titles), []
        for number, raw in rows:
            cells = [cell.strip() for cell in raw]
            if not any(cells):
                continue
            if cells[0].startswith("#"):
                comments.append(number)
                continue
            if len(cells) != width:
                if any(cells[width:]):
                    raise self.error(number, f"expected {width} cells, found {len(cells)}")
                cells = cells[:width] + [""] * (width - len(cells))
            yield number, cells
        if comments:
            log.warning("%s: skipped lines that start with #: %s", self.name, listing(comments))


def open_table(
    path: Path, name: object, is_header: Callable[[set[str]], bool], wanted: str
) -> Table:
    """Returns the table.

    The header is found by the keys of its columns, and with it the separator.
    """

    def fits(cells: Iterable[str]) -> bool:
        return is_header(set(map(column_key, cells)))

    if first_bytes(path, 4) == b"PK\x03\x04":
        return _open_workbook(path, name, fits, wanted)
    lines = read_lines(path, name)
    top = [(number, line) for number, line in islice(lines, _LINES_BEFORE_HEADER) if line.strip()]

    def as_header(at: int) -> tuple[str, list[str]] | None:
        for separator in "\t,;| ":
            if at < len(top) and separator in top[at][1] and "\0" not in top[at][1]:
                _, titles = next(_split(iter(top[at : at + 1]), separator, name, False))
                if fits(titles):
                    return separator, titles
        return None

    for at, (number, _) in enumerate(top):
        # A title may have the words of a header, but then the header follows it.
        if (header := as_header(at)) and not as_header(at + 1):
            separator, titles = header
            rows = _split(chain(top[at + 1 :], lines), separator, name, True)
            if separator == " ":
                rows = _full_rows(rows, len(titles), name)
            return Table(name, [title.strip() for title in titles], number, rows)
    found = repr(top[0][1].strip()[:80]) if top else "an empty file"
    raise OutpropError(f"{name}, line 1: expected a header with {wanted}, found {found}")


def _split(
    lines: Iterator[tuple[int, str]], separator: str, name: object, strict: bool
) -> Iterator[Row]:
    number = 0

    def texts() -> Iterator[str]:
        nonlocal number
        for number, line in lines:
            if strict and not (line.isascii() and "\0" not in line):
                require_text(line, name, number)
            yield (line.replace("\t", " ").strip() if separator == " " else line.rstrip(" ")) + "\n"

    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    reader = csv.reader(texts(), delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if strict and cells and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            if number > start + 1 and _holds_rows(cells, separator):
                raise csv.Error(
                    f"a quote takes in the rows up to line {number}; remove it, or write it twice "
                    "within quotes"
                )
            yield number, cells
            start = number
    except csv.Error as error:
        raise OutpropError(f"{name}, line {start + 1 if start else number}: {error}") from error


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Returns whether a cell has taken in whole rows.

    It may have line breaks, but not a row's separators between them.
    """
    return any("\n" in cell and cell.count(separator) >= max(len(cells) - 1, 1) for cell in cells)


def _full_rows(rows: Iterator[Row], width: int, name: object) -> Iterator[Row]:
    for number, cells in rows:
        if any(cells) and not cells[0].startswith("#") and len(cells) != width:
            raise OutpropError(
                f"{name}, line {number}: expected {width} cells, found {len(cells)}; with spaces "
                "as separators it is unclear which is which, so use tabs or commas"
            )
        yield number, cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        shown = cell.number_format  # 001 may be stored as the number 1, shown as 000
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return "" if value is None else str(value)


def _open_workbook(
    path: Path, name: object, fits: Callable[[list[str]], bool], wanted: str
) -> Table:
    import openpyxl

    def rows_of(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs record them wrongly
        try:
            for number, row in enumerate(sheet.iter_rows(), 1):
                yield number, [_cell_text(cell) for cell in row]
        except (SyntaxError, zipfile.BadZipFile, *DAMAGED_GZIP) as error:
            raise OutpropError(f"{name}: the workbook is corrupt ({error})") from error

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_WORKBOOK_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_WORKBOOK_BYTES:,} bytes")
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError) as error:
        raise OutpropError(f"{name}: cannot be read as an xlsx workbook: {error}") from error
    tables = {}
    for sheet in book.worksheets:
        rows = rows_of(sheet)
        for number, cells in islice(rows, _LINES_BEFORE_HEADER):
            if fits(cells):
                tables[sheet.title] = Table(name, [cell.strip() for cell in cells], number, rows)
                break
    if len(tables) != 1:
        raise OutpropError(f"{name}: expected one sheet with {wanted}, found {listing(tables)}")
    return next(iter(tables.values()))
