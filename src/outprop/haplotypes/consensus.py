"""A sample's major sequence."""

from collections.abc import Iterator

import numpy as np

from outprop.arrays import Flags, Ints
from outprop.counts.blocks import Block, Counts
from outprop.counts.keys import contig_of, position_of
from outprop.counts.spelling import COMPLEX, DELETION, base_at, spell
from outprop.counts.streams import Cursor
from outprop.errors import OutpropError

# Fewer fragments must all agree. A pair that overlaps is one fragment, but two reads to others.
LEAST_DEPTH, LEAST_UNANIMOUS_DEPTH = 10, 5
MOST_BASES = 50_000_000
_LETTERS = np.frombuffer(b"ACGTN", np.uint8)


def contigs_for_consensus(counts: Counts) -> list[int]:
    """Those with targets. It refuses what cannot be done, before any counting."""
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


def consensus(counts: Counts, least_depth: int | None) -> Iterator[tuple[str, str]]:
    """Each contig's name and sequence."""
    cursor, contigs = Cursor(counts), list(counts.contigs.items())
    for number in contigs_for_consensus(counts):
        name, length = contigs[number]
        bases = bytearray(b"N" * length)
        edits: list[tuple[int, int, str]] = []
        while (ahead := cursor.peek()) and contig_of(ahead.sites.key[0]) <= number:
            block = cursor.between(
                number << 32, min(int(ahead.sites.key[-1]) + 1, number + 1 << 32)
            )
            if block.sites.size:
                positions = position_of(block.sites.key)
                bases += b"N" * (int(positions[-1]) + 1 - len(bases))  # a table may lack lengths
                np.frombuffer(bases, np.uint8)[positions] = _major_bases(block, least_depth)
                edits += _major_indels(block, least_depth)
        pieces: list[str] = []
        done = 0
        for start, end, letters in sorted(edits):
            if start >= done:
                pieces += bases[done:start].decode(), letters
                done = end
        yield name, "".join([*pieces, bases[done:].decode()])


def _is_deep(votes: Ints, depth: Ints, least_depth: int | None) -> Flags:
    if least_depth is not None:
        return depth >= max(least_depth, 1)
    return depth >= np.where(votes == depth, LEAST_UNANIMOUS_DEPTH, LEAST_DEPTH)


def _major_bases(block: Block, least_depth: int | None) -> np.ndarray:
    """N for a tie, and where most fragments lack the base but disagree on the deletion."""
    sites, alleles = block.sites, block.alleles
    votes, own = np.zeros((5, sites.size), np.int64), np.arange(sites.size)
    changed = alleles.kind < DELETION
    votes[alleles.kind[changed], block.site_of_alleles()[changed]] = alleles.calls[changed]
    rest, matching = sites.depth - votes.sum(axis=0), sites.ref_fwd.astype(np.int64) + sites.ref_rev
    # A table of alleles does not tell the reference's bases from deleted ones.
    matching = matching if matching.any() else rest
    votes[4] = rest - matching
    votes[base_at(sites.context, 0), own] += matching
    most = votes.max(axis=0)
    is_clear = ((votes == most).sum(axis=0) == 1) & _is_deep(most, sites.depth, least_depth)
    return np.asarray(_LETTERS[np.where(is_clear, votes.argmax(axis=0), 4)])


def _major_indels(block: Block, least_depth: int | None) -> Iterator[tuple[int, int, str]]:
    """The bases from a start to an end, and what most fragments have in their place."""
    alleles = block.alleles
    depth = alleles.depth_fwd.astype(np.int64) + alleles.depth_rev
    major = (alleles.kind >= DELETION) & (2 * alleles.calls > depth)
    major &= _is_deep(alleles.calls, depth, least_depth)
    context, alleles = block.sites.context[block.site_of_alleles()[major]], alleles.take(major)
    places = position_of(alleles.key).tolist()
    spelled = spell(context, alleles.kind, alleles.sequence)
    for start, kind, ref, alt in zip(places, alleles.kind.tolist(), *spelled, strict=True):
        if len(ref) != len(alt):
            anchor = kind != COMPLEX
            yield start + anchor, start + len(ref), alt[anchor:]
