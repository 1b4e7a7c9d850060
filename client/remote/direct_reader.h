/* Reading records from a clear socket in the thread that waits for them, which saves waking another. Unlike a
 * stream it never allocates, so the fault handler may use it. All zero is an empty one. */
#pragma once

#include "bess/net/rpc.h"

struct direct_reader {
    size_t used, filled;    /* of `bytes`: by the record that was last returned, and by all that has come */
    uint32_t misses, rests; /* watches in vain, in a row; and the waits to go until the next */
    uint8_t bytes[RECORD_BUFFER_BYTES] __attribute__((aligned(8)));
};

/* As a channel's receive. */
int direct_reader_next(struct direct_reader *reader, int socket, uint64_t wait_ms, const uint8_t **record,
                       size_t *size);
