# What the kernel uses of htslib and of its own C.

cdef extern from "htslib/bgzf.h" nogil:
    ctypedef struct hFILE:
        const hFILE_backend *backend
    ctypedef struct BGZF:
        pass
    BGZF *bgzf_hopen(hFILE *, const char *)
    ssize_t bgzf_read(BGZF *, void *, size_t)
    int bgzf_close(BGZF *)

cdef extern from "hfile_internal.h" nogil:
    struct hFILE_backend:
        ssize_t (*read)(hFILE *, void *, size_t) noexcept nogil
        int (*close)(hFILE *) noexcept nogil
    hFILE *hfile_init(size_t, const char *, size_t)
    void hclose_abruptly(hFILE *)

cdef extern from "htslib/faidx.h" nogil:
    ctypedef struct faidx_t:
        pass
    faidx_t *fai_load3(const char *, const char *, const char *, int)
    char *faidx_fetch_seq64(const faidx_t *, const char *, int64_t, int64_t, int64_t *)
    void fai_destroy(faidx_t *)

cdef extern from "htslib/sam.h" nogil:
    enum:
        BAM_FPAIRED, BAM_FUNMAP, BAM_FMUNMAP, BAM_FREVERSE, BAM_FMREVERSE, BAM_FREAD2
        BAM_FSECONDARY, BAM_FQCFAIL, BAM_FDUP, BAM_FSUPPLEMENTARY
        BAM_CMATCH, BAM_CINS, BAM_CDEL, BAM_CREF_SKIP, BAM_CSOFT_CLIP, BAM_CHARD_CLIP, BAM_CPAD
        BAM_CEQUAL, BAM_CDIFF
        CRAM_OPT_DECODE_MD
    ctypedef struct htsFile:
        pass
    ctypedef struct sam_hdr_t:
        pass
    ctypedef struct hts_idx_t:
        pass
    ctypedef struct hts_pair64_max_t:
        uint64_t u, v
    ctypedef struct hts_pair_pos_t:
        int64_t beg, end
    ctypedef struct hts_reglist_t:
        hts_pair_pos_t *intervals
        int tid
        uint32_t count
        int64_t min_beg, max_end
    ctypedef struct hts_itr_t:
        int n_off
        hts_pair64_max_t *off
    ctypedef struct bam1_core_t:
        int64_t pos, mpos, isize
        int32_t tid, mtid, l_qseq
        uint32_t n_cigar
        uint16_t flag, l_qname
        uint8_t qual, l_extranul
    ctypedef struct bam1_t:
        bam1_core_t core
        uint8_t *data
        int l_data
        uint32_t m_data

    const unsigned char seq_nt16_table[256]
    htsFile *hts_open(const char *, const char *)
    int hts_close(htsFile *)
    int hts_reg2bin(int64_t, int64_t, int, int)
    int hts_check_EOF(htsFile *)
    int hts_set_fai_filename(htsFile *, const char *)
    int hts_set_threads(htsFile *, int)
    int hts_set_opt(htsFile *, int, ...)
    sam_hdr_t *sam_hdr_read(htsFile *)
    void sam_hdr_destroy(sam_hdr_t *)
    hts_idx_t *sam_index_load2(htsFile *, const char *, const char *)
    void hts_idx_destroy(hts_idx_t *)
    hts_itr_t *sam_itr_regions(const hts_idx_t *, sam_hdr_t *, hts_reglist_t *, unsigned int)
    void hts_reglist_free(hts_reglist_t *, int)
    int sam_itr_next(htsFile *, hts_itr_t *, bam1_t *)
    void hts_itr_destroy(hts_itr_t *)
    int sam_read1(htsFile *, sam_hdr_t *, bam1_t *)
    int bam_read1(BGZF *, bam1_t *)
    bam1_t *bam_init1()
    void bam_destroy1(bam1_t *)
    char *bam_get_qname(bam1_t *)
    uint32_t *bam_get_cigar(bam1_t *)
    uint8_t *bam_get_seq(bam1_t *)
    uint8_t *bam_get_qual(bam1_t *)
    uint8_t *bam_aux_get(const bam1_t *, const char *)
    char *bam_aux2Z(const uint8_t *)
    int64_t bam_aux2i(const uint8_t *)

cdef extern from "htslib/khash.h" nogil:
    """
    KHASH_MAP_INIT_INT64(slots, size_t)
    #define slots_used kh_exist
    """
    ctypedef struct kh_slots_t:
        uint32_t n_buckets, size
        uint64_t *keys
        size_t *vals
    kh_slots_t *kh_init_slots()
    uint32_t kh_get_slots(kh_slots_t *, uint64_t)
    uint32_t kh_put_slots(kh_slots_t *, uint64_t, int *)
    void kh_del_slots(kh_slots_t *, uint32_t)
    void kh_clear_slots(kh_slots_t *)
    void kh_destroy_slots(kh_slots_t *)
    bint slots_used(kh_slots_t *, uint32_t)

cdef extern from * nogil:
    """
    #ifdef __SANITIZE_ADDRESS__
    #define IS_SANITIZED 1
    #else
    #define IS_SANITIZED 0
    #endif
    """
    const bint IS_SANITIZED
    void prefetch "__builtin_prefetch" (const void *)

cdef extern from "sums/lanes.h" nogil:
    enum:
        USUAL_MAPQ, DELETED, SILENT, UNKNOWN_REFERENCE, SLACK, MOST_QUALITY, MOST_DISTANCE
    ctypedef struct BaseRun:
        const uint8_t *base
        const uint8_t *quality
        const uint8_t *reference
        int length, before, after, min_quality, mapq
        uint32_t *matches
        uint32_t *quality_sum
        uint32_t *mapq_sum
        uint32_t *distance_sum
        uint32_t *poor
    ctypedef struct Lanes:
        void (*unpack)(const uint8_t *, int, uint8_t *) noexcept nogil
        int (*tally)(const BaseRun *, int *) noexcept nogil
        int (*compare_to_bits)(const BaseRun *, uint8_t *, int, int *) noexcept nogil
        int (*compare)(const uint8_t *, const uint8_t *, int, uint32_t *, int *) noexcept nogil
        void (*settle)(uint8_t *, const uint8_t *, uint8_t *, const uint8_t *, int, int) noexcept nogil
    Lanes choose_lanes(bint)
    bint is_base(int)
    int end_distance(const BaseRun *, int)

cdef extern from "molecules/consensus.h" nogil:
    enum:
        SINGLE, FAMILY, DUPLEX, BALLOT_ROWS, MOST_VOTERS
    void pack_bases(const uint8_t *, const uint8_t *, int, uint8_t, uint8_t *)
    void unpack_bases(const uint8_t *, int, uint8_t, uint8_t *, uint8_t *)
    void cast_votes(const uint8_t *, int, uint8_t *, int)
    void join_strands(uint8_t *, int, uint8_t, uint8_t *, uint8_t *, uint8_t *)
    void tally_levels(const uint8_t *, const uint8_t *, int, uint32_t *, uint32_t *)
