"""More evidence never weakens a call, and a little less changes little. On random assays."""

import numpy as np
import pytest
from assays import from_few_templates, with_unsteady_sites

import outprop
from outprop.model.stats.distribution import ErrorDistribution

from accuracy import among_copying_errors, beside_an_unsteady_panel, passed, rows_called
from builders import Read, other_base, random_bases, write_alignments, write_fasta
from noise import KINDS, noise_table, one_for_each_site, planted, redrawn


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def any_assay(rng, sites=(300, 2000)):
    depth, rate = 10 ** rng.uniform(3.3, 5), 10 ** rng.uniform(-4.5, -3.5)
    return noise_table(rng, rng.integers(*sites), depth, rng.choice(KINDS), rate)


def at_twice_their_limit(rng, table, count):
    rows = one_for_each_site(rng, table, count)
    return rows, 2 * outprop.judge(table).loc[rows, "limit"]


def test_more_calls_never_weaken_an_allele(rng):
    table = any_assay(rng, (40, 300))
    (row,), steps = one_for_each_site(rng, table, 1), []
    for fraction in np.geomspace(1e-4, 0.9, 12):
        raised = table.copy()
        for end in ("_fwd", "_rev"):
            added = int(fraction * (table.at[row, f"depth{end}"] - table.at[row, f"calls{end}"]))
            raised.loc[row, [f"calls{end}", "calls"]] += added
        steps.append(outprop.judge(raised).loc[row])
    called, p_values = [x["filter"] == "PASS" for x in steps], np.array([x.p_value for x in steps])
    assert called == sorted(called) and called[-1]
    assert (p_values[1:] <= 2 * p_values[:-1]).all()


def test_other_variants_hide_none(rng):
    table = any_assay(rng)
    rows, fractions = at_twice_their_limit(rng, table, 10)
    sample = planted(rng, table, rows, fractions)
    elsewhere = table[~table["pos"].isin(table.loc[rows, "pos"])]
    others = one_for_each_site(rng, elsewhere, len(table) // 30)
    crowded = planted(rng, sample, others, 10 ** rng.uniform(-3, -0.5, len(others)))
    assert len(rows_called(crowded) & set(rows)) >= len(rows_called(sample) & set(rows)) - 1 >= 8


def test_a_tenth_less_data_moves_the_calls_little(rng):
    table = any_assay(rng)
    rows = one_for_each_site(rng, table, 30)
    table = planted(rng, table, rows, 10 ** rng.uniform(-4, -1, len(rows)))
    whole = rows_called(table)
    for _ in range(3):
        part = table.copy()
        for end in ("_fwd", "_rev"):
            part[f"calls{end}"] = rng.binomial(table[f"calls{end}"], 0.9)
            others = rng.binomial(table[f"depth{end}"] - table[f"calls{end}"], 0.9)
            part[f"depth{end}"] = part[f"calls{end}"] + others
        part = part.eval("calls = calls_fwd + calls_rev\ndepth = depth_fwd + depth_rev")
        assert len(whole) >= 10 and len(rows_called(part) ^ whole) <= 3


@pytest.mark.parametrize("evidence", ["a control", "a trace", "a panel", "replicates"])
def test_more_evidence_does_no_harm(rng, evidence):
    table = any_assay(rng)
    rows, fractions = at_twice_their_limit(rng, table, 20)

    def run(share):
        return planted(rng, redrawn(rng, table), rows, share * fractions)

    sample = run(1)
    name, shares = {
        "a control": ("controls", [0]),
        "a trace": ("controls", [0.15]),
        "a panel": ("controls", [0] * 8),
        "replicates": ("replicate", [1, 1]),
    }[evidence]
    more = {name: [*map(run, shares)]}
    alone, beside = rows_called(sample), rows_called(sample, **more)
    assert len(alone) >= 18 and len(beside ^ set(rows)) <= len(alone ^ set(rows)) + 1


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_an_allele_far_above_a_heavy_tail_stays_a_call_and_the_user_is_told(share, caplog):
    assert among_copying_errors(0, 500, share, libraries=1).missed == 0
    assert share < 0.5 or "poor fit" in caplog.text or "rough noise" in caplog.text


def test_the_limit_rises_smoothly_with_the_tail():
    limits = []
    for spread in np.linspace(0, 2, 13):
        table = noise_table(rng := np.random.default_rng(0), 1500, 20_000)
        rough = redrawn(rng, table, rng.lognormal(0, spread**0.5, len(table)))
        limits.append(outprop.judge(rough)["limit"].median())
    steps = np.divide(limits[1:], limits[:-1])
    assert limits[-1] > 10 * limits[0] and steps.min() > 0.95 and steps.max() < 2


@pytest.mark.parametrize("spread", [0.1, 0.5, 1, 1.5])
@pytest.mark.parametrize("depth", [5000, 100_000])
def test_the_fit_finds_the_spread_that_the_noise_was_drawn_with(spread, depth):
    table = noise_table(rng := np.random.default_rng(0), 2000, depth)
    verdicts = outprop.judge(redrawn(rng, table, rng.lognormal(0, spread**0.5, len(table))))
    assert spread * 0.7 < np.log1p(verdicts["dispersion"].median()) < spread * 1.3 + 0.15


def test_the_bound_on_the_tail_leaves_low_counts_alone():
    distribution = ErrorDistribution(*(np.array([x], float) for x in (100, 10_000, 0, 0, 0.005)))
    assert distribution.at_most(np.array([0])) < 1e-40


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_replicates_keep_what_all_have_and_drop_what_each_has(share):
    true, (first, *others) = from_few_templates(np.random.default_rng(1), 200, share, 3)
    verdicts = outprop.judge(first, replicate=others)
    found = set(passed(verdicts).index)
    assert found >= set(true) and len(found - set(true)) <= len(rows_called(first) - set(true)) / 10
    # Each one's errors are no part of the noise: it stays near what the table was drawn with.
    assert np.median(verdicts["background"] / first["rate"]) < 2


def test_a_panel_learns_which_sites_are_unsteady():
    found = beside_an_unsteady_panel(1, samples=3)
    assert found.missed <= 3 and found.false <= 2


def test_a_stored_panel_keeps_what_it_learned(succeeds):
    _, unsteady, run = with_unsteady_sites(np.random.default_rng(2))
    for number in range(20):
        run().to_csv(f"n{number}.csv", index=False)
    succeeds("panel", *(f"n{number}.csv" for number in range(20)), "-o", "panel.parquet")
    limits = outprop.judge(run(), controls="panel.parquet")["limit"]
    assert limits[unsteady].median() > 10 * limits[~unsteady].median()


def test_a_carrier_in_a_panel_hides_nothing(rng):
    table = any_assay(rng)
    rows, fractions = at_twice_their_limit(rng, table, 12)
    panel = [planted(rng, redrawn(rng, table), [row], rng.uniform(0.1, 0.5)) for row in rows]
    sample = planted(rng, redrawn(rng, table), rows, fractions)
    assert len(rows_called(sample, controls=panel) & set(rows)) >= 11


def test_a_fixed_allele_at_a_shallow_site_is_called_where_errors_come_in_large_clumps(rng):
    table = noise_table(rng, 6000, 300, rate=2e-5)
    clumps = rng.negative_binomial(table["rate"] * 150, 1 / 11)
    table["calls_fwd"] = table["calls_rev"] = np.minimum(clumps, 30)
    table.loc[300:302, ["depth_fwd", "depth_rev", "calls_fwd", "calls_rev"]] = 8, 8, 0, 0
    table.loc[300, ["calls_fwd", "calls_rev"]] = 8
    table = table.eval("calls = calls_fwd + calls_rev\ndepth = depth_fwd + depth_rev")
    assert 300 in rows_called(table)


@pytest.mark.parametrize("step", [-1, 1], ids=["deletions", "insertions"])
def test_slips_of_several_bases_in_a_long_run_are_noise(here, step):
    rng, left, right = np.random.default_rng(0), random_bases(400, 1) + "C", "G" + random_bases(400)
    contigs, reads = {"chr1": left + "A" * 30 + right}, []
    for start in rng.integers(0, 730, 16_000).tolist():
        before = len(left) - start
        slip = min(rng.geometric(0.5) - 1, 6) * (15 <= before <= 50)
        gap = f"{slip}D{100 - before - slip}M" if step < 0 else f"{slip}I{100 - before}M"
        changes = {200: other_base(left[200])} if rng.random() < 0.05 else {}
        cigar = f"{before}M{gap}" if slip else "100M"
        reads.append(Read(start, cigar, changes, flag=int(rng.choice([0, 16]))))
    ref = write_fasta(here / "ref.fa", contigs)
    counts = outprop.count(write_alignments(here / "x.bam", contigs, reads), ref)
    verdicts = outprop.judge(counts, ref=ref)
    lengths = (verdicts["ref"].str.len() - verdicts["alt"].str.len()).abs()
    assert (verdicts.loc[lengths.isin([2, 3]), "af"] > 0.03).sum() == 2
    assert passed(verdicts[lengths != 1])["pos"].tolist() == [201]
