/* libpmemobj on an ordinary file, as fast as it goes. The parts are one array in the root object, so that
 * there is no allocation and no index, and a link is only the offset half of a PMEMoid. A transaction
 * snapshots just the old bytes that it changes. Lazily, it is told that the file is persistent memory, and so
 * never syncs. */
#include "oo1/host/host.h"
#include "oo1/stores/store.h"

#include <libpmemobj.h>
#include <stdlib.h>
#include <unistd.h>

typedef struct part part;
typedef uint64_t part_link;

typedef struct {
    PMEMobjpool *pool;
    uint64_t first; /* the offset of a part 0, in whose place the count is */
    uint32_t *count;
    bool failed;
} session;

#include "oo1/stores/pointers.h"

/* Up to so many parts, one snapshot of them all is quicker than an insert's one for each target. */
enum { SNAPSHOT_PARTS_MAX = 100000 };

static uint64_t pool_id;

static inline part *address_of(part_link link)
{
    part *address = pmemobj_direct((PMEMoid){pool_id, link});
    if (!address) /* the pool is open, and the link is not 0 */
        __builtin_unreachable();
    return address;
}

static inline void *declare(session *self, void *bytes, size_t size)
{
    self->failed = self->failed || pmemobj_tx_add_range_direct(bytes, size);
    return bytes;
}

static inline part_link find(session *self, uint32_t id)
{
    return id <= *self->count ? self->first + (uint64_t)id * PART_BYTES : 0;
}

static part_link add_part(session *self, uint32_t id)
{
    *self->count = id;
    *address_of(find(self, id)) = (part){0};
    return find(self, id);
}

/* Parts beyond the count need no snapshot, only to be flushed at the commit. */
static void make_room(session *self, uint32_t count)
{
    declare(self, self->count, sizeof *self->count);
    part *first = address_of(self->first + (*self->count + UINT64_C(1)) * PART_BYTES);
    self->failed = self->failed ||
                   pmemobj_tx_xadd_range_direct(first, (size_t)count * PART_BYTES, POBJ_XADD_NO_SNAPSHOT);
}

/* Each snapshot takes a sync, and a range that lies within an earlier one takes none. */
static void declare_all(session *self)
{
    if (*self->count)
        declare(self, address_of(find(self, 1)), (size_t)*self->count * PART_BYTES);
}

static struct answer scan(session *self, bool updating)
{
    struct answer answer = {0};
    if (updating)
        declare_all(self);
    for (uint32_t id = 1; id <= *self->count; id++) {
        struct attributes *attributes = &address_of(find(self, id))->attributes;
        answer_add(&answer, updating ? update(attributes) : visit(attributes));
    }
    return answer;
}

static void load_all(session *self, const struct request *request)
{
    part_link *links = calloc(request->count + (size_t)1, sizeof *links);
    self->failed |= !links;
    if (links)
        load(self, request, links);
    free(links);
}

static struct answer change(session *self, const struct request *request)
{
    struct answer answer = {0};
    if (request->operation == OPERATION_UPDATE_ALL)
        return scan(self, true);
    if (request->operation == OPERATION_INSERT && *self->count <= SNAPSHOT_PARTS_MAX)
        declare_all(self);
    if (request->operation == OPERATION_LOAD || request->operation == OPERATION_INSERT)
        make_room(self, request->count);
    if (request->operation == OPERATION_INSERT)
        return insert(self, request);
    if (request->operation == OPERATION_LOAD)
        load_all(self, request);
    else
        for (uint32_t i = 0; i < request->count; i++)
            answer_add(&answer, update_part(self, find(self, request->ids[i])));
    return answer;
}

static bool perform(struct store *store, const struct request *request, struct answer *answer)
{
    session *self = store->state;
    if (!request_writes(request)) {
        *answer = request->operation == OPERATION_SCAN ? scan(self, false) : walk(self, request);
        return true;
    }
    self->failed = pmemobj_tx_begin(self->pool, NULL, TX_PARAM_NONE) != 0;
    if (!self->failed)
        *answer = change(self, request);
    if (pmemobj_tx_stage() == TX_STAGE_WORK && self->failed)
        pmemobj_tx_abort(ENOMEM);
    else if (pmemobj_tx_stage() == TX_STAGE_WORK)
        pmemobj_tx_commit();
    return !pmemobj_tx_end() || complain("pmemobj: %s", pmemobj_errormsg());
}

static bool open_store(struct store *store)
{
    static const char path[] = "pmemobj/pool";
    session *self = store_begin(store, sizeof *self);
    if (!self || setenv("PMEM_IS_PMEM_FORCE", store->settings->lazy ? "1" : "0", 1))
        return false;
    size_t size = (2 + (size_t)most_parts(store->settings)) * PART_BYTES;
    self->pool = access(path, F_OK) ? pmemobj_create(path, "parts", 2 * PMEMOBJ_MIN_POOL + 3 * size, 0666)
                                    : pmemobj_open(path, "parts");
    PMEMoid root = self->pool ? pmemobj_root(self->pool, size) : OID_NULL;
    if (OID_IS_NULL(root))
        return complain("pmemobj: %s", pmemobj_errormsg());

    /* The undo log grows by this much at a time, and each step takes several syncs. */
    long long undo_bytes = (long long)size;
    if (pmemobj_ctl_set(self->pool, "tx.cache.size", &undo_bytes))
        return complain("pmemobj: %s", pmemobj_errormsg());
    pool_id = root.pool_uuid_lo;
    self->first = (root.off + PART_BYTES - 1) / PART_BYTES * PART_BYTES;
    self->count = (void *)address_of(self->first);
    return true;
}

static bool close_store(struct store *store)
{
    session *self = store->state;
    if (self->pool)
        pmemobj_close(self->pool);
    free(self);
    return true;
}

const struct store_kind store_pmemobj = {"pmemobj", false, open_store, perform, close_store};
