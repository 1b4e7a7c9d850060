/* The node: a cache of pages and locks, and an ARIES log. It knows pages and byte ranges, and nothing of
 * types or of where pages are mapped. It makes no system call but through its seams, and has no thread or
 * lock of its own: its owner lets one call in at a time, and one user's transaction at a time.
 *
 * A user asks "may I use these pages?" with node_acquire, or "this object?" with node_declare, and says
 * "these words changed" with node_update. */
#pragma once

#include "bess/base/list.h"
#include "bess/protocol/link.h"
#include "log/log.h"

struct node;
struct transaction;

/* The memory that holds the cache. Page n is at base + 4096 n from its install to its discard. */
struct frame_store {
    uint8_t *base;
    int (*install)(struct frame_store *store, struct run run, const uint8_t *bytes);
    void (*discard)(struct frame_store *store, struct run run);
};

/* One handle, as the node sees it. The node makes these calls during any user's call, and during node_tend
 * for a user that is not running. They may not call the node. No page is recalled while its user asks for it.
 */
struct node_user {
    /* The clock has reached a page. Returns whether the user wants it kept; a user that does closes the
     * page if it can, to learn by the next round whether it is still in use. */
    bool (*age)(struct node_user *user, uint32_t page);

    /* The user must give up a page, with any change that it has not logged. */
    void (*recall)(struct node_user *user, uint32_t page);

    /* A series of those two has ended: whatever the user has put off must happen now. */
    void (*settle)(struct node_user *user);

    /* During the user's own call, a grant has put other nodes' changes into these grains of a frame. */
    void (*merged)(struct node_user *user, uint32_t page, struct grains grains);

    /* The user changes the node's frames themselves, not copies. */
    bool in_place;

    /* Set these before each transaction. */
    bool read_only;
    uint32_t retries; /* a retry starts with no pages, so that only those it really uses count as in use */
    uint64_t wait_ms;

    /* The node's. */
    struct list in_node;
    bool running;
    bool declares; /* its last transaction declared objects */
    struct lock_set
        granted; /* what it may use without asking again; a running transaction counts as using it all */
    struct lock_set used;            /* what the running transaction has had, and has had to give back */
    struct map objects;              /* of struct object_use: the pages that it has for the sake of objects */
    struct list declared;            /* those of them that the running transaction has come to */
    struct numbers watched;          /* contended pages, which it gives back when the transaction ends */
    struct transaction *transaction; /* NULL until it logs something */
};

/* An object, as far as it lies on one page. */
struct declaration {
    uint32_t page;
    enum lock_mode mode;
    struct grains object;
    struct grains changing; /* those of them that the user may now change in place */
};

struct node_facts {
    uint32_t page_count;
    uint64_t cached_pages, dirty_pages, evictions, commits, checkpoints, callbacks, rejoins;
};

/* Rejoins: replays the log and rolls back its losers. The node borrows the log, the link and the store. */
int node_open(struct log *log, struct link *link, struct frame_store *store, uint32_t cache_pages,
              uint64_t wait_ms, struct node **node);

/* Makes everything stable, closes the log, and leaves the server. */
int node_stop(struct node *node);

/* Without node_stop before it, this is a crash. */
void node_free(struct node *node);

void node_attach(struct node *node, struct node_user *user);
void node_detach(struct node_user *user);

/* Readies the node for a user's transaction: rejoins if the link has broken, and finishes any rollback that
 * could not be finished before. */
int node_begin(struct node *node, struct node_user *user);

/* Follows the commit or abort. Gives up the locks that were called back meanwhile. */
void node_end(struct node *node, struct node_user *user);

/* Call whenever the link has news, and a few times in each lease. Answers callbacks, keeps the lease, and
 * between transactions rejoins. */
void node_tend(struct node *node);

/* Locks a run and has it in the cache. The right lasts until the user is recalled. After BESS_CONFLICT the
 * transaction should be rolled back and run again. */
int node_acquire(struct node *node, struct node_user *user, struct run run, enum lock_mode mode);

/* The same for pages that may not be needed: it disturbs no other node, and its failure spoils nothing. */
int node_guess(struct node *node, struct node_user *user, struct run run, enum lock_mode mode);

/* Locks an object until the transaction ends, and has the page in the cache until the user is
 * recalled. The page's other grains may be out of date. */
int node_declare(struct node *node, struct node_user *user, const struct declaration *declaration);

/* What the running transaction has declared of a page. The user's own thread may ask at any time. */
struct page_lock node_declared(const struct node_user *user, uint32_t page);

/* The running transaction has not used a page that the user acquired earlier, and is about to declare some of
 * it. The right to the rest ends. */
void node_narrow(struct node_user *user, uint32_t page);

/* BESS_CONFLICT if the lease has run out, so that what the transaction read may be stale. */
int node_confirm(struct node *node);

/* Logs one record for words that the user has acquired or declared exclusively. On failure nothing has
 * changed. */
int node_update(struct node *node, struct node_user *user, uint32_t page, const uint8_t *before,
                const uint8_t *after, const struct words *changed);

/* A point in the user's transaction to roll back to. 0 is its beginning. */
uint64_t node_savepoint(const struct node_user *user);

/* Undoes the updates after a savepoint, recalling each page from every user first. */
int node_rollback(struct node *node, struct node_user *user, uint64_t savepoint);

/* Ends the user's transaction by rolling it back. What cannot be undone now, node_begin undoes. */
void node_abort(struct node *node, struct node_user *user);

/* Ends the user's transaction. After BESS_OUTCOME_UNKNOWN it has ended too; after another failure it has not.
 */
int node_commit(struct node *node, struct node_user *user, bool lazy);

/* Forces the log through the last commit. */
int node_flush(struct node *node);
bool node_has_lazy_commits(const struct node *node);

uint32_t node_page_count(const struct node *node);
struct node_facts node_facts(const struct node *node);
