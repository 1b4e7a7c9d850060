/* What the fast path and the fault handler must not call. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include "client/handle.h"

#include <sys/ptrace.h>
#include <sys/syscall.h>

enum { SHEETS = 2 * SHEETS_PER_MIB, WARMING_RUNS = 200, COUNTED_RUNS = 100 };

static int link_and_index(bess_db *db, void *unused)
{
    pads all = sheets_find(db);
    bess_index *index = bess_index_open(db, "pads", BESS_CREATE);
    for (size_t i = 0; i < SHEETS; i++) {
        sheet_at(all, i)->mark = i;
        sheet_at(all, i)->link = pad_of(all, SHEETS - 1 - i);
        bess_index_put(index, &i, sizeof i, pad_of(all, i));
    }
    return tally_bump(db, unused);
}

static int look_up_and_traverse(bess_db *db, void *unused)
{
    (void)unused;
    pads all = sheets_find(db);
    bess_index *index = bess_index_open(db, "pads", 0);
    for (size_t i = 0; i < SHEETS; i++) {
        BESS_REF(sheet) pad = bess_index_get(index, &i, sizeof i);
        require(pad == pad_of(all, i));
        require((*(*pad)[i % PAD_SHEETS].link)->mark == (SHEETS - 1 - i) / PAD_SHEETS * PAD_SHEETS);
    }
    return 0;
}

static int bump_declared(bess_db *db, void *unused)
{
    (void)unused;
    ++*(int64_t *)bess_write(db, &tally_find(db)->count, sizeof(int64_t));
    return 0;
}

static const struct workload {
    int (*body)(bess_db *db, void *arg);
    unsigned flags;
    int forces; /* in each run */
} workloads[] = {
    {look_up_and_traverse, BESS_READ_ONLY, 0},
    {look_up_and_traverse, 0, 0},
    {tally_bump, BESS_LAZY, 0},
    {bump_declared, BESS_LAZY, 0},
    {tally_bump, 0, 1},
    {bump_declared, 0, 1},
};

/* Each force takes a block. Once in a segment of the log, a commit also readies the next segment, so the
 * count starts where that is far off. */
static int warm_up(bess_db *db, const struct workload *workload)
{
    const struct log *log = db->engine->node_log->log;
    uint64_t blocks = (uint64_t)workload->forces * 2 * COUNTED_RUNS;
    int runs = 0;
    for (; runs < WARMING_RUNS || log->block + blocks > log->target.segment.end; runs++) {
        require(runs < 10 * WARMING_RUNS);
        expect_ok(bess_run(db, workload->flags, workload->body, NULL));
    }
    return runs;
}

/* The counted runs lie between two calls of getppid. */
static void run_traced(int variant)
{
    const struct workload *workload = &workloads[variant / 2];
    sheets_create("db", SHEETS);
    bess_db *db = open_or_create("file:db?flush=1h");
    if (variant % 2)
        db = open_or_create("db");
    expect_ok(bess_run(db, 0, link_and_index, NULL));
    int warming_runs = warm_up(db, workload);
    uint64_t forces = counter(db, "log_forces");

    require(ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0 && raise(SIGSTOP) == 0);
    (void)getppid();
    for (int run = 0; run < COUNTED_RUNS; run++)
        expect_ok(bess_run(db, workload->flags, workload->body, NULL));
    (void)getppid();
    require(counter(db, "log_forces") - forces == (uint64_t)workload->forces * COUNTED_RUNS);
    require(tally_count(db) ==
            (workload->body == look_up_and_traverse ? 1 : 1 + warming_runs + COUNTED_RUNS));
}

/* Lets the child run to the start of its next system call. A fault shows as the return from its handler. */
static uint64_t next_call(pid_t child)
{
    struct __ptrace_syscall_info info = {0};
    for (uintptr_t pending = 0; info.op != PTRACE_SYSCALL_INFO_ENTRY;) {
        int status;
        require(ptrace(PTRACE_SYSCALL, child, NULL, (void *)pending) == 0);
        require(waitpid(child, &status, 0) == child && WIFSTOPPED(status));
        pending = WSTOPSIG(status) == (SIGTRAP | 0x80) ? 0 : (uintptr_t)WSTOPSIG(status);
        require(ptrace(PTRACE_GET_SYSCALL_INFO, child, (void *)sizeof info, &info) > 0);
    }
    return info.entry.nr;
}

static void expect_calls(int variant)
{
    if (!child_may_be_traced())
        return;
    pid_t child = child_start(run_traced, variant);
    int status, forces = 0;
    require(waitpid(child, &status, 0) == child && WIFSTOPPED(status));
    require(ptrace(PTRACE_SETOPTIONS, child, NULL, (void *)(PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL)) == 0);
    while (next_call(child) != SYS_getppid)
        continue;
    for (uint64_t call; (call = next_call(child)) != SYS_getppid; forces++)
        ck_assert_msg(call == SYS_pwritev2, "system call %d was made, after %d forces", (int)call, forces);
    require(ptrace(PTRACE_DETACH, child, NULL, NULL) == 0);
    expect_end(child, 0);
    ck_assert_int_eq(forces, (intmax_t)workloads[variant / 2].forces * COUNTED_RUNS);
}

START_TEST(warm_read_only_transaction_makes_no_system_call)
{
    expect_calls(_i);
}
END_TEST

START_TEST(warm_lazy_transaction_makes_no_system_call)
{
    expect_calls(_i);
}
END_TEST

START_TEST(warm_small_durable_transaction_makes_only_its_log_force)
{
    expect_calls(_i);
}
END_TEST

/* These replace the allocator for the whole process, so they see the C library's own uses too. */

static volatile bool in_handler;
static volatile int allocator_calls;

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *memory, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *memory);

void *malloc(size_t size)
{
    allocator_calls += in_handler;
    return __libc_malloc(size);
}

void *calloc(size_t nmemb, size_t size)
{
    allocator_calls += in_handler;
    return __libc_calloc(nmemb, size);
}

void *realloc(void *ptr, size_t size)
{
    allocator_calls += in_handler;
    return __libc_realloc(ptr, size);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    allocator_calls += in_handler;
    return __libc_memalign(alignment, size);
}

int posix_memalign(void **memptr, size_t alignment, size_t size)
{
    *memptr = aligned_alloc(alignment, size);
    return *memptr ? 0 : ENOMEM;
}

void free(void *ptr)
{
    allocator_calls += in_handler;
    __libc_free(ptr);
}

static void stop_counting(void *unused, int status)
{
    (void)unused;
    (void)status;
    in_handler = false;
}

/* While it counts, the body calls nothing: the library runs only in faults. */
static int fill_by_faults(bess_db *db, void *fill)
{
    pads all = sheets_find(db);
    bess_defer(db, stop_counting, NULL);
    in_handler = true;
    for (size_t i = 0; i < SHEETS; i++)
        memset(sheet_at(all, i)->text, *(int *)fill, sizeof(sheet){0}.text);
    return 0;
}

START_TEST(fault_handler_never_calls_malloc)
{
    in_handler = true;
    FILE *file = fopen("/dev/null", "r");
    in_handler = false;
    require(allocator_calls > 0 && file && fclose(file) == 0); /* the count can be trusted */
    allocator_calls = 0;

    sheets_create("db", SHEETS);
    bess_db *first = open_or_create("file:db?cache=256K&log_size=1M"),
            *db = _i ? open_or_create("db") : first;
    for (int fill = 1; fill <= 3; fill++)
        expect_ok(bess_run(db, 0, fill_by_faults, &fill));
    expect_status(bess_run(db, BESS_READ_ONLY, fill_by_faults, &(int){0}), BESS_INVALID);
    require(counter(db, "evictions") > SHEETS && counter(db, "checkpoints") > 0);
    ck_assert_int_eq(allocator_calls, 0);
}
END_TEST

/* Even variants work at home, and odd ones relocated. */
void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, warm_read_only_transaction_makes_no_system_call, 0, 4);
    tcase_add_loop_test(tests, warm_lazy_transaction_makes_no_system_call, 4, 8);
    tcase_add_loop_test(tests, warm_small_durable_transaction_makes_only_its_log_force, 8, 12);
    tcase_add_loop_test(tests, fault_handler_never_calls_malloc, 0, 2);
}
