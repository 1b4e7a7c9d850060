/* The node: a cache of pages and locks, and an ARIES log. It knows pages and byte ranges, and nothing of
 * types or of where pages are mapped. It makes no system call but through its seams, and has no thread of its
 * own. A machine has one of these for each database that it uses, and they may share one log.
 *
 * Each user belongs to one thread at a time, and their transactions run at once. The calls take the node's
 * latch themselves, and let go of it to wait for a lock or for a commit's force.
 *
 * A user asks "may I use these pages?" with node_acquire, or "this object?" with node_declare, and says
 * "these words changed" with node_update. */
#pragma once

#include "bess/base/list.h"
#include "bess/protocol/link.h"
#include "log/share.h"

struct node;
struct transaction;

/* The memory that holds the cache. Page n is at base + 4096 n from its install to its discard. */
struct frame_store {
    uint8_t *base;
    int (*install)(struct frame_store *store, struct run run, const uint8_t *bytes);
    void (*discard)(struct frame_store *store, struct run run);
};

/* One handle, as the node sees it. The node makes the first four calls with its latch held: during the user's
 * own calls, and from any thread while it is not running. They may not call the node. No page is recalled
 * while its user asks for it. */
struct node_user {
    /* The clock has reached a page. Returns whether the user wants it kept; a user that does closes the
     * page if it can, to learn by the next round whether it is still in use. If this is NULL, such pages
     * gather in `aging`, for the user to answer with node_release. */
    bool (*age)(struct node_user *user, uint32_t page);

    /* The user must give up a page, with any change that it has not logged. */
    void (*recall)(struct node_user *user, uint32_t page);

    /* A series of those two has ended: whatever the user has put off must happen now. */
    void (*settle)(struct node_user *user);

    /* During the user's own call, a grant has put other nodes' changes into these grains of a frame. */
    void (*merged)(struct node_user *user, uint32_t page, struct grains grains);

    /* For a user in another process; otherwise NULL. The first says whether it has begun a transaction
     * without telling the node. After that it neither begins nor ends one untold, until its owner allows that
     * again. */
    bool (*has_begun)(struct node_user *user);
    bool (*has_gone)(struct node_user *user);

    /* The user changes the node's frames themselves, not copies. */
    bool in_place;

    /* Set these before each transaction. */
    bool read_only, no_restore;
    bool demotes;     /* read callback: it ends by shipping its changes and giving up its exclusive locks */
    uint32_t retries; /* a retry starts with no pages, so that only those it really uses count as in use */
    uint64_t wait_ms;
    uint64_t patience_ms; /* unless it is 0, a wait this long for a lock or a rejoin counts as a deadlock */

    uint32_t page_count; /* of the database, as of the user's last begin or grant */

    /* The node's. */
    struct node *node;
    struct list in_node;
    uint64_t bit;            /* stands for it at the server */
    struct request *request; /* that it waits with */
    uint64_t seen_lsn; /* it may have seen commits before this that are still on their way to the disk */
    struct map aging;  /* a set of pages */
    bool running, has_aged, was_aside;
    bool declares; /* its last transaction declared objects */
    struct lock_set
        granted; /* what it may use without asking again; a running transaction counts as using it all */
    struct lock_set used;            /* what the running transaction has had, and has had to give back */
    struct map objects;              /* of struct object_use: the pages that it has for the sake of objects */
    struct list declared;            /* those of them that the running transaction has come to */
    struct numbers watched;          /* contended pages, which it gives back when the transaction ends */
    struct numbers exclusive;        /* the pages whose locks it is to demote when it ends */
    struct transaction *transaction; /* NULL until it logs something */
    bool watches;                    /* for a backup */
    struct page_set changed;         /* since it last looked */
};

/* An object, as far as it lies on one page. */
struct declaration {
    uint32_t page;
    enum lock_mode mode;
    struct grains object;
    struct grains changing; /* those of them that the user may now change in place */

    /* The running transaction has not used the page, which the user acquired earlier. Its right to the rest
     * ends. */
    bool narrows;
};

struct node_facts {
    uint32_t page_count;
    uint64_t cached_pages, dirty_pages, evictions, commits, checkpoints, callbacks, rejoins, waits;
    bool away;
};

/* The node borrows all of these. */
struct node_parts {
    struct log *log;
    struct link *link;
    struct frame_store *store;
    uint64_t database;
    uint32_t cache_pages;
    uint64_t wait_ms;
    struct latch
        *latch; /* NULL for one thread. With a latch, a thread must call node_tend when the link has news */
};

/* Rejoins: replays the log and rolls back its losers. A node that has checked data out stays away instead. */
int node_open(const struct node_parts *parts, struct node **node);

/* Makes everything stable, closes its share of the log, and leaves the server. No user may be left. */
int node_stop(struct node *node);

/* Without node_stop before it, this is a crash. */
void node_free(struct node *node);

/* For whoever touches a user, or the link, between the node's calls. */
void node_lock(struct node *node);
void node_unlock(struct node *node);

/* Those two need the latch. */
void node_attach(struct node *node, struct node_user *user);
void node_detach(struct node_user *user);

/* Readies the node for a user's transaction: rejoins if the link has broken, and finishes any rollback that
 * could not be finished before. After a failure with no wait, the user has no pages. */
int node_begin(struct node *node, struct node_user *user);

/* Whether the user is in a transaction, which it may have begun untold. */
bool node_finds_running(struct node *node, struct node_user *user);

/* Call whenever the link has news, and a few times in each lease. Answers callbacks, keeps the lease, and
 * between transactions rejoins. */
void node_tend(struct node *node);

/* The cache shrinks as far as its users let it, now and at later calls. */
void node_set_cache_pages(struct node *node, uint32_t cache_pages);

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

/* Turns a declaration into a right to the whole page, if the node has that and nobody has wanted it lately.
 */
bool node_widen(struct node *node, struct node_user *user, uint32_t page, enum lock_mode mode);

/* The user has given up its copy of a page that it has no more use for. */
void node_release(struct node *node, struct node_user *user, uint32_t page);

/* BESS_CONFLICT if the lease has run out, so that what the transaction read may be stale. Otherwise it waits
 * for any commit that the transaction has seen, and that is not lazy, to be durable. */
int node_confirm(struct node *node, struct node_user *user);

/* Logs one record for words that the user has acquired or declared exclusively. On failure nothing has
 * changed. */
int node_update(struct node *node, struct node_user *user, uint32_t page, const uint8_t *before,
                const uint8_t *after, const struct words *changed);

/* The same for a patch from another process, which is checked. */
int node_update_by_patch(struct node *node, struct node_user *user, uint32_t page, struct patch patch);

/* A point in the user's transaction to roll back to. 0 is its beginning. */
uint64_t node_savepoint(const struct node_user *user);

/* Undoes the updates after a savepoint, recalling each page from every user first. */
int node_rollback(struct node *node, struct node_user *user, uint64_t savepoint);

/* Ends the user's transaction, if it has one, by rolling it back. What cannot be undone now, node_begin
 * undoes. The second is for a user that has died, and may have left anything in the frames. */
void node_abort(struct node *node, struct node_user *user);
void node_abort_orphan(struct node *node, struct node_user *user);

enum { COMMIT_USERS_MAX = 32 };

/* Commits as one the transactions of users whose nodes share a log; or who have all changed something, and
 * whose logs each have a home elsewhere, which is never lazy. After a failure, abort each. */
int node_commit(struct node_user *const *users, size_t count, bool lazy);

/* The same, but it may leave the force to the caller. Then *unforced_lsn is not 0, and nobody may be told of
 * the commit until the log is durable to there. The second is the failure to report if it cannot be made so.
 */
int node_commit_or_promise(struct node_user *const *users, size_t count, bool lazy, uint64_t *unforced_lsn);
int fail_commit_unforced(void);

/* For a transaction that has changed these two databases, and cannot commit them as one. */
int fail_different_logs(const char *one, const char *other);

/* Forces the log through the last commit. It needs no latch but the log's. */
int node_flush(struct node *node);

/* Makes stable every page that no running transaction is changing, and takes a checkpoint. */
int node_truncate(struct node *node);

/* During a user's transaction, has the server place an extent. */
int node_place(struct node *node, const struct placement *placement);

enum watch_step {
    WATCH_BEGIN, /* the first call of a transaction: the user gives up every page, and looks */
    WATCH_LOOK,  /* which pages may have been changed, by any node, since the user read them or last looked */
    WATCH_WRITE, /* makes all that has been shipped stable */
    WATCH_END,   /* the only one that needs no transaction */
};

/* What these two return once the node has had to rejoin, and so may have missed changes. */
enum { WATCH_LOST = 1 };

struct page_survey {
    struct extent_pages pages; /* which the transaction has acquired */
    bool lets_go;              /* it has read all that it will, and gives up every page */
};

/* For backups. The second ships the pages, and gives the server's PSNs by the pages' places in the extent. */
int node_watch(struct node *node, struct node_user *user, enum watch_step step, const struct coming *coming,
               struct watched *watched);
int node_survey(struct node *node, struct node_user *user, const struct page_survey *survey, uint64_t *psns);

/* Between these a user rehearses: the node starts afresh, and fetches only what is asked for. */
int node_begin_rehearsal(struct node *node);
void node_end_rehearsal(struct node *node);

/* In a rehearsal whose changes have been rolled back: keeps the cache and its locks, and leaves the server.
 */
int node_checkout(struct node *node, struct node_user *user, uint64_t home);
int node_checkin(struct node *node, uint64_t wait_ms);

/* Sets *home if the log has data of that database checked out, or else to 0. */
int node_find_checkout(struct log *log, uint64_t database, uint64_t *home);

struct node_facts node_facts(struct node *node);
