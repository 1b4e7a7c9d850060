/* Each run of open pages costs the process a mapping, and the kernel allows only so many. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include "client/handle.h"
#include "client/map/guard.h"

#include <sys/mman.h>

enum { GIB_SHEETS = 1024 * SHEETS_PER_MIB, DEFAULT_MAPPINGS_MAX = 65530, SCATTER = 7919 };

struct sweep {
    size_t count, stride; /* it visits `count` sheets, `stride` apart */
    size_t step;          /* in an order that moves on by this many of them; prime to `count` */
    bool stores;
    uint64_t mark; /* a sheet gets, or must have, this times its number */

    int64_t boundaries, peak;
    int closings; /* times that the handle closed most of its pages to get mappings back */
};

static void watch_mappings(struct sweep *sweep, const bess_db *db)
{
    int64_t now = db->guard.boundaries;
    sweep->closings += now < sweep->boundaries / 4;
    sweep->boundaries = now;
    if (now > sweep->peak)
        sweep->peak = now;
}

static int visit_sheets(bess_db *db, void *arg)
{
    struct sweep *sweep = arg;
    pads all = sheets_find(db);
    for (size_t i = 0; i < sweep->count; i++) {
        size_t number = i * sweep->step % sweep->count * sweep->stride;
        volatile uint64_t *mark = &sheet_at(all, number)->mark;
        if (sweep->stores)
            *mark = sweep->mark * number;
        require(*mark == sweep->mark * number);
        watch_mappings(sweep, db);
    }
    return 0;
}

static struct sweep run_sweep(bess_db *db, struct sweep sweep)
{
    expect_ok(bess_run(db, sweep.stores ? 0 : BESS_READ_ONLY, visit_sheets, &sweep));
    require(sweep.peak < DEFAULT_MAPPINGS_MAX / 2); /* whatever this kernel would allow */
    return sweep;
}

/* Scattered writes leave the file in as many pieces, and a file system that discards each piece by itself
 * takes minutes to delete it. Writing over the whole file joins them again. */
static void remove_scattered_data(void)
{
    static _Alignas(PAGE_BYTES) uint8_t zeros[4 * EXTENT_BYTES];
    struct file here = current_folder(system_disk()), data;
    struct disk_facts facts;
    expect_ok(file_open(&data, &here, "db/data", DISK_WRITE | DISK_DIRECT));
    expect_ok(file_describe(&data, &facts));
    for (uint64_t at = 0; at < facts.size; at += sizeof zeros)
        expect_ok(file_write(&data, zeros, sizeof zeros, at));
    expect_ok(file_sync(&data));
    file_close(&data);
    require(unlink("db/data") == 0);
}

START_TEST(every_second_page_of_1_gib_is_written_and_read)
{
    sheets_create("db", GIB_SHEETS);
    bess_db *db = open_or_create("db");
    struct sweep sweep = {.count = GIB_SHEETS / 2, .stride = 2, .step = 1, .stores = true, .mark = 3};
    run_sweep(db, sweep);
    expect_ok(bess_close(db));

    db = open_or_create("db");
    sweep.stores = false;
    run_sweep(db, sweep);
    expect_ok(bess_close(db));
    remove_scattered_data();
}
END_TEST

/* Too sparse for faults to open runs, in a cache too large for the clock to close anything. */
START_TEST(scattered_stores_reach_the_mapping_limit)
{
    struct sweep sweep = {.count = 20000, .stride = 5, .step = SCATTER, .stores = true, .mark = 3};
    sheets_create("db", sweep.count * sweep.stride);
    bess_db *db = open_or_create("file:db?cache=1G");
    struct sweep done = run_sweep(db, sweep);
    ck_assert_int_gt(done.peak, 30000);
    ck_assert_int_gt(done.closings, 0);
    ck_assert_uint_eq(counter(db, "evictions"), 0);
    expect_ok(bess_close(db));

    db = open_or_create("db");
    sweep.stores = false;
    run_sweep(db, sweep);
    expect_ok(bess_close(db));
    remove_scattered_data();
}
END_TEST

/* The address sanitizer itself dies in a process that is out of mappings. */
#ifndef __SANITIZE_ADDRESS__

enum { HOARD_PAGES = 2200000, CROWDED_SHEETS = 32 * SHEETS_PER_MIB };

/* Takes all of the process's mappings but about `spare`. Unmap the result to give them back. */
static uint8_t *hoard_mappings(size_t spare)
{
    uint8_t *hoard = mmap(NULL, page_offset(HOARD_PAGES), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(hoard != MAP_FAILED);
    uint32_t page = 1;
    while (page < HOARD_PAGES && mprotect(hoard + page_offset(page), PAGE_BYTES, PROT_READ) == 0)
        page += 2;
    if (page >= HOARD_PAGES) {
        require(munmap(hoard, page_offset(HOARD_PAGES)) == 0);
        cannot_run("vm.max_map_count is too large to use up");
        return NULL;
    }
    require(errno == ENOMEM && mprotect(hoard, (spare + 1) * PAGE_BYTES, PROT_NONE) == 0);
    return hoard;
}

/* At home and relocated; an odd and an even number of mappings to spare. */
START_TEST(process_with_few_mappings_left_reads_and_writes)
{
    sheets_create("db", CROWDED_SHEETS);
    bess_db *first = _i & 1 ? open_or_create("db") : NULL, *db = open_or_create("db");
    uint8_t *hoard = hoard_mappings(60 + (size_t)(_i & 2));
    if (!hoard)
        return;
    struct sweep reads = {.count = CROWDED_SHEETS / 64, .stride = 64, .step = SCATTER};
    struct sweep stores = {CROWDED_SHEETS / 8, .stride = 8, .step = SCATTER, .stores = true, .mark = 3};
    require(run_sweep(db, reads).closings > 0);
    require(run_sweep(db, stores).closings > 0);
    expect_ok(bess_close(db));
    expect_ok(bess_close(first));

    db = open_or_create("db");
    stores.stores = false;
    run_sweep(db, stores);
    expect_ok(bess_close(db));
}
END_TEST

/* Growth needs mappings too, and must get them from the open pages, however many those have taken. */
static int grow_among_open_pages(bess_db *db, void *open_count)
{
    pads all = sheets_find(db);
    for (size_t i = 0; i < *(size_t *)open_count; i++)
        sheet_at(all, 32 * i + 5)->mark++;
    for (size_t i = 0; i < 20; i++)
        bess_new_array(db, &bess_byte_type, BESS_OBJECT_MAX);
    return 0;
}

START_TEST(process_with_few_mappings_left_grows_the_database)
{
    sheets_create("db", 4 * (size_t)SHEETS_PER_MIB);
    bess_db *db = open_or_create("db");
    if (!hoard_mappings(40))
        return;
    size_t open_count = (size_t)_i;
    expect_ok(bess_run(db, 0, grow_among_open_pages, &open_count));
    expect_ok(bess_close(db));
}
END_TEST

enum { STRIPS = 300, STRIP_BYTES = 9 * PAGE_BYTES, KEYS_PER_STRIP = 16 };

/* Index pages come to lie between the strips, and cannot be opened. */
static int make_strips(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(BESS_REF(uint8_t)) strips = bess_new_array(db, &bess_ref_type, STRIPS);
    bess_set_root(db, "strips", strips);
    bess_index *index = bess_index_open(db, "between", BESS_CREATE);
    for (uint32_t i = 0; i < STRIPS; i++) {
        BESS_REF(uint8_t) strip = bess_new_array(db, &bess_byte_type, STRIP_BYTES);
        (*strips)[i] = strip;
        memset(*strip, 1, STRIP_BYTES);
        for (uint32_t j = 0; j < KEYS_PER_STRIP; j++)
            bess_index_put(index, (uint32_t[50]){i, j}, sizeof(uint32_t[50]), strip);
    }
    return 0;
}

static int load_across_pages(bess_db *db, void *unused)
{
    (void)unused;
    typedef uint64_t __attribute__((aligned(1))) unaligned;
    BESS_REF(BESS_REF(uint8_t)) strips = bess_root(db, "strips", &bess_ref_type);
    for (size_t i = 0; i < STRIPS; i++) {
        uint8_t *strip = *(*strips)[i * SCATTER % STRIPS];
        for (size_t at = PAGE_BYTES - (uintptr_t)strip % PAGE_BYTES; at < STRIP_BYTES; at += PAGE_BYTES)
            require(*(volatile unaligned *)(strip + at - 4) == UINT64_MAX / 0xff);
    }
    return 0;
}

/* Opening the neighbours of each page must not close the other for ever. Too few mappings are an error. */
START_TEST(process_with_few_mappings_left_loads_from_two_pages_at_once)
{
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, make_strips, NULL));
    expect_ok(bess_close(db));
    db = open_or_create("db");
    expect_ok(bess_run(db, BESS_READ_ONLY, load_across_pages, NULL));
    guard_close_all(db);
    size_t spare = 2 * (size_t)_i;
    uint8_t *hoard = hoard_mappings(spare);
    if (!hoard)
        return;
    int status = bess_run(db, BESS_READ_ONLY, load_across_pages, NULL);
    require(munmap(hoard, page_offset(HOARD_PAGES)) == 0);
    expect_status(status, status && spare < 20 ? BESS_LIMIT : BESS_OK);
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(process_with_no_mappings_left_gets_an_error_and_loses_nothing)
{
    bess_db *db = open_cold_tally("db");
    uint8_t *hoard = hoard_mappings(0);
    if (!hoard)
        return;
    expect_status(bess_run(db, 0, tally_bump, NULL), BESS_LIMIT);
    require(munmap(hoard, page_offset(HOARD_PAGES)) == 0);
    tally_add(db);
    expect_ok(bess_close(db));
    ck_assert_int_eq(tally_count_at("db"), 2);
}
END_TEST

#endif

void add_tests(TCase *tests)
{
    tcase_add_test(tests, every_second_page_of_1_gib_is_written_and_read);
    tcase_add_test(tests, scattered_stores_reach_the_mapping_limit);
#ifndef __SANITIZE_ADDRESS__
    tcase_add_loop_test(tests, process_with_few_mappings_left_reads_and_writes, 0, 4);
    tcase_add_loop_test(tests, process_with_few_mappings_left_grows_the_database, 14, 22);
    tcase_add_loop_test(tests, process_with_few_mappings_left_loads_from_two_pages_at_once, 1, 12);
    tcase_add_test(tests, process_with_no_mappings_left_gets_an_error_and_loses_nothing);
#endif
}
