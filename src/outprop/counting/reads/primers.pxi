# Finds the part of a read that lies between its fragment's primers.

cdef struct PrimerEnds:  # for each position at which a fragment can end in a primer
    const int64_t *keys
    const int64_t *inner_edges
    const int64_t *amplicons  # -1 where the primer's name does not tell
    size_t count


cdef inline ssize_t primer_at(PrimerEnds *ends, int64_t key) noexcept nogil:
    cdef size_t i = first_at_least(ends.keys, ends.count, key)
    return <ssize_t> i if i < ends.count and ends.keys[i] == key else -1


cdef void between_primers(
    PrimerEnds *primers, bam1_t *record, int64_t *start, int64_t *end
) noexcept nogil:
    """Narrow start and end to what lies between the primers at the fragment's two ends."""
    cdef bam1_core_t *core = &record.core
    cdef bint reverse = core.flag & BAM_FREVERSE != 0
    cdef bint far_end_known = (
        core.flag & (BAM_FPAIRED | BAM_FMUNMAP | BAM_FSUPPLEMENTARY) == BAM_FPAIRED
        and core.mtid == core.tid
        and reverse != (core.flag & BAM_FMREVERSE != 0)
        and (core.mpos >= 0 if reverse else core.isize > 0)
    )
    cdef int64_t contig = <int64_t> core.tid << 32, first = start[0], last = end[0] - 1
    if far_end_known and reverse:
        first = min(first, core.mpos)
    elif far_end_known:
        last = max(last, core.pos + core.isize - 1)
    cdef ssize_t left = primer_at(&primers[0], contig + first)
    cdef ssize_t right = primer_at(&primers[1], contig + last)
    if not far_end_known and left >= 0 and right >= 0:
        # A read may stop, by chance, on the primer of the neighbouring amplicon.
        if (primers[0].amplicons[left] != primers[1].amplicons[right]
                and min(primers[0].amplicons[left], primers[1].amplicons[right]) >= 0):
            if reverse:
                left = -1
            else:
                right = -1
    if left >= 0:
        start[0] = max(start[0], primers[0].inner_edges[left])
    if right >= 0:
        end[0] = min(end[0], primers[1].inner_edges[right])
