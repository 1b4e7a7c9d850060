/* Real processes, killed at random while they move money by plain pointers and by declaration. */
#include "tests/network/bank.h"

static pid_t branches[BRANCHES];

static bool all_have_passed(const int64_t *marks)
{
    for (int i = 0; i < BRANCHES; i++)
        if (waitpid(branches[i], NULL, WNOHANG))
            ck_abort_msg("branch %d has ended: %s", i, child_errors());
    for (int i = 0; i < TELLERS; i++)
        if (tallies->acknowledged[i] <= marks[i])
            return false;
    return true;
}

static void await_every_teller(int more)
{
    int64_t marks[TELLERS];
    for (int i = 0; i < TELLERS; i++)
        marks[i] = tallies->acknowledged[i] + more;
    await(all_have_passed(marks));
}

/* So that a crash finds pages that several nodes have been changing at once. */
static void await_object_locks(void)
{
    await(stat_sum("nodes", "split") > 1);
    await(stat_sum("contended", "for_object") > 0);
}

/* Each bit names a branch, and the last one the server. */
static void crash(uint64_t victims)
{
    bool with_server = victims >> BRANCHES & 1;
    for (int i = 0; i < BRANCHES; i++)
        if (victims >> i & 1)
            kill_child(branches[i]);
    if (with_server)
        serve_end(victims >> (BRANCHES + 1) & 3 ? SIGKILL : SIGTERM);
    for (int i = 0; i < BRANCHES; i++)
        if (victims >> i & 1)
            branches[i] = branch_start(i);
    if (with_server)
        serve_start();
}

static void audit_and_check(void)
{
    bess_db *db = join(NULL);
    bank_audit(db);
    expect_ok(bess_close(db));
    expect_exit(0, "check", "--strict", uri("db?wait=60s"));
}

START_TEST(books_balance_whoever_is_killed)
{
    int rounds = _i ? 4 : 16;
    uint64_t state = test_seed() + _i;
    served.key = _i ? "key" : NULL;
    served.lease = "300ms";
    expect_exit(0, "keygen", "key");
    serve_start();
    bank_create();
    for (int i = 0; i < BRANCHES; i++)
        branches[i] = branch_start(i);
    for (int round = 0; round < rounds; round++) {
        await_every_teller(2);
        if (round % 4 == 3)
            audit_and_check();
        await_object_locks();
        crash(random_next(&state) | 1U << round % (BRANCHES + 1));
        while (random_below(&state, 2)) { /* again, during recovery */
            usleep(random_below(&state, 40000));
            crash(random_next(&state));
        }
    }
    await_every_teller(2);
    tallies->closing = true;
    for (int i = 0; i < BRANCHES; i++)
        expect_end(branches[i], 0);
    audit_and_check();
    serve_end(SIGTERM);

    shell("rm -r branch?");
    bess_db *db = open_or_create("served/db");
    bank_audit(db);
    ck_assert_uint_gt(counter(db, "pages"), 256);
    expect_ok(bess_close(db));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, books_balance_whoever_is_killed, 0, 2);
}
