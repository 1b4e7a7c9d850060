#include "tests/crash/scenes.h"

#include "bess/format/page.h"

static void *or_abort(void *memory)
{
    if (!memory)
        abort();
    return memory;
}

struct scene *scene_new(uint64_t *random)
{
    struct scene *scene = or_abort(malloc(sizeof *scene));
    scene->disk = simulated_new(random_next(random));
    promise_init(&scene->promise);
    scene->uri = SMALL_URI;
    return scene;
}

void scene_free(struct scene *scene)
{
    require(simulated_open_count(scene->disk) == 0);
    simulated_free(scene->disk);
    free(scene);
}

struct scene *scene_killed(const struct scene *scene, uint64_t *random)
{
    struct scene *copy = memcpy(or_abort(malloc(sizeof *copy)), scene, sizeof *copy);
    copy->disk = simulated_copy(scene->disk, random_next(random));
    return copy;
}

struct scene *scene_cut(const struct scene *scene, uint64_t *random)
{
    struct scene *copy = scene_killed(scene, random);
    simulated_cut_power(copy->disk);
    return copy;
}

struct workload scene_workload(struct scene *scene, uint64_t *random)
{
    return (struct workload){
        .disk = &scene->disk->disk,
        .uri = scene->uri,
        .promise = &scene->promise,
        .random = random_next(random),
    };
}

void scene_kill(struct scene *scene, struct workload *workload)
{
    simulated_kill(scene->disk);
    (void)bess_close(workload->other); /* these reach the disk no more */
    (void)bess_close(workload->db);
    workload->db = workload->other = NULL;
}

void scene_run(struct scene *scene, const char *script, uint64_t *random)
{
    struct workload workload = scene_workload(scene, random);
    workload_run(&workload, script);
    scene_kill(scene, &workload);
}

static void shoot(struct simulated_disk *disk, void *arg)
{
    (void)disk;
    struct film *film = arg;
    film->scenes = or_abort(realloc(film->scenes, (film->count + 1) * sizeof(struct scene *)));
    film->scenes[film->count++] = scene_killed(film->source, &(uint64_t){0});
}

void film_begin(struct film *film, struct scene *scene)
{
    *film = (struct film){.source = scene};
    scene->disk->watch = shoot;
    scene->disk->watch_arg = film;
}

void film_end(struct film *film)
{
    struct simulated_disk *disk = film->source->disk;
    shoot(disk, film);
    disk->watch = NULL;
    disk->watch_arg = NULL;
}

struct film scene_film(struct scene *scene, const char *script, uint64_t *random)
{
    struct film film;
    struct workload workload = scene_workload(scene, random);
    film_begin(&film, scene);
    workload_run(&workload, script);
    film_end(&film);
    film.tally = workload.tally;
    scene_kill(scene, &workload);
    return film;
}

void film_free(struct film *film)
{
    for (size_t i = 0; i < film->count; i++)
        scene_free(film->scenes[i]);
    free(film->scenes);
}

const struct scene *film_any(const struct film *film, uint64_t *random)
{
    return film->scenes[random_below(random, film->count)];
}

struct film film_mixed_workload(uint64_t *random)
{
    struct scene *scene = scene_new(random);
    struct film film = scene_film(scene, "(?ddlldrLl2llRfgdl2ld)(?lrdC2dSlfd)", random);
    scene_free(scene);
    film.source = NULL;
    const struct tally *tally = &film.tally;
    require(tally->evictions > 200 && tally->pages_written > 100 && tally->checkpoints >= 3);
    require(tally->log_written_bytes > 256 << 10 && tally->server_log_written_bytes > 512 << 10);
    require(tally->most_pages > EXTENT_PAGES && tally->relocated_handles == 2);
    require(tally->checkpoints_in_transactions > 0);
    return film;
}
