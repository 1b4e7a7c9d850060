/* Creating a database, in real files: killed at each step, and in a race with another process. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include "client/api/open.h"

enum { STEPS_MAX = 300 };

static int steps_left, signal_at_step;

/* A step is a call that changes what another process can see, or that looks. */
static void step(void)
{
    if (steps_left-- == 0)
        require(raise(signal_at_step) == 0);
}

static int stepped_open(struct disk *disk, int at, const char *name, unsigned flags)
{
    step();
    return system_disk()->open(disk, at, name, flags);
}

/* The kernel may stop a long write part of the way, so its middle is a step too. */
static int stepped_write(struct disk *disk, int file, const void *bytes, size_t size, uint64_t offset,
                         bool durable)
{
    size_t half = size / 2 / BLOCK_BYTES * BLOCK_BYTES;
    step();
    int result = half ? system_disk()->write(disk, file, bytes, half, offset, false) : 0;
    if (half)
        step();
    return result
               ? result
               : system_disk()->write(disk, file, (char *)bytes + half, size - half, offset + half, durable);
}

static int stepped_allocate(struct disk *disk, int file, uint64_t offset, uint64_t size)
{
    step();
    return system_disk()->allocate(disk, file, offset, size);
}

static int stepped_make_folder(struct disk *disk, int at, const char *name)
{
    step();
    return system_disk()->make_folder(disk, at, name);
}

static int stepped_rename(struct disk *disk, int folder, const char *from, const char *to)
{
    step();
    return system_disk()->rename(disk, folder, from, to);
}

static int stepped_remove(struct disk *disk, int folder, const char *name)
{
    step();
    return system_disk()->remove(disk, folder, name);
}

static int stepped_list(struct disk *disk, int folder, disk_visitor *visit, void *arg)
{
    step();
    return system_disk()->list(disk, folder, visit, arg);
}

static int stepped_lock(struct disk *disk, int folder, const char *name, void **token)
{
    step();
    return system_disk()->lock(disk, folder, name, token);
}

static char path[32];

/* Exits with 0 if it had the database, or 1 if another process did. */
static void create_until(int steps)
{
    struct disk disk = *system_disk();
    disk.open = stepped_open;
    disk.write = stepped_write;
    disk.allocate = stepped_allocate;
    disk.make_folder = stepped_make_folder;
    disk.rename = stepped_rename;
    disk.remove = stepped_remove;
    disk.list = stepped_list;
    disk.lock = stepped_lock;
    steps_left = steps;
    bess_db *db;
    int status = handle_open(&disk, path, BESS_CREATE, &db);
    if (status == BESS_BUSY)
        _exit(1);
    expect_ok(status);
    if (signal_at_step == SIGSTOP) {
        steps_left = -1;
        tally_add(db);
    }
    expect_ok(bess_close(db));
}

/* Returns whether there was a database. Either way, one that works can be had there. */
static bool expect_none_or_empty(void)
{
    bess_db *db;
    int status = bess_open(path, 0, &db);
    if (status != BESS_NOT_FOUND) {
        expect_ok(status);
        ck_assert_int_eq(tally_count(db), 0);
        expect_ok(bess_close(db));
    }
    expect_ok(bess_close(open_cold_tally(path)));
    ck_assert_int_eq(tally_count_at(path), 1);
    return status == BESS_OK;
}

/* Once, and again at the same step of the next try, which starts from what the first left. */
START_TEST(killed_at_any_step_of_creating_leaves_no_database_or_an_empty_one)
{
    int steps = 0, found = 0;
    signal_at_step = SIGKILL;
    for (; steps < STEPS_MAX; steps++) {
        (void)snprintf(path, sizeof path, "db%d", steps);
        int end = child_wait(child_start(create_until, steps));
        if (end == 0)
            break;
        require(end == -SIGKILL);
        end = _i ? child_wait(child_start(create_until, steps)) : 0;
        require(end == 0 || end == -SIGKILL);
        found += expect_none_or_empty();
    }
    ck_assert_int_lt(steps, STEPS_MAX);
    ck_assert_int_gt(found, 0);
    ck_assert_int_gt(steps - found, 10);
}
END_TEST

/* One process stops at each step in turn while the other tries. With _i, the other still has the database
 * when the first goes on. */
START_TEST(two_processes_creating_at_once_make_one_database)
{
    int overtaken = 0;
    signal_at_step = SIGSTOP;
    for (int steps = 0; steps < STEPS_MAX; steps++) {
        (void)snprintf(path, sizeof path, "db%d", steps);
        pid_t child = child_start(create_until, steps);
        int stop;
        require(waitpid(child, &stop, WUNTRACED) == child && (WIFSTOPPED(stop) || stop == 0));
        if (!WIFSTOPPED(stop))
            break;

        bess_db *db;
        int status = bess_open(path, BESS_CREATE, &db);
        if (status != BESS_BUSY) {
            expect_ok(status);
            tally_add(db);
            overtaken++;
        }
        bool held = db && _i;
        if (!held)
            expect_ok(bess_close(db));
        require(kill(child, SIGCONT) == 0);
        expect_end(child, held);
        if (held)
            expect_ok(bess_close(db));
        ck_assert_int_eq(tally_count_at(path), !status + !held);
    }
    ck_assert_int_gt(overtaken, 3);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, killed_at_any_step_of_creating_leaves_no_database_or_an_empty_one, 0, 2);
    tcase_add_loop_test(tests, two_processes_creating_at_once_make_one_database, 0, 2);
}
