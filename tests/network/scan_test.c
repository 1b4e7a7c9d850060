/* A scan fetches ahead. What it has fetched and not yet used must never be served stale. */
#include "tests/network/served.h"

enum { PAGES = 1500 };

struct sweep {
    int first, end;
    int expected, stored; /* it stores unless that is 0 */
};

static int sweep(bess_db *db, void *arg)
{
    const struct sweep *plan = arg;
    BESS_REF(BESS_REF(int)) refs = bess_root(db, "pages", &bess_ref_type);
    if (!refs) {
        refs = bess_new_array(db, &bess_ref_type, PAGES);
        bess_set_root(db, "pages", refs);
        for (int i = 0; i < PAGES; i++)
            (*refs)[i] = bess_new_array(db, &bess_byte_type, 4096);
    }
    for (int i = plan->first; i < plan->end; i++) {
        if (plan->stored)
            **(*refs)[i] = plan->stored;
        else
            require(**(*refs)[i] == plan->expected);
    }
    return 0;
}

START_TEST(a_scan_that_pauses_sees_what_was_written_meanwhile)
{
    serve_start();
    bess_db *db = open_or_create(uri("db?log=maker"));
    expect_ok(bess_run(db, 0, sweep, &(struct sweep){0, PAGES, .stored = 1}));
    expect_ok(bess_close(db));

    db = join("reader");
    expect_ok(bess_run(db, BESS_READ_ONLY, sweep, &(struct sweep){0, PAGES / 2, .expected = 1}));
    require(counter(db, "messages") < PAGES / 2 / 25);
    bess_db *other = join("writer");
    expect_ok(bess_run(other, 0, sweep, &(struct sweep){PAGES / 2, PAGES, .stored = 2}));
    expect_ok(bess_close(other));
    expect_ok(bess_run(db, BESS_READ_ONLY, sweep, &(struct sweep){PAGES / 2, PAGES, .expected = 2}));
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_scan_that_pauses_sees_what_was_written_meanwhile);
}
