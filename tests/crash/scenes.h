/* A scene is a simulated disk at one moment, with the promise that held then. */
#pragma once

#include "tests/crash/disk/simulated_disk.h"
#include "tests/crash/workload.h"

/* A sanitized build is several times slower, so it takes every fourth case, starting at random. */
#ifdef __SANITIZE_ADDRESS__
enum { THINNING = 4 };
#else
enum { THINNING = 1 };
#endif

struct scene {
    struct simulated_disk *disk;
    struct promise promise;
    const char *uri; /* SMALL_URI, unless the test changes it */
};

struct film {
    struct scene **scenes;
    size_t count;
    struct tally tally;
    struct scene *source;
};

struct scene *scene_new(uint64_t *random);
void scene_free(struct scene *scene);

/* Copies, as a kill or a power cut would leave them. */
struct scene *scene_killed(const struct scene *scene, uint64_t *random);
struct scene *scene_cut(const struct scene *scene, uint64_t *random);

struct workload scene_workload(struct scene *scene, uint64_t *random);

/* Kills the process that runs the workload, and frees its handles. */
void scene_kill(struct scene *scene, struct workload *workload);

/* Runs a script, of which every step must succeed. If that leaves the database open, the process is killed.
 */
void scene_run(struct scene *scene, const char *script, uint64_t *random);

/* The same, and keeps a scene from before each change to the disk and one from the end. A crash at a read
 * leaves the same disk as one before the next change, when no less has been promised. */
struct film scene_film(struct scene *scene, const char *script, uint64_t *random);

/* The same for whatever is done between these two. */
void film_begin(struct film *film, struct scene *scene);
void film_end(struct film *film);
void film_free(struct film *film);
const struct scene *film_any(const struct film *film, uint64_t *random);

/* Creation, every kind of step, two clean closes, and enough log to go round both logs' files. */
struct film film_mixed_workload(uint64_t *random);
