/* Histories in which the guarded view is closed, or pages come back, at an awkward moment. */
#include "tests/histories/shortage.h"
#include "tests/support/support.h"

#include <fcntl.h>
#include <unistd.h>

enum { TARGETS = 40, STOP = 7 };

struct scene {
    BESS_REF(const void *) links;
    BESS_REF(char) targets[TARGETS]; /* each fills most of an extent */
    BESS_REF(char) small;
    int round;
    uint64_t faults;
};

static int build(bess_db *db, void *arg)
{
    struct scene *scene = arg;
    scene->links = bess_new_array(db, &bess_ref_type, TARGETS);
    scene->small = bess_new_array(db, &bess_byte_type, 8);
    bess_set_root(db, "small", scene->small);
    for (int i = 0; i < TARGETS; i++)
        scene->targets[i] = bess_new_array(db, &bess_byte_type, BESS_OBJECT_MAX);
    return 0;
}

static bess_db *open_scene(const char *uri, struct scene *scene)
{
    bess_db *db = open_or_create(uri);
    expect_ok(bess_run(db, 0, build, scene));
    return db;
}

static int link_targets(bess_db *db, void *arg)
{
    struct scene *scene = arg;
    const volatile char *data[TARGETS];
    for (int i = 0; i < TARGETS; i++)
        data[i] = *scene->targets[i];
    (*scene->links)[scene->round] = scene->targets[scene->round];
    for (int i = 0; i <= scene->round; i++) /* pushes out the pages that describe the links */
        (void)data[i][0];
    scene->faults = counter(db, "faults");
    mapping_shortage = (struct shortage){0, 1};
    return 0;
}

static int check_links(bess_db *db, void *arg)
{
    (void)db;
    const struct scene *scene = arg;
    return memcmp(*scene->links, scene->targets, sizeof scene->targets) != 0;
}

/* Checking the links fetches pages, which evicts, which runs out of mappings and closes the whole view. A
 * fault of the library's own would then reenter it, or unwind to a body that has returned. */
START_TEST(commit_takes_no_fault_when_the_view_closes_under_it)
{
    struct scene scene;
    bess_db *db = open_scene("file:db?cache=64K", &scene);
    int closings = 0;
    for (scene.round = 0; scene.round < TARGETS; scene.round++) {
        expect_ok(bess_run(db, BESS_LAZY, link_targets, &scene));
        closings += !mapping_shortage.count;
        mapping_shortage.count = 0;
        require(counter(db, "faults") == scene.faults);
    }
    require(closings > 0);
    expect_ok(bess_run(db, BESS_READ_ONLY, check_links, &scene));
    expect_ok(bess_close(db));
}
END_TEST

/* After this, declared addresses are lent. */
static void hold_all_that_may_be_held(bess_db *db, const struct scene *scene)
{
    for (int i = 0; i < 2; i++)
        bess_read(db, *scene->targets[i], BESS_OBJECT_MAX);
}

static int delete_and_stop(bess_db *db, void *ref)
{
    bess_delete(db, ref);
    return STOP;
}

static int read_into_restored_object(bess_db *db, void *arg)
{
    const struct scene *scene = arg;
    hold_all_that_may_be_held(db, scene);
    char *bytes = bess_write(db, *scene->small, 8);
    require(bytes == *scene->small);
    memset(bytes, 'x', 8);
    expect_status(bess_run(db, 0, delete_and_stop, (void *)(uintptr_t)scene->small), STOP);
    int zeros = open("/dev/zero", O_RDONLY);
    require(read(zeros, bytes, 4) == 4);
    return close(zeros);
}

static int check_small(bess_db *db, void *wanted)
{
    BESS_REF(char) small = bess_root(db, "small", &bess_byte_type);
    return memcmp(*small, wanted, 8) != 0;
}

START_TEST(lent_address_outlasts_a_delete_that_is_rolled_back)
{
    struct scene scene;
    bess_db *db = open_scene("file:db?cache=4M", &scene);
    expect_ok(bess_run(db, 0, read_into_restored_object, &scene));
    expect_ok(bess_close(db));
    db = open_or_create("db");
    expect_ok(bess_run(db, BESS_READ_ONLY, check_small, (char[]){"\0\0\0\0xxxx"}));
    expect_ok(bess_close(db));
}
END_TEST

static int lend_new_object_and_stop(bess_db *db, void *address)
{
    BESS_REF(char) ref = bess_new_array(db, &bess_byte_type, 5000);
    *(char **)address = bess_write(db, *ref, 8);
    return STOP;
}

static int store_to_undone_object(bess_db *db, void *arg)
{
    hold_all_that_may_be_held(db, arg);
    char *stale;
    expect_status(bess_run(db, 0, lend_new_object_and_stop, &stale), STOP);
    *(volatile char *)stale = 1;
    return 0;
}

/* The page may be anything again, such as part of an index. */
START_TEST(lent_page_is_closed_when_a_rollback_changes_its_kind)
{
    struct scene scene;
    bess_db *db = open_scene("file:db?cache=4M", &scene);
    expect_status(bess_run(db, 0, store_to_undone_object, &scene), BESS_INVALID);
    expect_message("leads to no object");
    expect_ok(bess_close(db));
}
END_TEST

static int stop(bess_db *db, void *arg)
{
    (void)db;
    (void)arg;
    return STOP;
}

static int read_across_a_rollback(bess_db *db, void *arg)
{
    (void)arg;
    BESS_REF(char) small = bess_root(db, "small", &bess_byte_type);
    const char *bytes = bess_read(db, *small, 8);
    expect_status(bess_run(db, 0, stop, NULL), STOP);
    return bytes[0];
}

/* An exclusive lock writes to both logs, and so would fail where the files may only be read. */
START_TEST(reader_takes_no_exclusive_lock_after_a_rollback)
{
    struct scene scene;
    expect_ok(bess_close(open_scene("db", &scene)));
    bess_db *at_home = open_or_create("db"), *relocated = open_or_create("file:db?verify=on");
    expect_ok(bess_run(relocated, BESS_READ_ONLY, read_across_a_rollback, NULL));
    require(counter(relocated, "server_log_written_bytes") == 0);
    expect_ok(bess_close(relocated));
    expect_ok(bess_close(at_home));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, commit_takes_no_fault_when_the_view_closes_under_it);
    tcase_add_test(tests, lent_address_outlasts_a_delete_that_is_rolled_back);
    tcase_add_test(tests, lent_page_is_closed_when_a_rollback_changes_its_kind);
    tcase_add_test(tests, reader_takes_no_exclusive_lock_after_a_rollback);
}
