"""How many molecules the libraries of a specimen grew from, by the errors that each has alone."""

from dataclasses import replace

import numpy as np

from outprop.arrays import Floats, ratio
from outprop.counts.blocks import Counts
from outprop.model.stats.constants import FEWEST_ALIKE, PRIVATE_SHARE, USUAL_TEMPLATES
from outprop.model.stats.parts import lacks


def with_templates(counts: Counts) -> Counts:
    """Returns the counts with their number of templates.

    An allele of one library alone is the error of one template.
    """
    private: list[Floats] = [np.empty(0)]
    shared: list[Floats] = [np.empty(0)]
    for block in counts.blocks():
        alt_reads, depth = block.alleles.library_calls, block.alleles.library_depth
        assert alt_reads is not None and depth is not None
        highest = np.argsort(ratio(alt_reads, depth), axis=0)[-2:]
        alt_reads, depth = (np.take_along_axis(x, highest, 0) for x in (alt_reads, depth))
        is_private, fractions = lacks(alt_reads, depth)[0], ratio(alt_reads, depth)
        private.append(fractions[1, is_private])
        shared.append(fractions[0, ~is_private])
    own = np.concatenate(private)
    if len(own) >= FEWEST_ALIKE:
        one_template = np.quantile(own, 0.75)
        if len(own) >= PRIVATE_SHARE * (np.concatenate(shared) >= np.median(own)).sum():
            return replace(counts, templates=float(1 / one_template), has_private_errors=True)
    return replace(counts, templates=USUAL_TEMPLATES)
