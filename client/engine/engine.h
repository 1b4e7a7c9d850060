/* What every handle on one database in this process shares: a node, and either the page server itself or a
 * connection to one. This is where they get their files, their memory, their threads and their one lock.
 *
 * The latch is held around each call into the node. No code that can fault in a guarded view runs under it,
 * so the fault handler may take it. The turn is held for a whole transaction. */
#pragma once

#include "client/engine/folder.h"
#include "client/engine/options.h"
#include "client/map/page_file.h"
#include "client/remote/remote_link.h"
#include "server/server.h"

#include <pthread.h>

struct engine {
    struct list in_process;
    struct disk_facts identity; /* of the folder */
    struct options options;
    char name[PATH_MAX]; /* for messages */
    struct file folder;  /* the database's; or with a connection, the log's if there is one */
    void *lock;
    uint32_t handles;
    bool changing;  /* it is starting or stopping; whoever wants it must wait */
    bool inherited; /* this is a forked child's copy, which must touch nothing */
    bool writable;

    struct server *server; /* NULL with a connection */
    struct channel *channel;
    struct remote_link *remote;
    struct link *link;
    struct log *log;
    struct node *node;
    struct page_file cache;
    uint64_t home;
    uint32_t cache_pages;

    bool turn_taken;
    struct list waiters;
    pthread_mutex_t latch;
    pthread_cond_t changed; /* the turn has passed on, or the flusher has work */

    pthread_t flusher, tender;
    bool flusher_started, flusher_armed, flusher_stopping, tender_started;
};

/* engine.c */

/* Finds the database's engine, or starts one. Flags are BESS_CREATE and BESS_READ_ONLY. */
int engine_get(struct disk *disk, const struct options *options, unsigned flags, struct engine **engine);

/* The last handle to let go closes the database. */
int engine_put(struct engine *engine);

static inline void engine_lock(struct engine *engine)
{
    pthread_mutex_lock(&engine->latch);
}

static inline void engine_unlock(struct engine *engine)
{
    pthread_mutex_unlock(&engine->latch);
}

/* embedded.c and networked.c. `find` opens the folder by which the engine is known, if there is one. `start`
 * opens the parts, and `stop` closes them cleanly. `free` comes last in any case. */
int embedded_find(struct disk *disk, const struct options *options, unsigned flags, struct file *folder);
int embedded_start(struct engine *engine, unsigned flags);
int embedded_stop(struct engine *engine);
void embedded_free(struct engine *engine);

int networked_find(struct disk *disk, const struct options *options, unsigned flags, struct file *folder);
int networked_claim(struct engine *engine, unsigned flags); /* before `start`: locks the log */
int networked_start(struct engine *engine, unsigned flags);
int networked_stop(struct engine *engine);
void networked_free(struct engine *engine);

/* Connects to the server that the options name, and opens the database there. Close the link, then free the
 * channel, even after a failure, if they are not NULL. */
int networked_connect(const struct options *options, bool create, struct channel **channel,
                      struct remote_link **remote);

/* turn.c. All of these need the latch, and those that wait let go of it meanwhile. */

/* Waits, first come first served, until no other transaction is running. */
int turn_take(struct engine *engine, uint64_t wait_ms);
void turn_give(struct engine *engine);

/* Sees to it that lazy commits are forced within flush_ms. */
void flusher_arm(struct engine *engine);

/* Called without the latch. */
void flusher_stop(struct engine *engine);
