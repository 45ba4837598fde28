"""The stated error rate and the stated limits, on assays of other shapes and noise laws."""

import numpy as np
import pytest
from scipy import stats

import outprop
from outprop.model.stats.distribution import ErrorDistribution

from accuracy import found_at_the_limit, passed, tables_with_a_false_call
from conftest import read_tsv
from noise import noise_table, one_for_each_site, planted, redrawn


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("kind", ["binomial", "beta-binomial", "log-normal", "rough", "jackpots"])
def test_noise_alone_gives_hardly_a_call(kind):
    """At the stated 1%, more than 2 of 25 has a chance of 2 in 1,000."""
    assert tables_with_a_false_call(kind, 25) <= 2


@pytest.mark.parametrize(("sites", "depth", "each"), [(2000, 20_000, 15), (40, 500_000, 2)])
def test_variants_at_the_stated_limit_are_found(rng, sites, depth, each):
    table = noise_table(rng, sites, depth, "gamma")
    assert found_at_the_limit(table, runs=25, each=each) >= 0.9


def test_the_limit_of_a_short_amplicon_holds_in_another_run(rng):
    found = 0
    for _ in range(30):
        table = noise_table(rng, 30, 50_000, "gamma", rate=2e-4)
        rows = one_for_each_site(rng, table, 2)
        other = planted(rng, redrawn(rng, table), rows, outprop.judge(table).loc[rows, "limit"])
        found += len(passed(outprop.judge(other).loc[rows]))
    assert found >= 53


def test_a_short_deep_template_keeps_its_background(rng):
    table = noise_table(rng, 50, 10**6, "rough", rate=5e-4, forward=1)
    verdicts = outprop.judge(table)
    assert passed(verdicts).empty
    assert 0.5 < np.median(verdicts["background"] / table["rate"]) < 3


@pytest.mark.parametrize(("depth", "trace"), [(0.02, 0), (1, 0.1)], ids=["shallow", "a trace"])
def test_a_control_loses_nothing_that_is_found_alone(rng, depth, trace):
    table = noise_table(rng, 800, 40_000, "log-normal")
    rows = one_for_each_site(rng, table, 25)
    sample = planted(rng, table, rows, 0.005)
    thinned = {x: (table[x] * depth).astype(int) for x in ("depth_fwd", "depth_rev")}
    control = redrawn(rng, table.assign(**thinned, depth=sum(thinned.values())))
    alone = set(passed(outprop.judge(sample)).index)
    beside = outprop.judge(sample, controls=planted(rng, control, rows, 0.005 * trace))
    true = alone & set(rows)
    found = set(passed(beside).index)
    assert len(true) > 20 and true <= found and len(found - set(rows)) <= 1


def test_fixed_differences_leave_the_threshold_as_it_is(rng):
    table = noise_table(rng, 1000, 3000, "gamma")
    strain = planted(rng, table, one_for_each_site(rng, table, 60), 0.999)
    plain, other = (outprop.judge(x).attrs["settings"]["threshold"] for x in (table, strain))
    assert other == plain


def test_a_table_without_its_zero_rows_gets_no_flood_of_calls(rng):
    table = noise_table(rng, 3000, 3000, "jackpots")
    rows = one_for_each_site(rng, table, 5)
    table = planted(rng, table, rows, 0.05)
    listed = table[table["calls"] > 0]
    assert set(passed(outprop.judge(listed))["pos"]) == set(table.loc[rows, "pos"])


@pytest.mark.parametrize(
    ("sites", "variants", "words"), [(1000, 10, None), (30, 0, "few sites"), (400, 120, "poor fit")]
)
def test_a_doubtful_fit_gets_a_warning_and_a_sound_one_none(rng, caplog, sites, variants, words):
    table = noise_table(rng, sites, 20_000, "gamma")
    outprop.judge(planted(rng, table, one_for_each_site(rng, table, variants), 0.03))
    assert words in caplog.text if words else not caplog.text


def test_a_cohort_says_what_it_hides(rng, succeeds):
    table = noise_table(rng, 500, 10_000, "gamma")
    shared = one_for_each_site(rng, table, 7)
    for n in range(3):
        planted(rng, redrawn(rng, table), shared, 0.05).to_csv(f"s{n}.csv", index=False)
    succeeds("panel", "s0.csv", "s1.csv", "s2.csv", "-o", "all.parquet")
    said = succeeds("detect", "s0.csv", "--cohort", "all.parquet", "-o", "out.tsv")
    hidden = read_tsv("out.tsv").query("filter == 'control' and af >= 0.01")
    assert set(shared) <= set(hidden.index) and f"the cohort shares {len(hidden)} minor" in said


@pytest.mark.parametrize("mean", [0.05, 2, 300])
@pytest.mark.parametrize(("spread", "clumping"), [(0.05, 0.01), (0.5, 0.3), (1, 2)])
def test_the_tail_of_the_distribution_is_its_integral(mean, spread, clumping):
    scores = np.linspace(-9, 9, 3001)
    rates = mean * np.exp(np.sqrt(spread) * scores - spread / 2)
    weights = stats.norm.pdf(scores) * (scores[1] - scores[0])
    calls = np.unique(np.geomspace(1, 200 * (mean + 1), 40).astype(int))
    given_rate = stats.nbinom.sf(calls[:, None] - 1, rates / clumping, 1 / (1 + clumping))
    expected = given_rate @ weights
    distribution = ErrorDistribution(
        *(np.full(len(calls), x, float) for x in (mean, 1e9, spread, clumping, 1))
    )
    used = (expected > 1e-7) & (expected < 0.1)
    assert used.any() and distribution.at_least(calls)[used] == pytest.approx(
        expected[used], rel=0.35
    )
