/* Power cuts, Ctrl-C, damage, and a handle that is not at home. */
#include "client/api/open.h"
#include "tests/command/plant.h"
#include "tests/crash/disk/simulated_disk.h"
#include "tests/dump/trouble.h"
#include "tests/network/served.h"

#include <poll.h>
#include <pty.h>

#define SMALL "file:db?cache=256K&log_size=1M"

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

enum { COPIES_MAX = 2000 };

/* The watcher is called inside the engine, so it only takes the copies. */
static struct simulated_disk *copies[COPIES_MAX];
static size_t copy_count;

static void keep_copy(struct simulated_disk *disk, void *unused)
{
    (void)unused;
    require(copy_count < COPIES_MAX);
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

static struct site site;

static int plant_nonsense(bess_db *db, void *way)
{
    find_site(db, &site);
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
    case 3:
        store64((uint8_t *)edit_page(&site, page_at(link)) + link % PAGE_BYTES, slot->data);
        break;
    default:
        break;
    }
    log_edits(db);
    return 0;
}

START_TEST(damage_fails_the_dump)
{
    sample_create("db");
    bess_db *db = open_or_create("db");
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
    tcase_add_test(tests, a_relocated_handle_dumps_and_loads);
    tcase_add_loop_test(tests, damage_fails_the_dump, 0, 5);
    tcase_add_loop_test(tests, ctrl_c_stops_a_command_that_waits, 0, 2);
}
