/* Whole programs under a small address space and under the tools, set as docs/debugging.md says. */
#include "tests/process/child.h"

#include <sys/personality.h>

#define ULIMIT "ulimit -v 2000000"
#define VALGRIND "valgrind --px-default=allregs-at-each-insn"
#define GDB "gdb -ex 'handle SIGSEGV nostop noprint pass'"
#define GDB_BREAK "-ex 'set breakpoint pending on' -ex 'break bess_foreign_fault'"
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
        run_twice("exec " GDB " " GDB_BATCH " " GDB_BREAK " -ex run \"$0\"", &programs[_i]);
}
END_TEST

START_TEST(gdb_stops_at_a_real_crash_alone)
{
    if (!child_may_be_traced())
        return;
    const char *script = "exec " GDB " " GDB_BATCH " " GDB_BREAK " -ex run -ex backtrace --args \"$0\" crash";
    (void)child_wait(start(script, WORKOUT));
    expect_errors("<signal handler called>");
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
    const char *settings[] = {ULIMIT, VALGRIND, GDB, GDB_BREAK, STRACE, "EFAULT"};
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

START_TEST(works_under_the_thread_sanitizer_without_a_race)
{
    for (int run = 0; run < 2; run++) {
        int end = child_wait(child_spawn((const char *[]){WORKOUT_THREAD_SANITIZED, NULL}, stop_randomizing));
        if (strstr(child_errors(), "ThreadSanitizer: unexpected memory mapping") && run == 0) {
            cannot_run("the thread sanitizer does not start on this kernel");
            return;
        }
        ck_assert_str_eq(child_errors(), programs[1].outputs[run]);
        ck_assert_int_eq(end, 0);
    }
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
}
