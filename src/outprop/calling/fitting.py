"""Chooses the model of the background error, and fits it."""

from outprop.counts.blocks import Counts
from outprop.counts.consensus_levels import consensus_levels_of
from outprop.model.noise.by_consensus_level import CalibratedByLevel
from outprop.model.noise.calibrated import Calibrated
from outprop.model.noise.model import Model
from outprop.published.models import Exact, Paper
from outprop.settings import Detecting


def fit_model(counts: Counts, control: Counts | None, settings: Detecting) -> Model:
    """Returns the fitted model.

    The control must have the sample's contigs, and both must allow many passes.
    """
    if settings.model == "paper":
        return Paper(counts, settings)
    if settings.model == "exact":
        return Exact(counts, settings)
    if len(consensus_levels := consensus_levels_of(counts)) > 1:
        return CalibratedByLevel(counts, control, settings, consensus_levels)
    return Calibrated(counts, control, settings)
