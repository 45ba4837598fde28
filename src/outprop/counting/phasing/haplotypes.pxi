# Keeps each molecule's haplotype in a compact form, until it is known which alleles matter.

cdef enum:
    CELL = 256  # positions whose alleles are chosen together, and starts that share a bin
    MOST_HAPLOTYPES = 32768  # of a bin; one counts once more for each BASES_OF_A_HAPLOTYPE
    BASES_OF_A_HAPLOTYPE = 1024
    FURTHEST_OFFSET = 16000
    CHANGES = 18  # from each base to each, deletions and insertions
    # The lowest bits of a mark's identity. Below FIRST_INDEL it is a base's code.
    DISPUTED = 1
    FIRST_INDEL = 32

cdef struct Stretch:  # a piece, from its haplotype's start
    int16_t start, end, outer_start, outer_end

cdef struct Mark:  # a vote that is not the reference's
    int16_t start, end
    uint32_t identity

cdef struct Haplotype:  # followed by its stretches, a bit for each vote for the reference, and its marks
    uint32_t size, draw
    uint16_t offset  # of its start in its cell
    uint16_t length, owned  # what lies beyond the owned bases is the next haplotype's
    uint16_t stretches

cdef struct Cell:
    Vector haplotypes  # that start here; counted in bytes
    size_t weight
    int level  # one molecule in 2**level is kept
    int64_t furthest  # end of its haplotypes
    uint64_t depth[4]  # of its sites, by their reference base
    uint64_t alt_reads[CHANGES]

cdef struct Haplotypes:
    Vector cells
    int64_t first_cell
    int span  # a longer molecule is cut into parts of this length, each half over the last


cdef inline Stretch *stretches_of(Haplotype *haplotype) noexcept nogil:
    return <Stretch *> (haplotype + 1)


cdef inline uint8_t *bits_of(Haplotype *haplotype) noexcept nogil:
    return <uint8_t *> (stretches_of(haplotype) + haplotype.stretches)


cdef inline size_t bytes_of_bits(int length) noexcept nogil:
    """Returns the bytes to allocate, with room for the whole word of the last bit."""
    return 4 * (length // 32 + 2)


cdef inline Mark *marks_of(Haplotype *haplotype) noexcept nogil:
    return <Mark *> (bits_of(haplotype) + bytes_of_bits(haplotype.length))


cdef inline Haplotype *next_haplotype(Haplotype *haplotype) noexcept nogil:
    return <Haplotype *> (<char *> haplotype + haplotype.size)


cdef inline int mark_count(Haplotype *haplotype) noexcept nogil:
    return <Mark *> next_haplotype(haplotype) - marks_of(haplotype)


cdef inline Haplotype *end_of_haplotypes(Cell *cell) noexcept nogil:
    return <Haplotype *> (cell.haplotypes.data + cell.haplotypes.count)


cdef inline bint is_drawn(uint32_t draw, int level) noexcept nogil:
    return <uint64_t> draw << level >> 32 == 0


cdef inline Cell *cell_at(Haplotypes *haplotypes, int64_t number) except NULL nogil:
    while haplotypes.first_cell + <int64_t> haplotypes.cells.count <= number:
        append(&haplotypes.cells, sizeof(Cell))
    return <Cell *> haplotypes.cells.data + (number - haplotypes.first_cell)


cdef void forget_cells(Haplotypes *haplotypes, int64_t before) noexcept nogil:
    cdef Cell *cells = <Cell *> haplotypes.cells.data
    cdef size_t i, done = min(max(before - haplotypes.first_cell, 0), <int64_t> haplotypes.cells.count)
    for i in range(done):
        free(cells[i].haplotypes.data)
    drop_front(&haplotypes.cells, done, sizeof(Cell))
    haplotypes.first_cell = max(before, haplotypes.first_cell)


cdef void halve(Cell *cell) noexcept nogil:
    """Drops half of the molecules by their own draws, so that their order does not matter."""
    cdef Haplotype *haplotype = <Haplotype *> cell.haplotypes.data
    cdef Haplotype *end = end_of_haplotypes(cell)
    cdef size_t size
    cell.level, cell.weight, cell.haplotypes.count = cell.level + 1, 0, 0
    while haplotype != end:
        size = haplotype.size
        if cell.level < 32 and is_drawn(haplotype.draw, cell.level):
            cell.weight += 1 + haplotype.length // BASES_OF_A_HAPLOTYPE
            memmove(end_of_haplotypes(cell), haplotype, size)
            cell.haplotypes.count += size
        haplotype = <Haplotype *> (<char *> haplotype + size)


cdef inline int16_t near_offset(int64_t offset) noexcept nogil:
    return min(max(offset, -FURTHEST_OFFSET), <int64_t> FURTHEST_OFFSET)
