"""Lists of alleles that a lab looks for: hotspots one by one, and a tracked set as a whole."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from outprop.arrays import Flags, Ints, percent, records
from outprop.calling.judge import Judge
from outprop.calling.threshold import Threshold
from outprop.calling.tracking import DETECTED, PARTIAL, Tracked, track
from outprop.calling.verdicts import CONTAMINATION, NO_TEXT, NOISE, ORIGINS, PASS, SHALLOW, Verdicts
from outprop.counts.blocks import ADDED_ROW, Counts
from outprop.counts.keys import contig_numbers, make_keys
from outprop.counts.proportions import counts_of
from outprop.errors import OutpropError, listing
from outprop.files import Input
from outprop.filtering.by_sample_counts import check_same_reference, judge_components
from outprop.filtering.components import Components, calls_of_wholes, components_of
from outprop.formats.vcf.source import FILTER, ID, open_vcf
from outprop.formats.vcf.verdicts import NOT_JUDGED
from outprop.noise.model import Model
from outprop.reference import Reference
from outprop.samples.normal import of_the_tumour
from outprop.stats import noise
from outprop.stats.constants import FILTER_LEVEL, MINOR
from outprop.stats.discoveries import Discoveries

log = logging.getLogger(__name__)

_ALLELE_COUNTS = "{chrom}:{pos} {ref}>{alt} {calls}/{depth} {filter}"
_MOST_MISFITS = 1 / 3  # on another assembly, three in four do not fit
_HETEROZYGOUS, _NOTABLE_TRACE = 0.4, 0.001
_CLEAR_OF_NOISE, _BETWEEN_ALLELES = 10, 0.04  # amplicons of one clone differ by about a fifth


class AlleleList:
    """A VCF that is checked now, and matched with each sample later."""

    def __init__(self, path: Path) -> None:
        self.name, self._file = str(path), Input(path)
        with open_vcf(self._file, is_list=True) as source:
            self.is_ours = any(x.startswith("##source=outprop ") for x in source.header.lines)
            self.labels = {line: cells[ID] for line, cells in source.records()}
            filters = ((line, cells[FILTER]) for line, cells in source.records())
            self.failed = {line: x for line, x in filters if x not in (PASS, ".", "")}
        if not (self.labels or self.is_ours):
            raise OutpropError(f"{path}: expected at least one allele, found none")

    def matched(self, counts: Counts, reference: Reference | None) -> Components:
        if not counts.genomic:
            raise OutpropError(
                f"{counts.source}: expected chrom, pos, ref and alt to find the alleles of "
                f"{self.name} by, found only counts"
            )
        skipped: defaultdict[str, dict[str, None]] = defaultdict(dict)

        def skip(line: int, reason: str) -> None:
            name = self.labels[line]
            skipped[reason][f"line {line}" + f" ({name})" * (name not in (NO_TEXT, ""))] = None

        with open_vcf(self._file, is_list=True) as source:
            check_same_reference(source, counts, reference)
            found = components_of(source, counts, reference, skip, _MOST_MISFITS)
        for reason, lines in skipped.items():
            log.warning("left out of a list: %s, %s: %s", self.name, listing(lines, 20), reason)
        return found


def _each_once(names: Iterable[tuple[Any, ...]]) -> Ints:
    first: dict[tuple[Any, ...], int] = {}
    for at, name in enumerate(names):
        first.setdefault(name, at)
    return np.array(list(first.values()), np.intp)


def _names(table: Verdicts | Components) -> list[tuple[Any, ...]]:
    return list(zip(table.chrom, table.pos.tolist(), table.ref, table.alt, strict=True))


def _not_inherited(found: Components, name: str, model: Model, normal: Counts | None) -> Flags:
    """Also warns of what else would make the list's verdict mean something other than it seems."""
    calls, depth = counts_of(found, model.counts)
    kept, sample = np.ones(found.size, bool), model.counts.sample
    if normal:
        theirs, their_depth = counts_of(found, normal)
        kept, trace = of_the_tumour(theirs, their_depth)
        if not kept.all():
            log.warning(
                "%s: %d tracked allele(s) are inherited or of the blood, as %s shows, and were "
                "left out",
                *(sample, (~kept).sum(), normal.sample),
            )
        if trace > _NOTABLE_TRACE:
            log.warning(
                "%s: has the tracked alleles at %s, which is taken for tumour in the normal",
                *(normal.sample, percent(trace)),
            )
    elif 2 * np.count_nonzero(calls > _HETEROZYGOUS * depth) > np.count_nonzero(depth):
        message = (
            "%s: looks germline, as %s has most of its alleles near 50%% or above. --normal tells"
        )
        log.warning(message, name, sample)
    if (control := model.control) and not control.members:
        theirs, their_depth = counts_of(found, control)
        if (trace := of_the_tumour(theirs, their_depth)[1]) > _NOTABLE_TRACE:
            log.warning(
                "%s: has the tracked alleles at %s, which is taken for noise. If it is a matched "
                "normal with a trace of the tumour, give it as --normal",
                *(control.sample, percent(trace)),
            )
    return kept


def _disagree(result: Tracked, calls: Ints, depth: Ints) -> bool:
    """Whether any is far from their mean, where that stands well above the noise."""
    calls, depth = calls[depth > 0], depth[depth > 0]
    if (
        len(calls) < 2
        or calls.sum() * result.depth < _CLEAR_OF_NOISE * result.expected * depth.sum()
    ):
        return False
    pooled = calls.sum() / depth.sum()
    moments = noise.moments(pooled * depth, depth, _BETWEEN_ALLELES * (1 - pooled))
    tails = np.minimum(noise.at_least(calls, *moments), noise.at_most(calls, *moments))
    return bool(2 * len(calls) * tails.min() < FILTER_LEVEL)


def tracked(
    alleles: AlleleList,
    judge: Judge,
    reference: Reference | None,
    hotspots: Verdicts | None = None,
    level: float | None = None,
) -> Tracked:
    """Returns the test of the set, with each allele's own counts. ``level`` is that of the test."""
    model, found = judge.model, alleles.matched(judge.counts, reference)
    sample = model.counts.sample
    if doubtful := sum(verdict not in ORIGINS for verdict in alleles.failed.values()):
        # Our own calls always come with such records, which is no fault of the sample.
        say = log.info if alleles.is_ours else log.warning
        say("%s: %d records that failed a filter are not tracked", alleles.name, doubtful)
    found = found.take(~np.isin(found.line, list(alleles.failed)))
    found = found.take(_not_inherited(found, alleles.name, model, judge.normal))
    each = judge_components(found, judge, Counter(), alleles.name).verdicts
    each = each.take(_each_once(_names(each)))
    own = dict(zip(_names(each), records(each.titled()), strict=True))
    # Adjacent changes are on the same molecules, so the rarest stands for them all.
    at = np.argsort(calls_of_wholes(found, model.counts, judge.molecules), kind="stable")
    at = at[_each_once(_names(found.take(at)))]
    at = at[_each_once(zip(found.key[at], found.kind[at], found.sequence[at], strict=True))]
    at = at[np.array([CONTAMINATION not in own[x]["filter"] for x in _names(found.take(at))], bool)]
    found = found.take(at[np.argsort(found.key[at], kind="stable")])
    calls, depth = (np.array([own[x][y] for x in _names(found)], int) for y in ("calls", "depth"))
    result, aside = track(model, found.key, found.kind, found.sequence, calls, level)
    passed = set(_names(hotspots.take(hotspots.filter == PASS))) if hotspots else set()
    called = [name for name, row in own.items() if row["filter"] == PASS or name in passed]
    result = result._replace(
        verdict=PARTIAL if called and result.verdict != DETECTED else result.verdict,
        called_alleles="; ".join("{}:{} {}>{}".format(*name) for name in called),
        allele_counts="; ".join(_ALLELE_COUNTS.format(**row) for row in own.values()),
    )
    if _disagree(result, calls, depth):
        log.warning(
            "%s: the tracked alleles disagree beyond chance, so their mean is no one clone's or "
            "lineage's share, and what they are of may be absent. For lineages, use Freyja",
            sample,
        )
    if aside:
        log.warning(
            "%s: %d tracked allele(s) stand far above the others, as germline or noisy ones do, "
            "so the set was tested without them",
            *(sample, aside),
        )
    if 2 * (covered := result.alleles + aside) < found.size or not covered:
        log.warning("%s: covers only %d of the %d tracked alleles", sample, covered, found.size)
    return result


class Hotspots:
    """Their verdicts, with the false discovery rate held among them alone."""

    def __init__(self, alleles: AlleleList, judge: Judge, reference: Reference | None) -> None:
        wanted = alleles.matched(judge.counts, reference)

        def judged(by: Judge) -> Verdicts:
            found = judge_components(wanted, by.at(by.threshold), Counter(), alleles.name)
            labels = np.array([alleles.labels[line] for line in found.line.tolist()], object)
            unnamed = np.flatnonzero((labels == NO_TEXT) | (labels == ""))
            labels[unnamed] = [
                "{}:{}{}>{}".format(*x) for x in _names(found.verdicts.take(unnamed))
            ]
            return replace(found.verdicts, hotspot=labels).take(_each_once(_names(found.verdicts)))

        self._contigs, found = judge.counts.contigs, judged(judge)
        if (asked := judge.model.settings.recorded())["model"] == "calibrated" and "fdr" in asked:
            sound = np.isin(found.filter, (PASS, NOISE)) & (found.af < MINOR)
            discoveries = Discoveries(found.p_value[sound], int(np.count_nonzero(found.depth)))
            alpha = max(discoveries.alpha(asked["fdr"]), judge.threshold.alpha)
            q_values = found.q_value
            found = judged(judge.at(Threshold(alpha, discoveries, judge.threshold.suspects)))
            found = replace(found, q_value=np.minimum(found.q_value, q_values))
        self.verdicts = found.take(np.argsort(self._keys(found), kind="stable"))

    def _keys(self, table: Verdicts) -> Ints:
        return make_keys(contig_numbers(table.chrom, self._contigs), table.pos - 1)

    def among(self, tables: Iterable[Verdicts]) -> Iterator[Verdicts]:
        """The sorted tables, with each hotspot in its place."""
        own, keys, done, numbered = self.verdicts, self._keys(self.verdicts), 0, False
        for table in filter(lambda x: x.size, tables):
            table = replace(table, hotspot=np.full(table.size, NO_TEXT, object))
            end = int(np.searchsorted(keys, self._keys(table.take(slice(-1, None)))[0], "right"))
            added, done, numbered = own.take(slice(done, end)), end, table.input_row is not None
            yield self._merged(table, added) if added.size else table
        rest = own.take(slice(done, None))
        yield replace(rest, input_row=np.full(rest.size, ADDED_ROW)) if numbered else rest

    def _merged(self, table: Verdicts, added: Verdicts) -> Verdicts:
        near = np.flatnonzero(np.isin(table.pos, added.pos))
        index = dict(zip(_names(table.take(near)), near.tolist(), strict=True))
        twin = np.array([index.get(name, -1) for name in _names(added)], np.intp)
        if table.input_row is not None:
            added = replace(added, input_row=np.where(twin < 0, ADDED_ROW, table.input_row[twin]))
        # A called MNV has counts of its own, which say more than those of its weakest part.
        lengths = np.array([min(len(a), len(b)) for a, b in zip(added.ref, added.alt, strict=True)])
        stays = (twin >= 0) & (lengths > 1) & (table.filter[twin] == PASS)
        assert table.hotspot is not None and added.hotspot is not None
        table.hotspot[twin[stays]] = added.hotspot[stays]
        rest = np.delete(np.arange(table.size), twin[(twin >= 0) & ~stays])
        both = Verdicts.concat([table.take(rest), added.take(~stays)])
        return both.take(np.argsort(self._keys(both), kind="stable"))


def hotspot_sentences(verdicts: Verdicts) -> Iterator[str]:
    for row in records(verdicts.titled()):
        name = row["hotspot"]
        if row.get("aa_change", NO_TEXT) != NO_TEXT and name.startswith(f"{row['chrom']}:"):
            name = " ".join(row[x].partition("|")[0] for x in ("gene", "aa_change"))
        if (verdict := row["filter"]) == PASS:
            yield f"{name} found at {percent(row['af'])}"
        elif verdict == NOISE:
            yield f"{name} not found, and {percent(row['limit'])} would have been"
        elif verdict in (SHALLOW, NOT_JUDGED):
            reason = "the depth is too low" if verdict == SHALLOW else "the counts cannot show it"
            yield f"{name} not found, but {reason}"
        else:
            yield f"{name} seen at {percent(row['af'])}, but filtered out ({verdict})"
