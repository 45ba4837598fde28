"""The published method, against a literal implementation and the published figures."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import outprop
from outprop.model.stats.patterns import Patterns
from outprop.published.regions import region_edges
from outprop.published.vote import vote
from outprop.validation.simulate.scenarios import estimate_error

from conftest import read_tsv
from oracles import all_patterns, binomial_region, literal_votes

alphas = st.sampled_from([1e-6, 1e-4, 1e-3, 0.01, 0.2])
tails = st.sampled_from([1, 2])


@st.composite
def tables(draw, most_rows):
    depths = np.array(
        draw(st.lists(st.sampled_from([1, 7, 40, 41, 150]), min_size=2, max_size=most_rows))
    )
    rates = st.sampled_from([0, 0.02, 0.02, 0.1, 0.5, 1])
    rate = draw(rates)
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    return rng.binomial(depths, [draw(st.one_of(st.just(rate), rates)) for _ in depths]), depths


@pytest.mark.parametrize(
    ("depth", "rate", "alpha", "low", "high", "one_tailed"),
    [
        (100, 0.01, 1e-3, -1, 6, 6),
        (10_000, 0.001, 1e-3, 0, 22, 22),
        (100_000, 0.001, 1e-6, 54, 153, 152),
        (100_000, 0.005, 1e-3, 427, 575, 571),
    ],
)
def test_regions_have_the_check_values(depth, rate, alpha, low, high, one_tailed):
    assert np.ravel(region_edges(np.array([depth]), rate, alpha, 2)).tolist() == [low, high]
    assert np.ravel(region_edges(np.array([depth]), rate, alpha, 1)).tolist() == [-1, one_tailed]


@given(st.integers(1, 300), st.sampled_from([0, 1e-3, 0.1, 0.25, 0.5, 0.9, 1]), alphas, tails)
def test_regions_match_the_definition(depth, rate, alpha, tails):
    (low,), (high,) = region_edges(np.array([depth]), rate, alpha, tails)
    assert {*range(low + 1), *range(high, depth + 1)} == binomial_region(depth, rate, alpha, tails)


@given(tables(8), alphas, tails)
def test_votes_over_all_patterns_match_the_literal_algorithm(table, alpha, tails):
    patterns = all_patterns(len(table[0]), len(table[0]) // 2)
    votes, checks, _ = vote(*table, [patterns], alpha, tails)
    assert (votes.tolist(), checks.tolist()) == literal_votes(*table, patterns, alpha, tails)


@given(tables(25), alphas, tails, st.integers(0, 99), st.sampled_from([0.2, 0.5, 0.8]))
def test_detect_matches_the_literal_algorithm(table, alpha, tails, seed, ratio):
    rows = len(table[0])
    patterns = np.concatenate(list(Patterns(rows, rows // 2, 12, seed)))
    votes, checks = literal_votes(*table, patterns, alpha, tails)
    found = outprop.detect(*table, alpha=alpha, tails=tails, ratio=ratio, patterns=12, seed=seed)
    assert (found.votes.tolist(), found.checks.tolist()) == (votes, checks)
    assert found.outlier.tolist() == [
        c > 0 and s / c > ratio for s, c in zip(votes, checks, strict=True)
    ]


@pytest.mark.parametrize(("rows", "size"), [(10, 5), (3000, 1500), (3000, 300), (5000, 4999)])
def test_patterns_have_their_size_and_favour_no_row(rows, size):
    masks = np.concatenate(list(Patterns(rows, size, 400, 0)))
    assert (masks.sum(axis=1) == size).all()
    halves = masks[:, : rows // 2].sum(), masks[:, rows // 2 :].sum()
    assert abs(halves[0] - halves[1]) < 4 * np.sqrt(400 * size * (1 - size / rows)) + 1


def test_types_and_antitypes():
    calls, depths = [100] * 18 + [200, 30], [10_000] * 20
    both = outprop.detect(calls, depths, tails=2)
    assert np.flatnonzero(both.type).tolist() == [18]
    assert np.flatnonzero(both.antitype).tolist() == [19]
    assert np.flatnonzero(outprop.detect(calls, depths).outlier).tolist() == [18]


@pytest.mark.parametrize(
    ("calls", "depths", "outliers", "checked"),
    [
        ([], [], [], []),
        ([5], [10], [], []),
        ([0, 0, 0], [9, 9, 9], [], [0, 1, 2]),
        ([9, 9, 9], [9, 9, 9], [], [0, 1, 2]),
        ([0, 0, 1, 0], [50, 0, 50, 50], [2], [0, 2, 3]),  # at a rate of 0, one call is impossible
    ],
)
def test_what_the_paper_leaves_open(calls, depths, outliers, checked):
    found = outprop.detect(calls, depths)
    assert np.flatnonzero(found.outlier).tolist() == outliers
    assert np.flatnonzero(found.checks).tolist() == checked


@pytest.mark.parametrize(
    "change",
    [
        *({"calls": calls} for calls in ([1, 11], [1, -1], [1, 1.5], [1, np.nan], [1], ["a", "b"])),
        *({"alpha": 0}, {"tails": 3}, {"patterns": 0}, {"ratio": 1}, {"pattern_fraction": 1}),
    ],
)
def test_bad_arguments_are_refused(change):
    with pytest.raises(outprop.OutpropError, match="expected"):
        outprop.detect(**{"calls": [1, 2], "depths": [10, 10]} | change)


def test_memory_is_far_below_rows_times_patterns():
    rng = np.random.default_rng(0)
    calls, depths = rng.binomial(1000, 0.01, 50_000), np.full(50_000, 1000)
    tracemalloc.start()
    outprop.detect(calls, depths, patterns=4000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50_000 * 4000 / 8


def test_the_error_of_the_estimate_by_hand():
    calls, depths, outlier = (
        np.array([9, 1, 2]),
        np.array([100, 100, 200]),
        np.array([True, False, False]),
    )
    bias, variance = estimate_error(calls, depths, outlier, 0.01, np.array([[True, False, True]]))
    assert bias == pytest.approx([(9 - 1) / 300])
    assert variance == pytest.approx([0.01 * 0.99 * 200 / 300**2])


def test_some_published_scenarios_are_reproduced(succeeds):
    succeeds(
        "simulate",
        "--paper",
        "--every",
        "23",
        "--tables",
        "300",
        "--patterns",
        "200",
        "-o",
        "out.tsv",
    )
    table = read_tsv("out.tsv")
    assert set(table["tails"]) == {1, 2}
    assert (table["sensitivity"] - table["published_sensitivity"]).abs().max() < 0.07
    assert (table["specificity"] - table["published_specificity"]).abs().max() < 0.01


def test_the_packaged_scenarios_are_the_papers(data, succeeds):
    quick = ("--tables", "1", "--patterns", "2", "--every", "7")
    succeeds("simulate", "--paper", *quick, "-o", "ours.tsv")
    succeeds("simulate", "--scenarios", data / "paper/simulations.tsv", *quick, "-o", "theirs.tsv")
    assert read_tsv("ours.tsv").equals(read_tsv("theirs.tsv"))


def test_a_scenario_without_outliers_has_the_binomial_variance(succeeds, fails):
    own = ("--columns", "20", "--outliers", "0", "--depths", "1000", "--rate", "0.01")
    succeeds("simulate", *own, "--tables", "20", "-o", "out.tsv")
    row = read_tsv("out.tsv").iloc[0]
    assert (row["bias"], row["mse"]) == (0, pytest.approx(0.01 * 0.99 / 10_000))
    assert "--rate" in fails("simulate", *own[:-2])


@given(st.lists(st.integers(1, 60), min_size=6, max_size=6), st.sampled_from([0.01, 0.1]))
def test_ompc_matches_a_literal_fit_on_two_by_three_tables(cells, alpha):
    """Each minimal pattern is a spanning tree, which the independence model fits exactly."""
    design = np.array(
        [[1, row, column == 1, column == 2] for row in (0, 1) for column in (0, 1, 2)], float
    )
    cells, votes, checks = np.array(cells), np.zeros(6, int), np.zeros(6, int)
    for inside in all_patterns(6, 4):
        if np.linalg.matrix_rank(design[inside]) == 4:
            means = np.exp(design @ np.linalg.solve(design[inside], np.log(cells[inside])))
            for cell in np.flatnonzero(~inside):
                masses = stats.poisson.pmf(np.arange(20_000), means[cell])
                checks[cell] += 1
                votes[cell] += masses[masses <= masses[cells[cell]] * (1 + 1e-7)].sum() <= alpha
    found = outprop.ompc(cells.reshape(2, 3), alpha=alpha)
    assert (found.votes.ravel().tolist(), found.checks.ravel().tolist()) == (
        votes.tolist(),
        checks.tolist(),
    )


@pytest.mark.parametrize("options", [{}, {"patterns": 300}, {"design": np.ones((16, 1))}])
def test_ompc_finds_a_planted_cell(options):
    table = np.full((4, 4), 50)
    table[1, 2] = 130
    assert np.argwhere(outprop.ompc(table, **options).type).tolist() == [[1, 2]]


def test_ompc_refuses_a_saturated_model():
    with pytest.raises(outprop.OutpropError, match="saturated"):
        outprop.ompc([[1, 2], [3, 4]], design=np.eye(4))
