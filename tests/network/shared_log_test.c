/* A log that serves two databases: its size, its recovery, and the commands on it. */
#include "client/api/open.h"
#include "tests/network/both.h"
#include "tests/network/job.h"

static struct job job;

/* Leaves two commits to cell 0 of each in the log "dead", and a transaction on cell 1 of each unfinished. */
static void work_and_die(int unused)
{
    (void)unused;
    job_open(&job, both_uri(0, "log=dead"), both_uri(1, "log=dead"));
    expect_ok(job_run(&job, 0, "w0 w4"));
    struct job unfinished;
    job_open(&unfinished, both_uri(0, "log=dead"), both_uri(1, "log=dead"));
    job_hold(&unfinished, 0, "(w1 w5) |");
    expect_ok(job_run(&job, 0, "d0 d4"));
    raise(SIGKILL);
}

static void start_and_crash(enum layout layout)
{
    both_start_with_cells(layout);
    expect_end(child_start(work_and_die, 0), -SIGKILL);
}

static void expect_cells(int which, const char *options, int64_t first)
{
    job_open(&job, both_uri(which, options), NULL);
    ck_assert_int_eq(job_read(&job, 0), first);
    ck_assert_int_eq(job_read(&job, 1), 0);
    job_close(&job);
}

enum { LOG_BYTES = 1 << 20, FILL_BYTES = 8192 };

static int fill(bess_db *db, void *round)
{
    memset(bess_write(db, cell(db, 2), FILL_BYTES), *(int *)round, FILL_BYTES);
    return 0;
}

/* Writes the log's size several times over, and returns the most that its files came to. */
static uint64_t churn(bess_db *db, int times)
{
    uint64_t most = 0, goal = counter(db, "log_bytes") + (uint64_t)times * LOG_BYTES;
    for (int round = 1; counter(db, "log_bytes") < goal; round++) {
        require(round < times * LOG_BYTES / FILL_BYTES);
        expect_ok(bess_run(db, 0, fill, &round)); /* lazy ones would fold into each other */
        uint64_t bytes = counter(db, "log_file_bytes");
        most = bytes > most ? bytes : most;
    }
    return most;
}

START_TEST(the_log_keeps_its_size_while_a_database_is_idle)
{
    both_start_with_cells(_i);
    bess_db *handles[2];
    for (int i = 0; i < 2; i++)
        handles[i] = open_or_create(both_uri(i, "log=log&log_size=1M"));
    for (int busy = 0; busy < 2; busy++) {
        expect_ok(cell_try_add(handles[!busy], 0, 1));
        ck_assert_uint_le(churn(handles[busy], 4), LOG_BYTES);
    }
    for (int i = 0; i < 2; i++) {
        expect_ok(bess_close(handles[i]));
        expect_cells(i, "log=last", 1);
    }
    both_end();
}

/* There are too many commits for each to wait for that server. */
START_TEST(the_log_grows_while_a_server_is_silent_and_shrinks_afterwards)
{
    second_server.lease = "300ms";
    both_start_with_cells(TWO_SERVERS);
    bess_db *busy = open_or_create(both_uri(0, "log=log&log_size=1M"));
    bess_db *idle = open_or_create(both_uri(1, "log=log"));
    expect_ok(cell_try_add(idle, 0, 1));
    require(kill(second_server.process, SIGSTOP) == 0);
    ck_assert_uint_gt(churn(busy, 12), LOG_BYTES);
    require(kill(second_server.process, SIGCONT) == 0);
    await(churn(busy, 1) <= LOG_BYTES);
    expect_ok(bess_close(busy));
    expect_ok(bess_close(idle));
    expect_cells(1, "log=last", 1);
    both_end();
}

START_TEST(each_database_recovers_when_it_is_opened)
{
    start_and_crash(_i / 2);
    int first = _i % 2;
    bess_db *db = open_or_create(both_uri(first, "log=dead&log_size=1M"));
    ck_assert_int_eq(cell_value(db, 0), 2);
    (void)churn(db, 2); /* its checkpoints must not free what the other needs */
    expect_ok(bess_close(db));
    expect_cells(first, "log=last", 2);
    expect_cells(!first, "log=dead", 2);
    shell("rm -r dead");
    expect_cells(!first, "log=last", 2);
    both_end();
}

START_TEST(a_database_that_has_been_replaced_is_refused)
{
    start_and_crash(TWO_SERVERS);
    server_process_end(&second_server, SIGTERM);
    shell("mv served2/second old");
    cells_create("served2/second");
    server_process_start(&second_server);
    bess_db *db;
    expect_status(bess_open(both_uri(1, "log=dead"), 0, &db), BESS_CORRUPT);
    expect_message("another database");
    expect_exit(1, "recover", both_uri(0, "log=dead"));
    expect_in(complained, "another database");
    expect_cells(0, "log=last", 2);
    expect_cells(1, "log=last", 0);

    server_process_end(&second_server, SIGTERM);
    shell("rm -r served2/second && mv old served2/second");
    server_process_start(&second_server);
    expect_cells(1, "log=dead", 2);
    both_end();
}

static int count_in(const char *text, const char *part)
{
    int count = 0;
    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

START_TEST(recover_does_every_database_of_the_log)
{
    start_and_crash(_i);
    expect_exit(0, "recover", both_uri(1, "log=dead"));
    ck_assert_int_eq(count_in(printed, "recovered node"), 2);
    expect_in(printed, "second\"");
    expect_in(printed, "db\"");
    expect_exit(0, "recover", both_uri(0, "log=dead"));
    ck_assert_str_eq(printed, "nothing to recover\n");
    for (int i = 0; i < 2; i++)
        expect_cells(i, "log=last", 2);
    both_end();
}

/* No URI gives a folder another log than its own, but a node that owns the folder does. */
static void change_a_folder_and_die(int unused)
{
    (void)unused;
    struct options options;
    bess_db *db;
    expect_ok(options_parse("folder", &options));
    snprintf(options.log, sizeof options.log, "dead");
    expect_ok(handle_start(system_disk(), &options, 0, &db));
    expect_ok(cell_try_add(db, 0, 3));
    raise(SIGKILL);
}

START_TEST(recover_does_a_folder_that_has_used_the_log)
{
    both_start_with_cells(ONE_SERVER);
    cells_create("folder");
    expect_end(child_start(change_a_folder_and_die, 0), -SIGKILL);
    bess_db *db = open_or_create("file:folder?wait=20ms");
    expect_status(cell_try_add(db, 0, 1), BESS_UNAVAILABLE);
    expect_message("/dead");
    expect_ok(bess_close(db));
    expect_exit(0, "recover", both_uri(0, "log=dead"));
    ck_assert_int_eq(count_in(printed, "recovered node"), 1);
    expect_in(printed, "/folder\"");
    db = open_or_create("folder");
    ck_assert_int_eq(cell_value(db, 0), 3);
    expect_ok(bess_close(db));
    both_end();
}

/* The one that is down is the one that the URI names, or the other. */
START_TEST(recover_does_what_it_can_and_fails_for_the_rest)
{
    start_and_crash(TWO_SERVERS);
    server_process_end(&second_server, SIGKILL);
    expect_exit(1, "recover", both_uri(_i, "log=dead&wait=2s"));
    ck_assert_int_eq(count_in(printed, "recovered node"), 1);
    ck_assert_int_eq(count_in(complained, "\n"), 1);
    expect_in(complained, "/second\"");
    expect_cells(0, "log=last", 2);
    server_process_start(&second_server);
    expect_exit(0, "recover", both_uri(0, "log=dead"));
    ck_assert_int_eq(count_in(printed, "recovered node"), 1);
    expect_cells(1, "log=last", 2);
    both_end();
}

/* The rows of the last listing that are of a kind, and of a share unless that is negative. */
static int count_records(const char *kind, int share)
{
    json_t *rows = printed_json();
    int count = 0;
    for (size_t i = 1; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        count += !strcmp(text_in(row, "kind"), kind) && (share < 0 || number_in(row, "share") == share);
    }
    return count;
}

START_TEST(the_listing_tells_the_databases_apart)
{
    start_and_crash(ONE_SERVER);
    expect_cells(0, "log=dead", 2);
    expect_exit(0, "log", "--json", "dead");
    json_t *shares = json_object_get(json_array_get(printed_json(), 0), "shares");
    ck_assert_uint_eq(json_array_size(shares), 2);
    ck_assert_str_eq(text_in(json_array_get(shares, 0), "state"), "closed");
    ck_assert_str_eq(text_in(json_array_get(shares, 1), "state"), "open");
    ck_assert_int_eq(count_records("commit", -1), 2);
    for (int share = 0; share < 2; share++) {
        ck_assert_int_eq(count_records("update", share), 3);
        ck_assert_int_eq(count_records("compensation", share), !share);
    }

    /* A commit names the transaction's part in each database, and is found by either. */
    char ids[2][24];
    json_t *rows = printed_json(), *commit = NULL;
    for (size_t i = 0; !commit || strcmp(text_in(commit, "kind"), "commit") != 0; i++)
        commit = json_array_get(rows, i);
    snprintf(ids[0], sizeof *ids, "%s", text_in(commit, "transaction"));
    snprintf(ids[1], sizeof *ids, "%s",
             text_in(json_array_get(json_object_get(commit, "with"), 0), "transaction"));
    for (int share = 0; share < 2; share++) {
        expect_exit(0, "log", "--json", "--transaction", ids[share], "dead");
        ck_assert_int_eq(count_records("update", share), 1);
        ck_assert_int_eq(count_records("commit", -1), 1);
    }
    expect_exit(0, "log", "dead");
    expect_in(printed, "share=1 database=0x");
    both_end();
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_log_keeps_its_size_while_a_database_is_idle, 0, SERVED_LAYOUTS);
    tcase_add_test(tests, the_log_grows_while_a_server_is_silent_and_shrinks_afterwards);
    tcase_add_loop_test(tests, each_database_recovers_when_it_is_opened, 0, 2 * SERVED_LAYOUTS);
    tcase_add_test(tests, a_database_that_has_been_replaced_is_refused);
    tcase_add_loop_test(tests, recover_does_every_database_of_the_log, 0, SERVED_LAYOUTS);
    tcase_add_test(tests, recover_does_a_folder_that_has_used_the_log);
    tcase_add_loop_test(tests, recover_does_what_it_can_and_fails_for_the_rest, 0, 2);
    tcase_add_test(tests, the_listing_tells_the_databases_apart);
}
