# Counts the molecules with each combination of the kept alleles, and writes them as the text that
# counts/molecules.py reads. A combination stands in the row of the first allele that it covers.

cdef enum:
    MOST_TEXT = 1 << 19  # of a cell; beyond it, half of the molecules are drawn
    LOWER_CASE = 32

cdef struct Combination:
    size_t first  # among the kept alleles
    size_t offset
    char *states
    uint32_t length, molecules

cdef struct Phaser:
    Choice choice
    Vector kept, combinations, states, text
    kh_slots_t *slots
    int64_t next_cell  # those before it are written
    int64_t last_anchor  # of the kept alleles that are written


cdef inline bint is_spanned(Haplotype *haplotype, int64_t start, Indel *indel) noexcept nogil:
    cdef Stretch *own = stretches_of(haplotype)
    cdef Piece piece
    cdef int i
    for i in range(haplotype.stretches):
        piece = Piece(start + own[i].start, start + own[i].end, start + own[i].outer_start, start + own[i].outer_end, 0)
        if piece_spans(&piece, indel):
            return True
    return False


cdef inline bint is_in_the_way(Mark *mark, int64_t start, Indel *what) noexcept nogil:
    """Returns whether a vote for something else means that the molecule lacks the allele's REF."""
    cdef int64_t at = start + mark.start
    if mark.identity >= FIRST_INDEL:
        return what.kind >= DELETION and at < end_of(what) and what.anchor < start + mark.end
    if what.kind == DELETION:
        return what.anchor < at <= what.anchor + what.length
    return at == what.anchor if what.kind < DELETION else what.anchor <= at < what.anchor + what.deleted


cdef void project(Haplotype *haplotype, int64_t start, Seen *kept, int count, int64_t longest, char *states) noexcept nogil:
    """Writes R for the reference, A for the allele, O for another, and N for no vote."""
    cdef uint8_t *bits = bits_of(haplotype)
    cdef Mark *mark = marks_of(haplotype)
    cdef Vector alleles = Vector(<char *> kept, count, 0)
    cdef int i, at
    for i in range(count):
        at = kept[i].what.anchor - start
        if kept[i].what.kind < DELETION:
            states[i] = c"R" if bits[at >> 3] >> (at & 7) & 1 else c"N"
        else:
            states[i] = c"R" if is_spanned(haplotype, start, &kept[i].what) else c"N"
    while mark != <Mark *> next_haplotype(haplotype):
        for i in range(first_seen_from(&alleles, start + mark.start - longest), count):
            if kept[i].what.anchor >= start + mark.end:
                break
            if kept[i].what.anchor == start + mark.start and mark.identity == kept[i].identity:
                states[i] = c"A"
            elif mark.identity >= FIRST_INDEL and mark.identity == kept[i].identity | DISPUTED:
                states[i] = c"N"
            elif (states[i] == c"R" or kept[i].what.kind < DELETION) and is_in_the_way(mark, start, &kept[i].what):
                states[i] = c"O"
        mark += 1
    i = count
    while i and kept[i - 1].what.anchor >= start + haplotype.owned:
        i -= 1
        states[i] |= LOWER_CASE


cdef int add_combination(Phaser *phaser, Haplotype *haplotype, int64_t start, int64_t cell_end, int64_t longest) except -1 nogil:
    cdef Seen *kept = <Seen *> phaser.kept.data
    cdef size_t first = first_seen_from(&phaser.kept, start)
    cdef uint32_t where = 0
    if first == phaser.kept.count or kept[first].what.anchor >= min(cell_end, start + haplotype.owned):
        return 0
    cdef size_t count = first_seen_from(&phaser.kept, start + haplotype.length) - first
    reserve(&phaser.states, phaser.states.count + count)
    cdef char *states = phaser.states.data + phaser.states.count
    project(haplotype, start, kept + first, count, longest, states)
    cdef size_t *slot = claim_slot(phaser.slots, hash_bytes(states, count) + mix(first), &where)
    if not slot[0]:
        (<Combination *> append(&phaser.combinations, sizeof(Combination)))[0] = Combination(
            first, phaser.states.count, NULL, count, 0
        )
        slot[0], phaser.states.count = phaser.combinations.count, phaser.states.count + count
    (<Combination *> phaser.combinations.data)[slot[0] - 1].molecules += 1
    return 0


cdef bint gather_combinations(Phaser *phaser, Haplotypes *haplotypes, int64_t number, int level) except -1 nogil:
    """Counts the combinations of the molecules whose first kept allele is in this cell.

    Returns False if they are too many.
    """
    cdef int64_t first = max(number - haplotypes.span // CELL, phaser.last_anchor // CELL, haplotypes.first_cell)
    cdef int64_t other, start, longest = 0
    cdef Seen *kept = <Seen *> phaser.kept.data
    cdef Cell *cell
    cdef Haplotype *haplotype
    cdef size_t i
    for i in range(first_seen_from(&phaser.kept, number * CELL), first_seen_from(&phaser.kept, (number + 1) * CELL + haplotypes.span)):
        if kept[i].what.kind >= DELETION:
            longest = max(longest, end_of(&kept[i].what) - kept[i].what.anchor)
    kh_clear_slots(phaser.slots)
    phaser.combinations.count = phaser.states.count = 0
    for other in range(first, number + 1):
        cell = cell_at(haplotypes, other)
        haplotype = <Haplotype *> cell.haplotypes.data
        while cell.furthest > number * CELL and haplotype != end_of_haplotypes(cell):
            start = other * CELL + haplotype.offset
            if start > phaser.last_anchor and is_drawn(haplotype.draw, level):
                add_combination(phaser, haplotype, start, (number + 1) * CELL, longest)
                if phaser.states.count + 8 * phaser.combinations.count > MOST_TEXT:
                    return False
            haplotype = next_haplotype(haplotype)
    return True


cdef int by_states(const void *first, const void *second) noexcept nogil:
    cdef Combination *a = <Combination *> first
    cdef Combination *b = <Combination *> second
    if a.first != b.first:
        return -1 if a.first < b.first else 1
    return memcmp(a.states, b.states, min(a.length, b.length)) or <int> a.length - <int> b.length


cdef int add_text(Vector *text, uint32_t number, const char *letters, size_t count) except -1 nogil:
    cdef size_t digits = 1, i
    cdef uint32_t rest = number
    while rest >= 10:
        digits, rest = digits + 1, rest // 10
    reserve(text, text.count + digits + count + 1)
    for i in range(digits):
        text.data[text.count + digits - 1 - i], number = 48 + number % 10, number // 10
    memcpy(text.data + text.count + digits, letters, count)
    text.count += digits + count + 1
    text.data[text.count - 1] = c";"
    return 0


cdef int write_cell(Phaser *phaser, Haplotypes *haplotypes, Rows *rows, int64_t number) except -1 nogil:
    """Writes the cell's combinations. The alleles must be chosen for a span beyond it."""
    cdef size_t first = first_seen_from(&phaser.kept, number * CELL), i, at = 0, before
    cdef size_t end = first_seen_from(&phaser.kept, (number + 1) * CELL)
    cdef Seen *kept = <Seen *> phaser.kept.data
    cdef int64_t distance
    cdef int level = 0
    if first == end:
        return 0
    while not gather_combinations(phaser, haplotypes, number, level):
        level += 1
    cdef Combination *found = <Combination *> phaser.combinations.data
    for i in range(phaser.combinations.count):
        found[i].states = phaser.states.data + found[i].offset
    if phaser.combinations.count:
        qsort(found, phaser.combinations.count, sizeof(Combination), by_states)
    for i in range(first, end):
        before, distance = phaser.text.count, haplotypes.span
        if i + 1 < phaser.kept.count:
            distance = min(kept[i + 1].what.anchor - kept[i].what.anchor, distance)
        add_text(&phaser.text, distance, b"L", kept[i].is_linked)
        while at < phaser.combinations.count and found[at].first == i:
            add_text(&phaser.text, found[at].molecules, found[at].states, found[at].length)
            at += 1
        phaser.text.count = before if kept[i].row < 0 else phaser.text.count - 1
        if kept[i].row >= 0:
            (<AlleleRow *> rows.alleles.data)[kept[i].row - rows.taken].text_length = phaser.text.count - before
    phaser.last_anchor = kept[end - 1].what.anchor
    return 0


cdef void forget_seen(Vector *alleles, int64_t before) noexcept nogil:
    drop_front(alleles, first_seen_from(alleles, before), sizeof(Seen))


cdef int phase_before(Phaser *phaser, Haplotypes *haplotypes, Rows *rows, int64_t until) except -1 nogil:
    """Phases the alleles before a position.

    The rows before this position are made, and no molecule that starts there is to come.
    """
    cdef int64_t chosen = until // CELL - 1, written = chosen - haplotypes.span // CELL, number
    cdef int64_t end = haplotypes.first_cell + <int64_t> haplotypes.cells.count
    for number in range(phaser.choice.next_cell, min(chosen, end)):
        choose_alleles(&phaser.choice, haplotypes, number, &phaser.kept)
    for number in range(phaser.next_cell, min(written, end)):
        write_cell(phaser, haplotypes, rows, number)
    phaser.choice.next_cell, phaser.next_cell = max(phaser.choice.next_cell, chosen), max(phaser.next_cell, written)
    forget_seen(&phaser.choice.seen, (phaser.choice.next_cell - 1) * CELL)
    forget_seen(&phaser.kept, phaser.next_cell * CELL)
    forget_cells(haplotypes, phaser.next_cell - haplotypes.span // CELL - 1)
    return 0


cdef void start_phasing(Phaser *phaser, Haplotypes *haplotypes, int64_t position) noexcept nogil:
    """Starts again on a new contig."""
    forget_cells(haplotypes, INT64_MAX // 2)
    phaser.kept.count = phaser.choice.seen.count = 0
    haplotypes.first_cell = phaser.next_cell = phaser.choice.next_cell = position // CELL
    phaser.last_anchor = -1


cdef void free_phaser(Phaser *phaser, Haplotypes *haplotypes) noexcept nogil:
    forget_cells(haplotypes, INT64_MAX // 2)
    kh_destroy_slots(phaser.slots)
    kh_destroy_slots(phaser.choice.pairs)
    free(haplotypes.cells.data)
    free(phaser.choice.seen.data)
    free(phaser.choice.ranked.data)
    free(phaser.kept.data)
    free(phaser.combinations.data)
    free(phaser.states.data)
    free(phaser.text.data)
