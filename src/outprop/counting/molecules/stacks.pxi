# Notices reads that are stacked on one start, as those of an amplicon are, and fragments
# that share both ends, as copies do.

cdef enum:
    # Single reads of one length share both ends in any deep library, so more of them must.
    SINGLE_READS_OF_A_STACK = 20
    NEAR_START = 25
    LONG_CLIP = 25

cdef struct Stacks:
    int64_t key, length, height  # of the last forward read
    uint64_t forward, stacked, at_primers, clipped
    # A bit for each end of a fragment at this start, and at the start before.
    uint64_t ends[16]
    uint64_t ends_before[16]
    int64_t height_before  # 0 if that start is far away
    uint64_t scattered, repeated, repeated_by_chance


cdef inline void note_end(Stacks *stacks, int64_t end) noexcept nogil:
    """Records a fragment's end.

    The start before holds other molecules, so it shows how often ends agree by chance.
    """
    cdef int word = end >> 6 & 15
    cdef uint64_t bit = 1ULL << (end & 63)
    stacks.scattered += stacks.height <= stacks.height_before
    stacks.repeated += stacks.ends[word] & bit != 0
    stacks.repeated_by_chance += stacks.ends_before[word] & bit != 0
    stacks.ends[word] |= bit


cdef inline bint is_clipped(bam1_t *record) noexcept nogil:
    """Returns whether the read has a long clip, other than where it runs past the end of its
    fragment.
    """
    cdef uint32_t last = bam_get_cigar(record)[record.core.n_cigar - 1]
    return leading_clip(record) >= LONG_CLIP or (
        last & 15 == BAM_CSOFT_CLIP and last >> 4 >= LONG_CLIP and record.core.isize > record.core.l_qseq
    )


cdef inline void note_start(Stacks *stacks, bam1_t *record, int64_t key, PrimerEnds *primers) noexcept nogil:
    cdef bam1_core_t *core = &record.core
    if core.flag & (BAM_FREVERSE | BAM_FSUPPLEMENTARY):
        return
    stacks.forward += 1
    stacks.clipped += is_clipped(record)
    if key != stacks.key:
        stacks.height_before, stacks.height = stacks.height * (key - stacks.key <= NEAR_START), 0
        memcpy(stacks.ends_before, stacks.ends, sizeof(stacks.ends))
        memset(stacks.ends, 0, sizeof(stacks.ends))
    stacks.height += 1
    if core.isize:  # reads that were clipped to one start are no copies
        note_end(stacks, key + core.isize + 397 * leading_clip(record))
    if stacks.height > 1 and (
        core.isize == stacks.length if core.isize else stacks.height > SINGLE_READS_OF_A_STACK
    ):
        stacks.stacked += 1
        stacks.at_primers += starts_at_primer(primers, key)
    stacks.key, stacks.length = key, core.isize
