"""What users of other callers trip over, one rule at a time."""

import pytest

import outprop

from builders import (
    DUPLICATE,
    QC_FAILED,
    REVERSE,
    SECONDARY,
    SUPPLEMENTARY,
    UNMAPPED,
    Read,
    other_base,
    pair,
    random_bases,
    write_alignments,
    write_fasta,
)
from conftest import read_tsv

# A run of six A at 0-based 100, and four CAG at 150.
REFERENCE = (
    random_bases(99, 1)
    + "CAAAAAAG"
    + random_bases(42, 2)
    + "T"
    + "CAG" * 4
    + "T"
    + random_bases(237, 3)
)
SITE = 60
ALT = other_base(REFERENCE[SITE])
SNV = (SITE + 1, REFERENCE[SITE], ALT)


@pytest.fixture
def count(here):
    """Counts by (position, REF, ALT)."""

    def run(reads, reference=REFERENCE, **options):
        contigs = {"chr1": reference}
        bam = write_alignments(here / "reads.bam", contigs, reads)
        table = outprop.count(bam, write_fasta(here / "ref.fa", contigs), **options)
        return table.set_index(["pos", "ref", "alt"]).sort_index()

    return run


def of(table, allele, *columns):
    return tuple(table.loc[allele, list(columns or ("calls", "depth"))])


def carrier(start=30, cigar="60M", **more):
    return Read(start, cigar, {SITE: ALT}, **more)


def test_every_read_counts_when_100_000_share_a_start(count):
    reads = [
        x
        for n in range(50_000)
        for x in pair(*(Read(40, "30M", {SITE: ALT} if n < 50 else {}) for _ in "12"), f"p{n}")
    ]
    table = count(reads)
    assert of(table, SNV) == (50, 50_000)
    assert table.loc[SNV, "depth_fwd"] == pytest.approx(25_000, rel=0.02)


@pytest.mark.parametrize(
    ("forward", "reverse", "expected"),
    [
        ((True, 35), (True, 35), (1, 2)),
        ((True, 35), (False, 35), (0, 1)),
        ((True, 35), (False, 26), (0, 1)),
        ((True, 35), (False, 25), (1, 2)),
        ((True, 22), (False, 40), (0, 2)),
        ((False, 10), (True, 21), (1, 2)),
    ],
)
def test_mates_have_one_vote_the_clearly_better_or_none(count, forward, reverse, expected):
    mates = [
        Read(start, "50M", {SITE: ALT} if has else {}, quality=q)
        for start, (has, q) in ((30, forward), (40, reverse))
    ]
    assert of(count([*pair(*mates, "p"), Read(30, "60M")]), SNV) == expected


def test_mates_have_one_vote_for_an_indel(count):
    agree = pair(Read(70, "30M1D30M"), Read(80, "24M1D30M"), "agree")
    disagree = pair(Read(70, "30M1D30M"), Read(80, "55M"), "disagree")
    assert of(count([*agree, *disagree, Read(70, "60M")]), (100, "CA", "C")) == (1, 2)


def test_equals_signs_count_as_letters_and_matches_do(count):
    spelled = count([carrier()])
    assert count([Read(30, "30=1X29=", seq="=" * 30 + ALT + "=" * 29)]).equals(spelled)


def test_reads_without_qualities_or_sequence_get_one_warning_each(count, caplog):
    table = count([carrier(quality=None)] * 3 + [Read(30, "60M", seq="*")] * 2)
    assert of(table, SNV) == (3, 3)
    assert [caplog.text.count(text) for text in ("QUAL is *", "SEQ is *")] == [1, 1]


def test_case_is_ignored_and_unknown_reference_bases_are_skipped(count):
    odd = REFERENCE[:40] + "NRY" + REFERENCE[43:].lower()
    table = count([Read(30, "60M", seq=carrier().bases(REFERENCE))], odd)
    assert of(table, SNV) == (1, 1)
    assert set(range(31, 91)) - set(table.index.get_level_values("pos")) == {41, 42, 43}
    assert table.attrs["bases"]["unknown_reference_sites"] == 3


def test_indels_are_left_aligned_and_know_their_repeat(count):
    deletions = [Read(70, f"{30 + shift}M1D{30 - shift}M") for shift in range(6)]
    insertions = [
        Read(120, f"{30 + n}M3I{40 - n}M", inserted=("CAG" * 2)[n % 3 :][:3]) for n in (0, 1, 5, 12)
    ]
    table = count(deletions + insertions)
    assert of(table, (100, "CA", "C"), "calls", "repeat_unit", "repeat_length") == (6, "A", 6)
    assert of(table, (150, "T", "TCAG"), "calls", "repeat_unit", "repeat_length") == (4, "CAG", 12)
    assert (table["repeat_unit"] != "").sum() == 2


def test_reads_that_end_in_a_repeat_count_neither_way(count):
    inside = [Read(70, "34M"), Read(102, "40M"), Read(70, "31M1D3M")]
    assert of(count([Read(70, "30M1D30M"), Read(70, "37M"), *inside]), (100, "CA", "C")) == (1, 2)


def test_deleted_fragments_are_in_a_substitutions_depth(count):
    assert of(count([Read(30, "28M5D30M")] * 99 + [carrier()]), SNV) == (1, 100)


def test_an_intron_is_no_coverage(count):
    assert of(count([Read(30, "20M200N20M"), carrier()]), SNV) == (1, 1)


def test_md_tags_are_ignored(count):
    assert of(count([carrier(tags="MD:Z:60"), Read(30, "60M", tags="MD:Z:30A29")]), SNV) == (1, 2)


def test_flags_and_qualities_are_accounted_for(count, caplog):
    dropped = [
        carrier(flag=flag) for flag in (UNMAPPED, SECONDARY, QC_FAILED, DUPLICATE, DUPLICATE)
    ]
    table = count(
        [
            *dropped,
            carrier(mapq=19),
            carrier(quality=19),
            carrier(flag=SUPPLEMENTARY, mapq=20, quality=20),
        ]
    )
    assert of(table, SNV) == (1, 1)
    reads = {
        "used": 2,
        "unmapped": 1,
        "secondary": 1,
        "qc_failed": 1,
        "duplicate": 2,
        "low_mapping_quality": 1,
    }
    assert {name: n for name, n in table.attrs["reads"].items() if n} == reads
    assert {name: n for name, n in table.attrs["bases"].items() if n} == {
        "used": 60,
        "low_base_quality": 60,
    }
    assert "most reads were dropped" in caplog.text


def test_evidence_stands_beside_the_references(count):
    far = Read(300, "40M")
    with_allele = [
        *pair(carrier(58, "40M", quality=30, mapq=40), far, "a"),
        carrier(25, "40M", quality=22, mapq=30, flag=REVERSE),
    ]
    without = pair(Read(40, "41M", quality=38), Read(300, "40M"), "b", first_is_forward=False)
    row = count(with_allele + without).loc[SNV]
    expected = {
        "calls_fwd": 1,
        "calls_rev": 1,
        "f1r2": 1,
        "f2r1": 0,
        "baseq": 26,
        "mapq": 35,
        "end_distance": 3,
    }
    expected |= {
        "ref_fwd": 1,
        "ref_rev": 0,
        "ref_f1r2": 0,
        "ref_f2r1": 1,
        "ref_baseq_fwd": 38,
        "ref_mapq": 60,
        "ref_end_distance": 20,
    }
    assert row[list(expected)].to_dict() == expected


@pytest.mark.parametrize("sides", [("\t1\t+", "\t1\t-"), ("", "")], ids=["strands", "names"])
def test_primers_are_masked_for_their_own_amplicon_only(count, here, sides):
    primers = [
        (10, 30, "a_1_LEFT"),
        (110, 130, "a_1_RIGHT"),
        (50, 70, "a_2_LEFT"),
        (200, 220, "a_2_RIGHT"),
    ]
    lines = (
        f"chr1\t{start}\t{end}\t{name}{sides['RIGHT' in name]}\n" for start, end, name in primers
    )
    (here / "primers.bed").write_text("".join(lines))
    first = pair(carrier(10, "100M"), carrier(30, "100M"), "first")
    second = pair(Read(50, "100M"), Read(120, "100M"), "second")
    table = count(first + second, primers=here / "primers.bed")
    assert of(table, SNV) == (1, 1)
    depth = table["depth"].groupby("pos").first()
    assert (depth.index.min(), depth.index.max(), depth[71], depth[111]) == (31, 200, 2, 1)


@pytest.mark.parametrize("strands", [(0,), (0, REVERSE)])
@pytest.mark.parametrize("share", [0.9, 1])
def test_fixed_variants_and_one_strand_are_called(count, succeeds, strands, share):
    count(
        [
            (carrier if n < 300 * share else Read)(0, "300M", flag=strands[n % len(strands)])
            for n in range(300)
        ]
    )
    succeeds("call", "reads.bam", "--ref", "ref.fa", "-o", "out.tsv")
    assert read_tsv("out.tsv").query("filter == 'PASS'")[["pos", "ref", "alt"]].values.tolist() == [
        list(SNV)
    ]
