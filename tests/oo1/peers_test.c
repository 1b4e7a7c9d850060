/* The chart of the stores beside LMDB, as a command. */
#include "tests/oo1/reports.h"

#define SAVE_OO1 "bess-oo1 --parts 300 --runs 2 --stores bess,lmdb,sqlite --json >oo1"
#define TRANSFERS "bess-oo1 transfers --accounts 1024 --runs 2 --stores bess,declared,lmdb --json"

/* The fastest LMDB takes 8. */
static void save_transfers(const char *name, double bess_us)
{
    FILE *file = fopen(name, "w");
    require(file);
    fprintf(file,
            "{\"benchmark\": \"transfers\", \"accounts\": 2048, \"lazy\": true, \"stores\": {\"bess\": "
            "{\"us\": %g},"
            " \"lmdb\": {\"us\": 50}, \"lmdb-writemap\": {\"us\": 8}, \"lmdb-random\": {\"us\": 9}, \"bdb\": "
            "{\"us\": 80}}}\n",
            bess_us);
    require(fclose(file) == 0);
}

START_TEST(saved_runs_give_a_dot_for_each_store_in_each_row)
{
    output_of(SAVE_OO1 " && " TRANSFERS " >durable && " TRANSFERS " --lazy >lazy");
    ck_assert_str_eq(output_of("bess-oo1 charts --from lazy --from oo1 --from durable --to out"),
                     "out/peers.svg\n");
    ck_assert_str_eq(
        output_of("grep -c '300 parts)<' out/peers.svg; grep -c '<path transform' out/peers.svg"),
        "13\n30\n");
    const char *chart = output_of("grep '<text' out/peers.svg");
    ck_assert(strstr(chart, "transfer (durable, 1024 ") && strstr(chart, "transfer (lazy, 1024 "));
    ck_assert(strstr(chart, ">SQLite<") && !strstr(chart, "Berkeley"));
}
END_TEST

/* The axis is 540 wide, and here runs from 0.1 to 100. */
START_TEST(a_dot_is_the_median_of_the_faster_lmdb_over_the_store)
{
    save_transfers("slow", 16);
    save_transfers("fast", 0.01);
    save_transfers("middle", 0.4);
    output_of("bess-oo1 charts --from slow --from fast --from middle --to out");
    ck_assert_str_eq(output_of("grep -o 'translate([0-9.]*,12)' out/peers.svg"),
                     "translate(0.0,12)\ntranslate(414.2,12)\n");
    ck_assert_str_eq(output_of("grep -c '>20.0<' out/peers.svg"), "1\n");
}
END_TEST

/* A file, an edit by sed, and what it must be refused with. */
static const char *const damages[][3] = {
    {"oo1", "s/\"cached\"/\"hot\"/", "\"traversal\" is missing or wrong"},
    {"oo1", "s/\"sqlite\": [^,]*/\"sqlite\": 0/", "\"sqlite\" is missing or wrong"},
    {"oo1", "/\"parts\"/d", "\"parts\" is missing or wrong"},
    {"oo1", "s/\"parts\": 300/\"parts\": 301/", "301 parts, but an earlier file has 300"},
    {"lazy", "s/\"lmdb\"/\"other\"/", "\"lmdb\" is missing or wrong"},
    {"lazy", "s/\"bess\"/\"other\"/", "\"bess\" is missing or wrong"},
    {"lazy", "s/true/1/", "\"lazy\" is missing or wrong"},
    {"lazy", "s/}}}//", "could not read \"bad\""},
};

START_TEST(a_file_that_cannot_be_drawn_is_refused)
{
    output_of(SAVE_OO1);
    save_transfers("lazy", 1);
    for (size_t i = 0; i < sizeof damages / sizeof *damages; i++) {
        ck_assert_int_eq(shell("sed '%s' %s >bad", damages[i][1], damages[i][0]).status, 0);
        expect_refusal("bess-oo1 charts --from oo1 --from bad --to out", 1, damages[i][2]);
    }
    ck_assert_str_eq(output_of("ls"), "bad\nlazy\noo1\n");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, saved_runs_give_a_dot_for_each_store_in_each_row);
    tcase_add_test(tests, a_dot_is_the_median_of_the_faster_lmdb_over_the_store);
    tcase_add_test(tests, a_file_that_cannot_be_drawn_is_refused);
}
