/* The study, its charts and debit-credit, as commands. With --turn 0 each run is one transaction a client. */
#include "tests/oo1/reports.h"

#define STUDY "bess-oo1 study --parts 252 --clients 2 --runs 2 --turn 0 --cache 256K"
#define SAVE STUDY " --only small,UpdateAll,CL-RCB,CL-WCB --json >saved"

enum { PAGE = 4096, SMALL_PAGES = 8, SERIES = 2 * 3 * 5 };

static bool is(const json_t *series, const char *key, const char *start)
{
    return !strncmp(json_string_value(json_object_get(series, key)), start, strlen(start));
}

static void expect_small_counts(const json_t *series, const json_t *point)
{
    double pages = is(series, "traversal", "UpdateOne") ? 1 : SMALL_PAGES;
    ck_assert(number(point, "evictions") == 0 && number(point, "callbacks") == 0);
    if (is(series, "scheme", "SL-RCB") || is(series, "scheme", "CL-RCB")) {
        ck_assert_double_ge(number(point, "shipped_bytes"), pages * PAGE);
        ck_assert_double_lt(number(point, "shipped_bytes"),
                            (pages + 2) * PAGE); /* a module may start in mid-page */
        ck_assert_double_ge(number(point, "messages"), 2);
    } else {
        ck_assert_double_lt(number(point, "shipped_bytes"), PAGE);
        ck_assert(is(series, "scheme", "CL") ? number(point, "messages") == 0
                                             : number(point, "messages") >= 1);
    }
}

static void expect_counts(const json_t *series, const json_t *point)
{
    if (is(series, "scheme", "CL"))
        ck_assert(number(point, "log_sent_bytes") == 0);
    else
        ck_assert_double_ge(number(point, "log_sent_bytes"), number(point, "log_bytes"));
    if (is(series, "database", "small"))
        expect_small_counts(series, point);
    else
        ck_assert_double_gt(number(point, "evictions"), 0);
}

START_TEST(each_scheme_sends_what_it_should)
{
    json_t *report = report_of(STUDY " --json"), *series, *point;
    size_t i, j;
    ck_assert(number(report, "small_pages") == SMALL_PAGES &&
              number(report, "large_pages") == 10 * SMALL_PAGES);
    ck_assert_uint_eq(json_array_size(json_object_get(report, "series")), SERIES);
    json_array_foreach(json_object_get(report, "series"), i, series)
    {
        ck_assert_uint_eq(json_array_size(json_object_get(series, "points")), 2);
        json_array_foreach(json_object_get(series, "points"), j, point)
        {
            ck_assert(number(point, "transactions") ==
                      (double)(j + 1) * (is(series, "database", "small") ? 2 : 1));
            expect_counts(series, point);
        }
    }
    json_decref(report);
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

START_TEST(a_saved_study_is_printed_and_drawn_without_measuring)
{
    output_of(SAVE);
    json_t *saved = report_of("cat saved"), *again = report_of("bess-oo1 study --from saved --json");
    const json_t *series[2] = {json_array_get(json_object_get(saved, "series"), 1),
                               json_array_get(json_object_get(again, "series"), 1)};
    ck_assert(is(series[1], "scheme", "CL-WCB"));
    ck_assert(number(json_array_get(json_object_get(series[0], "points"), 1), "response_us") ==
              number(json_array_get(json_object_get(series[1], "points"), 1), "response_us"));
    ck_assert(number(json_array_get(json_object_get(json_object_get(series[1], "apart"), "curve"), 15),
                     "clients") == 1000);
    json_decref(saved);
    json_decref(again);

    const char *table = output_of("bess-oo1 study --from saved");
    ck_assert(strstr(table, "\nUpdateAll, small database\n") && !strstr(table, "UpdateOne, small"));
    ck_assert(strstr(table, "\nbeside the thesis ") && strstr(table, "\n  small UpdateAll     CL-RCB "));

    ck_assert_str_eq(output_of("bess-oo1 charts --from saved --to out"),
                     "out/response.svg\nout/throughput.svg\nout/model-check.svg\nout/model-1000.svg\n");
    ck_assert_str_eq(
        output_of("grep -c '<polyline' out/*"),
        "out/model-1000.svg:4\nout/model-check.svg:2\nout/response.svg:2\nout/throughput.svg:2\n");
    ck_assert_int_eq(shell("grep -wE 'nan|inf|SL-WCB' out/*").status, 1);

    /* The area is 230 by 190, from the top left. */
    output_of(
        "sed -E 's/(\"response_us\": )[^,]*/\\13000/' saved >flat && bess-oo1 charts --from flat --to out");
    ck_assert_str_eq(output_of("grep -c \"points='115.0,0.0 230.0,0.0'\" out/response.svg"), "2\n");
}
END_TEST

/* An edit by sed, and what it must be refused with. */
static const char *const damages[][2] = {
    {"5,$d", "could not read \"bad\""},
    {"s/\"study\"/\"node\"/", "\"benchmark\" is missing or wrong"},
    {"s/^  \"clients\": 2/\"clients\": 7/", "\"clients\" is missing or wrong"},
    {"s/^  \"clients\": 2/\"clients\": 1/", "\"points\" is missing or wrong"},
    {"s/CL-RCB/CL-WCB/", "\"series\" is missing or wrong"},
    {"s/CL-RCB/CL/", "\"scheme\" is missing or wrong"},
    {"s/\"response_us\": [^,]*/\"response_us\": 0/", "\"response_us\" is missing or wrong"},
    {"s/\"messages\": [^,]*/\"messages\": 1e300/", "\"messages\" is missing or wrong"},
    {"/\"force_us\"/d", "\"force_us\" is missing or wrong"},
};

START_TEST(a_file_that_is_no_saved_study_is_refused)
{
    output_of(SAVE);
    for (size_t i = 0; i < sizeof damages / sizeof *damages; i++) {
        ck_assert_int_eq(shell("sed '%s' saved >bad", damages[i][0]).status, 0);
        expect_refusal("bess-oo1 charts --from bad --to out", 1, damages[i][1]);
    }
    expect_refusal("bess-oo1 charts --from saved --from saved --to out", 1, "a second study");
    expect_refusal("bess-oo1 study --from missing", 1, "could not read \"missing\"");
    expect_refusal("bess-oo1 charts --from saved --to saved", 1, "could not make \"saved/response.svg\"");
    ck_assert_str_eq(output_of("ls"), "bad\nsaved\n");
}
END_TEST

START_TEST(debit_credit_forces_or_sends_once_a_commit_unless_it_is_lazy)
{
    static const char *const patterns[] = {"sequential", "random", "localized"};
    json_t *report = report_of("bess-oo1 debit-credit --accounts 1024 --runs 2 --json");
    for (size_t i = 0; i < sizeof patterns / sizeof *patterns; i++) {
        const json_t *durable = json_object_get(json_object_get(report, "durable"), patterns[i]),
                     *lazy = json_object_get(json_object_get(report, "lazy"), patterns[i]),
                     *mirrored = json_object_get(json_object_get(report, "mirrored"), patterns[i]);
        ck_assert(number(durable, "log_forces") >= 1 && number(durable, "messages") < 0.5);
        ck_assert(number(lazy, "log_forces") < 0.5 && number(lazy, "messages") < 0.5);
        ck_assert(number(mirrored, "messages") >= 1 && number(mirrored, "messages") < 1.5);
        ck_assert(number(durable, "saved_within_bytes") > 0 && number(durable, "saved_between_bytes") == 0);
        expect_ratio(number(mirrored, "commit_over_round_trip"), number(mirrored, "commit_us"),
                     number(report, "round_trip_us"));
    }
    json_decref(report);
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, each_scheme_sends_what_it_should);
    tcase_add_test(tests, a_saved_study_is_printed_and_drawn_without_measuring);
    tcase_add_test(tests, a_file_that_is_no_saved_study_is_refused);
    tcase_add_test(tests, debit_credit_forces_or_sends_once_a_commit_unless_it_is_lazy);
}
