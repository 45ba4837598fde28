"""A record's alleles in the form in which they are counted."""

from collections.abc import Callable
from typing import NamedTuple

from outprop.counts.simple_changes import Change
from outprop.counts.spelling import BASES, as_in_vcf
from outprop.io.vcf.source import ALT, REF

# These stand for "any other allele" or for another record's deletion, not for a variant.
PLACEHOLDERS = ("<*>", "<NON_REF>", "<X>", "*")


class Allele(NamedTuple):
    pos: int
    ref: str
    alt: str


def alleles_of(cells: list[str]) -> list[str]:
    """Returns the record's alleles, the reference first."""
    alternates = [] if cells[ALT] in (".", "") else cells[ALT].upper().split(",")
    return [cells[REF].upper(), *alternates]


def spelled(pos: int, ref: str, alt: str) -> Allele:
    return Allele(pos, *as_in_vcf(ref, alt)) if len(ref) == 1 else Allele(pos, ref, alt)


def is_plain(allele: Allele) -> bool:
    _, ref, alt = allele
    return bool(allele.pos and ref and alt and ref != alt and not (ref + alt).strip(BASES))


def trimmed(allele: Allele) -> Allele:
    """Returns the allele without the bases that REF and ALT share, apart from an indel's anchor."""
    pos, ref, alt = allele
    shortest, end, start = min(len(ref), len(alt)), 0, 0
    while end < shortest - 1 and ref[-1 - end] == alt[-1 - end]:
        end += 1
    while start < shortest - end - 1 and ref[start] == alt[start]:
        start += 1
    return Allele(pos + start, ref[start : len(ref) - end], alt[start : len(alt) - end])


def as_change(allele: Allele) -> Change:
    """Returns a trimmed allele without the base that anchors an indel."""
    pos, ref, alt = allele
    anchor = int(ref[0] == alt[0])
    return Change(pos - 1 + anchor, pos - 1 + len(ref), alt[anchor:])


def components(allele: Allele, base_at: Callable[[int], str]) -> list[Allele]:
    """Returns an MNV's substitutions, or one indel at its leftmost position, or nothing for a
    mixture of both.

    ``base_at`` gives the reference's base at a 1-based position, and N where it is unknown.
    """
    pos, ref, alt = trimmed(allele)
    if len(ref) == len(alt):
        pairs = enumerate(zip(ref, alt, strict=True), pos)
        return [Allele(at, old, new) for at, (old, new) in pairs if old != new]
    if min(len(ref), len(alt)) > 1:
        return []
    while ref[-1] == alt[-1] and (before := base_at(pos - 1)) in BASES:
        pos, ref, alt = pos - 1, before + ref[:-1], before + alt[:-1]
    return [Allele(pos, ref, alt)] if ref[0] == alt[0] and ref[-1] != alt[-1] else []
