/* The OO1 schema, the same in every store but for what a link is: an id, a pointer or a reference.
 *
 * A part holds its three outgoing connections, so a connection is named by the part that it comes from and
 * its place there. The connections that arrive at a part form a list through the parts that they come from:
 * it starts at (first_in, first_place) and goes on from connection i at (next_in[i], next_place[i]). */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    CONNECTIONS = 3,
    TYPE_CHARS = 10,
    PART_BYTES = 128, /* with links of eight bytes */
    HOPS = 7,
    TRAVERSAL_VISITS = 3280,
    LOOKUP_PARTS = 1000,
    INSERT_PARTS = 100,
    TRANSFER_PARTS = 4,
};

/* All of a part but its links. It has no padding. */
struct attributes {
    uint32_t id, x, y;
    uint32_t build; /* days since 1970 */
    char type[TYPE_CHARS];
    char connection_types[CONNECTIONS][TYPE_CHARS];
    uint32_t lengths[CONNECTIONS];
    uint8_t first_place, next_place[CONNECTIONS];
};

/* A part whose links are ids. Ids start at 1, and 0 is no part. */
struct record {
    uint32_t to[CONNECTIONS];
    struct attributes attributes;
    uint32_t first_in, next_in[CONNECTIONS];
};

/* Puts a connection at the head of its target's list. */
static inline void record_connect(struct record *from, int place, struct record *target)
{
    from->next_in[place] = target->first_in;
    from->attributes.next_place[place] = target->attributes.first_place;
    target->first_in = from->attributes.id;
    target->attributes.first_place = (uint8_t)place;
}

/* What a transaction saw. Every store must give the same. */
struct answer {
    uint64_t visits, sum;
};

static inline void answer_add(struct answer *total, struct answer more)
{
    total->visits += more.visits;
    total->sum += more.sum;
}

/* Stands for OO1's null procedure, which is given x, y and the type. */
static inline struct answer visit(const struct attributes *part)
{
    uint64_t head;
    uint16_t tail;
    memcpy(&head, part->type, sizeof head);
    memcpy(&tail, part->type + sizeof head, sizeof tail);
    return (struct answer){1, (part->x | (uint64_t)part->y << 32) + head + tail};
}

/* What an update reads and writes of the attributes. */
enum { UPDATED_BYTES = offsetof(struct attributes, connection_types) };

static inline struct answer update(struct attributes *part)
{
    part->x++;
    return visit(part);
}
