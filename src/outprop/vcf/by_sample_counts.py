"""Judges a VCF's alleles by the counts of the whole sample."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from outprop.arrays import Ints, Texts, locate, transposed
from outprop.calling.judge import Judge
from outprop.calling.verdicts import NOISE, PASS, Verdicts
from outprop.counts.blocks import Counts
from outprop.counts.keys import all_unless_shared, check_contigs, make_keys
from outprop.counts.proportions import Names, find_rows
from outprop.counts.spelling import base_at, classify
from outprop.errors import OutpropError, listing
from outprop.reference import Reference
from outprop.vcf.alleles import (
    PLACEHOLDERS,
    alleles_of,
    components,
    is_plain,
    spelled,
    trimmed,
)
from outprop.vcf.source import CHROM, POS, VcfSource
from outprop.vcf.verdicts import NOT_JUDGED, JudgedAlleles, settled

log = logging.getLogger(__name__)

# Aligners clip reads rather than open a longer gap, so the lack of one proves nothing.
LONGEST_INDEL = 50

Fetch = Callable[[str, int, int], str]


@dataclass(frozen=True, eq=False)
class _Components(Names):
    """A row for each substitution or indel of each allele. The names are the whole allele's."""

    line: Ints
    number: Ints
    key: Ints
    kind: Ints
    sequence: Texts


def check_same_reference(source: VcfSource, counts: Counts, reference: Reference | None) -> None:
    used, lengths = source.used.contigs, source.header.contig_lengths()
    needed = all_unless_shared(used, counts.contigs)
    check_contigs(lengths, needed, source.name, counts.contigs, counts.source)
    if reference:
        reference.check(lengths, all_unless_shared(used, reference.contigs), source.name)


def _bases_of(counts: Counts) -> Fetch:
    """In the place of a FASTA: the bases of the covered sites."""
    parts: list[tuple[Ints, Ints]] = [(np.empty(0, np.int64), np.empty(0, np.uint16))]
    parts += [(block.sites.key, base_at(block.sites.context, 0)) for block in counts.blocks()]
    keys, bases = (np.concatenate(column) for column in zip(*parts, strict=True))
    index = {name: at for at, name in enumerate(counts.contigs)}

    def fetch(contig: str, start: int, end: int) -> str:
        at, there = locate(keys, make_keys(index[contig], np.arange(start, end)))
        return "".join("ACGTN"[bases[x]] if ok else "N" for x, ok in zip(at, there, strict=True))

    return fetch


def _one_base(fetch: Fetch, contig: str, pos: int) -> str:
    return fetch(contig, pos - 1, pos)


def _components(
    source: VcfSource, counts: Counts, reference: Reference | None, skipped: Counter[str]
) -> _Components:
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
                found.append((contig, *named, line, number, key, *classify(part.ref, part.alt)))
    return _Components(
        *transposed(found, (object, int, object, object, int, int, int, np.uint8, object))
    )


def judge_by_counts(
    source: VcfSource, judge: Judge, reference: Reference | None, skipped: Counter[str]
) -> list[JudgedAlleles]:
    counts = judge.counts
    wanted = _components(source, counts, reference, skipped)
    wanted = wanted.take(np.argsort(wanted.key, kind="stable"))
    found, places = [], []
    for prepared in judge.model.blocks(lambda block: locate(wanted.key, block.sites.key)[1]):
        if not (keys := prepared.block.sites.key).size:
            continue
        at = np.arange(*np.searchsorted(wanted.key, [keys[0], keys[-1] + 1]))
        places.append(at := at[locate(keys, wanted.key[at])[1]])
        rows = find_rows(
            prepared.block, wanted.key[at], wanted.kind[at], wanted.sequence[at], counts
        )
        found.append(replace(judge.verdicts(prepared, rows), input_row=None))
    covered = np.concatenate([np.empty(0, int), *places])
    if wanted.size and not covered.size:
        log.warning("%s: %s covers none of its alleles", source.name, counts.source)
    # An allele that the counts do not cover is judged as one of depth 0.
    rest = np.delete(np.arange(wanted.size), covered)
    found.append(judge.uncovered(wanted.take(rest)))
    wanted = wanted.take(np.concatenate([covered, rest]))
    verdicts = replace(
        settled(Verdicts.concat(found)),
        chrom=wanted.chrom,
        pos=wanted.pos,
        ref=wanted.ref,
        alt=wanted.alt,
    )

    long = np.array([len(sequence) > LONGEST_INDEL for sequence in wanted.sequence], bool)
    for reason, unseen in (
        (f"an indel of over {LONGEST_INDEL} bases", long & (verdicts.calls == 0)),
        (
            "an indel, which these counts lack",
            (wanted.sequence != "") & (verdicts.depth == 0) & (not counts.has_indels),
        ),
    ):
        skipped[reason] += int((unseen & (verdicts.filter != NOT_JUDGED)).sum())
        verdicts.filter[unseen] = NOT_JUDGED
    return [_weakest(JudgedAlleles(wanted.line, wanted.number, verdicts))]


def _weakest(table: JudgedAlleles) -> JudgedAlleles:
    """An MNV is no more present than its weakest substitution, which therefore speaks for it."""
    verdict = table.verdicts.filter
    strength = (verdict != NOISE).astype(int) + (verdict == PASS)
    table = table.take(
        np.lexsort((np.nan_to_num(table.verdicts.af), strength, table.number, table.line))
    )
    first = np.ones(table.size, bool)
    first[1:] = (np.diff(table.line) != 0) | (np.diff(table.number) != 0)
    return table.take(first)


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
