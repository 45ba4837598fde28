"""Judges a VCF's alleles by the counts of the whole sample."""

import logging
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from outprop.arrays import Array, Columns, locate
from outprop.calling.judge import NOISE, PASS, Judge
from outprop.errors import OutpropError, listing
from outprop.reference import Reference, all_unless_shared, check_contigs
from outprop.tables.counts import Counts, base_at, classify, make_keys
from outprop.tables.rows import find_rows
from outprop.vcf.alleles import (
    PLACEHOLDERS,
    alleles_of,
    components,
    is_plain,
    spelled,
    trimmed,
)
from outprop.vcf.source import CHROM, POS, VcfSource
from outprop.vcf.verdicts import NOT_JUDGED, SHALLOW, settled

log = logging.getLogger(__name__)

# Aligners clip reads rather than open a longer gap, so the lack of one proves nothing.
LONGEST_INDEL = 50

Fetch = Callable[[str, int, int], str]


def check_same_reference(source: VcfSource, counts: Counts, reference: Reference | None) -> None:
    used, lengths = source.used.contigs, source.header.contig_lengths()
    needed = all_unless_shared(used, counts.contigs)
    check_contigs(lengths, needed, source.name, counts.contigs, counts.source)
    if reference:
        reference.check(lengths, all_unless_shared(used, reference.contigs), source.name)


def _bases_of(counts: Counts) -> Fetch:
    """In the place of a FASTA: the bases of the covered sites."""
    parts = [Columns(key=np.empty(0, np.int64), base=np.empty(0, np.uint8))]
    for block in counts.blocks():
        bases = base_at(block.sites["context"], 0).astype(np.uint8)
        parts.append(Columns(key=block.sites["key"], base=bases))
    sites = Columns.concat(parts)
    index = {name: at for at, name in enumerate(counts.contigs)}

    def fetch(contig: str, start: int, end: int) -> str:
        at, there = locate(sites["key"], make_keys(index[contig], np.arange(start, end)))
        return "".join(
            "ACGTN"[sites["base"][x]] if ok else "N" for x, ok in zip(at, there, strict=True)
        )

    return fetch


def _one_base(fetch: Fetch, contig: str, pos: int) -> str:
    return fetch(contig, pos - 1, pos)


def _wanted(
    source: VcfSource, counts: Counts, reference: Reference | None, skipped: Counter[str]
) -> Columns:
    """One row for each component of each allele."""
    fetch = reference.fetch if reference else _bases_of(counts)
    known = (x for x in enumerate(counts.contigs) if not reference or x[1] in reference.contigs)
    index = {name: at for at, name in known}
    found = []
    for line, cells in source.records():
        contig, pos, (ref, *alternates) = cells[CHROM], int(cells[POS]), alleles_of(cells)
        for number, alt in enumerate(alternates, 1):
            if alt in PLACEHOLDERS:
                continue
            if not is_plain(allele := spelled(pos, ref, alt)):
                skipped["symbolic or ambiguous"] += 1
                continue
            if contig not in index:
                skipped["on a contig that the sample lacks"] += 1
                continue
            there = fetch(contig, pos - 1, pos - 1 + len(allele.ref))
            if any(a != b and b in "ACGT" for a, b in zip(allele.ref, there, strict=True)):
                raise source.error(
                    line,
                    f"expected REF {there[:20]} at {contig}:{pos}, as "
                    f"{reference.name if reference else counts.source} has it, found "
                    f"{allele.ref[:20]}",
                )
            if reference and pos > reference.contigs[contig]:
                problem = (
                    f"expected a POS on {contig} up to {reference.contigs[contig]}, found {pos}"
                )
                raise source.error(line, problem)
            if not (parts := components(allele, partial(_one_base, fetch, contig))):
                skipped["neither substitutions nor one indel"] += 1
            named = parts[0] if len(parts) == 1 else trimmed(allele)
            for part in parts:
                key = (index[contig] << 32) + part.pos - 1
                found.append((line, number, key, *classify(part.ref, part.alt), contig, *named))
    names = ("line", "number", "key", "kind", "sequence", "chrom", "pos", "ref", "alt")
    kinds = (int, int, int, np.uint8, object, object, int, object, object)
    return Columns.of_rows(found, dict(zip(names, kinds, strict=True)))


def judge_by_counts(
    source: VcfSource, judge: Judge, reference: Reference | None, skipped: Counter[str]
) -> list[Columns]:
    counts = judge.counts
    wanted = _wanted(source, counts, reference, skipped)
    wanted = wanted.take(np.argsort(wanted["key"], kind="stable"))
    covered, tables = np.zeros(wanted.size, bool), []
    for stretch in judge.stretches(lambda block: locate(wanted["key"], block.sites["key"])[1]):
        if not (keys := stretch.block.sites["key"]).size:
            continue
        at = np.arange(*np.searchsorted(wanted["key"], [keys[0], keys[-1] + 1]))
        at = at[locate(keys, wanted["key"][at])[1]]
        covered[at] = True
        part = wanted.take(at)
        rows = find_rows(stretch.block, part["key"], part["kind"], part["sequence"], counts)
        tables.append(Columns(judge.verdicts(stretch, rows), **part))
    if wanted.size and not covered.any():
        log.warning("%s: %s covers none of its alleles", source.name, counts.source)
    tables.append(_uncovered(wanted.take(~covered), tables[0] if tables else judge.no_verdicts()))

    table = settled(Columns.concat(tables))
    long = np.array([len(sequence) > LONGEST_INDEL for sequence in table["sequence"]], bool)
    for reason, rows_at in (
        (f"an indel of over {LONGEST_INDEL} bases", long & (table["calls"] == 0)),
        (
            "an indel, which these counts lack",
            (table["sequence"] != "") & (table["depth"] == 0) & (not counts.has_indels),
        ),
    ):
        skipped[reason] += int((rows_at & (table["filter"] != NOT_JUDGED)).sum())
        table["filter"][rows_at] = NOT_JUDGED
    table = table.take(_deciding(table))
    return [Columns({x: v for x, v in table.items() if x not in ("key", "kind", "sequence")})]


def _uncovered(wanted: Columns, like: Columns) -> Columns:
    blank = {
        name: np.full(wanted.size, np.nan if values.dtype.kind == "f" else 0, values.dtype)
        for name, values in like.items()
    }
    verdict = {
        "filter": np.full(wanted.size, SHALLOW, object),
        "limit": np.ones(wanted.size, np.float32),
    }
    return Columns(blank | verdict | wanted)


def _deciding(table: Columns) -> Array:
    """An MNV is no more present than its weakest substitution, which therefore speaks for it."""
    verdict = table["filter"]
    strength = (verdict != NOISE).astype(int) + (verdict == PASS)
    order = np.lexsort((np.nan_to_num(table["af"]), strength, table["number"], table["line"]))
    line, number = table["line"][order], table["number"][order]
    first = np.ones(table.size, bool)
    first[1:] = (line[1:] != line[:-1]) | (number[1:] != number[:-1])
    return np.asarray(order[first])


def sample_column(source: VcfSource, sample: str | None, names: list[str]) -> int | None:
    """The column that the alignments belong to. ``names`` are what they go by."""
    header = source.header
    if not header.samples:
        return None
    if sample is not None:
        return header.samples.index(sample)
    for choice in (
        [x for x in names if x in header.samples][:1],
        header.in_role("tumour"),
        header.samples,
    ):
        if len(choice) == 1:
            return header.samples.index(choice[0])
    raise OutpropError(
        f"{source.name}: expected to know which of its samples the counts belong to, found "
        f"{listing(header.samples, 20)}; choose one with --sample"
    )
