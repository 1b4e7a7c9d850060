/* An engine whose page server is elsewhere. */
#include "client/engine/engine.h"

#include "client/remote/tcp_channel.h"

enum { FIRST_WAIT_MIN_MS = 1000 };

static int make_link(const struct options *options, bool create, struct channel **channel,
                     struct remote_link **remote)
{
    struct shared_key key;
    int rc = *options->key ? key_read(options->key, &key) : BESS_OK;
    if (!rc)
        rc = tcp_channel_new(&options->server, *options->key ? &key : NULL, channel);
    explicit_bzero(&key, sizeof key);
    return rc ? rc
              : remote_link_new(*channel,
                                (struct remote_options){options->server.text, options->path, create,
                                                        options->wait_ms, options->impatient},
                                remote);
}

static int connect_first(struct remote_link *remote)
{
    struct link *link = &remote->caller.link;
    return link->calls->connect(link, max64(remote->options.wait_ms, FIRST_WAIT_MIN_MS));
}

int networked_connect(const struct options *options, bool create, struct channel **channel,
                      struct remote_link **remote)
{
    int rc = make_link(options, create, channel, remote);
    return rc ? rc : connect_first(*remote);
}

/* Data that is checked out opens with no server, so then the log must say which database it is. */
static int find_database(struct engine *engine)
{
    struct remote_link *remote = engine->remote;
    uint64_t database = engine->shared_log ? address_find(engine->node_log, &engine->options) : 0;
    int rc = database ? node_find_checkout(engine->node_log->log, database, &remote->home) : BESS_OK;
    remote->database = remote->home ? database : 0;
    return rc || remote->database ? rc : connect_first(remote);
}

static int do_without_log(struct engine *engine)
{
    struct log *log;
    int rc = log_open_none(system_disk()->random(system_disk()) | 1, engine->name, &log);
    return rc ? rc : node_log_adopt(log, &engine->node_log);
}

int networked_start(struct engine *engine, unsigned flags)
{
    engine->writable = engine->node_log != NULL;
    int rc = make_link(&engine->options, flags & BESS_CREATE, &engine->channel, &engine->remote);
    if (!rc)
        rc = find_database(engine);
    if (rc)
        return rc;
    engine->home = engine->remote->home;
    engine->link = &engine->remote->caller.link;
    rc = engine_claim_database(engine, engine->remote->database);
    if (!rc && !engine->writable)
        rc = do_without_log(engine);
    if (rc)
        return rc;
    engine_introduce(engine);
    engine->remote->identity = engine->self;
    rc = engine_open_node(engine);
    if (rc || engine->options.stays_away || !node_facts(engine->node).away)
        return rc;
    return node_checkin(engine->node, max64(engine->options.wait_ms, FIRST_WAIT_MIN_MS));
}

void networked_free(struct engine *engine)
{
    node_free(engine->node);
    if (engine->remote)
        engine->remote->caller.link.calls->close(&engine->remote->caller.link);
    struct channel *channel = engine->channel;
    engine->channel = NULL; /* first, for a fork may come at any time */
    if (channel)
        tcp_channel_free(channel);
}
