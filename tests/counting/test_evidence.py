"""The evidence: what its tags say against AD, and against the reads themselves."""

from collections import defaultdict
from pathlib import Path

import pysam
import pytest
from scipy import stats

from builders import other_base, write_vcf
from conftest import tool, vcf_records

ALL = "--evidence-molecules", "100000"


def tagged(path):
    """The reads of each molecule, by allele and vote."""
    found = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for read in pysam.AlignmentFile(path):
        for entry in read.get_tag("oa").split(","):
            allele, vote = entry.split("=")
            found[f"{read.reference_name}:{allele}"][vote][read.get_tag("MI")].append(read)
    return found


def beside_their_tags(vcf, bam):
    found = tagged(bam)
    for x in pysam.VariantFile(vcf):
        if "PASS" in x.filter or "OP_HOTSPOT" in x.info:
            yield x, found[f"{x.chrom}:{x.pos}:{x.ref}>{x.alts[0]}"]


@pytest.mark.parametrize(
    ("bam", "options"),
    [
        ("alleles/flt3/P01.bam", []),
        ("alleles/flt3/P02.bam", []),
        ("alleles/tp53_delins/bwa.bam", []),
        ("mixed/tp53/tumour1.bam", []),
        ("umi/smmip/case1_rep1.bam", ["--umi", "name"]),
        ("umi/duplex/HD832.bam", ["--umi", "name"]),
    ],
)
def test_the_tags_of_real_reads_agree_with_ad(data, succeeds, bam, options):
    ref = (data / bam).with_name("ref.fa")
    succeeds("call", data / bam, "--ref", ref, *options, "-o", "o.vcf", "--evidence", "e.bam", *ALL)
    pairs = list(beside_their_tags("o.vcf", "e.bam"))
    assert pairs
    for record, votes in pairs:
        without, with_it = record.samples[0]["AD"]
        assert len(votes["alt"]) == with_it
        is_duplication = len(record.alts[0]) > len(record.ref) + 20
        assert without <= len(votes["ref"]) <= without + with_it * is_duplication
        if options:
            tiers = [reads[0].get_tag("ot") for reads in votes["alt"].values()]
            assert sum("single" not in x for x in tiers) <= record.samples[0]["OP_FAMILY"][0]


def test_every_way_in_gives_the_same_reads_and_they_carry_what_their_tags_say(panel, succeeds):
    write_vcf(
        Path("hot.vcf"),
        [f"chr1 650 H {panel.text[649]} {other_base(panel.text[649])} . . ."],
        samples=(),
    )
    options = *panel.options, "--hotspots", "hot.vcf", "--keep-counts", "c.parquet"
    succeeds("call", panel.tumour, *options, "-o", "o.vcf", "--evidence", "all.bam", *ALL)
    pairs = list(beside_their_tags("o.vcf", "all.bam"))
    assert len(pairs) == 6
    for record, votes in pairs:
        assert (len(votes["ref"]), len(votes["alt"])) == record.samples[0]["AD"]
        for reads in votes["alt"].values() if len(record.ref) == 1 else ():
            letters = [
                x.query_sequence[at]
                for x in reads
                for at, position in x.get_aligned_pairs(matches_only=True)
                if position == record.start
            ]
            assert record.alts[0] in letters

    tool("samtools", "view", "-h", "-o", "t.sam", panel.tumour)
    succeeds("call", panel.tumour, *panel.options, "-o", "o.vcf", "--evidence", "a.bam")
    succeeds(
        "call", "t.sam", *panel.options, "--threads", "2", "-o", "p.vcf", "--evidence", "b.bam"
    )
    succeeds("detect", "c.parquet", "--ref", panel.ref, "-o", "q.vcf", "--evidence", "c.bam")
    succeeds(
        "filter",
        "o.vcf",
        "--bam",
        panel.tumour,
        *panel.options,
        "-o",
        "r.vcf",
        "--evidence",
        "d.bam",
    )
    assert len({tool("samtools", "view", f"{x}.bam", "chr1") for x in "abcd"}) == 1


def test_the_draw_is_bounded_and_fair(panel, succeeds):
    for name, bound in (("all", ALL), ("few", ("--evidence-molecules", "150"))):
        succeeds(
            "call", panel.tumour, *panel.options, "-o", "o.vcf", "--evidence", f"{name}.bam", *bound
        )
    whole = tagged("all.bam")
    for allele, votes in tagged("few.bam").items():
        assert len(votes["alt"]) == min(len(whole[allele]["alt"]), 150)
        assert len(votes["ref"]) + len(votes["other"]) == 150
        starts = (
            [x[0].reference_start for x in own["ref"].values()] for own in (votes, whole[allele])
        )
        assert stats.ks_2samp(*starts).pvalue > 1e-3


def test_a_sample_without_calls_has_an_empty_file_that_samtools_reads(panel, succeeds):
    succeeds("call", panel.other, *panel.options, "-o", "o.vcf", "--evidence", "e.bam", "--csi")
    assert not [x for x in vcf_records("o.vcf") if x[6] == "PASS"]
    assert tool("samtools", "view", "-c", "e.bam", "chr1") == "0\n" and Path("e.bam.csi").exists()


def test_evidence_needs_the_counted_reads_and_never_replaces_them(panel, succeeds, fails):
    Path("t.bam").write_bytes(panel.tumour.read_bytes())
    succeeds("count", "t.bam", *panel.options, "-o", "c.parquet")
    words = "detect", "c.parquet", "-o", "o.vcf"
    assert "no --ref" in fails(*words, "--evidence", "e.bam")
    words += "--ref", panel.ref, "--evidence"
    assert "an input's" in fails(*words, "t.bam")
    Path("t.bam").unlink()
    assert "t.bam: expected a file" in fails(*words, "e.bam")
    assert "the files that were counted?" in succeeds(*words, "e.bam", "--reads", panel.other)
