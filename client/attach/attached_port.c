/* A port to a node server. A transaction that needs nothing new, and changes nothing, makes no call. */
#include "client/attach/state.h"

#include "bess/base/memory.h"
#include "bess/os/cancel.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

static int call_for(struct port *port, enum call_kind kind)
{
    return exchange(attached_of(port), (struct call){.kind = kind}, NULL);
}

static bool change_state(struct attached_port *attached, uint32_t from, uint32_t to)
{
    return atomic_compare_exchange_strong(&attached->connection->board->states[attached->handle], &from, to);
}

static bool is_leased(const struct attached_port *attached)
{
    return connection_is_leased(attached->connection, attached->lease_index);
}

/* So that not even a write to the wrong descriptor can reach the cache. */
static void give_up_writing(struct page_file *cache)
{
    put_off_cancellation();
    char path[32];
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", cache->descriptor);
    int reading = descriptor_above_standard(open(path, O_RDONLY | O_CLOEXEC));
    if (reading < 0)
        return;
    close(cache->descriptor);
    cache->descriptor = reading;
}

static int attached_attach(struct port *port)
{
    struct attached_port *attached = attached_of(port);
    if (!port->user->in_place)
        give_up_writing(&attached->cache);
    attached->protection = port->user->in_place ? PROT_READ | PROT_WRITE : PROT_READ;
    return call_for(port, CALL_ATTACH);
}

static void attached_detach(struct port *port, void (*tidy)(struct node_user *user))
{
    (void)port;
    (void)tidy;
}

static int attached_close(struct port *port)
{
    put_off_cancellation();
    struct attached_port *attached = attached_of(port);
    struct node_connection *connection = attached->connection;
    struct node_user last = {.wait_ms = port->user->wait_ms};
    port->user = &last; /* its pages are gone, and the reply names none */
    int rc = port->database ? call_for(port, CALL_CLOSE) : BESS_OK;
    if (rc == BESS_UNAVAILABLE)
        rc = attached->has_lazy_commits ? fail_while(rc, "the last commits may be lost") : BESS_OK;
    region_free(&attached->cache.region);
    if (attached->cache.descriptor >= 0)
        close(attached->cache.descriptor);
    connection->handles &= ~(1U << attached->handle);
    if (!connection->handles)
        connection_close(connection);
    map_free(&attached->declared, sizeof(struct page_lock));
    memory_delete(attached);
    return rc;
}

/* If the node server is lost, it may go on without this handle at any time. */
static void end(struct attached_port *attached)
{
    struct node_connection *connection = attached->connection;
    attached->port.user->running = attached->has_changes = false;
    attached->savepoint = attached->update_bytes = 0;
    attached->port.is_full = false;
    if (attached->declared.count)
        map_free(&attached->declared, sizeof(struct page_lock));
    connection->running &= ~(1U << attached->handle);
    if (!connection->failure.status)
        return;
    attached->port.lose_all(attached->port.user);
    if (!connection->running)
        (void)shutdown(connection->socket, SHUT_RDWR);
}

static int attached_begin(struct port *port)
{
    struct attached_port *attached = attached_of(port);
    port->user->running =
        !port->user->retries && is_leased(attached) && change_state(attached, 0, STATE_RUNNING);
    int rc = port->user->running ? BESS_OK : call_for(port, CALL_BEGIN);
    if (!rc) {
        attached->connection->running |= 1U << attached->handle;
        return BESS_OK;
    }
    struct failure cause;
    failure_keep(&cause, rc);
    if (port->user->running) /* the cache's view could not grow */
        (void)call_for(port, CALL_ABORT);
    end(attached);
    port->lose_all(port->user);
    return failure_report(&cause);
}

static int attached_acquire(struct port *port, struct run run, enum lock_mode mode, bool guess)
{
    struct call call = {.kind = guess ? CALL_GUESS : CALL_ACQUIRE, .run = run, .mode = (uint8_t)mode};
    return exchange(attached_of(port), call, NULL);
}

static int attached_declare(struct port *port, const struct declaration *declaration, bool *whole)
{
    struct attached_port *attached = attached_of(port);
    struct page_lock *lock = map_enter(&attached->declared, declaration->page, sizeof *lock);
    if (!lock)
        return fail_memory();
    struct call call = {.kind = CALL_DECLARE,
                        .run = {declaration->page, 1},
                        .mode = (uint8_t)declaration->mode,
                        .object = declaration->object,
                        .changing = declaration->changing};
    struct extras extras = {0};
    int rc = exchange(attached, call, &extras);
    if (!rc)
        *lock = lock_union(*lock, lock_on(declaration->object, declaration->mode));
    *whole = extras.whole;
    return rc;
}

static struct page_lock attached_declared(struct port *port, uint32_t page)
{
    const struct page_lock *lock = map_get(&attached_of(port)->declared, page);
    return lock ? *lock : lock_on_page(LOCK_NONE);
}

static int attached_send(struct port *port)
{
    return attached_of(port)->update_bytes ? call_for(port, CALL_SEND) : BESS_OK;
}

/* It cannot send by itself: a call may take pages from the handle, which is in the midst of going through
 * them. */
static int attached_update(struct port *port, uint32_t page, const uint8_t *before, const uint8_t *after,
                           const struct words *changed)
{
    struct attached_port *attached = attached_of(port);
    struct update_head head = {page, 0};
    invariant(attached->update_bytes + sizeof head + PATCH_MAX <= UPDATES_BYTES);
    uint8_t *at = attached->updates + attached->update_bytes;
    head.size = (uint32_t)patch_encode(at + sizeof head, before, after, changed, &(size_t){0});
    memcpy(at, &head, sizeof head);
    attached->update_bytes += (uint32_t)sizeof head + head.size;
    attached->has_changes = true;
    port->is_full = attached->update_bytes + sizeof head + PATCH_MAX > UPDATES_BYTES;
    return BESS_OK;
}

static bool attached_has_changes(struct port *port)
{
    return attached_of(port)->has_changes;
}

static uint64_t attached_savepoint(struct port *port)
{
    return attached_of(port)->savepoint;
}

static int attached_rollback(struct port *port, uint64_t savepoint)
{
    struct attached_port *attached = attached_of(port);
    (void)attached_send(port); /* what cannot be logged is undone at once */
    if (attached->savepoint == savepoint)
        return failure_report(&attached->connection->failure);
    int rc = exchange(attached, (struct call){.kind = CALL_ROLLBACK, .savepoint = savepoint}, NULL);

    /* The node may undo the pages without the handle hearing of it, and a twin would bring the changes back.
     */
    if (attached->connection->failure.status)
        port->lose_all(port->user);
    return rc;
}

static int attached_confirm(struct port *port)
{
    struct attached_port *attached = attached_of(port);
    bool untold = is_leased(attached) && change_state(attached, STATE_RUNNING, STATE_RUNNING);
    return untold ? BESS_OK : call_for(port, CALL_CONFIRM);
}

static int attached_commit(struct port *const *ports, size_t count, bool lazy)
{
    struct attached_port *first = attached_of(ports[0]);
    bool has_changes = first->has_changes;
    if (!has_changes && lazy && is_leased(first) && change_state(first, STATE_RUNNING, 0)) {
        end(first);
        return BESS_OK;
    }
    struct call call = {.kind = CALL_COMMIT, .lazy = lazy};
    struct extras extras = {0};
    int rc = BESS_OK;
    for (size_t i = 0; !rc && i < count; i++) {
        call.handles |= 1U << attached_of(ports[i])->handle;
        rc = i ? attached_send(ports[i]) : BESS_OK;
    }
    if (!rc)
        rc = exchange(first, call, &extras);
    bool lost = first->connection->failure.status;
    if (rc && lost && extras.sent && has_changes)
        rc = fail_while(BESS_OUTCOME_UNKNOWN, "the commit may or may not have been made");
    if (first->port.user->running && !lost)
        return rc;
    for (size_t i = 0; i < count; i++) {
        struct attached_port *attached = attached_of(ports[i]);
        attached->has_lazy_commits =
            lazy ? attached->has_lazy_commits || (has_changes && !rc) : rc && attached->has_lazy_commits;
        end(attached);
    }
    return rc;
}

static void attached_abort(struct port *port)
{
    struct attached_port *attached = attached_of(port);
    (void)attached_send(port);
    if (attached->connection->failure.status || !change_state(attached, STATE_RUNNING, 0))
        (void)call_for(port, CALL_ABORT);
    end(attached);
}

static int attached_flush(struct port *port)
{
    int rc = call_for(port, CALL_FLUSH);
    attached_of(port)->has_lazy_commits &= rc != BESS_OK;
    return rc;
}

static int attached_place(struct port *port, const struct placement *placement)
{
    return exchange(attached_of(port), (struct call){.kind = CALL_PLACE, .body_size = sizeof *placement},
                    &(struct extras){.body = placement});
}

static int attached_truncate(struct port *port)
{
    return call_for(port, CALL_TRUNCATE);
}

static int attached_watch(struct port *port, enum watch_step step, const struct coming *coming,
                          struct watched *watched)
{
    struct extras extras = {.body = coming, .result = watched, .result_size = sizeof *watched};
    return exchange(attached_of(port),
                    (struct call){.kind = CALL_WATCH, .mode = (uint8_t)step, .body_size = sizeof *coming},
                    &extras);
}

static int attached_survey(struct port *port, const struct page_survey *survey, uint64_t *psns)
{
    struct extras extras = {.body = survey, .result = psns, .result_size = EXTENT_PAGES * sizeof *psns};
    return exchange(attached_of(port), (struct call){.kind = CALL_SURVEY, .body_size = sizeof *survey},
                    &extras);
}

static int attached_count(struct port *port, uint64_t values[PORT_COUNTERS])
{
    struct extras extras = {.result = values, .result_size = PORT_COUNTERS * sizeof *values};
    return exchange(attached_of(port), (struct call){.kind = CALL_COUNT}, &extras);
}

const struct port_calls attached_calls = {
    .attach = attached_attach,
    .detach = attached_detach,
    .close = attached_close,
    .begin = attached_begin,
    .acquire = attached_acquire,
    .declare = attached_declare,
    .declared = attached_declared,
    .update = attached_update,
    .send = attached_send,
    .has_changes = attached_has_changes,
    .savepoint = attached_savepoint,
    .rollback = attached_rollback,
    .confirm = attached_confirm,
    .commit = attached_commit,
    .abort = attached_abort,
    .flush = attached_flush,
    .place = attached_place,
    .truncate = attached_truncate,
    .watch = attached_watch,
    .survey = attached_survey,
    .count = attached_count,
};
