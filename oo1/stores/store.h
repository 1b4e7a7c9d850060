/* What a store must do to be measured. To add one, write its file here and list it in store.c. */
#pragma once

#include "oo1/settings.h"
#include "oo1/workload/workload.h"

enum { STORES_MAX = 9, INSERTS_PER_RUN_MAX = 4 };

struct store {
    const struct store_kind *kind;
    const struct settings *settings;
    void *state;     /* the kind's own; NULL while the store is closed */
    const char *uri; /* for BeSS, in place of its folder; or NULL */
};

struct store_kind {
    /* Also its folder. Names that start alike are set-ups of one store, and a ratio takes the fastest. */
    const char *name;
    bool in_memory; /* it has no files, and stays open from its load to the end */

    /* Opens the store, making it if need be. Whatever this leaves in `state`, even on failure, gets closed.
     */
    bool (*open)(struct store *store);

    /* Runs one whole transaction. A part that is missing may be a failure or just a wrong answer. */
    bool (*perform)(struct store *store, const struct request *request, struct answer *answer);
    bool (*close)(struct store *store);
};

extern const struct store_kind store_bess, store_bess_declared, store_heap, store_lmdb, store_lmdb_writemap,
    store_lmdb_random, store_berkeley, store_sqlite, store_pmemobj;

/* Sets `kinds`, which has room for STORES_MAX and then NULL, to those in a list of names with commas between.
 */
bool stores_select(const char *list, const struct store_kind **kinds);

/* For a peer's `open`: makes its folder, and a zeroed state. NULL, with a message, if it cannot. */
void *store_begin(struct store *store, size_t size);

/* The least of the times of the stores whose names start with `family`; or if that is NULL, of all but BeSS
 * and the heap. Negative if they have none. */
double stores_fastest(const struct store_kind *const *kinds, const double *times, const char *family);

/* Fails without a word once a signal has asked the run to stop. */
bool store_perform(struct store *store, const struct request *request, struct answer *answer);

/* A store that is closed already is allowed. */
bool store_close(struct store *store);

bool answers_agree(const char *work, const struct store_kind *one, struct answer ones,
                   const struct store_kind *other, struct answer others);

/* Of its column in a table. */
static inline int store_width(const struct store_kind *kind, int least)
{
    int width = (int)strlen(kind->name);
    return width > least ? width : least;
}

/* With every insert made. */
static inline uint32_t most_parts(const struct settings *settings)
{
    return settings->parts + settings->runs * INSERTS_PER_RUN_MAX * INSERT_PARTS;
}
