/* The page server, or a mirror, as a network daemon. One thread serves every connection and never waits for a
 * peer or a sync. Each open database has a thread for opening, flushing and closing, and one for its keeper's
 * journal. */
#pragma once

#include "bess/base/error.h"
#include "bess/net/address.h"
#include "bess/net/key.h"
#include "server/server.h"

enum {
    CONNECTIONS_MAX = 1024,
    DATABASES_MAX = 128,
    DATABASE_DESCRIPTORS = 30, /* kept for each, so that connections cannot starve its log of files */
};

/* An open database, and whatever its opener needs to close it. */
struct served {
    struct server *server;
    struct keeper *keeper;
    struct file folder;
    void *lock;
};

struct daemon_options {
    struct address listen;
    const struct shared_key *key; /* NULL for clear text, on loopback only */
    uint32_t lease_ms;

    struct keeper *mirror; /* if it is set, nothing that follows is */

    /* Is told, now and again, of each dead node whose log a database has. It must not wait. */
    void (*recover)(const char *name, uint64_t node);

    /* Both run on the database's thread. `close` comes after the server and keeper have been freed. */
    int (*open)(const struct daemon_options *options, const char *name, bool create, struct served *served);
    void (*close)(struct served *served);
    const char *folder;

    /* The first is told an address that this machine can reach the daemon at. The second runs on a thread of
     * its own, while the daemon still serves. */
    void (*start)(const struct daemon_options *options, const struct address *address);
    void (*stop)(const struct daemon_options *options);
};

/* Prints "listening on ADDRESS" once ready, and serves until SIGTERM or SIGINT. */
int daemon_run(const struct daemon_options *options);

/* A line on standard error. */
PRINTF_LIKE(1) void daemon_say(const char *format, ...);
