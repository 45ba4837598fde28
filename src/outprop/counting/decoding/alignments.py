"""An alignment file's header and index, checked before any work."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pysam

from outprop.arrays import Array
from outprop.counting._kernel import Source
from outprop.counting.decoding.indexes import cram_index_fits, find_index, is_whole, stale
from outprop.counts.keys import make_keys
from outprop.errors import OutpropError, listing
from outprop.files import first_bytes, require_file
from outprop.reference import Reference


def is_alignments(path: Path) -> bool:
    start = first_bytes(path)
    return start.startswith((b"BAM\1", b"CRAM", b"@HD\t", b"@SQ\t", b"@RG\t", b"@PG\t", b"@CO\t"))


@dataclass(frozen=True)
class Alignments:
    path: Path
    is_bam: bool
    is_cram: bool
    contigs: dict[str, int]
    samples: dict[str, list[str]]  # sample -> its read groups
    index: Path | None
    reads: Array | None  # on each contig, where the index tells
    unplaced: int
    first_record: int  # BAM's virtual offset

    def source(
        self, reference: Reference, groups: list[str] | None = None, threads: int = 1
    ) -> Source:
        return Source(
            str(self.path),
            bytes(self.path.absolute()),
            bytes(reference.indexed_path),
            None if groups is None else [group.encode() for group in groups],
            threads,
        )


def whole_contigs(contigs: dict[str, int]) -> Array:
    lengths = np.array(list(contigs.values()), np.int64)
    return make_keys(np.arange(len(lengths)), np.array([0 * lengths, lengths]))


def _open(path: Path, reference: Reference, index: Path | None = None) -> pysam.AlignmentFile:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pysam.AlignmentFile(
            str(path.absolute()),
            check_sq=False,
            reference_filename=str(reference.indexed_path),
            index_filename=str(index.absolute()) if index else None,
        )


def inspect(path: Path, reference: Reference, index: Path | None = None) -> Alignments:
    # Without this, htslib asks a public server for a CRAM's missing sequences.
    os.environ["REF_PATH"] = os.devnull
    if not is_alignments(require_file(path)):
        raise OutpropError(
            f"{path}: expected BAM, CRAM or SAM with a header, found {first_bytes(path, 20)!r}"
        )
    magic = first_bytes(path, 4)
    index = (index or find_index(path)) if magic in (b"BAM\1", b"CRAM") else None
    if index is not None and magic != b"CRAM" and not is_whole(index):
        raise stale(path, index)
    try:
        with _open(path, reference, index if magic != b"CRAM" else None) as file:
            contigs = dict(zip(file.references, file.lengths, strict=True))
            header, is_bam, is_cram = str(file.header), file.is_bam, file.is_cram
            is_bam = is_bam and file.compression == "BGZF"
            first_record = file.tell() if is_bam else 0
    except (OSError, ValueError, NotImplementedError) as error:
        raise OutpropError(f"{path}: the file is truncated or corrupt ({error})") from error
    if not contigs:
        raise OutpropError(f"{path}: expected aligned reads, found a header without contigs")

    samples: dict[str, list[str]] = {}
    for line in header.splitlines():
        if line.startswith("@RG\t"):
            tags = {field[:2]: field[3:] for field in line.split("\t")[1:]}
            if "SM" in tags:
                samples.setdefault(tags["SM"], []).append(tags.get("ID", ""))

    index = index if is_bam or is_cram else None
    reads, unplaced = None, 0
    if index is not None and is_bam:
        try:
            with _open(path, reference, index) as file:
                reads = np.array([contig.total for contig in file.get_index_statistics()])
                unplaced = file.nocoordinate
        except (OSError, ValueError, AttributeError) as error:
            raise stale(path, index) from error
    found = Alignments(
        path, is_bam, is_cram, contigs, samples, index, reads, unplaced, first_record
    )
    if index is not None and not _index_fits(found, index, reference):
        raise stale(path, index)
    return found


def _index_fits(file: Alignments, index: Path, reference: Reference) -> bool:
    """Copying upsets timestamps, so see whether the index ends where the placed reads do."""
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


def choose_groups(
    files: list[Alignments], sample: str | None, name: str | None
) -> list[list[str] | None]:
    """The read groups to count in each file; None for all."""
    names = sorted({name for file in files for name in file.samples})
    where = listing(file.path for file in files)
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
                f"{file.path}: expected the sample {sample} in the read groups, "
                f"found {listing(file.samples, 20)}"
            )
    return [file.samples[sample] if len(file.samples) > 1 else None for file in files]
