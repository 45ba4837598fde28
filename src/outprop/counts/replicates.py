"""The sum of the libraries of one specimen, and each one's part in it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from outprop.arrays import Ints, ratio
from outprop.counts.accounting import summed
from outprop.counts.blocks import Alleles, Block, Counts
from outprop.counts.proportions import Proportions
from outprop.counts.streams import even_blocks
from outprop.counts.summing import side_by_side, summed_libraries
from outprop.errors import OutpropError


def joint_counts(sample: Counts, replicates: Sequence[Counts]) -> Counts:
    """Returns the libraries' sum under the sample's name.

    All must have its contigs, and allow many passes.
    """
    if panels := [x.source for x in replicates if x.members]:
        raise OutpropError(f"{panels[0]}: expected one library as a replicate, found a panel")
    libraries = [sample, *replicates]

    def blocks() -> Iterator[Block]:
        first = next(sample.blocks(), None)
        is_a_table = first is not None and first.alleles.input_row is not None
        for parts in side_by_side(libraries):
            if is_a_table and not parts[0].sites.size:
                parts[0] = Block(parts[0].sites, Alleles.of(input_row=np.empty(0, np.int64)))
            yield summed_libraries(parts, libraries)

    return replace(
        sample,
        blocks=lambda: even_blocks(blocks()),
        complete=all(x.complete for x in libraries),
        has_indels=all(x.has_indels for x in libraries),
        stranded=all(x.stranded for x in libraries),
        has_umis=all(x.has_umis for x in libraries),
        settings=sample.settings | {"replicate": [x.source for x in replicates]},
        reads=summed([x.reads for x in libraries]),
        bases=summed([x.bases for x in libraries]),
        library=summed([x.library for x in libraries]),
        replicates=[x.sample for x in libraries],
        first_library=sample,
    )


def by_library(block: Block, rows: Proportions, libraries: int) -> tuple[Ints, Ints]:
    """Returns the alt reads and the depth, each in the shape (libraries, rows)."""
    sites, alleles = block.sites, block.alleles
    alt_reads, depth = np.zeros((2, libraries, rows.size), np.int64)
    if sites.library_depth is not None:
        assert alleles.library_calls is not None and alleles.library_depth is not None
        listed = np.flatnonzero(rows.listed_at >= 0)
        at = rows.listed_at[listed]
        depth[:] = sites.library_depth[:, rows.site]
        depth[:, listed] = alleles.library_depth[:, at]
        left = ratio(rows.alt_reads[listed], alleles.alt_reads[at])  # less those in a longer allele
        alt_reads[:, listed] = np.rint(alleles.library_calls[:, at] * left)
    return alt_reads, depth
