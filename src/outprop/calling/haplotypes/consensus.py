"""A sample's major sequence."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from outprop.arrays import Array, Flags, Ints
from outprop.counts.blocks import Block, Counts
from outprop.counts.keys import contig_of, position_of
from outprop.counts.linkage import Linkage, change_of
from outprop.counts.proportions import listed_rows
from outprop.counts.spelling import DELETION, INSERTION, base_at
from outprop.counts.streams import Cursor
from outprop.errors import OutpropError
from outprop.settings import Detecting

# Fewer fragments must all agree. A pair that overlaps is one fragment, but two reads to others.
LEAST_DEPTH, LEAST_UNANIMOUS_DEPTH = 10, 5
_MINOR_INSERTION = 0.1
MOST_BASES = 50_000_000
_CODES = np.frombuffer(b"NACMGRSVTWYHKDBN", np.uint8)  # by a bit for each of A, C, G and T


class _Edit(NamedTuple):
    """The bases from the start to the end give way to the letters."""

    start: int
    end: int
    letters: str
    repeat_end: int


def contigs_for_consensus(counts: Counts) -> list[int]:
    """Returns the contigs that have targets.

    It refuses what cannot be done, before any counting.
    """
    if not (counts.genomic and counts.complete):
        raise OutpropError(
            f"{counts.source}: expected every base's count at each site for a consensus, found "
            "only some alleles"
        )
    lengths, found = list(counts.contigs.values()), list(range(len(counts.contigs)))
    if counts.targets is not None:
        found = np.unique(contig_of(counts.targets[0])).tolist()
    if (size := sum(lengths[at] for at in found)) > MOST_BASES:
        raise OutpropError(
            f"{counts.source}: expected contigs of at most {MOST_BASES:,} bases in all for a "
            f"consensus, found {size:,}"
        )
    return found


def consensus(counts: Counts, linkage: Linkage, settings: Detecting) -> Iterator[tuple[str, str]]:
    """Yields each contig's name and consensus sequence."""
    cursor, contigs = Cursor(counts), list(counts.contigs.items())
    unknown = defaultdict(list)
    for name, *numbers in counts.unknown_sites:
        unknown[name].append(numbers)
    for number in contigs_for_consensus(counts):
        name, length = contigs[number]
        bases, gaps = bytearray(b"N" * length), set[int]()
        edits: list[_Edit] = []
        while (ahead := cursor.peek()) and contig_of(ahead.sites.key[0]) <= number:
            block = cursor.between(
                number << 32, min(int(ahead.sites.key[-1]) + 1, number + 1 << 32)
            )
            if block.sites.size:
                positions, votes = position_of(block.sites.key), _votes(block)
                reference = base_at(block.sites.context, 0)
                bases += b"N" * (int(positions[-1]) + 1 - len(bases))  # a table may lack lengths
                np.frombuffer(bases, np.uint8)[positions] = _letters(votes, reference, settings)
                gaps.update(positions[votes.argmax(axis=0) == DELETION].tolist())
                edits += _major_indels(block, linkage, settings.min_depth)
                edits += _split_insertions(block, settings.min_depth)
        lost: list[_Edit] = []
        if sites := [x for x in unknown[name] if x[0] < length]:
            positions, votes = np.array(sites)[:, 0], np.array(sites)[:, 1:].T
            np.frombuffer(bases, np.uint8)[positions] = _letters(votes, None, settings)
            depth = votes.sum(axis=0)
            gone = (2 * votes[DELETION] > depth) & _is_deep(
                votes[DELETION], depth, settings.min_depth
            )
            lost = [_Edit(x, x + 1, "", x + 1) for x in positions[gone].tolist()]
        yield name, _edited(bases, [*(_in_the_gap(x, gaps) for x in edits), *lost])


def _is_deep(votes: Ints, depth: Ints, least_depth: int | None) -> Flags:
    if least_depth is not None:
        return depth >= max(least_depth, 1)
    return depth >= np.where(votes == depth, LEAST_UNANIMOUS_DEPTH, LEAST_DEPTH)


def _votes(block: Block) -> Ints:
    """Returns the fragments with each base and with a deletion, in the shape (5, sites)."""
    sites, alleles = block.sites, block.alleles
    votes, own = np.zeros((5, sites.size), np.int64), np.arange(sites.size)
    changed = alleles.kind < DELETION
    votes[alleles.kind[changed], block.site_of_alleles()[changed]] = alleles.alt_reads[changed]
    rest, matching = sites.depth - votes.sum(axis=0), sites.ref_fwd.astype(np.int64) + sites.ref_rev
    # A table of alleles does not tell the reference's bases from deleted ones.
    matching = matching if matching.any() else rest
    votes[DELETION] = rest - matching
    votes[base_at(sites.context, 0), own] += matching
    return votes


def _letters(votes: Ints, reference: Ints | None, settings: Detecting) -> Array:
    """Returns the commonest base, or N unless that is the reference's or most fragments have it.

    With a threshold, it is the code of the commonest bases that together reach it.
    """
    most, bases, threshold = votes.max(axis=0), votes[:DELETION], settings.consensus_threshold
    is_clear = (votes[DELETION] < most) & _is_deep(most, votes.sum(axis=0), settings.min_depth)
    if threshold is None:
        is_clear &= (bases == most).sum(axis=0) == 1
        is_clear &= (2 * most > votes.sum(axis=0)) | (bases.argmax(axis=0) == reference)
    commoner = np.array([(bases * (bases > x)).sum(axis=0) for x in bases])
    chosen = (bases == most) | ((commoner < (threshold or 0) * bases.sum(axis=0)) & (bases > 0))
    return np.asarray(_CODES[np.array([1, 2, 4, 8]) @ chosen * is_clear])


def _major_indels(block: Block, linkage: Linkage, least_depth: int | None) -> Iterator[_Edit]:
    """Yields those of most fragments."""
    rows = listed_rows(block)
    rows = rows.take((rows.kind >= DELETION) & (2 * rows.alt_reads > rows.depth))
    keys = block.sites.key[rows.site]
    is_part = np.isin(linkage.molecules.numbers(keys, rows.kind, rows.sequence), _parts(linkage))
    rows = rows.take(~is_part & _is_deep(rows.alt_reads, rows.depth, least_depth))
    places = position_of(block.sites.key[rows.site]).tolist()
    repeats = block.alleles.repeat_length[rows.listed_at].tolist()
    for start, kind, sequence, repeat in zip(
        places, rows.kind.tolist(), rows.sequence, repeats, strict=True
    ):
        if (change := change_of(start, kind, sequence)).growth:
            yield _Edit(*change, max(start + 1 + repeat, change.end))


def _split_insertions(block: Block, least_depth: int | None) -> Iterator[_Edit]:
    """Yields an N where most fragments have an insertion in one repeat, but not the same one."""
    rows = listed_rows(block)
    rows = rows.take((rows.kind == INSERTION) & (rows.alt_reads > _MINOR_INSERTION * rows.depth))
    rows = rows.take(_is_deep(rows.alt_reads, rows.depth, least_depth))
    starts, vaf = position_of(block.sites.key[rows.site]) + 1, rows.alt_reads / rows.depth
    ends = starts + block.alleles.repeat_length[rows.listed_at]
    first = 0
    while first < rows.size:
        after = int(np.searchsorted(starts, ends[first], "right"))
        if vaf[first:after].sum() > 0.5 >= vaf[first:after].max():
            yield _Edit(int(starts[first]), int(starts[first]), "N", int(ends[first]))
        first = after


def _parts(linkage: Linkage) -> list[int]:
    """Returns the parts of the replacements that most fragments have, which are applied whole."""
    alleles = linkage.molecules.alleles
    is_major = 2 * alleles.alt_reads > alleles.depth_fwd + alleles.depth_rev
    return [x for whole, parts in linkage.parts.items() if is_major[whole] for x in parts.tolist()]


def _in_the_gap(edit: _Edit, gaps: set[int]) -> _Edit:
    """Returns the deletion moved to where the reads have the gap.

    It is named at the left of the reference's repeat, where the sample's gap may not be.
    """
    if edit.letters:
        return edit
    length = edit.end - edit.start
    starts = range(edit.start, edit.repeat_end - length + 1)
    start = max(starts, key=lambda x: (x in gaps) + (x + length - 1 in gaps))
    return edit._replace(start=start, end=start + length)


def _edited(bases: bytearray, edits: list[_Edit]) -> str:
    pieces: list[str] = []
    done = 0
    for start, end, letters, *_ in sorted(edits):
        if start >= done:
            pieces += bases[done:start].decode(), letters
            done = end
    return "".join([*pieces, bases[done:].decode()])
