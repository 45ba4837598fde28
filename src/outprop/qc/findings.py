"""Signs that the library, and not the sample, made variants."""

from collections.abc import Iterable
from typing import NamedTuple

from outprop.arrays import percent
from outprop.calling.allele_table import AlleleTable
from outprop.calling.filters.artefacts import Control
from outprop.calling.haplotypes.called import CalledAlleles
from outprop.calling.haplotypes.phase import Phases
from outprop.calling.sample import CalledSample
from outprop.counts.accounting import independent_share, is_shotgun
from outprop.counts.spelling import BASES, DELETION
from outprop.model.noise.damage import Damage
from outprop.model.noise.templates import Templates
from outprop.model.stats.constants import MINOR

_MOST_COPIES = 0.3
_FAR_SHARE, _FEWEST_FAR = 0.07, 30
_FEWEST_ALLELES, _MOST_GROUPS_TOLD = 6, 3
_ABOVE_SITE_NOISE = 0.01
_CAUSES = {"G>T": "oxidation (8-oxoG)", "C>T": "deamination, as in FFPE"}


class Finding(NamedTuple):
    sentence: str
    bars: dict[str, float]  # the picture that shows it
    unit: str  # of the bars: % for fractions


class Findings:
    """The figures are None where the library cannot show them."""

    def __init__(self, called: CalledSample) -> None:
        caller = called.caller
        counts, damage = caller.counts, caller.model.damage
        self.found: list[Finding] = []
        self.damage = None if damage is None else float(damage.folds().max())
        self.duplicates: float | None = None
        self.templates = caller.templates
        self.linked_alleles = 0
        self.groups: dict[int, str] = {}  # the number of each, by the rows of the called alleles
        if damage:
            self._tell_damage(damage)
        if is_shotgun(counts.library) and not counts.has_umis:
            self._tell_duplicates(counts.library)
        if caller.model.templates:
            self._tell_templates(caller.model.templates)
        if counts.has_haplotypes and not called.settings.is_as_published:
            self._tell_linked(called.phases)
            self._tell_distance(called.phases.alleles, caller.model.tests // 4)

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

    def _tell_distance(self, called: CalledAlleles, sites: int) -> None:
        major = int(((called.af > 0.5) & (called.kind < DELETION)).sum())
        if major >= max(_FAR_SHARE * sites, _FEWEST_FAR):
            sentence = (
                f"far reference: the sample differs from it at {major / sites:.0%} of the sites. "
                "Reads of its most distant parts may not have aligned: align them again, to the "
                "sample's consensus"
            )
            self.found.append(Finding(sentence, {"Sites": sites, "That differ": major}, ""))

    def _tell_linked(self, phases: Phases) -> None:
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
                f"alleles{detail}. They are another haplotype, such as a second strain, a "
                "paralogue or a nuclear copy of mtDNA, and no separate mutations"
            )
            bars = {f"Calls in group {n}": float(len(rows)) for n, rows in first}
            self.found.append(Finding(sentence, bars, ""))

    def _tell_templates(self, templates: Templates) -> None:
        sentence = (
            f"few templates: {templates.alleles} alleles of high base quality are in only one of "
            f"the two amplicons that cover them, as if each grew from about {templates.number} "
            f"molecules. Alleles under {percent(templates.highest_error)} may be copying errors: "
            "to call them, use more input, or replicates"
        )
        bars = {"In one amplicon": templates.within, "In the other": templates.without}
        self.found.append(Finding(sentence, bars, "%"))


def hidden_by_cohort(outliers: Iterable[AlleleTable]) -> list[str]:
    hidden = 0
    for part in outliers:
        minor = (part.af >= _ABOVE_SITE_NOISE) & (part.af < MINOR)
        hidden += int((minor & (part.filter == Control.name)).sum())
    if not hidden:
        return []
    return [
        f"the cohort shares {hidden} minor allele(s) of {_ABOVE_SITE_NOISE:.0%} or more with this "
        "sample, so they are marked 'control' and not called. If the samples are related, call "
        "them alone or against true controls"
    ]
