/* A repeatable stream of numbers. `state` starts as the seed. */
#pragma once

#include <stdint.h>

static inline uint32_t draw_below(uint64_t *state, uint32_t bound)
{
    *state += UINT64_C(0x9e3779b97f4a7c15);
    __uint128_t product = (__uint128_t)*state * (*state ^ UINT64_C(0xd1b54a32d192ed03));
    uint64_t bits = (uint64_t)(product >> 64) ^ (uint64_t)product;
    return (uint32_t)((__uint128_t)bits * bound >> 64);
}
