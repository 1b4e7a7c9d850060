/* What the page server's files share.
 *
 * Invariants:
 *
 * 1. The newest copy of a page that the server has is in `buffer`, or else on disk. Clean pages are left to
 *    the kernel's cache.
 * 2. R5: a page or table is overwritten only after its image has been forced to the log, and that log is
 *    kept until the data file has been synced. So a page is stable once its replacement record is.
 * 3. R8: a node has no exclusive lock in an extent until its intent there has been forced. While that node
 *    is not joined, nobody else is granted a page of the extent.
 * 4. Once a record has been appended, what it describes either happens or `failure` is set. */
#pragma once

#include "log/log.h"
#include "recovery/dct.h"
#include "server/area.h"
#include "server/records.h"
#include "server/server.h"

#include "bess/base/list.h"

enum member_state { MEMBER_ABSENT, MEMBER_CONNECTED, MEMBER_REPLAYING, MEMBER_JOINED };

/* A node that is connected, or that has write intents. */
struct member {
    struct link link;
    struct list in_server;
    struct server *server;
    uint64_t id;
    enum member_state state;
    struct log_mark seen;
    struct link_listener *listener;
    struct lock_set locks;
    struct map intents; /* a set of extents */
};

struct buffered {
    uint64_t psn;
    uint8_t *bytes;
};

struct server {
    struct area area;
    struct log *log;
    struct server_options options;
    struct list members;
    struct map buffer; /* of struct buffered, by page */
    struct dct dct;
    uint8_t *staging; /* for writing a run of pages at once */
    bool has_images;  /* in the log, that are yet to be reinstalled */
    struct failure failure;
};

enum { STAGING_BYTES = FETCH_PAGES_MAX * PAGE_BYTES };

static inline struct member *member_at(struct list *link)
{
    return CONTAINER_OF(link, struct member, in_server);
}

/* members.c */
struct member *member_find(struct server *server, uint64_t id);
struct member *member_enter(struct server *server, uint64_t id); /* NULL for lack of memory */
void member_drop_intents(struct member *member);
void member_remove(struct member *member);

/* buffer.c */
int buffer_read(struct server *server, struct run run, uint64_t *psns, uint8_t *bytes);
int buffer_merge(struct server *server, uint64_t node, const struct ship *ship);
void buffer_remove(struct server *server, uint32_t page);
void buffer_free(struct server *server);

/* write_back.c: makes every buffered page stable, and tells the nodes. */
int write_back(struct server *server);

/* journal.c */

/* Room for `bytes` of records and a checkpoint after them. On a full disk it frees log to find that. */
int journal_make_room(struct server *server, uint64_t bytes);
int journal_append_marks(struct server *server);
int journal_append_table(struct server *server, uint32_t extent, const struct table *table);

/* Forces an intent, and grows the area if the extent is the next one. */
int journal_intent(struct member *member, uint32_t extent);
int journal_leave(struct member *member);
int journal_checkpoint(struct server *server, bool closing);

/* restart.c */

/* Reads the log from its checkpoint, and writes nothing. */
int restart(struct server *server);

/* Puts the log's images in the data file, which until then may be neither read nor synced. It waits for the
 * first node whose log fits, so that a server log put here by mistake does no harm. */
int reinstall(struct server *server);
