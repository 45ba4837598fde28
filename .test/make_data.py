"""Writes the simulated files in data/. The tumour has one variant at 5%, at position 700."""

from pathlib import Path

from outprop.validation.simulate.reads import Genome, Library, write_bam, write_bed

data, genome, targets = Path(__file__).parent / "data", Genome(1400), [(550, 850)]
genome.write_fasta(data / "ref.fa")
write_bed(genome, targets, data / "targets.bed")
for seed, (sample, variants) in enumerate(
    {"tumour": [genome.substitution(700, 0.05)], "normal": []}.items()
):
    library = Library(targets=targets, pairs=800, variants=variants, seed=seed)
    write_bam(genome, library, data / f"{sample}.bam", sample)
    (data / f"{sample}.bam.bai").unlink()
