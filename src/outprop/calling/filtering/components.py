"""A VCF's alleles as the substitutions and indels that counts hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from outprop.arrays import Flags, Floats, Ints, Texts, locate, transposed
from outprop.counts.blocks import Block, Counts
from outprop.counts.keys import make_keys
from outprop.counts.linkage import Linkage
from outprop.counts.molecules import Molecules
from outprop.counts.proportions import Names, Proportions, find_rows, with_alt_reads
from outprop.counts.spelling import BASES, COMPLEX, base_at, classify
from outprop.io.vcf.alleles import (
    PLACEHOLDERS,
    Allele,
    alleles_of,
    as_change,
    components,
    is_plain,
    spelled,
    trimmed,
)
from outprop.io.vcf.source import CHROM, POS, VcfSource
from outprop.reference import Reference

_LONGEST_REPEAT_FOLLOWED = 100

Fetch = Callable[[str, int, int], str]


@dataclass(frozen=True, eq=False)
class Components(Names):
    """A row for each substitution or indel of each allele. The names are the whole allele's."""

    line: Ints
    number: Ints
    key: Ints
    kind: Ints
    sequence: Texts
    parts: Ints  # of the whole allele
    repeat: Ints  # how many reference bases after an indel's anchor fit both alleles
    ambiguous: Flags  # the reference has another letter than A, C, G or T under it
    vaf: Floats  # NaN, unless the row is of a counted allele that stands in for the listed one


_TYPES = (object, int, object, object, int, int, int, np.uint8, object, int, int, bool, float)


def _bases_of(counts: Counts) -> Fetch:
    """Returns a stand-in for the FASTA, which knows the bases of the covered sites."""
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


def _repeat(fetch: Fetch, contig: str, allele: Allele) -> int:
    if len(allele.ref) == len(allele.alt):
        return 0
    unit = max(allele.ref, allele.alt, key=len)[1:]
    following = fetch(contig, allele.pos, allele.pos + _LONGEST_REPEAT_FOLLOWED)
    differing = (at for at, base in enumerate(following) if base != unit[at % len(unit)])
    return next(differing, len(following))


def components_of(
    source: VcfSource,
    counts: Counts,
    reference: Reference | None,
    skip: Callable[[int, str], None],
    most_misfits: float = 0,
    renamed: Mapping[str, str] | None = None,
) -> Components:
    """Returns the substitutions and indels of each of the file's alleles.

    An allele that is neither substitutions nor one indel is one row, of the kind COMPLEX.

    ``skip`` is told the line of each that gets no row, and why. If more than the share
    ``most_misfits`` of the records contradict the reference, they are of another.
    """
    fetch = reference.fetch if reference else _bases_of(counts)
    known = (x for x in enumerate(counts.contigs) if not reference or x[1] in reference.contigs)
    index = {name: at for at, name in known}
    found, misfits, linkage = [], {}, Linkage(Molecules(counts))
    for line, cells in source.records():
        contig, pos, (ref, *alternates) = cells[CHROM], int(cells[POS]), alleles_of(cells)
        contig = renamed[contig] if renamed else contig
        for number, alt in enumerate(alternates, 1):
            if alt in PLACEHOLDERS:
                continue
            if not is_plain(allele := spelled(pos, ref, alt)):
                skip(line, "symbolic or ambiguous")
                continue
            if contig not in index:
                skip(line, "on a contig that the sample lacks")
                continue
            there = fetch(contig, pos - 1, pos - 1 + len(allele.ref))
            if any(a != b and b in BASES for a, b in zip(allele.ref, there, strict=True)):
                misfits[line] = (
                    f"expected REF {there[:20]} at {contig}:{pos}, as "
                    f"{reference.name if reference else counts.source} has it, found "
                    f"{allele.ref[:20]}"
                )
                continue
            if reference and pos > reference.contigs[contig]:
                misfits[line] = (
                    f"expected a POS on {contig} up to {reference.contigs[contig]}, found {pos}"
                )
                continue
            parts = components(allele, partial(_one_base, fetch, contig))
            named = parts[0] if len(parts) == 1 else trimmed(allele)
            # Without a FASTA, N also stands for a site that no read covers.
            ambiguous = there != allele.ref and (reference is not None or there[0] != "N")
            rows = [
                (
                    (index[contig] << 32) + part.pos - 1,
                    *(classify(part.ref, part.alt) if parts else (COMPLEX, ">".join(part[1:]))),
                    len(parts),
                    _repeat(fetch, contig, part) if parts else 0,
                    ambiguous,
                    np.nan,
                )
                for part in parts or [named]
            ]
            if other := linkage.respelled(index[contig], as_change(named), partial(fetch, contig)):
                kept, at = linkage.molecules.alleles, other.stand_in
                rows = [(kept.key[at], kept.kind[at], kept.sequence[at], 1, 0, False, other.vaf)]
            found += [(contig, *named, line, number, *row) for row in rows]
    for line, problem in misfits.items():
        if len(misfits) > most_misfits * source.size:
            raise source.error(line, problem)
        skip(line, problem)
    return Components(*transposed(found, _TYPES))


def counted_rows(wanted: Components, most: Ints, block: Block, counts: Counts) -> Proportions:
    """Returns their rows in a block, with the alt reads that have all of the listed allele."""
    rows = find_rows(block, wanted.key, wanted.kind, wanted.sequence, counts)
    respelled = np.rint(np.nan_to_num(wanted.vaf) * rows.depth).astype(np.int64)
    alt_reads = np.where(np.isnan(wanted.vaf), np.minimum(rows.alt_reads, most), respelled)
    return with_alt_reads(rows, alt_reads)


def alt_reads_of_wholes(wanted: Components, counts: Counts, molecules: Molecules) -> Ints:
    """Returns, for the rarest part of each MNV, the alt reads that have every part.

    Other rows get no bound.
    """
    most = np.full(wanted.size, np.iinfo(np.int64).max)
    at = np.flatnonzero(wanted.parts > 1)
    parts, alt_reads = wanted.take(at), np.zeros(len(at), np.int64)
    for block in counts.blocks() if at.size else ():
        here = np.flatnonzero(locate(block.sites.key, parts.key)[1])
        own = parts.take(here)
        alt_reads[here] = find_rows(block, own.key, own.kind, own.sequence, counts).alt_reads
    numbers = molecules.numbers(parts.key, parts.kind, parts.sequence)
    order = np.lexsort((alt_reads, parts.number, parts.line))
    starts = np.flatnonzero(np.diff(parts.line[order]) | np.diff(parts.number[order])) + 1
    for whole in np.split(order, starts) if at.size else ():
        share = molecules.share_with_all(numbers[whole])
        most[at[whole[0]]] = round(alt_reads[whole[0]] * (1 if share is None else share))
    return most
