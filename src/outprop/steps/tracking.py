"""The whole of ``outprop track``: one row for each sample."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from outprop.arrays import Columns
from outprop.calling.tracking import as_columns
from outprop.counts.blocks import Counts
from outprop.reference import Reference
from outprop.settings import Counting, Detecting
from outprop.steps.lists import AlleleList, tracked
from outprop.steps.loading import call_sample, counting_of, load_sample

log = logging.getLogger(__name__)


def track_samples(
    vcf: Path,
    samples: Iterable[Path | Counts],
    reference: Reference | None,
    controls: Sequence[Path | Counts],
    counting: Counting,
    settings: Detecting,
    normal: Path | Counts | None = None,
) -> Columns:
    alleles, rows = AlleleList(vcf), []
    for sample in samples:
        counts = load_sample(sample, reference, counting)
        own_counting = counting if counting != Counting() else counting_of(counts)
        # Alpha is the level of the set. Each allele is tested as `call` would test it.
        called = call_sample(
            counts,
            replace(settings, alpha=None),
            reference,
            controls,
            counting=own_counting,
            normal=normal,
        )
        rows.append(found := tracked(alleles, called, reference, level=settings.alpha))
        log.info("%s: %s", found.sample, found.sentence())
    return as_columns(rows)
