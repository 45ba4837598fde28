"""The whole of ``outprop track``: one row for each sample."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

from outprop.arrays import Titled
from outprop.calling.tracking import as_columns
from outprop.counts.blocks import Counts
from outprop.counts.panel import aligned
from outprop.reference import Reference
from outprop.settings import Counting, Detecting
from outprop.steps.lists import AlleleList, tracked
from outprop.steps.loading import counting_of, load_sample, make_model, with_normal

log = logging.getLogger(__name__)


def track_samples(
    vcf: Path,
    samples: Iterable[Path | Counts],
    reference: Reference | None,
    controls: Sequence[Path | Counts],
    counting: Counting,
    settings: Detecting,
    normal: Path | Counts | None = None,
) -> Titled:
    alleles, rows = AlleleList(vcf), []
    for sample in samples:
        counts = load_sample(sample, reference, counting)
        own_counting = counting if counting != Counting() else counting_of(counts)
        others, own = with_normal(controls, normal, False, reference, own_counting)
        model = make_model(
            counts,
            settings,
            reference,
            others,
            counting=own_counting,
        )
        rows.append(found := tracked(alleles, model, reference, own and aligned(own, counts)))
        log.info("%s: %s", found.sample, found.sentence())
    return as_columns(rows)
