# Finishes the part of the window that no read can change.

cdef int correct_depths(Tally *tally, size_t finished) except -1 nogil:
    """Corrects the depths of indels.

    An indel's depth is the spans over its anchor less those that close within its repeat.

    That is wrong for a span that lies wholly inside the repeat, and for one that reaches over the
    indel only with its primer.
    """
    cdef Allele *alleles = <Allele *> tally.alleles.data
    cdef Span *span
    cdef Piece *piece
    cdef int64_t longest = 0
    cdef size_t i, j, count = 0, before_start, before_end
    reserve(&tally.scratch, 2 * finished * sizeof(int64_t))
    cdef int64_t *anchors = <int64_t *> tally.scratch.data
    cdef int64_t *indels = anchors + finished
    for i in range(finished):
        if alleles[i].what.kind >= DELETION:
            longest = max(longest, alleles[i].what.last - alleles[i].what.anchor)
            anchors[count], indels[count] = alleles[i].what.anchor, i
            count += 1
    for i in range(tally.spans.count):
        span = <Span *> tally.spans.data + i
        piece = &span.piece
        if (piece.end - piece.start >= longest
                and piece.start == piece.outer_start and piece.end == piece.outer_end):
            continue
        before_start = first_at_least(anchors, count, piece.start)
        for j in range(first_at_least(anchors, count, piece.start - longest), before_start):
            correct_depth(&alleles[indels[j]], span)
        before_end = first_at_least(anchors, count, piece.end)
        for j in range(max(first_at_least(anchors, count, piece.end - longest), before_start), before_end):
            correct_depth(&alleles[indels[j]], span)
    return 0


cdef inline void correct_depth(Allele *allele, Span *span) noexcept nogil:
    cdef int counted = (span.piece.start <= allele.what.anchor) - (span.piece.end <= allele.what.last)
    cdef int excess = counted - piece_spans(&span.piece, &allele.what)
    allele.undecided[0] += excess * span.fragments[0]
    allele.undecided[1] += excess * span.fragments[1]


cdef int forget_before(Tally *tally, int64_t position, size_t finished) except -1 nogil:
    cdef Allele *alleles = <Allele *> tally.alleles.data
    cdef Span *spans = <Span *> tally.spans.data
    cdef size_t i, kept = 0
    for i in range(finished):
        free(alleles[i].what.inserted)
    drop_front(&tally.alleles, finished, sizeof(Allele))
    kh_clear_slots(tally.allele_slots)
    for i in range(tally.alleles.count):
        allele_slot(tally, &alleles[i].what)[0] = i + 1
    for i in range(tally.spans.count):
        if spans[i].piece.outer_end > position:
            spans[kept] = spans[i]
            kept += 1
    tally.spans.count = kept
    slide_window(&tally.window, position)
    return 0


cdef inline bint holds(Intervals *intervals, size_t *at, int64_t key) noexcept nogil:
    return overlaps(intervals, at, key, 1)


cdef int add_unknown_site(Rows *rows, Window *window, int64_t key, Allele *alleles, size_t count) except -1 nogil:
    cdef int64_t position = <uint32_t> key
    cdef uint32_t depth = sums_at(window, NON_REFERENCE, position)[0] + sums_at(window, NON_REFERENCE + 1, position)[0]
    cdef size_t i
    if not depth:
        return 0
    cdef UnknownSite *site = <UnknownSite *> append(&rows.unknown_sites, sizeof(UnknownSite))
    site.key, site.votes[DELETION] = key, depth
    for i in range(count):
        if alleles[i].what.kind < DELETION:
            site.votes[alleles[i].what.kind] = alt_reads_of(&alleles[i])
            site.votes[DELETION] -= alt_reads_of(&alleles[i])
    return 0


cdef inline bint reaches_position(Indel *what, int64_t position) noexcept nogil:
    return what.kind >= DELETION and not (what.kind == COMPLEX and what.length == what.deleted) and end_of(what) > position


cdef inline bint reaches_any(Allele *alleles, size_t count, int64_t position) noexcept nogil:
    cdef size_t i
    for i in range(count):
        if reaches_position(&alleles[i].what, position):
            return True
    return False


cdef void clear_counts(SiteRow *site) noexcept nogil:
    cdef SiteRow whole = site[0]
    memset(site, 0, sizeof(SiteRow))
    site.context, site.site_unit, site.site_copies = whole.context, whole.site_unit, whole.site_copies
    site.ref_baseq_fwd = site.ref_baseq_rev = site.ref_mapq = site.ref_end_distance = NAN


cdef int add_rows(
    Rows *rows, Tally *tally, Choice *choice, int64_t key, Allele *alleles, size_t count, int64_t before_target, bint is_ours
) except -1 nogil:
    """Adds the rows of one position.

    Another job's rows are made only to choose alleles as that job does. A position so many bases
    before a target gets rows only for the indels that reach into it.
    """
    cdef int64_t position = <uint32_t> key
    cdef size_t alleles_before = rows.alleles.count, letters_before = rows.letters.count, i, made
    cdef uint64_t fates[BASE_FATES]
    if before_target or not is_ours:
        fates = rows.fates
    cdef SiteRow *site = add_site(rows, &tally.window, position)
    if before_target or not is_ours:
        rows.fates = fates
    if site == NULL:
        return add_unknown_site(rows, &tally.window, key, alleles, count) if is_ours and not before_target else 0
    if before_target:
        clear_counts(site)
    site.key = key
    note_site(&tally.haplotypes, site, position)
    for i in range(count):
        if before_target and not reaches_position(&alleles[i].what, position + before_target):
            continue
        made = rows.alleles.count
        add_allele(rows, &tally.window, &alleles[i], site)
        if rows.alleles.count > made:
            note_allele(choice, &tally.haplotypes, &alleles[i].what, last_allele(rows), site, rows.taken + <int64_t> made if is_ours else -1)
    if not is_ours:
        rows.alleles.count, rows.letters.count = alleles_before, letters_before
    # Only an indel, whose depth is its own, can keep a site that has none.
    if not is_ours or not (site.depth_fwd or site.depth_rev or rows.alleles.count > alleles_before):
        rows.sites.count -= 1
    return 0


cdef int finish_before(Rows *rows, Tally *tally, Choice *choice, int64_t contig, int64_t until) except -1 nogil:
    """Makes the rows of all positions before this one. The alleles must be sorted."""
    cdef Window *window = &tally.window
    cdef Allele *alleles = <Allele *> tally.alleles.data
    cdef size_t finished = 0, at = 0, first
    cdef size_t target = first_at_least(rows.targets.ends, rows.targets.count, contig + window.first)
    cdef size_t near = first_at_least(rows.reach.ends, rows.reach.count, contig + window.first)
    cdef int64_t position, nearest
    cdef int strand
    while finished < tally.alleles.count and alleles[finished].what.anchor < until:
        finished += 1
    correct_depths(tally, finished)
    for position in range(window.first, min(until, window.end)):
        rows.aligned += sums_at(window, ALIGNED_CHANGE, position)[0]
        rows.unmasked += sums_at(window, UNMASKED_CHANGE, position)[0]
        for strand in range(2):
            rows.spanning[strand] += sums_at(window, SPANS_OPENED + strand, position)[0]
            rows.spanning[strand] -= sums_at(window, SPANS_CLOSED + strand, position)[0]
        rows.covered += rows.aligned != 0
        first = at
        while at < finished and alleles[at].what.anchor == position:
            at += 1
        if not (rows.aligned or at > first):
            continue
        if holds(&rows.reach, &near, contig + position):
            nearest = contig + position
        elif at > first and near < rows.reach.count and reaches_any(alleles + first, at - first, rows.reach.starts[near] - contig):
            nearest = rows.reach.starts[near]
        else:
            continue
        add_rows(
            rows, tally, choice, contig + position, alleles + first, at - first,
            nearest - contig - position, holds(&rows.targets, &target, nearest),
        )
    return forget_before(tally, until, finished)
