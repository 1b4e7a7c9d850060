/* A small program for the tools to watch. Two threads, with a handle each, add to a list and an index through
 * a cache too small for them. They roll back, and unwind from a fault. With an argument it then crashes. */
#include <bess/bess.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { THREADS = 2, ROUNDS = 8, BATCH = 25, GIVE_UP = 1 };

typedef struct item item;
struct item {
    long number;
    BESS_REF(item) next;
    char text[1000];
};

static const bess_field item_fields[] = {BESS_FIELD(item, number), BESS_LINK(item, next),
                                         BESS_FIELD(item, text)};
static const bess_type item_type = BESS_TYPE(item, item_fields);

static void expect(int status, int wanted)
{
    if (status == wanted)
        return;
    (void)fprintf(stderr, "got %d, not %d: %s\n", status, wanted, bess_errmsg());
    exit(1);
}

static int add_batch(bess_db *db, void *result)
{
    bess_index *index = bess_index_open(db, "numbers", BESS_CREATE);
    for (int i = 0; i < BATCH; i++) {
        BESS_REF(item) last = bess_root(db, "last", &item_type);
        BESS_REF(item) added = bess_new(db, &item_type);
        (*added)->number = last ? (*last)->number + 1 : 1;
        (*added)->next = last;
        char *text = bess_write(db, (*added)->text, sizeof(*added)->text);
        (void)snprintf(text, sizeof(*added)->text, "item %ld", (*added)->number);
        bess_index_put(index, &(*added)->number, sizeof(long), added);
        bess_set_root(db, "last", added);
    }
    return result ? *(int *)result : 0;
}

static int store_to_slot(bess_db *db, void *unused)
{
    (void)unused;
    item *volatile *slot = bess_root(db, "last", &item_type);
    *slot = NULL;
    return 0;
}

static int count_items(bess_db *db, void *count)
{
    bess_index *index = bess_index_open(db, "numbers", 0);
    for (BESS_REF(item) at = bess_root(db, "last", &item_type); at; at = (*at)->next)
        *(long *)count += bess_index_get(index, &(*at)->number, sizeof(long)) == at;
    return 0;
}

static bess_db *open_handle(void)
{
    bess_db *db;
    expect(bess_open("file:workout.bess?cache=256K&flush=5ms&wait=5m", BESS_CREATE, &db), BESS_OK);
    return db;
}

static void *work(void *db)
{
    for (int round = 0; round < ROUNDS; round++) {
        expect(bess_run(db, round % 4 ? BESS_LAZY : 0, add_batch, NULL), BESS_OK);
        expect(bess_run(db, 0, add_batch, &(int){GIVE_UP}), GIVE_UP);
        expect(bess_run(db, 0, store_to_slot, NULL), BESS_INVALID);
    }
    expect(bess_close(db), BESS_OK);
    return NULL;
}

static __attribute__((noinline)) int crash_here(bess_db *db, void *nowhere)
{
    add_batch(db, NULL);
    return *(volatile int *)nowhere;
}

int main(int argc, char **argv)
{
    (void)argv;
    pthread_t threads[THREADS];
    bess_db *handles[THREADS];
    for (int i = 0; i < THREADS; i++)
        handles[i] = open_handle();
    for (int i = 0; i < THREADS; i++)
        expect(pthread_create(&threads[i], NULL, work, handles[i]), 0);
    for (int i = 0; i < THREADS; i++)
        expect(pthread_join(threads[i], NULL), 0);

    bess_db *db = open_handle();
    long count = 0;
    expect(bess_run(db, BESS_READ_ONLY, count_items, &count), BESS_OK);
    printf("%ld items\n", count);
    if (argc > 1)
        expect(bess_run(db, 0, crash_here, NULL), BESS_OK);
    expect(bess_close(db), BESS_OK);
    return 0;
}
