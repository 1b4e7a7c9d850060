/* A power cut at every I/O of the mixed workload, and another inside recovery or the work that follows it. */
#include "tests/crash/scenes.h"

enum { CHECK_EVERY = 8, WORK_EVERY = 4 };

START_TEST(cut_at_every_io_and_again_in_recovery)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct film film = film_mixed_workload(&random);
    for (size_t i = 0; i < film.count; i++) {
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

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, cut_at_every_io_and_again_in_recovery, 0, (int)soak());
}
