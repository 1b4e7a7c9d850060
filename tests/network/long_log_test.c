/* A log that takes longer to read than a lease lasts. */
#include "tests/network/served.h"

#include "bess/os/file.h"

enum { READ_MS = 20 };

static bool reads_are_slow;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names */
__typeof__(file_read) __real_file_read, __wrap_file_read;

int __wrap_file_read(const struct file *file, void *bytes, size_t size, uint64_t offset)
{
    if (reads_are_slow)
        usleep(READ_MS * 1000);
    return __real_file_read(file, bytes, size, offset);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* A small cache ships most pages, so that the replay has little to say to the server. */
static void commit_and_die(int unused)
{
    (void)unused;
    bess_db *db = open_or_create(uri("db?log=long&wait=60s&cache=256K"));
    expect_ok(bess_run(db, 0, fill_the_log, NULL));
    expect_ok(cell_try_add(db, 0, 5));
    raise(SIGKILL);
}

START_TEST(node_keeps_its_lease_while_it_replays)
{
    served.lease = "300ms";
    serve_start();
    cells_create(uri("db?log=first&wait=60s"));
    expect_end(child_start(commit_and_die, 0), -SIGKILL);
    reads_are_slow = true;
    bess_db *db = open_or_create(uri("db?log=long&wait=20s"));
    reads_are_slow = false;
    ck_assert_int_eq(cell_value(db, 0), 5);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, node_keeps_its_lease_while_it_replays);
}
