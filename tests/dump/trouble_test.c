/* Power cuts, Ctrl-C, lost servers and deadlocks. */
#include "client/api/open.h"
#include "client/check/check.h"
#include "client/dump/dump.h"
#include "client/dump/load.h"
#include "tests/command/plant.h"
#include "tests/crash/disk/simulated_disk.h"
#include "tests/dump/menagerie.h"
#include "tests/network/served.h"

#include <fcntl.h>
#include <poll.h>
#include <pty.h>

static uint64_t digest, reports;

static int go_on(void *unused, uint64_t done, uint64_t total)
{
    (void)unused;
    require(!total || done <= total);
    reports++;
    return 0;
}

static int dump_to(bess_db *db, const char *path, bess_progress *progress)
{
    int file = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    reports = 0;
    int rc = dump_database(db, file, progress);
    require(close(file) == 0);
    return rc;
}

static void make_dump(const char *where, size_t count)
{
    bess_db *db = open_or_create(where);
    menagerie_fill(db, test_seed(), count);
    digest = menagerie_digest(db);
    expect_ok(dump_to(db, "dump", go_on));
    expect_ok(bess_close(db));
}

static struct plan *read_dump(void)
{
    struct plan *plan;
    int file = open("dump", O_RDONLY);
    expect_ok(plan_read(file, go_on, &plan));
    require(close(file) == 0);
    return plan;
}

static void expect_loaded(bess_db *db)
{
    expect_ok(check_database(db, NULL, NULL, NULL));
    require(menagerie_digest(db) == digest);
}

#define SMALL "file:db?cache=256K&log_size=1M"

static struct plan *plan;
static uint64_t chance, empty_count, whole_count;
static bool committed;

/* One in a few of the empty ones is loaded again. */
static void crash_copy(struct simulated_disk *copy)
{
    (random_below(&chance, 3) ? simulated_cut_power : simulated_kill)(copy);
    bess_db *db;
    expect_ok(handle_open(&copy->disk, SMALL, BESS_CREATE, &db));
    bool empty = load_expect_empty(db) == BESS_OK, again = empty && empty_count++ % 8 == 0;
    require(!empty || !committed);
    whole_count += !empty;
    if (again)
        expect_ok(load_plan(db, plan, go_on));
    if (again || !empty)
        expect_loaded(db);
    else
        expect_ok(check_database(db, NULL, NULL, NULL));
    expect_ok(bess_close(db));
    simulated_free(copy);
}

/* The watcher is called inside the engine, so it only takes the copies. */
static struct simulated_disk *copies[2000];
static size_t copy_count;

static void keep_copy(struct simulated_disk *disk, void *unused)
{
    (void)unused;
    require(copy_count < COUNT_OF(copies));
    copies[copy_count++] = simulated_copy(disk, random_next(&chance));
}

START_TEST(a_load_that_is_cut_anywhere_is_whole_or_absent)
{
    make_dump("source", 60);
    plan = read_dump();
    chance = test_seed();
    struct simulated_disk *disk = simulated_new(test_seed());
    disk->watch = keep_copy;
    bess_db *db;
    expect_ok(handle_open(&disk->disk, SMALL, BESS_CREATE, &db));
    expect_ok(load_plan(db, plan, go_on));
    size_t acknowledged = copy_count;
    expect_ok(bess_close(db));
    for (size_t i = 0; i < copy_count; i++) {
        committed = i >= acknowledged;
        crash_copy(copies[i]);
    }
    ck_assert_msg(empty_count > 20 && whole_count > 2, "%lu empty, %lu whole", empty_count, whole_count);
    simulated_free(disk);
    plan_free(plan);
}
END_TEST

static uint64_t trouble_at;
static void (*trouble)(void);

static int meet_trouble(void *unused, uint64_t done, uint64_t total)
{
    go_on(unused, done, total);
    if (reports == trouble_at && !trouble)
        return 1;
    if (reports == trouble_at)
        trouble();
    return 0;
}

START_TEST(a_load_that_is_stopped_leaves_an_empty_database)
{
    make_dump("source", 300);
    plan = read_dump();
    bess_db *db = open_or_create("first");
    reports = 0;
    expect_ok(load_plan(db, plan, go_on));
    expect_ok(bess_close(db));
    db = open_or_create(SMALL);
    for (uint64_t all = reports, sixth = 1; sixth <= 6; sixth++) {
        reports = 0;
        trouble_at = all * sixth / 6;
        expect_status(load_plan(db, plan, meet_trouble), 1);
        expect_ok(load_expect_empty(db));
        expect_ok(check_database(db, NULL, NULL, NULL));
    }
    expect_ok(load_plan(db, plan, go_on));
    expect_loaded(db);
    expect_ok(bess_close(db));
    plan_free(plan);
}
END_TEST

static void restart_server(void)
{
    serve_end(SIGKILL);
    serve_start();
}

START_TEST(a_load_outlasts_a_lost_server)
{
    make_dump("source", 1000);
    plan = read_dump();
    serve_start();
    bess_db *db = open_or_create(uri("db?wait=60s&cache=256K&log=log"));
    trouble = restart_server;
    trouble_at = reports + 3000;
    expect_ok(load_plan(db, plan, meet_trouble));
    require(reports > trouble_at);
    expect_ok(bess_close(db));
    db = join(NULL);
    expect_loaded(db);
    expect_ok(dump_to(db, "again", go_on));
    shell("cmp dump again");
    expect_ok(bess_close(db));
    plan_free(plan);
}
END_TEST

static struct gate rival_has_read, load_has_written;

/* It has read the catalog, which the load needs. Then it wants the header, which the load has. */
static int be_rival(bess_db *db, void *unused)
{
    (void)unused;
    db->user.retries = UINT32_MAX - 1; /* so the load is the victim */
    require(!bess_root(db, "none", NULL));
    gate_open(rival_has_read);
    gate_pass(load_has_written);
    bess_new(db, &(bess_type){"rival", 1, NULL, 0});
    return 1;
}

static void run_rival(int unused)
{
    (void)unused;
    bess_db *db = join("rival");
    expect_status(bess_run(db, 0, be_rival, NULL), 1);
    expect_ok(bess_close(db));
}

static int count_attempts(void *unused, uint64_t done, uint64_t total)
{
    (void)unused, (void)done, (void)total;
    if (!reports++)
        gate_open(load_has_written);
    return 0;
}

START_TEST(a_load_outlasts_a_deadlock)
{
    make_dump("source", 100);
    plan = read_dump();
    serve_start();
    bess_db *db = open_or_create(uri("db?wait=60s"));
    rival_has_read = gate_make();
    load_has_written = gate_make();
    pid_t rival = child_start(run_rival, 0);
    gate_pass(rival_has_read);
    reports = 0;
    expect_ok(load_plan(db, plan, count_attempts));
    require(db->user.retries > 0);
    expect_end(rival, 0);
    expect_loaded(db);
    expect_ok(bess_close(db));
    plan_free(plan);
}
END_TEST

static int add_early_type(bess_db *db, void *unused)
{
    (void)unused;
    bess_new(db, &(bess_type){"a", 1, NULL, 0});
    return 0;
}

static void change_database(int unused)
{
    (void)unused;
    bess_db *db = join("writer");
    expect_ok(bess_run(db, 0, add_early_type, NULL));
    expect_ok(bess_close(db));
}

static void restart_and_change(void)
{
    restart_server();
    expect_end(child_start(change_database, 0), 0);
}

START_TEST(a_dump_that_loses_its_server_repeats_nothing)
{
    serve_start();
    make_dump(uri("db"), 1200);
    uint64_t all = reports;
    bess_db *db;
    expect_ok(bess_open(uri("db?wait=60s&cache=256K"), BESS_READ_ONLY, &db));
    trouble = _i ? restart_and_change : restart_server;
    trouble_at = all / 3;
    expect_status(dump_to(db, "again", meet_trouble), _i ? BESS_UNAVAILABLE : BESS_OK);
    if (_i)
        expect_message("changed since");
    else
        ck_assert_uint_gt(reports, all);
    shell(_i ? "test -s again && cmp again dump 2>&1 | grep -q 'EOF on again'" : "cmp again dump");
    expect_ok(bess_close(db));
}
END_TEST

static struct gate writer_has_begun;

/* Against the dump's order, so that the two deadlock. */
static int add_to_every_cell(bess_db *db, void *unused)
{
    (void)unused;
    for (int i = CELLS - 1; i >= 0; i--)
        ++*cell(db, i);
    return 0;
}

static void add_to_all_cells(int unused)
{
    (void)unused;
    bess_db *db = join("writer");
    for (int i = 0; i < 100000 && access("enough", F_OK) != 0; i++) {
        expect_ok(bess_run(db, BESS_LAZY, add_to_every_cell, NULL));
        if (!i)
            gate_open(writer_has_begun);
    }
    expect_ok(bess_close(db));
}

START_TEST(a_dump_among_writers_is_of_one_moment)
{
    serve_start();
    cells_create(uri("db"));
    writer_has_begun = gate_make();
    pid_t writer = child_start(add_to_all_cells, 0);
    gate_pass(writer_has_begun);
    for (int round = 0; round < 10; round++) {
        expect_exit(0, "dump", uri("db?wait=60s"));
        shell("jq -se '[.[] | select(.is == \"object\") | .bytes] | unique | length == 1 and .[0] != \"\"' "
              "stdout >/dev/null");
    }
    make_file("enough", "", 0);
    expect_end(writer, 0);
}
END_TEST

START_TEST(a_relocated_handle_dumps_and_loads)
{
    make_dump("source", 300);
    plan = read_dump();
    bess_db *first = open_or_create(SMALL), *second = open_or_create(SMALL);
    require(counter(second, "relocated"));
    expect_ok(load_plan(second, plan, go_on));
    expect_ok(dump_to(second, "again", go_on));
    shell("cmp dump again");
    expect_loaded(first);
    expect_ok(bess_close(second));
    expect_ok(bess_close(first));
    plan_free(plan);
}
END_TEST

/* By its URI, and by the path of a folder that the server owns. */
START_TEST(a_failed_load_leaves_a_server_an_empty_database)
{
    make_dump("source", 100);
    serve_start();
    require(setenv("URI", _i ? "served/db" : uri("db"), 1) == 0);
    shell("sed '/\"root\"/p; $s/,.*/}/' dump | " BIN_DIR "/bess load \"$URI\" 2>&1 | grep -q 'is a root'");
    shell(BIN_DIR "/bess load \"$URI\" <dump && " BIN_DIR "/bess dump \"$URI\" | cmp - dump");
    expect_exit(0, "check", uri("db"));
}
END_TEST

static struct site site;

static int plant_nonsense(bess_db *db, void *way)
{
    struct slot *slot = &edit_segment(&site, page_at(site.first))->slots[slot_index(site.first)];
    uint64_t link = guarded_offset(db, (void *)slot->data) + offsetof(item, next);
    switch (*(int *)way) {
    case 0:
        slot->data = 8;
        break;
    case 1:
        slot->size = 0xfffe0;
        break;
    case 2:
        slot->type = 999;
        break;
    default:
        store64((uint8_t *)edit_page(&site, page_at(link)) + link % PAGE_BYTES, slot->data);
    }
    log_edits(db);
    return 0;
}

START_TEST(damage_fails_the_dump)
{
    sample_create("db");
    bess_db *db = open_or_create("db");
    find_site(db, &site);
    if (_i < 4)
        expect_ok(bess_run(db, 0, plant_nonsense, &_i));
    expect_ok(bess_close(db));
    if (_i == 4)
        flip_byte("db", site.leaves[1], 100);
    expect_ok(bess_open("db", BESS_READ_ONLY, &db));
    expect_status(dump_to(db, "dump", go_on), BESS_CORRUPT);
    expect_ok(bess_close(db));
    shell("! " BIN_DIR "/bess load copy <dump 2>/dev/null");
}
END_TEST

/* Starts the command with a terminal for its errors, and waits until it has shown progress there. */
static pid_t start_on_terminal(const char *command, int input, int output, int *terminal)
{
    int far;
    require(openpty(terminal, &far, NULL, NULL, NULL) == 0);
    pid_t child = child_fork();
    if (!child) {
        require(dup2(input, 0) == 0 && dup2(output, 1) == 1 && dup2(far, 2) == 2);
        execl(BIN_DIR "/bess", "bess", command, "db", NULL);
        _exit(127);
    }
    require(close(far) == 0 && poll(&(struct pollfd){*terminal, POLLIN, 0}, 1, 60000) == 1);
    return child;
}

/* The load waits for input that never ends, and the dump for a reader that never reads. */
START_TEST(ctrl_c_stops_a_command_that_waits)
{
    int ends[2], terminal;
    require(pipe(ends) == 0);
    if (_i)
        make_dump("db", 2000);
    pid_t child = start_on_terminal(_i ? "dump" : "load", ends[0], ends[1], &terminal);
    if (_i)
        await(!poll(&(struct pollfd){ends[1], POLLOUT, 0}, 1, 0));
    require(kill(child, SIGINT) == 0);
    expect_end(child, 1);
    char shown[4096] = "";
    for (ssize_t size = 0, more = 1; more > 0; size += more)
        more = read(terminal, shown + size, sizeof shown - 1 - size);
    expect_in(shown, _i ? "\rdumping: " : "\rreading: ");
    expect_in(shown, "\r\033[Kbess: interrupted");
    require(_i ? !folder_log_is_open("db") : access("db", F_OK) != 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_load_that_is_cut_anywhere_is_whole_or_absent);
    tcase_add_test(tests, a_load_that_is_stopped_leaves_an_empty_database);
    tcase_add_test(tests, a_load_outlasts_a_lost_server);
    tcase_add_test(tests, a_load_outlasts_a_deadlock);
    tcase_add_loop_test(tests, a_dump_that_loses_its_server_repeats_nothing, 0, 2);
    tcase_add_test(tests, a_dump_among_writers_is_of_one_moment);
    tcase_add_test(tests, a_relocated_handle_dumps_and_loads);
    tcase_add_loop_test(tests, a_failed_load_leaves_a_server_an_empty_database, 0, 2);
    tcase_add_loop_test(tests, damage_fails_the_dump, 0, 5);
    tcase_add_loop_test(tests, ctrl_c_stops_a_command_that_waits, 0, 2);
}
