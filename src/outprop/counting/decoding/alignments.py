"""An alignment file's header and index, checked before any work."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pysam

from outprop.arrays import Array, Flags
from outprop.counting._kernel import Source, ends_in_a_umi
from outprop.counting.decoding.indexes import (
    cram_contigs,
    cram_index_fits,
    find_index,
    is_whole,
    stale,
)
from outprop.counts.keys import make_keys
from outprop.errors import OutpropError, listing
from outprop.files import Input, first_bytes
from outprop.reference import Reference

# Entries are separated by colons, but a URL has some of its own.
_REF_PATH_ENTRY = re.compile(r"(?:URL=)?\w+://[^/:]*(?::[0-9]+)?[^:]*|[^:]+")
_UMI_TAGS, _CONSENSUS_TAGS = ("RX", "MI", "UB", "OX"), ("cD", "aD")


def is_alignments(path: Path) -> bool:
    start = first_bytes(path)
    return start.startswith((b"BAM\1", b"CRAM", b"@HD\t", b"@SQ\t", b"@RG\t", b"@PG\t", b"@CO\t"))


@dataclass(frozen=True)
class Alignments:
    file: Input
    is_bam: bool
    is_cram: bool
    contigs: dict[str, int]
    circular: set[str]
    samples: dict[str, list[str]]  # sample -> its read groups
    libraries: dict[str, str]  # of each read group; empty if it names none
    index: Path | None
    reads: Array | None  # on each contig, where the index tells
    unplaced: int
    first_record: int  # BAM's virtual offset

    @property
    def name(self) -> Path:
        return self.file.name

    @property
    def path(self) -> Path:
        return self.file.path

    def source(
        self, reference: Reference, groups: list[str] | None = None, threads: int = 1
    ) -> Source:
        return Source(
            str(self.name),
            bytes(self.path),
            bytes(reference.indexed_path),
            None if groups is None else [x.encode(errors="surrogateescape") for x in groups],
            threads,
            len(self.libraries) != 1,
        )


def whole_contigs(contigs: dict[str, int]) -> Array:
    lengths = np.array(list(contigs.values()), np.int64)
    return make_keys(np.arange(len(lengths)), np.array([0 * lengths, lengths]))


@contextmanager
def _open(
    path: Path, reference: Reference, index: Path | None = None
) -> Iterator[pysam.AlignmentFile]:
    handler = pysam.set_encoding_error_handler("surrogateescape")  # headers may be Latin-1
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            pysam.AlignmentFile(
                str(path),
                check_sq=False,
                reference_filename=str(reference.indexed_path),
                index_filename=str(index.absolute()) if index else None,
            ) as file,
        ):
            yield file
    finally:
        pysam.set_encoding_error_handler(handler)


def _keep_lookups_local() -> None:
    """Stops htslib from asking a server for a CRAM's missing sequences."""
    entries = _REF_PATH_ENTRY.findall(os.environ.get("REF_PATH", ""))
    local = [entry for entry in entries if "://" not in entry and not entry.startswith("URL=")]
    os.environ["REF_PATH"] = ":".join(local) or os.devnull


def _header_lines(header: str, kind: str) -> list[dict[str, str]]:
    lines = (line.split("\t") for line in header.split("\n"))
    return [{x[:2]: x[3:].rstrip("\r") for x in line[1:]} for line in lines if line[0] == kind]


def _readable(text: str) -> str:
    raw = text.encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def inspect(given: Input, reference: Reference, index: Path | None = None) -> Alignments:
    _keep_lookups_local()
    name, path = given.name, given.path
    if not is_alignments(path):
        raise OutpropError(
            f"{name}: expected BAM, CRAM or SAM with a header, found {first_bytes(path, 20)!r}"
        )
    magic = first_bytes(path, 4)
    index = (
        (index or find_index(name)) if magic in (b"BAM\1", b"CRAM") and not given.is_copy else None
    )
    if index is not None and magic != b"CRAM" and not is_whole(index):
        raise stale(name, index)
    reads, unplaced = None, 0
    try:
        with _open(path, reference, index if magic != b"CRAM" else None) as file:
            contigs = dict(zip(file.references, file.lengths, strict=True))
            header, is_cram = str(file.header), file.is_cram
            is_bam = file.is_bam and file.compression == "BGZF"
            first_record = file.tell() if is_bam else 0
            if index is not None and is_bam:
                if not file.has_index():
                    raise stale(name, index)
                reads = np.array([contig.total for contig in file.get_index_statistics()])
                unplaced = file.nocoordinate
    except OutpropError:
        raise
    except (OSError, ValueError, NotImplementedError) as error:
        raise OutpropError(f"{name}: the file is truncated or corrupt ({error})") from error
    if not contigs:
        raise OutpropError(f"{name}: expected aligned reads, found a header without contigs")

    groups = _header_lines(header, "@RG")
    samples: dict[str, list[str]] = {}
    for group in groups:
        if "SM" in group:
            samples.setdefault(_readable(group["SM"]), []).append(group.get("ID", ""))
    found = Alignments(
        given,
        is_bam,
        is_cram,
        contigs,
        {x.get("SN", "") for x in _header_lines(header, "@SQ") if x.get("TP") == "circular"},
        samples,
        {x.get("ID", ""): x.get("LB", "") for x in groups},
        index if is_bam or is_cram else None,
        reads if reads is not None and reads.any() else None,  # an index need not count them
        unplaced,
        first_record,
    )
    if found.index is not None and not _index_fits(found, found.index, reference):
        raise stale(name, found.index)
    return found


def _index_fits(file: Alignments, index: Path, reference: Reference) -> bool:
    """Returns whether the index ends where the placed reads do.

    Copying upsets timestamps, so they cannot tell.
    """
    if file.is_cram:
        return cram_index_fits(file.path, index)
    chunks = file.source(reference).restrict(bytes(index.absolute()), *whole_contigs(file.contigs))
    end = max((chunk[1] for chunk in chunks), default=file.first_record)
    if end >> 16 > file.path.stat().st_size:
        return False
    try:
        with _open(file.path, reference, index) as reads:
            reads.seek(end)
            following = next(reads, None)
            return following is None or following.reference_id < 0
    except (OSError, ValueError):
        return False


def first_with_reads(file: Alignments, reference: Reference, among: Flags) -> str | None:
    """Returns the first of these contigs for which the index lists any read."""
    assert file.index
    names = list(file.contigs)
    if file.is_cram:
        return next((names[at] for at in cram_contigs(file.index) if among[at]), None)
    source, whole = file.source(reference), whole_contigs(file.contigs)
    for at in np.flatnonzero(among):
        if source.restrict(bytes(file.index.absolute()), *whole[:, at : at + 1].copy()):
            return names[at]
    return None


def first_reads(file: Alignments, reference: Reference, count: int) -> list[pysam.AlignedSegment]:
    """Returns the file's first reads.

    A file that cannot be read has none here, and is refused when it is counted.
    """
    with suppress(OSError, ValueError), _open(file.path, reference) as reads:
        return list(islice(reads, count))
    return []


def has_umi(read: pysam.AlignedSegment, umi: str) -> bool:
    with suppress(ValueError):
        name = (read.query_name or "").encode(errors="surrogateescape")
        return read.has_tag("MI") or (ends_in_a_umi(name) if umi == "name" else read.has_tag(umi))
    return False


def umi_in(read: pysam.AlignedSegment) -> str | None:
    """Returns what --umi would have to be for this read. Consensus reads need none."""
    if any(map(read.has_tag, _CONSENSUS_TAGS)):
        return None
    return next(filter(read.has_tag, _UMI_TAGS), "name" if has_umi(read, "name") else None)


def choose_groups(
    files: list[Alignments], sample: str | None, name: str | None
) -> list[list[str] | None]:
    """Returns the read groups to count in each file, or None for all."""
    names = sorted({name for file in files for name in file.samples})
    where = listing(file.name for file in files)
    if sample is None and len(names) > 1 and name in names:
        sample = name
    if sample is None:
        if len(names) > 1:
            raise OutpropError(
                f"{where}: expected one sample in the read groups, found {listing(names, 20)}; "
                "choose one with --sample"
            )
        return [None] * len(files)
    for file in files:
        if file.samples and sample not in file.samples:
            raise OutpropError(
                f"{file.name}: expected the sample {sample} in the read groups, "
                f"found {listing(file.samples, 20)}"
            )
    return [file.samples[sample] if len(file.samples) > 1 else None for file in files]
