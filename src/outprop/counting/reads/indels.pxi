# Cuts a read to its unmasked part, and left-aligns its indels.

cdef inline bint piece_spans(Piece *piece, Indel *indel) noexcept nogil:
    """Its flanks may be primer bases, so long as the indel itself can lie between the primers."""
    return (
        piece.outer_start <= indel.anchor and indel.last < piece.outer_end
        and piece.start <= indel.last_anchor + 1
        and indel.anchor + indel.last - indel.last_anchor <= piece.end
        and piece.start < piece.end
    )


cdef bint left_align(Indel *indel, Piece *piece, Window *window, uint8_t *spare) noexcept nogil:
    """Move an indel to the start of its repeat. False if its own read does not span that."""
    cdef int length = indel.length, shift = 0, slide = 0, i
    cdef int deleted = length if indel.kind == DELETION else 0
    if indel.anchor < piece.outer_start or indel.anchor + deleted + 1 >= piece.outer_end:
        return False
    cdef uint8_t *after = reference_at(window, indel.anchor + 1)
    cdef uint8_t *bases = after if deleted else indel.inserted
    while after[-1 - shift] == bases[length - 1 - shift % length]:
        shift += 1
        if indel.anchor - shift < piece.outer_start:
            return False
    while after[deleted + slide] == bases[slide % length]:
        slide += 1
        if indel.anchor + deleted + slide + 1 >= piece.outer_end:
            return False
    if not deleted and shift % length:
        memcpy(spare, bases, length)
        for i in range(length):
            bases[(i + shift) % length] = spare[i]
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


cdef void normalise(
    Alignment *read, int64_t start, int64_t end, Window *window, uint8_t *spare
) noexcept nogil:
    """Cut the pieces to start and end. Keep each indel that they span, once, by anchor."""
    cdef Piece *piece
    cdef Indel indel
    cdef int i, j, found = read.indel_count
    for i in range(read.piece_count):
        piece = &read.pieces[i]
        piece.outer_start, piece.outer_end = piece.start, piece.end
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
