"""Guards accuracy from reads to calls where there is no real data."""

import numpy as np
import pytest

from outprop.validation.simulate.reads import Genome, Library, Variant, write_bam, write_bed

from conftest import calls_in

TARGETS = [(600 + 700 * n, 850 + 700 * n) for n in range(8)]
ASSAYS = {
    "capture": {},
    "amplicons": {"amplicons": True},
    "oxidised": {"oxidation": 0.004},
}


def variants_of(genome, fraction, rng):
    """Two substitutions and an indel in each target, the indel at its leftmost place."""
    text = genome.text
    for number, (start, _) in enumerate(TARGETS):
        for offset in (40, 200):
            yield genome.substitution(start + offset, fraction, int(rng.integers(1, 4)))
        length = number // 2 + 1
        pos = next(
            x for x in range(start + 110, start + 160) if text[x - 1] != text[x - 1 + length]
        )
        alleles = text[pos - 1 : pos + length], text[pos - 1]
        yield Variant(pos, *alleles[:: 1 - 2 * (number % 2)], fraction)


@pytest.mark.parametrize("assay", ASSAYS)
def test_variants_of_25_molecules_are_found_and_nothing_else(here, succeeds, assay):
    """Noise gives about one call here, so only the filters and an unlucky draw cost any."""
    genome, rng = Genome(6600, seed=11), np.random.default_rng(11)
    genome.write_fasta(here / "ref.fa")
    write_bed(genome, TARGETS, here / "t.bed")
    pairs = 40_000 if assay == "amplicons" else 60_000
    variants = list(variants_of(genome, 0.005, rng))
    for seed, (name, own) in enumerate({"case": variants, "blank": []}.items()):
        library = Library(targets=TARGETS, pairs=pairs, variants=own, seed=seed, **ASSAYS[assay])
        write_bam(genome, library, here / f"{name}.bam", name)
        succeeds(
            "count", f"{name}.bam", "--ref", "ref.fa", "--targets", "t.bed", "-o", f"{name}.parquet"
        )
    truth = {(x.pos, x.ref, x.alt) for x in variants}
    for options in ([], ["--control", "blank.parquet"]):
        succeeds("detect", "case.parquet", *options, "-o", "case.vcf")
        found = calls_in("case.vcf")
        assert len(truth - found) <= 3 and len(found - truth) <= 1
    succeeds("detect", "blank.parquet", "-o", "blank.vcf")
    assert not calls_in("blank.vcf")
