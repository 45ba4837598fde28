"""The whole of ``outprop compare``."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from outprop.arrays import Columns
from outprop.counts.blocks import Counts
from outprop.counts.panel import aligned
from outprop.counts.proportions import Names, counts_of
from outprop.errors import OutpropError
from outprop.io.tables.spool import spooled
from outprop.qc.samples.changes import DOWN, UNCLEAR, UP, Library, changes
from outprop.reference import Reference
from outprop.settings import DEFAULT_FDR, Counting, Detecting
from outprop.steps.loading import call_sample, load_sample, warn_of_other_counting

log = logging.getLogger(__name__)


def compare_samples(
    given: Sequence[Path | Counts],
    reference: Reference | None,
    controls: Sequence[Path | Counts],
    counting: Counting,
    fdr: float | None,
) -> Columns:
    """Returns the change of every allele that either sample has, base by base."""
    settings = Detecting(fdr=fdr)
    first, second = (load_sample(x, reference, counting) for x in given)
    warn_of_other_counting(first, second)
    second = aligned(second, first)
    samples, found = [spooled(first), spooled(second)], set[tuple[int, str, int, str, str]]()
    libraries = []
    for counts in samples:
        called = call_sample(counts, settings, reference, controls)
        libraries.append(Library(counts.has_umis, called.caller.templates))
        own = called.phases.alleles
        found.update(
            zip(own.key.tolist(), own.chrom, own.pos.tolist(), own.ref, own.alt, strict=True)
        )
    alleles = Names.of([x[1:] for x in sorted(found)])
    alt_reads, depth = np.stack([counts_of(alleles, x) for x in samples], axis=1)
    if uncovered := int((depth == 0).any(axis=0).sum()):
        if uncovered == alleles.size:
            raise OutpropError(
                f"{second.source}: expected it to cover sites of {first.source}, found none"
            )
        log.warning(
            "%d allele(s) have no depth in one of the samples, and are not compared", uncovered
        )
    compared = changes(alleles, alt_reads, depth, fdr or DEFAULT_FDR, libraries)
    for warning in compared.warnings(first.sample, second.sample):
        log.warning("%s", warning)
    log.info(
        "%s to %s: of %d alleles, %d rose, %d fell and %d are unclear",
        *(first.sample, second.sample, alleles.size),
        *((compared.table["change"] == x).sum() for x in (UP, DOWN, UNCLEAR)),
    )
    return compared.table
