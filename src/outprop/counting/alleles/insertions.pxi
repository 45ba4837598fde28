# Gives the alt reads of a long insertion that was read with errors to the allele that it stands for.

cdef enum:
    SHORTEST_MISREAD = 12


cdef inline bint may_be_misread(Allele *allele) noexcept nogil:
    return allele.what.kind == INSERTION and allele.what.length >= SHORTEST_MISREAD and alt_reads_of(allele) > 0


cdef void move_alt_reads(Allele *source, Allele *target) noexcept nogil:
    cdef int i
    for i in range(6):
        target.alt_reads[i] += source.alt_reads[i]
        source.alt_reads[i] = 0
    for i in range(4):
        target.confirmed[i >> 1][i & 1] += source.confirmed[i >> 1][i & 1]
    target.quality_sum += source.quality_sum
    target.mapq_sum += source.mapq_sum
    target.distance_sum += source.distance_sum


cdef int rename_marks(Haplotypes *haplotypes, int64_t number, kh_slots_t *targets) except -1 nogil:
    """Renames the alleles in the haplotypes.

    ``targets`` has the new allele for each old identity.
    """
    cdef int64_t other, start
    cdef Cell *cell
    cdef Haplotype *haplotype
    cdef Mark *mark
    cdef Indel *what
    cdef uint32_t where
    for other in range(max(number - haplotypes.span // CELL, haplotypes.first_cell), number + 1):
        cell = cell_at(haplotypes, other)
        haplotype = <Haplotype *> cell.haplotypes.data
        while cell.furthest > number * CELL and haplotype != end_of_haplotypes(cell):
            start, mark = other * CELL + haplotype.offset, marks_of(haplotype)
            while mark != <Mark *> next_haplotype(haplotype):
                if mark.identity >= FIRST_INDEL and (start + mark.start) // CELL == number:
                    where = kh_get_slots(targets, mark.identity)
                    if where != targets.n_buckets:
                        what = <Indel *> targets.vals[where]
                        mark[0] = Mark(what.anchor - start, near_offset(end_of(what) - start), identity_of(what))
                mark += 1
            haplotype = next_haplotype(haplotype)
    return 0


cdef int merge_in_cell(Tally *tally, Allele **near, size_t count, int64_t number, kh_slots_t *targets) except -1 with gil:
    cdef size_t source, target
    cdef uint32_t where = 0
    found = [
        (near[source].what.anchor, as_text(near[source].what.inserted, near[source].what.length), alt_reads_of(near[source]))
        for source in range(count)
    ]
    kh_clear_slots(targets)
    for source, target in misreadings(found):
        if near[source].what.anchor // CELL == number:
            move_alt_reads(near[source], near[target])
            claim_slot(targets, identity_of(&near[source].what), &where)[0] = <size_t> &near[target].what
    return rename_marks(&tally.haplotypes, number, targets) if targets.size else 0


cdef int64_t merge_insertions(Tally *tally, int64_t *next_cell, int64_t until, kh_slots_t *targets) except -2 nogil:
    """Merges misread insertions cell by cell, in sorted alleles.

    Returns up to where they are final.
    """
    cdef Allele *alleles = <Allele *> tally.alleles.data
    cdef size_t i, j, first = 0, count
    cdef int64_t number, earliest = until
    for i in range(tally.alleles.count):
        if not may_be_misread(&alleles[i]):
            continue
        number, earliest = alleles[i].what.anchor // CELL, min(earliest, alleles[i].what.anchor)
        if (number + 2) * CELL > until:
            break
        if number < next_cell[0]:
            continue
        while alleles[first].what.anchor < (number - 1) * CELL:
            first += 1
        j, count = first, 0
        while j < tally.alleles.count and alleles[j].what.anchor < (number + 2) * CELL:
            reserve(&tally.scratch, (count + 1) * sizeof(Allele *))
            (<Allele **> tally.scratch.data)[count] = &alleles[j]
            j, count = j + 1, count + may_be_misread(&alleles[j])
        if count > 1:
            merge_in_cell(tally, <Allele **> tally.scratch.data, count, number, targets)
        next_cell[0] = number + 1
    return min(max(earliest, (until // CELL - 2) * CELL), until)
