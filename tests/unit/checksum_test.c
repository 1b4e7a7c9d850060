/* Files must read the same on every processor. */
#include "tests/support/support.h"

#include "bess/base/checksum.h"

#define XXH_INLINE_ALL
#define XXH_VECTOR 0 /* scalar */
#include <xxhash.h>

START_TEST(the_checksum_is_that_of_plain_code_at_every_size_and_alignment)
{
    static uint8_t bytes[9000];
    uint64_t random = test_seed();
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)random_next(&random);
    for (size_t size = 0; size < sizeof bytes - 64; size += 1 + size / 64) {
        uint64_t seed = size % 3 ? random_next(&random) : 0;
        const uint8_t *start = bytes + random_below(&random, 64);
        ck_assert_uint_eq(checksum(start, size, seed), XXH3_64bits_withSeed(start, size, seed));
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_checksum_is_that_of_plain_code_at_every_size_and_alignment);
}
