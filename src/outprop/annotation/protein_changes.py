"""From a change of a protein, as a lab writes it, to alleles in DNA that make it."""

import re
from itertools import product
from typing import NamedTuple

from outprop.annotation.codes import reverse_complement, three_letters, translate
from outprop.annotation.genes import Codon, Genes
from outprop.annotation.gff import Transcript

Allele = tuple[str, int, str, str]
_CODONS = ["".join(x) for x in product("ACGT", repeat=3)]
_CHANGE = re.compile(
    r"(?P<first>[A-Z*][0-9]+)(_(?P<last>[A-Z*][0-9]+))?"
    r"(?P<kind>DELINS|DEL|DUP|INS|[A-Z]?FS.*)?(?P<new>[A-Z*]*)"
)


class UnknownChangeError(ValueError):
    """The change cannot be placed in the annotation. The message says why."""


class ProteinChange(NamedTuple):
    gene: str  # as the annotation spells it
    alleles: list[Allele]  # the simplest that make it; others are known by their annotation
    pattern: str  # of the ``aa_change`` of any allele that makes it

    def is_made_by(self, genes: str, changes: str) -> bool:
        """Returns whether an allele with this annotation makes it."""
        pairs = zip(genes.split("|"), changes.split("|"), strict=True)
        own = (x for gene, change in pairs if gene == self.gene for x in change.split("+"))
        return any(re.fullmatch(self.pattern, x) for x in own)


def in_one_letter_codes(text: str) -> str:
    """Returns the change in capitals, without its prefix, brackets and spaces."""
    codes = {long.upper(): short for short, long in three_letters().items()}
    text = re.sub(r"^(.*:)?P\.|[()\s]", "", text.upper())
    return re.sub("|".join(codes), lambda x: codes[x[0]], text) if text[:3] in codes else text


def protein_change(genes: Genes, gene: str, text: str) -> ProteinChange:
    """Returns the change in the first of the gene's transcripts that has its residues."""
    if not (transcripts := genes.transcripts_of(gene)):
        raise UnknownChangeError("the annotation has no such gene")
    found = _CHANGE.fullmatch(in_one_letter_codes(text))
    if not found or not (found["kind"] or (len(found["new"]) < 2 and not found["last"])):
        raise UnknownChangeError("expected a change such as V600E, G12 or E746_A750del")
    ends = found["first"], found["last"] or found["first"]
    for transcript in transcripts:
        first, last = (genes.codon(transcript, int(x[1:]) - 1) for x in ends)
        if (_residue(first), _residue(last)) != (ends[0][0], ends[1][0]):
            continue
        if not found["kind"]:
            return _substitution(genes, transcript, first, found["new"])
        return _indel(genes, transcript, first, last, found["kind"], found["new"])
    raise UnknownChangeError("the transcript has another residue there")


def _residue(codon: Codon) -> str:
    return codon.changed({})[1][0] if min(codon.positions) > 0 else ""


def _substitution(genes: Genes, transcript: Transcript, codon: Codon, new: str) -> ProteinChange:
    """Returns the change to a residue, with the alleles that make it.

    Without a new residue, or with X, any other residue counts.
    """
    old, residue = codon.changed({})[0], _residue(codon)
    is_any, edits = new in ("", "X"), []
    for other in _CODONS:
        result = translate(other, codon.protein.table)
        if other != old and (result != residue if is_any else result == new):
            each = zip(codon.positions, old, other, strict=True)
            edits.append({position: b for position, a, b in each if a != b})
    edits = [x for x in edits if max(x) - min(x) < 3]  # not across an intron
    if not edits:
        raise UnknownChangeError("no change within one exon makes it")
    alleles, fewest = [], min(map(len, edits))
    for edit in (x for x in edits if len(x) == fewest):
        ref = genes.fetch(transcript.contig, min(edit) - 1, max(edit))
        bases = {x: reverse_complement(y) if codon.is_reverse else y for x, y in edit.items()}
        alt = "".join(bases.get(at, base) for at, base in enumerate(ref, min(edit)))
        alleles.append((transcript.contig, min(edit), ref, alt))
    ending = f"[^{residue}]" if is_any else re.escape(new)
    return ProteinChange(codon.gene, alleles, f"{re.escape(residue)}{codon.number + 1}{ending}")


def _indel(
    genes: Genes, transcript: Transcript, first: Codon, last: Codon, kind: str, new: str
) -> ProteinChange:
    start, end = min(first.positions + last.positions) - 1, max(first.positions + last.positions)
    if end - start != 3 * (last.number - first.number + 1):
        raise UnknownChangeError("expected its residues in order and within one exon")
    codons = {translate(x, first.protein.table): x for x in _CODONS}
    if kind.endswith("INS") and not (new and codons.keys() >= set(new)):
        raise UnknownChangeError("expected the inserted residues")
    old = genes.fetch(transcript.contig, start, end)
    letters = "".join(codons[x] for x in new) if kind.endswith("INS") else ""
    letters = reverse_complement(letters) if first.is_reverse else letters
    by_kind = {"DEL": "", "DELINS": letters, "DUP": old + old, "INS": old[:3] + letters + old[3:]}
    anchor = genes.fetch(transcript.contig, start - 1, start)
    allele = transcript.contig, start, anchor + old, anchor + by_kind.get(kind, old[1:])
    if kind not in by_kind:
        name = f"{re.escape(_residue(first))}{first.number + 1}"
        return ProteinChange(first.gene, [allele], f"{name}fs")
    # In a repeat, the annotation may name other residues than the lab does.
    annotated = genes.annotate(*allele)
    names = dict(zip(annotated.gene.split("|"), annotated.aa_change.split("|"), strict=True))
    return ProteinChange(first.gene, [allele], re.escape(names.get(first.gene, "")))
