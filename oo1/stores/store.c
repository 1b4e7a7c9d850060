#include "oo1/stores/store.h"

#include "oo1/host/host.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

static const struct store_kind *const all_kinds[STORES_MAX] = {
    &store_bess,     &store_bess_declared, &store_lmdb,    &store_lmdb_writemap, &store_lmdb_random,
    &store_berkeley, &store_sqlite,        &store_pmemobj, &store_heap};

static bool is_named(const struct store_kind *kind, const char *name, size_t length)
{
    return !strncmp(kind->name, name, length) && (!kind->name[length] || kind->name[length] == '-');
}

bool stores_select(const char *list, const struct store_kind **kinds)
{
    bool wanted[STORES_MAX] = {false};
    for (const char *name = list; name;
         name = name[strcspn(name, ",")] ? name + strcspn(name, ",") + 1 : NULL) {
        size_t length = strcspn(name, ",");
        bool found = false;
        for (size_t i = 0; i < STORES_MAX; i++)
            if (is_named(all_kinds[i], name, length))
                wanted[i] = found = true;
        if (!found)
            return complain("--stores needs names from " ALL_STORES ", not \"%.*s\"", (int)length, name);
    }
    for (size_t i = 0; i < STORES_MAX; i++)
        if (wanted[i])
            *kinds++ = all_kinds[i];
    *kinds = NULL;
    return true;
}

void *store_begin(struct store *store, size_t size)
{
    store->state = mkdir(store->kind->name, 0777) == 0 || errno == EEXIST ? calloc(1, size) : NULL;
    if (!store->state)
        print_message("%s: %s", store->kind->name, strerror(errno));
    return store->state;
}

double stores_fastest(const struct store_kind *const *kinds, const double *times, const char *family)
{
    double best = -1;
    for (size_t i = 0; kinds[i]; i++) {
        bool counts =
            family ? is_named(kinds[i], family, strlen(family))
                   : kinds[i] != &store_bess && kinds[i] != &store_bess_declared && kinds[i] != &store_heap;
        if (counts && (best < 0 || times[i] < best))
            best = times[i];
    }
    return best;
}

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
