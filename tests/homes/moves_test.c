/* Two databases share a log. A commit in "busy" shrinks its records, and so moves them, just when "quiet" has
 * noted a place among them. */
#include "recovery/checkpoint.h"
#include "tests/network/served.h"

#include <pthread.h>

enum step { IDLE, MAY_LOG, HAS_LOGGED, MAY_COMMIT, HAS_COMMITTED };

static _Atomic enum step step;
static _Thread_local bool interleaves;

static void pass(enum step from, enum step to, enum step until)
{
    if (!interleaves || step != from)
        return;
    step = to;
    await(step == until);
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
__typeof__(checkpoint_analyse) __real_checkpoint_analyse, __wrap_checkpoint_analyse;
__typeof__(checkpoint_take) __real_checkpoint_take, __wrap_checkpoint_take;
__typeof__(share_checkpoint) __real_share_checkpoint, __wrap_share_checkpoint;
__typeof__(share_next) __real_share_next, __wrap_share_next;

int __wrap_checkpoint_take(struct share *share, const struct dpt *dpt, struct list *transactions)
{
    pass(IDLE, MAY_LOG, HAS_LOGGED);
    return __real_checkpoint_take(share, dpt, transactions);
}

int __wrap_share_checkpoint(struct share *share, uint64_t start_lsn, uint64_t checkpoint_lsn, bool closing)
{
    pass(HAS_LOGGED, MAY_COMMIT, HAS_COMMITTED);
    return __real_share_checkpoint(share, start_lsn, checkpoint_lsn, closing);
}

int __wrap_checkpoint_analyse(struct share *share, struct dpt *dpt, struct list *transactions)
{
    pass(IDLE, MAY_LOG, HAS_LOGGED);
    return __real_checkpoint_analyse(share, dpt, transactions);
}

int __wrap_share_next(struct share *share, uint64_t *lsn, struct log_record *record)
{
    int rc = __real_share_next(share, lsn, record);
    if (!rc && record->body == share->body) /* it is in the frame being filled */
        pass(HAS_LOGGED, MAY_COMMIT, HAS_COMMITTED);
    return rc;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static int fill(bess_db *db, void *byte)
{
    for (int i = 0; i < CELLS; i++)
        memset(cell(db, i), *(int *)byte, 200);
    return 0;
}

/* The end of a savepoint logs its changes. */
static int fill_in_step(bess_db *db, void *unused)
{
    (void)unused;
    await(step == MAY_LOG);
    expect_ok(bess_run(db, 0, fill, &(int){2}));
    step = HAS_LOGGED;
    await(step == MAY_COMMIT);
    return 0;
}

static void *commit_in_step(void *busy)
{
    expect_ok(bess_run(busy, BESS_LAZY | BESS_NO_RESTORE, fill_in_step, NULL));
    step = HAS_COMMITTED;
    return NULL;
}

static bess_db *open_shared(const char *name)
{
    return open_or_create(uri("%s?wait=60s&log=shared&flush=1h", name));
}

static bess_db *start_busy(pthread_t *thread)
{
    bess_db *busy = open_shared("busy");
    expect_ok(bess_run(busy, 0, fill, &(int){1}));
    require(pthread_create(thread, NULL, commit_in_step, busy) == 0);
    return busy;
}

static void add_and_die(int truncates)
{
    bess_db *quiet = open_shared("quiet");
    expect_ok(cell_try_add(quiet, 0, 1));
    if (truncates) {
        pthread_t thread;
        start_busy(&thread);
        interleaves = true;
        expect_ok(bess_truncate(quiet));
        require(step == HAS_COMMITTED);
    }
    expect_ok(cell_try_add(quiet, 0, 1));
    raise(SIGKILL);
}

static void crash(bool truncates)
{
    served.lease = "20s";
    serve_start();
    cells_create(uri("busy?wait=60s&log=shared"));
    cells_create(uri("quiet?wait=60s&log=shared"));
    expect_end(child_start(add_and_die, truncates), -SIGKILL);
}

START_TEST(an_empty_checkpoint_keeps_its_place)
{
    crash(true);
    bess_db *quiet = open_shared("quiet");
    ck_assert_int_eq(cell_value(quiet, 0), 2);
    expect_ok(bess_close(quiet));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(a_scan_keeps_its_place)
{
    pthread_t thread;
    crash(false);
    bess_db *busy = start_busy(&thread);
    interleaves = true;
    bess_db *quiet = open_shared("quiet");
    require(step == HAS_COMMITTED && pthread_join(thread, NULL) == 0);
    ck_assert_int_eq(cell_value(quiet, 0), 2);
    expect_ok(bess_close(quiet));
    expect_ok(bess_close(busy));
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, an_empty_checkpoint_keeps_its_place);
    tcase_add_test(tests, a_scan_keeps_its_place);
}
