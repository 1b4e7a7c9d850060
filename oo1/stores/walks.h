/* The read-only work, written once and compiled into each store, so that stores differ only in how they reach
 * a part. Define these before including it:
 *
 *   session    the state of an open store
 *   part_link  what one part holds of another; false if there is none
 *   part       with the members of struct record
 *
 * and define the two functions declared below. */
#pragma once

#include "oo1/workload/workload.h"

static inline part_link find(session *self, uint32_t id);

/* A store that cannot be read in place copies the part to `room`. */
static inline const part *follow(session *self, part_link link, part *room);

/* All three links are followed before going deeper, so that their waits for memory overlap. */
static struct answer traverse(session *self, const part *from, int hops)
{
    _Static_assert(CONNECTIONS == 3, "written out below");
    part rooms[CONNECTIONS];
    const part *a = follow(self, from->to[0], &rooms[0]), *b = follow(self, from->to[1], &rooms[1]),
               *c = follow(self, from->to[2], &rooms[2]);
    struct answer answer = visit(&from->attributes);
    answer_add(&answer, hops > 1 ? traverse(self, a, hops - 1) : visit(&a->attributes));
    answer_add(&answer, hops > 1 ? traverse(self, b, hops - 1) : visit(&b->attributes));
    answer_add(&answer, hops > 1 ? traverse(self, c, hops - 1) : visit(&c->attributes));
    return answer;
}

static struct answer traverse_back(session *self, const part *to, int hops)
{
    struct answer answer = visit(&to->attributes);
    uint8_t place = to->attributes.first_place;
    for (part_link link = to->first_in; link;) {
        part room;
        const part *from = follow(self, link, &room);
        answer_add(&answer, hops > 1 ? traverse_back(self, from, hops - 1) : visit(&from->attributes));
        link = from->next_in[place];
        place = from->attributes.next_place[place];
    }
    return answer;
}

static uint32_t id_of(session *self, part_link link)
{
    part room;
    return link ? follow(self, link, &room)->attributes.id : 0;
}

/* FNV-1a over the part as a record, carrying on from `hash`. */
static uint64_t hash_part(session *self, const part *it, uint64_t hash)
{
    struct record record = {.attributes = it->attributes, .first_in = id_of(self, it->first_in)};
    for (int place = 0; place < CONNECTIONS; place++) {
        record.to[place] = id_of(self, it->to[place]);
        record.next_in[place] = id_of(self, it->next_in[place]);
    }
    uint8_t bytes[sizeof record];
    memcpy(bytes, &record, sizeof bytes);
    for (size_t i = 0; i < sizeof bytes; i++)
        hash = (hash ^ bytes[i]) * UINT64_C(0x100000001b3);
    return hash;
}

/* A lookup, a traversal either way, or an audit. */
static struct answer walk(session *self, const struct request *request)
{
    struct answer answer = {0};
    for (uint32_t i = 0; i < request->count; i++) {
        part_link link = find(self, request->operation == OPERATION_AUDIT ? i + 1 : request->ids[i]);
        if (!link)
            continue;
        part room;
        const part *it = follow(self, link, &room);
        if (request->operation == OPERATION_LOOKUP)
            answer_add(&answer, visit(&it->attributes));
        else if (request->operation == OPERATION_TRAVERSE)
            answer_add(&answer, traverse(self, it, HOPS));
        else if (request->operation == OPERATION_REVERSE)
            answer_add(&answer, traverse_back(self, it, HOPS));
        else
            answer = (struct answer){answer.visits + 1, hash_part(self, it, answer.sum)};
    }
    return answer;
}
