/* A power cut at every I/O of the mixed workload, and another inside recovery or the work that follows it. */
#include "tests/crash/scenes.h"

enum { CHECK_EVERY = 8, WORK_EVERY = 4, WIDE_COMMITS = 64 };

START_TEST(cut_at_every_io_and_again_in_recovery)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct film film = film_mixed_workload(&random);
    for (size_t i = random_below(&random, THINNING); i < film.count; i += THINNING) {
        struct scene *first = scene_cut(film.scenes[i], &random);
        struct film recovery = scene_film(first, "(?", &random);
        struct scene *second = scene_cut(film_any(&recovery, &random), &random);
        scene_run(second, random_below(&random, CHECK_EVERY) ? "(?" : "(?!", &random);
        if (random_below(&random, WORK_EVERY) == 0) {
            scene_run(second, "(?dl", &random);
            simulated_cut_power(second->disk);
            scene_run(second, "(?", &random);
        }
        scene_free(second);
        film_free(&recovery);
        scene_free(first);
    }
    film_free(&film);
}
END_TEST

/* With many dirty pages, cleaning takes several commits, and its checkpoint leaves some of them dirty. */
START_TEST(cut_at_every_io_of_gradual_cleaning)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    char script[WIDE_COMMITS + 3] = "(?";
    memset(script + 2, STEP_WIDE, WIDE_COMMITS);
    struct scene *scene = scene_new(&random);
    scene->uri = "file:db?cache=2M&log_size=512K&flush=1h";
    struct film film = scene_film(scene, script, &random);
    require(film.tally.checkpoints_with_dirty_pages > 0);
    for (size_t i = random_below(&random, THINNING); i < film.count; i += THINNING) {
        struct scene *cut = scene_cut(film.scenes[i], &random);
        scene_run(cut, "(?", &random);
        scene_free(cut);
    }
    film_free(&film);
    scene_free(scene);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, cut_at_every_io_of_gradual_cleaning, 0, (int)soak());
    tcase_add_loop_test(tests, cut_at_every_io_and_again_in_recovery, 0, (int)soak());
}
