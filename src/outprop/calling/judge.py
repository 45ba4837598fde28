"""Verdicts on a sample's alleles."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from outprop.arrays import Array, Columns, locate, ratio
from outprop.calling.calibrated import Calibrated, Stretch
from outprop.calling.filters import FILTERS, Control
from outprop.calling.paper import Paper
from outprop.errors import listing
from outprop.settings import Detecting
from outprop.stats import noise
from outprop.stats.discoveries import Discoveries
from outprop.stats.limits import Limits, wilson_interval
from outprop.tables.counts import STRAND_COUNTS, Block, Counts
from outprop.tables.rows import (
    all_rows,
    calls_of,
    depth_of,
    evidence,
    listed_rows,
    named,
    reference_calls,
)

PASS, NOISE, ANTITYPE, UNTESTED = "PASS", "noise", "antitype", "untested"
UNREPORTED = (NOISE, ANTITYPE, UNTESTED)
REASONS = {
    NOISE: "Fits the noise of the sample",
    ANTITYPE: "An outlier, but below its expected count",
    UNTESTED: "Never checked: no depth, or no other rows to estimate the noise from",
    **{rule.name: rule.description for rule in FILTERS},
}


class Judge:
    """Fits the model and sets the threshold at once. Counts must allow many passes."""

    def __init__(self, counts: Counts, control: Counts | None, settings: Detecting) -> None:
        self.counts, self.control, self.settings = counts, control, settings
        self._filters = FILTERS if settings.model == "calibrated" else []
        threshold = settings.recorded()
        self.alpha: float = threshold.get("alpha") or threshold["fdr"]
        self._suspects = [np.empty(0, np.int64)]
        self.model: Calibrated | Paper | None = None
        if next(counts.blocks(), None) is None:
            return
        self.model = (
            Paper(counts, settings)
            if settings.model == "paper"
            else Calibrated(counts, control, settings)
        )
        self._discoveries = Discoveries(
            np.concatenate(list(self._clean_p_values())), self.model.tests
        )
        if "fdr" in threshold:
            self.alpha = self._discoveries.alpha(threshold["fdr"])
        self._limits = Limits(self.alpha / settings.tails)

    def stretches(self, choose: Callable[[Block], Array] | None = None) -> Iterator[Stretch]:
        return self.model.stretches(choose) if self.model else iter(())

    def _clean_p_values(self) -> Iterator[Array]:
        """Artefacts are no discoveries: counting them would loosen the threshold for the rest."""
        for stretch in self.stretches(_with_calls):
            rows = self._tested(stretch, listed_rows(stretch.block))
            suspects = np.flatnonzero(rows["p_value"] <= self.alpha)
            marked = self._marks(stretch.block, rows.take(suspects)) != ""
            clean = calls_of(rows) > rows["mean"]
            clean[suspects[marked]] = False
            yield rows["p_value"][clean]
            # The threshold can only fall from here, so no other site can hold an outlier.
            near = (rows["p_value"] <= 2 * self.alpha) | self._explained_by_control(rows)
            self._suspects.append(stretch.block.sites["key"][rows["site"][near]])

    def recorded(self) -> dict[str, Any]:
        """How the counts and the verdicts were made."""
        control = {}
        if self.control:
            members = self.control.members
            control["control"] = self.control.source + f" ({listing(members)})" * bool(members)
        return self.counts.settings | self.settings.recorded() | control | {"threshold": self.alpha}

    def expected(self, stretch: Stretch, rows: Columns) -> Columns:
        assert self.model
        return self.model.expect(stretch, rows)

    def is_outlying(self, rows: Columns) -> Array:
        """Whether each row is above its expected noise, or in the control; without the vote."""
        assert self.model
        found = np.zeros(rows.size, bool)
        at = np.flatnonzero(calls_of(rows) > 0)
        seen = rows.take(at)
        found[at] = (self.model.p_values(seen) <= self.alpha) & (calls_of(seen) > seen["mean"])
        found[at] |= self._explained_by_control(seen)
        return found

    def _tested(self, stretch: Stretch, rows: Columns) -> Columns:
        assert self.model
        rows = self.model.expect(stretch, rows)
        rows["p_value"] = self.model.p_values(rows)
        return rows

    def _marks(self, block: Block, rows: Columns) -> Array:
        rows = Columns(rows, **evidence(block, rows))
        marks = np.full(rows.size, "", object)
        for rule in self._filters:
            marks[rule.fails(rows)] += ";" + rule.name
        return marks

    def limits(self, rows: Columns) -> Array:
        return self._limits(rows["mean"], rows["dispersion"], depth_of(rows))

    def _explained_by_control(self, rows: Columns) -> Array:
        """Outliers but for what the control shows at the site."""
        if self.control is None:
            return np.zeros(rows.size, bool)
        moments = noise.moments(rows["mean_alone"], depth_of(rows), rows["dispersion_alone"])
        raised = (rows["mean"] > rows["mean_alone"]) & (
            rows["control_calls_fwd"] + rows["control_calls_rev"] > 0
        )
        return np.asarray(raised & (noise.at_least(calls_of(rows), *moments) <= self.alpha))

    def _decide(self, stretch: Stretch, rows: Columns) -> Columns:
        assert self.model
        rows = self._tested(stretch, rows)
        votes, checks = self.model.vote(stretch, rows, self.alpha)
        outlier = ratio(votes, checks) > self.settings.ratio
        above = calls_of(rows) > rows["mean"]
        verdict = np.full(rows.size, NOISE, object)
        verdict[checks == 0], verdict[outlier] = UNTESTED, ANTITYPE
        verdict[self._explained_by_control(rows)] = Control.name
        at = np.flatnonzero(outlier & above)
        verdict[at] = [marks[1:] or PASS for marks in self._marks(stretch.block, rows.take(at))]
        return Columns(rows, votes=votes, checks=checks, filter=verdict)

    def verdicts(
        self, stretch: Stretch, rows: Columns, keep: Callable[[Array], Array] | None = None
    ) -> Columns:
        """The table of verdicts on these rows, or on those whose filter is to be kept."""
        rows = self._decide(stretch, rows)
        if keep:
            rows = rows.take(keep(rows["filter"]))
        return self._table(
            stretch.block, rows, self._discoveries.q_values(rows["p_value"]), self.limits(rows)
        )

    def _table(self, block: Block, rows: Columns, q_values: Array, limits: Array) -> Columns:
        table = named(block, rows, self.counts.contigs)
        calls, depth = table["calls"], table["depth"]
        low, high = wilson_interval(calls, depth)
        shares = {"af": ratio(calls, depth, np.nan), "af_low": low, "af_high": high}
        shares |= {"background": ratio(rows["mean"], depth, np.nan), "limit": limits}
        table["filter"] = rows["filter"]
        table.update({name: values.astype(np.float32) for name, values in shares.items()})
        table.update(
            p_value=rows["p_value"], q_value=q_values, votes=rows["votes"], checks=rows["checks"]
        )
        table["dispersion"] = rows["dispersion"].astype(np.float32)
        references = {f"ref_{x}": reference_calls(block, rows, x) for x in ("fwd", "rev")}
        table["ref_calls"] = references["ref_fwd"] + references["ref_rev"]
        if self.counts.stranded:
            table.update({name: rows[name] for name in STRAND_COUNTS} | references)
            table.update(
                {f"background_{x}": rows[f"rate_{x}"].astype(np.float32) for x in ("fwd", "rev")}
            )
        if self.control:
            for name in ("control_calls", "control_depth"):
                table[name] = rows[f"{name}_fwd"] + rows[f"{name}_rev"]
        if not self.counts.genomic:
            table["pos"] = np.full(rows.size, ".", object)
        if "row" in block.alleles:
            table["row"] = block.alleles["row"][rows["allele"]]
        return table

    def outliers(self) -> Iterator[Columns]:
        """The calls, and the outliers that a filter marked."""
        suspects = np.concatenate(self._suspects)
        for stretch in self.stretches(lambda block: locate(suspects, block.sites["key"])[1]):
            yield self.verdicts(stretch, listed_rows(stretch.block), is_reported)

    def every_allele(self) -> Iterator[Columns]:
        for stretch in self.stretches():
            yield self.verdicts(stretch, all_rows(stretch.block, self.counts.complete))

    def no_verdicts(self) -> Columns:
        """The table's columns, for a result without rows."""
        block = Block.concat([])
        none = np.zeros(0)
        names = ("mean", "p_value", "dispersion", "rate_fwd", "rate_rev")
        rows = Columns(listed_rows(block), filter=none.astype(object), **dict.fromkeys(names, none))
        rows.update(
            dict.fromkeys(
                ("votes", "checks", *(f"control_{x}" for x in STRAND_COUNTS)), none.astype(int)
            )
        )
        return self._table(block, rows, none, none)


def _with_calls(block: Block) -> Array:
    chosen = np.zeros(block.sites.size, bool)
    keys = block.alleles["key"][calls_of(block.alleles) > 0]
    chosen[np.searchsorted(block.sites["key"], keys)] = True
    return chosen


def is_reported(verdicts: Array) -> Array:
    return np.asarray(np.all([verdicts != name for name in UNREPORTED], axis=0))
