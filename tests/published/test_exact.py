"""The exact model, against a list of all tables with the same margins."""

from itertools import product
from math import comb, prod

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import outprop
from outprop.published.exact import level_of_a_row


def brute_level(depths, total, level, tails):
    tables = [x for x in product(*(range(min(d, total) + 1) for d in depths)) if sum(x) == total]
    mass = np.array([prod(map(comb, depths, x)) for x in tables]) / comb(sum(depths), total)
    tables = np.array(tables)
    upper = np.array([mass @ (tables >= table) for table in tables])
    lower = np.array([mass @ (tables <= table) for table in tables])
    p_values = upper if tails == 1 else 2 * np.minimum(upper, lower)
    least = p_values.min(axis=1)
    allowed = [x for x in np.unique(p_values) if mass[least <= x * 1.000001].sum() <= level]
    return max([level / len(depths), *(x for x in allowed if x <= level)])


@given(
    st.lists(st.integers(4, 60), min_size=2, max_size=4),
    st.integers(1, 8),
    st.sampled_from([0.0103, 0.0517, 0.2031]),
    st.sampled_from([1, 2]),
)
def test_the_level_of_a_row_is_that_of_brute_force(depths, total, level, tails):
    found = level_of_a_row(np.array(depths), total, level, tails, 0)
    assert found == pytest.approx(brute_level(depths, total, level, tails), rel=1e-5)


def test_the_walk_agrees_with_the_enumeration():
    depths = np.random.default_rng(0).integers(500, 20_000, 41)
    walked, summed = (level_of_a_row(depths, 150, 0.05, 1, 0, walk) for walk in (True, False))
    assert summed > 1.3 * 0.05 / 41
    assert walked == pytest.approx(summed, rel=0.2)


def test_a_large_outlier_hides_no_small_one_and_p_values_are_fishers():
    table = pd.DataFrame({"calls": [900, 16, 2, 3, 1, 0, 4, 2, 0], "depth": [*[2000] * 8, 0]})
    verdicts = outprop.judge(table, model="exact")
    assert verdicts["filter"].tolist() == ["PASS", "PASS", *["noise"] * 6, "untested"]
    for row, (calls, others, rows) in {1: (16, 12, 6), 6: (4, 8, 5)}.items():
        cells = [[calls, 2000 - calls], [others, rows * 2000 - others]]
        fisher = stats.fisher_exact(cells, alternative="greater").pvalue
        assert verdicts["p_value"][row] == pytest.approx(fisher)


def test_tables_of_one_rate_get_a_call_as_often_as_was_asked():
    rng, depth = np.random.default_rng(0), np.arange(1, 13) * 500
    tables = (
        pd.DataFrame({"calls": rng.binomial(depth, 0.01), "depth": depth}) for _ in range(150)
    )
    called = sum("PASS" in set(outprop.judge(x, model="exact", fdr=0.2)["filter"]) for x in tables)
    assert 17 <= called <= 43


def test_the_command_takes_it_and_states_its_limit(succeeds, fails):
    pd.DataFrame({"calls": [30] + [1] * 2999, "depth": 900}).to_csv("in.csv", index=False)
    succeeds("detect", "in.csv", "--model", "exact", "-o", "out.tsv")
    assert pd.read_csv("out.tsv", sep="\t").query("filter == 'PASS'")["calls"].tolist() == [30]
    pd.DataFrame({"calls": [0] * 3001, "depth": 900}).to_csv("in.csv", index=False)
    assert "3,000 rows" in fails("detect", "in.csv", "--model", "exact", "-o", "more.tsv")
