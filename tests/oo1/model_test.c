#include "oo1/study/model.h"
#include "oo1/study/thesis.h"
#include "tests/support/support.h"

#include <math.h>

#define expect_near(value, wanted) ck_assert_double_eq_tol((value) / (wanted), 1, 1e-9)

/* With loads of 1 and 2, the weights of all states of n jobs add up to 1, 3, 7, 15, and so on. */
START_TEST(two_queues_give_the_product_form_s_throughput)
{
    struct queues queues = {0, 2, {{"quick", 1, 1}, {"slow", 2, 1}}};
    expect_near(mva_throughput(&queues, 1), 1.0 / 3);
    expect_near(mva_throughput(&queues, 2), 3.0 / 7);
    expect_near(mva_throughput(&queues, 3), 7.0 / 15);
    ck_assert_str_eq(mva_bottleneck(&queues)->name, "slow");
}
END_TEST

/* The machine repairman: the station is idle with a chance of 1/2, 1/5 and 1/16. */
START_TEST(a_job_never_waits_for_its_own_machine)
{
    struct queues queues = {1, 1, {{"server", 1, 1}}};
    expect_near(mva_throughput(&queues, 1), 1.0 / 2);
    expect_near(mva_throughput(&queues, 2), 4.0 / 5);
    expect_near(mva_throughput(&queues, 3), 15.0 / 16);

    queues.stations[0].load = 0;
    expect_near(mva_throughput(&queues, 1000), 1000);
    ck_assert(!mva_bottleneck(&queues) && isinf(mva_heavy_bound(&queues)));
}
END_TEST

/* Of three jobs, 0 to 3 are at two servers with weights of 2, 6, 6 and 3, so 24/17 servers are busy. Of four
 * at three servers, the weights are 3, 12, 18, 12 and 4. */
START_TEST(jobs_wait_only_when_every_server_is_busy)
{
    struct queues queues = {1, 1, {{"processors", 1, 2}}};
    expect_near(mva_throughput(&queues, 2), 1);
    expect_near(mva_throughput(&queues, 3), 24.0 / 17);
    expect_near(mva_heavy_bound(&queues), 2);
    queues.stations[0].servers = 3;
    expect_near(mva_throughput(&queues, 4), 96.0 / 49);
}
END_TEST

START_TEST(throughput_rises_under_both_asymptotes_and_reaches_the_heavy_one)
{
    struct queues queues = {93, 3, {{"a", 2, 1}, {"b", 4, 1}, {"c", 1, 1}}};
    expect_near(mva_light_bound(&queues, 10), 0.1);
    expect_near(mva_heavy_bound(&queues), 0.25);
    expect_near(model_knee(&queues), 25);
    double last = 0;
    for (size_t i = 0; i < MODEL_STEPS; i++) {
        double throughput = mva_throughput(&queues, model_steps[i]);
        ck_assert(throughput > last - 1e-12 && throughput < fmin(model_steps[i] / 100.0, 0.25) + 1e-12);
        last = throughput;
    }
    expect_near(last, 0.25);
}
END_TEST

/* A transaction takes 1 ms of the client, 100 us for a force, and 2 ms to write its MiB of log. At the server
 * that log also takes 400 us of the processor, and 1 MiB more goes to the data disk. */
static struct study_results *made_up_study(void)
{
    static struct study_results results = {.clients = 2, .processors = 2, .disk = {100, 2000}};
    uint32_t only = 0;
    require(study_select("small,updateall,SL-WCB,CL-WCB,mirror", &only));
    study_plan(only, &results);
    ck_assert_uint_eq(results.series_count, 3);
    for (uint32_t i = 0; i < 3; i++) {
        results.series[i].points[0][FIGURE_CLIENT_CPU_US] = 1000;
        results.series[i].points[0][FIGURE_LOG_BYTES] = 1 << 20;
        results.series[i].points[1][FIGURE_PER_S] = 200 + 50 * i;
    }
    double *at_server = results.series[0].points[0], *mirrored = results.series[2].points[0];
    at_server[FIGURE_SERVER_CPU_US] = mirrored[FIGURE_MIRROR_CPU_US] = 400;
    at_server[FIGURE_LOG_SENT_BYTES] = mirrored[FIGURE_LOG_SENT_BYTES] = 1250000; /* 1 ms of the network */
    at_server[FIGURE_SERVER_WRITTEN_BYTES] = 2 << 20;
    return &results;
}

START_TEST(the_log_s_home_decides_which_station_bears_it)
{
    const struct study_results *results = made_up_study();
    struct queues server = model_apart(results, &results->series[0]),
                  client = model_apart(results, &results->series[1]),
                  mirror = model_apart(results, &results->series[2]);
    expect_near(mva_throughput(&server, 1), 1e6 / (1000 + 100 + 2000 + 400 + 2000 + 1000));
    expect_near(mva_heavy_bound(&server), 500);
    ck_assert_str_eq(mva_bottleneck(&server)->name, "log disk");
    expect_near(mva_throughput(&client, 1000), 1000 * 1e6 / (1000 + 100 + 2000));
    expect_near(mva_throughput(&mirror, 1), 1e6 / (1000 + 400 + 1000));
    ck_assert_str_eq(mva_bottleneck(&mirror)->name, "network");

    /* On one machine the clients' logs share the disk; two mirrored clients never wait for a processor. */
    client = model_together(results, &results->series[1]);
    expect_near(mva_heavy_bound(&client), 500);
    expect_near(model_error(results, &results->series[2], 2), 2e6 / 1400 / 300 - 1);
}
END_TEST

START_TEST(a_lead_is_in_throughput_and_what_was_left_out_has_none)
{
    struct comparison rows[COMPARISONS_MAX];
    thesis_compare(made_up_study(), rows);
    for (size_t i = 0; i < COMPARISONS_MAX; i++) {
        if (!strcmp(rows[i].key, "update_all_lead_percent"))
            ck_assert(rows[i].measured == 25 && rows[i].modelled > 100);
        else if (!strcmp(rows[i].key, "update_all_log_bytes"))
            ck_assert(rows[i].measured == 1 << 20);
        else
            ck_assert_msg(isnan(rows[i].measured), "%s has a figure", rows[i].key);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, two_queues_give_the_product_form_s_throughput);
    tcase_add_test(tests, a_job_never_waits_for_its_own_machine);
    tcase_add_test(tests, jobs_wait_only_when_every_server_is_busy);
    tcase_add_test(tests, throughput_rises_under_both_asymptotes_and_reaches_the_heavy_one);
    tcase_add_test(tests, the_log_s_home_decides_which_station_bears_it);
    tcase_add_test(tests, a_lead_is_in_throughput_and_what_was_left_out_has_none);
}
