"""The fractions of alleles in each library of a specimen, to plot one against the other."""

from typing import Any

import numpy as np

from outprop.arrays import ratio
from outprop.calling.sample import CalledSample
from outprop.calling.verdicts import PASS, is_reported
from outprop.counts.proportions import listed_rows
from outprop.counts.replicates import by_library

_MOST_POINTS = 2000


def libraries_side_by_side(called: CalledSample) -> dict[str, Any]:
    """Of the outliers: the sample's own fraction, and that of its other libraries together."""
    names = called.counts.replicates
    points: list[tuple[str, float, float, str]] = []
    for block, verdicts in called.at_candidate_sites():
        kept = is_reported(verdicts.filter)
        calls, depth = by_library(block, listed_rows(block).take(kept), len(names))
        verdicts = verdicts.take(kept)
        places = map("{}:{} {}>{}".format, verdicts.chrom, verdicts.pos, verdicts.ref, verdicts.alt)
        others = ratio(np.sum(calls[1:], axis=0), np.sum(depth[1:], axis=0))
        points += zip(places, ratio(calls[0], depth[0]), others, verdicts.filter, strict=True)
    points.sort(key=lambda point: point[3] != PASS)
    return {"names": names, "points": points[:_MOST_POINTS]}
