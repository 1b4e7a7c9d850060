/* Chapter 5 of Panagos's thesis: three traversals of two databases, under each way to log and to call back,
 * with one client and then more. It runs in the working directory, and leaves no process behind.
 *
 *   names.c   the words for these things, and --only     model.c   loads from measured costs
 *   module.c  the database and its traversals            mva.c     the arithmetic of a closed network
 *   client.c  a client's process                         thesis.c  the thesis's figures beside ours
 *   study.c   the runs                                   report.c, saved.c  tables; JSON, out and in */
#pragma once

#include "oo1/settings.h"
#include "oo1/speed/force.h"

#include <stddef.h>

enum database { DATABASE_SMALL, DATABASE_LARGE, DATABASE_COUNT };
enum traversal { UPDATE_ONE, UPDATE_ALL, UPDATE_REPEAT, TRAVERSAL_COUNT };
enum scheme { SL_RCB, SL_WCB, CL_RCB, CL_WCB, MIRROR_WCB, SCHEME_COUNT };

enum figure {
    FIGURE_TRANSACTIONS, /* that were timed */
    FIGURE_RESPONSE_US,
    FIGURE_PER_S, /* of all clients together */

    /* The rest are for each transaction. */
    FIGURE_MESSAGES,
    FIGURE_SHIPPED_BYTES, /* to the page server, apart from the log */
    FIGURE_LOG_BYTES,
    FIGURE_LOG_SENT_BYTES,
    FIGURE_EVICTIONS, /* in the steady state, also the pages fetched */
    FIGURE_CALLBACKS,
    FIGURE_CLIENT_CPU_US,
    FIGURE_SERVER_CPU_US,
    FIGURE_MIRROR_CPU_US,
    FIGURE_OTHER_CPU_US, /* of the rest of the machine, which spoils the times */
    FIGURE_SERVER_WRITTEN_BYTES,
    FIGURE_COUNT
};

extern const char *const database_names[DATABASE_COUNT], *const traversal_names[TRAVERSAL_COUNT],
                                                             *const scheme_names[SCHEME_COUNT],
                                                                 *const figure_names[FIGURE_COUNT];

struct series {
    enum database database;
    enum traversal traversal;
    enum scheme scheme;
    double points[CLIENTS_MAX][FIGURE_COUNT]; /* n clients are at n - 1 */
};

enum { SERIES_MAX = DATABASE_COUNT * TRAVERSAL_COUNT * SCHEME_COUNT };

struct study_results {
    uint32_t parts, clients, runs, turn_ms, cache_kib, processors;
    struct disk_costs disk;
    uint32_t module_pages[DATABASE_COUNT]; /* that the first module's parts lie on; 0 if it was left out */
    uint32_t series_count;
    struct series series[SERIES_MAX];
};

/* The large database's transactions are long enough to need fewer. */
static inline uint32_t runs_on(enum database database, uint32_t runs)
{
    return database == DATABASE_LARGE ? (runs + 4) / 5 : runs;
}

static inline bool logs_at_server(enum scheme scheme)
{
    return scheme == SL_RCB || scheme == SL_WCB;
}

static inline bool logs_at_client(enum scheme scheme)
{
    return scheme == CL_RCB || scheme == CL_WCB;
}

/* The place of a word among `count` names, in any case; or `count`. */
uint32_t name_find(const char *const *names, uint32_t count, const char *word, size_t size);

/* Adds a list of databases, traversals and schemes to `only`. Of a kind that has none named, all are run. */
bool study_select(const char *list, uint32_t *only);

/* Lists the chosen series, as yet with no figures. */
void study_plan(uint32_t only, struct study_results *results);

/* NULL if it was left out. */
const struct series *study_find(const struct study_results *results, enum database database,
                                enum traversal traversal, enum scheme scheme);

bool study_measure(const struct settings *settings, struct study_results *results);
bool study_report(const struct settings *settings, const struct study_results *results);
bool study_print_json(const struct study_results *results);

/* Reads back what was measured. All that follows from it is worked out anew. */
bool study_load(const char *path, struct study_results *results);
