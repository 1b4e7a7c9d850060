/* Small helpers for numbers and raw bytes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ && sizeof(void *) == 8,
               "the formats hold little-endian integers and 64-bit pointers as the machine does");

#define PACKED __attribute__((packed))
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define CONTAINER_OF(pointer, T, member) ((T *)(void *)((char *)(pointer)-offsetof(T, member)))

static inline uint64_t min64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint32_t min32(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t max32(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) / unit;
}

static inline uint16_t load16(const void *from)
{
    uint16_t value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline uint64_t load64(const void *from)
{
    uint64_t value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline void store16(void *to, uint16_t value)
{
    memcpy(to, &value, sizeof value);
}

static inline void store64(void *to, uint64_t value)
{
    memcpy(to, &value, sizeof value);
}

static inline bool all_zero(const uint8_t *bytes, size_t size)
{
    return size == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* `count` one-bits from bit `first` on; 1 <= count and first + count <= 64. */
static inline uint64_t bit_span(uint32_t first, uint32_t count)
{
    return UINT64_MAX >> (64 - count) << first;
}

static inline uint32_t lowest_bit(uint64_t bits)
{
    return (uint32_t)__builtin_ctzll(bits);
}

static inline uint32_t highest_bit(uint64_t bits)
{
    return 63 - (uint32_t)__builtin_clzll(bits);
}

static inline bool bit_test(const uint64_t *bits, uint32_t index)
{
    return bits[index / 64] >> (index % 64) & 1;
}

static inline void bit_set(uint64_t *bits, uint32_t index)
{
    bits[index / 64] |= UINT64_C(1) << (index % 64);
}

static inline void bit_clear(uint64_t *bits, uint32_t index)
{
    bits[index / 64] &= ~(UINT64_C(1) << (index % 64));
}

static inline void bits_set(uint64_t *bits, uint32_t first, uint32_t count)
{
    while (count) {
        uint32_t step = min32(count, 64 - first % 64);
        bits[first / 64] |= bit_span(first % 64, step);
        first += step;
        count -= step;
    }
}

/* The first index at or after `from` whose bit is `value`; at least `end` if there is none before that. */
static inline uint32_t bits_find(const uint64_t *bits, uint32_t from, uint32_t end, bool value)
{
    for (; from < end; from = (from | 63) + 1) {
        uint64_t rest = (value ? bits[from / 64] : ~bits[from / 64]) >> (from % 64);
        if (rest)
            return from + lowest_bit(rest);
    }
    return end;
}
