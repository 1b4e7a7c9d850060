#include "oo1/stores/store.h"

#include "oo1/host/host.h"

#include <inttypes.h>

bool store_perform(struct store *store, const struct request *request, struct answer *answer)
{
    *answer = (struct answer){0};
    return !stop_signal() && store->kind->perform(store, request, answer);
}

bool store_close(struct store *store)
{
    bool ok = !store->state || store->kind->close(store);
    store->state = NULL;
    return ok;
}

bool answers_agree(const char *work, const struct store_kind *one, struct answer ones,
                   const struct store_kind *other, struct answer others)
{
    if (ones.visits == others.visits && ones.sum == others.sum)
        return true;
    return complain("the stores disagree on the %s: %s made %" PRIu64 " visits with sum %" PRIx64
                    ", but %s made %" PRIu64 " with sum %" PRIx64,
                    work, one->name, ones.visits, ones.sum, other->name, others.visits, others.sum);
}
