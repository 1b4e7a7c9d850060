/* Carrying out a program's calls. A program may have bugs, so nothing that it sends is taken on trust. */
#include "client/node_server/state.h"

#include <stdio.h>

/* One call, and its reply's body. */
struct work {
    struct program *program;
    struct proxy *proxy;
    const struct call *call;
    const uint8_t *body;
    struct reply *reply;
    union {
        struct opened opened;
        uint64_t counters[PORT_COUNTERS];
        struct watched watched;
        uint64_t psns[EXTENT_PAGES];
    } result;
    size_t result_size;
    int descriptor;
};

static int fail_nonsense(void)
{
    return fail(BESS_INVALID, "the node server got a call that makes no sense");
}

static int serve_open(struct work *work)
{
    struct open_call open;
    if (work->call->body_size != sizeof open)
        return fail_nonsense();
    memcpy(&open, work->body, sizeof open);
    open.server[sizeof open.server - 1] = open.name[sizeof open.name - 1] = open.key[sizeof open.key - 1] =
        '\0';
    struct database *database;
    int rc = database_get(work->program->server, &open, work->call->wait_ms, &database);
    if (rc)
        return rc;
    work->proxy = proxy_new(work->program, work->call->handle, database);
    if (!work->proxy) {
        database_put(database);
        return fail_memory();
    }
    const struct engine *engine = database->engine;
    struct opened *opened = &work->result.opened;
    *opened = (struct opened){.database = engine->database,
                              .home = engine->home,
                              .cache_pages = engine->cache_pages,
                              .lease_index = database->index,
                              .whole_pages = engine->server != NULL,
                              .has_own_log = !database->server->node_log};
    (void)snprintf(opened->name, sizeof opened->name, "%s", *open.server ? engine->name : open.name);
    work->proxy->user.page_count = node_facts(engine->node).page_count;
    work->result_size = sizeof *opened;
    work->descriptor = engine->cache.descriptor;
    return BESS_OK;
}

static int serve_attach(struct work *work)
{
    struct proxy *proxy = work->proxy;
    if (proxy->user.node)
        return fail_nonsense();
    proxy->user.in_place = work->call->in_place;
    node_lock(node_of(proxy));
    node_attach(node_of(proxy), &proxy->user);
    node_unlock(node_of(proxy));
    return BESS_OK;
}

static int serve_close(struct work *work)
{
    int rc = node_flush(node_of(work->proxy));
    struct failure cause;
    failure_keep(&cause, rc ? fail_while(rc, "the last commits may be lost") : BESS_OK);
    proxy_end(work->proxy);
    work->proxy = NULL;
    return failure_report(&cause);
}

static int serve_begin(struct work *work)
{
    struct proxy *proxy = work->proxy;
    if (!proxy->user.node || proxy_runs(proxy))
        return fail_nonsense();
    *proxy->state = STATE_CALL;
    work->program->running |= proxy->bit; /* first, so that a stop sees it */
    if (work->program->server->stopping)
        return fail(BESS_UNAVAILABLE, "the node server is stopping");
    int rc = node_begin(node_of(proxy), &proxy->user);
    database_publish_lease(proxy->database);
    if (rc == BESS_CORRUPT) /* such as when the page server has another of that name */
        proxy->database->is_doubtful = true;
    return rc;
}

static int serve_flush(struct work *work)
{
    return node_flush(node_of(work->proxy));
}

static int serve_truncate(struct work *work)
{
    return node_truncate(node_of(work->proxy));
}

static int serve_place(struct work *work)
{
    struct placement placement;
    if (work->call->body_size != sizeof placement)
        return fail_nonsense();
    memcpy(&placement, work->body, sizeof placement);
    placement.area[AREA_NAME_MAX] = '\0';
    placement.is_wish = work->body[offsetof(struct placement, is_wish)] != 0;
    return node_place(node_of(work->proxy), &placement);
}

static int serve_count(struct work *work)
{
    engine_count(work->proxy->database->engine, work->result.counters);
    work->result_size = sizeof work->result.counters;
    return BESS_OK;
}

static int serve_nothing(struct work *work)
{
    (void)work;
    return BESS_OK;
}

static bool asks_soundly(const struct call *call)
{
    struct run run = call->run;
    return run.count && run.count <= EXTENT_PAGES - run.first % EXTENT_PAGES &&
           extent_of(run.first) < EXTENT_MAX && (call->mode == LOCK_SHARED || call->mode == LOCK_EXCLUSIVE);
}

static int serve_acquire(struct work *work)
{
    const struct call *call = work->call;
    if (!asks_soundly(call))
        return fail_nonsense();
    return (call->kind == CALL_GUESS ? node_guess : node_acquire)(node_of(work->proxy), &work->proxy->user,
                                                                  call->run, call->mode);
}

/* With the whole page, the program can declare its other objects without a call. */
static int serve_declare(struct work *work)
{
    const struct call *call = work->call;
    struct proxy *proxy = work->proxy;
    if (!asks_soundly(call) || !grains_any(call->object) ||
        !grains_include(lock_on(call->object, call->mode).exclusive, call->changing))
        return fail_nonsense();
    struct declaration declaration = {call->run.first, call->mode, call->object, call->changing, false};
    int rc = node_declare(node_of(proxy), &proxy->user, &declaration);
    work->reply->whole = !rc && node_widen(node_of(proxy), &proxy->user, declaration.page, declaration.mode);
    return rc;
}

static int serve_confirm(struct work *work)
{
    return node_confirm(node_of(work->proxy), &work->proxy->user);
}

static int serve_watch(struct work *work)
{
    _Static_assert(sizeof work->result == sizeof(struct opened), "a reply has room for no more");
    struct proxy *proxy = work->proxy;
    enum watch_step step = work->call->mode;
    struct coming coming;
    if (work->call->body_size != sizeof coming || !proxy->user.node || step > WATCH_END ||
        proxy->user.transaction || (step != WATCH_END && !proxy_runs(proxy)))
        return fail_nonsense();
    memcpy(&coming, work->body, sizeof coming);
    if (coming.count > COMING_MAX)
        return fail_nonsense();
    work->result_size = sizeof work->result.watched;
    return node_watch(node_of(proxy), &proxy->user, step, &coming, &work->result.watched);
}

static int serve_survey(struct work *work)
{
    struct page_survey survey;
    if (work->call->body_size != sizeof survey || work->proxy->user.transaction ||
        work->body[offsetof(struct page_survey, lets_go)] > 1)
        return fail_nonsense();
    memcpy(&survey, work->body, sizeof survey);
    if (survey.pages.extent >= extent_of(work->proxy->user.page_count))
        return fail_nonsense();
    work->result_size = sizeof work->result.psns;
    return node_survey(node_of(work->proxy), &work->proxy->user, &survey, work->result.psns);
}

static int log_updates(struct work *work)
{
    uint32_t *at = &work->reply->logged_bytes;
    while (*at < work->call->body_size) {
        struct update_head head;
        uint32_t left = work->call->body_size - *at;
        if (left < sizeof head)
            return fail_nonsense();
        memcpy(&head, work->body + *at, sizeof head);
        if (head.size > left - sizeof head)
            return fail_nonsense();
        int rc = node_update_by_patch(node_of(work->proxy), &work->proxy->user, head.page,
                                      (struct patch){work->body + *at + sizeof head, head.size});
        if (rc)
            return rc;
        *at += (uint32_t)sizeof head + head.size;
    }
    return BESS_OK;
}

static int serve_rollback(struct work *work)
{
    return node_rollback(node_of(work->proxy), &work->proxy->user, work->call->savepoint);
}

static int gather_users(const struct work *work, struct node_user **users, size_t *count)
{
    const struct engine *first = work->proxy->database->engine;
    for (uint32_t rest = work->call->handles; rest; rest &= rest - 1) {
        struct proxy *proxy = work->program->proxies[lowest_bit(rest)];
        if (!proxy || !proxy_runs(proxy))
            return fail_nonsense();
        for (size_t i = 0; i < *count; i++)
            if (users[i]->node == node_of(proxy))
                return fail_nonsense();
        if (proxy->database->engine->node_log != first->node_log)
            return fail_different_logs(first->name, proxy->database->engine->name);
        users[(*count)++] = &proxy->user;
    }
    return work->call->handles & work->proxy->bit ? BESS_OK : fail_nonsense();
}

static int serve_commit(struct work *work)
{
    struct node_user *users[HANDLES_MAX];
    size_t count = 0;
    int rc = gather_users(work, users, &count);
    if (rc)
        return rc;
    bool changes = false;
    for (size_t i = 0; i < count; i++)
        changes |= users[i]->transaction != NULL;
    struct held_reply *held = &work->program->held;
    rc = node_commit_or_promise(users, count, work->call->lazy, &held->lsn);
    if (!rc && held->lsn) {
        held->database = work->proxy->database;
        held->is_unsent = true;
    }
    struct engine *engine = work->proxy->database->engine;
    if (!rc && changes && work->call->lazy)
        flusher_arm(&engine->node_log->flusher);
    if (!rc && changes)
        tender_keep_log(engine);
    for (uint32_t rest = work->call->handles & ~work->proxy->bit; rest; rest &= rest - 1)
        proxy_settle(work->program->proxies[lowest_bit(rest)]);
    return rc;
}

static int serve_abort(struct work *work)
{
    node_abort(node_of(work->proxy), &work->proxy->user);
    return BESS_OK;
}

static int (*const handlers[CALL_KINDS])(struct work *work) = {
    [CALL_OPEN] = serve_open,         [CALL_ATTACH] = serve_attach,   [CALL_CLOSE] = serve_close,
    [CALL_BEGIN] = serve_begin,       [CALL_FLUSH] = serve_flush,     [CALL_COUNT] = serve_count,
    [CALL_NEWS] = serve_nothing,      [CALL_ACQUIRE] = serve_acquire, [CALL_GUESS] = serve_acquire,
    [CALL_DECLARE] = serve_declare,   [CALL_CONFIRM] = serve_confirm, [CALL_SEND] = serve_nothing,
    [CALL_ROLLBACK] = serve_rollback, [CALL_COMMIT] = serve_commit,   [CALL_ABORT] = serve_abort,
    [CALL_TRUNCATE] = serve_truncate, [CALL_PLACE] = serve_place,     [CALL_WATCH] = serve_watch,
    [CALL_SURVEY] = serve_survey,
};

static void take_releases(struct proxy *proxy, const struct call *call)
{
    const uint32_t *pages = (const void *)(call + 1);
    for (uint32_t i = 0; proxy->user.node && i < call->released_count; i++) {
        proxy->releasing = pages[i] + UINT64_C(1);
        node_release(node_of(proxy), &proxy->user, pages[i]);
    }
    proxy->releasing = 0;
}

static int dispatch(struct work *work, size_t size)
{
    enum { WAIT_BITS = 41 };
    const struct call *call = work->call;
    if (size < sizeof *call || call->kind >= CALL_KINDS || call->handle >= HANDLES_MAX ||
        size != sizeof *call + call->released_count * sizeof(uint32_t) + call->body_size ||
        call->wait_ms >> WAIT_BITS)
        return fail_nonsense();
    work->body = (const uint8_t *)(call + 1) + call->released_count * sizeof(uint32_t);
    struct proxy *proxy = work->proxy = work->program->proxies[call->handle];
    if (!proxy)
        return call->kind == CALL_OPEN ? serve_open(work) : fail_nonsense();
    bool runs = proxy_runs(proxy);
    if (call->kind == CALL_OPEN || (call->kind >= CALL_ACQUIRE && !runs))
        return fail_nonsense();
    proxy->user.read_only = call->read_only;
    proxy->user.no_restore = call->no_restore;
    proxy->user.demotes = call->demotes;
    proxy->user.retries = call->retries;
    proxy->user.wait_ms = call->wait_ms;
    proxy->user.patience_ms = call->patience_ms;
    take_releases(proxy, call);
    int rc = call->kind >= CALL_SEND ? log_updates(work) : BESS_OK;
    return rc ? rc : handlers[call->kind](work);
}

size_t call_serve(struct program *program, size_t size, int *descriptor)
{
    struct work work;
    work.program = program;
    work.proxy = NULL;
    work.call = (const void *)program->call;
    work.result_size = 0;
    work.descriptor = -1;
    struct reply *reply = work.reply = (void *)program->reply;
    *reply = (struct reply){0};
    struct failure outcome;
    int rc = dispatch(&work, size);
    reply->status = rc ? failure_keep(&outcome, rc) : BESS_OK;
    uint8_t *body = work.proxy ? proxy_report(work.proxy, reply) : (uint8_t *)(reply + 1);
    reply->body_size = (uint32_t)(rc ? strlen(outcome.message) : work.result_size);
    memcpy(body, rc ? (const void *)outcome.message : &work.result, reply->body_size);
    *descriptor = work.descriptor;
    return (size_t)(body - program->reply) + reply->body_size;
}
