"""Counts and verdicts as pandas DataFrames."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import pandas as pd

from outprop.arrays import stacked
from outprop.counting.counter import count_alignments
from outprop.counts.blocks import Counts
from outprop.reference import Reference
from outprop.settings import Counting, Detecting
from outprop.steps.loading import load_counts, make_judge
from outprop.tables.tsv import count_rows
from outprop.tables.user import read_user_table
from outprop.tables.verdicts import verdict_columns

StrPath = str | os.PathLike[str]
Sample = StrPath | pd.DataFrame


def count(
    alignments: StrPath | Sequence[StrPath],
    ref: StrPath,
    *,
    targets: StrPath | None = None,
    primers: StrPath | None = None,
    min_baseq: int = Counting.min_baseq,
    min_mapq: int = Counting.min_mapq,
    sample: str | None = None,
    threads: int = Counting.threads,
) -> pd.DataFrame:
    """Count the alleles in one sample's sorted BAM, CRAM or SAM files, as ``outprop count`` does.

    Returns:
        A table like that of :func:`read_counts`.

    Raises:
        OutpropError: An input or a setting cannot be used.
    """
    paths = [alignments] if isinstance(alignments, str | os.PathLike) else alignments
    settings = Counting(
        targets=None if targets is None else Path(targets),
        primers=None if primers is None else Path(primers),
        min_baseq=min_baseq,
        min_mapq=min_mapq,
        sample=sample,
        threads=threads,
    )
    return _frame_of(count_alignments([*map(Path, paths)], Reference(Path(ref)), settings))


def read_counts(path: StrPath, *, ref: StrPath | None = None) -> pd.DataFrame:
    """Read stored counts, a panel, or any table that ``outprop detect`` reads.

    Returns:
        One row for each allele, zero calls included, with the columns of counts as TSV.
        ``attrs`` has the ``sample``, the ``settings``, and the ``reads`` and ``bases`` that were
        used and dropped.

    Raises:
        OutpropError: The file cannot be used.
    """
    return _frame_of(load_counts(Path(path), _reference(ref)))


def judge(
    counts: Sample,
    *,
    ref: StrPath | None = None,
    controls: Sample | Iterable[Sample] = (),
    model: Literal["calibrated", "paper", "exact"] = "calibrated",
    fdr: float | None = None,
    alpha: float | None = None,
    tails: int = Detecting.tails,
    pattern_fraction: float = Detecting.pattern_fraction,
    ratio: float = Detecting.ratio,
    patterns: int = Detecting.patterns,
    seed: int = Detecting.seed,
) -> pd.DataFrame:
    """Give a verdict on every allele, as ``outprop detect`` does.

    Args:
        counts: A file of counts, or a DataFrame with at least ``calls`` and ``depth``.
        ref: The FASTA. Without it, context comes from the counts.
        controls: Normals: their counts or alignments, or one panel.
        fdr: The false discovery rate; 0.01 unless ``alpha`` is given or the model is the paper's.

    Returns:
        One row for each allele, with the columns of verdicts as TSV. ``filter`` is ``PASS`` for a
        call. A DataFrame's rows keep their order, and ``attrs`` has the ``settings``.

    Raises:
        OutpropError: An input or a setting cannot be used.
    """
    settings = Detecting(
        model=model,
        fdr=fdr,
        alpha=alpha,
        tails=tails,
        pattern_fraction=pattern_fraction,
        ratio=ratio,
        patterns=patterns,
        seed=seed,
    )
    reference = _reference(ref)
    given = [controls] if isinstance(controls, str | os.PathLike | pd.DataFrame) else controls
    normals = [
        _counts_of(x, "a control", reference) if isinstance(x, pd.DataFrame) else Path(x)
        for x in given
    ]
    if isinstance(counts, pd.DataFrame):
        sample = _counts_of(counts, "the DataFrame", reference)
    else:
        sample = load_counts(Path(counts), reference)
    judging = make_judge(sample, settings, reference, normals)
    parts = verdict_columns(judging.every_allele(), sample, judging.no_verdicts())
    verdicts = pd.DataFrame(stacked(list(parts)))
    verdicts.attrs["settings"] = judging.recorded()
    return verdicts


def _reference(path: StrPath | None) -> Reference | None:
    return None if path is None else Reference(Path(path))


def _frame_of(counts: Counts) -> pd.DataFrame:
    frame = pd.DataFrame(stacked(list(count_rows(counts))))
    frame = frame.astype({name: "int64" for name in frame if frame[name].dtype.kind == "u"})
    frame.attrs = {name: getattr(counts, name) for name in ("sample", "settings", "reads", "bases")}
    return frame


def _counts_of(frame: pd.DataFrame, name: str, reference: Reference | None) -> Counts:
    """By way of text, so that a DataFrame gets the very checks that a file does."""
    with TemporaryDirectory(prefix="outprop-") as folder:
        frame.to_csv(path := Path(folder, "table.tsv"), sep="\t", index=False)
        return read_user_table(path, Path(name), reference)
