"""Aligned read pairs with realistic noise and spiked-in variants."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pysam

from outprop.arrays import Array
from outprop.counts.spelling import BASES, base_codes

READ_LENGTH = 150
_PAIRS_AT_ONCE = 50_000
_LETTERS = np.frombuffer(BASES.encode(), np.uint8)
# Errors in the molecule, per base, from the row's base to the column's. Both mates show them.
_MOLECULE_ERRORS = 1e-5 * np.array([[0, 1, 6, 2], [3, 0, 1, 8], [8, 1, 0, 3], [2, 6, 1, 0]])
_CPG_FOLD = 4
_SITE_SHAPE = 6.0
_SLIPPAGE = 2e-6  # in a run of one base; it triples with each further base
_QUALITIES = np.array([2, 11, 25, 37], np.uint8)  # NovaSeq's four
_QUALITY_POOL = 20_000


@dataclass(frozen=True)
class Variant:
    """As VCF writes it: a substitution, an insertion or a deletion."""

    pos: int
    ref: str
    alt: str
    fraction: float


@dataclass(frozen=True, kw_only=True)
class Library:
    targets: Sequence[tuple[int, int]]  # 0-based, at least 400 bases from the contig's ends
    pairs: int
    variants: Sequence[Variant] = ()
    amplicons: bool = False  # every fragment is a whole target
    oxidation: float = 0.0  # G>T per G, on the strand that was copied
    seed: int = 0


class Genome:
    """One random contig, with the noise that all libraries share at each site."""

    def __init__(self, length: int, name: str = "chr1", seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        drawn = rng.integers(0, 4, length, np.uint8)
        self.name = name
        self.bases = np.repeat(drawn, np.where(rng.random(length) < 0.01, 5, 1))[:length]
        self.text = _LETTERS[self.bases].tobytes().decode()
        self.errors = (_MOLECULE_ERRORS / _SITE_SHAPE).astype(np.float32)[self.bases]
        self.errors *= rng.standard_gamma(_SITE_SHAPE, (length, 4), np.float32)
        cpg = np.flatnonzero((self.bases[:-1] == 1) & (self.bases[1:] == 2))
        self.errors[cpg, 3] *= _CPG_FOLD
        self.errors[cpg + 1, 0] *= _CPG_FOLD
        firsts = np.flatnonzero(np.diff(self.bases, prepend=255))
        self.slippage = np.zeros(length, np.float32)
        self.slippage[firsts] = _SLIPPAGE * 3.0 ** (
            np.minimum(np.diff(firsts, append=length), 7) - 1
        )

    def write_fasta(self, path: Path) -> None:
        lines = (self.text[at : at + 60] for at in range(0, len(self.text), 60))
        path.write_text("\n".join([f">{self.name}", *lines, ""]))

    def substitution(self, pos: int, fraction: float, step: int = 1) -> Variant:
        return Variant(pos, self.text[pos - 1], BASES[(self.bases[pos - 1] + step) % 4], fraction)


def write_bed(genome: Genome, targets: Sequence[tuple[int, int]], path: Path) -> None:
    path.write_text("".join(f"{genome.name}\t{start}\t{end}\n" for start, end in targets))


def write_bam(genome: Genome, library: Library, path: Path, sample: str) -> None:
    """Writes a sorted and indexed BAM."""
    rng = np.random.default_rng(library.seed)
    cycle = np.linspace(0.4, 2, READ_LENGTH) * rng.gamma(2, 0.5, (_QUALITY_POOL, 1))
    worse = rng.random(cycle.shape) / cycle
    pool = _QUALITIES[np.searchsorted([0.0002, 0.025, 0.065], worse)]
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        text = Path(folder, "reads.sam")
        with text.open("wb") as file:
            header = f"@SQ\tSN:{genome.name}\tLN:{len(genome.text)}\n@RG\tID:1\tSM:{sample}\n"
            file.write(header.encode())
            for done in range(0, library.pairs, _PAIRS_AT_ONCE):
                batch = _Batch(genome, library, min(_PAIRS_AT_ONCE, library.pairs - done), rng)
                file.writelines(batch.lines(pool, done))
        pysam.samtools.sort("--no-PG", "-T", folder, "-o", str(path), str(text))
    pysam.samtools.index(str(path))


class _Batch:
    """Fragments, and what each has in the place of the reference."""

    def __init__(
        self, genome: Genome, library: Library, pairs: int, rng: np.random.Generator
    ) -> None:
        self._genome, self._rng = genome, rng
        targets = np.array(library.targets)
        sizes = targets[:, 1] - targets[:, 0]
        chosen = rng.choice(len(targets), pairs, p=sizes / sizes.sum())
        self._start, self._length = targets[chosen, 0], sizes[chosen]
        if not library.amplicons:
            middle = self._start + rng.integers(-50, self._length + 50)
            self._length = np.clip(rng.normal(240, 50, pairs), READ_LENGTH, 500).astype(int)
            self._start = middle - self._length // 2
        self._top = rng.random(pairs) < 0.5  # then read 1 is the forward one
        self._changes: list[Array] = []  # rows of fragment, position and base
        self._indels: dict[int, Variant] = {}
        self._add_noise(library.oxidation)
        for variant in library.variants:
            self._plant(variant)

    def _places(self, rate: float) -> tuple[Array, Array]:
        """Fragments and positions that are hit at this rate per base."""
        ends = np.cumsum(self._length)
        hit = self._rng.integers(0, ends[-1], self._rng.poisson(rate * ends[-1]))
        fragment = np.searchsorted(ends, hit, "right")
        return fragment, self._start[fragment] + ends[fragment] - 1 - hit

    def _add_noise(self, oxidation: float) -> None:
        genome, rng = self._genome, self._rng
        most = 4 * _CPG_FOLD * _MOLECULE_ERRORS.max()
        fragment, position = self._places(4 * most)
        base = rng.integers(0, 4, len(fragment))
        happens = rng.random(len(base)) * most < genome.errors[position, base]
        self._changes.append(np.array([fragment, position, base])[:, happens])

        fragment, position = self._places(oxidation)
        top = self._top[fragment]
        is_guanine = genome.bases[position] == np.where(top, 2, 1)
        self._changes.append(np.array([fragment, position, 3 * top])[:, is_guanine])

        most = _SLIPPAGE * 3.0**6
        fragment, position = self._places(most)
        slips = rng.random(len(fragment)) * most < genome.slippage[position]
        for at, pos in zip(fragment[slips].tolist(), position[slips].tolist(), strict=True):
            alleles = genome.text[pos - 1 : pos + 1], genome.text[pos - 1]
            ref, alt = alleles if rng.random() < 0.7 else alleles[::-1]
            self._indels[at] = Variant(pos, ref, alt, 0)

    def _plant(self, variant: Variant) -> None:
        offset = variant.pos - 1 - self._start
        covering = np.flatnonzero((offset >= 0) & (offset < self._length))
        carriers = covering[self._rng.random(len(covering)) < variant.fraction]
        if len(variant.ref) == len(variant.alt):
            change = np.broadcast_arrays(carriers, variant.pos - 1, base_codes(variant.alt))
            self._changes.append(np.array(change))
        else:
            self._indels.update(dict.fromkeys(carriers.tolist(), variant))

    def _read(self, starts: Array, qualities: Array) -> Array:
        bases = np.lib.stride_tricks.sliding_window_view(self._genome.bases, READ_LENGTH)[starts]
        fragment, position, base = np.hstack(self._changes)
        offset = position - starts[fragment]
        inside = (offset >= 0) & (offset < READ_LENGTH)
        bases[fragment[inside], offset[inside]] = base[inside]
        chance = (10 ** (-np.arange(64) / 10)).astype(np.float32)[qualities]
        wrong = self._rng.random(bases.shape, np.float32) < chance
        bases[wrong] += self._rng.integers(1, 4, int(wrong.sum()), np.uint8)
        return np.asarray(_LETTERS[bases % 4])

    def lines(self, pool: Array, numbered_from: int) -> Iterator[bytes]:
        both = self._start, self._start + self._length - READ_LENGTH
        contig, whole = self._genome.name.encode(), b"%dM" % READ_LENGTH
        for reverse, starts in enumerate(both):
            qualities = pool[self._rng.integers(0, len(pool), len(starts)), :: 1 - 2 * reverse]
            texts = (
                x.view(f"S{READ_LENGTH}").ravel()
                for x in (self._read(starts, qualities), np.ascontiguousarray(qualities + 33))
            )
            flags = 3 + (16 if reverse else 32) + np.where(self._top != reverse, 64, 128)
            columns = flags, starts + 1, both[1 - reverse] + 1, self._length * (1 - 2 * reverse)
            rows = zip(*(x.tolist() for x in (*columns, *texts)), strict=True)
            for at, (flag, pos, mate, length, bases, quality) in enumerate(rows):
                cigar = whole
                if at in self._indels:
                    cigar, bases, quality = _with_indel(self._indels[at], pos, bases, quality)
                yield b"pair%d\t%d\t%s\t%d\t60\t%s\t=\t%d\t%d\t%s\t%s\tRG:Z:1\n" % (
                    *(numbered_from + at, flag, contig, pos, cigar),
                    *(mate, length, bases, quality),
                )


def _with_indel(
    indel: Variant, pos: int, bases: bytes, quality: bytes
) -> tuple[bytes, bytes, bytes]:
    """Returns the read with the indel.

    It keeps its span, and an indel that its end would cut is left out.
    """
    before, deleted, inserted = indel.pos - pos + 1, len(indel.ref) - 1, indel.alt[1:].encode()
    after = READ_LENGTH - before - deleted
    if before < 1 or after < 1:
        return b"%dM" % READ_LENGTH, bases, quality
    gap = b"%dD" % deleted if deleted else b"%dI" % len(inserted)
    return (
        b"%dM%s%dM" % (before, gap, after),
        bases[:before] + inserted + bases[-after:],
        quality[:before] + b"F" * len(inserted) + quality[-after:],
    )
