"""Finds the p-value that an outlier needs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from outprop.arrays import Flags, Floats, Ints
from outprop.calling.filters import failed_filters, fails_any
from outprop.calling.filters.artefacts import artefact_evidence, least_p_values
from outprop.counts.blocks import Block
from outprop.counts.proportions import Proportions, listed_rows
from outprop.counts.spelling import COMPLEX
from outprop.model.noise.model import Model, PreparedBlock
from outprop.model.noise.sequencing_error import is_beyond_error
from outprop.model.stats.constants import FEWEST_ALT_READS, MINOR
from outprop.model.stats.discoveries import Discoveries


@dataclass(frozen=True)
class Threshold:
    alpha: float
    discoveries: Discoveries
    candidate_keys: Ints  # sorted keys; no other site holds an outlier


def set_threshold(model: Model) -> Threshold:
    """Returns the p-value that holds the false discovery rate.

    Artefacts and major alleles are not counted as discoveries, as they would loosen it for the
    rest.
    """
    asked = model.settings.recorded()
    loosest = asked.get("alpha") or asked["fdr"]
    p_values: list[Floats] = [np.empty(0)]
    leasts: list[Floats] = [np.empty(0)]
    candidate_keys: list[Ints] = [np.empty(0, np.int64)]
    # One alt read is never a discovery, and nearly all of a wide target's alleles have only one.
    fewest = FEWEST_ALT_READS if not model.settings.is_as_published else 0
    for prepared, rows in _listed(model, lambda rows: rows.alt_reads >= fewest):
        noise = model.expect(prepared, rows)
        found = model.p_values(rows, noise)
        sound = noise.is_exceeded_by(rows) & (rows.alt_reads < MINOR * rows.depth)
        sound &= rows.kind != COMPLEX  # its parts may be discoveries too
        at = np.flatnonzero(found <= loosest)
        evidence = artefact_evidence(model, prepared.block, rows.take(at), noise.take(at), loosest)
        sound[at] &= ~fails_any(failed_filters(evidence), len(at))
        p_values.append(found[sound])
        least = least_p_values(rows, noise, found, loosest)
        least[is_beyond_error(model.error_p_values(prepared, rows))] = 0
        near = least <= loosest
        candidate_keys.append(prepared.block.sites.key[rows.site[near]])
        leasts.append(least[near])
    discoveries = Discoveries(np.concatenate(p_values), model.tests)
    alpha = discoveries.alpha(loosest) if "fdr" in asked else loosest
    keys = [np.concatenate(candidate_keys)[np.concatenate(leasts) <= alpha]]

    def may_stand_out(rows: Proportions) -> Flags:
        return (
            (rows.alt_reads > 0) & (rows.alt_reads < fewest) & (model.least_chance(rows) <= alpha)
        )

    for prepared, rows in _listed(model, may_stand_out):
        noise = model.expect(prepared, rows)
        least = least_p_values(rows, noise, model.p_values(rows, noise), alpha)
        keys.append(prepared.block.sites.key[rows.site[least <= alpha]])
    return Threshold(model.alpha or alpha, discoveries, np.unique(np.concatenate(keys)))


def _listed(
    model: Model, wanted: Callable[[Proportions], Flags]
) -> Iterator[tuple[PreparedBlock, Proportions]]:
    def their_sites(block: Block) -> Flags:
        chosen, rows = np.zeros(block.sites.size, bool), listed_rows(block)
        chosen[rows.site[wanted(rows)]] = True
        return chosen

    for prepared in model.blocks(their_sites):
        rows = listed_rows(prepared.block)
        yield prepared, rows.take(wanted(rows))
