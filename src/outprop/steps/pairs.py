"""A sample beside its matched normal, or beside a single control that may be one."""

import logging
from typing import Any

from outprop.arrays import percent
from outprop.counts.blocks import Counts
from outprop.io.vcf.population import Population
from outprop.messages import HINT
from outprop.qc.findings import SampleCaller
from outprop.qc.samples.identity import DIFFERENT, UNKNOWN, identity_of
from outprop.qc.samples.normal import Normal

log = logging.getLogger(__name__)

_NOTABLE_SHARE = 0.05


def use_normal(caller: SampleCaller, counts: Counts, population: Population | None) -> None:
    """From here on, its verdicts say which alleles are somatic."""
    normal, sample = Normal(caller, counts), caller.counts.sample
    caller.normal = counts
    caller.mark_with(normal.marked)
    name = counts.sample + "_normal" * (counts.sample == sample)
    caller.pair = _described(normal) | {"is_normal": True, "source": counts.source, "column": name}
    caller.pair["tumour_in_normal"] = share = normal.share_of_tumour
    if normal.identity.verdict == DIFFERENT:
        caller.model.warnings.append(f"{_no_pair(normal, sample)}, so its own pass as somatic")
    elif (
        population
        and (common := identity_of(caller.counts, counts, population.is_common)).verdict
        == DIFFERENT
    ):
        caller.pair["identity"] = DIFFERENT
        caller.model.warnings.append(
            f"no pair: {counts.sample} lacks {common.lacking} of the {common.alleles} alleles of "
            f"{sample} that are common in the population. It is another person's"
        )
    elif (
        normal.identity.verdict == UNKNOWN
        and (own := identity_of(caller.counts, counts)).is_hardly_shared
    ):
        caller.model.warnings.append(
            f"no pair: {sample} has {own.lacking} alleles near 50% or 100% that its normal "
            f"{counts.sample} lacks, and the two share only {own.alleles - own.lacking}. Unless "
            "those are all somatic, the normal is another person's"
        )
    elif normal.identity.verdict == UNKNOWN:
        log.info(
            "%s%s: the target has too few inherited alleles (%d) to tell whether %s is the same "
            "person's",
            *(HINT, sample, normal.identity.alleles, counts.sample),
        )
    if share:
        sentence = (
            f"tumour in the normal: {counts.sample} has the somatic alleles at {percent(share)} "
            f"of their fractions in {sample}. That is allowed for"
        )
        if share >= _NOTABLE_SHARE:
            caller.model.warnings.append(sentence)
        else:
            log.info("%s: %s", sample, sentence)


def check_control(caller: SampleCaller, counts: Counts) -> None:
    """It need not be the same person's, so the verdicts stay as they are."""
    normal, warnings = Normal(caller, counts), caller.model.warnings
    caller.pair = _described(normal)
    if normal.identity.verdict == DIFFERENT:
        warnings.append(f"{_no_pair(normal, caller.counts.sample)}, if it is meant as its normal")
    if undecided := normal.undecided():
        warnings.append(
            f"the control {counts.sample} has too few good bases at {undecided} common call(s) to "
            "show that they are not inherited. If it is a matched normal, give it as --normal"
        )


def _described(normal: Normal) -> dict[str, Any]:
    return {"sample": normal.counts.sample, "identity": normal.identity.verdict}


def _no_pair(normal: Normal, sample: str) -> str:
    alleles, lacking = normal.identity
    return (
        f"no pair: {sample} lacks {lacking} of the {alleles} inherited alleles of "
        f"{normal.counts.sample}. That is another person's"
    )
