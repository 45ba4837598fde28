# One alignment file as a stream of records.

cdef enum:
    # htslib sniffs a stream's first bytes for gzip, which a record could resemble.
    LEAD_IN = 32
    USUAL_RECORD = 1 << 16
    LARGEST_RECORD = 1 << 30
    CONSUMES_QUERY = 0b110010011  # a bit for each CIGAR operation: M, I, S, = and X

cdef struct InflatedFile:
    hFILE base
    const uint8_t *unread
    size_t left, lead_in


cdef ssize_t read_inflated(hFILE *opened, void *into, size_t size) noexcept nogil:
    cdef InflatedFile *file = <InflatedFile *> opened
    if file.lead_in:
        size = min(size, file.lead_in)
        memset(into, 0, size)
        file.lead_in -= size
        return size
    size = min(size, file.left)
    memcpy(into, file.unread, size)
    file.unread, file.left = file.unread + size, file.left - size
    return size


cdef int close_inflated(hFILE *file) noexcept nogil:
    return 0


cdef hFILE_backend inflated_backend
inflated_backend.read = read_inflated
inflated_backend.close = close_inflated


cdef int parse_by_htslib(const uint8_t *raw, size_t size, bam1_t *record) noexcept nogil:
    cdef char lead_in[LEAD_IN]
    cdef InflatedFile *file = <InflatedFile *> hfile_init(sizeof(InflatedFile), b"r", 0)
    if file == NULL:
        return -2
    file.base.backend, file.unread, file.left, file.lead_in = &inflated_backend, raw, size, LEAD_IN
    cdef BGZF *stream = bgzf_hopen(&file.base, b"r")
    if stream == NULL:
        hclose_abruptly(&file.base)
        return -2
    cdef bint is_read = bgzf_read(stream, lead_in, LEAD_IN) == LEAD_IN and bam_read1(stream, record) >= 0
    bgzf_close(stream)
    return 0 if is_read else -2


cdef inline bint parse_plain(const uint8_t *raw, size_t size, bam1_t *record) noexcept nogil:
    """Parses a record.

    Returns False for one that is unsound, may keep its CIGAR in a tag, or needs more room.
    """
    if size < RECORD_HEADER:
        return False
    cdef bam1_core_t *core = &record.core
    cdef size_t name_size = raw[12], padding = -name_size & 3, rest = size - RECORD_HEADER - name_size
    cdef size_t operations = raw[16] | raw[17] << 8, length = little_endian(raw + 20), query = 0, i
    cdef const uint8_t *cigar = raw + RECORD_HEADER + name_size
    if (
        not name_size or size - RECORD_HEADER + 3 > record.m_data
        or RECORD_HEADER + name_size + 4 * operations + (length + 1) // 2 + length > size
        or raw[RECORD_HEADER + name_size - 1]  # the name must end with a zero
    ):
        return False
    for i in range(operations):
        query += (little_endian(cigar + 4 * i) >> 4) * (CONSUMES_QUERY >> (cigar[4 * i] & 15) & 1)
    if operations and (
        (length and query != length) or little_endian(cigar) == length << 4 | BAM_CSOFT_CLIP
    ):
        return False
    core.tid, core.pos = <int32_t> little_endian(raw + 4), <int32_t> little_endian(raw + 8)
    core.l_qname, core.l_extranul, core.qual = name_size + padding, padding, raw[13]
    core.n_cigar, core.flag, core.l_qseq = operations, raw[18] | raw[19] << 8, length
    core.mtid, core.mpos = <int32_t> little_endian(raw + 24), <int32_t> little_endian(raw + 28)
    core.isize, record.l_data = <int32_t> little_endian(raw + 32), name_size + padding + rest
    memcpy(record.data, raw + RECORD_HEADER, name_size)
    memset(record.data + name_size, 0, 3)
    memcpy(record.data + name_size + padding, cigar, rest)
    return True


@cython.final
cdef class Source:
    cdef readonly object name
    cdef bytes path
    cdef htsFile *file
    cdef sam_hdr_t *header
    cdef hts_idx_t *index
    cdef hts_itr_t *regions
    cdef object batches, batch
    cdef const char *unread
    cdef size_t left
    cdef bint is_fed, ended, has_several_groups
    cdef bytes groups  # the chosen sample's read groups, each followed by a zero byte
    cdef const char *first_group
    cdef const char *groups_end
    cdef Vector libraries  # pairs of hashes: of a read group, and of its library
    cdef bam1_t *record
    cdef int64_t key, records

    def __cinit__(
        self, name, bytes path, bytes fasta, read_groups, int threads, bint has_several_groups
    ):
        self.has_several_groups = has_several_groups
        self.name, self.path, self.key = name, path, -1
        self.record = bam_init1()
        self.file = hts_open(path, b"r")
        if self.file != NULL and hts_set_fai_filename(self.file, fasta) == 0:
            self.header = sam_hdr_read(self.file)
        if self.record != NULL:
            self.record.data = <uint8_t *> malloc(USUAL_RECORD)
            self.record.m_data = USUAL_RECORD * (self.record.data != NULL)
        if self.header == NULL or self.record == NULL:
            self.refuse("expected SAM, BAM or CRAM, found a header that cannot be read")
        if hts_check_EOF(self.file) == 0:
            self.refuse("expected an end-of-file marker, found none: the file is truncated")
        hts_set_opt(self.file, CRAM_OPT_DECODE_MD, 0)
        if threads > 1:
            hts_set_threads(self.file, threads)
        if read_groups is not None:
            self.groups = b"".join([group + b"\0" for group in read_groups])
            self.first_group = self.groups
            self.groups_end = self.first_group + len(self.groups)

    def __dealloc__(self):
        free(self.libraries.data)
        if self.regions != NULL:
            hts_itr_destroy(self.regions)
        if self.index != NULL:
            hts_idx_destroy(self.index)
        if self.header != NULL:
            sam_hdr_destroy(self.header)
        if self.file != NULL:
            hts_close(self.file)
        if self.record != NULL:
            bam_destroy1(self.record)

    cdef refuse(self, problem):
        raise OutpropError(f"{self.name}: {problem}")

    def restrict(self, bytes index, const int64_t[::1] starts, const int64_t[::1] ends):
        """Limits reading to what the index lists for these intervals.

        Returns BAM's virtual offsets.
        """
        cdef size_t count = starts.shape[0], i, j
        cdef int contigs = 0
        cdef hts_reglist_t *region
        if self.index == NULL:
            self.index = sam_index_load2(self.file, self.path, index)
        if self.index == NULL:
            self.refuse(f"expected an index in {index.decode()}, found one that cannot be read")
        cdef hts_reglist_t *regions = <hts_reglist_t *> calloc(count + 1, sizeof(hts_reglist_t))
        if regions == NULL:
            raise MemoryError
        i = 0
        while i < count:
            region = &regions[contigs]
            contigs += 1
            region.tid = starts[i] >> 32
            region.count = first_at_least(&starts[i], count - i, (region.tid + 1LL) << 32)
            region.intervals = <hts_pair_pos_t *> malloc(region.count * sizeof(hts_pair_pos_t))
            if region.intervals == NULL:
                hts_reglist_free(regions, contigs)
                raise MemoryError
            for j in range(region.count):
                region.intervals[j].beg = <uint32_t> starts[i + j]
                region.intervals[j].end = <uint32_t> ends[i + j]
            region.min_beg = region.intervals[0].beg
            region.max_end = region.intervals[region.count - 1].end
            i += region.count
        if self.regions != NULL:
            hts_itr_destroy(self.regions)
        self.regions = sam_itr_regions(self.index, self.header, regions, contigs)
        if self.regions == NULL:
            self.refuse(f"its index {index.decode()} cannot be searched")
        return [(self.regions.off[i].u, self.regions.off[i].v) for i in range(<size_t> self.regions.n_off)]

    def feed(self, batches):
        """Makes it parse BAM records from these inflated bytes, and not from the file."""
        self.batches, self.is_fed = batches, True

    cdef int hold(self, size_t size) except -1 with gil:
        """Makes so many bytes unread in one piece, unless the batches end."""
        parts, held = [self.unread[:self.left]] if self.left else [], self.left
        while held < size and (batch := next(self.batches, None)) is not None:
            parts.append(batch)
            held += len(batch)
        self.batch = b"".join(parts)
        self.unread, self.left = <bytes> self.batch, len(self.batch)
        return 0

    cdef int parse(self) except -9 nogil:
        """Parses the next record.

        bam_read1 would copy it three times, so that gets only the unusual ones.
        """
        if self.left < 4:
            self.hold(4)
        if self.left < 4:
            return -2 if self.left else -1
        cdef size_t size = <size_t> little_endian(<const uint8_t *> self.unread) + 4
        if self.left < size <= LARGEST_RECORD:
            self.hold(size)
        if self.left < size:
            return -2
        cdef const uint8_t *raw = <const uint8_t *> self.unread
        self.unread, self.left = self.unread + size, self.left - size
        return 0 if parse_plain(raw, size, self.record) else parse_by_htslib(raw, size, self.record)

    cdef int unreadable(self) except -1 with gil:
        self.refuse(
            f"record {self.records + 1:,} cannot be decoded: the file is truncated or corrupt, "
            "or is CRAM made with another reference"
        )

    cdef int read(self) except -1 nogil:
        cdef int status
        if self.is_fed:
            status = self.parse()
        elif self.regions != NULL:
            status = sam_itr_next(self.file, self.regions, self.record)
        else:
            status = sam_read1(self.file, self.header, self.record)
        if status < -1:
            self.unreadable()
        self.ended = status == -1
        self.records += not self.ended
        return 0

    cdef inline char *read_group(self) noexcept nogil:
        cdef uint8_t *tag = bam_aux_get(self.record, b"RG")
        return bam_aux2Z(tag) if tag != NULL else NULL

    cdef uint64_t group_hash(self) noexcept nogil:
        cdef char *group = self.read_group() if self.has_several_groups else NULL
        return hash_bytes(group, strlen(group)) if group != NULL else 0

    cdef uint64_t library_hash(self) noexcept nogil:
        """Returns the number of the read's library, which is 0 unless the sample has several."""
        cdef size_t at = 0
        if not self.libraries.count:
            return 0
        cdef uint64_t *pairs = <uint64_t *> self.libraries.data
        cdef uint64_t group = self.group_hash()
        while at + 1 < self.libraries.count and pairs[2 * at] != group:
            at += 1
        return pairs[2 * at + 1]

    def set_libraries(self, libraries):
        """Sets a number for each read group's library. Other reads get the last."""
        cdef bytes group
        cdef uint64_t *pair
        for group, number in libraries:
            pair = <uint64_t *> append(&self.libraries, 2 * sizeof(uint64_t))
            pair[0], pair[1] = hash_bytes(<char *> group, len(group)), mix(number)

    cdef bint is_other_sample(self) noexcept nogil:
        cdef const char *group = self.first_group
        if group == NULL:
            return False
        cdef char *found = self.read_group()
        while found != NULL and group < self.groups_end:
            if strcmp(group, found) == 0:
                return False
            group += strlen(group) + 1
        return True
