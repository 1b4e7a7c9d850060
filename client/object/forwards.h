/* Making, following and deleting forwards. Like an object, a forward is known by its offset. */
#pragma once

#include "client/object/objects.h"

/* An object of some member of the group. Its slot is good for this call, and NULL if it has been deleted. */
struct destination {
    bess_db *db;
    uint64_t object;
    const struct slot *slot;
};

/* Of a live object. */
static inline uint32_t destination_arena(struct destination found)
{
    const struct slot *slots = found.slot - slot_index(found.object);
    return ((const struct slotted_page *)((const uint8_t *)slots - offsetof(struct slotted_page, slots)))
        ->arena;
}

/* For a live object of another database. */
int forward_new(bess_db *db, struct destination target, uint64_t *object);

/* The same for a target that need not be at hand. It is of another database, and could be a slot there. */
struct forward_target {
    uint64_t database;
    uint32_t page, reuse;
    uint8_t slot;
};

int forward_make(bess_db *db, struct forward_target target, uint64_t *object);

/* These three take a forward that object_find has found. Following one begins a call of the target's handle,
 * and fails with BESS_NOT_FOUND if the group has none. */
int forward_follow(bess_db *db, uint64_t object, struct destination *target);
int forward_delete(bess_db *db, uint64_t object);
int forward_mark_named(bess_db *db, uint64_t object);

/* Makes a forward page readable as slots, for a fault on it. */
int forward_open_window(bess_db *db, uint32_t number);

/* BESS_INVALID, for the use of a forward whose target has been deleted. */
int forward_fail_stale(void);
