/* What the node server's files share.
 *
 * Invariants:
 *
 * 1. No thread waits for a program while it holds a latch.
 * 2. A program that works in place may write to its pages until it has ended its transaction or its
 * connection. So no connection is cut while the node goes on.
 * 3. A handle's state has STATE_CALL while the node has notices for it, or knows that it is running. */
#pragma once

#include "client/attach/messages.h"
#include "client/engine/engine.h"
#include "client/node_server/node_server.h"
#include "server/daemon/daemon.h"

#include <linux/futex.h>
#include <semaphore.h>

enum { PROGRAMS_MAX = 1024, LISTENERS_MAX = 2 };

/* The programs whose commits wait for the next force. */
struct batch {
    struct system_latch latch; /* for the list */
    struct system_latch turn;  /* held during a force */
    struct list programs;
};

/* A commit's reply, which another program's thread may send. */
struct held_reply {
    struct list in_batch;
    struct database *database; /* NULL if none is held */
    uint64_t lsn;
    size_t size;
    atomic_bool is_unsent;
    sem_t sent;
};

/* A database stays open when its last program has gone, until its place is needed. */
struct database {
    struct node_server *server;
    struct engine *engine;
    struct engine_watcher watcher;
    uint32_t index; /* in the server, and in its bulletin */
    uint32_t users;
    bool is_closing;
    atomic_bool is_doubtful;  /* it should be opened afresh once nobody has it */
    struct disk_facts folder; /* if it is in the server's */
    uint64_t left_ms;         /* when the last of those went */
    uint64_t key_checksum;
    _Atomic uint32_t cached_pages;
    struct batch batch;
    struct list stuck; /* proxies whose transactions outlasted the server */
};

struct listener {
    int socket;
    char path[PATH_MAX];
};

struct node_server {
    const struct node_server_options *options;
    struct node_log *node_log; /* NULL if each database has its own */
    struct disk_facts folder;
    char folder_path[PATH_MAX];

    struct listener listeners[LISTENERS_MAX];
    size_t listener_count;
    pthread_t acceptor, recoverer;
    bool acceptor_started, recoverer_started;

    struct bulletin *bulletin;
    int bulletin_descriptor;
    struct robust_list_head robust_head;
    struct robust_list robust_entry;

    atomic_bool stopping; /* no transaction may begin */
    atomic_bool stopped;  /* nor go on */
    _Atomic uint32_t cached_pages, database_count;
    _Atomic uint32_t no_state; /* for proxies that have outlasted their programs' boards */

    struct system_latch latch; /* for what follows, and for `users` and `stuck` of each database */
    struct database *databases[SHARES_MAX];
    struct list programs, to_recover;
    uint32_t program_count;
};

struct program {
    struct list in_server;
    struct node_server *server;
    int socket;
    struct board *board;
    int board_descriptor;     /* until the greeting */
    _Atomic uint32_t running; /* the handles that have told of a transaction, a bit each */
    struct proxy *proxies[HANDLES_MAX];
    struct held_reply held;
    uint8_t call[CALL_BYTES_MAX] __attribute__((aligned(8)));
    uint8_t reply[REPLY_BYTES_MAX] __attribute__((aligned(8)));
};

/* A program's handle, as its node's user. The notices need the node's latch. */
struct proxy {
    struct node_user user;
    struct list in_stuck;
    struct program *program;
    struct database *database;
    _Atomic uint32_t *state;
    uint32_t bit;
    struct numbers recalled, merged;
    _Atomic uint64_t releasing; /* one more than the page that the program itself is giving up */
    bool is_lost;               /* a notice was, for lack of memory */
};

static inline struct node *node_of(const struct proxy *proxy)
{
    return proxy->database->engine->node;
}

/* node_server.c: memory that can be handed to programs, and that none of them can shrink. NULL on failure. */
void *shared_page_make(const char *name, int *descriptor);

/* listeners.c */
int listener_open(struct node_server *server, const char *path);
void listeners_close(struct node_server *server);
int check_peer(const struct node_server *server, int socket);

/* programs.c: starts a thread that takes over the socket. */
void program_start(struct node_server *server, int socket);

/* calls.c: carries out the program's call, and returns the size of the reply. *descriptor goes with that
 * unless it is -1. A reply that must wait for a force has `held` set. */
size_t call_serve(struct program *program, size_t size, int *descriptor);

/* batches.c */
void batch_init(struct batch *batch);
void batch_destroy(struct batch *batch);

/* The first sees to it that the held reply is sent once the log is forced. The second waits until it has
 * been. */
void batch_join(struct program *program, size_t reply_size);
void batch_leave(struct program *program);

/* proxies.c */
struct proxy *proxy_new(struct program *program, uint32_t handle, struct database *database);

/* Whether it is in a transaction. From then on the program tells of that one's end. */
bool proxy_runs(struct proxy *proxy);

/* If its transaction has ended and it has no notices, lets it begin the next untold. */
void proxy_settle(struct proxy *proxy);

/* That too. It fills in a reply's state and as many notices as it has room for, and returns where its body
 * goes. */
uint8_t *proxy_report(struct proxy *proxy, struct reply *reply);

/* Rolls back what it was doing, and frees it. */
void proxy_end(struct proxy *proxy);
void proxy_free(struct proxy *proxy);

/* databases.c */
int database_get(struct node_server *server, const struct open_call *open, uint64_t wait_ms,
                 struct database **database);
void database_put(struct database *database);
void database_publish_lease(struct database *database);
int database_open_or_use(struct node_server *server, const struct options *options, bool create,
                         struct database **database);
int database_close_all(struct node_server *server);

/* The options for a database in the server's folder, or with a NULL name, their common part. */
int database_options(const struct node_server *server, const char *name, struct options *options);

/* recoverer.c */
int recoverer_start(struct node_server *server);
void recoverer_add(struct node_server *server, const struct options *options);
void recoverer_stop(struct node_server *server);
