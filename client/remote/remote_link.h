/* A link to a page server at the other end of a channel. */
#pragma once

#include "client/remote/caller.h"

struct remote_options {
    const char *server; /* its address, for messages */
    const char *name;
    bool create;
    uint64_t wait_ms;
    bool impatient; /* it waits no longer than that even for the server's disk */
};

/* The node, which is known only once the database's id has led to its log. */
struct remote_identity {
    uint64_t node, incarnation;
    char host[HOST_MAX + 1], log[LOG_PATH_MAX + 1];
};

/* A fetch that has been sent. */
struct sent_fetch {
    struct awaited awaited;
    wire_granted results;
    uint64_t psns[WIRE_RUN_MAX];
    wire_page_predecessor predecessors[WIRE_LIST_MAX];
};

struct remote_link {
    struct caller caller;
    struct remote_options options;
    struct remote_identity identity; /* for the owner to fill in before the first join */
    uint64_t database, home;         /* from the first connect on */
    uint64_t messages;               /* sent, heartbeats aside */

    /* Put off until the next call or poll. */
    wire_ships ships;
    wire_ship ship_heads[WIRE_RUN_MAX];
    uint8_t ship_bytes[WIRE_BYTES_MAX];
    wire_answer answers[WIRE_LIST_MAX];
    uint32_t answer_count;

    /* The fetch that the node is expected to make next, and the count of messages when it was sent. */
    struct sent_fetch ahead;
    uint64_t ahead_messages;
    uint8_t ahead_bytes[WIRE_BYTES_MAX];
};

/* Connects to nothing yet. It borrows the channel and the strings. Free it with the link's `close`. */
int remote_link_new(struct channel *channel, struct remote_options options, struct remote_link **remote);

/* For the files of this folder. */

static inline struct remote_link *remote_of(struct link *link)
{
    return CONTAINER_OF(link, struct remote_link, caller.link);
}

int remote_check_joined(struct remote_link *remote);
void remote_send_put_off(struct remote_link *remote);
int remote_fetch(struct link *link, struct log_mark mark, const struct fetch *fetch, struct aside *aside,
                 struct granted *granted);
