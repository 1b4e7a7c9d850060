/* The part, and the work that changes it, for stores that are written through plain pointers. Define session,
 * part_link and the name `part` before including it, then `find` and the three functions declared below. */
#pragma once

#include "oo1/workload/workload.h"

struct part {
    part_link to[CONNECTIONS];
    struct attributes attributes;
    part_link first_in, next_in[CONNECTIONS];
};

_Static_assert(sizeof(part) <= PART_BYTES, "a part fits two cache lines");

#include "oo1/stores/walks.h"

static inline part *address_of(part_link link);

/* Comes before a range of an old part is changed, and gives the address to change it at. */
static inline void *declare(session *self, void *bytes, size_t size);

/* A zeroed part that `find` knows. */
static part_link add_part(session *self, uint32_t id);

static inline const part *follow(session *self, part_link link, part *room)
{
    (void)self, (void)room;
    return address_of(link);
}

/* `links` is zeroed room for one more link than there are parts. */
static void load(session *self, const struct request *request, part_link *links)
{
    for (uint32_t id = 1; id <= request->count; id++)
        links[id] = add_part(self, id);
    for (uint32_t i = 0; i < request->count; i++) {
        const struct record *record = &request->records[i];
        part *it = address_of(links[i + 1]);
        it->attributes = record->attributes;
        it->first_in = links[record->first_in];
        for (int place = 0; place < CONNECTIONS; place++) {
            it->to[place] = links[record->to[place]];
            it->next_in[place] = links[record->next_in[place]];
        }
    }
}

static void connect_parts(session *self, part_link from_link, int place, part_link target_link)
{
    part *from = address_of(from_link), *target = declare(self, address_of(target_link), sizeof(part));
    from->to[place] = target_link;
    from->next_in[place] = target->first_in;
    from->attributes.next_place[place] = target->attributes.first_place;
    target->first_in = from_link;
    target->attributes.first_place = (uint8_t)place;
}

static struct answer insert(session *self, const struct request *request)
{
    struct answer answer = {0};
    for (uint32_t i = 0; i < request->count; i++) {
        const struct record *record = &request->records[i];
        part_link link = add_part(self, record->attributes.id);
        address_of(link)->attributes = record->attributes;
        for (int place = 0; place < CONNECTIONS; place++) {
            part_link target = find(self, record->to[place]);
            if (!target)
                continue;
            connect_parts(self, link, place, target);
            answer_add(&answer, visit(&address_of(target)->attributes));
        }
    }
    return answer;
}

static inline struct answer update_part(session *self, part_link link)
{
    return link ? update(declare(self, &address_of(link)->attributes, UPDATED_BYTES)) : (struct answer){0};
}
