"""The calibrated model, on tables whose noise and variants are known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import outprop
from outprop.calling.fitting import fit_model
from outprop.counting.counter import count_alignments
from outprop.io.tables.spool import spooled
from outprop.model.noise.model import each_substitution
from outprop.model.stats import noise
from outprop.model.stats._loops import distinct
from outprop.model.stats.discoveries import Discoveries
from outprop.model.stats.distribution import ErrorDistribution
from outprop.model.stats.limits import Limits, wilson_interval
from outprop.reference import Reference
from outprop.settings import Counting, Detecting

from molecules import write_library
from noise import noise_table, one_for_each_site, planted, redrawn


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def called(table, **options):
    return set(np.flatnonzero(outprop.judge(table, **options)["filter"] == "PASS"))


@pytest.mark.parametrize(
    ("shape", "variants", "fraction"),
    [
        pytest.param({"sites": 1000, "depth": 5000, "kind": "gamma"}, 100, 0.01, id="dense"),
        pytest.param({"sites": 1000, "depth": 5000, "kind": "gamma"}, 250, 0.04, id="denser"),
        pytest.param({"sites": 300, "depth": 5000}, 4, 0.01, id="300 bases"),
        pytest.param({"sites": 300, "depth": 5000, "forward": 1}, 4, 0.01, id="forward only"),
        pytest.param({"sites": 300, "depth": 5000, "forward": 0}, 4, 0.01, id="reverse only"),
        pytest.param({"sites": 500, "depth": 5000, "rate": 1e-8}, 5, 0.004, id="no noise"),
        pytest.param({"sites": 500, "depth": 5000}, 20, 0.5, id="germline"),
    ],
)
def test_planted_variants_are_found(rng, shape, variants, fraction):
    table = noise_table(rng, **shape)
    rows = one_for_each_site(rng, table, variants)
    found = called(planted(rng, table, rows, fraction))
    assert len(found & set(rows)) >= 0.95 * variants and len(found - set(rows)) <= 0.03 * variants


def test_a_table_of_nothing_but_calls_and_depths(rng):
    table = pd.DataFrame({"depth": rng.integers(5000, 9000, 2000)})
    rates = rng.gamma(4, 0.0005 / 4, 2000) + 0.02 * (np.arange(2000) % 100 == 0)
    assert called(table.assign(calls=rng.binomial(table["depth"], rates))) == set(
        range(0, 2000, 100)
    )


@pytest.mark.parametrize("context", [False, True], ids=["one substitution", "one context"])
def test_heavy_damage_is_noise_and_hides_no_large_variant(rng, context):
    table = noise_table(rng, 600, 50_000)
    damaged = (
        (table["ref"] == "C")
        & (table["alt"] == "T")
        & (table["ref"].shift(-3).eq("G") | (not context))
    )
    table = planted(rng, table, table.index[damaged], 0.004)
    variant = table.index[damaged][3]
    assert called(planted(rng, table, [variant], 0.1)) == {variant}


def test_two_tails_find_a_count_that_is_too_low(rng):
    table = pd.DataFrame({"calls": [0, 400, *rng.binomial(10_000, 0.01, 300)], "depth": 10_000})
    assert outprop.judge(table, tails=2)["filter"][:3].tolist() == ["antitype", "PASS", "noise"]


def test_the_papers_model_is_the_published_method(rng):
    table = noise_table(rng, 200, 20_000, "gamma").sample(frac=1, random_state=1)
    options = {"alpha": 1e-3, "patterns": 200, "seed": 4, "tails": 2}
    verdicts = outprop.judge(table, model="paper", **options)
    published = outprop.detect(table["calls"], table["depth"], **options)
    assert (verdicts["votes"] == published.votes).all() and (
        verdicts["checks"] == published.checks
    ).all()
    assert ((verdicts["filter"] == "PASS") == published.type).all()


def test_the_verdict_follows_the_vote_and_the_q_value(rng):
    table = noise_table(rng, 500, 20_000, "gamma")
    verdicts = outprop.judge(planted(rng, table, one_for_each_site(rng, table, 30), 0.001))
    outlier = ~verdicts["filter"].isin(["noise", "library_noise", "strand"])
    assert 5 < outlier.sum() < 30
    assert (verdicts.loc[outlier, "votes"] == 1).all() and (verdicts["checks"] == 1).all()
    assert (verdicts.loc[verdicts["filter"] == "noise", "votes"] == 0).all()
    assert ((verdicts["filter"] == "PASS") <= (verdicts["q_value"] <= 0.01)).all()


class TestControls:
    @pytest.fixture
    def sites(self, rng):
        """Rows 0 to 9 of `hot` are noisy in every run."""
        table = noise_table(rng, 600, 10_000, "gamma")
        self.hot, self.real = np.split(one_for_each_site(rng, table, 15), [10])
        table.loc[self.hot, "rate"] = 0.01
        return table

    @pytest.mark.parametrize("fold", [1, 3])
    def test_the_sites_own_noise_is_removed_in_a_noisier_run_too(self, rng, sites, fold):
        sample = planted(rng, redrawn(rng, sites, fold), self.real, 0.02)
        assert called(sample) >= set(self.hot)
        assert called(sample, controls=redrawn(rng, sites)) == set(self.real)

    @pytest.mark.parametrize("normals", [2, 5])
    def test_a_germline_variant_in_one_normal_does_not_blind_the_site(self, rng, sites, normals):
        panel = [
            planted(rng, redrawn(rng, sites), self.real, 0.5 * (n == 0)) for n in range(normals)
        ]
        assert called(planted(rng, redrawn(rng, sites), self.real, 0.01), controls=panel) == set(
            self.real
        )

    def test_a_matched_normals_germline_is_marked_even_after_loss_of_the_other_allele(
        self, rng, sites
    ):
        tumour, normal = (planted(rng, redrawn(rng, sites), self.real, x) for x in (0.99, 0.45))
        assert set(outprop.judge(tumour, controls=normal).loc[self.real, "filter"]) == {"control"}

    def test_a_cohort_calls_a_hotspot_that_a_minority_share(self, rng, sites, succeeds):
        for n in range(5):
            sample = planted(rng, redrawn(rng, sites), self.real, 0.02 * (n < 2))
            sample.to_csv(f"s{n}.tsv", sep="\t", index=False)
        succeeds("panel", *(f"s{n}.tsv" for n in range(5)), "-o", "cohort.parquet")
        for name, expected in (("s0", set(self.real)), ("s4", set())):
            succeeds("detect", f"{name}.tsv", "--cohort", "cohort.parquet", "-o", "out.tsv")
            assert set(pd.read_csv("out.tsv", sep="\t").query("filter == 'PASS'").index) == expected

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            ({"chrom": "1"}, "contigs"),
            ({"pos": lambda x: x["pos"] + 9000}, "covers"),
            ({"pos": lambda x: x["pos"] + 1}, "reference base"),
        ],
    )
    def test_a_control_of_something_else_is_refused(self, rng, sites, change, message):
        with pytest.raises(outprop.OutpropError, match=message):
            outprop.judge(sites, controls=redrawn(rng, sites).assign(**change))


@given(st.integers(0, 60), st.integers(60, 10**5), st.floats(1e-5, 0.3), st.floats(0.05, 5))
def test_tails_are_the_binomials_and_the_negative_binomials(calls, depth, rate, dispersion):
    calls, mean = np.array([calls]), np.array([rate * depth])
    plain = noise.moments(mean, np.array([depth]), 0)
    assert noise.at_least(calls, *plain) == pytest.approx(
        stats.binom.sf(calls - 1, depth, rate), rel=1e-4
    )
    assert noise.at_most(calls, *plain) == pytest.approx(
        stats.binom.cdf(calls, depth, rate), rel=1e-4
    )
    wide = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
    assert noise.at_least(calls, mean, wide.var()) == pytest.approx(wide.sf(calls - 1), rel=1e-4)


@given(st.lists(st.floats(1e-12, 1), min_size=1, max_size=30), st.integers(0, 50))
def test_q_values_are_benjamini_and_hochbergs(p_values, ones):
    expected = stats.false_discovery_control(p_values + [1] * ones)[: len(p_values)]
    p_values = np.array(p_values)
    assert Discoveries(p_values, len(p_values) + ones).q_values(p_values) == pytest.approx(expected)


@given(st.integers(0, 50), st.integers(50, 10**5))
def test_intervals_are_wilsons(calls, depth):
    expected = stats.binomtest(calls, depth).proportion_ci(method="wilson")
    assert np.ravel(wilson_interval(np.array([calls]), np.array([depth]))) == pytest.approx(
        expected, abs=1e-9
    )


@given(st.integers(200, 10**6), st.floats(1e-6, 0.01))
def test_a_limit_has_97_percent_power_against_a_binomial(depth, rate):
    (limit,) = Limits(1e-5)(
        ErrorDistribution(np.array([rate * depth]), np.array([depth]), *np.zeros((3, 1)))
    )
    critical = max(stats.binom.isf(1e-5, depth, rate) + 1, 2)
    assert 0.96 < stats.binom.sf(critical - 1, depth, rate + limit * (1 - rate)) < 0.995


@st.composite
def odd_tables(draw):
    rows = []
    for pos in range(1, draw(st.integers(1, 12)) + 1):
        for alt in draw(st.sets(st.sampled_from(["C", "G", "T", "AT", "ATTTTT"]), min_size=1)):
            depth = draw(st.sampled_from([0, 1, 2, 50, 10**9]))
            calls = round(depth * draw(st.sampled_from([0, 0, 1e-6, 0.02, 0.5, 1])))
            rows.append(("c", pos, "A", alt, calls, depth))
    return pd.DataFrame(sorted(rows), columns=["chrom", "pos", "ref", "alt", "calls", "depth"])


@given(odd_tables(), st.none() | odd_tables(), st.sampled_from([1, 2]))
def test_any_table_gets_verdicts_that_make_sense(table, control, tails):
    usable = control is not None and control.loc[control["pos"] == 1, "depth"].all()
    verdicts = outprop.judge(table, controls=[control] * bool(usable), tails=tails, patterns=20)
    assert verdicts[["calls", "depth"]].equals(table[["calls", "depth"]])
    assert verdicts[["p_value", "q_value", "limit"]].stack().between(0, 1).all()
    assert (verdicts.loc[verdicts["filter"] == "PASS", "calls"] >= 2).all()
    assert set(verdicts.loc[verdicts["depth"] == 0, "filter"]) <= {"untested"}


def assert_tables_give_each_alleles_law(bams, ref, settings, tiers, least_rows):
    sample, *control = (spooled(count_alignments([x], Reference(ref), settings)) for x in bams)
    model = fit_model(sample, *control or [None], Detecting())
    for prepared in model.blocks():
        (site, quick), (_, own) = model.substitutions(prepared), each_substitution(model, prepared)
        assert site is None and len(quick) == tiers and own[0].size >= least_rows
        for one, other in zip(quick, own, strict=True):
            for name, values in one.columns().items():
                assert values == pytest.approx(getattr(other, name), rel=1e-4), name


@pytest.mark.parametrize("files", [1, 2], ids=["alone", "with_a_control"])
def test_limits_from_tables_are_those_of_each_allele(panel, here, monkeypatch, files):
    monkeypatch.setattr("outprop.model.noise.calibrated._TESTS_FOR_TABLES", 0)
    bams = [panel.tumour, panel.normal][:files]
    assert_tables_give_each_alleles_law(bams, panel.ref, Counting(), 1, 3001)
    for name, molecules in (("a", 3000), ("b", 2000)):
        write_library(here, name, molecules, duplex=True, copies=2)
    bams = [here / "a.bam", here / "b.bam"][:files]
    assert_tables_give_each_alleles_law(bams, here / "ref.fa", Counting(umi="RX"), 3, 300)


def test_counts_beyond_the_memory_give_the_same_records(panel, succeeds, monkeypatch):
    call = ["call", panel.tumour, *panel.options, "--control", panel.normal, "-o"]
    succeeds(*call, "held.tsv")
    monkeypatch.setattr("outprop.io.tables.spool._BYTES_IN_MEMORY", 1)
    succeeds(*call, "spilled.tsv")
    assert Path("held.tsv").read_text() == Path("spilled.tsv").read_text()


@pytest.mark.parametrize("most", [3, 10**4, 2**62])
def test_distinct_keys_are_those_of_numpy(most):
    keys = np.random.default_rng(0).integers(-most, most, 50_000)
    found, inverse = distinct(keys)
    assert (found[inverse] == keys).all() and (np.sort(found) == np.unique(keys)).all()
