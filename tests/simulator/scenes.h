/* For named histories. Nothing is delayed, so the server writes pages only when a script asks it to, or while
 * someone waits. */
#pragma once

#include "tests/simulator/world.h"

static struct client *const first = &world.clients[0], *const second = &world.clients[1],
                            *const third = &world.clients[2];
static struct site *const site = &world.sites[0];

#define must(client, script) expect_ok(client_run((client), (script)))

static inline void open_client(struct client *client)
{
    client_start(client);
    must(client, "c");
}

static inline void begin_with(uint64_t seed)
{
    world_begin(seed);
    open_client(first);
    open_client(second);
}

static inline void restart_server(void)
{
    process_crash(&site->process, true);
    server_start(site);
}

static inline void restart(struct client *client)
{
    process_crash(&client->process, true);
    open_client(client);
}

static inline void expect_kept_waiting(struct client *client, const char *script, int status)
{
    uint64_t wait_ms = client->wait_ms;
    client->wait_ms = 3 * (uint64_t)world.lease_ms;
    if (client_run(client, script) != status)
        violation("\"%s\" is not kept waiting", script);
    client->wait_ms = wait_ms;
}

/* Of the node's next record for page A. */
static inline uint64_t psn_of(const struct client *client)
{
    return ((const struct frame *)map_at(&client->databases->node->frames, page_number(0)))->psn;
}
