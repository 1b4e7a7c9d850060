/* Windows stay open while they may, and close when they must. */
#include "tests/forwards/shop.h"

#include "bess/format/segment.h"
#include "client/map/guard.h"

#include <sys/mman.h>

static uint64_t both(const char *name)
{
    return counter(shop.orders, name) + counter(shop.stock, name);
}

START_TEST(a_warm_forward_costs_no_fault_and_no_protection)
{
    shop_open(_i);
    shop_fill();
    for (int i = 0; i < 100; i++) /* until the written pages have closed */
        ck_assert_int_eq(part_number(), 7);
    uint64_t faults = both("faults"), protects = both("protects");
    for (int i = 0; i < 100; i++)
        ck_assert_int_eq(part_number(), 7);
    ck_assert_uint_eq(both("faults"), faults);
    ck_assert_uint_eq(both("protects"), protects);
}
END_TEST

static int delete_and_undo(bess_db *db, void *logs)
{
    ck_assert_int_eq(part_number(), 7);
    delete_part(db, NULL);
    if (*(bool *)logs) /* a savepoint does */
        expect_stale();
    (void)*(part *volatile const *)the_forward(); /* leaves the window open on a grave */
    return UNDO;
}

static int undo_deletions(bess_db *db, void *unused)
{
    (void)db, (void)unused;
    for (int logs = 0; logs < 2; logs++) {
        expect_status(shop_run(delete_and_undo, &(bool){logs}), UNDO);
        ck_assert_int_eq(part_number(), 7);
    }
    return 0;
}

static int add_neighbour(bess_db *db, void *unused)
{
    (void)db, (void)unused;
    bess_new(shop.stock, &part_type);
    return 0;
}

START_TEST(a_rollback_brings_a_target_back)
{
    shop_open(_i);
    shop_fill();
    expect_ok(shop_run(add_neighbour, NULL)); /* so that no space is freed, which closes everything */
    undo_deletions(NULL, NULL);
    expect_ok(shop_run(undo_deletions, NULL));
    shop_check_and_close();
}
END_TEST

static int forward_and_undo(bess_db *db, void *ref)
{
    BESS_REF(part) forward = *(void **)ref = bess_forward(db, the_part());
    return (*forward)->number == 7 ? UNDO : 0;
}

static int cover_with_data(bess_db *db, void *place)
{
    for (int i = 0; i < 100; i++) {
        BESS_REF(char) bytes = bess_new_array(db, &bess_byte_type, 16);
        memset(*bytes, 1, 16);
        if (page_at(guarded_offset(db, *bytes)) == page_at(guarded_offset(db, place)) ||
            page_at(guarded_offset(db, bytes)) == page_at(guarded_offset(db, place)))
            return memcmp(bess_read(db, *bytes, 16), *bytes, 16) != 0;
    }
    return UNDO;
}

START_TEST(a_page_that_had_a_window_can_become_another_kind)
{
    void *place;
    shop_open(_i);
    expect_ok(shop_run(make_part, NULL));
    expect_status(shop_run(forward_and_undo, &place), UNDO);
    expect_ok(shop_run(cover_with_data, place));
    shop_check_and_close();
}
END_TEST

static int renew_forward(bess_db *db, void *unused)
{
    (void)unused;
    bess_delete(db, the_forward());
    bess_set_root(db, "part", bess_forward(db, the_part()));
    return 0;
}

/* Served, the other pair is another node. */
START_TEST(what_others_commit_closes_a_window)
{
    shop_open(_i);
    shop_fill();
    struct shop reader = shop;
    shop_open_as(_i - _i % PLACES, "other", "");
    struct shop writer = shop;
    for (int64_t round = 0; round < 3; round++) {
        expect_ok(shop_run(set_number, &round));
        shop = reader;
        ck_assert_int_eq(part_number(), round);
        shop = writer;
        expect_ok(shop_run(delete_part, NULL));
        expect_ok(shop_run(make_part, NULL));
        shop = reader;
        expect_stale();
        shop = writer;
        expect_ok(shop_run(renew_forward, NULL));
    }
}
END_TEST

static int find_forward(bess_db *db, void *ref)
{
    (void)db;
    *(BESS_REF(part) *)ref = the_forward();
    return 0;
}

static void expect_unmapped_in_child(void *address)
{
    unsigned char resident;
    pid_t child = child_fork();
    if (!child)
        _exit(mincore((void *)((uintptr_t)address & -(uintptr_t)PAGE_BYTES), 1, &resident) == 0);
    expect_end(child, 0);
}

START_TEST(a_forked_child_gets_no_window_and_nothing_in_its_place)
{
    void *forward;
    shop_open(AT_HOME);
    shop_fill();
    expect_ok(shop_run(find_forward, &forward));
    ck_assert_int_eq(part_number(), 7);
    expect_unmapped_in_child(forward);
    expect_ok(shop_run(delete_part, NULL));
    expect_unmapped_in_child(forward);
}
END_TEST

/* Each forward has a page to itself: it is the first of 252 to one target. */
enum { WIDE = 600 };

static int make_wide(bess_db *db, void *forwards)
{
    for (int i = 0; i < WIDE * SEGMENT_SLOTS; i++) {
        void *forward = bess_forward(db, the_part());
        if (i % SEGMENT_SLOTS == 0)
            ((void **)forwards)[i / SEGMENT_SLOTS] = forward;
    }
    return 0;
}

static int read_wide(bess_db *db, void *forwards)
{
    (void)db;
    for (int i = 0; i < WIDE; i++)
        require((*((BESS_REF(part) *)forwards)[i])->number == 7);
    return 0;
}

static size_t count_mappings(void)
{
    size_t count = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    for (int c; (c = getc_unlocked(maps)) != EOF;)
        count += c == '\n';
    fclose(maps);
    return count;
}

static void take_all_mappings_but(size_t left)
{
    enum { MOST = 1 << 17 };
    uint8_t *pages = mmap(NULL, (size_t)MOST * PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    size_t taken = 0;
    while (taken < MOST && !mprotect(pages + taken * PAGE_BYTES, PAGE_BYTES, PROT_READ))
        taken += 2;
    require(taken > left && !munmap(pages, left * PAGE_BYTES));
}

START_TEST(windows_give_way_when_mappings_run_short)
{
    static void *forwards[WIDE];
    shop_open(AT_HOME);
    shop_fill();
    expect_ok(shop_run(make_wide, forwards));
    size_t before = count_mappings();
    expect_ok(shop_run(read_wide, forwards));
    require(count_mappings() > before + WIDE / 2);
    expect_ok(shop_run(add_neighbour, NULL));
    require(count_mappings() < before + 50);

    guard_close_all(shop.orders);
    guard_count_windows(16000); /* as if they were other handles' */
    expect_ok(shop_run(read_wide, forwards));
    require(shop.orders->guard.windowed < WIDE / 2);
    guard_count_windows(-16000);

    if (!SANITIZED) { /* its allocator needs mappings too */
        guard_close_all(shop.orders);
        take_all_mappings_but(100);
        expect_ok(shop_run(read_wide, forwards));
        expect_ok(shop_run(delete_part, NULL));
        expect_stale();
    }
}
END_TEST

enum { ROUNDS = 400 };

struct worker {
    pthread_t thread;
    int manner;
    bool on_stock;
};

static int churn_stock(bess_db *db, void *unused)
{
    (void)unused;
    bess_delete(db, bess_new(db, &part_type));
    return 0;
}

static int churn_orders(bess_db *db, void *unused)
{
    (void)unused;
    const void *forward = bess_root(db, "part", NULL);
    bess_set_root(db, "part", NULL);
    bess_set_root(db, "part", forward); /* edits its page */
    return 0;
}

/* Each has one database alone, so the two recall from the reader's handles at once. */
static void *churn(void *arg)
{
    const struct worker *worker = arg;
    bess_db *db = open_or_create(shop_uri(worker->manner, worker->on_stock ? "stock" : "orders", "log", ""));
    for (int i = 0; i < ROUNDS; i++) {
        expect_ok(bess_run(db, BESS_LAZY, worker->on_stock ? churn_stock : churn_orders, NULL));
        sched_yield();
    }
    expect_ok(bess_close(db));
    return NULL;
}

static int add_one(bess_db *db, void *unused)
{
    (void)db, (void)unused;
    (*the_forward())->number++;
    return 0;
}

static void *count_up(void *arg)
{
    const struct worker *worker = arg;
    shop_open(worker->manner);
    for (int i = 0; i < ROUNDS; i++) {
        expect_ok(shop_run(add_one, NULL));
        sched_yield();
    }
    shop_close();
    return NULL;
}

START_TEST(threads_recall_both_pages_of_a_window_at_once)
{
    int manner = _i ? SERVED : AT_HOME;
    shop_open(manner);
    shop_fill();
    struct worker workers[] = {{.manner = manner, .on_stock = true}, {.manner = manner}, {.manner = manner}};
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        require(!pthread_create(&workers[i].thread, NULL, i < 2 ? churn : count_up, &workers[i]));
    for (int64_t i = 0, last = 7; i < ROUNDS; i++) {
        int64_t now = part_number();
        require(now >= last);
        last = now;
        sched_yield();
    }
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        require(!pthread_join(workers[i].thread, NULL));
    ck_assert_int_eq(part_number(), 7 + ROUNDS);
    shop_check_and_close();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_warm_forward_costs_no_fault_and_no_protection, 0, SERVED + 1);
    tcase_add_loop_test(tests, a_rollback_brings_a_target_back, 0, MANNERS);
    tcase_add_loop_test(tests, a_page_that_had_a_window_can_become_another_kind, 0, PLACES);
    tcase_add_loop_test(tests, what_others_commit_closes_a_window, 0, MANNERS);
    tcase_add_test(tests, a_forked_child_gets_no_window_and_nothing_in_its_place);
    tcase_add_test(tests, windows_give_way_when_mappings_run_short);
    tcase_add_loop_test(tests, threads_recall_both_pages_of_a_window_at_once, 0, 2);
}
