#include "tests/network/pair.h"

enum { LINE = 64 };

struct actor *left, *right;
static int chosen, object_count, object_length;

static int length_of(int object)
{
    (void)object;
    return object_length;
}

static void fill(bess_db *db)
{
    shelf_fill(db, object_count, length_of);
}

static struct actor *enter(const char *log, const char *options, void (*prepare)(bess_db *db))
{
    char all[100];
    snprintf(all, sizeof all, "verify=%s&%s", chosen & VERIFIED ? "on" : "off", options);
    return actor_start(log, all, chosen & RELOCATED, prepare);
}

void pair_found(int variant, int count, int length)
{
    chosen = variant;
    object_count = count;
    object_length = length;
    served.lease = "1h";
    serve_start();
    left = enter("founder", "", fill);
}

void pair_start_with(int variant, int count, int length, const char *options)
{
    pair_found(variant, count, length);
    actor_end(left);
    left = enter("left", options, NULL);
    right = enter("right", options, NULL);
}

void pair_start(int variant)
{
    pair_start_with(variant, SMALL_OBJECTS, 1, "");
}

struct actor *pair_enter(const char *log)
{
    return enter(log, "", NULL);
}

void pair_finish(const int64_t *values)
{
    for (int turn = 0; turn < 3; turn++) {
        struct actor *actor = turn == 0 ? left : turn == 1 ? right : actor_start("last", "", false, NULL);
        actor->first = actor->count = 0;
        for (int i = 0; values[i] >= 0; i++)
            act(actor, turn ? PLAIN_READ : READ, i, values[i]);
        actor_end(actor);
    }
    expect_exit(0, "check", "--strict", uri("db?wait=60s"));
    serve_end(SIGTERM);
}

void hold_neighbours(int64_t left_value, int64_t right_value)
{
    begin(left);
    act(left, WRITE, 0, left_value);
    begin(right);
    act(right, WRITE, 1, right_value);
    require(object_length > 1 || left->address / LINE == right->address / LINE);
}
