# Notices reads that are stacked on one start, as those of an amplicon are, and fragments
# that share both ends, as copies do.

cdef enum:
    # Single reads of one length share both ends in any deep library, so more of them must.
    SINGLE_READS_OF_A_STACK = 20
    NEAR_START = 25

cdef struct Stacks:
    int64_t key, length, height  # of the last forward read
    uint64_t forward, stacked, at_primers
    # A bit for each length of a fragment at this start, and at the start before.
    uint64_t lengths[16]
    uint64_t lengths_before[16]
    int64_t height_before  # 0 if that start is far away
    uint64_t scattered, repeated, repeated_by_chance


cdef inline void note_length(Stacks *stacks, int64_t length) noexcept nogil:
    """The start before holds other molecules, so it shows how often lengths agree by chance."""
    cdef int word = length >> 6 & 15
    cdef uint64_t bit = 1ULL << (length & 63)
    stacks.scattered += stacks.height <= stacks.height_before
    stacks.repeated += stacks.lengths[word] & bit != 0
    stacks.repeated_by_chance += stacks.lengths_before[word] & bit != 0
    stacks.lengths[word] |= bit


cdef inline void note_start(
    Stacks *stacks, bam1_core_t *core, int64_t key, PrimerEnds *primers
) noexcept nogil:
    if core.flag & (BAM_FREVERSE | BAM_FSUPPLEMENTARY):
        return
    stacks.forward += 1
    if key != stacks.key:
        stacks.height_before, stacks.height = stacks.height * (key - stacks.key <= NEAR_START), 0
        memcpy(stacks.lengths_before, stacks.lengths, sizeof(stacks.lengths))
        memset(stacks.lengths, 0, sizeof(stacks.lengths))
    stacks.height += 1
    if core.isize:
        note_length(stacks, core.isize)
    if stacks.height > 1 and (
        core.isize == stacks.length if core.isize else stacks.height > SINGLE_READS_OF_A_STACK
    ):
        stacks.stacked += 1
        stacks.at_primers += starts_at_primer(primers, key)
    stacks.key, stacks.length = key, core.isize
