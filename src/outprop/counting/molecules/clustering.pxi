# Which UMIs of a place are one molecule's, by the directional rule of UMI-tools (Smith, Heger and
# Sudbery 2017): a UMI takes in those one letter away that have at most about half its fragments.

cdef enum:
    FEW_GROUPS = 48  # are compared each with each; among more, the neighbours are looked up
    SIEVE_BITS_OF_A_GROUP = 32

cdef struct Clustering:
    Families *families
    Group **groups  # the commonest first
    Group **taken  # those of the molecule at hand
    size_t count, taken_count
    uint8_t *sieve  # a bit for each UMI; it spares nearly all look-ups in the large table
    int shift
    uint64_t letters  # 5 if any UMI has an N


cdef int by_fragments(const void *first, const void *second) noexcept nogil:
    cdef Group *a = (<Group **> first)[0]
    cdef Group *b = (<Group **> second)[0]
    cdef int word = a.umi[0] == b.umi[0]
    if fragments_of(a) != fragments_of(b):
        return -1 if fragments_of(a) > fragments_of(b) else 1
    return (a.umi[word] > b.umi[word]) - (a.umi[word] < b.umi[word])


cdef inline bint is_one_letter_away(Group *a, Group *b) noexcept nogil:
    cdef int word = a.umi[0] == b.umi[0]
    cdef uint64_t own = a.umi[word], other = b.umi[word]
    if a.umi[1 - word] != b.umi[1 - word]:
        return False
    while own and own & 7 == other & 7:
        own, other = own >> 3, other >> 3
    return own and other and own >> 3 == other >> 3


cdef inline uint64_t sieve_bit(Clustering *state, uint64_t *umi) noexcept nogil:
    return (umi[0] * 0x9E3779B97F4A7C15ULL + umi[1] * 0xBF58476D1CE4E5B9ULL) >> state.shift


cdef inline void offer(Clustering *state, Group *parent, Group *other) noexcept nogil:
    if not other.is_taken and fragments_of(parent) + 1 >= 2 * fragments_of(other):
        other.is_taken, state.taken[state.taken_count] = True, other
        state.taken_count += 1


cdef void take_neighbours(Clustering *state, Group *parent) noexcept nogil:
    cdef kh_slots_t *table = state.families.groups
    cdef uint64_t umi[2]
    cdef uint64_t letter, bit
    cdef uint32_t where
    cdef int word, shift
    cdef size_t i
    if state.sieve == NULL:
        for i in range(state.count):
            if not state.groups[i].is_taken and is_one_letter_away(parent, state.groups[i]):
                offer(state, parent, state.groups[i])
        return
    for word in range(2):
        umi[1 - word], shift = parent.umi[1 - word], 0
        while shift < 63 and parent.umi[word] >> shift:
            for letter in range(1, state.letters + 1):
                umi[word] = parent.umi[word] & ~(7ULL << shift) | letter << shift
                bit = sieve_bit(state, umi)
                if state.sieve[bit >> 3] >> (bit & 7) & (umi[word] != parent.umi[word]):
                    where = kh_get_slots(table, group_key(parent.pile.place, umi[0], umi[1]))
                    if where != table.n_buckets:
                        offer(state, parent, <Group *> table.vals[where])
            shift += 3


cdef int fill_sieve(Clustering *state) except -1 nogil:
    cdef size_t i
    cdef uint64_t bit, both
    state.shift = 60
    while 1ULL << (64 - state.shift) < SIEVE_BITS_OF_A_GROUP * state.count // 2:
        state.shift -= 1
    reserve(&state.families.sieve, 1ULL << (61 - state.shift))
    state.sieve = <uint8_t *> memset(state.families.sieve.data, 0, 1ULL << (61 - state.shift))
    for i in range(state.count):
        bit = sieve_bit(state, state.groups[i].umi)
        state.sieve[bit >> 3] |= 1 << (bit & 7)
        # Of the letters, only N has both its first and its last bit.
        both = state.groups[i].umi[0] & state.groups[i].umi[0] >> 2
        both |= state.groups[i].umi[1] & state.groups[i].umi[1] >> 2
        if both & 0x1249249249249249ULL:
            state.letters = 5
    return 0


cdef int count_pile(Families *families, Tally *tally, Pile *pile) except -1 nogil:
    cdef Group *group = pile.groups
    cdef size_t i, done
    families.ordered.count = 0
    while group != NULL:
        (<Group **> append(&families.ordered, sizeof(Group *)))[0] = group
        group = group.next
    cdef size_t count = families.ordered.count
    reserve(&families.ordered, 2 * count * sizeof(Group *))
    cdef Group **groups = <Group **> families.ordered.data
    cdef Clustering state = Clustering(families, groups, groups + count, count, 0, NULL, 0, 4)
    sort_pointers(<void **> groups, count, by_fragments)
    if count > FEW_GROUPS:
        fill_sieve(&state)
    for i in range(count):
        if not groups[i].is_taken:
            groups[i].is_taken, state.taken[0], state.taken_count, done = True, groups[i], 1, 0
            while done < state.taken_count:
                take_neighbours(&state, state.taken[done])
                done += 1
            count_molecule(families, tally, state.taken, state.taken_count)
    return 0
