# Notices reads that are stacked on one start, as those of an amplicon are.

cdef enum:
    # Single reads of one length share both ends in any deep library, so more of them must.
    SINGLE_READS_OF_A_STACK = 20

cdef struct Stacks:
    int64_t key, length, height  # of the last forward read
    uint64_t forward, stacked, at_primers


cdef inline void note_start(
    Stacks *stacks, bam1_core_t *core, int64_t key, PrimerEnds *primers
) noexcept nogil:
    if core.flag & (BAM_FREVERSE | BAM_FSUPPLEMENTARY):
        return
    stacks.forward += 1
    stacks.height = stacks.height + 1 if key == stacks.key else 1
    if stacks.height > 1 and (
        core.isize == stacks.length if core.isize else stacks.height > SINGLE_READS_OF_A_STACK
    ):
        stacks.stacked += 1
        stacks.at_primers += starts_at_primer(primers, key)
    stacks.key, stacks.length = key, core.isize
