"""Tables as people keep them."""

import gzip
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

import outprop
from outprop.io.tables import parquet

from builders import write_fasta
from conftest import ROOT, read_tsv

TITLES = ["Chr", "Pos", "AlleleRef", "AlleleVar", "NCalls", "Depth"]
ROWS = [
    ["001", str(pos), "T", "C", str(90 if pos == 7 else pos % 3), "5000"]
    for pos in range(40, 0, -1)
]


def text(rows=(TITLES, *ROWS), separator="\t", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def workbook():
    book = openpyxl.Workbook()
    for row in [
        ["Run 7"],
        [],
        TITLES,
        *([x[0], int(x[1]), *x[2:4], int(x[4]), float(x[5])] for x in ROWS),
    ]:
        book.active.append(row)
    book.save("book.xlsx")
    return Path("book.xlsx").read_bytes()


FORMS = {
    "commas": lambda: text(separator=",").encode(),
    "semicolons": lambda: text(separator=";").encode(),
    "spaces": lambda: text(separator="   ").encode(),
    "quotes": lambda: text([[f'"{x}"' for x in row] for row in (TITLES, *ROWS)], ",").encode(),
    "gzip": lambda: gzip.compress(text().encode()),
    "xlsx": workbook,
    "byte-order mark": lambda: text().encode("utf-8-sig"),
    "UTF-16": lambda: text(end="\r\n").encode("utf-16"),
    "CRLF": lambda: text(end="\r\n").encode(),
    "lower case": lambda: text().lower().encode(),
    "column order": lambda: text([row[::-1] for row in (TITLES, *ROWS)]).encode(),
    "blank rows": lambda: text(end="\n\t\t\n\n").encode(),
    "title": lambda: f"Calls, by depth\n\n{text()}".encode(),
    "R's numbers": lambda: text().replace("5000", "5e+03").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_result_of_the_clean_file(here, form):
    Path("clean").write_text(text())
    Path("other").write_bytes(FORMS[form]())
    expected = outprop.judge("clean")
    assert expected.query("filter == 'PASS'")[["chrom", "pos"]].values.tolist() == [["001", 7]]
    assert outprop.judge("other").equals(expected)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1\t5\tT\tC\t1.000\t5000", "line 3.*NCalls.*'1.000'.*thousands"),
        ("1\t5\tT\tC\t-1\t5000", "line 3.*NCalls.*'-1'"),
        ("1\t5\tT\tC\t\t5000", "line 3.*an empty cell"),
        ("1\t5\tT\tC\t9\t5", "line 3.*depth of 5, found 9"),
        ("1\t0\tT\tC\t1\t5", "line 3.*position"),
        ("1\t5\tT\tT\t1\t5", "line 3.*another"),
        ("1\t5\tT\tC\t1\t5\textra", "line 3.*6 cells, found 7"),
        ("1\t5\tT\tC\t1\t99999999999", "line 3.*4,294,967,295"),
        ("001\t40\tG\tC\t1\t5", "line 2.*base G"),
        pytest.param("x" * 2**21, "line 3.*1,048,576", id="long line"),
    ],
)
def test_what_is_wrong_gets_its_line_and_cause(fails, row, message):
    Path("t.tsv").write_text(text([TITLES, ROWS[0], [row]]))
    assert re.search(message, fails("detect", "t.tsv", "-o", "out.tsv"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "an empty file"),
        (b"a\tb\n1\t2\n", "header"),
        (b"calls,depth,Depth\n1,2,2\n", "one column"),
        (b"##fileformat=VCFv4.2\n", "outprop filter"),
        (b"PAR1 broken", "corrupt"),
        (b"calls,depth,note\n1,2,\xe9\n", "UTF-8"),
    ],
)
def test_what_is_no_table_is_refused(fails, content, message):
    Path("t.tsv").write_bytes(content)
    assert message in fails("detect", "t.tsv", "-o", "out.tsv")


def test_plain_proportions_keep_their_order_and_other_columns(succeeds, fails):
    rows = [
        [name, *row[4:], "x"]
        for name, row in zip(["NA", "001", "=1+1", *"a" * 37], ROWS, strict=True)
    ]
    Path("t.csv").write_text(text([["sample", "calls", "depth", "filter"], *rows], ","))
    said = succeeds("detect", "t.csv", "-o", "out.tsv")
    assert said.count("warning") == 1 and "few sites" in said
    table = read_tsv("out.tsv")
    assert table["sample"][:3].tolist() == ["NA", "001", "'=1+1"] and set(
        table["input_filter"]
    ) == {"x"}
    assert table.query("filter == 'PASS'")["calls"].to_dict() == {33: 90}
    assert "write .tsv" in fails("detect", "t.csv", "-o", "out.vcf")


def test_a_table_without_zero_calls_gets_a_warning(succeeds):
    Path("t.tsv").write_text(text([TITLES, *(row for row in ROWS if row[4] != "0")]))
    assert "no row has zero alt reads" in succeeds("detect", "t.tsv", "-o", "out.tsv")


def test_ivars_table(here):
    titles = "REGION POS REF ALT REF_DP ALT_DP TOTAL_DP GFF_FEATURE"
    rows = [
        "c 5 A G 90 10 100 one",
        "c 5 A G 90 10 100 two",
        "c 8 T +AA 70 3 80 NA",
        "c 9 G -TC 70 4 81 NA",
    ]
    Path("t.tsv").write_text(text([row.split() for row in (titles, *rows)]))
    found = outprop.read_counts("t.tsv")[["pos", "ref", "alt", "calls", "depth"]].values.tolist()
    assert found == [[5, "A", "G", 10, 100], [8, "T", "TAA", 3, 80], [9, "GTC", "G", 4, 81]]


def test_base_counts(here):
    titles = [
        "chrom",
        "pos",
        "ref",
        *(f"{x}_{side}" for side in ("fwd", "rev") for x in (*"ACGT", "del")),
    ]
    Path("t.tsv").write_text(
        text([titles, ["c", "2", "C", *["1", "50", "0", "3", "2", "0", "40", "0", "4", "1"]]])
    )
    row = outprop.read_counts("t.tsv").set_index("alt").loc["T"]
    assert row[["calls", "depth", "calls_fwd", "depth_fwd", "depth_rev"]].tolist() == [
        7,
        101,
        3,
        56,
        45,
    ]
    with pytest.raises(outprop.OutpropError, match=r"line 2.*base G"):
        outprop.read_counts("t.tsv", ref=write_fasta(here / "ref.fa", {"c": "AGT"}))


def test_the_papers_excerpt(data, succeeds):
    succeeds("detect", data / "paper/excerpt.tsv", "--model", "paper", "-o", "out.tsv")
    given = read_tsv(data / "paper/excerpt.tsv")
    assert (
        read_tsv("out.tsv")["votes"].tolist()
        == outprop.detect(given["NCalls"], given["Depth"]).votes.tolist()
    )


def test_counts_as_tsv_parquet_and_dataframe_give_the_same_verdicts(panel, succeeds):
    for name in ("counts.tsv", "counts.tsv.gz", "counts.parquet"):
        succeeds("count", panel.tumour, *panel.options, "-o", name)
    table = read_tsv("counts.tsv")
    assert (
        " ".join(table.columns[:10])
        == "chrom pos ref alt calls depth calls_fwd calls_rev depth_fwd depth_rev"
    )
    assert table["repeat_unit"].isna().sum() == 3 * 800
    expected = outprop.judge("counts.parquet")
    for other in ("counts.tsv.gz", outprop.read_counts("counts.parquet")):
        assert outprop.judge(other, ref=panel.ref)[expected.columns].equals(expected)


def test_stored_counts_carry_their_version_and_settings(panel, succeeds, fails, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(parquet, "FORMAT_VERSION", 99)
        succeeds("count", panel.tumour, *panel.options, "--min-baseq", "13", "-o", "new.parquet")
    assert b'"min_baseq": 13' in pq.read_metadata("new.parquet").metadata[b"outprop"]
    assert "version 99; upgrade" in fails("detect", "new.parquet", "-o", "out.tsv")


@pytest.mark.parametrize(
    "name", ["counts-v1", "panel-v1", "molecules-v2", "panel-v2", "panel-v3", "counts-v4"]
)
def test_what_earlier_releases_stored_opens_whole(name):
    """Never write these files anew: add others when the format changes."""
    expected = read_tsv(ROOT / f"tests/stored/{name}.tsv")
    found = outprop.read_counts(ROOT / f"tests/stored/{name}.parquet")
    for column in {"repeat_unit", "combinations"} & set(expected):
        expected[column] = expected[column].astype(object).fillna("")
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False)


def test_a_stored_panel_keeps_its_unsteady_site():
    """The first row was drawn with rates that differ tenfold between ten normals."""
    (block,) = parquet.read_parquet(ROOT / "tests/stored/panel-v3.parquet", "panel").blocks()
    assert block.alleles.spread[0] > 0.5 > 5 * block.alleles.spread[1:].max()


def test_a_stored_panel_serves_as_a_cohort(succeeds):
    stored = ROOT / "tests/stored"
    succeeds(
        "detect",
        stored / "counts-v1.parquet",
        "--cohort",
        stored / "panel-v1.parquet",
        "-o",
        "out.tsv",
    )
    assert read_tsv("out.tsv").query("filter == 'PASS'")["pos"].tolist() == [700]
