"""A VCF or BCF as text, so that what is not changed stays as it was written."""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from outprop.counts.keys import MAX_POSITION
from outprop.errors import OutpropError
from outprop.files import Input, as_input, first_bytes
from outprop.io.tables.text import read_lines
from outprop.io.vcf.header import Header, Usage
from outprop.io.vcf.output import bcftools

CHROM, POS, ID, REF, ALT, _, FILTER, INFO, FORMAT, FIRST_SAMPLE = range(10)
MAX_LINE = 1 << 26
_TITLES = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO"]
_MISSING = ["."] * len(_TITLES)
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")

Record = tuple[int, list[str]]  # its line in the file, and its cells


class VcfSource:
    """Opening it reads it once, to check it and to learn what its records use."""

    def __init__(self, path: Path, name: str, is_list: bool = False) -> None:
        """A list of alleles, which people write by hand, may lack the columns after ALT."""
        self._path, self.name, self._least = path, name, ALT + 1 if is_list else len(_TITLES)
        self.header, self._header_end = self._read_header()
        self.used, self.size, self.furthest, self.is_sorted = Usage(), 0, 0, True
        self._survey()

    def error(self, line: int, problem: str) -> OutpropError:
        return OutpropError(f"{self.name}, line {line}: {problem}")

    def _padded(self, line: str, rest: list[str]) -> list[str]:
        cells = line.split("\t")
        return cells + rest[len(cells) :] if len(cells) >= self._least else cells

    def _read_header(self) -> tuple[Header, int]:
        lines, number, line = [], 1, ""
        for number, line in read_lines(self._path, self.name, MAX_LINE):
            if line.startswith("##"):
                lines.append(line)
            elif (titles := self._padded(line.rstrip(), _TITLES))[:8] == _TITLES:
                if len(set(titles[9:])) < len(titles[9:]):
                    raise self.error(number, "expected each sample once, found one twice")
                return Header(lines, titles), number
            elif line.strip():
                break
        found = repr(line[:60]) if line and not line.startswith("##") else "the end of the file"
        raise self.error(number, f"expected a VCF header, up to its #CHROM line, found {found}")

    def records(self) -> Iterator[Record]:
        width = len(self.header.columns)
        for number, line in read_lines(self._path, self.name, MAX_LINE):
            if number > self._header_end and line.strip():
                cells = self._padded(line.rstrip("\t"), _MISSING)
                if len(cells) != width and not len(cells) == FORMAT == width - 1:
                    problem = f"expected {width} columns separated by tabs, found {len(cells)}"
                    raise self.error(number, problem)
                yield number, cells

    def _survey(self) -> None:
        used, contig, last = self.used, None, 0
        filters: dict[str, None] = {}
        formats: dict[str, None] = {}
        for number, cells in self.records():
            text = cells[POS]
            if not (text.isascii() and text.isdigit() and int(text[:12]) <= MAX_POSITION):
                raise self.error(
                    number, f"expected a POS up to {MAX_POSITION:,}, found {text[:20]!r}"
                )
            position = int(text)
            if cells[CHROM] != contig:
                contig, last = cells[CHROM], 0
                self.is_sorted &= contig not in used.contigs
                used.contigs[contig] = None
            self.is_sorted &= position >= last
            last, self.furthest = position, max(self.furthest, position + len(cells[REF]))
            self.size += 1
            filters[cells[FILTER]] = None
            formats.update(dict.fromkeys(cells[FORMAT : FORMAT + 1]))
            for entry in cells[INFO].split(";"):
                key, has_value, _ = entry.partition("=")
                used.info[key] = bool(has_value) or used.info.get(key, False)
        used.filters = dict.fromkeys(name for text in filters for name in text.split(";") if name)
        used.formats = dict.fromkeys(key for text in formats for key in text.split(":"))


@contextmanager
def open_vcf(given: Path | Input, is_list: bool = False) -> Iterator[VcfSource]:
    given = as_input(given)
    path, file = given.name, given.path
    _check_whole(file, path)
    if not first_bytes(file, 4).startswith(b"BCF"):
        yield VcfSource(file, str(path), is_list)
        return
    with tempfile.NamedTemporaryFile(prefix="outprop-") as text:
        failure = f"{path}: the file is truncated or corrupt"
        bcftools(failure, "view", "--no-version", "-Ov", "-o", text.name, str(file))
        yield VcfSource(Path(text.name), str(path))


def _check_whole(file: Path, name: Path) -> None:
    """Raises an error if the last block is missing, as bgzip that is cut between two blocks is
    still valid gzip.
    """
    with file.open("rb") as raw:
        start = raw.read(14)
        if start[:4] == _BGZF_END[:4] and start[12:] == b"BC":
            raw.seek(-min(len(_BGZF_END), os.fstat(raw.fileno()).st_size), io.SEEK_END)
            if raw.read() != _BGZF_END:
                raise OutpropError(f"{name}: expected bgzip's last block, found the file truncated")
