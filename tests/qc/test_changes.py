"""Alleles that rise and fall, and a run of patients."""

import base64
import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest

import outprop
from outprop.counts.proportions import Names
from outprop.errors import OutpropError
from outprop.pipeline.samples import load_samples
from outprop.qc.samples.changes import Library, changes

from accuracy import Data
from builders import write_alignments, write_fasta
from conftest import calls_in, read_tsv
from drift import false_changes, found_changes
from noise import noise_table, one_for_each_site, planted, redrawn
from pairs import halves
from strains import TEXT, amplicon


@pytest.mark.parametrize("strains", [0, 3])
@pytest.mark.parametrize("templates", [100, 10_000])
def test_libraries_of_one_specimen_show_no_change(templates, strains):
    assert false_changes(templates, strains, errors=10, pairs=100) <= 0.03


@pytest.mark.parametrize("share", [0.05, 1])
def test_alleles_that_appear_are_found_however_many_do(share):
    assert found_changes(share) >= 0.95


def test_a_shift_that_few_templates_could_explain_is_unclear_unless_umis_count_them():
    alleles, depth = Names.of([("c", n, "A", "C") for n in range(20)]), np.full((2, 20), 5000)
    calls = np.array([[500] * 20, [1000] * 20])  # one strain
    for libraries, change in (([], "unclear"), ([Library(has_umis=True)] * 2, "up")):
        assert set(changes(alleles, calls, depth, 0.01, libraries).table["change"]) == {change}


@pytest.mark.parametrize("stable", [0, 20])
def test_a_clone_that_falls_and_one_that_rises(stable):
    rng = np.random.default_rng(stable)
    table = noise_table(rng, 1000, 4000)
    rows = np.sort(one_for_each_site(rng, table, 8 + stable))
    fractions = ([*own, *[0.1] * stable] for own in ([0.3] * 6 + [0, 0], [0.01] * 6 + [0.1, 0.2]))
    first, second = (planted(rng, redrawn(rng, table), rows, x) for x in fractions)
    found = outprop.compare(first, second)
    assert found["change"].tolist() == ["down"] * 6 + ["up"] * 2 + ["none"] * stable
    assert found["calls_a"].tolist() == first.loc[rows, "calls"].tolist()


@pytest.mark.parametrize(("fold", "change"), [(0, "down"), (0.3, "down"), (3, "up")])
def test_a_tumour_whose_every_allele_changes(fold, change):
    fractions, depth = np.resize([0.1, 0.05, 0.02, 0.01], 40), np.full((2, 40), 1500)
    calls = np.random.default_rng(0).binomial(depth, [fractions, fold * fractions])
    alleles = Names.of([("c", n, "A", "C") for n in range(40)])
    found = changes(alleles, calls, depth, 0.01).table["change"]
    assert set(found[fractions == 0.1]) == {change} and set(found) <= {change, "none", "unclear"}


@pytest.mark.parametrize("inherited", [0, 12])
def test_one_clone_in_the_place_of_another(inherited):
    clone = np.resize([0.1, 0.02, 0.01], 45)
    fractions = [[*x, *y, *[0.5] * inherited] for x, y in ((clone, 0 * clone), (0 * clone, clone))]
    depth = np.full(np.shape(fractions), 2000)
    alleles = Names.of([("c", n, "A", "C") for n in range(depth.shape[1])])
    found = changes(alleles, np.random.default_rng(0).binomial(depth, fractions), depth, 0.01)
    if inherited:
        assert found.table["change"][:90:3].tolist() == ["down"] * 15 + ["up"] * 15
        assert (found.table["change"][90:] == "none").sum() >= 11  # one may differ by chance
        assert set(found.table["change"][90:]) <= {"none", "unclear"}
        assert found.templates > 500
    else:
        assert found.templates < 100 and found.warnings("a", "b")


def test_the_halves_of_a_real_library_do_not_differ(data):
    found = outprop.compare(
        *halves(np.random.default_rng(0), Data(data).counts("hivmix", "mixture"))
    )
    assert len(found) > 50 and set(found["change"]) <= {"none", "unclear"}


def test_a_run_of_patients(here, succeeds):
    one, other, clone = range(104, 340, 16), range(108, 340, 16), [130, 178, 226, 258, 290, 322]
    write_fasta(here / "ref.fa", {"chr1": TEXT})
    samples = {
        "skin": (one, 0),
        "first": (one, 160),
        "later": (one, 12),
        "swapped": (other, 0),
        "copy": (one, 0),
    }
    for name, (inherited, tumour) in samples.items():
        reads = amplicon(400 - tumour, inherited) + amplicon(tumour, [*inherited, *clone])
        write_alignments(here / f"{name}.bam", {"chr1": TEXT}, reads)
    rows = [
        "A,0,skin,,",
        "A,1,later,2026-03-01,first",
        "A,1,first,2026-01-15,",
        "A,1,swapped,,",
        "B,1,copy,,",
    ]
    lines = [f"{x},{x.split(',')[2]}.bam" for x in rows]
    Path("sheet.csv").write_text("\n".join(["patient,status,sample,time,track,bam", *lines]))
    said = succeeds("run", "--samples", "sheet.csv", "--ref", "ref.fa", "-o", "out", "--cores", "2")
    assert "no pair: swapped" in said and "one person: copy and skin" in said

    summary = read_tsv("out/summary.tsv").set_index("sample")
    assert summary["contaminated_by"].isna()[["first", "later"]].all()
    assert summary.loc["first", ["normal", "tumour_in_normal"]].tolist() == ["skin", 0]
    assert {pos - 1 for pos, _, _ in calls_in("out/calls/first.vcf.gz")} == set(clone)
    assert read_tsv("out/track.tsv")[["sample", "alleles", "verdict"]].to_numpy().tolist() == [
        ["later", 6, "detected"]
    ]
    changed = read_tsv("out/changes.tsv").query("change != 'none'")
    assert (changed["pos"] - 1).tolist() == clone
    assert {*zip(changed["change"], changed["sample_a"], strict=True)} == {("down", "first")}
    packed = re.search(r'id="packed-data"[^>]*>([^<]+)', Path("out/report.html").read_text())[1]
    (course,) = json.loads(gzip.decompress(base64.b64decode(packed)))["courses"]
    assert course["patient"] == "A"


def sheet(*lines):
    Path("sheet.csv").write_text("\n".join(lines))
    return load_samples("sheet.csv")


def test_sareks_lanes_are_one_sample(here):
    found = sheet(
        "patient,sex,status,sample,lane,bam",
        "p,XX,0,n,1,n.bam",
        "p,XX,1,t,1,a.bam",
        "p,XX,1,t,2,b.bam",
    )
    assert (found["t"].bam, found["t"].normal, found["n"].normal) == (["a.bam", "b.bam"], "n", None)


@pytest.mark.parametrize(
    ("titles", "rows", "problem"),
    [
        ("normal", ["a", ""], "line 2: normal: expected another sample"),
        ("normal", ["b", "a"], "line 2: normal: expected a sample without a normal"),
        (
            "normal",
            ["B", ""],
            "line 2: normal: expected a sample's name or a file, found B; is it b",
        ),
        ("normal,patient", [",p", "a,q"], "line 3: normal: expected a sample of patient q"),
        ("normal,patient,status", [",p,1", "a,p,1"], "line 3: expected a normal of status 0"),
        ("patient,status", ["p,0", "p,0", "p,1"], "line 4: expected one normal of patient p"),
        (
            "patient,time",
            ["p,3", "p,2026-01-01"],
            "line 3: time: expected only numbers or only dates",
        ),
        ("track", ["b", "a"], "line 2: track: expected a sample that tracks no other"),
    ],
)
def test_a_sheet_that_contradicts_itself_is_refused(here, titles, rows, problem):
    with pytest.raises(OutpropError, match=problem):
        sheet(
            f"sample,bam,{titles}",
            *(f"{x},{x}.bam,{row}" for x, row in zip("abc", rows, strict=False)),
        )


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("normal", "yes"),
        ("status", "passed"),
        ("time", "morning"),
        ("track", "fast"),
        ("normal_bam", "n.bam"),
    ],
)
def test_a_column_with_other_things_is_left_out_with_a_warning(here, caplog, title, cell):
    (found,) = sheet(f"sample,bam,patient,{title}", f"a,a.bam,p,{cell}").values()
    assert (found.normal, found.time, found.track) == (None, None, None)
    assert f"the column {title} is not used" in caplog.text
