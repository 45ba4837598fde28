# Finds the part of a read that lies between its fragment's primers.

cdef enum:
    LEFT, RIGHT
    SHORTEST_INSERT = 12

cdef struct PrimerEnds:  # for each position at which a fragment can end in a primer
    const int64_t *keys
    const int64_t *inner_edges
    const int64_t *partners  # the inner edge of the amplicon's other primer; -1 if not known
    size_t count


cdef inline ssize_t primer_at(PrimerEnds *ends, int64_t key) noexcept nogil:
    cdef size_t i = first_at_least(ends.keys, ends.count, key)
    return <ssize_t> i if i < ends.count and ends.keys[i] == key else -1


cdef inline int leading_clip(bam1_t *record) noexcept nogil:
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef uint32_t i = 0, clip = 0
    while i < record.core.n_cigar and cigar[i] & 15 in (BAM_CSOFT_CLIP, BAM_CHARD_CLIP):
        clip += cigar[i] >> 4
        i += 1
    return clip


cdef inline bint starts_at_primer(PrimerEnds *primers, int64_t key) noexcept nogil:
    """Returns whether the key is in a left primer, or right after one that was trimmed."""
    return primer_at(&primers[LEFT], key) >= 0 or primer_at(&primers[LEFT], key - 1) >= 0


cdef bint is_primer_dimer(Alignment *read, int64_t start, int64_t end) noexcept nogil:
    """Returns whether the read is a primer dimer.

    Two joined primers look like a long indel, but have hardly a base between them.
    """
    cdef int i, bases = 0
    cdef int64_t position
    cdef Piece *piece
    for i in range(read.piece_count):
        piece = &read.pieces[i]
        for position in range(max(piece.start, start), min(piece.end, end)):
            bases += read.base[piece.offset + position - piece.start] != DELETED
            if bases == SHORTEST_INSERT:
                return False
    return start > read.start or end < read.end


cdef void between_primers(
    PrimerEnds *primers, bam1_t *record, int64_t *start, int64_t *end
) noexcept nogil:
    """Narrows start and end to what lies between the primers at the fragment's two ends."""
    cdef bam1_core_t *core = &record.core
    cdef bint reverse = core.flag & BAM_FREVERSE != 0
    cdef bint far_end_known = (
        core.flag & (BAM_FPAIRED | BAM_FMUNMAP | BAM_FSUPPLEMENTARY) == BAM_FPAIRED
        and core.mtid == core.tid
        and reverse != (core.flag & BAM_FMREVERSE != 0)
        and (core.mpos >= 0 if reverse else core.isize > 0)
    )
    cdef int64_t contig = <int64_t> core.tid << 32, first = start[0], last = end[0] - 1, far
    cdef ssize_t left = primer_at(&primers[LEFT], contig + first), stale
    cdef ssize_t right = primer_at(&primers[RIGHT], contig + last)
    cdef int clip = 0
    if left < 0 and not reverse and primer_at(&primers[LEFT], contig + first - 1) >= 0:
        left, clip = primer_at(&primers[LEFT], contig + first - 1), leading_clip(record)

    if far_end_known and reverse:
        left = primer_at(&primers[LEFT], contig + min(first, core.mpos))
    elif far_end_known:
        far = core.pos + core.isize - 1
        # Tools that clip primers may leave TLEN as it was, measured from the old start.
        stale = primer_at(&primers[RIGHT], contig + max(last, far - clip)) if clip else -1
        right = stale if stale >= 0 else primer_at(&primers[RIGHT], contig + max(last, far))
    elif left >= 0 and right >= 0:
        # A read may stop, by chance, on a primer that lies inside its own amplicon.
        if reverse and first > primers[RIGHT].partners[right] >= 0:
            left = -1
        elif not reverse and last < primers[LEFT].partners[left]:
            right = -1
    if left >= 0:
        start[0] = max(start[0], primers[LEFT].inner_edges[left])
    if right >= 0:
        end[0] = min(end[0], primers[RIGHT].inner_edges[right])
