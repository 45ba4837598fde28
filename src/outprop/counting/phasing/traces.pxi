# Keeps a compact trace of each molecule's votes, until it is known which alleles matter.

cdef enum:
    CELL = 256  # positions whose alleles are chosen together, and starts that share a bin
    MOST_TRACES = 32768  # of a bin; a trace counts once more for each BASES_OF_A_TRACE
    BASES_OF_A_TRACE = 1024
    FURTHEST_OFFSET = 16000
    CHANGES = 18  # from each base to each, deletions and insertions
    # The lowest bits of a mark's identity. Below FIRST_INDEL it is a base's code.
    DISPUTED = 1
    FIRST_INDEL = 32

cdef struct Stretch:  # a piece, from its trace's start
    int16_t start, end, outer_start, outer_end

cdef struct Mark:  # a vote that is not the reference's
    int16_t start, end
    uint32_t identity

cdef struct Trace:  # followed by its stretches, a bit for each vote for the reference, and its marks
    uint32_t size, draw
    uint16_t offset  # of its start in its cell
    uint16_t length, owned  # what lies beyond the owned bases is the next trace's
    uint16_t stretches

cdef struct Cell:
    Vector traces  # that start here; counted in bytes
    size_t weight
    int level  # one molecule in 2**level is kept
    int64_t furthest  # end of its traces
    uint64_t depth[4]  # of its sites, by their reference base
    uint64_t calls[CHANGES]

cdef struct Traces:
    Vector cells
    int64_t first_cell
    int span  # a longer molecule is cut into traces of this length, each half over the last


cdef inline Stretch *stretches_of(Trace *trace) noexcept nogil:
    return <Stretch *> (trace + 1)


cdef inline uint8_t *bits_of(Trace *trace) noexcept nogil:
    return <uint8_t *> (stretches_of(trace) + trace.stretches)


cdef inline size_t bytes_of_bits(int length) noexcept nogil:
    """With room for the whole word that the last bit is written in."""
    return 4 * (length // 32 + 2)


cdef inline Mark *marks_of(Trace *trace) noexcept nogil:
    return <Mark *> (bits_of(trace) + bytes_of_bits(trace.length))


cdef inline Trace *next_trace(Trace *trace) noexcept nogil:
    return <Trace *> (<char *> trace + trace.size)


cdef inline int mark_count(Trace *trace) noexcept nogil:
    return <Mark *> next_trace(trace) - marks_of(trace)


cdef inline Trace *end_of_traces(Cell *cell) noexcept nogil:
    return <Trace *> (cell.traces.data + cell.traces.count)


cdef inline bint is_drawn(uint32_t draw, int level) noexcept nogil:
    return <uint64_t> draw << level >> 32 == 0


cdef inline Cell *cell_at(Traces *traces, int64_t number) except NULL nogil:
    while traces.first_cell + <int64_t> traces.cells.count <= number:
        append(&traces.cells, sizeof(Cell))
    return <Cell *> traces.cells.data + (number - traces.first_cell)


cdef void forget_cells(Traces *traces, int64_t before) noexcept nogil:
    cdef Cell *cells = <Cell *> traces.cells.data
    cdef size_t i, done = min(max(before - traces.first_cell, 0), <int64_t> traces.cells.count)
    for i in range(done):
        free(cells[i].traces.data)
    drop_front(&traces.cells, done, sizeof(Cell))
    traces.first_cell = max(before, traces.first_cell)


cdef void halve(Cell *cell) noexcept nogil:
    """By the molecules' own draws, so that their order does not matter."""
    cdef Trace *trace = <Trace *> cell.traces.data
    cdef Trace *end = end_of_traces(cell)
    cdef size_t size
    cell.level, cell.weight, cell.traces.count = cell.level + 1, 0, 0
    while trace != end:
        size = trace.size
        if cell.level < 32 and is_drawn(trace.draw, cell.level):
            cell.weight += 1 + trace.length // BASES_OF_A_TRACE
            memmove(end_of_traces(cell), trace, size)
            cell.traces.count += size
        trace = <Trace *> (<char *> trace + size)


cdef inline int16_t near_offset(int64_t offset) noexcept nogil:
    return min(max(offset, -FURTHEST_OFFSET), <int64_t> FURTHEST_OFFSET)
