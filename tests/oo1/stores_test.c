/* The stores share their traversal code, so agreeing with each other proves too little. Here they face a
 * reference that works another way; then the benchmarks face stores that are wrong on purpose. */
#include "oo1/memory/memory.h"
#include "oo1/scale/scale.h"
#include "oo1/speed/speed.h"
#include "tests/support/support.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

enum { PARTS = 500 };

static const struct settings settings = {.parts = PARTS, .runs = 2, .seed = 1, .cache_bytes = 1 << 20};
static const struct store_kind *const real_kinds[] = {&store_bess,        &store_lmdb,   &store_lmdb_writemap,
                                                      &store_lmdb_random, &store_heap,   &store_bess_declared,
                                                      &store_berkeley,    &store_sqlite, &store_pmemobj};

/* Counts the paths to each part, hop by hop, and uses no list of incoming connections. */
static struct answer count_paths(const struct record *parts, uint32_t count, uint32_t root, bool reverse)
{
    uint64_t paths[9][1 + PARTS + INSERT_PARTS] = {0};
    struct answer answer = {0};
    paths[0][root] = 1;
    for (int hop = 0; hop <= 7; hop++) {
        for (uint32_t id = 1; id <= count; id++) {
            answer.visits += paths[hop][id];
            answer.sum += paths[hop][id] * visit(&parts[id - 1].attributes).sum;
            for (int place = 0; place < 3; place++) {
                uint32_t to = parts[id - 1].to[place];
                paths[hop + 1][reverse ? id : to] += paths[hop][reverse ? to : id];
            }
        }
    }
    return answer;
}

static struct answer answer_to(struct store *store, struct request request)
{
    struct answer answer;
    require(store_perform(store, &request, &answer));
    return answer;
}

static void expect_answer(struct answer got, struct answer wanted)
{
    require(got.visits == wanted.visits && got.sum == wanted.sum);
}

static void compare_reads(struct store *store, struct workload *workload, const struct record *parts)
{
    uint32_t count = workload->part_count;
    for (int run = 0; run < 10; run++) {
        struct request request = workload_next(workload, OPERATION_TRAVERSE);
        struct answer answer = answer_to(store, request);
        ck_assert_uint_eq(answer.visits, 3280);
        expect_answer(answer, count_paths(parts, count, request.ids[0], false));
        request = workload_next(workload, OPERATION_REVERSE);
        answer = answer_to(store, request);
        ck_assert_uint_ge(answer.visits, 820);
        expect_answer(answer, count_paths(parts, count, request.ids[0], true));
    }
    struct answer looked_up = {0}, scanned = {0};
    struct request request = workload_next(workload, OPERATION_LOOKUP);
    for (uint32_t i = 0; i < 1000; i++)
        answer_add(&looked_up, visit(&parts[request.ids[i] - 1].attributes));
    expect_answer(answer_to(store, request), looked_up);
    for (uint32_t i = 0; i < count; i++)
        answer_add(&scanned, visit(&parts[i].attributes));
    expect_answer(answer_to(store, workload_next(workload, OPERATION_SCAN)), scanned);
}

static void change_both(struct store *store, struct workload *workload, struct record *parts)
{
    struct request request = workload_next(workload, OPERATION_UPDATE_ONE);
    answer_to(store, request);
    parts[request.ids[0] - 1].attributes.x++;
    answer_to(store, workload_next(workload, OPERATION_UPDATE_ALL));
    for (uint32_t i = 0; i < PARTS; i++)
        parts[i].attributes.x++;
    request = workload_next(workload, OPERATION_INSERT);
    answer_to(store, request);
    memcpy(parts + PARTS, request.records, INSERT_PARTS * sizeof *parts);
}

START_TEST(a_store_agrees_with_the_reference)
{
    static struct record parts[PARTS + INSERT_PARTS];
    struct store store = {.kind = real_kinds[_i], .settings = &settings};
    struct workload workload;
    workload_start(&workload, PARTS, test_seed());
    require(workload_generate(&workload) && store.kind->open(&store));
    memcpy(parts, workload.loaded, PARTS * sizeof *parts);
    answer_to(&store, workload_next(&workload, OPERATION_LOAD));
    compare_reads(&store, &workload, parts);
    change_both(&store, &workload, parts);
    if (!store.kind->in_memory)
        require(store_close(&store) && store.kind->open(&store));
    compare_reads(&store, &workload, parts);
    require(store_close(&store));
    workload_free(&workload);
}
END_TEST

static void capture_errors(void)
{
    int file = open("errors", O_WRONLY | O_CREAT | O_APPEND, 0666);
    require(file >= 0 && dup2(file, STDERR_FILENO) >= 0 && close(file) == 0);
}

static void expect_disagreement(const char *work)
{
    char text[1000] = "", wanted[100];
    FILE *file = fopen("errors", "r");
    require(file && fgets(text, sizeof text, file) && fclose(file) == 0);
    snprintf(wanted, sizeof wanted, "disagree on the %s:", work);
    ck_assert_msg(strstr(text, wanted) && strstr(text, "faulty"), "not about the %s: %s", work, text);
}

typedef bool performer(struct store *store, const struct request *request, struct answer *answer);

/* LMDB, with another way to perform. */
static const struct store_kind *faulty(performer *perform)
{
    static struct store_kind kind;
    kind = store_lmdb;
    kind.name = "faulty";
    kind.perform = perform;
    capture_errors();
    return &kind;
}

static struct lie {
    enum operation operation;
    int skipped; /* such transactions before the one that is answered wrongly */
    struct answer error;
} lie;

static const struct lie lies[] = {
    {OPERATION_LOOKUP, 0, {.sum = 1}},
    {OPERATION_LOOKUP, 1, {.visits = 1}},
    {OPERATION_LOOKUP, 3, {.sum = 1}} /* a repeat */,
    {OPERATION_TRAVERSE, 1, {.sum = 1}} /* between an open and a close */,
    {OPERATION_TRAVERSE, 2, {.sum = 1}},
    {OPERATION_TRAVERSE, 4, {.sum = 1}} /* cached */,
    {OPERATION_REVERSE, 0, {.sum = 1}},
    {OPERATION_UPDATE_ONE, 0, {.sum = 1}},
    {OPERATION_UPDATE_ALL, 1, {.sum = 1}},
    {OPERATION_INSERT, 1, {.sum = 1}},
    {OPERATION_INSERT, 6, {.sum = 1}} /* the last cached one */,
};

static bool tell_lie(struct store *store, const struct request *request, struct answer *answer)
{
    bool ok = store_lmdb.perform(store, request, answer);
    if (request->operation == lie.operation && lie.skipped-- == 0)
        answer_add(answer, lie.error);
    return ok;
}

static void expect_speed_to_catch(performer *perform, enum operation operation)
{
    static struct speed_results results;
    const struct store_kind *kinds[] = {&store_heap, &store_lmdb, faulty(perform), NULL};
    ck_assert(!speed_measure(&settings, kinds, &results));
    expect_disagreement(operation_name(operation));
}

START_TEST(one_wrong_answer_is_caught)
{
    lie = lies[_i];
    expect_speed_to_catch(tell_lie, lie.operation);
}
END_TEST

/* No visit reads a connection's length. */
static bool spoil_a_length(struct store *store, const struct request *request, struct answer *answer)
{
    struct record records[INSERT_PARTS];
    struct request spoilt = *request;
    if (request->operation == OPERATION_INSERT) {
        spoilt.records = memcpy(records, request->records, sizeof records);
        records[INSERT_PARTS - 1].attributes.lengths[2]++;
    }
    return store_lmdb.perform(store, &spoilt, answer);
}

START_TEST(a_field_that_was_stored_wrongly_is_caught)
{
    expect_speed_to_catch(spoil_a_length, OPERATION_AUDIT);
}
END_TEST

/* Answers as if it had updated. */
static bool lose_updates(struct store *store, const struct request *request, struct answer *answer)
{
    if (request->operation != OPERATION_UPDATE_ALL)
        return store_lmdb.perform(store, request, answer);
    bool ok = store_lmdb.perform(store, &(struct request){.operation = OPERATION_SCAN}, answer);
    answer->sum += answer->visits;
    return ok;
}

START_TEST(the_memory_benchmark_catches_a_lost_commit)
{
    static struct memory_results results;
    const struct store_kind *kinds[] = {&store_lmdb, faulty(lose_updates), NULL};
    ck_assert(!memory_measure(&settings, kinds, &results));
    expect_disagreement("reopen and scan");
}
END_TEST

/* Its updates of one part are whole after a close, and a kill loses them. */
static uint32_t unsaved[1000], unsaved_count;

static bool put_off_updates(struct store *store, const struct request *request, struct answer *answer)
{
    if (request->operation != OPERATION_UPDATE_ONE)
        return store_lmdb.perform(store, request, answer);
    require(unsaved_count < sizeof unsaved / sizeof *unsaved);
    unsaved[unsaved_count++] = request->ids[0];
    bool ok = store_lmdb.perform(store, &(struct request){OPERATION_LOOKUP, 1, .ids = request->ids}, answer);
    for (uint32_t i = 0; i < unsaved_count; i++)
        answer->sum += unsaved[i] == request->ids[0];
    return ok;
}

static bool save_and_close(struct store *store)
{
    struct request request = {OPERATION_TRANSFER, unsaved_count, .ids = unsaved};
    unsaved_count = 0;
    return store_lmdb.perform(store, &request, &(struct answer){0}) && store_lmdb.close(store);
}

START_TEST(the_scale_benchmark_catches_a_commit_that_a_kill_loses)
{
    static struct scale_results results;
    struct store_kind kind = *faulty(put_off_updates);
    kind.close = save_and_close;
    struct settings sizes = settings;
    sizes.parts = PARTS * SCALE_SPAN;
    ck_assert(!scale_measure(&sizes, (const struct store_kind *[]){&kind, NULL}, &results));
    expect_disagreement("recovered parts");
}
END_TEST

/* The margins allow for the kernel's lazy counters and a sanitizer's own memory. */
START_TEST(the_gauge_counts_a_page_in_two_views_once_and_keeps_its_peak)
{
    const size_t size = 32 << 20;
    struct gauge gauge;
    struct footprint peak, later;
    require(gauge_start(&gauge));
    int file = memfd_create("cache", 0);
    require(file >= 0 && ftruncate(file, (off_t)(4 * size)) == 0);
    void *views[3];
    for (int i = 0; i < 3; i++) {
        int flags = MAP_POPULATE | (i ? MAP_SHARED : MAP_PRIVATE | MAP_ANONYMOUS);
        views[i] = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, i ? file : -1, 0);
        require(views[i] != MAP_FAILED);
    }
    require(gauge_read(&gauge, &peak));
    ck_assert_double_eq_tol((double)peak.used / (double)size, 2, 0.4);
    ck_assert_double_eq_tol((double)peak.resident / (double)size, 3, 0.4);
    for (int i = 0; i < 3; i++)
        require(munmap(views[i], size) == 0);
    require(close(file) == 0 && gauge_read(&gauge, &later));
    ck_assert_uint_ge(later.used, peak.used);
    gauge_stop(&gauge);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_store_agrees_with_the_reference, 0, STORES_MAX);
    tcase_add_loop_test(tests, one_wrong_answer_is_caught, 0, sizeof lies / sizeof *lies);
    tcase_add_test(tests, a_field_that_was_stored_wrongly_is_caught);
    tcase_add_test(tests, the_memory_benchmark_catches_a_lost_commit);
    tcase_add_test(tests, the_scale_benchmark_catches_a_commit_that_a_kill_loses);
    tcase_add_test(tests, the_gauge_counts_a_page_in_two_views_once_and_keeps_its_peak);
}
