"""A fair draw of the molecules at some alleles, found by seeking, with what each was counted as."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from outprop.counting.jobs.job import Job, Library
from outprop.counts.spelling import BASES, COMPLEX, DELETION, classify
from outprop.io.vcf.alleles import Allele, components, trimmed
from outprop.reference import Reference

VOTES = ("alt", "ref", "other", "none")
TIERS = ("single", "family", "duplex")
_EVERY_DRAW = 2**32
_UNCOUNTED_SHARE = 5  # one such molecule for so many of the bound
# Reads this near to an allele say how those on it are realigned, and belong to their families.
_MARGIN, _MARGIN_OF_FAMILIES = 200, 1000
_LONGEST_REPEAT = 1000
_CODES = bytes.maketrans(BASES.encode(), bytes([1, 2, 4, 8]))


class Wanted(NamedTuple):
    chrom: str
    pos: int
    ref: str
    alt: str
    alt_reads: int
    depth: int
    alone: bool = False  # the alt reads lack those in a longer allele


class _Part(NamedTuple):
    anchor: int
    kind: int
    length: int = 0
    deleted: int = 0
    slide: int = 0  # how far to the right it could be written
    codes: bytes = b""


class _Question(NamedTuple):
    first: int
    last: int
    draws: tuple[int, int]
    parts: list[_Part]
    wanted: Wanted


@dataclass
class Molecule:
    draw: int
    fragments: int  # of its family
    reads: list[tuple[bytes, int, int]]  # as BAM stores each, and its stretch between the primers
    votes: list[tuple[Wanted, str, str]] = field(default_factory=list)  # with the level


def _parts(wanted: Wanted, reference: Reference) -> list[_Part]:
    allele, chrom = Allele(*wanted[1:4]), wanted.chrom
    found = []
    for pos, ref, alt in components(allele, lambda at: reference.fetch(chrom, at - 1, at)):
        kind, letters = classify(ref, alt)
        slide, deleted = 0, len(letters) * (kind == DELETION)
        if letters:
            after = reference.fetch(chrom, pos + deleted, pos + deleted + _LONGEST_REPEAT)
            differing = (at for at, x in enumerate(after) if x != letters[at % len(letters)])
            slide = next(differing, len(after))
        found.append(_Part(pos - 1, kind, len(letters), 0, slide, _coded(letters)))
    pos, ref, alt = trimmed(allele)
    return found or [_Part(pos - 1, COMPLEX, len(alt), len(ref), 0, _coded(alt))]


def _coded(letters: str) -> bytes:
    return letters.encode().translate(_CODES)


def _question(wanted: Wanted, contig: int, reference: Reference, most: int) -> _Question:
    def draw(molecules: int) -> int:
        """Returns how many molecules to draw, so that they hardly ever fall short."""
        return min(_EVERY_DRAW * (most + 6 * int(most**0.5) + 20) // max(molecules, 1), _EVERY_DRAW)

    parts, key = _parts(wanted, reference), contig << 32
    last = max(x.anchor + x.slide + (x.deleted or x.length) + 1 for x in parts)
    draws = draw(wanted.alt_reads), draw(wanted.depth - wanted.alt_reads)
    return _Question(key + parts[0].anchor, key + last, draws, parts, wanted)


def drawn_molecules(library: Library, wanted: Sequence[Wanted], most: int) -> list[Molecule]:
    """Returns, for each allele, up to ``most`` molecules with it and as many without, by a hash of
    their names.
    """
    if not wanted:
        return []
    lengths = library.files[0].contigs
    number = {name: at for at, name in enumerate(lengths)}
    questions = sorted(_question(x, number[x.chrom], library.reference, most) for x in wanted)
    margin = _MARGIN_OF_FAMILIES if library.settings.umi else _MARGIN
    reach: list[list[int]] = []
    for question in questions:
        contig = question.first >> 32 << 32
        start = max(question.first - margin, contig)
        end = min(question.last + margin, contig + lengths[question.wanted.chrom])
        if reach and start <= reach[-1][1]:
            reach[-1][1] = max(reach[-1][1], end)
        else:
            reach.append([start, end])
    groups = defaultdict(list)
    job = Job(library, np.array(reach, np.int64).T.copy(), 0, False, library.settings.threads)
    for at, vote, draw, *rest in job.answers(questions, margin):
        groups[at, "ref" if VOTES[vote] == "other" else VOTES[vote]].append((draw, vote, *rest))
    molecules: dict[int, Molecule] = {}
    for (at, group), answers in sorted(groups.items()):
        answers.sort(key=lambda answer: answer[0])
        for draw, vote, consensus_level, fragments, reads in answers[
            : most // _UNCOUNTED_SHARE if group == "none" else most
        ]:
            molecule = molecules.setdefault(id(reads), Molecule(draw, fragments, reads))
            molecule.votes.append((questions[at].wanted, VOTES[vote], TIERS[consensus_level]))
    return sorted(molecules.values(), key=lambda molecule: molecule.draw)
