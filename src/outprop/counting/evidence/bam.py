"""The evidence as a BAM: writing it, and reading it back for the report."""

import struct
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import pysam
from pysam.libcbgzf import BGZFile

from outprop import __version__
from outprop.counting.evidence.drawing import Molecule, Wanted
from outprop.errors import OutpropError
from outprop.names import one_line
from outprop.reference import Reference

FLANK = 30  # of the reference, kept in the header so that the report needs no FASTA
_NOTE = "outprop allele"
_PLACE = struct.Struct("<ii")

Name = tuple[str, str]  # the contig and the label


class Drawn(NamedTuple):
    """At one allele."""

    counts: tuple[int, int]  # the alt reads and the depth
    start: int  # of the reference's letters around it
    letters: str
    molecules: dict[
        int, tuple[str, str, list[pysam.AlignedSegment]]
    ]  # vote, consensus level and reads


def label(pos: int, ref: str, alt: str) -> str:
    return f"{pos}:{ref}>{alt}"


def _header(
    sample: str, contigs: Mapping[str, int], wanted: Sequence[Wanted], reference: Reference
) -> bytes:
    lines = ["@HD\tVN:1.6\tSO:coordinate", *(f"@SQ\tSN:{x}\tLN:{n}" for x, n in contigs.items())]
    lines += [f"@RG\tID:1\tSM:{one_line(sample)}", f"@PG\tID:outprop\tVN:{__version__}"]
    for chrom, pos, ref, alt, alt_reads, depth, _ in wanted:
        start = max(pos - 1 - FLANK, 0)
        letters = reference.fetch(chrom, start, pos + FLANK)
        cells = (chrom, label(pos, ref, alt), alt_reads, depth, start + 1, letters)
        lines.append("\t".join(("@CO", _NOTE, *map(str, cells))))
    text = "".join(f"{line}\n" for line in lines).encode(errors="surrogateescape")
    found = [b"BAM\1", struct.pack("<i", len(text)), text, struct.pack("<i", len(contigs))]
    for name, length in contigs.items():
        letters_of_name = name.encode(errors="surrogateescape") + b"\0"
        found += [struct.pack("<i", len(letters_of_name)), letters_of_name]
        found.append(struct.pack("<i", length))
    return b"".join(found)


def _records(molecules: Sequence[Molecule], has_umis: bool) -> Iterator[bytes]:
    for number, molecule in enumerate(molecules, 1):
        votes = ",".join(f"{label(*x[1:4])}={vote}" for x, vote, _ in molecule.votes)
        tags = f"RGZ1\0MIZ{number}\0oaZ{votes}\0"
        shared = tags.encode()
        if has_umis:
            consensus_levels = ",".join(consensus_level for *_, consensus_level in molecule.votes)
            shared += f"otZ{consensus_levels}\0ofI".encode() + molecule.fragments.to_bytes(
                4, "little"
            )
        shared += b"osBi\2\0\0\0"
        for record, start, end in molecule.reads:
            if record:  # one whose CIGAR BAM cannot hold is empty
                size = (len(record) + len(shared) + _PLACE.size).to_bytes(4, "little")
                yield size + record + shared + _PLACE.pack(start + 1, end)


def write_evidence(
    path: Path,
    index: Path,
    csi: bool,
    sample: str,
    contigs: Mapping[str, int],
    wanted: Sequence[Wanted],
    molecules: Sequence[Molecule],
    reference: Reference,
    has_umis: bool,
) -> None:
    records = sorted(_records(molecules, has_umis), key=lambda x: _PLACE.unpack_from(x, 4))
    with BGZFile(str(path), "wb1", None) as file:  # type: ignore[arg-type]
        file.write(_header(sample, contigs, wanted, reference))
        file.flush()
        file.write(b"".join(records))
    pysam.samtools.index("-c" if csi else "-b", "-o", str(index.absolute()), str(path.absolute()))


def read_evidence(path: Path, wanted: Container[Name]) -> dict[Name, Drawn]:
    found = {}
    handler = pysam.set_encoding_error_handler("replace")
    try:
        with pysam.AlignmentFile(str(path.absolute()), "rb") as file:
            for line in str(file.header).splitlines():
                if line.startswith(f"@CO\t{_NOTE}\t"):
                    chrom, name, alt_reads, depth, start, letters = line.split("\t")[2:]
                    if (chrom, name) in wanted:
                        counts = int(alt_reads), int(depth)
                        found[chrom, name] = Drawn(counts, int(start) - 1, letters, {})
            for read in file if found else ():
                consensus_levels = (
                    str(read.get_tag("ot")).split(",") if read.has_tag("ot") else repeat("")
                )
                for entry, consensus_level in zip(
                    str(read.get_tag("oa")).split(","), consensus_levels, strict=False
                ):
                    name, _, vote = entry.partition("=")
                    if drawn := found.get((read.reference_name or "", name)):
                        number = int(str(read.get_tag("MI")))
                        drawn.molecules.setdefault(number, (vote, consensus_level, []))[2].append(
                            read
                        )
    except (OSError, ValueError, KeyError) as error:
        raise OutpropError(
            f"{path}: expected evidence written by outprop, found another or a damaged file"
        ) from error
    finally:
        pysam.set_encoding_error_handler(handler)
    return found
