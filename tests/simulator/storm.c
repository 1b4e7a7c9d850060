/* The faults that a random world suffers. */
#include "tests/simulator/weather.h"

#include <errno.h>

static struct process *random_process(void)
{
    return one_in(3) ? &world.sites[below(world.site_count)].process
                     : &world.clients[below(weather.nodes)].process;
}

static struct site *site_of(struct process *process)
{
    return process->index < NODES_MAX ? NULL : CONTAINER_OF(process, struct site, process);
}

void restart(struct process *process)
{
    if (site_of(process)) {
        server_start(site_of(process));
        return;
    }
    struct client *client = CONTAINER_OF(process, struct client, process);
    if ((client->left || client->home) && process->disk && one_in(2)) { /* its log may go */
        simulated_free(process->disk);
        process->disk = NULL;
    }
    client->stand_in = !weather.calm && !client->left && !client->reader && !client->home && one_in(4);
    client_start(client);
    if (!weather.calm && client->threads && world.site_count > 1 && one_in(2))
        client->databases[below(DATABASES)].opens_ms = world.now_ms + below(one_in(2) ? 300 : 3000);
}

static void light_fuse(struct process *process)
{
    process->fuse = 1 + below(24);
    process->fuse_cuts_power = !one_in(3);
}

static void trouble_connection(struct client *client)
{
    struct connection *connection =
        client->databases[below(client->threads ? world.site_count : 1)].line.connection;
    if (!connection)
        return;
    if (one_in(connection->fetches->open ? 4 : 2)) {
        trace(&client->process, "HAS ITS CONNECTION BROKEN");
        client->late_join_ms = one_in(3) ? below(400) : 0;
        connection_break(connection, 2 * world.lease_ms);
        return;
    }
    trace(&client->process, "HAS ITS CONNECTION STALLED");
    (one_in(3) ? &connection->up : &connection->down)->stalled_to_ms = world.now_ms + below(world.lease_ms);
}

static void end_shortage(struct process *process)
{
    process->memory_odds = 0;
    if (process->disk) {
        process->disk->capacity_bytes = UINT64_MAX;
        process->disk->fault = (struct fault){0};
    }
}

static void cause_shortage(struct process *process)
{
    struct simulated_disk *disk = process->disk;
    uint32_t kind = below(8);
    trace(process, "HAS SHORTAGE %u", kind);
    if (kind < 4) {
        process->memory_odds = 2U << below(6);
    } else if (kind < 5) {
        disk->capacity_bytes = simulated_bytes(disk, ".");
    } else if (kind < 6) {
        enum operation operation = one_in(2) ? OPERATION_READ : below(OPERATION_KINDS);
        disk->fault = (struct fault){operation, disk->counts[operation] + 1 + below(8), false, EIO};
    } else {
        end_shortage(process);
    }
}

static void cause_fault(void)
{
    struct process *process = random_process();
    struct client *client = &world.clients[below(weather.nodes)];
    uint32_t kind = below(10);
    if (!process->up) {
        return;
    } else if (kind < 2) {
        process_crash(process, !one_in(3));
    } else if (kind < 4) {
        light_fuse(process);
    } else if (kind < 7) {
        trouble_connection(client);
    } else if (kind < 9) {
        trace(process, "IS PAUSED");
        process->paused_to_ms = world.now_ms + below(min32(3 * world.lease_ms, 1500));
    } else if (site_of(process)) {
        marks[MARK_SERVER_STOP]++;
        site_of(process)->stopping = true;
    } else {
        client_close(client);
    }
}

static void trouble_keeper_line(void)
{
    struct connection *chosen = NULL;
    uint32_t count = 0;
    list_each (at, &world.connections)
        if (connection_at(at)->line && !connection_at(at)->database && one_in(++count))
            chosen = connection_at(at);
    if (!chosen)
        return;
    trace(chosen->process, "HAS TROUBLE ON A LINE TO %s", chosen->site->process.name);
    if (one_in(2))
        (one_in(2) ? &chosen->up : &chosen->down)->stalled_to_ms = world.now_ms + below(3000);
    else
        connection_break(chosen, 2 * world.lease_ms);
}

/* The last mirror never crashes, which is all that a mirrored log asks. */
static void trouble_homes(void)
{
    struct site *mirror = &world.mirrors[below(world.mirror_count)];
    uint32_t kind = below(8);
    if (!mirror->process.up) {
        mirror_start(mirror);
    } else if (kind < 1 && mirror != &world.mirrors[world.mirror_count - 1]) {
        process_crash(&mirror->process, one_in(2));
    } else if (kind < 2) {
        trace(&mirror->process, "IS PAUSED");
        mirror->process.paused_to_ms = world.now_ms + below(2000);
    } else if (kind < 4) {
        operator_start();
        world.operator.fuse = one_in(3) ? 1 + below(12) : 0;
    } else if (kind < 6) {
        trouble_keeper_line();
    } else {
        run_for(below(1000)); /* recovery takes a lease to begin */
    }
}

static void restart_some(void)
{
    for (uint32_t i = 0; i < weather.nodes + world.site_count; i++) {
        struct process *process =
            i < weather.nodes ? &world.clients[i].process : &world.sites[i - weather.nodes].process;
        if (process->up || !one_in(!site_of(process) ? 3 : weather.busy ? 5 : 2))
            continue;
        restart(process);
        if (one_in(4))
            light_fuse(process);
    }
}

static void kill_user(void)
{
    struct client *client = &world.clients[below(weather.nodes)];
    struct user *user = &client->users[below(max32(client->threads, 1))];
    if (!client->process.up || !user->remote || client->closing)
        return;
    trace(&client->process, "HAS USER %d KILLED", (int)(user - client->users) + 1);
    user->killed = true;
    process_tell(&client->process, user, world.now_ms);
}

static void resize_cache(void)
{
    world.clients[below(weather.nodes)].cache_pages = one_in(2) ? 2 + below(8) : 64;
}

void do_without_one_database(struct client *client)
{
    if (client->process.up)
        process_crash(&client->process, !one_in(3));
    client_start(client);
    client->databases[below(DATABASES)].opens_ms = world.now_ms + 600;
    run_for(500);
}

void storm(void)
{
    for (uint32_t faults = 4 + below(16); faults > 0; faults--) {
        run_for(one_in(4) ? 0 : below(one_in(8) ? 600 : 100));
        kill_user();
        if (one_in(8))
            resize_cache();
        if (!weather.mild || one_in(4))
            cause_fault();
        if (world.mirror_count)
            trouble_homes();
        restart_some();
        struct process *process = random_process();
        if (world.shortages && process->up)
            cause_shortage(process);
    }
}

bool client_is_idle(struct client *client)
{
    each_user (user, client)
        if (*user->script || user->killed)
            return false;
    return client_is_open(client) && !client->closing && !client->stand_in;
}

void end_storm(void)
{
    trace(&world.sites->process, "THE FAULTS END");
    world.rollback_odds = world.doubt_odds = 0;
    each_site (site) {
        site->process.fuse = 0;
        end_shortage(&site->process);
    }
    each_client (client)
        end_shortage(&client->process);
    world.operator.fuse = 0;
    world.allows_absence = false;
    for (uint32_t i = 0; i < world.mirror_count; i++)
        if (!world.mirrors[i].process.up)
            mirror_start(&world.mirrors[i]);
    if (world.shortages) /* a process that cannot go on has yet to find that out */
        run_for(2000);
    each_site (site) {
        run_until(!site->stopping || !site->process.up);
        if (!site->process.up)
            server_start(site);
    }
    each_client (client) {
        client->process.fuse = client->late_join_ms = 0;
        client->invent = NULL;
        each_database (database, client)
            database->opens_ms = 0;
        process_tell(&client->process, NULL, world.now_ms);
    }
    each_client (client)
        run_until(!client->process.up || client_is_idle(client));
}
