/* Berkeley DB, as fast as it goes for one thread: a private environment with no locks, a cache that holds
 * everything, a B-tree that is filled in order, one cursor, and log files that are zeroed ahead of their use.
 */
#include "oo1/host/host.h"
#include "oo1/stores/store.h"

#include <db.h>
#include <endian.h>
#include <stdlib.h>

typedef struct {
    DB_ENV *environment;
    DB *table;
    DBC *cursor; /* the running transaction's */
    uint32_t at; /* the part that it is on, or 0 */
    uint32_t count;
    int status;
} session;

#include "oo1/stores/records.h"

enum { LOG_FILE_BYTES = 4 << 20, CHECKPOINT_KIB = 16 << 10, GIB_BITS = 30 };

static DBT bytes_at(const void *bytes, uint32_t size)
{
    return (DBT){.data = (void *)(uintptr_t)bytes, .size = size, .ulen = size, .flags = DB_DBT_USERMEM};
}

static void get(session *self, uint32_t id, part *it)
{
    uint32_t number = htobe32(id);
    DBT key = bytes_at(&number, sizeof number), value = bytes_at(it, sizeof *it);
    if (!self->status)
        self->status =
            self->cursor->get(self->cursor, &key, &value, self->at && id == self->at + 1 ? DB_NEXT : DB_SET);
    self->at = id;
}

static void put(session *self, const part *it, uint32_t flags)
{
    uint32_t number = htobe32(it->attributes.id);
    DBT key = bytes_at(&number, sizeof number), value = bytes_at(it, sizeof *it);
    if (!self->status)
        self->status = self->cursor->put(self->cursor, &key, &value, flags);
    self->at = it->attributes.id;
}

static void append(session *self, const part *it)
{
    put(self, it, DB_KEYLAST);
    self->count = it->attributes.id;
}

static void put_back(session *self, const part *it)
{
    put(self, it, DB_CURRENT);
}

static int open_environment(session *self, const struct store *store)
{
    int status = db_env_create(&self->environment, 0);
    DB_ENV *environment = self->environment;
    uint64_t cache_bytes = (UINT64_C(1) << 20) + 2 * (uint64_t)most_parts(store->settings) * PART_BYTES;
    if (!status)
        status = environment->set_cachesize(environment, (uint32_t)(cache_bytes >> GIB_BITS),
                                            cache_bytes % (1U << GIB_BITS), 1);
    if (!status)
        status = environment->set_lg_max(environment, LOG_FILE_BYTES);
    if (!status)
        status = environment->set_lg_bsize(environment, LOG_FILE_BYTES / 4);
    if (!status)
        status = environment->log_set_config(
            environment, DB_LOG_AUTO_REMOVE | (store->settings->lazy ? 0 : DB_LOG_ZERO), 1);
    if (!status)
        status = environment->set_flags(environment, DB_TXN_NOSYNC, store->settings->lazy);
    return status
               ? status
               : environment->open(environment, store->kind->name,
                                   DB_CREATE | DB_PRIVATE | DB_INIT_MPOOL | DB_INIT_LOG | DB_INIT_TXN, 0666);
}

static int count_parts(session *self)
{
    part last;
    uint32_t number = 0;
    DBT key = bytes_at(&number, sizeof number), value = bytes_at(&last, sizeof last);
    int status = self->table->cursor(self->table, NULL, &self->cursor, 0);
    if (status)
        return status;
    status = self->cursor->get(self->cursor, &key, &value, DB_LAST);
    self->count = be32toh(number);
    int closed = self->cursor->close(self->cursor);
    return status && status != DB_NOTFOUND ? status : closed;
}

static bool succeeded(int status)
{
    return !status || complain("bdb: %s", db_strerror(status));
}

static bool open_store(struct store *store)
{
    session *self = store_begin(store, sizeof *self);
    if (!self)
        return false;
    int status = open_environment(self, store);
    if (!status)
        status = db_create(&self->table, self->environment, 0);
    if (!status)
        status =
            self->table->open(self->table, NULL, "parts", NULL, DB_BTREE, DB_CREATE | DB_AUTO_COMMIT, 0666);
    return succeeded(status ? status : count_parts(self));
}

static int with_cursor(session *self, DB_TXN *transaction, const struct request *request,
                       struct answer *answer)
{
    self->at = 0;
    self->status = self->table->cursor(self->table, transaction, &self->cursor, 0);
    if (self->status)
        return self->status;
    *answer = work(self, request);
    int closed = self->cursor->close(self->cursor);
    return self->status ? self->status : closed;
}

static bool perform(struct store *store, const struct request *request, struct answer *answer)
{
    session *self = store->state;
    if (!request_writes(request))
        return succeeded(with_cursor(self, NULL, request, answer));
    DB_TXN *transaction;
    int status = self->environment->txn_begin(self->environment, NULL, &transaction, 0);
    if (status)
        return succeeded(status);
    status = with_cursor(self, transaction, request, answer);
    int ended = status ? transaction->abort(transaction) : transaction->commit(transaction, 0);
    return succeeded(status ? status : ended) &&
           succeeded(self->environment->txn_checkpoint(self->environment, CHECKPOINT_KIB, 0, 0));
}

static bool close_store(struct store *store)
{
    session *self = store->state;
    int status = self->table ? self->environment->txn_checkpoint(self->environment, 0, 0, 0) : 0;
    int table = self->table ? self->table->close(self->table, 0) : 0;
    int environment = self->environment ? self->environment->close(self->environment, 0) : 0;
    free(self);
    return succeeded(status ? status : table ? table : environment);
}

const struct store_kind store_berkeley = {"bdb", false, open_store, perform, close_store};
