/* Runs a target without a fuzzer, so that it cannot rot. */
#include "tests/fuzz/fuzz.h"

static uint32_t mutation_count;

static void mutate(struct seed *seed, uint64_t *random)
{
    size_t at = random_below(random, seed->size), from = random_below(random, seed->size);
    size_t room = seed->size - max64(at, from);
    const uint8_t values[] = {
        0, 1, 0xff, seed->bytes[at] + 1, seed->bytes[at] - 1, (uint8_t)random_next(random)};
    if (random_below(random, 8))
        seed->bytes[at] = values[random_below(random, COUNT_OF(values))];
    else
        memmove(seed->bytes + at, seed->bytes + from, min64(room, random_below(random, 32)));
}

START_TEST(seeds_run_clean_and_their_mutations_do_no_harm)
{
    static struct seed seeds[16];
    uint32_t count = 0, refused = 0;
    for (; count < COUNT_OF(seeds) && fuzz_seed(count, &seeds[count]); count++)
        expect_ok(run_seed(&seeds[count]));
    require(count > 0);
    uint64_t random = test_seed();
    for (uint32_t i = 0; i < mutation_count; i++) {
        struct seed seed = seeds[i % count];
        for (uint64_t changes = 1 + random_below(&random, 12); changes > 0; changes--)
            mutate(&seed, &random);
        refused += run_seed(&seed) != BESS_OK;
    }
    ck_assert_uint_gt(refused, 0);
}
END_TEST

void add_driver(TCase *tests, uint32_t mutations)
{
    mutation_count = mutations;
    tcase_add_test(tests, seeds_run_clean_and_their_mutations_do_no_harm);
}
