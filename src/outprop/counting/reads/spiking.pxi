# Writes alleles into a draw of the molecules, as their reads go by.

cdef struct SpikeIn:
    int64_t key  # of the changed base, or of an indel's anchor
    uint64_t draw  # a molecule below this gets it
    int kind, length, old  # the code of the reference's base
    const uint8_t *codes

cdef struct Spiker:
    Vector spikes, keys
    Vector data[2]
    Vector cigar, bases, qualities
    bam1_t records[2]  # each change goes from one to the other
    kh_slots_t *leaders  # a UMI's group -> that of its molecule, where they differ
    uint64_t salt


cdef void free_spiker(Spiker *spiker) noexcept nogil:
    free(spiker.spikes.data)
    free(spiker.keys.data)
    free(spiker.data[0].data)
    free(spiker.data[1].data)
    free(spiker.cigar.data)
    free(spiker.bases.data)
    free(spiker.qualities.data)
    kh_destroy_slots(spiker.leaders)


cdef int add_stretch(Spiker *spiker, int operation, int length, const uint8_t *bases, const uint8_t *qualities) except -1 nogil:
    """Adds a CIGAR operation, with its bases if it has any."""
    if length <= 0:
        return 0
    push(&spiker.cigar, operation, length)
    if bases != NULL:
        reserve(&spiker.bases, spiker.bases.count + length + 1)
        reserve(&spiker.qualities, spiker.bases.count + length)
        memcpy(spiker.bases.data + spiker.bases.count, bases, length)
        memcpy(spiker.qualities.data + spiker.bases.count, qualities, length)
        spiker.bases.count += length
    return 0


cdef bint spell_with(Spiker *spiker, SpikeIn *spike, bam1_t *record, uint8_t *query) except -1 nogil:
    """Writes the allele into the read.

    Returns False if the read cannot show it. A base that was misread stays misread.
    """
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef uint8_t *quality = bam_get_qual(record)
    cdef int64_t position = record.core.pos, anchor = <uint32_t> spike.key
    cdef int64_t resumes = anchor + 1 + spike.length * (spike.kind == DELETION)
    cdef int at = 0, operation, length, before, gone, i, j
    cdef bint is_changed = False
    spiker.cigar.count = spiker.bases.count = 0
    for i in range(<int> record.core.n_cigar):
        operation, length = cigar[i] & 15, cigar[i] >> 4
        if is_match(operation):
            before = min(max(anchor + 1 - position, 0), length)
            gone = min(max(resumes - position, 0), length) - before
            if spike.kind < DELETION and position <= anchor < position + length and query[at + before - 1] in (0, spike.old):
                query[at + before - 1], is_changed = 1 << spike.kind, True
            add_stretch(spiker, BAM_CMATCH, before, query + at, quality + at)
            if spike.kind == INSERTION and position <= anchor < position + length:
                for j in range(spike.length):
                    add_stretch(spiker, BAM_CINS, 1, spike.codes + j, quality + at + before - 1)
                is_changed = True
            add_stretch(spiker, BAM_CDEL, gone, NULL, NULL)
            add_stretch(spiker, BAM_CMATCH, length - before - gone, query + at + before + gone, quality + at + before + gone)
            at, position, is_changed = at + length, position + length, is_changed or gone > 0
        elif operation == BAM_CINS or operation == BAM_CSOFT_CLIP:
            if not anchor + 1 < position < resumes:
                add_stretch(spiker, operation, length, query + at, quality + at)
            at += length
        else:
            if operation == BAM_CREF_SKIP and position < resumes and anchor < position + length:
                return False
            add_stretch(spiker, operation, length, NULL, NULL)
            position += length * (operation == BAM_CDEL or operation == BAM_CREF_SKIP)
    return is_changed and (spike.kind < DELETION or (record.core.pos <= anchor and resumes < position))


cdef bam1_t *as_spelled(Spiker *spiker, bam1_t *record) except NULL nogil:
    """Returns a copy of the record with the new bases, and without its tags."""
    cdef int side = record == &spiker.records[0], length = spiker.bases.count, i
    cdef bam1_t *copy = &spiker.records[side]
    cdef uint8_t *bases = <uint8_t *> spiker.bases.data
    reserve(&spiker.data[side], record.core.l_qname + 4 * spiker.cigar.count + 2 * length + SLACK)
    copy.core, copy.data = record.core, <uint8_t *> spiker.data[side].data
    copy.core.n_cigar, copy.core.l_qseq, bases[length] = spiker.cigar.count, length, 0
    memcpy(copy.data, record.data, record.core.l_qname)
    memcpy(bam_get_cigar(copy), spiker.cigar.data, 4 * spiker.cigar.count)
    for i in range((length + 1) // 2):
        bam_get_seq(copy)[i] = bases[2 * i] << 4 | bases[2 * i + 1]
    memcpy(bam_get_qual(copy), spiker.qualities.data, length)
    return copy


cdef uint64_t molecule_of(Spiker *spiker, bam1_t *record, Origin *origin, bint by_umi) noexcept nogil:
    cdef char *name = bam_get_qname(record)
    cdef uint64_t key
    cdef uint32_t where
    if not by_umi:
        return origin.draw if name[0] == c"*" and name[1] == 0 else hash_bytes(name, strlen(name))
    key = group_key(origin.molecule.place, origin.molecule.umi[0], origin.molecule.umi[1])
    where = kh_get_slots(spiker.leaders, key)
    return key if where == spiker.leaders.n_buckets else spiker.leaders.vals[where]
