"""A sample's counts: a stream of blocks in key order.

A block has a row for each covered site and a row for each allele that was seen. The substitutions
that were not seen are implied.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from outprop.arrays import Array, Columnar, Columns, Flags, Ints, Texts, locate

Tally = NDArray[np.uint32]
Mean = NDArray[np.float32]  # NaN where it is not known
Region = tuple[str, int, int]  # a name, and the keys of its start and end
ADDED_ROW = 2**62  # as an input row: one that a user's table lacks, and that sorts last
STRAND_COUNTS = ("calls_fwd", "calls_rev", "depth_fwd", "depth_rev")
CONSENSUS_DEPTHS = ("family_depth_fwd", "family_depth_rev", "duplex_depth_fwd", "duplex_depth_rev")
CONSENSUS_ALT_READS = (
    "family_calls_fwd",
    "family_calls_rev",
    "duplex_calls_fwd",
    "duplex_calls_rev",
)


@dataclass(frozen=True, eq=False)
class Sites(Columnar):
    key: NDArray[np.int64]
    context: NDArray[np.uint16]  # five bases around the site, three bits each
    site_unit: NDArray[np.uint8]  # of the longest tandem repeat that starts right after the site
    site_copies: NDArray[np.uint8]
    depth_fwd: Tally
    depth_rev: Tally
    poor_fwd: Tally  # bases dropped for their quality
    poor_rev: Tally
    ref_fwd: Tally
    ref_rev: Tally
    ref_f1r2: Tally
    ref_f2r1: Tally
    ref_baseq_fwd: Mean
    ref_baseq_rev: Mean
    ref_mapq: Mean
    ref_end_distance: Mean
    # With UMIs: the molecules whose base two reads bear out, and those where both strands do.
    family_depth_fwd: Tally | None = None
    family_depth_rev: Tally | None = None
    duplex_depth_fwd: Tally | None = None
    duplex_depth_rev: Tally | None = None
    library_depth: Ints | None = None  # of replicates; shape (libraries, sites)

    @staticmethod
    def of(**known: Array) -> "Sites":
        return Sites(**_filled(SITE_TYPES, known))

    @property
    def strand_depth(self) -> Ints:
        """Returns the depth in the shape (2, sites)."""
        return np.array([self.depth_fwd, self.depth_rev], np.int64)

    @property
    def depth(self) -> Ints:
        return self.depth_fwd.astype(np.int64) + self.depth_rev


@dataclass(frozen=True, eq=False)
class Alleles(Columnar):
    key: NDArray[np.int64]
    kind: NDArray[np.uint8]
    sequence: Texts  # an indel's bases, or REF>ALT of a complex allele
    calls_fwd: Tally
    calls_rev: Tally
    depth_fwd: Tally
    depth_rev: Tally
    f1r2: Tally
    f2r1: Tally
    joined: Tally  # alt reads of a substitution or an MNV that lack a reference base on either side
    unit: Tally
    repeat_length: Tally
    baseq: Mean
    mapq: Mean
    end_distance: Mean
    company: Mean  # other substitutions on a read that has this one
    linked_base: NDArray[np.uint8]  # the commonest change two bases on, on its own reads
    linked_calls: Tally
    family_calls_fwd: Tally | None = None
    family_calls_rev: Tally | None = None
    duplex_calls_fwd: Tally | None = None
    duplex_calls_rev: Tally | None = None
    library_calls: Ints | None = None  # of replicates; shape (libraries, alleles)
    library_depth: Ints | None = None
    typical: Mean | None = None  # in a panel: the fraction in its middle sample
    spread: Mean | None = None  # and the variance of its log between the samples
    stood_out: Tally | None = None  # and the samples in which it is far above the noise
    molecules: Texts | None = None  # its combinations with the next alleles; see molecules.py
    input_row: Ints | None = None  # from a user's table: the row there

    @staticmethod
    def of(**known: Any) -> "Alleles":
        return Alleles(**_filled(ALLELE_TYPES, known))

    @property
    def alt_reads(self) -> Ints:
        return self.calls_fwd.astype(np.int64) + self.calls_rev


def _element_types(table: type) -> dict[str, type]:
    """Returns the element type of each field that every such table has."""
    hints = get_type_hints(table).items()
    return {
        name: get_args(get_args(hint)[-1])[0]
        if get_origin(hint) is np.ndarray
        else hint.__args__[0]
        for name, hint in hints
        if type(None) not in get_args(hint)
    }


SITE_TYPES, ALLELE_TYPES = _element_types(Sites), _element_types(Alleles)
_NOT_KNOWN: dict[type, object] = {np.object_: "", np.float32: np.nan}


def _filled(types: Mapping[str, type], known: Columns) -> Columns:
    """Returns the known columns, and for the others what stands for "not known"."""
    size = len(known.get("key", ()))
    return known | {
        name: np.asarray(known[name], kind)
        if name in known
        else np.full(size, _NOT_KNOWN.get(kind, 0), kind)
        for name, kind in types.items()
    }


@dataclass(frozen=True)
class Block:
    sites: Sites
    alleles: Alleles

    def site_of_alleles(self) -> Ints:
        return self._site_of_alleles

    @cached_property
    def _site_of_alleles(self) -> Ints:
        return np.searchsorted(self.sites.key, self.alleles.key)

    def between(self, start: int, end: int) -> "Block":
        return Block(
            self.sites.take(slice(*np.searchsorted(self.sites.key, [start, end]))),
            self.alleles.take(slice(*np.searchsorted(self.alleles.key, [start, end]))),
        )

    def has_keys(self, keys: Ints) -> Flags:
        """Returns whether each site is among these sorted keys."""
        own, found = self.sites.key, np.zeros(self.sites.size, bool)
        if own.size:
            at, there = locate(own, keys[slice(*np.searchsorted(keys, [own[0], own[-1] + 1]))])
            found[at[there]] = True
        return found

    def at_sites(self, chosen: Flags) -> "Block":
        return Block(self.sites.take(chosen), self.alleles.take(chosen[self.site_of_alleles()]))

    @staticmethod
    def concat(blocks: Sequence["Block"]) -> "Block":
        if not blocks:
            return Block(Sites.of(), Alleles.of())
        return Block(
            Sites.concat([block.sites for block in blocks]),
            Alleles.concat([block.alleles for block in blocks]),
        )


@dataclass
class Counts:
    """``blocks()`` starts the stream afresh, unless it comes from reads."""

    source: str
    sample: str
    contigs: dict[str, int]  # in key order; a length of 0 is unknown
    blocks: Callable[[], Iterator[Block]]
    targets: Ints | None = None  # two rows of keys: starts and ends
    complete: bool = True  # unlisted substitutions of a site have no alt reads
    has_indels: bool = True  # and so have unlisted indels
    stranded: bool = True  # if not, all is booked as forward
    has_umis: bool = False  # molecules were counted, and families and duplexes among them
    has_haplotypes: bool = False  # the alleles have the column ``molecules``
    genomic: bool = True  # if not, rows are plain proportions and keys only number them
    other_columns: Columns = field(default_factory=dict)  # of a user's table, by input row
    settings: dict[str, Any] = field(default_factory=dict)
    reads: dict[str, int] = field(default_factory=dict)  # whole once the stream has ended
    bases: dict[str, int] = field(default_factory=dict)
    library: dict[str, int] = field(default_factory=dict)  # sums that tell what kind it is
    members: list[str] = field(default_factory=list)  # the samples of a panel
    has_outliers: bool = False  # a panel's alleles have the column ``stood_out``
    checksums: list[int] = field(default_factory=list)  # of the counts of a panel's samples
    replicates: list[str] = field(default_factory=list)  # the libraries that were summed
    first_library: "Counts | None" = None  # of those, the sample's own
    templates: float = 0.0  # that each of those seems to have grown from
    has_private_errors: bool = False  # most of their clear minor alleles are in one library alone
    regions: list[Region] = field(default_factory=list)  # the named targets, or the amplicons
    # Where the reference is not A, C, G or T: contig, position, and the votes for those and a gap.
    unknown_sites: list[list[Any]] = field(default_factory=list)
    stated_copies: float | None = None  # of a molecule, from a table, which has no ``library``
    stated_amplicons: bool = False  # a table says that its reads were pairs of amplicons
