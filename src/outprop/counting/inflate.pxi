# BGZF blocks through libdeflate, which takes half the time of the zlib in pysam's wheel.

cdef enum:
    BLOCK_HEADER = 18
    BLOCK_FOOTER = 8
    LARGEST_BLOCK = 65536

ctypedef void *(*NewDecompressor)() noexcept nogil
ctypedef void (*FreeDecompressor)(void *) noexcept nogil
ctypedef int (*Decompress)(void *, const void *, size_t, void *, size_t, size_t *) noexcept nogil


cdef inline size_t block_size(const uint8_t *block) noexcept nogil:
    return (block[16] | block[17] << 8) + 1


cdef inline size_t inflated_size(const uint8_t *block) noexcept nogil:
    cdef const uint8_t *field = block + block_size(block) - 4
    return field[0] | field[1] << 8 | field[2] << 16 | <size_t> field[3] << 24


def whole_blocks(const uint8_t[::1] raw, size_t most_inflated):
    """The bytes that whole blocks take at the start, and their inflated size.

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
    """Inflate whole blocks, given libdeflate's functions by address. None if one is corrupt."""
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
