# Holds the reads that differ from the reference until the candidates near them are known, and
# gives a read that fits a candidate better the CIGAR of that candidate.

cdef enum:
    HAPLOTYPE_FLANK = 700
    MOST_SHIFT = 500  # how far before its old start a read may come to lie
    # What the aligner's own reading costs, in mismatches.
    GAP_COST = 2
    CLIP_COST = 4
    CLEAR_GAIN = 2  # one mismatch less could be a sequencing error
    NO_FIT = 1000
    MOST_STEPS = 15
    SPARE_OPERATIONS = MOST_STEPS + 4

cdef struct Candidate:
    int64_t start, end  # the bases that it replaces
    int length  # of the new ones
    int shared  # bases from its start on that its haplotype has in common with the reference
    int reads
    bint is_splice  # no allele: reads that fit it are only cut short
    bint is_joined  # it counts as one allele, as well as for its simple changes
    uint8_t *haplotype  # from HAPLOTYPE_FLANK bases before its start to as many after its end
    int steps
    uint32_t cigar[MOST_STEPS]  # from its start to its end

cdef struct Held:
    Held *next
    bam1_t record
    Origin origin

cdef struct Realigner:
    Held *first
    Held *last
    Vector candidates  # by start

cdef struct Placement:
    Candidate *candidate
    int64_t offset  # of the query's first base, on the haplotype as numbered from its left
    int first, last  # the part of the query that fits
    int cost

cdef struct Reading:  # the aligner's
    int64_t diagonals[2]  # where the query would start, by its first and by its last aligned base
    int clips[2]
    int clip_costs[2]
    int cost


cdef inline int64_t growth_of(Candidate *candidate) noexcept nogil:
    return candidate.length - (candidate.end - candidate.start)


cdef int hold(Pool *pool, Realigner *realigner, bam1_t *record, Origin *origin) except -1 nogil:
    """Keeps a copy without the tags."""
    cdef size_t size = bam_get_qual(record) + record.core.l_qseq - record.data
    cdef Held *held = <Held *> lease(pool, sizeof(Held) + size + 4 * SPARE_OPERATIONS + SLACK)
    held.next, held.origin, held.record.core = NULL, origin[0], record.core
    held.record.data = <uint8_t *> memcpy(held + 1, record.data, size)
    if realigner.first == NULL:
        realigner.first = held
    else:
        realigner.last.next = held
    realigner.last = held
    return 0


cdef int add_candidate(Realigner *realigner, found) except -1:
    cdef Candidate *candidate = <Candidate *> append(&realigner.candidates, sizeof(Candidate))
    cdef bytes letters = found.haplotype.encode()
    cdef ssize_t i
    candidate.start, candidate.end, candidate.length = found.start, found.end, len(found.letters)
    candidate.shared, candidate.reads, candidate.is_splice = found.shared, found.reads, found.is_splice
    candidate.is_joined, candidate.steps = found.is_joined, len(found.cigar)
    for i, (operation, length) in enumerate(found.cigar):
        candidate.cigar[i] = length << 4 | operation
    candidate.haplotype = <uint8_t *> malloc(len(letters))
    if candidate.haplotype == NULL:
        raise MemoryError
    for i in range(len(letters)):
        candidate.haplotype[i] = seq_nt16_table[<uint8_t> letters[i]]
    return 0


cdef void forget_candidates(Realigner *realigner, int64_t before) noexcept nogil:
    cdef Candidate *candidates = <Candidate *> realigner.candidates.data
    cdef size_t done = 0
    while done < realigner.candidates.count and candidates[done].start < before:
        free(candidates[done].haplotype)
        done += 1
    drop_front(&realigner.candidates, done, sizeof(Candidate))


cdef Reading reading_of(bam1_t *record, const uint8_t *query, Window *window) noexcept nogil:
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef Reading found
    cdef int64_t position = record.core.pos
    cdef int at = 0, length, operation, side, compared
    cdef uint32_t i
    memset(&found, 0, sizeof(Reading))
    for i in range(record.core.n_cigar):
        operation, length = cigar[i] & 15, cigar[i] >> 4
        if is_match(operation):
            found.cost += mismatches(query + at, reference_at(window, position), length, NO_FIT)
            at, position = at + length, position + length
        elif operation == BAM_CSOFT_CLIP:
            side, compared = position > record.core.pos, min(length, READ_END)
            found.clips[side] = length
            found.clip_costs[side] = mismatches(
                query + (at if side else at + length - compared),
                reference_at(window, position if side else position - compared), compared, CLIP_COST,
            )
            at += length
        elif operation == BAM_CINS or operation == BAM_CDEL:
            found.cost += GAP_COST
            at += length * (operation == BAM_CINS)
            position += length * (operation == BAM_CDEL)
    found.cost += found.clip_costs[0] + found.clip_costs[1]
    found.diagonals[0] = record.core.pos - found.clips[0]
    found.diagonals[1] = position + found.clips[1] - record.core.l_qseq
    return found


cdef Placement place(
    Candidate *candidate, int64_t offset, const uint8_t *query, int length, Reading *old
) noexcept nogil:
    """Returns the read's fit to a candidate without gaps.

    A clip that does not fit either, such as an adapter, stays a clip.
    """
    cdef Placement found = Placement(candidate, offset, old.clips[0], length - old.clips[1], NO_FIT)
    cdef int64_t at = offset - candidate.start + HAPLOTYPE_FLANK
    cdef int side, first, wrong, most
    if at < 0 or at + length > candidate.length + 2 * HAPLOTYPE_FLANK:
        return found
    cdef uint8_t *there = candidate.haplotype + at
    cdef int cost = mismatches(query + found.first, there + found.first, found.last - found.first, old.cost)
    if cost >= old.cost:
        return found
    for side in range(2):
        first, most = (length - old.clips[1]) * side, 1 + old.clips[side] // 8
        wrong = mismatches(query + first, there + first, old.clips[side], most)
        if wrong >= most or is_trimmed(old.clip_costs[side], min(old.clips[side], READ_END)):
            cost += old.clip_costs[side]
        elif side:
            found.last, cost = length, cost + min(wrong, 1)
        else:
            found.first, cost = 0, cost + min(wrong, 1)
    if offset + found.last > candidate.start and offset + found.first < candidate.start + candidate.length:
        found.cost = cost
    return found


cdef Placement best_placement(
    Realigner *realigner, bam1_t *record, const uint8_t *query, Window *window, int *gain
) noexcept nogil:
    """Returns the best fit. Of candidates that fit equally well, the one with more reads wins."""
    cdef Candidate *candidates = <Candidate *> realigner.candidates.data
    cdef Candidate *candidate
    cdef Placement tried, best = Placement(NULL, 0, 0, 0, NO_FIT)
    cdef Reading old
    cdef int length = record.core.l_qseq, way
    cdef int64_t start = record.core.pos, end = start + measure(record).reference, growth
    cdef size_t i
    old.cost = -1
    for i in range(realigner.candidates.count):
        candidate = &candidates[i]
        if candidate.start > end + READ_END:
            break
        if max(candidate.end, candidate.start + candidate.shared) + READ_END < start:
            continue
        if old.cost < 0:
            old = reading_of(record, query, window)
        growth = growth_of(candidate)
        for way in range(2 if old.diagonals[0] == old.diagonals[1] else 4):
            tried = place(candidate, old.diagonals[way >> 1] + growth * (way & 1), query, length, &old)
            if tried.cost < min(best.cost, old.cost) or (
                best.candidate != NULL and tried.cost == best.cost and candidate.reads > best.candidate.reads
            ):
                best, gain[0] = tried, old.cost - tried.cost
    return best


cdef inline void add_operation(uint32_t *cigar, int *count, int operation, int64_t length) noexcept nogil:
    if length > 0 and count[0] and <int> (cigar[count[0] - 1] & 15) == operation:
        cigar[count[0] - 1] += length << 4
    elif length > 0:
        cigar[count[0]] = length << 4 | operation
        count[0] += 1


cdef bint rewrite(bam1_t *record, Placement *placed, bint is_clear, int64_t contig_length) noexcept nogil:
    """Rewrites the read's CIGAR.

    A read that does not clearly reach over the allele keeps only its longer side.
    """
    cdef Candidate *candidate = placed.candidate
    cdef int64_t new_end = candidate.start + candidate.length - placed.offset  # in the query
    cdef int64_t left = max(candidate.start - placed.offset - placed.first, 0)
    cdef int64_t right = max(placed.last - new_end, 0), start = placed.offset + placed.first
    cdef int64_t end = candidate.end + right
    cdef uint32_t cigar[SPARE_OPERATIONS]
    cdef int count = 0, length = record.core.l_qseq, i
    if not (left or right):
        return False
    if not growth_of(candidate) and not candidate.is_splice:
        end = placed.offset + placed.last
        add_operation(cigar, &count, BAM_CSOFT_CLIP, placed.first)
        add_operation(cigar, &count, BAM_CMATCH, placed.last - placed.first)
        add_operation(cigar, &count, BAM_CSOFT_CLIP, length - placed.last)
    elif left and right and is_clear:
        add_operation(cigar, &count, BAM_CSOFT_CLIP, placed.first)
        add_operation(cigar, &count, BAM_CMATCH, left)
        for i in range(candidate.steps):
            add_operation(cigar, &count, candidate.cigar[i] & 15, candidate.cigar[i] >> 4)
        add_operation(cigar, &count, BAM_CMATCH, right)
        add_operation(cigar, &count, BAM_CSOFT_CLIP, length - placed.last)
    elif left >= right:
        end = candidate.start
        add_operation(cigar, &count, BAM_CSOFT_CLIP, placed.first)
        add_operation(cigar, &count, BAM_CMATCH, left)
        add_operation(cigar, &count, BAM_CSOFT_CLIP, length - placed.first - left)
    else:
        start = candidate.end
        add_operation(cigar, &count, BAM_CSOFT_CLIP, new_end)
        add_operation(cigar, &count, BAM_CMATCH, right)
        add_operation(cigar, &count, BAM_CSOFT_CLIP, length - placed.last)
    if start < max(record.core.pos - MOST_SHIFT, 0) or end > contig_length:
        return False
    memmove(bam_get_cigar(record) + count, bam_get_seq(record), (length + 1) // 2 + length)
    memcpy(bam_get_cigar(record), cigar, 4 * count)
    record.core.n_cigar, record.core.pos = count, start
    return True


cdef inline bint is_spelled_by_one_gap(Candidate *candidate) noexcept nogil:
    return not candidate.length or (candidate.start == candidate.end and candidate.length <= LONGEST_SPANNED)


cdef inline bint is_spelled_by_its_cigar(Candidate *candidate) noexcept nogil:
    return not candidate.is_joined or is_spelled_by_one_gap(candidate) or not growth_of(candidate)


cdef inline bint is_as_aligned(bam1_t *record, Candidate *candidate, int gain) noexcept nogil:
    """Returns whether the read keeps the aligner's gaps, which are as long in all as the candidate's.

    It does if its one gap is the candidate's, wherever in the repeat. It also does if the candidate
    is not clearly better: the read may be of another haplotype, with only some of those changes.
    """
    cdef Extent extent = measure(record)
    cdef int64_t growth = growth_of(candidate)
    if candidate.is_splice or not growth or extent.inserted - extent.deleted != growth:
        return False
    return gain < CLEAR_GAIN or (gain == GAP_COST and extent.indels == 1 and is_spelled_by_one_gap(candidate))


cdef bint carried_allele(Placement *placed, Indel *indel) noexcept nogil:
    """Returns whether the read shows a replacement or a long insertion, and notes it."""
    cdef Candidate *candidate = placed.candidate
    cdef int64_t start = placed.offset + placed.first, end = placed.offset + placed.last
    cdef int64_t junction = candidate.start + candidate.shared
    memset(indel, 0, sizeof(Indel))
    indel.deleted, indel.length = candidate.end - candidate.start, candidate.length
    indel.kind = COMPLEX if indel.deleted else INSERTION
    indel.anchor = indel.last_anchor = candidate.start - (not indel.deleted)
    indel.inserted, indel.repeat_length = candidate.haplotype + HAPLOTYPE_FLANK, candidate.shared
    if is_long(indel):
        indel.last = indel.anchor + 2 * JUNCTION_FLANK
        indel.adds_depth = start <= indel.anchor and indel.last < end
        indel.distance = max(min(junction - start, end - junction, MOST_DISTANCE), 0)
        return start <= junction - JUNCTION_FLANK and junction + JUNCTION_FLANK <= end
    indel.last = indel.anchor + min(indel.deleted, DELETED_BASES_TO_SPAN)
    indel.distance = min(candidate.start - start, end - candidate.start - indel.length + indel.deleted, MOST_DISTANCE)
    return start < candidate.start and candidate.start + indel.length < end


cdef bint has_other_letters(bam1_t *record, const uint8_t *query, Placement *placed, int min_quality) noexcept nogil:
    """Returns whether the read has a good base that a replacement lacks, and so only some of its
    parts.
    """
    cdef Candidate *candidate = placed.candidate
    cdef int64_t first = candidate.start - placed.offset, at
    for at in range(max(first, 0), min(first + candidate.length, record.core.l_qseq)):
        if query[at] != candidate.haplotype[HAPLOTYPE_FLANK + at - first] and bam_get_qual(record)[at] >= min_quality:
            return True
    return False


cdef int junction_quality(bam1_t *record, Placement *placed) noexcept nogil:
    cdef int64_t at = placed.candidate.start + placed.candidate.shared - placed.offset
    return min(bam_get_qual(record)[min(max(at, 0), record.core.l_qseq - 1)], MOST_QUALITY)


cdef void attach(Alignment *read, Indel *indel) noexcept nogil:
    """Adds an indel to a read that was allocated with room for it."""
    cdef int at
    cdef bint is_masked = True
    for at in range(read.piece_count):
        is_masked = is_masked and read.pieces[at].start >= read.pieces[at].end
    if not is_masked and (is_long(indel) or spans(read, indel)):
        insert_indel(read, indel).inserted = <uint8_t *> memcpy(
            read.name + strlen(read.name) + 1, indel.inserted, indel.length
        )
