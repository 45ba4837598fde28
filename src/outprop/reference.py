"""The reference FASTA, indexed without writing beside it."""

import gzip
import re
import shutil
import struct
import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

import pysam

from outprop.counts.keys import check_contigs
from outprop.errors import OutpropError
from outprop.files import DAMAGED_GZIP, first_bytes, require_file

_BGZF = b"\x1f\x8b\x08\x04"
_LONGEST_HEADER = 1 << 16


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def _has_current_index(path: Path, packed: bool) -> bool:
    """Returns whether each entry of the index fits the file.

    Copying upsets timestamps, so they cannot tell.
    """
    try:
        entries = [line.split(b"\t") for line in _beside(path, ".fai").read_bytes().splitlines()]
        with path.open("rb") as file:
            read = _reader(file, _beside(path, ".gzi") if packed else None)
            end = 0
            for name, *numbers in entries:
                length, offset, bases, width = map(int, numbers[:4])
                if not 0 < offset - end < _LONGEST_HEADER:
                    return False
                # From the last base of the sequence before, which must be followed by this name.
                before = rb"[^\s>]\s+" if end else rb"\s*"
                header = re.fullmatch(before + rb">\s*(\S+)[^\n]*\n", read(end, offset - end))
                if not header or header[1] != name:
                    return False
                if length > bases and len(read(offset, width).split()[0]) != bases:
                    return False
                end = offset + (length - 1) // bases * width + (length - 1) % bases
            return bool(entries) and len(read(end, _LONGEST_HEADER).strip()) == 1
    except (OSError, ValueError, IndexError, ZeroDivisionError, struct.error, *DAMAGED_GZIP):
        return False


def _reader(file: BinaryIO, block_index: Path | None) -> Callable[[int, int], bytes]:
    """Returns a function that reads so many bytes from a place in the text, which may be in bgzip's
    blocks.
    """
    blocks = [
        (0, 0),
        *struct.iter_unpack("<QQ", block_index.read_bytes()[8:] if block_index else b""),
    ]

    def read(start: int, count: int) -> bytes:
        packed, plain = blocks[bisect_right(blocks, start, key=lambda block: block[1]) - 1]
        file.seek(packed)
        text = gzip.GzipFile(fileobj=file) if block_index else file
        text.seek(start - plain)
        return text.read(count)

    return read


def link_indexed(path: Path, link: Path) -> None:
    """Makes a link to the FASTA with indexes beside it: copies if they are current, or new ones."""
    source, packed = require_file(path), _is_packed(path)
    made = [link, _beside(link, ".fai"), _beside(link, ".gzi")]
    link.symlink_to(source.resolve())
    try:
        for index in made[1:]:
            index.unlink(missing_ok=True)
        if _has_current_index(source, packed):
            for index in made[1 : 2 + packed]:
                shutil.copyfile(_beside(source, index.suffix), index)
        _open(link, path).close()
    except BaseException:
        for file in made:
            file.unlink(missing_ok=True)
        raise


def _is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic[:2] == _BGZF[:2] and magic != _BGZF:
        raise OutpropError(f"{path}: expected plain or bgzipped FASTA, found gzip; use bgzip")
    if not (start := first_bytes(path).lstrip()).startswith(b">"):
        raise OutpropError(f"{path}: expected FASTA, which starts with '>', found {start[:20]!r}")
    if re.search(rb"\r[^\r\n]", start):
        raise OutpropError(
            f"{path}: expected lines that end in a line feed, found lone carriage returns; "
            "convert it with tr '\\r' '\\n'"
        )
    return magic == _BGZF


def _open(path: Path, name: Path) -> pysam.FastaFile:
    try:
        return pysam.FastaFile(str(path))
    except (OSError, ValueError) as error:
        raise OutpropError(
            f"{name}: cannot be indexed; expected FASTA with lines of one length in each sequence"
        ) from error


class Reference:
    def __init__(self, path: Path) -> None:
        pysam.set_verbosity(0)  # failures are reported once, by us
        self.indexed_path = require_file(path)
        self.name = path.resolve() if path.is_symlink() else path
        if not _has_current_index(self.indexed_path, _is_packed(path)):
            folder = tempfile.mkdtemp(prefix="outprop-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            self.indexed_path = Path(folder, "reference.fa")
            link_indexed(path, self.indexed_path)
        self._fasta = _open(self.indexed_path, path)
        self.contigs = dict(zip(self._fasta.references, self._fasta.lengths, strict=True))

    def fetch(self, contig: str, start: int, end: int) -> str:
        """Returns upper-case bases from 0-based start to end, with N beyond the contig."""
        inside = self._fasta.fetch(contig, max(start, 0), max(end, 0)).upper()
        return ("N" * (min(end, 0) - start) + inside).ljust(end - start, "N")

    def check(self, contigs: Mapping[str, int], needed: list[str], source: object) -> None:
        check_contigs(contigs, needed, source, self.contigs, self.name)
