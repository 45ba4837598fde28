# cython: language_level=3, boundscheck=False, wraparound=False
"""Loops that NumPy would need several passes, or a sort, for."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

import numpy as np

ctypedef fused Count:
    int32_t
    int64_t

cdef enum:
    ROWS_OF_A_SUM = 1024
    AHEAD = 16

cdef extern from *:
    void prefetch "__builtin_prefetch" (const void *address)

MOST_IN_32_BITS = (2**31 - 1) // ROWS_OF_A_SUM


cdef int check(const int32_t[::1] cells, Py_ssize_t size, tuple lengths) except -1:
    cdef Py_ssize_t i
    cdef int32_t least = 0, most = -1
    for i in range(cells.shape[0]):
        least, most = min(least, cells[i]), max(most, cells[i])
    if least < 0 or most >= size or set(lengths) != {cells.shape[0]}:
        raise IndexError("a cell is out of range, or the arrays differ in length")
    return 0


def sums_by_cell(
    const int32_t[::1] cells, Py_ssize_t size,
    const double[::1] alt_reads, const double[::1] exposure, const double[::1] rate,
):
    check(cells, size, (len(alt_reads), len(exposure), len(rate)))
    result = np.zeros((size, 2))
    cdef double[:, ::1] sums = result
    cdef Py_ssize_t i
    for i in range(cells.shape[0]):
        sums[cells[i], 0] += alt_reads[i]
        sums[cells[i], 1] += exposure[i] * rate[i]
    return result.T.copy()


def apply_factors(
    const int32_t[::1] cells, const double[::1] values, const double[::1] doubts,
    double[::1] rate, double[::1] doubt,
):
    check(cells, min(len(values), len(doubts)), (len(rate), len(doubt)))
    cdef Py_ssize_t i
    for i in range(cells.shape[0]):
        rate[i] *= values[cells[i]]
        doubt[i] += doubts[cells[i]]


def products_of_rows(const float[:, ::1] table, const int32_t[:, ::1] rows):
    cdef Py_ssize_t i, j, size = rows.shape[1]
    cdef int k
    cdef float found[8]
    cdef const float *row
    for j in range(rows.shape[0]):
        check(rows[j], table.shape[0] * (table.shape[1] == 8), (size,))
    result = np.empty((2, 3 * size), np.float32)
    cdef float[:, ::1] out = result
    for i in range(size):
        for k in range(8):
            found[k] = k < 4
        for j in range(rows.shape[0]):
            prefetch(&table[rows[j, min(i + AHEAD, size - 1)], 0])  # it outgrows the cache
            row = &table[rows[j, i], 0]
            for k in range(4):
                found[k] *= row[k]
            for k in range(4, 8):
                found[k] += row[k]
        for k in range(3):
            out[0, 3 * i + k], out[1, 3 * i + k] = found[k], found[4 + k]
    return result


def sums_of_patterns(const uint8_t[:, ::1] masks, const Count[::1] alt_reads, const Count[::1] depths):
    if not masks.shape[1] == alt_reads.shape[0] == depths.shape[0]:
        raise IndexError("the arrays differ in length")
    result = np.zeros((masks.shape[0], 2))
    cdef double[:, ::1] sums = result
    cdef Py_ssize_t pattern, first, i
    cdef Count called, covered
    for pattern in range(masks.shape[0]):
        for first in range(0, masks.shape[1], ROWS_OF_A_SUM):
            called = covered = 0
            for i in range(first, min(first + ROWS_OF_A_SUM, masks.shape[1])):
                called += alt_reads[i] & -<Count> masks[pattern, i]
                covered += depths[i] & -<Count> masks[pattern, i]
            sums[pattern, 0] += called
            sums[pattern, 1] += covered
    return result


def distinct(const int64_t[::1] keys):
    cdef Py_ssize_t i = 0, count = 0
    cdef int bits = 9
    cdef uint64_t at, mask
    found, inverse = np.empty(keys.shape[0], np.int64), np.empty(keys.shape[0], np.int64)
    cdef int64_t[::1] seen = found, numbers = inverse, slots
    while i < keys.shape[0]:  # with a larger table each time
        bits += 3
        slots, mask, i, count = np.full(1ULL << bits, -1, np.int64), (1ULL << bits) - 1, 0, 0
        while i < keys.shape[0] and <uint64_t> count < mask // 2:
            at = <uint64_t> keys[i] * 0x9E3779B97F4A7C15ULL >> (64 - bits)
            while slots[at] >= 0 and seen[slots[at]] != keys[i]:
                at = (at + 1) & mask
            if slots[at] < 0:
                slots[at], seen[count], count = count, keys[i], count + 1
            numbers[i] = slots[at]
            i += 1
    return found[:count], inverse
