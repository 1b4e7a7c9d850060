/* One transaction that changes four times the cache. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include <fcntl.h>
#include <sys/stat.h>

enum {
    CACHE_MIB = 8,
    CACHE_PAGES = CACHE_MIB * SHEETS_PER_MIB,
    SHEETS = 4 * CACHE_PAGES,
    TEXT_BYTES = 64,
    OVERHEAD_MIB = 12, /* twins, held pages, and the buffers of the page server and the logs */
    GIVE_UP = 7,
};

#define URI "file:db?cache=8M"

enum { DECLARED = 1, ROLLED_BACK = 2, RELOCATED = 4, VARIANTS = 8 };

struct change {
    int variant;
    uint64_t peak_pages, peak_bytes;
};

/* The private memory in use, and the caches: those count whether or not a view has touched their pages. */
static uint64_t memory_in_use(void)
{
    char text[256] = "", *at = text;
    int statm = open("/proc/self/statm", O_RDONLY);
    require(statm >= 0 && read(statm, text, sizeof text - 1) > 0 && close(statm) == 0);
    (void)strtoull(at, &at, 10);
    uint64_t resident = strtoull(at, &at, 10), shared = strtoull(at, &at, 10);
    uint64_t bytes = (resident - shared) * SHEET_BYTES;
    for (int descriptor = 0; descriptor < 128; descriptor++) {
        struct stat status;
        if (fcntl(descriptor, F_GET_SEALS) >= 0 && fstat(descriptor, &status) == 0 && !status.st_nlink)
            bytes += (uint64_t)status.st_blocks * 512;
    }
    return bytes;
}

static void measure(bess_db *db, struct change *change)
{
    uint64_t pages = counter(db, "cached_pages"), bytes = memory_in_use();
    if (pages > change->peak_pages)
        change->peak_pages = pages;
    if (bytes > change->peak_bytes)
        change->peak_bytes = bytes;
}

static int change_all(bess_db *db, void *arg)
{
    struct change *change = arg;
    pads all = sheets_find(db);
    for (size_t i = 0; i < SHEETS; i++) {
        sheet *at = sheet_at(all, i);
        if (change->variant & DECLARED)
            at = bess_write(db, at, sizeof *at);
        at->mark = i + 1;
        at->link = pad_of(all, SHEETS - 1 - i);
        memset(at->text, 'a' + (int)(i % 26), TEXT_BYTES);
        if (i % 200 == 0)
            measure(db, change);
    }
    require(sheet_at(all, SHEETS / 2)->mark == SHEETS / 2 + 1); /* its own change, back from the disk */
    return change->variant & ROLLED_BACK ? GIVE_UP : 0;
}

static int check_all(bess_db *db, void *changed)
{
    pads all = sheets_find(db);
    for (size_t i = 0; i < SHEETS; i++) {
        sheet wanted = {0};
        if (*(bool *)changed) {
            wanted.mark = i + 1;
            wanted.link = pad_of(all, SHEETS - 1 - i);
            memset(wanted.text, 'a' + (int)(i % 26), TEXT_BYTES);
        }
        require(memcmp(sheet_at(all, i), &wanted, sizeof wanted) == 0);
    }
    return 0;
}

static void create_sheets(int unused)
{
    (void)unused;
    sheets_create(URI, SHEETS);
}

START_TEST(four_times_the_cache_spills_in_bounded_memory)
{
    expect_end(child_start(create_sheets, 0), 0); /* so that none of the memory in use here is its */
    uint64_t before = memory_in_use();
    bess_db *first = _i & RELOCATED ? open_or_create(URI) : NULL, *db = open_or_create(URI);
    ck_assert_uint_eq(counter(db, "relocated"), first != NULL);

    struct change change = {.variant = _i};
    bool changed = !(_i & ROLLED_BACK);
    expect_status(bess_run(db, 0, change_all, &change), changed ? BESS_OK : GIVE_UP);
    measure(db, &change);
    ck_assert_uint_le(change.peak_pages, CACHE_PAGES);
    ck_assert_uint_ge(counter(db, "evictions"), SHEETS - CACHE_PAGES);
    ck_assert_uint_ge(counter(db, "pages_written"), SHEETS / 2);
    if (!SANITIZED) { /* the sanitizer keeps freed memory */
        uint64_t caches = first ? 2 : 1;
        ck_assert_uint_ge(change.peak_bytes - before, caches * CACHE_MIB << 19);
        ck_assert_uint_le(change.peak_bytes - before, (caches * CACHE_MIB + OVERHEAD_MIB) << 20);
    }

    expect_ok(bess_run(db, BESS_READ_ONLY, check_all, &changed));
    expect_ok(bess_close(db));
    expect_ok(bess_close(first));
    db = open_or_create(URI);
    expect_ok(bess_run(db, BESS_READ_ONLY, check_all, &changed));
    expect_ok(bess_close(db));
}
END_TEST

/* Each address is used only after as many further pages have been declared as bess.h allows. The first
 * stays good to the end, and meanwhile plain reads keep the clock turning. */
static int read_into_all(bess_db *db, void *unused)
{
    (void)unused;
    enum { DELAY = SHEETS_PER_MIB - 1 };
    struct gate pipe = gate_make();
    pads all = sheets_find(db);
    uint64_t **marks = bess_scratch(db, SHEETS * sizeof *marks);
    for (uint64_t i = 0; i < SHEETS + DELAY; i++) {
        if (i < SHEETS)
            marks[i] = bess_write(db, &sheet_at(all, i)->mark, sizeof **marks);
        for (size_t j = 0; i == SHEETS - 1 && j < SHEETS; j++)
            require(!sheet_at(all, j)->link);
        if (i < DELAY)
            continue;
        uint64_t number = (i - DELAY + 1) % SHEETS, mark = number + 1;
        require(write(pipe.ends[1], &mark, sizeof mark) == sizeof mark);
        require(read(pipe.ends[0], marks[number], sizeof mark) == sizeof mark);
    }
    return 0;
}

static int check_marks(bess_db *db, void *unused)
{
    (void)unused;
    pads all = sheets_find(db);
    for (size_t i = 0; i < SHEETS; i++)
        require(sheet_at(all, i)->mark == i + 1);
    return 0;
}

START_TEST(read_2_through_bess_write_works_late_in_four_times_the_cache)
{
    sheets_create(URI, SHEETS);
    bess_db *first = _i ? open_or_create(URI) : NULL, *db = open_or_create(URI);
    expect_ok(bess_run(db, 0, read_into_all, NULL));
    ck_assert_uint_ge(counter(db, "evictions"), SHEETS - CACHE_PAGES);
    expect_ok(bess_close(db));
    expect_ok(bess_close(first));
    db = open_or_create(URI);
    expect_ok(bess_run(db, BESS_READ_ONLY, check_marks, NULL));
    expect_ok(bess_close(db));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, four_times_the_cache_spills_in_bounded_memory, 0, VARIANTS);
    tcase_add_loop_test(tests, read_2_through_bess_write_works_late_in_four_times_the_cache, 0, 2);
}
