/* SQLite, as fast as it goes: a write-ahead log, an exclusive lock, a cache that holds everything, and parts
 * as blobs by row id, which are read and changed through one blob handle with no SQL. */
#include "oo1/host/host.h"
#include "oo1/stores/store.h"

#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>

enum statement { BEGIN, COMMIT, ROLLBACK, APPEND, COUNT, STATEMENTS };

typedef struct {
    sqlite3 *db;
    sqlite3_stmt *statements[STATEMENTS];
    sqlite3_blob *blob; /* the running transaction's, from its first part on */
    bool writes;
    uint32_t count;
    int status;
} session;

#include "oo1/stores/records.h"

static int run(const session *self, enum statement statement)
{
    (void)sqlite3_step(self->statements[statement]);
    return sqlite3_reset(self->statements[statement]);
}

static void get(session *self, uint32_t id, part *it)
{
    if (!self->status)
        self->status =
            self->blob ? sqlite3_blob_reopen(self->blob, id)
                       : sqlite3_blob_open(self->db, "main", "parts", "part", id, self->writes, &self->blob);
    if (!self->status)
        self->status = sqlite3_blob_read(self->blob, it, sizeof *it, 0);
}

static void append(session *self, const part *it)
{
    if (!self->status)
        self->status = sqlite3_bind_int64(self->statements[APPEND], 1, it->attributes.id);
    if (!self->status)
        self->status = sqlite3_bind_blob(self->statements[APPEND], 2, it, sizeof *it, SQLITE_STATIC);
    if (!self->status)
        self->status = run(self, APPEND);
    self->count = it->attributes.id;
}

static void put_back(session *self, const part *it)
{
    if (!self->status)
        self->status = sqlite3_blob_write(self->blob, it, sizeof *it, 0);
}

static bool succeeded(int status)
{
    return status == SQLITE_OK || complain("sqlite: %s", sqlite3_errstr(status));
}

static bool open_store(struct store *store)
{
    static const char *const texts[STATEMENTS] = {
        "BEGIN", "COMMIT", "ROLLBACK", "INSERT INTO parts VALUES (?, ?)", "SELECT max(id) FROM parts"};
    session *self = store_begin(store, sizeof *self);
    if (!self)
        return false;
    char setup[300];
    snprintf(setup, sizeof setup,
             "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = %s; "
             "PRAGMA cache_size = -%u; CREATE TABLE IF NOT EXISTS parts (id INTEGER PRIMARY KEY, part BLOB)",
             store->settings->lazy ? "OFF" : "FULL", 1024 + most_parts(store->settings) / 4);
    int status = sqlite3_open_v2("sqlite/parts", &self->db,
                                 SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, NULL);
    if (!status)
        status = sqlite3_exec(self->db, setup, NULL, NULL, NULL);
    for (int i = 0; !status && i < STATEMENTS; i++)
        status = sqlite3_prepare_v2(self->db, texts[i], -1, &self->statements[i], NULL);
    if (!status && sqlite3_step(self->statements[COUNT]) == SQLITE_ROW)
        self->count = (uint32_t)sqlite3_column_int64(self->statements[COUNT], 0);
    return succeeded(status ? status : sqlite3_reset(self->statements[COUNT]));
}

static bool perform(struct store *store, const struct request *request, struct answer *answer)
{
    session *self = store->state;
    self->writes = request_writes(request);
    self->status = run(self, BEGIN);
    *answer = work(self, request);
    int closed = sqlite3_blob_close(self->blob);
    self->blob = NULL;
    int status = self->status ? self->status : closed;
    int ended = run(self, status ? ROLLBACK : COMMIT);
    return succeeded(status ? status : ended);
}

static bool close_store(struct store *store)
{
    session *self = store->state;
    for (int i = 0; i < STATEMENTS; i++)
        (void)sqlite3_finalize(self->statements[i]);
    int status = sqlite3_close(self->db);
    free(self);
    return succeeded(status);
}

const struct store_kind store_sqlite = {"sqlite", false, open_store, perform, close_store};
