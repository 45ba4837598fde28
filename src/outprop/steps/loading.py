"""Counts from any file that holds them, and the samples that they are tested beside."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from outprop.calling.replicates import with_templates
from outprop.calling.sample import call_variants
from outprop.counting.counter import count_alignments
from outprop.counting.decoding.alignments import is_alignments
from outprop.counts.accounting import counting_warnings
from outprop.counts.blocks import Counts
from outprop.counts.keys import all_unless_shared, contig_of, position_of
from outprop.counts.panel import aligned, without_member
from outprop.counts.proportions import places_among
from outprop.counts.replicates import joint_counts
from outprop.counts.spelling import base_at
from outprop.counts.streams import Cursor
from outprop.errors import OutpropError
from outprop.files import Input, as_input, first_bytes
from outprop.io.tables.spool import spooled
from outprop.io.vcf.contaminants import Allele
from outprop.io.vcf.population import Population
from outprop.qc.checked import CheckedSample
from outprop.qc.findings import Findings, hidden_by_cohort
from outprop.reference import Reference
from outprop.settings import MODEL_NAMES, SHARED_COUNTING, Counting, Detecting
from outprop.steps.pairs import check_pair
from outprop.steps.panels import panel_of

log = logging.getLogger(__name__)


def load_counts(given: Path | Input, reference: Reference | None) -> Counts:
    """Returns the counts of a stored file, or of a user's table."""
    file = as_input(given)
    name, start = file.name, first_bytes(file.path, 16)
    if start.startswith(b"PAR1"):
        from outprop.io.tables.parquet import read_parquet

        counts = read_parquet(file.path, str(name))
        if reference:
            needed = all_unless_shared(counts.contigs, reference.contigs)
            reference.check(counts.contigs, needed, name)
        return counts
    if is_alignments(file.path):
        raise OutpropError(
            f"{name}: expected counts, found alignments; use 'outprop call' or 'outprop count'"
        )
    if start.startswith((b"##fileformat=VCF", b"BCF\2")):
        raise OutpropError(f"{name}: expected counts, found a VCF; use 'outprop filter'")
    from outprop.io.tables.user import read_user_table

    return read_user_table(file.path, name, reference)


def load_sample(given: Path | Counts, reference: Reference | None, counting: Counting) -> Counts:
    """Returns the counts of a control or of another sample beside the main one.

    Alignments are counted.
    """
    if isinstance(given, Counts):
        return given
    if not is_alignments((file := Input(given)).path):
        return load_counts(file, reference)
    if reference is None:
        raise OutpropError(f"{given}: expected --ref with alignments, found none")
    return count_alignments([file], reference, replace(counting, sample=None, name=None))


def with_normal(
    controls: Sequence[Path | Counts],
    normal: Path | Counts | None,
    has_cohort: bool,
    reference: Reference | None,
    counting: Counting,
) -> tuple[list[Counts], Counts | None]:
    """Returns the controls, and the matched normal.

    That is the given one, or else the one sample beside a panel.
    """
    lenient = replace(counting, umi_is_optional=True)
    may_be_a_pair = normal is None and len(controls) + has_cohort == 2
    others = [load_sample(x, reference, lenient if may_be_a_pair else counting) for x in controls]
    own = None if normal is None else load_sample(normal, reference, lenient)
    if may_be_a_pair and len(single := [x for x in others if not x.members]) == 1:
        own, others = single[0], [x for x in others if x.members]
        log.info("%s: is taken as the matched normal, as it is given beside a panel", own.source)
    if own and (own.members or "shard" in own.settings):
        raise OutpropError(
            f"{own.source}: expected one whole sample as the normal, found a panel or a shard"
        )
    return others, own


def call_sample(
    counts: Counts,
    settings: Detecting,
    reference: Reference | None = None,
    controls: Sequence[Path | Counts] = (),
    cohort: Path | None = None,
    counting: Counting | None = None,
    replicates: Sequence[Path | Counts] = (),
    normal: Path | Counts | None = None,
    population: Population | None = None,
    contaminants: Collection[Allele] = (),
) -> CheckedSample:
    """Loads the other samples, calls the sample's variants, and warns of what is amiss."""
    counting = counting or counting_of(counts)
    others, own = with_normal(controls, normal, bool(cohort), reference, counting)
    if own:
        own = aligned(own, counts)
    if population:
        if not counts.genomic:
            raise OutpropError(
                f"{counts.source}: expected chrom, pos, ref and alt for --population, "
                "found only counts"
            )
        population.check(counts.contigs, counts.source)
    counts, control = with_control(
        counts, settings, reference, others, cohort, counting, replicates
    )
    if own:
        _check_overlap(counts, own := spooled(own), "normal")
    frequencies = population.frequencies if population else None

    called = call_variants(counts, settings, control, own, frequencies, contaminants)

    findings, pair = Findings(called), check_pair(called, population)
    warnings = [x.sentence for x in findings.found] + called.caller.model.warnings + pair.warnings
    if cohort:
        warnings += hidden_by_cohort(called.outliers())
    for warning in warnings:
        log.warning("%s: %s", counts.sample, warning)
    return CheckedSample(**vars(called), findings=findings, pair=pair.facts, warnings=warnings)


def with_control(
    counts: Counts,
    settings: Detecting,
    reference: Reference | None = None,
    controls: Sequence[Path | Counts] = (),
    cohort: Path | None = None,
    counting: Counting | None = None,
    replicates: Sequence[Path | Counts] = (),
) -> tuple[Counts, Counts | None]:
    """Returns the sample summed with its replicates, and the sum of its controls.

    Controls and replicates are opened and checked before the sample is counted.
    """
    if (controls or cohort) and settings.is_as_published:
        raise OutpropError(
            f"control: {MODEL_NAMES[settings.model]} takes none; use the calibrated model"
        )
    if replicates and settings.is_as_published:
        raise OutpropError(
            f"replicate: {MODEL_NAMES[settings.model]} takes none; use the calibrated model"
        )
    if controls and cohort:
        raise OutpropError("expected controls or a cohort, found both")
    if shard := counts.settings.get("shard"):
        raise OutpropError(
            f"{counts.source}: expected a whole sample, found shard {shard[0]} of {shard[1]}; "
            "join them with 'outprop merge'"
        )
    counting = counting or counting_of(counts)
    normals = [load_sample(path, reference, counting) for path in controls]
    normals += [load_counts(cohort, reference)] if cohort else []
    others = [load_sample(path, reference, counting) for path in replicates]
    for other in (*normals, *others):
        warn_of_other_counting(counts, other)
    if "alignments" in counts.settings:
        for warning in counting_warnings(counts):
            log.warning("%s: %s", counts.source, warning)
    control = None
    if normals:
        control = aligned(normals[0] if len(normals) == 1 else panel_of(normals), counts)
    counts, others = spooled(counts), [spooled(aligned(other, counts)) for other in others]
    for library in (counts, *others) if control and cohort else ():
        if control and (library is counts or library.sample in control.members):
            control = without_member(control, library)
    for empty in [x for x in others if not any(block.sites.size for block in x.blocks())]:
        log.warning("%s: has no usable reads, and is left out as a replicate", empty.source)
        others = [other for other in others if other is not empty]
    if others:
        counts = _with_replicates(counts, others)
    if control:
        control = spooled(control)
        _check_overlap(counts, control)
    return counts, control


def _with_replicates(counts: Counts, replicates: list[Counts]) -> Counts:
    for replicate in replicates:
        _check_overlap(counts, replicate, "replicate")
    return with_templates(spooled(joint_counts(counts, replicates)))


def counting_of(counts: Counts, exactly: bool = False) -> Counting:
    """Returns the settings that the sample was counted with, for controls that come as alignments.

    ``exactly`` is for the sample's own reads.
    """
    like: dict[str, Any] = {
        x: counts.settings[x]
        for x in ("min_baseq", "min_mapq", "umi", "min_family", *["sample"] * exactly)
        if x in counts.settings
    }
    for name in ("targets", "primers"):
        if name in counts.settings and ((bed := Path(counts.settings[name])).is_file() or exactly):
            like[name] = bed
    if "targets" in like:
        like["padding"] = counts.settings.get("padding")
    return Counting(**like)


def warn_of_other_counting(counts: Counts, normal: Counts) -> None:
    if "min_baseq" in counts.settings and "min_baseq" in normal.settings:
        for name in SHARED_COUNTING:
            ours, theirs = (x.settings.get(name, "none") for x in (counts, normal))
            if ours != theirs and (name != "primers" or "none" in (ours, theirs)):
                log.warning(
                    "%s: counted with %s %s, but the sample with %s",
                    normal.source,
                    name,
                    theirs,
                    ours,
                )


def _check_overlap(counts: Counts, control: Counts, role: str = "control") -> None:
    cursor, sites, covered = Cursor(control), 0, 0
    for block in counts.blocks():
        theirs = cursor.alongside(block).sites
        at, there = places_among(block.sites, theirs)
        ours, other = base_at(block.sites.context[at], 0), base_at(theirs.context, 0)
        if (differs := there & (ours != other) & (ours < 4) & (other < 4)).any():
            row = int(np.argmax(differs))
            key = theirs.key[row]
            raise OutpropError(
                f"{control.source}: expected the reference base {'ACGT'[ours[row]]} of "
                f"{counts.source} at "
                f"{list(counts.contigs)[contig_of(key)]}:{position_of(key) + 1}, found "
                f"{'ACGT'[other[row]]}"
            )
        sites += block.sites.size
        covered += int((there & (theirs.depth > 0)).sum())
    if sites and not covered:
        raise OutpropError(
            f"{control.source}: expected a {role} that covers sites of {counts.source}, found none"
        )
    if 2 * covered < sites:
        log.warning(
            "%s: covers only %.0f%% of the sample's sites", control.source, 100 * covered / sites
        )
