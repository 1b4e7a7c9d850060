#include "tests/network/bank.h"

#include <pthread.h>

enum { ACCOUNTS = 192, RECEIPTS_KEPT = 8, ARCHIVE_EVERY = 16, ARCHIVES_MAX = 6, ARCHIVE_BYTES = 150000 };

/* Every other account is the first of an array this long, so that together they outgrow a small cache. The
 * rest share one page, with the tellers' counts. */
enum { LARGE_LENGTH = 63 };

/* How each teller reaches objects. One branch only ever declares, and so holds little but object locks. */
static const enum {
    PLAIN,
    DECLARED,
    BOTH
} styles[TELLERS] = {DECLARED, BOTH, DECLARED, DECLARED, PLAIN, BOTH};

typedef struct {
    int64_t balance;
    char notes[8];
} account;

static const bess_field account_fields[] = {BESS_FIELD(account, balance), BESS_FIELD(account, notes)};
static const bess_type account_type = BESS_TYPE(account, account_fields);

struct transfer {
    int teller, from, to;
    int64_t number, amount;
    uint8_t declared; /* a bit for each kind of access */
    bool lazy;
};

enum access { FIND = 1, COUNT = 2, TAKE = 4, GIVE = 8, TALLY = 16, FILE_RECEIPT = 32 };

struct tallies *tallies;

static struct transfer transfer_of(int teller, int64_t number)
{
    uint64_t state = test_seed() ^ (uint64_t)(number * TELLERS + teller) << 20, bits = random_next(&state);
    return (struct transfer){
        .teller = teller,
        .from = (int)(bits % ACCOUNTS),
        .to = (int)(bits >> 16 & 0xffff) % ACCOUNTS,
        .number = number,
        .amount = (int64_t)(bits >> 54),
        .declared = styles[teller] == BOTH       ? (uint8_t)(bits >> 40)
                    : styles[teller] == DECLARED ? UINT8_MAX
                                                 : 0,
        .lazy = bits >> 33 & 1,
    };
}

/* After the accounts come the tellers' counts. */
static int64_t *balance_of(bess_db *db, int index, bool declared)
{
    BESS_REF(BESS_REF(account)) all = bess_root(db, "accounts", &bess_ref_type);
    const BESS_REF(account) *entry = *all + index;
    if (declared)
        entry = bess_read(db, entry, sizeof *entry);
    return &(**entry)->balance;
}

static int make_accounts(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(BESS_REF(account)) all = bess_new_array(db, &bess_ref_type, ACCOUNTS + TELLERS);
    for (int i = 0; i < ACCOUNTS + TELLERS; i++)
        (*all)[i] = bess_new_array(db, &account_type, i < ACCOUNTS && i % 2 ? LARGE_LENGTH : 1);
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

static int64_t *to_write(bess_db *db, int64_t *number, bool declared)
{
    return declared ? bess_write(db, number, sizeof *number) : number;
}

static void file_receipt(bess_db *db, const struct transfer *transfer)
{
    bess_index *receipts = bess_index_open(db, "receipts", 0);
    int64_t key[] = {transfer->teller, transfer->number};
    size_t size = is_archived(key[1]) ? ARCHIVE_BYTES : 8 + (size_t)transfer->amount;
    BESS_REF(int64_t) receipt = bess_new_array(db, &bess_byte_type, size);
    *to_write(db, *receipt, transfer->declared & FILE_RECEIPT) = transfer->amount;
    bess_index_put(receipts, key, sizeof key, receipt);
    key[1] -= RECEIPTS_KEPT;
    if (key[1] > 0 && !is_archived(key[1])) {
        bess_delete(db, bess_index_get(receipts, key, sizeof key));
        bess_index_delete(receipts, key, sizeof key);
    }
}

static void add(bess_db *db, const struct transfer *transfer, enum access access, int index, int64_t amount)
{
    int64_t *balance = balance_of(db, index, transfer->declared & FIND);
    *to_write(db, balance, transfer->declared & access) += amount;
}

static int64_t count_of(bess_db *db, int teller, uint8_t declared)
{
    const int64_t *count = balance_of(db, ACCOUNTS + teller, declared & FIND);
    return *(declared & COUNT ? (const int64_t *)bess_read(db, count, sizeof *count) : count);
}

/* Number 0 stands for whichever comes next. */
static int make_transfer(bess_db *db, void *arg)
{
    struct transfer *transfer = arg;
    int64_t next = count_of(db, transfer->teller, transfer->declared) + 1;
    if (transfer->number && transfer->number != next)
        return 1;
    *transfer = transfer_of(transfer->teller, next);
    if (next > tallies->begun[transfer->teller])
        tallies->begun[transfer->teller] = next;
    add(db, transfer, TAKE, transfer->from, -transfer->amount);
    add(db, transfer, GIVE, transfer->to, transfer->amount);
    add(db, transfer, TALLY, ACCOUNTS + transfer->teller, 1);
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
    struct transfer transfer = transfer_of(teller, 0);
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
        int64_t count = count_of(db, teller, 0);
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
        if (*balance_of(db, i, false) != balances[i])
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
