/* The seam between a node and the network: whole RPC records, in order, over one connection at a time. Its
 * user makes one call at a time, perhaps from the fault handler. A simulator stands here. */
#pragma once

#include "bess/os/clock.h"

#include <stddef.h>

struct channel {
    struct clock clock;

    /* Returns once there is a connection. BESS_UNAVAILABLE if there is none within the wait; it goes on
     * trying. */
    int (*connect)(struct channel *channel, uint64_t wait_ms);

    /* Queues a record, mark first. If it cannot, the connection breaks. */
    void (*send)(struct channel *channel, const uint8_t *record, size_t size);

    /* The next record, without its mark, which lasts until the next receive or disconnect. BESS_NOT_FOUND if
     * none has come within the wait; BESS_CONFLICT once the connection has broken and all that came has been
     * taken. */
    int (*receive)(struct channel *channel, uint64_t wait_ms, const uint8_t **record, size_t *size);
    void (*disconnect)(struct channel *channel);
};
