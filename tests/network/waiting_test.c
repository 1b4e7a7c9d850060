/* What goes on while a fault waits for another node's lock. */
#include "tests/network/served.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

static bool waiter_has_commit_on_disk(void)
{
    return system("'" BIN_DIR "/bess' log waiter | grep -q ' commit '") == 0;
}

static void scribble(int number)
{
    volatile char bytes[16 << 10];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)number;
    close(open("handled", O_WRONLY | O_CREAT, 0600));
}

static void use_alternate_stack(void)
{
    static char stack[128 << 10];
    require(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
    require(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = scribble, .sa_flags = SA_ONSTACK}, NULL) ==
            0);
}

static bool has_alternate_stack(void)
{
    stack_t stack;
    return sigaltstack(NULL, &stack) == 0 && stack.ss_flags == 0;
}

/* With a lazy commit to cell 1 behind it, it waits for cell 0, which a dead node holds. */
static pid_t start_waiter(bool alternate)
{
    serve_start();
    cells_create(uri("db?log=maker"));
    die_after_adding("dead", 0, 1);
    pid_t child = fork();
    if (child == 0) {
        signal(SIGTERM, SIG_DFL); /* not Check's */
        if (alternate)
            use_alternate_stack();
        bess_db *db = open_or_create(uri("db?log=waiter&wait=1h&flush=500ms"));
        expect_ok(bess_run(db, BESS_LAZY, add_one_to_cell, &(int){1}));
        _exit(bess_run(db, 0, add_one_to_cell, &(int){0}) || (alternate && !has_alternate_stack()) ||
              bess_close(db));
    }
    await(node_is("waiter", "waiting"));
    return child;
}

START_TEST(a_signal_still_ends_the_program)
{
    pid_t child = start_waiter(_i);
    int status = 0;
    require(kill(child, SIGTERM) == 0);
    await(waitpid(child, &status, WNOHANG) == child);
    ck_assert(WIFSIGNALED(status) && WTERMSIG(status) == SIGTERM);
    serve_end(SIGTERM);
}

START_TEST(a_handler_for_the_alternate_stack_runs_and_spoils_nothing)
{
    pid_t child = start_waiter(true);
    require(kill(child, SIGUSR1) == 0);
    await(access("handled", F_OK) == 0);
    bess_db *db = join("dead");
    expect_end(child, 0);
    ck_assert_int_eq(cell_value(db, 0), 2);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}

START_TEST(a_lazy_commit_still_becomes_durable)
{
    pid_t child = start_waiter(false);
    await(waiter_has_commit_on_disk());
    kill_child(child);
    bess_db *db = join("waiter");
    ck_assert_int_eq(cell_value(db, 1), 1);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}

static bool someone_waits(void)
{
    expect_exit(0, "stat", "--json", uri("db?wait=60s"));
    return strstr(printed, "\"waiting\"");
}

START_TEST(a_check_that_has_found_nothing_rides_out_a_restart)
{
    serve_start();
    cells_create(uri("db?log=maker"));
    die_after_adding("dead", 3, 1);
    pid_t check = child_spawn((const char *[]){BIN_DIR "/bess", "check", uri("db?wait=60s"), NULL}, NULL);
    await(someone_waits());
    serve_end(SIGKILL);
    serve_start();
    expect_exit(0, "recover", uri("db?log=dead&wait=60s"));
    expect_end(check, 0);
    serve_end(SIGTERM);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_check_that_has_found_nothing_rides_out_a_restart);
    tcase_add_loop_test(tests, a_signal_still_ends_the_program, 0, 2);
    tcase_add_test(tests, a_handler_for_the_alternate_stack_runs_and_spoils_nothing);
    tcase_add_test(tests, a_lazy_commit_still_becomes_durable);
}
