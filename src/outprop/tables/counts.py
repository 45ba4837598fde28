"""Allele counts in memory.

A position is a *key*: the contig's index times 2**32, plus the 0-based position. Counts come as a
stream of blocks in key order. A block has a row for each covered site and a row for each allele
that was seen; the substitutions that were not seen are implied.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from outprop.arrays import Array, Columns

BASES = "ACGT"
UNKNOWN_BASE = 4
# Kinds of allele. 0 to 3 are substitutions to A, C, G and T.
DELETION, INSERTION, COMPLEX, UNNAMED = 4, 5, 6, 7
MAX_POSITION = 2**31 - 1

STRAND_COUNTS = ("calls_fwd", "calls_rev", "depth_fwd", "depth_rev")
SITE_TYPES: dict[str, type] = {
    "key": np.int64,
    "context": np.uint16,  # five bases around the site, three bits each
    "site_unit": np.uint8,  # the longest tandem repeat that starts right after the site
    "site_copies": np.uint8,
    **dict.fromkeys(("depth_fwd", "depth_rev", "poor_fwd", "poor_rev"), np.uint32),
    **dict.fromkeys(("ref_fwd", "ref_rev", "ref_f1r2", "ref_f2r1"), np.uint32),
    **dict.fromkeys(("ref_baseq_fwd", "ref_baseq_rev", "ref_mapq", "ref_end_distance"), np.float32),
}
ALLELE_TYPES: dict[str, type] = {
    "key": np.int64,
    "kind": np.uint8,
    "sequence": object,  # an indel's bases, or REF>ALT of a complex allele
    **dict.fromkeys((*STRAND_COUNTS, "f1r2", "f2r1", "unit", "repeat_length"), np.uint32),
    **dict.fromkeys(("baseq", "mapq", "end_distance"), np.float32),
}


def filled(types: dict[str, type], size: int, **given: Array) -> Columns:
    """The given columns, and for the others what stands for "not known"."""
    unknown: dict[type, object] = {object: "", np.float32: np.nan}
    return Columns(
        {name: np.full(size, unknown.get(kind, 0), kind) for name, kind in types.items()} | given
    )


@dataclass(frozen=True)
class Block:
    sites: Columns
    alleles: Columns

    def between(self, start: int, end: int) -> "Block":
        def cut(table: Columns) -> Columns:
            return table.take(slice(*np.searchsorted(table["key"], [start, end])))

        return Block(cut(self.sites), cut(self.alleles))

    def at_sites(self, chosen: Array) -> "Block":
        of_allele = np.searchsorted(self.sites["key"], self.alleles["key"])
        return Block(self.sites.take(chosen), self.alleles.take(chosen[of_allele]))

    @staticmethod
    def concat(blocks: "list[Block]") -> "Block":
        if not blocks:
            return Block(filled(SITE_TYPES, 0), filled(ALLELE_TYPES, 0))
        return Block(
            Columns.concat([block.sites for block in blocks]),
            Columns.concat([block.alleles for block in blocks]),
        )


@dataclass
class Counts:
    """One sample's counts. ``blocks()`` starts the stream afresh unless it comes from reads."""

    source: str
    sample: str
    contigs: dict[str, int]  # in key order; a length of 0 is unknown
    blocks: Callable[[], Iterator[Block]]
    targets: Array | None = None  # two rows of keys: starts and ends
    complete: bool = True  # unlisted substitutions of a site have zero calls
    has_indels: bool = True  # and so have unlisted indels
    stranded: bool = True  # if not, all is booked as forward
    genomic: bool = True  # if not, rows are plain proportions and keys only number them
    carried: Columns = field(default_factory=Columns)  # a user's other columns, by their row
    settings: dict[str, Any] = field(default_factory=dict)
    reads: dict[str, int] = field(default_factory=dict)  # whole once the stream has ended
    bases: dict[str, int] = field(default_factory=dict)
    members: list[str] = field(default_factory=list)  # the samples of a panel


def make_keys(contig: Array | int, position: Array | int) -> Array:
    return np.asarray((np.asarray(contig, np.int64) << 32) + position)


def contig_of(keys: Array) -> Array:
    return keys >> 32


def position_of(keys: Array) -> Array:
    return keys & 0xFFFFFFFF


def base_at(context: Array, offset: int) -> Array:
    """The base from -2 to 2 places from the site: 0 to 3, or 4 where it is unknown."""
    return np.asarray(context >> 3 * (2 - offset) & 7)


def base_codes(letters: str) -> Array:
    codes = np.full(256, UNKNOWN_BASE, np.uint8)
    codes[list(BASES.encode())] = range(4)
    return np.asarray(codes[np.frombuffer(letters.encode("ascii", "replace"), np.uint8)])


def as_in_vcf(ref: str, alt: str) -> tuple[str, str]:
    """iVar and VarScan may write an indel as +SEQ or -SEQ."""
    if alt.startswith("+"):
        return ref, ref + alt[1:]
    return (ref + alt[1:], ref) if alt.startswith("-") else (ref, alt)


def classify(ref: str, alt: str) -> tuple[int, str]:
    """The kind and sequence of an allele as VCF writes it."""
    if ref and alt and not (ref + alt).strip(BASES):
        if len(ref) == len(alt) == 1 and ref != alt:
            return BASES.index(alt), ""
        if len(ref) > 1 and ref[0] == alt:
            return DELETION, ref[1:]
        if len(alt) > 1 and alt[0] == ref:
            return INSERTION, alt[1:]
    return COMPLEX, f"{ref}>{alt}"


def spell(context: Array, kind: Array, sequence: Array) -> tuple[Array, Array]:
    """REF and ALT as VCF writes them."""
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
