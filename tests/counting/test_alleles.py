"""Alleles that bwa clips or splits, in reads cut from known haplotypes."""

import random
import subprocess
from pathlib import Path

import pytest

import outprop

from builders import Read, other_base, random_bases, write_alignments, write_fasta, write_vcf
from conftest import calls_in, read_tsv, require_tools, tool, vcf_records

REFERENCE = random_bases(9000, 11)
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def changed(start, end):
    return "".join(map(other_base, REFERENCE[start:end]))


# Each is a start, an end and the bases that stand there instead; and its share of the molecules.
ALLELES = {
    "duplication": ((600, 600, REFERENCE[600:660]), 0.1),
    "duplication longer than a read": ((1500, 1500, REFERENCE[1500:1800]), 0.1),
    "duplication with new bases": ((2400, 2400, REFERENCE[2400:2470] + "GGATC"), 0.1),
    "new bases": ((3200, 3200, random_bases(35, 12)), 0.1),
    "deletion": ((4400, 4700, ""), 0.1),
    "replacement": ((5500, 5517, changed(5500, 5501) + "GT" + changed(5516, 5517)), 0.1),
    # An insertion and a deletion close by, which together change the length by one.
    "gaps that nearly cancel": ((8000, 8007, changed(8000, 8004) + REFERENCE[8000:8002]), 0.05),
    "adjacent": ((6300, 6303, changed(6300, 6303)), 0.1),
    "part alone": ((6301, 6302, changed(6301, 6302)), 0.05),
    "one in trans": ((7000, 7001, changed(7000, 7001)), 0.05),
    "the other": ((7001, 7002, changed(7001, 7002)), 0.05),
}


def haplotype(start, end, bases):
    return REFERENCE[:start] + bases + REFERENCE[end:]


def aligned(folder, name, mixture, depth=700):
    rng, lines = random.Random(0), []
    for bases, share in mixture:
        count = round(depth * share * len(bases) / 240)
        for number in range(count):
            start = number * (len(bases) - 300) // count
            fragment = bases[start : start + rng.randint(220, 300)]
            ends = [fragment[:120], fragment[::-1].translate(COMPLEMENT)[:120]]
            title = len(lines)
            for read in rng.sample(ends, 2):
                at = rng.randrange(1200)
                read = read[:at] + other_base(read[at]) + read[at + 1 :] if at < 120 else read
                lines.append(f"@f{title}\n{read}\n+\n{'F' * 120}\n")
    options = {"capture_output": True, "text": True, "check": True}
    sam = subprocess.run(
        ["bwa", "mem", "-p", folder / "ref.fa", "-"], input="".join(lines), **options
    )
    tool("samtools", "sort", "-o", bam := folder / f"{name}.bam", input=sam.stdout)
    tool("samtools", "index", bam)
    return bam


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The words that name its reads and reference."""
    require_tools("bwa")
    folder = tmp_path_factory.mktemp("alleles")
    subprocess.run(
        ["bwa", "index", write_fasta(folder / "ref.fa", {"chr1": REFERENCE})], check=True
    )
    mixture = [(haplotype(*change), share) for change, share in ALLELES.values()]
    mixture.append((REFERENCE, 1 - sum(share for _, share in mixture)))
    return [aligned(folder, "sample", mixture), "--ref", folder / "ref.fa"]


def fractions(path):
    """Of the calls, by the haplotype that each spells."""
    return {
        haplotype(int(x[1]) - 1, int(x[1]) - 1 + len(x[3]), x[4]): float(x[9].split(":")[3])
        for x in vcf_records(path)
        if x[6] == "PASS"
    }


def test_each_allele_is_one_record_with_its_fraction(sample, succeeds):
    succeeds("call", *sample, "-o", "out.vcf")
    found = fractions("out.vcf")
    shares = {name: found.get(haplotype(*change), 0) for name, (change, _) in ALLELES.items()}
    assert shares == pytest.approx({name: share for name, (_, share) in ALLELES.items()}, rel=0.3)
    assert len(calls_in("out.vcf")) == len(ALLELES)


def test_split_records_and_tables_have_every_base(sample, succeeds):
    succeeds("call", *sample, "--split-mnv", "-o", "out.vcf")
    succeeds("call", *sample, "-o", "out.tsv")
    bases = {(x + 1, REFERENCE[x], changed(x, x + 1)) for x in range(6300, 6303)}
    assert {x for x in calls_in("out.vcf") if 6290 < x[0] < 6310} == bases
    assert fractions("out.vcf")[haplotype(*ALLELES["part alone"][0])] == pytest.approx(
        0.15, rel=0.2
    )
    rows = read_tsv("out.tsv").query("filter == 'PASS' and 6290 < pos < 6310")
    assert sorted(rows["ref"].str.len()) == [1, 1, 1, 3]


@pytest.mark.parametrize("shards", [2, 5, 6])
def test_shards_cut_through_the_alleles_and_change_nothing(sample, succeeds, shards):
    parts = [f"{n}.parquet" for n in range(1, shards + 1)]
    for n, part in enumerate(parts, 1):
        succeeds("count", *sample, "--shard", f"{n}/{shards}", "-o", part)
    succeeds("merge", *parts, "-o", "merged.parquet")
    assert outprop.read_counts("merged.parquet").equals(outprop.count(sample[0], sample[2]))


def test_a_panel_knows_them(sample, succeeds):
    succeeds("count", *sample, "-o", "counts.parquet")
    succeeds("panel", "counts.parquet", "-o", "panel.parquet")
    succeeds("detect", "counts.parquet", "--control", "panel.parquet", "-o", "out.vcf")
    assert calls_in("out.vcf") == set()


def test_filter_finds_them_however_they_are_spelled(sample, succeeds):
    padded = [
        f"chr1 {start - 2} . {REFERENCE[start - 3 : end + 2]} "
        f"{REFERENCE[start - 3 : start]}{bases}{REFERENCE[end : end + 2]} . . ."
        for (start, end, bases), _ in ALLELES.values()
    ]
    write_vcf(Path("in.vcf"), padded, samples=())
    succeeds("filter", "in.vcf", "--bam", *sample, "-o", "out.vcf")
    assert [x[6] for x in vcf_records("out.vcf")] == ["PASS"] * len(ALLELES)


@pytest.mark.parametrize("gap", ["9D", "900N"])
def test_a_read_that_ends_just_past_a_gap_gives_no_mismatch(here, gap):
    far = 200 + int(gap[:-1])
    spanning = [Read(150, f"50M{gap}50M")] * 20
    overhanging = [Read(140, "63M", seq=REFERENCE[140:200] + REFERENCE[far : far + 3])] * 5
    contigs = {"chr1": REFERENCE}
    ref = write_fasta(here / "ref.fa", contigs)
    for reads, shadows in ((overhanging, True), (spanning + overhanging, False)):
        table = outprop.count(write_alignments(here / "in.bam", contigs, reads), ref)
        assert table.loc[table["ref"].str.len() == 1, "calls"].any() == shadows


@pytest.mark.parametrize("side", ["left", "right"])
def test_an_error_in_the_longest_clip_does_not_misspell_the_allele(here, side):
    inserted = other_base(REFERENCE[200]) + random_bases(38, 5) + other_base(REFERENCE[199])
    misread = inserted[:20] + other_base(inserted[20]) + inserted[21:]
    reads = []
    for beyond, letters in zip(range(30, 22, -1), [misread] + [inserted] * 7, strict=True):
        if side == "left":
            bases = REFERENCE[200 - beyond : 200] + letters + REFERENCE[200:260]
            reads.append(Read(200, f"{beyond + 40}S60M", seq=bases))
        else:
            bases = REFERENCE[140:200] + letters + REFERENCE[200 : 200 + beyond]
            reads.append(Read(140, f"60M{beyond + 40}S", seq=bases))
    contigs = {"chr1": REFERENCE}
    bam = write_alignments(here / "in.bam", contigs, reads)
    found = outprop.count(bam, write_fasta(here / "ref.fa", contigs)).query("calls > 0")
    assert found[["pos", "alt", "calls"]].to_numpy().tolist() == [
        [200, REFERENCE[199] + inserted, 8]
    ]


def test_bases_that_were_clipped_on_purpose_stay_clipped(here):
    carrier = REFERENCE[130:200] + REFERENCE[230:280]
    reads = [Read(150, "20S50M30D50M", seq=carrier)] * 9 + [Read(150, "20S50M50S", seq=carrier)]
    contigs = {"chr1": REFERENCE}
    bam = write_alignments(here / "in.bam", contigs, reads)
    table = outprop.count(bam, write_fasta(here / "ref.fa", contigs))
    assert table["pos"].min() == 151 and table["calls"].sum() == table["calls"].max() == 10
