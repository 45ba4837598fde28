# Chooses the alleles of a cell whose combinations are counted. It must take every allele that may
# become a variant, without knowing the model of the noise.

cdef enum:
    FEWEST_KEPT_READS = 3
    # One in so many alt reads make an allele common. Errors of long reads reach the indels' share.
    RAREST_COMMON_SUBSTITUTION = 50
    RAREST_COMMON_INDEL = 5
    # Of a cell, beside the common ones.
    MOST_SUBSTITUTIONS = 24
    MOST_INDELS = 8
    MOST_LINKED = 32
    ONE_ERROR = 10  # changes that are no further apart may be one slip of the aligner
    MOST_MINOR_MARKS = 64

cdef struct Seen:
    Indel what  # without its letters
    int64_t row  # among all that the job has made; -1 if it is another job's
    uint32_t identity, alt_reads, depth
    int change
    float height  # its alt reads over those that it needs to stand out
    float linkage  # the same, of the molecules that it shares with another rare substitution
    bint is_kept, is_linked

cdef struct Choice:
    Vector seen, ranked
    kh_slots_t *pairs
    int64_t next_cell
    int32_t minor[12 * CELL]  # in three cells: 1 more than the index of each rare substitution


cdef inline int note_site(Haplotypes *haplotypes, SiteRow *site, int64_t position) except -1 nogil:
    cell_at(haplotypes, position // CELL).depth[site.context >> 6 & 3] += <uint64_t> site.depth_fwd + site.depth_rev
    return 0


cdef inline int note_allele(
    Choice *choice, Haplotypes *haplotypes, Indel *what, AlleleRow *row, SiteRow *site, int64_t number
) except -1 nogil:
    cdef int change = 4 * (site.context >> 6 & 3) + what.kind if what.kind < DELETION else 16 + (what.kind > DELETION)
    cdef uint32_t alt_reads = row.calls_fwd + row.calls_rev
    cdef Seen *seen
    if what.kind == COMPLEX and what.length == what.deleted:
        return 0
    cell_at(haplotypes, what.anchor // CELL).alt_reads[change] += alt_reads
    if alt_reads >= FEWEST_KEPT_READS:
        seen = <Seen *> append(&choice.seen, sizeof(Seen))
        seen.what, seen.identity, seen.row, seen.change = what[0], identity_of(what), number, change
        seen.what.inserted, seen.alt_reads, seen.depth = NULL, alt_reads, row.depth_fwd + row.depth_rev
    return 0


cdef inline size_t first_seen_from(Vector *alleles, int64_t anchor) noexcept nogil:
    cdef size_t low = 0, high = alleles.count, middle
    while low < high:
        middle = (low + high) // 2
        if (<Seen *> alleles.data)[middle].what.anchor < anchor:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline bint is_common(Seen *seen) noexcept nogil:
    cdef uint64_t rarest = RAREST_COMMON_SUBSTITUTION if seen.what.kind < DELETION else RAREST_COMMON_INDEL
    return seen.alt_reads * rarest >= seen.depth


cdef void measure_heights(Cell *cell, Seen *seen, size_t count) noexcept nogil:
    """Measures each allele against the cell's mean for its change, less the alleles that stood out
    before.
    """
    cdef uint64_t noise[CHANGES]
    cdef uint64_t everywhere = cell.depth[0] + cell.depth[1] + cell.depth[2] + cell.depth[3], depth
    cdef double expected
    cdef size_t i
    for _ in range(2):
        memcpy(noise, cell.alt_reads, sizeof(noise))
        for i in range(count):
            noise[seen[i].change] -= seen[i].alt_reads * (seen[i].height >= 1 or is_common(&seen[i]))
        for i in range(count):
            depth = cell.depth[seen[i].change >> 2] if seen[i].change < 16 else everywhere
            expected = <double> noise[seen[i].change] * seen[i].depth / (depth + 1)
            seen[i].height = seen[i].alt_reads / (1.3 * expected + 3.3 * sqrt(expected) + 1.3)


cdef int count_pairs(Choice *choice, Haplotype *haplotype, int offset, int level) except -1 nogil:
    """Counts the pairs of alleles with one end in the middle cell.

    ``offset`` is the haplotype's start in the three cells.
    """
    cdef int slots[MOST_MINOR_MARKS]
    cdef Mark *marks = marks_of(haplotype)
    cdef int count = 0, i, j, at
    cdef uint32_t where = 0
    for i in range(mark_count(haplotype)):
        at = offset + marks[i].start
        if marks[i].identity < DELETED and 0 <= at < 3 * CELL and count < MOST_MINOR_MARKS:
            slots[count] = 4 * at + base_index(marks[i].identity)
            count += choice.minor[slots[count]] != 0
    for i in range(count):
        at = slots[i] >> 2
        if at >= min(offset + haplotype.owned, 2 * CELL):
            continue
        for j in range(count):
            if ONE_ERROR < (slots[j] >> 2) - at <= CELL and slots[j] >= 4 * CELL:
                # The molecules, and how many they stand for.
                claim_slot(choice.pairs, slots[i] << 16 | slots[j], &where)[0] += (<size_t> 1 << 24 + level) + 1
    return 0


cdef int measure_linkage(Choice *choice, Haplotypes *haplotypes, int64_t number) except -1 nogil:
    cdef int64_t first = (number - 1) * CELL, other
    cdef Seen *seen = <Seen *> choice.seen.data
    cdef Seen *a
    cdef Seen *b
    cdef Cell *cell
    cdef Haplotype *haplotype
    cdef size_t i, shared
    cdef double expected, linkage
    memset(choice.minor, 0, sizeof(choice.minor))
    for i in range(first_seen_from(&choice.seen, first), first_seen_from(&choice.seen, first + 3 * CELL)):
        if seen[i].what.kind < DELETION and not is_common(&seen[i]):
            choice.minor[4 * (seen[i].what.anchor - first) + seen[i].what.kind] = i + 1
    kh_clear_slots(choice.pairs)
    for other in range(max(number - haplotypes.span // CELL - 1, haplotypes.first_cell), number + 1):
        cell = cell_at(haplotypes, other)
        haplotype = <Haplotype *> cell.haplotypes.data
        while cell.furthest > first + CELL and haplotype != end_of_haplotypes(cell):
            if mark_count(haplotype) > 1:
                count_pairs(choice, haplotype, other * CELL + haplotype.offset - first, cell.level)
            haplotype = next_haplotype(haplotype)
    for i in range(choice.pairs.n_buckets):
        if not slots_used(choice.pairs, i):
            continue
        a = seen + (choice.minor[choice.pairs.keys[i] >> 16] - 1)
        b = seen + (choice.minor[choice.pairs.keys[i] & 0xFFFF] - 1)
        shared = choice.pairs.vals[i] & 0xFFFFFF
        expected = <double> a.alt_reads * b.alt_reads / max(a.depth, b.depth) * shared / (choice.pairs.vals[i] >> 24)
        # Poor reads have several errors, so more pairs are usual than independence would give.
        linkage = shared / (2.7 + 6 * sqrt(expected) + 4 * expected)
        if a.what.anchor // CELL == number:
            a.linkage = max(a.linkage, linkage)
        if b.what.anchor // CELL == number:
            b.linkage = max(b.linkage, linkage)
    return 0


cdef int by_height(const void *first, const void *second) noexcept nogil:
    cdef Seen *a = (<Seen **> first)[0]
    cdef Seen *b = (<Seen **> second)[0]
    return (a.height < b.height) - (a.height > b.height) or (a > b) - (a < b)


cdef int by_linkage(const void *first, const void *second) noexcept nogil:
    cdef Seen *a = (<Seen **> first)[0]
    cdef Seen *b = (<Seen **> second)[0]
    return (a.linkage < b.linkage) - (a.linkage > b.linkage) or (a > b) - (a < b)


cdef int choose_alleles(Choice *choice, Haplotypes *haplotypes, int64_t number, Vector *kept) except -1 nogil:
    """Chooses the cell's alleles whose molecules are kept.

    The rows of this cell and of the next must be made.
    """
    cdef size_t first = first_seen_from(&choice.seen, number * CELL), i
    cdef size_t count = first_seen_from(&choice.seen, (number + 1) * CELL) - first
    cdef Seen *seen = <Seen *> choice.seen.data + first
    cdef int room[2]
    cdef bint any_minor = False
    if not count:
        return 0
    measure_heights(cell_at(haplotypes, number), seen, count)
    choice.ranked.count = 0
    for i in range(count):
        seen[i].is_kept = is_common(&seen[i])
        if not seen[i].is_kept:
            any_minor = any_minor or seen[i].what.kind < DELETION
            (<Seen **> append(&choice.ranked, sizeof(Seen *)))[0] = &seen[i]
    cdef Seen **ranked = <Seen **> choice.ranked.data
    sort_pointers(<void **> ranked, choice.ranked.count, by_height)
    room[0], room[1] = MOST_SUBSTITUTIONS, MOST_INDELS
    for i in range(choice.ranked.count):
        ranked[i].is_kept = ranked[i].height >= 1 and room[ranked[i].what.kind >= DELETION] > 0
        room[ranked[i].what.kind >= DELETION] -= 1
    if any_minor:
        measure_linkage(choice, haplotypes, number)
        sort_pointers(<void **> ranked, choice.ranked.count, by_linkage)
        for i in range(min(choice.ranked.count, <size_t> MOST_LINKED)):
            ranked[i].is_linked = ranked[i].linkage >= 1
    for i in range(count):
        if seen[i].is_kept or seen[i].is_linked:
            (<Seen *> append(kept, sizeof(Seen)))[0] = seen[i]
    return 0
