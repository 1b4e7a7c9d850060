/* A world's beginning and end, its trace, and the lives of its processes. */
#include "tests/simulator/world.h"

#include "bess/base/checksum.h"

#include <stdarg.h>

struct world world;
uint64_t marks[MARK_COUNT];

void trace(const struct process *process, const char *format, ...)
{
    char line[MESSAGE_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    world.hash = checksum(line, strlen(line), world.hash + world.now_ms + process->life);
    if (world.tracing)
        fprintf(stderr, "%6" PRIu64 " %-7s %c %s\n", world.now_ms, process->name,
                running_process() == process ? (int)('0' + (running_fiber() - process->threads)) : ' ', line);
}

void violation(const char *format, ...)
{
    char line[MESSAGE_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    ck_abort_msg("violation in world %" PRIu64 " at %" PRIu64 " ms: %s", world.seed, world.now_ms, line);
    abort();
}

static void before_io(struct simulated_disk *disk, void *arg)
{
    (void)disk;
    struct process *process = arg;
    process->in_io = true;
    running_fiber()->disk_calls++;
    running_fiber()->was_at_disk = true;
    while (process->disk_held)
        fiber_sleep(1);
    fiber_hesitate(world.disk_ms);
    process->in_io = false;
}

void process_start(struct process *process, void (*main)(void *arg), void *arg)
{
    require(!process->up);
    if (!process->disk)
        process->disk = simulated_new(random_next(&world.random));
    process->disk->watch = before_io;
    process->disk->watch_arg = process;
    process->up = true;
    process->life = ++world.lives;
    trace(process, "starts");
    fiber_start(process, main, arg);
}

static size_t end_process(struct process *process)
{
    for (int i = 0; i < THREADS_MAX; i++)
        process->threads[i].process = NULL;
    process->up = process->recovering = process->in_io = process->disk_held = false;
    process->paused_to_ms = process->fuse = process->memory_odds = 0;
    return memory_reclaim(process);
}

void process_exit(struct process *process)
{
    trace(process, "exits");
    size_t blocks = end_process(process), files = simulated_open_count(process->disk);
    if (blocks || files)
        violation("%s leaks %zu blocks and %zu files", process->name, blocks, files);
    history_crashed(process);
}

void process_crash(struct process *process, bool cut_power)
{
    trace(process, cut_power ? "LOSES POWER" : "IS KILLED");
    marks[MARK_CRASH_IN_IO] += process->in_io;
    marks[MARK_CRASH_IN_RECOVERY] += process->recovering;
    end_process(process);
    history_crashed(process);
    network_lose(process, cut_power && world.network_ms ? 2 * world.lease_ms : world.network_ms);
    struct simulated_disk *left = simulated_copy(process->disk, random_next(&world.random));
    simulated_free(process->disk);
    process->disk = left;
    if (cut_power)
        simulated_cut_power(left);
}

bool is_shortage(int status)
{
    marks[MARK_DISK_FULL] += status == BESS_NO_SPACE;
    return world.shortages && (status == BESS_LIMIT || status == BESS_NO_SPACE || status == BESS_IO);
}

void process_give_up(void)
{
    running_process()->fuse = 1;
    fiber_hesitate(0);
}

void world_begin(uint64_t seed)
{
    world =
        (struct world){.seed = seed, .random = seed, .lease_ms = 400, .buffer_pages = 64, .large_odds = 8};
    world.tracing = getenv("BESS_TRACE") != NULL;
    list_init(&world.connections);
    each_client (client) {
        snprintf(client->process.name, sizeof client->process.name, "node%c",
                 (int)('0' + (client - world.clients)));
        client->process.index = (int)(client - world.clients);
        client->cache_pages = 64;
        client->wait_ms = PATIENCE_MS / 2;
        client->log_bytes = LOG_LIMIT_MIN;
        client->left = true;
    }
    history_begin();
    world_add_site();
}

void world_add_site(void)
{
    struct site *site = &world.sites[world.site_count];
    snprintf(site->process.name, sizeof site->process.name, "server%c", '0' + world.site_count);
    site->process.index = NODES_MAX + world.site_count++;
    server_start(site);
    run_until(site->listening);
}

static void close_clients(void)
{
    each_client (client)
        client_close(client);
    each_client (client) {
        run_until(!client->process.up);
        if (!client->left)
            violation("%s could not close", client->process.name);
    }
}

static void stop_site(struct site *site)
{
    site->stopping = true;
    run_until(!site->process.up);
    simulated_free(site->process.disk);
}

void world_end(void)
{
    close_clients();

    /* After a clean close no log is needed. */
    each_site (site) {
        process_crash(&site->process, true);
        server_start(site);
    }
    struct client *auditor = world.clients;
    auditor->home = HOME_DISK;
    auditor->reader = true;
    auditor->invent = NULL;
    auditor->threads = world.site_count > 1;
    client_start(auditor);
    if (client_run(auditor, "rA rB rC rD rE rF rG rH rI rJ rK rL c") ||
        (auditor->threads && client_run(auditor, "rM rN rO rP c")))
        violation("the pages cannot be read at the end");
    close_clients();
    world.operator_repeats = false;
    run_until(!world.operator.up);
    if (world.operator.disk)
        simulated_free(world.operator.disk);
    each_site (site)
        stop_site(site);
    for (uint32_t i = 0; i < world.mirror_count; i++)
        stop_site(&world.mirrors[i]);
    require(list_empty(&world.connections));
    each_client (client)
        if (client->process.disk)
            simulated_free(client->process.disk);
}
