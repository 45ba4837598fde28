"""Signs that the library, and not the sample, made variants."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from outprop.arrays import Floats, ratio
from outprop.calling.filters import Control, Strand
from outprop.calling.judge import Judge
from outprop.calling.threshold import Threshold
from outprop.calling.verdicts import PASS, Verdicts
from outprop.counts.accounting import independent_share, is_amplicons, is_shotgun
from outprop.counts.blocks import Counts
from outprop.counts.proportions import listed_rows
from outprop.counts.spelling import BASES, DELETION
from outprop.haplotypes.called import Called, called_alleles
from outprop.haplotypes.phase import Phases
from outprop.haplotypes.windows import linked_discoveries
from outprop.noise.checks import ROUGH_NOISE
from outprop.noise.damage import Damage
from outprop.noise.model import Model
from outprop.stats.constants import MINOR

_MOST_COPIES = 0.3
_FAR_SHARE, _FEWEST_FAR = 0.07, 30
_FEWEST_ALLELES, _MOST_GROUPS_TOLD = 6, 3
_DEEP_STRAND, _ONE_SIDED_SHARE = 100, 0.2
_PLAIN_CALLS, _PLAIN_FRACTION, _PLAIN_FOLD, _PLAIN_SHARE_OF_SITES = 4, 0.01, 8, 2e-4
_QUALITY_SLACK, _CLEAR_OF_ENDS = 2, 15
_ABOVE_SITE_NOISE = 0.01
_CAUSES = {"G>T": "oxidation (8-oxoG)", "C>T": "deamination, as in FFPE"}


class Finding(NamedTuple):
    sentence: str
    bars: dict[str, float]  # the picture that shows it
    unit: str  # of the bars: % for fractions


class Findings:
    """The figures are None where the library cannot show them."""

    def __init__(self, judge: Judge) -> None:
        counts, damage = judge.counts, judge.model.damage
        self.found: list[Finding] = []
        self.damage = None if damage is None else float(damage.folds().max())
        self.duplicates: float | None = None
        self.templates: int | None = None  # behind an amplicon
        self.linked_alleles = 0
        self.groups: dict[int, str] = {}  # the number of each, by the rows of the called alleles
        if damage:
            self._tell_damage(damage)
        if is_shotgun(counts.library) and not counts.has_tiers:
            self._tell_duplicates(counts.library)
        if _is_paired_amplicons(counts.library) and not counts.has_tiers:
            self._tell_templates(*_filtered_in_one_amplicon(judge))
            if self.templates is None:  # so many such alleles can make the fit take them for noise
                self._tell_templates(*_plainly_in_one_amplicon(counts))

    def figures(self) -> dict[str, float | None]:
        names = "damage", "duplicates", "templates", "linked_alleles"
        return {name: getattr(self, name) for name in names}

    def _tell_damage(self, damage: Damage) -> None:
        for change, cause in _CAUSES.items():
            if rates := damage.of_change(*map(BASES.index, change.split(">"))):
                sentence = (
                    f"damage signature: {change} errors are {rates[0] / rates[1]:.0f} times as "
                    f"common in one pair orientation, which suggests {cause}. Such changes are "
                    "called only as far as the other orientation bears them out"
                )
                bars = {f"{change} in one orientation": rates[0], "In the other": rates[1]}
                self.found.append(Finding(sentence, bars, "%"))

    def _tell_duplicates(self, library: dict[str, int]) -> None:
        self.duplicates, fragments = 1 - independent_share(library), library["forward_reads"]
        if self.duplicates > _MOST_COPIES:
            sentence = (
                f"unmarked duplicates: {self.duplicates:.0%} of the fragments are copies of "
                "another, so an early PCR error looks like a variant. Mark the duplicates, and "
                "count again"
            )
            bars = {"Fragments": fragments, "Molecules": round(fragments * (1 - self.duplicates))}
            self.found.append(Finding(sentence, {**bars}, ""))

    def tell_distance(self, called: Called, sites: int) -> None:
        major = int(((called.af > 0.5) & (called.kind < DELETION)).sum())
        if major >= max(_FAR_SHARE * sites, _FEWEST_FAR):
            sentence = (
                f"far reference: the sample differs from it at {major / sites:.0%} of the sites. "
                "Reads of its most distant parts may not have aligned: align them again, to the "
                "sample's consensus"
            )
            self.found.append(Finding(sentence, {"Sites": sites, "That differ": major}, ""))

    def tell_linked(self, phases: Phases) -> None:
        groups = phases.groups
        self.linked_alleles = sum(map(len, groups))
        if self.linked_alleles >= _FEWEST_ALLELES:
            self.groups, first = (
                phases.group_numbers(),
                list(enumerate(groups[:_MOST_GROUPS_TOLD], 1)),
            )
            told = [f"group {n} has {phases.describe(rows)}" for n, rows in first]
            told += [f"{len(groups)} groups in all"] * (len(groups) > len(told))
            detail = f" ({'; '.join(told)})"
            sentence = (
                f"linked alleles: {self.linked_alleles} minor calls lie on reads with other minor "
                f"alleles{detail}. They are a foreign haplotype, such as a second strain, a "
                "paralogue or a nuclear copy of mtDNA, and no separate mutations"
            )
            bars = {f"Calls in group {n}": float(len(rows)) for n, rows in first}
            self.found.append(Finding(sentence, bars, ""))

    def _tell_templates(self, one_sided: Floats, minor: int) -> None:
        if (alleles := one_sided.shape[1]) >= max(_FEWEST_ALLELES, _ONE_SIDED_SHARE * minor):
            without, within = np.median(one_sided, axis=1).tolist()
            self.templates = round(1 / within)
            sentence = (
                f"few templates: {alleles} good alleles are in only one of the amplicons over "
                f"their site, as if each grew from about {self.templates} molecules. Minor calls "
                "may be copying errors: use more input, or replicates"
            )
            self.found.append(
                Finding(sentence, {"In one amplicon": within, "In the other": without}, "%")
            )


class CheckedJudge(Judge):
    """With its haplotypes, and the findings on its library, which its limits allow for."""

    def __init__(self, model: Model, threshold: Threshold) -> None:
        super().__init__(model, threshold)
        self.findings = Findings(self)
        self.templates = self.templates or self.findings.templates
        self._called: Called | None = None
        if model.settings.model != "calibrated" or not self.counts.has_haplotypes:
            return
        # The errors of one template lie on the same molecules too.
        if not self.templates and ROUGH_NOISE not in model.warnings:
            self._called = called_alleles(self)
            if found := linked_discoveries(self._called, self.molecules, threshold.alpha):
                self.admit(found)
                self._called = None
        self.findings.tell_linked(self.phases)
        self.findings.tell_distance(self.phases.alleles, model.tests // 4)

    @cached_property
    def phases(self) -> Phases:
        return Phases(self._called or called_alleles(self), self.molecules)


def hidden_by_cohort(outliers: Iterable[Verdicts]) -> list[str]:
    hidden = 0
    for part in outliers:
        minor = (part.af >= _ABOVE_SITE_NOISE) & (part.af < MINOR)
        hidden += int((minor & (part.filter == Control.name)).sum())
    if not hidden:
        return []
    return [
        f"the cohort shares {hidden} minor allele(s) of {_ABOVE_SITE_NOISE:.0%} or more with this "
        "sample, so they are marked 'control' and not called. If the samples are related, judge "
        "them alone or against true controls"
    ]


def _is_paired_amplicons(library: dict[str, int]) -> bool:
    return (
        is_amplicons(library)
        and not is_shotgun(library)
        and library.get("repeated_fragments", 0) > 0
    )


def _filtered_in_one_amplicon(judge: Judge) -> tuple[Floats, int]:
    """Also gives the number of minor calls."""
    one_sided: list[Floats] = [np.empty((2, 0))]
    minor = 0
    for prepared, verdicts in (
        judge.one_by_one() if judge.model.settings.model == "calibrated" else ()
    ):
        is_minor = (prepared.block.alleles.kind < DELETION) & (verdicts.af < MINOR)
        one_sided.append(_in_one_amplicon(verdicts.take(is_minor)))
        minor += int((is_minor & (verdicts.filter == PASS)).sum())
    return np.hstack(one_sided), minor


def _in_one_amplicon(verdicts: Verdicts) -> Floats:
    """Where tiled amplicons overlap, each is read on one strand. Gives both fractions, rising."""
    if (strands := verdicts.strands) is None:
        return np.empty((2, 0))
    deep = np.minimum(strands.depth_fwd, strands.depth_rev) >= _DEEP_STRAND
    sides = ratio(strands.calls_fwd, strands.depth_fwd), ratio(strands.calls_rev, strands.depth_rev)
    return np.asarray(np.sort(sides, axis=0)[:, deep & (verdicts.filter == Strand.name)])


def _plainly_in_one_amplicon(counts: Counts) -> tuple[Floats, int]:
    """As above, by the counts alone; and how many good minor alleles there are to compare with."""
    found: list[Floats] = [np.empty((2, 0))]
    comparable = sites = 0
    for block in counts.blocks():
        rows, alleles = listed_rows(block), block.alleles
        fractions = ratio(rows.strand_calls, rows.strand_depth)
        forward = fractions[0] > fractions[1]
        own_calls, other_calls = np.where(forward, rows.strand_calls, rows.strand_calls[::-1])
        due = fractions.max(axis=0) * np.where(forward, *rows.strand_depth[::-1])
        quality = (x[rows.site] for x in (block.sites.ref_baseq_fwd, block.sites.ref_baseq_rev))
        good = (np.minimum(own_calls, due) >= _PLAIN_CALLS) & (rows.kind < DELETION)
        good &= (fractions.max(axis=0) >= _PLAIN_FRACTION) & (rows.calls < MINOR * rows.depth)
        good &= alleles.baseq >= np.where(forward, *quality) - _QUALITY_SLACK
        good &= alleles.end_distance >= _CLEAR_OF_ENDS
        found.append(np.sort(fractions[:, good & (_PLAIN_FOLD * other_calls <= due)], axis=0))
        comparable, sites = comparable + int(good.sum()), sites + block.sites.size
    one_sided = np.hstack(found)
    is_common = one_sided.shape[1] >= _PLAIN_SHARE_OF_SITES * sites
    return one_sided if is_common else found[0], comparable
