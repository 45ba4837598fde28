"""The Python functions, which give counts and variant calls as pandas DataFrames."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import pandas as pd

from outprop.arrays import stacked
from outprop.calling.allele_table import AlleleTable
from outprop.counting.counter import count_alignments
from outprop.counts.blocks import Counts
from outprop.files import Outputs
from outprop.io.tables.tested_alleles import output_columns
from outprop.io.tables.tsv import count_rows
from outprop.io.tables.user import read_user_table
from outprop.reference import Reference
from outprop.settings import Counting, Detecting, Knowledge
from outprop.steps.comparing import compare_samples
from outprop.steps.evidence import EvidenceFile
from outprop.steps.knowledge import ListsAndGenes, SampleResults
from outprop.steps.loading import call_sample, load_counts
from outprop.steps.results import SideFiles, TargetFiles, VariantFile
from outprop.steps.tracking import track_samples

StrPath = str | os.PathLike[str]
Sample = StrPath | pd.DataFrame


def count(
    alignments: StrPath | Sequence[StrPath],
    ref: StrPath,
    *,
    targets: StrPath | None = None,
    padding: int | None = None,
    primers: StrPath | None = None,
    min_baseq: int = Counting.min_baseq,
    min_mapq: int = Counting.min_mapq,
    sample: str | None = None,
    threads: int = Counting.threads,
    umi: str | None = None,
    min_family: int | None = None,
) -> pd.DataFrame:
    """Count the alleles in one sample's sorted BAM, CRAM or SAM files, as ``outprop count`` does.

    Args:
        umi: Count molecules, by the UMI in this tag; "name" if it ends the read's name.

    Returns:
        A table like that of :func:`read_counts`.

    Raises:
        OutpropError: An input or a setting cannot be used.
    """
    paths = [alignments] if isinstance(alignments, str | os.PathLike) else alignments
    settings = Counting(
        targets=_path(targets),
        padding=padding,
        primers=_path(primers),
        min_baseq=min_baseq,
        min_mapq=min_mapq,
        sample=sample,
        threads=threads,
        umi=umi,
        min_family=min_family,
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
    replicate: Sample | Iterable[Sample] = (),
    hotspots: StrPath | None = None,
    annotation: StrPath | None = None,
    consensus: StrPath | None = None,
    min_af: float | None = None,
    min_depth: int | None = None,
    min_calls: int | None = None,
    split_mnv: bool = False,
    consensus_threshold: float | None = None,
    haplotypes: StrPath | None = None,
    codons: StrPath | None = None,
    normal: Sample | None = None,
    population: StrPath | None = None,
    depths: StrPath | None = None,
    ivar: StrPath | None = None,
    evidence: StrPath | None = None,
    evidence_molecules: int | None = None,
    maf: StrPath | None = None,
) -> pd.DataFrame:
    """Give a verdict on every allele, as ``outprop detect`` does.

    Args:
        counts: A file of counts, or a DataFrame with at least ``calls`` and ``depth``.
        ref: The FASTA. Without it, context comes from the counts.
        controls: Normals: their counts or alignments, or one panel.
        fdr: The false discovery rate; 0.01 unless ``alpha`` is given or the model is the paper's.
        replicate: Other libraries of the same specimen.
        hotspots: A VCF of alleles, or a table of ``gene`` and ``aa_change``. Each gets a row.
        annotation: Genes, as GFF3 or GTF. It needs ``ref``.
        consensus: A FASTA to write the sample's major sequence to.
        haplotypes: A TSV to write the haplotypes of each window to.
        codons: A TSV to write each changed amino acid to. It needs ``annotation``.
        normal: The same person's normal, beside any controls.
        population: An indexed VCF whose INFO/AF tells common germline alleles.
        depths: A TSV to write the depth of every position to, as Freyja reads it.
        ivar: A TSV to write the outliers to, as iVar does.
        evidence: A BAM to write reads of each call to. It needs ``ref``, and a file of counts.
        maf: A file to write the passing calls to, as MAF.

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
        min_af=min_af,
        min_depth=min_depth,
        min_calls=min_calls,
        consensus_threshold=consensus_threshold,
    )
    reference = _reference(ref)
    known = ListsAndGenes(
        Knowledge(
            hotspots=_path(hotspots), annotation=_path(annotation), population=_path(population)
        ),
        reference,
    )
    normals = _samples(controls, "a control", reference)
    others = _samples(replicate, "a replicate", reference)
    if isinstance(counts, pd.DataFrame):
        sample = _counts_of(counts, "the DataFrame", reference)
    else:
        sample = load_counts(Path(counts), reference)
    own = _samples(() if normal is None else normal, "the normal", reference)
    files = (counts, ref, hotspots, annotation, population, *own, *normals, *others)
    with Outputs(Path(x) for x in files if isinstance(x, str | os.PathLike)) as outputs:
        beside = TargetFiles(
            outputs,
            SideFiles(None, None, *map(_path, (consensus, haplotypes, codons, depths, ivar))),
        )
        beside.check(sample, known)
        mutations = maf and VariantFile(outputs, Path(maf), ".maf", alleles=None, csi=False)
        if mutations:
            mutations.check(sample)
        reads = evidence and EvidenceFile(outputs, Path(evidence), (), evidence_molecules, False)
        if reads:
            reads.check(sample, reference)
        calling = call_sample(
            sample,
            settings,
            reference,
            normals,
            replicates=others,
            normal=next(iter(own), None),
            population=known.population,
        )
        results = SampleResults(calling, known, split_mnv)
        parts = output_columns(results.rows(True), calling.counts, results.empty())
        tested = pd.DataFrame(stacked(list(parts)))
        beside.write(results, {}, [])
        if mutations:
            mutations.write(results, command="")
        if reads:
            variants = AlleleTable.concat([results.empty(), *results.rows(False)])
            reads.write(variants.flat_columns(), results.hotspots(), False)
    tested.attrs["settings"] = results.recorded
    return tested


def track(
    vcf: StrPath,
    inputs: Sample | Iterable[Sample],
    *,
    ref: StrPath | None = None,
    controls: Sample | Iterable[Sample] = (),
    alpha: float | None = None,
    seed: int = Detecting.seed,
    targets: StrPath | None = None,
    padding: int | None = None,
    primers: StrPath | None = None,
    min_baseq: int = Counting.min_baseq,
    min_mapq: int = Counting.min_mapq,
    umi: str | None = None,
    min_family: int | None = None,
    threads: int = Counting.threads,
    normal: Sample | None = None,
) -> pd.DataFrame:
    """Ask whether each sample holds the alleles of a VCF as a set, as ``outprop track`` does.

    Args:
        inputs: Each sample's alignments or counts.
        alpha: The p-value that ``detected`` needs; 0.01 by default.
        normal: The same person's normal. What it has of the tumour is not taken for noise.

    Returns:
        One row for each sample, with the columns of that command's table.

    Raises:
        OutpropError: An input or a setting cannot be used.
    """
    counting = Counting(
        targets=_path(targets),
        padding=padding,
        primers=_path(primers),
        min_baseq=min_baseq,
        min_mapq=min_mapq,
        umi=umi,
        min_family=min_family,
        threads=threads,
    )
    settings, reference = Detecting(alpha=alpha, seed=seed), _reference(ref)
    samples, normals = (
        _samples(inputs, "a sample", reference),
        _samples(controls, "a control", reference),
    )
    own = _samples(() if normal is None else normal, "the normal", reference)
    return pd.DataFrame(
        track_samples(Path(vcf), samples, reference, normals, counting, settings, *own)
    )


def compare(
    first: Sample,
    second: Sample,
    *,
    ref: StrPath | None = None,
    controls: Sample | Iterable[Sample] = (),
    fdr: float | None = None,
) -> pd.DataFrame:
    """Find the alleles that rose or fell between two samples, as ``outprop compare`` does.

    Args:
        first: The earlier sample's counts, or its alignments to be counted at the defaults.

    Returns:
        One row for each allele that either sample has, with the columns of that command's table.

    Raises:
        OutpropError: An input or a setting cannot be used.
    """
    reference = _reference(ref)
    samples = _samples([first, second], "a sample", reference)
    normals = _samples(controls, "a control", reference)
    return pd.DataFrame(compare_samples(samples, reference, normals, Counting(), fdr))


def _samples(
    given: Sample | Iterable[Sample], role: str, reference: Reference | None
) -> list[Path | Counts]:
    listed = [given] if isinstance(given, str | os.PathLike | pd.DataFrame) else given
    return [
        _counts_of(x, role, reference) if isinstance(x, pd.DataFrame) else Path(x) for x in listed
    ]


def _path(path: StrPath | None) -> Path | None:
    return None if path is None else Path(path)


def _reference(path: StrPath | None) -> Reference | None:
    return None if path is None else Reference(Path(path))


def _frame_of(counts: Counts) -> pd.DataFrame:
    frame = pd.DataFrame(stacked(list(count_rows(counts))))
    frame = frame.astype({name: "int64" for name in frame if frame[name].dtype.kind == "u"})
    frame.attrs = {name: getattr(counts, name) for name in ("sample", "settings", "reads", "bases")}
    return frame


def _counts_of(frame: pd.DataFrame, name: str, reference: Reference | None) -> Counts:
    """Returns the DataFrame's counts.

    It is read as text, so that it gets the same checks as a file.
    """
    with TemporaryDirectory(prefix="outprop-") as folder:
        frame.to_csv(path := Path(folder, "table.tsv"), sep="\t", index=False)
        counts = read_user_table(path, Path(name), reference)
    counts.sample = str(frame.attrs.get("sample", counts.sample))
    return counts
