/* The scripts that the users of a random world run. */
#include "tests/simulator/weather.h"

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

void invent(struct user *user)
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
