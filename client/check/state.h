/* What the passes of a check share.
 *
 * Invariants:
 *
 * 1. Nothing that was read is trusted: a number is tested before it is used as a size, an index or a page.
 * 2. A walk marks each page before it goes on from there, and never enters a marked one. So every walk ends.
 * 3. What damage hides is unknown, not wrong: one bad page is not reported again through all that it owns.
 * 4. Once `failure` is set, nothing more is read or reported. */
#pragma once

#include "bess/format/segment.h"
#include "bess/format/tree_page.h"
#include "client/check/check.h"
#include "client/handle.h"
#include "client/object/type.h"

/* A page's byte is its kind and these. */
enum {
    KIND_MASK = 15,
    KIND_UNKNOWN = 15,
    MARK_UNREADABLE = 16,
    MARK_BROKEN = 32, /* a slotted page or a tree's root: what it owns is not fully known */
    MARK_CLAIMED = 64,
    MARK_LISTED = 128,
};

/* The cases of one note. */
struct tally {
    uint64_t count;
    uint32_t first_page;
};

struct known_type {
    struct stored_type *layout; /* NULL if its size is damaged */
    bool retired;               /* a migration has given its name to a later one */
    uint64_t objects, bytes;
    struct tally unreachable;
    struct tally *dangling; /* one for each field; NULL unless the whole description is sound */
};

struct known_segment {
    uint32_t page;
    bool queued;
    struct known_segment *next; /* in the queue */
    uint64_t live[4];           /* the slots that have objects */
    uint64_t hosts[4];          /* those for which no guest has been found */
    uint64_t reached[4];
    uint64_t waiting[4]; /* reached, with links that have yet to be followed */
};

struct check {
    bess_db *db;
    check_listener *listener;
    void *arg;
    struct census *census; /* NULL in a full check */
    bess_progress *progress;
    uint64_t reads; /* of pages, for `progress` */
    struct check_totals totals;
    struct failure failure, first_damage;

    uint32_t page_count;
    uint8_t *pages;
    uint32_t migrated;                  /* as the header has it */
    uint32_t type_count;                /* as the header has it */
    uint32_t type_end;                  /* above the number of each in `types` */
    struct map types;                   /* known_type by number */
    struct map segments;                /* known_segment by page, for those that could be read */
    struct map forwards;                /* the same for forward pages, which are never queued */
    struct known_segment *queue, *last; /* those with waiting slots */
};

static inline bool check_going(const struct check *check)
{
    return check->failure.status == BESS_OK;
}

static inline uint32_t kind_of(const struct check *check, uint32_t page)
{
    return check->pages[page] & KIND_MASK;
}

static inline bool has_mark(const struct check *check, uint32_t page, uint32_t marks)
{
    return check->pages[page] & marks;
}

static inline void set_mark(struct check *check, uint32_t page, uint8_t mark)
{
    check->pages[page] |= mark;
}

static inline void tally_add(struct tally *tally, uint32_t page)
{
    if (!tally->count++ || page < tally->first_page)
        tally->first_page = page;
}

/* check.c */

PRINTF_LIKE(3) void check_damage(struct check *check, uint32_t page, const char *format, ...);
PRINTF_LIKE(3) void check_note(struct check *check, uint32_t page, const char *format, ...);
void check_stop(struct check *check, int status);

/* Copies a range within one page, as it is at home. False if the page is damaged, which this reports. */
bool check_read(struct check *check, uint64_t offset, void *bytes, size_t size);

/* space.c */

void check_maps(struct check *check);

/* Records that page `by` uses a run. False, with a report, if that cannot be so. */
bool check_claim(struct check *check, uint32_t by, uint64_t first, uint32_t count, enum page_kind kind,
                 uint32_t owner);
bool check_read_owner(struct check *check, uint32_t page, uint32_t *owner);
void check_leaks(struct check *check);

/* The arena that the map gives a page's extent; 0 if that is not known. */
uint32_t check_arena_of(struct check *check, uint32_t page);

/* lists.c */

void check_lists(struct check *check);

/* files.c */

/* Whether an arena is there, by its extent's map. */
bool check_is_arena(struct check *check, uint64_t page);
void check_files(struct check *check);

/* A catalog entry, on `page`, for a file; the name is empty for a deleted one. */
void check_file_listing(struct check *check, uint32_t page, const char *name, uint64_t number);

/* segments.c */

void check_segments(struct check *check);

/* Needs the catalog's types. */
void check_object_types(struct check *check);

/* Whether an object's data is where it should be, and fits its cell. */
bool slot_in_place(struct check *check, const struct slotted_page *segment, uint32_t index);

/* forwards.c */

void check_forwards(struct check *check);

/* An entry of the catalog, on `page`, that lists a forward page; and a root that is a live forward. */
void check_forward_listing(struct check *check, uint32_t page, struct key key, uint64_t number);
void check_forward_root(struct check *check, const char *name, uint64_t object);

/* Once every link has been followed. */
void check_unreached_forwards(struct check *check);

/* large.c */

/* For a slot of TYPE_LARGE. */
void check_large(struct check *check, uint32_t page, const struct slotted_page *segment, uint32_t index);

/* tree.c */

struct tree_walk {
    struct check *check;
    uint32_t root;
    void (*visit)(struct tree_walk *walk, uint32_t page, struct key key, uint64_t value);
    uint64_t entries, pages;
    uint32_t depth;
};

/* Checks a tree whose root has been claimed, and visits the entries of its sound leaves. */
void check_tree(struct tree_walk *walk);

/* Whether the catalog surely has no entry with this key and value. */
bool catalog_lacks(struct check *check, struct key key, uint64_t value);

/* Whether the catalog's entry for a key could be looked up; *value is UINT64_MAX if there is none. */
bool catalog_consult(struct check *check, struct key key, uint64_t *value);

/* catalog.c */

void check_catalog(struct check *check);

/* types.c */

/* A type whose entries are being read. */
struct type_reader {
    struct known_type *type;
    uint32_t page, fields_read;
};

void check_add_builtin_types(struct check *check);
void check_type_part(struct check *check, struct type_reader *reader, uint32_t page, struct key key,
                     uint64_t value);

/* Ends the type that is being read, if any. */
void check_type_end(struct check *check, struct type_reader *reader);
void check_type_name(struct check *check, uint32_t page, const char *name, uint64_t id);
void check_type_count(struct check *check);
void check_free_types(struct check *check);

/* NULL if there is no such type, or its description is damaged. */
struct known_type *check_find_type(const struct check *check, uint64_t id);

/* links.c */

enum target { TARGET_LIVE, TARGET_DELETED, TARGET_NO_SLOT, TARGET_UNKNOWN };

/* What is at the offset that a root, index entry or link holds. With `reach`, an object there is reached. */
enum target check_target(struct check *check, uint64_t offset, bool reach);
void check_links(struct check *check);
