/* LMDB, as fast as it goes for one thread: no locks, one table with integer keys, parts read in place, one
 * read transaction and cursor renewed for each use, appends for new parts, and updates at the cursor.
 *
 * Whether MDB_WRITEMAP helps depends on the measure and the file system, so both set-ups run. A third
 * adds MDB_NORDAHEAD: reading ahead makes large folios, and a store through the map writes a whole one.
 * MDB_NOMEMINIT is left off: with it, LMDB 0.9.24 can follow an uninitialised offset in a commit and crash.
 */
#include "oo1/host/host.h"
#include "oo1/stores/store.h"

#include <lmdb.h>
#include <stdlib.h>

typedef struct {
    MDB_env *environment;
    MDB_dbi table;
    MDB_txn *reader;
    MDB_cursor *read_cursor;
    MDB_cursor *cursor; /* the running transaction's */
    int status;         /* its first failure */
} session;

typedef struct record part;
typedef uint32_t part_link;

#include "oo1/stores/walks.h"

static inline part_link find(session *self, uint32_t id)
{
    (void)self;
    return id;
}

/* Leaves the cursor on the part. Keys and values are all multiples of four bytes, so a value is aligned. */
static inline const part *follow(session *self, part_link link, part *room)
{
    static const part missing;
    (void)room;
    MDB_val key = {sizeof link, &link}, value;
    int status = mdb_cursor_get(self->cursor, &key, &value, MDB_SET);
    if (status == MDB_SUCCESS)
        return value.mv_data;
    self->status = self->status ? self->status : status;
    return &missing;
}

static void put(session *self, part *it, unsigned flags)
{
    MDB_val key = {sizeof it->attributes.id, &it->attributes.id}, value = {sizeof *it, it};
    if (!self->status)
        self->status = mdb_cursor_put(self->cursor, &key, &value, flags);
}

static void load(session *self, const struct request *request)
{
    for (uint32_t i = 0; i < request->count; i++) {
        part it = request->records[i];
        put(self, &it, MDB_APPEND);
    }
}

static struct answer insert(session *self, const struct request *request)
{
    struct answer answer = {0};
    for (uint32_t i = 0; i < request->count; i++) {
        part it = request->records[i];
        for (int place = 0; place < CONNECTIONS; place++) {
            part target = *follow(self, it.to[place], NULL);
            record_connect(&it, place, &target);
            put(self, &target, MDB_CURRENT);
            answer_add(&answer, visit(&target.attributes));
        }
        put(self, &it, MDB_APPEND);
    }
    return answer;
}

static inline struct answer update_at_cursor(session *self, const part *current)
{
    part it = *current;
    struct answer answer = update(&it.attributes);
    put(self, &it, MDB_CURRENT);
    return answer;
}

static struct answer update_some(session *self, const struct request *request)
{
    struct answer answer = {0};
    for (uint32_t i = 0; i < request->count; i++)
        answer_add(&answer, update_at_cursor(self, follow(self, request->ids[i], NULL)));
    return answer;
}

static struct answer scan(session *self, bool updating)
{
    struct answer answer = {0};
    MDB_val key, value;
    int status = mdb_cursor_get(self->cursor, &key, &value, MDB_FIRST);
    for (; !status && !self->status; status = mdb_cursor_get(self->cursor, &key, &value, MDB_NEXT)) {
        const part *it = value.mv_data;
        answer_add(&answer, updating ? update_at_cursor(self, it) : visit(&it->attributes));
    }
    if (!self->status && status != MDB_NOTFOUND)
        self->status = status;
    return answer;
}

static struct answer work(session *self, const struct request *request)
{
    switch (request->operation) {
    case OPERATION_LOAD:
        load(self, request);
        return (struct answer){0};
    case OPERATION_INSERT:
        return insert(self, request);
    case OPERATION_UPDATE_ONE:
    case OPERATION_TRANSFER:
        return update_some(self, request);
    case OPERATION_SCAN:
    case OPERATION_UPDATE_ALL:
        return scan(self, request_writes(request));
    default:
        return walk(self, request);
    }
}

static int read_transaction(session *self, const struct request *request, struct answer *answer)
{
    int status = mdb_txn_renew(self->reader);
    if (status)
        return status;
    self->cursor = self->read_cursor;
    self->status = mdb_cursor_renew(self->reader, self->cursor);
    if (!self->status)
        *answer = work(self, request);
    mdb_txn_reset(self->reader);
    return self->status;
}

static int write_transaction(session *self, const struct request *request, struct answer *answer)
{
    MDB_txn *writer;
    int status = mdb_txn_begin(self->environment, NULL, 0, &writer);
    if (status)
        return status;
    self->status = mdb_cursor_open(writer, self->table, &self->cursor);
    if (!self->status)
        *answer = work(self, request);
    if (!self->status)
        return mdb_txn_commit(writer);
    mdb_txn_abort(writer);
    return self->status;
}

/* The flag for integer keys is stored by the first commit; until then, each open has to set it. */
static int open_table(session *self)
{
    MDB_txn *writer;
    int status = mdb_txn_begin(self->environment, NULL, 0, &writer);
    if (status)
        return status;
    status = mdb_dbi_open(writer, NULL, MDB_INTEGERKEY, &self->table);
    if (!status)
        return mdb_txn_commit(writer);
    mdb_txn_abort(writer);
    return status;
}

static int prepare_reader(session *self)
{
    int status = mdb_txn_begin(self->environment, NULL, MDB_RDONLY, &self->reader);
    if (status)
        return status;
    status = mdb_cursor_open(self->reader, self->table, &self->read_cursor);
    mdb_txn_reset(self->reader);
    return status;
}

static bool succeeded(const struct store *store, int status)
{
    return status == MDB_SUCCESS || complain("%s: %s", store->kind->name, mdb_strerror(status));
}

static bool open_with(struct store *store, unsigned flags)
{
    session *self = store_begin(store, sizeof *self);
    if (!self)
        return false;

    /* Updating every part copies the whole tree, and LMDB keeps the two versions before it. */
    size_t map_mebibytes = 16 + ((size_t)most_parts(store->settings) * PART_BYTES * 5 >> 20);
    int status = mdb_env_create(&self->environment);
    if (!status)
        status = mdb_env_set_mapsize(self->environment, map_mebibytes << 20);
    if (!status)
        status =
            mdb_env_open(self->environment, store->kind->name,
                         flags | MDB_NOLOCK | MDB_NOTLS | (store->settings->lazy ? MDB_NOSYNC : 0), 0666);
    if (!status)
        status = open_table(self);
    return succeeded(store, status ? status : prepare_reader(self));
}

static bool open_plain(struct store *store)
{
    return open_with(store, 0);
}

static bool open_writemap(struct store *store)
{
    return open_with(store, MDB_WRITEMAP);
}

static bool open_random(struct store *store)
{
    return open_with(store, MDB_WRITEMAP | MDB_NORDAHEAD);
}

static bool perform(struct store *store, const struct request *request, struct answer *answer)
{
    session *self = store->state;
    return succeeded(store, request_writes(request) ? write_transaction(self, request, answer)
                                                    : read_transaction(self, request, answer));
}

static bool close_store(struct store *store)
{
    session *self = store->state;
    if (self->read_cursor)
        mdb_cursor_close(self->read_cursor);
    if (self->reader)
        mdb_txn_abort(self->reader);
    if (self->environment && store->settings->lazy)
        (void)mdb_env_sync(self->environment, 1);
    if (self->environment)
        mdb_env_close(self->environment);
    free(self);
    return true;
}

const struct store_kind store_lmdb = {"lmdb", false, open_plain, perform, close_store};
const struct store_kind store_lmdb_writemap = {"lmdb-writemap", false, open_writemap, perform, close_store};
const struct store_kind store_lmdb_random = {"lmdb-random", false, open_random, perform, close_store};
