/* Random work under random faults. Each world has a storm, then a time with some nodes still dead, and then
 * a calm in which everyone must get on.
 *
 * A world with an odd seed has logs at servers and mirrors too, and nodes that check data out. BESS_HOMES=1
 * runs those. BESS_WORLDS=n runs n worlds. BESS_WORLD=n runs the one that a failure named, and BESS_TRACE=1
 * shows it. BESS_PLACING=1 has extents move in every world. */
#include "tests/simulator/weather.h"

#include <sanitizer/common_interface_defs.h>
#include <signal.h>
#include <unistd.h>

enum { WORLDS = 1000, HOME_WORLDS = 250, EXTRA_WORLDS_MAX = 3000, PROBE = NODES_MAX - 1 };

struct weather weather;

static void set_wait(struct client *client, uint64_t wait_ms)
{
    client->wait_ms = wait_ms;
    each_database (database, client)
        if (client->process.up && database->node)
            database->node->wait_ms = wait_ms;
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
        run_until(!client->process.up || client_is_idle(client));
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
            restart(&client->process);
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

    /* The rarest races come about once in a hundred worlds, so some seeds need more of them. */
    int first = has_homes ? MARK_FIRST_OF_HOMES : 0, end = has_homes ? MARK_COUNT : MARK_FIRST_OF_HOMES;
    for (int i = first, extra = 0; i < end; i++)
        for (; !marks[i] && extra < EXTRA_WORLDS_MAX; extra++)
            run_world(random_next(&seeds) << 1 | has_homes);
    for (int i = 0; i < MARK_COUNT; i++)
        printf("%8" PRIu64 " %s\n", marks[i], names[i]);
    fflush(stdout);
    for (int i = first; i < end; i++)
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
