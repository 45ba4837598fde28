"""The workflow's config and sample sheet."""

from pathlib import Path

import pytest

from outprop import OutpropError
from outprop.pipeline import resources
from outprop.pipeline.job_logs import JobLogs
from outprop.pipeline.plan import Plan
from outprop.pipeline.samples import Sample, read_sheet

CONFIG = {"ref": "ref.fa", "samples": {"a": "a.bam", "b": "b.bam"}}
SHEET = "sample\tbam\tvcf\tcontrol\n001\tx.bam; y.bam\t\tNA\nNA\tn.bam\tNA\t\n"


@pytest.mark.parametrize(
    "content",
    [
        SHEET.encode(),
        SHEET.replace("\t", ",").encode("utf-8-sig"),
        f"My run\n\n{SHEET}\n".replace("sample", " Sample").replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_names_stay_text_in_a_sheet(here, content):
    Path("sheet").write_bytes(content)
    assert read_sheet(Path("sheet")) == {
        "001": Sample(["x.bam", "y.bam"], None, ["NA"]),
        "NA": Sample(["n.bam"], None, []),
    }


def test_paths_may_be_relative_to_the_sheet_but_not_ambiguous(here):
    Path("run").mkdir()
    Path("run/sheet").write_text("sample,bam\na,a.bam\n")
    Path("run/a.bam").touch()
    assert read_sheet(Path("run/sheet"))["a"].bam == ["run/a.bam"]
    Path("a.bam").touch()
    with pytest.raises(OutpropError, match=r"line 2.*whole path"):
        read_sheet(Path("run/sheet"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample,bam\n", "at least one sample"),
        ("name,file\na,b\n", "expected a header with sample"),
        ("sample,bam\na,a.bam\na,b.bam\n", "line 3.*a again"),
        ("sample,bam\na,\n", "line 2.*a bam or a vcf"),
        ("sample,bam\n,a.bam\n", "line 2: sample"),
        ("sample,bam\n../a,a.bam\n", "line 2.*no slash"),
        ("sample,bam,contrl\na,a.bam,b\n", "line 1.*control, found contrl"),
    ],
)
def test_a_bad_sheet(here, text, message):
    Path("sheet").write_text(text)
    with pytest.raises(OutpropError, match=message):
        read_sheet(Path("sheet"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ref": None}, r"expected ref \(the path of a FASTA\)"),
        ({"alpha": 2}, "alpha: expected a number above 0 and below 1, found 2"),
        ({"min_baseq": "high"}, "min_baseq: expected a whole number"),
        ({"target": "t.bed"}, "is it targets"),
        ({"colour": "red"}, "found colour"),
        ({"alpha": 0.1, "fdr": 0.1}, "both"),
        ({"samples": {}}, "samples: expected"),
        ({"samples": {1: "a.bam"}}, "quotes"),
        ({"samples": {"a": None, "b": "b.bam"}}, "a: expected a BAM"),
        ({"samples": {"a": {"bam": "a.bam", "ctrl": "b"}}}, "found ctrl"),
        ({"samples": {"a": {"bam": "a.bam", "control": "a"}}}, "another sample"),
        ({"samples": {"a": {"bam": "a.bam", "control": "nobody"}}}, "found nobody"),
        ({"cohort": True, "panel": ["a"]}, "cohort"),
        ({"cohort": True, "model": "paper"}, "paper's model"),
    ],
)
def test_a_bad_config(change, message):
    with pytest.raises(OutpropError, match=message):
        Plan(CONFIG | change)


def test_a_hosts_own_keys_are_ignored_with_a_warning(caplog):
    Plan(CONFIG | {"aligner": "bwa"}, as_module=True)
    assert "aligner" in caplog.text
    Plan(CONFIG | {"alhpa": 0.1}, as_module=True)
    assert "is it alpha" in caplog.text
    with pytest.raises(OutpropError, match="is it alpha"):
        Plan(CONFIG | {"alhpa": 0.1})


def test_yamls_text_for_a_number_is_a_number():
    assert Plan(CONFIG | {"alpha": "1e-3", "ref": Path("r.fa")}).config["alpha"] == 0.001


def test_large_samples_are_scattered_by_size(here):
    Path("a.bam").write_bytes(bytes(2_500_000))
    plan = Plan(CONFIG | {"shard_mb": 1})
    assert plan.shards["a"] == 3 and plan.sharded == ["a"]


def test_resources_follow_the_input_and_grow_on_retry(here):
    class Input(list):
        get = {"ref": None}.get

    with Path("large").open("wb") as file:
        file.truncate(5 * 10**9)
    for resource in (resources.COUNT.mem_mb, resources.COUNT.runtime):
        small, large, retried = (
            resource({}, Input([x]), n) for x, n in (("none", 1), ("large", 1), ("large", 2))
        )
        assert small < large and retried == 2 * large


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("05/03/2024", "20/11/2024"),
        ("3/5/2024", "11/20/2024"),
        ("5.3.2024", "20.11.2024"),
        ("5 Mar 2024", "20-Nov-2024"),
        ("March 5, 2024", "November 20, 2024"),
    ],
)
def test_dates_as_a_spreadsheet_saves_them(here, first, second):
    Path("s.tsv").write_text(f"sample\tbam\tpatient\ttime\na\ta\tp\t{first}\nb\tb\tp\t{second}\n")
    assert [x.time for x in read_sheet(Path("s.tsv")).values()] == ["2024-03-05", "2024-11-20"]


def test_dates_with_two_readings_are_not_guessed(here, caplog):
    Path("s.csv").write_text("sample,bam,patient,time\na,a,p,05/03/2024\nb,b,p,02/11/2024\n")
    assert [x.time for x in read_sheet(Path("s.csv")).values()] == [None, None]
    assert "the day or the month may come first in 05/03/2024" in caplog.text


def test_a_warning_that_many_samples_share_is_told_once(here, caplog):
    logs = JobLogs(here)
    (here / "logs").mkdir()
    for n in range(30):
        (here / f"logs/{n:02}.log").write_text(f"outprop: warning: s{n}: only {n}% is covered\n")
    (here / "logs/last.log").write_text("outprop: warning: odd: no pair\n")
    logs.read()
    logs.pass_on()
    assert caplog.messages == [
        "s0, s1, s2, s3, ... (30 in all): only 0% is covered (the figures are s0's)",
        "odd: no pair",
    ]
