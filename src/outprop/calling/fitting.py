"""Chooses the model of the background error, and fits it."""

from outprop.counts.blocks import Counts
from outprop.counts.tiers import tiers_of
from outprop.model.noise.calibrated import Calibrated
from outprop.model.noise.model import Model
from outprop.model.noise.tiered import Tiered
from outprop.published.models import Exact, Paper
from outprop.settings import Detecting


def fit_model(counts: Counts, control: Counts | None, settings: Detecting) -> Model:
    """The control must have the sample's contigs, and both must allow many passes."""
    if settings.model == "paper":
        return Paper(counts, settings)
    if settings.model == "exact":
        return Exact(counts, settings)
    if len(tiers := tiers_of(counts)) > 1:
        return Tiered(counts, control, settings, tiers)
    return Calibrated(counts, control, settings)
