/* The page server of one database. It knows pages, locks and PSNs, and nothing of objects.
 *
 * It is a state machine with no thread, lock or clock of its own. Its owner lets one call in at a time, tells
 * it the time, and runs its flushes. Only a flush ever writes or syncs, so a daemon that runs those on
 * another thread keeps serving meanwhile. A call that takes a `call` number is answered through the peer, at
 * once or later. */
#pragma once

#include "bess/os/clock.h"
#include "bess/os/file.h"
#include "bess/os/sideline.h"
#include "bess/protocol/link.h"
#include "log/keeper/keeper.h"

struct server;
struct member;

struct server_options {
    bool writable;
    uint32_t buffer_pages; /* shipped pages that may wait to be written */
    uint64_t log_bytes;
};

struct server_facts {
    uint64_t database, home;
    uint32_t page_count;
    uint64_t log, log_block; /* its id, and how far it has durably come */
    uint64_t pages_read, pages_written, log_written_bytes, log_file_bytes;
    uint64_t callbacks, deadlocks;
    uint32_t
        absent_nodes;     /* embedded ones that did not close; their log should be in the database's folder */
    uint64_t absent_node; /* one of them */
};

/* One connection. These calls must not call the server. */
struct peer {
    /* The message for a failure is the present one, and then `granted` is NULL. */
    void (*reply)(struct peer *peer, uint32_t call, int status);
    void (*reply_to_fetch)(struct peer *peer, uint32_t call, int status, const struct granted *granted);

    /* `after_call` is a fetch that has been granted the page, and whose reply is waiting for a flush; or 0.
     */
    void (*callback)(struct peer *peer, uint32_t page, struct page_lock wanted, uint32_t after_call);
    void (*stable)(struct peer *peer, uint32_t page, uint64_t through);

    /* A flush has ended: there are no more notices for now, and there may be room for more ships. */
    void (*flushed)(struct peer *peer);

    /* The server has disconnected the peer. */
    void (*expel)(struct peer *peer);

    uint8_t *bytes;        /* room for FETCH_PAGES_MAX pages, used only during a reply */
    struct member *member; /* the server's, from the join on */
};

struct introduction {
    uint64_t id;
    uint64_t incarnation; /* differs each time that a process opens the node's log */
    uint32_t lease_ms;    /* 0 for a node in this process, whose shared locks end with its connection */
    const char *host, *log;
};

/* server.c */

/* Makes an empty database: an area in the folder's file `data_name`, and a log. */
int server_create(const struct file *folder, const char *data_name, uint64_t home, uint64_t *database);

/* Changes no file. It borrows the folder. */
int server_open(const struct file *folder, const char *data_name, struct server_options options,
                struct server **server);

/* Makes all that was shipped stable and closes the log. No peer may be connected, and no flush running. */
int server_stop(struct server *server);

/* Without server_stop before it, this is a crash. */
void server_free(struct server *server);

/* BESS_OK, or the failure after which the server has stopped writing. */
int server_health(const struct server *server);

/* BESS_OK, or why the last checkpoint could not archive the log. That harms nothing, but the log grows. */
int server_archiving(const struct server *server);
struct server_facts server_facts(const struct server *server);

/* Set the time before each call from a peer, which renews its lease. Tick a few times in each lease. */
void server_set_time(struct server *server, uint64_t now_ms);
void server_tick(struct server *server, uint64_t now_ms);

/* flush.c: if `begin` says that there is work, `run` it, on any thread, and then `end` it. */
bool server_flush_begin(struct server *server);
void server_flush_run(struct server *server);
void server_flush_end(struct server *server);

/* Does all that in the calling thread until no work is left, and returns the last failure to write pages. */
int server_flush_now(struct server *server);

/* joining.c */
void server_join(struct server *server, struct peer *peer, uint32_t call, const struct introduction *node,
                 struct log_mark mark, bool has_work);

/* Claims gather until the resume. */
int server_claim(struct peer *peer, uint32_t page, struct grains grains);
int server_resume(struct peer *peer, struct log_mark mark);
void server_renew(struct peer *peer);
void server_write(struct peer *peer, uint32_t call);
void server_checkout(struct peer *peer, uint32_t call, struct log_mark mark);
void server_leave(struct peer *peer, uint32_t call);

/* The connection has ended, for whatever reason. */
void server_disconnect(struct peer *peer);

/* placing.c */
void server_place(struct peer *peer, uint32_t call, const struct placement *placement);

/* locks.c */
void server_fetch(struct peer *peer, uint32_t call, struct log_mark mark, const struct fetch *fetch);

/* callbacks.c */
int server_answer(struct peer *peer, const struct answer *answer);

struct contended_page {
    uint32_t page;
    uint64_t page_callbacks, object_callbacks; /* by what the other node wanted */
};

/* contention.c: lists up to `most` of the pages that have been called back most, the worst first, and returns
 * how many. */
uint32_t server_contended(const struct server *server, struct contended_page *pages, uint32_t most);

/* ships.c */
int server_covered(struct peer *peer, uint32_t page, struct progress *progress);

/* A ship is always taken. It is for the peer to hold back while the server has no room. */
int server_ship(struct peer *peer, struct log_mark mark, const struct ship *ship);
bool server_has_room(const struct server *server);

/* watches.c: as in the link. */
int server_watch(struct peer *peer, const struct coming *coming, struct watched *watched);
int server_psns(struct peer *peer, const struct extent_pages *pages, uint8_t *room, uint64_t *psns);

/* report.c */

enum node_state { NODE_ABSENT, NODE_REJOINING, NODE_JOINED };

struct node_report {
    uint64_t id;
    const char *host, *log;
    enum node_state state;
    uint64_t away_ms;
    uint64_t shared_pages, exclusive_pages;
    uint64_t split_pages;  /* with locks on objects */
    uint64_t fenced_pages; /* after a restart, all those in its extents, until it rejoins */
    uint32_t holds_up;     /* nodes that are waiting for it */
    bool waiting;
    uint32_t waiting_page;
};

/* The node with the lowest id above `after`; false if there is none. */
bool server_report(const struct server *server, uint64_t after, struct node_report *report);

/* For the keeper beside the server. */
struct standing server_standing(const struct server *server, uint64_t node);

/* Finds the first run of pages at or after *page that an absent node may have newer changes to, and sets
 * *count to its length, or to 0. */
int server_pages_at_risk(const struct server *server, uint64_t node, uint32_t *page, uint32_t *count);

/* Gives an absent node up for lost. It keeps its locks until that is durable, or a restart could let it
 * replay over later commits. Ask for the outcome after each flush. */
int server_abandon(struct server *server, uint64_t node);
bool server_abandon_ended(const struct server *server, uint64_t node, int *status);

/* local_link.c: a link of function calls for a node without a lease, whose strings it borrows. It runs the
 * server's flushes itself, but for those of start_write if it has a sideline. It waits only if it has a
 * clock. */
int server_connect(struct server *server, struct introduction node, struct clock *clock,
                   struct sideline *sideline, struct link **link);
