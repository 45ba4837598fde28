# One record laid out along the reference, with primers cut off and indels left-aligned.

cdef enum:
    # Kinds of allele. 0 to 3 are substitutions to A, C, G and T.
    DELETION = 4
    INSERTION = 5
    # A fragment need not span more of a deleted stretch than this to count against the
    # deletion. Otherwise no reference read could count against one longer than a read.
    DELETED_BASES_TO_SPAN = 20

cdef struct Piece:  # an alignment is cut into pieces at its introns
    int64_t start, end
    int offset  # of its first base among the alignment's

cdef struct Indel:
    int64_t anchor  # the base before it
    int64_t last  # a fragment spans it if one piece covers anchor to last
    int kind, length, repeat_length, quality, distance
    uint8_t *inserted

cdef struct Alignment:
    Alignment *next  # of the same fragment, in falling rank
    int64_t start, end
    int rank, flag, read_class, mapq, bases, piece_count, indel_count
    bint chimeric
    Piece *pieces
    Indel *indels
    char *name
    uint8_t *base
    uint8_t *quality

cdef struct Extent:  # what a CIGAR adds up to
    int64_t reference, query, aligned, inserted
    int introns, indels
    bint valid

cdef struct PrimerEnds:  # for each position at which a fragment can end in a primer
    const int64_t *keys
    const int64_t *inner_edges
    const int64_t *amplicons  # -1 where the primer's name does not tell
    size_t count


cdef inline Extent measure(bam1_t *record) noexcept nogil:
    cdef Extent extent = Extent(0, 0, 0, 0, 0, 0, True)
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef uint32_t i, operation, length
    for i in range(record.core.n_cigar):
        operation, length = cigar[i] & 15, cigar[i] >> 4
        if operation == BAM_CMATCH or operation == BAM_CEQUAL or operation == BAM_CDIFF:
            extent.aligned += length
            extent.query += length
        elif operation == BAM_CSOFT_CLIP:
            extent.query += length
        elif operation == BAM_CINS:
            extent.query += length
            extent.inserted += length
            extent.indels += 1
        elif operation == BAM_CDEL:
            extent.aligned += length
            extent.indels += 1
        elif operation == BAM_CREF_SKIP:
            extent.reference += length
            extent.introns += 1
        elif operation > BAM_CDIFF:
            extent.valid = False
    extent.reference += extent.aligned
    return extent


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


cdef Alignment *allocate(bam1_t *record, Extent *extent) except NULL nogil:
    cdef size_t name_size = record.core.l_qname
    cdef Alignment *read = <Alignment *> malloc(
        sizeof(Alignment) + (extent.introns + 1) * sizeof(Piece) + extent.indels * sizeof(Indel)
        + name_size + 1 + extent.inserted + 2 * extent.aligned + SLACK
    )
    if read == NULL:
        out_of_memory()
    read.pieces = <Piece *> (read + 1)
    read.indels = <Indel *> (read.pieces + extent.introns + 1)
    read.name = <char *> (read.indels + extent.indels)
    read.base = <uint8_t *> read.name + name_size + 1 + extent.inserted
    read.quality = read.base + extent.aligned
    memcpy(read.name, bam_get_qname(record), name_size)
    read.name[name_size] = 0
    read.next = NULL
    read.start, read.end = record.core.pos, record.core.pos + extent.reference
    read.flag, read.mapq, read.bases = record.core.flag, record.core.qual, extent.aligned
    read.read_class = read.flag & BAM_FREVERSE != 0
    if read.flag & BAM_FPAIRED:
        read.read_class += 2 * (F1R2 if read.read_class == (read.flag & BAM_FREAD2 != 0) else F2R1)
    return read


cdef void lay_out(Alignment *read, bam1_t *record, uint8_t *query, Window *window) noexcept nogil:
    """Follow the CIGAR. The query holds the record's bases, unpacked."""
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef uint8_t *quality = bam_get_qual(record)
    cdef uint8_t *inserted = read.base  # insertions fill the room before the bases, backwards
    cdef int64_t position = read.start
    cdef int at = 0, offset = 0, length, operation, j, query_length = record.core.l_qseq
    cdef uint32_t i = 0
    cdef Indel *indel
    cdef bint has_equals = memchr(query, 0, query_length) != NULL
    read.piece_count, read.indel_count = 1, 0
    read.pieces[0].start, read.pieces[0].offset = position, 0
    while i < record.core.n_cigar:
        operation, length = cigar[i] & 15, cigar[i] >> 4
        i += 1
        while i < record.core.n_cigar and (<int> (cigar[i] & 15) == operation or cigar[i] < 16):
            length += cigar[i] >> 4
            i += 1
        if length == 0:
            continue
        if operation == BAM_CMATCH or operation == BAM_CEQUAL or operation == BAM_CDIFF:
            memcpy(read.base + offset, query + at, length)
            memcpy(read.quality + offset, quality + at, length)
            if has_equals:
                for j in range(length):
                    if query[at + j] == 0:
                        read.base[offset + j] = reference_at(window, position)[j]
            at += length
            offset += length
            position += length
        elif operation == BAM_CSOFT_CLIP:
            at += length
        elif operation == BAM_CREF_SKIP:
            read.pieces[read.piece_count - 1].end = position
            position += length
            read.pieces[read.piece_count].start = position
            read.pieces[read.piece_count].offset = offset
            read.piece_count += 1
        elif operation == BAM_CINS or operation == BAM_CDEL:
            indel = &read.indels[read.indel_count]
            read.indel_count += 1
            indel.anchor, indel.length, indel.inserted = position - 1, length, NULL
            indel.last = read.piece_count - 1  # its piece, until it is left-aligned
            indel.quality = min(quality[max(at - 1, 0)], quality[min(at, query_length - 1)])
            indel.distance = offset
            if operation == BAM_CINS:
                inserted -= length
                indel.kind, indel.inserted = INSERTION, inserted
                memcpy(inserted, query + at, length)
                at += length
            else:
                indel.kind = DELETION
                memset(read.base + offset, DELETED, length)
                memset(read.quality + offset, 255, length)
                offset += length
                position += length
            indel.quality = min(indel.quality, MOST_QUALITY)
            indel.distance = min(indel.distance, read.bases - offset, MOST_DISTANCE)
    read.pieces[read.piece_count - 1].end = position


cdef bint left_align(Indel *indel, Piece *piece, Window *window, uint8_t *spare) noexcept nogil:
    """Move an indel to the start of its repeat. False if its own read does not span that."""
    cdef int length = indel.length, shift = 0, slide = 0, i
    cdef int deleted = length if indel.kind == DELETION else 0
    if indel.anchor < piece.start or indel.anchor + deleted + 1 >= piece.end:
        return False
    cdef uint8_t *after = reference_at(window, indel.anchor + 1)
    cdef uint8_t *bases = after if deleted else indel.inserted
    for i in range(length):
        if not is_base(bases[i]):
            return False
    while after[-1 - shift] == bases[length - 1 - shift % length]:
        shift += 1
        if indel.anchor - shift < piece.start:
            return False
    while after[deleted + slide] == bases[slide % length]:
        slide += 1
        if indel.anchor + deleted + slide + 1 >= piece.end:
            return False
    if not deleted and shift % length:
        memcpy(spare, bases, length)
        for i in range(length):
            bases[(i + shift) % length] = spare[i]
    indel.anchor -= shift
    indel.repeat_length = shift + deleted + slide
    indel.last = indel.anchor + shift + slide + min(deleted, DELETED_BASES_TO_SPAN) + 1
    return is_base(after[-1 - shift])


cdef inline bint same_indel(Indel *a, Indel *b) noexcept nogil:
    return (
        a.anchor == b.anchor and a.kind == b.kind and a.length == b.length
        and (a.kind != INSERTION or memcmp(a.inserted, b.inserted, a.length) == 0)
    )


cdef inline bint carries(Alignment *read, Indel *indel) noexcept nogil:
    cdef int i, low = 0, high = read.indel_count
    while low < high:
        i = (low + high) // 2
        if read.indels[i].anchor < indel.anchor:
            low = i + 1
        else:
            high = i
    while low < read.indel_count and read.indels[low].anchor == indel.anchor:
        if same_indel(&read.indels[low], indel):
            return True
        low += 1
    return False


cdef void normalise(
    Alignment *read, int64_t start, int64_t end, Window *window, uint8_t *spare
) noexcept nogil:
    """Cut the pieces to start and end. Keep each indel that they span, once, by anchor."""
    cdef Piece *piece
    cdef Indel indel
    cdef int i, j, found = read.indel_count
    for i in range(read.piece_count):
        piece = &read.pieces[i]
        sums_at(window, ALIGNED_CHANGE, piece.start)[0] += 1
        sums_at(window, ALIGNED_CHANGE, piece.end)[0] -= 1
        if piece.start < start:
            piece.offset += min(start, piece.end) - piece.start
            piece.start = min(start, piece.end)
        piece.end = max(min(piece.end, end), piece.start)
        sums_at(window, UNMASKED_CHANGE, piece.start)[0] += 1
        sums_at(window, UNMASKED_CHANGE, piece.end)[0] -= 1
    read.indel_count = 0
    for i in range(found):
        indel = read.indels[i]
        if left_align(&indel, &read.pieces[indel.last], window, spare):
            if not carries(read, &indel):
                j = read.indel_count
                while j and read.indels[j - 1].anchor > indel.anchor:
                    read.indels[j] = read.indels[j - 1]
                    j -= 1
                read.indels[j] = indel
                read.indel_count += 1
