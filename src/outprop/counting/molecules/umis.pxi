# What a record says of its molecule: its UMI, and the place of its fragment's ends.

cdef enum:
    LETTERS_OF_A_WORD = 21  # of three bits each; a UMI has two words
    FEWEST_UMI_LETTERS = 3
    FURTHEST_MATE = 800  # beyond this, each end of a fragment is grouped by itself
    LONGEST_FRAGMENT = 1000

cdef enum:
    UMI_FOUND, UMI_MISSING, UMI_MALFORMED


cdef uint8_t LETTER_CODES[256]
LETTER_CODES[:] = [b"ACGTN".find(bytes([letter]).upper()) + 1 for letter in range(256)]


cdef inline int letter_code(char letter) noexcept nogil:
    """Returns 1 to 5 for A, C, G, T and N, and otherwise 0."""
    return LETTER_CODES[<uint8_t> letter]


cdef inline bint is_joint(char letter) noexcept nogil:
    return letter == c"-" or letter == c"+" or letter == c"_"


cdef inline bint is_delimiter(char letter) noexcept nogil:
    return not (c"0" <= letter <= c"9" or c"a" <= letter | 32 <= c"z")


cdef int parse_umi(const char *text, const char *end, uint64_t *umi) noexcept nogil:
    """Returns the number of its parts, or 0 if it is no UMI. Two parts get a word each."""
    cdef int parts = 1, word = 0, in_word = 0, in_part = 0, letters = 0, code
    cdef uint64_t packed = 0
    umi[0] = umi[1] = 0
    while text < end:
        code = letter_code(text[0])
        if code:
            if in_word == LETTERS_OF_A_WORD:
                word, in_word, packed = word + 1, 0, 0
            if word > 1:
                return 0
            packed = packed << 3 | code
            umi[word] = packed
            in_word, in_part, letters = in_word + 1, in_part + 1, letters + 1
        elif is_joint(text[0]) and (in_part or parts == 1):  # one of two parts may be empty
            parts, in_part = parts + 1, 0
            if not word:
                word, in_word, packed = 1, 0, 0
        elif text[0] != c"r" or in_part:  # BCL Convert marks a reversed part so
            return 0
        text += 1
    return parts if (in_part or parts == 2) and letters >= FEWEST_UMI_LETTERS else 0


cdef inline const char *last_part(const char *name, const char *end) noexcept nogil:
    """Returns the start of the letters that end here and follow a delimiter, or NULL."""
    cdef const char *start = end
    while start > name and (start - 1)[0] < c"a" and letter_code((start - 1)[0]):
        start -= 1
    if start == end:
        return NULL
    start -= start > name and (start - 1)[0] == c"r"
    return start if start > name and is_delimiter((start - 1)[0]) else NULL


cdef int umi_of_name(const char *name, size_t size, uint64_t *umi) noexcept nogil:
    cdef const char *end = name + size
    if size > 2 and name[size - 2] == c"/" and (name[size - 1] == c"1" or name[size - 1] == c"2"):
        end -= 2
    cdef const char *start = last_part(name, end)
    cdef const char *before = last_part(name, start - 1) if start != NULL and is_joint((start - 1)[0]) else NULL
    return 0 if start == NULL else parse_umi(start if before == NULL else before, end, umi)


def ends_in_a_umi(bytes name):
    cdef uint64_t umi[2]
    return umi_of_name(name, len(name), umi) > 0


cdef inline int64_t unclipped_end(bam1_t *record, int64_t end) noexcept nogil:
    """Returns the read's 5' end, as if nothing were clipped."""
    cdef uint32_t *cigar = bam_get_cigar(record)
    cdef uint32_t i = record.core.n_cigar
    if not record.core.flag & BAM_FREVERSE:
        return record.core.pos - leading_clip(record)
    while i and cigar[i - 1] & 15 in (BAM_CSOFT_CLIP, BAM_CHARD_CLIP):
        i -= 1
        end += cigar[i] >> 4
    return end


cdef int64_t unclipped_end_of_mate(bam1_core_t *core, const char *cigar) noexcept nogil:
    cdef int64_t length = 0, leading = 0, rest = 0
    while cigar[0]:
        if c"0" <= cigar[0] <= c"9":
            length = (10 * length + cigar[0] - 48) & 0xFFFFFFF
        else:
            if (cigar[0] == c"S" or cigar[0] == c"H") and not rest:
                leading += length
            elif cigar[0] != c"I" and cigar[0] != c"P":
                rest += length
            length = 0
        cigar += 1
    return core.mpos + rest if core.flag & BAM_FMREVERSE else core.mpos - leading


cdef void find_place(bam1_t *record, int64_t end, Molecule *molecule) noexcept nogil:
    """Sets the molecule's position, which is the same for both mates of a pair and both strands of
    a duplex.
    """
    cdef bam1_core_t *core = &record.core
    cdef bint reverse = core.flag & BAM_FREVERSE != 0
    cdef int64_t own = unclipped_end(record, end), left, right
    molecule.last, molecule.is_first_end = end, True
    molecule.strand = core.flag & BAM_FPAIRED != 0 and reverse != (core.flag & BAM_FREAD2 != 0)
    if core.flag & (BAM_FPAIRED | BAM_FMUNMAP) != BAM_FPAIRED:
        molecule.place = mix(own * 2 + reverse)
        return
    cdef uint8_t *tag = bam_aux_get(record, b"MC")
    cdef char *cigar = bam_aux2Z(tag) if tag != NULL else NULL
    cdef int64_t mate = core.mpos if cigar == NULL else unclipped_end_of_mate(core, cigar)
    if (core.mtid != core.tid or reverse == (core.flag & BAM_FMREVERSE != 0)
            or not -FURTHEST_MATE <= core.mpos - core.pos <= FURTHEST_MATE):
        molecule.place = mix(mix(mix(own * 2 + reverse) + core.mtid) + mate)
        molecule.is_first_end = core.tid < core.mtid or (core.tid == core.mtid and core.pos <= core.mpos)
        return
    if cigar == NULL:
        left = core.mpos if reverse else core.pos
        right = left + max(core.isize, -core.isize)
    else:
        left, right = (mate, own) if reverse else (own, mate)
    molecule.place = mix(mix(left) + right)
    molecule.last = max(end, min(right, core.mpos + LONGEST_FRAGMENT))


cdef int use_group(uint8_t *tag, size_t file, Molecule *molecule) noexcept nogil:
    """Identifies the molecule by a tag such as MI, whose /A and /B are its two strands."""
    cdef char *text = bam_aux2Z(tag) if tag[0] == c"Z" else NULL
    cdef size_t size = strlen(text) if text != NULL else 0
    if size > 2 and text[size - 2] == c"/" and (text[size - 1] == c"A" or text[size - 1] == c"B"):
        molecule.strand, size = text[size - 1] == c"B", size - 2
    if not (size or is_number(tag)):
        return UMI_MALFORMED
    molecule.place = mix((hash_bytes(text, size) if size else mix(bam_aux2i(tag))) + file)
    molecule.last += LONGEST_FRAGMENT
    molecule.umi[0] = molecule.umi[1] = 0
    return UMI_FOUND


cdef inline bint is_number(uint8_t *tag) noexcept nogil:
    return memchr(b"cCsSiI", tag[0], 6) != NULL


cdef int identify(
    bam1_t *record, int64_t end, const char *tag_name, size_t file, Molecule *molecule
) noexcept nogil:
    """Identifies the read's molecule. Without the name of a tag, the UMI ends the read's name."""
    cdef uint8_t *tag = bam_aux_get(record, b"MI")
    cdef const char *text = bam_get_qname(record)
    cdef int parts
    find_place(record, end, molecule)
    if tag != NULL:
        return use_group(tag, file, molecule)
    if tag_name == NULL:
        parts = umi_of_name(text, strlen(text), molecule.umi)
    else:
        tag = bam_aux_get(record, tag_name)
        if tag == NULL:
            return UMI_MISSING
        if is_number(tag):
            return use_group(tag, file, molecule)
        text = bam_aux2Z(tag)
        parts = 0 if text == NULL else parse_umi(text, text + strlen(text), molecule.umi)
    if not parts:
        return UMI_MALFORMED
    if molecule.strand and parts == 2:
        molecule.umi[0], molecule.umi[1] = molecule.umi[1], molecule.umi[0]
    elif molecule.strand:  # one UMI cannot tell that two strands belong together
        molecule.place += 1
    return UMI_FOUND
