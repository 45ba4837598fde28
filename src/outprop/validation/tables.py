"""What the spiked-in alleles, the blanks and the standards add up to."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

from outprop.arrays import Floats, transposed
from outprop.calling.allele_table import PASS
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


def sensitivity(spiked: pd.DataFrame, *by: str) -> pd.DataFrame:
    """Returns the share that was found. ``bias`` is the reported VAF over the true one, less 1."""
    rows = spiked[~spiked["at_stated_limit"]]
    is_found = rows["filter"] == PASS
    bias = (rows["calls"] / rows["depth"] / rows["fraction"] - 1).where(is_found)
    groups = rows.assign(found=is_found, bias=bias).groupby(["kind", *by, "fraction"])
    table = groups.agg(planted=("found", "size"), found=("found", "sum"), bias=("bias", "mean"))
    low, high = wilson_interval(table["found"].to_numpy(), table["planted"].to_numpy())
    table = table.assign(sensitivity=table["found"] / table["planted"], low=low, high=high)
    columns = ["planted", "found", "sensitivity", "low", "high", "bias"]
    return _in_order(table[columns].reset_index())


def by_depth(spiked: pd.DataFrame) -> pd.DataFrame:
    """Returns the sensitivity by depth, in steps of a doubling."""
    least = 2 ** np.floor(np.log2(spiked["depth"].clip(lower=1))).astype(int)
    steps = spiked.assign(depth_from=least, depth_to=2 * least - 1)
    return sensitivity(steps, "depth_from", "depth_to")


def reaches_power(fractions: Floats, shares: Floats, spiked: Floats) -> float:
    """Returns the VAF that is found with POWER, or NaN if none is found that often.

    It lies between the VAFs around it, on scales on which such curves are about straight, and never
    below the lowest VAF.
    """
    shares = optimize.isotonic_regression(shares, weights=spiked).x
    if shares[-1] < POWER:
        return math.nan
    above = int(np.argmax(shares >= POWER))
    at = slice(max(above - 1, 0), above + 1)
    margin = np.minimum(0.5 / spiked[at], (1 - POWER) / 2)
    scores = special.ndtri(np.clip(shares[at], margin, 1 - margin))
    return float(np.exp(np.interp(special.ndtri(POWER), scores, np.log(fractions[at]))))


def limits(spiked: pd.DataFrame) -> pd.DataFrame:
    """Returns the measured limit beside the stated ones, which differ from site to site."""
    rows, curves = [], sensitivity(spiked)
    for kind in KINDS:
        curve, own = curves[curves["kind"] == kind], spiked[spiked["kind"] == kind]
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


def _variants(summary: Summary) -> dict[Name, tuple[int, int]]:
    return {
        (x["chrom"], x["pos"], x["ref"], x["alt"]): (x["calls"], x["depth"])
        for x in call_rows(summary)
        if x["filter"] == PASS
    }


def blanks(summaries: Sequence[Summary]) -> pd.DataFrame:
    """Returns a row for each blank.

    A blank may have germline alleles, so only its minor calls are false.
    """
    rows = []
    for summary in summaries:
        fractions = [alt_reads / max(depth, 1) for alt_reads, depth in _variants(summary).values()]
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
    """Returns a row for each listed allele, and for each other call."""
    sample, called = summary["sample"], _variants(summary)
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
    for (name, expected), (alt_reads, depth) in zip(listed.items(), seen.T.tolist(), strict=True):
        parts = atoms(*name, fetch)
        outcome, why = "missed", filters.get(parts[0], "noise")
        if name in found:
            outcome, why = "found", PASS
            if len(parts) > 1 or alt_reads <= 0:
                alt_reads, depth = min(called[x] for x in found[name])
        elif not depth and min(map(len, parts[0][2:])) == 1:
            outcome, why = "not_covered", ""
        rows.append((*name, outcome, why.replace(PASS, "") if outcome == "missed" else why))
        rows[-1] += (expected, *((alt_reads, depth) if depth >= 0 else (None, None)))
    explained = {call for alt_reads in found.values() for call in alt_reads}
    rows += [(*x, "not_listed", PASS, math.nan, *called[x]) for x in called if x not in explained]
    table = pd.DataFrame(rows, columns=OF_A_TRUTH[1:-1])
    table = table.astype(dict.fromkeys(("expected", "calls", "depth"), float))
    table.insert(0, "sample", sample)
    return table.assign(af=table["calls"] / table["depth"])
