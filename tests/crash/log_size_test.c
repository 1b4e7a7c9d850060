/* Under steady load each log's files stay within log_size, at every moment. */
#include "tests/crash/disk/simulated_disk.h"
#include "tests/support/support.h"

#include "client/api/open.h"

enum { ARRAYS = 8, ARRAY_PAGES = 64, PAGES = ARRAYS * ARRAY_PAGES, LAPS = 6 };

static const struct load {
    uint64_t log_bytes;
    const char *cache;
    uint32_t pages, bytes; /* that a commit changes, and in each of them */
} loads[] = {
    {256 << 10, "64K", 1, 8},    {256 << 10, "64K", 2, 2048}, {256 << 10, "64M", 1, 8},
    {256 << 10, "64M", 30, 100}, {1 << 20, "256K", 8, 4096},  {1 << 20, "64M", 3, 200},
    {1 << 20, "64M", 8, 4096},   {4 << 20, "64M", 32, 4096},  {4 << 20, "1M", 200, 512},
};

struct steady {
    const struct load *load;
    uint64_t random;
    BESS_REF(uint8_t) arrays[ARRAYS];
    uint64_t node_peak, server_peak;
};

static void measure(struct simulated_disk *disk, void *arg)
{
    struct steady *steady = arg;
    steady->node_peak = max64(steady->node_peak, simulated_bytes(disk, "db/log"));
    steady->server_peak = max64(steady->server_peak, simulated_bytes(disk, "db/server-log"));
}

static int make_arrays(bess_db *db, void *arg)
{
    struct steady *steady = arg;
    for (size_t i = 0; i < ARRAYS; i++)
        steady->arrays[i] = bess_new_array(db, &bess_byte_type, (size_t)ARRAY_PAGES * PAGE_BYTES);
    return 0;
}

static int change_pages(bess_db *db, void *arg)
{
    struct steady *steady = arg;
    for (uint32_t i = 0; i < steady->load->pages; i++) {
        uint64_t page = random_below(&steady->random, PAGES);
        uint8_t *bytes = *steady->arrays[page / ARRAY_PAGES] + page % ARRAY_PAGES * PAGE_BYTES;
        memset(bess_write(db, bytes, steady->load->bytes), (int)random_below(&steady->random, 256),
               steady->load->bytes);
    }
    return 0;
}

START_TEST(logs_stay_within_their_size)
{
    const struct load *load = &loads[_i / 2];
    struct steady steady = {.load = load, .random = test_seed()};
    struct simulated_disk *disk = simulated_new(test_seed());
    disk->watch = measure;
    disk->watch_arg = &steady;
    char uri[100];
    snprintf(uri, sizeof uri, "file:db?flush=1h&cache=%s&log_size=%llu", load->cache,
             (unsigned long long)load->log_bytes);
    bess_db *db;
    expect_ok(handle_open(&disk->disk, uri, BESS_CREATE, &db));
    expect_ok(bess_run(db, 0, make_arrays, &steady));
    for (int commits = 0; counter(db, "log_written_bytes") < LAPS * load->log_bytes; commits++) {
        require(commits < 1000000);
        expect_ok(bess_run(db, _i % 2 ? BESS_LAZY : 0, change_pages, &steady));
        if (commits % 1000 == 999) /* or lazy commits would fold into each other for ever */
            expect_ok(bess_flush(db));
    }
    require(counter(db, "checkpoints") >= LAPS &&
            counter(db, "server_log_written_bytes") > 2 * load->log_bytes);
    expect_ok(bess_close(db));
    simulated_free(disk);
    ck_assert_uint_le(steady.node_peak, load->log_bytes);
    ck_assert_uint_le(steady.server_peak, load->log_bytes);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, logs_stay_within_their_size, 0, 2 * COUNT_OF(loads));
}
