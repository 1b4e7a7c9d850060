#include "bess/format/diff.h"

#include <stdatomic.h>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

enum { GROUP_LINES = 8, GROUP_BYTES = GROUP_LINES * LINE_BYTES };

/* Each method is two steps, which give a bit for each differing word: of one line, and of eight whole lines.
 * The second must be quick when nothing differs, as in most of a page. */
typedef uint32_t line_step(const uint8_t *a, const uint8_t *b);
typedef uint64_t group_step(const uint8_t *a, const uint8_t *b);

static inline __attribute__((always_inline)) uint64_t line_by_line(line_step *line_words, const uint8_t *a,
                                                                   const uint8_t *b)
{
    uint64_t words = 0;
#pragma GCC unroll 8
    for (size_t line = 0; line < GROUP_LINES; line++)
        words |= (uint64_t)line_words(a + line * LINE_BYTES, b + line * LINE_BYTES) << (line * 8);
    return words;
}

static inline __attribute__((always_inline)) bool diff_by(line_step *line_words, group_step *group_words,
                                                          const uint8_t *before, const uint8_t *after,
                                                          uint64_t lines, struct words *changed)
{
    uint64_t any = 0;
    *changed = (struct words){0};
    while (lines) {
        size_t line = lowest_bit(lines), group = line / GROUP_LINES, shift = line % GROUP_LINES * 8;
        const uint8_t *a = before + line * LINE_BYTES, *b = after + line * LINE_BYTES;
        bool whole = !shift && (lines >> line & 0xff) == 0xff;
        uint64_t words = whole ? group_words(a, b) : (uint64_t)line_words(a, b) << shift;
        lines ^= (whole ? UINT64_C(0xff) : 1) << line;
        changed->bits[group] |= words;
        any |= words;
    }
    return any != 0;
}

static inline uint32_t portable_line(const uint8_t *a, const uint8_t *b)
{
    uint32_t words = 0;
    for (size_t i = 0; i < LINE_BYTES / WORD_BYTES; i++)
        words |= (uint32_t)(load64(a + i * WORD_BYTES) != load64(b + i * WORD_BYTES)) << i;
    return words;
}

static inline uint64_t portable_group(const uint8_t *a, const uint8_t *b)
{
    return memcmp(a, b, GROUP_BYTES) == 0 ? 0 : line_by_line(portable_line, a, b);
}

static bool diff_portable(const uint8_t *before, const uint8_t *after, uint64_t lines, struct words *changed)
{
    return diff_by(portable_line, portable_group, before, after, lines, changed);
}

#if defined(__x86_64__)

#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f")))

AVX2 static inline __m256i avx2_load(const uint8_t *from)
{
    return _mm256_loadu_si256((const void *)from);
}

AVX2 static inline uint32_t avx2_line(const uint8_t *a, const uint8_t *b)
{
    __m256d low = _mm256_castsi256_pd(_mm256_cmpeq_epi64(avx2_load(a), avx2_load(b)));
    __m256d high = _mm256_castsi256_pd(_mm256_cmpeq_epi64(avx2_load(a + 32), avx2_load(b + 32)));
    return (uint32_t)(_mm256_movemask_pd(low) | _mm256_movemask_pd(high) << 4) ^ 0xff;
}

/* The comparisons of two lines' words, narrowed to 16 bits each. */
AVX2 static inline __m256i avx2_two_lines(const uint8_t *a, const uint8_t *b)
{
    __m256i same[4];
#pragma GCC unroll 4
    for (size_t i = 0; i < COUNT_OF(same); i++)
        same[i] = _mm256_cmpeq_epi64(avx2_load(a + 32 * i), avx2_load(b + 32 * i));
    return _mm256_packs_epi32(_mm256_packs_epi32(same[0], same[1]), _mm256_packs_epi32(same[2], same[3]));
}

/* Narrowing works within each half of a register, so the pairs of words have to be put back in order. */
AVX2 static inline uint32_t avx2_four_lines(const uint8_t *a, const uint8_t *b)
{
    const __m128i order = _mm_setr_epi8(0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15);
    __m256i same = _mm256_packs_epi16(avx2_two_lines(a, b), avx2_two_lines(a + 128, b + 128));
    same = _mm256_permute4x64_epi64(same, _MM_SHUFFLE(3, 1, 2, 0));
    return ~(uint32_t)_mm256_movemask_epi8(_mm256_shuffle_epi8(same, _mm256_broadcastsi128_si256(order)));
}

AVX2 static inline uint64_t avx2_group(const uint8_t *a, const uint8_t *b)
{
    return avx2_four_lines(a, b) | (uint64_t)avx2_four_lines(a + 256, b + 256) << 32;
}

AVX2 static bool diff_avx2(const uint8_t *before, const uint8_t *after, uint64_t lines, struct words *changed)
{
    return diff_by(avx2_line, avx2_group, before, after, lines, changed);
}

AVX512 static inline uint32_t avx512_line(const uint8_t *a, const uint8_t *b)
{
    return _mm512_cmpneq_epi64_mask(_mm512_loadu_si512(a), _mm512_loadu_si512(b));
}

AVX512 static inline uint64_t avx512_group(const uint8_t *a, const uint8_t *b)
{
    __m512i differences = _mm512_setzero_si512();
#pragma GCC unroll 8
    for (size_t i = 0; i < GROUP_BYTES; i += LINE_BYTES)
        differences = _mm512_or_si512(differences,
                                      _mm512_xor_si512(_mm512_loadu_si512(a + i), _mm512_loadu_si512(b + i)));
    return _mm512_test_epi64_mask(differences, differences) ? line_by_line(avx512_line, a, b) : 0;
}

AVX512 static bool diff_avx512(const uint8_t *before, const uint8_t *after, uint64_t lines,
                               struct words *changed)
{
    return diff_by(avx512_line, avx512_group, before, after, lines, changed);
}

#elif defined(__aarch64__)

static inline uint32x4_t neon_same_words(const uint8_t *a, const uint8_t *b)
{
    uint64x2_t low = vceqq_u64(vreinterpretq_u64_u8(vld1q_u8(a)), vreinterpretq_u64_u8(vld1q_u8(b)));
    uint64x2_t high =
        vceqq_u64(vreinterpretq_u64_u8(vld1q_u8(a + 16)), vreinterpretq_u64_u8(vld1q_u8(b + 16)));
    return vcombine_u32(vmovn_u64(low), vmovn_u64(high));
}

static inline uint32_t neon_line(const uint8_t *a, const uint8_t *b)
{
    const uint32x4_t weights = {1, 2, 4, 8};
    return vaddvq_u32(vbicq_u32(weights, neon_same_words(a, b))) |
           vaddvq_u32(vbicq_u32(weights, neon_same_words(a + 32, b + 32))) << 4;
}

static inline uint64_t neon_group(const uint8_t *a, const uint8_t *b)
{
    uint8x16_t differences = vdupq_n_u8(0);
    for (size_t i = 0; i < GROUP_BYTES; i += 16)
        differences = vorrq_u8(differences, veorq_u8(vld1q_u8(a + i), vld1q_u8(b + i)));
    return vmaxvq_u8(differences) ? line_by_line(neon_line, a, b) : 0;
}

static bool diff_neon(const uint8_t *before, const uint8_t *after, uint64_t lines, struct words *changed)
{
    return diff_by(neon_line, neon_group, before, after, lines, changed);
}

#endif

size_t diff_methods(struct diff_method methods[DIFF_METHOD_MAX])
{
    size_t count = 0;
    methods[count++] = (struct diff_method){"portable", diff_portable};
#if defined(__x86_64__)
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2"))
        methods[count++] = (struct diff_method){"avx2", diff_avx2};
    if (__builtin_cpu_supports("avx512f"))
        methods[count++] = (struct diff_method){"avx512", diff_avx512};
#elif defined(__aarch64__)
    methods[count++] = (struct diff_method){"neon", diff_neon};
#endif
    return count;
}

bool page_diff(const uint8_t *before, const uint8_t *after, uint64_t lines, struct words *changed)
{
    static _Atomic(diff_function *) chosen;
    diff_function *diff = atomic_load_explicit(&chosen, memory_order_relaxed);
    if (!diff) {
        struct diff_method methods[DIFF_METHOD_MAX];
        diff = methods[diff_methods(methods) - 1].diff;
        atomic_store_explicit(&chosen, diff, memory_order_relaxed);
    }
    return diff(before, after, lines, changed);
}

void copy_lines(uint8_t *to, const uint8_t *from, uint64_t lines)
{
    if (lines == ALL_LINES) {
        memmove(to, from, PAGE_BYTES); /* the compiler's inline memcpy of a page is slower than libc's */
        return;
    }
    for (; lines; lines &= lines - 1) {
        size_t at = (size_t)lowest_bit(lines) * LINE_BYTES;
        memcpy(to + at, from + at, LINE_BYTES);
    }
}

void copy_words(uint8_t *to, const uint8_t *from, const struct words *words)
{
    for (size_t group = 0; group < COUNT_OF(words->bits); group++, to += GROUP_BYTES, from += GROUP_BYTES) {
        if (words->bits[group] == UINT64_MAX) {
            memmove(to, from, GROUP_BYTES);
            continue;
        }
        for (uint64_t rest = words->bits[group]; rest; rest &= rest - 1) {
            size_t at = (size_t)lowest_bit(rest) * WORD_BYTES;
            store64(to + at, load64(from + at));
        }
    }
}
