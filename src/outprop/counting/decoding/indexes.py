"""Finding, checking and making the index of an alignment file."""

import gzip
import struct
from pathlib import Path

import pysam

from outprop.errors import OutpropError
from outprop.files import DAMAGED_GZIP, first_bytes, index_names, open_unpacked

# A CRAM container's header and the end-of-file container are together shorter than this.
_CRAM_TRAILER = 2000


def find_index(path: Path) -> Path | None:
    is_cram = first_bytes(path, 4) == b"CRAM"
    names = (name for name in index_names(path) if (name.suffix == ".crai") == is_cram)
    return next((name for name in names if name.is_file()), None)


def stale(path: Path, index: Path) -> OutpropError:
    return OutpropError(
        f"{index}: expected the index of {path}, found one that is stale or corrupt; "
        "make it again with 'samtools index', or remove it"
    )


def is_whole(index: Path) -> bool:
    """Returns whether a BAI or CSI can be walked to its end.

    htslib can crash on one that is cut short.
    """
    raw, at = b"", 4

    def count(skip: int = 0) -> int:
        nonlocal at
        (value,) = struct.unpack_from("<I", raw, at + skip)
        at += skip + 4
        return int(value)

    try:
        with open_unpacked(index) as file:
            raw = file.read()
        if is_csi := raw.startswith(b"CSI\1"):
            extra = count(skip=8)
            at += extra
        for _ in range(count()):
            for _ in range(count()):
                chunks = count(skip=12 if is_csi else 4)
                at += 16 * chunks
            intervals = 0 if is_csi else count()
            at += 8 * intervals
    except (*DAMAGED_GZIP, struct.error):
        return False
    return at <= len(raw) and (is_csi or raw.startswith(b"BAI\1"))


def cram_index_fits(path: Path, index: Path) -> bool:
    try:
        with gzip.open(index) as lines:
            last = max((int(line.split()[3]) for line in lines), default=None)
    except (*DAMAGED_GZIP, IndexError, ValueError):
        return False
    with path.open("rb") as file:
        if last is None:  # then only the container with the header may be there
            last = 26
        file.seek(last)
        length = int.from_bytes(file.read(4), "little")
    return 0 < path.stat().st_size - last - length < _CRAM_TRAILER


def cram_contigs(index: Path) -> list[int]:
    """Returns the numbers of the contigs that have reads."""
    with gzip.open(index) as lines:
        return sorted({int(line.split()[0]) for line in lines} - {-1})


def build_index(path: Path, index: Path) -> None:
    try:
        pysam.samtools.index("-c", "-o", str(index.absolute()), str(path.absolute()))
    except pysam.SamtoolsError as error:
        raise OutpropError(
            f"{path}: cannot be indexed; expected whole BAM or CRAM, sorted by coordinate"
        ) from error
