# One record laid out along the reference.

cdef enum:
    # Kinds of allele. 0 to 3 are substitutions to A, C, G and T.
    DELETION = 4
    INSERTION = 5
    COMPLEX = 6
    # A fragment need not span more of a deleted stretch than this to count against the
    # deletion. Otherwise no reference read could count against one longer than a read.
    DELETED_BASES_TO_SPAN = 20
    # Few reads span more new bases than this, so such an allele is counted at its junction.
    LONGEST_SPANNED = 20
    JUNCTION_FLANK = 6

cdef struct Piece:  # an alignment is cut at its introns, and at indels that cannot be spelled
    int64_t start, end
    int64_t outer_start, outer_end  # before primers were masked
    int offset  # of its first base among the alignment's

cdef struct Indel:
    int64_t anchor  # the base before it; of a complex allele, its first
    int64_t last  # a fragment spans it if one piece covers anchor to last
    int64_t last_anchor  # of its rightmost place
    int kind, length, repeat_length, quality, distance
    int deleted  # by a complex allele, whose length is that of its new bases
    bint adds_depth  # its read has the bases from anchor to last, though perhaps as inserted ones
    bint after_an_intron, before_an_intron  # of its piece
    int level  # of a molecule: what stands behind it
    uint8_t *inserted

cdef struct Molecule:  # the one that a read is of, up to errors in the UMI
    uint64_t place
    uint64_t umi[2]
    int64_t last  # no other read of this place starts later
    uint8_t strand  # 1 if read 1 is the reverse one
    uint8_t is_accounted, is_first_end

cdef struct Origin:  # what a record's file and tags say of its fragment
    uint64_t group
    size_t file
    bint chimeric
    uint32_t draw  # of a read without a mate
    Molecule molecule

cdef struct Alignment:
    Alignment *next  # of the same fragment, in falling rank
    int64_t start, end, mate_start
    uint32_t draw  # random, and the same for all of a molecule
    int rank, flag, read_class, mapq, bases, piece_count, indel_count
    bint chimeric, has_mate_here
    Piece *pieces
    Indel *indels
    char *name
    uint8_t *base
    uint8_t *quality
    uint8_t *level  # of a consensus: what stands behind each base
    uint8_t *copy  # of its record, for the evidence

cdef struct Extent:  # what a CIGAR adds up to
    int64_t reference, query, aligned, inserted, deleted
    int introns, indels
    bint valid


cdef inline bint is_match(int operation) noexcept nogil:
    return operation == BAM_CMATCH or operation == BAM_CEQUAL or operation == BAM_CDIFF


cdef inline bint is_long(Indel *indel) noexcept nogil:
    return indel.kind >= INSERTION and indel.length > LONGEST_SPANNED and indel.length != indel.deleted


cdef inline bint has_a_name(bam1_t *record) noexcept nogil:
    return bam_get_qname(record)[0] != c"*" or bam_get_qname(record)[1] != 0


cdef inline uint64_t hash_of_name(bam1_t *record) noexcept nogil:
    return hash_bytes(bam_get_qname(record), record.core.l_qname - record.core.l_extranul)


cdef inline Extent measure(bam1_t *record) noexcept nogil:
    cdef Extent extent = Extent(0, 0, 0, 0, 0, 0, 0, True)
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef uint32_t i, operation, length
    for i in range(record.core.n_cigar):
        operation, length = cigar[i] & 15, cigar[i] >> 4
        if is_match(operation):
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
            extent.deleted += length
            extent.indels += 1
        elif operation == BAM_CREF_SKIP:
            extent.reference += length
            extent.introns += 1
        elif operation > BAM_CDIFF:
            extent.valid = False
    extent.reference += extent.aligned
    return extent


cdef Alignment *allocate(Pool *pool, bam1_t *record, Extent *extent, size_t copy_size) except NULL nogil:
    cdef size_t name_size = record.core.l_qname, pieces = extent.introns + extent.indels + 1
    cdef Alignment *read = <Alignment *> lease(
        pool, sizeof(Alignment) + pieces * sizeof(Piece) + extent.indels * sizeof(Indel)
        + name_size + 1 + extent.inserted + 2 * extent.aligned + SLACK + copy_size
    )
    read.pieces = <Piece *> (read + 1)
    read.indels = <Indel *> (read.pieces + pieces)
    read.name = <char *> (read.indels + extent.indels)
    read.base = <uint8_t *> read.name + name_size + 1 + extent.inserted
    read.quality = read.base + extent.aligned
    read.copy = read.quality + extent.aligned + SLACK if copy_size else NULL
    memcpy(read.name, bam_get_qname(record), name_size)
    read.name[name_size] = 0
    read.next, read.level, read.mate_start = NULL, NULL, record.core.mpos
    read.has_mate_here = record.core.mtid == record.core.tid and not record.core.flag & BAM_FMUNMAP
    read.start, read.end = record.core.pos, record.core.pos + extent.reference
    read.flag, read.mapq, read.bases = record.core.flag, record.core.qual, extent.aligned
    read.read_class = read.flag & BAM_FREVERSE != 0
    if read.flag & BAM_FPAIRED:
        read.read_class += 2 * (F1R2 if read.read_class == (read.flag & BAM_FREAD2 != 0) else F2R1)
    return read


cdef inline bint is_silent(uint32_t operation) noexcept nogil:
    return operation < 16 or operation & 15 == BAM_CPAD


cdef inline bint all_bases(const uint8_t *codes, int length) noexcept nogil:
    cdef int i
    for i in range(length):
        if not is_base(codes[i]):
            return False
    return True


cdef inline void cut_piece(Alignment *read, int64_t end, int64_t start, int offset) noexcept nogil:
    read.pieces[read.piece_count - 1].end = end
    read.pieces[read.piece_count].start = start
    read.pieces[read.piece_count].offset = offset
    read.piece_count += 1


cdef bint fill_in_equals(bam1_t *record, uint8_t *query, Window *window) noexcept nogil:
    """Replaces each =, which SAM may write for a reference base.

    Returns whether the query had any.
    """
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef int64_t position = record.core.pos
    cdef int at = 0, j, length, operation
    cdef uint32_t i
    if memchr(query, 0, record.core.l_qseq) == NULL:
        return False
    for i in range(record.core.n_cigar):
        operation, length = cigar[i] & 15, cigar[i] >> 4
        for j in range(length * is_match(operation)):
            query[at + j] = query[at + j] or reference_at(window, position)[j]
        at += length * (is_match(operation) or operation == BAM_CINS or operation == BAM_CSOFT_CLIP)
        position += length * (is_match(operation) or operation == BAM_CDEL or operation == BAM_CREF_SKIP)
    return True


cdef void store_bases(bam1_t *record, const uint8_t *query) noexcept nogil:
    cdef uint8_t *packed = bam_get_seq(record)
    cdef int i
    for i in range(record.core.l_qseq):
        packed[i >> 1] = packed[i >> 1] | min(query[i], 15) if i & 1 else min(query[i], 15) << 4


cdef void lay_out(Alignment *read, bam1_t *record, uint8_t *query, Window *window) noexcept nogil:
    """Follows the CIGAR. The query holds the record's bases, unpacked."""
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef uint8_t *quality = bam_get_qual(record)
    cdef uint8_t *inserted = read.base  # insertions fill the room before the bases, backwards
    cdef int64_t position = read.start
    cdef int at = 0, offset = 0, length, operation, j, query_length = record.core.l_qseq
    cdef uint32_t i = 0
    cdef Indel *indel
    cdef uint8_t *spelled
    read.piece_count, read.indel_count = 1, 0
    read.pieces[0].start, read.pieces[0].offset = position, 0
    while i < record.core.n_cigar:
        operation, length = cigar[i] & 15, cigar[i] >> 4
        i += 1
        while i < record.core.n_cigar and (<int> (cigar[i] & 15) == operation or is_silent(cigar[i])):
            length += 0 if is_silent(cigar[i]) else cigar[i] >> 4
            i += 1
        if length == 0:
            continue
        if is_match(operation):
            memcpy(read.base + offset, query + at, length)
            memcpy(read.quality + offset, quality + at, length)
            at += length
            offset += length
            position += length
        elif operation == BAM_CSOFT_CLIP:
            at += length
        elif operation == BAM_CREF_SKIP:
            cut_piece(read, position, position + length, offset)
            position += length
        elif operation == BAM_CINS or operation == BAM_CDEL:
            indel = &read.indels[read.indel_count]
            read.indel_count += 1
            indel.anchor, indel.length, indel.inserted = position - 1, length, NULL
            indel.deleted, indel.adds_depth, indel.level = 0, False, SINGLE
            indel.last = read.piece_count - 1  # its piece, until it is left-aligned
            indel.quality = min(quality[max(at - 1, 0)], quality[min(at, query_length - 1)])
            indel.distance = offset
            if operation == BAM_CINS:
                inserted -= length
                indel.kind, indel.inserted = INSERTION, inserted
                memcpy(inserted, query + at, length)
                at += length
                spelled = inserted
            else:
                indel.kind, spelled = DELETION, reference_at(window, position)
                memset(read.base + offset, DELETED, length)
                memset(read.quality + offset, 255, length)
                offset += length
                position += length
            indel.quality = min(indel.quality, MOST_QUALITY)
            indel.distance = min(indel.distance, read.bases - indel.distance, MOST_DISTANCE)
            if not all_bases(spelled, length):
                # It could be any indel here, so the read must count neither for nor against one.
                read.indel_count -= 1
                j = 0 if operation == BAM_CINS else length
                cut_piece(read, position - j, position - j, offset - j)
    read.pieces[read.piece_count - 1].end = position
