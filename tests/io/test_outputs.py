"""What call and detect write."""

import gzip
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pysam
import pytest

import outprop
from outprop.cli import COMMANDS

from conftest import calls_in, read_tsv, tool, vcf_records


@pytest.mark.parametrize("output", ["out.vcf", "out.vcf.gz", "out.bcf"])
def test_bcftools_reads_the_vcf_without_a_warning(panel, succeeds, output):
    succeeds("call", panel.tumour, *panel.options, "--control", panel.normal, "-o", output)
    region = [] if output == "out.vcf" else ["-r", "chr1"]
    tool(
        "bcftools",
        "norm",
        "-c",
        "e",
        "-f",
        shutil.copy(panel.ref, "."),
        *region,
        "-o",
        "normal.vcf",
        output,
    )
    assert calls_in("normal.vcf") == panel.somatic
    assert [x[6] for x in vcf_records("normal.vcf") if x[1] == "900"] == ["control"]


def test_the_vcf_says_how_it_was_made_and_agrees_with_the_tsv(panel, succeeds):
    for output in ("out.vcf.gz", "out.tsv"):
        succeeds("call", panel.tumour, *panel.options, "--seed", "7", "-o", output)
    table = read_tsv("out.tsv").set_index(["pos", "ref", "alt"])
    counts = outprop.count(panel.tumour, panel.ref).set_index(["pos", "ref", "alt"])
    with pysam.VariantFile("out.vcf.gz") as vcf:
        header = {line.key: line.value for line in vcf.header.records}
        assert (
            header["source"] == f"outprop {outprop.__version__}"
            and "--seed 7" in header["outprop_command"]
        )
        assert (
            json.loads(header["outprop_settings"]).items()
            >= {"seed": 7, "fdr": 0.01, "min_baseq": 20}.items()
        )
        for record in vcf.fetch("chr1", 0, 1000):
            allele, sample = (record.pos, *record.alleles), record.samples["tumour"]
            row, reference = table.loc[allele], counts.loc[allele, ["ref_fwd", "ref_rev"]].sum()
            assert (sample["AD"], sample["DP"]) == ((reference, row["calls"]), row["depth"])
            assert sample["AF"][0] == pytest.approx(row["calls"] / row["depth"], rel=1e-3)
    assert (
        set(table.query("filter == 'PASS'").index)
        == calls_in("out.vcf.gz")
        == panel.somatic | panel.germline
    )
    assert table.notna().all().all() and len(table) > 2400


def test_a_new_index_replaces_an_old_one_of_either_kind(panel, succeeds):
    for options in (["--csi"], []):
        succeeds("call", panel.tumour, *panel.options, "-o", "out.vcf.gz", *options)
    assert sorted(path.name for path in Path().iterdir()) == ["out.vcf.gz", "out.vcf.gz.tbi"]


def test_positions_beyond_tabix_get_a_csi(succeeds):
    rows = (f"c\t{2**30 + n}\tA\tC\t{50 * (n == 3)}\t999\n" for n in range(30))
    Path("t.tsv").write_text("".join(["chrom\tpos\tref\talt\tcalls\tdepth\n", *rows]))
    succeeds("detect", "t.tsv", "-o", "out.vcf.gz")
    assert [x.pos for x in pysam.VariantFile("out.vcf.gz").fetch("c", 2**30)] == [2**30 + 3]


def test_the_track_has_the_worst_limit_of_each_position_and_covers_the_whole_target(
    panel, succeeds
):
    Path("t.bed").write_text("chr1\t0\t50\nchr1\t200\t700\nchr1\t1700\t2400\n")
    succeeds(
        "call",
        panel.other,
        "--ref",
        panel.ref,
        "--targets",
        "t.bed",
        "-o",
        "out.tsv",
        "--limits",
        "limits.gz",
    )
    track = pd.read_csv("limits.gz", sep="\t", names=["chrom", "start", "end", "limit"])
    found = pd.Series(
        {pos + 1: row.limit for row in track.itertuples() for pos in range(row.start, row.end)}
    )
    assert found.index.tolist() == [*range(1, 51), *range(201, 701), *range(1701, 2401)]
    assert (track["end"] - track["start"]).sum() == len(found) > len(track)
    table = read_tsv("out.tsv").query("ref.str.len() == alt.str.len()")
    expected = table.groupby("pos")["limit"].max().reindex(found.index, fill_value=1)
    assert ((found / expected).between(0.9999, 1.1)).all() and 0 < np.mean(expected == 1) < 1


def test_output_goes_to_a_pipe(panel):
    command = [sys.executable, "-m", "outprop"]
    counts = subprocess.check_output([*command, "count", panel.tumour, *panel.options, "-o", "-"])
    vcf = subprocess.check_output(
        [*command, "detect", "-", "-o", "-", "--format", "vcf.gz"], input=counts
    )
    assert gzip.decompress(vcf).count(b"\tPASS\t") == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--alpha", "2"], "alpha"),
        (["--alpha", "0.1", "--fdr", "0.1"], "both"),
        (["--model", "paper", "--fdr", "0.1"], "fixed alpha"),
        (["--patterns", "x"], "--patterns"),
        (["--threads", "0"], "threads"),
        (["--name", "a\tb"], "printable"),
        (["--control", "nothing.bam"], "no such file"),
        (["-o", "out.xlsx"], "ends in"),
        (["--limits", "out.tsv"], "twice"),
    ],
)
def test_bad_options(panel, fails, options, message):
    assert message in fails("call", panel.tumour, *panel.options, "-o", "out.tsv", *options)


def test_a_sample_is_not_its_own_control(panel, fails):
    assert "found the sample" in fails(
        "call", panel.tumour, *panel.options, "--control", panel.tumour, "-o", "o.tsv"
    )


def test_help_imports_nothing_heavy():
    program = f"""if True:
        import contextlib, sys
        from outprop.cli import main
        for words in [[], *([name] for name in {list(COMMANDS)})]:
            with contextlib.suppress(SystemExit):
                main([*words, "--help"])
        heavy = {{"numpy", "pandas", "pysam", "scipy", "snakemake"}}
        sys.exit(", ".join(heavy & set(sys.modules)) or None)
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.count("usage: ")) == (
        0,
        "",
        len(COMMANDS) + 1,
    )


def test_the_public_names():
    names = {
        "Detection",
        "OutpropError",
        "compare",
        "count",
        "detect",
        "judge",
        "ompc",
        "read_counts",
        "snakefile",
        "track",
    }
    assert set(outprop.__all__) == names and all(getattr(outprop, name).__doc__ for name in names)
