"""Every allele that stood out in any sample, with its counts in all of them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from outprop.arrays import Array, Columns, ratio
from outprop.names import as_spreadsheet_text
from outprop.pipeline import layout
from outprop.report.summary import Summary, read_summary
from outprop.tables.counts import classify, make_keys
from outprop.tables.parquet import read_parquet
from outprop.tables.rows import calls_of, depth_of, find_rows

ALLELE = ("chrom", "pos", "ref", "alt")
NOT_CALLED = "."


def alleles_in(summary: Summary) -> Iterator[tuple[Any, ...]]:
    return zip(*(summary["calls"][name] for name in ALLELE), strict=True)


def proportions(folder: Path, summaries: Sequence[Path]) -> Iterator[Columns]:
    """One sample at a time. A sample that has only a VCF has rows only for what that lists."""
    found = {allele for path in summaries for allele in alleles_in(read_summary(path))}
    ordered = sorted(found)
    index = {allele: at for at, allele in enumerate(ordered)}
    alleles = Columns.of_rows(
        ordered, dict(zip(ALLELE, (object, int, object, object), strict=True))
    )
    kinds = Columns.of_rows(
        [classify(*x[2:]) for x in ordered], {"kind": np.uint8, "sequence": object}
    )
    for path in summaries:
        summary = read_summary(path)
        calls, depth = np.zeros((2, alleles.size), np.int64)
        counts = folder / layout.COUNTS.format(sample=path.stem)
        if known := "reads" in summary and counts.is_file():
            calls, depth = _counted(counts, Columns(alleles, **kinds))
        verdict = np.full(alleles.size, NOT_CALLED, object)
        own = np.array([index[allele] for allele in alleles_in(summary)], int)
        for values, name in ((calls, "calls"), (depth, "depth"), (verdict, "filter")):
            values[own] = summary["calls"][name]
        sample = np.full(alleles.size, as_spreadsheet_text(summary["sample"]), object)
        fraction = ratio(calls, depth, np.nan).astype(np.float32)
        table = Columns(
            alleles, sample=sample, calls=calls, depth=depth, af=fraction, filter=verdict
        )
        yield table.take(known | (verdict != NOT_CALLED))


def _counted(path: Path, alleles: Columns) -> tuple[Array, Array]:
    counts = read_parquet(path, str(path))
    index = {name: at for at, name in enumerate(counts.contigs)}
    contig = np.array([index.get(name, -1) for name in alleles["chrom"]], np.int64)
    keys = make_keys(contig, alleles["pos"] - 1)
    order = np.argsort(keys)
    calls, depth = np.zeros((2, alleles.size), np.int64)
    for block in counts.blocks():
        edges = block.sites["key"][0], block.sites["key"][-1] + 1
        at = order[slice(*np.searchsorted(keys, edges, sorter=order))]
        if at.size:
            rows = find_rows(block, keys[at], alleles["kind"][at], alleles["sequence"][at], counts)
            calls[at], depth[at] = calls_of(rows), depth_of(rows)
    return calls, depth
