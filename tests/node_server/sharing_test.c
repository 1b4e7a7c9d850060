/* What programs share through a node server: its cache, its locks and its log. */
#include "tests/node_server/machine.h"
#include "tests/process/sample.h"

#include "client/handle.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum { SHEETS = 4 * SHEETS_PER_MIB };

static int mark_sheets(bess_db *db, void *mark)
{
    pads all = sheets_find(db);
    for (size_t i = 0; i < SHEETS; i++) {
        sheet *each = i % 3 ? sheet_at(all, i) : bess_write(db, sheet_at(all, i), sizeof *each);
        memset(each->text, (int)*(uint64_t *)mark, sizeof each->text);
        each->mark = *(uint64_t *)mark + i;
        each->link = pad_of(all, SHEETS - 1 - i);
    }
    return *(uint64_t *)mark == 0;
}

static int traverse(bess_db *db, void *mark)
{
    pads all = sheets_find(db);
    for (size_t i = 0; i < SHEETS; i++) {
        const sheet *each = bess_read(db, sheet_at(all, i), sizeof *each);
        require(each->text[7] == (char)*(uint64_t *)mark);
        require((*each->link)->mark == *(uint64_t *)mark + (SHEETS - 1 - i) / PAD_SHEETS * PAD_SHEETS);
    }
    return 0;
}

static void make_sheets(const char *where)
{
    sheets_create(where, SHEETS);
    bess_db *db = open_or_create(where);
    expect_ok(bess_run(db, 0, mark_sheets, &(uint64_t){1}));
    expect_ok(bess_close(db));
}

static void traverse_once(int copies)
{
    bess_db *db = attach(copies);
    require(counter(db, "node_server") && counter(db, "in_place") == !copies && !counter(db, "relocated"));
    expect_ok(bess_run(db, BESS_READ_ONLY, traverse, &(uint64_t){1}));
    _exit(0);
}

START_TEST(what_one_program_fetched_is_warm_for_the_next)
{
    pid_t node = machine_start(NULL);
    make_sheets(uri("db?log=maker"));
    expect_end(child_start(traverse_once, false), 0);
    bess_db *db = attach(_i);
    uint64_t messages = counter(db, "messages");
    require(messages > 0);
    expect_ok(bess_run(db, BESS_READ_ONLY, traverse, &(uint64_t){1}));
    ck_assert_uint_eq(counter(db, "messages"), messages);
    expect_ok(bess_close(db));
    machine_end(node);
}
END_TEST

/* Reading the clock is a system call only where the kernel offers nothing better. */
static void forbid_system_calls(void)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clock_gettime, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(filter), filter})) {
        cannot_run("seccomp is refused");
        _exit(0);
    }
}

static void read_warm(int variant)
{
    bess_db *db = variant & 2 ? open_or_create("node.own/db") : attach(variant & 1);
    for (int i = 0; i < 3; i++)
        expect_ok(bess_run(db, BESS_READ_ONLY, traverse, &(uint64_t){1}));
    forbid_system_calls();
    int rc = BESS_OK;
    for (int i = 0; !rc && i < 20; i++)
        rc = bess_run(db, BESS_READ_ONLY, traverse, &(uint64_t){1});
    syscall(SYS_exit_group, rc != BESS_OK);
}

START_TEST(a_warm_read_only_transaction_makes_no_system_call)
{
    served.lease = "60s";
    pid_t node = machine_start(NULL);
    make_sheets(_i & 2 ? "node.own/db" : uri("db?log=maker"));
    expect_end(child_start(read_warm, _i), 0);
    machine_end(node);
}
END_TEST

static int mark_with_a_savepoint(bess_db *db, void *mark)
{
    mark_sheets(db, mark);
    expect_status(bess_run(db, 0, mark_sheets, &(uint64_t){0}), 1);
    return traverse(db, mark);
}

/* The second handle is relocated, and is idle with a cache full of pages while the first works. */
START_TEST(transactions_larger_than_the_cache_commit_and_roll_back)
{
    pid_t node = machine_start((const char *[]){"--cache", "1M", "--log-size", "2M", NULL});
    make_sheets(uri("db?log=maker"));
    bess_db *handles[] = {attach(_i), attach(false)};
    require(counter(handles[1], "relocated") && !counter(handles[1], "in_place"));
    for (uint64_t mark = 2; mark < 4; mark++) {
        bess_db *db = handles[mark % 2];
        expect_ok(bess_run(db, 0, mark_with_a_savepoint, &mark));
        expect_status(bess_run(db, 0, mark_sheets, &(uint64_t){0}), 1);
        expect_ok(bess_run(handles[!(mark % 2)], BESS_READ_ONLY, traverse, &mark));
    }
    expect_ok(bess_close(handles[0]));
    expect_ok(bess_close(handles[1]));
    bess_db *other = join(NULL);
    expect_ok(bess_run(other, BESS_READ_ONLY, traverse, &(uint64_t){3}));
    expect_ok(bess_close(other));
    machine_end(node);
}
END_TEST

static int scan(bess_db *db, void *most)
{
    pads all = sheets_find(db);
    for (size_t i = 0; i < SHEETS; i++) {
        require(sheet_at(all, i)->mark == 1 + i);
        if (i % 64 == 0)
            *(uint64_t *)most = max64(*(uint64_t *)most, counter(db, "cached_pages"));
    }
    return 0;
}

START_TEST(the_cache_keeps_its_size_across_programs_and_databases)
{
    enum { CACHE_PAGES = 512 };
    pid_t node = machine_start((const char *[]){"--cache", "2M", NULL});
    make_sheets(uri("db?log=maker"));
    make_sheets(uri("other?log=maker"));
    bess_db *first = attach(false), *second = attach(true);
    uint64_t most = 0;
    for (int round = 0; round < 4; round++)
        expect_ok(bess_run(round % 2 ? first : second, BESS_READ_ONLY, scan, &most));
    ck_assert_uint_le(most, CACHE_PAGES * 3 / 2);
    require(counter(first, "evictions") > SHEETS);

    bess_db *other = open_or_create(uri("other?node=node&wait=60s"));
    expect_ok(bess_run(other, BESS_READ_ONLY, scan, &most));
    await(counter(first, "cached_pages") + counter(other, "cached_pages") <= CACHE_PAGES * 9 / 8);
    expect_ok(bess_close(first));
    expect_ok(bess_close(second));
    expect_ok(bess_close(other));
    machine_end(node);
}
END_TEST

static void add_many_times(int index)
{
    bess_db *db = attach(index % 2);
    for (int i = 0; i < 100; i++)
        expect_ok(cell_try_add(db, i % 2 ? index : 0, 1));
    expect_ok(bess_close(db));
}

START_TEST(programs_and_another_node_lose_no_update)
{
    pid_t node = machine_start(NULL), programs[CELLS];
    for (int i = 0; i < CELLS; i++)
        programs[i] = child_start(add_many_times, i);
    bess_db *db = join("rival");
    for (int i = 0; i < 50; i++)
        expect_ok(cell_try_add(db, 0, 1));
    for (int i = 0; i < CELLS; i++)
        expect_end(programs[i], 0);
    for (int i = 0; i < CELLS; i++)
        ck_assert_int_eq(cell_value(db, i), i ? 50 : 50 * CELLS + 100);
    expect_ok(bess_close(db));
    machine_end(node);
}
END_TEST

static int add_declared(bess_db *db, void *index)
{
    BESS_REF(int64_t) number = bess_root(db, *(int *)index ? "left" : "right", NULL);
    ++*(int64_t *)bess_write(db, *number, sizeof **number);
    return 0;
}

static int make_neighbours(bess_db *db, void *unused)
{
    (void)unused;
    bess_set_root(db, "left", bess_new_array(db, &bess_byte_type, 8));
    bess_set_root(db, "right", bess_new_array(db, &bess_byte_type, 8));
    return 0;
}

static int add_beside(bess_db *db, void *other)
{
    add_declared(db, &(int){0});
    return bess_run(other, BESS_LAZY, add_declared, &(int){1});
}

START_TEST(object_locks_work_through_a_node_server)
{
    served.lease = "60s";
    pid_t node = machine_start(NULL);
    bess_db *db = attach(_i), *other = join("rival");
    expect_ok(bess_run(db, 0, make_neighbours, NULL));
    for (int i = 0; i < 4; i++)
        expect_ok(bess_run(i % 2 ? db : other, BESS_LAZY, add_declared, &(int){!(i % 2)}));
    expect_ok(bess_run(db, BESS_LAZY, add_beside, other));
    require(stat_sum("nodes", "split") > 0);
    expect_ok(bess_close(db));
    expect_ok(bess_close(other));
    machine_end(node);
}
END_TEST

static int move_one(bess_db *db, void *other)
{
    --*cell(db, 0);
    ++*cell(other, 0);
    return 0;
}

START_TEST(a_served_database_and_an_owned_one_commit_with_one_force)
{
    pid_t node = machine_start(NULL);
    cells_create("node.own/mine");
    bess_db *db = attach(_i), *mine;
    expect_ok(bess_attach(db, "file:node.own/mine?node=node", 0, &mine));
    expect_ok(bess_run(db, 0, move_one, mine));
    uint64_t forces = counter(db, "log_forces");
    expect_ok(bess_run(db, 0, move_one, mine));
    ck_assert_uint_eq(counter(mine, "log_forces"), forces + 1);

    node_end(node, SIGKILL);
    expect_ok(bess_close(db));
    expect_ok(bess_close(mine));
    node = node_start("node", NULL);
    db = join(NULL);
    ck_assert_int_eq(cell_value(db, 0), -2);
    expect_ok(bess_close(db));
    mine = open_or_create("node.own/mine");
    ck_assert_int_eq(cell_value(mine, 0), 2);
    expect_ok(bess_close(mine));
    machine_end(node);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, what_one_program_fetched_is_warm_for_the_next, 0, 2);
    if (!SANITIZED) /* the sanitizer makes calls of its own */
        tcase_add_loop_test(tests, a_warm_read_only_transaction_makes_no_system_call, 0, 3);
    tcase_add_loop_test(tests, transactions_larger_than_the_cache_commit_and_roll_back, 0, 2);
    tcase_add_test(tests, the_cache_keeps_its_size_across_programs_and_databases);
    tcase_add_test(tests, programs_and_another_node_lose_no_update);
    tcase_add_loop_test(tests, object_locks_work_through_a_node_server, 0, 2);
    tcase_add_loop_test(tests, a_served_database_and_an_owned_one_commit_with_one_force, 0, 2);
}
