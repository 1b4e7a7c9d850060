/* The library's faults are served unseen, and every other SIGSEGV goes where it would have gone. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include <pthread.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/resource.h>

enum { HANDLED = 42, LOOPED = 43, SHEETS = 4 * SHEETS_PER_MIB };

enum earlier { NO_HANDLER, IGNORED, PLAIN, WITH_INFO, ONE_SHOT, EARLIER_KINDS };
enum crash { NULL_READ, NULL_STORE, STACK_OVERFLOW, CRASH_KINDS };

static int *volatile nowhere;
static enum crash crash_kind;

__attribute__((no_sanitize("undefined", "address"))) static int descend(const volatile char *above)
{
    volatile char frame[512];
    frame[0] = *above;
    return nowhere ? 0 : descend(frame) + frame[0];
}

__attribute__((no_sanitize("undefined", "address"))) static int crash(void)
{
    if (crash_kind == NULL_STORE)
        *nowhere = 1;
    return crash_kind == STACK_OVERFLOW ? descend("") : *(volatile int *)nowhere;
}

static int bump_and_crash(bess_db *db, void *unused)
{
    tally_bump(db, unused);
    return crash();
}

static void exit_plainly(int number)
{
    _exit(number == SIGSEGV ? HANDLED : 1);
}

/* It must get the fault's own facts, and the mask that it asked for. */
static void exit_with_info(int number, siginfo_t *info, void *context)
{
    sigset_t mask;
    pthread_sigmask(SIG_SETMASK, NULL, &mask);
    bool masked = sigismember(&mask, SIGSEGV) && sigismember(&mask, SIGUSR1) && !sigismember(&mask, SIGUSR2);
    bool at_null = info->si_addr == NULL;
    _exit(number == SIGSEGV && context && masked && at_null == (crash_kind != STACK_OVERFLOW) ? HANDLED : 1);
}

static void say_and_return(int number)
{
    static volatile sig_atomic_t calls;
    if (calls++ || number != SIGSEGV || write(STDERR_FILENO, "handled", 7) != 7)
        _exit(LOOPED);
}

static void install(enum earlier kind)
{
    const struct sigaction actions[] = {
        [NO_HANDLER] = {.sa_handler = SIG_DFL},
        [IGNORED] = {.sa_handler = SIG_IGN},
        [PLAIN] = {.sa_handler = exit_plainly, .sa_flags = SA_ONSTACK},
        [WITH_INFO] = {.sa_sigaction = exit_with_info, .sa_flags = SA_ONSTACK | SA_SIGINFO},
        [ONE_SHOT] = {.sa_handler = say_and_return, .sa_flags = (int)(SA_ONSTACK | SA_RESETHAND)},
    };
    struct sigaction action = actions[kind];
    sigaddset(&action.sa_mask, SIGUSR1);
    require(sigaction(SIGSEGV, &action, NULL) == 0);
}

/* With closed pages below it, so that using too much is a crash. Where the processor's state alone fills
 * most of such a stack, it gets what the kernel says that takes, and 4 KiB. */
static void use_alternate_stack(size_t size)
{
    enum { MOAT_BYTES = 1 << 20 };
    size_t least = getauxval(AT_MINSIGSTKSZ) + 4096;
    stack_t stack = {.ss_flags = size ? 0 : SS_DISABLE, .ss_size = size < least ? least : size};
    char *moat = mmap(NULL, MOAT_BYTES + stack.ss_size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(moat != MAP_FAILED);
    stack.ss_sp = moat + MOAT_BYTES;
    require(mprotect(stack.ss_sp, stack.ss_size, PROT_READ | PROT_WRITE) == 0);
    require(sigaltstack(&stack, NULL) == 0);
}

struct scene {
    enum earlier earlier;
    enum crash crash;
    bool alternate_stack, in_body;
};

enum { SCENES = EARLIER_KINDS * CRASH_KINDS * 4 };

static struct scene scene_of(int variant)
{
    return (struct scene){variant / 4 % EARLIER_KINDS, variant / 4 / EARLIER_KINDS, variant & 1, variant & 2};
}

static void play(int variant)
{
    struct scene scene = scene_of(variant);
    require(setrlimit(RLIMIT_STACK, &(struct rlimit){512 << 10, 512 << 10}) == 0);
    require(setrlimit(RLIMIT_CPU, &(struct rlimit){20, 20}) == 0); /* a loop ends with another signal */
    use_alternate_stack(scene.alternate_stack ? 8 << 10 : 0);
    install(scene.earlier);
    crash_kind = scene.crash;
    bess_db *db = open_or_create("db");
    tally_add(db);
    _exit(scene.in_body ? bess_run(db, 0, bump_and_crash, NULL) : crash());
}

START_TEST(null_dereference_or_stack_overflow_runs_the_earlier_handler_or_kills)
{
    struct scene scene = scene_of(_i);
    bool can_run = scene.crash != STACK_OVERFLOW || scene.alternate_stack;
    bool exits = scene.earlier == PLAIN || scene.earlier == WITH_INFO;
    expect_end(child_start(play, _i), can_run && exits ? HANDLED : -SIGSEGV);
    ck_assert_str_eq(child_errors(), can_run && scene.earlier == ONE_SHOT ? "handled" : "");
    ck_assert_int_eq(tally_count_at("db"), 1);
}
END_TEST

static int send_signal(bess_db *db, void *unused)
{
    tally_bump(db, unused);
    return raise(SIGSEGV);
}

static void play_sent(int earlier)
{
    install(earlier);
    expect_ok(bess_run(open_or_create("db"), 0, send_signal, NULL));
}

START_TEST(sent_sigsegv_has_its_usual_effect)
{
    const int ends[] = {[NO_HANDLER] = -SIGSEGV, [IGNORED] = 0, [PLAIN] = HANDLED};
    expect_end(child_start(play_sent, _i), ends[_i]);
}
END_TEST

static struct sigaction displaced;

static void call_displaced(int number, siginfo_t *info, void *context)
{
    static volatile sig_atomic_t depth;
    if (depth++)
        _exit(LOOPED);
    displaced.sa_sigaction(number, info, context);
    depth--;
}

/* As crash reporters do: the fault happens again, and goes to the handler from before. */
static void restore_displaced(int number, siginfo_t *info, void *context)
{
    (void)info;
    (void)context;
    say_and_return(number);
    sigaction(number, &displaced, NULL);
}

/* The library's handler is now both before the program's second one and after it. */
static void play_sandwich(int restores)
{
    install(PLAIN);
    bess_db *db = open_or_create("db");
    struct sigaction later = {.sa_sigaction = restores ? restore_displaced : call_displaced,
                              .sa_flags = SA_SIGINFO};
    require(sigaction(SIGSEGV, &later, &displaced) == 0);
    if (!restores)
        tally_add(db);
    expect_ok(bess_close(db));
    _exit(bess_run(open_or_create("db"), 0, bump_and_crash, NULL));
}

START_TEST(handler_that_passes_faults_back_makes_no_loop)
{
    expect_end(child_start(play_sandwich, _i), HANDLED);
}
END_TEST

START_TEST(last_close_puts_the_earlier_handler_back)
{
    install(PLAIN);
    bess_db *one = open_or_create("one"), *two = open_cold_tally("two");
    expect_ok(bess_close(one));
    tally_add(two);
    expect_ok(bess_close(two));
    struct sigaction now;
    require(sigaction(SIGSEGV, NULL, &now) == 0 && now.sa_handler == exit_plainly);
}
END_TEST

/* Each fault here makes system calls; with the small cache they evict, log and checkpoint too. */
static int mark_all(bess_db *db, void *unused)
{
    (void)unused;
    pads all = sheets_find(db);
    for (size_t i = 0; i < SHEETS; i++) {
        volatile uint64_t *mark = &sheet_at(all, i)->mark;
        *(volatile int *)&errno = EDOM;
        *mark = *mark + 1;
        require(*(volatile int *)&errno == EDOM);
    }
    return 0;
}

/* A system call that succeeds leaves errno alone, so the engine is made to spoil it. */
int __real_fault_serve(bess_db *db, const void *address, bool is_store);
int __wrap_fault_serve(bess_db *db, const void *address, bool is_store)
{
    int status = __real_fault_serve(db, address, is_store);
    errno = EINTR;
    return status;
}

START_TEST(served_fault_leaves_errno_unchanged)
{
    sheets_create("db", SHEETS);
    bess_db *db = open_or_create("file:db?cache=256K");
    expect_ok(bess_run(db, 0, mark_all, NULL));
    ck_assert_uint_gt(counter(db, "faults"), 100);
    expect_ok(bess_close(db));
}
END_TEST

static int store_to_slot(bess_db *db, void *unused)
{
    tally_bump(db, unused);
    *(tally *volatile *)tally_find(db)->self = NULL;
    return 0;
}

static void work_on_small_stack(int variant)
{
    use_alternate_stack(variant & 1 ? 16 << 10 : 8 << 10);
    install(PLAIN);
    bess_db *first = variant & 2 ? open_or_create("file:db?cache=256K") : NULL;
    bess_db *db = open_or_create("file:db?cache=256K");
    for (int round = 0; round < 2; round++) {
        expect_ok(bess_run(db, 0, mark_all, NULL));
        tally_add(db);
        expect_status(bess_run(db, 0, store_to_slot, NULL), BESS_INVALID);
        expect_status(bess_run(db, BESS_READ_ONLY, mark_all, NULL), BESS_INVALID);
    }
    sigset_t mask;
    stack_t stack;
    require(pthread_sigmask(SIG_SETMASK, NULL, &mask) == 0 && !sigismember(&mask, SIGINT));
    require(sigaltstack(NULL, &stack) == 0 && stack.ss_flags == 0);
    expect_ok(bess_close(db));
    expect_ok(bess_close(first));
}

START_TEST(faults_and_unwinding_work_on_a_small_alternate_stack)
{
    sheets_create("db", SHEETS);
    expect_end(child_start(work_on_small_stack, _i), 0);
    ck_assert_int_eq(tally_count_at("db"), 2);
}
END_TEST

static int read_count(bess_db *db, void *unused)
{
    (void)unused;
    struct gate pipe = gate_make();
    int64_t *count = &tally_find(db)->count, sent = 77, back = 0;
    require(write(pipe.ends[1], &sent, sizeof sent) == sizeof sent);
    require(read(pipe.ends[0], count, sizeof *count) == -1 && errno == EFAULT); /* closed */
    require(*(volatile int64_t *)count == 1);
    require(read(pipe.ends[0], count, sizeof *count) == -1 && errno == EFAULT); /* open for reading */
    require(*(volatile int64_t *)count == 1);

    require(read(pipe.ends[0], bess_write(db, count, sizeof *count), sizeof *count) == sizeof *count);
    require(write(pipe.ends[1], bess_read(db, count, sizeof *count), sizeof *count) == sizeof *count);
    require(read(pipe.ends[0], &back, sizeof back) == sizeof back && back == sent && *count == sent);
    return 0;
}

START_TEST(read_2_into_a_guarded_page_is_efault_and_works_through_bess_write)
{
    bess_db *db = open_cold_tally("db"), *second = _i ? open_or_create("db") : NULL;
    expect_ok(bess_run(second ? second : db, 0, read_count, NULL));
    expect_ok(bess_close(second));
    expect_ok(bess_close(db));
    ck_assert_int_eq(tally_count_at("db"), 77);
}
END_TEST

static void *store_count(void *count)
{
    *(volatile int64_t *)count = 99;
    return NULL;
}

static int bump_and_keep(bess_db *db, void *count)
{
    *(int64_t **)count = &tally_find(db)->count;
    return tally_bump(db, NULL);
}

static int store_from_another_thread(bess_db *db, void *unused)
{
    (void)unused;
    pthread_t thread;
    require(pthread_create(&thread, NULL, store_count, &tally_find(db)->count) == 0);
    return pthread_join(thread, NULL);
}

static void store_astray(int from_thread)
{
    install(NO_HANDLER);
    bess_db *db = open_or_create("file:db?verify=on");
    int64_t *count = NULL;
    expect_ok(bess_run(db, 0, bump_and_keep, &count));
    if (from_thread)
        expect_ok(bess_run(db, 0, store_from_another_thread, NULL));
    else
        store_count(count);
}

START_TEST(store_outside_a_transaction_with_verify_on_dies_with_the_explanation)
{
    expect_end(child_start(store_astray, _i), -SIGSEGV);
    expect_errors("bess: a stored object was touched outside a transaction");
    ck_assert_int_eq(tally_count_at("db"), 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, null_dereference_or_stack_overflow_runs_the_earlier_handler_or_kills, 0,
                        SCENES);
    tcase_add_loop_test(tests, sent_sigsegv_has_its_usual_effect, NO_HANDLER, PLAIN + 1);
    tcase_add_loop_test(tests, handler_that_passes_faults_back_makes_no_loop, 0, 2);
    tcase_add_test(tests, last_close_puts_the_earlier_handler_back);
    tcase_add_test(tests, served_fault_leaves_errno_unchanged);
    tcase_add_loop_test(tests, faults_and_unwinding_work_on_a_small_alternate_stack, 0, 4);
    tcase_add_loop_test(tests, read_2_into_a_guarded_page_is_efault_and_works_through_bess_write, 0, 2);
    tcase_add_loop_test(tests, store_outside_a_transaction_with_verify_on_dies_with_the_explanation, 0, 2);
}
