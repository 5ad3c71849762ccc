/* Multiplies bytes in GF(256), for _gf256.c and _matrix.c. */

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define HAVE_AVX2_PATH 1
#endif

/* A product is linear in each half of a byte, so two tables of 16 hold it. */
static uint8_t by_low[256][16], by_high[256][16];

static uint8_t multiply(unsigned a, unsigned b) {
    unsigned product = 0;
    for (; b; b >>= 1) {
        if (b & 1) product ^= a;
        a = a << 1 ^ (a & 0x80 ? 0x11D : 0);
    }
    return (uint8_t)product;
}

#ifdef HAVE_AVX2_PATH
/* Does whole runs of 32 bytes, and returns how far it got. */
__attribute__((target("avx2"))) static Py_ssize_t
add_scaled_avx2(uint8_t *total, const uint8_t *vector, Py_ssize_t length, uint8_t factor) {
    const __m256i low = _mm256_broadcastsi128_si256(_mm_loadu_si128((void *)by_low[factor]));
    const __m256i high = _mm256_broadcastsi128_si256(_mm_loadu_si128((void *)by_high[factor]));
    const __m256i half = _mm256_set1_epi8(15);
    Py_ssize_t at = 0;
    for (; at + 32 <= length; at += 32) {
        __m256i bytes = _mm256_loadu_si256((const void *)(vector + at));
        __m256i product = _mm256_xor_si256(
            _mm256_shuffle_epi8(low, _mm256_and_si256(bytes, half)),
            _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi64(bytes, 4), half)));
        void *sum = total + at;
        _mm256_storeu_si256(sum, _mm256_xor_si256(_mm256_loadu_si256(sum), product));
    }
    return at;
}
#endif

static void add_scaled(uint8_t *total, const uint8_t *vector, Py_ssize_t length, uint8_t factor) {
    Py_ssize_t at = 0;
#ifdef HAVE_AVX2_PATH
    if (__builtin_cpu_supports("avx2")) at = add_scaled_avx2(total, vector, length, factor);
#endif
    if (factor == 1)
        for (; at < length; at++) total[at] ^= vector[at];
    for (; at < length; at++)
        total[at] ^= by_low[factor][vector[at] & 15] ^ by_high[factor][vector[at] >> 4];
}

static void fill_tables(void) {
    for (unsigned factor = 0; factor < 256; factor++)
        for (unsigned half = 0; half < 16; half++) {
            by_low[factor][half] = multiply(factor, half);
            by_high[factor][half] = multiply(factor, half << 4);
        }
}
