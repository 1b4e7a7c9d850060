/* Workers with a log in each home move money between two servers, while they, the servers and a mirror are
 * killed or stopped at random, and disks vanish. The other mirror lives on, which is all that a mirrored log
 * asks. */
#include "tests/homes/puppet.h"

enum { WORKERS = 3, ROUNDS = 12, MONEY = 3 }; /* a worker's own cell counts its commits */

static struct serving far = {.folder = "far", .lease = "400ms"},
                      mirrors[2] = {{.memory = "8M"}, {.memory = "8M"}};
static pid_t workers[WORKERS];
static struct ledger {
    _Atomic int64_t begun[WORKERS], acknowledged[WORKERS], in_two_phases;
} * ledger;

struct transfer {
    bess_db *other;
    int worker;
    int64_t count;
};

static const char *uri_of(int worker, bool is_far, const char *wait)
{
    static char text[200];
    int size = snprintf(text, sizeof text, "bess://127.0.0.1:%d/db?wait=%s&log_size=256K&callback=%s",
                        is_far ? far.port : served.port, wait, worker == 1 ? "read" : "write");
    if (worker)
        snprintf(text + size, sizeof text - size, "&mirror=127.0.0.1:%d,127.0.0.1:%d%s", mirrors[0].port,
                 mirrors[1].port, worker == 2 && !is_far ? "&log=disk" : "");
    return text;
}

static bool spans_both(int64_t count)
{
    return count % 3 == 0;
}

static int move_money(bess_db *db, void *arg)
{
    struct transfer *transfer = arg;
    transfer->count = ++*cell(db, transfer->worker);
    if (transfer->count > ledger->begun[transfer->worker])
        ledger->begun[transfer->worker] = transfer->count;
    if (spans_both(transfer->count)) {
        *cell(db, MONEY) -= transfer->count;
        *cell(transfer->other, MONEY) += transfer->count;
    }
    return 0;
}

/* Returns at the first failure, which must be one that a crash or a stop explains. */
static void work_until_failure(bess_db *db, struct transfer *transfer)
{
    for (int commits = 0; commits < 1000000; commits++) {
        int rc = bess_run(db, 0, move_money, transfer);
        if (rc == BESS_CORRUPT || rc == BESS_INVALID || rc == BESS_NOT_FOUND || rc == BESS_LIMIT)
            ck_abort_msg("%s", bess_errmsg());
        if (rc)
            return;
        require(transfer->count > ledger->acknowledged[transfer->worker]);
        ledger->acknowledged[transfer->worker] = transfer->count;
        ledger->in_two_phases += spans_both(transfer->count);
        usleep(1000);
    }
}

static void work(int worker)
{
    for (int lives = 0; lives < 1000; lives++) {
        bess_db *db;
        struct transfer transfer = {.worker = worker};
        int rc = bess_open(uri_of(worker, false, "2s"), 0, &db);
        if (!rc)
            rc = bess_attach(db, uri_of(worker, true, "2s"), 0, &transfer.other);
        if (rc == BESS_CORRUPT || rc == BESS_INVALID)
            ck_abort_msg("%s", bess_errmsg());
        if (!rc)
            work_until_failure(db, &transfer);
        (void)bess_close(transfer.other);
        (void)bess_close(db);
        usleep(20000);
    }
}

static bool all_have_passed(const int64_t *marks)
{
    bool passed = true;
    for (int i = 0; i < WORKERS; i++) {
        if (waitpid(workers[i], NULL, WNOHANG))
            ck_abort_msg("worker %d has ended: %s", i, child_errors());
        passed &= ledger->acknowledged[i] >= marks[i];
    }
    return passed;
}

static void await_everyone(void)
{
    int64_t marks[WORKERS];
    for (int i = 0; i < WORKERS; i++)
        marks[i] = ledger->acknowledged[i] + 4;
    await(all_have_passed(marks));
}

static void crash(uint64_t victims)
{
    struct serving *daemons[] = {&served, &far, mirrors};
    for (int i = 0; i < WORKERS; i++)
        if (victims >> i & 1)
            kill_child(workers[i]);
    for (int i = 0; i < 3; i++)
        if (victims >> (WORKERS + i) & 1)
            server_process_end(daemons[i], SIGKILL);
    if (victims >> 2 & 1 && victims >> 6 & 1)
        shell("rm -rf disk");
    for (int i = 0; i < 3; i++)
        if (victims >> (WORKERS + i) & 1)
            server_process_start(daemons[i]);
    for (int i = 0; i < WORKERS; i++)
        if (victims >> i & 1)
            workers[i] = child_start(work, i);
}

static void stall(pid_t process)
{
    require(kill(process, SIGSTOP) == 0);
    usleep(1200000);
    require(kill(process, SIGCONT) == 0);
}

static void audit(void)
{
    bess_db *db = join(NULL), *other;
    expect_ok(bess_open(uri_of(0, true, "60s"), BESS_READ_ONLY, &other));
    int64_t moved = 0;
    for (int i = 0; i < WORKERS; i++) {
        int64_t count = cell_value(db, i);
        ck_assert_int_ge(count, ledger->acknowledged[i]);
        ck_assert_int_le(count, ledger->begun[i]);
        for (; count; count--)
            moved += spans_both(count) ? count : 0;
    }
    ck_assert_int_eq(cell_value(db, MONEY), -moved);
    ck_assert_int_eq(cell_value(other, MONEY), moved);
    expect_ok(bess_close(other));
    expect_ok(bess_close(db));
}

static bool recovers(bool is_far)
{
    char command[400];
    snprintf(command, sizeof command,
             "'" BIN_DIR "/bess' recover '%s' 2>&1 | grep -v '^recovered' | grep -vq '^nothing'",
             uri_of(2, is_far, "1s"));
    return system(command) != 0;
}

START_TEST(books_balance_in_every_home_whoever_is_killed)
{
    uint64_t state = test_seed();
    ledger = shared_memory(sizeof *ledger);
    served.lease = far.lease;
    serve_start();
    server_process_start(&far);
    for (int i = 0; i < 2; i++) {
        server_process_start(&mirrors[i]);
        cells_create(uri_of(0, i, "60s"));
    }
    for (int i = 0; i < WORKERS; i++)
        workers[i] = child_start(work, i);
    for (uint64_t round = 0; round < ROUNDS * soak(); round++) {
        await_everyone();
        if (round % 6 == 5)
            stall(round % 12 == 5 ? workers[random_below(&state, WORKERS)] : mirrors[0].process);
        crash((random_next(&state) & (random_next(&state) | 1U << 6)) | 1U << round % 6);
        if (random_below(&state, 2)) { /* again, during recovery */
            usleep(300000 + random_below(&state, 200000));
            crash(random_next(&state));
        }
    }
    await_everyone();
    for (int i = 0; i < WORKERS; i++)
        kill_child(workers[i]);
    await(recovers(false) + recovers(true) == 2);
    audit();
    require(ledger->in_two_phases >= ROUNDS);
    for (int i = 0; i < 2; i++)
        expect_exit(0, "check", "--strict", uri_of(0, i, "60s"));
    serve_end(SIGTERM);
    server_process_end(&far, SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, books_balance_in_every_home_whoever_is_killed);
}
