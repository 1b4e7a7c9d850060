/* Memory and clean-up calls that belong to an attempt. */
#include "client/api/attempt.h"

#include <stdlib.h>

struct block {
    struct list link;
    max_align_t bytes[];
};

struct deferred {
    struct list link;
    void (*cleanup)(void *arg, int status);
    void *arg;
};

void *bess_scratch(bess_db *db, size_t size)
{
    if (!call_begin(db, __func__))
        return NULL;
    struct block *block = size < PTRDIFF_MAX - sizeof *block ? calloc(1, sizeof *block + size) : NULL;
    if (!block)
        attempt_unwind(db, fail(BESS_LIMIT, "out of memory for %zu bytes of scratch", size));
    struct attempt *outermost = db->attempt;
    while (outermost->parent)
        outermost = outermost->parent;
    list_append(&outermost->scratch, &block->link);
    return block->bytes;
}

void scratch_free(void *memory)
{
    struct block *block = CONTAINER_OF(memory, struct block, bytes);
    list_remove(&block->link);
    free(block);
}

void bess_defer(bess_db *db, void (*cleanup)(void *arg, int status), void *arg)
{
    /* Not call_begin: whatever fails in a body, the clean-up must be called. */
    struct attempt *attempt = attempt_of(db);
    if (!attempt) {
        (void)call_begin(db, __func__);
        return;
    }
    if (!cleanup)
        attempt_unwind(db, fail(BESS_INVALID, "bess_defer needs a function to call"));
    struct deferred *deferred = malloc(sizeof *deferred);
    if (!deferred) {
        cleanup(arg, BESS_LIMIT);
        attempt_unwind(db, fail_memory());
    }
    deferred->cleanup = cleanup;
    deferred->arg = arg;
    list_append(attempt->deferred.next, &deferred->link); /* at the head */
}

void scratch_release(struct attempt *attempt, int status)
{
    list_each_safe (at, &attempt->deferred) {
        struct deferred *deferred = CONTAINER_OF(at, struct deferred, link);
        deferred->cleanup(deferred->arg, status);
        free(deferred);
    }
    list_each_safe (at, &attempt->scratch)
        free(CONTAINER_OF(at, struct block, link));
}
