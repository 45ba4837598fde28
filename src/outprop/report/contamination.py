"""Samples of a run whose minor alleles are another sample's major ones."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence

from outprop.calling.doubts import MINOR
from outprop.calling.filters import Control
from outprop.calling.verdicts import PASS
from outprop.report.summary import Summary

Allele = tuple[str, int, str, str]
_FEWEST_ALLELES, _LEAST_SHARE_SEEN = 5, 0.6
_MOST_CONTAMINATION = 0.2  # beyond this it is a mixture, or a heterozygous allele
# An allele that many samples have points to none of them. These keep the work linear.
_MOST_CARRIERS, _MOST_SUSPECTS = 50, 5


def _fractions(summary: Summary) -> dict[Allele, float]:
    columns = (summary["calls"][x] for x in ("chrom", "pos", "ref", "alt", "af", "filter"))
    return {
        (chrom, pos, ref, alt): af
        for chrom, pos, ref, alt, af, verdict in zip(*columns, strict=True)
        if af and verdict in (PASS, Control.name)
    }


def contamination(summaries: Sequence[Summary]) -> dict[str, str]:
    """A sentence for each sample that has one."""
    samples = {summary["sample"]: _fractions(summary) for summary in summaries}
    carriers: defaultdict[Allele, list[str]] = defaultdict(list)
    for name, alleles in samples.items():
        for allele, af in alleles.items():
            if af >= MINOR and len(carriers[allele]) < _MOST_CARRIERS:
                carriers[allele].append(name)
    found = {}
    for name, own in samples.items():
        minor = (allele for allele, af in own.items() if af < _MOST_CONTAMINATION)
        votes = Counter(source for allele in minor for source in carriers.get(allele, ()))
        for source, _ in votes.most_common(_MOST_SUSPECTS):
            telling = {x: af for x, af in samples[source].items() if af >= MINOR > own.get(x, 0)}
            shares = [own[x] / af for x, af in telling.items() if x in own]
            if len(shares) >= max(_FEWEST_ALLELES, _LEAST_SHARE_SEEN * len(telling)):
                found[name] = (
                    f"contamination: about {statistics.median(shares):.1%} of {name} looks like "
                    f"{source}, as it has {len(shares)} of the {len(telling)} major alleles that "
                    "set them apart. Unless it was meant as a mixture, those calls are not its own"
                )
                break
    return found
