"""What the planted alleles, the blanks and the standards add up to."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

from outprop.arrays import Floats, transposed
from outprop.calling.verdicts import PASS
from outprop.counts.proportions import Names, counts_of
from outprop.io.tables.parquet import read_parquet
from outprop.model.stats.constants import MINOR
from outprop.model.stats.limits import POWER, wilson_interval
from outprop.report.summary import Summary, call_rows
from outprop.validation.design import KINDS, Fetch
from outprop.validation.truth import Listed, Name, atoms, matches

ALLELE = ["chrom", "pos", "ref", "alt"]
OF_A_TRUTH = ["sample", *ALLELE, "outcome", "filter", "expected", "calls", "depth", "af"]


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("kind", key=lambda x: x.map(KINDS.index), kind="stable")


def sensitivity(planted: pd.DataFrame, *by: str) -> pd.DataFrame:
    """``bias`` is the calls' reported fraction over the planted one, less 1."""
    rows = planted[~planted["at_stated_limit"]]
    is_found = rows["filter"] == PASS
    bias = (rows["calls"] / rows["depth"] / rows["fraction"] - 1).where(is_found)
    groups = rows.assign(found=is_found, bias=bias).groupby(["kind", *by, "fraction"])
    table = groups.agg(planted=("found", "size"), found=("found", "sum"), bias=("bias", "mean"))
    low, high = wilson_interval(table["found"].to_numpy(), table["planted"].to_numpy())
    table = table.assign(sensitivity=table["found"] / table["planted"], low=low, high=high)
    columns = ["planted", "found", "sensitivity", "low", "high", "bias"]
    return _in_order(table[columns].reset_index())


def by_depth(planted: pd.DataFrame) -> pd.DataFrame:
    """In steps of a doubling."""
    least = 2 ** np.floor(np.log2(planted["depth"].clip(lower=1))).astype(int)
    steps = planted.assign(depth_from=least, depth_to=2 * least - 1)
    return sensitivity(steps, "depth_from", "depth_to")


def reaches_power(fractions: Floats, shares: Floats, planted: Floats) -> float:
    """Between the fractions around it, on scales on which such curves are about straight.

    NaN if no fraction is found that often. It is never put below the lowest fraction.
    """
    shares = optimize.isotonic_regression(shares, weights=planted).x
    if shares[-1] < POWER:
        return math.nan
    above = int(np.argmax(shares >= POWER))
    at = slice(max(above - 1, 0), above + 1)
    margin = np.minimum(0.5 / planted[at], (1 - POWER) / 2)
    scores = special.ndtri(np.clip(shares[at], margin, 1 - margin))
    return float(np.exp(np.interp(special.ndtri(POWER), scores, np.log(fractions[at]))))


def limits(planted: pd.DataFrame) -> pd.DataFrame:
    """The measured limit beside the stated ones, which differ from site to site."""
    rows, curves = [], sensitivity(planted)
    for kind in KINDS:
        curve, own = curves[curves["kind"] == kind], planted[planted["kind"] == kind]
        fractions, sizes = (curve[x].to_numpy(float) for x in ("fraction", "planted"))
        measured, low, high = (
            reaches_power(fractions, curve[x].to_numpy(), sizes)
            for x in ("sensitivity", "high", "low")
        )
        at_limit = own[own["at_stated_limit"] & (own["stated_limit"] < 1)]
        note = "above the highest fraction" * math.isnan(measured)
        note += "at or below the lowest fraction" * bool(curve["sensitivity"].min() >= POWER)
        rows.append(
            {"kind": kind, "measured": measured, "measured_low": low, "measured_high": high}
            | {"stated_median": own["stated_limit"].median()}
            | {"stated_95th_centile": own["stated_limit"].quantile(0.95)}
            | {"planted_at_stated": len(at_limit)}
            | {"found_at_stated": int((at_limit["filter"] == PASS).sum()), "note": note}
        )
    return pd.DataFrame(rows)


def _calls(summary: Summary) -> dict[Name, tuple[int, int]]:
    return {
        (x["chrom"], x["pos"], x["ref"], x["alt"]): (x["calls"], x["depth"])
        for x in call_rows(summary)
        if x["filter"] == PASS
    }


def blanks(summaries: Sequence[Summary]) -> pd.DataFrame:
    """A blank may have inherited alleles, so only its minor calls are false."""
    rows = []
    for summary in summaries:
        fractions = [calls / max(depth, 1) for calls, depth in _calls(summary).values()]
        false, covered = [x for x in fractions if x < MINOR], summary.get("covered")
        for_a_megabase = 1e6 * len(false) / covered if covered else math.nan
        rows.append(
            (summary["sample"], len(false), covered or 0, for_a_megabase, max(false, default=0.0))
        )
    columns = ["sample", "false_calls", "positions", "false_calls_per_mb", "highest_fraction"]
    return pd.DataFrame(rows, columns=columns)


def against_truth(
    summary: Summary, counts: Path | None, truth: Sequence[Listed], fetch: Fetch
) -> pd.DataFrame:
    """A row for each listed allele, and for each other call."""
    sample, called = summary["sample"], _calls(summary)
    listed = {x.name: x.expected_in(sample) for x in truth if x.expected_in(sample) != 0}
    found = matches(list(listed), list(called), fetch)
    seen = np.full((2, len(listed)), -1)
    if counts and listed:
        firsts = [atoms(*name, fetch)[0] for name in listed]
        names = Names(*transposed(firsts, (object, np.int64, object, object)))
        seen = counts_of(names, read_parquet(counts, str(counts), only_counts=True))
    filters = {
        atom: x["filter"]
        for x in call_rows(summary)
        for atom in atoms(x["chrom"], x["pos"], x["ref"], x["alt"], fetch)
    }
    rows: list[tuple[object, ...]] = []
    for (name, expected), (calls, depth) in zip(listed.items(), seen.T.tolist(), strict=True):
        parts = atoms(*name, fetch)
        outcome, why = "missed", filters.get(parts[0], "noise")
        if name in found:
            outcome, why = "found", PASS
            if len(parts) > 1 or calls <= 0:
                calls, depth = min(called[x] for x in found[name])
        elif not depth and min(map(len, parts[0][2:])) == 1:
            outcome, why = "not_covered", ""
        rows.append((*name, outcome, why.replace(PASS, "") if outcome == "missed" else why))
        rows[-1] += (expected, *((calls, depth) if depth >= 0 else (None, None)))
    explained = {call for calls in found.values() for call in calls}
    rows += [(*x, "not_listed", PASS, math.nan, *called[x]) for x in called if x not in explained]
    table = pd.DataFrame(rows, columns=OF_A_TRUTH[1:-1])
    table = table.astype(dict.fromkeys(("expected", "calls", "depth"), float))
    table.insert(0, "sample", sample)
    return table.assign(af=table["calls"] / table["depth"])
