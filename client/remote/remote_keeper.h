/* A link to a keeper at the other end of a channel. */
#pragma once

#include "client/remote/caller.h"

struct remote_keeper {
    struct keeper_link link;
    struct caller caller;
    const char *database_name; /* NULL for a mirror */
    uint64_t database;
    char name[320];

    /* The call that is out. */
    const struct keep_call *call;
    uint64_t deadline_ms;
    int status;
    struct awaited awaited;
    wire_kept results;
    uint8_t bytes[WIRE_BYTES_MAX];
};

/* Connects to nothing yet. It borrows the channel and the strings. A page server's keeper is tried again
 * until the call's wait is over. A mirror is tried once, and has a second to answer. */
int remote_keeper_new(struct channel *channel, const char *address, const char *database_name,
                      uint64_t database, struct remote_keeper **keeper);
void remote_keeper_free(struct remote_keeper *keeper);
