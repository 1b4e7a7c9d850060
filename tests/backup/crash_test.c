/* Backup and restore on the simulated disk: a power cut, and a failure, at every I/O. */
#include "tests/backup/copies.h"

#include "client/api/open.h"

/* The first backup's state, and the scene's own, which has changes that it lacks. */
static struct scene *scene_with_backup(struct promise *first, uint64_t *random)
{
    struct scene *scene = scene_new(random);
    scene_run(scene, "(?ddgwd)", random);
    expect_ok(scene_backup(scene, NULL));
    *first = scene->promise;
    scene_run(scene, "(?dDd)", random);
    return scene;
}

START_TEST(a_backup_has_lazy_commits_and_those_made_meanwhile)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *scene = scene_new(&random);
    scene->uri = _i % 2 ? SMALL_URI : "file:db?flush=1h";
    struct workload workload = scene_workload(scene, &random);
    workload_run(&workload, "(?");
    for (int round = 0; round < 4; round++) {
        for (int steps = 0; steps < 8; steps++)
            expect_ok(workload_step(&workload, random_step(&random)));
        workload_run(&workload, round == 1 ? "gl" : "fl");
        expect_ok(scene_backup(scene, round % 2 ? &workload : NULL));
        struct scene *cut = scene_cut(scene, &random);
        expect_ok(scene_restore(cut, NULL));
        expect_copy(cut, &scene->promise, &random);
        scene_free(cut);
    }
    workload_run(&workload, "?!)");
    scene_free(scene);
}
END_TEST

/* Returns which backup is the last. */
static uint32_t expect_either(const struct scene *scene, const struct promise *first, uint64_t *random)
{
    uint32_t number = 0;
    struct scene *cut = scene_cut(scene, random);
    expect_ok(scene_restore(cut, &number));
    expect_copy(cut, number == 1 ? first : &scene->promise, random);
    scene_free(cut);
    return number;
}

START_TEST(a_cut_during_a_backup_leaves_it_whole_or_the_one_before)
{
    uint64_t random = test_seed();
    struct promise first;
    struct scene *scene = scene_with_backup(&first, &random);
    struct film film;
    film_begin(&film, scene);
    expect_ok(scene_backup(scene, NULL));
    film_end(&film);
    require(film.count > 8);
    for (size_t i = 0; i < film.count; i++) {
        struct scene *cut =
            i % 3 ? scene_cut(film.scenes[i], &random) : scene_killed(film.scenes[i], &random);
        uint32_t number = expect_either(cut, &first, &random);
        require(number == 2 || i + 1 < film.count);
        expect_ok(scene_backup(cut, NULL));
        require(expect_either(cut, &first, &random) > number && !scene_has(cut, "backups/backup.new"));
        scene_free(cut);
    }
    film_free(&film);
    scene_free(scene);
}
END_TEST

START_TEST(a_cut_during_a_restore_leaves_a_whole_database_or_none)
{
    uint64_t random = test_seed();
    struct promise first;
    struct scene *scene = scene_with_backup(&first, &random);
    struct film film;
    film_begin(&film, scene);
    expect_ok(scene_restore(scene, NULL));
    film_end(&film);
    require(film.count > 30);
    for (size_t i = 0; i < film.count; i++) {
        struct scene *cut = scene_cut(film.scenes[i], &random);
        if (!scene_has(cut, "copy/data")) {
            bess_db *db;
            unsigned flags = scene_has(cut, "copy/data.restoring") ? BESS_CREATE : 0;
            require(i + 1 < film.count && handle_open(&cut->disk->disk, "copy", flags, &db) != BESS_OK);
            expect_ok(scene_restore(cut, NULL));
            simulated_cut_power(cut->disk);
        }
        expect_copy(cut, &first, &random);
        scene_free(cut);
    }
    film_free(&film);
    scene_free(scene);
}
END_TEST

START_TEST(a_failure_at_any_io_leaves_nothing_half_made)
{
    uint64_t random = test_seed();
    struct promise first;
    struct scene *scene = scene_with_backup(&first, &random);
    bool restores = _i >= OPERATION_KINDS, struck = true;
    enum operation operation = _i % OPERATION_KINDS;
    for (uint64_t at = 1; struck; at += operation == OPERATION_READ ? 1 + at / 4 : THINNING) {
        struct scene *trial = scene_killed(scene, &random);
        trial->disk->fault = (struct fault){operation, at, false, at % 2 ? EIO : ENOSPC};
        int rc = restores ? scene_restore(trial, NULL) : scene_backup(trial, NULL);
        struck = trial->disk->failures > 0;
        trial->disk->fault.at = 0;
        require(struck || !rc);
        if (!restores)
            require(expect_either(trial, &first, &random) == 2 ||
                    (rc && !scene_has(trial, "backups/backup.new")) ||
                    scene_has(trial, "backups/000002.backup"));
        else if (rc)
            require(!scene_has(trial, "copy"));
        else
            expect_copy(trial, &first, &random);
        scene_free(trial);
    }
    scene_free(scene);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_backup_has_lazy_commits_and_those_made_meanwhile, 0, 4 * (int)soak());
    tcase_add_test(tests, a_cut_during_a_backup_leaves_it_whole_or_the_one_before);
    tcase_add_test(tests, a_cut_during_a_restore_leaves_a_whole_database_or_none);
    tcase_add_loop_test(tests, a_failure_at_any_io_leaves_nothing_half_made, 0, 2 * OPERATION_KINDS);
}
