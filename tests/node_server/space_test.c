/* A node server whose log cannot grow, so that a program's updates fail part of the way through a message. */
#include "tests/node_server/machine.h"

enum { WORDS = 11000, FILLS_MAX = 200 };

static bool declares;
static int64_t value; /* that the cells should hold */

static int64_t *words_of(bess_db *db, int index)
{
    return cell(db, index) - WORDS;
}

static int fill(bess_db *db, void *unused)
{
    (void)unused;
    for (int index = 0; index < CELLS; index++) {
        int64_t *words = words_of(db, index);
        words = declares ? bess_write(db, words, WORDS * sizeof *words) : words;
        for (int i = 0; i < WORDS; i++)
            words[i] = value + 1;
    }
    return 0;
}

static int check(bess_db *db, void *unused)
{
    (void)unused;
    for (int index = 0; index < CELLS; index++) {
        const int64_t *words = words_of(db, index);
        for (int i = 0; i < WORDS; i++)
            require(words[i] == value);
    }
    return 0;
}

/* These are transactions, or savepoints if it is called as a body. */
static int fill_until_full(bess_db *db, void *unused)
{
    int rc = BESS_OK;
    for (int i = 0; !rc && i < FILLS_MAX; i++) {
        rc = bess_run(db, 0, fill, NULL);
        value += !rc;
    }
    expect_status(rc, BESS_NO_SPACE);
    return bess_run(db, 0, check, unused);
}

static void check_elsewhere(bess_db *db)
{
    expect_ok(bess_run(db, BESS_READ_ONLY, check, NULL));
    expect_ok(bess_close(db));
}

START_TEST(updates_that_cannot_be_logged_are_undone)
{
    serve_start();
    cells_create(uri("db?log=maker&wait=60s"));
    pid_t node = node_start_with(FULL_DISK);
    bess_db *db = attach(_i & 1);
    declares = _i & 2;
    for (; value < 3; value++)
        expect_ok(bess_run(db, 0, fill, NULL));

    make_file("full", "", 0);
    expect_ok(_i & 4 ? bess_run(db, 0, fill_until_full, NULL) : fill_until_full(db, NULL));
    check_elsewhere(attach(true));
    check_elsewhere(join(NULL));
    require(unlink("full") == 0);
    expect_ok(bess_run(db, 0, fill, NULL));
    value++;
    check_elsewhere(db);

    node_end(node, SIGKILL);
    node = node_start("node", NULL);
    check_elsewhere(attach(false));
    machine_end(node);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, updates_that_cannot_be_logged_are_undone, 0, 8);
}
