/* Several nodes of a real server, each with two handles, share the objects of a few pages. One thread runs
 * them all, a transaction of one inside that of another, so the order is known and each callback finds
 * changes that are not yet logged. Savepoints roll back, and memory runs short. */
#include "tests/network/served.h"

#include <errno.h>
#include <signal.h>

enum {
    NODES = 3,
    HANDLES = 2,
    TOKENS = 240,
    HOT_TOKENS = 12,
    KEPT_MAX = 4,
    DEPTH_MAX = 3,
    TRANSACTIONS = 200
};

typedef struct token {
    uint64_t stamp;
    BESS_REF(struct token) link; /* to the token that the stamp picks */
    uint64_t rest[40];           /* the last is the stamp again */
} token;

static const bess_field token_fields[] = {BESS_FIELD(token, stamp), BESS_LINK(token, link),
                                          BESS_FIELD(token, rest)};
static const bess_type token_type = BESS_TYPE(token, token_fields);

/* A node's running transaction. */
static struct work {
    bess_db *db;
    int depth;
    bool read[TOKENS];
    uint64_t written[TOKENS]; /* 0 if it has not been */
    struct kept {
        int id;
        token *at;
        bool writable;
    } kept[KEPT_MAX];
} works[NODES];

static bess_db *handles[NODES][HANDLES];
static uint64_t committed[TOKENS], random_state, commits, overlaps;
static _Thread_local uint64_t refusal; /* the allocation with this number, counting down, fails */
static _Thread_local bool refusing_a_copy;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names */
void *__real_memory_alloc(size_t size);
void *__wrap_memory_alloc(size_t size);

void *__wrap_memory_alloc(size_t size)
{
    return refusal && !--refusal ? NULL : __real_memory_alloc(size);
}

ssize_t __real_pwrite(int descriptor, const void *bytes, size_t size, off_t offset);
ssize_t __wrap_pwrite(int descriptor, const void *bytes, size_t size, off_t offset);

ssize_t __wrap_pwrite(int descriptor, const void *bytes, size_t size, off_t offset)
{
    if (!refusing_a_copy || size != 4096)
        return __real_pwrite(descriptor, bytes, size, offset);
    refusing_a_copy = false;
    errno = ENOSPC;
    return -1;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static uint64_t pick(uint64_t bound)
{
    return random_below(&random_state, bound);
}

static BESS_REF(token) ref_of(bess_db *db, uint64_t id)
{
    BESS_REF(BESS_REF(token)) all = bess_root(db, "tokens", &bess_ref_type);
    return (*all)[id];
}

static int make_tokens(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(BESS_REF(token)) all = bess_new_array(db, &bess_ref_type, TOKENS);
    bess_set_root(db, "tokens", all);
    for (int id = 0; id < TOKENS; id++) {
        BESS_REF(token) ref = bess_new(db, &token_type);
        (*all)[id] = ref;
        (*ref)->link = (*all)[0];
    }
    return 0;
}

static void use(struct work *work, struct kept kept, bool writing)
{
    uint64_t stamp = work->written[kept.id] ? work->written[kept.id] : committed[kept.id];
    ck_assert_uint_eq(kept.at->stamp, stamp);
    require(kept.at->rest[39] == stamp && kept.at->link == ref_of(work->db, stamp % TOKENS));
    work->read[kept.id] = true;
    if (!writing)
        return;
    stamp = random_next(&random_state) | 1;
    kept.at->link = ref_of(work->db, stamp % TOKENS);
    kept.at->stamp = kept.at->rest[39] = work->written[kept.id] = stamp;
}

static void run_on(struct work *work);

static void step(struct work *work)
{
    int id = (int)pick(pick(4) ? HOT_TOKENS : TOKENS);
    struct kept *kept = &work->kept[pick(KEPT_MAX)];
    uint64_t action = pick(40);
    if (action < 6) {
        struct work *other = &works[pick(NODES)];
        if (!other->db)
            run_on(other);
    } else if (action < 11) {
        if (work->depth < DEPTH_MAX)
            run_on(work);
    } else if (action < 18) {
        if (kept->at)
            use(work, *kept, kept->writable);
    } else if (action < 19) {
        use(work, (struct kept){id, *ref_of(work->db, (uint64_t)id), true}, pick(2));
    } else if (action < 21) {
        refusal = 1 + pick(6);
    } else {
        bool writing = pick(2);
        token *at = *ref_of(work->db, (uint64_t)id);
        at = writing ? bess_write(work->db, at, sizeof *at)
                     : (token *)(uintptr_t)bess_read(work->db, at, sizeof *at);
        *kept = (struct kept){id, at, writing};
        use(work, *kept, writing);
    }
}

static int body(bess_db *db, void *arg)
{
    (void)db;
    struct work *work = arg;
    if (work->depth == 1) /* it may be a retry */
        *work = (struct work){.db = work->db, .depth = 1};
    for (uint64_t steps = 1 + pick(8); steps > 0; steps--)
        step(work);
    return pick(work->depth == 1 ? 6 : 2) == 0;
}

static void note_commit(const struct work *work)
{
    commits++;
    for (int id = 0; id < TOKENS; id++) {
        for (const struct work *other = works; work->written[id] && other < works + NODES; other++) {
            require(other == work || !other->db || !other->read[id]);
            overlaps += other != work && other->db;
        }
        committed[id] = work->written[id] ? work->written[id] : committed[id];
    }
}

/* A transaction, or a savepoint of the one that is running. */
static void run_on(struct work *work)
{
    struct work before = *work;
    if (!work->depth++)
        work->db = handles[work - works][pick(HANDLES)];
    int rc = bess_run(work->db, pick(4) ? BESS_LAZY : 0, body, work);
    refusal = 0;
    if (rc < 0 && rc != BESS_BUSY && rc != BESS_CONFLICT && rc != BESS_LIMIT && rc != BESS_UNAVAILABLE)
        ck_abort_msg("status %d: %s", rc, bess_errmsg());
    if (!rc && !before.depth)
        note_commit(work);
    if (rc) {
        memcpy(work->written, before.written, sizeof work->written);
        memcpy(work->kept, before.kept, sizeof work->kept);
    }
    work->db = before.db;
    work->depth = before.depth;
}

static int check_all(bess_db *db, void *unused)
{
    (void)unused;
    for (int id = 0; id < TOKENS; id++)
        use(&(struct work){.db = db}, (struct kept){id, *ref_of(db, (uint64_t)id), false}, false);
    return 0;
}

static void open_all(const char *cache)
{
    serve_start();
    bess_db *db = open_or_create(uri("db?log=maker"));
    expect_ok(bess_run(db, 0, make_tokens, NULL));
    expect_ok(bess_close(db));
    for (int node = 0; node < NODES; node++)
        for (int i = 0; i < HANDLES; i++)
            expect_ok(bess_open(uri("db?wait=10ms&log=node%d&cache=%s", node, cache), 0, &handles[node][i]));
}

static void check_and_close_all(void)
{
    bess_db *db = join(NULL);
    expect_ok(bess_run(db, BESS_READ_ONLY, check_all, NULL));
    expect_ok(bess_close(db));
    for (int node = 0; node < NODES; node++)
        for (int i = 0; i < HANDLES; i++)
            (void)bess_close(handles[node][i]); /* the wait limit may be too short for that */
    serve_end(SIGTERM);
}

START_TEST(nodes_inside_each_others_transactions_match_the_model)
{
    random_state = test_seed() + (uint64_t)_i;
    open_all(_i ? "64K" : "4M");
    for (int i = 0; i < TRANSACTIONS; i++)
        run_on(&works[pick(NODES)]);
    require(commits && overlaps);
    check_and_close_all();
}
END_TEST

static struct kept declare(bess_db *db, int id)
{
    return (struct kept){id, bess_write(db, *ref_of(db, (uint64_t)id), sizeof(token)), true};
}

static int stamp_second(bess_db *db, void *work)
{
    use(work, declare(db, 1), true);
    return 0;
}

/* Commits, however often a wait of 10 ms proves too short. */
static void commit_on(int node, int (*function)(bess_db *, void *))
{
    int rc = BESS_BUSY;
    for (int tries = 0; tries < 1000 && (rc == BESS_BUSY || rc == BESS_UNAVAILABLE); tries++) {
        works[node] = (struct work){.db = handles[node][0]};
        rc = bess_run(works[node].db, BESS_LAZY, function, &works[node]);
    }
    expect_ok(rc);
    note_commit(&works[node]);
    works[node].db = NULL;
}

static int declare_second_without_memory(bess_db *db, void *unused)
{
    (void)unused;
    refusing_a_copy = true;
    declare(db, 1);
    return 0;
}

static int stamp_second_after_a_failure(bess_db *db, void *work)
{
    (void)bess_read(db, *ref_of(db, 0), sizeof(token));
    commit_on(1, stamp_second);
    int rc = bess_run(db, 0, declare_second_without_memory, NULL);
    refusing_a_copy = false;
    return rc == BESS_LIMIT ? stamp_second(db, work) : rc ? rc : 1;
}

/* The handle is relocated. Its second declaration counts as its own an object that was never copied in. */
START_TEST(a_declaration_that_fails_after_its_merge_leaves_no_stale_copy)
{
    random_state = test_seed();
    open_all("4M");
    commit_on(2, stamp_second_after_a_failure);
    check_and_close_all();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, nodes_inside_each_others_transactions_match_the_model, 0, 2);
    tcase_add_test(tests, a_declaration_that_fails_after_its_merge_leaves_no_stale_copy);
}
