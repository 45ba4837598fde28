"""What a library's chemistry or origin does to its calls, and what is said of it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from outprop.qc.samples.contamination import Relations

from builders import Read, other_base, pair, random_bases, write_alignments, write_fasta
from conftest import read_tsv, tool

REFERENCE = random_bases(900, 21)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def molecules(rng, count, changes=lambda: []):
    """Each is a start, a length and the positions that it has changed."""
    return [(rng.integers(0, 700), rng.integers(120, 200), changes()) for _ in range(count)]


@pytest.fixture
def called(here, succeeds):
    """Odd fragments are of one pair orientation, and even ones of the other."""

    def run(fragments):
        reads = []
        for number, (start, length, positions) in enumerate(fragments):
            changes = {x: other_base(REFERENCE[x]) for x in positions}
            ends = Read(start, "100M", changes), Read(start + length - 100, "100M", changes)
            reads += pair(*ends, f"f{number}", number % 2)
            ends[0].tlen, ends[1].tlen = length, -length
        contigs = {"chr1": REFERENCE}
        files = (
            write_alignments(here / "in.bam", contigs, reads),
            write_fasta(here / "r.fa", contigs),
        )
        return succeeds("call", files[0], "--ref", files[1], "-o", "out.tsv"), read_tsv("out.tsv")

    return run


def test_a_sound_library_with_many_unlinked_variants_gets_no_warning(rng, called):
    places = np.arange(200, 700, 40)
    said, table = called(molecules(rng, 6000, lambda: places[rng.random(len(places)) < 0.04]))
    assert "warning" not in said and (table["filter"] == "PASS").sum() == len(places)


def test_copies_are_told_and_no_limit_is_below_three_molecules(rng, called):
    said, table = called(molecules(rng, 600) * 10)
    assert "unmarked duplicates: 8" in said or "unmarked duplicates: 90%" in said
    assert (table["limit"] >= np.minimum(3 / (table["depth"] / 8), 1)).all()


def test_a_foreign_haplotype_is_told_and_stays_called(rng, called):
    places = np.arange(200, 700, 20)
    said, table = called(
        molecules(rng, 6000, lambda: places[: len(places) * (rng.random() < 0.03)])
    )
    assert "linked alleles" in said and (table["filter"] == "PASS").sum() == len(places)


def test_two_haplotypes_at_one_place_are_two_groups_and_a_lone_variant_is_in_none(
    rng, called, succeeds
):
    rare, common, lone = [*range(200, 700, 20), 201], [*range(310, 600, 20)], [405]
    drawn = rng.choice(4, 8000, p=[0.02, 0.1, 0.02, 0.86])
    changes = iter([rare, common, lone, []][x] for x in drawn)
    said, table = called(molecules(rng, 8000, lambda: next(changes)))
    assert "group 1 has 26 in chr1:201-681" in said and "group 2 has 15 in chr1:311" in said
    expected = {
        x + 1: group for own, group in ((rare, "1"), (common, "2"), (lone, ".")) for x in own
    }
    table = table[table["filter"] == "PASS"]
    assert dict(zip(table["pos"], table["linked_group"], strict=True)) == expected

    succeeds("call", "in.bam", "--ref", "r.fa", "-o", "out.vcf")
    lines = tool("bcftools", "query", "-f", r"%POS [%OP_GROUP]\n", "out.vcf").splitlines()
    del expected[202]  # one record with the change before it
    assert lines == [f"{pos} {group}" for pos, group in sorted(expected.items())]


def test_amplicons_that_disagree_are_told(rng, called):
    starts = range(0, 700, 140)
    errors = {start: start + rng.choice(range(142, 198, 5), 3, replace=False) for start in starts}
    copies = [(x, 200, errors[x][n // 20 :][:1]) for x in starts for n in range(1000)]
    misread = [(x, size, [*own, rng.integers(0, 2000)]) for x, size, own in copies]
    inside = [(x, size, [at for at in changes if at < x + size]) for x, size, changes in misread]
    said, table = called(inside)
    assert "as if each grew from about" in said and table["limit"].min() > 0.05


def test_the_reference_base_gets_a_verdict_where_it_is_the_minor_one(rng, called):
    _, table = called(molecules(rng, 4000, lambda: [300, 500][: 1 + (rng.random() > 0.03)]))
    found = table[table["ref_verdict"] != "."]
    assert dict(zip(found["pos"], found["ref_verdict"], strict=True)) == {301: "noise", 501: "PASS"}


def test_damage_in_one_orientation_is_not_called_and_hides_nothing(rng, called):
    places = np.flatnonzero(np.array(list(REFERENCE)) == "C")
    real, rates = places[60:160:20], rng.gamma(1, 0.015, len(places))
    fragments = []
    for number, (start, length, _) in enumerate(molecules(rng, 8000)):
        damaged = places[rng.random(len(places)) < rates * (number % 2)]
        fragments.append((start, length, [*damaged, *real[rng.random(len(real)) < 0.04]]))
    _, table = called(fragments)
    assert set(table.query("filter == 'PASS'")["pos"]) == set(real + 1)


def test_a_source_is_named_with_its_share_and_shared_alleles_accuse_no_one():
    def summary(name, fractions):
        calls = pd.DataFrame({"pos": list(fractions), "af": list(fractions.values())})
        calls = calls.assign(chrom="c", ref="A", alt="T", filter="PASS", depth=10_000)
        return {"sample": name, "settings": {}, "calls": calls.to_dict("list")}

    shared, own = dict.fromkeys(range(20), 1.0), dict.fromkeys(range(20, 30), 0.5)
    run = [
        summary("source", shared | own),
        summary("soiled", shared | dict.fromkeys(own, 0.01)),
        summary("clean", shared | {20: 0.01, 21: 0.02, 50: 0.03}),
    ]
    ((name, found),) = (relations := Relations(run)).contaminated.items()
    assert (name, found.source, found.fraction, len(found.alleles)) == (
        "soiled",
        "source",
        0.02,
        10,
    )
    assert set(relations.twins) == {"soiled", "clean"}
    assert not Relations([*run, summary("a third", shared)]).twins


@pytest.mark.parametrize("share", [0.005, 0.01, 0.05])
def test_real_reads_of_another_sample_are_traced(data, succeeds, share):
    folder = data / "reads/nanopore"
    pure, source = folder / "pure1.bam", folder / "mix15.bam"
    own, theirs = (int(tool("samtools", "view", "-c", x)) for x in (pure, source))
    tool("samtools", "view", "-s", share / (1 - share) * own / theirs, "-o", "drop.bam", source)
    tool("samtools", "merge", "--no-PG", "mixed.bam", pure, "drop.bam")
    tool("samtools", "addreplacerg", "-w", "-r", "ID:x", "-o", "soiled.bam", "mixed.bam")
    for bam in ("soiled.bam", source):
        name = Path(bam).stem
        succeeds("count", bam, "--ref", folder / "ref.fa", "-o", counts := f"counts/{name}.parquet")
        succeeds("detect", counts, "-o", "out.vcf", "--summary", f"summaries/{name}.json")
    succeeds("gather", ".")
    assert "looks like mix15" in succeeds("report", ".")
    summary = read_tsv("summary.tsv").set_index("sample")
    assert summary["warnings"]["mix15"].count("linked alleles") == 1
    found = summary["contamination"]
    assert (
        share / 1.5 < found["soiled"] < share * 1.5 and "<meter" in Path("report.html").read_text()
    )


@pytest.fixture
def slipped(here, succeeds):
    """The PASS indels of a shotgun library with runs of A. A molecule is (copies, slips)."""

    def run(rng, runs, library):
        reference, reads = list(random_bases(1200, 5)), []
        for place, length in runs.items():
            reference[place - 1 : place + length + 1] = "C" + "A" * length + "G"
        for number, (copies, slips) in enumerate(library):
            start, size = int(rng.integers(0, 900)), int(rng.integers(210, 290))
            if slips:
                start = slips[0][0] - int(rng.integers(20, 80)) - (size - 100) * (number % 2)
            for copy in range(copies):
                ends = []
                for at in (start, start + size - 100):
                    own = [f"{x - at}M1{op}{at + 100 - x}M" for x, op in slips if 0 < x - at < 99]
                    ends.append(Read(at, own[0] if own else "100M"))
                reads += pair(*ends, f"f{number}_{copy}", number % 2)
                ends[0].tlen, ends[1].tlen = size, -size
        contigs = {"chr1": "".join(reference)}
        write_alignments(here / "in.bam", contigs, reads)
        succeeds("call", "in.bam", "--ref", write_fasta(here / "r.fa", contigs), "-o", "out.tsv")
        calls = read_tsv("out.tsv").query("filter == 'PASS'")
        return {(x.pos, "I" if len(x.alt) > 1 else "D") for x in calls.itertuples()}

    return run


def test_an_indel_of_independent_fragments_is_not_taken_for_a_clump(rng, slipped):
    """Its 40 calls are the only sign of clumps, as the other runs slip in 1 to 6 molecules."""
    runs = dict.fromkeys(range(300, 900, 75), 8)
    slips = {(x, op): 1 + (x // 75 + n) % 6 for x in runs for n, op in enumerate("DI")}
    slips[450, "I"] = 40
    library = [(1, [])] * 6000 + [(1, [slip]) for slip, n in slips.items() for _ in range(n)]
    assert slipped(rng, runs, library) == {(450, "I")}


def test_the_copies_of_one_slipped_molecule_are_no_call_and_those_of_many_are(
    rng, slipped, succeeds
):
    library = [(copies, []) for copies in rng.poisson(8, 1400)]
    library += [(14, [(300, "D")])] + [(8, [(600, "D")])] * 30
    assert slipped(rng, {300: 4, 600: 4}, library) == {(600, "D")}
    succeeds("count", "in.bam", "--ref", "r.fa", "-o", "counts.tsv")
    assert read_tsv("counts.tsv")["molecule_copies"].unique() == pytest.approx([8], rel=0.25)
    succeeds("detect", "counts.tsv", "--ref", "r.fa", "-o", "again.tsv")
    assert read_tsv("again.tsv")["p_value"].equals(read_tsv("out.tsv")["p_value"])


def test_the_slips_of_two_long_runs_are_each_others_noise(rng, slipped):
    slips = {(400, "D"): 8, (400, "I"): 5, (700, "D"): 9, (700, "I"): 6}
    library = [(1, [])] * 6000 + [(1, [slip]) for slip, n in slips.items() for _ in range(n)]
    assert not slipped(rng, {400: 7, 700: 7}, library)
    seen = read_tsv("out.tsv").query("calls > 0")
    assert len(seen) == 4 and seen["p_value"].min() > 1e-3
