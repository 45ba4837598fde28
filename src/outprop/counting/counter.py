"""Runs the kernel over one sample's alignment files."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from outprop.arrays import Array
from outprop.counting.decoding.alignments import Alignments, choose_groups, inspect, whole_contigs
from outprop.counting.jobs.job import Job, Library
from outprop.counting.jobs.pieces import cuts, in_order
from outprop.counting.jobs.shards import share_of
from outprop.counting.reads.primers import read_primers
from outprop.counts.accounting import counting_warnings, describe, summed
from outprop.counts.blocks import Block, Counts
from outprop.counts.keys import contig_of
from outprop.counts.spelling import DELETION
from outprop.errors import OutpropError, listing
from outprop.names import sample_name
from outprop.progress import Progress
from outprop.reference import Reference
from outprop.settings import Counting
from outprop.tables.bed import read_targets

log = logging.getLogger(__name__)

# Reads laid on an unrelated sequence differ at three bases in four.
_WRONG_REFERENCE_SHARE = 0.5
_SITES_TO_TELL = 100


@dataclass(frozen=True)
class Share:
    """The part of a sample that one job counts."""

    shard: int = 1
    shards: int = 1
    indexes: Sequence[Path] = ()  # one for each file, if they are not beside them


def count_alignments(
    paths: Sequence[Path],
    reference: Reference,
    settings: Counting,
    share: Share | None = None,
    vectors: bool = True,
) -> Counts:
    """Check everything now. The counting is done as the blocks are read, once."""
    share = share or Share()
    if len({path.resolve() for path in paths}) < len(paths):
        raise OutpropError(f"{listing(paths)}: expected different files, found one twice")
    indexes: Sequence[Path | None] = share.indexes or [None for _ in paths]
    files = [inspect(path, reference, index) for path, index in zip(paths, indexes, strict=True)]
    contigs = files[0].contigs
    for file in files[1:]:
        if list(file.contigs.items()) != list(contigs.items()):
            raise OutpropError(
                f"{file.path}: expected the contigs of {files[0].path} ({listing(contigs)}) in "
                f"the same order and lengths, found {listing(file.contigs)}"
            )
    groups = choose_groups(files, settings.sample, settings.name)
    all_targets = _checked_targets(files, reference, settings.targets)
    primers = [np.empty((3, 0), np.int64)] * 2
    if settings.primers:
        primers = read_primers(settings.primers, contigs)

    # Threads count pieces side by side where an index allows it, and otherwise only inflate.
    side_by_side = settings.threads > 1 and all(file.index and file.is_bam for file in files)
    in_parts = bool(settings.targets) or share.shards > 1 or side_by_side
    by_index = in_parts and all(file.index for file in files)
    library = Library(files, groups, reference, primers, settings, by_index, vectors)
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
        if by_index and share.shard == 1:
            counts.reads["unmapped"] += sum(file.unplaced for file in files)
        if share.shards == 1:
            report_accounting(counts)

    counts = Counts(
        listing(paths),
        settings.name or settings.sample or sample_name(paths[0]),
        contigs,
        blocks,
        all_targets,
        settings={
            "alignments": [str(path) for path in paths],
            "ref": str(reference.name),
            **settings.recorded(),
            **({"shard": [share.shard, share.shards]} if share.shards > 1 else {}),
        },
    )
    return counts


def report_accounting(counts: Counts) -> None:
    for what, fates in (("reads", counts.reads), ("bases", counts.bases)):
        log.info(
            "%s: used %s %s; dropped: %s",
            counts.source,
            f"{fates['used']:,}",
            what,
            describe(fates),
        )
    for warning in counting_warnings(counts):
        log.warning("%s: %s", counts.source, warning)


def _checked_targets(files: list[Alignments], reference: Reference, bed: Path | None) -> Array:
    """The targets, once it is certain that the reference has all that will be read."""
    contigs = files[0].contigs
    names = np.array(list(contigs), object)
    if not contigs.keys() & reference.contigs.keys():
        reference.check(contigs, list(contigs), files[0].path)
    targets = read_targets(bed, contigs) if bed else whole_contigs(contigs)
    for file in files:
        if bed and (file.index or not file.is_cram):
            needed = names[np.unique(contig_of(targets[0]))]
        else:
            needed = names if file.reads is None else names[file.reads > 0]
        reference.check(contigs, needed.tolist(), file.path)
    in_reference = np.array([name in reference.contigs for name in contigs])
    return np.ascontiguousarray(targets[:, in_reference[contig_of(targets[0])]])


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
    names, sites, differing = list(counts.contigs), 0, 0
    with closing(Progress()) as progress:
        for block in blocks:
            depth, at = block.sites.depth, block.site_of_alleles()
            calls = block.alleles.calls * (block.alleles.kind < DELETION)
            sites += block.sites.size
            differing += int((2 * np.bincount(at, calls, len(depth)) > depth).sum())
            if sites >= _SITES_TO_TELL and differing > _WRONG_REFERENCE_SHARE * sites:
                raise OutpropError(
                    f"{counts.source}: expected reads aligned to {counts.settings['ref']}, found "
                    f"that they differ from it at {differing / sites:.0%} of the sites: is it the "
                    "wrong reference?"
                )
            if (key := max(job.key for job in jobs)) >> 32 < len(names):
                reads = sum(job.records for job in jobs)
                place = f"{names[key >> 32]}:{(key & 0xFFFFFFFF) + 1:,}"
                progress.show(f"{counts.sample}: {reads:,} reads, at {place}")
            if block.sites.size:
                yield block
