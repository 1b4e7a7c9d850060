#include "oo1/charts/peers.h"

#include "oo1/host/host.h"
#include "oo1/host/json.h"
#include "oo1/speed/median.h"
#include "oo1/speed/speed.h"

#include <math.h>

enum { INK_BESS = 3 };

static const char *const store_names[INKS_MAX] = {"bdb", "sqlite", "declared", [INK_BESS] = "bess",
                                                  "pmemobj"};
static const char *const ink_names[INKS_MAX] = {"Berkeley DB", "SQLite", "bess_write", [INK_BESS] = "BeSS",
                                                "libpmemobj"};

static const struct row {
    enum operation operation;
    const char *state;
    const char *measure; /* if it is not the operation's name */
} rows[] = {
    {OPERATION_TRAVERSE, .state = "warm"},
    {OPERATION_TRAVERSE, .state = "cached"},
    {OPERATION_TRAVERSE, .state = "repeated"},
    {OPERATION_LOOKUP, .state = "warm"},
    {OPERATION_LOOKUP, .state = "cached"},
    {OPERATION_UPDATE_ONE, .state = "warm"},
    {OPERATION_UPDATE_ONE, .state = "cached"},
    {OPERATION_UPDATE_ALL, .state = "warm"},
    {OPERATION_UPDATE_ALL, .state = "cached"},
    {OPERATION_INSERT, .state = "warm"},
    {OPERATION_INSERT, .state = "cached"},
    {OPERATION_LOAD, .state = "new"},
    {OPERATION_TRAVERSE, .state = "cold", .measure = COLD_VISIT},
    {OPERATION_TRANSFER, .state = "durable"},
    {OPERATION_TRANSFER, .state = "lazy"},
};

enum { ROW_COUNT = sizeof rows / sizeof *rows, ROW_DURABLE = ROW_COUNT - 2, ROW_LAZY };

_Static_assert((int)ROW_COUNT <= DOT_ROWS_MAX, "the chart has room");

static const char *measure_of(const struct row *row)
{
    return row->measure ?: operation_name(row->operation);
}

static bool has_text(const json_t *object, const char *key, const char *text)
{
    const char *value = json_string_value(json_object_get(object, key));
    return value && !strcmp(value, text);
}

/* The readers return the key that is missing or wrong, or NULL. */

/* `times` has a member for each store: its time, or an object whose `key` is that. */
static const char *read_times(struct peers *peers, size_t place, const json_t *times, const char *key)
{
    const char *names[] = {store_lmdb.name, store_lmdb_writemap.name, store_lmdb_random.name};
    double lmdb = INFINITY, us;
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        if (read_figure(key ? json_object_get(times, names[i]) : times, key ?: names[i], false, &us))
            return names[i];
        lmdb = fmin(lmdb, us);
    }
    for (int ink = 0; ink < INKS_MAX; ink++) {
        const json_t *own = json_object_get(times, store_names[ink]);
        if (!own)
            continue;
        if (read_figure(key ? own : times, key ?: store_names[ink], false, &us))
            return store_names[ink];
        peers->speeds[place][ink][peers->counts[place][ink]++] = lmdb / us;
    }
    return json_object_get(times, store_names[INK_BESS]) ? NULL : store_names[INK_BESS];
}

static const char *read_oo1(struct peers *peers, const json_t *report)
{
    const json_t *saved = json_object_get(report, "rows");
    const char *wrong = NULL;
    for (size_t place = 0; !wrong && place < ROW_DURABLE; place++) {
        const json_t *row;
        for (size_t i = 0; (row = json_array_get(saved, i)); i++)
            if (has_text(row, "measure", measure_of(&rows[place])) &&
                has_text(row, "state", rows[place].state))
                break;
        wrong = row ? read_times(peers, place, json_object_get(row, "us"), NULL) : measure_of(&rows[place]);
    }
    return wrong;
}

static const char *read_transfers(struct peers *peers, const json_t *report)
{
    const json_t *lazy = json_object_get(report, "lazy");
    if (!json_is_boolean(lazy))
        return "lazy";
    return read_times(peers, json_is_true(lazy) ? ROW_LAZY : ROW_DURABLE, json_object_get(report, "stores"),
                      "us");
}

bool peers_wants(const json_t *report)
{
    return has_text(report, "benchmark", "oo1") || has_text(report, "benchmark", "transfers");
}

bool peers_add(struct peers *peers, const json_t *report, const char *path)
{
    bool is_oo1 = has_text(report, "benchmark", "oo1");
    const char *key = is_oo1 ? "parts" : "accounts";
    json_int_t size = json_integer_value(json_object_get(report, key)),
               *known = is_oo1 ? &peers->parts : &peers->accounts;
    const char *wrong = size <= 0 ? key : is_oo1 ? read_oo1(peers, report) : read_transfers(peers, report);
    if (wrong)
        return complain("\"%s\" cannot be drawn: \"%s\" is missing or wrong; save a run that has bess and "
                        "lmdb with --json",
                        path, wrong);
    if (*known && *known != size)
        return complain("\"%s\" has %lld %s, but an earlier file has %lld; draw one size at a time", path,
                        size, key, *known);
    *known = size;
    return true;
}

bool peers_write(struct peers *peers, const char *path)
{
    struct dots dots = {.title = "Each store's speed, as a multiple of LMDB's",
                        .x_label = "the fastest LMDB's time over the store's: further right is faster",
                        .ink_names = ink_names,
                        .lead = INK_BESS};
    for (size_t place = 0; place < ROW_COUNT; place++) {
        if (!peers->counts[place][INK_BESS])
            continue;
        struct dot_row *row = &dots.rows[dots.count++];
        bool is_oo1 = place < ROW_DURABLE;
        snprintf(row->label, sizeof row->label, "%s (%s, %lld %s)", measure_of(&rows[place]),
                 rows[place].state, is_oo1 ? peers->parts : peers->accounts, is_oo1 ? "parts" : "accounts");
        for (int ink = 0; ink < INKS_MAX; ink++) {
            uint32_t count = peers->counts[place][ink];
            row->ratios[ink] = count ? median(peers->speeds[place][ink], count) : -1;
        }
    }
    return dots_write(&dots, path);
}
