/* BeSS, through its public header, with plain pointers; or, in its second set-up, declaring what it changes.
 */
#include "oo1/host/status.h"
#include "oo1/stores/store.h"

#include <bess/bess.h>
#include <endian.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    bess_db *db;
    bess_index *index; /* NULL until the first transaction */
    bool declares;
    const void **known; /* by id, the references that transfers have used */
    const struct request *request;
    struct answer *answer;
} session;

typedef struct part part;
typedef BESS_REF(part) part_link;

#include "oo1/stores/pointers.h"

static const bess_field part_fields[] = {
    BESS_LINK(part, to),
    BESS_FIELD(part, attributes.id),
    BESS_FIELD(part, attributes.x),
    BESS_FIELD(part, attributes.y),
    BESS_FIELD(part, attributes.build),
    BESS_FIELD(part, attributes.type),
    BESS_FIELD(part, attributes.connection_types),
    BESS_FIELD(part, attributes.lengths),
    BESS_FIELD(part, attributes.first_place),
    BESS_FIELD(part, attributes.next_place),
    BESS_LINK(part, first_in),
    BESS_LINK(part, next_in),
};
static const bess_type part_type = BESS_TYPE(part, part_fields);

static inline part *address_of(part_link link)
{
    return *link;
}

static inline void *declare(session *self, void *bytes, size_t size)
{
    return self->declares ? bess_write(self->db, bytes, size) : bytes;
}

static inline part_link find(session *self, uint32_t id)
{
    uint32_t key = htobe32(id);
    return bess_index_get(self->index, &key, sizeof key);
}

static part_link add_part(session *self, uint32_t id)
{
    uint32_t key = htobe32(id);
    part_link link = bess_new(self->db, &part_type);
    bess_index_put(self->index, &key, sizeof key, link);
    return link;
}

static struct answer scan(session *self, bool updating)
{
    struct answer answer = {0};
    bess_cursor *cursor = bess_index_range(self->index, NULL, 0, NULL, 0, 0);
    for (part_link link; (link = bess_cursor_next(cursor, NULL, NULL));)
        answer_add(&answer, updating ? update_part(self, link) : visit(&(*link)->attributes));
    return answer;
}

/* A reference lasts from one transaction to the next, so a program would look each account up only once. */
static struct answer transfer(session *self, const struct request *request)
{
    struct answer answer = {0};
    for (uint32_t i = 0; i < request->count; i++) {
        const void **known = &self->known[request->ids[i]];
        if (!*known)
            *known = find(self, request->ids[i]);
        answer_add(&answer, update_part(self, *known));
    }
    return answer;
}

static int transaction(bess_db *db, void *argument)
{
    session *self = argument;
    const struct request *request = self->request;
    if (!self->index)
        self->index = bess_index_open(db, "parts", request->operation == OPERATION_LOAD ? BESS_CREATE : 0);
    *self->answer = (struct answer){0};
    switch (request->operation) {
    case OPERATION_LOAD:
        load(self, request, bess_scratch(db, (request->count + (size_t)1) * sizeof(part_link)));
        return 0;
    case OPERATION_INSERT:
        *self->answer = insert(self, request);
        return 0;
    case OPERATION_UPDATE_ONE:
        *self->answer = update_part(self, find(self, request->ids[0]));
        return 0;
    case OPERATION_TRANSFER:
        *self->answer = transfer(self, request);
        return 0;
    case OPERATION_SCAN:
    case OPERATION_UPDATE_ALL:
        *self->answer = scan(self, request_writes(request));
        return 0;
    default:
        *self->answer = walk(self, request);
        return 0;
    }
}

static bool open_store(struct store *store)
{
    session *self = store->state = calloc(1, sizeof *self);
    if (self && store->settings->benchmark == BENCHMARK_TRANSFERS)
        self->known = calloc(1 + (size_t)most_parts(store->settings), sizeof *self->known);
    if (!self || (!self->known && store->settings->benchmark == BENCHMARK_TRANSFERS))
        return complain("bess: out of memory");
    self->declares = store->kind == &store_bess_declared;
    char uri[128];
    snprintf(uri, sizeof uri, "file:%s?cache=%" PRIu64, store->kind->name, store->settings->cache_bytes);
    return succeeded(bess_open(store->uri ? store->uri : uri,
                               BESS_CREATE | (store->settings->lazy ? BESS_LAZY : 0), &self->db));
}

static bool perform(struct store *store, const struct request *request, struct answer *answer)
{
    session *self = store->state;
    self->request = request;
    self->answer = answer;
    return succeeded(bess_run(self->db, request_writes(request) ? 0 : BESS_READ_ONLY, transaction, self));
}

static bool close_store(struct store *store)
{
    session *self = store->state;
    int status = bess_close(self->db);
    free(self->known);
    free(self);
    return succeeded(status);
}

const struct store_kind store_bess = {"bess", false, open_store, perform, close_store};
const struct store_kind store_bess_declared = {"declared", false, open_store, perform, close_store};
