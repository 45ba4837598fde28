"""Haplotypes, phase sets, and what else depends on which alleles share a molecule."""

from pathlib import Path

import numpy as np
import pytest

import outprop

from builders import Read, other_base, pair, random_bases, write_alignments, write_fasta, write_vcf
from conftest import ROOT, calls_in, read_tsv, tool, vcf_records
from strains import TEXT, amplicon, changed, names, sequenced


@pytest.fixture
def call(here, succeeds):
    """Gives the haplotypes that pass, with their molecules."""

    def run(reads, *options, text=TEXT):
        write_fasta(here / "ref.fa", {"chr1": text})
        write_alignments(here / "in.bam", {"chr1": text}, reads)
        files = "--ref", "ref.fa", "-o", "out.vcf", "--haplotypes", "haplotypes.tsv"
        succeeds("call", "in.bam", *files, *map(str, options))
        table = read_tsv("haplotypes.tsv").query("filter == 'PASS'")
        return dict(zip(table["alleles"], table["calls"], strict=True))

    return run


def fields(*names):
    query = "%POS %ALT [" + " ".join(f"%{name}" for name in names) + "]\n"
    lines = tool("bcftools", "query", "-i", 'FILTER="PASS"', "-f", query, "out.vcf").splitlines()
    return {(int(pos), alt): tuple(rest) for pos, alt, *rest in map(str.split, lines)}


@pytest.mark.parametrize(
    ("seed", "error", "masked"), [(1, 0.002, 0), (2, 0.006, 0), (3, 0.003, 0.1)]
)
def test_nine_changes_on_a_thousandth_of_the_molecules_are_found(call, seed, error, masked):
    rng, strain = np.random.default_rng(seed), range(115, 340, 25)
    found = call(sequenced(rng, [strain] * 7 + [[]] * 6993, error, masked))
    assert found.keys() == {".", names(strain)} and found[names(strain)] == 7
    assert {pos - 1 for pos, _, _ in calls_in("out.vcf")} == set(strain)
    assert set(fields("GT", "PS").values()) == {("0|1", "116")}


def test_the_same_changes_on_different_molecules_are_noise(call):
    molecules = [[at] for at in range(115, 340, 25)] * 7 + [[]] * 6937
    assert call(sequenced(np.random.default_rng(1), molecules, 0.006)) == {}


def test_errors_and_chimeras_make_no_haplotype(call):
    strains = {(): 1500, (120, 180, 240, 300): 900, (150, 180, 270, 330): 300, (120, 210): 60}
    for seed in range(5):
        rng = np.random.default_rng(seed)
        molecules = [strain for strain, count in strains.items() for _ in range(count)]
        for at in rng.choice(len(molecules), 140, replace=False):
            other, seam = molecules[rng.integers(len(molecules))], rng.integers(100, 350)
            molecules[at] = [x for x in molecules[at] if x < seam] + [x for x in other if x >= seam]
        found = call(sequenced(rng, molecules, 0.005, 0.05))
        assert found == pytest.approx({names(x): n for x, n in strains.items()}, rel=0.15)
        assert "chimera" in set(read_tsv("haplotypes.tsv")["filter"])


def test_a_recombinant_that_is_too_common_for_a_chimera_passes(call):
    counts = {(): 400, (150,): 300, (250,): 200, (150, 250): 100}
    found = call([x for strain, count in counts.items() for x in amplicon(count, strain)])
    assert found == {names(x): count for x, count in counts.items()}
    assert read_tsv("haplotypes.tsv")[
        ["start", "end", "depth"]
    ].drop_duplicates().to_numpy().tolist() == [[150, 251, 1000]]


def test_phase_sets_follow_mates_and_reach_beyond_one_molecule(call):
    rng, reads = np.random.default_rng(0), []
    strains = [[], [200, 420, 640, 860], [310, 530], [750]]
    for number, strain in enumerate(rng.choice(4, 6000, p=[0.7, 0.1, 0.1, 0.1])):
        start, changes = int(rng.integers(0, 800)), changed(strains[strain])
        mates = Read(start, "80M", changes), Read(start + 220, "80M", changes)
        reads += pair(*mates, f"p{number}", number % 2)
    call(reads)
    found = {pos - 1: values for (pos, _), values in fields("GT", "PS").items()}
    expected = {x: ("0|1", str(strain[0] + 1)) for strain in strains[1:3] for x in strain}
    assert found == expected | {750: ("0/1", ".")}


def test_a_window_ends_where_its_molecules_would_misstate_a_vaf(call):
    """The minor source has short fragments, so few of those that span both sites are its."""
    short = [Read(100, "100M", changed([150]), flag=16 * (n % 2)) for n in range(190)]
    found = call(short + amplicon(10, [150]) + amplicon(100, [300]) + amplicon(700))
    table = read_tsv("haplotypes.tsv").set_index("alleles")
    assert (found[names([150])], found[names([300])]) == (200, 100)
    assert table.loc[[names([150]), names([300])], "depth"].tolist() == [1000, 810]


def test_long_reads_are_phased_along_their_length(call):
    text, places = random_bases(12_000, 5), range(500, 12_000, 1500)
    changes = {at: other_base(text[at]) for at in places}
    reads = [
        Read(0, "12000M", changes if n % 5 == 0 else {}, flag=16 * (n % 2)) for n in range(100)
    ]
    found = call(reads, text=text)
    assert set(fields("PS").values()) == {("501",)} and set(found.values()) == {80, 20}


def test_the_number_of_molecules_kept_is_bounded_and_the_draw_is_fair(call):
    found = call(amplicon(60_000, length=40) + amplicon(20_000, [110, 130], length=40))
    assert 16_384 < sum(found.values()) <= 32_768
    assert found[names([110, 130])] / sum(found.values()) == pytest.approx(0.25, abs=0.01)
    assert set(fields("AD").values()) == {("60000,20000",)}


def test_the_reference_count_has_only_molecules_with_all_of_ref(call):
    reads = amplicon(30) + amplicon(70, [151]) + amplicon(300, [150, 151])
    for cigar, count in (("100M3D147M", 60), ("101M1D148M", 40)):
        reads += [Read(100, cigar, flag=16 * (n % 2)) for n in range(count)]
    call(reads)
    found = {(pos, len(alt)): x for (pos, alt), (x,) in fields("AD").items()}
    assert found.pop((151, 2)) == "130,300"
    assert sorted(x for (pos, _), x in found.items() if pos > 190) == ["400,40", "400,60"]


def test_a_change_of_most_molecules_is_not_shared_out_between_two_minor_records(call):
    call(amplicon(120) + amplicon(140, [151]) + amplicon(140, [150, 151]))
    found = {(pos, len(alt)): x for (pos, alt), (x,) in fields("AD").items()}
    assert found == {(151, 1): "260,140", (152, 1): "120,280"}


@pytest.mark.parametrize(("both", "verdict"), [(0, "absent"), (50, "present")])
def test_a_listed_pair_needs_molecules_with_both(call, succeeds, both, verdict):
    alt = "".join(changed([150, 151]).values())
    write_vcf(Path("list.vcf"), [f"chr1 151 pair {TEXT[150:152]} {alt} . . ."], samples=())
    reads = amplicon(700) + amplicon(100, [150]) + amplicon(100, [151]) + amplicon(both, [150, 151])
    call(reads, "--hotspots", "list.vcf")
    (record,) = (x for x in vcf_records("out.vcf") if "OP_HOTSPOT" in x[7])
    assert f":{verdict}" in record[9] and record[9].split(":")[1].endswith(f",{both}")
    (row,) = outprop.track("list.vcf", "in.bam", ref="ref.fa").itertuples()
    assert (row.calls, row.verdict == "detected") == (both, bool(both))


@pytest.mark.parametrize("others", [[150], []])
def test_a_hotspot_counts_every_fragment_with_it_whatever_is_beside_it(call, others):
    record = f"chr1 152 hot {TEXT[151]} {other_base(TEXT[151])} . . ."
    write_vcf(Path("list.vcf"), [record], samples=())
    call(
        amplicon(450) + amplicon(450, others) + amplicon(100, [150, 151]), "--hotspots", "list.vcf"
    )
    (record,) = (x for x in vcf_records("out.vcf") if "OP_HOTSPOT" in x[7])
    assert (record[6], record[9].split(":")[1]) == ("PASS", "900,100")


def test_counts_give_the_same_haplotypes_in_every_form(call, succeeds, fails):
    call(sequenced(np.random.default_rng(0), [[]] * 900 + [[130, 200, 290]] * 40, 0.003, 0.1))
    expected = Path("haplotypes.tsv").read_text()
    for stored in ("counts.parquet", "counts.tsv"):
        succeeds("count", "in.bam", "--ref", "ref.fa", "-o", stored)
        succeeds("detect", stored, "-o", "again.vcf", "--haplotypes", "again.tsv")
        assert Path("again.tsv").read_text() == expected
    table = outprop.count("in.bam", "ref.fa")
    outprop.judge(table, haplotypes="again.tsv")
    assert Path("again.tsv").read_text() == expected

    outprop.judge(table[table["pos"] != 201], haplotypes="again.tsv")
    assert "," not in "".join(read_tsv("again.tsv")["alleles"])
    table.assign(combinations="5;RA").to_csv("bad.tsv", sep="\t", index=False)
    assert "line 2: expected column combinations" in fails("detect", "bad.tsv", "-o", "bad.vcf")


def test_stored_counts_keep_their_haplotypes_and_older_ones_say_that_they_hold_none(
    succeeds, fails
):
    options = "-o", "out.vcf", "--haplotypes", "found.tsv"
    assert "holds no haplotypes" in fails(
        "detect", str(ROOT / "tests/stored/counts-v1.parquet"), *options
    )
    succeeds("detect", str(ROOT / "tests/stored/counts-v4.parquet"), *options)
    assert read_tsv("found.tsv")["calls"].tolist() == [180, 20]


@pytest.mark.parametrize(
    "sample", ["reads/nanopore/mix21", "reads/nanopore/mix22", "nanopore/S22_2"]
)
def test_the_haplotypes_of_four_real_strains(data, succeeds, sample):
    folder = data / "reads/nanopore"
    options = "--ref", folder / "ref.fa", "-o", "out.vcf", "--haplotypes", "found.tsv"
    succeeds("call", data / f"{sample}.bam", *options)
    tables = read_tsv("found.tsv").query("filter == 'PASS'"), read_tsv(folder / "strains.tsv")
    found, known = (set(zip(x["chrom"], x["alleles"], strict=True)) for x in tables)
    assert len(known - found) <= 1 and len(found - known) <= 2
