"""Every allele that stood out in any sample, with its counts in all of them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from outprop import layout
from outprop.arrays import Ints, Texts, Titled, ratio, transposed
from outprop.counts.keys import contig_numbers, make_keys
from outprop.counts.proportions import Names, find_rows
from outprop.counts.spelling import classify
from outprop.report.summary import Summary, read_summary
from outprop.tables.parquet import read_parquet

ALLELE = ("chrom", "pos", "ref", "alt")
NOT_CALLED = "."


def alleles_in(summary: Summary) -> Iterator[tuple[Any, ...]]:
    return zip(*(summary["calls"][name] for name in ALLELE), strict=True)


def proportions(folder: Path, summaries: Sequence[Path]) -> Iterator[Titled]:
    """One sample at a time. A sample that has only a VCF has rows only for what that lists."""
    found = {allele for path in summaries for allele in alleles_in(read_summary(path))}
    ordered = sorted(found)
    index = {allele: at for at, allele in enumerate(ordered)}
    alleles = Names(*transposed(ordered, (object, int, object, object)))
    kind, sequence = transposed([classify(*x[2:]) for x in ordered], (np.uint8, object))
    for path in summaries:
        summary = read_summary(path)
        calls: Ints = np.zeros(alleles.size, np.int64)
        depth = calls.copy()
        counts = folder / layout.COUNTS.format(sample=path.stem)
        if known := "reads" in summary and counts.is_file():
            calls, depth = _counted(counts, alleles, kind, sequence)
        verdict = np.full(alleles.size, NOT_CALLED, object)
        own = np.array([index[allele] for allele in alleles_in(summary)], int)
        for values, name in ((calls, "calls"), (depth, "depth"), (verdict, "filter")):
            values[own] = summary["calls"][name]
        sample = np.full(alleles.size, summary["sample"], object)
        fraction = ratio(calls, depth, np.nan).astype(np.float32)
        table = alleles.columns() | {"sample": sample, "calls": calls, "depth": depth}
        table |= {"af": fraction, "filter": verdict}
        yield {title: values[known | (verdict != NOT_CALLED)] for title, values in table.items()}


def _counted(path: Path, alleles: Names, kind: Ints, sequence: Texts) -> tuple[Ints, Ints]:
    counts = read_parquet(path, str(path))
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
