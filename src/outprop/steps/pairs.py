"""Checks a sample against its matched normal, or against a single control that may be one."""

import logging
from typing import Any, NamedTuple

from outprop.arrays import percent
from outprop.calling.normal import Normal
from outprop.calling.sample import CalledSample
from outprop.counts.blocks import Counts
from outprop.io.vcf.population import Population
from outprop.messages import HINT
from outprop.qc.samples.identity import DIFFERENT, UNKNOWN, Identity, identity_of

log = logging.getLogger(__name__)

_NOTABLE_SHARE = 0.05


class PairCheck(NamedTuple):
    facts: dict[str, Any]  # for the summary
    warnings: list[str]


def check_pair(called: CalledSample, population: Population | None) -> PairCheck:
    control = called.caller.model.control
    if called.caller.normal:
        return _check_normal(called.counts, called.caller.normal, population)
    if control and not control.members and control.complete:
        return _check_control(called, control)
    return PairCheck({}, [])


def _check_normal(tumour: Counts, matched: Normal, population: Population | None) -> PairCheck:
    normal, share = matched.counts, matched.share_of_tumour
    identity, warnings = _same_person(tumour, normal, population)
    if share:
        sentence = (
            f"tumour in the normal: {normal.sample} has the somatic alleles at {percent(share)} "
            f"of their VAFs in {tumour.sample}. That is allowed for"
        )
        if share >= _NOTABLE_SHARE:
            warnings.append(sentence)
        else:
            log.info("%s: %s", tumour.sample, sentence)
    facts = {
        "sample": normal.sample,
        "identity": identity,
        "is_normal": True,
        "source": normal.source,
        "column": f"{normal.sample}_normal" if normal.sample == tumour.sample else normal.sample,
        "tumour_in_normal": share,
    }
    return PairCheck(facts, warnings)


def _same_person(
    tumour: Counts, normal: Counts, population: Population | None
) -> tuple[str, list[str]]:
    """Returns whether the two are the same person's, and a warning if they may not be."""
    germline = identity_of(normal, tumour)
    if germline.status == DIFFERENT:
        return DIFFERENT, [f"{_no_pair(germline, tumour, normal)}, so its own pass as somatic"]
    common = population and identity_of(tumour, normal, population.is_common)
    if common and common.status == DIFFERENT:
        return DIFFERENT, [
            f"no pair: {normal.sample} lacks {common.lacking} of the {common.alleles} alleles of "
            f"{tumour.sample} that are common in the population. It is another person's"
        ]
    if germline.status != UNKNOWN:
        return germline.status, []
    if (own := identity_of(tumour, normal)).is_hardly_shared:
        return UNKNOWN, [
            f"no pair: {tumour.sample} has {own.lacking} alleles near 50% or 100% that its normal "
            f"{normal.sample} lacks, and the two share only {own.alleles - own.lacking}. Unless "
            "those are all somatic, the normal is another person's"
        ]
    log.info(
        "%s%s: the target has too few germline alleles (%d) to tell whether %s is the same "
        "person's",
        *(HINT, tumour.sample, germline.alleles, normal.sample),
    )
    return UNKNOWN, []


def _check_control(called: CalledSample, control: Counts) -> PairCheck:
    """Returns warnings only, as a control need not be the same person's."""
    germline, warnings = identity_of(control, called.counts), []
    if germline.status == DIFFERENT:
        no_pair = _no_pair(germline, called.counts, control)
        warnings.append(f"{no_pair}, if it is meant as its normal")
    normal = Normal(called.counts, called.candidates.by_block(), called.caller.linkage, control)
    if undecided := normal.undecided():
        warnings.append(
            f"the control {control.sample} has too few good bases at {undecided} common call(s) to "
            "show that they are not germline. If it is a matched normal, give it as --normal"
        )
    return PairCheck({"sample": control.sample, "identity": germline.status}, warnings)


def _no_pair(germline: Identity, tumour: Counts, normal: Counts) -> str:
    return (
        f"no pair: {tumour.sample} lacks {germline.lacking} of the {germline.alleles} germline "
        f"alleles of {normal.sample}. That is another person's"
    )
