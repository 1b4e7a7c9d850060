#include "tests/unit/stage.h"

#include "client/node/state.h"
#include "server/state.h"
#include "tests/support/idle_user.h"

#include <unistd.h>

enum { CACHE_PAGES = 16, BUFFER_PAGES = 64, LOG_BYTES = 4 << 20 };

static struct server *server;
static struct file folder;

struct server *the_server(void)
{
    return server;
}

void server_start(void)
{
    struct file here = current_folder(system_disk()), data;
    expect_ok(file_open(&folder, &here, ".", DISK_FOLDER));
    if (access("data", F_OK) != 0) {
        uint64_t database;
        expect_ok(file_open(&data, &folder, "data", DISK_WRITE | DISK_CREATE));
        file_close(&data);
        expect_ok(server_create(&folder, "data", UINT64_C(1) << 44, &database));
    }
    struct server_options options = {.writable = true, .buffer_pages = BUFFER_PAGES, .log_bytes = LOG_BYTES};
    expect_ok(server_open(&folder, "data", options, &server));
}

void server_crash(void)
{
    server_free(server);
    server = NULL;
    file_close(&folder);
}

void server_close(void)
{
    expect_ok(server_stop(server));
    server_crash();
}

static int install(struct frame_store *store, struct run run, const uint8_t *bytes)
{
    require(run.first + run.count <= STAGE_PAGES);
    memcpy(store->base + page_offset(run.first), bytes, page_offset(run.count));
    return BESS_OK;
}

static void discard(struct frame_store *store, struct run run)
{
    memset(store->base + page_offset(run.first), 0xdd, page_offset(run.count));
}

int actor_start(struct actor *actor)
{
    if (access(actor->name, F_OK) != 0)
        expect_ok(log_create(&folder, actor->name, server_facts(server).database));
    if (!actor->log)
        expect_ok(log_open(&folder, actor->name, LOG_COMMITS, LOG_BYTES, &actor->log));
    actor->store = (struct frame_store){malloc(page_offset(STAGE_PAGES)), install, discard};
    actor->user = idle_user();
    int rc = server_connect(server, (struct introduction){log_anchor(actor->log)->id, 0, 0, "", ""}, NULL,
                            NULL, &actor->link);
    if (!rc)
        rc = node_open(&(struct node_parts){actor->log, actor->link, &actor->store,
                                            server_facts(server).database, CACHE_PAGES, 0, NULL},
                       &actor->node);
    if (rc)
        actor_crash(actor);
    else
        node_attach(actor->node, &actor->user);
    return rc;
}

void actor_cut_off(struct actor *actor)
{
    if (actor->node && actor->user.in_node.next)
        node_detach(&actor->user);
    node_free(actor->node);
    if (actor->link)
        actor->link->calls->close(actor->link);
    free(actor->store.base);
    *actor = (struct actor){.name = actor->name, .log = actor->log};
}

void actor_crash(struct actor *actor)
{
    actor_cut_off(actor);
    log_free(actor->log);
    actor->log = NULL;
}

void actor_close(struct actor *actor)
{
    expect_ok(node_stop(actor->node));
    actor_crash(actor);
}

int try_lock(struct actor *actor, uint32_t page, enum lock_mode mode)
{
    return node_acquire(actor->node, &actor->user, (struct run){page, 1}, mode);
}

uint64_t get(struct actor *actor, uint32_t page, uint32_t word)
{
    expect_ok(try_lock(actor, page, LOCK_SHARED));
    return load64(actor->store.base + page_offset(page) + word * sizeof(uint64_t));
}

void set(struct actor *actor, uint32_t page, uint32_t word, uint64_t value)
{
    expect_ok(try_lock(actor, page, LOCK_EXCLUSIVE));
    const uint8_t *before = actor->store.base + page_offset(page);
    uint64_t after[PAGE_WORDS];
    memcpy(after, before, sizeof after);
    require(after[word] != value);
    after[word] = value;
    struct words changed = {0};
    bit_set(changed.bits, word);
    expect_ok(node_update(actor->node, &actor->user, page, before, (const uint8_t *)after, &changed));
}

void commit(struct actor *actor)
{
    expect_ok(node_commit(&(struct node_user *){&actor->user}, 1, false));
}

void force_log(struct actor *actor)
{
    expect_ok(log_force(actor->log, log_end(actor->log)));
}

void ship(struct actor *actor, uint32_t page)
{
    expect_ok(cache_ship(actor->node, page));
}

void have_written(struct actor *actor)
{
    expect_ok(actor->link->calls->write(actor->link));
}

void checkpoint(struct actor *actor)
{
    expect_ok(log_space_checkpoint(actor->node));
}

static uint64_t read_disk(uint32_t page, uint64_t words[PAGE_WORDS])
{
    uint64_t psn;
    expect_ok(area_read(&server->storage.area, (struct run){page, 1}, &psn, (uint8_t *)words));
    return psn;
}

uint64_t word_on_disk(uint32_t page, uint32_t word)
{
    uint64_t words[PAGE_WORDS];
    read_disk(page, words);
    return words[word];
}

uint64_t psn_on_disk(uint32_t page)
{
    uint64_t words[PAGE_WORDS];
    return read_disk(page, words);
}
