/* A node's way to its page server: function calls in server/local_link.c, or RPC in client/remote/.
 *
 * A node's life on a link: connect; join; covered and ship for each page in its DPT; resume; then any of the
 * rest; and leave, if it closes cleanly. If the link breaks, calls fail with BESS_CONFLICT and `joined`
 * becomes false, and that life starts again. */
#pragma once

#include "bess/protocol/messages.h"

/* The server's calls to the node. */
struct link_listener {
    /* The node's records for `page` with a PSN below `through` are on disk. This may come during any call. */
    void (*stable)(struct link_listener *listener, uint32_t page, uint64_t through);

    /* Other nodes want this much of a page. This comes only during fetch, poll and pause,
     * never before the grant that it refers to has been returned, and may use ship, answer and drop. */
    void (*callback)(struct link_listener *listener, uint32_t page, struct page_lock wanted);

    /* A fetch that is waiting aside has had its reply, or the link has broken. This may not use the link. */
    void (*news)(struct link_listener *listener);
};

enum { ASIDE_BYTES = 4 * PAGE_BYTES };

/* Lets a fetch of one page wait aside, while other threads use the link. One of them must poll. The grant
 * needs room for ASIDE_BYTES. */
struct aside {
    /* Returns after some news or `ms`, with BESS_OK; any other status ends the fetch. Without waiting it
     * returns BESS_NOT_FOUND, and then the fetch listens for itself. */
    int (*wait)(struct aside *aside, uint64_t ms);
};

struct link {
    const struct link_calls *calls;
    bool joined;
    bool leased;  /* the last poll found the lease good, which spares a begin the clock; never for a commit */
    bool writing; /* a start_write has yet to bring its notices */
    uint64_t lease_end_ms; /* by now_ms; UINT64_MAX if it needs no lease */
    uint64_t renamed;      /* for the node to set: unless it is 0, the id that it now joins with */
    uint32_t page_count;   /* as of the last grant */
    uint64_t server_block; /* how far the server's log had come at the last flush notice */
};

struct link_calls {
    /* BESS_UNAVAILABLE if the server cannot be reached within `wait_ms`, which may be 0. */
    int (*connect)(struct link *link, uint64_t wait_ms);

    /* The node has dropped its cache. `has_work` says that the log holds records to replay or roll back. */
    int (*join)(struct link *link, struct log_mark mark, bool has_work, struct link_listener *listener);
    int (*covered)(struct link *link, const uint64_t *pages, size_t count, struct progress *progress);

    /* Ends the replay. The node now holds exclusive locks on `claims`, and no others. */
    int (*resume)(struct link *link, struct log_mark mark, const struct lock_set *claims);

    /* BESS_CONFLICT for a deadlock's victim. After the wait, BESS_UNAVAILABLE if the holder is absent, or
     * BESS_BUSY. `aside` may be NULL. No two fetches at once may be for the same page. */
    int (*fetch)(struct link *link, struct log_mark mark, const struct fetch *fetch, struct aside *aside,
                 struct granted *granted);

    /* These two may be put off until the next of the other calls. Order is kept. */
    int (*ship)(struct link *link, struct log_mark mark, const struct ship *ship);
    void (*answer)(struct link *link, const struct answer *answer);

    /* Makes all that the node has shipped stable. */
    int (*write)(struct link *link);

    /* The same without waiting: the notices come during a later call. NULL if the link cannot. */
    void (*start_write)(struct link *link);

    /* Does as `write` does, and then places an extent durably. BESS_NOT_FOUND if there is no such area. */
    int (*place)(struct link *link, const struct placement *placement);

    /* The server durably keeps all the node's locks until its next rejoin. Only over a connection. */
    int (*checkout)(struct link *link, struct log_mark mark);

    /* The pages that other nodes have been granted exclusively since the last such call of this join. */
    int (*watch)(struct link *link, const struct coming *coming, struct watched *watched);

    /* The PSNs of the server's copies of some pages, by their places in the extent. It may use `room`, which
     * is for FETCH_PAGES_MAX pages. */
    int (*psns)(struct link *link, const struct extent_pages *pages, uint8_t *room, uint64_t *psns);

    /* The node's DPT is empty: it gives up every lock and write intent. */
    int (*leave)(struct link *link);

    /* Sends what was put off, hears what has arrived, and keeps the lease. `pause` does so for a while. */
    void (*poll)(struct link *link);
    void (*pause)(struct link *link, uint64_t ms);
    uint64_t (*now_ms)(struct link *link);

    /* Only keeps the connection and the lease, for the middle of long work. Callbacks wait for a poll. */
    void (*keep_alive)(struct link *link);

    /* BESS_OK if the node's shared locks are still good. While the lease lasts that takes no message. */
    int (*confirm)(struct link *link);

    /* Breaks the link. `close` also frees it. A node that has not left is absent from then on. */
    void (*drop)(struct link *link);
    void (*close)(struct link *link);
};
