"""Every allele that stood out in any sample, with its counts in all of them."""

import logging
from collections.abc import Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from outprop import layout
from outprop.arrays import Ints, Texts, Titled, ratio, transposed
from outprop.calling.verdicts import NO_TEXT, own_counts
from outprop.counts.proportions import Names, counts_of
from outprop.formats.tables.parquet import read_parquet
from outprop.report.summary import Summary, call_rows, read_summary

log = logging.getLogger(__name__)

ALLELE = ("chrom", "pos", "ref", "alt")
NOT_CALLED = "."
_ANNOTATIONS = ("gene", "aa_change")
MOST_ROWS = 5_000_000  # about 250 MB


def alleles_in(summary: Summary) -> Iterator[tuple[Any, ...]]:
    return zip(*(summary["calls"][name] for name in ALLELE), strict=True)


def proportions(folder: Path, summaries: Sequence[Path], whole: bool) -> Iterator[Titled]:
    """One sample at a time. A sample that has only a VCF has rows only for what that lists."""
    found = {x: y for path in summaries[::-1] for x, y in _annotations(read_summary(path)).items()}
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
    alleles, shared = Names.of(ordered), transposed([found[x] for x in ordered], (object, object))
    for path in summaries:
        summary = read_summary(path)
        calls: Ints = np.zeros(alleles.size, np.int64)
        depth = calls.copy()
        counts = folder / layout.COUNTS.format(sample=path.stem)
        own = np.array([index[allele] for allele in alleles_in(summary)], int)
        if (known := "reads" in summary and counts.is_file()) and len(set(own)) < alleles.size:
            calls, depth = counts_of(alleles, read_parquet(counts, str(counts), only_counts=True))
        verdict = np.full(alleles.size, NOT_CALLED, object)
        (calls[own], depth[own]), verdict[own] = _own_counts(summary), summary["calls"]["filter"]
        table = _rows(alleles, summary["sample"], calls, depth, verdict)
        for name, values in zip(_ANNOTATIONS, shared, strict=True):
            table[name] = values.copy()  # its own may differ, by the other changes of a codon
            table[name][own] = summary["calls"].get(name, values[own])
        yield {title: values[known | (verdict != NOT_CALLED)] for title, values in table.items()}


def _rows(alleles: Names, sample: str, calls: Ints, depth: Ints, verdict: Texts) -> Titled:
    table = alleles.columns() | {"sample": np.full(alleles.size, sample, object)}
    fraction = ratio(calls, depth, np.nan).astype(np.float32)
    return table | {"calls": calls, "depth": depth, "af": fraction, "filter": verdict}


def _own_counts(summary: Summary) -> Ints:
    calls = summary["calls"]
    if "replicate_calls" not in calls:
        return np.array([calls["calls"], calls["depth"]], np.int64)
    return np.array([*map(own_counts, call_rows(summary))], np.int64).reshape(-1, 2).T


def _own_rows(summary: Summary) -> Titled:
    own = summary["calls"]
    alleles = Names.of(list(alleles_in(summary)))
    calls, depth = _own_counts(summary)
    table = _rows(alleles, summary["sample"], calls, depth, np.array(own["filter"], object))
    return table | {x: np.array(own.get(x, [NO_TEXT] * alleles.size), object) for x in _ANNOTATIONS}


def _annotations(summary: Summary) -> dict[tuple[Any, ...], tuple[str, ...]]:
    columns = (summary["calls"].get(x) or repeat(NO_TEXT) for x in _ANNOTATIONS)
    return dict(zip(alleles_in(summary), zip(*columns, strict=False), strict=False))
