# Turns the finished part of the window into rows for sites and alleles.

cdef enum:
    LONGEST_UNIT = 6
    LONGEST_REPEAT = 48
    # Linked changes get a row together from so many alt reads. Adjacent ones must also have one in
# so many of the first change's.
    FEWEST_JOINED_READS = 3
    RAREST_JOINED = 50
    # Beyond this the 32-bit sums of evidence may have wrapped. Counts stay exact.
    DEEPEST_EVIDENCE = 16000000

cdef enum:
    BASES_USED, PRIMER_BASES, POOR_BASES, AMBIGUOUS_BASES, OVERLAP_BASES, UNKNOWN_REFERENCE_BASES
    UNKNOWN_REFERENCE_SITES, PAST_THE_ORIGIN, BASE_FATES

cdef struct SiteRow:
    int64_t key
    uint32_t depth_fwd, depth_rev, poor_fwd, poor_rev, ref_fwd, ref_rev, ref_f1r2, ref_f2r1
    uint32_t family_depth_fwd, family_depth_rev, duplex_depth_fwd, duplex_depth_rev
    float ref_baseq_fwd, ref_baseq_rev, ref_mapq, ref_end_distance
    uint16_t context
    uint8_t site_unit, site_copies

cdef struct AlleleRow:
    int64_t key
    uint32_t calls_fwd, calls_rev, depth_fwd, depth_rev, f1r2, f2r1, joined, length, unit, repeat_length
    uint32_t family_calls_fwd, family_calls_rev, duplex_calls_fwd, duplex_calls_rev, linked_calls
    uint32_t text_length  # of its combinations
    float baseq, mapq, end_distance, company
    uint8_t kind, linked_base

cdef struct UnknownSite:  # where the reference is not A, C, G or T
    int64_t key
    uint32_t votes[5]  # for each base, and for a deletion

cdef struct Intervals:
    const int64_t *starts
    const int64_t *ends
    size_t count

cdef struct Rows:
    Vector sites, alleles, letters  # letters: the bases of the indels, one after the other
    Vector unknown_sites
    Intervals targets, reach  # the latter has what lies near enough to bear on them
    int64_t taken  # allele rows
    uint32_t aligned, unmasked  # with spanning, the running totals at the window's first position
    uint32_t spanning[2]
    uint64_t fates[BASE_FATES]
    int64_t covered  # positions, inside the targets or not


cdef inline bint overlaps(Intervals *intervals, size_t *at, int64_t key, int64_t length) noexcept nogil:
    """Returns whether a stretch overlaps the intervals.

    Keys must come in rising order. Unplaced reads overlap everything.
    """
    while at[0] < intervals.count and intervals.ends[at[0]] <= key:
        at[0] += 1
    return key == INT64_MAX or (at[0] < intervals.count and intervals.starts[at[0]] - key < length)


cdef int by_allele(const void *first, const void *second) noexcept nogil:
    cdef Indel *a = &(<Allele *> first).what
    cdef Indel *b = &(<Allele *> second).what
    if a.anchor != b.anchor:
        return -1 if a.anchor < b.anchor else 1
    if a.kind != b.kind:
        return a.kind - b.kind
    if a.deleted != b.deleted:
        return a.deleted - b.deleted
    if a.length != b.length or a.kind < INSERTION:
        return a.length - b.length
    return memcmp(a.inserted, b.inserted, a.length)


cdef inline float mean(uint64_t total, uint32_t count) noexcept nogil:
    """Returns the mean to a tenth.

    Doubles divide faster than whole numbers, and as exactly at these sizes.
    """
    return <float> <int64_t> (<double> <int64_t> (10 * total + count // 2) / count) / 10 if count else NAN


cdef inline float site_mean(uint32_t total, uint32_t count) noexcept nogil:
    return mean(total, count) if count <= DEEPEST_EVIDENCE else NAN


cdef void describe_site(SiteRow *site, Window *window, int64_t position) noexcept nogil:
    """Sets the site's five bases of context, and the longest tandem repeat that starts right after
    it.
    """
    cdef uint8_t *base = reference_at(window, position)
    cdef int i, unit, length, longest = 0
    for i in range(-2, 3):
        site.context = site.context << 3 | base_index(base[i])
    for unit in range(1, LONGEST_UNIT + 1):
        if not is_base(base[unit]):
            break
        length = unit
        if base[0] == base[unit] and (unit > 1 or major_base(window, position) == major_base(window, position + 1)):
            continue
        while base[0] != base[unit] and length < LONGEST_REPEAT and base[length + 1] == base[length + 1 - unit]:
            length += 1
        if unit == 1:  # polymerases and pores slip on the sample's own runs
            length = max(own_runs(window, position, length, LONGEST_REPEAT), 1)
        if length > longest and (unit == 1 or length >= 2 * unit):
            longest, site.site_unit, site.site_copies = length, unit, length // unit


cdef SiteRow *add_site(Rows *rows, Window *window, int64_t position) except? NULL nogil:
    """Accounts for a position's bases, and gives it a row."""
    cdef uint32_t sums[OWN_DEPTH]
    cdef uint32_t matches[2]
    cdef int i
    rows.fates[PRIMER_BASES] += rows.aligned - rows.unmasked
    if reference_at(window, position)[0] == UNKNOWN_REFERENCE:
        rows.fates[UNKNOWN_REFERENCE_SITES] += 1
        rows.fates[UNKNOWN_REFERENCE_BASES] += rows.unmasked
        return NULL
    for i in range(OWN_DEPTH):
        sums[i] = sums_at(window, i, position)[0]
    for i in range(2):
        matches[i] = sums[MATCHES + i] + sums[MATCHES + 2 * F1R2 + i] + sums[MATCHES + 2 * F2R1 + i]
    cdef uint32_t poor = sums[POOR] + sums[POOR + 1], matched = matches[0] + matches[1]
    cdef uint32_t depth = matched + sums[NON_REFERENCE] + sums[NON_REFERENCE + 1]
    rows.fates[BASES_USED] += depth
    rows.fates[POOR_BASES] += poor
    rows.fates[AMBIGUOUS_BASES] += sums[AMBIGUOUS]
    rows.fates[OVERLAP_BASES] += rows.unmasked - depth - poor - sums[AMBIGUOUS]
    cdef SiteRow *site = <SiteRow *> append(&rows.sites, sizeof(SiteRow))
    site.depth_fwd = matches[0] + sums[NON_REFERENCE]
    site.depth_rev = matches[1] + sums[NON_REFERENCE + 1]
    site.poor_fwd, site.poor_rev = sums[POOR], sums[POOR + 1]
    site.ref_fwd, site.ref_rev = matches[0], matches[1]
    site.ref_f1r2 = sums[MATCHES + 2 * F1R2] + sums[MATCHES + 2 * F1R2 + 1]
    site.ref_f2r1 = sums[MATCHES + 2 * F2R1] + sums[MATCHES + 2 * F2R1 + 1]
    site.ref_baseq_fwd = site_mean(sums[QUALITY_SUM], matches[0])
    site.ref_baseq_rev = site_mean(sums[QUALITY_SUM + 1], matches[1])
    site.ref_mapq = site_mean(USUAL_MAPQ * matched + sums[MAPQ_SUM], matched)
    site.ref_end_distance = site_mean(MOST_DISTANCE * matched - sums[DISTANCE_SUM], matched)
    if window.rows == ROWS_WITH_MOLECULES:
        site.family_depth_fwd = sums_at(window, FAMILIES, position)[0]
        site.family_depth_rev = sums_at(window, FAMILIES + 1, position)[0]
        site.duplex_depth_fwd = sums_at(window, DUPLEXES, position)[0]
        site.duplex_depth_rev = sums_at(window, DUPLEXES + 1, position)[0]
    describe_site(site, window, position)
    return site


cdef int shortest_period(uint8_t *bases, int length) noexcept nogil:
    cdef int unit
    for unit in range(1, length // 2 + 1):
        if length % unit == 0 and memcmp(bases, bases + unit, length - unit) == 0:
            return unit
    return length


cdef int add_allele(Rows *rows, Window *window, Allele *allele, SiteRow *site) except -1 nogil:
    cdef Indel *what = &allele.what
    cdef uint32_t *alt_reads = allele.alt_reads
    cdef uint32_t total = alt_reads_of(allele)
    cdef uint32_t depth[2]
    cdef int64_t i
    cdef int strand
    cdef bint is_joined = what.kind == COMPLEX and what.length == what.deleted
    if not total or (is_joined and total < least_joined_reads(rows, what.inserted[0])):
        return 0
    if what.kind == COMPLEX and not is_long(what) and total < FEWEST_JOINED_READS:
        return 0
    cdef AlleleRow *row = <AlleleRow *> append(&rows.alleles, sizeof(AlleleRow))
    row.key, row.kind, row.length = site.key, what.kind, what.length
    row.calls_fwd = alt_reads[0] + alt_reads[2] + alt_reads[4]
    row.calls_rev = total - row.calls_fwd
    row.f1r2, row.f2r1 = alt_reads[2] + alt_reads[3], alt_reads[4] + alt_reads[5]
    row.baseq, row.mapq = mean(allele.quality_sum, total), mean(allele.mapq_sum, total)
    row.end_distance = mean(allele.distance_sum, total)
    row.depth_fwd, row.depth_rev = site.depth_fwd, site.depth_rev
    row.joined, row.company = allele.joined, mean(allele.company_sum, total)
    row.family_calls_fwd, row.family_calls_rev = allele.confirmed[0][0], allele.confirmed[0][1]
    row.duplex_calls_fwd, row.duplex_calls_rev = allele.confirmed[1][0], allele.confirmed[1][1]
    if what.kind < DELETION:
        for i in range(4):
            if allele.linked[i] > row.linked_calls:
                row.linked_base, row.linked_calls = i, allele.linked[i]
        return 0
    if what.kind == COMPLEX:
        add_letters(rows, reference_at(window, what.anchor), what.deleted)
        (<char *> append(&rows.letters, 1))[0] = c">"
        row.length += what.deleted + 1
    if is_joined:
        return add_letters(rows, what.inserted, what.length)
    for strand in range(2):
        depth[strand] = rows.spanning[strand] - allele.undecided[strand]
        for i in range(what.anchor + 1, what.last + 1):
            depth[strand] -= sums_at(window, SPANS_CLOSED + strand, i)[0]
    row.depth_fwd, row.depth_rev = max(depth[0], row.calls_fwd), max(depth[1], row.calls_rev)
    cdef uint8_t *bases = what.inserted
    if what.kind == DELETION:
        bases = reference_at(window, what.anchor + 1)
    if what.kind != COMPLEX:
        row.unit, row.repeat_length = shortest_period(bases, what.length), what.repeat_length
    return add_letters(rows, bases, what.length)


cdef int add_letters(Rows *rows, const uint8_t *bases, int length) except -1 nogil:
    cdef const char *letters = b"ACGTN"
    cdef int i
    for i in range(length):
        (<char *> append(&rows.letters, 1))[0] = letters[base_index(bases[i])]
    return 0


cdef uint32_t least_joined_reads(Rows *rows, int first_base) noexcept nogil:
    cdef AlleleRow *row = last_allele(rows)
    while row.kind != base_index(first_base):  # it has a row at this site, before the others
        row -= 1
    return max(<uint32_t> FEWEST_JOINED_READS, (row.calls_fwd + row.calls_rev) // RAREST_JOINED)


cdef inline AlleleRow *last_allele(Rows *rows) noexcept nogil:
    return <AlleleRow *> rows.alleles.data + (rows.alleles.count - 1)
