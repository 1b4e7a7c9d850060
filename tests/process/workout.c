/* A small program for the tools to watch. Threads, with a handle each, add to lists and indexes through a
 * cache too small for them. They roll back, meet deadlocks, and unwind from a fault.
 *
 *   workout           two threads on one embedded database
 *   workout crash     the same, and then it crashes
 *   workout URI URI   four threads, each with the second database attached to the first. With two more URIs
 *                     for the same databases, the last two threads use those */
#include <bess/bess.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { THREADS_MAX = 4, ROUNDS = 8, BATCH = 25, GIVE_UP = 1 };

typedef struct item item;
struct item {
    long number;
    BESS_REF(item) next;
    char text[1000];
};

static const bess_field item_fields[] = {BESS_FIELD(item, number), BESS_LINK(item, next),
                                         BESS_FIELD(item, text)};
static const bess_type item_type = BESS_TYPE(item, item_fields);

struct worker {
    const char *uri, *attached_uri;
    bess_db *db, *attached;
    char list[8]; /* the name of its root and index, which it shares with one other worker */
    int result;   /* for its next body to return */
    long count;
    pthread_t thread;
};

static void expect(int status, int wanted)
{
    if (status == wanted)
        return;
    (void)fprintf(stderr, "got %d, not %d: %s\n", status, wanted, bess_errmsg());
    exit(1);
}

static void add_items(bess_db *db, const char *list, int count)
{
    bess_index *index = bess_index_open(db, list, BESS_CREATE);
    for (int i = 0; i < count; i++) {
        BESS_REF(item) last = bess_root(db, list, &item_type);
        BESS_REF(item) added = bess_new(db, &item_type);
        (*added)->number = last ? (*last)->number + 1 : 1;
        (*added)->next = last;
        char *text = bess_write(db, (*added)->text, sizeof(*added)->text);
        (void)snprintf(text, sizeof(*added)->text, "item %ld", (*added)->number);
        bess_index_put(index, &(*added)->number, sizeof(long), added);
        bess_set_root(db, list, added);
    }
}

static int add_in_vain(bess_db *db, void *list)
{
    add_items(db, list, 1);
    return GIVE_UP;
}

static int add_batch(bess_db *db, void *arg)
{
    struct worker *worker = arg;
    bess_db *other = db == worker->db ? worker->attached : worker->db;
    bool share_a_log = other && strstr(worker->uri, "log=");
    add_items(db, worker->list, share_a_log ? BATCH / 2 : BATCH);
    expect(bess_run(db, 0, add_in_vain, worker->list), GIVE_UP);
    if (share_a_log)
        add_items(other, worker->list, BATCH - BATCH / 2);
    else if (other)
        (void)bess_root(other, worker->list, &item_type);
    return worker->result;
}

/* Writers of the lists exclude each other, since they allocate. These overlap with them. */
static int retouch(bess_db *db, void *list)
{
    BESS_REF(item) at = bess_root(db, list, &item_type);
    for (int i = 0; at && i < 2 * BATCH; i++, at = (*at)->next)
        if ((*at)->number % 8 == 1)
            ++*(char *)(i % 2 ? bess_write(db, (*at)->text, 1) : (*at)->text);
    return 0;
}

static int store_to_slot(bess_db *db, void *list)
{
    item *volatile *slot = bess_root(db, list, &item_type);
    *slot = NULL;
    return 0;
}

static int count_items(bess_db *db, void *arg)
{
    struct worker *worker = arg;
    worker->count = 0;
    for (; db; db = db == worker->db ? worker->attached : NULL) {
        bess_index *index = bess_index_open(db, worker->list, 0);
        for (BESS_REF(item) at = bess_root(db, worker->list, &item_type); at; at = (*at)->next)
            worker->count += bess_index_get(index, &(*at)->number, sizeof(long)) == at;
    }
    return 0;
}

static void open_handles(struct worker *worker)
{
    expect(bess_open(worker->uri, BESS_CREATE, &worker->db), BESS_OK);
    if (worker->attached_uri)
        expect(bess_attach(worker->db, worker->attached_uri, BESS_CREATE, &worker->attached), BESS_OK);
}

static void close_handles(const struct worker *worker)
{
    expect(bess_close(worker->attached), BESS_OK);
    expect(bess_close(worker->db), BESS_OK);
}

static void *work(void *arg)
{
    struct worker *worker = arg;
    open_handles(worker);
    for (int round = 0; round < ROUNDS; round++) {
        bess_db *db = worker->attached && round % 4 == 3 ? worker->attached : worker->db;
        worker->result = BESS_OK;
        expect(bess_run(db, round % 4 ? BESS_LAZY : 0, add_batch, worker), BESS_OK);
        expect(bess_run(db, 0, retouch, worker->list), BESS_OK);
        worker->result = GIVE_UP;
        expect(bess_run(db, 0, add_batch, worker), GIVE_UP);
        expect(bess_run(db, 0, store_to_slot, worker->list), BESS_INVALID);
        expect(bess_counter(db, "faults", &(uint64_t){0}), BESS_OK);
        expect(bess_counter(db, "log_forces", &(uint64_t){0}), BESS_OK);
    }
    expect(bess_flush(worker->db), BESS_OK);
    close_handles(worker);
    return NULL;
}

static __attribute__((noinline)) int crash_here(bess_db *db, void *nowhere)
{
    add_items(db, "lost", BATCH);
    return *(volatile int *)nowhere;
}

int main(int argc, char **argv)
{
    struct worker workers[THREADS_MAX] = {0};
    int count = argc > 2 ? THREADS_MAX : 2;
    for (int i = 0; i < count; i++) {
        char **uris = argv + (argc > 4 && i >= 2 ? 3 : 1);
        workers[i].uri = argc > 2 ? uris[0] : "file:workout.bess?cache=256K&flush=5ms&wait=5m";
        workers[i].attached_uri = argc > 2 ? uris[1] : NULL;
        (void)snprintf(workers[i].list, sizeof workers[i].list, "list%d", i % (count / 2));
        expect(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
    }
    for (int i = 0; i < count; i++)
        expect(pthread_join(workers[i].thread, NULL), 0);

    long items = 0;
    for (struct worker *worker = workers; worker < workers + count / 2; worker++) {
        open_handles(worker);
        expect(bess_run(worker->db, BESS_READ_ONLY, count_items, worker), BESS_OK);
        items += worker->count;
        if (argc == 2)
            expect(bess_run(worker->db, 0, crash_here, NULL), BESS_OK);
        close_handles(worker);
    }
    printf("%ld items\n", items);
    return 0;
}
