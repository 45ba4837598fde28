"""Slow, literal implementations that share no code with the package."""

from collections import Counter, defaultdict
from itertools import combinations

import numpy as np
from scipy import stats

from builders import PAIRED, REVERSE, operations


def region(masses, alpha, tails):
    """The outlying counts of a distribution given as its masses at 0, 1, 2 ..."""
    if tails == 1:
        return {x for x, tail in enumerate(np.cumsum(masses[::-1])[::-1]) if tail <= alpha}
    no_more_probable = masses[None, :] <= masses[:, None] * (1 + 1e-9)
    return set(np.flatnonzero(no_more_probable @ masses <= alpha).tolist())


def binomial_region(depth, rate, alpha, tails):
    return region(stats.binom.pmf(np.arange(depth + 1), depth, rate), alpha, tails)


def all_patterns(rows, size):
    return np.array(
        [[row in chosen for row in range(rows)] for chosen in combinations(range(rows), size)]
    )


def literal_votes(calls, depths, patterns, alpha, tails):
    votes, checks = [0] * len(calls), [0] * len(calls)
    for inside in patterns:
        rate = calls[inside].sum() / depths[inside].sum()
        regions = {d: binomial_region(d, rate, alpha, tails) for d in set(depths[~inside])}
        for row in np.flatnonzero(~inside):
            checks[row] += 1
            votes[row] += int(calls[row] in regions[depths[row]])
    return votes, checks


class _Piece(list):
    """A start and an end. An intron's outermost base counts as a flank."""

    is_after_an_intron = is_before_an_intron = False

    @property
    def flanked(self):
        return self[0] - self.is_after_an_intron, self[1] + self.is_before_an_intron


def _walk(read, reference):
    """A read's (base, quality) at each position, its stretches between introns, and its indels."""
    bases = read.bases(reference)
    qualities = read.qualities(len(bases)) or [255] * len(bases)
    joined = []
    for length, code in operations(read.cigar):
        if code == "P" or not length:
            continue
        if joined and joined[-1][1] == code:
            length += joined.pop()[0]
        joined.append((length, code))
    seen, pieces, indels = {}, [_Piece([read.start, read.start])], []
    position, at = read.start, 0
    for length, code in joined:
        for step in range(length):
            if code in "M=X":
                base = bases[at + step]
                base = reference[position + step] if base == "=" else base
                seen[position + step] = base, qualities[at + step]
            elif code == "D":
                seen[position + step] = "*", 255
        if code in "ID":
            letters = (
                bases[at : at + length] if code == "I" else reference[position : position + length]
            )
            if set(letters) - set("ACGT"):  # it could be any indel, so none is spanned here
                edge = position
                pieces[-1][1] = edge
                pieces.append(_Piece([edge, edge]))
            else:
                indels.append((position - 1, code, letters, pieces[-1]))
        at += length * (code in "M=XIS")
        position += length * (code in "M=XDN")
        if code == "N":
            pieces.append(_Piece([position, position]))
            pieces[-2].is_before_an_intron = pieces[-1].is_after_an_intron = length >= 10
        pieces[-1][1] = position
    return seen, pieces, indels


def _flanked(pieces):
    return [piece.flanked for piece in pieces if piece[0] < piece[1]]


def _equivalent_anchors(reference, anchor, code, letters):
    """Every (anchor, letters) of that length that spells the same haplotype."""
    size = len(letters)
    if code == "D":
        haplotype = reference[: anchor + 1] + reference[anchor + 1 + size :]
        return [
            (a, reference[a + 1 : a + 1 + size])
            for a in range(-1, len(reference) - size)
            if reference[: a + 1] + reference[a + 1 + size :] == haplotype
        ]
    haplotype = reference[: anchor + 1] + letters + reference[anchor + 1 :]
    return [
        (a, haplotype[a + 1 : a + 1 + size])
        for a in range(-1, len(reference))
        if haplotype[: a + 1] + haplotype[a + 1 + size :] == reference
    ]


def _named(indels, reference):
    """{(1-based position, REF, ALT): its first and last anchor} of those that their read spans."""
    found = {}
    for anchor, code, letters, piece in indels:
        start, end = piece.flanked
        places = _equivalent_anchors(reference, anchor, code, letters)
        # A repeat ends at an intron, and an anchor is in the exon if it can be.
        if piece.is_before_an_intron:
            places = [x for x in places if x[0] + len(letters) * (code == "D") < piece[1]]
        if piece.is_after_an_intron:
            places = [x for x in places if x[0] >= piece[0]] or places[-1:]
        (first, letters), deleted = places[0], len(letters) * (code == "D")
        if start <= first and places[-1][0] + deleted + 1 < end and reference[first] in "ACGT":
            alleles = (reference[first] + letters, reference[first])
            found[first + 1, *(alleles if code == "D" else alleles[::-1])] = first, places[-1][0]
    return found


def one_vote(votes):
    """The one vote of a fragment's usable bases, each with its quality."""
    base, quality = max(votes, key=lambda vote: vote[1])[:2]
    dissent = [vote for vote in votes if vote[0] != base]
    outvoted = all("*" not in (base, vote[0]) and quality >= vote[1] + 10 for vote in dissent)
    return base if outvoted else None


def plain_counts(reads, reference, min_baseq=20, min_mapq=20):
    """{(1-based position, REF, ALT): (calls, depth, forward calls, forward depth)} on one contig.

    The forward figures hold only where no mates overlap.
    """
    reference = reference.upper()
    fragments = defaultdict(list)
    for number, read in enumerate(reads):
        if not read.flag & 0x704 and read.mapq >= min_mapq and read.seq != "*":
            key = read.name if read.flag & PAIRED else number
            fragments[key].append((not read.flag & REVERSE, *_walk(read, reference)))

    seen = defaultdict(Counter)
    for mates in fragments.values():
        for position in set().union(*(bases for _, bases, _, _ in mates)):
            usable = [
                (*bases[position], forward)
                for forward, bases, _, _ in mates
                if position in bases and bases[position][0] in "ACGT*"
                if bases[position][1] >= min_baseq
            ]
            if usable and (base := one_vote(usable)):
                seen[position].update([base, "all"] + [f"+{base}", "+all"] * usable[0][2])
    counts = {
        (p + 1, reference[p], alt): (n[alt], n["all"], n[f"+{alt}"], n["+all"])
        for p, n in seen.items()
        for alt in "ACGT"
        if reference[p] in "ACGT" and alt != reference[p]
    }

    reach, carriers = {}, defaultdict(set)
    for key, mates in fragments.items():
        for mate, (_, _, _, indels) in enumerate(mates):
            for allele, (first, last_anchor) in _named(indels, reference).items():
                reach[allele] = first, last_anchor + min(len(allele[1]) - 1, 20) + 1
                carriers[allele].add((key, mate))
    for allele, (first, last) in reach.items():
        tally = np.zeros(4, int)
        for key, mates in fragments.items():
            opinions = {
                (key, mate) in carriers[allele]: forward
                for mate, (forward, _, pieces, _) in enumerate(mates)
                if any(start <= first and last < end for start, end in _flanked(pieces))
            }
            if len(opinions) == 1:
                ((carries, forward),) = opinions.items()
                tally += carries, 1, carries and forward, forward
        if tally[0]:
            counts[allele] = tuple(tally.tolist())
    return {allele: numbers for allele, numbers in counts.items() if numbers[1]}


def _state(allele, anchors, mates, votes, start, end):
    """One molecule's letter for an allele. It has only the indels and votes from start to end."""
    pos, ref, alt = allele
    if len(ref) == len(alt):
        return {None: "N", ref: "R", alt: "A"}.get(votes.get(pos - 1), "O")
    deleted, (first, last) = len(ref) - 1, anchors[allele]
    spanning = [
        indels
        for pieces, indels in mates
        if any(a <= first and last + min(deleted, 20) + 1 < b for a, b in _flanked(pieces))
    ]
    if any(allele in indels for _, indels in mates):
        return "A" if all(allele in indels for indels in spanning) else "N"
    others = [
        (own_first, own_last + len(other[1]))
        for _, indels in mates
        for other, (own_first, own_last) in indels.items()
        if start <= own_first < end
    ]
    is_changed = any(a < last + deleted + 1 and first < b for a, b in others) or any(
        votes.get(at, base) != base for at, base in enumerate(ref[1:], pos) if at < end
    )
    return "N" if not spanning else "O" if is_changed else "R"


def plain_combinations(reads, reference, kept, span):
    """{(the number of the first kept allele, the letters): molecules}, for short indels.

    Mates must overlap, or else their molecule must be no longer than the span.
    """
    reference, fragments, found = reference.upper(), defaultdict(list), Counter()
    for number, read in enumerate(reads):
        if not read.flag & 0x704 and read.mapq >= 20:
            fragments[read.name if read.flag & PAIRED else number].append(_walk(read, reference))
    named = {name: [_named(x[2], reference) for x in walks] for name, walks in fragments.items()}
    anchors = {x: y for each in named.values() for indels in each for x, y in indels.items()}
    for name, walks in fragments.items():
        votes = {}
        for position in set().union(*(bases for bases, _, _ in walks)):
            seen = [bases[position] for bases, _, _ in walks if position in bases]
            usable = [x for x in seen if x[0] in "ACGT*" and x[1] >= 20]
            if usable and (base := one_vote(usable)):
                votes[position] = base
        mates = [
            ([x for x in w[1] if x[0] < x[1]], y) for w, y in zip(walks, named[name], strict=True)
        ]
        first, last = min(x[0][0][0] for x in mates), max(x[0][-1][1] for x in mates)
        parts = [(first, last, last)]
        if last - first > span:
            cuts = range(first - first % (span // 2), last, span // 2)
            parts = [(max(x, first), x + span // 2, min(x + span, last)) for x in cuts]
        for start, owned, end in parts:
            inside = [at for at, (pos, _, _) in enumerate(kept) if start < pos <= end]
            near = [([x for x in p if x[0] < end and start < x[1]], y) for p, y in mates]
            is_empty = not any(a < owned for pieces, _ in near for a, _ in pieces)
            if inside and kept[inside[0]][0] <= owned and not is_empty:
                letters = (_state(kept[at], anchors, near, votes, start, end) for at in inside)
                pairs = zip(letters, inside, strict=True)
                found[
                    inside[0], "".join(x.lower() if kept[at][0] > owned else x for x, at in pairs)
                ] += 1
    return found
