"""Runs the kernel over one sample's alignment files."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from outprop.arrays import Array, Columns
from outprop.counting import bgzf
from outprop.counting._kernel import Counter, Source
from outprop.counting.accounting import counting_warnings, describe
from outprop.counting.alignments import Alignments, choose_groups, inspect, whole_contigs
from outprop.counting.bed import read_primers, read_targets
from outprop.counting.shards import shard_of
from outprop.errors import OutpropError, listing
from outprop.names import sample_name
from outprop.progress import Progress
from outprop.reference import Reference
from outprop.settings import Counting
from outprop.tables.counts import ALLELE_TYPES, DELETION, SITE_TYPES, Block, Counts, contig_of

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
    indexes = share.indexes or [None] * len(paths)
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

    known = [file.reads for file in files if file.reads is not None]
    weights = np.sum(known, axis=0) if known else np.array(list(contigs.values()))
    targets, accounted_from = shard_of(all_targets, weights, share.shard, share.shards)
    partial = bool(settings.targets or share.shards > 1) and all(file.index for file in files)
    counter = Counter(
        [
            _source(file, reference, chosen, targets if partial else None, settings.threads)
            for file, chosen in zip(files, groups, strict=True)
        ],
        bytes(reference.indexed_path),
        [name.encode() for name in contigs],
        np.array(list(contigs.values()), np.int64),
        targets,
        accounted_from,
        share.shard == 1 and not partial,
        primers,
        settings.min_baseq,
        settings.min_mapq,
        vectors,
    )

    def blocks() -> Iterator[Block]:
        yield from _run(counter, counts, reference)
        reads, bases = counter.accounting()
        if partial and share.shard == 1:
            reads["unmapped"] += sum(file.unplaced for file in files)
        counts.reads.update(reads)
        counts.bases.update(bases)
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


def _source(
    file: Alignments,
    reference: Reference,
    groups: list[str] | None,
    only: Array | None,
    threads: int,
) -> Source:
    ours = file.is_bam and bgzf.libdeflate() is not None
    source = file.source(reference, groups, 1 if ours else threads)
    chunks = [(file.first_record, file.path.stat().st_size << 16)]
    if only is not None and file.index:
        chunks = source.restrict(bytes(file.index.absolute()), *only)
    if ours:
        source.feed(bgzf.inflated_batches(file.path, chunks, threads))
    return source


def _run(counter: Counter, counts: Counts, reference: Reference) -> Iterator[Block]:
    names = list(counts.contigs)
    sites = differing = 0
    with closing(Progress()) as progress:
        more = True
        while more:
            more = counter.run()
            block = _as_block(*counter.take())
            depth = block.sites["depth_fwd"] + block.sites["depth_rev"]
            substituted = block.alleles.take(block.alleles["kind"] < DELETION)
            calls = substituted["calls_fwd"] + substituted["calls_rev"]
            at = np.searchsorted(block.sites["key"], substituted["key"])
            sites += block.sites.size
            differing += int((2 * np.bincount(at, calls, len(depth)) > depth).sum())
            if sites >= _SITES_TO_TELL and differing > _WRONG_REFERENCE_SHARE * sites:
                raise OutpropError(
                    f"{counts.source}: expected reads aligned to {reference.name}, found that they "
                    f"differ from it at {differing / sites:.0%} of the sites: is it the wrong reference?"
                )
            if counter.key >> 32 < len(names):
                place = f"{names[counter.key >> 32]}:{(counter.key & 0xFFFFFFFF) + 1:,}"
                progress.show(f"{counts.sample}: {counter.records:,} reads, at {place}")
            if block.sites.size:
                yield block


def _as_block(sites: dict[str, Array], alleles: dict[str, Array], letters: str) -> Block:
    indels = np.flatnonzero(alleles["kind"] >= DELETION)
    ends = np.cumsum(alleles["length"][indels]).tolist()
    alleles["sequence"] = np.full(len(alleles["key"]), "", object)
    alleles["sequence"][indels] = [letters[a:b] for a, b in zip([0, *ends], ends, strict=False)]
    return Block(
        Columns({name: sites[name] for name in SITE_TYPES}),
        Columns({name: alleles[name] for name in ALLELE_TYPES}),
    )
