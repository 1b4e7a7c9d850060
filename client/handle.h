/* A handle: one mapping of a database, and the state of the layers that work through it.
 *
 *   api/     the public calls, and the only place that unwinds
 *   object/  space, objects, forwards, types and names; index/ has the B+tree
 *   map/     pages, the two views, faults, twins, windows. It asks object/ what is on a page.
 *   port.h   the way to the node: engine/ has one in this process, and attach/ goes to a node server
 *
 * One thread uses a handle at a time, except that the node may recall an idle handle's pages from another.
 * Offsets in these layers are from the start of the database. */
#pragma once

#include "bess/base/error.h"
#include "bess/base/numbers.h"
#include "client/engine/engine.h"
#include "client/map/page_file.h"

#include <pthread.h>

/* What the guarded view allows on a page. */
enum access { ACCESS_NONE, ACCESS_READ, ACCESS_WRITE };

struct guard {
    struct region region;
    struct run pending; /* a change of protection that has yet to reach the kernel */
    enum access pending_access;
    int64_t boundaries; /* between neighbours of different access; each costs the process a mapping */
    uint32_t windowed;  /* counts the pages that may have windows */
};

/* Bytes of the database. */
struct range {
    uint64_t offset, size;
};

/* Where the last fault of a kind ended, and how many pages it asked for. */
struct streak {
    uint32_t end, size;
};

enum { GROUP_MAX = COMMIT_USERS_MAX };

/* Handles that bess_attach has joined. They have their transactions together. */
struct group {
    bess_db *members[GROUP_MAX];
    size_t count;
    pthread_mutex_t windows_lock; /* see map/windows.h; all zero is an unlocked one */
};

#define each_member(member, group)                                                                           \
    for (bess_db *const *member##_at = (group)->members, *(member);                                          \
         member##_at < (group)->members + (group)->count && ((member) = *member##_at); member##_at++)

struct bess_db {
    struct group *group;
    struct port *port;
    struct engine *engine; /* NULL with a node server */
    char *log, *node;      /* the options that an attached database takes over; NULL if not given */
    struct node_user user;
    unsigned flags;
    bool verify;
    bool begun; /* in the running transaction, which may go without a database that it does not use */
    bool away;  /* it could not begin, and has had no pages since */
    uint64_t wait_ms;
    struct attempt *attempt; /* the innermost, or NULL between transactions */
    bool read_only;          /* that attempt is */

    /* map/ */
    struct guard guard;
    struct page_file *file; /* the node's cache, or `copies` */
    struct page_file copies;
    uint64_t home, shift; /* a link here is its stored value plus `shift` */
    uint32_t page_count, cache_pages;
    struct map pages;
    struct list tracked; /* pages that may have changed */
    uint32_t tracked_count, spill_at;
    void *spare_twins;
    uint32_t spare_twin_count;
    uint64_t call;   /* counts library calls and faults; a page is pinned during the one that uses it */
    uint64_t serial; /* changes when a transaction begins and when it ends */
    uint64_t tick;   /* counts the times that the tracked pages were compared */
    uint32_t held_count;
    uint64_t lent_count;
    bool has_stale_holds;
    struct streak streaks[ACCESS_WRITE + 1];
    uint64_t
        written_blocks; /* a filter for the blocks in which the transaction has opened a page for writing */
    struct numbers
        suspects; /* offsets of links that were bad when logged; they must be mended by the commit */
    uint32_t guess_pause;
    void *fault_stack;

    /* object/ and index/ */
    struct map types_by_id, types_by_address;
    struct map claims; /* by number, the types that the program has described; see types.c */
    uint32_t vetted;   /* the last migration that those are known to have survived */
    struct map indexes, files;
    struct large_buffer *large_buffer; /* NULL until it is needed */
    uint64_t space_changes, type_changes, tree_changes, rollbacks;

    uint64_t faults, compares, saved_within_bytes;
    _Atomic uint64_t protects; /* a recall from another thread counts too */
};

/* The address of an offset in the guarded view, which is where references and data pointers point. */
static inline uint8_t *guarded_at(const bess_db *db, uint64_t offset)
{
    return db->guard.region.base + offset;
}

/* The offset of an address in the guarded view; beyond the database for any other address. */
static inline uint64_t guarded_offset(const bess_db *db, const void *address)
{
    return (uintptr_t)address - (uintptr_t)db->guard.region.base;
}

static inline bool in_database(const bess_db *db, uint64_t offset)
{
    return offset < page_offset(db->page_count);
}
