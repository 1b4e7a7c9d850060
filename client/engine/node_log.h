/* A node's log, with what the engines in this process need to share it.
 *
 * A log that is in no database's folder may serve many. Beside it lies a file for each, "database-ID", which
 * says where that is, so that the log can be recovered whole without being told. */
#pragma once

#include "bess/base/list.h"
#include "client/engine/flusher.h"
#include "client/engine/options.h"

struct node_log {
    struct list in_process;
    uint32_t users;
    bool inherited;
    struct disk_facts identity; /* of its folder, if it has one of its own */
    struct file folder;
    void *lock;
    char path[PATH_MAX]; /* absolute; empty if it has no folder of its own */
    uint64_t id, incarnation;

    struct log *log;
    struct system_latch latch, write_latch;
    struct flusher flusher;

    /* The engines that have a tender, if it has a folder of its own. */
    struct list tended;
    struct system_latch tended_latch;
    _Atomic uint32_t tended_count;
    uint64_t tended_lsn; /* its end when a commit last tended them all; under `latch` */
};

/* For a log that nothing else will look for. It takes over `log`, even if it fails. */
int node_log_adopt(struct log *log, struct node_log **node_log);

/* Finds the log in a folder of its own, or locks and opens it. Without `create`, BESS_NOT_FOUND if there is
 * none. BESS_BUSY if another process has it. */
int node_log_get(struct disk *disk, const char *path, uint64_t log_bytes, bool create,
                 struct node_log **node_log);
void node_log_put(struct node_log *node_log);

/* addresses.c */

/* The database of that name that the log may have changes for, or 0. */
uint64_t address_find(struct node_log *node_log, const struct options *options);

/* Durably notes where a database is. BESS_CORRUPT if the log has changes for another that was there. */
int address_note(struct node_log *node_log, uint64_t database, const struct options *options);

/* Finds the first database at or after *place that the log may have changes for, and moves *place past it. It
 * sets the server, path, key and log in `options`. BESS_NOT_FOUND after the last. */
int address_next_open(struct node_log *node_log, size_t *place, uint64_t *database, struct options *options);
