#include "tests/fuzz/extras.h"

#include "bess/format/large.h"

enum { SMALL_OBJECTS = 6, OBJECTS = SMALL_OBJECTS + 2, GAP_BYTES = 1 << 20, SCAN_MAX = 300 };

static const bess_field fields[] = {{"link", 0, 8, BESS_KIND_LINK}};
static const bess_type layouts[] = {
    {"moved", 8, fields, 1}, {"moved", 16, fields, 1}, {"moved", 24, fields, 1}};

static uint64_t objects[OBJECTS];
static uint8_t bytes[3 * PAGE_BYTES];

int extras_fill(bess_db *db, void *unused)
{
    (void)unused;
    bess_file *file = bess_file_open(db, "extras", BESS_CREATE);
    for (size_t i = 0; i < OBJECTS; i++)
        objects[i] = guarded_offset(db, i < SMALL_OBJECTS ? bess_new_in(file, &layouts[0], 1 + i % 3)
                                                          : bess_new_in(file, &bess_large_type, 1));
    bess_migrate(db, &layouts[1], NULL, NULL);
    memset(bytes, 'x', sizeof bytes);
    bess_large_append(db, guarded_at(db, objects[SMALL_OBJECTS]), bytes, sizeof bytes);

    /* Bytes and zeros in turn, for a tree of two levels. */
    for (uint64_t i = 0; i < LARGE_NODE_ENTRIES / 2 + 2; i++) {
        bess_large_truncate(db, guarded_at(db, objects[SMALL_OBJECTS + 1]), i * GAP_BYTES);
        bess_large_append(db, guarded_at(db, objects[SMALL_OBJECTS + 1]), bytes, 10);
    }
    return BESS_OK;
}

static void scan(bess_db *db, const char *name)
{
    bess_file *file = bess_file_open(db, name, 0);
    bess_cursor *cursor = file ? bess_file_scan(file, NULL) : NULL;
    void *ref;
    for (int i = 0; cursor && i < SCAN_MAX && (ref = bess_cursor_next(cursor, NULL, NULL)); i++)
        bess_file_of(db, ref);
}

static void act_on_large(bess_db *db, enum extras_action kind, uint32_t number, uint32_t count)
{
    void *ref = guarded_at(db, objects[SMALL_OBJECTS + number % 2]);
    uint64_t size = bess_large_size(db, ref), at = size * (number / 2) / 127;
    size_t span = (size_t)count * 48;
    uint8_t read[sizeof bytes];
    if (kind == EXTRA_LARGE_READ)
        require(bess_large_read(db, ref, at, read, span) <= span);
    else if (kind == EXTRA_LARGE_WRITE)
        bess_large_write(db, ref, at, bytes, span);
    else if (kind == EXTRA_LARGE_INSERT)
        bess_large_insert(db, ref, at, bytes, span);
    else if (kind == EXTRA_LARGE_DELETE)
        bess_large_delete(db, ref, at, min64(size - at, (uint64_t)count << count % 20));
    else
        bess_large_truncate(db, ref, at + span);
}

int extras_act(bess_db *db, void *action)
{
    const struct action *what = action;
    enum extras_action kind = what->kind % EXTRA_ACTIONS;
    void *ref = guarded_at(db, objects[what->first % OBJECTS]);
    switch (kind) {
    case EXTRA_READ:
        bess_oid_ref(db, bess_oid_of(db, ref), &layouts[1]);
        break;
    case EXTRA_RESIZE:
        bess_resize(db, ref, what->count % 8U);
        break;
    case EXTRA_NEAR:
        bess_new_near(db, ref, &bess_byte_type, what->count);
        break;
    case EXTRA_DELETE:
        bess_delete(db, ref);
        break;
    case EXTRA_SCAN:
        scan(db, what->first % 2 ? BESS_MAIN : "extras");
        break;
    case EXTRA_FILE:
        bess_file_delete(bess_file_open(db, what->first % 2 ? "extras" : "new", BESS_CREATE));
        break;
    case EXTRA_MIGRATE:
        bess_migrate(db, &layouts[what->first % COUNT_OF(layouts)], NULL, NULL);
        break;
    default:
        act_on_large(db, kind, what->first, what->count);
    }
    return BESS_OK;
}
