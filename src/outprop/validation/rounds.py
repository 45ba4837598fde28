"""Spikes alleles into one sample's reads, round by round, and calls them as any others."""

import logging
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from outprop.arrays import Array, Columns, Floats, records, transposed
from outprop.calling.allele_table import NO_TEXT, NOISE, PASS, AlleleTable
from outprop.calling.haplotypes.called import is_real
from outprop.counting.counter import count_alignments, misread_umis
from outprop.counting.reads.spiking import SpikeIn, Spiking
from outprop.counts.blocks import Counts
from outprop.counts.keys import contig_numbers, make_keys
from outprop.counts.proportions import Names, counts_of, find_rows
from outprop.counts.spelling import classify
from outprop.errors import OutpropError
from outprop.qc.checked import CheckedSample
from outprop.reference import Reference
from outprop.steps.loading import call_sample, counting_of
from outprop.validation.design import KINDS, Drawn, Sites, rounds_of
from outprop.validation.truth import atoms

AT_ITS_LIMIT = 0.0  # in the place of a fraction
_TYPES = (object, np.int64, object, np.int64, object, object)


@contextmanager
def _quietly() -> Iterator[None]:
    """Silences warnings, as the sample's own job has given them."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


class _Library:
    def __init__(self, counts: Counts, reads: Sequence[Path], reference: Reference) -> None:
        recorded = counts.settings
        self._files = list(reads) or [Path(x) for x in recorded.get("alignments", ())]
        if not self._files:
            raise OutpropError(
                f"{counts.source}: expected counted reads to spike alleles into, found none"
            )
        self._counting = replace(counting_of(counts, exactly=True), name=counts.sample)
        self._reference = reference
        self._leaders: Array | None = None

    def spiked(self, spikes: list[SpikeIn], seed: int) -> Counts:
        given = self._files, self._reference, self._counting
        if self._leaders is None:
            self._leaders = misread_umis(*given)
        return count_alignments(*given, spiking=Spiking(spikes, seed, self._leaders))


class Rounds:
    """``called`` is of the sample as it is. All jobs of a sample draw the same alleles."""

    def __init__(
        self,
        called: CheckedSample,
        libraries: Sequence[Counts],
        reads: Sequence[Path],
        reference: Reference,
    ) -> None:
        self._called, self._reference = called, reference
        own, *others = libraries
        self._libraries = [
            _Library(own, reads, reference),
            *(_Library(x, (), reference) for x in others),
        ]
        self._sites = Sites(called.counts, self._own_alleles())
        # Spiked-in variants would loosen a false discovery rate for each other.
        self._settings = replace(called.settings, fdr=None, alpha=called.caller.threshold.alpha)

    def _own_alleles(self) -> Array:
        keys: list[int] = []
        for table in self._called.outliers():
            starts = make_keys(
                contig_numbers(table.chrom, self._called.counts.contigs), table.pos - 1
            )
            for start, row in zip(starts.tolist(), records(table.flat_columns()), strict=True):
                if is_real(row["filter"], row["af"]):
                    keys += range(start, start + len(row["ref"]))
        return np.array(keys, np.int64)

    def _stated(self, alleles: Sequence[Drawn]) -> Floats:
        """Returns the limit of detection that the unchanged sample gives each allele."""
        called, keys = self._called, np.array([x.key for x in alleles], np.int64)
        kind, letters = transposed([classify(x.ref, x.alt) for x in alleles], (np.uint8, object))
        found, order = np.ones(len(keys)), np.argsort(keys, kind="stable")
        for prepared in called.caller.model.blocks(lambda block: block.has_keys(keys[order])):
            at = order[np.isin(keys[order], prepared.block.sites.key)]
            rows = find_rows(prepared.block, keys[at], kind[at], letters[at], called.counts)
            found[at] = called.call(prepared, rows).limit
        return found

    def design(self, fractions: Sequence[float], each: int, seed: int) -> Columns:
        """Returns the alleles to spike in: of each kind, ``each`` for every VAF, and as many at
        their own limits.
        """
        sites, counts = self._sites, self._called.counts
        sites.check(fractions)
        rng = np.random.default_rng([seed, zlib.crc32(counts.sample.encode(errors="replace"))])
        streams = [sites.drawn(kind, self._reference.fetch, rng) for kind in KINDS]
        alleles = [x for stream in streams for x in islice(stream, each)]
        asked = [AT_ITS_LIMIT] * len(alleles)
        for fraction in fractions:
            alleles += (x for stream in streams for x in islice(stream, each))
            asked += [fraction] * (len(alleles) - len(asked))
        table = dict(zip(Drawn._fields, transposed(alleles, _TYPES), strict=True))
        stated, is_asked = self._stated(alleles), np.array(asked) != AT_ITS_LIMIT
        names = Names(table["chrom"], table["pos"], table["ref"], table["alt"])
        return table | {
            "target": _targets(counts, table["key"], table["chrom"]),
            "fraction": np.where(is_asked, asked, stated),
            "at_stated_limit": ~is_asked,
            "stated_limit": stated,
            "calls_before": counts_of(names, counts)[0],
            "round": rounds_of(table["key"].tolist(), sites.size, rng) + 1,
        }

    def result(self, table: Columns, seed: int) -> Columns:
        """Returns one round's rows, with what was found of each."""
        spikes = []
        for row in records(table):
            kind, letters = classify(row["ref"], row["alt"])
            spikes.append(SpikeIn(row["key"], kind, letters or row["ref"], row["fraction"]))
        base, fetch = self._called.caller, self._reference.fetch
        seeds = (zlib.crc32(f"{seed} {table['round'][0]} {n}".encode()) for n in range(1 << 16))
        with _quietly():
            own, *others = (x.spiked(sorted(spikes), next(seeds)) for x in self._libraries)
            controls = [base.model.control] if base.model.control else []
            normal = base.normal.counts if base.normal else None
            called = call_sample(
                own, self._settings, self._reference, controls, None, None, others, normal
            )
            found = AlleleTable.concat([called.caller.empty_table(), *called.records()])
        statuses = {
            atom: row["filter"]
            for row in sorted(records(found.flat_columns()), key=lambda x: x["filter"] == PASS)
            for atom in atoms(row["chrom"], row["pos"], row["ref"], row["alt"], fetch)
        }
        names = Names(table["chrom"], table["pos"], table["ref"], table["alt"])
        each = zip(names.chrom, names.pos.tolist(), names.ref, names.alt, strict=True)
        alt_reads, depth = counts_of(names, called.counts)
        filters = np.array([statuses.get(name, NOISE) for name in each], object)
        return table | {"calls": alt_reads, "depth": depth, "filter": filters}


def _targets(counts: Counts, keys: Array, contigs: Array) -> Array:
    """Returns the name of the first target or amplicon that holds each, or else the contig."""
    if not counts.regions:
        return contigs
    names, starts, ends = transposed(counts.regions, (object, np.int64, np.int64))

    def name(key: int, contig: str) -> str:
        if not (at := np.flatnonzero((starts <= key) & (key < ends))).size:
            return NO_TEXT
        start, end = (int(x[at[0]]) & 0xFFFFFFFF for x in (starts, ends))
        return str(names[at[0]] or f"{contig}:{start + 1}-{end}")

    return np.array([*map(name, keys.tolist(), contigs)], object)
