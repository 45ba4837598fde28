"""No fit overrules what anyone can see in the reads. Each test starts from a whole BAM."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import outprop
from outprop.validation.simulate.reads import Genome, Library, write_bam

from builders import Read, other_base, random_bases, write_alignments, write_fasta, write_vcf
from conftest import vcf_records

TEXT = random_bases(400, 29)


def bam_with(fractions, depth, rng, quality=35, text=TEXT):
    """Writes reads over the whole text, with each position's next base at its VAF."""
    carriers = {at: rng.permutation(depth) < round(x * depth) for at, x in fractions.items()}
    reads = [
        Read(
            0,
            f"{len(text)}M",
            {at: other_base(text[at]) for at, has in carriers.items() if has[n]},
            quality=quality,
            flag=16 * (n % 2),
        )
        for n in range(depth)
    ]
    write_fasta(Path("ref.fa"), {"chr1": text})
    return write_alignments(Path("in.bam"), {"chr1": text}, reads)


@pytest.mark.parametrize("seed", range(6))
def test_a_substitution_beyond_sequencing_error_has_a_record_and_is_never_absent(succeeds, seed):
    """The library is as rough as can be: up to every other site has an allele."""
    rng = np.random.default_rng(seed)
    depth = int(10 ** rng.uniform(1.3, 3.2))
    sites = np.arange(10, 390, 2 if seed % 2 else 5).tolist()
    fractions = dict(zip(sites, 10 ** rng.uniform(-2.5, 0, len(sites)), strict=True))
    alt_reads = {at + 1: round(x * depth) for at, x in fractions.items()}
    ceiling = 0.005 + 3 * 10**-3.5
    plain = {pos for pos, n in alt_reads.items() if stats.binom.sf(n - 1, depth, ceiling) < 1e-5}
    given = bam_with(fractions, depth, rng), "--ref", "ref.fa"
    succeeds("call", *given, "-o", "out.vcf")
    filters = {int(x[1]): x[6] for x in vcf_records("out.vcf")}
    assert len(plain) > 10 and plain <= filters.keys()
    assert {filters[pos] for pos in plain if alt_reads[pos] >= 0.2 * depth} == {"PASS"}

    listed = [f"chr1 {x} . {TEXT[x - 1]} {other_base(TEXT[x - 1])} . . ." for x in sorted(plain)]
    write_vcf(Path("list.vcf"), listed, samples=())
    succeeds("filter", "list.vcf", "--bam", *given, "-o", "filtered.vcf")
    succeeds("call", *given, "--hotspots", "list.vcf", "-o", "hotspots.vcf")
    for name in ("filtered.vcf", "hotspots.vcf"):
        assert not [x for x in vcf_records(name) if x[6] == "noise" or "absent" in "".join(x[7:])]


@pytest.mark.parametrize(("copies", "fraction"), [(1, 0.05), (5, 0.06), (8, 0.12), (12, 0.4)])
def test_a_deletion_beyond_its_repeats_slippage_has_a_record(here, succeeds, copies, fraction):
    """Every such run of the target loses a base as often, so the fit takes that for noise."""
    unit = "CGT" + "A" * copies + "CTG" + random_bases(10, 1)
    text, depth = TEXT[:50] + unit * 8 + TEXT[50:100], 400
    anchors = [52 + number * len(unit) for number in range(8)]
    reads = [Read(0, f"{len(text)}M", flag=16 * (n % 2)) for n in range(depth)]
    for number in range(0, depth * 8, round(1 / fraction)):
        cut = anchors[number // depth] + 1
        reads += [Read(cut - 40, "40M1D40M", flag=16 * (len(reads) % 2))] * 2
    write_fasta(here / "ref.fa", {"chr1": text})
    write_alignments(here / "in.bam", {"chr1": text}, reads)
    succeeds("call", "in.bam", "--ref", "ref.fa", "-o", "out.vcf")
    assert [int(x[1]) - 1 for x in vcf_records("out.vcf")] == anchors


def test_an_alleles_own_count_does_not_move_its_background(here):
    backgrounds = []
    others = dict.fromkeys(range(20, 380, 12), 1.0) | dict.fromkeys(range(3, 390, 7), 0.005)
    for fraction in (0, 0.3, 1):
        bam = bam_with(others | {198: fraction}, 200, np.random.default_rng(0))
        table = outprop.judge(outprop.count(bam, "ref.fa"))
        row = table[(table["pos"] == 199) & (table["alt"] == other_base(TEXT[198]))]
        backgrounds.append(row["background"].item())
    assert max(backgrounds) < 1.5 * min(backgrounds) < 0.01


def test_poor_bases_raise_the_ceiling(here):
    """At quality 10 a tenth of the bases are wrong, so 6% shows nothing."""
    rng = np.random.default_rng(0)
    fractions = dict(zip(range(400), rng.binomial(300, 0.05, 400) / 300, strict=True))
    for quality, has_records in ((10, False), (40, True)):
        counts = outprop.count(bam_with(fractions, 300, rng, quality), "ref.fa", min_baseq=0)
        snvs = outprop.judge(counts).query("ref.str.len() == 1 and calls > 0")
        assert set(snvs["filter"]) - {"strand"} == {"noise", *["library_noise"] * has_records}


@pytest.mark.parametrize(
    ("depth", "length"),
    [(20, 3000), (150, 3000), (2000, 1200), pytest.param(100_000, 150, marks=pytest.mark.slow)],
)
def test_a_call_at_twice_its_limit_survives_other_variants_other_targets_and_more_depth(
    here, depth, length
):
    genome, rng = Genome(length + 1200, seed=depth), np.random.default_rng(depth)
    genome.write_fasta(here / "ref.fa")
    whole = 600, 600 + length

    def verdicts(variants, target=whole, fold=1):
        pairs = round(fold * depth * (1 if length == 150 else (length + 100) / 230))
        shape = {"targets": [whole], "pairs": pairs, "amplicons": length == 150}
        if variants is not None:
            write_bam(genome, Library(**shape, variants=variants, seed=1), here / "x.bam", "x")
        Path("t.bed").write_text(f"chr1\t{target[0]}\t{target[1]}\n")
        table = outprop.judge(outprop.count("x.bam", "ref.fa", targets="t.bed"), ref="ref.fa")
        return table.set_index(["pos", "ref", "alt"])

    def lost(table, variants):
        return [x for x in variants if table.at[(x.pos, x.ref, x.alt), "filter"] != "PASS"]

    limits = verdicts([])["limit"]
    places = np.linspace(whole[0] + 40, whole[1] - 40, 3 if length == 150 else 8).astype(int)
    blank = [genome.substitution(pos, 0) for pos in places.tolist()]
    calls = [genome.substitution(x.pos, min(2 * limits[x.pos, x.ref, x.alt], 1)) for x in blank]
    assert not lost(verdicts(calls), calls)
    for call in calls[:2]:
        assert not lost(verdicts(None, (call.pos - 15, call.pos + 15)), [call])
    assert not lost(verdicts(None, (0, length + 1200)), calls)
    elsewhere = rng.choice(np.setdiff1d(np.arange(*whole), places), length // 5, replace=False)
    crowd = [
        genome.substitution(pos, 10 ** rng.uniform(-3.5, 0), int(rng.integers(1, 4)))
        for pos in elsewhere.tolist()
    ]
    assert not lost(verdicts(calls + crowd), calls)
    if depth < 100_000:
        assert not lost(verdicts(calls + crowd, fold=4), calls)
