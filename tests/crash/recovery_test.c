/* Crashes in series: a power cut at every I/O of a recovery, and kills that leave the kernel's cache full of
 * things that a power cut may yet take away. */
#include "tests/crash/scenes.h"

enum { FIRST_CRASHES = 4, CHAINS = 4 / THINNING, CHAIN_LENGTH = 40, KILL_EVERY = 7 * THINNING };

static void cut_at_every_io(struct scene *crashed, uint64_t *random)
{
    struct film recovery = scene_film(crashed, "(?d", random);
    for (size_t i = random_below(random, THINNING); i < recovery.count; i += THINNING) {
        struct scene *again = scene_cut(recovery.scenes[i], random);
        scene_run(again, "(?", random);
        scene_free(again);
    }
    film_free(&recovery);
    scene_free(crashed);
}

START_TEST(cut_at_every_io_of_recovery)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct film film = film_mixed_workload(&random);
    for (int i = 0; i < FIRST_CRASHES; i++) {
        cut_at_every_io(scene_cut(film_any(&film, &random), &random), &random);
        cut_at_every_io(scene_killed(film_any(&film, &random), &random), &random);
    }
    film_free(&film);
}
END_TEST

/* The second process sees names and bytes that are not yet durable, and must not build on them unsynced. */
static void kill_then_cut(const struct scene *scene, const char *script, uint64_t *random)
{
    struct scene *killed = scene_killed(scene, random);
    scene_run(killed, script, random);
    simulated_cut_power(killed->disk);
    scene_run(killed, "(?", random);
    scene_free(killed);
}

/* A database that has once been opened must not vanish, even if nothing was committed. */
START_TEST(kill_then_cut_at_every_io_of_creation)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *scene = scene_new(&random);
    struct film film = scene_film(scene, "(", &random);
    for (size_t i = random_below(&random, THINNING); i < film.count; i += THINNING)
        for (int tries = 0; tries < 10; tries++)
            kill_then_cut(film.scenes[i], "(?", &random);
    film_free(&film);
    scene_free(scene);
}
END_TEST

START_TEST(kill_then_cut_at_every_io_of_a_short_life)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *scene = scene_new(&random);
    struct film film = scene_film(scene, "(?dl)(?l)", &random);
    for (size_t i = random_below(&random, THINNING); i < film.count; i += THINNING) {
        kill_then_cut(film.scenes[i], "(?", &random);
        kill_then_cut(film.scenes[i], "(?d", &random);
    }
    film_free(&film);
    scene_free(scene);
}
END_TEST

START_TEST(kill_then_cut_in_the_mixed_workload)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct film film = film_mixed_workload(&random);
    for (size_t i = random_below(&random, KILL_EVERY); i < film.count; i += KILL_EVERY)
        kill_then_cut(film.scenes[i], random_below(&random, 2) ? "(?" : "(?d", &random);
    film_free(&film);
}
END_TEST

/* One database lives through crash after crash, each at a random moment of a random script. */
START_TEST(a_long_chain_of_crashes)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *scene = scene_new(&random);
    for (int link = 0; link < CHAIN_LENGTH; link++) {
        char script[] = "(?......)";
        for (char *step = script; *step; step++)
            if (*step == '.')
                *step = (char)random_step(&random);
        struct film film = scene_film(scene, script, &random);
        scene_free(scene);
        scene = (random_below(&random, 2) ? scene_cut : scene_killed)(film_any(&film, &random), &random);
        film_free(&film);
    }
    scene_run(scene, "(?!)", &random);
    scene_free(scene);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, cut_at_every_io_of_recovery, 0, (int)soak());
    tcase_add_loop_test(tests, kill_then_cut_at_every_io_of_creation, 0, (int)soak());
    tcase_add_loop_test(tests, kill_then_cut_at_every_io_of_a_short_life, 0, (int)soak());
    tcase_add_loop_test(tests, kill_then_cut_in_the_mixed_workload, 0, (int)soak());
    tcase_add_loop_test(tests, a_long_chain_of_crashes, 0, CHAINS * (int)soak());
}
