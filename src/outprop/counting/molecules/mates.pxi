# Holds the alignments of paired reads, by name, until no more of their fragment can come near.

cdef enum:
    MOST_ALIGNMENTS = 32  # of one fragment at one place; bounds the work on names that repeat
    FEWEST_TO_SWEEP = 2048
    LOOK_AHEAD = 32

cdef struct Waiting:
    kh_slots_t *slots  # hash of the name -> the fragment's first alignment
    size_t sweep_at, files


cdef void free_fragment(Alignment *read) noexcept nogil:
    cdef Alignment *following
    while read != NULL:
        following = read.next
        give_back(read)
        read = following


cdef int release(Tally *tally, Alignment *first) except -1 nogil:
    add_fragment(tally, first)
    free_fragment(first)
    return 0


cdef inline bint belongs(Alignment *read, Alignment *first) noexcept nogil:
    cdef int count = 0, role = BAM_FREAD2 | BAM_FSUPPLEMENTARY
    if strcmp(read.name, first.name) != 0:
        return False
    while first != NULL:
        if not read.flag & BAM_FSUPPLEMENTARY and first.flag & role == read.flag & role:
            return False
        count += 1
        first = first.next
    return count < MOST_ALIGNMENTS


cdef uint64_t key_of(Waiting *waiting, Alignment *read, uint64_t name, size_t file) noexcept nogil:
    """Returns the key under which the read waits.

    Files may reuse names, so a read of another file is a mate only if each points to the other.
    """
    cdef size_t other
    cdef uint32_t where
    cdef Alignment *held
    if kh_get_slots(waiting.slots, name + file) != waiting.slots.n_buckets:
        return name + file
    for other in range(waiting.files):
        where = kh_get_slots(waiting.slots, name + other)
        if where != waiting.slots.n_buckets:
            held = <Alignment *> waiting.slots.vals[where]
            if held.start == read.mate_start and held.mate_start == read.start and belongs(read, held):
                return name + other
    return name + file


cdef inline int64_t slot_for(Waiting *waiting, Alignment *read, bam1_t *record, Origin *origin) except -1 nogil:
    """Returns the read's slot.

    It is asked for before the read is laid out, so that its mate is at hand by then.
    """
    cdef uint64_t name = hash_of_name(record), key = name ^ origin.group
    cdef uint32_t where = 0
    if waiting.files > 1:
        key = key_of(waiting, read, key, origin.file)
    warm_up(<void *> claim_slot(waiting.slots, key, &where)[0])
    # The name decides which mate is credited where they agree, so neither strand is favoured.
    read.draw, read.chimeric = name, origin.chimeric
    read.rank = 2 * (read.flag & BAM_FSUPPLEMENTARY == 0)
    read.rank += <int> (name >> 63) ^ (read.flag & BAM_FREAD2 != 0)
    return where


cdef int admit(Waiting *waiting, Tally *tally, Alignment *read, uint32_t where) except -1 nogil:
    cdef Alignment **first = <Alignment **> &waiting.slots.vals[where]
    cdef Alignment **link = first
    cdef Alignment *held = first[0]
    if held != NULL and not belongs(read, held):
        first[0] = read
        return release(tally, held)
    while link[0] != NULL and link[0].rank >= read.rank:
        link = &link[0].next
    read.next, link[0] = link[0], read
    if held != NULL and first[0].next.next == NULL and not (read.chimeric or held.chimeric):
        held = first[0]
        kh_del_slots(waiting.slots, where)
        release(tally, held)
    return 0


cdef int64_t sweep(Waiting *waiting, Tally *tally, int64_t position) except -1 nogil:
    """Counts the fragments that end by this position. Returns where the earliest other starts."""
    cdef int64_t earliest = position, start, end
    cdef Alignment *read
    cdef uint32_t where
    for where in range(waiting.slots.n_buckets if waiting.slots.size else 0):
        prefetch(<void *> waiting.slots.vals[(where + LOOK_AHEAD) & (waiting.slots.n_buckets - 1)])
        if not slots_used(waiting.slots, where):
            continue
        read, start, end = <Alignment *> waiting.slots.vals[where], position, 0
        if read.next == NULL and read.has_mate_here and read.mate_start - read.start < tally.haplotypes.span:
            end = read.mate_start + 1
        while read != NULL:
            start, end, read = min(start, read.start), max(end, read.end), read.next
        if end <= position:
            kh_del_slots(waiting.slots, where)
            release(tally, <Alignment *> waiting.slots.vals[where])
        else:
            earliest = min(earliest, start)
    # Sweeping only after the number has grown by half keeps the work linear in the reads.
    waiting.sweep_at = max(waiting.slots.size * 3 // 2, waiting.slots.n_buckets // 4, FEWEST_TO_SWEEP)
    return earliest
