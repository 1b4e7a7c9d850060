/* An engine whose page server is elsewhere. */
#include "client/engine/engine.h"

#include "client/remote/tcp_channel.h"

enum { FIRST_WAIT_MIN_MS = 1000 };

int networked_connect(const struct options *options, bool create, struct channel **channel,
                      struct remote_link **remote)
{
    struct shared_key key;
    int rc = *options->key ? key_read(options->key, &key) : BESS_OK;
    if (!rc)
        rc = tcp_channel_new(&options->server, *options->key ? &key : NULL, channel);
    explicit_bzero(&key, sizeof key);
    if (!rc)
        rc = remote_link_new(*channel,
                             (struct remote_options){options->server.text, options->path, create,
                                                     options->wait_ms, options->impatient},
                             remote);
    if (rc)
        return rc;
    struct link *link = &(*remote)->caller.link;
    return link->calls->connect(link, max64(options->wait_ms, FIRST_WAIT_MIN_MS));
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
    int rc = networked_connect(&engine->options, flags & BESS_CREATE, &engine->channel, &engine->remote);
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
    return engine_open_node(engine);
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
