/* The anchor is the file that says whose log this is and where recovery starts.
 *
 * It holds two copies, in separate blocks. A change writes and syncs one, then the other. So a power cut
 * leaves at least one whole, and damage to one later cannot bring back an older state. */
#pragma once

#include "bess/os/file.h"

enum { LOG_FORMAT_VERSION = 1, SHARES_MAX = 100 };

/* A database that a node has written to. Once it has been closed cleanly, the LSNs are 0. */
struct anchor_share {
    uint64_t database;
    uint64_t server_block; /* how far its server's log had come */
    uint64_t start_lsn, checkpoint_lsn;
};

struct anchor {
    uint64_t sequence; /* the higher copy is the newer */
    uint64_t database; /* the id of the database in whose folder the log is, or 0 */
    uint64_t id;       /* of this log, and so of its node */
    uint64_t epoch;    /* rises each time the log is opened for writing */
    uint64_t start_lsn, checkpoint_lsn;
    uint64_t synced_block; /* the log reached at least this far */
    uint64_t closed;       /* 1 if it ends exactly there */
    struct anchor_share shares[SHARES_MAX];
};

struct anchor_file {
    struct file file;
    struct anchor anchor;
    uint32_t newer_copy;
};

/* The anchor appears whole or not at all; a folder without one is no log. */
int anchor_create(const struct file *folder, const struct anchor *anchor);

/* BESS_NOT_FOUND if there is none. Close `file` afterwards in any case. */
int anchor_open(struct anchor_file *file, const struct file *folder, bool writable);

/* Reads what the disk itself holds into `anchor`. Call this before the first anchor_store. */
int anchor_settle(struct anchor_file *file, struct anchor *anchor);
int anchor_store(struct anchor_file *file, struct anchor anchor);

/* Of the log in the folder `name`. It takes no lock. BESS_NOT_FOUND if there is none. */
int anchor_peek(const struct file *parent, const char *name, struct anchor *anchor);

/* Whether there is a log in that folder that is in use, or awaits recovery. */
bool anchor_is_open(const struct file *parent, const char *name);
