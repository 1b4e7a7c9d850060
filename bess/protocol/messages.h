/* What nodes and page servers tell each other, whether by a function call or over a network. Only page
 * numbers, grains, PSNs and bytes cross; docs/recovery.md has the rules. */
#pragma once

#include "bess/format/patch.h"
#include "bess/protocol/lock_set.h"
#include "bess/protocol/page_set.h"

enum {
    FETCH_PAGES_MAX = 64,
    FETCHES_MAX = 256,      /* of one node, waiting */
    PREDECESSORS_MAX = 256, /* in a grant; one that would need more fails until the pages are written */
    AREA_NAME_MAX = 63,
    HOST_MAX = 255,
    LOG_PATH_MAX = 1023,
};

/* How far a node's log has durably come. The server refuses a log that is behind a mark it has seen. */
struct log_mark {
    uint64_t epoch, lsn;
    uint64_t server_block; /* how far the server's own log had come when the node last gave up records */
};

/* The node whose records for a page, up to a PSN, come before what follows. Node 0 is none. */
struct predecessor {
    uint64_t node, psn;
};

/* The PSNs below which a node's records for a page are on the disk's copy, on the server's copy, and at
 * least received: the server may be holding them back for a predecessor. */
struct progress {
    uint64_t stable, covered, received;
};

struct fetch {
    struct run run; /* of up to FETCH_PAGES_MAX. An exclusive fetch in the next extent grows the database. */
    enum lock_mode mode;
    struct grains part; /* of one page, if that is all that the node needs; otherwise empty */
    bool want_bytes;    /* false if the node has the whole of the pages, and needs only stronger locks */

    /* A guess gets the whole run at once or fails with BESS_CONFLICT, and calls nobody back. Any other fetch
     * is of one page, and waits. */
    bool guess;
    bool scanning; /* a shared guess that is likely to be followed by one for the next run; only the link uses
                      this */
    bool undoing;  /* the node has had this locked since it changed it, so nothing is in its way */
    uint32_t retries; /* of the transaction; in a deadlock the one with the fewest is the victim */
    uint64_t wait_ms;
    uint64_t users; /* of the node, a bit each: those whose transactions cannot go on without this */
};

/* What a fetch needs of each page. */
static inline struct page_lock fetch_lock(const struct fetch *fetch)
{
    return lock_on(grains_any(fetch->part) ? fetch->part : ALL_GRAINS, fetch->mode);
}

struct granted {
    uint32_t count; /* of pages */
    bool whole;     /* the lock is on whole pages, even if less was asked for */
    uint64_t psns[FETCH_PAGES_MAX];
    struct page_predecessor {
        uint32_t page;
        struct predecessor after;
    } predecessors[PREDECESSORS_MAX];
    uint32_t predecessor_count;
    uint8_t *bytes; /* room for the run, which the receiver provides. A link may put its own here, good until
                       its next call. */
    bool has_bytes; /* even unasked, if the node gave any of a page up while it waited */
    uint32_t page_count;
};

struct ship {
    uint32_t page;
    uint64_t through; /* one more than the PSN of the last record that this covers */

    /* From the cache: the whole page, or else a patch of the grains that have changed since the last ship. */
    const uint8_t *image;
    struct patch patch;

    /* Or one record from the log: its patch, `through` of the page's record before it, and for a callback
     * record, its predecessor. */
    bool replayed;
    uint64_t follows;
    struct predecessor after;
};

/* Where an extent is to lie, and which of its pages need disk blocks. No page changes, so this is no part of
 * any transaction. */
struct placement {
    uint32_t extent;              /* it may be the next one, which will then be added there */
    char area[AREA_NAME_MAX + 1]; /* empty for where it is */
    bool is_wish; /* if there is no such area the main one will do, and a node that is away does nothing */
    uint64_t unused[EXTENT_PAGES / 64]; /* those of these pages that are zero give up their blocks */
};

static inline bool placement_compacts(const struct placement *placement)
{
    return !placement->is_wish && !*placement->area;
}

/* What a node still holds of a page. It replies to each callback at once. If a transaction was using some of
 * what is wanted, another answer follows when that ends, or when a further user has come to it. */
struct answer {
    uint32_t page;
    struct page_lock kept;
    bool is_reply;
    uint64_t users; /* as in a fetch: those who are using what remains */
};

enum { COMING_MAX = 16, WATCHED_MAX = 64 };

/* Pages that a backup is about to read. Their writers are asked for them all at once: one at a time, each
 * would take as long as a writer's transaction, and the backup would never catch up. */
struct coming {
    uint64_t count;
    struct extent_pages extents[COMING_MAX];
};

/* Pages that may have changed since a backup last asked. */
struct watched {
    uint64_t log, log_block; /* the id of the server's log, and how far that has durably come */
    uint32_t page_count;     /* of the database; some of the pages may lie beyond it */
    uint32_t count;
    bool has_more;
    struct extent_pages extents[WATCHED_MAX];
};
