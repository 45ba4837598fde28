"""Samples that are far from their reference, and their consensus."""

import random
import subprocess
from pathlib import Path

import pytest

import outprop

from builders import Read, other_base, random_bases, write_alignments, write_fasta
from conftest import calls_in, require_tools, tool

TEXT = random_bases(300, 8)


@pytest.fixture
def consensus(here, succeeds):
    def run(text, reads, *options):
        write_fasta(here / "ref.fa", {"chr1": text})
        write_alignments(here / "in.bam", {"chr1": text}, reads)
        succeeds(
            "call", "in.bam", "--ref", "ref.fa", "-o", "o.vcf", "--consensus", "own.fa", *options
        )
        return "".join(Path("own.fa").read_text().splitlines()[1:])

    return run


def misread(rng, text, rate):
    """A third each of substitutions, deletions and insertions."""
    draws = ((base, rng.random() * 3 / rate) for base in text)
    return "".join(
        base if x > 3 else other_base(base) if x > 2 else "" if x > 1 else base + rng.choice("ACGT")
        for base, x in draws
    )


def aligned(reference, reads):
    require_tools("bwa", "samtools")
    write_fasta(Path("ref.fa"), {"chr1": reference})
    Path("in.fq").write_text(
        "".join(f"@r{n}\n{x}\n+\n{'I' * len(x)}\n" for n, x in enumerate(reads))
    )
    command = "bwa index ref.fa && bwa mem -x ont2d ref.fa in.fq | samtools sort -o in.bam -"
    subprocess.run(command, shell=True, check=True, capture_output=True)
    return outprop.judge(outprop.count("in.bam", "ref.fa"), ref="ref.fa").query("filter == 'PASS'")


def test_errors_beside_a_clones_differences_are_no_variants_but_its_minor_alleles_are(here):
    rng, reference = random.Random(3), random_bases(1500, 3)
    clone = [other_base(x, 2) if rng.random() < 0.05 else x for x in reference]
    clone[400:403], clone[900] = [""] * 3, clone[900] + "GATC"
    minor = [other_base(x) if at in (600, 1200) else x for at, x in enumerate(clone)]
    reads = [misread(rng, "".join(clone if n % 10 else minor), 0.03) for n in range(400)]
    calls = aligned(reference, reads)
    assert calls.query("af < 0.3")["pos"].tolist() == [601, 1201]


@pytest.mark.parametrize("length", [24, 150])
def test_a_long_insertion_in_reads_with_errors_is_one_allele(here, length):
    rng, reference = random.Random(length), random_bases(1400, 4)
    longer = reference[:700] + random_bases(length, 5) + reference[700:]
    reads = []
    for number in range(400):
        seq = longer if number % 4 == 0 else reference
        seq = "".join(other_base(x) if rng.random() < 0.02 else x for x in seq)
        cigar = f"700M{length}I700M" if number % 4 == 0 else "1400M"
        reads.append(Read(0, cigar, seq=seq, flag=16 * (number // 4 % 2)))
    write_fasta(here / "ref.fa", {"chr1": reference})
    counts = outprop.count(write_alignments(here / "in.bam", {"chr1": reference}, reads), "ref.fa")
    (row,) = outprop.judge(counts).query("filter == 'PASS'").itertuples()
    assert (row.calls, row.ref_calls) == pytest.approx((100, 300), abs=3)
    assert reference[: row.pos - 1] + row.alt + reference[row.pos :] == longer


def test_a_gap_that_only_the_reference_needs_is_no_replacement(here):
    """A few reads were laid with a gap over the clone's changes, and others were clipped there."""
    text = TEXT[:140] + "GTCATCATGAC" + TEXT[151:]
    changes = {140: "C", 142: "T", 143: "G", 144: "T", 145: "C", 153: other_base(text[153])}
    changes |= {160: other_base(text[160])}
    clone = "".join(changes.get(at, base) for at, base in enumerate(text))
    reads = [Read(start, "150M", changes) for start in range(40, 120)] * 3
    reads += [Read(140, "6M3D94M", seq=clone[143:243])] * 6
    reads += [Read(146, "6S94M", seq=clone[140:240])] * 6
    write_fasta(here / "ref.fa", {"chr1": text})
    counts = outprop.count(write_alignments(here / "in.bam", {"chr1": text}, reads), "ref.fa")
    assert counts[counts["ref"].str.len() != counts["alt"].str.len()].empty


@pytest.mark.parametrize(("quality", "is_a_call"), [(35, True), (5, False)])
def test_a_part_of_an_mnv_needs_the_reference_beside_it(here, succeeds, quality, is_a_call):
    changes = {at: other_base(TEXT[at]) for at in (150, 151, 152)}
    fewer, qualities = {x: changes[x] for x in (151, 152)}, [35] * 100 + [quality] + [35] * 99
    reads = [Read(50, "200M", changes, flag=16 * (n % 2)) for n in range(500)]
    reads += [Read(50, "200M", fewer, quality=qualities, flag=16 * (n % 2)) for n in range(30)]
    write_fasta(here / "ref.fa", {"chr1": TEXT})
    write_alignments(here / "in.bam", {"chr1": TEXT}, reads)
    succeeds("call", "in.bam", "--ref", "ref.fa", "-o", "o.vcf")
    whole, part = ((x + 1, TEXT[x:153], reads[0].bases(TEXT)[x - 50 : 103]) for x in (150, 151))
    assert calls_in("o.vcf") == ({whole, part} if is_a_call else {whole})


def test_lengths_of_a_tandem_repeat_stay_apart(here):
    reads = [Read(50, f"100M{n}I100M", inserted="CA") for n in [14] * 100 + [16] * 10]
    write_fasta(here / "ref.fa", {"chr1": TEXT})
    counts = outprop.count(write_alignments(here / "in.bam", {"chr1": TEXT}, reads), "ref.fa")
    assert sorted(counts.loc[counts["alt"].str.len() > 12, "calls"]) == [10, 100]


@pytest.mark.parametrize("cigar", ["100M2I2D98M", "100M3D3I97M", "100M1I4M1D95M"])
@pytest.mark.parametrize("copies", [1, 4])
def test_gaps_that_cancel_out_spell_the_reads(consensus, cigar, copies):
    text = TEXT * copies
    read = Read(50, cigar + f"{300 * copies - 300}M" * (copies > 1), inserted=other_base(TEXT[150]))
    assert consensus(text, [read] * 40).strip("N") == read.bases(text)
    assert all(
        len(x.split()[3]) == len(x.split()[4])
        for x in tool("bcftools", "view", "-H", "o.vcf").splitlines()
    )


def test_a_deletion_in_a_run_that_the_sample_breaks(consensus):
    text = TEXT[:140] + "CAAAAAG" + TEXT[147:]
    read = Read(50, "94M1D100M", {141: "T"})
    assert consensus(text, [read] * 40).strip("N") == read.bases(text)


def test_a_base_that_several_minor_deletions_take_away_is_unknown(consensus):
    text = TEXT[:140] + "CAAAAAAG" + TEXT[148:]
    reads = [Read(50, "91M2D100M")] * 45 + [Read(50, "91M1D101M")] * 40 + [Read(50, "193M")] * 15
    assert consensus(text, reads).strip("N") == text[50:141] + "N" + text[142:243]


def test_the_reads_fill_in_what_the_reference_does_not_know(consensus):
    text = TEXT[:100] + "NNNYR" + TEXT[105:]
    assert consensus(text, [Read(50, "200M", seq=TEXT[50:250])] * 20).strip("N") == TEXT[50:250]


@pytest.mark.parametrize("threshold", ["0.5", "0.75", "0.92"])
def test_ambiguity_codes_are_those_of_ivar(consensus, threshold):
    steps = {100: [1] * 30, 150: [1] * 50 + [2] * 10, 200: [2] * 88 + [3] * 7, 220: [1] * 50}
    changes = [
        {at: other_base(TEXT[at], x[n]) for at, x in steps.items() if x[n:]} for n in range(100)
    ]
    ours = consensus(
        TEXT, [Read(0, "300M", x) for x in changes], "--consensus-threshold", threshold
    )
    pileup = tool("samtools", "mpileup", "-A", "-d", "0", "-Q", "0", "in.bam")
    tool("ivar", "consensus", "-t", threshold, "-p", "ivar", input=pileup)
    assert ours == Path("ivar.fa").read_text().splitlines()[1] and ours.strip("ACGT")


@pytest.mark.parametrize(("every", "is_far"), [(10, True), (40, False)])
def test_a_far_reference_is_told(here, succeeds, every, is_far):
    text = random_bases(1000, 1)
    changes = {at: other_base(text[at]) for at in range(5, 1000, every)}
    write_fasta(here / "ref.fa", {"chr1": text})
    write_alignments(here / "in.bam", {"chr1": text}, [Read(0, "1000M", changes)] * 50)
    assert (
        "far reference" in succeeds("call", "in.bam", "--ref", "ref.fa", "-o", "o.vcf")
    ) == is_far
