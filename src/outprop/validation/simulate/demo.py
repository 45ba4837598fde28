"""The demo's samples, and how its calls compare with what was spiked in."""

from collections.abc import Iterator
from pathlib import Path

import pysam

from outprop.validation.simulate.reads import Genome, Library, Variant, write_bam, write_bed

_TARGETS = [(500, 900), (1500, 1800), (2500, 2800)]
_PAIRS = 60_000
_DAMAGED = "oxidised"

SpikedIn = dict[str, list[Variant]]


def _deletion(genome: Genome, near: int, length: int, fraction: float) -> Variant:
    """Returns a deletion at the first position where it is left-aligned."""
    text = genome.text
    pos = next(x for x in range(near, len(text)) if text[x - 1] != text[x - 1 + length])
    return Variant(pos, text[pos - 1 : pos + length], text[pos - 1], fraction)


def write_inputs(folder: Path, pairs: int = _PAIRS) -> SpikedIn:
    """Writes ref.fa, targets.bed, and a BAM for each sample."""
    genome = Genome(3300, "demo")
    snv = genome.substitution
    spiked = {
        "tumour": [
            snv(620, 0.05),
            snv(790, 0.01, 2),
            snv(1650, 0.005, 3),
            _deletion(genome, 2640, 3, 0.02),
        ],
        "plasma": [
            snv(620, 0.01),
            snv(790, 0.004, 2),
            snv(2700, 0.003),
            _deletion(genome, 2640, 3, 0.004),
        ],
        _DAMAGED: [snv(1600, 0.02, 2)],
        "normal": [],
    }
    folder.mkdir(parents=True, exist_ok=True)
    genome.write_fasta(folder / "ref.fa")
    write_bed(genome, _TARGETS, folder / "targets.bed")
    for seed, (sample, variants) in enumerate(spiked.items()):
        oxidation = 0.003 * (sample == _DAMAGED)
        library = Library(
            targets=_TARGETS, pairs=pairs, variants=variants, oxidation=oxidation, seed=seed
        )
        write_bam(genome, library, folder / f"{sample}.bam", sample)
    return spiked


def compare(
    spiked: SpikedIn, folder: Path
) -> Iterator[tuple[str, str, float | None, float | None]]:
    """Yields the sample, the variant, and the VAFs spiked in and found.

    Each is None where there is none.
    """
    for sample, variants in spiked.items():
        with pysam.VariantFile(str(folder / f"{sample}.vcf.gz")) as records:
            found = {
                (record.pos, *(record.alleles or ())): record.samples[0]["AF"][0]
                for record in records
                if "PASS" in record.filter
            }
        wanted: dict[tuple[object, ...], float] = {
            (v.pos, v.ref, v.alt): v.fraction for v in variants
        }
        for allele in wanted | found:
            yield sample, "{} {}>{}".format(*allele), wanted.get(allele), found.get(allele)
