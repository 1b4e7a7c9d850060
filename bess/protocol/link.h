/* Everything that a node and a page server say to each other. In an embedded database the server fills in
 * these calls itself. Only page numbers, PSNs and bytes cross here; docs/recovery.md has the rules.
 *
 * A node's life on a link: join; covered and ship for each page in its DPT; resume; then any of fetch, ship
 * and write; and leave, if it closes cleanly. */
#pragma once

#include "bess/format/patch.h"
#include "bess/protocol/lock_set.h"

enum { FETCH_PAGES_MAX = 64 };

/* How far a node's log has durably come. The server refuses a log that is behind a mark it has seen. */
struct log_mark {
    uint64_t epoch, lsn;
    uint64_t server_block; /* what `reached` said when the node last gave up records */
};

struct fetch {
    struct run run; /* of up to FETCH_PAGES_MAX. An exclusive fetch in the next extent grows the database. */
    enum lock_mode mode;
    uint64_t *psns; /* out: one for each page */
    uint8_t *bytes; /* out: the pages, or NULL if the node needs only the locks */
};

struct ship {
    uint32_t page;
    uint64_t through;     /* one more than the PSN of the last record that this covers */
    const uint8_t *image; /* the whole page; or NULL, and the after images of `patch` */
    struct patch patch;
};

/* The server's calls to the node. They may arrive during any call of the node's. */
struct link_listener {
    /* The node's records for `page` with a PSN below `through` are on disk. */
    void (*stable)(struct link_listener *listener, uint32_t page, uint64_t through);
};

struct link {
    /* `has_work` says that the log holds records to replay or roll back. */
    int (*join)(struct link *link, struct log_mark mark, bool has_work, struct link_listener *listener,
                uint32_t *page_count);

    /* The PSN below which the node's records are on the server's copy of the page, and on the disk's. */
    int (*covered)(struct link *link, uint32_t page, uint64_t *covered, uint64_t *stable);

    /* Ends the replay. The node now holds `claims` and no other locks. */
    int (*resume)(struct link *link, const struct lock_set *claims);

    /* Grants the whole run or nothing. */
    int (*fetch)(struct link *link, struct log_mark mark, const struct fetch *fetch);
    int (*ship)(struct link *link, struct log_mark mark, const struct ship *ship);

    /* Makes all that the node has shipped stable. */
    int (*write)(struct link *link);

    /* How far the server's log has durably come. The node keeps this with each checkpoint, so that a server
     * which has been put back to an earlier time can tell that the node no longer has what it lacks. */
    uint64_t (*reached)(struct link *link);

    /* The node's DPT is empty: it gives up every lock and write intent. */
    int (*leave)(struct link *link);

    /* Ends the link. A node that has not left is absent from now on. */
    void (*close)(struct link *link);
};
