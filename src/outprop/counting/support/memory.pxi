# Growing arrays, hashing and sorted look-up.

cdef struct Vector:
    char *data
    size_t count, bytes

cdef enum:
    POOL_STEP = 16
    POOL_STEPS = 128
    CACHE_LINE = 64
    LINES_OF_A_READ = 9

cdef struct Lease:  # followed by what was asked for
    Lease **home
    Lease *next

cdef struct Pool:
    Lease *unused[POOL_STEPS]  # by size


cdef int out_of_memory() except -1 with gil:
    raise MemoryError


cdef inline int reserve(Vector *vector, size_t size) except -1 nogil:
    cdef char *grown
    if size > vector.bytes:
        grown = <char *> realloc(vector.data, 2 * size)
        if grown == NULL:
            out_of_memory()
        vector.data, vector.bytes = grown, 2 * size
    return 0


cdef inline void *append(Vector *vector, size_t size) except NULL nogil:
    """Adds one zeroed item, and returns it."""
    reserve(vector, (vector.count + 1) * size)
    vector.count += 1
    return memset(vector.data + (vector.count - 1) * size, 0, size)


cdef inline void drop_front(Vector *vector, size_t count, size_t size) noexcept nogil:
    if count:
        vector.count -= count
        memmove(vector.data, vector.data + count * size, vector.count * size)


cdef inline void warm_up(const void *read) noexcept nogil:
    """Fetches a read into the cache, which it has left if it waited among deep reads."""
    cdef int i
    for i in range(LINES_OF_A_READ if read != NULL else 0):
        prefetch(<const char *> read + i * CACHE_LINE)


cdef inline void *lease(Pool *pool, size_t size) except NULL nogil:
    """Returns memory as malloc does, for what comes and goes with every read."""
    cdef size_t step = (size + sizeof(Lease)) // POOL_STEP
    cdef bint is_pooled = step < POOL_STEPS and not IS_SANITIZED
    cdef Lease *found = pool.unused[step] if is_pooled else NULL
    if found != NULL:
        pool.unused[step] = found.next
        warm_up(found.next)
        return found + 1
    found = <Lease *> malloc((step + 1) * POOL_STEP if is_pooled else sizeof(Lease) + size)
    if found == NULL:
        out_of_memory()
    found.home = &pool.unused[step] if is_pooled else NULL
    return found + 1


cdef inline void give_back(void *leased) noexcept nogil:
    cdef Lease *block = <Lease *> leased - 1
    if block.home == NULL:
        free(block)
    else:
        block.next, block.home[0] = block.home[0], block


cdef void free_pool(Pool *pool) noexcept nogil:
    cdef Lease *block
    cdef int step
    for step in range(POOL_STEPS):
        while pool.unused[step] != NULL:
            block, pool.unused[step] = pool.unused[step], pool.unused[step].next
            free(block)


cdef inline void *zeroed(Pool *pool, size_t size) except NULL nogil:
    return memset(lease(pool, size), 0, size)


cdef inline void sort_pointers(
    void **items, size_t count, int (*order)(const void *, const void *) noexcept nogil
) noexcept nogil:
    """Sorts a few items, for which qsort would take longer to start than to sort."""
    cdef size_t i, j
    if count > 16:
        qsort(items, count, sizeof(void *), order)
        return
    for i in range(1, count):
        j = i
        while j and order(items + j - 1, items + j) > 0:
            items[j - 1], items[j] = items[j], items[j - 1]
            j -= 1


cdef inline uint64_t mix(uint64_t value) noexcept nogil:
    value = (value ^ (value >> 32)) * 0x9E3779B97F4A7C15ULL
    value = (value ^ (value >> 29)) * 0xBF58476D1CE4E5B9ULL
    return value ^ (value >> 32)


cdef inline uint64_t hash_bytes(const void *data, size_t size) noexcept nogil:
    cdef const uint8_t *at = <const uint8_t *> data
    cdef uint64_t state = size, word = 0
    while size >= 8:
        memcpy(&word, at, 8)
        state = (state ^ word ^ (state >> 31)) * 0x9E3779B97F4A7C15ULL
        at += 8
        size -= 8
    word = 0
    while size:
        size -= 1
        word = word << 8 | at[size]
    return mix(state ^ word ^ (state >> 31))


cdef inline size_t *claim_slot(kh_slots_t *slots, uint64_t key, uint32_t *where) except NULL nogil:
    """Returns the value that is kept for a key, which is 0 if the key is new."""
    cdef int outcome = 0
    where[0] = kh_put_slots(slots, key, &outcome)
    if outcome < 0:
        out_of_memory()
    if outcome:
        slots.vals[where[0]] = 0
    return &slots.vals[where[0]]


cdef inline void forget_key(kh_slots_t *slots, uint64_t key) noexcept nogil:
    kh_del_slots(slots, kh_get_slots(slots, key))


cdef inline size_t first_at_least(const int64_t *keys, size_t count, int64_t key) noexcept nogil:
    cdef size_t low = 0, middle
    while low < count:
        middle = (low + count) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            count = middle
    return low
