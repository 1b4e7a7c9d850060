#include "client/check/check.h"
#include "tests/examples/shell.h"

#define SAMPLE "\"$SOURCE_DIR/tests/examples/status\""
#define CRASH "bash \"$SOURCE_DIR/docs/examples/crash.sh\""
#define PAGE "bash \"$SOURCE_DIR/tests/examples/page.sh\" "
#define INSTALLED "Status: install ok installed\\n"

static void expect_sample_answers(void)
{
    static const char *const answers[][2] = {
        {"base", "libtext++1.0\nscript\n"},
        {"compat", "base\n"},
        {"script", "mailer\nquill\n"},
        {"quill", "mailer\nquill-data\n"},
        {"quill-data", "quill\n"},
        {"editor", "mailer\n"},
        {"old-quill", "mailer\n"},
        {"absent", "mailer\n"},
        {"pager", ""},
        {"extras", ""},
        {"--transitive compat", "base\nlibtext++1.0\nmailer\nquill\nquill-data\nscript\n"},
        {"--transitive quill-data", "mailer\nquill\n"},
        {"--transitive mailer", ""},
    };
    for (size_t i = 0; i < sizeof answers / sizeof *answers; i++) {
        struct outcome outcome = shell("packages depends-on db %s", answers[i][0]);
        ck_assert_msg(outcome.status == 0 && !strcmp(outcome.out, answers[i][1]), "%s gave: %s%s",
                      answers[i][0], outcome.out, outcome.err);
    }
}

static struct check_totals checked_totals(void)
{
    bess_db *db;
    struct check_totals totals;
    expect_ok(bess_open("db", BESS_READ_ONLY, &db));
    expect_ok(check_database(db, NULL, NULL, &totals));
    expect_ok(bess_close(db));
    ck_assert_uint_eq(totals.notes, 0);
    return totals;
}

START_TEST(people_counts_its_runs)
{
    ck_assert_str_eq(output_of("people && people && people"), "visit 1\nvisit 2\nvisit 3\n");
}
END_TEST

START_TEST(the_readme_shows_the_real_example)
{
    ck_assert_str_eq(output_of(PAGE "\"$SOURCE_DIR/README.md\" \"$SOURCE_DIR/docs/examples/people.c\""),
                     "0\n");
}
END_TEST

START_TEST(the_tutorial_shows_the_real_code_and_output)
{
    ck_assert_str_eq(output_of("ln -s \"$BIN_DIR/staff\" . && " PAGE
                               "\"$SOURCE_DIR/docs/tutorial.md\" \"$SOURCE_DIR/docs/examples/staff.c\""),
                     "16\n");
}
END_TEST

START_TEST(the_man_pages_have_every_call_command_and_option)
{
    ck_assert_str_eq(output_of("bash \"$SOURCE_DIR/tests/examples/man_pages.sh\" "
                               "\"$SOURCE_DIR/bess/bess.h\" \"$SOURCE_DIR/docs/man\""),
                     "");
}
END_TEST

static const char *const sample_forms[] = {
    "cat " SAMPLE,
    "printf '\\357\\273\\277'; sed 's/$/\\r/' " SAMPLE,
    "printf %s \"$(cat " SAMPLE ")\"",
    "echo; sed 's/$/ /' " SAMPLE "; echo",
};

START_TEST(a_second_process_answers_without_the_file)
{
    ck_assert_int_eq(shell("(%s) >status", sample_forms[_i]).status, 0);
    ck_assert_str_eq(output_of("packages load db status && rm status"), "loaded 8 installed packages\n");
    expect_sample_answers();
}
END_TEST

START_TEST(a_load_replaces_the_last_and_leaks_nothing)
{
    output_of("packages load db " SAMPLE);
    struct check_totals first = checked_totals();
    output_of("printf 'Package: other\\n" INSTALLED "Depends: base\\n' >status && packages load db status");
    ck_assert_str_eq(output_of("packages depends-on db base"), "other\n");
    expect_refusal("packages depends-on db quill", 1, "\"quill\"");

    output_of("packages load db " SAMPLE);
    struct check_totals again = checked_totals();
    ck_assert_uint_eq(again.objects, first.objects);
    ck_assert_uint_eq(again.index_entries, first.index_entries);
    expect_refusal("packages depends-on db other", 1, "\"other\"");
}
END_TEST

START_TEST(a_bad_file_is_named_and_changes_nothing)
{
    static const char *const cases[][2] = {
        {"", "it is empty"},
        {"\\n\\n", "it lists no packages"},
        {"Dear diary\\n", "at line 1, a field such as"},
        {" Package: a\\n", "at line 1, a field such as"},
        {"\\377\\376P\\000", "UTF-16"},
        {"Package: a\\rStatus: install ok installed\\r", "carriage return"},
        {"Package: a\\n" INSTALLED "\\nPackage: b\\nVersion: 1\\n", "at line 4, a stanza has no Status"},
        {"Source: a\\n", "no Package field"},
        {"Package: a\\n" INSTALLED "Package: b\\n", "at line 3, a stanza has a second Package"},
        {"Package: a b\\n" INSTALLED, "\"a b\" is not a package's name"},
        {"Package: a\\nStatus: install ok inst", "unknown status \"install ok inst\""},
        {"Package: a\\n" INSTALLED "Depends: b (>= 1", "\"b (>= 1\" in Depends"},
        {"Package: a\\n" INSTALLED "Pre-Depends: b c\\n", "\"b c\" in Pre-Depends"},
        {"Package: a%02000d\\n" INSTALLED, "key"}, /* fails inside the transaction, after the deletions */
    };
    expect_refusal("packages load db missing", 1, "could not read \"missing\": No such file");
    expect_refusal("packages load db .", 1, "could not read \".\": Is a directory");
    ck_assert_str_eq(output_of("ls"), "");
    output_of("packages load db " SAMPLE);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        ck_assert_int_eq(shell("printf '%s' >bad", cases[i][0]).status, 0);
        expect_refusal("packages load db bad", 1, cases[i][1]);
    }
    expect_sample_answers();
}
END_TEST

START_TEST(a_bad_question_is_refused)
{
    expect_refusal("packages depends-on db base", 1, "no database at \"db\"");
    ck_assert_str_eq(output_of("ls"), "");
    expect_refusal("people >/dev/null && packages depends-on people.bess base", 1,
                   "run \"packages load\" first");
    output_of("packages load db " SAMPLE);
    expect_refusal("packages depends-on db never", 1,
                   "no installed package is, provides or depends on \"never\"");
    expect_refusal("packages depends-on db only-prose", 1, "\"only-prose\"");
    expect_refusal("packages depends-on db base >/dev/full", 1, "standard output");
    expect_refusal("packages", 2, "usage:");
    expect_refusal("packages load", 2, "usage:");
    expect_refusal("packages load --transitive db", 2, "usage:");
    expect_refusal("packages depends-on db", 2, "usage:");
    expect_refusal("packages depends-on db base script", 2, "usage:");
    expect_refusal("packages depends-on --all db base", 2, "usage:");
}
END_TEST

static void compare_with_dpkg(const char *name, const char *option, int rounds)
{
    struct outcome outcome = shell("sh \"$SOURCE_DIR/tests/examples/dependents.sh\" %s %d >wanted && "
                                   "packages depends-on %s db %s >got && diff wanted got",
                                   name, rounds, option, name);
    ck_assert_msg(outcome.status == 0, "%s %s: %.500s%.500s", name, option, outcome.out, outcome.err);
}

START_TEST(the_machines_own_packages_agree_with_dpkg)
{
    output_of("packages load db && packages load db");
    checked_totals();
    ck_assert_ptr_nonnull(strstr(output_of("packages depends-on db libc6"), "\ndpkg\n"));
    static const char *const names[] = {"libc6", "zlib1g", "dpkg", "awk", "perl-base"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        compare_with_dpkg(names[i], "", 1);
        compare_with_dpkg(names[i], "--transitive", 1000);
    }
}
END_TEST

START_TEST(the_books_balance_after_a_server_and_a_teller_are_killed)
{
    const char *story = output_of("mkdir 'a b' && cd 'a b' && " CRASH);
    ck_assert_msg(strstr(story, " absent ") && strstr(story, "4000 accounts hold 4000000,") &&
                      strstr(story, "\nThe books balance"),
                  "%.2000s", story);
    ck_assert_str_eq(output_of("ls 'a b'"), "");
}
END_TEST

/* Puts a script called bank first on the PATH, which runs `first` and then the real one. */
static void wrap_bank(const char *first)
{
    ck_assert_int_eq(
        shell("printf '#!/bin/sh\\n%%s\\nexec \"$BIN_DIR/bank\" \"$@\"\\n' '%s' >bank && chmod +x bank",
              first)
            .status,
        0);
}

START_TEST(the_crash_script_notices_a_receipt_that_is_not_in_the_books)
{
    wrap_bank("[ $1 != teller1 ] || echo 1000000");
    struct outcome outcome = shell("PATH=.:$PATH " CRASH);
    ck_assert_msg(outcome.status == 1 && strstr(outcome.err, "teller 1 acknowledged was lost"), "%.2000s",
                  outcome.err);
}
END_TEST

START_TEST(an_interrupted_crash_script_leaves_no_process_and_no_file)
{
    wrap_bank("[ $1 != teller2 ] || { grep -ls \"^PPid:.$PPID$\" /proc/[0-9]*/status >../children; kill -INT "
              "$PPID; }");
    ck_assert_int_eq(shell("PATH=.:$PATH env --default-signal=INT " CRASH).status, 130);
    ck_assert_str_eq(output_of("[ $(wc -l <children) -ge 3 ] && ! ls $(cat children) | grep . && ls"),
                     "bank\nchildren\n");
}
END_TEST

START_TEST(the_bank_refuses_jobs_out_of_order)
{
    expect_refusal("bank teller3 db", 2, "usage:");
    expect_refusal("bank audit db", 1, "no database at \"db\"");
    expect_refusal("bank setup db && bank setup db", 1, "already set up");
    expect_refusal("people >/dev/null && bank teller1 people.bess", 1, "run \"bank setup\" first");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, people_counts_its_runs);
    tcase_add_test(tests, the_readme_shows_the_real_example);
    tcase_add_test(tests, the_tutorial_shows_the_real_code_and_output);
    tcase_add_test(tests, the_man_pages_have_every_call_command_and_option);
    tcase_add_loop_test(tests, a_second_process_answers_without_the_file, 0,
                        sizeof sample_forms / sizeof *sample_forms);
    tcase_add_test(tests, a_load_replaces_the_last_and_leaks_nothing);
    tcase_add_test(tests, a_bad_file_is_named_and_changes_nothing);
    tcase_add_test(tests, a_bad_question_is_refused);
    tcase_add_test(tests, the_books_balance_after_a_server_and_a_teller_are_killed);
    tcase_add_test(tests, the_crash_script_notices_a_receipt_that_is_not_in_the_books);
    tcase_add_test(tests, an_interrupted_crash_script_leaves_no_process_and_no_file);
    tcase_add_test(tests, the_bank_refuses_jobs_out_of_order);
    if (system("test -r /var/lib/dpkg/status && dpkg-query -s libc6 >/dev/null 2>&1") == 0)
        tcase_add_test(tests, the_machines_own_packages_agree_with_dpkg);
    else
        puts("dpkg does not manage this machine, so the test on its own packages is left out");
    fflush(stdout);
}
