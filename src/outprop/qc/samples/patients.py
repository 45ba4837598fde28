"""Which samples of a run are one patient's, and whether their germline alleles agree."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from outprop.arrays import Ints
from outprop.model.stats.constants import MINOR
from outprop.names import as_spreadsheet_text
from outprop.qc.samples.identity import DIFFERENT, SAME, UNKNOWN, Identity, genotypes

_MOST_ALLELES = 5000
_ALLELE = ["chrom", "pos", "ref", "alt"]


def persons(summaries: Sequence[dict[str, Any]]) -> dict[str, str]:
    """Returns a label for each sample.

    It is the same for a patient's samples, and for those that share a matched normal.
    """
    parent: dict[tuple[str, str], tuple[str, str]] = {}

    def root(node: tuple[str, str]) -> tuple[str, str]:
        while node in parent:
            node = parent[node]
        return node

    for summary in summaries:
        pair, others = summary.get("pair") or {}, []
        if "patient" in summary["settings"]:
            others.append(("patient", summary["settings"]["patient"]))
        if pair.get("identity") == SAME or (
            pair.get("is_normal") and pair["identity"] != DIFFERENT
        ):
            others.append(("sample", pair["sample"]))
        for other in others:
            if (own := root(("sample", summary["sample"]))) != root(other):
                parent[own] = root(other)
    return {x["sample"]: " ".join(root(("sample", x["sample"]))) for x in summaries}


class Identities:
    """Of the samples that the sheet gives a patient."""

    def __init__(self, summaries: Sequence[dict[str, Any]], proportions: Path | None) -> None:
        self.warnings: defaultdict[str, list[str]] = defaultdict(list)
        self.statuses = {x["sample"]: x["pair"]["identity"] for x in summaries if x.get("pair")}
        named = [x for x in summaries if "patient" in x["settings"]]
        if len(named) < 2 or not (proportions and proportions.is_file()):
            return
        told, common, absent = (
            x.astype(np.float32) for x in genotypes(*_counts(named, proportions))
        )
        alleles, lacking = (common @ told.T).astype(int), (common @ absent.T).astype(int)
        # A tumour has alleles of its own, so the way round with fewer lacking tells.
        is_turned = (lacking + 1) * (alleles.T + 2) > (lacking.T + 1) * (alleles + 2)
        other_way = [np.where(is_turned, x, x.T) for x in (alleles, lacking)]
        alleles, lacking = (np.where(is_turned, x.T, x) for x in (alleles, lacking))
        for at, summary in enumerate(named):
            others = (
                (
                    x,
                    Identity(alleles[at, n], lacking[at, n]),
                    Identity(*(y[at, n] for y in other_way)),
                )
                for n, x in enumerate(named)
                if n != at
            )
            self.warnings[summary["sample"]] += [*self._held_against(summary, others)][:3]

    def _held_against(
        self, summary: dict[str, Any], others: Iterator[tuple[dict[str, Any], Identity, Identity]]
    ) -> Iterator[str]:
        name, patient = summary["sample"], summary["settings"]["patient"]
        for other, identity, reverse in others:
            both = " and ".join(sorted((name, other["sample"])))
            if other["settings"]["patient"] != patient:
                if identity.status == SAME:
                    yield (
                        f"one person: {both} are given as different patients, but share "
                        f"{identity.alleles - identity.lacking} of {identity.alleles} inherited "
                        "alleles. Check for a mix-up"
                    )
                continue
            statuses = self.statuses.get(name, UNKNOWN), identity.status
            self.statuses[name] = min(statuses, key=(DIFFERENT, SAME, UNKNOWN).index)
            if identity.status == UNKNOWN and reverse.is_hardly_shared:
                yield (
                    f"not one person: {both} are given as patient {patient}, but one lacks "
                    f"{reverse.lacking} of the other's {reverse.alleles} alleles near 50% or 100%. "
                    "Unless those are all somatic, check for a mix-up"
                )
            if identity.status == DIFFERENT:
                yield (
                    f"not one person: {both} are given as patient {patient}, but one lacks "
                    f"{identity.lacking} of the other's {identity.alleles} germline alleles. "
                    "Check for a mix-up"
                )


def _counts(summaries: Sequence[dict[str, Any]], proportions: Path) -> tuple[Ints, Ints]:
    """Returns the alt reads and depth of the substitutions that are common in any sample, in the
    shape (samples, alleles).
    """
    common = sorted(
        {
            (as_spreadsheet_text(chrom), pos, ref, alt)
            for x in summaries
            for chrom, pos, ref, alt, af in zip(
                *(x["calls"].get(y, ()) for y in (*_ALLELE, "af")), strict=False
            )
            if (af or 0) >= MINOR and len(ref) == len(alt) == 1
        }
    )
    common = common[:: len(common) // _MOST_ALLELES + 1]
    alt_reads, depth = np.zeros((2, len(summaries), len(common)), np.int64)
    alleles = pd.DataFrame(common, columns=_ALLELE).reset_index(names="allele")
    samples = {as_spreadsheet_text(x["sample"]): at for at, x in enumerate(summaries)}
    texts = dict.fromkeys(("chrom", "ref", "alt", "sample"), str)
    with pd.read_csv(
        proportions, sep="\t", dtype=texts, keep_default_na=False, chunksize=1_000_000
    ) as chunks:
        for chunk in chunks if common else ():
            rows = chunk[chunk["sample"].isin(samples)].merge(alleles, on=_ALLELE)
            at = rows["sample"].map(samples).to_numpy(int), rows["allele"].to_numpy(int)
            alt_reads[at], depth[at] = rows["calls"], rows["depth"]
    return alt_reads, depth
