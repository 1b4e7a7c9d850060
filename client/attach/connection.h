/* A program's connection to a node server. The handles of one group share one. */
#pragma once

#include "client/attach/messages.h"
#include "client/attach/packets.h"

struct node_connection {
    struct list in_process;
    char path[PATH_MAX];
    int socket;
    bool inherited;
    uint32_t handles, running; /* those in use, and those in a transaction, a bit each */

    /* It is of no more use. It stays open until the handles have stopped writing to the cache, for its end
     * tells the node server that they have. */
    struct failure failure;

    const struct bulletin *bulletin;
    struct board *board;
    int64_t skew_ms; /* at least what the node server's clock is ahead by, in another time namespace */
    uint8_t reply[REPLY_BYTES_MAX] __attribute__((aligned(8)));
};

/* Unless `trusted` is NULL, the node server must be run by that user, this one or root. */
int connection_open(const char *path, const uid_t *trusted, uint64_t wait_ms,
                    struct node_connection **connection);
void connection_close(struct node_connection *connection);

/* Whether the node server is alive and has its lease on a database. It makes no system call. */
bool connection_is_leased(const struct node_connection *connection, uint32_t lease_index);

/* Keeps the present message as the reason why it was lost, and returns BESS_UNAVAILABLE. */
int connection_lose(struct node_connection *connection);

/* Leaves a reply whose sizes are sound in `reply`. Sets *sent if the call may have been carried out. */
int connection_call(struct node_connection *connection, const struct call *call, const uint32_t *released,
                    const void *body, int descriptors[PACKET_DESCRIPTORS_MAX], bool *sent);
