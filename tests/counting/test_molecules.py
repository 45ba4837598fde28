"""Counting molecules by their UMIs."""

from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import outprop

from builders import DUPLICATE, Read, other_base, pair, random_bases, write_alignments, write_fasta
from conftest import calls_in, read_tsv
from molecules import write_library

TEXT = random_bases(400, 11)
CHANGED = {120: other_base(TEXT[120])}


def counted(folder, reads, umi="RX", **options):
    ref = write_fasta(folder / "ref.fa", {"chr1": TEXT})
    bam = write_alignments(folder / "in.bam", {"chr1": TEXT}, reads)
    return outprop.count(bam, ref, umi=umi, **options)


def family(umi, *changes, start=100, cigar="60M", tag="RX", **options):
    return [Read(start, cigar, x, tags=f"{tag}:Z:{umi}", **options) for x in changes]


def strand(umi, name, changes, top):
    tags = f"RX:Z:{umi}"
    return pair(Read(100, "60M", changes, tags=tags), Read(180, "60M", tags=tags), name, top)


def at_the_change(table, *columns):
    row = table[(table.pos == 121) & (table.alt == CHANGED[120])].iloc[0]
    return [row[name] for name in columns or ("calls", "depth")]


def directional(sizes):
    """The rule of Smith, Heger and Sudbery (2017), as they state it."""
    left, groups = set(sizes), 0
    for first in sorted(sizes, key=lambda umi: -sizes[umi]):
        groups, reached = groups + (first in left), [first] * (first in left)
        left.discard(first)
        for umi in reached:
            near = [x for x in left if sum(a != b for a, b in zip(x, umi, strict=True)) == 1]
            reached += (taken := [x for x in near if sizes[umi] >= 2 * sizes[x] - 1])
            left -= set(taken)
    return groups


@given(
    st.lists(
        st.tuples(st.text("ACGTN", min_size=4, max_size=4), st.integers(1, 6)),
        min_size=1,
        max_size=120,
    ),
    st.booleans(),
)
def test_molecules_are_the_directional_groups(tmp_path_factory, families, crowded):
    sizes = Counter(dict(families))
    sizes.update(random_bases(4, n) for n in range(70 * crowded))
    reads = [read for umi, size in sizes.items() for read in family(umi, *[{}] * size)]
    table = counted(tmp_path_factory.mktemp("groups"), reads)
    assert at_the_change(table, "depth") == [directional(sizes)]


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ([CHANGED], [1, 1, 0]),
        ([CHANGED] * 40, [1, 1, 1]),
        ([CHANGED, CHANGED, {}], [1, 1, 1]),
        ([CHANGED, {}, {}], [0, 1, 0]),
        ([CHANGED, {}], [0, 0, 0]),
    ],
)
def test_a_family_has_one_vote(here, members, expected):
    reads = family("AAAA", members[0]) + family("AAAA", *members[1:], flag=DUPLICATE)
    table = counted(here, reads + family("CCCC", {}))
    calls, depth, in_families = at_the_change(table, "calls", "depth", "family_calls_fwd")
    assert [calls, depth - 1, in_families] == expected


def test_a_family_has_one_vote_on_an_indel(here):
    reads = family("AAAA", {}, {}, {}, cigar="20M5D40M") + family("AAAA", {})
    reads += family("CCCC", {}, {}, {}) + family("CCCC", {}, cigar="20M5D40M")
    indels = counted(here, reads).query("ref.str.len() == 6")
    assert indels[["calls", "depth"]].to_numpy().tolist() == [[1, 2]]


def test_the_place_tells_molecules_apart_and_a_clip_does_not(here):
    reads = family("AAAA", {}) + family("AAAA", {}, start=101)
    reads += family("AAAA", {}, start=103, cigar="3S57M")
    assert at_the_change(counted(here, reads), "depth") == [2]


@pytest.mark.parametrize(("other", "expected"), [(CHANGED, [1, 2, 1]), ({}, [0, 1, 0])])
def test_the_strands_of_a_duplex_must_agree(here, other, expected):
    reads = strand("AAA-CCC", "a", CHANGED, True) + strand("CCC-AAA", "b", other, False)
    table = counted(here, reads + strand("GGG-TTT", "c", {}, True))
    assert at_the_change(table, "calls", "depth", "duplex_calls_fwd") == expected


def test_given_groups_are_honoured(here):
    reads = [
        Read(100, "60M", tags=f"RX:Z:{x} MI:Z:{n}")
        for x, n in (("AAAA", 1), ("AAAA", 2), ("GGGG", 2))
    ]
    reads.append(Read(100, "60M", tags="RX:Z:AAAA MI:Z:3"))
    assert at_the_change(counted(here, reads), "depth") == [3]


@pytest.mark.parametrize("name", ["a:{}", "a_{}", "a:UMI_{}-TTT", "a:{}+TTT", "a:r{}+rTTT/1"])
def test_a_umi_may_end_the_name(here, name):
    reads = [
        Read(100, "60M", name=f"{n}{name.format(x)}") for n, x in enumerate(["AAA", "AAA", "CCC"])
    ]
    assert at_the_change(counted(here, reads, "name"), "depth") == [2]


def test_small_families_are_dropped_and_accounted_for(here):
    table = counted(here, family("AAAA", {}, {}, {}) + family("CCCC", {}, {}), min_family=3)
    assert at_the_change(table, "depth") == [1]
    assert (table.attrs["reads"]["used"], table.attrs["reads"]["small_family"]) == (3, 2)


@pytest.mark.parametrize(
    ("tags", "umi", "message"),
    [
        ("", "RX", "no such tag"),
        ("RX:Z:AC!T", "RX", "found 'AC!T'"),
        ("", "name", "end of its name"),
    ],
)
def test_a_read_without_its_umi_is_refused(here, fails, tags, umi, message):
    counted(here, [Read(100, "60M", tags=tags)], None)
    said = fails("count", "in.bam", "--ref", "ref.fa", "--umi", umi, "-o", "out.tsv")
    assert message in said and "chr1:101" in said


def test_unused_umis_get_a_hint(here, succeeds):
    for tagged in (True, False):
        write_library(here, "s", 200, tagged=tagged)
        assert (
            "--umi RX" in succeeds("count", "s.bam", "--ref", "ref.fa", "-o", "c.tsv")
        ) == tagged


def test_threads_shards_and_storing_change_nothing(here, succeeds):
    places = [(x, x + 100) for x in range(100, 2500, 7)]
    write_library(here, "s", 6000, places=places, duplex=True, variants=[(1300, 20)])
    count = ["count", "s.bam", "--ref", "ref.fa", "--umi", "RX"]
    succeeds(*count, "-o", "whole.parquet")
    succeeds(*count, "--threads", "3", "-o", "threads.parquet")
    for n in (1, 2, 3):
        succeeds(*count, "--shard", f"{n}/3", "-o", f"{n}.parquet")
    said = succeeds("merge", "1.parquet", "2.parquet", "3.parquet", "-o", "merged.parquet")
    assert "both strands" in said
    whole = outprop.read_counts("whole.parquet")
    for other in map(outprop.read_counts, ("threads.parquet", "merged.parquet")):
        assert other.equals(whole) and other.attrs["reads"] == whole.attrs["reads"]
    succeeds("call", *count[1:], "-o", "direct.tsv")
    succeeds("detect", "merged.parquet", "-o", "stored.tsv")
    assert Path("direct.tsv").read_text() == Path("stored.tsv").read_text()


def test_five_duplexes_in_fifty_thousand_are_found(here, succeeds):
    text = write_library(here, "s", 50_000, duplex=True, copies=1.5, variants=[(120, 5), (185, 5)])
    succeeds("call", "s.bam", "--ref", "ref.fa", "--umi", "RX", "-o", "umi.vcf")
    assert calls_in("umi.vcf") == {(x + 1, text[x], other_base(text[x])) for x in (120, 185)}
    succeeds("call", "s.bam", "--ref", "ref.fa", "-o", "plain.vcf")
    assert not calls_in("plain.vcf") & calls_in("umi.vcf")


def test_real_probes_show_v617f_only_in_the_case(data, succeeds):
    folder = data / "umi/smmip"
    options = ["--ref", folder / "ref.fa", "--targets", folder / "targets.bed", "--umi", "name"]
    for name in ("case1_rep1", "control1", "control5"):
        succeeds("call", folder / f"{name}.bam", *options, "-o", "out.vcf")
        assert calls_in("out.vcf") == ({(59, "G", "T")} if "case" in name else set())
    both = folder / "case1_rep1.bam", "--replicate", folder / "case1_rep2.bam"
    succeeds("call", *both, *options, "-o", "out.tsv")
    assert read_tsv("out.tsv").query("filter == 'PASS'")["replicate_calls"].tolist() == ["3,2"]


def said_of(succeeds, reads, umi="RX"):
    counted(Path(), reads, umi)
    return succeeds("count", "in.bam", "--ref", "ref.fa", "--umi", umi, "-o", "out.parquet")


def copies(length, each):
    """Three fragments of each of 300 molecules. ``each`` gives a copy's shift and its UMI."""
    for number in range(300):
        for copy in range(3):
            shift, umi = each(copy, random_bases(length, number))
            mates = (Read(at + number % 7, "60M", tags=f"RX:Z:{umi}") for at in (100, 180 + shift))
            yield from pair(*mates, f"m{number}c{copy}")


@pytest.mark.parametrize(
    ("length", "each", "warning"),
    [
        (12, lambda copy, umi: (0, umi), None),
        (4, lambda copy, umi: (0, umi), None),
        (12, lambda copy, umi: (copy, umi), "do not end at the same bases"),
        (18, lambda copy, umi: (0, umi[copy // 2 :]), "lost a letter"),
        (8, lambda copy, umi: (0, "GATTACAG"), "one and the same UMI"),
    ],
)
def test_umis_that_split_or_merge_molecules_are_told(here, succeeds, length, each, warning):
    said = said_of(succeeds, list(copies(length, each)))
    assert warning in said if warning else "warning" not in said


def test_a_duplex_may_have_a_umi_at_one_end_only(here):
    reads = strand("ACGTA-", "a", CHANGED, True) + strand("-ACGTA", "b", CHANGED, False)
    assert at_the_change(counted(here, reads), "calls", "depth") == [1, 1]


@pytest.mark.parametrize(("libraries", "molecules"), [("xy", 2), ("xx", 1)])
def test_read_groups_share_molecules_only_within_a_library(here, libraries, molecules):
    header = "\n".join(f"@RG\tID:{n}\tSM:s\tLB:{x}" for n, x in enumerate(libraries))
    reads = [Read(100, "60M", CHANGED, tags=f"RX:Z:ACGTAC RG:Z:{n}") for n in range(2)]
    bam = write_alignments(here / "in.bam", {"chr1": TEXT}, reads, header=header)
    table = outprop.count(bam, write_fasta(here / "ref.fa", {"chr1": TEXT}), umi="RX")
    assert at_the_change(table) == [molecules] * 2
