/* A port to a node in this process. */
#include "client/engine/engine.h"

#include "bess/base/memory.h"

struct direct_port {
    struct port port;
    struct engine *engine;
};

static struct engine *engine_of(struct port *port)
{
    return CONTAINER_OF(port, struct direct_port, port)->engine;
}

static struct node *node_of(struct port *port)
{
    return engine_of(port)->node;
}

static int direct_attach(struct port *port)
{
    node_lock(node_of(port));
    node_attach(node_of(port), port->user);
    node_unlock(node_of(port));
    return BESS_OK;
}

static void direct_detach(struct port *port, void (*tidy)(struct node_user *user))
{
    if (!port->user->node)
        return;
    node_lock(node_of(port));
    node_detach(port->user);
    tidy(port->user);
    node_unlock(node_of(port));
}

static int direct_close(struct port *port)
{
    struct engine *engine = engine_of(port);
    memory_delete(CONTAINER_OF(port, struct direct_port, port));
    return engine_put(engine);
}

static int direct_begin(struct port *port)
{
    return node_begin(node_of(port), port->user);
}

static int direct_acquire(struct port *port, struct run run, enum lock_mode mode, bool guess)
{
    return (guess ? node_guess : node_acquire)(node_of(port), port->user, run, mode);
}

static int direct_declare(struct port *port, const struct declaration *declaration, bool *whole)
{
    *whole = false;
    return node_declare(node_of(port), port->user, declaration);
}

static struct page_lock direct_declared(struct port *port, uint32_t page)
{
    return node_declared(port->user, page);
}

static int direct_update(struct port *port, uint32_t page, const uint8_t *before, const uint8_t *after,
                         const struct words *changed)
{
    return node_update(node_of(port), port->user, page, before, after, changed);
}

static int direct_send(struct port *port)
{
    (void)port;
    return BESS_OK;
}

static bool direct_has_changes(struct port *port)
{
    return port->user->transaction != NULL;
}

static uint64_t direct_savepoint(struct port *port)
{
    return node_savepoint(port->user);
}

static int direct_rollback(struct port *port, uint64_t savepoint)
{
    return node_rollback(node_of(port), port->user, savepoint);
}

static int direct_place(struct port *port, const struct placement *placement)
{
    return node_place(node_of(port), placement);
}

static int direct_confirm(struct port *port)
{
    return node_confirm(node_of(port), port->user);
}

static int direct_commit(struct port *const *ports, size_t count, bool lazy)
{
    struct node_user *users[COMMIT_USERS_MAX];
    for (size_t i = 0; i < count; i++)
        users[i] = ports[i]->user;
    bool changes = direct_has_changes(ports[0]);
    int rc = node_commit(users, count, lazy);
    if (rc || !changes)
        return rc;
    const struct keepers *keepers = engine_of(ports[0])->keepers;
    if (lazy || (keepers && keepers->disk))
        flusher_arm(&engine_of(ports[0])->node_log->flusher);
    tender_keep_log(engine_of(ports[0]));
    return BESS_OK;
}

static void direct_abort(struct port *port)
{
    node_abort(node_of(port), port->user);
}

static int direct_flush(struct port *port)
{
    return node_flush(node_of(port));
}

static int direct_truncate(struct port *port)
{
    return node_truncate(node_of(port));
}

static int direct_watch(struct port *port, enum watch_step step, const struct coming *coming,
                        struct watched *watched)
{
    return node_watch(node_of(port), port->user, step, coming, watched);
}

static int direct_survey(struct port *port, const struct page_survey *survey, uint64_t *psns)
{
    return node_survey(node_of(port), port->user, survey, psns);
}

static int direct_count(struct port *port, uint64_t values[PORT_COUNTERS])
{
    engine_count(engine_of(port), values);
    return BESS_OK;
}

int direct_port_open(struct disk *disk, const struct options *options, unsigned flags, struct node_user *user,
                     struct port **port, struct engine **engine)
{
    static const struct port_calls calls = {
        .attach = direct_attach,
        .detach = direct_detach,
        .close = direct_close,
        .begin = direct_begin,
        .acquire = direct_acquire,
        .declare = direct_declare,
        .declared = direct_declared,
        .update = direct_update,
        .send = direct_send,
        .has_changes = direct_has_changes,
        .savepoint = direct_savepoint,
        .rollback = direct_rollback,
        .place = direct_place,
        .confirm = direct_confirm,
        .commit = direct_commit,
        .abort = direct_abort,
        .flush = direct_flush,
        .truncate = direct_truncate,
        .watch = direct_watch,
        .survey = direct_survey,
        .count = direct_count,
    };
    struct direct_port *direct = memory_new(struct direct_port);
    int rc = direct ? engine_get(disk, options, flags, engine) : fail_memory();
    if (rc) {
        memory_delete(direct);
        return rc;
    }
    direct->engine = *engine;
    direct->port = (struct port){
        .calls = &calls,
        .user = user,
        .name = (*engine)->name,
        .database = (*engine)->database,
        .home = (*engine)->home,
        .cache_pages = (*engine)->cache_pages,
        .cache = &(*engine)->cache,
        .committer = (*engine)->node_log,
        .two_phase = (*engine)->has_home,
        .inherited = &(*engine)->inherited,
        .whole_pages = !options->networked,
    };
    user->page_count = node_facts((*engine)->node).page_count;
    *port = &direct->port;
    return BESS_OK;
}
