"""outprop filter, with alignments and alone."""

import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pysam
import pytest
from hypothesis import given
from hypothesis import strategies as st

from outprop.io.vcf.alleles import Allele, components

from builders import other_base, write_vcf
from conftest import calls_in, read_tsv, tool, vcf_records
from noise import noise_table, one_for_each_site, planted, redrawn


@pytest.fixture
def judged(panel, succeeds, here):
    """FILTER and INFO of sites-only records, each a position, REF and ALT."""

    def run(*records, options=(), earlier="."):
        write_vcf(
            here / "in.vcf",
            [f"chr1 {pos} . {ref} {alt} . {earlier} ." for pos, ref, alt in records],
            samples=(),
        )
        succeeds(
            "filter",
            "in.vcf",
            *(options or ["--bam", panel.tumour, *panel.options]),
            "-o",
            "out.vcf",
        )
        return [
            (x[6], dict(y.split("=") for y in x[7].split(";") if y != "."))
            for x in vcf_records("out.vcf")
        ]

    return run


def snv(panel, pos, step=1):
    return pos, panel.text[pos - 1], other_base(panel.text[pos - 1], step)


def test_hotspots_are_present_absent_or_too_shallow(panel, judged):
    sites = snv(panel, 700), snv(panel, 750), snv(panel, 100)
    present, absent, shallow = judged(*sites, options=["--bam", panel.tumour, "--ref", panel.ref])
    assert [(x[0], x[1]["OP_VERDICT"]) for x in (present, absent, shallow)] == [
        ("PASS", "present"),
        ("noise", "absent"),
        ("shallow", "shallow"),
    ]
    assert 0.001 < float(absent[1]["OP_LIMIT"]) < 0.01


@pytest.mark.parametrize("by", ["bam", "counts without a reference"])
def test_alleles_are_matched_after_normalisation(panel, judged, succeeds, by):
    text, pos = panel.text, panel.deletion.pos
    real, absent = snv(panel, 700), snv(panel, 700, 2)
    both = snv(panel, 800)[2] + snv(panel, 801)[2]
    cases = {
        (700, real[1], f"{absent[2]},{real[2]},<*>"): ("PASS", "absent,present,."),
        (700, real[1], f"{absent[2]},{snv(panel, 700, 3)[2]},<*>"): ("noise", "absent,absent,."),
        (698, text[697:703].lower(), text[697:699] + real[2] + text[700:703]): ("PASS", "present"),
        (800, text[799:801], both): ("noise", "absent"),  # each is there, on other molecules
        (799, text[798:800], snv(panel, 799)[2] + both[0]): ("noise", "absent"),
        (pos + 2, text[pos + 1 : pos + 3], text[pos + 1]): ("PASS", "present"),
        (pos - 1, text[pos - 2 : pos + 6], text[pos - 2 : pos] + text[pos + 1 : pos + 6]): (
            "PASS",
            "present",
        ),
        (650, text[649], text[649] + "GATTACA"): ("noise", "absent"),
        (700, real[1], f"{absent[2]},<DEL>"): (".", "absent,."),
        (700, real[1], "<DEL>"): (".", None),
        (700, real[1], "."): (".", None),
        (650, text[649:730], text[649]): (".", "not_judged"),
    }
    succeeds("count", panel.tumour, *panel.options, "-o", "counts.parquet")
    found = judged(*cases, options=() if by == "bam" else ["--counts", "counts.parquet"])
    assert [(x[0], x[1].get("OP_VERDICT")) for x in found] == list(cases.values())


@given(
    st.text("AC", min_size=8, max_size=14),
    st.integers(1, 6),
    st.integers(0, 2),
    st.text("AC", max_size=3),
)
def test_an_indel_comes_out_leftmost_and_spells_the_same(tail, at, deleted, inserted):
    text = f"G{tail}T"
    allele = Allele(
        at, text[at - 1 : at + deleted + 1], text[at - 1] + inserted + text[at + deleted]
    )

    def spelled(x):
        return text[: x.pos - 1] + x.alt + text[x.pos - 1 + len(x.ref) :]

    size = len(inserted) - deleted
    simple = [
        Allele(p, text[p - 1 : p + max(-size, 0)], spelled(allele)[p - 1 : p + max(size, 0)])
        for p in range(1, len(text))
    ]
    if size:
        expected = [x for x in simple if spelled(x) == spelled(allele) and x.ref[0] == x.alt[0]][:1]
        assert components(allele, lambda pos: f"N{text}"[pos]) == expected


def test_earlier_filters_stay_and_a_rerun_replaces_only_outprops_own(panel, judged, succeeds):
    assert [x[0] for x in judged(snv(panel, 700), snv(panel, 750), earlier="strand")] == [
        "strand",
        "strand;noise",
    ]
    succeeds("filter", "out.vcf", "--bam", panel.other, *panel.options, "-o", "other.vcf")
    succeeds("filter", "other.vcf", "--bam", panel.tumour, *panel.options, "-o", "back.vcf")
    assert [x[6] for x in vcf_records("other.vcf")] == ["strand;noise"] * 2
    assert Path("back.vcf").read_text() == Path("out.vcf").read_text()


def test_pass_only_drops_the_failed_and_keeps_the_unjudged(panel, judged):
    options = ["--bam", panel.tumour, *panel.options, "--pass-only"]
    assert [
        x[0] for x in judged(snv(panel, 700), snv(panel, 750), (800, "N", "<DEL>"), options=options)
    ] == ["PASS", "."]


@pytest.mark.parametrize(
    ("samples", "header", "options", "column"),
    [
        (("x", "y"), "", ["--sample", "y"], 1),
        (("x", "tumour"), "", [], 1),
        (("x", "y"), "tumor_sample=y\nnormal_sample=x", [], 1),
        (("TUMOR", "NORMAL"), "", [], 0),
        (("x", "y"), "", [], None),
        (("x", "y"), "", ["--sample", "z"], None),
    ],
)
def test_the_sample_is_picked_by_name_or_role(
    panel, succeeds, fails, here, samples, header, options, column
):
    write_vcf(
        here / "in.vcf",
        ["chr1 {} . {} {} . . . GT:XY 0/1 0/0".format(*snv(panel, 700))],
        samples=samples,
        header=header,
    )
    command = ("filter", "in.vcf", "--bam", panel.tumour, *panel.options, *options, "-o", "out.vcf")
    if column is None:
        assert "x, y" in fails(*command)
    else:
        succeeds(*command)
        assert [":.:present" in cell for cell in vcf_records("out.vcf")[0][9:]] == [
            column == 0,
            column == 1,
        ]


@pytest.mark.parametrize(
    ("record", "header", "message"),
    [
        ("1 700 . A C . . . GT 0/1", "", "(chr1), found 1"),
        ("chr1 700 . AAAAAAAAAAAA A . . . GT 0/1", "", "line 3: expected REF"),
        ("chr1 9999 . A C . . . GT 0/1", "", "up to 2400"),
        ("chr1 7 . N . . . . GT 0/1", "contig=<ID=chr1,length=99>", "assemblies"),
        ("chr1 x . A C . . . GT 0/1", "", "line 3: expected a POS"),
        ("chr1 700 . A", "", "line 3: expected 10 columns"),
    ],
)
def test_a_vcf_of_something_else_is_refused(panel, fails, here, record, header, message):
    write_vcf(here / "in.vcf", [record], header=header)
    assert message in fails(
        "filter", "in.vcf", "--bam", panel.tumour, *panel.options, "-o", "out.vcf"
    )


def test_lofreqs_false_calls_are_removed(data, succeeds):
    folder = data / "reads/ctdna"
    succeeds(
        "filter",
        folder / "mixture.lofreq.vcf",
        "--bam",
        folder / "mixture.bam",
        "--ref",
        folder / "ref.fa",
        "-o",
        "out.vcf.gz",
    )
    kept = {(x[0], int(x[1])) for x in vcf_records("out.vcf.gz") if x[6] == "PASS"} - {
        ("TP53_1", 140)
    }
    truth = read_tsv(folder / "truth.tsv").query("ref.str.len() == 1")
    assert kept == set(zip(truth["chrom"], truth["pos"], strict=True))
    assert tool("bcftools", "view", "-H", "-r", "KIT_125", "out.vcf.gz").count("\n") == 4


@pytest.mark.parametrize("model", ["calibrated", "paper"])
def test_an_all_sites_vcf_is_its_own_background(panel, succeeds, model):
    ref = shutil.copy(panel.ref, ".")
    tool(
        "bcftools",
        "mpileup",
        "-BI",
        "-Q20",
        "-d99999",
        "-a",
        "AD,ADF,ADR",
        "-f",
        ref,
        "-Ob",
        "-o",
        "all.bcf",
        panel.tumour,
    )
    succeeds("filter", "all.bcf", "--model", model, "--pass-only", "-o", "out.vcf")
    called = {x[0] for x in calls_in("out.vcf") if x[2] != "<*>"}
    assert called >= {700, 800, 801, 900} and len(called) <= (4 if model == "calibrated" else 20)


class TestAlone:
    @pytest.fixture(autouse=True)
    def candidates(self, here):
        """Samples a and b. Both have the first variant, and only a has the second."""
        rng = np.random.default_rng(0)
        sites = noise_table(rng, 300, 5000)
        rows = sorted(one_for_each_site(rng, sites, 2))
        a, b = planted(rng, sites, rows, 0.03), planted(rng, redrawn(rng, sites), rows[:1], 0.03)
        self.records = [
            f"chr1 {x.pos} . {x.ref} {x.alt} . PASS . AD {x.depth - x.calls},{x.calls} "
            f"{y.depth - y.calls},{y.calls}"
            for x, y in zip(a.itertuples(), b.itertuples(), strict=True)
        ]
        self.shared, self.own = ((a.pos[row], a.ref[row], a.alt[row]) for row in rows)
        write_vcf(here / "in.vcf", self.records, samples="ab")

    def test_a_record_is_noise_only_in_every_sample_judged(self, succeeds):
        for options, expected in (
            ([], {self.shared, self.own}),
            (["--sample", "b"], {self.shared}),
        ):
            succeeds("filter", "in.vcf", *options, "-o", "out.vcf")
            assert calls_in("out.vcf") == expected

    def test_the_normal_of_a_pair_is_the_control(self, succeeds, here):
        write_vcf(
            here / "in.vcf", self.records, samples="ab", header="tumor_sample=a\nnormal_sample=b"
        )
        succeeds("filter", "in.vcf", "-o", "out.vcf")
        assert calls_in("out.vcf") == {self.own}

    def test_confident_variants_at_a_low_fraction_are_never_noise(self, succeeds, here):
        records = [f"chr1 {50 * n} . A C . PASS . AD 5000,{40 + n % 20}" for n in range(1, 200)]
        write_vcf(here / "in.vcf", records)
        assert "--bam" in succeeds("filter", "in.vcf", "-o", "out.vcf")
        assert vcf_records("out.vcf") == vcf_records("in.vcf")

    def test_indels_are_not_judged_by_the_noise_of_substitutions(self, succeeds, here):
        indels = [f"chr1 {400 + 9 * n} . AT A . PASS . AD 5000,50 5000,50" for n in range(12)]
        write_vcf(here / "in.vcf", [*self.records, *indels], samples="ab")
        assert "24 without a background" in succeeds("filter", "in.vcf", "-o", "out.vcf")
        assert len(calls_in("out.vcf")) == 14

    def test_packed_files_and_pipes(self, succeeds):
        succeeds("filter", "in.vcf", "-o", "plain.vcf")
        succeeds("filter", "in.vcf", "-o", "out.bcf")
        pysam.tabix_compress("in.vcf", "in.bgz")
        plain = Path("in.vcf").read_bytes()
        for content in (
            gzip.compress(plain.replace(b"\n", b"\r\n")),
            Path("in.bgz").read_bytes(),
            Path("out.bcf").read_bytes(),
        ):
            command = [sys.executable, "-m", "outprop", "filter", "-", "-o", "-"]
            Path("piped.vcf").write_bytes(subprocess.check_output(command, input=content))
            assert [x[:8] for x in vcf_records("piped.vcf")] == [
                x[:8] for x in vcf_records("plain.vcf")
            ]

    @pytest.mark.parametrize("cut", [28, 500])
    def test_a_truncated_file_is_refused(self, fails, cut):
        pysam.tabix_compress("in.vcf", "in.vcf.gz")
        Path("in.vcf.gz").write_bytes(Path("in.vcf.gz").read_bytes()[:-cut])
        assert "truncated" in fails("filter", "in.vcf.gz", "-o", "out.vcf")

    def test_an_unsorted_file_keeps_its_order_unless_it_is_to_be_sorted(self, succeeds, here):
        write_vcf(here / "in.vcf", self.records[::-1], samples="ab")
        assert "--sort" in succeeds("filter", "in.vcf", "-o", "out.vcf.gz")
        assert vcf_records("out.vcf.gz")[0][1] == "300" and not Path("out.vcf.gz.tbi").exists()
        succeeds("filter", "in.vcf", "--sort", "-o", "out.vcf.gz")
        assert tool("bcftools", "view", "-H", "-r", "chr1:1-10", "out.vcf.gz").count("\n") == 30
