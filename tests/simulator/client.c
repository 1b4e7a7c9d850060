/* A node's process: it opens, runs the scripts that it is given, tends the node meanwhile, and closes. With
 * threads, each user has one, and so has each database, to open, tend and close it. */
#include "tests/simulator/world.h"

#define LOG_NAME "log"

static int install(struct frame_store *store, struct run run, const uint8_t *bytes)
{
    memcpy(store->base + page_offset(run.first), bytes, page_offset(run.count));
    return BESS_OK;
}

static void discard(struct frame_store *store, struct run run)
{
    const struct database *database = CONTAINER_OF(store, struct database, store);
    each_user (user, database->client)
        if (user->copied & page_set(database->index, run.first, run.count))
            violation("%s drops a frame, and does not recall a user's copy", running_process()->name);
    memset(store->base + page_offset(run.first), 0xdd, page_offset(run.count));
}

/* After a fence or a commit whose outcome is unknown, a program closes and opens again. */
static bool has_lost_its_log(struct client *client)
{
    each_database (database, client) {
        const struct failure *failure = database->log ? &database->log->failure : NULL;
        if (!failure || !failure->status || failure->status == BESS_CONFLICT)
            continue;
        if (strstr(failure->message, "more of the log") || strstr(failure->message, "no sense"))
            violation("the log of %s fails: %s", client->process.name, failure->message);
        marks[MARK_FENCED_FOR_GOOD] += failure->status == BESS_DENIED;
        if (!client->closing)
            client_close(client);
        client->has_lost_log = true;
    }
    return client->has_lost_log;
}

int client_check(struct client *client, int status, const char *what)
{
    if (status)
        trace(&client->process, "could not %s: %s", what, bess_errmsg());
    marks[MARK_OUTCOME_UNKNOWN] += client->home && status == BESS_OUTCOME_UNKNOWN;
    if ((status == BESS_DENIED || status == BESS_IO || status == BESS_OUTCOME_UNKNOWN) && client->home &&
        has_lost_its_log(client))
        return status;
    if (status && client->log && is_shortage(client->log->failure.status)) {
        if (!client->threads)
            process_give_up();
        /* The other threads may be anywhere, even appending to a log that can no longer be written. */
        if (!client->closing)
            client_close(client);
        marks[MARK_FORCE_FAILS_AMONG_USERS] += status == BESS_OUTCOME_UNKNOWN && client->threads > 1;
    }
    if (status && status != BESS_CONFLICT && status != BESS_BUSY && status != BESS_UNAVAILABLE &&
        !is_shortage(status == BESS_OUTCOME_UNKNOWN && client->log ? client->log->failure.status : status) &&
        !strstr(bess_errmsg(), "the program has gone"))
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

static void free_database(struct database *database)
{
    node_free(database->node);
    database->node = NULL;
    if (database->client->home) {
        struct log *log = database->log;
        database->log = NULL;
        log_free(log);
        keeper_lines_close(&database->keepers);
    }
    database->remote->caller.link.calls->close(&database->remote->caller.link);
}

static int open_home(struct database *database)
{
    struct client *client = database->client;
    struct log *log = NULL;
    int rc =
        keeper_lines_open(&database->keepers, database->index, client->home, max64(client->wait_ms, 1000));
    if (!rc && client->home != HOME_SERVER)
        rc = hand_over(&database->keepers, database->index, true);
    if (!rc)
        rc = home_open(&database->keepers.parts, random_next(&world.random) | 1, &log);
    if (!rc && client->threads)
        log->latch = fiber_latch_init(&database->log_latch);
    database->log = log;
    return rc;
}

static int open_node(struct database *database)
{
    struct client *client = database->client;
    struct link *link = &database->remote->caller.link;
    uint64_t id = world.sites[database->index].database, checked_out = 0;
    database->log = client->log;
    int rc = client->log && world.mirror_count ? node_find_checkout(client->log, id, &checked_out) : BESS_OK;
    marks[MARK_OPENED_AWAY] += checked_out != 0;
    if (!rc && !checked_out)
        rc = link->calls->connect(link, client->wait_ms);
    if (!rc && client->home)
        rc = open_home(database);
    if (rc)
        return rc;
    struct remote_identity *identity = &database->remote->identity;
    *identity =
        (struct remote_identity){log_anchor(database->log)->id, client->process.life, .log = LOG_NAME};
    snprintf(identity->host, sizeof identity->host, "%s",
             client->stand_in ? "elsewhere" : client->process.name);
    client->process.recovering = !log_anchor(database->log)->closed;
    rc = node_open(&(struct node_parts){database->log, link, &database->store, id, client->cache_pages,
                                        client->wait_ms,
                                        client->threads ? fiber_latch_init(&database->latch) : NULL},
                   &database->node);
    marks[MARK_RECOVERY_ELSEWHERE] += !rc && client->stand_in && client->process.recovering;
    client->process.recovering = false;
    return rc;
}

static void open_database(struct database *database)
{
    struct client *client = database->client;
    if (remote_link_new(&database->line.channel,
                        (struct remote_options){"server", "db", false, client->wait_ms, false},
                        &database->remote))
        process_give_up();
    database->needs_log = true;
    if (client_check(client, open_node(database), "open")) {
        free_database(database);
        return;
    }
    while (database->node->away && !world.allows_absence && node_checkin(database->node, client->wait_ms))
        fiber_sleep(50);
    database->node->scan_pages = client->scans;
    node_lock(database->node);
    each_user (user, client)
        handle_attach(&user->handles[database->index]);
    node_unlock(database->node);
    database->open = true;
    process_tell(&client->process, NULL, world.now_ms);
}

static void close_database(struct database *database)
{
    struct client *client = database->client;
    database->open = false;
    each_user (user, client)
        handle_detach(&user->handles[database->index]);
    trace(&client->process, "closes");
    marks[MARK_FOLDED] += database->log->saved_between_bytes != 0;
    marks[MARK_RENEWAL] += database->node->link->renamed != 0;
    if (!client_check(client, node_stop(database->node), "close") && !database->node->away) {
        if (!has_several_logs(client))
            history_flushed(&client->process);
        database->needs_log = false;
        client->asked &= ~all_pages(database->index);
    }
    free_database(database);
}

void watch_checkpoint(const struct database *database)
{
    const struct client *client = database->client;
    const struct database *other = &client->databases[!database->index];
    bool shared = client->log && client->log->shares[0].start_lsn && client->log->shares[1].start_lsn;
    marks[MARK_LOG_SPACE_FREED]++;
    marks[MARK_CHECKPOINT_BESIDE_UNOPENED] += shared && !other->node;
    marks[MARK_CHECKPOINT_BESIDE_AWAY] += shared && other->open && !other->node->link->joined;
    marks[MARK_CHECKPOINT_BY_TENDER] += shared && running_fiber()->arg == database;
}

static void tend_home(struct database *database)
{
    bool used_server = home_facts(database->log).uses_server;
    home_tend(database->log);
    marks[MARK_FALL_BACK] += database->client->home != HOME_SERVER && home_facts(database->log).uses_server;
    marks[MARK_RETURN] += used_server && !home_facts(database->log).uses_server;
    database->home_tend_ms = world.now_ms + 250;
}

static void tend(struct database *database, uint64_t deadline_ms)
{
    struct node *node = database->node;
    uint64_t news_ms = database->line.connection ? pipe_next_ms(&database->line.connection->down) : NEVER;
    fiber_await(database, min64(min64(deadline_ms, news_ms), world.now_ms + world.lease_ms / 4));
    uint64_t checkpoints = node->checkpoints, rejoins = node->rejoins;
    node_tend(node);
    if (node->checkpoints > checkpoints && node->rejoins == rejoins)
        watch_checkpoint(database);
    if (node->cache_pages != database->client->cache_pages)
        node_set_cache_pages(node, database->client->cache_pages);
    if (node->away && (!world.allows_absence || one_in(16)))
        client_check(database->client, node_checkin(node, 0), "check in");
    if (database->client->home && world.now_ms >= database->home_tend_ms)
        tend_home(database);
    client_check(database->client, failure_report(&database->log->failure), "keep its log");
}

static void idle(struct user *user, uint64_t deadline_ms)
{
    if (user->client->threads)
        fiber_await(user, deadline_ms);
    else
        tend(user->client->databases, deadline_ms);
}

void user_linger(struct user *user, uint64_t ms)
{
    for (uint64_t end_ms = world.now_ms + ms; world.now_ms < end_ms;)
        idle(user, end_ms);
}

/* The node takes a while to notice. */
static void die(struct user *user)
{
    user_scribble(user);
    fiber_sleep(delay_ms(8 * world.network_ms));
    trace(running_process(), "finds its user dead");
    user->drafted = 0;
    each_handle (handle, user)
        if (handle->in_node.node)
            handle_replace(handle);
    user->killed = false;
}

static void work(void *arg)
{
    struct user *user = arg;
    struct client *client = user->client;
    user->fiber = running_fiber();
    while (!client->closing && !client->stand_in) {
        if (!*user->script && client->invent && world.now_ms >= user->next_ms)
            client->invent(user);
        if (*user->script) {
            user->status = script_run(user);
            user->successes += !user->status;
        } else if (!user->killed) {
            idle(user, client->invent ? user->next_ms : NEVER);
            continue;
        }
        if (user->killed)
            die(user);
        *user->script = '\0';
    }
    client->working--;
    process_tell(&client->process, NULL, world.now_ms);
}

static void keep_database(void *arg)
{
    enum { REOPEN_MS = 50 };
    struct database *database = arg;
    const struct client *client = database->client;
    while (world.now_ms < database->opens_ms && client->working)
        fiber_await(database, database->opens_ms);
    if (world.now_ms >= database->opens_ms)
        open_database(database);
    while (!database->open && client->working) {
        fiber_sleep(REOPEN_MS);
        open_database(database);
    }
    while (client->working)
        tend(database, NEVER);
    if (database->open)
        close_database(database);
}

static void run_threads(struct client *client)
{
    struct process *process = &client->process;
    if (client->log) {
        client->log->latch = fiber_latch_init(&client->log_latch);
        client->log->write_latch = fiber_latch_init(&client->write_latch);
    }
    each_user (user, client)
        fiber_start(process, work, user);
    each_database (database, client)
        fiber_start(process, keep_database, database);
    for (int i = 1; i < THREADS_MAX; i++)
        while (process->threads[i].process)
            fiber_await(process, NEVER);
}

static void run_alone(struct client *client)
{
    open_database(client->databases);
    if (!client->databases->open)
        return;
    work(client->users);
    close_database(client->databases);
}

static void client_main(void *arg)
{
    struct client *client = arg;
    if (!client->home && client_check(client, open_log(client), "open its log"))
        return;
    if (client->threads)
        run_threads(client);
    else
        run_alone(client);
    log_free(client->log);
    client->left = true;
    each_database (database, client)
        client->left &= !database->needs_log;
}

void client_start(struct client *client)
{
    static uint8_t frames[NODES_MAX][DATABASES][FIRST_PAGES / PAGES_PER_EXTENT * EXTENT_BYTES]
        __attribute__((aligned(PAGE_BYTES)));
    static struct draft drafts[NODES_MAX][USERS_MAX][PAGES];
    each_database (database, client) {
        int index = (int)(database - client->databases);
        *database = (struct database){client, index, line_to(&world.sites[index], database),
                                      .store = {frames[client->process.index][index], install, discard},
                                      .needs_log = database->needs_log && !client->left};
    }
    each_user (user, client) {
        *user = (struct user){client, .drafts = drafts[client->process.index][user - client->users],
                              .in_place = client->in_place || one_in(2),
                              .remote = user->remote && client->threads};
        for (int i = 0; i < DATABASES; i++)
            user->handles[i] = (struct handle){.user = user, .database = i};
    }
    client->working = max32(client->threads, 1);
    client->log = NULL;
    client->closing = client->left = client->has_lost_log = false;
    process_start(&client->process, client_main, client);
}

void client_close(struct client *client)
{
    client->closing = true;
    process_tell(&client->process, NULL, world.now_ms);
}

bool client_is_open(const struct client *client)
{
    for (int i = 0; i < (client->threads ? world.site_count : 1); i++)
        if (!client->databases[i].open)
            return false;
    return client->process.up;
}

void user_start(struct user *user, const char *script)
{
    snprintf(user->script, sizeof user->script, "%s", script);
    process_tell(&user->client->process, NULL, world.now_ms);
}

int user_finish(const struct user *user)
{
    run_until(!*user->script || !user->client->process.up);
    return user->client->process.up ? user->status : BESS_UNAVAILABLE;
}

int client_run(struct client *client, const char *script)
{
    user_start(client->users, script);
    return user_finish(client->users);
}
