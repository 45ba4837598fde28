"""Every simple change counts once, whatever lies beside it, and all outputs say the same."""

import random
import subprocess
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from outprop.counts.simple_changes import Change, applied, cost_of, simple_changes

from agreement import disagreements, of_real_reads, records, write_everything
from builders import Read, other_base, random_bases, write_alignments, write_fasta, write_vcf
from conftest import calls_in, require_tools, tool
from plain_evidence import real_bams

COMPLEMENT = str.maketrans("ACGT", "TGCA")
PLACES = range(300, 2700, 300)


@given(st.text("ACG", min_size=1, max_size=12), st.text("ACG", min_size=1, max_size=12))
def test_simple_changes_spell_the_new_bases_as_cheaply_as_any_one_gap(old, new):
    found = simple_changes(old, new, 7, {})
    assert applied(old, 7, found) == new
    shorter, longer = sorted((old, new), key=len)
    gap = len(longer) - len(shorter)
    with_one_gap = min(
        10 * sum(map(str.__ne__, shorter, longer[:at] + longer[at + gap :]))
        for at in range(len(shorter) + 1)
    )
    assert cost_of(found) <= with_one_gap + (12 + 3 * gap) * (gap > 0)


def reference_with_repeats(rng):
    text = random_bases(3000, rng.random())
    for place in PLACES[::2]:
        repeat = (random_bases(rng.choice([1, 2, 3]), rng.random()) * 6)[: rng.randint(5, 9)]
        text = text[:place] + repeat + text[place + len(repeat) :]
    return text


def cluster(rng, text, place):
    """Returns an indel and up to two other changes within ten bases, with bases between them."""
    found = []
    for number, at in enumerate(rng.sample(range(place, place + 11, 5), rng.randint(2, 3))):
        kind = rng.choice("DI" if number == 0 else "SSSSDI")
        size = rng.randint(1, 3)
        if kind == "S":
            at += rng.randint(0, 3)
            found.append(Change(at, at + 1, other_base(text[at], rng.randint(1, 3))))
        else:
            letters = random_bases(size, rng.random()) * (kind == "I")
            found.append(Change(at, at + size * (kind == "D"), letters))
    return found


def is_plainest(text, changes):
    """Some sets of changes are, base for base, a smaller set. No caller can find those."""
    start, end = min(changes).start - 15, max(changes).end + 15
    new = applied(text[start:end], start, changes)
    return cost_of(simple_changes(text[start:end], new, start, {})) == cost_of(changes)


def aligned(rng, haplotypes, depth=400):
    require_tools("bwa", "samtools")
    lines = []
    for bases, share in haplotypes:
        count = round(depth * share * len(bases) / 240)
        for number in range(count):
            start = number * (len(bases) - 300) // count
            fragment = bases[start : start + rng.randint(220, 300)]
            ends, name = [fragment[:120], fragment[::-1].translate(COMPLEMENT)[:120]], len(lines)
            for read in rng.sample(ends, 2):
                at = rng.randrange(1200)
                read = read[:at] + other_base(read[at]) + read[at + 1 :] if at < 120 else read
                lines.append(f"@f{name}\n{read}\n+\n{'F' * 120}\n")
    command = "bwa index ref.fa && bwa mem -p ref.fa - | samtools sort -o in.bam -"
    subprocess.run(
        command, shell=True, input="".join(lines).encode(), capture_output=True, check=True
    )
    return "in.bam"


def spellings(text, change):
    """Yields its POS, REF and ALT: plain, and padded on either side."""
    anchor = int(change.is_one_gap)
    for before, after in ((anchor, 0), (2, 3)):
        start, end = change.start - before, change.end + after
        yield start + 1, text[start:end], applied(text[start:end], start, [change])


@pytest.mark.parametrize("seed", range(4))
def test_random_haplotypes(here, succeeds, seed):
    rng = random.Random(seed)
    text = reference_with_repeats(rng)
    shares = rng.choice([(0.7, 0.3), (0.62, 0.26, 0.12), (0.6, 0.2, 0.12, 0.08)])
    haplotypes, truth = [[] for _ in shares], {}
    for place in PLACES:
        while True:
            changes = cluster(rng, text, place)
            own = [[x for x in changes if rng.random() < 0.6] for _ in shares]
            if all(is_plainest(text, x) for x in own if x):
                break
        for change, (haplotype, mine, share) in product(
            changes, zip(haplotypes, own, shares, strict=True)
        ):
            if change in mine:
                haplotype.append(change)
                truth[change] = truth.get(change, 0) + share
    ref = write_fasta(here / "ref.fa", {"chr1": text})
    Path("genes.gff3").write_text("chr1\t.\tCDS\t101\t2800\t.\t+\t0\tgene=pol\n")
    bam = aligned(rng, [(applied(text, 0, x), y) for x, y in zip(haplotypes, shares, strict=True)])
    write_everything(bam, ref, here, "--annotation", "genes.gff3")
    assert disagreements(ref, here) == []

    listed = sorted((x, share) for change, share in truth.items() for x in spellings(text, change))
    write_vcf(Path("list.vcf"), ["chr1 {} . {} {} . . .".format(*x) for x, _ in listed], samples=())
    succeeds("filter", "list.vcf", "--counts", "counts.parquet", "--ref", ref, "-o", "judged.vcf")
    judged = tool("bcftools", "query", "-f", "%OP_VERDICT %OP_CALLS %OP_DEPTH\n", "judged.vcf")
    found = {}
    for (name, _), line in zip(listed, judged.splitlines(), strict=True):
        verdict, calls, depth = line.split()
        found[name] = int(calls) / int(depth) if verdict == "present" else verdict
    assert found == pytest.approx(dict(listed), abs=0.07)

    succeeds("detect", "counts.parquet", "--ref", ref, "--hotspots", "list.vcf", "-o", "hot.vcf")
    assert set(records("hot.vcf")["filter"]) <= {"PASS", "library_noise"}


def sequence_mixture(here, stretch, shares):
    """Aligns a mixture of haplotypes of a stretch, which starts at 301. Writes every output."""
    before, after = random_bases(300, 1), random_bases(300, 2)
    ref = write_fasta(here / "ref.fa", {"chr1": before + stretch + after})
    Path("genes.gff3").write_text("chr1\t.\tCDS\t101\t550\t.\t+\t0\tgene=pol\n")
    haplotypes = [(before + own + after, share) for own, share in shares.items()]
    bam = aligned(random.Random(1), haplotypes, depth=600)
    write_everything(bam, ref, here, "--annotation", "genes.gff3")
    return ref


@pytest.mark.parametrize(
    ("stretch", "shares", "expected"),
    [
        pytest.param(
            "TTGGGGGGGGACTAATGCTG",
            {"TTGGGGGGGGGCTAAAGATGCTG": 0.8, "TTGGGGGGGGACTAAAGATGCTG": 0.2},
            {"311A>G": 0.8, "314A>AAAG": 1},
            id="a minor haplotype has the insertion without its neighbour",
        ),
        pytest.param(
            "TATCGGATAATGAGTCTGAT",
            {"TATCGGATAAGTATGAT": 0.9, "TATCGAATGAGTATGAT": 0.1},
            {"305GGAT>G": 0.1, "309AATG>A": 0.9, "316C>A": 1},
            id="a minor haplotype has another deletion of that length",
        ),
        pytest.param(
            "AGGACCCCCTGATGACCCCCGTAC",
            {"AGGACCCCCGATGCCCCCGTAC": 1},
            {"309CT>C": 1, "314GA>G": 1},
            id="reads end between two short gaps",
        ),
        pytest.param(
            "ACAAAGGGTAACGCTAAGAC",
            {"ACAAAGGATAACTAAGAC": 1},
            {"308G>A": 1, "311ACG>A": 1},
            id="reads end in a short gap near a substitution",
        ),
        pytest.param(
            "TCACAATAATAACTATACACTAG",
            {"TCACAATAATAATACACTAG": 0.7, "TCACAATTATAATACACTAG": 0.3},
            {"308A>T": 0.3, "311AACT>A": 1},
            id="a gap near a read's end could be two mismatches",
        ),
    ],
)
def test_changes_beside_a_gap_have_their_vafs_and_make_no_others(here, stretch, shares, expected):
    sequence_mixture(here, stretch, shares)
    passed = records("split.vcf").query("filter == 'PASS'").itertuples()
    found = {f"{x.pos}{x.ref}>{x.alt}": x.calls / x.depth for x in passed}
    assert found == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("length", [24, 40])
def test_a_run_of_substitutions_that_the_aligner_clips_is_found(here, length):
    old = random_bases(length, 3)
    new = "".join(other_base(base, 1 + at % 3) for at, base in enumerate(old))
    sequence_mixture(here, old, {new: 0.3, old: 0.7})
    passed = records("split.vcf").query("filter == 'PASS'")
    assert "".join(passed["alt"]) == new and passed["pos"].min() == 301
    assert (passed["calls"] / passed["depth"]).tolist() == pytest.approx([0.3] * length, abs=0.06)


def test_a_subclones_deletion_inside_a_complex_allele_is_found(here):
    stretch = "ACACGTTAGTGTGTTAGGGCTTGACGATGAGTTAGCAGTGAAGTAGGCA"
    sequence_mixture(here, stretch, {"ACACGCAGTGAAAGGCA": 0.96, "ACACGCATGAAAGGCA": 0.04})
    (minor,) = records("split.vcf").query("filter == 'PASS' and calls < depth / 2").itertuples()
    assert (minor.pos, minor.ref, minor.alt) == (337, "AG", "A")
    assert minor.calls / minor.depth == pytest.approx(0.04, abs=0.015)


def test_a_long_replacement_is_one_record_though_few_reads_span_it(here):
    old, new = f"A{random_bases(18, 4)}A", f"C{random_bases(53, 5)}C"
    sequence_mixture(here, old, {new: 0.4, old: 0.6})
    passed = records("joined.vcf").query("filter == 'PASS'")
    assert passed[["pos", "ref", "alt"]].to_numpy().tolist() == [[301, old, new]]


def test_a_germline_replacement_is_not_somatic_where_the_normal_has_other_parts(here, succeeds):
    """Reads that start inside it show one gap by itself, which sways how it is spelled."""
    text = random_bases(300, 1) + "CGGCATTTTATATATTGGCAC" + random_bases(300, 2)
    own = text[:310] + "CTTATGAGAGTTCTATATATACG" + text[314:]
    carriers = [Read(250, "60M15I4M4I60M", seq=own[250:393], flag=16 * (n % 2)) for n in range(99)]
    inside = [Read(308, "6M2I80M", seq=own[325:413])] * 4
    ref = write_fasta(here / "ref.fa", {"chr1": text})
    for name, reads in (("tumour", carriers + inside), ("normal", carriers)):
        write_alignments(here / f"{name}.bam", {"chr1": text}, reads)
    spelled = []
    for name in ("tumour", "normal"):
        succeeds("call", f"{name}.bam", "--ref", ref, "--split-mnv", "-o", "alone.vcf")
        spelled.append(calls_in("alone.vcf"))
    assert spelled[0] != spelled[1]
    succeeds("call", "tumour.bam", "--normal", "normal.bam", "--ref", ref, "-o", "pair.vcf")
    assert set(records("pair.vcf")["filter"]) == {"germline"}


def test_a_part_of_a_replacement_gets_no_second_record_for_its_codon(here):
    shares = {"CCCTTTTTGATGGGAGG": 0.7, "CCCTTTTTTTTGGTCTGAGG": 0.3}
    ref = sequence_mixture(here, "CCCTTTTTTATGGTCTGAGG", shares)
    passed = records("joined.vcf").query("filter == 'PASS'")
    assert passed[["pos", "ref", "alt"]].to_numpy().tolist() == [
        [309, "TATGGTCT", "GATGG"],
        [310, "A", "T"],
    ]
    assert disagreements(ref, here) == []


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["alleles", "mixed", "nanopore", "reads", "twist", "umi"])
def test_real_reads(data, folder):
    """One BAM of each set; scripts/agreement.py takes them all."""
    bams = {x[0].parent: x for x in real_bams(data) if x[0].is_relative_to(data / folder)}
    assert bams
    for bam, ref, primers in bams.values():
        assert of_real_reads(data, bam, ref, primers) == [], bam
