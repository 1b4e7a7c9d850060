/* A node's process: it opens, runs the scripts that it is given, tends the node meanwhile, and closes. */
#include "tests/simulator/world.h"

#define LOG_NAME "log"

static int install(struct frame_store *store, struct run run, const uint8_t *bytes)
{
    memcpy(store->base + page_offset(run.first), bytes, page_offset(run.count));
    return BESS_OK;
}

static void discard(struct frame_store *store, struct run run)
{
    const struct client *client = CONTAINER_OF(store, struct client, store);
    if (client->copied & page_set(run.first, run.count))
        violation("%s drops a frame, and does not recall its user's copy", client->process.name);
    memset(store->base + page_offset(run.first), 0xdd, page_offset(run.count));
}

int client_check(struct client *client, int status, const char *what)
{
    if (status)
        trace(&client->process, "could not %s: %s", what, bess_errmsg());
    if (status && client->log && is_shortage(client->log->failure.status))
        process_give_up();
    if (status && status != BESS_CONFLICT && status != BESS_BUSY && status != BESS_UNAVAILABLE &&
        !is_shortage(status))
        violation("%s could not %s: %s", client->process.name, what, bess_errmsg());
    return status;
}

static int open_log(struct client *client)
{
    struct disk *disk = &client->process.disk->disk;
    struct file root = current_folder(disk);
    if (client->reader)
        return log_open_none(disk->random(disk) | 1, "no log", &client->log);
    int rc = log_open(&root, LOG_NAME, LOG_COMMITS, client->log_bytes, &client->log);
    if (rc != BESS_NOT_FOUND)
        return rc;
    rc = log_create(&root, LOG_NAME, 0);
    return rc ? rc : log_open(&root, LOG_NAME, LOG_COMMITS, client->log_bytes, &client->log);
}

static int open_node(struct client *client)
{
    if (remote_link_new(&client->channel,
                        (struct remote_options){"server", "db", false, client->wait_ms, false},
                        &client->remote))
        process_give_up();
    struct link *link = &client->remote->caller.link;
    int rc = link->calls->connect(link, client->wait_ms);
    if (!rc)
        rc = open_log(client);
    if (rc)
        return rc;
    struct remote_identity *identity = &client->remote->identity;
    *identity = (struct remote_identity){log_anchor(client->log)->id, client->process.life, .log = LOG_NAME};
    snprintf(identity->host, sizeof identity->host, "%s",
             client->stand_in ? "elsewhere" : client->process.name);
    client->process.recovering = !log_anchor(client->log)->closed;
    rc = node_open(&(struct node_parts){client->log, link, &client->store, client->remote->database,
                                        client->cache_pages, client->wait_ms, NULL},
                   &client->node);
    marks[MARK_RECOVERY_ELSEWHERE] += !rc && client->stand_in && client->process.recovering;
    client->process.recovering = false;
    return rc;
}

static void tend(struct client *client, uint64_t deadline_ms)
{
    uint64_t news_ms = client->connection ? pipe_next_ms(&client->connection->down) : NEVER;
    fiber_await_news(min64(min64(deadline_ms, news_ms), world.now_ms + world.lease_ms / 4));
    node_tend(client->node);
    client_check(client, client->log->failure.status, "keep its log");
}

void client_linger(struct client *client, uint64_t ms)
{
    for (uint64_t end_ms = world.now_ms + ms; world.now_ms < end_ms;)
        tend(client, end_ms);
}

static void work(struct client *client)
{
    user_attach(client);
    client->node->scan_pages = client->scans;
    while (!client->closing && !client->stand_in) {
        if (!*client->script && client->invent && world.now_ms >= client->next_ms)
            client->invent(client);
        if (!*client->script) {
            tend(client, client->invent ? client->next_ms : NEVER);
            continue;
        }
        client->status = script_run(client);
        client->successes += !client->status;
        *client->script = '\0';
    }
    node_detach(&client->user);
    client->copied = 0;
}

static void client_main(struct process *process)
{
    struct client *client = CONTAINER_OF(process, struct client, process);
    client->status = client_check(client, open_node(client), "open");
    if (!client->status) {
        work(client);
        trace(process, "closes");
        client->status = client_check(client, node_stop(client->node), "close");
    }
    if (!client->status) {
        history_flushed(process);
        client->left = true;
        client->asked = 0;
    }
    node_free(client->node);
    client->node = NULL;
    client->remote->caller.link.calls->close(&client->remote->caller.link);
    log_free(client->log);
}

void client_start(struct client *client)
{
    static uint8_t frames[NODES_MAX][PAGES / PAGES_PER_EXTENT * EXTENT_BYTES]
        __attribute__((aligned(PAGE_BYTES)));
    static struct draft drafts[NODES_MAX][PAGES];
    client->drafts = drafts[client - world.clients];
    client->channel = simulated_channel;
    client->store = (struct frame_store){frames[client - world.clients], install, discard};
    client->copied = 0;
    client->log = NULL;
    client->node = NULL;
    client->closing = client->left = false;
    *client->script = '\0';
    process_start(&client->process, client_main);
}

int client_run(struct client *client, const char *script)
{
    snprintf(client->script, sizeof client->script, "%s", script);
    fiber_tell(client->process.threads, world.now_ms);
    run_until(!*client->script || !client->process.up);
    return client->process.up ? client->status : BESS_UNAVAILABLE;
}
