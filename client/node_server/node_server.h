/* The node server: one cache, one set of cached locks and one log for the programs on a machine. Each
 * attached handle is a user of a node here, as it would be in a program with threads. */
#pragma once

#include "client/engine/options.h"

#include <sys/types.h>

#define NO_GROUP ((gid_t)-1)

struct node_server;

struct node_server_options {
    const char *socket; /* NULL for none but that of `folder` */
    const char *folder; /* whose databases it owns; NULL for none */
    gid_t group;        /* whose members may attach, beside this user and root */
    uint64_t cache_bytes, log_bytes;

    /* Either the log for every database; or else the page server that has the folder, and its key if it has
     * one. Then each database keeps its own log. */
    const char *log;
    const struct address *server;
    const char *key;
};

/* It runs on threads of its own, and recovers in the background what the log has changes for. It borrows the
 * options. */
int node_server_start(const struct node_server_options *options, struct node_server **server);

/* The same for a database in the folder that has its own log. It may be called from any thread. */
void node_server_recover(struct node_server *server, const char *name);

/* BESS_OK, or the failure after which its log takes nothing more. */
int node_server_health(struct node_server *server);

/* Gives transactions a moment to end, closes every database, and frees the server. */
int node_server_stop(struct node_server *server);
