"""The workflow, as users run it."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import outprop
from outprop.cli import main
from outprop.pipeline.conda import environment

from browser import chromium, show
from builders import other_base, write_vcf
from conftest import ROOT, calls_in, read_tsv, require_tools, tool, vcf_records
from molecules import write_library

pytestmark = pytest.mark.slow
OUTPROP = [sys.executable, "-m", "outprop"]


def snakemake(*options, status=0):
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--cores", "2", *options],
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def times(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).iterdir()}


def test_real_samples_from_a_folder_that_stays_untouched(data, succeeds):
    folder = data / "reads/ctdna"
    before = times(folder)
    run = [
        "run",
        folder / "mixture.bam",
        folder / "wildtype1.bam",
        "--ref",
        folder / "ref.fa",
        "--targets",
        folder / "targets.bed",
        "-o",
        "out",
    ]
    succeeds(*run)
    truth = set(
        read_tsv(folder / "truth.tsv")[["pos", "ref", "alt"]].itertuples(index=False, name=None)
    )
    assert (
        calls_in("out/calls/mixture.vcf.gz") >= truth
        and Path("out/calls/mixture.vcf.gz.tbi").exists()
    )
    assert times(folder) == before

    written = times("out/calls"), times("out/counts"), times("out")["report.html"]
    assert "Nothing to be done" in succeeds(*run)
    assert (times("out/calls"), times("out/counts"), times("out")["report.html"]) == written

    succeeds(*run[:3], folder / "wildtype2.bam", *run[3:], "--alpha", "1e-6")
    assert (
        times("out/counts").items() > written[1].items()
        and not times("out/calls").items() & written[0].items()
    )
    assert read_tsv("out/summary.tsv")["sample"].tolist() == ["mixture", "wildtype1", "wildtype2"]


def test_a_sheet_with_controls_vcfs_shards_and_awkward_names(panel, succeeds, here):
    inputs = here / 'it\'s "my" $data'
    inputs.mkdir()
    tumour, normal, ref = (
        shutil.copy(path, inputs) for path in (panel.tumour, panel.normal, panel.ref)
    )
    alleles = [
        *sorted(panel.somatic),
        (750, panel.text[749], "N"),
        (760, panel.text[759:761], panel.text[759]),
    ]
    write_vcf(inputs / "in.vcf", ["chr1 {} . {} {} . . . AD 900,30".format(*x) for x in alleles])
    name = "=a b;'c' <i x>"
    rows = [
        ("001", tumour, "", "-n"),
        ("-n", normal, "", ""),
        (name, tumour, inputs / "in.vcf", panel.normal),
        ("NA", "", inputs / "in.vcf", ""),
    ]
    Path("sheet.tsv").write_text(
        "sample\tbam\tvcf\tcontrol\n" + "".join("\t".join(map(str, x)) + "\n" for x in rows)
    )
    before = times(inputs)
    said = succeeds(
        "run",
        "--samples",
        "sheet.tsv",
        "--ref",
        ref,
        "--targets",
        panel.targets,
        "--shards",
        "2",
        "-o",
        "my out",
    )
    assert "holds no background" in said and times(inputs) == before

    succeeds("call", panel.tumour, *panel.options, "--control", panel.normal, "-o", "unsharded.vcf")
    assert vcf_records("my out/calls/001.vcf.gz") == vcf_records("unsharded.vcf")
    assert (
        calls_in("my out/calls/001.vcf.gz")
        == calls_in(f"my out/calls/{name}.vcf.gz")
        == panel.somatic
    )
    assert len(vcf_records("my out/calls/NA.vcf.gz")) == len(alleles)
    gathered = read_tsv("my out/proportions.tsv").query("pos == 700").set_index("sample")
    assert gathered["filter"].to_dict() == {
        "001": "PASS",
        "'-n": ".",
        f"'{name}": "PASS",
        "NA": "not_judged",
    }
    counted = outprop.count(panel.normal, panel.ref).merge(gathered.iloc[:1][["pos", "ref", "alt"]])
    assert (
        gathered.iloc[1][["calls", "depth"]].tolist()
        == counted.iloc[0][["calls", "depth"]].tolist()
    )


def test_a_sharded_sample_is_counted_again_only_when_its_counts_would_differ(panel, succeeds):
    run = ["run", panel.tumour, *panel.options, "--shards", "2", "-o", "out"]
    counts = str(Path("out/counts/tumour.parquet").resolve())
    succeeds(*run, "--", counts)
    assert "Nothing to be done" in succeeds(*run, "--fdr", "0.1", "--", counts)
    succeeds(*run, "--min-baseq", "30", "--", counts)
    assert outprop.read_counts(counts).attrs["settings"]["min_baseq"] == 30


def contents(folder):
    """Without what tells where and how they were made."""
    found = {}
    for path in sorted(Path(folder).rglob("*.*")):
        name = str(path.relative_to(folder))
        if name.endswith(".vcf.gz"):
            found[name] = vcf_records(path)
        elif name.startswith(("limits", "consensus", "counts", "haplotypes")) or (
            "/" not in name and name.endswith(".tsv")
        ):
            found[name] = (
                outprop.read_counts(path).to_csv()
                if path.suffix == ".parquet"
                else path.read_bytes()
            )
    return found


def test_every_setting_gives_the_same_in_a_chunk_and_in_single_jobs(succeeds, here):
    (inputs := here / "inputs").mkdir()
    for seed, name in enumerate(("a", "a2", "b")):
        variants = [(150, 30)] * (name != "b")
        text = write_library(
            inputs, name, 1500, places=[(100, 200), (200, 300)], variants=variants, seed=seed
        )
    allele = f"chr1 151 mine {text[150]} {other_base(text[150])} . . ."
    write_vcf(inputs / "known.vcf", [allele], samples=())
    (inputs / "genes.gff").write_text("chr1\tx\tCDS\t121\t180\t.\t+\t0\tgene=g\n")
    (inputs / "t.bed").write_text("chr1\t100\t200\tfirst\nchr1\t250\t350\tsecond\nchr1\t360\t380\n")
    (inputs / "sheet.csv").write_text(
        "sample,bam,vcf,replicate_of\na,a.bam,,\na2,a2.bam,,a\nb 1,b.bam,,\nv,a.bam,known.vcf,\n"
    )
    (inputs / "run.yaml").write_text(
        "ref: ref.fa\nsamples: sheet.csv\ntargets: t.bed\numi: RX\nhotspots: known.vcf\n"
        "track: known.vcf\nannotation: genes.gff\nmin_af: 0.5\nalpha: 0.1\n"
    )
    run = ["run", "--config", "inputs/run.yaml", "--min-af", "0.01", "--fdr", "0.01", "-o"]
    assert len(succeeds(*run, "chunked").splitlines()) < 8
    succeeds(*run, "ruled", "--", "--config", "chunk=1", "--quiet", "all")
    assert Path("chunked/logs/chunks").exists() and not Path("ruled/logs/chunks").exists()
    found = contents("chunked")
    assert found == contents("ruled") and {"consensus/b 1.fa", "track.tsv"} <= found.keys()
    assert "Nothing to be done" in succeeds(*run, "chunked", "--", "--printshellcmds")

    ((record,), (other,)) = found["calls/a.vcf.gz"], found["calls/a2.vcf.gz"]
    assert (record[6], other[6]) == ("PASS", "PASS") and "OP_HOTSPOT=mine;OP_GENE=g" in record[7]
    assert record[9].split(":")[1] == other[9].split(":")[1] and "OP_REP_CALLS" in record[8]
    assert read_tsv("chunked/track.tsv")["verdict"].tolist()[:3] == [
        "detected",
        "detected",
        "not_detected",
    ]

    rows = read_tsv("chunked/coverage.tsv").query("sample == 'v'")
    depth = outprop.read_counts("chunked/counts/v.parquet").groupby("pos")["depth"].first()
    means = [
        depth.loc[start + 1 : end].sum() / (end - start)
        for start, end in zip(rows.start, rows.end, strict=True)
    ]
    assert rows["depth"].tolist() == pytest.approx(means, rel=1e-3)
    assert rows[["covered", "dropout"]].to_numpy().tolist() == [[1, False], [0.5, False], [0, True]]
    limits = pd.read_csv("chunked/limits/v.bedgraph.gz", sep="\t", header=None)
    assert rows["worst_limit"].tolist() == pytest.approx(
        [limits[limits[1] < 200][3].max(), 1, 1], rel=0.1
    )

    require_tools("chromium", "chromedriver")
    with chromium(here) as page:
        show(page, here / "chunked/report.html")
        for chart in ("tracked", "families", "replicates"):
            assert page.execute_script(
                f"return !!document.querySelector('#{chart} .role-mark path')"
            )
        text = page.execute_script("return document.body.innerText")
        assert "Detected at" in text and "Dropouts: 4 in all" in text
        assert page.get_log("browser") == []


@pytest.mark.parametrize(
    ("rows", "message"),
    [("a,{0},aa,\nb,{1},,", "found aa"), ("a,{0},b,b\nb,{1},,", "another specimen")],
)
def test_a_sheet_with_wrong_replicates(panel, fails, rows, message):
    Path("s.csv").write_text(
        "sample,bam,replicate_of,control\n" + rows.format(panel.tumour, panel.other)
    )
    assert message in fails("run", "--samples", "s.csv", *panel.options, "-o", "out")


def test_a_terminal_gets_one_line_of_progress(panel, here):
    ours, theirs = pty.openpty()
    # However quick the run is, the line must show.
    at_once = "import outprop.progress as p, outprop.cli as c; p._QUIET_SECONDS = 0; exit(c.main())"
    subprocess.run(
        [sys.executable, "-c", at_once, "run", panel.other, *panel.options, "-o", "out"],
        stderr=theirs,
        check=True,
    )
    shown = os.read(ours, 1 << 16).decode()
    assert " jobs done" in shown and shown.count("\n") == 1


def test_too_many_proportions_are_left_out_unless_asked_for(panel, succeeds, monkeypatch):
    for name in ("tumour", "other"):
        files = ["--keep-counts", f"out/counts/{name}.parquet", "-o", f"out/calls/{name}.vcf"]
        files += ["--summary", f"out/summaries/{name}.json"]
        succeeds("call", getattr(panel, name), *panel.options, *files)
    succeeds("gather", "out")
    whole = read_tsv("out/proportions.tsv")
    monkeypatch.setattr("outprop.report.proportions.MOST_FULL_ROWS", 5)
    monkeypatch.setattr("outprop.report.proportions.MOST_OTHERS", 0)
    assert "long form" in succeeds("gather", "out")
    long = read_tsv("out/proportions.tsv")
    assert long.equals(
        whole.query("filter != '.' or (pos == 900 and calls > 2)").reset_index(drop=True)
    )
    monkeypatch.setattr("outprop.report.proportions.MOST_ROWS", 5)
    said = succeeds("gather", "out")
    assert "gather --all" in said and set(read_tsv("out/proportions.tsv")["sample"]) == {"tumour"}
    succeeds("gather", "out", "--all")
    sizes = read_tsv("out/proportions.tsv").groupby("sample").size()
    assert sizes["other"] == sizes["tumour"] >= 5


def test_the_conda_environment_follows_its_source(here, monkeypatch):
    wheel = here / "start/outprop-1-cp312-cp312-linux_x86_64.whl"
    wheel.parent.mkdir()
    found = []
    for content in ("old", "old", "new"):
        wheel.write_text(content)
        monkeypatch.setenv("OUTPROP_SOURCE", wheel.name)
        found.append(Path(environment(wheel.parent)))
    assert found[0] == found[1] != found[2] and "python =3.12" in found[0].read_text()
    assert f"install {wheel}" in found[0].with_suffix(".post-deploy.sh").read_text()


def test_building_a_checkout_leaves_its_environment_the_same(here, monkeypatch):
    (page := here / "src/outprop/report/page").mkdir(parents=True)
    monkeypatch.setenv("OUTPROP_SOURCE", ".")
    before = environment(here)
    (page / "vega.js").write_text("bundled")
    assert environment(here) == before
    (page / "report.js").write_text("changed")
    assert environment(here) != before


@pytest.mark.parametrize("by_snakemake", [False, True])
def test_a_relative_source_is_found_from_where_the_run_was_started(panel, here, by_snakemake):
    (wheel := here / "outprop-1-cp311-cp311-linux_x86_64.whl").touch()
    Path("c.yaml").write_text(f"ref: {panel.ref}\nsamples:\n  a: {panel.tumour}\n")
    own = ["outprop", "run", panel.tumour, "--ref", panel.ref, "-o", "out", "--"]
    bare = ["snakemake", "-s", outprop.snakefile(), "--configfile", "c.yaml", "-d", "out"]
    subprocess.run(
        [sys.executable, "-m", *(bare if by_snakemake else own), "--sdm", "conda", "--list-rules"],
        env=os.environ | {"OUTPROP_SOURCE": wheel.name, "PWD": str(here) if by_snakemake else "/"},
        check=True,
    )
    (script,) = here.glob("out/.snakemake/outprop-environments/*.sh")
    assert f"install {wheel}" in script.read_text()


def test_the_demo_keeps_what_snakemake_says_of_a_failure(here, capfd):
    assert main(["demo", "-o", "demo", "--", "no_such_target"])
    assert "demo/logs/snakemake.txt" in capfd.readouterr().err
    assert "no_such_target" in Path("demo/logs/snakemake.txt").read_text()


def test_a_cohort_is_summed_once(panel, succeeds):
    succeeds(
        "run", panel.tumour, panel.normal, panel.other, *panel.options, "--cohort", "-o", "out"
    )
    assert calls_in("out/calls/tumour.vcf.gz") == panel.somatic
    assert (
        outprop.read_counts("out/panel.parquet")["depth"].median()
        > 2.5 * outprop.read_counts("out/counts/other.parquet")["depth"].median()
    )


def test_a_run_killed_mid_write_resumes_to_the_same_result(panel, succeeds, fails):
    run = ["run", panel.tumour, *panel.options, "-o", "out"]
    process = subprocess.Popen([*OUTPROP, *run], start_new_session=True, stderr=subprocess.DEVNULL)
    while not list(Path().glob("out/.work/calls/.outprop-*")):
        assert process.poll() is None
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGSTOP)
    assert "another run" in fails(*run)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    succeeds(*run)
    succeeds("call", panel.tumour, *panel.options, "-o", "chunked.vcf")
    assert vcf_records("out/calls/tumour.vcf.gz") == vcf_records("chunked.vcf")
    assert not list(Path("out").rglob(".outprop-*"))


@pytest.mark.parametrize(
    ("files", "message"),
    [([], "neither"), (["no.bam"], "no such file"), (["a/x.bam", "b/x.bam"], "--samples")],
)
def test_run_checks_its_inputs_first(panel, fails, files, message):
    for folder in "ab":
        Path(folder).mkdir()
        Path(folder, "x.bam").touch()
    assert message in fails("run", *files, *panel.options, "-o", "out")


def test_snakemake_in_a_checkout_with_its_own_report(here):
    for name in ("workflow", "config", ".test"):
        shutil.copytree(ROOT / name, name, ignore=shutil.ignore_patterns(".snakemake", "results"))
    said = snakemake("--config", "alpha=7", status=1)
    assert (
        "alpha: expected a number above 0 and below 1, found 7" in said and "Traceback" not in said
    )
    snakemake()
    assert [x[0] for x in calls_in("results/calls/tumour.vcf.gz")] == [700]
    snakemake("--report", "snakemake.html")
    assert "One row for each sample" in Path("snakemake.html").read_text()


def test_the_example_uses_the_module_twice_on_bams_that_it_makes(panel, here):
    require_tools("bwa", "samtools", "freebayes")
    shutil.copy(ROOT / "examples/bwa-freebayes/Snakefile", here)
    shutil.copy(panel.ref, here)
    Path("reads").mkdir()
    tool("samtools", "collate", "-o", "pairs.bam", panel.tumour)
    tool("samtools", "fastq", "-1", "reads/t_1.fastq.gz", "-2", "reads/t_2.fastq.gz", "pairs.bam")
    snakemake()
    assert calls_in("called/calls/t.vcf.gz") == panel.somatic | panel.germline
    candidates, filtered = vcf_records("candidates/t.vcf"), vcf_records("filtered/calls/t.vcf.gz")
    assert (
        len(candidates) == len(filtered) > 30 and 4 <= len(calls_in("filtered/calls/t.vcf.gz")) <= 5
    )
    assert json.loads(Path("filtered/summary.json").read_text())["samples"][0]["calls"] >= 4
    assert "Nothing to be done" in snakemake()


def test_a_module_leaves_the_hosts_default_target(here):
    Path("Snakefile").write_text(
        "import outprop\n\nmodule it:\n    snakefile: outprop.snakefile()\n"
        '    config: {"ref": "r.fa", "samples": {"a": "a.bam"}}\n\n'
        'rule mine:\n    output: touch("mine")\n\nuse rule * from it as it_*\n'
    )
    assert "it_" not in snakemake() and Path("mine").exists()
