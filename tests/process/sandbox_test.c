/* Processes with few rights, shared process ids, and other kernels. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include "client/handle.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

static bool refuse(long call, int error)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | (uint32_t)error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT_OF(filter), filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program)) {
        cannot_run("seccomp filters are refused");
        return false;
    }
    require(syscall(call, 0, 0, 0, 0, 0, 0) == -1 && errno == error);
    return true;
}

static int mark_sheets(bess_db *db, void *count)
{
    pads all = sheets_find(db);
    for (size_t i = 0; i < *(size_t *)count; i++)
        require(sheet_at(all, i)->mark++ == 0);
    return 0;
}

/* Creation, recovery, relocation, eviction, a rollback and a lazy commit. */
static void work_confined(int older_sandbox)
{
    become_ordinary_user();
    require(geteuid() != 0);
    if (!refuse(SYS_userfaultfd, EPERM) || !refuse(SYS_personality, EPERM))
        return;
    if (older_sandbox)
        require(refuse(SYS_getrandom, ENOSYS) && refuse(SYS_pwritev2, ENOSYS));
    expect_end(child_start(tally_add_and_die, 0), -SIGKILL);
    bess_db *db = open_or_create("file:db?cache=256K"), *second = open_or_create("db");
    size_t sheets = SHEETS_PER_MIB;
    expect_ok(bess_run(db, 0, sheets_make, &sheets));
    expect_status(bess_run(db, BESS_READ_ONLY, mark_sheets, &sheets), BESS_INVALID);
    expect_ok(bess_run(second, 0, mark_sheets, &sheets));
    expect_ok(bess_run(db, BESS_LAZY, tally_bump, NULL));
    require(counter(db, "evictions") > 0 && counter(second, "relocated"));
    expect_ok(bess_close(second));
    expect_ok(bess_close(db));
    ck_assert_int_eq(tally_count_at("db"), 2);
}

START_TEST(not_root_with_userfaultfd_and_personality_refused_everything_works)
{
    expect_end(child_start(work_confined, _i), 0);
}
END_TEST

static bool pretend_first_process;

pid_t __real_getpid(void);
pid_t __wrap_getpid(void)
{
    return pretend_first_process ? 1 : __real_getpid();
}

/* Runs `work` as process 1 of a namespace of its own, or where that is refused, with a getpid that says so.
 */
static pid_t start_as_first_process(void (*work)(int), int variant)
{
    pid_t outer = child_fork();
    if (outer)
        return outer;
    if (unshare(CLONE_NEWPID) && unshare(CLONE_NEWUSER | CLONE_NEWPID)) {
        printf("%s: no PID namespace is to be had, so getpid is replaced\n", tcase_name());
        pretend_first_process = true;
    }
    _exit(child_wait(child_start(work, variant)) != 0);
}

static struct gate opened, finish;
static struct identity {
    uint64_t log, database;
} * identities;

static bess_db *open_own(int which)
{
    require(getpid() == 1);
    bess_db *db = open_or_create(which ? "second" : "first");
    const struct anchor *anchor = log_anchor(db->engine->node_log->log);
    identities[which] = (struct identity){anchor->id, anchor->database};
    tally_add(db);
    return db;
}

static void hold_first(int which)
{
    bess_db *db = open_own(which);
    gate_open(opened);
    gate_pass(finish);
    expect_ok(bess_close(db));
}

static void try_first(int which)
{
    bess_db *db = open_own(which), *other;
    expect_status(bess_open("first", 0, &other), BESS_BUSY);
    expect_ok(bess_close(db));
}

/* Without getrandom too: the two share all that the kernel gave their common ancestor. */
START_TEST(same_pid_in_two_containers_gives_distinct_nodes)
{
    if (_i && !refuse(SYS_getrandom, ENOSYS))
        return;
    identities = mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(identities != MAP_FAILED);
    opened = gate_make();
    finish = gate_make();
    pid_t holder = start_as_first_process(hold_first, 0);
    gate_pass(opened);
    expect_end(start_as_first_process(try_first, 1), 0);
    gate_open(finish);
    expect_end(holder, 0);
    ck_assert_uint_ne(identities[0].log, identities[1].log);
    ck_assert_uint_ne(identities[0].database, identities[1].database);
    ck_assert_int_eq(tally_count_at("first"), 1);
}
END_TEST

static long kernel_page_bytes;

long __real_sysconf(int name);
long __wrap_sysconf(int name)
{
    return name == _SC_PAGESIZE && kernel_page_bytes ? kernel_page_bytes : __real_sysconf(name);
}

START_TEST(kernel_pages_over_4_kib_are_refused_at_open)
{
    bess_db *db = open_cold_tally("old");
    expect_ok(bess_close(db));
    kernel_page_bytes = _i ? 65536 : 16384;
    expect_status(bess_open("old", 0, &db), BESS_LIMIT);
    expect_status(bess_open("new", BESS_CREATE, &db), BESS_LIMIT);
    expect_message(_i ? "pages are 65536 bytes" : "pages are 16384 bytes");
    require(!db && access("new", F_OK) == -1 && errno == ENOENT);
    kernel_page_bytes = 0;
    ck_assert_int_eq(tally_count_at("old"), 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, not_root_with_userfaultfd_and_personality_refused_everything_works, 0, 2);
    tcase_add_loop_test(tests, same_pid_in_two_containers_gives_distinct_nodes, 0, 2);
    tcase_add_loop_test(tests, kernel_pages_over_4_kib_are_refused_at_open, 0, 2);
}
