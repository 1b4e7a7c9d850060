/* What the node's files share.
 *
 * Invariants:
 *
 * 1. A frame is current in the grains that the node has locked. Locks outlast pages and transactions.
 * 2. There it holds exactly what the log says, but for the changes that an in-place user has yet to log.
 * Those are never shipped: their user keeps the page from the clock, cleaning passes it over,
 * and a callback finds either the whole page in use or a `logged` copy of the objects that are.
 * 3. A frame with records that have not been shipped has a `last_lsn`, and a DPT entry.
 * 4. R1: the log is forced through `last_lsn` before the page is shipped.
 * 5. The log has room for the rollback of every active transaction.
 * 6. A lock is not given up while a transaction is using it, a loser has yet to undo under it, or the page's
 * replay is behind. R2: nor an exclusive one before the log has been forced through the last commit.
 * 7. A rejoin starts from the log and an empty cache, so it happens only while no transaction runs. One that
 *    needs the server while the link is broken fails with BESS_CONFLICT, and is run again.
 * 8. If a running user has a page exclusively, no other user has it. Nothing is taken from a running user but
 * in its own calls.
 * 9. While a fetch waits aside, no other user is given its page, and no answer about it goes unasked.
 * 10. A node that is away has no link. While its log has a checkout it evicts nothing, and the server has all
 *     its locks. So a rejoin ends that, with a checkpoint, just before it frees any. */
#pragma once

#include "client/node/node.h"
#include "recovery/dpt.h"
#include "recovery/replay.h"
#include "recovery/transactions.h"

struct frame {
    struct list in_clock;
    uint32_t page;
    bool declared;           /* some object in it has been, since the last check for idle ones */
    uint64_t psn;            /* for the page's next record */
    uint64_t first_lsn;      /* of its earliest record that has not been shipped */
    uint64_t last_lsn;       /* the log's end after its latest record, or 0 if that has been shipped */
    struct grains unshipped; /* what those records changed */
    uint64_t recent_block;   /* while the log is filling this block, */
    uint32_t recent;         /* one more than the place of the page's last record in `recent`, or 0 */
};

/* A page that a user has for the sake of objects. */
struct object_use {
    struct list in_declared;
    uint32_t page;
    enum lock_mode mode;  /* in which it has the page, as far as the node's other users are concerned */
    enum lock_mode ready; /* up to this, any object may be declared with no more ado */
    uint8_t *logged;      /* for an in-place user, the `changing` grains as the log says */
    struct grains changing;
    struct page_lock lock; /* what the running transaction has declared */
};

/* What a user is asking for. It is on the node's list only while it waits, and then for one page. */
struct request {
    struct list in_node;
    struct node_user *user;
    struct run run;
    enum lock_mode mode;
    uint64_t arrival; /* UINT64_MAX while it is not on the list */
    uint64_t search;  /* the last to reach it */
    bool fetching;    /* it waits for the server, not for other users */
    bool is_victim;
};

/* A callback for what was in use. */
struct deferred_callback {
    struct page_lock wanted;
    uint64_t users; /* as the server was last told */
};

/* A round of cleaning makes stable the pages that need the log from before `to_lsn`, which is 0 between
 * rounds. */
struct cleaning {
    uint64_t to_lsn;
    struct numbers pages;
    size_t done;               /* of those, by the steps so far */
    uint64_t stepped_at_bytes; /* of live log */
};

struct node {
    uint64_t database;
    struct latch *latch;
    struct link *link;
    struct link_listener listener;
    struct list users;
    struct list requests;
    bool is_watched; /* some user may be watching */
    uint64_t attached, arrivals_so_far, searches;
    struct lock_set locks;
    uint64_t wait_ms;
    bool needs_server; /* a transaction has failed for lack of it, so the next should not try without */
    bool rehearsing, away;
    uint64_t checkout_lsn;        /* of the checkpoint that its last checkout followed, or 0 */
    uint64_t rehearsal_evictions; /* as it began */

    struct replay replay;    /* the pages that are behind */
    uint64_t catch_up_ms;    /* when to try them again */
    struct lock_set claims;  /* what the losers found at the rejoin have to undo */
    bool has_losers;         /* of those, some have yet to end */
    bool unclaimed_loser;    /* there is a later one, whose pages may be any */
    struct map deferred;     /* of struct deferred_callback, by page */
    struct map contended;    /* of struct contention, by page */
    struct map predecessors; /* of struct numbers, by page */
    uint64_t idle_check_ms;  /* when to look for idle objects again */
    void *spare_copies;      /* for `logged`, chained through their first words */
    uint64_t begun;          /* transactions */

    struct frame_store *store;
    struct map frames;
    struct list clock; /* the hand is at its head */
    uint32_t cache_pages;
    size_t sweep_at; /* more frames than this start the clock; above cache_pages only while pins fill them */
    uint32_t scan_pages; /* in each block of a scan; 0 if the cache is too small to follow one */
    uint32_t scan_next;  /* the block that a scan will reach next, or 0 */
    uint8_t *arrivals;   /* fetched pages, on their way to the store */

    struct dpt dpt;
    struct list transactions;
    struct numbers recent; /* lazy commits' records in the log's present frame; see savings.c */
    uint64_t recent_block;

    struct cleaning cleaning;

    uint64_t evictions, commits, checkpoints, callbacks, rejoins, waits;
    struct share share;
    uint8_t undo_patch[PATCH_MAX], ship_patch[PATCH_MAX];
};

enum { ARRIVALS_BYTES = FETCH_PAGES_MAX * PAGE_BYTES };

static inline struct frame *frame_at(struct list *link)
{
    return CONTAINER_OF(link, struct frame, in_clock);
}

static inline struct node_user *user_at(struct list *link)
{
    return CONTAINER_OF(link, struct node_user, in_node);
}

static inline uint8_t *frame_bytes(const struct node *node, uint32_t page)
{
    return node->store->base + page_offset(page);
}

static inline uint64_t now_ms_of(const struct node *node)
{
    return node->link->calls->now_ms(node->link);
}

/* While the node is away, and for most of a check-in. */
static inline bool log_has_checkout(const struct node *node)
{
    return node->checkout_lsn && node->checkout_lsn == node->share.stored.checkpoint_lsn;
}

/* If it does not, it will not while the latch is held. */
static inline bool user_runs(struct node_user *user)
{
    if (!user->running && user->has_begun)
        user->running = user->has_begun(user);
    return user->running;
}

/* The log, whose latch is held, has just been given a record for the page at `lsn`. */
static inline void frame_note_record(const struct log *log, struct frame *frame, struct dpt_entry *entry,
                                     uint64_t lsn)
{
    entry->through = ++frame->psn;
    frame->first_lsn = frame->last_lsn ? frame->first_lsn : lsn;
    frame->last_lsn = log_end(log);
}

/* The clock frees this many pages at once, so that they share one log force. */
static inline uint32_t sweep_pages(const struct node *node)
{
    return max32(node->cache_pages / 32, 4);
}

/* cache.c */

/* Ships a page if it is cached and has records that the server lacks. */
int cache_ship(struct node *node, uint32_t page);

/* All of the page's records are on their way to the server, so a flush notice may advance its DPT entry. */
void cache_await_notice(struct node *node, uint32_t page);

/* Whether a running user may have unlogged changes anywhere in the frame, so that it cannot be shipped. */
bool cache_is_being_changed(const struct node *node, uint32_t page);

/* Takes a run away from a user, as far as it has more of it than `keep`. The second spares what it has only
 * for objects, and the third does the first to every user but one. */
void cache_take(struct node_user *user, struct run run, enum lock_mode keep);
void cache_take_whole(struct node_user *user, struct run run, enum lock_mode keep);
void cache_recall(struct node *node, const struct node_user *except, struct run run, enum lock_mode keep);

/* Takes every page away from a user that is not running, or that has no more use for their locks. */
void cache_recall_all(struct node_user *user);

/* Drops a page, shipped or not. */
void cache_drop(struct node *node, uint32_t page);

/* Adds pages that are missing. */
int cache_add(struct node *node, struct run run, const uint8_t *bytes);
void cache_replace(struct node *node, struct run run);

/* clock.c */

/* Evicts until the pages of a run that are missing will fit. `caller` may be NULL. */
int clock_make_room(struct node *node, struct node_user *caller, struct run run);

/* In a user's own call, asks it about the pages that the clock reached while it was running. */
void clock_catch_up(struct node_user *user, struct run spared);

/* acquire.c */
int acquire_for_undo(struct node *node, uint32_t page, struct grains grains);

/* fetch.c. `user` is NULL for an undo. `request` may be NULL for that or a guess, which never wait for
 * another node. */
int fetch_from_server(struct node *node, struct node_user *user, struct request *request,
                      struct fetch *fetch);

/* waiting.c */
enum lock_mode user_holds(const struct node_user *user, uint32_t page);
bool request_is_blocked(const struct request *request);

/* Waits a while for other users. BESS_CONFLICT for a deadlock's victim; BESS_BUSY after the deadline. */
int request_wait(struct request *request, uint64_t deadline_ms);
void request_enter(struct request *request);
void request_leave(struct request *request);

/* The bits of its own user, and of all who wait for that one, directly or not. */
uint64_t request_holds_up(const struct request *request);
bool page_is_requested(const struct node *node, struct run run, bool only_fetching);

/* Takes from a user whose transaction has ended what others are waiting for. */
void requests_serve(struct node_user *user);

/* Lets other threads in, for up to `ms`. It fails if the user has gone. */
int node_pause(struct node *node, struct node_user *user, uint64_t ms);

/* running.c */
int check_log(struct node *node);
int await_rejoin(struct node *node, struct node_user *user);
bool other_users_run(const struct node *node, const struct node_user *user);
int confirm_lease(struct node *node);

/* Follows the commit or abort. Gives up what was called back or waited for meanwhile. */
void end_transaction(struct node_user *user);

/* watches.c */
int watches_note(struct node *node, struct extent_pages pages);
void watch_end(struct node_user *user);
void watches_end(struct node *node);

/* orphan.c */
void orphan_drop_frames(struct node_user *user);

/* objects.c */

/* The user's record of a page, made if need be, and kept at least until its transaction ends. NULL for lack
 * of memory. */
struct object_use *objects_enter(struct node_user *user, uint32_t page);

/* The same, but NULL unless the page is ready for declarations in this mode. */
struct object_use *objects_enter_ready(struct node_user *user, uint32_t page, enum lock_mode mode);

int objects_add(struct node *node, const struct node_user *user, struct object_use *use,
                const struct declaration *declaration);

/* The node or another user has taken a page from above `keep`. */
void objects_unready(struct node_user *user, uint32_t page, enum lock_mode keep);

/* The record of the user that has a `logged` copy of the page, or NULL. */
struct object_use *objects_changing(const struct node *node, uint32_t page);
void objects_narrow(struct node_user *user, uint32_t page);
void objects_forget(struct node_user *user, uint32_t page);
void objects_end(struct node *node, struct node_user *user);
void objects_free(struct node_user *user);
void objects_free_spares(struct node *node);

/* predecessors.c */
int predecessors_note(struct node *node, const struct page_predecessor *named);

/* Writes a callback record for each that has been noted for the page. It needs the log's latch. */
int predecessors_log(struct node *node, struct frame *frame);
void predecessors_forget(struct node *node, uint32_t page);
void predecessors_free(struct node *node);

/* callbacks.c */
void hear_callback(struct link_listener *listener, uint32_t page, struct page_lock wanted);

/* Gives up the locks that were called back and are no longer in use. */
void answer_deferred(struct node *node);

/* Gives up the objects of pages in which none has been declared for a while, so that another node can
 * escalate. */
void release_idle_objects(struct node *node);

/* Read callback, after a transaction. */
void demote_exclusive(struct node_user *user);

/* commit.c: for a transaction that has committed elsewhere. */
int commit_decided(struct node_user *user);

/* two_phase.c */
int node_commit_in_two_phases(struct node_user *const *users, size_t count);

/* savings.c: call with the log's latch, when the commit record that is to follow is sure to fit in the frame.
 * Returns whether the transaction has any record left. */
bool savings_make(struct node_user *user, bool lazy);

/* checkout.c: if the log has a checkout, brings the cache back as it was, and sets `away`. */
int checkout_restore(struct node *node);

/* contention.c */

/* A page that has lately been called back. */
struct contention {
    uint64_t until; /* the count of transactions at which it stops being one */
    bool written;   /* its readers here tend to write it too, so they may as well ask for that at once */
};

struct contention *contention_of(const struct node *node, uint32_t page);
struct contention *contention_note(struct node *node, uint32_t page); /* NULL for lack of memory */

/* rejoin.c */
void rejoin_forget_all(struct node *node);
int rejoin_analyse(struct node *node);
int rejoin_within(struct node *node, uint64_t wait_ms);

/* Takes replay and the rollback of losers as far as they can go now. BESS_UNAVAILABLE if a loser must wait.
 */
int catch_up(struct node *node);
int fail_behind(const struct node *node, uint32_t page);

/* transaction.c */
int finish_losers(struct node *node);

/* log_space.c */

/* Does a share of the work of keeping the log within its limit, if the first says that there is any. */
bool log_space_is_short(const struct node *node);
void log_space_keep(struct node *node);

/* Takes a checkpoint if the last is far behind. May be called inside a transaction. */
int log_space_checkpoint_if_due(struct node *node);

/* Call while no transaction runs. Makes every page in the DPT stable. */
int log_space_clean_all(struct node *node);
int log_space_checkpoint(struct node *node);
int log_space_truncate(struct node *node);
