#include "oo1/bank/bank.h"

#include "oo1/host/status.h"

#include <stdlib.h>

enum { TELLERS = 10, ENTRY_BYTES = 64, UNBALANCED = 1 };

typedef struct {
    int64_t balance;
    char holder[ACCOUNT_BYTES - sizeof(int64_t)];
} bank_account;

typedef struct {
    uint64_t serial; /* from 1 */
    int64_t balance;
    uint32_t account, teller;
    int32_t amount;
    char note[ENTRY_BYTES - 28];
} bank_entry;

typedef struct {
    BESS_REF(void *) accounts, trail; /* arrays of references to arrays, since an object has a largest size */
    uint64_t transfers;
    int64_t balance, tellers[TELLERS];
} bank_branch;

_Static_assert(sizeof(bank_account) == ACCOUNT_BYTES && sizeof(bank_entry) == ENTRY_BYTES,
               "the paper's sizes");

enum {
    ARRAY_ACCOUNTS = BESS_OBJECT_MAX / ACCOUNT_BYTES,
    ENTRIES_PER_ACCOUNT = ACCOUNT_BYTES / ENTRY_BYTES,
    ARRAY_ENTRIES = ARRAY_ACCOUNTS * ENTRIES_PER_ACCOUNT,
};

static const bess_field account_fields[] = {BESS_FIELD(bank_account, balance),
                                            BESS_FIELD(bank_account, holder)};
static const bess_field entry_fields[] = {BESS_FIELD(bank_entry, serial),  BESS_FIELD(bank_entry, balance),
                                          BESS_FIELD(bank_entry, account), BESS_FIELD(bank_entry, teller),
                                          BESS_FIELD(bank_entry, amount),  BESS_FIELD(bank_entry, note)};
static const bess_field branch_fields[] = {
    BESS_LINK(bank_branch, accounts), BESS_LINK(bank_branch, trail), BESS_FIELD(bank_branch, transfers),
    BESS_FIELD(bank_branch, balance), BESS_FIELD(bank_branch, tellers)};
static const bess_type account_type = BESS_TYPE(bank_account, account_fields),
                       entry_type = BESS_TYPE(bank_entry, entry_fields),
                       branch_type = BESS_TYPE(bank_branch, branch_fields);

struct transfer {
    const struct bank *bank;
    uint32_t account;
    int32_t amount;
    double end_us;
};

static uint32_t array_count(const struct bank *bank)
{
    return (bank->accounts + ARRAY_ACCOUNTS - 1) / ARRAY_ACCOUNTS;
}

static bank_account *account_at(void *const *arrays, uint32_t number)
{
    BESS_REF(bank_account) array = arrays[number / ARRAY_ACCOUNTS];
    return *array + number % ARRAY_ACCOUNTS;
}

static bank_entry *entry_at(void *const *arrays, uint32_t accounts, uint64_t serial)
{
    uint64_t place = (serial - 1) % ((uint64_t)accounts * ENTRIES_PER_ACCOUNT);
    BESS_REF(bank_entry) array = arrays[place / ARRAY_ENTRIES];
    return *array + place % ARRAY_ENTRIES;
}

static int found(bess_db *db, void *argument)
{
    struct bank *bank = argument;
    BESS_REF(bank_branch) branch = bank->branch = bess_new(db, &branch_type);
    BESS_REF(void *) accounts = bess_new_array(db, &bess_ref_type, array_count(bank));
    BESS_REF(void *) trail = bess_new_array(db, &bess_ref_type, array_count(bank));
    for (uint32_t i = 0; i < array_count(bank); i++) {
        size_t left = bank->accounts - i * ARRAY_ACCOUNTS,
               count = left < ARRAY_ACCOUNTS ? left : ARRAY_ACCOUNTS;
        bank->account_arrays[i] = bess_new_array(db, &account_type, count);
        bank->trail_arrays[i] = bess_new_array(db, &entry_type, count * ENTRIES_PER_ACCOUNT);
        (*accounts)[i] = bank->account_arrays[i];
        (*trail)[i] = bank->trail_arrays[i];
    }
    (*branch)->accounts = accounts;
    (*branch)->trail = trail;
    bess_set_root(db, "branch", branch);
    return 0;
}

static int post(bess_db *db, void *argument)
{
    struct transfer *transfer = argument;
    const struct bank *bank = transfer->bank;
    uint32_t teller = transfer->account % TELLERS;
    BESS_REF(bank_branch) ref = bank->branch;
    bank_branch *branch = bess_write(db, *ref, sizeof *branch);
    branch->balance += transfer->amount;
    branch->tellers[teller] += transfer->amount;
    uint64_t serial = ++branch->transfers;

    bank_account *account =
        bess_write(db, account_at(bank->account_arrays, transfer->account), sizeof *account);
    int64_t balance = account->balance += transfer->amount;
    bank_entry *entry = bess_write(db, entry_at(bank->trail_arrays, bank->accounts, serial), sizeof *entry);
    *entry = (bank_entry){serial, balance, transfer->account, teller, transfer->amount, "counter"};
    transfer->end_us = clock_us();
    return 0;
}

static int audit(bess_db *db, void *argument)
{
    const struct bank *bank = argument;
    BESS_REF(bank_branch) ref = bess_root(db, "branch", &branch_type);
    if (!ref)
        return UNBALANCED;
    const bank_branch *branch = *ref;
    int64_t tellers = 0, total = 0, weighted_total = 0;
    for (int i = 0; i < TELLERS; i++)
        tellers += branch->tellers[i];
    for (uint32_t i = 0; i < bank->accounts; i++) {
        int64_t balance = account_at(*branch->accounts, i)->balance;
        total += balance;
        weighted_total += balance * i;
    }
    uint64_t room = (uint64_t)bank->accounts * ENTRIES_PER_ACCOUNT;
    for (uint64_t serial = bank->transfers; serial > 0 && bank->transfers - serial < room; serial--)
        if (entry_at(*branch->trail, bank->accounts, serial)->serial != serial)
            return UNBALANCED;
    bool balanced = branch->transfers == bank->transfers && branch->balance == bank->total &&
                    tellers == bank->total && total == bank->total && weighted_total == bank->weighted_total;
    return balanced ? 0 : UNBALANCED;
}

bool bank_open(struct bank *bank, const char *uri, uint32_t accounts)
{
    *bank = (struct bank){.accounts = accounts};
    bank->account_arrays = calloc(array_count(bank), sizeof(void *));
    bank->trail_arrays = calloc(array_count(bank), sizeof(void *));
    if (!bank->account_arrays || !bank->trail_arrays)
        return complain("out of memory");
    return succeeded(bess_open(uri, BESS_CREATE, &bank->db)) && succeeded(bess_run(bank->db, 0, found, bank));
}

bool bank_close(struct bank *bank)
{
    int status = bess_close(bank->db);
    free(bank->account_arrays);
    free(bank->trail_arrays);
    bank->db = NULL;
    bank->account_arrays = bank->trail_arrays = NULL;
    return succeeded(status);
}

bool bank_transfer(struct bank *bank, uint32_t account, int32_t amount, unsigned flags, double *commit_us)
{
    struct transfer transfer = {bank, account, amount, 0};
    int status = bess_run(bank->db, flags, post, &transfer);
    *commit_us = clock_us() - transfer.end_us;
    if (!succeeded(status))
        return false;
    bank->transfers++;
    bank->total += amount;
    bank->weighted_total += (int64_t)amount * account;
    return true;
}

bool bank_audit(const struct bank *bank, const char *uri)
{
    bess_db *db;
    struct bank expected = *bank;
    int status = bess_open(uri, BESS_READ_ONLY, &db);
    if (!status)
        status = bess_run(db, 0, audit, &expected);
    bool ok =
        status == UNBALANCED ? complain("the bank's books do not show its transfers") : succeeded(status);
    return succeeded(bess_close(db)) && ok;
}
