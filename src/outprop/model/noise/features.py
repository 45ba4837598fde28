"""The classes by which the noise of substitutions and of indels is modelled."""

from dataclasses import dataclass, replace

import numpy as np

from outprop.arrays import Columnar, Flags, Floats, Ints, locate, ratio
from outprop.counts.blocks import Block, Sites
from outprop.counts.keys import scramble
from outprop.counts.proportions import Proportions, listed_rows, unseen_rows
from outprop.counts.spelling import (
    BASES,
    COMPLEX,
    DELETION,
    INSERTION,
    UNKNOWN_BASE,
    base_at,
    is_indel,
)
from outprop.model.noise.design import FOLDS, Design, Level
from outprop.model.noise.few_indels import restrained
from outprop.model.noise.near_indels import error_rates_near_indels
from outprop.model.noise.sequencing_error import indel_ceiling, substitution_ceiling
from outprop.model.stats.constants import (
    CONSENSUS_QUALITY,
    FEW_ALT_READS,
    GERMLINE,
    PCR_DISPERSION_OF_CONSENSUS,
    USUAL_SITE_DISPERSION,
)

_COMPLEMENT = np.array([3, 2, 1, 0, 4, 5, 6, 7], np.int32)
_STRANDS = np.array([[0], [1]], np.int32)
_BINS = 16
_NEIGHBOURS, _CLOSE = 10, 3
_NEIGHBOUR_BINS, _SHIFTS = 32, 9
_WEAKER_STRAND = np.array([0.03, 0.15])
# An indel's *shape* is twice its size class, plus 1 for an insertion. A slip is one repeat unit.
SLIP, SHORT, LONG = range(3)
SHAPES = 6
_REPEAT_BINS = np.array([1, 2, 4, 6, 8, 11, 16])
_LONG_REPEATS = np.array([4, 6])
_BIN_OF_COPIES = np.searchsorted(_REPEAT_BINS, np.arange(_REPEAT_BINS[-1] + 1), "right")
SUBSTITUTION_FAMILIES = 40
# The classes of what a site has apart from its context. No level of the rate uses two of them.
TRAIT_SIZES = {
    "neighbour_noise": _NEIGHBOUR_BINS,
    "lost_bin": _BINS,
}
INDEL_FAMILIES = SHAPES * (len(_REPEAT_BINS) + 1)


@dataclass(frozen=True, eq=False)
class SiteTraits(Columnar):
    """What is known of sites apart from their alleles."""

    context: Ints
    unit: Ints
    copies: Ints
    fold: Ints  # no row is tested against a rate that its own fold has a share in
    lost_bin: Ints  # shape (2, sites): the share of bases lost to quality
    quality: Floats  # the mean of its bases, on the worse strand; NaN if it is not known
    neighbour_noise: Ints  # how noisy the neighbouring sites are
    next_base: Ints  # of the reference, by which indels are named
    least_rate: Floats  # near a common indel


def _log_bins(share: Floats, steps: float) -> Ints:
    return np.asarray(np.minimum(-steps * np.log2(np.clip(share, 1e-9, 1)), _BINS - 1), np.int32)


def strand_balance(strand_depth: Ints | Floats) -> Level:
    """Returns how shallow each site's weaker strand is.

    A shallow one cannot contradict the other's noise.
    """
    share = np.minimum(*strand_depth) / (np.add(*strand_depth) + 1e-9)
    return Level(np.searchsorted(_WEAKER_STRAND, share), len(_WEAKER_STRAND) + 1)


def _dips(sites: Sites) -> Ints:
    """Returns how far a strand's depth is below its neighbours', which stands in for a count of
    poor bases.
    """
    depth = sites.strand_depth
    usual = depth.copy()
    for step in range(1, _NEIGHBOURS + 1):
        near = sites.key[step:] - sites.key[:-step] <= _NEIGHBOURS
        np.maximum(usual[:, step:], depth[:, :-step] * near, out=usual[:, step:])
        np.maximum(usual[:, :-step], depth[:, step:] * near, out=usual[:, :-step])
    return np.asarray(usual - depth)


def _neighbour_noise(block: Block, chosen: Ints | None) -> Ints:
    """Returns how noisy each site's neighbours are, by the geometric mean of their VAFs.

    One variant hardly moves that.
    """
    sites, alleles = block.sites, block.alleles
    substituted = np.bincount(
        block.site_of_alleles(), alleles.alt_reads * (alleles.kind < DELETION), sites.size
    )
    if chosen is None:
        logs = np.pad(np.log2((substituted + 0.5) / (sites.depth + 1)), _CLOSE)
        keys = np.pad(sites.key, _CLOSE, constant_values=-2 * _CLOSE)
    own = sites.key if chosen is None else sites.key[chosen]
    total, count = np.zeros(len(own)), np.zeros(len(own), np.int8)
    for step in (*range(-_CLOSE, 0), *range(1, _CLOSE + 1)):
        if chosen is None:
            shifted = slice(_CLOSE + step, _CLOSE + step + sites.size)
            near, log = np.abs(keys[shifted] - own) <= _CLOSE, logs[shifted]
        else:
            at = np.clip(chosen + step, 0, sites.size - 1)
            near = (at == chosen + step) & (np.abs(sites.key[at] - own) <= _CLOSE)
            depth = sites.depth_fwd[at].astype(float) + sites.depth_rev[at]
            log = np.log2((substituted[at] + 0.5) / (depth + 1))
        total += log * near
        count += near
    return np.asarray(
        np.clip(-1.5 * (total / np.maximum(count, 1)), 0, _NEIGHBOUR_BINS - 1), np.int32
    )


def _shift_class(base: dict[int, Ints], kind: Ints) -> Ints:
    """Returns the class of the runs beside each substitution.

    A run that is read one base too long or too short passes for a substitution at its end.
    """
    alt_run = sum((base[x] == kind) * (1 + (base[2 * x] == kind)) for x in (-1, 1))
    ref_run = sum((base[x] == base[0]) * (1 + (base[2 * x] == base[0])) for x in (-1, 1))
    return np.asarray(np.minimum(alt_run, 2) * 3 + np.minimum(ref_run, 2), np.int32)


def _own_contexts(block: Block) -> Ints:
    """Returns the contexts with the sample's major bases on either side of each site."""
    sites, alleles = block.sites, block.alleles
    major = np.flatnonzero(
        alleles.calls_fwd + alleles.calls_rev
        > (alleles.depth_fwd + alleles.depth_rev) // 2 + FEW_ALT_READS
    )
    major = major[alleles.kind[major] < DELETION]
    contexts = sites.context.copy() if major.size else sites.context
    for offset in (-2, -1, 1, 2) if major.size else ():
        at, there = locate(sites.key, alleles.key[major] - offset)
        at, bases = at[there], alleles.kind[major[there]]
        contexts[at] ^= ((base_at(contexts[at], offset) ^ bases) << 3 * (2 - offset)).astype(
            np.uint16
        )
    return contexts


def _base_quality(block: Block, chosen: Ints | None) -> Floats:
    """Returns each site's mean base quality by strand, whichever base the sample has there.

    The reference's bases alone would have none at a fixed variant, and so give it away.
    """
    sites, alleles = block.sites, block.alleles
    quality = np.array([sites.ref_baseq_fwd, sites.ref_baseq_rev])
    site = block.site_of_alleles()
    is_common = alleles.alt_reads > GERMLINE * (alleles.depth_fwd + alleles.depth_rev)
    common = np.flatnonzero(is_common & (alleles.kind < DELETION) & ~np.isnan(alleles.baseq))
    at, inverse = np.unique(site[common], return_inverse=True)
    strands = (sites.ref_fwd, alleles.calls_fwd), (sites.ref_rev, alleles.calls_rev)
    for mean, (ref_reads, alt_reads) in zip(quality, strands, strict=True):
        known = ref_reads[at] * ~np.isnan(mean[at])
        total = np.nan_to_num(mean[at]) * known
        total += np.bincount(inverse, alt_reads[common] * alleles.baseq[common], len(at))
        mean[at] = ratio(total, known + np.bincount(inverse, alt_reads[common], len(at)), np.nan)
    return quality if chosen is None else quality[:, chosen]


def site_traits(block: Block, chosen: Ints | None, knows_poor: bool) -> SiteTraits:
    """Returns the traits of the chosen sites, or of all sites if none are chosen."""
    at = slice(None) if chosen is None else chosen
    sites = block.sites.take(at)
    poor = np.array([sites.poor_fwd, sites.poor_rev], float)
    missing = poor if knows_poor else _dips(block.sites)[:, at]
    bases = sites.strand_depth + missing + 1
    return SiteTraits(
        context=_own_contexts(block)[at].astype(np.int32),
        unit=sites.site_unit.astype(np.int32),
        copies=sites.site_copies.astype(np.int32),
        fold=(scramble(sites.key) * FOLDS).astype(np.int32),
        lost_bin=_log_bins((missing + 0.5) / bases, 1.5),
        quality=np.fmin(*_base_quality(block, chosen)),
        neighbour_noise=_neighbour_noise(block, chosen),
        next_base=base_at(sites.context, 1),
        least_rate=error_rates_near_indels(block)[at],
    )


def error_ceiling(rows: Proportions, sites: SiteTraits) -> Floats:
    """Returns each row's highest rate of sequencing error. ``sites`` has a row for each."""
    ceiling = substitution_ceiling(sites.quality.astype(float))
    indels = np.flatnonzero(is_indel(rows.kind))
    ceiling[indels] = indel_ceiling(sites.copies[indels])
    return ceiling


def _as_read(forward: Ints, reverse: Ints, classes: int = UNKNOWN_BASE + 1) -> Level:
    """Returns the bases as the sequencer met them on each strand."""
    return Level(np.array([forward, _COMPLEMENT[reverse]], np.int32), classes)


def _crossed(first: Level, *others: Level) -> Level:
    """Returns the covariate that has a class for each combination of theirs."""
    classes, size = first
    for other in others:
        classes, size = classes * other.size + other.classes, size * other.size
    return Level(classes, size)


def _design(
    rows: Proportions,
    sites: SiteTraits,
    covariates: dict[str, Level],
    families: Level,
    prior: Floats,
    ceiling: Floats,
) -> Design:
    shape = (2, rows.size)
    return Design(
        rows.strand_alt_reads.astype(float),
        rows.strand_depth.astype(float),
        prior,
        np.zeros(rows.size),
        [Level(np.broadcast_to(classes, shape), size) for classes, size in covariates.values()],
        [families, strand_balance(rows.strand_depth)],
        sites.fold.astype(np.intp),
        ceiling,
    )


def substitution_design(rows: Proportions, sites: SiteTraits) -> Design:
    """Returns the covariates of substitutions.

    ``sites`` has a row for each row, and other kinds of allele each have one class.
    """
    base = {step: base_at(sites.context, step) for step in range(-2, 3)}
    kind = rows.kind.astype(np.int32)
    ref = np.where(kind < DELETION, base[0], UNKNOWN_BASE)
    change = _crossed(_as_read(ref, ref), _as_read(kind, kind, classes=8))
    before, after = _as_read(base[-1], base[1]), _as_read(base[1], base[-1])
    far_before, far_after = _as_read(base[-2], base[2]), _as_read(base[2], base[-2])
    strand = Level(_STRANDS, 2)
    covariates = {
        "change": change,
        "run": Level(_shift_class(base, kind), _SHIFTS),
        "neighbour_noise": Level(sites.neighbour_noise, _NEIGHBOUR_BINS),
        "change_by_strand": _crossed(change, strand),
        "lost_bases": Level(sites.lost_bin, _BINS),
        "two_bases_before": _crossed(change, before, far_before),
        "two_bases_after": _crossed(change, after, far_after),
        "trinucleotide_by_strand": _crossed(change, before, after, strand),
    }
    design = _design(
        rows,
        sites,
        covariates,
        Level(change.classes[0], SUBSTITUTION_FAMILIES),
        np.ones(1),
        error_ceiling(rows, sites),
    )
    is_consensus = 2 * np.count_nonzero(sites.quality >= CONSENSUS_QUALITY) > rows.size
    return as_independent(design, rows) if is_consensus else design


def as_independent(design: Design, rows: Proportions) -> Design:
    """Returns the design in which each alt read is a molecule of its own, unless errors come in
    twos all the same.
    """
    if np.count_nonzero(rows.alt_reads == 2) > 1 + np.count_nonzero(rows.alt_reads == 1) / 20:
        return design
    site_dispersion = min(design.most_own_dispersion, USUAL_SITE_DISPERSION)
    return replace(
        design, most_pcr_dispersion=PCR_DISPERSION_OF_CONSENSUS, most_own_dispersion=site_dispersion
    )


def indel_shapes(rows: Proportions, sites: SiteTraits) -> Ints:
    length = np.array([len(sequence) for sequence in rows.sequence], np.int32)
    first = np.array([BASES.find(sequence[0]) for sequence in rows.sequence], np.int32)
    slips = (length == sites.unit) & (
        (first == sites.next_base) | (first == base_at(sites.context, 1))
    )
    size = np.where(slips, SLIP, np.where(length <= np.maximum(2 * sites.unit, 3), SHORT, LONG))
    size[rows.kind == COMPLEX] = LONG
    return np.asarray(2 * size + (rows.kind == INSERTION))


def indels_of_every_shape(
    block: Block, traits: SiteTraits, chosen: Flags
) -> tuple[Proportions, Ints]:
    """Returns the indels at the chosen sites, a row without alt reads for each unseen shape, and
    the shapes.
    """
    listed = listed_rows(block)
    listed = listed.take(chosen[listed.site] & is_indel(listed.kind))
    shapes = indel_shapes(listed, traits.take(listed.site))
    unseen = np.repeat(chosen[:, None], SHAPES, axis=1)
    unseen[traits.unit == 0, :2] = False  # a slip there is anchored further left
    in_a_run = base_at(block.sites.context, 0) == traits.next_base  # that only the sample breaks
    unseen[in_a_run & (traits.unit == 1), 0] = False
    unseen[listed.site, shapes] = False
    site, shape = np.nonzero(unseen)
    zeros = unseen_rows(block, site, (DELETION + shape % 2).astype(np.uint8))
    return Proportions.concat([listed, zeros]), np.concatenate([shapes, shape])


def repeat_bins(copies: Ints) -> Ints:
    return np.asarray(_BIN_OF_COPIES[np.minimum(copies, _REPEAT_BINS[-1])])


def indel_design(rows: Proportions, sites: SiteTraits, shape: Ints, copies: float | None) -> Design:
    """Returns the covariates of indels.

    ``copies`` are the fragments of a molecule, where their ends tell that.
    """
    kind = Level(shape, SHAPES)
    family = _crossed(kind, Level(repeat_bins(sites.copies), len(_REPEAT_BINS) + 1))
    unit = Level(np.clip(sites.unit - 1, 0, 2), 3)
    repeated = base_at(sites.context, 1)
    # A target has few long repeats, so their gains and losses tell of each other.
    size = Level(shape // 2, SHAPES // 2)
    length_of_repeat = Level(np.searchsorted(_LONG_REPEATS, sites.copies, "right"), 3)
    covariates = {
        "shape": kind,
        "size_by_repeat": _crossed(size, length_of_repeat),
        "shape_by_copies": family,
        "unit": _crossed(family, unit),
        "repeated_base": _crossed(family, unit, _as_read(repeated, repeated)),
    }
    # Slippage about doubles with each copy. That carries a repeat with no like in the target.
    prior = 2.0 ** np.clip(sites.copies - 3, 0, 10)
    design = _design(rows, sites, covariates, family, prior, error_ceiling(rows, sites))
    is_long_repeat = sites.copies >= _LONG_REPEATS[-1]
    slips = (shape // 2 == SLIP) & is_long_repeat
    return restrained(design, rows, shape // 2 * 2 + is_long_repeat, slips, copies)
