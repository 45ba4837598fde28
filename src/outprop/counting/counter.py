"""Runs the kernel over one sample's alignment files."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from outprop.arrays import Array
from outprop.counting.decoding.alignments import (
    Alignments,
    choose_groups,
    first_reads,
    first_with_reads,
    has_umi,
    inspect,
    umi_in,
    whole_contigs,
)
from outprop.counting.jobs.job import Job, Library
from outprop.counting.jobs.pieces import cuts, in_order
from outprop.counting.jobs.shards import share_of
from outprop.counting.molecules.umi_checks import READS_TO_CHECK, umi_figures
from outprop.counting.reads.primers import amplicons, primer_ends, read_primers
from outprop.counting.reads.spiking import Spiking
from outprop.counts.accounting import counting_warnings, describe, molecule_figures, summed
from outprop.counts.blocks import Block, Counts, Region
from outprop.counts.keys import contig_of
from outprop.counts.molecules import LONGEST_SPAN
from outprop.errors import OutpropError, listing
from outprop.files import Input, as_input
from outprop.io.tables.bed import read_targets
from outprop.messages import HINT
from outprop.names import one_line, sample_name
from outprop.progress import Progress
from outprop.reference import Reference
from outprop.settings import Counting

log = logging.getLogger(__name__)

# Reads laid on an unrelated sequence differ at three bases in four.
_WRONG_REFERENCE_SHARE = 0.5
_SITES_TO_TELL = 50
# The span is the longest stretch of a molecule whose alleles are counted together.
_SHORT_READ, _SPAN_OF_SHORT_READS, _READS_TO_TELL = 600, 1024, 100


@dataclass(frozen=True)
class Share:
    """The part of a sample that one job counts."""

    shard: int = 1
    shards: int = 1
    indexes: Sequence[Path] = ()  # one for each file, if they are not beside them


def open_library(
    paths: Sequence[Path | Input],
    reference: Reference,
    settings: Counting,
    own_indexes: Sequence[Path] = (),
) -> Library:
    """Checks the files against each other and against the reference."""
    given = [x.name if isinstance(x, Input) else x for x in paths]
    if len({path.resolve() for path in given}) < len(given):
        raise OutpropError(f"{listing(given)}: expected different files, found one twice")
    indexes: Sequence[Path | None] = own_indexes or [None for _ in paths]
    files = [
        inspect(as_input(x), reference, index) for x, index in zip(paths, indexes, strict=True)
    ]
    contigs = files[0].contigs
    for file in files[1:]:
        if list(file.contigs.items()) != list(contigs.items()):
            raise OutpropError(
                f"{file.name}: expected the contigs of {files[0].name} ({listing(contigs)}) in "
                f"the same order and lengths, found {listing(file.contigs)}"
            )
    groups = choose_groups(files, settings.sample, settings.name)
    all_targets, regions = _checked_targets(
        files, reference, settings.targets, settings.padding or 0
    )
    listed = read_primers(settings.primers, contigs) if settings.primers else []
    regions = amplicons(listed, list(contigs.values()), settings.primers) or regions
    first = first_reads(files[0], reference, _READS_TO_TELL)
    are_long = any(read.query_length > _SHORT_READ for read in first)
    return Library(
        *(files, groups, reference, primer_ends(listed), settings, all_targets, regions),
        span=LONGEST_SPAN if are_long else _SPAN_OF_SHORT_READS,
        by_index=all(file.index for file in files),
    )


def _as_its_reads_allow(settings: Counting, file: Alignments, reference: Reference) -> Counting:
    first = first_reads(file, reference, _READS_TO_TELL)
    umi = settings.umi
    if umi and settings.umi_is_optional and not any(has_umi(x, umi) for x in first):
        log.info("%s: has no UMIs, so its fragments are counted", file.name)
        return replace(settings, umi=None, min_family=None)
    if not umi and first and (umi := umi_in(first[0])):
        log.info(
            "%s%s: its reads seem to carry UMIs. Unless they are consensus reads, count molecules "
            "with --umi %s",
            *(HINT, file.name, umi),
        )
    return settings


def count_alignments(
    paths: Sequence[Path | Input],
    reference: Reference,
    settings: Counting,
    share: Share | None = None,
    vectors: bool = True,
    realigns: bool = True,
    span: int | None = None,
    spiking: Spiking | None = None,
) -> Counts:
    """Returns the sample's counts.

    The inputs are checked now, and counted once, as the blocks are read.
    """
    share = share or Share()
    library = open_library(paths, reference, settings, share.indexes)
    files, contigs, all_targets = library.files, library.files[0].contigs, library.targets
    given = [file.name for file in files]
    settings = _as_its_reads_allow(settings, files[0], reference)

    # Threads count pieces side by side where an index allows it, and otherwise only inflate.
    side_by_side = settings.threads > 1 and all(file.index and file.is_bam for file in files)
    in_parts = bool(settings.targets) or share.shards > 1 or side_by_side
    by_index = in_parts and all(file.index for file in files)
    if not settings.targets and by_index:
        _refuse_reads_on_missing_contigs(files, reference)
    library = replace(library, settings=settings, by_index=by_index, span=span or library.span)
    library = replace(library, vectors=vectors, realigns=realigns, spiking=spiking)
    jobs = _jobs(library, all_targets, share, side_by_side)

    def blocks() -> Iterator[Block]:
        stream = (
            in_order([job.blocks for job in jobs], settings.threads)
            if jobs[1:]
            else jobs[0].blocks()
        )
        with closing(stream):
            yield from _watched(stream, jobs, counts)
        counts.reads.update(summed([job.reads for job in jobs]))
        counts.bases.update(summed([job.bases for job in jobs]))
        counts.library.update(summed([job.figures for job in jobs]))
        names = list(contigs)
        counts.unknown_sites += (
            [names[key >> 32], key & 0xFFFFFFFF, *votes]
            for job in jobs
            for key, *votes in job.unknown_sites
        )
        if settings.umi and share.shard == 1:
            with suppress(UnicodeError):
                reads = first_reads(files[0], reference, READS_TO_CHECK)
                counts.library.update(umi_figures(reads, settings.umi))
        if by_index and share.shard == 1:
            counts.reads["unmapped"] += sum(file.unplaced for file in files)
        if share.shards == 1:
            report_accounting(counts)

    counts = Counts(
        listing(given),
        settings.name or settings.sample or _default_name(files[0]),
        contigs,
        blocks,
        all_targets,
        has_umis=bool(settings.umi),
        has_haplotypes=True,
        regions=library.regions,
        settings={
            "alignments": [str(path) for path in given],
            "ref": str(reference.name),
            **settings.recorded(),
            **({"shard": [share.shard, share.shards]} if share.shards > 1 else {}),
        },
    )
    return counts


def misread_umis(paths: Sequence[Path], reference: Reference, settings: Counting) -> Array:
    """Returns the ``leaders`` of a Spiking."""
    if not settings.umi:
        return np.empty(0, np.uint64)
    library = open_library(paths, reference, settings)
    return Job(library, library.targets, 0, False, 1).leaders()


def _default_name(file: Alignments) -> str:
    """Returns the sample's name. A pipe's name says nothing of its sample."""
    return (
        one_line(next(iter(file.samples), "sample"))
        if file.file.is_copy
        else sample_name(file.name)
    )


def report_accounting(counts: Counts) -> None:
    for what, fates in (("reads", counts.reads), ("bases", counts.bases)):
        log.info(
            "%s: used %s %s; dropped: %s",
            counts.source,
            f"{fates['used']:,}",
            what,
            describe(fates),
        )
    if (figures := molecule_figures(counts.library))["molecules"]:
        log.info(
            "%s: %s molecules, of %.1f fragments on average; %.0f%% have both strands",
            *(counts.source, f"{figures['molecules']:,}", figures["family_size"]),
            100 * (figures["duplex_share"] or 0),
        )
    for warning in counting_warnings(counts):
        log.warning("%s: %s", counts.source, warning)


def _checked_targets(
    files: list[Alignments], reference: Reference, bed: Path | None, padding: int
) -> tuple[Array, list[Region]]:
    """Returns the targets, once it is certain that the reference has all that will be read."""
    contigs = files[0].contigs
    names = np.array(list(contigs), object)
    if not contigs.keys() & reference.contigs.keys():
        reference.check(contigs, list(contigs), files[0].name)
    targets, regions = read_targets(bed, contigs, padding) if bed else (whole_contigs(contigs), [])
    for file in files:
        # Where no index tells which contigs have reads, the kernel refuses the first such read.
        needed = names[:0] if file.reads is None else names[file.reads > 0]
        if bed:
            needed = names[np.unique(contig_of(targets[0]))]
        reference.check(contigs, needed.tolist(), file.name)
    in_reference = np.array([name in reference.contigs for name in contigs])
    return np.ascontiguousarray(targets[:, in_reference[contig_of(targets[0])]]), regions


def _refuse_reads_on_missing_contigs(files: list[Alignments], reference: Reference) -> None:
    """Raises an error for such reads, as an index without counts of reads would pass over them in
    silence.
    """
    contigs = files[0].contigs
    missing = np.array([name not in reference.contigs for name in contigs])
    for file in files:
        if (
            file.reads is None
            and missing.any()
            and (name := first_with_reads(file, reference, missing))
        ):
            reference.check(contigs, [name], file.name)


def _jobs(library: Library, all_targets: Array, share: Share, side_by_side: bool) -> list[Job]:
    files, threads = library.files, library.settings.threads
    known = [file.reads for file in files if file.reads is not None]
    weights = np.sum(known, axis=0) if known else np.array(list(files[0].contigs.values()))
    edges = (share.shard - 1) / share.shards, share.shard / share.shards
    targets, before = share_of(all_targets, weights, *edges)
    if not (side_by_side and targets.size):
        return [Job(library, targets, before, share.shard == 1 and not library.by_index, threads)]
    size = sum(file.path.stat().st_size for file in files) // share.shards
    with_reads = targets[:, weights[contig_of(targets[0])] > 0]
    pieces = (
        share_of(targets, weights, *edges) for edges in pairwise(cuts(with_reads, size, threads))
    )
    return [Job(library, piece, max(start, before), False, 1) for piece, start in pieces]


def _watched(blocks: Iterator[Block], jobs: list[Job], counts: Counts) -> Iterator[Block]:
    """Shows progress, and stops if the reads are not of this reference."""
    names = list(counts.contigs)
    with closing(Progress()) as progress:
        for block in blocks:
            sites, bases, mismatches = map(sum, zip(*(job.agreement for job in jobs), strict=True))
            if sites >= _SITES_TO_TELL and mismatches > _WRONG_REFERENCE_SHARE * bases:
                raise OutpropError(
                    f"{counts.source}: expected reads aligned to {counts.settings['ref']}, found "
                    f"that {mismatches / bases:.0%} of their bases differ from it: is it the "
                    "wrong reference?"
                )
            if (key := max(job.key for job in jobs)) >> 32 < len(names):
                reads = sum(job.records for job in jobs)
                place = f"{names[key >> 32]}:{(key & 0xFFFFFFFF) + 1:,}"
                progress.show(f"{counts.sample}: {reads:,} reads, at {place}")
            if block.sites.size:
                yield block
