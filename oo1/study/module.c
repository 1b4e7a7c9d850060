#include "oo1/study/module.h"

#include "oo1/host/status.h"
#include "oo1/workload/draw.h"
#include "oo1/workload/part.h"

#include <stdio.h>

enum {
    PAGE_BYTES = 4096,
    REPEATS = 4,
    STRETCH_PARTS = 4096, /* 512 KiB, which stays in the cache while it is updated again */
    GAP_PARTS = 2304, /* unused: more than the 64 pages that a node may lock ahead, so clients never meet */
    WRONG = 1,        /* what a body returns if the module is not as it should be */
};

typedef struct ring_part ring_part;
typedef BESS_REF(ring_part) ring_link;

struct ring_part {
    ring_link to[CONNECTIONS]; /* the first is the ring's */
    uint32_t x, y;             /* they start as the id, and an update adds 1 to both */
    uint32_t id;
    char rest[PART_BYTES - CONNECTIONS * sizeof(ring_link) - 3 * sizeof(uint32_t)];
};

static const bess_field part_fields[] = {BESS_LINK(ring_part, to), BESS_FIELD(ring_part, x),
                                         BESS_FIELD(ring_part, y), BESS_FIELD(ring_part, id),
                                         BESS_FIELD(ring_part, rest)};
static const bess_type part_type = BESS_TYPE(ring_part, part_fields);

struct job {
    struct module module;
    uint64_t seed;
    uint32_t pages;
    enum traversal traversal;
    const uint64_t *commits;
};

struct stretch {
    ring_link first, after;
    uint32_t count;
};

struct root_name {
    char text[24];
};

static struct root_name root_name(struct module module)
{
    struct root_name name;
    snprintf(name.text, sizeof name.text, "module %u", module.number);
    return name;
}

static ring_link root_of(bess_db *db, struct module module)
{
    struct root_name name = root_name(module);
    return bess_root(db, name.text, &part_type);
}

static int create(bess_db *db, void *argument)
{
    struct job *job = argument;
    uint32_t count = job->module.parts;
    uint64_t random = job->seed + job->module.number;
    ring_link *links = bess_scratch(db, count * sizeof *links);
    for (uint32_t i = 0; i < count; i++)
        links[i] = bess_new(db, &part_type);
    for (uint32_t i = 0; i < GAP_PARTS; i++)
        bess_new(db, &part_type);

    uintptr_t last_page = 0;
    job->pages = 0;
    for (uint32_t i = 0; i < count; i++) {
        ring_part *part = *links[i];
        part->id = part->x = part->y = i;
        part->to[0] = links[(i + 1) % count];
        for (int place = 1; place < CONNECTIONS; place++)
            part->to[place] = links[draw_below(&random, count)];
        uintptr_t page = (uintptr_t)&part->x / PAGE_BYTES;
        job->pages += page != last_page;
        last_page = page;
    }
    struct root_name name = root_name(job->module);
    bess_set_root(db, name.text, links[0]);
    return 0;
}

static int update_stretch(bess_db *db, void *argument)
{
    (void)db;
    struct stretch *stretch = argument;
    ring_link link = stretch->first;
    for (uint32_t i = 0; i < stretch->count; i++) {
        ring_part *part = *link;
        part->x++;
        part->y++;
        link = part->to[0];
    }
    stretch->after = link;
    return 0;
}

/* Comparing pages would find four updates to be one. The thesis wrote each record four times to have a long
 * log; here each round is a savepoint, which has to be logged by itself. */
static int update_repeatedly(bess_db *db, struct stretch *whole)
{
    struct stretch stretch = {.after = whole->first};
    for (uint32_t left = whole->count; left; left -= stretch.count) {
        stretch.first = stretch.after;
        stretch.count = left < STRETCH_PARTS ? left : STRETCH_PARTS;
        for (int round = 0; round < REPEATS; round++) {
            int status = bess_run(db, 0, update_stretch, &stretch);
            if (status)
                return status;
        }
    }
    whole->after = stretch.after;
    return 0;
}

static int traverse(bess_db *db, void *argument)
{
    const struct job *job = argument;
    struct stretch updated = {.first = root_of(db, job->module),
                              .count = job->traversal == UPDATE_ONE ? 1 : job->module.parts};
    if (!updated.first)
        return WRONG;
    int status =
        job->traversal == UPDATE_REPEAT ? update_repeatedly(db, &updated) : update_stretch(db, &updated);
    if (status)
        return status;
    ring_link link = updated.after;
    for (uint32_t i = updated.count; i < job->module.parts; i++)
        link = (*link)->to[0];
    return link == updated.first ? 0 : WRONG;
}

static int check(bess_db *db, void *argument)
{
    const struct job *job = argument;
    uint64_t to_all = job->commits[UPDATE_ALL] + REPEATS * job->commits[UPDATE_REPEAT];
    ring_link link = root_of(db, job->module);
    for (uint32_t i = 0; i < job->module.parts; i++) {
        uint32_t wanted = (uint32_t)(i + to_all + (i ? 0 : job->commits[UPDATE_ONE]));
        if (!link || (*link)->id != i || (*link)->x != wanted || (*link)->y != wanted)
            return WRONG;
        link = (*link)->to[0];
    }
    return 0;
}

static bool run(bess_db *db, unsigned flags, int (*body)(bess_db *, void *), struct job *job)
{
    int status = bess_run(db, flags, body, job);
    return status == WRONG ? complain("module %u is not as its commits left it", job->module.number)
                           : succeeded(status);
}

bool module_create(bess_db *db, struct module module, uint64_t seed, uint32_t *pages)
{
    struct job job = {.module = module, .seed = seed};
    bool ok = run(db, 0, create, &job);
    *pages = job.pages;
    return ok;
}

bool module_traverse(bess_db *db, struct module module, enum traversal traversal)
{
    return run(db, 0, traverse, &(struct job){.module = module, .traversal = traversal});
}

bool module_check(bess_db *db, struct module module, const uint64_t commits[TRAVERSAL_COUNT])
{
    return run(db, BESS_READ_ONLY, check, &(struct job){.module = module, .commits = commits});
}
