/* What the page server's files share.
 *
 * Invariants:
 *
 * 1. The newest copy of a page that the server has is in `buffer`, or else in the flush, or else on disk.
 *    Clean pages are left to the kernel's cache.
 * 2. A member's `locks` include all that its node believes it holds; or else `fenced` is set.
 * 3. R8: a node hears of no exclusive lock in an extent until its intent there has been forced. After a
 * restart nobody else is granted a page of that extent until the node has rejoined.
 * 4. Exclusive locks end only when their node gives them up or is durably abandoned. Shared locks also end
 *    with the lease. After a restart there is no exclusive grant until the old leases have run out or their
 *    nodes are back.
 * 5. A member is granted nothing of a page while it has yet to reply to a callback for it, so an answer and a
 *    grant never cross.
 * 6. Where a member has no DCT entry, its records below the page's PSN are on disk, and the rest are not on
 * the server's copy. So before that PSN rises, every member that may be changing the page gets an entry. */
#pragma once

#include "recovery/dct.h"
#include "server/server.h"
#include "server/storage/storage.h"

/* The one call but a fetch that a node may have waiting. For an absent node, the leave that abandons it. */
struct pending {
    enum {
        REQUEST_NONE,
        REQUEST_JOIN,
        REQUEST_WRITE,
        REQUEST_CHECKOUT,
        REQUEST_PLACE,
        REQUEST_LAST_WRITE,
        REQUEST_LEAVE
    } kind;
    uint32_t call;
    uint64_t flush; /* that must end first */
    int status;     /* of its note */
};

/* A fetch. It waits in the server's queue, and once granted, perhaps for its intent to be forced. */
struct waiter {
    struct list in_member, in_queue;
    struct member *member;
    uint32_t call;
    struct fetch fetch;
    uint64_t deadline_ms;
    uint64_t search; /* the last deadlock search to reach it */

    bool whole;     /* it has been granted whole pages */
    uint64_t flush; /* that forces its intent, or 0 */
    int status;     /* of that note */
};

/* It lasts until nothing that the member holds is wanted. */
struct callback {
    struct page_lock wanted;
    bool replied;   /* so what it has kept of that is in use */
    uint64_t users; /* by these */
};

/* A node that is connected, or that the server must remember. */
struct member {
    struct list in_server;
    struct server *server;
    uint64_t id, incarnation;
    struct place place;
    enum node_state state;
    struct peer *peer; /* NULL while absent */
    bool admitted;     /* its join has been answered */
    struct log_mark seen;
    bool seen_is_new;
    uint64_t heard_ms; /* when it last called; its lease runs from there */

    struct lock_set locks, claims;
    bool fenced;             /* since a restart its exclusive locks are not known, only its intents */
    bool old_lease;          /* nor its shared locks, which may be any */
    bool checked_out;        /* its shared locks outlast its lease, and have intents too */
    struct map intents;      /* a set of extents */
    struct map busy_intents; /* those used since the last sweep */
    struct map callbacks;    /* of struct callback, by page */
    struct pending request;
    struct placement placement; /* of a REQUEST_PLACE */
    struct list waiters;

    struct map held; /* replayed records that wait for a predecessor, by page */
    uint64_t held_bytes;

    bool watches;            /* for a backup */
    struct page_set watched; /* granted exclusively to others since it last asked */
};

struct server {
    struct storage storage;
    struct server_options options;
    struct list members;
    struct list queue; /* of waiters that have no lock yet, in order of arrival */
    struct map buffer; /* of struct buffered, by page */
    struct dct dct;
    uint64_t now_ms;
    bool has_time;

    struct list notes; /* for the next flush */
    struct flush flush;
    uint64_t flushes_begun;
    bool flushing, flush_wanted, pages_wanted;
    int starved;          /* why the present flush could not take the pages */
    uint64_t pages_flush; /* the flush that took the pages that are now being written */
    uint64_t placer;      /* the member whose placement the present flush has */
    uint64_t written_ms, swept_ms;

    /* The storage's, as of the last flush: it may be in use by another thread. */
    struct server_facts facts;
    struct failure failure, archiving;

    uint64_t searches;
    struct map contended; /* of struct contended_page */
};

static inline struct member *member_at(struct list *link)
{
    return CONTAINER_OF(link, struct member, in_server);
}

static inline struct waiter *queued_at(struct list *link)
{
    return CONTAINER_OF(link, struct waiter, in_queue);
}

static inline struct waiter *waiter_at(struct list *link)
{
    return CONTAINER_OF(link, struct waiter, in_member);
}

static inline const char *data_path(const struct server *server)
{
    return server->storage.area.file.path;
}

static inline const char *log_path(const struct server *server)
{
    return server->storage.log->folder.path;
}

/* members.c */
struct member *member_find(const struct server *server, uint64_t id);
struct member *member_enter(struct server *server, uint64_t id); /* NULL for lack of memory */
void member_drop_locks(struct member *member);
void member_remove(struct member *member);

/* Whether it may have changes to the page that the server has not been sent. */
bool member_may_be_writing(const struct member *member, uint32_t page);

/* Checks that the peer has come at least that far, and renews its lease. */
int member_admit(struct peer *peer, enum node_state least);
void member_note_mark(struct member *member, struct log_mark mark);

/* Starts a request in place of any that was waiting, and ends it. */
void request_begin(struct member *member, uint32_t call);
void request_end(struct member *member, int status);

/* Forgets a fetch, and the second replies to it first. */
void waiter_free(struct waiter *waiter);
void waiter_end(struct waiter *waiter, int status, const struct granted *granted);
void member_drop_waiters(struct member *member);

/* joining.c: ends the leases that have run out. */
void leases_expire(struct server *server);

/* locks.c */

/* Grants what can be granted, sends callbacks for the rest, and ends deadlocks and waits that are over. */
void locks_review(struct server *server);
void locks_deliver(struct waiter *waiter);

/* Whether what `other` holds, or may hold, keeps `waiter` from its fetch. */
bool locks_blocked_by(const struct waiter *waiter, const struct member *other);

/* Whether `earlier`, which is before it in the queue, must be served first. */
bool locks_queued_behind(const struct waiter *waiter, const struct waiter *earlier);

/* callbacks.c */

/* Asks a holder for a lock that is in the way, unless it has been asked. */
void callback_send(struct member *holder, uint32_t page, struct page_lock wanted);

/* If a holder has been asked for this, and has replied that what it keeps is in use: by which users. */
uint64_t callback_users(const struct member *holder, uint32_t page, struct page_lock wanted);

/* contention.c */
void contention_count(struct server *server, uint32_t page, bool for_whole_page);

/* deadlock.c: a waiter in some cycle, or NULL. */
struct waiter *deadlock_victim(struct server *server);

/* buffer.c */
int buffer_read(struct server *server, struct run run, uint64_t *psns, uint8_t *bytes);
int buffer_merge(struct member *member, const struct ship *ship);

/* Adds to a grant the other nodes whose changes to these grains the disk lacks. False if they do not fit. */
bool buffer_name_predecessors(const struct member *member, uint32_t page, struct grains grains,
                              struct granted *granted);

/* Whether invariant 6 would hold without the entry, if the page had that PSN on disk. */
bool buffer_implies(const struct server *server, uint32_t page, const struct dct_entry *entry, uint64_t psn);
void buffered_free(struct buffered *page);
void buffer_free(struct map *buffer);

/* ships.c */
int fail_unexpected(const struct member *member, uint32_t page);
void held_free(struct member *member);

/* Merges every held record whose predecessor has now been replayed, or forgotten. */
void held_release_all(struct server *server);

/* placing.c: at the beginning and the end of a flush. */
void placing_begin(struct server *server);
void placing_end(struct server *server);

/* watches.c: the writer is about to be granted the run exclusively. */
int watches_note_grant(const struct member *writer, struct run run);

/* flush.c */
int flush_note(struct member *member, enum server_record_kind kind, uint32_t extent);

/* Makes the member's request wait for the next flush. */
void flush_await(struct member *member);
void flush_take_facts(struct server *server);
void notes_free(struct list *notes);

/* Whether the note that a node has left is still on its way to the log. */
bool flush_owes_leave(const struct server *server, uint64_t node);
