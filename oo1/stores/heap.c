/* The floor: parts side by side in one aligned block, an array for an index, no transactions and nothing
 * kept. */
#include "oo1/host/host.h"
#include "oo1/stores/store.h"

#include <stdlib.h>

typedef struct part part;
typedef part *part_link;

typedef struct {
    part *parts;
    part_link *by_id;
    uint32_t count;
} session;

#include "oo1/stores/pointers.h"

static inline part *address_of(part_link link)
{
    return link;
}

static inline void *declare(session *self, void *bytes, size_t size)
{
    (void)self, (void)size;
    return bytes;
}

static inline part_link find(session *self, uint32_t id)
{
    return self->by_id[id];
}

static part_link add_part(session *self, uint32_t id)
{
    self->count = id;
    self->parts[id] = (part){0};
    return self->by_id[id] = &self->parts[id];
}

static struct answer scan(session *self, bool updating)
{
    struct answer answer = {0};
    for (uint32_t id = 1; id <= self->count; id++) {
        struct attributes *attributes = &self->by_id[id]->attributes;
        answer_add(&answer, updating ? update(attributes) : visit(attributes));
    }
    return answer;
}

static bool open_store(struct store *store)
{
    session *self = store->state = calloc(1, sizeof *self);
    size_t room = 1 + (size_t)most_parts(store->settings);
    if (self) {
        self->parts = aligned_alloc(PART_BYTES, room * PART_BYTES);
        self->by_id = calloc(room, sizeof(part_link));
    }
    return (self && self->parts && self->by_id) || complain("heap: out of memory; ask for fewer parts");
}

static bool perform(struct store *store, const struct request *request, struct answer *answer)
{
    session *self = store->state;
    switch (request->operation) {
    case OPERATION_LOAD:
        load(self, request, self->by_id);
        return true;
    case OPERATION_INSERT:
        *answer = insert(self, request);
        return true;
    case OPERATION_UPDATE_ONE:
    case OPERATION_TRANSFER:
        for (uint32_t i = 0; i < request->count; i++)
            answer_add(answer, update_part(self, find(self, request->ids[i])));
        return true;
    case OPERATION_SCAN:
    case OPERATION_UPDATE_ALL:
        *answer = scan(self, request_writes(request));
        return true;
    default:
        *answer = walk(self, request);
        return true;
    }
}

static bool close_store(struct store *store)
{
    session *self = store->state;
    free(self->parts);
    free(self->by_id);
    free(self);
    return true;
}

const struct store_kind store_heap = {"heap", true, open_store, perform, close_store};
