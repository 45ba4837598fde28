/* The loops over every base: a portable version of each, and one with AVX2.
 *
 * The AVX2 loops work in whole vectors. They may read up to SLACK bytes or counters past the end
 * of the kernel's own arrays and write back what they read, so those arrays are that much longer.
 */
#include <stdint.h>

/* Bases have BAM's codes (A 1, C 2, G 4, T 8). These extend them. */
enum { DELETED = 16, SILENT = 32, UNKNOWN_REFERENCE = 64 };
enum { SLACK = 32, MOST_QUALITY = 93, MOST_DISTANCE = 50, CLEARLY_BETTER = 10 };
/* The sums of mapping quality and of distance hold only what differs from the usual values. */
enum { USUAL_MAPQ = 60 };

typedef struct {
    const uint8_t *base, *quality, *reference;
    int length, before, after; /* aligned bases of the read on either side of this run */
    int min_quality, mapq;
    uint32_t *matches, *quality_sum, *mapq_sum, *distance_sum, *poor;
} BaseRun;

static inline int least(int a, int b) { return a < b ? a : b; }

static inline int is_base(int code) { return code == 1 || code == 2 || code == 4 || code == 8; }

static inline int end_distance(const BaseRun *s, int i) {
    return least(least(s->before + i, s->after + s->length - 1 - i), MOST_DISTANCE);
}

static void unpack_portable(const uint8_t *packed, int bases, uint8_t *out) {
    for (int i = 0; i < (bases + 1) / 2; i++) {
        out[2 * i] = packed[i] >> 4;
        out[2 * i + 1] = packed[i] & 15;
    }
}

/* Add up reference and poor bases. List the offsets of the other votes; return how many. */
static int tally_portable(const BaseRun *run, int *others) {
    const BaseRun s = *run;
    int found = 0;
    for (int i = 0; i < s.length; i++) {
        if (s.base[i] == SILENT) continue;
        if (s.quality[i] < s.min_quality) {
            s.poor[i]++;
        } else if (s.base[i] != s.reference[i]) {
            others[found++] = i;
        } else {
            s.matches[i]++;
            s.quality_sum[i] += least(s.quality[i], MOST_QUALITY);
            s.mapq_sum[i] += s.mapq - USUAL_MAPQ;
            s.distance_sum[i] += MOST_DISTANCE - end_distance(&s, i);
        }
    }
    return found;
}

/* Set a bit for each vote for the reference, from this bit on. List the other votes as above. */
static int compare_to_bits_portable(const BaseRun *s, uint8_t *bits, int first, int *others) {
    int found = 0;
    for (int i = 0; i < s->length; i++) {
        if (s->base[i] == SILENT || s->quality[i] < s->min_quality) continue;
        if (s->base[i] == s->reference[i]) bits[(first + i) >> 3] |= 1 << ((first + i) & 7);
        else others[found++] = i;
    }
    return found;
}

/* Add 1 to the depths. List the offsets at which the bases differ; return how many. */
static int compare_portable(const uint8_t *a, const uint8_t *b, int length, uint32_t *depth, int *others) {
    int found = 0;
    for (int i = 0; i < length; i++) {
        depth[i]++;
        if (a[i] != b[i]) others[found++] = i;
    }
    return found;
}

/* Leave at most one vote where two alignments of a fragment both have one. */
static inline void settle_one(uint8_t *a, int quality_a, uint8_t *b, int quality_b, int least_q) {
    if (quality_a < least_q || !(is_base(*a) || *a == DELETED)) return;
    if (quality_b < least_q || !(is_base(*b) || *b == DELETED)) return;
    int comparable = *a != DELETED && *b != DELETED; /* a deletion has no quality */
    if (*a == *b || (comparable && quality_a >= quality_b + CLEARLY_BETTER)) *b = SILENT;
    else if (comparable && quality_b >= quality_a + CLEARLY_BETTER) *a = SILENT;
    else *a = *b = SILENT;
}

static void settle_portable(uint8_t *a, const uint8_t *quality_a, uint8_t *b,
                            const uint8_t *quality_b, int length, int min_quality) {
    for (int i = 0; i < length; i++)
        settle_one(a + i, quality_a[i], b + i, quality_b[i], min_quality);
}

typedef struct {
    void (*unpack)(const uint8_t *, int, uint8_t *);
    int (*tally)(const BaseRun *, int *);
    int (*compare_to_bits)(const BaseRun *, uint8_t *, int, int *);
    int (*compare)(const uint8_t *, const uint8_t *, int, uint32_t *, int *);
    void (*settle)(uint8_t *, const uint8_t *, uint8_t *, const uint8_t *, int, int);
} Lanes;

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define AVX2 __attribute__((target("avx2")))
#define LOAD(p) _mm_loadu_si128((const __m128i *)(p))
#define WIDE(p) _mm256_loadu_si256((const __m256i *)(p))
#define STORE(p, v) _mm_storeu_si128((__m128i *)(p), v)

AVX2 static inline __m128i at_least(__m128i values, __m128i bound) {
    return _mm_cmpeq_epi8(_mm_max_epu8(values, bound), values);
}

AVX2 static inline __m128i first_lanes(int count) {
    return _mm_cmpgt_epi8(_mm_set1_epi8(least(count, 16)),
                          _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
}

AVX2 static inline void add_bytes(uint32_t *sums, __m128i bytes) {
    __m256i *at = (__m256i *)sums;
    __m256i low = _mm256_cvtepu8_epi32(bytes), high = _mm256_cvtepu8_epi32(_mm_srli_si128(bytes, 8));
    _mm256_storeu_si256(at, _mm256_add_epi32(_mm256_loadu_si256(at), low));
    _mm256_storeu_si256(at + 1, _mm256_add_epi32(_mm256_loadu_si256(at + 1), high));
}

AVX2 static inline void add_where(uint32_t *sums, __m128i mask, __m256i value) {
    for (__m256i *at = (__m256i *)sums; at < (__m256i *)sums + 2; at++, mask = _mm_srli_si128(mask, 8)) {
        __m256i added = _mm256_and_si256(_mm256_cvtepi8_epi32(mask), value);
        _mm256_storeu_si256(at, _mm256_add_epi32(_mm256_loadu_si256(at), added));
    }
}

AVX2 static void unpack_avx2(const uint8_t *packed, int bases, uint8_t *out) {
    int bytes = (bases + 1) / 2;
    if (bytes < 16) {
        unpack_portable(packed, bases, out);
        return;
    }
    const __m128i nibble = _mm_set1_epi8(15);
    for (int next = 0; next < bytes; next += 16) {
        int i = least(next, bytes - 16); /* htslib's array has no slack */
        __m128i pairs = LOAD(packed + i);
        __m128i first = _mm_and_si128(_mm_srli_epi16(pairs, 4), nibble);
        __m128i second = _mm_and_si128(pairs, nibble);
        STORE(out + 2 * i, _mm_unpacklo_epi8(first, second));
        STORE(out + 2 * i + 16, _mm_unpackhi_epi8(first, second));
    }
}

AVX2 static int tally_avx2(const BaseRun *run, int *others) {
    const BaseRun s = *run;
    const __m128i lane = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    const __m128i one = _mm_set1_epi8(1), furthest = _mm_set1_epi8(MOST_DISTANCE);
    const __m256i mapq = _mm256_set1_epi32(s.mapq - USUAL_MAPQ);
    const __m128i min_quality = _mm_set1_epi8(s.min_quality);
    int found = 0;
    for (int i = 0; i < s.length; i += 16) {
        __m128i base = LOAD(s.base + i), quality = LOAD(s.quality + i);
        __m128i voting = _mm_andnot_si128(_mm_cmpeq_epi8(base, _mm_set1_epi8(SILENT)),
                                          first_lanes(s.length - i));
        if (_mm_testz_si128(voting, voting)) continue;
        __m128i good = _mm_and_si128(voting, at_least(quality, min_quality));
        __m128i match = _mm_and_si128(good, _mm_cmpeq_epi8(base, LOAD(s.reference + i)));
        int before = s.before + i, after = s.after + s.length - 1 - i;
        quality = _mm_min_epu8(quality, _mm_set1_epi8(MOST_QUALITY));
        add_bytes(s.matches + i, _mm_and_si128(match, one));
        add_bytes(s.quality_sum + i, _mm_and_si128(match, quality));
        if (s.mapq != USUAL_MAPQ) add_where(s.mapq_sum + i, match, mapq);
        if (before < MOST_DISTANCE || after < MOST_DISTANCE + 15) {
            __m128i left = _mm_add_epi8(_mm_set1_epi8(least(before, 100)), lane);
            __m128i right = _mm_sub_epi8(_mm_set1_epi8(least(after, 100)), lane);
            __m128i nearer = _mm_subs_epu8(furthest, _mm_min_epu8(left, right));
            add_bytes(s.distance_sum + i, _mm_and_si128(match, nearer));
        }
        add_bytes(s.poor + i, _mm_and_si128(_mm_andnot_si128(good, voting), one));
        for (int rest = _mm_movemask_epi8(_mm_andnot_si128(match, good)); rest; rest &= rest - 1)
            others[found++] = i + __builtin_ctz(rest);
    }
    return found;
}

/* A bit for each of 32 bytes that is equal, and for each of the first so many. */
AVX2 static inline uint32_t equal_bits(__m256i a, __m256i b) {
    return _mm256_movemask_epi8(_mm256_cmpeq_epi8(a, b));
}

static inline uint32_t first_bits(int count) { return ((uint64_t)1 << least(count, 32)) - 1; }

AVX2 static int compare_to_bits_avx2(const BaseRun *run, uint8_t *bits, int first, int *others) {
    const BaseRun s = *run;
    const __m256i min_quality = _mm256_set1_epi8(s.min_quality), silent = _mm256_set1_epi8(SILENT);
    uint32_t *word = (uint32_t *)bits + (first >> 5);
    uint64_t carried = 0;
    int found = 0;
    for (int i = 0; i < s.length; i += 32) {
        __m256i base = WIDE(s.base + i), quality = WIDE(s.quality + i);
        uint32_t good = equal_bits(_mm256_max_epu8(quality, min_quality), quality);
        good &= ~equal_bits(base, silent) & first_bits(s.length - i);
        uint32_t match = good & equal_bits(base, WIDE(s.reference + i));
        carried = carried >> 32 | (uint64_t)match << (first & 31);
        *word++ |= carried;
        for (uint32_t rest = good ^ match; rest; rest &= rest - 1)
            others[found++] = i + __builtin_ctz(rest);
    }
    *word |= carried >> 32;
    return found;
}

AVX2 static int compare_avx2(const uint8_t *a, const uint8_t *b, int length, uint32_t *depth, int *others) {
    int found = 0, whole = length & ~15;
    for (int i = 0; i < whole; i += 16) add_bytes(depth + i, _mm_set1_epi8(1));
    add_bytes(depth + whole, _mm_and_si128(first_lanes(length - whole), _mm_set1_epi8(1)));
    for (int i = 0; i < length; i += 32)
        for (uint32_t rest = ~equal_bits(WIDE(a + i), WIDE(b + i)) & first_bits(length - i); rest; rest &= rest - 1)
            others[found++] = i + __builtin_ctz(rest);
    return found;
}

AVX2 static void settle_avx2(uint8_t *a, const uint8_t *quality_a, uint8_t *b,
                             const uint8_t *quality_b, int length, int min_quality) {
    const __m128i bases = _mm_setr_epi8(-1, 1, 2, 0, 4, 0, 0, 0, 8, 0, 0, 0, 0, 0, 0, 0);
    for (int i = 0; i < length; i += 16) {
        __m128i first = LOAD(a + i), second = LOAD(b + i);
        __m128i worse = _mm_min_epu8(LOAD(quality_a + i), LOAD(quality_b + i));
        __m128i good = _mm_and_si128(first_lanes(length - i),
                                     at_least(worse, _mm_set1_epi8(min_quality)));
        __m128i agree = _mm_and_si128(_mm_cmpeq_epi8(first, second),
                                      _mm_cmpeq_epi8(first, _mm_shuffle_epi8(bases, first)));
        STORE(b + i, _mm_blendv_epi8(second, _mm_set1_epi8(SILENT), _mm_and_si128(good, agree)));
        for (int rest = _mm_movemask_epi8(_mm_andnot_si128(agree, good)); rest; rest &= rest - 1) {
            int at = i + __builtin_ctz(rest);
            settle_one(a + at, quality_a[at], b + at, quality_b[at], min_quality);
        }
    }
}
#endif

static Lanes choose_lanes(int vectors) {
#ifdef AVX2
    if (vectors && __builtin_cpu_supports("avx2"))
        return (Lanes){unpack_avx2, tally_avx2, compare_to_bits_avx2, compare_avx2, settle_avx2};
#endif
    return (Lanes){unpack_portable, tally_portable, compare_to_bits_portable, compare_portable, settle_portable};
}
