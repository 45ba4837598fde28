# Records the haplotype of a fragment.

cdef inline uint32_t identity_of(Indel *what) noexcept nogil:
    if what.kind < DELETION:
        return 1 << what.kind
    return (<uint32_t> allele_key(what) | FIRST_INDEL) & ~(<uint32_t> DISPUTED)


cdef inline int64_t end_of(Indel *what) noexcept nogil:
    """Returns the indel's end.

    Two indels exclude each other if they overlap from their anchors up to there.
    """
    if what.kind == DELETION:
        return what.last_anchor + what.length + 1
    return what.anchor + what.deleted if what.kind == COMPLEX else what.last_anchor + 1


cdef inline bint is_disputed(Alignment **reads, int count, int carrier, Indel *indel) noexcept nogil:
    cdef Alignment *mate = reads[count - 1 - carrier]
    return not is_long(indel) and spans(mate, indel) and not carries(mate, indel)


cdef int add_haplotype(
    Tally *tally, Alignment **reads, int count, int64_t start, int64_t end, int64_t owned_end
) except -1 nogil:
    cdef Cell *cell = cell_at(&tally.haplotypes, start // CELL)
    if not is_drawn(reads[0].draw, cell.level):
        return 0
    cdef int length = end - start, stretches = 0, i, j, k, found
    cdef int64_t first, last
    cdef bint owns_any = False
    cdef Piece *piece
    cdef Indel *indel
    cdef BaseRun run
    cdef size_t most = sizeof(Haplotype) + bytes_of_bits(length)
    for i in range(count):
        most += reads[i].piece_count * sizeof(Stretch) + (length + reads[i].indel_count) * sizeof(Mark)
    reserve(&cell.haplotypes, cell.haplotypes.count + most)
    reserve(&tally.scratch, length * sizeof(int))
    cdef int *others = <int *> tally.scratch.data
    cdef Haplotype *haplotype = end_of_haplotypes(cell)
    for i in range(count):
        for j in range(reads[i].piece_count):
            piece = &reads[i].pieces[j]
            if max(piece.start, start) < min(piece.end, end):
                owns_any = owns_any or piece.start < owned_end
                stretches_of(haplotype)[stretches] = Stretch(
                    near_offset(piece.start - start), near_offset(piece.end - start),
                    near_offset(piece.outer_start - start), near_offset(piece.outer_end - start),
                )
                stretches += 1
    if not owns_any:
        return 0
    haplotype[0] = Haplotype(0, reads[0].draw, start % CELL, length, min(owned_end, end) - start, stretches)
    memset(bits_of(haplotype), 0, bytes_of_bits(length))
    cdef Mark *mark = marks_of(haplotype)
    run.min_quality = tally.min_quality
    for i in range(count):
        for j in range(reads[i].piece_count):
            piece = &reads[i].pieces[j]
            first, last = max(piece.start, start), min(piece.end, end)
            if first >= last:
                continue
            run.base = reads[i].base + (piece.offset + first - piece.start)
            run.quality = reads[i].quality + (piece.offset + first - piece.start)
            run.reference, run.length = reference_at(&tally.window, first), last - first
            found = tally.lanes.compare_to_bits(&run, bits_of(haplotype), first - start, others)
            for k in range(found):
                if is_base(run.base[others[k]]) or run.base[others[k]] == DELETED:
                    mark[0] = Mark(first - start + others[k], first - start + others[k] + 1, run.base[others[k]])
                    mark += 1
        for j in range(first_indel_from(reads[i], start), reads[i].indel_count):
            indel = &reads[i].indels[j]
            if indel.anchor >= end:
                break
            mark[0] = Mark(indel.anchor - start, near_offset(end_of(indel) - start), identity_of(indel))
            mark.identity |= count > 1 and is_disputed(reads, count, i, indel)
            mark += 1
    haplotype.size = <char *> mark - <char *> haplotype
    cell.haplotypes.count += haplotype.size
    cell.weight, cell.furthest = cell.weight + 1 + length // BASES_OF_A_HAPLOTYPE, max(cell.furthest, end)
    while cell.weight > MOST_HAPLOTYPES:
        halve(cell)
    return 0


cdef inline Piece extent_of(Alignment *read) noexcept nogil:
    cdef Piece found = Piece(INT64_MAX, 0, 0, 0, 0)
    cdef int i
    for i in range(read.piece_count):
        if read.pieces[i].start < read.pieces[i].end:
            found.start, found.end = min(found.start, read.pieces[i].start), max(found.end, read.pieces[i].end)
    return found


cdef int record_molecule(Tally *tally, Alignment **reads, int count, int64_t start, int64_t end) except -1 nogil:
    cdef int span = tally.haplotypes.span
    if start >= end:
        return 0
    if end - start <= span:
        return add_haplotype(tally, reads, count, start, end, end)
    cdef int64_t cut = start - start % (span // 2)
    while cut < end:
        add_haplotype(tally, reads, count, max(cut, start), min(cut + span, end), cut + span // 2)
        cut += span // 2
    return 0


cdef int record_fragment(Tally *tally, Alignment *read) except -1 nogil:
    """Records a fragment once its votes are settled.

    Mates are one molecule if they overlap or lie within a span.
    """
    cdef Alignment *reads[2]
    cdef Piece own, other
    cdef int count
    while read != NULL:
        reads[0], reads[1], own, count = read, read.next, extent_of(read), 1
        if read.next != NULL and not (read.flag | read.next.flag) & BAM_FSUPPLEMENTARY:
            other = extent_of(read.next)
            if max(own.start, other.start) < min(own.end, other.end) or (
                max(own.end, other.end) - min(own.start, other.start) <= tally.haplotypes.span
            ):
                own.start, own.end, count = min(own.start, other.start), max(own.end, other.end), 2
        record_molecule(tally, reads, count, own.start, own.end)
        read = reads[count - 1].next
    return 0
