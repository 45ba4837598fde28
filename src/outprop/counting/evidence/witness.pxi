# In the place of the sums: tells what a draw of molecules is counted as at a few alleles.

cdef enum:  # a molecule's vote; of an allele in several parts, the highest of theirs
    FOR_THE_ALLELE, FOR_THE_REFERENCE, FOR_ANOTHER, NO_VOTE
    FIXED_BYTES = 32  # of a BAM record, after its size
    MOST_OPERATIONS = 65535  # that a record's CIGAR can hold

cdef struct Question:
    int64_t first, last  # keys
    uint64_t draws[2]  # a molecule with the allele, or another, is drawn below this
    size_t first_part, parts
    bint alone  # a substitution beside another change is of a longer allele

cdef struct Witness:
    Vector questions, firsts, parts
    int64_t contig, longest
    void *answers  # a list
    uint32_t fragments  # of the family at hand

cdef struct Copy:  # followed by the record, as BAM stores it
    uint32_t size
    int32_t start, end  # between its primers


cdef int ask(Witness *witness, question) except -1:
    """Adds an allele to find reads for, in the order of their first keys.

    The caller keeps the letters alive.
    """
    cdef Question *added = <Question *> append(&witness.questions, sizeof(Question))
    cdef Indel *part
    cdef bytes codes
    added.first, added.last = question.first, question.last
    added.draws[0], added.draws[1] = question.draws
    added.first_part, added.parts, added.alone = witness.parts.count, len(question.parts), question.wanted.alone
    (<int64_t *> append(&witness.firsts, sizeof(int64_t)))[0] = added.first
    witness.longest = max(witness.longest, added.last - added.first)
    for given in question.parts:
        part, codes = <Indel *> append(&witness.parts, sizeof(Indel)), given.codes
        part.anchor, part.kind, part.length, part.deleted = given.anchor, given.kind, given.length, given.deleted
        part.last_anchor, part.inserted = given.anchor + given.slide, <uint8_t *> <char *> codes
        part.last = part.last_anchor + (part.kind != COMPLEX) + min(
            part.length if part.kind == DELETION else part.deleted, DELETED_BASES_TO_SPAN
        )
        if is_long(part):
            part.last_anchor, part.last = part.anchor, part.anchor + 2 * JUNCTION_FLANK
    return 0


cdef inline size_t first_question(Witness *witness, int64_t key) noexcept nogil:
    return first_at_least(<int64_t *> witness.firsts.data, witness.firsts.count, key - witness.longest)


cdef uint64_t most_drawn(Witness *witness, int64_t first, int64_t last) noexcept nogil:
    """Returns the highest draw that any allele between these keys takes, or 0 without any."""
    cdef Question *questions = <Question *> witness.questions.data
    cdef size_t at = first_question(witness, first)
    cdef uint64_t most = 0
    while at < witness.questions.count and questions[at].first <= last:
        if questions[at].last >= first:
            most = max(most, questions[at].draws[0], questions[at].draws[1])
        at += 1
    return most


cdef inline size_t size_of_copy(bam1_t *record) noexcept nogil:
    cdef size_t data = bam_get_qual(record) + record.core.l_qseq - record.data
    return sizeof(Copy) + FIXED_BYTES + data - record.core.l_extranul


cdef void copy_record(bam1_t *record, int64_t end, Copy copy, uint8_t *into) noexcept nogil:
    """Copies a record without its tags, which may no longer fit, and without the flag by which
    viewers hide it.
    """
    cdef bam1_core_t *core = &record.core
    cdef uint32_t name_size = core.l_qname - core.l_extranul
    cdef uint32_t fixed[8]
    fixed[0], fixed[1] = core.tid, core.pos
    fixed[2] = hts_reg2bin(core.pos, end, 14, 5) << 16 | core.qual << 8 | name_size
    fixed[3] = <uint32_t> (core.flag & ~BAM_FDUP) << 16 | core.n_cigar
    fixed[4], fixed[5], fixed[6], fixed[7] = core.l_qseq, core.mtid, core.mpos, core.isize
    if core.n_cigar > MOST_OPERATIONS:
        copy.size = sizeof(Copy)
    memcpy(into, &copy, sizeof(Copy))
    if copy.size > sizeof(Copy):
        into = <uint8_t *> memcpy(into + sizeof(Copy), fixed, FIXED_BYTES) + FIXED_BYTES
        memcpy(into, record.data, name_size)
        memcpy(into + name_size, bam_get_cigar(record), copy.size - sizeof(Copy) - FIXED_BYTES - name_size)


cdef inline Copy copy_at(const uint8_t *where) noexcept nogil:
    cdef Copy copy
    memcpy(&copy, where, sizeof(Copy))
    return copy


cdef int base_voted(Alignment *read, int64_t position, int min_quality, int *level) noexcept nogil:
    """Returns a base's code, DELETED, or 0 without a vote."""
    cdef int i, at
    while read != NULL:
        for i in range(read.piece_count):
            if read.pieces[i].start <= position < read.pieces[i].end:
                at = read.pieces[i].offset + position - read.pieces[i].start
                if read.quality[at] >= min_quality and (is_base(read.base[at]) or read.base[at] == DELETED):
                    level[0] = SINGLE if read.level == NULL else read.level[at]
                    return read.base[at]
        read = read.next
    return 0


cdef bint is_misread(Indel *found, Indel *wanted) except -1 with gil:
    pair = [
        (wanted.anchor, as_text(wanted.inserted, wanted.length), 2),
        (found.anchor, as_text(found.inserted, found.length), 1),
    ]
    return bool(list(misreadings(pair)))


cdef int vote_on_indel(Tally *tally, Alignment *first, Indel *what, int *level) except -1 nogil:
    """Returns the fragment's vote on an indel, as add_indel counts it."""
    cdef Alignment *read = first
    cdef Indel *own
    cdef int carriers = 0, others = 0, i, carried, code, vote = FOR_THE_REFERENCE, ignored = 0
    cdef int64_t position
    while read != NULL:
        carried = False
        for i in range(read.indel_count):
            own = &read.indels[i]
            if same_indel(own, what) or (
                own.kind == what.kind == INSERTION and min(own.length, what.length) >= SHORTEST_MISREAD
                and is_misread(own, what)
            ):
                carried, level[0] = True, level[0] if carriers else own.level
            elif own.anchor < end_of(what) and what.anchor < end_of(own):
                vote = FOR_ANOTHER
        carriers, others = carriers + carried, others + (not carried and spans(read, what))
        read = read.next
    if carriers:
        return FOR_THE_ALLELE if is_long(what) or not others else NO_VOTE
    if not others:
        return NO_VOTE
    position = what.anchor + (what.kind == DELETION)
    for position in range(position, position + (what.length if what.kind == DELETION else what.deleted)):
        code = base_voted(first, position, tally.min_quality, &ignored)
        if code and code != reference_at(&tally.window, position)[0]:
            return FOR_ANOTHER
    base_voted(first, what.anchor, tally.min_quality, level)
    return vote


cdef int vote_on(Tally *tally, Alignment *first, Question *question, int *level) except -1 nogil:
    cdef Indel *part = <Indel *> tally.witness.parts.data + question.first_part
    cdef int vote, code, joint = -1, ignored = 0
    cdef size_t i
    for i in range(question.parts):
        if part[i].kind >= DELETION:
            vote = vote_on_indel(tally, first, &part[i], level)
        else:
            code = base_voted(first, part[i].anchor, tally.min_quality, level)
            if i and not code and part[i].anchor == part[i - 1].anchor + 1:  # the first speaks for adjacent ones
                code = base_voted(first, part[i].anchor, 0, &ignored)
            vote = NO_VOTE if not code else FOR_THE_ALLELE if code == 1 << part[i].kind else (
                FOR_THE_REFERENCE if code == reference_at(&tally.window, part[i].anchor)[0] else FOR_ANOTHER
            )
        joint = vote if joint in (-1, vote) else max(joint, vote, <int> FOR_ANOTHER)
    for i in range(2 * (question.alone and joint == FOR_THE_ALLELE)):
        code = base_voted(first, part.anchor + 2 * <int> i - 1, 0, &ignored)
        if code != reference_at(&tally.window, part.anchor)[2 * <int> i - 1]:
            return FOR_ANOTHER
    return joint


cdef tuple as_read(const uint8_t *where):
    cdef Copy copy = copy_at(where)
    return (<const char *> where)[sizeof(Copy):copy.size], copy.start, copy.end


cdef int answer(
    Witness *witness, size_t question, int vote, int level, Alignment *first, Member **members, size_t count, list reads
) except -1:
    cdef size_t i
    cdef Alignment *read = first
    if not reads:
        for i in range(count):
            reads.append(as_read(<uint8_t *> members[i] + members[i].copy_at))
        while read != NULL and not count:
            reads.append(as_read(read.copy))
            read = read.next
    (<list> witness.answers).append((question, vote, first.draw, level, witness.fragments, reads))
    return 0


cdef int witness_fragment(Tally *tally, Alignment *first, Member **members, size_t count) except -1 nogil:
    """Records a fragment's votes on the wanted alleles.

    ``members`` are the reads behind a consensus. A molecule's answers share one list of its reads.
    """
    cdef Witness *witness = &tally.witness
    cdef Question *questions = <Question *> witness.questions.data
    cdef int64_t start = INT64_MAX, end = 0
    cdef Alignment *read = first
    cdef int i, vote, level
    cdef bint is_settled = False, is_answered = False
    while read != NULL:
        for i in range(read.piece_count):
            start, end = min(start, read.pieces[i].outer_start), max(end, read.pieces[i].outer_end)
        read = read.next
    if start >= end:
        return 0
    cdef size_t at = first_question(witness, witness.contig + start)
    while at < witness.questions.count and questions[at].first < witness.contig + end:
        if first.draw < max(questions[at].draws[0], questions[at].draws[1]):
            if not is_settled:
                is_settled = settle_fragment(tally, first) == 0
            level = SINGLE
            vote = vote_on(tally, first, &questions[at], &level)
            if first.draw < questions[at].draws[vote != FOR_THE_ALLELE] and (
                vote != NO_VOTE or reaches(first, questions[at].first - witness.contig)
            ):
                with gil:
                    answer(
                        witness, at, vote, level, first, members, count,
                        (<list> witness.answers)[len(<list> witness.answers) - 1][5] if is_answered else [],
                    )
                is_answered = True
        at += 1
    return 0


cdef bint reaches(Alignment *read, int64_t position) noexcept nogil:
    cdef int i
    while read != NULL:
        for i in range(read.piece_count):
            if read.pieces[i].outer_start <= position < read.pieces[i].outer_end:
                return True
        read = read.next
    return False
