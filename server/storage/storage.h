/* The page server's files: the data file, and the log that protects it and remembers the nodes. All that
 * writes or syncs is done by storage_flush, which may run on another thread than the rest of the server.
 * Meanwhile that rest uses only area_read, and never for a page that is being written.
 *
 * Invariants:
 *
 * 1. R5: a page or table is overwritten only after its image has been forced to the log, and that log is
 *    kept until the data file has been synced. So a page is stable once its replacement record is.
 * 2. `nodes` is what a restart would find in the log.
 * 3. Once a record has been appended, what it describes either happens or `failure` is set. */
#pragma once

#include "bess/base/list.h"
#include "bess/protocol/messages.h"
#include "log/log.h"
#include "server/storage/areas.h"
#include "server/storage/records.h"

/* Where a node is. The host is empty for an embedded database's own node. */
struct place {
    char host[HOST_MAX + 1], log[LOG_PATH_MAX + 1];
    uint32_t lease_ms;
    bool wrote;
};

struct recorded_node {
    uint64_t id;
    struct log_mark seen;
    struct place place;
    struct map intents; /* a set of extents */
    struct map stable;  /* of uint64_t, by page: its DCT entries as of each page's last replacement */
};

struct storage {
    struct area area;
    struct log *log;
    struct map nodes;          /* of struct recorded_node */
    uint8_t *staging;          /* for writing a run of pages at once */
    uint64_t checkpoint_block; /* the log's synced block after the last checkpoint that this process took */
    bool has_images;           /* in the log, that are yet to be reinstalled */
    struct failure failure;
    struct failure archiving; /* why the last checkpoint could not archive the log, and so has kept it */
    void *lock;               /* on the log, which may be in use when the data file is gone */
};

/* Something to be recorded about a node. */
struct note {
    struct list link;
    enum server_record_kind kind; /* PLACE, INTENT, UNINTENT or LEAVE; or NODE for just its mark */
    uint64_t node;
    struct log_mark seen;
    uint32_t extent;     /* an intent on the next extent grows the area */
    struct place *place; /* which the note owns */
    int status;          /* out */
};

/* The server's copy of a page that is newer than the disk's. */
struct buffered {
    uint64_t psn;
    uint8_t *bytes;
    struct stable_entry *entries; /* while it is being written: the DCT entries that its PSN does not imply */
    uint32_t entry_count;
    bool written; /* out */
};

/* A step towards a placement. */
struct placing {
    bool wanted;
    struct placement placement;

    /* Out. */
    int status;
    bool moved; /* to `area`, in the log. areas_assign must follow before the storage is used again. */
    uint32_t area;
    bool goes_on; /* it takes another step */
};

/* The work of one storage_flush, and its results. */
struct flush {
    struct list notes;
    struct map pages; /* of struct buffered */
    bool with_pages;
    int pages_status;
    struct placing placing;
    struct failure failure; /* the last one */
};

/* storage.c */
int storage_create(const struct file *folder, const char *data_name, uint64_t home, uint64_t *database);

/* Changes no file. After a crash the first flush reinstalls the images in the log, and until then the data
 * file may not be read. That waits for a node whose log fits, so a server log put here by mistake does no
 * harm. */
int storage_open(struct storage *storage, const struct file *folder, const char *data_name, bool writable,
                 uint64_t log_bytes);
void storage_flush(struct storage *storage, struct flush *flush);

/* Closes the log. */
int storage_stop(struct storage *storage);
void storage_free(struct storage *storage);
int storage_health(const struct storage *storage);

/* For a repair, in place of storage_open. The first changes no file. The second, in mend.c, needs the area's
 * label. It gives each area a file with a sound head and its full size, counts those that lacked one, and
 * reinstalls. */
int storage_open_log(struct storage *storage, const struct file *folder, uint64_t log_bytes);
int storage_mend_files(struct storage *storage, const char *data_name, uint32_t *mended);

/* The rest is for this folder. */

enum { STAGING_BYTES = FETCH_PAGES_MAX * PAGE_BYTES };

struct recorded_node *storage_enter_node(struct storage *storage, uint64_t id); /* NULL for lack of memory */
void storage_forget_node(struct storage *storage, uint64_t id);
void storage_end_intent(struct recorded_node *node, uint32_t extent);

/* A page has been replaced: the entries that were recorded for it are void. Then one call for each new one.
 */
void storage_forget_stable(struct storage *storage, uint32_t page);
int storage_note_stable(struct storage *storage, struct stable_entry entry);

/* write_back.c: makes the pages stable, and marks each that is. */
int write_back(struct storage *storage, const struct map *pages);

/* place.c */
int place(struct storage *storage, struct placing *placing);

/* journal.c */

/* Whether the log has kept records from before its checkpoint, which the archive could not take. */
bool journal_is_kept(const struct storage *storage);

/* Room for `bytes` of records and a checkpoint after them. On a full disk it frees log to find that. */
int journal_make_room(struct storage *storage, uint64_t bytes);
int journal_append_marks(struct storage *storage);
int journal_append_table(struct storage *storage, uint32_t extent, const struct table *table);
int journal_append_area(struct storage *storage, struct area_head head, uint32_t area);

/* The caller forces the log. */
int journal_note(struct storage *storage, const struct note *note);
int journal_checkpoint(struct storage *storage, bool closing);

/* restart.c */

/* The first reads the log from its checkpoint, and the second opens the areas that it names. They write
 * nothing. */
int restart_read_log(struct storage *storage);
int restart_check_files(struct storage *storage);
int reinstall(struct storage *storage);
