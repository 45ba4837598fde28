"""One run of the kernel, over some of a sample's targets."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from outprop.arrays import Array
from outprop.counting._kernel import Counter, Source
from outprop.counting.alleles.candidates import LONGEST_ALLELE
from outprop.counting.decoding import bgzf
from outprop.counting.decoding.alignments import Alignments
from outprop.counting.reads.spiking import Spiking
from outprop.counts.blocks import Alleles, Block, Region, Sites
from outprop.counts.keys import position_of
from outprop.reference import Reference
from outprop.settings import Counting

_NEARBY = 600  # beyond a span


@dataclass(frozen=True)
class Library:
    """What all the jobs of a sample share."""

    files: list[Alignments]
    groups: list[list[str] | None]
    reference: Reference
    primers: list[Array]
    settings: Counting
    targets: Array  # of the whole sample
    regions: list[Region]
    span: int
    by_index: bool  # read only what the indexes list for the targets
    vectors: bool = True
    realigns: bool = True
    spiking: Spiking | None = None

    def libraries_of(self, file: Alignments) -> list[tuple[bytes, int]]:
        """Returns each read group with the number of its library, and last that of reads without a
        group.
        """
        names = sorted({"", *(x for file in self.files for x in file.libraries.values())})
        found = file.libraries if len(file.libraries) == 1 else file.libraries | {"": ""}
        pairs = ((x.encode(errors="surrogateescape"), names.index(y)) for x, y in found.items())
        return list(pairs) if len(names) > 2 else []

    def shapes(self) -> Array:
        """Returns, for each contig, 0 if it is linear, 1 if circular, and 2 if it may have no
        reads.
        """
        circular = set().union(*(file.circular for file in self.files))
        known = self.reference.contigs
        return np.array(
            [
                name in circular if name in known or self.settings.targets else 2
                for name in self.files[0].contigs
            ],
            np.int64,
        )


@dataclass
class Job:
    library: Library
    targets: Array
    accounted_from: int  # reads that start before this key are on an earlier job's account
    accounts_unplaced: bool
    threads: int  # that inflate
    key: int = 0
    records: int = 0
    reads: dict[str, int] = field(default_factory=dict)
    bases: dict[str, int] = field(default_factory=dict)
    figures: dict[str, int] = field(default_factory=dict)
    unknown_sites: list[tuple[int, ...]] = field(default_factory=list)
    agreement: tuple[int, int, int] = (0, 0, 0)  # positions, bases and mismatches so far

    def blocks(self) -> Generator[Block, None, None]:
        """Yields the counts.

        Some blocks are empty, as they must come often enough to show progress or to stop.
        """
        counter = self._counter(self._reach())
        if self.library.spiking:
            counter.spike(self.library.spiking)
        more = True
        while more:
            more = counter.run()
            self.key, self.records = counter.key, counter.records
            self.agreement = counter.agreement()
            yield _as_block(*counter.take())
        self.reads, self.bases, self.figures = counter.accounting()
        self.unknown_sites = counter.unknown_sites()

    def answers(self, questions: Sequence[Any], margin: int) -> list[Any]:
        """Returns what the molecules in its targets say of some alleles."""
        counter = self._counter(self.targets)
        counter.ask(questions, margin)
        while counter.run():
            counter.take()
        return counter.answers

    def leaders(self) -> Array:
        return self._counter(self._reach()).leaders()

    def _counter(self, reach: Array) -> Counter:
        library = self.library
        contigs = library.files[0].contigs
        return Counter(
            [
                self._source(*each, reach)
                for each in zip(library.files, library.groups, strict=True)
            ],
            bytes(library.reference.indexed_path),
            [name.encode() for name in contigs],
            np.array(list(contigs.values()), np.int64),
            library.shapes(),
            self.targets,
            reach,
            self.accounted_from,
            self.accounts_unplaced,
            library.primers,
            library.settings.min_baseq,
            library.settings.min_mapq,
            library.vectors,
            library.realigns,
            (library.settings.umi or "").encode(),
            library.settings.min_family or 1,
            library.span,
        )

    def _reach(self) -> Array:
        """Returns its targets with the sample's other targets nearby, so that an allele at an edge
        has all its reads.
        """
        if not self.targets.size:
            return self.targets
        margin = self.library.span + _NEARBY
        ends = self.targets[0, 0] - margin, self.targets[1, -1] + margin
        near = np.clip(self.library.targets, *ends)
        return np.ascontiguousarray(near[:, near[0] < near[1]])

    def _source(self, file: Alignments, groups: list[str] | None, reach: Array) -> Source:
        reach = _with_upstream(reach)
        ours = file.is_bam and bgzf.libdeflate() is not None
        source = file.source(self.library.reference, groups, 1 if ours else self.threads)
        source.set_libraries(self.library.libraries_of(file))
        chunks = [(file.first_record, file.path.stat().st_size << 16)]
        if self.library.by_index and file.index:
            chunks = source.restrict(bytes(file.index.absolute()), *reach)
        if ours:
            batches = bgzf.inflated_batches(file.file, chunks, self.threads)
            if self.library.by_index and self.targets.size:
                batches = bgzf.from_key(batches, int(reach[0, 0]))
            source.feed(batches)
        return source


def _with_upstream(reach: Array) -> Array:
    """Adds the bases before each target from which a deletion can reach into it."""
    starts = reach[0] - np.minimum(position_of(reach[0]), LONGEST_ALLELE)
    starts[1:] = np.maximum(starts[1:], reach[1, :-1])
    return np.array([starts, reach[1]])


def _as_block(sites: dict[str, Array], alleles: dict[str, Array], letters: str, text: str) -> Block:
    alleles["sequence"] = _cut(letters, alleles.pop("length"))
    alleles["molecules"] = _cut(text, alleles.pop("text_length"))
    return Block(Sites.of(**sites), Alleles.of(**alleles))


def _cut(text: str, lengths: Array) -> Array:
    found, filled = np.full(len(lengths), "", object), np.flatnonzero(lengths)
    found[filled] = [text[a:b] for a, b in pairwise([0, *np.cumsum(lengths[filled]).tolist()])]
    return found
