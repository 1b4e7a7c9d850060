/* All the work, for stores that copy parts in and out by id. Define `session` before including it, with the
 * members `status`, for its first failure, and `count`, of its parts; and then the three functions below. */
#pragma once

#include "oo1/workload/workload.h"

typedef struct record part;
typedef uint32_t part_link;

#include "oo1/stores/walks.h"

/* These do nothing once there has been a failure. */
static void get(session *self, uint32_t id, part *it);
static void append(session *self, const part *it);

/* Replaces the part that was got last. */
static void put_back(session *self, const part *it);

static inline part_link find(session *self, uint32_t id)
{
    (void)self;
    return id;
}

static inline const part *follow(session *self, part_link link, part *room)
{
    get(self, link, room);
    if (self->status)
        *room = (part){0};
    return room;
}

static struct answer insert(session *self, part it)
{
    struct answer answer = {0};
    for (int place = 0; place < CONNECTIONS; place++) {
        part target;
        follow(self, it.to[place], &target);
        record_connect(&it, place, &target);
        put_back(self, &target);
        answer_add(&answer, visit(&target.attributes));
    }
    append(self, &it);
    return answer;
}

static struct answer touch(session *self, uint32_t id, bool updating)
{
    part it;
    follow(self, id, &it);
    if (!updating)
        return visit(&it.attributes);
    struct answer answer = update(&it.attributes);
    put_back(self, &it);
    return answer;
}

static struct answer work(session *self, const struct request *request)
{
    struct answer answer = {0};
    switch (request->operation) {
    case OPERATION_LOAD:
        for (uint32_t i = 0; i < request->count; i++)
            append(self, &request->records[i]);
        return answer;
    case OPERATION_INSERT:
        for (uint32_t i = 0; i < request->count; i++)
            answer_add(&answer, insert(self, request->records[i]));
        return answer;
    case OPERATION_UPDATE_ONE:
    case OPERATION_TRANSFER:
        for (uint32_t i = 0; i < request->count; i++)
            answer_add(&answer, touch(self, request->ids[i], true));
        return answer;
    case OPERATION_SCAN:
    case OPERATION_UPDATE_ALL:
        for (uint32_t id = 1; id <= self->count; id++)
            answer_add(&answer, touch(self, id, request_writes(request)));
        return answer;
    default:
        return walk(self, request);
    }
}
