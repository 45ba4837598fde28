# An aligner lays its gaps to suit the reference. Where the sample has other bases, that turns the
# same error into the same false allele in read after read. So those gaps are laid anew, against
# the bases that the reads so far have there.

cdef enum:
    FEWEST_OWN_VOTES = 3
    LEAST_OWN_PERCENT = 15
    LEAST_LONE_PERCENT = 1
    LONGEST_RELAID_GAP = 12
    LONGEST_RELAID = 96  # of a cluster of gaps, on the reference and in the query together
    NEAR_A_GAP = 6
    RELAID_FLANK = 10
    NEAR_AN_END = 24  # from here the alignment may end elsewhere
    BAND = 3
    # About those of the common aligners.
    MISMATCH_PENALTY = 6
    REFERENCE_PENALTY = 2  # for the reference's base where the sample mostly has another
    OPENING_PENALTY = 6
    EXTENSION_PENALTY = 2
    UNREACHABLE = 10000

cdef struct Relayer:
    Vector old, new, scores, path, data
    bam1_t record

cdef struct Patch:  # a part of an alignment, and the diagonals within which it is laid anew
    int64_t start
    int bases, letters  # on the reference and in the query
    int low, high
    bint free_start, free_end

cdef struct Scores:
    int16_t best, deleting, inserting


cdef inline bint is_short_gap(uint32_t step) noexcept nogil:
    return (step & 15 == BAM_CINS or step & 15 == BAM_CDEL) and step >> 4 <= LONGEST_RELAID_GAP


cdef inline bint cancel_out(uint32_t *steps) noexcept nogil:
    """Returns whether two gaps cancel out, as an aligner may spell a few substitutions."""
    return (
        is_short_gap(steps[0]) and is_match(steps[1] & 15) and steps[1] >> 4 < LINK
        and steps[2] == steps[0] ^ BAM_CINS ^ BAM_CDEL
    )


cdef inline void add_lone_vote(uint32_t *votes, int base) noexcept nogil:
    votes[0] += <uint32_t> (votes[0] >> 8 * base & 255 < 255) << 8 * base


cdef list lone_substitutions(Window *window, int64_t start, int64_t end):
    cdef int64_t position
    cdef uint32_t votes, base
    cdef list found = []
    for position in range(max(start, window.first), min(end, window.end)):
        for base in range(4):
            votes = sums_at(window, LONE_VOTES, position)[0] >> 8 * base & 255
            if votes == 255 or votes >= max(
                <uint32_t> FEWEST_OWN_VOTES, LEAST_LONE_PERCENT * sums_at(window, OWN_DEPTH, position)[0] // 100
            ):
                found.append((position, "ACGT"[base]))
    return found


cdef int vote_for_own_bases(Tally *tally, bam1_t *record, const uint8_t *query, int64_t end) except -1 nogil:
    """Adds the read's bases to the sample's own sequence.

    Near a short read's ends, mismatches may stand for a gap that others show.
    """
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef Window *window = &tally.window
    reserve(&tally.scratch, record.core.l_qseq * sizeof(int))
    cdef int *others = <int *> tally.scratch.data
    cdef int64_t position = record.core.pos
    cdef int at = 0, length, operation, j, first, last, base
    cdef int margin = READ_END * (record.core.l_qseq <= LONGEST_SCOUTED)
    cdef uint32_t i = 0
    while i < record.core.n_cigar:
        operation, length = cigar[i] & 15, cigar[i] >> 4
        if i + 2 < record.core.n_cigar and cancel_out(cigar + i):
            operation, length, i = BAM_CMATCH, length + (cigar[i + 1] >> 4), i + 2
        first, last, i = max(record.core.pos + margin - position, 0), min(end - margin - position, length), i + 1
        if operation == BAM_CDEL:
            for j in range(first, last):
                sums_at(window, OWN_DEPTH, position)[j] += 1
        elif is_match(operation) and first < last:
            for j in range(tally.lanes.compare(
                query + at + first, reference_at(window, position + first), last - first,
                sums_at(window, OWN_DEPTH, position + first), others,
            )):
                base = query[at + first + others[j]]
                if is_base(base):
                    sums_at(window, OWN_CHANGES, position + first)[others[j]] += 1
                    sums_at(window, OWN_VOTES + base_index(base), position + first)[others[j]] += 1
                    if LINK <= first + others[j] < length - LINK:
                        add_lone_vote(sums_at(window, LONE_VOTES, position + first) + others[j], base_index(base))
        at += length * (is_match(operation) or operation == BAM_CINS or operation == BAM_CSOFT_CLIP)
        position += length * (is_match(operation) or operation == BAM_CDEL or operation == BAM_CREF_SKIP)
    return 0


cdef inline bint is_own(uint64_t votes, uint64_t depth) noexcept nogil:
    return votes >= FEWEST_OWN_VOTES and 100 * votes >= LEAST_OWN_PERCENT * depth


cdef inline int own_bases(Window *window, int64_t position) noexcept nogil:
    """Returns the codes of the sample's own bases at a position, as bits."""
    cdef int reference = reference_at(window, position)[0], found = 0, i
    cdef uint32_t depth = sums_at(window, OWN_DEPTH, position)[0], changes = sums_at(window, OWN_CHANGES, position)[0]
    if not is_own(changes, depth):
        return reference
    for i in range(4):
        found |= is_own(sums_at(window, OWN_VOTES + i, position)[0], depth) << i
    return found | reference * (not found or is_own(depth - changes, depth))


cdef inline int major_base(Window *window, int64_t position) noexcept nogil:
    cdef uint64_t votes
    cdef int i
    if position < window.end and sums_at(window, OWN_CHANGES, position)[0] >= FEWEST_OWN_VOTES:
        for i in range(4):
            votes = sums_at(window, OWN_VOTES + i, position)[0]
            if 2 * votes > sums_at(window, OWN_DEPTH, position)[0] and votes >= FEWEST_OWN_VOTES:
                return 1 << i
    return reference_at(window, position)[0]


cdef int unlike_own(Window *window, const uint8_t *query, int64_t diagonal, int first, int last) noexcept nogil:
    cdef int found = 0, i
    for i in range(first, last):
        found += query[i] != major_base(window, diagonal + i)
    return found


cdef int fits_without_a_gap(Placement *placed, const uint8_t *query, Window *window, int64_t lowest) except -1 nogil:
    """Returns whether the read fits the sample's own sequence as well as the candidate.

    A candidate takes in the sample's own changes beside it, and so may beat the reference by them
    alone.
    """
    cdef Candidate *candidate = placed.candidate
    cdef int64_t left = placed.offset, right = left - growth_of(candidate)
    cdef int64_t start = min(left, right) + placed.first, end = max(left, right) + placed.last
    if left == right or start < lowest:
        return False
    extend_window(window, end)
    if not differs_in(window, start, end):
        return False
    cdef int first = min(max(candidate.start - left, placed.first), placed.last)
    cdef int last = min(max(candidate.start + candidate.length - left, first), placed.last)
    cdef uint8_t *there = candidate.haplotype + (left - candidate.start + HAPLOTYPE_FLANK)
    cdef int cost = mismatches(query + first, there + first, last - first, NO_FIT)
    cost += unlike_own(window, query, left, placed.first, first) + unlike_own(window, query, right, last, placed.last)
    return cost >= min(
        unlike_own(window, query, left, placed.first, placed.last),
        unlike_own(window, query, right, placed.first, placed.last),
    )


cdef inline int own_runs(Window *window, int64_t anchor, int places, int longest) noexcept nogil:
    """Returns the bases of the sample's runs that start in so many positions after an anchor.

    A slip in any of them has one name if the reference has one run there.
    """
    cdef int found = 0, at, base, before = major_base(window, anchor)
    cdef bint counts = False
    for at in range(1, longest + 1):
        base = major_base(window, anchor + at)
        if at > places and (base != before or not counts):
            break
        counts = counts or base != before
        found, before = found + counts, base
    return found


cdef inline bint differs_in(Window *window, int64_t start, int64_t end) noexcept nogil:
    cdef int64_t position
    for position in range(start, end):
        if own_bases(window, position) != reference_at(window, position)[0] or not is_base(reference_at(window, position)[0]):
            return True
    return False


cdef inline int push(Vector *cigar, int operation, uint32_t length) except -1 nogil:
    if length and cigar.count and <int> ((<uint32_t *> cigar.data)[cigar.count - 1] & 15) == operation:
        (<uint32_t *> cigar.data)[cigar.count - 1] += length << 4
    elif length:
        (<uint32_t *> append(cigar, sizeof(uint32_t)))[0] = length << 4 | operation
    return 0


cdef inline int substitution_penalty(int letter, int own, int reference) noexcept nogil:
    """Returns the cost of a base.

    An N in the reference may stand for no base at all, so of equal gaps it gets one first.
    """
    if reference == UNKNOWN_REFERENCE:
        return 1
    if letter == reference:
        return 0 if own & reference else REFERENCE_PENALTY
    # Where the sample has both, a read that fits either way keeps the reference's base.
    return own & reference != 0 if letter & own else MISMATCH_PENALTY


cdef int align_patch(Relayer *relayer, Patch *patch, const uint8_t *query, Window *window) except -1 nogil:
    """Aligns after Gotoh, with gaps as far left as they can be.

    Returns the bases that a free start skips.
    """
    cdef int width = patch.high - patch.low + 3, i, j, k, operation = BAM_CMATCH
    reserve(&relayer.scores, (patch.letters + 1) * width * sizeof(Scores) + patch.bases)
    cdef Scores *table = <Scores *> relayer.scores.data
    cdef uint8_t *own = <uint8_t *> (table + (patch.letters + 1) * width)
    cdef uint8_t *reference = reference_at(window, patch.start)
    cdef Scores *here
    for j in range(patch.bases):
        own[j] = own_bases(window, patch.start + j)
    for i in range(patch.letters + 1):
        for k in range(width):
            here, j = table + i * width + k, i + patch.low + k - 1
            here[0] = Scores(UNREACHABLE, UNREACHABLE, UNREACHABLE)
            if not (0 < k < width - 1 and 0 <= j <= patch.bases):
                continue
            here.deleting = min((here - 1).best + OPENING_PENALTY, (here - 1).deleting) + EXTENSION_PENALTY
            if i:
                here.inserting = min((here - width + 1).best + OPENING_PENALTY, (here - width + 1).inserting) + EXTENSION_PENALTY
                if j:
                    here.best = (here - width).best + substitution_penalty(query[i - 1], own[j - 1], reference[j - 1])
            elif not j or patch.free_start:
                here.best = 0
            here.best = min(here.best, here.deleting, here.inserting)
    i, j = patch.letters, patch.bases - patch.letters - patch.low + 1
    if patch.free_end:
        j = 0
        for k in range(width):
            if table[i * width + k].best < table[i * width + j].best:
                j = k
    here, j, relayer.path.count = table + i * width + j, i + patch.low + j - 1, 0
    while i or (j and not (patch.free_start and operation != BAM_CDEL)):
        if operation == BAM_CMATCH:
            if i and j and here.best == (here - width).best + substitution_penalty(query[i - 1], own[j - 1], reference[j - 1]):
                push(&relayer.path, BAM_CMATCH, 1)
                here, i, j = here - width, i - 1, j - 1
                continue
            operation = BAM_CDEL if here.best == here.deleting else BAM_CINS
        push(&relayer.path, operation, 1)
        if operation == BAM_CDEL:
            operation = BAM_CDEL if here.deleting == (here - 1).deleting + EXTENSION_PENALTY else BAM_CMATCH
            here, j = here - 1, j - 1
        else:
            operation = BAM_CINS if here.inserting == (here - width + 1).inserting + EXTENSION_PENALTY else BAM_CMATCH
            here, i = here - width + 1, i - 1
    cdef uint32_t *path = <uint32_t *> relayer.path.data
    for k in range(<int> relayer.path.count - 1, -1, -1):
        push(&relayer.new, path[k] & 15, path[k] >> 4)
    return j


cdef inline bint is_edge(uint32_t *cigar, int at, int count) noexcept nogil:
    return not 0 <= at < count or cigar[at] & 15 == BAM_CSOFT_CLIP or cigar[at] & 15 == BAM_CHARD_CLIP


cdef bam1_t *with_cigar(Relayer *relayer, bam1_t *record, int64_t start) except NULL nogil:
    cdef size_t rest = (record.core.l_qseq + 1) // 2 + record.core.l_qseq
    cdef bam1_t *copy = &relayer.record
    reserve(&relayer.data, record.core.l_qname + 4 * relayer.new.count + rest + SLACK)
    copy.core, copy.data = record.core, <uint8_t *> relayer.data.data
    copy.core.pos, copy.core.n_cigar = start, relayer.new.count
    memcpy(copy.data, record.data, record.core.l_qname)
    memcpy(bam_get_cigar(copy), relayer.new.data, 4 * relayer.new.count)
    memcpy(bam_get_seq(copy), bam_get_seq(record), rest)
    return copy


cdef bam1_t *relaid(
    Relayer *relayer, bam1_t *record, const uint8_t *query, Window *window, int64_t least_start,
    bint keeps_its_ends,
) except NULL nogil:
    """Returns the record itself, or a copy with another CIGAR.

    The window must reach NEAR_AN_END beyond it. A read that fits a candidate keeps its ends, or a
    gap near one of them would turn back into mismatches.
    """
    cdef uint32_t *old = bam_get_cigar(record)
    cdef int64_t start = record.core.pos, position = start
    cdef int i, j, at = 0, operation, length, left, right, bases, letters, low, high, before, after
    cdef bint is_changed = False, is_suspect
    cdef Patch patch
    relayer.old.count = relayer.new.count = 0
    for i in range(<int> record.core.n_cigar):
        if not is_silent(old[i]):
            push(&relayer.old, BAM_CMATCH if is_match(old[i] & 15) else old[i] & 15, old[i] >> 4)
    old, i = <uint32_t *> relayer.old.data, 0
    cdef int count = relayer.old.count
    while i < count:
        # Is this a run of matches, followed by a cluster of gaps and another such run?
        j, bases, letters, low, high, is_suspect = i + 1, 0, 0, 0, 0, False
        left = old[i] >> 4
        while old[i] & 15 == BAM_CMATCH and j < count and (is_short_gap(old[j]) or (
            j > i + 1 and old[j] & 15 == BAM_CMATCH and old[j] >> 4 < 2 * RELAID_FLANK
            and j + 1 < count and is_short_gap(old[j + 1]) and bases + letters < LONGEST_RELAID
        )) and bases + letters < 2 * LONGEST_RELAID:
            operation, length = old[j] & 15, old[j] >> 4
            is_suspect = is_suspect or (operation != BAM_CMATCH and (old[j - 1] & 15 != BAM_CMATCH or differs_in(
                window, max(position + left + bases - NEAR_A_GAP, window.first),
                position + left + bases + length * (operation == BAM_CDEL) + NEAR_A_GAP,
            )))
            bases, letters = bases + length * (operation != BAM_CINS), letters + length * (operation != BAM_CDEL)
            low, high, j = min(low, bases - letters), max(high, bases - letters), j + 1
        if not (is_suspect and j < count and old[j] & 15 == BAM_CMATCH):
            for j in range(i, max(j, i + 1)):
                operation, length = old[j] & 15, old[j] >> 4
                push(&relayer.new, operation, length)
                at += length * (operation == BAM_CMATCH or operation == BAM_CINS or operation == BAM_CSOFT_CLIP)
                position += length * (operation == BAM_CMATCH or operation == BAM_CDEL or operation == BAM_CREF_SKIP)
                i += 1
            continue
        patch.free_start = not keeps_its_ends and position == record.core.pos and left <= NEAR_AN_END and is_edge(old, i - 1, count)
        patch.free_end = not keeps_its_ends and old[j] >> 4 <= NEAR_AN_END and is_edge(old, j + 1, count)
        left = left if patch.free_start else min(left, RELAID_FLANK)
        right = old[j] >> 4 if patch.free_end else min((old[j] >> 4) // 2, <uint32_t> RELAID_FLANK)
        length = (old[i] >> 4) - left
        push(&relayer.new, BAM_CMATCH, length)
        at, position = at + length, position + length
        bases, letters = left + bases + right, left + letters + right
        length = min(high - low, NEAR_AN_END)
        before = patch.free_start * min(length, position - least_start)
        after = patch.free_end * max(min(length, window.contig_length - position - bases), 0)
        patch.start, patch.bases, patch.letters = position - before, before + bases + after, letters
        patch.low, patch.high = before + low - BAND, before + high + BAND
        length = align_patch(relayer, &patch, query + at, window)
        if patch.free_start:
            start = patch.start + length
        at, position, i, is_changed = at + letters, position + bases, j, True
        old[j] -= right << 4
    return with_cigar(relayer, record, start) if is_changed else record


cdef void free_relayer(Relayer *relayer) noexcept nogil:
    free(relayer.old.data)
    free(relayer.new.data)
    free(relayer.scores.data)
    free(relayer.path.data)
    free(relayer.data.data)
