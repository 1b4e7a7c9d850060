/* Whole programs under a small address space and under the tools, set as docs/debugging.md says. */
#include "tests/network/both.h"

#include <sys/personality.h>

#define ULIMIT "ulimit -v 2000000"
#define VALGRIND "valgrind --px-default=allregs-at-each-insn"
#define GDB_SCRIPT "bess/package/bess.gdb"
#define GDB "gdb -x '" SOURCE_DIR "/" GDB_SCRIPT "'"
#define GDB_BATCH "-nx -batch -return-child-result -iex 'set debuginfod enabled off'"
#define STRACE "strace -f -e 'signal=!SIGSEGV'"

static const struct program {
    const char *path, *outputs[2];
} programs[] = {
    {BIN_DIR "/people", {"visit 1\n", "visit 2\n"}},
    {WORKOUT, {"400 items\n", "800 items\n"}},
};

/* The program's path is $0. */
static pid_t start(const char *script, const char *path)
{
    return child_spawn((const char *[]){"sh", "-c", script, path, NULL}, NULL);
}

/* The first run creates the database, and the second finds it. */
static void run_twice(const char *script, const struct program *program)
{
    for (int run = 0; run < 2; run++) {
        expect_end(start(script, program->path), 0);
        expect_errors(program->outputs[run]);
    }
}

START_TEST(works_under_ulimit_v_2000000)
{
    run_twice(ULIMIT " && exec \"$0\"", &programs[_i]);
}
END_TEST

START_TEST(too_small_an_address_space_is_a_clear_error)
{
    expect_end(start("ulimit -v 50000 && exec \"$0\"", programs[0].path), 1);
    expect_errors("see ulimit -v");
    run_twice("exec \"$0\"", &programs[0]);
}
END_TEST

START_TEST(works_under_valgrind)
{
    run_twice("exec " VALGRIND " -q --error-exitcode=9 --leak-check=full \"$0\"", &programs[_i]);
}
END_TEST

START_TEST(works_under_gdb)
{
    if (child_may_be_traced())
        run_twice("exec " GDB " " GDB_BATCH " -ex run \"$0\"", &programs[_i]);
}
END_TEST

START_TEST(gdb_stops_at_a_real_crash_alone)
{
    if (!child_may_be_traced())
        return;
    const char *script = "exec " GDB " " GDB_BATCH " -ex run -ex backtrace --args \"$0\" crash";
    (void)child_wait(start(script, WORKOUT));
    expect_errors("Catchpoint 1 (signal SIGSEGV), ");
    expect_errors("crash_here");
}
END_TEST

START_TEST(works_under_strace)
{
    if (child_may_be_traced())
        run_twice("exec " STRACE " -o trace \"$0\"", &programs[0]);
}
END_TEST

START_TEST(manual_gives_these_settings)
{
    const char *settings[] = {ULIMIT, VALGRIND, GDB_SCRIPT, STRACE, "EFAULT"};
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++) {
        const char *manual = SOURCE_DIR "/docs/debugging.md";
        pid_t grep = child_spawn((const char *[]){"grep", "-qFe", settings[i], manual, NULL}, NULL);
        ck_assert_msg(child_wait(grep) == 0, "the manual lacks: %s", settings[i]);
    }
}
END_TEST

/* Older versions of the sanitizer cannot start where the kernel spreads mappings widely. */
static void stop_randomizing(void)
{
    (void)personality(ADDR_NO_RANDOMIZE);
}

static pid_t start_sanitized(const char *const *arguments)
{
    return child_spawn(arguments, stop_randomizing);
}

/* False if the sanitizer cannot be used. */
static bool expect_no_race(pid_t child, const char *output)
{
    int end = child_wait(child);
    if (strstr(child_errors(), "ThreadSanitizer: unexpected memory mapping")) {
        cannot_run("the thread sanitizer does not start on this kernel");
        return false;
    }
    ck_assert_str_eq(child_errors(), output);
    ck_assert_int_eq(end, 0);
    return true;
}

START_TEST(works_under_the_thread_sanitizer_without_a_race)
{
    const char *arguments[] = {WORKOUT_THREAD_SANITIZED, NULL};
    if (expect_no_race(start_sanitized(arguments), programs[1].outputs[0]))
        expect_no_race(start_sanitized(arguments), programs[1].outputs[1]);
}
END_TEST

#define SMALL "&cache=256K&log_size=1M&flush=5ms&wait=5m"

/* With two servers the process is also two nodes, so that there are callbacks, and they have to rejoin. */
START_TEST(attached_databases_have_no_race_either)
{
    both_start(_i);
    pid_t child = start_sanitized((const char *[]){
        WORKOUT_THREAD_SANITIZED, both_uri(0, "log=left" SMALL), both_uri(1, "log=left" SMALL),
        _i == TWO_SERVERS ? both_uri(0, "log=right" SMALL) : NULL, both_uri(1, "log=right" SMALL), NULL});
    if (_i == TWO_SERVERS) {
        await(*child_errors() || system("'" BIN_DIR "/bess' log left 2>&1 | grep -q ' commit '") == 0);
        server_process_end(&second_server, SIGKILL);
        server_process_start(&second_server);
    }
    expect_no_race(child, "800 items\n");
    both_end();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, works_under_ulimit_v_2000000, 0, 2);
    tcase_add_test(tests, too_small_an_address_space_is_a_clear_error);
    tcase_add_loop_test(tests, works_under_valgrind, 0, 2);
    tcase_add_loop_test(tests, works_under_gdb, 0, 2);
    tcase_add_test(tests, gdb_stops_at_a_real_crash_alone);
    tcase_add_test(tests, works_under_strace);
    tcase_add_test(tests, manual_gives_these_settings);
    tcase_add_test(tests, works_under_the_thread_sanitizer_without_a_race);
    tcase_add_loop_test(tests, attached_databases_have_no_race_either, 0, LAYOUTS);
}
