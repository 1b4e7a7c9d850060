/* What one node holds, or wants, of one page. An object lock is on that object's grains, and a page lock is
 * on all of them, so one set of rules serves both. All zero is no lock. */
#pragma once

#include "bess/format/grains.h"

enum lock_mode { LOCK_NONE, LOCK_SHARED, LOCK_EXCLUSIVE };

struct page_lock {
    struct grains held, exclusive; /* the second is part of the first */
};

static inline struct page_lock lock_on(struct grains grains, enum lock_mode mode)
{
    return (struct page_lock){mode >= LOCK_SHARED ? grains : NO_GRAINS,
                              mode == LOCK_EXCLUSIVE ? grains : NO_GRAINS};
}

static inline struct page_lock lock_on_page(enum lock_mode mode)
{
    return lock_on(ALL_GRAINS, mode);
}

/* The mode in which the whole page is held. */
static inline enum lock_mode lock_weakest(struct page_lock lock)
{
    return grains_include(lock.exclusive, ALL_GRAINS) ? LOCK_EXCLUSIVE
           : grains_include(lock.held, ALL_GRAINS)    ? LOCK_SHARED
                                                      : LOCK_NONE;
}

static inline enum lock_mode lock_strongest(struct page_lock lock)
{
    return grains_any(lock.exclusive) ? LOCK_EXCLUSIVE : grains_any(lock.held) ? LOCK_SHARED : LOCK_NONE;
}

static inline struct page_lock lock_union(struct page_lock a, struct page_lock b)
{
    return (struct page_lock){grains_or(a.held, b.held), grains_or(a.exclusive, b.exclusive)};
}

static inline struct page_lock lock_common(struct page_lock a, struct page_lock b)
{
    return (struct page_lock){grains_and(a.held, b.held), grains_and(a.exclusive, b.exclusive)};
}

static inline bool lock_includes(struct page_lock lock, struct page_lock part)
{
    return grains_include(lock.held, part.held) && grains_include(lock.exclusive, part.exclusive);
}

/* The most of `lock` that one node can keep while another holds `other`. */
static inline struct page_lock lock_beside(struct page_lock lock, struct page_lock other)
{
    return (struct page_lock){grains_without(lock.held, other.exclusive),
                              grains_without(lock.exclusive, other.held)};
}

/* Whether two nodes may not hold these at once. */
static inline bool locks_conflict(struct page_lock a, struct page_lock b)
{
    return !lock_includes(lock_beside(a, b), a);
}
