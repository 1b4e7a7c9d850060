/* What nodes and page servers tell each other, whether by a function call or over a network. Only page
 * numbers, PSNs and bytes cross; docs/recovery.md has the rules. */
#pragma once

#include "bess/format/patch.h"
#include "bess/protocol/lock_set.h"

enum { FETCH_PAGES_MAX = 64, HOST_MAX = 255, LOG_PATH_MAX = 1023 };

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
    bool want_bytes; /* false if the node has the pages, and needs only stronger locks */

    /* A guess gets the whole run at once or fails with BESS_CONFLICT, and calls nobody back. Any other fetch
     * is of one page, and waits. */
    bool guess;
    bool scanning; /* a shared guess that is likely to be followed by one for the next run; only the link uses
                      this */
    bool undoing;  /* the node has had the page locked since it changed it, so no fence applies */
    uint32_t retries; /* of the transaction; in a deadlock the one with the fewest is the victim */
    uint64_t wait_ms;
};

struct granted {
    struct grant {
        uint64_t psn;
        struct predecessor after;
    } pages[FETCH_PAGES_MAX];
    uint8_t *bytes; /* room for the run, which the receiver provides. A link may put its own here, good until
                       its next call. */
    bool has_bytes; /* even unasked, if the node gave a page up while it waited */
    uint32_t page_count;
};

struct ship {
    uint32_t page;
    uint64_t through;     /* one more than the PSN of the last record that this covers */
    const uint8_t *image; /* the whole page, from the cache; or NULL for a record replayed from the log */

    /* Of a replayed record: its after images, `through` of the page's record before it, and what the
     * callback record between the two said. */
    struct patch patch;
    uint64_t follows;
    struct predecessor after;
};

/* To a callback. The first two are the lock_mode that the node keeps. */
enum answer {
    ANSWER_RELEASED,
    ANSWER_DEMOTED,
    ANSWER_IN_USE, /* by a transaction; one of the others follows when that ends */
};
