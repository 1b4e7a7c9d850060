/* A circular doubly linked list whose links lie inside its members. */
#pragma once

#include "bess/base/bytes.h"

struct list {
    struct list *next, *previous;
};

static inline void list_init(struct list *list)
{
    list->next = list->previous = list;
}

static inline bool list_empty(const struct list *list)
{
    return list->next == list;
}

static inline void list_append(struct list *list, struct list *link)
{
    link->next = list;
    link->previous = list->previous;
    list->previous->next = link;
    list->previous = link;
}

static inline void list_remove(struct list *link)
{
    link->previous->next = link->next;
    link->next->previous = link->previous;
    list_init(link);
}

#define list_each(at, head) for (struct list * (at) = (head)->next; (at) != (head); (at) = (at)->next)

/* The body may remove `at`, and no other member. */
#define list_each_safe(at, head)                                                                             \
    for (struct list * (at) = (head)->next, *at##_next = (at)->next; (at) != (head);                         \
         (at) = at##_next, at##_next = (at)->next)
