#include "tests/oo1/reports.h"

#include <math.h>
#include <signal.h>

#define SMALL "bess-oo1 --parts 300 --runs 2"
#define TRANSFERS "bess-oo1 transfers --accounts 1024 --runs 2"
#define SCALE "bess-oo1 scale --parts 12800 --runs 2"
#define NETWORK "bess-oo1 network --scan 256K --nodes 3 --runs 2"

START_TEST(the_table_has_every_row_and_the_folder_is_left_as_it_was)
{
    static const char *const rows[] = {
        "lmdb/bess  bess/heap\n",
        "create, load, close   new ",
        "open, traverse, close cold ",
        "lookup                cold ",
        "lookup                warm ",
        "\ntraversal             cold ",
        "\ntraversal             warm ",
        "\ntraversal             cached ",
        "\ntraversal             repeated ",
        "reverse traversal     warm ",
        "update one part       warm ",
        "update every part     warm ",
        "insert                warm ",
        "insert                cached ",
        "bare force bess/force\nupdate one part       cached ",
        "the same 1000 parts",
    };
    output_of("mkdir -p 'a b?%/bess' && echo mine >'a b?%/bess/data'");
    const char *table = output_of(SMALL " --dir 'a b?%'");
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++)
        ck_assert_msg(strstr(table, rows[i]), "\"%s\" is not in the table", rows[i]);
    ck_assert_str_eq(output_of("find a* && cat a*/bess/data && ls"),
                     "a b?%\na b?%/bess\na b?%/bess/data\nmine\na b?%\n");
}
END_TEST

static double least_lmdb(const json_t *figures)
{
    return fmin(number(figures, "lmdb"),
                fmin(number(figures, "lmdb-writemap"), number(figures, "lmdb-random")));
}

START_TEST(the_ratios_in_json_follow_from_its_times)
{
    json_t *report = report_of(SMALL " --json --cache 256k"), *rows = json_object_get(report, "rows");
    ck_assert(number(report, "parts") == 300 && number(report, "final_parts") == 1000);
    ck_assert(number(report, "cache_bytes") == 262144);
    ck_assert_uint_eq(json_array_size(rows), 25);
    int with_forces = 0;
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i), *us = json_object_get(row, "us");
        expect_ratio(number(row, "lmdb_over_bess"), least_lmdb(us), number(us, "bess"));
        const char *measure = json_string_value(json_object_get(row, "measure"));
        if (!json_is_null(json_object_get(row, "log_force_us"))) {
            ck_assert_str_eq(measure, "update one part");
            expect_ratio(number(row, "bess_over_force"), number(us, "bess"), number(row, "log_force_us"));
            with_forces++;
        }
        if (!strncmp(measure, "open", strlen("open")))
            ck_assert(json_is_null(json_object_get(us, "heap")));
        else if (number(us, "heap") > 0) /* a coarse clock may not see it */
            expect_ratio(number(row, "bess_over_heap"), number(us, "bess"), number(us, "heap"));
    }
    ck_assert_int_eq(with_forces, 2);
    json_decref(report);
}
END_TEST

START_TEST(transfers_run_in_every_store)
{
    json_t *report = report_of(_i ? TRANSFERS " --json --lazy" : TRANSFERS " --json");
    const json_t *stores = json_object_get(report, "stores"), *own = json_object_get(stores, "declared");
    ck_assert(json_object_size(stores) == 9 && number(report, "transfers") == (_i ? 1024 : 32));
    expect_ratio(number(own, "lmdb_over_this"),
                 fmin(fmin(number(json_object_get(stores, "lmdb"), "us"),
                           number(json_object_get(stores, "lmdb-random"), "us")),
                      number(json_object_get(stores, "lmdb-writemap"), "us")),
                 number(own, "us"));
    ck_assert(number(own, "disk_bytes") > 1024 * 128);
    ck_assert(_i ? json_is_null(json_object_get(own, "p999_us"))
                 : number(own, "p999_us") >= number(own, "median_us"));
    if (_i)
        ck_assert(json_is_null(json_object_get(own, "median_over_force")));
    else
        expect_ratio(number(own, "median_over_force"), number(own, "median_us"),
                     number(report, "log_force_us"));
    json_decref(report);

    const char *table = output_of(TRANSFERS " --stores sqlite,bess");
    ck_assert(strstr(table, "\nbess ") && strstr(table, "\nsqlite ") && !strstr(table, "\nlmdb"));
    ck_assert(strstr(output_of(TRANSFERS " --stores bess,lmbd 2>&1; test $? = 2"), "not \"lmbd\""));
}
END_TEST

static void expect_scale_figures(json_t *figures)
{
    const char *name;
    const json_t *row;
    ck_assert_uint_eq(json_object_size(figures), 14);
    json_object_foreach(figures, name, row)
    {
        if (strstr(name, "_use_") || strstr(name, "resident") || strstr(name, "written"))
            continue; /* a small run may need no new memory, and have no device */
        double lmdb = least_lmdb(row);
        expect_ratio(number(row, "lmdb_over_bess"), lmdb, number(row, "bess"));
        expect_ratio(number(row, "lmdb_over_tenth"), lmdb, number(row, "bess-tenth"));
    }
}

START_TEST(scale_reports_three_sizes_and_recovers_every_insert)
{
    json_t *report = report_of(SCALE " --json"), *sizes = json_object_get(report, "sizes");
    ck_assert_uint_eq(json_array_size(sizes), 3);
    for (size_t i = 0, parts = 128; i < 3; i++, parts *= 10) {
        json_t *size = json_array_get(sizes, i), *figures = json_object_get(size, "figures");
        double bytes = 128 * (double)parts;
        ck_assert(number(size, "parts") == parts && number(size, "recovered_parts") == parts + 400);
        ck_assert(number(size, "cache_bytes") >= 2 * bytes);
        ck_assert(number(size, "tenth_cache_bytes") == fmax(bytes / 10, 65536));
        ck_assert(number(json_object_get(figures, "loaded_disk_mib"), "bess") * (1 << 20) > bytes);
        expect_scale_figures(figures);
    }
    json_decref(report);

    const char *table = output_of(SCALE);
    ck_assert(strstr(table, "\n1280 parts, ") && strstr(table, "\nopen after a kill: us ") &&
              strstr(table, " at 12800 parts over that at 128\n"));
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

START_TEST(the_seed_decides_the_final_state)
{
    output_of("for seed in 7 8 7; do " SMALL " --json --seed $seed || exit; done >reports");
    ck_assert_str_eq(output_of("grep final_hash reports | sort | uniq -c | awk '{print $1}' | sort"),
                     "1\n2\n");
}
END_TEST

START_TEST(the_memory_benchmark_reports_each_store)
{
    json_t *report = report_of("bess-oo1 memory --cache 256K --runs 2 --json");
    ck_assert(number(report, "parts") == 20480);
    const json_t *stores = json_object_get(report, "stores"), *bess = json_object_get(stores, "bess");
    ck_assert(number(bess, "disk_mib") > 0 && json_object_get(stores, "lmdb") &&
              json_object_size(stores) == 4);
    const json_t *last = json_array_get(json_object_get(bess, "phases"), 3);
    expect_ratio(number(last, "resident_over_cache"), number(last, "resident_mib"), 0.25);
    expect_ratio(number(last, "true_use_over_cache"), number(last, "true_use_mib"), 0.25);
    json_decref(report);

    const char *table = output_of("bess-oo1 --cache 128K --runs 2 memory");
    ck_assert(strstr(table, "10240 parts") && strstr(table, "\nlmdb, ") &&
              strstr(table, "  update every part "));
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

START_TEST(the_network_benchmark_counts_messages_and_its_ratios_follow)
{
    json_t *report = report_of(NETWORK " --json"), *row;
    const json_t *commit = json_object_get(report, "commit"), *fetch = json_object_get(report, "fetch");
    const char *name;
    ck_assert(json_object_size(commit) == 2 && json_object_size(fetch) == 5);
    json_object_foreach(json_object_get(report, "commit"), name, row)
    {
        expect_ratio(number(row, "networked_over_embedded"), number(row, "networked_us"),
                     number(row, "embedded_us"));
        ck_assert_msg(number(row, "commits") >= 200 && number(row, "messages") == 0,
                      "%s commits sent messages", name);
    }
    row = json_object_get(fetch, "tls");
    ck_assert(number(row, "messages") > 0 && number(json_object_get(fetch, "clear"), "messages") > 0);
    expect_ratio(number(row, "over_tcp_reused"), number(row, "mib_per_s"),
                 number(json_object_get(fetch, "tcp_reused"), "mib_per_s"));
    expect_ratio(number(row, "over_tcp_fresh"), number(row, "mib_per_s"),
                 number(json_object_get(fetch, "tcp_fresh"), "mib_per_s"));
    row = json_object_get(json_object_get(report, "crowd"), "tls");
    ck_assert_double_eq_tol(number(row, "one_node_kib") + 2 * number(row, "per_node_kib"),
                            number(row, "all_nodes_kib"), 2);
    ck_assert(number(json_object_get(report, "handoff"), "messages_per_pass") > 0.9);
    const json_t *lazy = json_object_get(json_object_get(report, "sharing"), "lazy");
    ck_assert(json_object_size(json_object_get(report, "sharing")) == 2 && json_object_size(lazy) == 3);
    row = json_object_get(lazy, "false_declared");
    double plain = number(json_object_get(lazy, "false_plain"), "commits_per_s");
    ck_assert_double_eq_tol(number(row, "over_plain") * plain, plain > 0 ? number(row, "commits_per_s") : 0,
                            1 + number(row, "commits_per_s") * 1e-4);
    json_decref(report);
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

START_TEST(the_network_benchmark_looks_for_bess_beside_itself_and_then_on_the_path)
{
    output_of("cp \"$BIN_DIR/bess-oo1\" .");
    expect_refusal("PATH=/nowhere ./" NETWORK, 1, "put it beside bess-oo1 or on the PATH");
    ck_assert_ptr_nonnull(strstr(output_of("./" NETWORK), "\n  bare TCP into fresh memory, kept "));
    output_of("printf '#!/bin/sh\\n[ $1 = keygen ] || { echo no room >&2; exit 1; }' >bess && chmod +x bess");
    expect_refusal("./" NETWORK, 1, "bess serve failed\nno room");
    ck_assert_str_eq(output_of("ls"), "bess\nbess-oo1\n");
}
END_TEST

START_TEST(the_node_benchmark_counts_messages_and_its_ratios_follow)
{
    json_t *report = report_of("bess-oo1 node --parts 2000 --runs 2 --json");
    const json_t *traversal = json_object_get(report, "traversal"),
                 *shared = json_object_get(traversal, "shared");
    expect_ratio(number(shared, "fresh_over_embedded"), number(shared, "fresh_us"),
                 number(json_object_get(traversal, "embedded"), "fresh_us"));
    const json_t *firsts = json_object_get(report, "first_traversal"),
                 *groups = json_object_get(report, "group_commit");
    ck_assert(number(json_object_get(firsts, "first"), "messages") > 0);
    ck_assert(number(json_object_get(firsts, "second"), "messages") == 0);
    expect_ratio(number(json_array_get(groups, 1), "over_one"),
                 number(json_array_get(groups, 1), "commits_per_s"),
                 number(json_array_get(groups, 0), "commits_per_s"));
    json_decref(report);
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

START_TEST(the_large_benchmark_streams_in_bounded_memory_and_its_ratios_follow)
{
    json_t *report = report_of("bess-oo1 large --size 16M --cache 1M --runs 2 --json"), *row;
    const char *name;
    json_t *streams = json_object_get(report, "streams"), *inserts = json_object_get(report, "inserts");
    require(json_object_size(streams) == 3 && json_object_size(inserts) == 4);
    json_object_foreach(streams, name, row) expect_ratio(
        number(row, "ratio"), number(row, "bess_mib_per_second"), number(row, "file_mib_per_second"));
    json_object_foreach(inserts, name, row)
        expect_ratio(number(row, "ratio"), number(row, "big_us"), number(row, "small_us"));
    require(number(report, "true_use_mib") > 1 && number(report, "disk_over_size") >= 1);
#ifndef __SANITIZE_ADDRESS__
    require(number(report, "true_use_mib") < 8);
#endif
    json_decref(report);
    ck_assert_ptr_nonnull(
        strstr(output_of("bess-oo1 large --size 1M --runs 2"), "Every byte came back right"));
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

START_TEST(wrong_usage_exits_2)
{
    static const char *const cases[][2] = {
        {"--fast", "unknown option \"--fast\""},
        {"-x", "unknown option \"-x\""},
        {"memroy", "unknown benchmark \"memroy\""},
        {"-- extra", "unknown option \"--\""},
        {"--parts", "--parts needs a value"},
        {"--parts 99", "from 100 to"},
        {"--parts 20,000", "not \"20,000\""},
        {"--parts 4294987296", "--parts needs"},
        {"--runs 1", "from 2 to 1000"},
        {"--seed -1", "--seed needs"},
        {"--seed 99999999999999999999", "--seed needs"},
        {"--cache 16", "such as 16M"},
        {"--cache 16MB", "such as 16M"},
        {"--cache 17179869185G", "such as 16M"},
        {"--dir ''", "--dir needs"},
        {"memory --parts 1000", "takes no --parts"},
        {"scale --parts 9999", "from 10000"},
        {"scale --cache 1M", "scale takes no --cache"},
        {"network --cache 1M", "takes no --parts or --cache"},
        {"network --nodes 1", "from 2 to 1000"},
        {"network --scan 1", "--scan needs"},
        {"--nodes 2", "are for \"bess-oo1 network\""},
        {"--clients 2", "OO1 takes no --clients"},
        {"study --clients 7", "from 1 to 6"},
        {"study --turn 1s", "--turn needs"},
        {"study --parts 1000001", "up to 1000000"},
        {"study --only small,Update", "knows no \"Update\""},
        {"study --only small,", "knows no \"\""},
        {"study --accounts 2048", "study takes no --accounts"},
        {"study --from saved --runs 2", "study --from takes no --runs"},
        {"study --from one --from two", "study takes one --from"},
        {"charts $(seq -f --from=%g 17)", "up to 16 times"},
        {"charts --from saved", "needs --from FILE and --to DIR"},
        {"charts --from saved --to ''", "--to needs"},
        {"charts --from saved --to here --json", "charts takes no --json"},
        {"debit-credit --accounts 1023", "from 1024 to"},
        {"large --size 100K", "whole mebibytes"},
        {"--size 1M", "OO1 takes no --size"},
        {"debit-credit --parts 1000", "debit-credit takes no --parts"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        char command[100];
        snprintf(command, sizeof command, "bess-oo1 %s", cases[i][0]);
        expect_refusal(command, 2, cases[i][1]);
    }
    ck_assert_ptr_nonnull(strstr(output_of("bess-oo1 --help"), "usage: bess-oo1"));
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

START_TEST(a_failure_exits_1_and_leaves_nothing)
{
    expect_refusal(SMALL " --dir missing", 1, "scratch folder in \"missing\": No such file");
    expect_refusal("trap '' XFSZ; ulimit -f 16; " SMALL, 1, "bess-oo1: bess: ");
    expect_refusal("trap '' XFSZ; ulimit -f 16; bess-oo1 memory --cache 64K", 1, "bess-oo1: bess: ");
    expect_refusal("trap '' XFSZ; ulimit -f 16; " SCALE, 1, "bess-oo1: bess: ");
    expect_refusal("bess-oo1 --help >/dev/full", 1, "standard output");
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

/* A benchmark, and a file that shows it to be under way. */
static const char *const long_runs[][2] = {
    {"", "lmdb"}, {"network", "commit-embedded"}, {"study --parts 100 --only CL-WCB", "small.log5"}};

START_TEST(a_signal_stops_the_run_and_leaves_nothing)
{
    struct outcome outcome =
        shell("bess-oo1 %s --runs 1000 & "
              "for i in $(seq 3000); do [ -d bess-oo1.*/%s ] && break; sleep 0.02; done; "
              "kill $!; wait $!",
              long_runs[_i][0], long_runs[_i][1]);
    ck_assert_int_eq(outcome.status, 128 + SIGTERM);
    ck_assert_str_eq(outcome.out, "");
    ck_assert_str_eq(output_of("ls"), "");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_table_has_every_row_and_the_folder_is_left_as_it_was);
    tcase_add_test(tests, the_ratios_in_json_follow_from_its_times);
    tcase_add_loop_test(tests, transfers_run_in_every_store, 0, 2);
    tcase_add_test(tests, scale_reports_three_sizes_and_recovers_every_insert);
    tcase_add_test(tests, the_seed_decides_the_final_state);
    tcase_add_test(tests, the_memory_benchmark_reports_each_store);
    tcase_add_test(tests, the_network_benchmark_counts_messages_and_its_ratios_follow);
    tcase_add_test(tests, the_network_benchmark_looks_for_bess_beside_itself_and_then_on_the_path);
    tcase_add_test(tests, the_node_benchmark_counts_messages_and_its_ratios_follow);
    tcase_add_test(tests, the_large_benchmark_streams_in_bounded_memory_and_its_ratios_follow);
    tcase_add_test(tests, wrong_usage_exits_2);
    tcase_add_test(tests, a_failure_exits_1_and_leaves_nothing);
    tcase_add_loop_test(tests, a_signal_stops_the_run_and_leaves_nothing, 0, 3);
}
