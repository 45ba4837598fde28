"""Each filter marks its artefact, needs an effect size, and is silent where it cannot test."""

from pathlib import Path

import numpy as np
import pytest

import outprop
from outprop.calling import filters
from outprop.calling.filters.thresholds import ThresholdFilter

from conftest import vcf_records
from noise import noise_table

SOUND = {
    **{"calls_fwd": 50, "calls_rev": 50, "depth_fwd": 5000, "depth_rev": 5000},
    **{"f1r2": 50, "f2r1": 50, "baseq": 35, "mapq": 60, "end_distance": 35},
}
REFERENCE = {
    **dict.fromkeys(("ref_fwd", "ref_rev", "ref_f1r2", "ref_f2r1"), 4950),
    **{
        "ref_baseq_fwd": 35,
        "ref_baseq_rev": 35,
        "ref_mapq": 60,
        "ref_end_distance": 35,
        "site_unit": 1,
    },
}


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({}, "PASS"),
        ({"calls_fwd": 100, "calls_rev": 0}, "strand"),
        ({"calls_fwd": 2000, "calls_rev": 1000}, "PASS"),
        ({"calls_fwd": 100, "calls_rev": 0, "depth_rev": 40}, "PASS"),
        ({"calls_fwd": 100, "calls_rev": 0, "depth_rev": 0}, "PASS"),
        ({"f1r2": 98, "f2r1": 2}, "orientation"),
        ({"f1r2": 70, "f2r1": 30}, "PASS"),
        ({"f1r2": 100, "f2r1": 0, "ref_f2r1": 0}, "PASS"),
        ({"end_distance": 4}, "read_position"),
        ({"end_distance": 25}, "PASS"),
        ({"end_distance": 22, "ref_end_distance": 46}, "PASS"),  # shorter reads have it
        ({"end_distance": 4, "ref_end_distance": 4}, "PASS"),
        ({"baseq": 23}, "base_quality"),
        ({"baseq": 31}, "PASS"),
        ({"baseq": 23, "calls_fwd": 500, "calls_rev": 500}, "PASS"),  # too many to be misread
        ({"baseq": 23, "alt": "AGT"}, "PASS"),
        ({"baseq": 15, "alt": "AGT"}, "base_quality"),
        ({"mapq": 25}, "mapping_quality"),
        ({"mapq": 52}, "PASS"),
        ({"baseq": np.nan, "mapq": np.nan, "end_distance": np.nan, "f1r2": 0, "f2r1": 0}, "PASS"),
        ({"baseq": 23, "mapq": 25}, "base_quality;mapping_quality"),
        (
            {"calls_fwd": 1, "calls_rev": 0, "depth_fwd": 1, "depth_rev": 0, "f1r2": 1, "f2r1": 0},
            "single_fragment",
        ),
    ],
)
def test_the_verdict(change, verdict):
    table = noise_table(np.random.default_rng(0), 200, 10_000, rate=1e-5).assign(**REFERENCE)
    table = table.assign(f1r2=0, f2r1=0, baseq=35.0, mapq=60.0, end_distance=35.0)
    for name, value in (SOUND | change).items():
        of_site = name.startswith(("ref_", "depth_"))
        table.loc[[300, 301, 302] if of_site else 300, name] = value
    if "alt" in change:  # an insertion
        table.loc[300, "alt"] = table.loc[300, "ref"] + change["alt"]
    table.loc[[301, 302], ["calls_fwd", "calls_rev"]] = 0
    table = table.eval("calls = calls_fwd + calls_rev\ndepth = depth_fwd + depth_rev")
    assert outprop.judge(table, alpha=1e-3).loc[300, "filter"] == verdict


def test_one_list_writes_every_filter_in_its_order(panel, succeeds, monkeypatch):
    class Deep(ThresholdFilter):
        name, description = "deep", "A filter that only this test has"

        def fails(self, alleles):
            return alleles.depth > 100

    def germline_record():
        options = "--normal", panel.normal, "--min-af", "0.9", "--min-depth", "1000000"
        succeeds("call", panel.tumour, *panel.options, *options, "-o", "out.vcf")
        ((pos, _, _),) = panel.germline
        return next(x for x in vcf_records("out.vcf") if int(x[1]) == pos)

    assert germline_record()[6] == "min_af;min_depth;germline"
    monkeypatch.setattr(filters, "FILTERS", [*filters.FILTERS[::-1], Deep()])
    assert germline_record()[6] == "germline;min_depth;min_af;deep"
    assert "A filter that only this test has" in Path("out.vcf").read_text()
    monkeypatch.setattr(filters, "FILTERS", [])
    assert germline_record()[6] == "PASS"
