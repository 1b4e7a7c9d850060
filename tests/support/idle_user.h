/* A node's user that keeps nothing between calls, so it has nothing to want or to give up. */
#pragma once

#include "client/node/node.h"

static inline bool idle_age(struct node_user *user, uint32_t page)
{
    (void)user;
    (void)page;
    return false;
}

static inline void idle_recall(struct node_user *user, uint32_t page)
{
    (void)user;
    (void)page;
}

static inline void idle_settle(struct node_user *user)
{
    (void)user;
}

static inline void idle_merged(struct node_user *user, uint32_t page, struct grains grains)
{
    (void)user;
    (void)page;
    (void)grains;
}

static inline struct node_user idle_user(void)
{
    return (struct node_user){
        .age = idle_age, .recall = idle_recall, .settle = idle_settle, .merged = idle_merged};
}
