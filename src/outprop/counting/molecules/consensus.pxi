# One alignment that speaks for all the reads at one end of a molecule.

cdef struct Consensus:
    Alignment read
    Vector pieces, indels, bytes


cdef int by_outer_start(const void *first, const void *second) noexcept nogil:
    cdef int64_t a = (<Piece *> first).outer_start, b = (<Piece *> second).outer_start
    return (a > b) - (a < b)


cdef int unite_pieces(Consensus *side, Member **voters, int count) except -1 nogil:
    """Gives the consensus the pieces of its reads, joined where they overlap."""
    cdef Alignment *read = &side.read
    cdef Piece *piece
    cdef Piece *last = NULL
    cdef bint is_sorted = True
    cdef int i, j
    side.pieces.count = 0
    for i in range(count):
        for j in range(voters[i].piece_count):
            piece = pieces_of(voters[i]) + j
            if piece.start < piece.end and (last == NULL or not same_extent(piece, last)):
                is_sorted = is_sorted and (last == NULL or last.outer_start <= piece.outer_start)
                (<Piece *> append(&side.pieces, sizeof(Piece)))[0] = piece[0]
                last = piece
    read.pieces, read.piece_count, read.bases = <Piece *> side.pieces.data, 0, 0
    if not is_sorted:
        qsort(read.pieces, side.pieces.count, sizeof(Piece), by_outer_start)
    for i in range(<int> side.pieces.count):
        piece = &read.pieces[i]
        if read.piece_count and piece.outer_start < last.outer_end:
            last.start, last.end = min(last.start, piece.start), max(last.end, piece.end)
            last.outer_end = max(last.outer_end, piece.outer_end)
        else:
            last = &read.pieces[read.piece_count]
            last[0] = piece[0]
            read.piece_count += 1
    for i in range(read.piece_count):
        piece = &read.pieces[i]
        piece.offset = read.bases + piece.start - piece.outer_start
        read.bases += piece.outer_end - piece.outer_start
    return 0


cdef int vote_on_bases(
    Consensus *side, Vector *ballots, Member **voters, int count, int min_quality
) except -1 nogil:
    cdef Alignment *read = &side.read
    cdef int stride = (read.bases + 15) & ~15, i, j, at, offset
    cdef Piece *piece
    cdef uint8_t *packed
    reserve(&side.bytes, 3 * <size_t> stride + SLACK)
    read.base = <uint8_t *> side.bytes.data
    read.quality, read.level = read.base + stride, NULL
    if count > 1:
        reserve(ballots, (2 * BALLOT_ROWS + 4) * <size_t> stride)
        memset(ballots.data, 0, 2 * BALLOT_ROWS * <size_t> stride)
    for i in range(count):
        at = 0
        for j in range(voters[i].piece_count):
            piece = pieces_of(voters[i]) + j
            if piece.start >= piece.end:
                continue
            while read.pieces[at].end < piece.end:
                at += 1
            offset = read.pieces[at].offset + piece.start - read.pieces[at].start
            packed = bases_of(voters[i]) + piece.offset
            if count == 1:
                unpack_bases(packed, piece.end - piece.start, min_quality, read.base + offset, read.quality + offset)
            else:
                cast_votes(
                    packed, piece.end - piece.start,
                    <uint8_t *> ballots.data + voters[i].strand * BALLOT_ROWS * stride + offset, stride,
                )
    if count > 1:
        read.level = read.quality + stride
        join_strands(<uint8_t *> ballots.data, stride, min_quality, read.base, read.quality, read.level)
    return 0


cdef int level_of_indel(Indel *indel, Member **voters, int count, int speaker) noexcept nogil:
    """Returns the indel's consensus level, or -1 if the molecule lacks it or an earlier read spoke
    for it.
    """
    cdef Alignment read
    cdef int carriers[2]
    cdef int others[2]
    cdef int i, agreed = 0, split = 0
    carriers[0] = carriers[1] = others[0] = others[1] = 0
    for i in range(count):
        read.pieces, read.piece_count = pieces_of(voters[i]), voters[i].piece_count
        read.indels, read.indel_count = indels_of(voters[i]), voters[i].indel_count
        if carries(&read, indel):
            if i < speaker:
                return -1
            carriers[voters[i].strand] += 1
        else:
            others[voters[i].strand] += spans(&read, indel)
    for i in range(2):
        if others[i] and others[i] >= 2 * carriers[i]:
            return -1
        agreed += carriers[i] > 0 and carriers[i] >= 2 * others[i]
        split += carriers[i] < 2 * others[i]
    if agreed != 1:
        return DUPLEX if agreed else -1
    return FAMILY if carriers[0] + carriers[1] > 1 and not split else SINGLE


cdef int vote_on_indels(Consensus *side, Member **voters, int count) except -1 nogil:
    cdef Alignment *read = &side.read
    cdef Indel indel
    cdef int i, j, at
    side.indels.count = read.indel_count = 0
    for i in range(count):
        for j in range(voters[i].indel_count):
            indel = indels_of(voters[i])[j]
            indel.level = level_of_indel(&indel, voters, count, i)
            if indel.level >= 0:
                append(&side.indels, sizeof(Indel))
                read.indels, at = <Indel *> side.indels.data, read.indel_count
                while at and read.indels[at - 1].anchor > indel.anchor:
                    read.indels[at] = read.indels[at - 1]
                    at -= 1
                read.indels[at] = indel
                read.indel_count += 1
    return 0


cdef Alignment *consensus_of(
    Consensus *side, Vector *ballots, Member **voters, size_t available, int min_quality
) except NULL nogil:
    """Returns the consensus of the reads. It has no pieces if nothing is left of them."""
    cdef Alignment *read = &side.read
    cdef int count = min(available, <size_t> MOST_VOTERS), strands = 0, mapq = 0, i
    read.indel_count = 0
    unite_pieces(side, voters, count)
    if not read.piece_count:
        return read
    for i in range(count):
        strands, mapq = strands | 1 << voters[i].strand, mapq + voters[i].mapq
    read.mapq, read.read_class = mapq // count, voters[0].side
    if voters[0].is_paired and strands != 3:  # a duplex has both orientations, and so neither
        read.read_class += 2 * (F1R2 if strands == 1 else F2R1)
    vote_on_bases(side, ballots, voters, count, min_quality)
    vote_on_indels(side, voters, count)
    return read
