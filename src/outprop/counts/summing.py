"""The counts of several samples, side by side and summed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from outprop.arrays import Array, Columns, Ints, Texts, locate, ratio, transposed
from outprop.counts.blocks import (
    ADDED_ROW,
    ALLELE_TYPES,
    CONSENSUS_ALT_READS,
    CONSENSUS_DEPTHS,
    SITE_TYPES,
    STRAND_COUNTS,
    Alleles,
    Block,
    Counts,
    Sites,
)
from outprop.counts.proportions import find_rows
from outprop.counts.streams import Cursor

_CELLS_AT_ONCE = 1 << 20  # sites times samples
# These are the same in every library. The others are sums, or means.
_FACTS = ("context", "site_unit", "site_copies", "unit", "repeat_length", "linked_base")


def sites_at_once(samples: int) -> int:
    return max(_CELLS_AT_ONCE // samples, 64)


def side_by_side(samples: Sequence[Counts]) -> Iterator[list[Block]]:
    """Yields each sample's part of one stretch after another. They must have the same contigs."""
    cursors, step = [Cursor(x) for x in samples], sites_at_once(len(samples))
    while heads := [head.sites.key for cursor in cursors if (head := cursor.peek())]:
        end = min(int(keys[:step][-1]) + 1 for keys in heads)
        yield [cursor.between(0, end) for cursor in cursors]


def every_allele(blocks: Iterable[Block], sites: Ints) -> tuple[Ints, Ints, Texts]:
    """Returns the key, kind and sequence of each that any block lists.

    ``sites`` are all their keys.
    """
    is_listed, spelled = np.zeros(8 * len(sites), bool), set[tuple[int, str]]()
    for alleles in (block.alleles for block in blocks):
        codes, has_letters = (
            np.searchsorted(sites, alleles.key) * 8 + alleles.kind,
            alleles.sequence != "",
        )
        is_listed[codes[~has_letters]] = True
        spelled.update(zip(codes[has_letters].tolist(), alleles.sequence[has_letters], strict=True))
    plain, (others, letters) = (
        np.flatnonzero(is_listed),
        transposed(sorted(spelled), (np.int64, object)),
    )
    order = np.argsort(codes := np.concatenate([plain, others]), kind="stable")
    sequence = np.concatenate([np.full(len(plain), "", object), letters])[order]
    return sites[codes[order] // 8], (codes[order] % 8).astype(np.uint8), sequence


def summed_libraries(blocks: Sequence[Block], libraries: Sequence[Counts]) -> Block:
    """Returns the block as if their reads had been counted together, with each library's own counts
    beside that.
    """
    consensus_levels = all(library.has_umis for library in libraries)
    keys = np.unique(np.concatenate([block.sites.key for block in blocks]))
    places = [np.where(there, at, -1) for at, there in (locate(x.sites.key, keys) for x in blocks)]
    names = [x for x in (*SITE_TYPES, *CONSENSUS_DEPTHS * consensus_levels) if x != "key"]
    of_sites = _side_by_side([block.sites for block in blocks], places, names)
    sites = Sites.of(
        key=keys,
        library_depth=of_sites["depth_fwd"].astype(np.int64) + of_sites["depth_rev"],
        **_combined(of_sites, of_sites["ref_fwd"].astype(float) + of_sites["ref_rev"]),
    )

    key, kind, sequence = every_allele(blocks, keys)
    rows = [find_rows(x, key, kind, sequence, y) for x, y in zip(blocks, libraries, strict=True)]
    given = ("key", "kind", "sequence", *STRAND_COUNTS)
    names = [x for x in (*ALLELE_TYPES, *CONSENSUS_ALT_READS * consensus_levels) if x not in given]
    of_alleles = _side_by_side([x.alleles for x in blocks], [x.listed_at for x in rows], names)
    alt_reads = np.array([x.alt_reads for x in rows])
    linked = of_alleles["linked_base"][
        of_alleles["linked_calls"].argmax(axis=0), np.arange(len(key))
    ]
    of_alleles["linked_calls"] *= of_alleles["linked_base"] == linked
    by_strand = np.sum([np.vstack([x.strand_alt_reads, x.strand_depth]) for x in rows], axis=0)
    alleles = Alleles.of(
        key=key,
        kind=kind,
        sequence=sequence,
        library_calls=alt_reads,
        library_depth=np.array([x.depth for x in rows]),
        **dict(zip(STRAND_COUNTS, by_strand, strict=True)),
        **_combined(of_alleles, alt_reads) | {"linked_base": linked},
    )
    if libraries[0].has_haplotypes:  # the libraries need not have kept the same alleles
        own = blocks[0].alleles.molecules
        own = np.empty(0, object) if own is None else own
        alleles = replace(alleles, molecules=rows[0].of_listed(own, ""))
    if (inputs := blocks[0].alleles.input_row) is not None:
        alleles = replace(alleles, input_row=rows[0].of_listed(inputs, ADDED_ROW))
    return Block(sites, alleles)


def _side_by_side(
    tables: Sequence[Sites | Alleles], places: Sequence[Ints], names: Sequence[str]
) -> Columns:
    """Returns columns of shape (libraries, rows), with 0 where a library's place is -1."""

    def column(table: Sites | Alleles, name: str, at: Ints) -> Array:
        values = getattr(table, name)
        values = np.empty(0, np.uint32) if values is None else values
        return np.asarray(np.append(values, np.zeros(1, values.dtype))[at])

    pairs = list(zip(tables, places, strict=True))
    return {name: np.array([column(table, name, at) for table, at in pairs]) for name in names}


def _combined(columns: Columns, weights: Array) -> Columns:
    found = {}
    for name, values in columns.items():
        if values.dtype.kind == "f":
            known = weights * np.isfinite(values)
            total = (np.nan_to_num(values) * known).sum(axis=0)
            found[name] = ratio(total, known.sum(axis=0), np.nan).round(1)
        else:
            found[name] = (
                values.max(axis=0) if name in _FACTS else values.sum(axis=0, dtype=np.uint32)
            )
    return found
