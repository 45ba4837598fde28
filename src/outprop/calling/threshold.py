"""Step 2: find the p-value that an outlier needs."""

from dataclasses import dataclass

import numpy as np

from outprop.arrays import Flags, Floats, Ints
from outprop.calling.doubts import MINOR
from outprop.calling.filters import explained_by_control, failed_filters
from outprop.calling.model import Model
from outprop.counts.blocks import Block
from outprop.counts.proportions import listed_rows
from outprop.counts.spelling import COMPLEX
from outprop.stats.discoveries import Discoveries

# The patterns scale the background, so an outlier's own p-value may be above the threshold.
_ROOM_FOR_THE_VOTE = 100


@dataclass(frozen=True)
class Threshold:
    alpha: float
    discoveries: Discoveries
    suspects: Ints  # sorted keys; no other site holds an outlier


def set_threshold(model: Model) -> Threshold:
    """Artefacts and major alleles are no discoveries: they would loosen it for the rest."""
    asked = model.settings.recorded()
    loosest = asked.get("alpha") or asked["fdr"]
    p_values: list[Floats] = [np.empty(0)]
    least_p_values: list[Floats] = [np.empty(0)]
    suspects: list[Ints] = [np.empty(0, np.int64)]
    for prepared in model.blocks(_sites_with_calls):
        block = prepared.block
        rows = listed_rows(block)
        noise = model.expect(prepared, rows)
        found = model.p_values(rows, noise)
        sound = noise.is_exceeded_by(rows) & (rows.calls < MINOR * rows.depth)
        sound &= rows.kind != COMPLEX  # its parts may be discoveries too
        at = np.flatnonzero(found <= loosest)
        sound[at] &= failed_filters(model, block, rows.take(at), noise.take(at)) == ""
        p_values.append(found[sound])
        # Those that only one side shows, or that the control explains, are listed too.
        rare = noise.law.may_be_rarer_than(rows.calls, 2 * loosest)
        if noise.credible is not None:
            rare = rare[noise.credible[rare] < rows.calls[rare]]
        least = found.copy()
        least[rare] = np.minimum(least[rare], noise.law.take(rare).at_least(rows.calls[rare]))
        least[explained_by_control(rows, noise, loosest)] = 0
        near = least <= 2 * loosest
        suspects.append(block.sites.key[rows.site[near]])
        least_p_values.append(least[near])
    discoveries = Discoveries(np.concatenate(p_values), model.tests)
    alpha = discoveries.alpha(loosest) if "fdr" in asked else loosest
    keys = np.concatenate(suspects)[np.concatenate(least_p_values) <= _ROOM_FOR_THE_VOTE * alpha]
    return Threshold(model.alpha or alpha, discoveries, keys)


def _sites_with_calls(block: Block) -> Flags:
    chosen = np.zeros(block.sites.size, bool)
    chosen[block.site_of_alleles()[block.alleles.calls > 0]] = True
    return chosen
