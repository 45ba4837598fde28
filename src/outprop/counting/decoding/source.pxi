# One alignment file as a stream of records, parsed by htslib.

cdef enum:
    # htslib sniffs a stream's first bytes for gzip, which a record could resemble.
    LEAD_IN = 32

cdef struct InflatedFile:
    hFILE base
    void *source


cdef ssize_t read_inflated(hFILE *file, void *into, size_t size) noexcept nogil:
    return (<Source> (<InflatedFile *> file).source).hand_over(into, size)


cdef int close_inflated(hFILE *file) noexcept nogil:
    return 0


cdef hFILE_backend inflated_backend
inflated_backend.read = read_inflated
inflated_backend.close = close_inflated


@cython.final
cdef class Source:
    cdef readonly object name
    cdef bytes path
    cdef htsFile *file
    cdef sam_hdr_t *header
    cdef hts_idx_t *index
    cdef hts_itr_t *regions
    cdef BGZF *inflated
    cdef object batches, batch, failure
    cdef const char *unread
    cdef size_t left
    cdef bint failed, ended, has_several_groups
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
        if self.inflated != NULL:
            bgzf_close(self.inflated)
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
        """Read only what the index lists for these intervals. Return BAM's virtual offsets."""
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
        """Parse BAM records from these inflated bytes, in the place of the file's own."""
        cdef char lead_in[LEAD_IN]
        cdef hFILE *file = hfile_init(sizeof(InflatedFile), b"r", 0)
        if file == NULL:
            raise MemoryError
        file.backend = &inflated_backend
        (<InflatedFile *> file).source = <void *> self
        self.batches, self.batch = batches, bytes(LEAD_IN)
        self.unread, self.left = <bytes> self.batch, LEAD_IN
        self.inflated = bgzf_hopen(file, b"r")
        if self.inflated == NULL:
            hclose_abruptly(file)
        if self.inflated == NULL or bgzf_read(self.inflated, lead_in, LEAD_IN) != LEAD_IN:
            self.unreadable()

    cdef int next_batch(self) noexcept with gil:
        try:
            self.batch = next(self.batches, None)
        except BaseException as failure:  # carried across htslib's C frames
            self.failure, self.failed = failure, True
            return -1
        if self.batch is None:
            return 0
        self.unread, self.left = <bytes> self.batch, len(self.batch)
        return 1

    cdef ssize_t hand_over(self, void *into, size_t size) noexcept nogil:
        while self.left == 0:
            if self.next_batch() <= 0:
                return -1 if self.failed else 0
        size = min(size, self.left)
        memcpy(into, self.unread, size)
        self.unread += size
        self.left -= size
        return size

    cdef int unreadable(self) except -1 with gil:
        if self.failure is not None:
            raise self.failure
        self.refuse(
            f"record {self.records + 1:,} cannot be decoded: the file is truncated or corrupt, "
            "or is CRAM made with another reference"
        )

    cdef int read(self) except -1 nogil:
        cdef int status
        if self.inflated != NULL:
            status = bam_read1(self.inflated, self.record)
        elif self.regions != NULL:
            status = sam_itr_next(self.file, self.regions, self.record)
        else:
            status = sam_read1(self.file, self.header, self.record)
        if status < -1 or self.failed:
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
        """0 unless the sample has several libraries."""
        cdef size_t at = 0
        if not self.libraries.count:
            return 0
        cdef uint64_t *pairs = <uint64_t *> self.libraries.data
        cdef uint64_t group = self.group_hash()
        while at + 1 < self.libraries.count and pairs[2 * at] != group:
            at += 1
        return pairs[2 * at + 1]

    def set_libraries(self, libraries):
        """A number for each read group's library. Other reads get the last."""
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
