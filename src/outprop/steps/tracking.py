"""The whole of ``outprop track``: one row for each sample."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

from outprop.arrays import Titled
from outprop.calling.tracking import as_columns
from outprop.counts.blocks import Counts
from outprop.reference import Reference
from outprop.settings import Counting, Detecting
from outprop.steps.lists import AlleleList, tracked
from outprop.steps.loading import load_sample, make_model

log = logging.getLogger(__name__)


def track_samples(
    vcf: Path,
    samples: Iterable[Path | Counts],
    reference: Reference | None,
    controls: Sequence[Path | Counts],
    counting: Counting,
    settings: Detecting,
) -> Titled:
    alleles, rows = AlleleList(vcf), []
    for sample in samples:
        counts = load_sample(sample, reference, counting)
        model = make_model(
            counts,
            settings,
            reference,
            controls,
            counting=counting if counting != Counting() else None,
        )
        rows.append(found := tracked(alleles, model, reference))
        log.info("%s: %s", found.sample, found.sentence())
    return as_columns(rows)
