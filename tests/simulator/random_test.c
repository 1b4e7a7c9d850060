/* Random work under random faults. Each world has a storm, then a time with some nodes still dead, and then
 * a calm in which everyone must get on.
 *
 * A world with an odd seed has logs at servers and mirrors too, and nodes that check data out. BESS_HOMES=1
 * runs those. BESS_WORLDS=n runs n worlds. BESS_WORLD=n runs the one that a failure named, and BESS_TRACE=1
 * shows it. BESS_PLACING=1 has extents move in every world. */
#include "tests/simulator/world.h"

#include <errno.h>
#include <sanitizer/common_interface_defs.h>
#include <signal.h>
#include <unistd.h>

enum { WORLDS = 1000, HOME_WORLDS = 250, PROBE = NODES_MAX - 1, CALM_SUCCESSES = 2 };

static struct weather {
    uint32_t nodes, pages, first_page, think_ms;
    uint32_t object_percent; /* of reads and writes */
    uint32_t second_percent;
    uint32_t calm_successes; /* of each user. Only in the calm does a deadlock that nobody sees show */
    bool mild;               /* faults are few, so that more happens between them */
    bool busy;    /* users keep to their own pages and seldom rest, so the log fills and forces meet */
    bool placing; /* extents move between areas */
    bool calm;
} weather;

static char random_page(const struct user *user, uint32_t second_percent)
{
    /* Each user has a page that it mostly has to itself, so that locks stay cached. */
    uint32_t own = (uint32_t)user->client->process.index * USERS_MAX + (uint32_t)(user - user->client->users);
    uint32_t index = one_in(4) != weather.busy ? own : weather.first_page + below(weather.pages);
    return (char)(below(100) < second_percent ? 'A' + FIRST_PAGES + index % (PAGES - FIRST_PAGES)
                                              : 'A' + index % FIRST_PAGES);
}

static char random_object(const struct client *client)
{
    return (char)('0' + (one_in(2) ? below(PAGE_OBJECTS) : (client - world.clients) % PAGE_OBJECTS));
}

static bool is_at_hand(const struct database *database)
{
    return database->open && database->node->link->joined;
}

/* How many of a script's pages are to be in the second database. */
static uint32_t choose_second_percent(const struct client *client)
{
    if (!client->threads || world.site_count < DATABASES)
        return 0;
    if (is_at_hand(&client->databases[0]) != is_at_hand(&client->databases[1]) && !one_in(16))
        return is_at_hand(&client->databases[1]) ? 100 : 0;
    return one_in(4) ? 100 * below(2) : weather.second_percent;
}

static void invent(struct user *user)
{
    const struct client *client = user->client;
    if (weather.calm && user->status)
        violation("%s fails with no fault about", client->process.name);
    bool reads = client->reader || one_in(user->remote ? 3 : 5);
    const char *steps = reads ? "rrrrrg." : weather.busy ? "rwwwwm" : "rrrwwwwwwwwmRgG..(()s";
    uint32_t second_percent = choose_second_percent(client);
    char *at = user->script;
    bool saved = false;
    if (client->scans && one_in(3)) {
        int first = 'A' + (random_page(user, second_percent) - 'A') / PAGES_PER_EXTENT * PAGES_PER_EXTENT;
        at +=
            sprintf(at, "r%c r%c %sr%c r%c ", first, first + 1, one_in(2) ? ". " : "", first + 2, first + 3);
    }
    for (uint32_t count = 1 + below(one_in(4) && !weather.busy ? 12 : 4); count > 0; count--) {
        char step = steps[below(strlen(steps))];
        step = (char)(step == ')' && !saved ? '(' : step);
        saved |= step == '(';
        *at++ = step;
        if (!strchr(".()", step))
            *at++ = random_page(user, second_percent);
        if (strchr("rw", step) && below(100) < weather.object_percent)
            *at++ = random_object(client);
        *at++ = ' ';
    }
    if (weather.placing && !weather.calm && !client->reader && one_in(4))
        at += sprintf(at, "a%c ", random_page(user, second_percent));
    if (world.allows_absence && !client->home && !client->reader && !client->threads && one_in(8))
        at += sprintf(at, "o ");
    sprintf(at, "%c", (reads ? "cclllllv" : "ccccccclllllxxv")[below(reads ? 8 : 15)]);

    /* Those that have got on keep competing, but ever more slowly. */
    uint32_t users = max32(client->threads, 1),
             lead = user->successes - min32(user->successes, weather.calm_successes - CALM_SUCCESSES);
    user->next_ms = world.now_ms + 1 +
                    (weather.calm ? lead * lead * 4 * users * users : delay_ms(weather.think_ms * users));
}

static struct process *random_process(void)
{
    return one_in(3) ? &world.sites[below(world.site_count)].process
                     : &world.clients[below(weather.nodes)].process;
}

static struct site *site_of(struct process *process)
{
    return process->index < NODES_MAX ? NULL : CONTAINER_OF(process, struct site, process);
}

static void start(struct process *process)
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
        start(process);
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

static void do_without_one_database(struct client *client)
{
    if (client->process.up)
        process_crash(&client->process, !one_in(3));
    client_start(client);
    client->databases[below(DATABASES)].opens_ms = world.now_ms + 600;
    run_for(500);
}

static void storm(void)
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

static void set_wait(struct client *client, uint64_t wait_ms)
{
    client->wait_ms = wait_ms;
    each_database (database, client)
        if (client->process.up && database->node)
            database->node->wait_ms = wait_ms;
}

static bool is_idle(struct client *client)
{
    each_user (user, client)
        if (*user->script || user->killed)
            return false;
    return client_is_open(client) && !client->closing && !client->stand_in;
}

static void end_storm(void)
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
        run_until(!client->process.up || is_idle(client));
}

/* A restart widens what an absent node may hold to whole extents. A loser that waits for it keeps its pages.
 */
static uint32_t pages_held_up(void)
{
    uint32_t pages = 0;
    each_client (client) {
        for (int i = 0; i < PAGES; i++) {
            uint32_t page = page_number(i);
            if (!client->process.up && client->asked >> i & 1)
                pages |= world.sites[database_of(i)].starts > 1
                             ? page_set(database_of(i), page - page % EXTENT_PAGES, PAGES_PER_EXTENT)
                             : 1U << i;
            /* A full disk may have left the lock on an extent's first page without the extent. */
            if (!client->process.up && client->asked >> i & 1 && world.shortages && page &&
                !(page % EXTENT_PAGES))
                pages |= UINT32_MAX << i & all_pages(database_of(i));
            const struct node *node = client->databases[database_of(i)].node;
            if (client->process.up && node && grains_any(lock_set_get(&node->claims, page).held))
                pages |= 1U << i;
        }
    }
    return pages;
}

static bool is_settled(struct client *client)
{
    each_database (database, client)
        if (client->process.up && (!database->line.connection || database->line.connection->down.ended ||
                                   !database->node->link->joined))
            return false;
    return true;
}

/* Until then a dead node's last fetch may be making the database grow, and whoever else would must wait for
 * it. */
static bool has_done_with_the_dead(const struct site *site)
{
    list_each (at, &world.connections)
        if (connection_at(at)->site == site && !connection_at(at)->database)
            return false;
    return site->flush == FLUSH_NONE;
}

static void check_availability(void)
{
    bool absence = false;
    each_client (client) {
        run_until(is_settled(client));
        absence |= !client->process.up && client->asked;
    }
    each_site (site)
        run_until(has_done_with_the_dead(site));
    struct client *probe = &world.clients[PROBE];
    uint32_t held_up = absence ? pages_held_up() : UINT32_MAX;
    char script[SCRIPT_BYTES], *at = script;
    probe->threads = world.site_count > 1;
    for (int i = 0; i < (probe->threads ? PAGES : FIRST_PAGES); i++)
        if (!(held_up >> i & 1))
            at += sprintf(at, "w%c ", 'A' + i);
    if (at == script)
        return;
    sprintf(at, "c");
    client_start(probe);
    if (client_run(probe, script))
        violation("pages that no absent node touched are not available to \"%s\"", script);
    marks[MARK_AVAILABLE_DESPITE_ABSENCE]++;
}

/* Until the last stall is over and everyone has heard of it, a log may yet be found to be lost. */
static void let_homes_settle(void)
{
    run_for(4000);
    run_until(!world.operator.up);
    world.operator_repeats = true;
    operator_start();
    each_client (client)
        run_until(!client->process.up || is_idle(client));
}

static void check_progress(void)
{
    trace(&world.sites->process, "ALL COME BACK");
    weather.calm = true;
    for (struct client *client = world.clients; client < world.clients + weather.nodes; client++) {
        set_wait(client, PATIENCE_MS / 2);
        each_user (user, client) {
            user->status = BESS_OK;
            user->successes = 0;
        }
        client->invent = invent;
        if (!client->process.up)
            start(&client->process);
        process_tell(&client->process, NULL, world.now_ms);
    }
    for (struct client *client = world.clients; client < world.clients + weather.nodes; client++) {
        each_user (user, client)
            run_until(user->successes >= weather.calm_successes);
        run_until(client_is_open(client));
    }
}

static uint64_t run_world(uint64_t seed)
{
    world_begin(seed);
    bool has_homes = seed & 1;
    for (uint32_t count = has_homes ? 1 + below(MIRRORS) : 0; count > 0; count--)
        world_add_mirror();
    world.allows_absence = has_homes;
    bool threaded = !one_in(3);
    if (threaded && one_in(2))
        world_add_site();
    world.lease_ms = one_in(4) && !has_homes ? 6000 : 400 + below(400);
    world.buffer_pages = one_in(3) ? 1 + below(4) : 64;
    world.network_ms = 8 + below(24);
    world.disk_ms = 1 + below(16);
    world.large_odds = one_in(4) ? 1 : 8;
    world.shortages = one_in(3);
    world.rollback_odds = world.shortages ? 2 : 0;
    world.doubt_odds = threaded && one_in(2) ? 4 : 0;
    weather.calm = false;
    weather.calm_successes = threaded && one_in(4) ? 10 : CALM_SUCCESSES;
    weather.placing = one_in(8) || getenv("BESS_PLACING");
    weather.mild = threaded && one_in(3);
    weather.second_percent = one_in(4) ? 5 + 90 * below(2) : 50;
    weather.busy = threaded && one_in(4);
    weather.nodes = threaded ? 1 + below(weather.busy ? 2 : PROBE - 1) : 2 + below(PROBE - 1);
    weather.pages = 1 + below(one_in(2) ? 2 : FIRST_PAGES);
    weather.object_percent = (uint32_t[]){0, 50, 90, 100}[below(4)];
    weather.first_page = below(FIRST_PAGES);
    weather.think_ms = weather.busy ? 1 + below(20) : 20 + below(300);
    for (struct client *client = world.clients; client < world.clients + weather.nodes; client++) {
        client->reader = client != world.clients && one_in(5);
        client->home = has_homes && !client->reader ? below(HOME_KINDS) : HOME_DISK;
        client->threads = threaded ? below(USERS_MAX + 1) : 0;
        if (threaded && client == world.clients)
            client->threads = 2 + below(USERS_MAX - 1);
        each_user (user, client)
            user->remote = one_in(2);
        client->cache_pages = one_in(2) ? 2 + below(8) : 64;
        client->scans = one_in(2);
        client->demotes = one_in(5);
        client->wait_ms = 50 + below(600);
        client->invent = invent;
        client_start(client);
    }
    if (weather.busy)
        run_for(300);
    if (weather.busy && world.site_count > 1 && one_in(2))
        do_without_one_database(world.clients);
    storm();
    end_storm();
    if (has_homes)
        let_homes_settle();
    else
        check_availability();
    check_progress();
    world_end();
    return world.hash;
}

/* For the failures that are not the simulator's own: a broken invariant, a sanitizer's finding, a timeout. */
static void name_world(void)
{
    dprintf(STDERR_FILENO, "in BESS_WORLD=%" PRIu64 "\n", world.seed);
}

static void name_world_and_die(int number)
{
    name_world();
    raise(number);
}

START_TEST(every_world_keeps_its_commits_and_gets_on)
{
#define MARK_TEXT(name) #name,
    static const char *const names[] = {MARKS(MARK_TEXT)};
    const char *only = getenv("BESS_WORLD"), *worlds = getenv("BESS_WORLDS"), *part = getenv("BESS_PART");
    bool has_homes = getenv("BESS_HOMES");
    struct sigaction action = {.sa_handler = name_world_and_die, .sa_flags = SA_RESETHAND};
    sigaction(SIGABRT, &action, NULL);
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_set_death_callback(name_world);
#else
    sigaction(SIGSEGV, &action, NULL);
#endif
    if (only) {
        run_world(strtoull(only, NULL, 0));
        return;
    }
    uint64_t seeds = test_seed() ^ (part ? strtoull(part, NULL, 0) << 56 : 0);
    for (uint64_t count = worlds      ? strtoull(worlds, NULL, 0)
                          : has_homes ? HOME_WORLDS
                                      : WORLDS;
         count > 0; count--)
        run_world(random_next(&seeds) << 1 | has_homes);
    for (int i = 0; i < MARK_COUNT; i++)
        printf("%8" PRIu64 " %s\n", marks[i], names[i]);
    fflush(stdout);
    for (int i = has_homes ? MARK_FIRST_OF_HOMES : 0; i < (has_homes ? MARK_COUNT : MARK_FIRST_OF_HOMES); i++)
        ck_assert_msg(marks[i], "no world reached %s", names[i]);
}
END_TEST

START_TEST(a_world_replays_exactly_whatever_ran_before)
{
    enum { COUNT = 10 };
    uint64_t hashes[COUNT];
    for (int i = 0; i < COUNT; i++)
        hashes[i] = run_world(test_seed() + i);
    for (int i = COUNT - 1; i >= 0; i--)
        require(run_world(test_seed() + i) == hashes[i] && hashes[i] != hashes[(i + 1) % COUNT]);
}
END_TEST

void add_tests(TCase *tests)
{
    if (getenv("BESS_WORLDS"))
        tcase_set_timeout(tests, 0);
    tcase_add_test(tests, every_world_keeps_its_commits_and_gets_on);
    if (!getenv("BESS_WORLD"))
        tcase_add_test(tests, a_world_replays_exactly_whatever_ran_before);
}
