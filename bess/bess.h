/* BeSS: a memory-mapped object store. Follow and assign ordinary pointers inside bess_run, and find every
 * commit there after a crash.
 *
 * Caveats first:
 *
 * - Touch stored objects only inside a body, on the thread that runs it.
 * - A failure inside a body, in a call or in a dereference, leaves the body at once, as longjmp would.
 *   Hold memory with bess_scratch, and anything else with bess_defer.
 * - The library handles SIGSEGV and passes on the faults that are not its own. Install your handler before
 *   bess_open, and do not block the signal in a thread that runs transactions.
 * - The kernel takes no faults for you: give a system call an address from bess_read or bess_write.
 * - A forked child cannot use its parent's handles.
 * - If others use the database, a body may be run more than once: after a deadlock or a lost connection. Let
 *   it do nothing outside the database that cannot be repeated.
 * - Each thread opens a handle of its own. One process has a folder open at a time, unless "bess serve" or
 *   "bess node" owns it: then opening its path attaches to that daemon. */
#ifndef BESS_BESS_H
#define BESS_BESS_H

#include <stddef.h>
#include <stdint.h>

#define BESS_VERSION "0.1.0"

#define BESS_OBJECT_MAX 524288 /* bytes in an object or array */
#define BESS_KEY_MAX 1000      /* bytes in an index key */
#define BESS_NAME_MAX 255      /* bytes in the name of a root, index, file, type or field */
#define BESS_MAIN "main"       /* the file, and the storage area, that every database has */

/* Zero is success, the library's failures are negative, positive values are the program's own. */
enum {
    BESS_OK = 0,
    BESS_NOT_FOUND = -1,        /* no such database, counter, file or area; or not attached */
    BESS_INVALID = -2,          /* a mistake in the program, or a format newer than this library */
    BESS_BUSY = -3,             /* another process has the folder or log, or the wait limit ran out */
    BESS_CONFLICT = -4,         /* it met deadlocks or lost connections for the whole wait limit */
    BESS_UNAVAILABLE = -5,      /* a server, or a node that holds a needed page, is away */
    BESS_NO_SPACE = -6,         /* the disk is full; try again once it is not */
    BESS_IO = -7,               /* the disk failed; after a failed write, close and open again */
    BESS_CORRUPT = -8,          /* a file is damaged, cut short or foreign */
    BESS_TYPE_MISMATCH = -9,    /* the program's type differs from the stored one */
    BESS_DENIED = -10,          /* permissions or the key forbid it, or the node has been fenced */
    BESS_LIMIT = -11,           /* too large, or out of memory or address space */
    BESS_OUTCOME_UNKNOWN = -12, /* the commit is there whole or not at all; open again to see which */
};

enum { BESS_CREATE = 1, BESS_READ_ONLY = 2, BESS_LAZY = 4, BESS_REVERSE = 8, BESS_NO_RESTORE = 16 };

/* Types */

enum { BESS_KIND_BYTES, BESS_KIND_LINK, BESS_KIND_SIGNED, BESS_KIND_UNSIGNED, BESS_KIND_FLOAT };

typedef struct {
    const char *name;
    size_t offset, size;
    int kind;
} bess_field;

typedef struct {
    const char *name;
    size_t size;
    const bess_field *fields;
    size_t field_count;
} bess_type;

/* A reference is the address of the object's slot, whose first word is the address of its data. It is valid
 * while the handle is open and the object exists. A data address is valid until its transaction ends, or
 * moves it. */
#define BESS_REF(T) __typeof__(__typeof__(T) *const *)

/* clang-format off */
#ifdef __cplusplus
extern "C++" {
template <typename T> struct bess_kind_of { enum { value = BESS_KIND_BYTES }; };
#define BESS_KIND_IS_(T, kind) template <> struct bess_kind_of<T> { enum { value = BESS_KIND_##kind }; };
/* NOLINTNEXTLINE(bugprone-macro-parentheses): a type's words cannot be put in parentheses */
#define BESS_KIND_PAIR_(T) BESS_KIND_IS_(signed T, SIGNED) BESS_KIND_IS_(unsigned T, UNSIGNED)
BESS_KIND_PAIR_(char) BESS_KIND_PAIR_(short) BESS_KIND_PAIR_(int) BESS_KIND_PAIR_(long)
BESS_KIND_PAIR_(long long) BESS_KIND_IS_(float, FLOAT) BESS_KIND_IS_(double, FLOAT)
}
#define BESS_KIND_OF_(x) bess_kind_of<__typeof__(x)>::value
#else
#define BESS_KIND_OF_(x) _Generic((x), \
    signed char: BESS_KIND_SIGNED, unsigned char: BESS_KIND_UNSIGNED, \
    short: BESS_KIND_SIGNED, unsigned short: BESS_KIND_UNSIGNED, \
    int: BESS_KIND_SIGNED, unsigned: BESS_KIND_UNSIGNED, \
    long: BESS_KIND_SIGNED, unsigned long: BESS_KIND_UNSIGNED, \
    long long: BESS_KIND_SIGNED, unsigned long long: BESS_KIND_UNSIGNED, \
    float: BESS_KIND_FLOAT, double: BESS_KIND_FLOAT, default: BESS_KIND_BYTES)
#endif

/* Constant initialisers. A link is one BESS_REF or a fixed array of them. List every link: one that is left
 * out is neither checked nor moved when the database maps at another address. */
#define BESS_FIELD(T, member) \
    {#member, offsetof(T, member), sizeof(__typeof__(((T *)0)->member)), BESS_KIND_OF_(((T *)0)->member)}
#define BESS_LINK(T, member) \
    {#member, offsetof(T, member), sizeof(__typeof__(((T *)0)->member)), BESS_KIND_LINK}
#define BESS_TYPE(T, fields) {#T, sizeof(T), fields, sizeof(fields) / sizeof *(fields)}
/* clang-format on */

/* Names an object of any database, in any process. Plain bytes: store, send and compare them as they are. */
typedef struct {
    uint32_t words[3];
} bess_oid;

typedef struct bess_db bess_db;
typedef struct bess_index bess_index;
typedef struct bess_file bess_file;
typedef struct bess_cursor bess_cursor;

/* Is told how far a long call has come, between its transactions. Any result but 0 stops the call, which
 * returns that. `total` may grow. It must not use the handle. */
typedef int bess_progress(void *arg, uint64_t done, uint64_t total);

/* Finishes the migration of one element, whose matching fields have been carried over. `from` describes
 * `before`. Any result but 0 rolls back, and bess_run returns it. */
typedef int bess_converter(bess_db *db, const bess_type *from, const void *before, void *after, void *arg);

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* For arrays of plain bytes, and of references. */
extern const bess_type bess_byte_type, bess_ref_type;

/* Handles and transactions */

/* Opens a database, recovering it if need be. `uri` is a folder's path, "file:PATH?a=1&b=2", or
 * "bess://HOST:PORT/NAME?a=1&b=2" for one that a page server has:
 *
 *   log=DIR       with a server, where this node keeps its log; by default the server keeps it
 *   mirror=HOST:PORT,...  commit to these machines' memory; with log= too, that disk follows later
 *   node=SOCKET   in place of log=, go through a node server, which has the cache and the log
 *   access=copy   work on private copies of pages; by default, shared, a handle works on the cache itself
 *   key=FILE      with a server, the key that it was started with
 *   callback=read with a server, send changed pages and give up the right to write them at each commit; by
 *                 default, write, both stay until another node asks
 *   cache=64M     memory for pages
 *   log_size=32M  disk for the log under steady load
 *   flush=200ms   the longest that a lazy commit waits for its log force
 *   wait=5s       the longest wait for a lock or the server, and for retries
 *   verify=on     close every page after each transaction and check declared ranges, for a program's tests
 *
 * Handles on one database share the first one's cache and log_size. Flags: BESS_CREATE makes the
 * database if there is none; the others, as in bess_run, apply to every transaction of the handle.
 * Fails with BESS_NOT_FOUND, BESS_BUSY, BESS_DENIED, BESS_CORRUPT, BESS_INVALID, BESS_NO_SPACE, BESS_IO,
 * BESS_LIMIT or BESS_UNAVAILABLE, and sets *db to NULL. */
int bess_open(const char *uri, unsigned flags, bess_db **db);

/* Opens another database, and joins its handle to `db` and all that are joined to that; up to 32. From then
 * on bess_run on any of them is one transaction on all. A bess:// URI with no log, mirror or node
 * option takes that of `db`. A transaction may read them all. It may change any that have the same log or
 * node server, and commits with one force of that log; or any whose logs are at servers or mirrors, and
 * commits in two phases. Close each handle by itself. Fails as bess_open does. */
int bess_attach(bess_db *db, const char *uri, unsigned flags, bess_db **other);

/* Makes lazy commits durable and frees the handle, even if it reports a failure. Inside one of the handle's
 * own transactions it fails with BESS_INVALID and frees nothing. NULL is allowed. */
int bess_close(bess_db *db);

/* This thread's last failure, in words. */
const char *bess_errmsg(void);

/* Runs `body` as a transaction and commits it if it returns 0. Any other value rolls back and is returned,
 * and so is any failure. Called inside a body, it is a savepoint: only the inner work rolls back.
 * A deadlock's victim rolls back whole, savepoints and all, and is run again.
 * Flags: BESS_READ_ONLY; BESS_LAZY, which commits atomically and in order but returns before the disk has
 * the commit; BESS_NO_RESTORE, which leaves undo images out of the log where no crash can need them, and
 * still lets the transaction roll back. The last two count only in the outermost call. */
int bess_run(bess_db *db, unsigned flags, int (*body)(bess_db *db, void *arg), void *arg);

/* Makes every earlier BESS_LAZY commit durable. */
int bess_flush(bess_db *db);

/* Has every committed change written to the database, and frees the log that held them. What running
 * transactions of other handles need stays. Not inside a transaction. */
int bess_truncate(bess_db *db);

/* Leaves the server, to work without it. `body` is a rehearsal: it runs as a transaction that is rolled back,
 * and the node keeps what it read and the right to change what it changed. That must fit in the cache. From
 * then on transactions commit durably with no server, across closes and crashes too, and touching anything
 * else fails with BESS_UNAVAILABLE. It needs log=DIR, and returns what `body` does if that is not 0. */
int bess_checkout(bess_db *db, int (*body)(bess_db *db, void *arg), void *arg);

/* Rejoins the server. If that is out of reach it fails with BESS_UNAVAILABLE, and the data stays checked out,
 * unless the server was lost after it had been sent every change. The counter "checked_out" tells. */
int bess_checkin(bess_db *db);

/* Packs the objects of sparse segments together, and gives free pages back to the file system. References
 * stay valid. It runs many short transactions, so others may go on meanwhile, and what it has done stays if
 * it stops. Not inside a transaction. `progress` may be NULL. */
int bess_compact(bess_db *db, bess_progress *progress, void *arg);

/* Copies the database into `folder`, as of one moment, with every commit that was made before the call. If
 * the folder has earlier backups, this one takes only the pages that differ. Others may go on meanwhile, and
 * whatever stops it leaves the earlier backups usable. "bess restore" makes a database of any of them. Not
 * inside a transaction. `progress` may be NULL. */
int bess_backup(bess_db *db, const char *folder, bess_progress *progress, void *arg);

/* Moves a file to a storage area: BESS_MAIN, or NAME for the folder areas/NAME within the database's. No
 * reference or address changes, and others may go on meanwhile. If it stops, the file lies whole in the two
 * areas together, and another call finishes the move. BESS_NOT_FOUND if there is no such file or area. Not
 * inside a transaction. */
int bess_file_move(bess_db *db, const char *file, const char *area, bess_progress *progress, void *arg);

/* Reads a counter, such as "faults", "log_forces" or "log_bytes". BESS_NOT_FOUND lists them all. */
int bess_counter(bess_db *db, const char *name, uint64_t *value);

/* Inside a body only. These do not return on failure: the transaction rolls back and bess_run reports it.
 * Called outside a body they do nothing, return NULL or 0, and set bess_errmsg.
 * bess_delete, bess_count, bess_read and bess_write take what belongs to any handle that is joined to `db`.
 */

/* A BESS_REF to a zeroed object or array, aligned as by malloc. The first use of a type stores it; after
 * that a type of the same name and another layout fails with BESS_TYPE_MISMATCH. */
void *bess_new(bess_db *db, const bess_type *type);
void *bess_new_array(bess_db *db, const bess_type *type, size_t count);

/* The same as bess_new_array, but in the file of `ref`, and in its segment if that has a free cell of the
 * right size, or else as close as can be. */
void *bess_new_near(bess_db *db, const void *ref, const bess_type *type, size_t count);

/* Gives an object `count` elements; added ones are zero. References to it stay valid. Its data may move, so
 * take *ref again, and declare again. */
void bess_resize(bess_db *db, const void *ref, size_t count);

/* Converts every object of the stored type of that name to `type`, and returns how many; 0 if that is their
 * layout already. Fields are matched by name: added ones are zeroed, removed ones dropped, moved and widened
 * ones carried. Any other change, or a return to an earlier layout, needs `convert`, which may be NULL, or
 * fails with BESS_TYPE_MISMATCH. References stay valid, and data moves. Once it commits, a program with the
 * old layout is refused. */
uint64_t bess_migrate(bess_db *db, const bess_type *type, bess_converter *convert, void *arg);

/* Frees the object and removes its root names. Links and index entries that lead to it are the program's to
 * remove: following one fails with BESS_INVALID until a new object takes the slot. NULL is allowed. */
void bess_delete(bess_db *db, const void *ref);

/* The elements in an array; 1 for a single object. */
size_t bess_count(bess_db *db, const void *ref);

/* The object of that name, or NULL if there is none. It must be of `type`, unless that is NULL. */
void *bess_root(bess_db *db, const char *name, const bess_type *type);

/* Names an object. A NULL `ref` removes the name. */
void bess_set_root(bess_db *db, const char *name, const void *ref);

/* Declare a range inside one object, and use the returned address for it. That costs no fault, and the
 * address is safe to hand to a system call. Other nodes are kept off that object alone, where a plain pointer
 * keeps them off its page. (Once a transaction has declared more than an eighth of the cache, further pages
 * are locked whole, and an address in them stays safe for system calls only until it declares another
 * mebibyte of pages.) */
const void *bess_read(bess_db *db, const void *data, size_t size);
void *bess_write(bess_db *db, const void *data, size_t size);

/* Zeroed memory that is freed when the outermost transaction's attempt ends, however it ends. */
void *bess_scratch(bess_db *db, size_t size);

/* Has `cleanup` called when the innermost bess_run is about to return `status`, however its body ended;
 * the latest first. The body's local variables are gone by then, and `cleanup` must not use the database. */
void bess_defer(bess_db *db, void (*cleanup)(void *arg, int status), void *arg);

/* Files. Each object is in one, and each file has extents of its own. bess_new uses BESS_MAIN. */

/* NULL if absent without BESS_CREATE. The pointer may be kept for later transactions of the handle. */
bess_file *bess_file_open(bess_db *db, const char *name, unsigned flags);

/* The file that an object is in, and a file's name, which lasts as long as the handle. */
bess_file *bess_file_of(bess_db *db, const void *ref);
const char *bess_file_name(const bess_file *file);

/* The same as bess_new_array, in that file. */
void *bess_new_in(bess_file *file, const bess_type *type, size_t count);

/* A cursor over the file's objects of `type`, or of any type if that is NULL, in the order of their slots.
 * Objects may be deleted, resized and made meanwhile; new ones may or may not be met. There are no keys. */
bess_cursor *bess_file_scan(bess_file *file, const bess_type *type);

/* Deletes a file that has no objects. Its space goes to the next file that is created. */
void bess_file_delete(bess_file *file);

/* References across databases. A link, root or index holds only references of its own database. A forward is
 * one that stands for an object of another: (*forward)->field is the target's field, under the target's
 * locks. Following one fails with BESS_NOT_FOUND if the target's database is not attached, and with
 * BESS_INVALID if the target has been deleted, even once a new object has its slot. */

/* A reference that `db` can store, for one of any joined handle. That is `ref` itself if it is NULL or
 * belongs to `db`, and the target if `ref` is a forward into `db`. Otherwise it is a new forward to the final
 * target, which the program owns like any object: bess_delete frees the forward alone. */
void *bess_forward(bess_db *db, const void *ref);

/* The reference that a forward's target has in its own database, and in *owner, which may be NULL, that
 * database's handle. Any other reference is its own target. Both are NULL for NULL and for what is deleted.
 */
void *bess_target(bess_db *db, const void *ref, bess_db **owner);

/* The OID of an object of any joined handle, or of a forward's target. All zero for NULL. */
bess_oid bess_oid_of(bess_db *db, const void *ref);

/* The object's reference in its own database; NULL if the OID is all zero, stale or made up. It must be of
 * `type`, unless that is NULL. Fails with BESS_NOT_FOUND if no joined handle has that database. An OID is not
 * seen to be stale if its object's creation was rolled back, or at each 2^24th reuse of its slot. */
void *bess_oid_ref(bess_db *db, bess_oid oid, const bess_type *type);

/* Large objects: strings of up to 16 TiB, which are changed at any byte for a cost that does not grow with
 * their size. bess_new(db, &bess_large_type) makes an empty one, and bess_delete frees it with all its bytes.
 * Links, roots and indexes lead to one as to any object, but its bytes have no address: use these calls, and
 * leave *ref alone. There are no arrays of them. `ref` may be a forward, or belong to any joined handle, and
 * `bytes` may lie in a database. */
extern const bess_type bess_large_type;

uint64_t bess_large_size(bess_db *db, const void *ref);

/* Returns how many bytes it read, which is fewer than `size` only at the object's end. */
size_t bess_large_read(bess_db *db, const void *ref, uint64_t at, void *bytes, size_t size);

/* Overwrites, and extends the object if need be. A gap between its end and `at` becomes zeros. */
void bess_large_write(bess_db *db, const void *ref, uint64_t at, const void *bytes, size_t size);

/* These move the bytes that follow. A place or a range beyond the object's end fails with BESS_INVALID. */
void bess_large_insert(bess_db *db, const void *ref, uint64_t at, const void *bytes, size_t size);
void bess_large_append(bess_db *db, const void *ref, const void *bytes, size_t size);
void bess_large_delete(bess_db *db, const void *ref, uint64_t at, uint64_t size);

/* Makes the object shorter, or longer with zeros, which take no room until they are written. */
void bess_large_truncate(bess_db *db, const void *ref, uint64_t size);

/* Says what size the object is expected to reach, so that even small appends lay it out in long runs. A hint
 * that it has reached already, such as 0, gives back the room that was taken for growth. */
void bess_large_hint(bess_db *db, const void *ref, uint64_t size);

/* Indexes: ordered maps from byte keys to references. Keys compare as by memcmp, a prefix first. */

/* NULL if absent without BESS_CREATE. The pointer may be kept for later transactions of the handle. */
bess_index *bess_index_open(bess_db *db, const char *name, unsigned flags);

/* Adds the key, or replaces its reference. */
void bess_index_put(bess_index *index, const void *key, size_t size, const void *ref);

/* NULL if there is none. */
void *bess_index_get(bess_index *index, const void *key, size_t size);

/* Returns 1 if the key was there, or 0. */
int bess_index_delete(bess_index *index, const void *key, size_t size);

/* A cursor over the keys with low <= key < high, ascending, or descending with BESS_REVERSE. A NULL bound is
 * no bound. The index may change while the cursor is in use. It lasts until the transaction ends. */
bess_cursor *bess_index_range(bess_index *index, const void *low, size_t low_size, const void *high,
                              size_t high_size, unsigned flags);

/* The next entry's reference, or NULL after the last. `key` and `size` may be NULL; *key is valid until the
 * cursor's next call. */
void *bess_cursor_next(bess_cursor *cursor, const void **key, size_t *size);

/* Frees a cursor before its transaction ends. NULL is allowed. */
void bess_cursor_close(bess_cursor *cursor);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif
#endif
