/* Mirrors, the ways to keepers, a server's stand-ins for dead nodes, and an operator who runs "bess recover".
 */
#include "tests/simulator/world.h"

#include "recovery/doubts.h"

enum { WAIT_MS = 2000 };

static void mirror_main(void *arg)
{
    struct site *mirror = arg;
    if (keeper_open((struct keeper_options){.memory_bytes = one_in(4) ? 128 << 10 : 0}, &mirror->keeper))
        process_give_up();
    for (mirror->listening = true; !mirror->stopping;)
        fiber_await(mirror, min64(serve_connections(mirror), world.now_ms + 500));
    mirror->listening = false;
    end_sessions(mirror);
    keeper_free(mirror->keeper);
}

void mirror_start(struct site *mirror)
{
    mirror->stopping = false;
    process_start(&mirror->process, mirror_main, mirror);
}

void world_add_mirror(void)
{
    struct site *mirror = &world.mirrors[world.mirror_count];
    snprintf(mirror->process.name, sizeof mirror->process.name, "mirror%c", '0' + (int)world.mirror_count);
    mirror->process.index = NODES_MAX + DATABASES + (int)world.mirror_count++;
    mirror_start(mirror);
    run_until(mirror->listening);
}

static int open_disk(struct keeper_lines *keepers, int database)
{
    struct file root = current_folder(&running_process()->disk->disk);
    int rc = folder_make(&keepers->folder, &root, database ? "second" : "first");
    if (!rc)
        rc = folder_sync_parent(&keepers->folder);
    if (!rc)
        rc = local_keeper_open(&keepers->folder, LOG_LIMIT_MIN, &keepers->disk);
    keepers->parts.disk = rc ? NULL : &keepers->disk->link;
    return rc;
}

int keeper_lines_open(struct keeper_lines *keepers, int database, enum home_kind home, uint64_t wait_ms)
{
    struct site *server = &world.sites[database];
    *keepers = (struct keeper_lines){{.mirror_count = home >= HOME_MIRRORS ? world.mirror_count : 0,
                                      .owner = random_next(&world.random) | 1,
                                      .limit_bytes = LOG_LIMIT_MIN,
                                      .wait_ms = wait_ms,
                                      .name = "the log",
                                      .address = server->process.name,
                                      .database_name = "db"},
                                     .disk = NULL};
    int rc = BESS_OK;
    for (size_t i = 0; !rc && i <= keepers->parts.mirror_count; i++) {
        keepers->lines[i] = line_to(i ? &world.mirrors[i - 1] : server, NULL);
        rc = remote_keeper_new(&keepers->lines[i].channel, keepers->lines[i].site->process.name,
                               i ? NULL : "db", server->database, &keepers->remotes[i]);
        if (!rc)
            *(i ? &keepers->parts.mirrors[i - 1] : &keepers->parts.server) = &keepers->remotes[i]->link;
    }
    return rc || home != HOME_MIRRORS_AND_DISK ? rc : open_disk(keepers, database);
}

void keeper_lines_close(struct keeper_lines *keepers)
{
    for (size_t i = 0; i <= MIRRORS; i++)
        remote_keeper_free(keepers->remotes[i]);
    local_keeper_close(keepers->disk);
    file_close(&keepers->folder);
    memset(keepers, 0, sizeof *keepers);
}

static void check(int status, const char *what)
{
    if (status)
        trace(running_process(), "could not %s: %s", what, bess_errmsg());
    bool is_explained = status == BESS_UNAVAILABLE || status == BESS_BUSY || status == BESS_CONFLICT ||
                        (status == BESS_DENIED && strstr(bess_errmsg(), "taken for dead")) ||
                        is_shortage(status);
    if (status && !is_explained)
        violation("%s could not %s: %s", running_process()->name, what, bess_errmsg());
}

int hand_over(struct keeper_lines *keepers, int database, bool gently)
{
    struct numbers handed = {0}, spared = {0};
    int rc = home_hand_over(&keepers->parts, world.sites[database].database, &keepers->lines->channel.clock,
                            gently, &handed, &spared);
    marks[MARK_HANDED_OVER] += handed.count;
    numbers_free(&handed);
    numbers_free(&spared);
    return rc;
}

static void operator_main(void *unused)
{
    static struct keeper_lines keepers;
    (void)unused;
    do {
        for (int database = 0; database < world.site_count; database++) {
            int rc = keeper_lines_open(&keepers, database, HOME_MIRRORS, WAIT_MS);
            check(rc ? rc : hand_over(&keepers, database, false), "recover");
            keeper_lines_close(&keepers);
        }
        fiber_sleep(world.operator_repeats ? 500 : 0);
    } while (world.operator_repeats);
}

void operator_start(void)
{
    strcpy(world.operator.name, "admin");
    world.operator.index = NODES_MAX + DATABASES + MIRRORS;
    if (!world.operator.up)
        process_start(&world.operator, operator_main, NULL);
}

static int ask_coordinator(const struct coordinator *coordinator, struct keep_call call,
                           struct keep_reply *reply, void *arg)
{
    struct stand_in *stand_in = arg;
    struct remote_keeper *remote;
    stand_in->coordinator = line_to(&world.sites[coordinator->address[strlen("server")] - '0'], NULL);
    int rc = remote_keeper_new(&stand_in->coordinator.channel, coordinator->address, coordinator->name,
                               coordinator->database, &remote);
    if (!rc)
        rc = keeper_call(&remote->link, call, WAIT_MS, reply);
    remote_keeper_free(remote);
    marks[MARK_DOUBT_COMMITTED] += !rc && reply->outcome == KEPT_COMMITTED;
    marks[MARK_DOUBT_ABORTED] += !rc && reply->outcome == KEPT_ABORTED;
    return rc;
}

static int install(struct frame_store *store, struct run run, const uint8_t *bytes)
{
    memcpy(store->base + page_offset(run.first), bytes, page_offset(run.count));
    return BESS_OK;
}

static void discard(struct frame_store *store, struct run run)
{
    memset(store->base + page_offset(run.first), 0xdd, page_offset(run.count));
}

static int rejoin_and_leave(struct stand_in *stand_in, struct log *log)
{
    static uint8_t frames[DATABASES][STAND_INS][FIRST_PAGES / PAGES_PER_EXTENT * EXTENT_BYTES]
        __attribute__((aligned(PAGE_BYTES)));
    struct site *site = stand_in->site;
    struct frame_store store = {frames[site - world.sites][stand_in - site->stand_ins], install, discard};
    struct remote_link *remote;
    struct node *node = NULL;
    stand_in->line = line_to(site, NULL);
    int rc = remote_link_new(&stand_in->line.channel,
                             (struct remote_options){"server", "db", false, WAIT_MS, false}, &remote);
    if (rc)
        return rc;
    struct link *link = &remote->caller.link;
    remote->identity =
        (struct remote_identity){stand_in->node, stand_in->keepers.parts.owner, "server", "kept"};
    rc = node_open(&(struct node_parts){log, link, &store, site->database, 4, WAIT_MS, NULL}, &node);
    if (!rc)
        rc = node_stop(node);
    node_free(node);
    link->calls->close(link);
    return rc;
}

static void stand_in_main(void *arg)
{
    struct stand_in *stand_in = arg;
    struct log *log = NULL;
    trace(running_process(), "stands in for %016" PRIx64, stand_in->node);
    int rc = keeper_lines_open(&stand_in->keepers, (int)(stand_in->site - world.sites), HOME_SERVER, WAIT_MS);
    if (!rc)
        rc = home_take_over(&stand_in->keepers.parts, stand_in->node, &log);
    if (!rc && log)
        rc = doubts_settle(log, stand_in->site->database, ask_coordinator, stand_in);
    if (!rc && log)
        rc = rejoin_and_leave(stand_in, log);
    check(rc, "stand in");
    marks[rc ? MARK_STAND_IN_GIVES_UP : MARK_STAND_IN] += log != NULL;
    log_free(log);
    keeper_lines_close(&stand_in->keepers);
    stand_in->node = 0;
}

static bool offer_orphan(uint64_t id, bool is_complete, void *arg)
{
    struct site *site = arg;
    struct stand_in *place = NULL;
    for (struct stand_in *each = site->stand_ins; each < site->stand_ins + STAND_INS; each++) {
        if (each->node == id)
            return true;
        place = each->node ? place : each;
    }
    if (!place || !standing_allows_recovery(server_standing(site->server, id), is_complete))
        return false;
    place->site = site;
    place->node = id;
    fiber_start(&site->process, stand_in_main, place);
    return true;
}

void stand_ins_start(struct site *site)
{
    keeper_offer_orphans(site->keeper, world.now_ms, offer_orphan, site);
}

bool stand_ins_run(const struct site *site)
{
    for (int i = 0; i < STAND_INS; i++)
        if (site->stand_ins[i].node)
            return true;
    return false;
}
