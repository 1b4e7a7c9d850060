/* A full disk refuses the work that needs more, and nothing else. */
#include "tests/crash/scenes.h"

#include "bess/format/page.h"

enum { CAPACITIES = 100, MOMENTS = 60, AGES = 8, CRASH_EVERY = 4 * THINNING };

static const char script[] = "(?dlDr2dgRldSdLfddgDdlR";

static void expect_ok_or_full(int status, struct workload *workload)
{
    (void)workload;
    if (status)
        expect_status(status, BESS_NO_SPACE);
}

/* Others take every block that the database gives up. */
static void open_without_space(struct scene *scene, uint64_t *random)
{
    struct workload workload = scene_workload(scene, random);
    workload.savepoint_failed = expect_ok_or_full;
    scene->disk->capacity_bytes = 0;
    workload_run(&workload, "(?");
    expect_ok_or_full(workload_step(&workload, STEP_DURABLE), NULL);
    scene->disk->capacity_bytes = UINT64_MAX;
    workload_run(&workload, "d");
    scene_kill(scene, &workload);
    scene_free(scene);
}

/* Runs the script on a disk that has `capacity` from step `from` on. Returns how many steps were refused. */
static int fill(struct scene *scene, uint64_t capacity, size_t from, uint64_t *random)
{
    struct workload workload = scene_workload(scene, random);
    workload.savepoint_failed = expect_ok_or_full;
    int refusals = 0;
    for (size_t i = 0; script[i] && refusals < 3; i++) {
        if (i == from)
            scene->disk->capacity_bytes = capacity;
        int rc = workload_step(&workload, script[i]);
        if (!rc)
            continue;
        expect_status(rc, BESS_NO_SPACE);
        expect_message("no space left");
        refusals++;
        if (!workload.db)
            break;
        workload_run(&workload, "?f");
    }
    if (workload.db)
        open_without_space(scene_cut(scene, random), random);
    if (workload.db && random_below(random, 4) == 0)
        workload_run(&workload, ")");

    scene->disk->capacity_bytes = UINT64_MAX;
    workload_run(&workload, workload.db ? "?D" : "(?D");
    scene_kill(scene, &workload);
    simulated_cut_power(scene->disk);
    scene_run(scene, random_below(random, 8) ? "(?" : "(?!", random);
    scene_free(scene);
    return refusals;
}

/* Half of the capacities lie just past what an empty database takes, where the logs compete for space. */
START_TEST(every_capacity_refuses_cleanly)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *empty = scene_new(&random);
    scene_run(empty, "()", &random);
    uint64_t least = simulated_bytes(empty->disk, "."), most = least + 2 * (uint64_t)EXTENT_BYTES;
    scene_free(empty);
    for (uint64_t i = 0; i < CAPACITIES / 2; i++) {
        require(fill(scene_new(&random),
                     least - (96 << 10) + i * 3 * PAGE_BYTES + random_below(&random, 3) * PAGE_BYTES, 0,
                     &random));
        fill(scene_new(&random), random_below(&random, most), 0, &random);
    }
}
END_TEST

START_TEST(the_disk_fills_up_at_any_step)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    int refusals = 0;
    for (size_t i = 0; i < MOMENTS; i++)
        refusals += fill(scene_new(&random), 0, i % strlen(script), &random);
    require(refusals >= MOMENTS / 4);
}
END_TEST

/* A close keeps only the segments around the end of a log. If that is one large segment, no checkpoint can
 * free it while it is being written, and the server still has to take the pages that reads evict. */
START_TEST(the_disk_fills_up_under_large_log_segments)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *aged = scene_new(&random);
    aged->uri = "file:db?cache=64K&log_size=8M&flush=1h";
    scene_run(aged, "(?D)", &random);
    for (int i = 0; i < AGES; i++) {
        scene_run(aged, "(?DDDDDDDDDDDDDDDDDDDDDDDDDDDDDD)", &random);
        struct scene *scene = scene_killed(aged, &random);
        scene->uri = i % 2 ? SMALL_URI : aged->uri;
        fill(scene, 0, 4, &random);
    }
    scene_free(aged);
}
END_TEST

/* Tiny records and a small cache: the log that this rollback takes is mostly the padding of forces. */
START_TEST(a_rollback_through_a_small_cache_has_room)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *scene = scene_new(&random);
    struct workload workload = scene_workload(scene, &random);
    workload_run(&workload, "(?wwww");
    for (int i = 0; i < AGES; i++) {
        scene->disk->capacity_bytes = simulated_bytes(scene->disk, ".") + random_below(&random, 64 << 10);
        expect_status(workload_step(&workload, STEP_WIDE_ROLLBACK), BESS_NO_SPACE);
        workload_run(&workload, "?");
        scene->disk->capacity_bytes = UINT64_MAX;
        workload_run(&workload, "w");
    }
    workload_run(&workload, "!)");
    scene_free(scene);
}
END_TEST

START_TEST(a_crashed_database_opens_on_a_full_disk)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct film film = film_mixed_workload(&random);
    for (size_t i = random_below(&random, CRASH_EVERY); i < film.count; i += CRASH_EVERY)
        if (film.scenes[i]->promise.exists)
            open_without_space(scene_cut(film.scenes[i], &random), &random);
    film_free(&film);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_capacity_refuses_cleanly, 0, (int)soak());
    tcase_add_loop_test(tests, the_disk_fills_up_at_any_step, 0, (int)soak());
    tcase_add_loop_test(tests, the_disk_fills_up_under_large_log_segments, 0, (int)soak());
    tcase_add_loop_test(tests, a_rollback_through_a_small_cache_has_room, 0, (int)soak());
    tcase_add_loop_test(tests, a_crashed_database_opens_on_a_full_disk, 0, (int)soak());
}
