/* A fuzz target runs any bytes as a story, and fails only by a crash, a hang or a `require`. It is linked
 * with libFuzzer by "./run fuzz", and with a plain driver in the test builds. What a fuzzer finds is kept as
 * a named test in the target's file. */
#pragma once

#include "tests/support/support.h"

#include "bess/base/bytes.h"
#include "tests/crash/disk/simulated_disk.h"

enum { INPUT_MAX = 2048 };

struct input {
    const uint8_t *bytes;
    size_t size;
};

struct seed {
    uint8_t bytes[INPUT_MAX];
    size_t size;
};

/* A target defines these two. The result is the first failure that the library reported, if any. */
int fuzz_run(struct input input);

/* Writes a story in which nothing fails to an empty seed. False if there are not that many. */
bool fuzz_seed(uint32_t number, struct seed *seed);

/* Adds tests that run the seeds, and that many random changes to them. */
void add_driver(TCase *tests, uint32_t mutations);

/* After its end, an input is all zeros. */
static inline void take_bytes(struct input *input, void *bytes, size_t size)
{
    size_t there = min64(size, input->size);
    memset(bytes, 0, size);
    memcpy(bytes, input->bytes, there);
    *input = (struct input){input->bytes + there, input->size - there};
}

static inline uint64_t take(struct input *input, size_t size)
{
    uint64_t value = 0;
    take_bytes(input, &value, size);
    return value;
}

static inline void put_bytes(struct seed *seed, const void *bytes, size_t size)
{
    require(seed->size + size <= INPUT_MAX);
    memcpy(seed->bytes + seed->size, bytes, size);
    seed->size += size;
}

static inline void put(struct seed *seed, uint64_t value, size_t size)
{
    put_bytes(seed, &value, size);
}

static inline int run_seed(const struct seed *seed)
{
    return fuzz_run((struct input){seed->bytes, seed->size});
}

static inline void keep_first(int *first, int status)
{
    *first = *first ? *first : status;
}

/* An input that is an array of structures. */
#define INPUT_OF(array) ((struct input){(const uint8_t *)(array), sizeof(array)})
