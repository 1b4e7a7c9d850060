/* Large objects at a page server, while other nodes run. */
#include "tests/large/text.h"
#include "tests/node_server/machine.h"

enum { NODES = 3, ROUNDS = 40, RECORD_BYTES = 1500, STREAM_BYTES = 4 * MIB };

struct writer {
    char name[2];
    uint64_t random, draft_random;
    struct text own, draft;
    int round;
};

/* A record is one byte repeated, which says who wrote it and when. The body may be run again. */
static int add_record(bess_db *db, void *arg)
{
    struct writer *writer = arg;
    writer->draft_random = writer->random;
    text_copy(&writer->draft, &writer->own);
    require(text_matches(db, large_named(db, writer->name), &writer->own));
    for (int i = 0; i < 3; i++)
        edit_randomly(db, large_named(db, writer->name), &writer->draft, &writer->draft_random, 30 * KIB);

    uint8_t record[RECORD_BYTES];
    memset(record, (writer->name[0] - 'a') * ROUNDS + writer->round, sizeof record);
    void *shared = large_named(db, "shared");
    uint64_t place = random_below(&writer->draft_random, bess_large_size(db, shared) / RECORD_BYTES + 1);
    bess_large_insert(db, shared, place * RECORD_BYTES, record, sizeof record);
    return 0;
}

static void write_records(int node)
{
    struct writer writer = {.name = {(char)('a' + node)}, .random = test_seed() + (uint64_t)node};
    bess_db *db = join(writer.name);
    for (; writer.round < ROUNDS; writer.round++) {
        expect_ok(bess_run(db, BESS_LAZY, add_record, &writer));
        text_copy(&writer.own, &writer.draft);
        writer.random = writer.draft_random;
    }
    expect_ok(bess_close(db));
    text_free(&writer.own);
    text_free(&writer.draft);
}

static int count_records(bess_db *db, void *count)
{
    bool seen[NODES * ROUNDS] = {0};
    uint8_t record[RECORD_BYTES];
    void *shared = bess_root(db, "shared", &bess_large_type);
    uint64_t size = shared ? bess_large_size(db, shared) : 0;
    for (uint64_t at = 0; at < size; at += sizeof record) {
        require(bess_large_read(db, shared, at, record, sizeof record) == sizeof record);
        require(!memcmp(record, record + 1, sizeof record - 1) && *record < sizeof seen && !seen[*record]);
        seen[*record] = true;
    }
    *(uint64_t *)count = size / sizeof record;
    return 0;
}

START_TEST(nodes_insert_into_one_object_at_once)
{
    serve_start();
    expect_ok(bess_close(open_or_create(uri("db?log=maker"))));
    pid_t nodes[NODES];
    for (int i = 0; i < NODES; i++)
        nodes[i] = child_start(write_records, i);
    bess_db *db = join(NULL);
    uint64_t count = 0;
    for (int i = 0; i < 20; i++, usleep(5000))
        expect_ok(bess_run(db, 0, count_records, &count));
    for (int i = 0; i < NODES; i++)
        expect_end(nodes[i], 0);
    expect_ok(bess_run(db, 0, count_records, &count));
    ck_assert_uint_eq(count, (uint64_t)NODES * ROUNDS);
    ck_assert_uint_eq(expect_sound(db)->large_objects, NODES + 1);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static int write_stream(bess_db *db, void *unused)
{
    (void)unused;
    bess_large_append(db, large_named(db, "a"), noise(&(uint64_t){1}, STREAM_BYTES), STREAM_BYTES);
    return 0;
}

static int read_stream(bess_db *db, void *arg)
{
    size_t step = *(const size_t *)arg;
    const uint8_t *wanted = noise(&(uint64_t){1}, STREAM_BYTES);
    uint8_t *bytes = bess_scratch(db, step);
    void *ref = large_named(db, "a");
    require(bess_large_size(db, ref) == STREAM_BYTES);
    for (size_t at = 0; at < STREAM_BYTES; at += step)
        require(bess_large_read(db, ref, at, bytes, step) == step && !memcmp(bytes, wanted + at, step));
    return 0;
}

START_TEST(a_stream_fetches_runs)
{
    serve_start();
    bess_db *db = open_or_create(uri("db?log=maker"));
    expect_ok(bess_run(db, 0, write_stream, NULL));
    ck_assert_uint_lt(counter(db, "messages"), STREAM_BYTES / PAGE_BYTES / 10);
    expect_ok(bess_close(db));
    for (size_t step = 512; step <= MIB; step *= 2048) {
        db = join(NULL);
        expect_ok(bess_run(db, 0, read_stream, &step));
        ck_assert_uint_lt(counter(db, "messages"), STREAM_BYTES / PAGE_BYTES / 10);
        expect_ok(bess_close(db));
    }
    serve_end(SIGTERM);
}
END_TEST

static int replace_and_die(bess_db *db, void *unused)
{
    (void)unused;
    bess_large_delete(db, large_named(db, "a"), 100, 2 * MIB);
    bess_large_insert(db, large_named(db, "a"), 50, noise(&(uint64_t){2}, 2 * MIB), 2 * MIB);
    return raise(SIGKILL);
}

static void commit_and_die(int unused)
{
    (void)unused;
    bess_db *db = open_or_create(uri("db?log=victim&cache=512K"));
    expect_ok(bess_run(db, 0, write_stream, NULL));
    (void)bess_run(db, 0, replace_and_die, NULL);
}

START_TEST(a_node_that_is_killed_keeps_its_commit_and_no_more)
{
    serve_start();
    expect_end(child_start(commit_and_die, 0), -SIGKILL);
    expect_ok(bess_close(join("victim")));
    bess_db *db = join(NULL);
    expect_ok(bess_run(db, 0, read_stream, &(size_t){MIB}));
    expect_sound(db);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static int make_empty(bess_db *db, void *unused)
{
    (void)unused;
    return !large_named(db, "empty");
}

static int remake_empty(bess_db *db, void *unused)
{
    bess_delete(db, large_named(db, "empty"));
    return make_empty(db, unused);
}

/* Deleting an empty object logs the transaction so far, and what follows changes some of that back. */
START_TEST(a_program_with_copies_deletes_an_empty_object)
{
    pid_t node = machine_start(NULL);
    bess_db *db = attach(true);
    expect_ok(bess_run(db, 0, make_empty, NULL));
    expect_ok(bess_run(db, 0, remake_empty, NULL));
    ck_assert_uint_eq(expect_sound(db)->large_objects, 1);
    expect_ok(bess_close(db));
    machine_end(node);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, nodes_insert_into_one_object_at_once);
    tcase_add_test(tests, a_program_with_copies_deletes_an_empty_object);
    tcase_add_test(tests, a_stream_fetches_runs);
    tcase_add_test(tests, a_node_that_is_killed_keeps_its_commit_and_no_more);
}
