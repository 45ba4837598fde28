"""The calls of all samples as columns for the page, with what shows why each was made."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from outprop.arrays import Array
from outprop.calling.allele_table import NO_TEXT, PASS
from outprop.model.stats import noise
from outprop.model.stats.search import first_true
from outprop.names import as_spreadsheet_text, from_spreadsheet_text
from outprop.report.overview import Row
from outprop.report.proportions import ALLELE, MOST_OTHERS
from outprop.report.summary import Summary

REACH = 0.999
_ROWS_AT_ONCE = 1_000_000
_TEXTS = ["gene", "aa_change", "effect", "hotspot", "linked_group", "loh", "hgvs_c", "hgvs_p"]
_TEXTS += ["phase_set", "replicate_calls", "replicate_depth"]
_SHOWN = [
    *("calls", "depth", "af_low", "af_high", "background", "q_value", "limit"),
    *("calls_fwd", "depth_fwd", "background_fwd", "background_rev"),
    *("control_calls", "control_depth", "normal_calls", "normal_depth", "offset"),
    *("family_calls", "family_depth", "duplex_calls", "duplex_depth"),
]


def page_calls(
    summaries: Sequence[Summary], rows: Sequence[Row], proportions: Path
) -> dict[str, Any]:
    table = pd.concat(
        [
            pd.DataFrame(x["calls"], dtype=object).assign(sample=at)
            for at, x in enumerate(summaries)
        ],
        ignore_index=True,
    )
    numbers = table.reindex(columns=[*_SHOWN, "dispersion"]).astype(float)
    alleles = table[list(ALLELE)].astype({"pos": int, "chrom": str, "ref": str, "alt": str})
    number = alleles.groupby(list(ALLELE), sort=False).ngroup()
    alleles = alleles.assign(allele=number).drop_duplicates("allele")

    variants = {x: _compact(numbers[x].to_numpy()) for x in _SHOWN if x in table}
    reverse = numbers["depth"] - numbers["depth_fwd"]
    for side, depth in (("", numbers["depth"]), ("_fwd", numbers["depth_fwd"]), ("_rev", reverse)):
        mean = numbers[f"background{side}"] * depth
        values = (x.to_numpy() for x in (mean, depth, numbers["dispersion"]))
        variants[f"reach{side}"] = _compact(_reach(*values))
    variants |= {name: table[name].tolist() for name in ("sample", "filter")}
    for name in table.columns.intersection(_TEXTS):
        variants[name] = [x if isinstance(x, str) and x != NO_TEXT else None for x in table[name]]
    foreign = [set(row["foreign_alleles"]) for row in rows]
    if any(foreign):
        variants["foreign"] = [
            rows[at]["contaminated_by"] if "{}:{} {}>{}".format(*allele) in foreign[at] else None
            for at, *allele in table[["sample", *ALLELE]].itertuples(index=False)
        ]
    return {
        "calls": variants | {"allele": number.tolist()},
        "alleles": {name: alleles[name].tolist() for name in ALLELE},
        "others": _others(alleles, summaries, proportions),
    }


def with_reads_only(
    alleles: Collection[tuple[Any, ...]], proportions: Path
) -> dict[tuple[Any, ...], list[str]]:
    """Returns, for each allele, the samples that have reads of it but no call."""
    found, positions = defaultdict(list), {allele[1] for allele in alleles}
    if alleles and proportions.is_file():
        texts = dict.fromkeys(("chrom", "ref", "alt", "sample"), str)
        with pd.read_csv(
            proportions, sep="\t", dtype=texts, keep_default_na=False, chunksize=_ROWS_AT_ONCE
        ) as chunks:
            for chunk in chunks:
                rows = chunk[chunk["pos"].isin(positions) & (chunk["filter"] != PASS)]
                rows = rows[rows["calls"] > 0].sort_values("calls", ascending=False, kind="stable")
                for *allele, sample in rows[[*ALLELE, "sample"]].itertuples(index=False):
                    found[tuple(allele)].append(from_spreadsheet_text(sample))
    return found


def _compact(values: Array) -> list[Any]:
    return [
        None if x != x else int(x) if x.is_integer() else float(f"{x:.3g}") for x in values.tolist()
    ]


def _reach(mean: Array, depth: Array, dispersion: Array) -> Array:
    """Returns the count that noise stays at or below, with the chance REACH."""
    found = np.full(len(mean), np.nan)
    known = np.flatnonzero(np.isfinite(mean + dispersion))
    mean, variance = noise.moments(mean[known], depth[known], dispersion[known])
    found[known] = first_true(
        lambda variants, at: noise.at_most(variants, mean[at], variance[at]) >= REACH,
        np.zeros(len(known)),
        depth[known],
    )
    return found


def _others(alleles: pd.DataFrame, summaries: Sequence[Summary], path: Path) -> list[list[int]]:
    """Returns, for each allele, the sample, alt reads and depth of each sample where it is
    commonest.
    """
    found: list[list[int]] = [[] for _ in range(len(alleles))]
    if not path.is_file():
        return found
    samples = {as_spreadsheet_text(x["sample"]): at for at, x in enumerate(summaries)}
    texts = dict.fromkeys(("chrom", "ref", "alt", "sample"), str)
    alleles = alleles.assign(
        **{x: alleles[x].map(as_spreadsheet_text) for x in ("chrom", "ref", "alt")}
    )
    kept = None
    with pd.read_csv(
        path, sep="\t", dtype=texts, keep_default_na=False, chunksize=_ROWS_AT_ONCE
    ) as chunks:
        for chunk in chunks:
            rows = chunk.astype({"pos": int}).merge(alleles, on=list(ALLELE))
            rows = rows.assign(sample=rows["sample"].map(samples)).dropna(subset="sample")
            rows = rows.loc[rows["depth"] > 0, ["allele", "sample", "calls", "depth"]].astype(int)
            kept = pd.concat([kept, rows.assign(af=rows["calls"] / rows["depth"])])
            kept = (
                kept.sort_values("af", ascending=False, kind="stable")
                .groupby("allele")
                .head(MOST_OTHERS)
            )
    for allele, *values in [] if kept is None else kept.drop(columns="af").to_numpy().tolist():
        found[allele] += values
    return found
