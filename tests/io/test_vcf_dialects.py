"""Each caller's counts, against values worked out from the record itself."""

from collections import Counter
from pathlib import Path

import pysam
import pytest

from outprop.arrays import records
from outprop.calling.filtering.own_counts import read_own_counts
from outprop.io.vcf.dialects import choose_dialect
from outprop.io.vcf.source import open_vcf

from builders import write_vcf
from conftest import DATA, vcf_records

# File, sample, position, dialect, and the calls and depth of the first alternate allele.
REAL = [
    ("bcftools", "Sample1", 3522, "ad", 96, 0 + 96),
    ("dragen", "DNA24XXXX1A1_01", 104033, "ad", 12, 8 + 12),
    ("freebayes", "unknown", 2289, "freebayes", 6, 6 + 6),
    ("ivar", "Sample1", 592, "ivar", 99, 127),
    ("lofreq", None, 371, "dp4", 1 + 0, 571 + 797 + 1 + 0),
    ("muse", "TUMOR", 295854, "ad", 22, 21 + 22),
    ("mutect2", "NORMAL", 296616, "ad", 1, 30 + 1),
    ("pisces", "SRR5627630.bam.sorted.bam", 198267360, "pisces", 2280, 8569),
    ("platypus", "NA12892", 62180956, "platypus", 1, 46),
    ("somaticsniper", "TUMOR", 295854, "somaticsniper", 22, 0 + 22 + 21 + 0),
    ("strelka2_indels", "TUMOR", 296616, "strelka-indel", 18, 18 + 23),
    ("strelka2_snvs", "TUMOR", 947, "strelka-snv", 1, 1 + 0 + 45 + 1),
    ("tvc", "85", 951, "iontorrent", 347, 398),
    ("vardict", "TUMOR", 296616, "vardict", 21, 46),
    ("varscan2", "15K5074", 115252264, "varscan", 2249, 12204 + 2249),
    ("varscan2_somatic", "TUMOR", 178866, "varscan", 12, 0 + 12),
]


def own_counts(path, sample, override=None):
    with open_vcf(path) as source:
        dialect = choose_dialect(source.header, source.used, override, "")
        column = source.header.samples.index(sample) if sample else None
        (rows,) = read_own_counts(source, dialect, [column], Counter())
    return dialect.name, [row for row in records(rows.columns()) if row["number"]]


@pytest.mark.parametrize(("name", "sample", "pos", "dialect", "calls", "depth"), REAL)
def test_a_real_record(data, name, sample, pos, dialect, calls, depth):
    found, rows = own_counts(data / f"vcf/{name}.vcf", sample)
    row = next(row for row in rows if row["pos"] == pos)
    assert (found, row["alt_reads"], row["depth"]) == (dialect, calls, depth)


@pytest.mark.parametrize("name", ["deepvariant", "haplotypecaller_gvcf"])
def test_a_gvcfs_placeholder_takes_a_slot(data, name):
    with pysam.VariantFile(data / f"vcf/{name}.vcf") as vcf:
        sample = vcf.header.samples[0]
        depths = [x.samples[0]["AD"] for x in vcf if len(x.alts) > 1]
    expected = [(calls, sum(values)) for values in depths for calls in values[1:-1]]
    assert (
        [(x["alt_reads"], x["depth"]) for x in own_counts(data / f"vcf/{name}.vcf", sample)[1]]
        == expected
        != []
    )


@pytest.mark.parametrize(
    ("record", "override", "expected"),
    [
        (
            "C,G . . . GT:DP:AD:AF 0/1:99:80,7,3:0.5,0.5",
            None,
            [("A", "C", 7, 90), ("A", "G", 3, 90)],
        ),
        ("C,G . . . GT:DP:RO:AO 0/1:99:80:7,3", None, [("A", "C", 7, 90), ("A", "G", 3, 90)]),
        ("C . . . DP:FDP:RO:AO:FAO 99:50:80:7:4", None, [("A", "C", 7, 99)]),
        ("C . . . DP:FDP:RO:AO:FAO 99:50:80:7:4", "freebayes", [("A", "C", 7, 87)]),
        ("C . . . DP:VD 10:11", None, []),
        ("C,G . . DP4=40,40,3,4 GT 0/1", None, []),
        ("C,G . . . GT:AD 0/1:80,7", None, []),
        ("C/G . . . RD:AD 80:7", None, []),
        ("+TT . . . RD:AD 80:7", None, [("A", "ATT", 7, 87)]),
        ("-TT . . TOTAL_DP=90;DP=99 ALT_DP 7", None, [("ATT", "A", 7, 90)]),
    ],
)
def test_traps(here, record, override, expected):
    rows = own_counts(write_vcf(here / "in.vcf", [f"c 5 . A {record}"]), "S", override)[1]
    assert [(x["ref"], x["alt"], x["alt_reads"], x["depth"]) for x in rows] == expected


def assert_intact(before, after):
    assert len(before) == len(after)
    for old, new in zip(before, after, strict=True):
        assert old[:6] == new[:6] and len(old) == len(new)
        assert set(old[6].split(";")) - {".", "PASS"} <= set(new[6].split(";"))
        assert all(x == "." or y.startswith(x) for x, y in zip(old[7:], new[7:], strict=True))


@pytest.mark.parametrize("model", ["calibrated", "paper"])
@pytest.mark.parametrize(
    "name", sorted({x[0] for x in REAL} | {"deepvariant", "haplotypecaller_gvcf"})
)
def test_every_callers_file_goes_through_intact_and_twice_alike(data, succeeds, name, model):
    source = data / f"vcf/{name}.vcf"
    said = succeeds("filter", source, "--model", model, "-o", "once.vcf")
    succeeds("filter", "once.vcf", "--model", model, "-o", "twice.vcf")
    assert Path("once.vcf").read_bytes() == Path("twice.vcf").read_bytes()
    assert_intact(vcf_records(source), vcf_records("once.vcf"))
    assert "dialect " in said
    if model == "paper":
        assert "warning" in said
    elif name not in ("lofreq", "pisces"):
        assert "--bam" in said and [x[6] for x in vcf_records(source)] == [
            x[6] for x in vcf_records("once.vcf")
        ]
    succeeds("filter", source, "--model", model, "-o", "out.bcf")
    assert len(list(pysam.VariantFile("out.bcf"))) == len(vcf_records(source))


def test_no_file_is_left_out(data):
    assert len(list(data.glob("vcf/*.vcf"))) == len(REAL) + 3


@pytest.mark.parametrize(
    "path",
    [DATA / "vcf/clair3.vcf", *sorted(DATA.glob("hts-specs/*/*.vcf"))],
    ids=lambda x: f"{x.parent.name}/{x.name}",
)
def test_files_without_counts_say_so_and_survive_being_rewritten(data, succeeds, fails, path):
    if listed := vcf_records(path):
        assert "no counts" in fails("filter", path, "-o", "out.vcf")
    names = {x[0] for x in listed} or {"1"}
    Path("counts.tsv").write_text(
        "chrom\tpos\tref\talt\tcalls\tdepth\n"
        + "".join(f"{x}\t2000000000\tA\tC\t0\t9\n" for x in names)
    )
    with open_vcf(path) as source:
        sample = [f"--sample={name}" for name in source.header.samples[:1]]
    succeeds("filter", path, "--counts", "counts.tsv", *sample, "-o", "out.vcf")
    assert_intact(listed, vcf_records("out.vcf"))
