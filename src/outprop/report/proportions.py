"""Every allele that stood out in any sample, with its counts in all of them."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, repeat
from pathlib import Path
from typing import Any

import numpy as np

from outprop import layout
from outprop.arrays import Columns, Ints, Texts, ratio, transposed
from outprop.calling.allele_table import NO_TEXT, own_counts
from outprop.counts.proportions import Names, counts_of
from outprop.io.tables.parquet import read_parquet
from outprop.model.stats.constants import MINOR
from outprop.qc.samples.contamination import FEWEST_READS_SHOWN
from outprop.report.summary import Summary, call_rows, read_summary

log = logging.getLogger(__name__)

ALLELE = ("chrom", "pos", "ref", "alt")
NOT_CALLED = "."
_ANNOTATIONS = ("gene", "aa_change")
# Past the first, a sample keeps the rows that tell something; past the second, only its own.
MOST_FULL_ROWS, MOST_ROWS = 50_000, 5_000_000
MOST_OTHERS = 12  # samples in which an allele is commonest


def alleles_in(summary: Summary) -> Iterator[tuple[Any, ...]]:
    return zip(*(summary["calls"][name] for name in ALLELE), strict=True)


def proportions(folder: Path, summaries: Sequence[Path], whole: bool) -> Iterator[Columns]:
    """Yields the rows of one sample at a time.

    A sample that has only a VCF has rows only for what that lists.
    """
    found: dict[tuple[Any, ...], tuple[str, ...]] = {}
    majors: set[tuple[Any, ...]] = set()
    for summary in map(read_summary, summaries[::-1]):
        found |= _annotations(summary)
        alt_reads, depth = _own_counts(summary)
        majors.update(compress(alleles_in(summary), alt_reads >= MINOR * depth))
    rows = len(found) * len(summaries) * (not whole and len(summaries) > 1)
    if rows > MOST_ROWS:
        log.warning(
            "%s: has only the alleles that stood out in each sample, since all would take %s rows, "
            "and faint contamination is not traced. 'outprop gather --all' writes them",
            *(folder / layout.PROPORTIONS, f"{rows:,}"),
        )
        yield from (_own_rows(read_summary(path)) for path in summaries)
        return
    ordered = sorted(found)
    index = {allele: at for at, allele in enumerate(ordered)}
    alleles, shared = Names.of(ordered), transposed([found[x] for x in ordered], (object, object))
    counts: Iterable[Ints] = (_counts(folder, path, alleles, index) for path in summaries)
    least, is_major = np.zeros(alleles.size), np.array([x in majors for x in ordered], bool)
    if is_long := rows > MOST_FULL_ROWS:
        log.info(
            "%s: has the long form; 'outprop gather --all' writes every row", layout.PROPORTIONS
        )
        counts = list(counts)
        fractions = np.array([ratio(*x) for x in counts], np.float32)
        least = np.sort(fractions, axis=0)[-MOST_OTHERS - 1 :][0]
    for path, (alt_reads, depth) in zip(summaries, counts, strict=True):
        summary = read_summary(path)
        own = np.array([index[allele] for allele in alleles_in(summary)], int)
        status = np.full(alleles.size, NOT_CALLED, object)
        status[own] = summary["calls"]["filter"]
        table = _rows(alleles, summary["sample"], alt_reads, depth, status)
        for name, values in zip(_ANNOTATIONS, shared, strict=True):
            table[name] = values.copy()  # its own may differ, by the other changes of a codon
            table[name][own] = summary["calls"].get(name, values[own])
        kept = depth >= 0
        if is_long:
            has_reads = (alt_reads >= FEWEST_READS_SHOWN) | ("patient" in summary["settings"])
            kept &= (status != NOT_CALLED) | (table["af"] > least) | (is_major & has_reads)
        yield {title: values[kept] for title, values in table.items()}


def _counts(folder: Path, path: Path, alleles: Names, index: dict[tuple[Any, ...], int]) -> Ints:
    """Returns the alt reads and the depth, which are -1 where they are not known."""
    summary, counts = read_summary(path), folder / layout.COUNTS.format(sample=path.stem)
    own = [index[allele] for allele in alleles_in(summary)]
    found = np.full((2, alleles.size), -1, np.int64)
    if "reads" in summary and counts.is_file() and len(set(own)) < alleles.size:
        found[:] = counts_of(alleles, read_parquet(counts, str(counts), only_counts=True))
    found[:, own] = _own_counts(summary)
    return found


def _rows(alleles: Names, sample: str, alt_reads: Ints, depth: Ints, status: Texts) -> Columns:
    table = alleles.columns() | {"sample": np.full(alleles.size, sample, object)}
    fraction = ratio(alt_reads, depth, np.nan).astype(np.float32)
    return table | {"calls": alt_reads, "depth": depth, "af": fraction, "filter": status}


def _own_counts(summary: Summary) -> Ints:
    alt_reads = summary["calls"]
    if "replicate_calls" not in alt_reads:
        return np.array([alt_reads["calls"], alt_reads["depth"]], np.int64)
    return np.array([*map(own_counts, call_rows(summary))], np.int64).reshape(-1, 2).T


def _own_rows(summary: Summary) -> Columns:
    own = summary["calls"]
    alleles = Names.of(list(alleles_in(summary)))
    alt_reads, depth = _own_counts(summary)
    table = _rows(alleles, summary["sample"], alt_reads, depth, np.array(own["filter"], object))
    return table | {x: np.array(own.get(x, [NO_TEXT] * alleles.size), object) for x in _ANNOTATIONS}


def _annotations(summary: Summary) -> dict[tuple[Any, ...], tuple[str, ...]]:
    columns = (summary["calls"].get(x) or repeat(NO_TEXT) for x in _ANNOTATIONS)
    return dict(zip(alleles_in(summary), zip(*columns, strict=False), strict=False))
