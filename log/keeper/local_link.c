/* A keeper in a folder of the node's own, for the disk that follows a mirrored log. */
#include "log/keeper/keeper.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"

static void hear_reply(struct keeper_peer *peer, int status, const struct keep_reply *reply)
{
    struct local_keeper *local = CONTAINER_OF(peer, struct local_keeper, peer);
    local->status = status;
    local->reply = *reply;
}

static void local_start(struct keeper_link *link, const struct keep_call *call, uint64_t wait_ms)
{
    (void)wait_ms;
    CONTAINER_OF(link, struct local_keeper, link)->call = call;
}

static int local_finish(struct keeper_link *link, struct keep_reply *reply)
{
    struct local_keeper *local = CONTAINER_OF(link, struct local_keeper, link);
    keeper_serve(local->keeper, &local->peer, local->call, (struct standing){.expected = true}, 0);
    int rc = BESS_OK;
    if (local->peer.flush && keeper_flush_begin(local->keeper, UINT64_MAX)) {
        keeper_flush_run(local->keeper);
        rc = keeper_flush_end(local->keeper, 0);
    }
    keeper_disconnect(local->keeper, &local->peer);
    *reply = local->reply;
    return rc ? rc : local->status;
}

int local_keeper_open(const struct file *folder, uint64_t journal_bytes, struct local_keeper **local)
{
    struct local_keeper *opened = *local = memory_new(struct local_keeper);
    if (!opened)
        return fail_memory();
    opened->link = (struct keeper_link){folder->path, local_start, local_finish};
    opened->peer.reply = hear_reply;
    opened->peer.bytes = opened->bytes;
    int rc = keeper_open((struct keeper_options){folder, journal_bytes, 0, 0}, &opened->keeper);
    if (rc) {
        memory_delete(opened);
        *local = NULL;
    }
    return rc;
}

void local_keeper_close(struct local_keeper *local)
{
    if (!local)
        return;
    (void)keeper_stop(local->keeper);
    keeper_free(local->keeper);
    memory_delete(local);
}
