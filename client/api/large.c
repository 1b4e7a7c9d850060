/* The public calls on large objects. */
#include "client/api/references.h"

#include "client/map/twins.h"
#include "client/object/large.h"

#include <inttypes.h>

/* Begins a call on a large object; false outside a body. */
static bool begin(bess_db *db, const void *ref, bool changes, const char *function, struct large *large)
{
    if (!call_begin(db, function))
        return false;
    if (!ref)
        attempt_unwind(db, fail(BESS_INVALID, "%s needs a large object, not NULL", function));
    struct destination found = call_object(db, ref);
    if (found.slot->type != TYPE_LARGE)
        call_check_type(found, &bess_large_type, "the object", NULL);
    or_unwind(db, changes ? check_writable(found.db) : BESS_OK);
    or_unwind(db, large_open(found.db, found.object, large));
    return true;
}

static void expect_bytes(const struct large *large, const void *bytes, size_t size)
{
    if (size && !bytes)
        attempt_unwind(large->db, fail(BESS_INVALID, "the bytes for a large object are NULL"));
}

static void expect_room(const struct large *large, uint64_t start, uint64_t size)
{
    if (start > LARGE_BYTES_MAX || size > LARGE_BYTES_MAX - start)
        attempt_unwind(large->db, fail(BESS_LIMIT, "a large object may have at most %" PRIu64 " bytes",
                                       LARGE_BYTES_MAX));
}

static void extend(struct large *large, uint64_t size)
{
    if (size > large->size)
        or_unwind(large->db, large_append_zeros(large, size - large->size));
}

static void put(struct large *large, uint64_t at, const uint8_t *bytes, size_t size, bool overwrite)
{
    uint8_t *buffer;
    size_t most;
    or_unwind(large->db, large_buffer(large->db, &buffer, &most));
    for (size_t done = 0; done < size;) {
        struct range step = {at + done, min64(size - done, most)};
        or_unwind(large->db, overwrite ? large_fit_write(large, &step) : BESS_OK);
        memcpy(buffer, bytes + done, step.size);
        or_unwind(large->db, overwrite ? large_write(large, step) : large_insert(large, step));
        done += step.size;
    }
}

static void insert(struct large *large, uint64_t at, const void *bytes, size_t size)
{
    expect_bytes(large, bytes, size);
    if (at > large->size)
        attempt_unwind(large->db,
                       fail(BESS_INVALID, "cannot insert at byte %" PRIu64 " of a large object of %" PRIu64,
                            at, large->size));
    expect_room(large, large->size, size);
    put(large, at, bytes, size, false);
}

uint64_t bess_large_size(bess_db *db, const void *ref)
{
    struct large large;
    return begin(db, ref, false, __func__, &large) ? large.size : 0;
}

size_t bess_large_read(bess_db *db, const void *ref, uint64_t at, void *bytes, size_t size)
{
    struct large large;
    if (!begin(db, ref, false, __func__, &large))
        return 0;
    expect_bytes(&large, bytes, size);
    size = min64(size, large.size - min64(at, large.size));
    uint8_t *buffer;
    size_t most;
    or_unwind(db, large_buffer(large.db, &buffer, &most));
    for (size_t done = 0, count; done < size; done += count) {
        count = min64(size - done, most);
        or_unwind(db, large_read(&large, (struct range){at + done, count}));
        memcpy((uint8_t *)bytes + done, buffer, count);
    }
    return size;
}

void bess_large_write(bess_db *db, const void *ref, uint64_t at, const void *bytes, size_t size)
{
    struct large large;
    if (!begin(db, ref, true, __func__, &large) || !size)
        return;
    expect_bytes(&large, bytes, size);
    expect_room(&large, at, size);
    extend(&large, at);
    put(&large, at, bytes, size, true);
}

void bess_large_insert(bess_db *db, const void *ref, uint64_t at, const void *bytes, size_t size)
{
    struct large large;
    if (begin(db, ref, true, __func__, &large))
        insert(&large, at, bytes, size);
}

void bess_large_append(bess_db *db, const void *ref, const void *bytes, size_t size)
{
    struct large large;
    if (begin(db, ref, true, __func__, &large))
        insert(&large, large.size, bytes, size);
}

void bess_large_delete(bess_db *db, const void *ref, uint64_t at, uint64_t size)
{
    struct large large;
    if (!begin(db, ref, true, __func__, &large))
        return;
    if (at > large.size || size > large.size - at)
        attempt_unwind(db, fail(BESS_INVALID,
                                "cannot delete %" PRIu64 " bytes at byte %" PRIu64
                                " of a large object of %" PRIu64,
                                size, at, large.size));
    if (size)
        or_unwind(db, large_delete(&large, (struct range){at, size}));
}

void bess_large_truncate(bess_db *db, const void *ref, uint64_t size)
{
    struct large large;
    if (!begin(db, ref, true, __func__, &large))
        return;
    expect_room(&large, 0, size);
    if (size < large.size)
        or_unwind(db, large_delete(&large, (struct range){size, large.size - size}));
    extend(&large, size);
}

void bess_large_hint(bess_db *db, const void *ref, uint64_t size)
{
    struct large large;
    if (!begin(db, ref, true, __func__, &large))
        return;
    expect_room(&large, 0, size);
    or_unwind(db, large_hint(&large, size));
}
