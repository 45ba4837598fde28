# BGZF blocks through libdeflate, which takes half the time of the zlib in pysam's wheel.

cdef enum:
    BLOCK_HEADER = 18
    BLOCK_FOOTER = 8
    LARGEST_BLOCK = 65536
    RECORD_HEADER = 36
    LARGEST_PASSED = 1 << 20
    CONSUMES_REFERENCE = 0b110001101  # a bit for each CIGAR operation: M, D, N, = and X

ctypedef void *(*NewDecompressor)() noexcept nogil
ctypedef void (*FreeDecompressor)(void *) noexcept nogil
ctypedef int (*Decompress)(void *, const void *, size_t, void *, size_t, size_t *) noexcept nogil


cdef inline uint32_t little_endian(const uint8_t *at) noexcept nogil:
    return at[0] | at[1] << 8 | at[2] << 16 | <uint32_t> at[3] << 24


cdef inline size_t block_size(const uint8_t *block) noexcept nogil:
    return (block[16] | block[17] << 8) + 1


cdef inline size_t inflated_size(const uint8_t *block) noexcept nogil:
    return little_endian(block + block_size(block) - 4)


def whole_blocks(const uint8_t[::1] raw, size_t most_inflated):
    """Returns the bytes that whole blocks take at the start, and their inflated size.

    It stops before anything that is not a block.
    """
    cdef size_t at = 0, total = 0, size = raw.shape[0]
    while at + BLOCK_HEADER <= size and total < most_inflated:
        if memcmp(&raw[at], b"\x1f\x8b\x08\x04", 4) or memcmp(&raw[at + 12], b"BC", 2):
            break
        if not BLOCK_HEADER + BLOCK_FOOTER <= block_size(&raw[at]) <= size - at:
            break
        if inflated_size(&raw[at]) > LARGEST_BLOCK:
            break
        total += inflated_size(&raw[at])
        at += block_size(&raw[at])
    return at, total


def inflate(const uint8_t[::1] raw, size_t new, size_t decompress, size_t dispose):
    """Returns whole blocks inflated, or None if one is corrupt.

    libdeflate's functions are given by address.
    """
    cdef size_t size, total, at = 0
    size, total = whole_blocks(raw, SIZE_MAX)
    cdef bytes result = PyBytes_FromStringAndSize(NULL, total)
    cdef char *out = result
    cdef int status = 0
    cdef void *decompressor = (<NewDecompressor> new)()
    if decompressor == NULL:
        raise MemoryError
    with nogil:
        while at < size and status == 0:
            status = (<Decompress> decompress)(
                decompressor, &raw[at], block_size(&raw[at]), out, inflated_size(&raw[at]), NULL
            )
            out += inflated_size(&raw[at])
            at += block_size(&raw[at])
    (<FreeDecompressor> dispose)(decompressor)
    return None if status else result


def records_before(const uint8_t[::1] inflated, int64_t key):
    """Returns the bytes of whole records at the start that end before this key, and whether more
    may.

    It stops at anything odd, and leaves that to htslib.
    """
    cdef size_t at = 0, size = inflated.shape[0], length, cigar, operations, i
    cdef const uint8_t *record
    cdef uint32_t operation
    cdef int64_t end
    cdef bint more = True
    with nogil:
        while more and size - at >= RECORD_HEADER:
            record = &inflated[at]
            length, cigar = <size_t> little_endian(record) + 4, RECORD_HEADER + record[12]
            operations = record[16] | record[17] << 8
            more = cigar + 4 * operations <= length <= LARGEST_PASSED
            more = more and (record[7] | record[11]) < 128  # it has a contig and a position
            if not more or length > size - at:
                break
            end = (<int64_t> little_endian(record + 4) << 32) + little_endian(record + 8)
            for i in range(operations):
                operation = little_endian(record + cigar + 4 * i)
                end += (operation >> 4) * (CONSUMES_REFERENCE >> (operation & 15) & 1)
            more = end < key
            at += length * more
    return at, more
