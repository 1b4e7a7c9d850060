/* The public calls on indexes and their cursors. */
#include "client/api/cursor.h"

#include "client/map/twins.h"
#include "client/object/catalog.h"
#include "client/object/objects.h"

struct bess_index {
    struct named named;
};

bess_index *bess_index_open(bess_db *db, const char *name, unsigned flags)
{
    char copy[BESS_NAME_MAX + 1];
    if (!named_begin_open(db, __func__, name, flags, copy))
        return NULL;
    uint32_t root;
    or_unwind(db, catalog_find_index(db, copy, flags & BESS_CREATE, &root));
    return root ? (bess_index *)named_remember(db, &db->indexes, copy, root) : NULL;
}

/* Begins a call on an index, and returns its handle; NULL outside a body. */
static bess_db *begin(bess_index *index, const char *function)
{
    if (!call_begin(index ? index->named.db : NULL, function) || !index)
        return NULL;
    bess_db *db = index->named.db;
    if (index->named.rollbacks != db->rollbacks) {
        or_unwind(db, catalog_find_index(db, index->named.name, false, &index->named.page));
        if (!index->named.page)
            attempt_unwind(
                db, fail(BESS_INVALID, "the creation of index \"%s\" was rolled back", index->named.name));
        index->named.rollbacks = db->rollbacks;
    }
    return db;
}

static struct key copy_key(const bess_index *index, struct key_buffer *buffer, const void *key, size_t size)
{
    if (size > BESS_KEY_MAX)
        attempt_unwind(index->named.db,
                       fail(BESS_LIMIT, "a key of %zu bytes is too long for index \"%s\"; the limit is %d",
                            size, index->named.name, BESS_KEY_MAX));
    if (size && !key)
        attempt_unwind(index->named.db,
                       fail(BESS_INVALID, "the key for index \"%s\" is NULL", index->named.name));
    if (size)
        memmove(buffer->bytes, key, size); /* for short keys the compiler's inline memcpy is the slower */
    store64(buffer->bytes + size, 0);
    return (struct key){buffer->bytes, size};
}

void bess_index_put(bess_index *index, const void *key, size_t size, const void *ref)
{
    bess_db *db = begin(index, __func__);
    if (!db)
        return;
    struct key_buffer buffer;
    struct key copy = copy_key(index, &buffer, key, size);
    struct referent found;
    int rc = object_expect(db, guarded_offset(db, ref), &found);
    if (rc)
        attempt_unwind(db, fail_while(rc, "could not put a key in index \"%s\"", index->named.name));
    or_unwind(db, tree_put(db, index->named.page, copy, guarded_offset(db, ref)));
}

void *bess_index_get(bess_index *index, const void *key, size_t size)
{
    bess_db *db = begin(index, __func__);
    if (!db)
        return NULL;
    struct key_buffer buffer;
    uint64_t object;
    or_unwind(db, tree_get(db, index->named.page, copy_key(index, &buffer, key, size), &object));
    return object ? call_reference(db, object) : NULL;
}

int bess_index_delete(bess_index *index, const void *key, size_t size)
{
    bess_db *db = begin(index, __func__);
    if (!db)
        return 0;
    struct key_buffer buffer;
    bool found = false;
    or_unwind(db, check_writable(db));
    or_unwind(db, tree_delete(db, index->named.page, copy_key(index, &buffer, key, size), &found));
    return found;
}

bess_cursor *bess_index_range(bess_index *index, const void *low, size_t low_size, const void *high,
                              size_t high_size, unsigned flags)
{
    bess_db *db = begin(index, __func__);
    if (!db)
        return NULL;
    if (flags & ~(unsigned)BESS_REVERSE)
        attempt_unwind(db, fail(BESS_INVALID, "bess_index_range takes no flag but BESS_REVERSE"));
    bess_cursor *cursor = bess_scratch(db, sizeof *cursor);
    if (!cursor)
        return NULL;
    struct key none = {NULL, 0};
    struct key from = low ? copy_key(index, &cursor->low, low, low_size) : none;
    struct key to = high ? copy_key(index, &cursor->high, high, high_size) : none;
    cursor->db = db;
    cursor->index = index;
    tree_cursor_start(&cursor->tree, index->named.page, from, to, flags & BESS_REVERSE);
    return cursor;
}

static __attribute__((noinline)) bool step_to_another_leaf(bess_cursor *cursor)
{
    bess_db *db = begin(cursor ? cursor->index : NULL, "bess_cursor_next");
    if (!db || !cursor)
        return false;
    cursor->tree.root = cursor->index->named.page;
    or_unwind(db, tree_cursor_next(db, &cursor->tree));
    return !cursor->tree.ended;
}

void *bess_cursor_next(bess_cursor *cursor, const void **key, size_t *size)
{
    bool in_file = cursor && !cursor->index;
    bool found =
        !in_file && ((cursor && tree_cursor_step(cursor->db, &cursor->tree)) || step_to_another_leaf(cursor));
    struct key entry = found && cursor ? tree_cursor_key(&cursor->tree) : (struct key){NULL, 0};
    if (key)
        *key = entry.bytes;
    if (size)
        *size = entry.size;
    if (in_file)
        return cursor_next_in_file(cursor);
    return entry.bytes ? call_reference(cursor->db, load64(entry.bytes + entry.size)) : NULL;
}

void bess_cursor_close(bess_cursor *cursor)
{
    if (cursor)
        scratch_free(cursor);
}
