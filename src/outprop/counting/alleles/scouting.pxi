# Notes the places where an aligner may have had to improvise: clips, gaps and introns.

cdef enum:
    LONGEST_SCOUTED = 600  # a longer read has too many errors to be placed without gaps
    MOST_GAPS = 6
    LINK = 8  # differences with fewer matching bases between them are one allele
    LONGEST_SLIP = 2  # a longer gap is no single error, and counts as two differences
    SHORTEST_CLIP = 8
    CLIP_FLANK = 10  # an aligner may run this far past a junction before it clips
    MOST_LETTERS = 340
    VOTERS = 3  # more would let short clips outvote the long ones of another haplotype
    READ_END = 16  # mismatches that stand for a gap lie this near to an end

cdef enum:  # the order is that of candidates.Sighting
    REPLACEMENT, LEFT_CLIP, RIGHT_CLIP, INTRON

cdef struct Letters:
    uint8_t *codes
    int length

cdef struct Event:
    int64_t start, end
    uint64_t key
    int kind, reads, differences
    Letters longest[VOTERS]  # of its reads, by falling length

cdef struct Scout:
    Vector events
    kh_slots_t *slots
    int64_t summed_to
    uint32_t depth  # of scouted reads, before summed_to
    int min_quality

cdef struct Cluster:  # of differences; on the reference and in the query
    int64_t start, end
    int first, last, differences, gaps


cdef inline int next_mismatch(const uint8_t *a, const uint8_t *b, int at, int length) noexcept nogil:
    while at + 8 <= length and memcmp(a + at, b + at, 8) == 0:
        at += 8
    while at < length and a[at] == b[at]:
        at += 1
    return at


cdef inline int mismatches(const uint8_t *a, const uint8_t *b, int length, int most) noexcept nogil:
    """Returns the number of mismatches, up to ``most``."""
    cdef int at = next_mismatch(a, b, 0, length), found = 0
    while at < length and found < most:
        found += 1
        at = next_mismatch(a, b, at + 1, length)
    return found


cdef inline bint is_trimmed(int wrong, int length) noexcept nogil:
    """Returns whether a clip fits the reference, and so was made on purpose, as of a primer or of a
    mate's overlap.
    """
    return wrong <= length // 12


cdef int keep_if_long(Event *event, const uint8_t *letters, int length) except -1 nogil:
    cdef int at = VOTERS - 1
    if length <= event.longest[at].length:
        return 0
    cdef uint8_t *codes = <uint8_t *> malloc(length)
    if codes == NULL:
        out_of_memory()
    free(event.longest[at].codes)
    while at and event.longest[at - 1].length < length:
        event.longest[at] = event.longest[at - 1]
        at -= 1
    event.longest[at] = Letters(<uint8_t *> memcpy(codes, letters, length), length)
    return 0


cdef str voted_letters(Event *event):
    """Returns the longest read's letters, corrected where the next two agree on another."""
    cdef Letters *reads = event.longest
    cdef int shared = reads[2].length, i
    cdef uint8_t *near_junction[VOTERS]
    for i in range(VOTERS):
        near_junction[i] = reads[i].codes + (reads[i].length - shared) * (event.kind == LEFT_CLIP)
    for i in range(shared):
        if near_junction[1][i] == near_junction[2][i]:
            near_junction[0][i] = near_junction[1][i]
    return as_text(reads[0].codes, reads[0].length)


cdef void free_letters(Event *event) noexcept nogil:
    cdef int i
    for i in range(VOTERS):
        free(event.longest[i].codes)
        event.longest[i].codes = NULL


cdef int note_event(
    Scout *scout, int kind, int64_t start, int64_t end, const uint8_t *letters, int length,
    int differences
) except -1 nogil:
    """Clips are one event if they agree at the junction. The longest vote on the letters beyond it."""
    cdef int telling = CLIP_FLANK + SHORTEST_CLIP if kind in (LEFT_CLIP, RIGHT_CLIP) else length
    cdef uint64_t key = mix(mix(start * 4 + kind) + end)
    key ^= hash_bytes(letters + (length - telling) * (kind == LEFT_CLIP), telling)
    cdef uint32_t where = 0
    cdef size_t *slot = claim_slot(scout.slots, key, &where)
    if not slot[0]:
        append(&scout.events, sizeof(Event))
        slot[0] = scout.events.count
    cdef Event *event = <Event *> scout.events.data + (slot[0] - 1)
    event.start, event.end, event.key, event.kind = start, end, key, kind
    event.reads += 1
    event.differences = max(event.differences, differences)
    return keep_if_long(event, letters, length)


cdef inline bint is_adapter(const uint8_t *clip, int step) noexcept nogil:
    """Returns whether a clip starts with TruSeq's or Nextera's adapter.

    Leftwards it is complemented.
    """
    cdef const char *letters = b"=AC?G???T???????" if step > 0 else b"=TG?C???A???????"
    cdef char read[8]
    cdef int i
    for i in range(8):
        read[i] = letters[clip[i * step]]
    return memcmp(read, b"AGATCGGA", 8) == 0 or memcmp(read, b"CTGTCTCT", 8) == 0


cdef int note_clip(
    Scout *scout, Window *window, bam1_t *record, const uint8_t *query, int first, int step,
    int length, int64_t edge
) except -1 nogil:
    """Records a clip.

    ``first`` is the clipped base next to the alignment. Poor bases end the clip.
    """
    cdef uint8_t *quality = bam_get_qual(record)
    cdef int good = 0, poor = 0, near = min(length, READ_END), back = near * (step < 0)
    if is_trimmed(mismatches(query + first + (step < 0) - back, reference_at(window, edge - back), near, 2), near):
        return 0
    while good < min(length, MOST_LETTERS - CLIP_FLANK):
        poor += quality[first + good * step] < scout.min_quality
        if poor > 1 + good // 16:
            break
        good += 1
    if good < SHORTEST_CLIP or is_adapter(query + first, step):
        return 0
    if step > 0:
        return note_event(
            scout, RIGHT_CLIP, edge - CLIP_FLANK, edge, query + first - CLIP_FLANK, good + CLIP_FLANK, 0
        )
    return note_event(scout, LEFT_CLIP, edge, edge + CLIP_FLANK, query + first + 1 - good, good + CLIP_FLANK, 0)


cdef inline int close_cluster(Scout *scout, Cluster *cluster, const uint8_t *query) except -1 nogil:
    cdef int length = cluster.last - cluster.first
    if cluster.gaps and max(length, cluster.end - cluster.start) <= MOST_LETTERS:
        note_event(
            scout, REPLACEMENT, cluster.start, cluster.end, query + cluster.first, length,
            cluster.differences,
        )
    cluster.differences = cluster.gaps = 0
    return 0


cdef inline int add_difference(
    Scout *scout, Cluster *cluster, const uint8_t *query, int64_t position, int at, int old, int new
) except -1 nogil:
    """Records that so many old bases give way to so many new ones."""
    # Between two gaps, an aligner finds longer matches by chance.
    if cluster.differences and position - cluster.end >= LINK * (1 + (cluster.gaps > 0 and old != new)):
        close_cluster(scout, cluster, query)
    if not cluster.differences:
        cluster.start, cluster.first = position, at
    cluster.end, cluster.last = position + old, at + new
    cluster.differences += 1 + (max(old, new) > LONGEST_SLIP)
    cluster.gaps += old != new
    return 0


cdef int scout_read(Scout *scout, bam1_t *record, const uint8_t *query, Window *window) except -1 nogil:
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef int64_t position = record.core.pos
    cdef int at = 0, matched = 0, length, operation, j
    cdef uint32_t i
    cdef uint8_t *reference
    cdef Cluster cluster = Cluster(0, 0, 0, 0, 0, 0)
    for i in range(record.core.n_cigar):
        operation, length = cigar[i] & 15, cigar[i] >> 4
        if is_match(operation):
            reference = reference_at(window, position)
            j = next_mismatch(query + at, reference, 0, length)
            while j < length:
                add_difference(scout, &cluster, query, position + j, at + j, 1, 1)
                j = next_mismatch(query + at, reference, j + 1, length)
            at, position, matched = at + length, position + length, matched + length
        elif operation == BAM_CSOFT_CLIP:
            if matched >= CLIP_FLANK:
                note_clip(scout, window, record, query, at, 1, length, position)
            elif position == record.core.pos and at + length + CLIP_FLANK <= record.core.l_qseq:
                note_clip(scout, window, record, query, at + length - 1, -1, length, position)
            at += length
        elif operation == BAM_CINS and length:
            add_difference(scout, &cluster, query, position, at, 0, length)
            at += length
        elif operation == BAM_CDEL and length:
            add_difference(scout, &cluster, query, position, at, length, 0)
            position += length
        elif operation == BAM_CREF_SKIP:
            close_cluster(scout, &cluster, query)
            note_event(scout, INTRON, position, position + length, query, 0, 0)
            position += length
    return close_cluster(scout, &cluster, query)


cdef inline bint differs_at_an_end(const uint8_t *query, const uint8_t *reference, int length) noexcept nogil:
    return length >= READ_END and (
        memcmp(query, reference, READ_END) != 0
        or memcmp(query + length - READ_END, reference + length - READ_END, READ_END) != 0
    )


cdef str as_text(const uint8_t *codes, int length):
    return PyBytes_FromStringAndSize(<const char *> codes, length).translate(LETTERS).decode()


LETTERS = b"NACNGNNNT".ljust(256, b"N")


cdef int by_start(const void *first, const void *second) noexcept nogil:
    cdef int64_t a = (<Event *> first).start, b = (<Event *> second).start
    return (a > b) - (a < b)


cdef void sum_depth(Scout *scout, Window *window, int64_t until) noexcept nogil:
    cdef int64_t position
    for position in range(max(scout.summed_to, window.first), min(until, window.end)):
        scout.depth += sums_at(window, SCOUTED_CHANGE, position)[0]
    scout.summed_to = max(scout.summed_to, min(until, window.end))


cdef inline bint is_rare_slip(Event *event, uint32_t depth) noexcept nogil:
    """Returns whether the event is a rare slip.

    Long reads have these by the thousand, and none becomes a candidate.
    """
    return (
        event.kind == REPLACEMENT
        and -LONGEST_SLIP <= event.end - event.start - event.longest[0].length <= LONGEST_SLIP
        and <uint32_t> event.reads * 200 < depth
    )


cdef list take_sightings(Scout *scout, Window *window, int64_t until):
    """Returns the events before a position that more than one read showed, and forgets all before
    it.
    """
    cdef Event *events = <Event *> scout.events.data
    cdef size_t i, done = 0
    cdef uint32_t where = 0
    cdef list found = []
    if scout.events.count:
        qsort(events, scout.events.count, sizeof(Event), by_start)
    while done < scout.events.count and events[done].start < until:
        sum_depth(scout, window, events[done].start + 1)
        if events[done].reads > 1 and not is_rare_slip(&events[done], scout.depth):
            found.append((
                events[done].kind, events[done].start, events[done].end,
                voted_letters(&events[done]),
                events[done].differences, events[done].reads, scout.depth,
            ))
        free_letters(&events[done])
        done += 1
    sum_depth(scout, window, until)
    drop_front(&scout.events, done, sizeof(Event))
    kh_clear_slots(scout.slots)
    for i in range(scout.events.count):
        claim_slot(scout.slots, events[i].key, &where)[0] = i + 1
    return found
