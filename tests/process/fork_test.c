/* Forked children, and other processes that want the same database. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/prctl.h>

enum deed { EXITS, STORES, STORES_DECLARED, EXECS, CALLS, RETURNS, DEEDS };

struct plan {
    enum deed deed;
    bool in_child;
};

static int bump_fork_bump(bess_db *db, void *arg)
{
    struct plan *plan = arg;
    volatile int64_t *count = &tally_find(db)->count;
    volatile int64_t *declared = bess_write(db, (int64_t *)count, sizeof *count);
    ++*count;
    pid_t child = child_fork();
    if (child) {
        bool stores = plan->deed == STORES || plan->deed == STORES_DECLARED;
        expect_end(child, stores ? -SIGSEGV : 0);
        require(*count == 2);
        return tally_bump(db, NULL);
    }
    plan->in_child = true;
    if (plan->deed == EXITS)
        exit(0); /* with the program's exit handlers */
    if (plan->deed == EXECS)
        execlp("sh", "sh", "-c", "ls -l /proc/self/fd >&2", NULL);
    if (plan->deed == STORES || plan->deed == STORES_DECLARED)
        *(plan->deed == STORES ? count : declared) = 99;
    if (plan->deed == CALLS)
        bess_set_root(db, "tally", NULL);
    return 0;
}

static void expect_useless(bess_db *db)
{
    uint64_t value;
    expect_status(bess_run(db, 0, tally_bump, NULL), BESS_INVALID);
    expect_message("forked child");
    expect_status(bess_flush(db), BESS_INVALID);
    expect_status(bess_counter(db, "faults", &value), BESS_INVALID);
    expect_ok(bess_close(db));
}

START_TEST(fork_in_a_transaction_leaves_the_parent_unharmed)
{
    require(signal(SIGSEGV, SIG_DFL) != SIG_ERR);
    bess_db *first = open_cold_tally("db"), *second = _i / DEEDS ? open_or_create("db") : NULL;
    bess_db *db = second ? second : first;
    struct plan plan = {.deed = _i % DEEDS};
    int status = bess_run(db, 0, bump_fork_bump, &plan);
    if (plan.in_child) {
        expect_status(status, BESS_INVALID);
        expect_useless(db);
        expect_status(bess_open("db", 0, &db), BESS_BUSY);
        _exit(0);
    }
    expect_ok(status);
    if (plan.deed == STORES)
        expect_errors("by a forked child");
    if (plan.deed == EXECS)
        ck_assert_msg(strstr(child_errors(), "/errors") && !strstr(child_errors(), "/test/db") &&
                          !strstr(child_errors(), "bess-cache"),
                      "the new program's descriptors are: %s", child_errors());
    tally_add(db);
    expect_ok(bess_close(second));
    expect_ok(bess_close(first));
    ck_assert_int_eq(tally_count_at("db"), 4);
}
END_TEST

static struct gate ready, finish;

static int fork_and_die(bess_db *db, void *unused)
{
    tally_bump(db, unused);
    if (child_fork())
        return raise(SIGKILL);
    gate_open(ready);
    gate_pass(finish);
    _exit(0);
}

static void commit_then_fork_and_die(int unused)
{
    (void)unused;
    bess_db *db = open_or_create("db");
    tally_add(db);
    expect_ok(bess_run(db, 0, fork_and_die, NULL));
}

START_TEST(forked_child_that_outlives_a_killed_parent_keeps_no_lock)
{
    require(prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);
    ready = gate_make();
    finish = gate_make();
    expect_end(child_start(commit_then_fork_and_die, 0), -SIGKILL);
    gate_pass(ready);
    ck_assert_int_eq(tally_count_at("db"), 1);
    int status;
    require(waitpid(-1, &status, WNOHANG) == 0); /* the orphan is still alive */
    gate_open(finish);
    require(wait(&status) > 0 && status == 0);
}
END_TEST

static void open_when_told(int unused)
{
    (void)unused;
    gate_pass(ready);
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, BESS_LAZY, tally_bump, NULL));
    expect_ok(bess_close(db));
}

/* The lazy commit gives the parent a thread that the child lacks. */
START_TEST(forked_child_opens_the_database_once_the_parent_has_closed_it)
{
    ready = gate_make();
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, SANITIZED ? 0 : BESS_LAZY, tally_bump, NULL));
    pid_t child = child_start(open_when_told, 0);
    expect_ok(bess_close(db));
    gate_open(ready);
    expect_end(child, 0);
    ck_assert_int_eq(tally_count_at("db"), 2);
}
END_TEST

static void expect_busy(int flags)
{
    bess_db *db;
    expect_status(bess_open("db", (unsigned)flags, &db), BESS_BUSY);
    expect_message("open in another process");
    require(!db);
}

START_TEST(second_process_gets_busy)
{
    bess_db *db = open_or_create("db");
    tally_add(db);
    /* Neither a second handle's end nor a stray close of the file may drop the lock. */
    expect_ok(bess_close(open_or_create("db")));
    FILE *data = fopen("db/data", "r");
    require(data && fclose(data) == 0);
    expect_end(child_start(expect_busy, 0), 0);
    expect_end(child_start(expect_busy, BESS_CREATE), 0);
    expect_end(child_start(expect_busy, BESS_READ_ONLY), 0);
    expect_end(child_spawn((const char *[]){"mv", "db", "people.bess", NULL}, NULL), 0);
    expect_end(child_spawn((const char *[]){BIN_DIR "/people", NULL}, NULL), 1);
    expect_errors("open in another process");
    tally_add(db);
    expect_ok(bess_close(db));
    ck_assert_int_eq(tally_count_at("people.bess"), 2);
}
END_TEST

/* The sanitizer's allocator may be left locked by a fork beside a busy thread. */
#ifndef __SANITIZE_ADDRESS__

static atomic_bool stopping;

static void *open_and_close(void *rounds)
{
    while (!atomic_load(&stopping)) {
        bess_db *db = open_or_create("db");
        tally_add(db);
        expect_ok(bess_close(db));
        ++*(int64_t *)rounds;
        usleep(1000);
    }
    return NULL;
}

static void add_to_own(int unused)
{
    (void)unused;
    bess_db *db = open_or_create("own");
    tally_add(db);
    expect_ok(bess_close(db));
}

START_TEST(fork_beside_a_busy_thread_leaves_the_child_a_working_library)
{
    enum { FORKS = 20 };
    pthread_t thread;
    int64_t rounds = 0;
    expect_ok(bess_close(open_or_create("db")));
    require(pthread_create(&thread, NULL, open_and_close, &rounds) == 0);
    for (int i = 0; i < FORKS; i++)
        expect_end(child_start(add_to_own, 0), 0);
    atomic_store(&stopping, true);
    require(pthread_join(thread, NULL) == 0);
    ck_assert_int_eq(tally_count_at("own"), FORKS);
    ck_assert_int_eq(tally_count_at("db"), rounds);
}
END_TEST

#endif

static _Atomic enum { LOCK_AS_USUAL, LOCK_SLOWLY, LOCK_BEGUN, LOCK_FORKED } lock_stage;

int __real_flock(int file, int operation);

/* A fork that waits for the lock to be taken cannot say so, hence the limit. */
int __wrap_flock(int file, int operation)
{
    if (lock_stage == LOCK_SLOWLY)
        lock_stage = LOCK_BEGUN;
    for (int i = 0; i < 300 && lock_stage == LOCK_BEGUN; i++)
        usleep(1000);
    return __real_flock(file, operation);
}

static void *pass_through(void *unused)
{
    expect_ok(bess_close(open_or_create("db")));
    return unused;
}

/* The library's own threads take locks too, as on an archive at each checkpoint. */
START_TEST(fork_while_another_thread_takes_a_lock_does_not_keep_it)
{
    pass_through(NULL);
    pthread_t thread;
    int ends[2];
    lock_stage = LOCK_SLOWLY;
    require(pipe(ends) == 0 && pthread_create(&thread, NULL, pass_through, NULL) == 0);
    for (int i = 0; lock_stage != LOCK_BEGUN; i++)
        require(i < 60000 && usleep(1000) == 0);
    pid_t child = child_fork();
    if (!child)
        _exit(close(ends[1]) || read(ends[0], &(char){0}, 1));
    lock_stage = LOCK_FORKED;
    require(pthread_join(thread, NULL) == 0);
    pass_through(NULL);
    require(close(ends[1]) == 0 && close(ends[0]) == 0);
    expect_end(child, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, fork_while_another_thread_takes_a_lock_does_not_keep_it);
    tcase_add_loop_test(tests, fork_in_a_transaction_leaves_the_parent_unharmed, 0, 2 * DEEDS);
    tcase_add_test(tests, forked_child_that_outlives_a_killed_parent_keeps_no_lock);
    tcase_add_test(tests, forked_child_opens_the_database_once_the_parent_has_closed_it);
    tcase_add_test(tests, second_process_gets_busy);
#ifndef __SANITIZE_ADDRESS__
    tcase_add_test(tests, fork_beside_a_busy_thread_leaves_the_child_a_working_library);
#endif
}
