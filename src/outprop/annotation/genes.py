"""The gene, the change of amino acid and the effect of any allele."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from logging import INFO, WARNING
from pathlib import Path
from typing import NamedTuple

from outprop.annotation.codes import (
    BACTERIAL,
    MITOCHONDRIAL,
    STANDARD,
    is_start,
    reverse_complement,
    translate,
)
from outprop.annotation.gff import MITOCHONDRION, Transcript, read_transcripts
from outprop.annotation.hgvs import in_protein, in_transcript
from outprop.annotation.proteins import Consequence, Edit, Protein
from outprop.calling.allele_table import NO_TEXT
from outprop.counts.spelling import BASES
from outprop.reference import Reference

log = logging.getLogger(__name__)

_BIN_BITS = 14
_SHORTEST_INTRON = 10  # a shorter gap is a ribosome's slip
_SPLICE_REGION_IN_EXON, _SPLICE_REGION_IN_INTRON = 3, 8  # as in the Sequence Ontology
_LONGEST_SLIDE = 200
_UPSTREAM = 300  # a bacterium's promoter lies so near
_OTHER_STARTS = "GTG", "TTG"  # a gene that has one and names no code is taken to be bacterial
_IN_AN_INTRON = "intron", "splice_region"
_MOST_STOPS = 2  # a real protein may be read through so many


class Annotation(NamedTuple):
    """Where genes overlap, each field has a part for each, joined by "|", the gravest first."""

    gene: str = NO_TEXT
    aa_change: str = NO_TEXT
    effect: str = NO_TEXT
    hgvs_c: str = NO_TEXT
    hgvs_p: str = NO_TEXT


class Codon(NamedTuple):
    gene: str
    positions: tuple[int, ...]  # 1-based, as they are read; -1 beyond the CDS
    is_reverse: bool
    number: int
    protein: Protein

    def changed(self, bases: Mapping[int, str]) -> tuple[str, str, bool]:
        """Returns its letters, the change of amino acid, and whether that is the reference's."""
        first, edits = 3 * self.number, []
        for at, position in enumerate(self.positions, first):
            new = bases.get(position, "")
            new = reverse_complement(new) if self.is_reverse else new
            edits.append(Edit(at, at + 1, new or self.protein.bases[at]))
        effect, change = self.protein.substituted(edits, [])
        return (
            "".join(x.letters for x in edits).upper(),
            change,
            effect in ("synonymous", "stop_retained"),
        )


class Genes:
    def __init__(self, path: Path, reference: Reference) -> None:
        self._path, self._reference = path, reference
        self._protein = lru_cache(256)(self._read_protein)
        self._warned: set[str] = set()
        # A transcript that goes on past the origin is also listed a turn earlier.
        self._bins: defaultdict[tuple[str, int], list[tuple[Transcript, int]]] = defaultdict(list)
        transcripts, self._unknown = read_transcripts(path, reference.contigs)
        self._by_gene: defaultdict[str, list[Transcript]] = defaultdict(list)
        for found in transcripts:
            self._by_gene[found.gene.casefold()].append(found)
            start, end = _extent(found)
            length = reference.contigs[found.contig]
            for turn in (0, length)[: 1 + (end > length)]:
                for number in range(
                    max(start - turn, 0) >> _BIN_BITS, (end - turn >> _BIN_BITS) + 1
                ):
                    self._bins[found.contig, number].append((found, turn))

    def annotate(
        self,
        chrom: str,
        pos: int,
        ref: str,
        alt: str,
        companions: Iterable[tuple[int, str, str]] = (),
    ) -> Annotation:
        """Returns the allele's genes and effects.

        ``companions`` are alleles on the same molecules: their POS, REF and ALT.
        """
        is_known = chrom in self._reference.contigs and chrom not in self._unknown
        if not is_known or ref == alt or (ref + alt).strip(BASES):
            return Annotation()
        spellings = self._spellings(chrom, pos - 1, ref, alt)
        beside = [self._spellings(chrom, at - 1, *bases)[0][0] for at, *bases in companions]
        start, end = spellings[0][0].start, spellings[-1][-1].end
        found = []
        for transcript, turn in self._near(chrom, start, end):
            # An indel in a repeat does no more than it does at its most harmless place.
            each = [
                self._consequence(transcript, _moved(x, turn), _moved(beside, turn))
                for x in spellings
            ]
            # But an insertion that could lie in an intron or an exon doubles the splice site.
            if len(alt) > len(ref) and any(x.aa_change for x in each):
                each = [x for x in each if x.aa_change or x.effect not in _IN_AN_INTRON]
            if (mildest := max(each, key=lambda x: x.rank)).effect != "intergenic":
                found.append((transcript, turn, mildest))
        for transcript, turn in (
            () if found else self._near(chrom, start - _UPSTREAM, end + _UPSTREAM)
        ):
            first, last = _extent(transcript)
            before = start + turn + 1 - last if transcript.is_reverse else first + 1 - end - turn
            if 0 < before <= _UPSTREAM and not transcript.is_peptide:
                found.append((transcript, turn, Consequence("intergenic")))
        parts: dict[tuple[str, str, str], tuple[str, str]] = {}
        for transcript, turn, result in sorted(found, key=lambda x: x[2].rank):
            edit = _as_one(spellings[0 if transcript.is_reverse else -1], pos - 1, alt)
            in_rna = in_transcript(transcript, _moved([edit], turn)[0], partial(self.fetch, chrom))
            names = in_rna, in_protein(transcript, result) or NO_TEXT
            parts.setdefault((transcript.gene, result.aa_change or NO_TEXT, result.effect), names)
        if not parts:
            return Annotation(effect="intergenic")
        return Annotation(*map("|".join, zip(*((*x, *y) for x, y in parts.items()), strict=True)))

    def touched(self, chrom: str, start: int, end: int) -> list[str]:
        """Returns the genes with an exon in this stretch."""
        near = sorted(self._near(chrom, start, end), key=lambda x: _extent(x[0]))
        edits = ((x, Edit(start + turn, end + turn, "")) for x, turn in near)
        return list(
            dict.fromkeys(x.gene for x, edit in edits if any(_touches(edit, *y) for y in x.exons))
        )

    def fetch(self, contig: str, start: int, end: int) -> str:
        """Returns the bases of a stretch. Past its end, a contig starts again."""
        length, fetch = self._reference.contigs[contig], self._reference.fetch
        first = fetch(contig, min(start, length), min(end, length))
        return first + fetch(contig, max(start - length, 0), max(end - length, 0))

    def codons(self, chrom: str, pos: int) -> Iterator["Codon"]:
        """Yields the codons that read the base at this 1-based position."""
        for transcript, turn in self._near(chrom, pos - 1, pos):
            edit = Edit(pos - 1 + turn, pos + turn, "N")
            if any(_touches(edit, *span) for span in transcript.coding):
                _, padding = self._protein(transcript)
                for number in (x.start // 3 for x in _in_frame(transcript, edit, padding)):
                    is_reverse = next(
                        x.is_reverse for x in transcript.parts if _touches(edit, *x[:2])
                    )
                    yield self.codon(transcript, number)._replace(is_reverse=is_reverse)

    def codons_in(self, chrom: str, start: int, end: int) -> list[str]:
        """Returns the codons of a stretch, as in "S 120-210"."""
        found = []
        for transcript, turn in self._near(chrom, start, end):
            if edits := [*_in_frame(transcript, Edit(start + turn, end + turn, ""), 0)]:
                padding = self._protein(transcript)[1]
                first = (min(x.start for x in edits) + padding) // 3 + 1
                last = (max(x.end for x in edits) + padding - 1) // 3 + 1
                found.append(f"{transcript.gene} {first}-{last}")
        return list(dict.fromkeys(found))

    def coding_parts(self, stretches: Iterable[tuple[str, int, int]]) -> list[list[object]]:
        """Returns the gene, contig, missing bases and coding parts of each transcript there."""
        near = {x: None for stretch in stretches for x, _ in self._near(*stretch) if x.parts}
        return [[x.gene, x.contig, -x.phase % 3, x.parts] for x in near]

    def transcripts_of(self, gene: str) -> list[Transcript]:
        """Returns those that code for a protein. The name's letter case does not matter."""
        return [x for x in self._by_gene.get(gene.casefold(), ()) if x.parts]

    def codon(self, transcript: Transcript, number: int) -> "Codon":
        """Returns the codon of this number, from 0."""
        protein, padding = self._protein(transcript)
        length = self._reference.contigs[transcript.contig]
        places = (_place(transcript, 3 * number + x - padding) for x in range(3))
        positions = tuple(-1 if x is None else x % length + 1 for x in places)
        return Codon(transcript.gene, positions, transcript.is_reverse, number, protein)

    def _near(self, chrom: str, start: int, end: int) -> Iterable[tuple[Transcript, int]]:
        bins = range(max(start - 1, 0) >> _BIN_BITS, (end >> _BIN_BITS) + 1)
        return dict.fromkeys(x for n in bins for x in self._bins.get((chrom, n), ()))

    def _spellings(self, chrom: str, start: int, ref: str, alt: str) -> list[list[Edit]]:
        """Returns the allele as substitutions base by base, or as an indel at its leftmost and its
        rightmost position.
        """
        if len(ref) == len(alt):
            pairs = enumerate(zip(ref, alt, strict=True), start)
            return [[Edit(at, at + 1, new) for at, (old, new) in pairs if old != new]]
        before = self._reference.fetch(chrom, start - _LONGEST_SLIDE, start)
        after = self._reference.fetch(chrom, start + len(ref), start + len(ref) + _LONGEST_SLIDE)
        old, new, found = before + ref + after, before + alt + after, []
        most = min(len(old), len(new))
        head = next((n for n in range(most) if old[n] != new[n]), most)
        tail = next((n for n in range(most) if old[~n] != new[~n]), most)
        for left, right in dict.fromkeys(
            ((min(head, most - tail), tail), (head, min(tail, most - head)))
        ):
            first = start - _LONGEST_SLIDE
            found.append(
                [Edit(first + left, first + len(old) - right, new[left : len(new) - right])]
            )
        return found

    def _consequence(
        self, transcript: Transcript, edits: Sequence[Edit], beside: Sequence[Edit]
    ) -> Consequence:
        found = [Consequence(x) for edit in edits for x in _places(transcript, edit)]
        if any(_touches(edit, *span) for edit in edits for span in transcript.coding):
            protein, padding = self._protein(transcript)
            own, others = (
                [x for edit in part for x in _in_frame(transcript, edit, padding)]
                for part in (edits, beside)
            )
            if own and edits[0].end - edits[0].start == len(edits[0].letters):
                found.append(protein.substituted(own, others))
            elif own:
                found.append(protein.with_indel(own, others))
        gravest = min(found, key=lambda x: x.rank, default=Consequence("intergenic"))
        # A synonymous change at an exon's edge keeps its name, such as TP53's T125T.
        if gravest.effect == "splice_region":
            return gravest._replace(aa_change=found[-1].aa_change)
        return gravest

    def _read_protein(self, transcript: Transcript) -> tuple[Protein, int]:
        """Returns the transcript's protein, and how many bases its first codon lacks."""
        contig = transcript.contig
        pieces = ((self.fetch(contig, start, end), x) for start, end, x in transcript.parts)
        bases = "".join(reverse_complement(x) if is_reverse else x for x, is_reverse in pieces)
        tables = MITOCHONDRIAL if MITOCHONDRION.fullmatch(contig) else (STANDARD,)

        def stops(table: int, phase: int) -> int:
            return translate(bases[phase:], table)[:-1].count("*")

        tables = (transcript.table,) if transcript.table else tables
        phase = transcript.phase
        is_whole = not len(bases) % 3 and is_start(bases[:3], tables[0])
        if phase and is_whole and translate(bases, tables[0]).find("*") == len(bases) // 3 - 1:
            phase = 0
            self._tell(INFO, "the phase of a CDS contradicts its reading frame, and is ignored")
        table = min(tables, key=lambda table: stops(table, phase))
        is_whole = not (phase or len(bases) % 3) and translate(bases, table).endswith("*")
        if (
            is_whole
            and tables == (STANDARD,)
            and not transcript.table
            and bases[:3] in _OTHER_STARTS
        ):
            table = BACTERIAL
        if stops(table, phase) > _MOST_STOPS + len(transcript.exceptions):
            self._tell(WARNING, "a CDS is full of stop codons on this reference: is it of another?")
        bases = "N" * (-phase % 3) + bases
        # A poly-A tail completes the stop codons of mitochondria.
        rest = bases[len(bases) // 3 * 3 :]
        bases += ("A" if rest in ("T", "TA") else "N") * (-len(bases) % 3)
        exceptions = []
        for position, residue in transcript.exceptions.items():
            for edit in _in_frame(transcript, Edit(position, position + 1, "N"), -phase % 3):
                at = edit.start // 3 * 3
                exceptions.append((bases[at : at + 3].lower(), residue))
                bases = bases[:at] + exceptions[-1][0] + bases[at + 3 :]
        return Protein(bases, table, tuple(exceptions), transcript.is_peptide), -phase % 3

    def _tell(self, level: int, problem: str) -> None:
        if problem not in self._warned:
            self._warned.add(problem)
            log.log(level, "%s: %s", self._path, problem)


def _extent(transcript: Transcript) -> tuple[int, int]:
    starts, ends = zip(*transcript.exons, *transcript.coding, strict=True)
    return min(starts), max(ends)


def _as_one(edits: Sequence[Edit], first: int, alt: str) -> Edit:
    start, end = edits[0].start, edits[-1].end
    return edits[0] if len(edits) == 1 else Edit(start, end, alt[start - first : end - first])


def _place(transcript: Transcript, offset: int) -> int | None:
    """Returns the position in the genome of a base of the CDS."""
    for start, end, is_reverse in transcript.parts:
        if 0 <= offset < end - start:
            return end - 1 - offset if is_reverse else start + offset
        offset -= end - start
    return None


def _moved(edits: Sequence[Edit], by: int) -> list[Edit]:
    return [Edit(start + by, end + by, letters) for start, end, letters in edits]


def _touches(edit: Edit, start: int, end: int) -> bool:
    """Returns whether the edit changes the stretch.

    An insertion must lie between two of the bases.
    """
    return edit.start < end and start < edit.end


def _places(transcript: Transcript, edit: Edit) -> Iterator[str]:
    """Yields the effects that can be told without the protein."""
    reach = _SPLICE_REGION_IN_EXON
    for (_, start), (end, _) in pairwise(transcript.exons) if transcript.has_introns else ():
        if end - start >= _SHORTEST_INTRON and _touches(edit, start - reach, end + reach):
            yield from _near_an_intron(edit, start, end, transcript.is_reverse)
    if any(_touches(edit, *exon) for exon in transcript.exons):
        if not transcript.coding:
            yield "non_coding"
        elif edit.start < transcript.coding[0][0] or edit.end <= transcript.coding[0][0]:
            yield "3_prime_utr" if transcript.is_reverse else "5_prime_utr"
        elif edit.end > transcript.coding[-1][1] or edit.start >= transcript.coding[-1][1]:
            yield "5_prime_utr" if transcript.is_reverse else "3_prime_utr"


def _near_an_intron(edit: Edit, start: int, end: int, is_reverse: bool) -> Iterator[str]:
    """Yields the edit's effects on the intron that lies from start to end."""
    donor, acceptor = "splice_donor", "splice_acceptor"
    # Bases that are inserted at an exon's edge may or may not be spliced out.
    if _touches(edit, start, start + 2) or edit.start == edit.end == start:
        yield acceptor if is_reverse else donor
    if _touches(edit, end - 2, end) or edit.start == edit.end == end:
        yield donor if is_reverse else acceptor
    in_exon, in_intron = _SPLICE_REGION_IN_EXON, _SPLICE_REGION_IN_INTRON
    regions = (start - in_exon, start + in_intron), (end - in_intron, end + in_exon)
    if any(_touches(edit, *region) for region in regions):
        yield "splice_region"
    if _touches(edit, start, end):
        yield "intron"


def _in_frame(transcript: Transcript, edit: Edit, padding: int) -> Iterator[Edit]:
    """Yields the edit in the coordinates of the protein's bases.

    Where a ribosome slips back, a base is read twice.
    """
    offset, letters = padding, edit.letters
    for start, end, is_reverse in transcript.parts:
        if _touches(edit, start, end):
            first, last = max(edit.start, start) - start, min(edit.end, end) - start
            if is_reverse:
                first, last = end - start - last, end - start - first
            yield Edit(
                offset + first,
                offset + last,
                reverse_complement(letters) if is_reverse else letters,
            )
            letters = letters if edit.end - edit.start == len(edit.letters) else ""
        offset += end - start
