/* What the files that turn records into a plan share. */
#pragma once

#include "client/dump/plan.h"

struct planner {
    struct plan *plan;
    uint64_t line, records;
    bool ended;

    /* The object that parts may follow, and how far it has come. */
    const struct plan_type *type; /* NULL if there is none */
    uint64_t id, count, at;

    uint8_t data[BESS_OBJECT_MAX], field[BESS_OBJECT_MAX], given[BESS_OBJECT_MAX];
};

/* BESS_INVALID if an object has a member that is not among `keys`, which are separated by ", ". */
int expect_members(const json_t *object, const char *keys);

/* As in values.h, with the member's key in the message. */
int member_count(const json_t *object, const char *key, uint64_t least, uint64_t most, uint64_t *count);
int member_name(const json_t *object, const char *key, char name[BESS_NAME_MAX + 1]);

/* Puts the key in front of the message if `status` is a failure, and returns it. */
int blame_member(int status, const char *key);

int plan_step(struct planner *planner, struct step step, const void *bytes);

/* plan_types.c */
int plan_own_types(struct plan *plan);
int plan_type(struct planner *planner, const json_t *record);
void plan_free_types(struct plan *plan);

/* plan_objects.c. The last is for when no more parts can come. */
int plan_object(struct planner *planner, const json_t *record);
int plan_part(struct planner *planner, const json_t *record);
int plan_forward(struct planner *planner, const json_t *record);
int plan_end_object(struct planner *planner);
