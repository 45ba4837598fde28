"""The reference FASTA, indexed without writing beside it."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path

import pysam

from outprop.counts.keys import check_contigs
from outprop.errors import OutpropError
from outprop.files import first_bytes, require_file

_BGZF = b"\x1f\x8b\x08\x04"


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def _has_current_index(path: Path, packed: bool) -> bool:
    """Copying upsets timestamps, so a plain file is held against its index's last entry."""
    index = _beside(path, ".fai")
    if not index.is_file():
        return False
    if packed:
        return _beside(path, ".gzi").is_file() and index.stat().st_mtime >= path.stat().st_mtime
    try:
        length, offset, bases, width = map(int, index.read_bytes().splitlines()[-1].split()[1:5])
        end = offset + (length - 1) // bases * width + (length - 1) % bases
    except (IndexError, ValueError, ZeroDivisionError):
        return False
    with path.open("rb") as file:
        file.seek(max(offset - 1, 0))
        starts_a_line = file.read(1) == b"\n"
        file.seek(end)
        return starts_a_line and len(file.read(4096).strip()) == 1


def link_indexed(path: Path, link: Path) -> None:
    """Make a link to the FASTA with indexes beside it: copies if they are current, or new ones."""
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
        """Upper-case bases from 0-based start to end, with N beyond the contig."""
        inside = self._fasta.fetch(contig, max(start, 0), max(end, 0)).upper()
        return ("N" * (min(end, 0) - start) + inside).ljust(end - start, "N")

    def check(self, contigs: Mapping[str, int], needed: list[str], source: object) -> None:
        check_contigs(contigs, needed, source, self.contigs, self.name)
