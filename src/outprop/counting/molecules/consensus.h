/* A family's reads in one byte a base, and their vote. The loops have no branches, so that the
 * compiler turns them into vector code on any processor. */
#include <stdint.h>

/* The low six bits of a packed base: one of these, or PACKED_GOOD plus its quality. */
enum { PACKED_POOR, PACKED_AMBIGUOUS, PACKED_DELETED, PACKED_GOOD, MOST_PACKED_QUALITY = 60 };
/* What stands behind a molecule's base. */
enum { SINGLE, FAMILY, DUPLEX };
/* The rows of one strand's ballot: a count for A, C, G, T and a deletion, and then these. */
enum { BEST_QUALITY = 5, COVERED, BALLOT_ROWS };
enum { ANY_BASE = 15, MOST_VOTERS = 64 };

static void pack_bases(const uint8_t *restrict base, const uint8_t *restrict quality, int length,
                       uint8_t min_quality, uint8_t *restrict packed) {
    for (int i = 0; i < length; i++) {
        uint8_t b = base[i], q = quality[i];
        uint8_t kept = q < MOST_PACKED_QUALITY ? q : MOST_PACKED_QUALITY;
        uint8_t high = (b == 2 ? 64 : 0) | (b == 4 ? 128 : 0) | (b == 8 ? 192 : 0);
        uint8_t low = b == DELETED ? PACKED_DELETED : PACKED_AMBIGUOUS;
        low = (b == 1) | (high != 0) ? PACKED_GOOD + kept : low;
        packed[i] = q < min_quality ? PACKED_POOR : high | low;
    }
}

static void unpack_bases(const uint8_t *restrict packed, int length, uint8_t min_quality,
                         uint8_t *restrict base, uint8_t *restrict quality) {
    for (int i = 0; i < length; i++) {
        uint8_t low = packed[i] & 63, high = packed[i] & 192, q = low - PACKED_GOOD;
        uint8_t b = (high == 0 ? 1 : 0) | (high == 64 ? 2 : 0) | (high == 128 ? 4 : 0)
                  | (high == 192 ? 8 : 0);
        uint8_t other = low == PACKED_DELETED ? DELETED : ANY_BASE;
        base[i] = low >= PACKED_GOOD ? b : other;
        q = q > min_quality ? q : min_quality;
        quality[i] = low == PACKED_POOR ? 0 : q;
    }
}

typedef uint8_t Bytes __attribute__((vector_size(16), aligned(1), may_alias));

/* In whole vectors: it reads up to 15 bytes past the packed bases, and adds 0 for those. */
static void cast_votes(const uint8_t *packed, int length, uint8_t *ballot, int stride) {
    const Bytes lane = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    for (int i = 0; i < length; i += 16, ballot += 16) {
        Bytes inside = (Bytes)(lane < (uint8_t)(length - i < 16 ? length - i : 16));
        Bytes symbol = *(const Bytes *)(packed + i) & inside, low = symbol & 63;
        Bytes good = (Bytes)(low >= (uint8_t)PACKED_GOOD);
        for (int base = 0; base < 4; base++)
            *(Bytes *)(ballot + base * stride) -= good & (Bytes)((symbol & 192) == (uint8_t)(base << 6));
        *(Bytes *)(ballot + 4 * stride) -= (Bytes)(symbol == (uint8_t)PACKED_DELETED);
        *(Bytes *)(ballot + COVERED * stride) -= inside;
        Bytes best = *(Bytes *)(ballot + BEST_QUALITY * stride), better = (Bytes)(low > best);
        *(Bytes *)(ballot + BEST_QUALITY * stride) = (low & better) | (best & ~better);
    }
}

/* A strand's base needs two thirds of its good reads. It is 0 if there are none. */
static void elect(const uint8_t *restrict ballot, int stride, uint8_t *restrict base,
                  uint8_t *restrict votes) {
    stride &= ~15; /* it is already; this spares the loop its tail */
    for (int i = 0; i < stride; i++) {
        uint8_t most = 0, total = 0, winner = 0;
        for (int symbol = 0; symbol < 5; symbol++) {
            uint8_t count = ballot[symbol * stride + i];
            winner = count > most ? 1 << symbol : winner;
            most = count > most ? count : most;
            total += count;
        }
        base[i] = (uint8_t)(3 * most) >= (uint8_t)(2 * total) ? winner : ANY_BASE;
        votes[i] = most;
    }
}

/* From the ballots of both strands, which are followed by room for four more rows. Strands that
 * disagree give no base. One that is split leaves the other's base unconfirmed. */
static void join_strands(uint8_t *ballots, int stride, uint8_t min_quality, uint8_t *restrict base,
                         uint8_t *restrict quality, uint8_t *restrict level) {
    uint8_t *other = ballots + BALLOT_ROWS * stride, *spare = other + BALLOT_ROWS * stride;
    stride &= ~15;
    elect(ballots, stride, spare, spare + stride);
    elect(other, stride, spare + 2 * stride, spare + 3 * stride);
    for (int i = 0; i < stride; i++) {
        uint8_t a = spare[i], b = spare[2 * stride + i];
        uint8_t votes_a = spare[stride + i], votes_b = spare[3 * stride + i];
        uint8_t has_a = (a != 0) & (a != ANY_BASE), has_b = (b != 0) & (b != ANY_BASE);
        uint8_t found = has_a ? a : b, votes = has_a ? votes_a : votes_b;
        uint8_t covered = ballots[COVERED * stride + i] | other[COVERED * stride + i];
        uint8_t q = ballots[BEST_QUALITY * stride + i], theirs = other[BEST_QUALITY * stride + i];
        found = (has_a | has_b) & !(has_a & has_b & (a != b)) ? found : ANY_BASE;
        base[i] = covered ? found : SILENT;
        level[i] = has_a & has_b ? DUPLEX : (votes > 1) & ((a | b) != ANY_BASE);
        theirs = theirs > q ? theirs : q;
        q = theirs - PACKED_GOOD;
        q = q > min_quality ? q : min_quality;
        quality[i] = theirs == PACKED_POOR ? 0 : q;
    }
}

static void tally_levels(const uint8_t *restrict base, const uint8_t *restrict level, int length,
                        uint32_t *restrict families, uint32_t *restrict duplexes) {
    for (int i = 0; i < length; i++) {
        uint8_t voting = (base[i] != SILENT) & (base[i] != ANY_BASE), held = level[i];
        held = voting ? held : SINGLE;
        families[i] += held >= FAMILY;
        duplexes[i] += held == DUPLEX;
    }
}
