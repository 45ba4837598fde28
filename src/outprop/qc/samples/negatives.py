"""Wells without template: where their reads came from, and which samples those cast doubt on."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from outprop.arrays import percent
from outprop.errors import listing
from outprop.qc.samples.contamination import Allele, Genotype
from outprop.settings import NEGATIVE

# In a sample that is so much deeper, as many stray reads cannot change the consensus.
_SAFE_FOLD = 10
_MOST_NAMES = 12


class Stray(NamedTuple):
    sentence: str
    sources: list[str]  # those that fit best
    doubted: list[str]


def stray_reads(
    negative: dict[str, Any], summaries: Sequence[dict[str, Any]], genotypes: Mapping[str, Genotype]
) -> Stray:
    name, depth = negative["sample"], negative["deep_depth"]
    wells = [x for x in summaries if x["settings"].get("role") != NEGATIVE]
    own = genotypes[name].majors().keys()
    scores = {}
    for well in (x["sample"] for x in wells):
        theirs = genotypes[well].majors().keys()
        if 2 * len(own & theirs) > len(own):
            scores[well] = len(own & theirs) - sum(map(genotypes[name].covers, theirs - own))
    sources = [x for x, score in scores.items() if score == max(scores.values())]
    doubted = [
        x["sample"]
        for x in wells
        if x["sample"] not in sources[: len(sources) == 1]
        and (
            0 < (x.get("depth") or 0) < _SAFE_FOLD * depth
            or _has_as_minor(genotypes[x["sample"]], [*own])
        )
    ]
    origin = (
        f"They look like {listing(sources, _MOST_NAMES)}"
        if sources
        else "No sample of this run is known to be their source"
    )
    sentence = (
        f"reads in a negative: {name} covers {percent(negative['deep_share'])} of the target, at "
        f"{depth:,}x. {origin}"
        + f". As many stray reads would matter in {listing(doubted, _MOST_NAMES)}"
        * bool(doubted)
    )
    return Stray(sentence, sources, doubted)


def _has_as_minor(genotype: Genotype, alleles: list[Allele]) -> bool:
    found = sum(0 < genotype.fractions.get(x, 0) < 0.5 for x in alleles)
    return found >= max(2, len(alleles) / 2)
