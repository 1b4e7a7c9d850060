/* The records in the page server's log. Its checkpoint is the same records again, for all that still holds.
 */
#pragma once

#include "bess/base/bytes.h"

#define SERVER_LOG_NAME "server-log"

enum server_record_kind {
    SERVER_EXTENTS = 65, /* uint32_t: the data file durably has this many */
    SERVER_TABLE,        /* uint32_t extent, then its table as it was before the replacements that follow */
    SERVER_REPLACEMENT,  /* replacement_head, then the page */
    SERVER_NODE,         /* node_entry */
    SERVER_INTENT,       /* intent_entry */
    SERVER_UNINTENT,     /* intent_entry: the node has nothing more in the extent */
    SERVER_LEAVE,        /* uint64_t node: it is forgotten */
    SERVER_PLACE,        /* place_head, then the node's host and its log's path, each ending in a zero byte */
    SERVER_WRITING,      /* stable_entry: a DCT entry that counts once the replacement after it is there */
    SERVER_STABLE,       /* stable_entry, in a checkpoint: one that counts already */
    SERVER_AREA,         /* area_head, then the name of the storage area that those extents are in */
};

struct area_head {
    uint32_t first, count; /* extents; the last may be the next one */
} PACKED;

struct replacement_head {
    uint64_t psn;
    uint32_t page;
} PACKED;

struct stable_entry {
    uint64_t node, stable;
    uint32_t page;
} PACKED;

struct node_entry {
    uint64_t node, epoch, lsn; /* the furthest that its log has been seen to reach */
} PACKED;

struct intent_entry {
    uint64_t node;
    uint32_t extent;
} PACKED;

struct place_head {
    uint64_t node;
    uint32_t lease_ms; /* 0 if it can hold no shared lock from before a restart */
    uint8_t wrote;     /* it has had an intent, so its log may have records */
} PACKED;
