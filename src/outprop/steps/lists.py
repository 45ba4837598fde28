"""Lists of alleles that a lab looks for: and the test of a tracked set."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from outprop.arrays import Flags, Ints, percent, records
from outprop.calling.allele_table import NO_TEXT, PASS, AlleleTable
from outprop.calling.filtering.by_sample_counts import call_components
from outprop.calling.filtering.components import Components, alt_reads_of_wholes, components_of
from outprop.calling.filters.origins import NOT_SOMATIC, Contamination
from outprop.calling.normal import of_the_tumour
from outprop.calling.sample import CalledSample
from outprop.calling.tracking import DETECTED, PARTIAL, Tracked, track
from outprop.counts.blocks import Counts
from outprop.counts.keys import all_unless_shared, check_contigs, matching_names
from outprop.counts.proportions import counts_of
from outprop.errors import OutpropError, listing
from outprop.files import Input, as_input
from outprop.io.vcf.source import FILTER, ID, open_vcf
from outprop.model.noise.model import Model
from outprop.model.stats import noise
from outprop.model.stats.constants import FILTER_LEVEL, MINOR
from outprop.reference import Reference

log = logging.getLogger(__name__)

_ALLELE_COUNTS = "{chrom}:{pos} {ref}>{alt} {calls}/{depth} {filter}"
_MOST_MISFITS = 1 / 3  # on another assembly, three in four do not fit
_NOTABLE_SHARE = 0.001
_CLEAR_OF_NOISE, _BETWEEN_ALLELES = 10, 0.04  # amplicons of one clone differ by about a fifth


class AlleleList:
    """A VCF that is checked now, and matched with each sample later."""

    def __init__(self, file: Path | Input) -> None:
        self._file = as_input(file)
        self.name = path = str(self._file.name)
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
            lengths = source.header.contig_lengths()
            own = matching_names([*source.used.contigs, *lengths], counts.contigs)
            needed = all_unless_shared([own[x] for x in source.used.contigs], counts.contigs)
            # A list's mitochondrion of another assembly shows in its REF bases, if it has any.
            lengths = {
                own[x]: lengths[x] for x in lengths if x in source.used.contigs or own[x] == x
            }
            check_contigs(lengths, needed, source.name, counts.contigs, counts.source)
            found = components_of(source, counts, reference, skip, _MOST_MISFITS, own)
        for reason, lines in skipped.items():
            log.warning("left out of a list: %s, %s: %s", self.name, listing(lines, 20), reason)
        return found


def each_once(names: Iterable[tuple[Any, ...]]) -> Ints:
    first: dict[tuple[Any, ...], int] = {}
    for at, name in enumerate(names):
        first.setdefault(name, at)
    return np.array(list(first.values()), np.intp)


def allele_names(table: AlleleTable | Components) -> list[tuple[Any, ...]]:
    return list(zip(table.chrom, table.pos.tolist(), table.ref, table.alt, strict=True))


def _not_germline(found: Components, name: str, model: Model, normal: Counts | None) -> Flags:
    """Returns which alleles are not germline.

    It also warns of what else would make the result misleading.
    """
    alt_reads, depth = counts_of(found, model.counts)
    kept, sample = np.ones(found.size, bool), model.counts.sample
    if normal:
        theirs, their_depth = counts_of(found, normal)
        kept, sample_share = of_the_tumour(theirs, their_depth)
        if not kept.all():
            log.warning(
                "%s: %d tracked allele(s) are germline or of the blood, as %s shows, and were "
                "left out",
                *(sample, (~kept).sum(), normal.sample),
            )
        if sample_share > _NOTABLE_SHARE:
            log.warning(
                "%s: has the tracked alleles at %s, which is taken for tumour in the normal",
                *(normal.sample, percent(sample_share)),
            )
    elif 2 * np.count_nonzero(alt_reads > MINOR * depth) > np.count_nonzero(depth):
        message = (
            "%s: looks germline, as %s has most of its alleles near 50%% or above. --normal tells"
        )
        log.warning(message, name, sample)
    if (control := model.control) and not control.members:
        theirs, their_depth = counts_of(found, control)
        if (sample_share := of_the_tumour(theirs, their_depth)[1]) > _NOTABLE_SHARE:
            log.warning(
                "%s: has the tracked alleles at %s, which is taken for noise. If it is a matched "
                "normal with some tumour in it, give it as --normal",
                *(control.sample, percent(sample_share)),
            )
    return kept


def _disagree(result: Tracked, alt_reads: Ints, depth: Ints) -> bool:
    """Returns whether any is far from their mean, where that stands well above the noise."""
    alt_reads, depth = alt_reads[depth > 0], depth[depth > 0]
    if (
        len(alt_reads) < 2
        or alt_reads.sum() * result.depth < _CLEAR_OF_NOISE * result.expected * depth.sum()
    ):
        return False
    pooled = alt_reads.sum() / depth.sum()
    moments = noise.moments(pooled * depth, depth, _BETWEEN_ALLELES * (1 - pooled))
    tails = np.minimum(noise.at_least(alt_reads, *moments), noise.at_most(alt_reads, *moments))
    return bool(2 * len(alt_reads) * tails.min() < FILTER_LEVEL)


def tracked(
    alleles: AlleleList,
    called: CalledSample,
    reference: Reference | None,
    hotspots: AlleleTable | None = None,
    level: float | None = None,
) -> Tracked:
    """Returns the test of the set, with each allele's own counts. ``level`` is that of the test."""
    model, found = called.caller.model, alleles.matched(called.counts, reference)
    sample, normal = model.counts.sample, called.caller.normal
    if doubtful := sum(status not in NOT_SOMATIC for status in alleles.failed.values()):
        # Our own calls always come with such records, which is no fault of the sample.
        say = log.info if alleles.is_ours else log.warning
        say("%s: %d records that failed a filter are not tracked", alleles.name, doubtful)
    found = found.take(~np.isin(found.line, list(alleles.failed)))
    found = found.take(_not_germline(found, alleles.name, model, normal.counts if normal else None))
    each = call_components(found, called, Counter(), alleles.name).tested
    each = each.take(each_once(allele_names(each)))
    own = dict(zip(allele_names(each), records(each.flat_columns()), strict=True))
    # Adjacent changes are on the same molecules, so the rarest stands for them all.
    at = np.argsort(
        alt_reads_of_wholes(found, model.counts, called.caller.molecules), kind="stable"
    )
    at = at[each_once(allele_names(found.take(at)))]
    at = at[each_once(zip(found.key[at], found.kind[at], found.sequence[at], strict=True))]
    at = at[
        np.array(
            [Contamination.name not in own[x]["filter"] for x in allele_names(found.take(at))], bool
        )
    ]
    found = found.take(at[np.argsort(found.key[at], kind="stable")])
    alt_reads, depth = (
        np.array([own[x][y] for x in allele_names(found)], int) for y in ("calls", "depth")
    )
    result, aside = track(model, found.key, found.kind, found.sequence, alt_reads, level)
    passed = set(allele_names(hotspots.take(hotspots.filter == PASS))) if hotspots else set()
    passing = [name for name, row in own.items() if row["filter"] == PASS or name in passed]
    result = result._replace(
        verdict=PARTIAL if passing and result.verdict != DETECTED else result.verdict,
        called_alleles="; ".join("{}:{} {}>{}".format(*name) for name in passing),
        allele_counts="; ".join(_ALLELE_COUNTS.format(**row) for row in own.values()),
    )
    if _disagree(result, alt_reads, depth):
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
