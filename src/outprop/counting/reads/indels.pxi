# Cuts a read to its unmasked part, and left-aligns its indels.

cdef enum:
    SHORTEST_INTRON = 10


cdef inline bint piece_spans(Piece *piece, Indel *indel) noexcept nogil:
    """Returns whether the piece spans the indel.

    Its flanks may be primer bases, so long as the indel itself can lie between the primers.
    """
    return (
        piece.outer_start <= indel.anchor and indel.last < piece.outer_end
        and piece.start <= indel.last_anchor + 1
        and indel.anchor + indel.last - indel.last_anchor <= piece.end
        and piece.start < piece.end
    )


cdef inline bint is_spliced(Alignment *read, int before) noexcept nogil:
    """Returns whether an intron lies before this piece. The pieces must still be whole."""
    return 0 < before < read.piece_count and read.pieces[before].start - read.pieces[before - 1].end >= SHORTEST_INTRON


cdef bint left_align(Indel *indel, Piece *piece, Window *window, uint8_t *spare) noexcept nogil:
    """Moves an indel to the start of its repeat. Returns False if its own read does not span that.

    At an intron, the repeat ends with the exon.
    """
    cdef int length = indel.length, shift = 0, slide = 0, i
    cdef int deleted = length if indel.kind == DELETION else 0
    if indel.anchor < piece.outer_start or indel.anchor + deleted + 1 >= piece.outer_end:
        return False
    cdef uint8_t *after = reference_at(window, indel.anchor + 1)
    cdef uint8_t *bases = after if deleted else indel.inserted
    while after[-1 - shift] == bases[length - 1 - shift % length]:
        if indel.anchor - shift == piece.outer_start:
            if not indel.after_an_intron:
                return False
            break
        shift += 1
    while after[deleted + slide] == bases[slide % length]:
        if indel.anchor + deleted + slide + 2 == piece.outer_end:
            if not indel.before_an_intron:
                return False
            break
        slide += 1
    if indel.after_an_intron and indel.anchor - shift == piece.outer_start and shift + slide:
        shift -= 1  # its anchor can be in the exon
    if not deleted and shift % length:
        memcpy(spare, bases, length)
        for i in range(length):
            bases[(i + shift + length) % length] = spare[i]
    indel.anchor -= shift
    indel.repeat_length = shift + deleted + slide
    indel.last_anchor = indel.anchor + shift + slide
    indel.last = indel.last_anchor + min(deleted, DELETED_BASES_TO_SPAN) + 1
    if not (is_base(after[-1 - shift]) and piece_spans(piece, indel)):
        return False
    if is_long(indel):
        indel.last_anchor, indel.last = indel.anchor, indel.anchor + 2 * JUNCTION_FLANK
        indel.adds_depth = True
    return True


cdef inline bint same_indel(Indel *a, Indel *b) noexcept nogil:
    return (
        a.anchor == b.anchor and a.kind == b.kind and a.length == b.length and a.deleted == b.deleted
        and (a.kind < INSERTION or memcmp(a.inserted, b.inserted, a.length) == 0)
    )


cdef inline int first_indel_from(Alignment *read, int64_t anchor) noexcept nogil:
    cdef int i, low = 0, high = read.indel_count
    while low < high:
        i = (low + high) // 2
        if read.indels[i].anchor < anchor:
            low = i + 1
        else:
            high = i
    return low


cdef inline bint carries(Alignment *read, Indel *indel) noexcept nogil:
    cdef int low = first_indel_from(read, indel.anchor)
    while low < read.indel_count and read.indels[low].anchor == indel.anchor:
        if same_indel(&read.indels[low], indel):
            return True
        low += 1
    return False


cdef inline Indel *insert_indel(Alignment *read, Indel *indel) noexcept nogil:
    """Adds the indel to the read's, in the order of their anchors."""
    cdef int at = read.indel_count
    while at and read.indels[at - 1].anchor > indel.anchor:
        read.indels[at] = read.indels[at - 1]
        at -= 1
    read.indels[at] = indel[0]
    read.indel_count += 1
    return &read.indels[at]


cdef void normalise(
    Alignment *read, int64_t start, int64_t end, Window *window, uint8_t *spare
) noexcept nogil:
    """Cuts the pieces to start and end, and keeps each indel that they span once, by anchor."""
    cdef Piece *piece
    cdef Indel indel
    cdef int i, found = read.indel_count
    for i in range(found):
        read.indels[i].after_an_intron = is_spliced(read, read.indels[i].last)
        read.indels[i].before_an_intron = is_spliced(read, read.indels[i].last + 1)
    for i in range(read.piece_count):
        # An intron's first and last base can flank an indel, as a primer's can.
        piece = &read.pieces[i]
        piece.outer_start, piece.outer_end = piece.start - is_spliced(read, i), piece.end + is_spliced(read, i + 1)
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
        if left_align(&indel, &read.pieces[indel.last], window, spare) and not carries(read, &indel):
            insert_indel(read, &indel)
