"""The fractions of alleles in each library of a specimen, to plot one against the other."""

from typing import Any

import numpy as np

from outprop.arrays import ratio
from outprop.calling.allele_table import PASS, is_reported
from outprop.calling.sample import CalledSample
from outprop.counts.proportions import listed_rows
from outprop.counts.replicates import by_library

_MOST_POINTS = 2000


def libraries_side_by_side(called: CalledSample) -> dict[str, Any]:
    """Returns each outlier's VAF in the sample's own library, and in the others together."""
    names = called.counts.replicates
    points: list[tuple[str, float, float, str]] = []
    for block, tested in called.at_candidate_sites():
        kept = is_reported(tested.filter)
        alt_reads, depth = by_library(block, listed_rows(block).take(kept), len(names))
        tested = tested.take(kept)
        places = map("{}:{} {}>{}".format, tested.chrom, tested.pos, tested.ref, tested.alt)
        others = ratio(np.sum(alt_reads[1:], axis=0), np.sum(depth[1:], axis=0))
        points += zip(places, ratio(alt_reads[0], depth[0]), others, tested.filter, strict=True)
    points.sort(key=lambda point: point[3] != PASS)
    return {"names": names, "points": points[:_MOST_POINTS]}
