"""Guards what docs/accuracy.md reports of the real data."""

import shutil

import pytest

import outprop

from accuracy import (
    ALLELE_SETS,
    MIXTURES,
    Data,
    alleles,
    outprop_records,
    passed,
    peer_calls,
    score,
)
from conftest import require_tools
from plain_evidence import not_passing


@pytest.fixture(scope="module")
def real(data):
    return Data(data)


@pytest.mark.parametrize(("controls", "most"), [(["control"], 20), ([], 60)])
def test_hivmix(real, controls, most):
    assert real.score("hivmix", controls=controls).errors <= most


@pytest.mark.parametrize("control", [False, True])
def test_plasmids_whose_control_has_a_trace_of_them(real, control):
    found = real.plasmids(13, "1pct", control)
    assert found.found >= 68 and found.false <= (2 if control else 13)


@pytest.mark.parametrize(("name", "others"), list(zip(ALLELE_SETS, [0, 0, 0, 2], strict=True)))
def test_long_and_complex_alleles_are_one_record_each(real, name, others):
    require_tools("bcftools")
    found = real.whole_alleles(name, outprop_records)
    assert found.missed == 0 and found.false <= others


def test_a_control_with_a_quarter_of_the_mixture_does_no_harm(real):
    alone, beside = (real.plasmids(13, "0.2pct", control) for control in (False, True))
    assert beside.errors <= alone.errors and beside.found >= 69 and beside.false <= 2


def test_raw_reads_of_people(real):
    snvs, indels = real.mixed("tp53", ["tumour1", "tumour2"])
    assert snvs.errors <= 10 and indels.errors <= 1
    assert real.mixed("mt", ["pool"])[0].errors <= 11


def test_a_library_of_few_templates_keeps_its_alleles_and_a_steady_number_of_calls(real):
    folder = real.root / "reads/sarscov2"
    counts = outprop.count(
        folder / "variant.bam", folder / "ref.fa", primers=real.root / "twist/primers.bed"
    )
    calls = passed(outprop.judge(counts, ref=folder / "ref.fa"))
    assert alleles(calls, False) >= real.truth("sarscov2", "", False)
    fewest, most = real.nine_tenths(draws=3)
    assert 3 <= fewest <= most <= 15


def test_phix(real):
    true, calls = real.phix()
    assert true == 4 and calls <= 15
    assert real.phix_planted(runs=2) >= 0.87
    assert len(real.calls("phix", "run1", ["run2"])) <= 1


def test_mtdna(real):
    true, others = real.mtdna()
    assert true >= 25 and others <= 15


@pytest.mark.parametrize(("controls", "most"), [(["pure1", "pure2"], 3), ([], 3)])
def test_nanopore(real, controls, most):
    assert real.score("nanopore", MIXTURES, controls).errors <= most


@pytest.mark.parametrize("controls", [[], ["wildtype1", "wildtype2"]])
def test_ctdna(real, controls):
    assert real.ctdna(controls)[:2] == (5, 0)


def test_the_scoring_gives_ivar_its_known_score(real):
    require_tools("samtools", "ivar")
    calls = peer_calls("iVar", real.folder("ctdna"), "mixture")
    assert score([(calls, real.truth("ctdna", "mixture"))]) == (4, 0, 2)


@pytest.mark.parametrize("bam", ["alleles/sars2_mnv/Test2.bam", "twist/wildtype.bam"])
def test_every_allele_that_a_pileup_shows_plainly_passes(data, tmp_path, bam):
    require_tools("samtools")
    ref = shutil.copy(data / "reads/sarscov2/ref.fa", tmp_path)
    plain, reasons = not_passing(data / bam, ref, data / "twist/primers.bed")
    assert plain and not {"noise", "library_noise"} & set(reasons.values())


def test_the_copying_errors_of_a_blank_have_records_and_do_not_pass(real):
    ref, primers = real.root / "reads/sarscov2/ref.fa", real.root / "twist/primers.bed"
    table = outprop.judge(outprop.count(real.root / "twist/wildtype.bam", ref, primers=primers))
    snvs = table[(table["ref"] + table["alt"]).str.len() == 2].query("calls >= 10 and af >= 0.05")
    minor = snvs.query("af < 0.2")
    assert len(minor) > 10 and not {"PASS", "noise"} & set(minor["filter"])
    assert (minor["limit"] > 0.2).all()
