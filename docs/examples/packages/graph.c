#include "graph.h"

#include <string.h>

/* The schema is plain structs, with BESS_REF(T) where a heap version would have T *. */

typedef struct package package;
typedef struct edge edge;

/* One for each name that the file mentions, even if nothing of that name is installed. The name itself is
 * the package's key in the index "packages". */
struct package {
    size_t number; /* from 0, so that a query can keep its marks in an array */
    bool installed;
    BESS_REF(edge) dependents;
    BESS_REF(edge) provided;
};

struct edge {
    BESS_REF(package) to;
    BESS_REF(edge) next;
};

/* The root "graph". */
typedef struct {
    size_t package_count;
} graph;

/* BeSS stores these descriptions, checks later programs against them, and learns from them where links are.
 */
static const bess_field package_fields[] = {BESS_FIELD(package, number), BESS_FIELD(package, installed),
                                            BESS_LINK(package, dependents), BESS_LINK(package, provided)};
static const bess_field edge_fields[] = {BESS_LINK(edge, to), BESS_LINK(edge, next)};
static const bess_field graph_fields[] = {BESS_FIELD(graph, package_count)};
static const bess_type package_type = BESS_TYPE(package, package_fields);
static const bess_type edge_type = BESS_TYPE(edge, edge_fields);
static const bess_type graph_type = BESS_TYPE(graph, graph_fields);

/* Loading. No call below is checked for failure: one that fails leaves the body and rolls it back. */

static void delete_edges(bess_db *db, BESS_REF(edge) first)
{
    while (first) {
        BESS_REF(edge) next = (*first)->next;
        bess_delete(db, first);
        first = next;
    }
}

/* There is no garbage collector: an object stays until it is deleted. */
static void delete_graph(bess_db *db, bess_index *names)
{
    bess_cursor *cursor = bess_index_range(names, NULL, 0, NULL, 0, 0);
    const void *name;
    size_t size;
    for (BESS_REF(package) p; (p = bess_cursor_next(cursor, &name, &size));) {
        bess_index_delete(names, name, size);
        delete_edges(db, (*p)->dependents);
        delete_edges(db, (*p)->provided);
        bess_delete(db, p);
    }
    bess_delete(db, bess_root(db, "graph", &graph_type));
}

static BESS_REF(package) find_or_add(bess_db *db, BESS_REF(graph) root, bess_index *names, const char *name)
{
    BESS_REF(package) p = bess_index_get(names, name, strlen(name));
    if (!p) {
        p = bess_new(db, &package_type);
        (*p)->number = (*root)->package_count++;
        bess_index_put(names, name, strlen(name), p);
    }
    return p;
}

static BESS_REF(edge) new_edge(bess_db *db, BESS_REF(package) to, BESS_REF(edge) next)
{
    BESS_REF(edge) e = bess_new(db, &edge_type);
    (*e)->to = to;
    (*e)->next = next;
    return e;
}

int graph_load(bess_db *db, void *argument)
{
    struct load *load = argument;
    bess_index *names = bess_index_open(db, "packages", BESS_CREATE);
    delete_graph(db, names);
    BESS_REF(graph) root = bess_new(db, &graph_type);
    bess_set_root(db, "graph", root);

    load->installed_count = 0;
    for (size_t i = 0; i < load->status->fact_count; i++) {
        const struct fact *fact = &load->status->facts[i];
        BESS_REF(package) p = find_or_add(db, root, names, fact->package);
        if (fact->relation == IS_INSTALLED) {
            load->installed_count += !(*p)->installed; /* it comes once for each architecture */
            (*p)->installed = true;
            continue;
        }
        BESS_REF(package) other = find_or_add(db, root, names, fact->other);
        if (fact->relation == DEPENDS_ON)
            (*other)->dependents = new_edge(db, p, (*other)->dependents);
        else
            (*p)->provided = new_edge(db, other, (*p)->provided);
    }
    return 0;
}

/* Querying: a breadth-first search that follows pointers, as it would on the heap. */

struct search {
    bool *found; /* by number */
    BESS_REF(package) * queue;
    size_t queued;
};

static void enqueue(struct search *search, BESS_REF(package) p)
{
    if (search->found[(*p)->number])
        return;
    search->found[(*p)->number] = true;
    search->queue[search->queued++] = p;
}

static void enqueue_dependents(struct search *search, BESS_REF(package) p)
{
    for (BESS_REF(edge) e = (*p)->dependents; e; e = (*e)->next)
        enqueue(search, (*e)->to);
}

static void expand(struct search *search, BESS_REF(package) p)
{
    enqueue_dependents(search, p);
    for (BESS_REF(edge) e = (*p)->provided; e; e = (*e)->next)
        enqueue_dependents(search, (*e)->to);
}

/* The index has the names in order already. */
static void list_found(bess_index *names, const bool *found, FILE *answer)
{
    bess_cursor *cursor = bess_index_range(names, NULL, 0, NULL, 0, 0);
    const void *name;
    size_t size;
    for (BESS_REF(package) p; (p = bess_cursor_next(cursor, &name, &size));)
        if (found[(*p)->number])
            fprintf(answer, "%.*s\n", (int)size, (const char *)name);
}

int graph_query(bess_db *db, void *argument)
{
    const struct query *query = argument;
    BESS_REF(graph) root = bess_root(db, "graph", &graph_type);
    bess_index *names = bess_index_open(db, "packages", 0);
    if (!root || !names)
        return NOTHING_LOADED;
    BESS_REF(package) start = bess_index_get(names, query->name, strlen(query->name));
    if (!start)
        return UNKNOWN_PACKAGE;

    /* Scratch memory is freed however the body ends. Memory from malloc would leak on a failure. */
    size_t count = (*root)->package_count;
    struct search search = {.found = bess_scratch(db, count * sizeof(bool)),
                            .queue = bess_scratch(db, count * sizeof(BESS_REF(package)))};
    enqueue(&search, start);
    for (size_t i = 0; i < (query->transitive ? search.queued : 1); i++)
        expand(&search, search.queue[i]);
    search.found[(*start)->number] = false;

    list_found(names, search.found, query->answer);
    return 0;
}
