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
    suspects: list[Ints] = [np.empty(0, np.int64)]
    for prepared in model.blocks(_sites_with_calls):
        block = prepared.block
        rows = listed_rows(block)
        noise = model.expect(prepared, rows)
        found = model.p_values(rows, noise)
        sound = (rows.calls > noise.mean) & (rows.calls < MINOR * rows.depth)
        sound &= rows.kind != COMPLEX  # its parts may be discoveries too
        at = np.flatnonzero(found <= loosest)
        sound[at] &= failed_filters(model, block, rows.take(at), noise.take(at)) == ""
        p_values.append(found[sound])
        near = (found <= 2 * loosest) | explained_by_control(rows, noise, loosest)
        rest = noise.law.may_be_rarer_than(rows.calls, loosest)
        rest = rest[~near[rest]]  # those that only one strand shows are listed too, as marked
        near[rest] = noise.law.take(rest).at_least(rows.calls[rest]) <= loosest
        suspects.append(block.sites.key[rows.site[near]])
    discoveries = Discoveries(np.concatenate(p_values), model.tests)
    alpha = discoveries.alpha(loosest) if "fdr" in asked else loosest
    return Threshold(model.alpha or alpha, discoveries, np.concatenate(suspects))


def _sites_with_calls(block: Block) -> Flags:
    chosen = np.zeros(block.sites.size, bool)
    chosen[block.site_of_alleles()[block.alleles.calls > 0]] = True
    return chosen
