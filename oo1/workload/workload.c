#include "oo1/workload/workload.h"

#include "oo1/host/host.h"
#include "oo1/workload/draw.h"

#include <stdlib.h>

enum {
    LOCAL_PERCENT = 90,
    VALUE_LIMIT = 100000, /* of x, y and a length */
    FIRST_BUILD_DAY = 3652,
    BUILD_DAYS = 3653,
    REVERSE_VISITS_MIN = TRAVERSAL_VISITS / 4,
};

static void draw_type(struct workload *workload, const char *stem, char type[TYPE_CHARS])
{
    memcpy(type, stem, TYPE_CHARS - 1);
    type[TYPE_CHARS - 1] = (char)('0' + draw_below(&workload->random, 10));
}

/* One of the existing parts other than `id`: mostly from the 1% of them that are nearest to it. */
static uint32_t draw_target(struct workload *workload, uint32_t id)
{
    uint32_t others = workload->part_count - (id <= workload->part_count), span = others, low = 0;
    if (draw_below(&workload->random, 100) < LOCAL_PERCENT) {
        span = (others + 99) / 100;
        low = id - 1 > span / 2 ? id - 1 - span / 2 : 0;
        low = low < others - span ? low : others - span;
    }
    uint32_t target = 1 + low + draw_below(&workload->random, span);
    return target + (target >= id);
}

static struct record draw_part(struct workload *workload, uint32_t id)
{
    struct record part = {.attributes.id = id};
    part.attributes.x = draw_below(&workload->random, VALUE_LIMIT);
    part.attributes.y = draw_below(&workload->random, VALUE_LIMIT);
    part.attributes.build = FIRST_BUILD_DAY + draw_below(&workload->random, BUILD_DAYS);
    draw_type(workload, "part-type", part.attributes.type);
    for (int place = 0; place < CONNECTIONS; place++) {
        part.to[place] = draw_target(workload, id);
        part.attributes.lengths[place] = draw_below(&workload->random, VALUE_LIMIT);
        draw_type(workload, "conn-type", part.attributes.connection_types[place]);
    }
    return part;
}

void workload_start(struct workload *workload, uint32_t part_count, uint64_t seed)
{
    *workload = (struct workload){.random = seed, .loaded_count = part_count, .part_count = part_count};
}

bool workload_generate(struct workload *workload)
{
    struct record *parts = calloc(workload->loaded_count, sizeof *parts);
    if (!parts)
        return complain("there is no memory for %u parts; ask for fewer", workload->loaded_count);
    for (uint32_t i = 0; i < workload->loaded_count; i++)
        parts[i] = draw_part(workload, i + 1);
    for (uint32_t i = 0; i < workload->loaded_count; i++)
        for (int place = 0; place < CONNECTIONS; place++)
            record_connect(&parts[i], place, &parts[parts[i].to[place] - 1]);
    workload->loaded = parts;
    return true;
}

void workload_free(struct workload *workload)
{
    free(workload->loaded);
    workload->loaded = NULL;
}

static uint64_t reverse_visits(const struct record *parts, uint32_t id, int hops)
{
    uint64_t visits = 1;
    uint8_t place = parts[id - 1].attributes.first_place;
    for (uint32_t from = parts[id - 1].first_in; hops && from;) {
        visits += reverse_visits(parts, from, hops - 1);
        const struct record *part = &parts[from - 1];
        from = part->next_in[place];
        place = part->attributes.next_place[place];
    }
    return visits;
}

/* A time scaled up from a handful of visits would mean nothing. The mean over all parts is TRAVERSAL_VISITS,
 * so the search ends. */
static uint32_t draw_reverse_root(struct workload *workload)
{
    uint32_t id = 1 + draw_below(&workload->random, workload->loaded_count);
    while (reverse_visits(workload->loaded, id, HOPS) < REVERSE_VISITS_MIN)
        id = id % workload->loaded_count + 1;
    return id;
}

static struct request draw_ids(struct workload *workload, enum operation operation, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        workload->ids[i] = 1 + draw_below(&workload->random, workload->part_count);
    return (struct request){operation, count, .ids = workload->ids};
}

static struct request draw_inserts(struct workload *workload)
{
    for (uint32_t i = 0; i < INSERT_PARTS; i++)
        workload->inserted[i] = draw_part(workload, workload->part_count + 1 + i);
    workload->part_count += INSERT_PARTS;
    return (struct request){OPERATION_INSERT, INSERT_PARTS, .records = workload->inserted};
}

struct request workload_next(struct workload *workload, enum operation operation)
{
    switch (operation) {
    case OPERATION_LOOKUP:
        return draw_ids(workload, operation, LOOKUP_PARTS);
    case OPERATION_TRAVERSE:
    case OPERATION_UPDATE_ONE:
        return draw_ids(workload, operation, 1);
    case OPERATION_REVERSE:
        workload->ids[0] = draw_reverse_root(workload);
        return (struct request){operation, 1, .ids = workload->ids};
    case OPERATION_LOAD:
        return (struct request){operation, workload->loaded_count, .records = workload->loaded};
    case OPERATION_INSERT:
        return draw_inserts(workload);
    default:
        return (struct request){.operation = operation, .count = workload->part_count};
    }
}

const char *operation_name(enum operation operation)
{
    static const char *const names[] = {
        [OPERATION_LOOKUP] = "lookup",
        [OPERATION_TRAVERSE] = "traversal",
        [OPERATION_REVERSE] = "reverse traversal",
        [OPERATION_SCAN] = "scan",
        [OPERATION_AUDIT] = "audit",
        [OPERATION_LOAD] = "create, load, close",
        [OPERATION_INSERT] = "insert",
        [OPERATION_UPDATE_ONE] = "update one part",
        [OPERATION_UPDATE_ALL] = "update every part",
        [OPERATION_TRANSFER] = "transfer",
    };
    return names[operation];
}
