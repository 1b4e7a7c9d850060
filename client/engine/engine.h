/* What every handle on one database in this process shares: a node, and either the page server itself or a
 * connection to one. This is where they get their files, their memory and their threads.
 *
 * No code that can fault in a guarded view runs under the node's latch, so the fault handler may take it. */
#pragma once

#include "client/engine/folder.h"
#include "client/engine/keepers.h"
#include "client/engine/node_log.h"
#include "client/port.h"
#include "client/remote/remote_link.h"
#include "server/server.h"

struct engine {
    struct list in_process;
    struct disk_facts identity; /* of the folder */
    struct options options;
    char name[PATH_MAX]; /* for messages */
    struct file folder;  /* the database's; none with a connection */
    void *lock;
    uint32_t handles;
    bool changing;  /* it is starting or stopping; whoever wants it must wait */
    bool inherited; /* this is a forked child's copy, which must touch nothing */
    bool writable;
    bool has_home; /* its log is at the server or at mirrors, and is its alone */

    struct server *server;         /* NULL with a connection */
    struct system_sideline writer; /* for that server's flushes */
    struct channel *channel;
    struct remote_link *remote;
    struct remote_identity self;
    struct link *link;
    struct keepers *keepers;
    struct node_log *node_log;
    const struct node_log *shared_log; /* the same if it has a folder of its own, or else NULL */
    struct node *node;
    struct system_latch latch;
    struct page_file cache;
    uint64_t database, home;
    uint32_t cache_pages;

    pthread_t tender;
    struct list in_tended;
    atomic_bool cut_off;              /* from its server, when the tender last looked */
    struct system_latch tender_latch; /* for `dismissed` and `watcher` */
    bool tender_started, dismissed;
    struct engine_watcher *watcher;
};

/* Is called by the tender, several times in each lease. */
struct engine_watcher {
    void (*tended)(struct engine_watcher *watcher);
};

/* engine.c */

/* Finds the database's engine, or starts one. Flags are BESS_CREATE and BESS_READ_ONLY. A folder whose
 * options name a log uses that in place of its own. */
int engine_get(struct disk *disk, const struct options *options, unsigned flags, struct engine **engine);

/* The last handle to let go closes the database. The second leaves it as a crash would. */
int engine_put(struct engine *engine);
void engine_abandon(struct engine *engine);

/* For `start`, once the database's id is known. ENGINE_EXISTS if the log has an engine for it by another
 * name. */
enum { ENGINE_EXISTS = 1 };
int engine_claim_database(struct engine *engine, uint64_t database);

/* Fills in `self`, and opens the node on the engine's link. */
void engine_introduce(struct engine *engine);
int engine_open_node(struct engine *engine);

/* embedded.c and networked.c. `start` opens the parts. `free` comes last in any case. */
int embedded_start(struct engine *engine, unsigned flags);
int embedded_stop_server(struct engine *engine);
void embedded_free(struct engine *engine);

/* If a program crashed while it had the folder to itself, recovers from the log that it left there. */
int embedded_recover(const char *path);

int networked_start(struct engine *engine, unsigned flags);
void networked_free(struct engine *engine);

/* Connects to the server that the options name, and opens the database there. Both start as NULL.
 * Disconnect even after a failure. */
int networked_connect(const struct options *options, bool create, struct channel **channel,
                      struct remote_link **remote);
void networked_disconnect(struct channel **channel, struct remote_link *remote);

/* tender.c: the thread that looks after the node while the program computes. */
int tender_start(struct engine *engine);
void tender_stop(struct engine *engine);

/* Call after a commit with changes, with no latch. If the log is filling, it has the other databases free
 * their parts now: their tenders come round too seldom to keep up with a fast writer. */
void tender_keep_log(struct engine *engine);

/* NULL for none. When this returns, no earlier watcher is being called. */
void tender_watch(struct engine *engine, struct engine_watcher *watcher);

/* counters.c */
void engine_count(struct engine *engine, uint64_t values[PORT_COUNTERS]);

/* direct_port.c */
int direct_port_open(struct disk *disk, const struct options *options, unsigned flags, struct node_user *user,
                     struct port **port, struct engine **engine);
