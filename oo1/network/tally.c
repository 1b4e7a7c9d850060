#include "oo1/network/tally.h"

#include "oo1/host/host.h"

#include <inttypes.h>
#include <stdio.h>

typedef struct {
    char before[4096];
    uint64_t value;
    char after[4096];
} padded_number;

static const bess_field number_fields[] = {
    BESS_FIELD(padded_number, before), BESS_FIELD(padded_number, value), BESS_FIELD(padded_number, after)};
static const bess_type number_type = BESS_TYPE(padded_number, number_fields);

struct assignment {
    const char *uri;
    uint32_t number;
};

static int find(bess_db *db, void *argument)
{
    struct tally *tally = argument;
    tally->ref = bess_root(db, tally->name, &number_type);
    if (!tally->ref) {
        tally->ref = bess_new(db, &number_type);
        bess_set_root(db, tally->name, tally->ref);
    }
    BESS_REF(padded_number) number = tally->ref;
    tally->value = (*number)->value;
    return 0;
}

static int add(bess_db *db, void *argument)
{
    (void)db;
    struct tally *tally = argument;
    BESS_REF(padded_number) number = tally->ref;
    tally->value = ++(*number)->value;
    return 0;
}

static bool select_tally(struct tally *tally, uint32_t number)
{
    snprintf(tally->name, sizeof tally->name, "%u", number);
    return succeeded(bess_run(tally->db, 0, find, tally));
}

static bool check_value(uint64_t value, uint64_t wanted)
{
    return value == wanted || complain("a tally is %" PRIu64 " after %" PRIu64 " commits", value, wanted);
}

bool tally_open(struct tally *tally, const char *uri, uint32_t number)
{
    *tally = (struct tally){0};
    return succeeded(bess_open(uri, BESS_CREATE, &tally->db)) && select_tally(tally, number);
}

bool tally_close(struct tally *tally)
{
    bess_db *db = tally->db;
    tally->db = NULL;
    return succeeded(bess_close(db));
}

bool tally_add(struct tally *tally, unsigned flags)
{
    return succeeded(bess_run(tally->db, flags, add, tally));
}

bool tallies_check(const char *uri, uint32_t count, uint64_t wanted)
{
    struct tally tally;
    bool ok = tally_open(&tally, uri, 0);
    for (uint32_t number = 0; ok && number < count; number++)
        ok = select_tally(&tally, number) && check_value(tally.value, wanted);
    return tally_close(&tally) && ok;
}

static bool take_turn(struct tally *tally, uint32_t commits, struct turn *turn)
{
    uint64_t before = 0, after = 0;
    bool ok = messages_sent(tally->db, &before);
    double start = clock_us();
    for (uint32_t i = 0; ok && i < commits; i++)
        ok = tally_add(tally, 0);
    double us = clock_us() - start;
    ok = ok && messages_sent(tally->db, &after);
    *turn = (struct turn){us, tally->value, after - before};
    return ok;
}

static bool work(int socket, const void *argument)
{
    const struct assignment *assignment = argument;
    struct tally tally;
    struct turn turn = {0};
    bool ok = tally_open(&tally, assignment->uri, assignment->number);
    for (uint32_t commits;
         ok && send_whole(socket, &turn, sizeof turn) && receive_whole(socket, &commits, sizeof commits);)
        ok = take_turn(&tally, commits, &turn);
    return tally_close(&tally) && ok;
}

bool worker_start(struct child *worker, const char *uri, uint32_t number)
{
    struct turn none;
    return !stop_signal() && child_start(worker, "a node", work, &(struct assignment){uri, number}) &&
           worker_await(worker, 0, &none);
}

bool worker_ask(const struct child *worker, uint32_t commits)
{
    return !stop_signal() &&
           (send_whole(worker->socket, &commits, sizeof commits) || complain("a node has gone"));
}

bool worker_await(const struct child *worker, uint64_t wanted, struct turn *turn)
{
    if (!receive_whole(worker->socket, turn, sizeof *turn))
        return complain("a node did not answer");
    return check_value(turn->value, wanted);
}
