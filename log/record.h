/* The records in a node's log. A transaction's id is the LSN of its first record. */
#pragma once

#include "log/share.h"

enum record_kind {
    RECORD_UPDATE = 1,   /* change_head, then a patch with both images */
    RECORD_COMPENSATION, /* change_head, then a patch with after images; never undone */
    RECORD_COMMIT,       /* the transaction's id in each database that it changed */
    RECORD_END,          /* the id of a transaction that has been rolled back */
    RECORD_DIRTY_PAGES,  /* part of a checkpoint: dirty_page entries */
    RECORD_ACTIVE,       /* part of a checkpoint: active_transaction entries */
    RECORD_CALLBACK,     /* callback_head: another node's records come before the page's later ones here */
    RECORD_REDO,         /* as a compensation: an update that is in the same frame as its commit */
    RECORD_PAGE,         /* page_head, then the image of a page that is checked out */
    RECORD_AWAY,         /* away_head: the checkout is complete, and lasts until the next checkpoint */
    RECORD_PREPARE, /* prepare_head, then the deciding server's address and database, each ended by a zero */
};

struct change_head {
    uint64_t transaction;
    uint64_t undo_next; /* the LSN of the update to undo after this one, or 0 */
    uint64_t psn;       /* of the page, before the change */
    uint32_t page;
} PACKED;

struct callback_head {
    uint64_t psn; /* of the page, which this raises as a change would */
    uint64_t predecessor, predecessor_psn;
    uint32_t page;
} PACKED;

struct prepare_head {
    uint64_t transaction;
    uint64_t decision, database; /* its id, and that of the database whose keeper makes it */
};

struct page_head {
    struct page_lock lock;
    uint64_t psn; /* for the page's next record */
    uint64_t page;
};

struct away_head {
    uint64_t home;
    uint32_t page_count;
} PACKED;

struct dirty_page {
    uint64_t redo_lsn;
    uint32_t page;
} PACKED;

struct active_transaction {
    uint64_t id, undo_next;
} PACKED;

/* A record taken apart. It points into the log's buffers. */
struct record {
    uint64_t lsn;
    enum record_kind kind;
    uint8_t share;
    struct change_head
        head;            /* in a commit or end, only the first id; in a callback record, `page` and `psn` */
    const uint8_t *ids;  /* of a commit or end */
    const uint8_t *body; /* of the kinds that are not taken apart */
    struct predecessor after;
    struct patch patch;
    const struct dirty_page *dirty_pages;
    const struct active_transaction *active;
    size_t entry_count;
};

static inline bool record_is_change(const struct record *record)
{
    return record->kind == RECORD_UPDATE || record->kind == RECORD_COMPENSATION ||
           record->kind == RECORD_REDO;
}

/* False if it makes no sense. */
bool record_parse(const struct log_record *raw, struct record *record);

/* The update at `lsn`. */
int record_read_update(struct share *share, uint64_t lsn, struct record *record);

/* Calls `visit` for each of the share's records from `lsn` on, and for every commit. It stops at the first
 * failure. */
int record_scan(struct share *share, uint64_t lsn, int (*visit)(const struct record *record, void *arg),
                void *arg);
