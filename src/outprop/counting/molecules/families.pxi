# Holds reads by place and UMI, until no more can come. Then each molecule gives one vote.

cdef enum:
    MOST_MEMBERS = 32  # reads that are kept of one UMI; more would not change its vote
    LARGEST_SIZE = 20  # of the families that are counted apart

cdef struct Member:  # followed by its pieces, indels, packed bases and inserted letters
    Member *next
    uint32_t rank  # a hash of its name, so that nothing depends on the order of the reads
    int bases, piece_count, indel_count
    uint8_t side, strand, mapq, is_paired
    uint32_t copy_at  # where the copy of its record starts, if it has one

cdef struct Group:  # the reads of one UMI at one place
    Group *next  # at its place
    Pile *pile
    Member *members
    uint64_t umi[2]
    uint32_t reads[2][3]  # by strand: forward, reverse and unpaired
    uint32_t accounted, worst_rank
    uint32_t first_start  # twice its first read's, plus 1 unless this job counts its molecule
    uint8_t kept, is_taken

cdef struct Pile:  # the groups at one place
    Group *groups
    uint64_t place
    int64_t first, last

cdef struct Families:
    Pool pool
    kh_slots_t *piles
    kh_slots_t *groups
    Vector open_piles, ordered, sieve, voters, ballots, leaders
    bint notes_leaders
    Consensus sides[2]
    uint32_t least_fragments
    uint64_t sizes[LARGEST_SIZE]
    uint64_t fragments, duplexes, dropped_reads


cdef inline uint64_t group_key(uint64_t place, uint64_t first, uint64_t second) noexcept nogil:
    return mix(mix(first ^ place) + second)


cdef inline Piece *pieces_of(Member *member) noexcept nogil:
    return <Piece *> (member + 1)


cdef inline Indel *indels_of(Member *member) noexcept nogil:
    return <Indel *> (pieces_of(member) + member.piece_count)


cdef inline uint8_t *bases_of(Member *member) noexcept nogil:
    return <uint8_t *> (indels_of(member) + member.indel_count)


cdef Member *as_member(Pool *pool, Alignment *read, int min_quality) except NULL nogil:
    cdef size_t inserted = 0
    cdef int i
    for i in range(read.indel_count):
        inserted += read.indels[i].length * (read.indels[i].kind >= INSERTION)
    cdef size_t copy_size = 0 if read.copy == NULL else copy_at(read.copy).size, size = (
        sizeof(Member) + read.piece_count * sizeof(Piece) + read.indel_count * sizeof(Indel)
        + read.bases + inserted + 15
    )
    cdef Member *member = <Member *> lease(pool, size + copy_size)
    member.copy_at = size
    if copy_size:
        memcpy(<char *> member + size, read.copy, copy_size)
    member.bases, member.piece_count, member.indel_count = read.bases, read.piece_count, read.indel_count
    member.side, member.mapq, member.is_paired = read.read_class & 1, read.mapq, read.flag & BAM_FPAIRED
    memcpy(pieces_of(member), read.pieces, read.piece_count * sizeof(Piece))
    cdef Indel *indels = <Indel *> memcpy(indels_of(member), read.indels, read.indel_count * sizeof(Indel))
    pack_bases(read.base, read.quality, read.bases, min_quality, bases_of(member))
    cdef uint8_t *letters = bases_of(member) + read.bases
    for i in range(read.indel_count):
        if indels[i].kind >= INSERTION:
            indels[i].inserted = <uint8_t *> memcpy(letters, indels[i].inserted, indels[i].length)
            letters += indels[i].length
    return member


cdef Group *group_of(Families *families, Molecule *molecule) except NULL nogil:
    cdef uint32_t where = 0
    cdef Group **group = <Group **> claim_slot(
        families.groups, group_key(molecule.place, molecule.umi[0], molecule.umi[1]), &where
    )
    if group[0] != NULL:
        return group[0]
    cdef Pile **pile = <Pile **> claim_slot(families.piles, molecule.place, &where)
    if pile[0] == NULL:
        pile[0] = <Pile *> zeroed(&families.pool, sizeof(Pile))
        pile[0].place, pile[0].first = molecule.place, INT64_MAX
        (<Pile **> append(&families.open_piles, sizeof(Pile *)))[0] = pile[0]
    group[0] = <Group *> zeroed(&families.pool, sizeof(Group))
    group[0].pile, group[0].umi, group[0].first_start = pile[0], molecule.umi, UINT32_MAX
    group[0].next, pile[0].groups = pile[0].groups, group[0]
    return group[0]


cdef void drop_worst(Group *group) noexcept nogil:
    cdef Member **link = &group.members
    cdef Member *member
    cdef uint32_t worst = group.worst_rank
    group.worst_rank = 0
    while link[0] != NULL:
        member = link[0]
        if member.rank == worst and group.kept > MOST_MEMBERS:
            link[0] = member.next
            group.kept -= 1
            give_back(member)
        else:
            group.worst_rank, link = max(group.worst_rank, member.rank), &member.next


cdef int join_family(Families *families, Alignment *read, Molecule *molecule, int min_quality) except -1 nogil:
    cdef Group *group = group_of(families, molecule)
    cdef uint32_t rank = hash_bytes(read.name, strlen(read.name)) << 1 | read.read_class & 1
    cdef Member *member
    group.pile.first, group.pile.last = min(group.pile.first, read.start), max(group.pile.last, molecule.last)
    group.reads[molecule.strand][read.read_class & 1 if read.flag & BAM_FPAIRED else 2] += 1
    group.accounted += molecule.is_accounted
    group.first_start = min(
        group.first_start, <uint32_t> (2 * read.start + (not (molecule.is_accounted and molecule.is_first_end)))
    )
    if group.kept == MOST_MEMBERS and rank >= group.worst_rank:
        return 0
    member = as_member(&families.pool, read, min_quality)
    member.rank, member.strand = rank, molecule.strand
    member.next, group.members = group.members, member
    group.kept, group.worst_rank = group.kept + 1, max(group.worst_rank, rank)
    if group.kept > MOST_MEMBERS:
        drop_worst(group)
    return 0


cdef inline uint32_t fragments_on(Group *group, int strand) noexcept nogil:
    return max(group.reads[strand][0], group.reads[strand][1]) + group.reads[strand][2]


cdef inline uint32_t fragments_of(Group *group) noexcept nogil:
    return fragments_on(group, 0) + fragments_on(group, 1)


cdef int by_rank(const void *first, const void *second) noexcept nogil:
    cdef Member *a = (<Member **> first)[0]
    cdef Member *b = (<Member **> second)[0]
    if a.side != b.side:
        return a.side - b.side
    return (a.rank > b.rank) - (a.rank < b.rank)


cdef int count_molecule(Families *families, Tally *tally, Group **groups, size_t count) except -1 nogil:
    cdef uint32_t on_strand[2]
    cdef uint32_t accounted = 0, first_start = UINT32_MAX
    cdef size_t i, forward = 0
    cdef Member *member
    if families.notes_leaders:
        for i in range(1, count):
            (<uint64_t *> append(&families.leaders, 8))[0] = group_key(groups[i].pile.place, groups[i].umi[0], groups[i].umi[1])
            (<uint64_t *> append(&families.leaders, 8))[0] = group_key(groups[0].pile.place, groups[0].umi[0], groups[0].umi[1])
        return 0
    on_strand[0] = on_strand[1] = families.voters.count = 0
    for i in range(count):
        on_strand[0] += fragments_on(groups[i], 0)
        on_strand[1] += fragments_on(groups[i], 1)
        accounted, first_start = accounted + groups[i].accounted, min(first_start, groups[i].first_start)
        member = groups[i].members
        while member != NULL:
            (<Member **> append(&families.voters, sizeof(Member *)))[0] = member
            forward, member = forward + (member.side == 0), member.next
    cdef uint32_t fragments = on_strand[0] + on_strand[1]
    if not first_start & 1:
        families.sizes[min(fragments, <uint32_t> LARGEST_SIZE) - 1] += 1
        families.fragments += fragments
        families.duplexes += on_strand[0] > 0 and on_strand[1] > 0
    if fragments < families.least_fragments:
        families.dropped_reads += accounted
        return 0
    cdef Member **voters = <Member **> families.voters.data
    sort_pointers(<void **> voters, families.voters.count, by_rank)
    cdef Alignment *left = consensus_of(
        &families.sides[0], &families.ballots, voters, forward, tally.min_quality
    )
    cdef Alignment *right = consensus_of(
        &families.sides[1], &families.ballots, voters + forward, families.voters.count - forward, tally.min_quality
    )
    if not left.piece_count or (right.piece_count and voters[0].rank & 2):
        left, right = right, left
    left.next, right.next = right if right.piece_count else NULL, NULL
    left.draw = right.draw = mix(voters[0].rank)
    if tally.witness.questions.count:
        tally.witness.fragments = fragments
        return witness_fragment(tally, left, voters, families.voters.count)
    return add_fragment(tally, left)


cdef void free_pile(Families *families, Pile *pile) noexcept nogil:
    cdef Group *group
    cdef Member *member
    while pile.groups != NULL:
        group, pile.groups = pile.groups, pile.groups.next
        while group.members != NULL:
            member, group.members = group.members, group.members.next
            give_back(member)
        forget_key(families.groups, group_key(pile.place, group.umi[0], group.umi[1]))
        give_back(group)
    forget_key(families.piles, pile.place)
    give_back(pile)


cdef int64_t close_piles(Families *families, Tally *tally, int64_t position) except -1 nogil:
    """Counts the families that end before this position.

    Returns where the earliest other starts.
    """
    cdef Pile **piles = <Pile **> families.open_piles.data
    cdef size_t i, kept = 0
    cdef int64_t earliest = position
    for i in range(families.open_piles.count):
        if piles[i].last < position:
            count_pile(families, tally, piles[i])
            free_pile(families, piles[i])
            piles[i] = NULL
    for i in range(families.open_piles.count):
        if piles[i] != NULL:
            earliest, piles[kept] = min(earliest, piles[i].first), piles[i]
            kept += 1
    families.open_piles.count = kept
    return earliest


cdef void free_families(Families *families) noexcept nogil:
    cdef size_t i
    for i in range(families.open_piles.count):
        if (<Pile **> families.open_piles.data)[i] != NULL:
            free_pile(families, (<Pile **> families.open_piles.data)[i])
    free_pool(&families.pool)
    kh_destroy_slots(families.piles)
    kh_destroy_slots(families.groups)
    for i in range(2):
        free(families.sides[i].pieces.data)
        free(families.sides[i].indels.data)
        free(families.sides[i].bytes.data)
    free(families.open_piles.data)
    free(families.ordered.data)
    free(families.sieve.data)
    free(families.voters.data)
    free(families.ballots.data)
    free(families.leaders.data)
