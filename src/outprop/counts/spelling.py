"""Bases and kinds of allele as numbers, and as VCF writes them."""

import numpy as np

from outprop.arrays import Flags, Ints, Texts

BASES = "ACGT"
UNKNOWN_BASE = 4
# Kinds of allele. 0 to 3 are substitutions to A, C, G and T.
DELETION, INSERTION, COMPLEX, UNNAMED = 4, 5, 6, 7


def is_indel(kind: Ints) -> Flags:
    return np.asarray((kind == DELETION) | (kind == INSERTION))


def base_at(context: Ints, offset: int) -> Ints:
    """Returns the base from -2 to 2 places from the site: 0 to 3, or 4 where it is unknown."""
    return np.asarray(context >> 3 * (2 - offset) & 7)


def base_codes(letters: str) -> Ints:
    codes = np.full(256, UNKNOWN_BASE, np.uint8)
    codes[list(BASES.encode())] = range(4)
    return np.asarray(codes[np.frombuffer(letters.encode("ascii", "replace"), np.uint8)])


def as_in_vcf(ref: str, alt: str) -> tuple[str, str]:
    """Returns REF and ALT as VCF has them. iVar and VarScan may write an indel as +SEQ or -SEQ."""
    if alt.startswith("+"):
        return ref, ref + alt[1:]
    return (ref + alt[1:], ref) if alt.startswith("-") else (ref, alt)


def classify(ref: str, alt: str) -> tuple[int, str]:
    """Returns the kind and sequence of an allele as VCF writes it."""
    if ref and alt and not (ref + alt).strip(BASES):
        if len(ref) == len(alt) == 1 and ref != alt:
            return BASES.index(alt), ""
        if len(ref) > 1 and ref[0] == alt:
            return DELETION, ref[1:]
        if len(alt) > 1 and alt[0] == ref:
            return INSERTION, alt[1:]
    return COMPLEX, f"{ref}>{alt}"


def spell(context: Ints, kind: Ints, sequence: Texts) -> tuple[Texts, Texts]:
    """Returns REF and ALT as VCF writes them."""
    letters = np.array([*BASES, "N", "N", "N", "."], object)
    ref, alt = letters[base_at(context, 0)], letters[kind]
    deleted, inserted = kind == DELETION, kind == INSERTION
    alt[deleted] = ref[deleted]
    ref[deleted] += sequence[deleted]
    alt[inserted] = ref[inserted] + sequence[inserted]
    ref[kind == UNNAMED] = "."
    for row in np.flatnonzero(kind == COMPLEX):
        ref[row], _, alt[row] = sequence[row].partition(">")
    return ref, alt
