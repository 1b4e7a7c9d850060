#include "tests/network/actor.h"

#include <inttypes.h>
#include <poll.h>

/* In an actor's own process. It keeps its references, so that a step locks nothing but what it names. */
static struct actor *self;
static struct shelf shelf;
static bead_ref refs[ACTOR_OBJECTS_MAX];
static bead *addresses[ACTOR_OBJECTS_MAX];

static int find_objects(bess_db *db, void *unused)
{
    (void)unused;
    for (int i = 0; i < ACTOR_OBJECTS_MAX && (refs[i] = shelf_get(&shelf, i)); i++)
        require(bess_count(db, refs[i]) > 0);
    return 0;
}

static void read_beads(const bead *beads, size_t count)
{
    self->seen = self->value;
    for (size_t i = 0; i < count && self->seen == self->value; i++)
        self->seen = bead_value(&shelf, &beads[i]);
}

static void write_beads(bead *beads, size_t count)
{
    for (size_t i = 0; i < count; i++)
        bead_set(&shelf, &beads[i], self->value);
}

static int take_step(bess_db *db, void *unused)
{
    (void)unused;
    enum verb verb = self->verb;
    if (verb == CREATE) {
        refs[self->object] = bess_new(db, &bead_type);
        shelf_put(&shelf, self->object, refs[self->object]);
    }
    bead_ref ref = refs[self->object];
    size_t count = self->count ? (size_t)self->count : bess_count(db, ref);
    bead *plain = *ref + self->first, **declared = &addresses[self->object];
    self->address = (uintptr_t)*ref;
    if (verb == READ)
        *declared = (bead *)bess_read(db, plain, count * sizeof *plain);
    if (verb == WRITE || verb == CREATE)
        *declared = bess_write(db, plain, count * sizeof *plain);
    require(verb != CREATE || bead_value(&shelf, *declared) == 0);

    if (verb == READ || verb == READ_AGAIN || verb == PLAIN_READ) {
        read_beads(verb == PLAIN_READ ? plain : *declared, count);
    } else if (verb == STRAY) {
        write_beads(*declared + count, 1);
    } else if (verb == DELETE) {
        bess_delete(db, ref);
        shelf_put(&shelf, self->object, NULL);
    } else {
        write_beads(verb == PLAIN_WRITE ? plain : *declared, count);
    }
    return 0;
}

/* Answers the step before and takes the next. It is its own body, and `entries` is NULL outside any. */
static int obey(bess_db *db, void *entries)
{
    if (entries && ++*(int *)entries > 1)
        ck_abort_msg("a transaction of %s was run again: %s", self->log, bess_errmsg());
    for (;;) {
        self->messages = counter(db, "messages");
        self->evictions = counter(db, "evictions");
        snprintf(self->message, sizeof self->message, "%s", bess_errmsg());
        gate_open(self->answered);
        gate_pass(self->asked);
        if (self->verb == COMMIT || self->verb == ABORT || self->verb == LEAVE)
            return self->verb == ABORT ? ABORTED : 0;
        if (self->verb == BEGIN)
            self->status = bess_run(db, BESS_LAZY, obey, &(int){0});
        else
            self->status = entries ? take_step(db, NULL) : bess_run(db, 0, take_step, NULL);
    }
}

static void live(const char *options, bool relocated, void (*prepare)(bess_db *db))
{
    const char *where = uri("db?log=%s&wait=60s&%s", self->log, options);
    bess_db *idle = relocated ? open_or_create(where) : NULL, *db = open_or_create(where);
    require(counter(db, "relocated") == relocated);
    if (prepare)
        prepare(db);
    shelf = shelf_of(db);
    expect_ok(bess_run(db, BESS_READ_ONLY, find_objects, NULL));
    expect_ok(obey(db, NULL));
    expect_ok(bess_close(db));
    expect_ok(bess_close(idle));
}

struct actor *actor_start(const char *log, const char *options, bool relocated, void (*prepare)(bess_db *db))
{
    struct actor *actor = shared_memory(sizeof *actor);
    *actor = (struct actor){.log = log, .asked = gate_make(), .answered = gate_make()};
    pid_t child = child_fork();
    if (!child) {
        self = actor;
        live(options, relocated, prepare);
        _exit(0);
    }
    actor->process = child;
    require(close(actor->answered.ends[1]) == 0); /* so that its death is heard at once */
    actor_hear(actor, BESS_OK);
    return actor;
}

void actor_ask(struct actor *actor, enum verb verb, int object, int64_t value)
{
    actor->verb = verb;
    actor->object = object;
    actor->value = actor->seen = value;
    actor->status = BESS_OK;
    gate_open(actor->asked);
}

void actor_hear_at(struct actor *actor, int wanted, int line)
{
    if (read(actor->answered.ends[0], &(char){0}, 1) != 1)
        ck_abort_msg("line %d: %s ended with %d: %s", line, actor->log, child_wait(actor->process),
                     child_errors());
    if (actor->status != wanted)
        ck_abort_msg("line %d: %s got %d, not %d: %s", line, actor->log, actor->status, wanted,
                     actor->message);
    if (actor->seen != actor->value)
        ck_abort_msg("line %d: %s read %" PRId64 " in object %d, not %" PRId64, line, actor->log, actor->seen,
                     actor->object, actor->value);
}

void actor_block(struct actor *actor, enum verb verb, int object, int64_t value)
{
    struct pollfd answer = {.fd = actor->answered.ends[0], .events = POLLIN};
    actor_ask(actor, verb, object, value);
    await(poll(&answer, 1, 0) || node_is(actor->log, "waiting"));
    ck_assert_msg(!poll(&answer, 1, 0), "%s did not wait for object %d", actor->log, object);
}

void actor_end(struct actor *actor)
{
    actor_ask(actor, LEAVE, 0, 0);
    expect_end(actor->process, 0);
}
