# The stretch of one contig that reads can still change: its reference and its running sums.

cdef enum:
    # Rows of sums, one number a position. A read's class is strand + 2 * pair orientation.
    MATCHES = 0  # by class
    QUALITY_SUM = 6  # from here on, a pair of rows is by strand
    POOR = 8
    NON_REFERENCE = 10
    SPANS_OPENED = 12
    SPANS_CLOSED = 14
    MAPQ_SUM = 16
    DISTANCE_SUM = 17
    AMBIGUOUS = 18
    ALIGNED_CHANGE = 19
    UNMASKED_CHANGE = 20
    SCOUTED_CHANGE = 21
    # Of the reads as they come, before any filter: what the sample's own sequence is.
    OWN_DEPTH = 22
    OWN_CHANGES = 23
    OWN_VOTES = 24  # by base
    LONE_VOTES = 28  # those far from any gap of their read; a byte for each base
    SUM_ROWS = 29
    # Only where molecules are counted. A duplex is among the families too.
    FAMILIES = 29
    DUPLEXES = 31
    ROWS_WITH_MOLECULES = 33

cdef enum:
    UNPAIRED, F1R2, F2R1

cdef enum:
    # Reference kept on either side, for context and repeats.
    FLANK = 64
    REFERENCE_STEP = 2048

cdef struct Window:
    faidx_t *fasta
    const char *contig
    int64_t contig_length
    int64_t first, end  # the positions that may hold sums
    int64_t loaded  # the reference is there up to this position
    size_t capacity
    int rows
    uint32_t *sums
    Vector reference  # starts at first - FLANK


cdef int unreadable_reference(Window *window) except -1 with gil:
    raise OSError(f"the reference cannot be read at {window.contig.decode()}:{window.loaded + 1}")


cdef inline uint32_t *sums_at(Window *window, int row, int64_t position) noexcept nogil:
    return window.sums + row * window.capacity + (position - window.first)


cdef inline uint8_t *reference_at(Window *window, int64_t position) noexcept nogil:
    return <uint8_t *> window.reference.data + (position - window.first + FLANK)


cdef int load_reference(Window *window, int64_t until) except -1 nogil:
    cdef int64_t start = max(window.loaded, 0), stop = min(until, window.contig_length)
    cdef int64_t fetched = 0, i
    cdef char *letters
    cdef uint8_t *codes
    cdef uint8_t code
    reserve(&window.reference, until - window.first + FLANK)
    memset(reference_at(window, window.loaded), UNKNOWN_REFERENCE, until - window.loaded)
    if start < stop:
        letters = faidx_fetch_seq64(window.fasta, window.contig, start, stop - 1, &fetched)
        if letters == NULL or fetched != stop - start:
            free(letters)
            unreadable_reference(window)
        codes = reference_at(window, start)
        for i in range(fetched):
            code = seq_nt16_table[<uint8_t> letters[i]]
            codes[i] = code if is_base(code) else UNKNOWN_REFERENCE
        free(letters)
    window.loaded = until
    return 0


cdef int extend_window(Window *window, int64_t end) except -1 nogil:
    """Makes room for sums at all positions before end."""
    cdef size_t capacity = end - window.first + SLACK
    cdef uint32_t *sums
    cdef int row
    if end <= window.end:
        return 0
    if capacity > window.capacity:
        # An odd number of cache lines keeps the rows out of each other's cache sets.
        capacity = ((capacity + capacity // 2) // 16 | 1) * 16 + 32
        sums = <uint32_t *> calloc(capacity * window.rows, sizeof(uint32_t))
        if sums == NULL:
            out_of_memory()
        if window.sums != NULL:
            for row in range(window.rows):
                memcpy(sums + row * capacity, window.sums + row * window.capacity,
                       (window.end - window.first) * sizeof(uint32_t))
        free(window.sums)
        window.sums, window.capacity = sums, capacity
    window.end = end
    if end + FLANK > window.loaded:
        load_reference(window, end + FLANK + REFERENCE_STEP)
    return 0


cdef void slide_window(Window *window, int64_t first) noexcept nogil:
    """Forgets the positions before first."""
    cdef int64_t used = window.end - window.first, kept = max(window.end - first, 0)
    cdef uint32_t *sums
    cdef int row
    if used:
        for row in range(window.rows):
            sums = window.sums + row * window.capacity
            memmove(sums, sums + used - kept, kept * sizeof(uint32_t))
            memset(sums + kept, 0, (used - kept) * sizeof(uint32_t))
    if window.loaded > first - FLANK:
        memmove(window.reference.data, reference_at(window, first - FLANK),
                window.loaded - first + FLANK)
    else:
        window.loaded = first - FLANK
    window.first, window.end = first, first + kept
