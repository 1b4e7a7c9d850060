#include "client/object/catalog.h"

#include "client/map/changes.h"
#include "client/object/forwards.h"
#include "client/object/layout.h"

struct key catalog_key(struct catalog_key *buffer, enum catalog_section section, uint64_t number,
                       size_t number_bytes, const char *name)
{
    uint8_t *at = buffer->bytes;
    *at++ = (uint8_t)section;
    while (number_bytes--)
        *at++ = (uint8_t)(number >> (8 * number_bytes));
    at = mempcpy(at, name, strlen(name));
    buffer->size = (size_t)(at - buffer->bytes);
    return (struct key){buffer->bytes, buffer->size};
}

struct key catalog_forward_key(struct catalog_key *buffer, uint64_t database, uint32_t segment, uint32_t page)
{
    catalog_key(buffer, CATALOG_FORWARDS, database, 8, "");
    store64(buffer->bytes + buffer->size, __builtin_bswap64((uint64_t)segment << 32 | page));
    buffer->size += 8;
    return (struct key){buffer->bytes, buffer->size};
}

bool catalog_name(struct key key, size_t skip, char name[BESS_NAME_MAX + 1])
{
    if (key.size <= skip || key.size - skip > BESS_NAME_MAX)
        return false;
    memcpy(name, key.bytes + skip, key.size - skip);
    name[key.size - skip] = '\0';
    return strlen(name) == key.size - skip;
}

int root_get(bess_db *db, const char *name, uint64_t *object)
{
    struct catalog_key key;
    return tree_get(db, CATALOG_PAGE, catalog_key(&key, CATALOG_ROOT, 0, 0, name), object);
}

static int remove_root(bess_db *db, const char *name, uint64_t object)
{
    struct catalog_key key;
    bool found;
    int rc = tree_delete(db, CATALOG_PAGE, catalog_key(&key, CATALOG_ROOT_OF, object, 8, name), &found);
    if (!rc && !found)
        return fail_page(db, CATALOG_PAGE);
    return rc ? rc : tree_delete(db, CATALOG_PAGE, catalog_key(&key, CATALOG_ROOT, 0, 0, name), &found);
}

int root_set(bess_db *db, const char *name, uint64_t object)
{
    uint64_t old;
    int rc = root_get(db, name, &old);
    if (rc || old == object)
        return rc;
    if (old)
        rc = remove_root(db, name, old);
    if (rc || !object)
        return rc;
    struct catalog_key key;
    rc = tree_put(db, CATALOG_PAGE, catalog_key(&key, CATALOG_ROOT, 0, 0, name), object);
    if (!rc)
        rc = tree_put(db, CATALOG_PAGE, catalog_key(&key, CATALOG_ROOT_OF, object, 8, name), 0);
    enum page_kind kind = PAGE_FREE;
    if (!rc)
        rc = layout_kind(db, page_at(object), &kind);
    return rc ? rc : kind == PAGE_FORWARD ? forward_mark_named(db, object) : object_mark_named(db, object);
}

int root_forget(bess_db *db, uint64_t object)
{
    struct catalog_key low, high;
    struct tree_cursor cursor;
    tree_cursor_start(&cursor, CATALOG_PAGE, catalog_key(&low, CATALOG_ROOT_OF, object, 8, ""),
                      catalog_key(&high, CATALOG_ROOT_OF, object + 1, 8, ""), false);
    for (;;) {
        char name[BESS_NAME_MAX + 1];
        int rc = changes_begin_call(db); /* an object may have any number of names */
        if (!rc)
            rc = tree_cursor_next(db, &cursor);
        if (rc || cursor.ended)
            return rc;
        if (!catalog_name(tree_cursor_key(&cursor), low.size, name))
            return fail_page(db, CATALOG_PAGE);
        rc = remove_root(db, name, object);
        if (rc)
            return rc;
    }
}

int catalog_find_index(bess_db *db, const char *name, bool create, uint32_t *root)
{
    struct catalog_key buffer;
    struct key key = catalog_key(&buffer, CATALOG_INDEX, 0, 0, name);
    uint64_t value;
    int rc = tree_get(db, CATALOG_PAGE, key, &value);
    *root = (uint32_t)value;
    if (rc || value || !create)
        return rc;
    rc = tree_create(db, root);
    return rc ? rc : tree_put(db, CATALOG_PAGE, key, *root);
}
