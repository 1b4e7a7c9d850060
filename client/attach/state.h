/* What the files of a port to a node server share. */
#pragma once

#include "client/attach/connection.h"

struct attached_port {
    struct port port;
    struct node_connection *connection;
    uint32_t handle, lease_index;
    char name[PATH_MAX];
    struct page_file cache;
    int protection; /* of the cache's view */

    bool has_lazy_commits; /* that it does not know to be durable */

    /* Of the running transaction. */
    uint64_t savepoint;
    bool has_changes;
    struct map declared; /* of struct page_lock */

    /* For the next call, and for the next that brings updates. */
    uint32_t released[NOTICES_MAX], released_count;
    uint32_t update_bytes;
    uint8_t updates[UPDATES_BYTES];
};

extern const struct port_calls attached_calls;

static inline struct attached_port *attached_of(struct port *port)
{
    return CONTAINER_OF(port, struct attached_port, port);
}

/* What a call brings and takes beside the usual. All zero is nothing. */
struct extras {
    const void *body;
    void *result;
    size_t result_size;
    int *descriptors;
    bool whole, sent;
};

/* exchange.c: fills in the rest of a call, makes it, and passes on the node's notices. `extras` may be NULL.
 */
int exchange(struct attached_port *attached, struct call call, struct extras *extras);
