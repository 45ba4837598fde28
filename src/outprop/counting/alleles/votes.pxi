# Adds a fragment to the sums: one vote at each position, and one on each indel that it spans.

cdef enum:
    RECENT_SPANS = 256

cdef struct Allele:
    Indel what  # a substitution has its position as anchor, and length 0
    uint32_t alt_reads[6]  # by class
    uint32_t undecided[2]  # fragments whose alignments disagree on an indel, by strand
    uint32_t joined  # alt reads of substitutions that lack a reference base on either side
    uint32_t confirmed[2][2]  # alt reads of families and of duplexes, by strand
    uint32_t linked[4]  # alt reads that also have this change two bases on
    uint64_t company_sum  # other substitutions on the reads that have this one
    uint64_t quality_sum, mapq_sum, distance_sum

cdef struct Span:
    Piece piece
    uint32_t fragments[2]

cdef struct Tally:
    Window window
    Haplotypes haplotypes
    Witness witness
    Lanes lanes
    int min_quality
    Vector alleles, spans, scratch
    kh_slots_t *allele_slots
    int64_t compared, mismatches  # with the reference, inside the targets or not
    uint32_t recent_spans[RECENT_SPANS]  # where equal spans probably stand; checked before use


cdef inline uint64_t allele_key(Indel *what) noexcept nogil:
    cdef uint64_t key = mix(<uint64_t> what.anchor << 31 ^ <uint64_t> what.length << 3 ^ what.kind)
    return key ^ hash_bytes(what.inserted, what.length) + what.deleted if what.kind >= INSERTION else key


cdef inline uint32_t alt_reads_of(Allele *allele) noexcept nogil:
    cdef uint32_t *alt_reads = allele.alt_reads
    return alt_reads[0] + alt_reads[1] + alt_reads[2] + alt_reads[3] + alt_reads[4] + alt_reads[5]


cdef size_t *allele_slot(Tally *tally, Indel *what) except NULL nogil:
    """Returns the slot that holds one more than the allele's index, or 0 if the allele is new."""
    cdef uint64_t key = allele_key(what)
    cdef uint32_t where = 0
    cdef size_t *slot
    while True:
        slot = claim_slot(tally.allele_slots, key, &where)
        if not slot[0] or same_indel(&(<Allele *> tally.alleles.data)[slot[0] - 1].what, what):
            return slot
        key += 1


cdef Allele *find_allele(Tally *tally, Indel *what) except NULL nogil:
    cdef size_t *slot = allele_slot(tally, what)
    cdef Allele *allele
    if slot[0]:
        return <Allele *> tally.alleles.data + (slot[0] - 1)
    allele = <Allele *> append(&tally.alleles, sizeof(Allele))
    slot[0] = tally.alleles.count
    allele.what = what[0]
    if what.kind >= INSERTION:
        allele.what.inserted = <uint8_t *> malloc(what.length)
        if allele.what.inserted == NULL:
            out_of_memory()
        memcpy(allele.what.inserted, what.inserted, what.length)
    return allele


cdef inline Allele *add_call(Tally *tally, Indel *what, Alignment *read) except NULL nogil:
    cdef Allele *allele = find_allele(tally, what)
    allele.alt_reads[read.read_class] += 1
    allele.confirmed[0][read.read_class & 1] += what.level >= FAMILY
    allele.confirmed[1][read.read_class & 1] += what.level == DUPLEX
    allele.quality_sum += what.quality
    allele.mapq_sum += read.mapq
    allele.distance_sum += what.distance
    return allele


cdef inline bint is_changed(BaseRun *run, int at) noexcept nogil:
    return (
        0 <= at < run.length and run.base[at] != run.reference[at]
        and is_base(run.base[at]) and is_base(run.reference[at])
    )


cdef inline bint is_unchanged(BaseRun *run, int at) noexcept nogil:
    return 0 <= at < run.length and run.base[at] == run.reference[at]


cdef inline bint is_surely_unchanged(BaseRun *run, int at) noexcept nogil:
    return is_unchanged(run, at) and run.quality[at] >= run.min_quality


cdef int add_substitution(
    Tally *tally, Indel *what, Alignment *read, BaseRun *run, int at, int company
) except -1 nogil:
    """Counts a substitution.

    The first of adjacent changes also casts the fragment's vote for them all, as one allele.
    """
    cdef Indel whole
    cdef int length = 1
    cdef Allele *allele = add_call(tally, what, read)
    allele.company_sum += company
    allele.joined += not (is_unchanged(run, at - 1) and is_unchanged(run, at + 1))
    if is_changed(run, at + 2):
        allele.linked[base_index(run.base[at + 2])] += 1
    if is_changed(run, at + 1) and is_changed(run, at) and not is_changed(run, at - 1):
        while is_changed(run, at + length):
            length += 1
        whole = what[0]
        whole.kind, whole.length, whole.deleted = COMPLEX, length, length
        whole.inserted, whole.last, whole.last_anchor = <uint8_t *> run.base + at, what.anchor, what.anchor
        allele = add_call(tally, &whole, read)
        allele.joined += not (is_surely_unchanged(run, at - 1) and is_surely_unchanged(run, at + length))
    return 0


cdef int add_bases(Tally *tally, Alignment *read, Piece *piece) except -1 nogil:
    cdef Window *window = &tally.window
    cdef int strand = read.read_class & 1, i, at, code
    cdef BaseRun run
    cdef Indel what
    run.base, run.quality = read.base + piece.offset, read.quality + piece.offset
    run.reference = reference_at(window, piece.start)
    run.length, run.before = piece.end - piece.start, piece.offset
    run.after = read.bases - piece.offset - run.length
    run.min_quality, run.mapq = tally.min_quality, read.mapq
    run.matches = sums_at(window, MATCHES + read.read_class, piece.start)
    run.quality_sum = sums_at(window, QUALITY_SUM + strand, piece.start)
    run.mapq_sum = sums_at(window, MAPQ_SUM, piece.start)
    run.distance_sum = sums_at(window, DISTANCE_SUM, piece.start)
    run.poor = sums_at(window, POOR + strand, piece.start)
    reserve(&tally.scratch, run.length * sizeof(int))
    cdef int *others = <int *> tally.scratch.data
    memset(&what, 0, sizeof(Indel))
    tally.compared += run.length
    cdef int found = tally.lanes.tally(&run, others), changes = 0
    if read.level != NULL:
        tally_levels(
            run.base, read.level + piece.offset, run.length,
            sums_at(window, FAMILIES + strand, piece.start), sums_at(window, DUPLEXES + strand, piece.start),
        )
    for i in range(found):
        changes += is_base(run.base[others[i]])
    for i in range(found):
        at = others[i]
        code = run.base[at]
        if code != DELETED and not is_base(code):
            sums_at(window, AMBIGUOUS, piece.start)[at] += 1
            continue
        sums_at(window, NON_REFERENCE + strand, piece.start)[at] += 1
        if code != DELETED:
            tally.mismatches += run.reference[at] != UNKNOWN_REFERENCE
            what.anchor, what.kind = piece.start + at, base_index(code)
            what.quality = min(run.quality[at], MOST_QUALITY)
            what.distance = end_distance(&run, at)
            what.level = SINGLE if read.level == NULL else read.level[piece.offset + at]
            add_substitution(tally, &what, read, &run, at, changes - 1)
    return 0


cdef inline int base_index(int code) noexcept nogil:
    """Returns 0 to 3 for A, C, G and T, and 4 for an unknown reference base."""
    return 4 if code == UNKNOWN_REFERENCE else (code >> 1) - (code >> 3)


cdef int add_span(Tally *tally, Piece *piece, int strand, int weight) except -1 nogil:
    cdef uint32_t *recent = &tally.recent_spans[(piece.start * 397 + piece.end) & (RECENT_SPANS - 1)]
    cdef Span *span = NULL
    sums_at(&tally.window, SPANS_OPENED + strand, piece.start)[0] += weight
    sums_at(&tally.window, SPANS_CLOSED + strand, piece.end)[0] += weight
    if tally.spans.count - 1 - recent[0] < 4 * RECENT_SPANS and recent[0] < tally.spans.count:  # or it has left the cache
        span = <Span *> tally.spans.data + recent[0]
    if span == NULL or not same_extent(&span.piece, piece):
        recent[0] = tally.spans.count
        span = <Span *> append(&tally.spans, sizeof(Span))
        span.piece = piece[0]
    span.fragments[strand] += weight
    return 0


cdef inline bint same_extent(Piece *a, Piece *b) noexcept nogil:
    return (
        a.start == b.start and a.end == b.end
        and a.outer_start == b.outer_start and a.outer_end == b.outer_end
    )


cdef inline Piece common_part(Piece *a, Piece *b) noexcept nogil:
    return Piece(
        max(a.start, b.start), min(a.end, b.end),
        max(a.outer_start, b.outer_start), min(a.outer_end, b.outer_end), 0
    )


cdef int share_piece(Tally *tally, Alignment *first, Alignment *read, Piece *piece) except -1 nogil:
    """Settles a piece's bases with the alignments that outrank it, and adds what it alone spans.

    What those others span is taken off by inclusion and exclusion. In order of start, only a piece
    that reaches further than all before it adds anything.
    """
    cdef int strand = read.read_class & 1, i, j, count = 0
    cdef Alignment *other = first
    cdef Piece *theirs
    cdef Piece *shared = NULL
    cdef Piece *furthest = NULL
    cdef Piece both
    cdef int64_t here, there
    while other != read:
        for i in range(other.piece_count):
            theirs = &other.pieces[i]
            both = common_part(piece, theirs)
            if both.start >= both.end:
                continue
            here = piece.offset + both.start - piece.start
            there = theirs.offset + both.start - theirs.start
            tally.lanes.settle(other.base + there, other.quality + there, read.base + here,
                               read.quality + here, both.end - both.start, tally.min_quality)
            tally.compared -= both.end - both.start
            reserve(&tally.scratch, (count + 1) * sizeof(Piece))
            shared, j = <Piece *> tally.scratch.data, count
            while j and shared[j - 1].start > both.start:
                shared[j] = shared[j - 1]
                j -= 1
            shared[j] = both
            count += 1
        other = other.next
    add_span(tally, piece, strand, 1)
    for i in range(count):
        if furthest == NULL or shared[i].end > furthest.end:
            add_span(tally, &shared[i], strand, -1)
            if furthest != NULL and shared[i].start < furthest.end:
                both = common_part(&shared[i], furthest)
                add_span(tally, &both, strand, 1)
            furthest = &shared[i]
    return 0


cdef inline bint spans(Alignment *read, Indel *indel) noexcept nogil:
    cdef int i
    for i in range(read.piece_count):
        if piece_spans(&read.pieces[i], indel):
            return True
    return False


cdef int add_long_allele(Tally *tally, Alignment *first, Alignment *read, Indel *indel) except -1 nogil:
    """Counts a replacement or a long insertion.

    A mate that looks like the reference is no dissent: so does each copy of a duplication.
    """
    cdef Alignment *other = first
    cdef bint in_depth = False, outranks = True
    while other != NULL:
        outranks = outranks and other != read
        if outranks and carries(other, indel):
            return 0
        in_depth = in_depth or spans(other, indel)
        other = other.next
    add_call(tally, indel, read).undecided[read.read_class & 1] -= indel.adds_depth and not in_depth
    return 0


cdef int add_indel(Tally *tally, Alignment *first, Alignment *read, Indel *indel) except -1 nogil:
    """Counts an indel.

    Its first carrier speaks for the fragment, and only if all that span it agree.
    """
    cdef Alignment *other = first
    cdef Alignment *in_depth = NULL
    cdef bint agreed = True, outranks = True
    if is_long(indel):
        return add_long_allele(tally, first, read, indel)
    while other != NULL:
        outranks = outranks and other != read
        if other == read or spans(other, indel):
            if in_depth == NULL:
                in_depth = other
            if other != read and not carries(other, indel):
                agreed = False
            elif outranks:
                return 0
        other = other.next
    if agreed:
        add_call(tally, indel, read)
    else:
        find_allele(tally, indel).undecided[in_depth.read_class & 1] += 1
    return 0


cdef inline int settle_fragment(Tally *tally, Alignment *first) except -1 nogil:
    cdef Alignment *read = first
    cdef int i
    while read != NULL:
        for i in range(read.piece_count):
            if read.pieces[i].start < read.pieces[i].end:
                share_piece(tally, first, read, &read.pieces[i])
        read = read.next
    return 0


cdef int add_fragment(Tally *tally, Alignment *first) except -1 nogil:
    cdef Alignment *read = first
    cdef int i
    if tally.witness.questions.count:
        return witness_fragment(tally, first, NULL, 0)
    settle_fragment(tally, first)
    while read != NULL:
        for i in range(read.piece_count):
            add_bases(tally, read, &read.pieces[i])
        for i in range(read.indel_count):
            add_indel(tally, first, read, &read.indels[i])
        read = read.next
    return record_fragment(tally, first)
