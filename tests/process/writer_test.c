/* The thread that writes an embedded database's pages back. The tests hold it at one of its writes or syncs
 * until the program waits for it, so that what the program does meanwhile is sure to overlap. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include "client/engine/engine.h"
#include "client/handle.h"

#define URI "file:db?log_size=1M"
#define OWN_URI "file:own?log_size=1M"

enum {
    LOG_BYTES = 1 << 20,
    SHEETS = 2 * SHEETS_PER_MIB,
    SHEETS_PER_COMMIT = 8,
    TEXT_BYTES = 200,
    COMMITS = 600, /* which fill the log twice */
    POLLS_MAX = 2000000,
};

static struct disk real_disk;
static struct sideline real_sideline;
static _Thread_local bool is_program;
static atomic_int calls, hold_at, failure; /* of the writer; none is held or fails at 0 */
static atomic_bool is_held;
static struct gate resume;
static int64_t *acknowledged;
static int refusals_max, refused;

int __real_pthread_create(pthread_t *thread, const pthread_attr_t *how, void *(*run)(void *), void *arg);
int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *how, void *(*run)(void *), void *arg);

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *how, void *(*run)(void *), void *arg)
{
    if (refused >= refusals_max)
        return __real_pthread_create(thread, how, run, arg);
    refused++;
    return EAGAIN;
}

static int before_call(void)
{
    if (is_program || ++calls != hold_at)
        return 0;
    is_held = true;
    gate_pass(resume);
    return -failure;
}

/* No power is cut here, so the program's own thread is spared its many syncs. */
static int write_or_hold(struct disk *disk, int file, const void *bytes, size_t size, uint64_t offset,
                         bool durable)
{
    int result = before_call();
    return result ? result : real_disk.write(disk, file, bytes, size, offset, durable && !is_program);
}

static int sync_or_hold(struct disk *disk, int file)
{
    int result = before_call();
    return result || is_program ? result : real_disk.sync(disk, file);
}

static bool start_and_settle(struct sideline *sideline, void (*job)(void *arg), void *arg)
{
    bool started = real_sideline.start(sideline, job, arg);
    for (int polls = 0; sideline->busy && !is_held; polls++) {
        require(polls < POLLS_MAX);
        usleep(100);
    }
    return started;
}

static void release_and_await(struct sideline *sideline)
{
    if (atomic_exchange(&is_held, false))
        gate_open(resume);
    real_sideline.await(sideline);
}

static void prepare(void)
{
    is_program = true;
    acknowledged = shared_memory(sizeof *acknowledged);
    real_disk = *system_disk();
    system_disk()->write = write_or_hold;
    system_disk()->sync = sync_or_hold;
    sheets_create(URI, SHEETS);
}

static bess_db *open_watched(const char *uri, int call)
{
    bess_db *db = open_or_create(uri);
    struct sideline *sideline = &db->engine->writer.sideline;
    real_sideline.start = sideline->start;
    real_sideline.await = sideline->await;
    sideline->start = start_and_settle;
    sideline->await = release_and_await;
    resume = gate_make();
    is_held = false;
    calls = 0;
    hold_at = call;
    return db;
}

static size_t sheet_number(int64_t commit, int index)
{
    return (size_t)(commit * 37 + index * 61L) % SHEETS;
}

/* A mark sums its commits' numbers, so a lost change shows whatever came after it. */
static int change_sheets(bess_db *db, void *unused)
{
    (void)unused;
    int64_t commit = ++tally_find(db)->count;
    pads all = sheets_find(db);
    for (int i = 0; i < SHEETS_PER_COMMIT; i++) {
        sheet *changed = sheet_at(all, sheet_number(commit, i));
        changed->mark += (uint64_t)commit;
        memset(changed->text, (uint8_t)changed->mark, TEXT_BYTES);
    }
    return 0;
}

static int check_sheets(bess_db *db, void *count)
{
    uint64_t marks[SHEETS] = {0};
    for (int64_t commit = 1; commit <= *(int64_t *)count; commit++)
        for (int i = 0; i < SHEETS_PER_COMMIT; i++)
            marks[sheet_number(commit, i)] += (uint64_t)commit;
    pads all = sheets_find(db);
    for (size_t i = 0; i < SHEETS; i++) {
        require(sheet_at(all, i)->mark == marks[i]);
        for (size_t at = 0; at < TEXT_BYTES; at++)
            require((uint8_t)sheet_at(all, i)->text[at] == (uint8_t)marks[i]);
    }
    return 0;
}

static void expect_commits(bess_db *db, int64_t count)
{
    ck_assert_int_eq(tally_count(db), count);
    expect_ok(bess_run(db, BESS_READ_ONLY, check_sheets, &count));
}

static void expect_commits_at(const char *uri, int64_t count)
{
    bess_db *db;
    expect_ok(bess_open(uri, 0, &db));
    expect_commits(db, count);
    expect_ok(bess_close(db));
}

static void commit_one(bess_db *db)
{
    expect_ok(bess_run(db, 0, change_sheets, NULL));
    ++*acknowledged;
    require(counter(db, "log_file_bytes") <= LOG_BYTES);
    require(counter(db, "server_log_file_bytes") <= LOG_BYTES);
}

static void commit_many(bess_db *db)
{
    for (int i = 0; i < COMMITS; i++)
        commit_one(db);
}

/* And once more, which must not wait for the writer. */
static void commit_until_held(bess_db *db)
{
    for (int i = 0; i < COMMITS && !is_held; i++)
        commit_one(db);
    require(is_held);
    commit_one(db);
    require(is_held);
}

/* With the small cache, pages are also shipped again and fetched while they are being written. */
START_TEST(commits_go_on_while_the_writer_is_held)
{
    prepare();
    bess_db *db = open_watched(_i ? URI "&cache=1M" : URI, 1);
    int overlaps = 0;
    for (int i = 0; i < 2 * COMMITS; i++) {
        bool was_held = is_held;
        if (!was_held)
            hold_at = calls + 1 + i % 4;
        commit_one(db);
        overlaps += is_held;
        if (is_held && !was_held && i % 2)
            expect_commits(db, *acknowledged);
    }
    ck_assert_int_gt(overlaps, 0);
    ck_assert_uint_gt(counter(db, "checkpoints"), 2);
    expect_ok(bess_close(db));
    expect_commits_at("db", *acknowledged);
}
END_TEST

static void commit_and_die(int call)
{
    commit_until_held(open_watched(URI, call));
    if (call % 2)
        exit(0); /* with the program's exit handlers */
    require(raise(SIGKILL) == 0);
}

START_TEST(process_that_ends_beside_the_writer_loses_nothing)
{
    prepare();
    for (int call = 1; call < 100; call += 1 + call / 4) {
        expect_end(child_start(commit_and_die, call), call % 2 ? 0 : -SIGKILL);
        expect_commits_at(URI, *acknowledged);
    }
}
END_TEST

enum upkeep { CLOSES, TRUNCATES, COMPACTS, BACKS_UP, UPKEEPS };

START_TEST(upkeep_waits_for_the_writer)
{
    prepare();
    bess_db *db = open_watched(URI, _i < UPKEEPS ? 1 : 20);
    commit_until_held(db);
    enum upkeep upkeep = _i % UPKEEPS;
    expect_ok(upkeep == CLOSES      ? bess_close(db)
              : upkeep == TRUNCATES ? bess_truncate(db)
              : upkeep == COMPACTS  ? bess_compact(db, NULL, NULL)
                                    : bess_backup(db, "copy", NULL, NULL));
    require(!is_held);
    if (upkeep == BACKS_UP) {
        shell("'" BIN_DIR "/bess' restore copy restored");
        expect_commits_at("restored", *acknowledged);
    }
    if (upkeep != CLOSES) {
        commit_many(db);
        expect_ok(bess_close(db));
    }
    shell("rm -r db/log"); /* a clean close leaves nothing there */
    expect_commits_at("db", *acknowledged);
}
END_TEST

/* The logs have all their segments by then. A failure to make one passes, and the program need not hear. */
static bess_db *open_grown(int call)
{
    bess_db *db = open_watched(URI, 0);
    commit_many(db);
    hold_at = calls + call;
    return db;
}

START_TEST(failure_of_the_writer_reaches_the_program)
{
    prepare();
    bess_db *db = open_grown(1 + _i / 2 * 10);
    commit_until_held(db);
    failure = EIO;
    int status = BESS_OK;
    for (int i = 0; _i % 2 && i < COMMITS && !status; i++)
        *acknowledged += !(status = bess_run(db, 0, change_sheets, NULL));
    expect_status(status, _i % 2 ? BESS_IO : BESS_OK);
    expect_status(bess_close(db), BESS_IO);
    expect_message("every commit is safe");
    expect_message("input/output error");
    expect_commits_at("db", *acknowledged);
}
END_TEST

static int refuse_write(struct disk *disk, int file, const void *bytes, size_t size, uint64_t offset,
                        bool durable)
{
    return is_program ? -EIO : real_disk.write(disk, file, bytes, size, offset, durable);
}

START_TEST(failure_of_the_writer_does_not_hide_that_commits_may_be_lost)
{
    prepare();
    bess_db *db = open_grown(1);
    commit_until_held(db);
    failure = EIO;
    system_disk()->write = refuse_write;
    expect_status(bess_run(db, 0, change_sheets, NULL), BESS_OUTCOME_UNKNOWN);
    expect_status(bess_close(db), BESS_IO);
    expect_message("the last commits may be lost");
    system_disk()->write = real_disk.write;
    expect_commits_at("db", *acknowledged);
}
END_TEST

START_TEST(fork_beside_the_writer_leaves_both_processes_working)
{
    prepare();
    bess_db *db = open_watched(URI, 1 + 19 * _i);
    commit_until_held(db);
    int64_t count = *acknowledged;
    pid_t child = child_fork();
    if (!child) {
        expect_status(bess_run(db, 0, change_sheets, NULL), BESS_INVALID);
        expect_ok(bess_close(db));
        acknowledged = &(int64_t){0};
        sheets_create(OWN_URI, SHEETS);
        db = open_watched(OWN_URI, 1);
        commit_until_held(db);
        expect_ok(bess_close(db));
        expect_commits_at("own", *acknowledged);
        _exit(0);
    }
    expect_end(child, 0);
    expect_commits(db, count);
    commit_many(db);
    expect_ok(bess_close(db));
    expect_commits_at("db", count + COMMITS);
}
END_TEST

static void commit_without_a_thread_and_die(int refusals)
{
    refusals_max = refusals;
    commit_many(open_watched(URI, 0));
    require(refused > 0 && (calls > 0) == (refused == refusals));
    require(raise(SIGKILL) == 0);
}

/* Either none can ever be started, or the second try succeeds. */
START_TEST(program_does_the_writing_while_no_thread_can_be_started)
{
    prepare();
    expect_end(child_start(commit_without_a_thread_and_die, _i ? 1 : INT_MAX), -SIGKILL);
    expect_commits_at("db", COMMITS);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, commits_go_on_while_the_writer_is_held, 0, 2);
    tcase_add_test(tests, process_that_ends_beside_the_writer_loses_nothing);
    tcase_add_loop_test(tests, upkeep_waits_for_the_writer, 0, 2 * UPKEEPS);
    tcase_add_loop_test(tests, failure_of_the_writer_reaches_the_program, 0, 6);
    tcase_add_test(tests, failure_of_the_writer_does_not_hide_that_commits_may_be_lost);
    tcase_add_loop_test(tests, fork_beside_the_writer_leaves_both_processes_working, 0, 2);
    tcase_add_loop_test(tests, program_does_the_writing_while_no_thread_can_be_started, 0, 2);
}
