/* Taking a database's URI apart. */
#pragma once

#include "bess/net/address.h"
#include "bess/protocol/keeping.h"

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

struct options {
    char path[PATH_MAX]; /* of the folder; or the database's name, if there is a server */
    bool networked;
    struct address server;
    char log[PATH_MAX], key[PATH_MAX], node[PATH_MAX]; /* empty if not given */
    struct address mirrors[MIRRORS_MAX];
    size_t mirror_count;
    uint64_t cache_bytes, log_bytes;
    uint64_t wait_ms, flush_ms;
    bool verify, copies, read_callback;

    /* No URI sets these. */
    bool impatient;     /* as in remote_options */
    bool stays_away;    /* data that the log has checked out is not checked in by opening it */
    uint64_t dead_node; /* the page server is recovering this one */
};

/* Such as 64M. */
int size_parse(const char *name, const char *text, uint64_t least, uint64_t *bytes);

enum {
    CACHE_BYTES_MIN = 64 << 10,
    FIRST_WAIT_MIN_MS = 1000, /* for a connection, however short the wait option */
};

/* Such as 200ms or 5s. */
bool duration_parse(const char *text, uint64_t *ms);

/* The defaults. */
void options_init(struct options *options);
int options_parse(const char *uri, struct options *options);

/* The URI without its options, for messages. Returns `name`. */
const char *options_name(const struct options *options, char name[PATH_MAX]);
