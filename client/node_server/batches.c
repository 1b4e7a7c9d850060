/* Replies to commits, held until the log is forced. Waking a thread costs more than all else that a small
 * commit does, so only the first thread of a batch waits for the disk, and then it sends the replies of all.
 */
#include "client/node_server/state.h"

#include <sys/socket.h>

void batch_init(struct batch *batch)
{
    system_latch_init(&batch->latch);
    system_latch_init(&batch->turn);
    list_init(&batch->programs);
}

void batch_destroy(struct batch *batch)
{
    system_latch_destroy(&batch->latch);
    system_latch_destroy(&batch->turn);
}

static struct program *program_at(struct list *link)
{
    return CONTAINER_OF(link, struct program, held.in_batch);
}

/* Returns the LSN that they need. */
static uint64_t take_all(struct batch *batch, struct list *taken)
{
    uint64_t lsn = 0;
    latch_lock(&batch->latch.latch);
    list_each_safe (at, &batch->programs) {
        list_remove(at);
        list_append(taken, at);
        lsn = max64(lsn, program_at(at)->held.lsn);
    }
    latch_unlock(&batch->latch.latch);
    return lsn;
}

static void release(struct program *program, struct log *log, bool forced)
{
    struct held_reply *held = &program->held;
    struct reply *reply = (void *)program->reply;
    if (!forced && log_force_together(log, held->lsn)) { /* its own record may be in an earlier frame */
        struct failure outcome;
        reply->status = failure_keep(&outcome, fail_commit_unforced());
        reply->body_size = (uint32_t)strlen(outcome.message);
        memcpy(program->reply + held->size, outcome.message, reply->body_size);
    }
    /* The others must not wait for a program that cannot be answered. It will take the server for lost. */
    if (send(program->socket, reply, held->size + reply->body_size, MSG_DONTWAIT | MSG_NOSIGNAL) < 0)
        (void)shutdown(program->socket, SHUT_WR);
    held->is_unsent = false;
    sem_post(&held->sent);
}

void batch_join(struct program *program, size_t reply_size)
{
    struct database *database = program->held.database;
    struct batch *batch = &database->batch;
    program->held.size = reply_size;
    latch_lock(&batch->latch.latch);
    bool is_first = list_empty(&batch->programs);
    list_append(&batch->programs, &program->held.in_batch);
    latch_unlock(&batch->latch.latch);
    if (!is_first)
        return;

    struct log *log = database->engine->node_log->log;
    struct list taken;
    list_init(&taken);
    latch_lock(&batch->turn.latch);
    bool forced = !log_force_together(log, take_all(batch, &taken));
    latch_unlock(&batch->turn.latch);
    list_each_safe (at, &taken) /* a program may go as soon as it is released, so the list is left as it is */
        release(program_at(at), log, forced);
}

void batch_leave(struct program *program)
{
    while (program->held.database && sem_wait(&program->held.sent))
        continue;
    program->held.database = NULL;
}
