"""For each step of the default model, a patch that switches it off. ablation.py applies them."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from unittest import mock

import numpy as np

from outprop.calling.filters import FILTERS
from outprop.model.noise.design import Level


def patched(*names_and_values):
    stack = ExitStack()
    for name, value in zip(names_and_values[::2], names_and_values[1::2], strict=True):
        stack.enter_context(mock.patch(f"outprop.{name}", value))
    return stack


def setting(*names_and_values):
    return partial(patched, *names_and_values)


def argument(number):
    """Returns a stand-in for a function, which gives back one of its arguments."""
    return lambda *arguments: arguments[number]


def without_levels(design_name, *numbers):
    name = f"model.noise.features.{design_name}_design"
    whole = resolve_name(f"outprop.{name}")

    def design(*arguments):
        found = whole(*arguments)
        levels = [x for at, x in enumerate(found.rate_levels) if at not in numbers]
        return replace(found, rate_levels=levels)

    return setting(name, design)


def without_filter(rule):
    return setting("calling.filters.FILTERS", [x for x in FILTERS if x is not rule])


rate_of_substitutions = partial(without_levels, "substitution")
rate_of_indels = partial(without_levels, "indel")

SWITCHES = {
    "strand cap": setting("model.noise.support.supported_calls", argument(0)),
    "damage cap": setting("model.noise.damage.Damage.undone", argument(2)),
    "own context": setting("model.noise.features._own_contexts", lambda block: block.sites.context),
    "dips": setting("model.noise.features._dips", lambda s: 0 * s.strand_depth),
    "level: run": rate_of_substitutions(1),
    "level: neighbours": rate_of_substitutions(2),
    "level: strand": rate_of_substitutions(3),
    "level: lost bases": rate_of_substitutions(4),
    "level: two bases on a side": rate_of_substitutions(5, 6),
    "level: trinucleotide": rate_of_substitutions(7),
    "indel level: long repeats": rate_of_indels(1),
    "indel level: unit": rate_of_indels(3),
    "indel level: base": rate_of_indels(4),
    "spread by strand balance": setting(
        "model.noise.features.strand_balance", lambda depth: Level(0 * depth[0].astype(int), 3)
    ),
    "ceiling in the fit": setting("model.noise.mixture.under_the_ceiling", argument(2)),
    "noisy classes": setting(
        "model.noise.mixture.Mixture._in_noisy_classes", lambda _, mean, x: np.zeros(len(x), bool)
    ),
    "clones": setting(
        "model.noise.mixture.Mixture._given_fractions", lambda _, distribution, *x: 1.0
    ),
    "widening": setting("model.noise.variance.Variance.widened", argument(1)),
    "most spread by size": setting("model.noise.variance.MOST_SPREAD", {0: 4.0}),
    "few indels": setting("model.noise.features.restrained", argument(0)),
    "lone peaks": setting(
        "model.noise.few_indels._without_lone_peaks", lambda design, _: design.calls
    ),
    "consensus bounds": setting("model.noise.features.as_independent", argument(0)),
    "stutter": setting("model.noise.calibrated.with_stutter", argument(0)),
    "shadows": setting(
        "model.noise.features.shadow_rates", lambda block: np.zeros(block.sites.size)
    ),
    "sample's share in the control": setting("model.noise.fitted.trace_of", lambda *_: 0.0),
    "few templates": setting("model.noise.calibrated.few_templates", lambda _: None),
    "haplotypes": setting("calling.sample.linked_discoveries", lambda *_: {}),
    **{f"filter: {rule.name}": without_filter(rule) for rule in FILTERS[:6]},
}
