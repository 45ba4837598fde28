"""Small FASTA, alignment and VCF files from a few arguments."""

import random
import re
from dataclasses import dataclass, field

import pysam

PAIRED, UNMAPPED, REVERSE, MATE_REVERSE, READ1, READ2 = 1, 4, 16, 32, 64, 128
SECONDARY, QC_FAILED, DUPLICATE, SUPPLEMENTARY = 256, 512, 1024, 2048


def random_bases(length, seed=0):
    return "".join(random.Random(seed).choices("ACGT", k=length))


def other_base(base, step=1):
    return "ACGT"[("ACGT".index(base.upper()) + step) % 4]


def operations(cigar):
    return [(int(length), code) for length, code in re.findall(r"(\d+)(\D)", cigar)]


@dataclass
class Read:
    """Unless seq is given, the bases are the reference's, with `changes` at 0-based positions."""

    start: int
    cigar: str
    changes: dict = field(default_factory=dict)
    inserted: str = "A"
    seq: str | None = None
    quality: int | list | None = 35
    flag: int = 0
    mapq: int = 60
    name: str | None = None
    contig: str = "chr1"
    mate_start: int = -1
    tlen: int = 0
    tags: str = ""

    @property
    def end(self):
        return self.start + sum(n for n, code in operations(self.cigar) if code in "M=XDN")

    def bases(self, reference):
        if self.seq is not None:
            return self.seq
        bases, position = [], self.start
        for length, code in operations(self.cigar):
            if code in "M=X":
                stretch = range(position, position + length)
                bases += [self.changes.get(p, reference[p : p + 1].upper() or "A") for p in stretch]
            elif code in "IS":
                bases += (self.inserted * length)[:length]
            position += length * (code in "M=XDN")
        return "".join(bases)

    def qualities(self, length):
        return [self.quality] * length if isinstance(self.quality, int) else self.quality

    def sam(self, reference, number):
        bases = self.bases(reference)
        qualities = None if bases == "*" else self.qualities(len(bases))
        fields = [
            *(self.name or f"read{number}", self.flag, self.contig, self.start + 1, self.mapq),
            *(self.cigar, "=" if self.flag & PAIRED else "*", self.mate_start + 1, self.tlen),
            *(bases, "".join(chr(q + 33) for q in qualities) if qualities else "*"),
            *self.tags.split(),
        ]
        return "\t".join(map(str, fields))


def pair(forward, reverse, name, first_is_forward=True):
    forward.name = reverse.name = name
    forward.flag |= PAIRED | MATE_REVERSE | (READ1 if first_is_forward else READ2)
    reverse.flag |= PAIRED | REVERSE | (READ2 if first_is_forward else READ1)
    forward.mate_start, reverse.mate_start = reverse.start, forward.start
    forward.tlen = reverse.end - forward.start
    reverse.tlen = -forward.tlen
    return [forward, reverse]


def write_fasta(path, contigs):
    lines = [
        line
        for name, bases in contigs.items()
        for line in (f">{name}", *(bases[at : at + 60] for at in range(0, len(bases), 60)))
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_alignments(path, contigs, reads, *, sort=True, index=True, header="", fasta=None):
    """SAM, BAM or CRAM, by the path's ending."""
    if sort:
        reads = sorted(reads, key=lambda read: (list(contigs).index(read.contig), read.start))
    lines = [f"@SQ\tSN:{name}\tLN:{len(bases)}" for name, bases in contigs.items()]
    text = "\n".join(["@HD\tVN:1.6\tSO:coordinate", *lines, *header.splitlines()]) + "\n"
    records = [read.sam(contigs[read.contig], number) for number, read in enumerate(reads)]
    if path.suffix == ".sam":
        path.write_text(text + "".join(f"{record}\n" for record in records))
        return path
    mode = {".bam": "wb", ".cram": "wc"}[path.suffix]
    head = pysam.AlignmentHeader.from_text(text)
    with pysam.AlignmentFile(
        path, mode, header=head, reference_filename=fasta and str(fasta)
    ) as out:
        for record in records:
            out.write(pysam.AlignedSegment.fromstring(record, head))
    if index and sort:
        pysam.index(str(path))
    return path


def write_vcf(path, records, *, header="", samples=("S",)):
    """Records and the header's definitions are lines with spaces for tabs."""
    lines = ["##fileformat=VCFv4.2"]
    for line in header.strip().splitlines():
        if line.split()[0] in ("INFO", "FORMAT"):
            section, key, number, kind = line.split()
            line = f'{section}=<ID={key},Number={number},Type={kind},Description="{key}">'
        lines.append(f"##{line.strip()}")
    titles = ["#CHROM POS ID REF ALT QUAL FILTER INFO", *(["FORMAT", *samples] if samples else [])]
    lines += ["\t".join(line.split()) for line in (" ".join(titles), *records)]
    path.write_text("\n".join(lines) + "\n")
    return path
