/* Many threads move money about at random, through caches that are too small. Each account is an object that
 * an index leads to, and is now and then replaced by one of another size. The accounts are in one database,
 * or spread over two. */
#include "tests/network/both.h"

#include <pthread.h>

enum { THREADS = 5, ACCOUNTS = 96, TRANSFERS = 80, ACCOUNT_BYTES_MAX = 6000, UNDONE = 1 };
enum { DECLARES = 1, REPLACES = 2, NESTS = 4, FEINTS = 8, LAZY = 16 };

static struct {
    _Atomic int64_t balances[ACCOUNTS], transfers; /* as the commits have been acknowledged */
    _Atomic bool may_close;
} * books;

static int databases;

struct teller {
    bess_db *handles[2];
    uint64_t random;
    pthread_t thread;
};

struct posting {
    const struct teller *teller;
    int account, other;
    int64_t amount;
    unsigned style;
    int result;
};

static bess_db *home_of(const struct teller *teller, int account)
{
    return teller->handles[account % databases];
}

static BESS_REF(int64_t) find(bess_db *db, int account)
{
    return bess_index_get(bess_index_open(db, "accounts", 0), &account, sizeof account);
}

static BESS_REF(int64_t) make(bess_db *db, int account, uint64_t size)
{
    BESS_REF(int64_t) made = bess_new_array(db, &bess_byte_type, 8 + size % ACCOUNT_BYTES_MAX);
    bess_index_put(bess_index_open(db, "accounts", BESS_CREATE), &account, sizeof account, made);
    return made;
}

static int make_all(bess_db *db, void *teller)
{
    (void)db;
    for (int account = 0; account < ACCOUNTS; account++)
        make(home_of(teller, account), account, account % 4 ? 1000U * account : 0);
    return 0;
}

static int post(bess_db *db, void *arg)
{
    const struct posting *posting = arg;
    db = home_of(posting->teller, posting->account);
    BESS_REF(int64_t) account = find(db, posting->account);
    int64_t balance = *(posting->style & DECLARES ? (const int64_t *)bess_read(db, *account, 8) : *account);
    if (posting->style & REPLACES) {
        bess_delete(db, account);
        account = make(db, posting->account, (uint64_t)posting->amount * 1000);
    }
    *(posting->style & DECLARES ? (int64_t *)bess_write(db, *account, 8) : *account) =
        balance + posting->amount;
    return posting->result;
}

static int transfer(bess_db *db, void *arg)
{
    const struct posting *give = arg;
    struct posting take = {give->teller, give->other, 0, -give->amount, give->style & DECLARES, 0};
    struct posting feint = {give->teller, give->other, 0, 7, give->style, UNDONE};
    if (give->style & FEINTS && bess_run(db, 0, post, &feint) != UNDONE)
        return __LINE__;
    if (give->style & NESTS ? bess_run(db, 0, post, &take) : post(db, &take))
        return __LINE__;
    return post(db, arg);
}

struct audit {
    const struct teller *teller;
    int64_t balances[ACCOUNTS];
};

static int read_all(bess_db *db, void *arg)
{
    struct audit *audit = arg;
    int64_t sum = 0;
    for (int account = 0; account < ACCOUNTS; account++) {
        db = home_of(audit->teller, account);
        sum += audit->balances[account] = **find(db, account);
    }
    return sum ? __LINE__ : 0;
}

/* Callbacks may take pages away as fast as they come, so the cache may be slow to fill. */
static bool goes_on(const struct teller *teller, uint64_t round)
{
    return round < TRANSFERS * soak() || !books->may_close ||
           (round < 100 * soak() * TRANSFERS && !counter(teller->handles[0], "evictions"));
}

static void *tell(void *arg)
{
    struct teller *teller = arg;
    for (uint64_t round = 0; goes_on(teller, round); round++) {
        uint64_t bits = random_next(&teller->random);
        bess_db *db = teller->handles[round % databases];
        struct posting give = {teller,
                               (int)(bits % ACCOUNTS),
                               (int)((bits >> 16) % ACCOUNTS),
                               (int64_t)(bits >> 54),
                               (unsigned)(bits >> 32) & ~(bits >> 40 & REPLACES),
                               bits >> 44 & 7 ? 0 : UNDONE};
        expect_status(bess_run(db, give.style & LAZY ? BESS_LAZY : 0, transfer, &give), give.result);
        books->balances[give.account] += give.result ? 0 : give.amount;
        books->balances[give.other] -= give.result ? 0 : give.amount;
        books->transfers++;
        if (round % 40 == 20)
            expect_ok(bess_run(db, BESS_READ_ONLY, read_all, &(struct audit){.teller = teller}));
    }
    return NULL;
}

static void open_handles(struct teller *teller, const char *log)
{
    char options[100];
    snprintf(options, sizeof options, "log=%s&cache=128K&log_size=1M", log);
    teller->handles[0] = open_or_create(both_uri(0, options));
    teller->handles[1] = NULL;
    if (databases > 1)
        expect_ok(bess_attach(teller->handles[0], both_uri(1, options), BESS_CREATE, &teller->handles[1]));
}

static void close_handles(const struct teller *teller)
{
    expect_ok(bess_close(teller->handles[0]));
    expect_ok(bess_close(teller->handles[1]));
}

static void run_node(int node)
{
    struct teller tellers[THREADS];
    int count = node ? 2 : THREADS;
    for (int i = 0; i < count; i++) {
        open_handles(&tellers[i], node ? "right" : "left");
        tellers[i].random = test_seed() + ((uint64_t)(node * THREADS + i) << 32);
        require(pthread_create(&tellers[i].thread, NULL, tell, &tellers[i]) == 0);
    }
    for (int i = 0; i < count; i++)
        require(pthread_join(tellers[i].thread, NULL) == 0);
    ck_assert_uint_gt(counter(tellers[0].handles[0], "evictions"), 0);
    for (int i = 0; i < count; i++)
        close_handles(&tellers[i]);
}

static void await_transfers(const pid_t *nodes, int64_t more)
{
    int64_t goal = books->transfers + more;
    await(books->transfers >= goal || waitpid(nodes[0], NULL, WNOHANG) || waitpid(nodes[1], NULL, WNOHANG));
    ck_assert_msg(books->transfers >= goal, "a node has ended: %s", child_errors());
}

static void run_two_nodes_through_restarts(void)
{
    pid_t nodes[] = {child_start(run_node, 0), child_start(run_node, 1)};
    for (int restart = 0; restart < 2; restart++) {
        await_transfers(nodes, TRANSFERS);
        if (restart && databases > 1) {
            server_process_end(&second_server, SIGKILL);
            server_process_start(&second_server);
        } else {
            serve_end(restart ? SIGTERM : SIGKILL);
            serve_start();
        }
    }
    await_transfers(nodes, TRANSFERS);
    books->may_close = true;
    expect_end(nodes[0], 0);
    expect_end(nodes[1], 0);
}

START_TEST(no_money_is_made_or_lost)
{
    enum layout layout = _i;
    databases = layout == TWO_SERVERS ? 2 : 1;
    books = shared_memory(sizeof *books);
    books->may_close = layout == FOLDERS;
    served.lease = "300ms";
    both_start(layout);
    struct teller auditor;
    open_handles(&auditor, "maker");
    expect_ok(bess_run(auditor.handles[0], 0, make_all, &auditor));
    close_handles(&auditor);

    if (layout == FOLDERS)
        run_node(0);
    else
        run_two_nodes_through_restarts();

    struct audit audit = {.teller = &auditor};
    open_handles(&auditor, "auditor");
    expect_ok(bess_run(auditor.handles[0], BESS_READ_ONLY, read_all, &audit));
    close_handles(&auditor);
    for (int account = 0; account < ACCOUNTS; account++)
        ck_assert_int_eq(audit.balances[account], books->balances[account]);
    for (int i = 0; i < databases; i++)
        expect_exit(0, "check", "--strict", both_uri(i, ""));
    both_end();
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, no_money_is_made_or_lost, 0, LAYOUTS);
}
