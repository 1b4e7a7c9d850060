/* The public calls on files and their cursors. */
#include "client/api/cursor.h"

#include "client/api/references.h"
#include "client/map/pages.h"
#include "client/map/twins.h"

struct bess_file {
    struct named named;
};

bess_file *bess_file_open(bess_db *db, const char *name, unsigned flags)
{
    char copy[BESS_NAME_MAX + 1];
    if (!named_begin_open(db, __func__, name, flags, copy))
        return NULL;
    uint32_t arena;
    or_unwind(db, file_find(db, copy, flags & BESS_CREATE, &arena));
    return arena ? (bess_file *)named_remember(db, &db->files, copy, arena) : NULL;
}

static const char *name_of(bess_db *db, uint32_t arena)
{
    int rc;
    const char *name = file_name_of(db, arena, &rc);
    if (!name)
        attempt_unwind(db, rc);
    return name;
}

bess_file *bess_file_of(bess_db *db, const void *ref)
{
    if (!call_begin(db, __func__))
        return NULL;
    struct destination found = call_object(db, ref);
    uint32_t arena = destination_arena(found);
    return (bess_file *)named_remember(found.db, &found.db->files, name_of(found.db, arena), arena);
}

const char *bess_file_name(const bess_file *file)
{
    return file ? file->named.name : NULL;
}

/* Begins a call on a file, and returns its handle; NULL outside a body. Anyone may have deleted the file. */
static bess_db *begin(bess_file *file, const char *function)
{
    if (!call_begin(file ? file->named.db : NULL, function) || !file)
        return NULL;
    struct named *named = &file->named;
    bess_db *db = named->db;
    if (named->rollbacks == db->rollbacks && !strcmp(name_of(db, named->page), named->name))
        return db;
    uint32_t arena;
    or_unwind(db, file_find(db, named->name, false, &arena));
    if (!arena)
        attempt_unwind(db, fail(BESS_INVALID, "file \"%s\" has been deleted, or its creation was rolled back",
                                named->name));
    named->page = arena;
    named->rollbacks = db->rollbacks;
    return db;
}

void *bess_new_in(bess_file *file, const bess_type *type, size_t count)
{
    bess_db *db = begin(file, __func__);
    return db ? call_create(db, (struct wish){file->named.page, 0}, type, count) : NULL;
}

void bess_file_delete(bess_file *file)
{
    bess_db *db = begin(file, __func__);
    if (!db)
        return;
    or_unwind(db, check_writable(db));
    or_unwind(db, file_delete(db, file->named.page));
}

bess_cursor *bess_file_scan(bess_file *file, const bess_type *type)
{
    bess_db *db = begin(file, __func__);
    bess_cursor *cursor = db ? bess_scratch(db, sizeof *cursor) : NULL;
    if (!cursor)
        return NULL;
    const struct stored_type *stored = NULL;
    if (type)
        or_unwind(db, type_resolve_at(db, file->named.page, type, false, &stored));
    cursor->db = db;
    cursor->type = stored ? stored->id : TYPE_NONE;
    cursor->scan = file_scan_start(file->named.page);
    if (type && !stored)
        cursor->scan.page = NO_EXTENT;
    return cursor;
}

void *cursor_next_in_file(bess_cursor *cursor)
{
    uint64_t object = 0;
    if (call_begin(cursor->db, "bess_cursor_next"))
        or_unwind(cursor->db, file_scan_next(cursor->db, &cursor->scan, cursor->type, &object));
    return object ? guarded_at(cursor->db, object) : NULL;
}
