#include "tests/network/bank.h"

#include <pthread.h>

enum { ACCOUNTS = 96, RECEIPTS_KEPT = 8, ARCHIVE_EVERY = 16, ARCHIVES_MAX = 6, ARCHIVE_BYTES = 150000 };

typedef struct {
    int64_t balance;
    char notes[1000];
} account;

static const bess_field account_fields[] = {BESS_FIELD(account, balance), BESS_FIELD(account, notes)};
static const bess_type account_type = BESS_TYPE(account, account_fields);

struct transfer {
    int teller, from, to;
    int64_t number, amount;
    bool declared, lazy;
};

struct tallies *tallies;

static struct transfer transfer_of(int teller, int64_t number)
{
    uint64_t state = test_seed() ^ (uint64_t)(number * TELLERS + teller) << 20, bits = random_next(&state);
    return (struct transfer){teller,        (int)(bits % ACCOUNTS), (int)(bits >> 16 & 0xffff) % ACCOUNTS,
                             number,        (int64_t)(bits >> 54),  bits >> 32 & 1,
                             bits >> 33 & 1};
}

/* After the accounts come the tellers' counts. */
static int64_t *balance_of(bess_db *db, int index)
{
    BESS_REF(BESS_REF(account)) all = bess_root(db, "accounts", &bess_ref_type);
    return &(*(*all)[index])->balance;
}

static int make_accounts(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(BESS_REF(account)) all = bess_new_array(db, &bess_ref_type, ACCOUNTS + TELLERS);
    for (int i = 0; i < ACCOUNTS + TELLERS; i++)
        (*all)[i] = bess_new(db, &account_type);
    bess_set_root(db, "accounts", all);
    bess_index_open(db, "receipts", BESS_CREATE);
    return 0;
}

void bank_create(void)
{
    tallies = shared_memory(sizeof *tallies);
    bess_db *db = open_or_create(uri("db?log=founder&wait=60s"));
    expect_ok(bess_run(db, 0, make_accounts, NULL));
    expect_ok(bess_close(db));
}

/* These are large and stay, so that the database grows. */
static bool is_archived(int64_t number)
{
    return number % ARCHIVE_EVERY == 2 && number / ARCHIVE_EVERY < ARCHIVES_MAX;
}

static bool has_receipt(int64_t number, int64_t count)
{
    return is_archived(number) || (number % 2 == 0 && number + RECEIPTS_KEPT > count);
}

static void file_receipt(bess_db *db, const struct transfer *transfer)
{
    bess_index *receipts = bess_index_open(db, "receipts", 0);
    int64_t key[] = {transfer->teller, transfer->number};
    size_t size = is_archived(key[1]) ? ARCHIVE_BYTES : 8 + (size_t)transfer->amount;
    BESS_REF(int64_t) receipt = bess_new_array(db, &bess_byte_type, size);
    **receipt = transfer->amount;
    bess_index_put(receipts, key, sizeof key, receipt);
    key[1] -= RECEIPTS_KEPT;
    if (key[1] > 0 && !is_archived(key[1])) {
        bess_delete(db, bess_index_get(receipts, key, sizeof key));
        bess_index_delete(receipts, key, sizeof key);
    }
}

static void add(bess_db *db, int index, int64_t amount, bool declared)
{
    int64_t *balance = balance_of(db, index);
    *(declared ? (int64_t *)bess_write(db, balance, sizeof *balance) : balance) += amount;
}

/* Number 0 stands for whichever comes next. */
static int make_transfer(bess_db *db, void *arg)
{
    struct transfer *transfer = arg;
    int64_t next = *balance_of(db, ACCOUNTS + transfer->teller) + 1;
    if (transfer->number && transfer->number != next)
        return 1;
    *transfer = transfer_of(transfer->teller, next);
    if (next > tallies->begun[transfer->teller])
        tallies->begun[transfer->teller] = next;
    add(db, transfer->from, -transfer->amount, transfer->declared);
    add(db, transfer->to, transfer->amount, transfer->declared);
    add(db, ACCOUNTS + transfer->teller, 1, transfer->declared);
    if (next % 2 == 0)
        file_receipt(db, transfer);
    return 0;
}

static void *tell(void *arg)
{
    int teller = (int)(intptr_t)arg;
    bess_db *db;
    expect_ok(bess_open(
        uri("db?log=branch%d&wait=60s&cache=%s&log_size=1M", teller / 2, teller < 2 ? "128K" : "8M"), 0,
        &db));
    struct transfer transfer = {.teller = teller};
    for (; !tallies->closing; transfer.number++) {
        bool lazy = transfer.lazy;
        expect_ok(bess_run(db, lazy ? BESS_LAZY : 0, make_transfer, &transfer));
        require(transfer.number > tallies->acknowledged[teller]);
        if (!lazy)
            tallies->acknowledged[teller] = transfer.number;
    }
    expect_ok(bess_close(db));
    if (transfer.number)
        tallies->acknowledged[teller] = transfer.number - 1;
    return NULL;
}

static void run_branch(int branch)
{
    pthread_t second;
    require(pthread_create(&second, NULL, tell, (void *)(2 * (intptr_t)branch + 1)) == 0);
    tell((void *)(2 * (intptr_t)branch));
    require(pthread_join(second, NULL) == 0);
}

pid_t branch_start(int branch)
{
    return child_start(run_branch, branch);
}

/* Only a transaction that commits is sure to have read one state, so this judges nothing by itself. */
static int find_fault(bess_db *db, void *arg)
{
    const int64_t *least = arg;
    int64_t balances[ACCOUNTS] = {0}, entries = 0;
    bess_index *receipts = bess_index_open(db, "receipts", 0);
    for (int teller = 0; teller < TELLERS; teller++) {
        int64_t count = *balance_of(db, ACCOUNTS + teller);
        if (count < least[teller] || count > tallies->begun[teller])
            return __LINE__;
        for (int64_t number = 1; number <= count; number++) {
            struct transfer transfer = transfer_of(teller, number);
            balances[transfer.from] -= transfer.amount;
            balances[transfer.to] += transfer.amount;
            if (!has_receipt(number, count))
                continue;
            BESS_REF(int64_t) receipt = bess_index_get(receipts, (int64_t[]){teller, number}, 16);
            if (!receipt || **receipt != transfer.amount)
                return __LINE__;
            entries++;
        }
    }
    for (bess_cursor *all = bess_index_range(receipts, NULL, 0, NULL, 0, 0);
         bess_cursor_next(all, NULL, NULL);)
        entries--;
    for (int i = 0; i < ACCOUNTS; i++)
        if (*balance_of(db, i) != balances[i])
            return __LINE__;
    return entries ? __LINE__ : 0;
}

void bank_audit(bess_db *db)
{
    int64_t least[TELLERS];
    for (int teller = 0; teller < TELLERS; teller++)
        least[teller] = tallies->acknowledged[teller];
    expect_ok(bess_run(db, BESS_READ_ONLY, find_fault, least));
}
