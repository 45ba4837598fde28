"""Every allele that stood out in any sample, with its counts in all of them."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from outprop import layout
from outprop.arrays import Ints, Texts, Titled, ratio, transposed
from outprop.counts.keys import contig_numbers, make_keys
from outprop.counts.proportions import Names, find_rows
from outprop.counts.spelling import classify
from outprop.formats.tables.parquet import read_parquet
from outprop.report.summary import Summary, read_summary

log = logging.getLogger(__name__)

ALLELE = ("chrom", "pos", "ref", "alt")
NOT_CALLED = "."
MOST_ROWS = 5_000_000  # about 250 MB


def alleles_in(summary: Summary) -> Iterator[tuple[Any, ...]]:
    return zip(*(summary["calls"][name] for name in ALLELE), strict=True)


def proportions(folder: Path, summaries: Sequence[Path], whole: bool) -> Iterator[Titled]:
    """One sample at a time. A sample that has only a VCF has rows only for what that lists."""
    found = {allele for path in summaries for allele in alleles_in(read_summary(path))}
    if not whole and len(found) * len(summaries) > MOST_ROWS and len(summaries) > 1:
        log.warning(
            "%s: has only the alleles that stood out in each sample, since all would take %s rows, "
            "and faint contamination is not traced. 'outprop gather --all' writes them",
            *(folder / layout.PROPORTIONS, f"{len(found) * len(summaries):,}"),
        )
        yield from (_own_rows(read_summary(path)) for path in summaries)
        return
    ordered = sorted(found)
    index = {allele: at for at, allele in enumerate(ordered)}
    alleles = Names(*transposed(ordered, (object, int, object, object)))
    kind, sequence = transposed([classify(*x[2:]) for x in ordered], (np.uint8, object))
    for path in summaries:
        summary = read_summary(path)
        calls: Ints = np.zeros(alleles.size, np.int64)
        depth = calls.copy()
        counts = folder / layout.COUNTS.format(sample=path.stem)
        own = np.array([index[allele] for allele in alleles_in(summary)], int)
        if (known := "reads" in summary and counts.is_file()) and len(set(own)) < alleles.size:
            calls, depth = _counted(counts, alleles, kind, sequence)
        verdict = np.full(alleles.size, NOT_CALLED, object)
        for values, name in ((calls, "calls"), (depth, "depth"), (verdict, "filter")):
            values[own] = summary["calls"][name]
        table = _rows(alleles, summary["sample"], calls, depth, verdict)
        yield {title: values[known | (verdict != NOT_CALLED)] for title, values in table.items()}


def _rows(alleles: Names, sample: str, calls: Ints, depth: Ints, verdict: Texts) -> Titled:
    table = alleles.columns() | {"sample": np.full(alleles.size, sample, object)}
    fraction = ratio(calls, depth, np.nan).astype(np.float32)
    return table | {"calls": calls, "depth": depth, "af": fraction, "filter": verdict}


def _own_rows(summary: Summary) -> Titled:
    own = summary["calls"]
    alleles = Names(*transposed(list(alleles_in(summary)), (object, int, object, object)))
    calls, depth = np.array([own["calls"], own["depth"]], np.int64)
    return _rows(alleles, summary["sample"], calls, depth, np.array(own["filter"], object))


def _counted(path: Path, alleles: Names, kind: Ints, sequence: Texts) -> tuple[Ints, Ints]:
    counts = read_parquet(path, str(path), only_counts=True)
    keys = make_keys(contig_numbers(alleles.chrom, counts.contigs), alleles.pos - 1)
    order = np.argsort(keys)
    calls, depth = np.zeros((2, alleles.size), np.int64)
    for block in counts.blocks():
        edges = block.sites.key[0], block.sites.key[-1] + 1
        at = order[slice(*np.searchsorted(keys, edges, sorter=order))]
        if at.size:
            rows = find_rows(block, keys[at], kind[at], sequence[at], counts)
            calls[at], depth[at] = rows.calls, rows.depth
    return calls, depth
