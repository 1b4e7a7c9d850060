/* An engine whose page server is elsewhere. */
#include "client/engine/engine.h"

#include "client/remote/tcp_channel.h"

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

/* A program that starts again finds the locks of its last life freed. */
static int hand_over_the_dead(const struct engine *engine)
{
    struct numbers handed = {0}, spared = {0};
    int rc =
        home_hand_over(&engine->keepers->parts, engine->database, system_clock(), true, &handed, &spared);
    numbers_free(&handed);
    numbers_free(&spared);
    return rc;
}

static int open_home(struct engine *engine)
{
    const struct options *options = &engine->options;
    struct log *log = NULL;
    int rc = keepers_open(options, engine->database, &engine->keepers);
    if (!rc && options->mirror_count)
        rc = hand_over_the_dead(engine);
    if (!rc && options->dead_node)
        rc = keepers_take_over(engine->keepers, engine->database, options->dead_node, &log);
    else if (!rc)
        rc = home_open(&engine->keepers->parts, system_disk()->random(system_disk()) | 1, &log);
    if (!rc && !log)
        rc = fail(BESS_NOT_FOUND, "there is nothing to recover");
    if (!rc)
        rc = node_log_adopt(log, &engine->node_log);
    return rc ? rc : flusher_start(&engine->node_log->flusher);
}

int networked_start(struct engine *engine, unsigned flags)
{
    engine->writable = engine->node_log || engine->has_home;
    int rc = make_link(&engine->options, flags & BESS_CREATE, &engine->channel, &engine->remote);
    if (!rc)
        rc = find_database(engine);
    if (rc)
        return rc;
    engine->home = engine->remote->home;
    engine->link = &engine->remote->caller.link;
    rc = engine_claim_database(engine, engine->remote->database);
    if (!rc && !engine->node_log)
        rc = engine->has_home ? open_home(engine) : do_without_log(engine);
    if (rc)
        return rc;
    engine_introduce(engine);
    engine->remote->identity = engine->self;
    rc = engine_open_node(engine);
    if (rc || engine->options.stays_away || !node_facts(engine->node).away)
        return rc;
    return node_checkin(engine->node, max64(engine->options.wait_ms, FIRST_WAIT_MIN_MS));
}

void networked_disconnect(struct channel **channel, struct remote_link *remote)
{
    if (remote)
        remote->caller.link.calls->close(&remote->caller.link);
    struct channel *freed = *channel;
    *channel = NULL; /* first, for a fork may come at any time */
    if (freed)
        tcp_channel_free(freed);
}

void networked_free(struct engine *engine)
{
    node_free(engine->node);
    networked_disconnect(&engine->channel, engine->remote);
}
