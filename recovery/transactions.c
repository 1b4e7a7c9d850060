#include "recovery/transactions.h"

#include "bess/base/memory.h"

struct transaction *transaction_find(struct list *transactions, uint64_t id)
{
    list_each (at, transactions)
        if (transaction_at(at)->id == id)
            return transaction_at(at);
    return NULL;
}

struct transaction *transaction_add(struct list *transactions, uint64_t id)
{
    struct transaction *transaction = memory_new(struct transaction);
    if (transaction) {
        transaction->id = id;
        list_append(transactions, &transaction->link);
    }
    return transaction;
}

void transaction_remove(struct transaction *transaction)
{
    list_remove(&transaction->link);
    memory_delete(transaction);
}

void transactions_free(struct list *transactions)
{
    list_each_safe (at, transactions)
        transaction_remove(transaction_at(at));
}
