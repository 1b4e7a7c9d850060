#include "tests/node_server/ledgers.h"

#include <sys/mman.h>
#include <sys/stat.h>

/* A sheet is more than one message of updates holds, and a few of them outgrow a small cache. */
enum { ACCOUNTS = 48, LARGE_LENGTH = 400, SHEET_WORDS = 16000, SHEET_EVERY = 16, ALONE_ENTRIES_MAX = 4 };
enum { DESK_LENGTH = 80, RECEIPT_EVERY = 8, REFUSED = 1 };

typedef struct {
    int64_t count;
    BESS_REF(int64_t) sheet;
    BESS_REF(int64_t) receipt;
} desk;

typedef struct {
    BESS_REF(int64_t) accounts[ACCOUNTS];
    BESS_REF(desk) desks[CLERKS];
} book;

static const bess_field desk_fields[] = {BESS_FIELD(desk, count), BESS_LINK(desk, sheet),
                                         BESS_LINK(desk, receipt)};
static const bess_field book_fields[] = {BESS_LINK(book, accounts), BESS_LINK(book, desks)};
static const bess_type desk_type = BESS_TYPE(desk, desk_fields), book_type = BESS_TYPE(book, book_fields);

/* A deadlock across databases lasts until a wait runs out. So that few do, all take them in one order. */
static const struct role {
    const char *node; /* NULL for a plain path */
    int count;
    enum ledger ledgers[LEDGERS];
    enum { IN_PLACE, COPIES, RELOCATED } mapping;
    enum { PLAIN, DECLARED, BOTH } style;
} roles[PROGRAMS] = {
    {"near", 2, {EAST, WEST}, IN_PLACE, BOTH},  {"near", 2, {WEST, HOME}, COPIES, BOTH},
    {"far", 2, {EAST, WEST}, IN_PLACE, PLAIN},  {"far", 2, {EAST, WEST}, RELOCATED, BOTH},
    {"far", 1, {WEST}, IN_PLACE, DECLARED},     {NULL, 1, {EAST}, IN_PLACE, BOTH},
    {NULL, 1, {HOME}, IN_PLACE, BOTH},          {"near", 3, {EAST, WEST, HOME}, IN_PLACE, PLAIN},
    {"far", 2, {EAST, WEST}, COPIES, DECLARED},
};

struct entry {
    int account;
    int64_t amount;
    bool lazy, declared, blunders, is_refused_first;
};

/* A program's open handles, and what its latest attempt did. */
struct session {
    const struct role *role;
    int program;
    bess_db *handles[LEDGERS];
    struct entry entry;
    int64_t number, least[CLERKS];
    bool refuses, is_thorough;
    int fault; /* the line that found one; it counts only if the transaction commits */
};

struct office *office;

#define judge(session, condition) ((condition) || (session)->fault ? 0 : ((session)->fault = __LINE__))

const char *ledger_path(enum ledger ledger)
{
    return (const char *[]){"east/east", "west/west", "near.own/home"}[ledger];
}

static struct entry entry_of(int clerk, int64_t number)
{
    uint64_t state = test_seed() ^ (uint64_t)(number * CLERKS + clerk) << 20;
    struct entry entry = {.amount = 1 + (int64_t)random_below(&state, 1000)};
    entry.account = (int)random_below(&state, ACCOUNTS);
    entry.lazy = random_below(&state, 2);
    entry.declared = roles[clerk].style == BOTH ? random_below(&state, 2) : roles[clerk].style == DECLARED;
    entry.blunders = !random_below(&state, 4);
    entry.is_refused_first = !random_below(&state, 8);
    return entry;
}

static bool keeps(const struct role *role, enum ledger ledger)
{
    for (int i = 0; i < role->count; i++)
        if (role->ledgers[i] == ledger)
            return true;
    return false;
}

static int make_book(bess_db *db, void *home)
{
    BESS_REF(book) made = bess_new(db, &book_type);
    for (int i = 0; i < ACCOUNTS; i++)
        (*made)->accounts[i] =
            bess_new_array(db, &bess_byte_type, sizeof(int64_t) * (i % 8 ? LARGE_LENGTH : 1));
    for (int i = 0; i < CLERKS; i++) {
        BESS_REF(desk) one = (*made)->desks[i] = bess_new_array(db, &desk_type, DESK_LENGTH);
        (*one)->sheet = bess_new_array(db, &bess_byte_type, sizeof(int64_t) * SHEET_WORDS);
    }
    bess_set_root(db, "book", made);
    *(void **)home = (char *)made - (uintptr_t)made % 4096;
    return 0;
}

void ledgers_create(void)
{
    office = shared_memory(sizeof *office);
    require(!mkdir("east", 0755) && !mkdir("west", 0755) && !mkdir("near.own", 0755));
    for (int i = 0; i < LEDGERS; i++) {
        bess_db *db = open_or_create(ledger_path(i));
        expect_ok(bess_run(db, 0, make_book, &office->homes[i]));
        expect_ok(bess_close(db));
    }
}

static const void *to_read(bess_db *db, const void *data, size_t size, bool declared)
{
    return declared ? bess_read(db, data, size) : data;
}

static void *to_write(bess_db *db, void *data, size_t size, bool declared)
{
    return declared ? bess_write(db, data, size) : data;
}

static const book *book_of(bess_db *db)
{
    return *(BESS_REF(book))bess_root(db, "book", &book_type);
}

static const desk *desk_of(bess_db *db, int clerk, bool declared)
{
    return to_read(db, *book_of(db)->desks[clerk], sizeof(desk), declared);
}

static void fill_sheet(bess_db *db, const struct session *session, size_t words, int64_t value)
{
    bool declared = session->entry.declared;
    int64_t *sheet =
        to_write(db, *desk_of(db, session->program, declared)->sheet, words * sizeof *sheet, declared);
    for (size_t i = 0; i < words; i++)
        sheet[i] = value;
}

static void post(const struct session *session, enum ledger ledger, int64_t number)
{
    bess_db *db = session->handles[ledger];
    const struct entry *entry = &session->entry;
    int64_t *balance = *book_of(db)->accounts[entry->account];
    *(int64_t *)to_write(db, balance, sizeof *balance, entry->declared) += entry->amount;
    desk *own = to_write(db, *book_of(db)->desks[session->program], sizeof *own, entry->declared);
    own->count = number;
    if (number % RECEIPT_EVERY == 0) {
        bess_delete(db, own->receipt);
        own->receipt = bess_new_array(db, &bess_byte_type, 8 * (size_t)entry->amount);
        **own->receipt = number;
    }
    if (number % SHEET_EVERY == 0)
        fill_sheet(db, session, SHEET_WORDS, number);
}

/* The inner savepoint has the first part logged, and the rest is not. */
static int blunder(bess_db *db, void *arg)
{
    const struct session *session = arg;
    for (int i = 0; i < session->role->count; i++)
        post(session, session->role->ledgers[i], -session->number);
    bess_db *last = session->handles[session->role->ledgers[session->role->count - 1]];
    int rc = bess_run(db, 0, do_nothing, NULL);
    if (!rc)
        fill_sheet(last, session, (size_t)session->entry.amount, -1);
    return rc ? rc : REFUSED;
}

static int make_entry(bess_db *db, void *arg)
{
    struct session *session = arg;
    const struct role *role = session->role;
    int clerk = session->program;
    int64_t count = desk_of(db, clerk, role->style != PLAIN)->count;
    session->fault = 0;
    judge(session, count >= office->least[clerk] && count <= office->most[clerk]);
    session->number = count + 1;
    session->entry = entry_of(clerk, session->number);
    for (int i = 0; i < role->count; i++) {
        enum ledger ledger = role->ledgers[i];
        judge(session, desk_of(session->handles[ledger], clerk, session->entry.declared)->count == count);
        post(session, ledger, session->number);
    }
    int rc = session->entry.blunders ? bess_run(db, 0, blunder, session) : REFUSED;
    if (rc != REFUSED)
        return rc;
    if (!session->refuses && session->number > office->most[clerk])
        office->most[clerk] = session->number;
    return session->refuses ? REFUSED : 0;
}

static void check_counts(struct session *session, enum ledger ledger, int64_t counts[CLERKS])
{
    for (int clerk = 0; clerk < CLERKS; clerk++) {
        if (!keeps(&roles[clerk], ledger))
            continue;
        int64_t count = desk_of(session->handles[ledger], clerk, session->role->style != PLAIN)->count;
        judge(session, count >= session->least[clerk] && count <= office->most[clerk]);
        judge(session, counts[clerk] < 0 || counts[clerk] == count);
        counts[clerk] = count;
    }
}

static void check_desk(struct session *session, const desk *one)
{
    int64_t count = one->count;
    judge(session, count < RECEIPT_EVERY ? !one->receipt
                                         : one->receipt && **one->receipt == count - count % RECEIPT_EVERY);
    const int64_t *sheet = *one->sheet;
    for (int i = 0; i < SHEET_WORDS; i++)
        judge(session, sheet[i] == count - count % SHEET_EVERY);
}

static void check_book(struct session *session, bess_db *db)
{
    int64_t balances[ACCOUNTS] = {0};
    for (int clerk = 0; clerk < CLERKS; clerk++) {
        const desk *one = desk_of(db, clerk, false);
        check_desk(session, one);
        for (int64_t number = 1; !session->fault && number <= one->count; number++) {
            struct entry entry = entry_of(clerk, number);
            balances[entry.account] += entry.amount;
        }
    }
    for (int account = 0; account < ACCOUNTS; account++)
        judge(session, **book_of(db)->accounts[account] == balances[account]);
}

/* The counts alone are a few pages, so a run often has them all in hand, and the node is not told of it. */
static int inspect(bess_db *db, void *arg)
{
    (void)db;
    struct session *session = arg;
    int64_t counts[CLERKS];
    memset(counts, -1, sizeof counts);
    session->fault = 0;
    for (int i = 0; i < session->role->count; i++) {
        enum ledger ledger = session->role->ledgers[i];
        check_counts(session, ledger, counts);
        if (session->is_thorough)
            check_book(session, session->handles[ledger]);
    }
    return 0;
}

/* Returns whether it went well. The other failures are those that a lost daemon explains. */
static bool went_well(const struct session *session, int status)
{
    if (status && status != BESS_UNAVAILABLE && status != BESS_BUSY && status != BESS_CONFLICT &&
        status != BESS_OUTCOME_UNKNOWN)
        ck_abort_msg("program %d got %d: %s", session->program, status, bess_errmsg());
    return !status;
}

static bess_db *first_handle(const struct session *session)
{
    return session->handles[session->role->ledgers[0]];
}

static int run(struct session *session, unsigned flags, int (*body)(bess_db *, void *))
{
    for (int clerk = 0; clerk < CLERKS; clerk++)
        session->least[clerk] = office->least[clerk];
    int rc = bess_run(first_handle(session), flags, body, session);
    if ((!rc || rc == REFUSED) && session->fault)
        ck_abort_msg("program %d found the fault of line %d", session->program, session->fault);
    return rc;
}

static int open_all(struct session *session, const char *wait)
{
    const struct role *role = session->role;
    int rc = BESS_OK;
    for (int i = 0; !rc && i < role->count; i++) {
        enum ledger ledger = role->ledgers[i];
        char place[64], whole[200];
        if (role->node && ledger != HOME)
            snprintf(place, sizeof place, "bess://127.0.0.1:%d%s", office->ports[ledger],
                     strchr(ledger_path(ledger), '/'));
        else
            snprintf(place, sizeof place, "file:%s", ledger_path(ledger));
        snprintf(whole, sizeof whole, "%s?wait=%s&access=%s%s%s", place, wait,
                 role->mapping == COPIES ? "copy" : "shared", role->node ? "&node=" : "",
                 role->node ? role->node : "");
        rc = i ? bess_attach(first_handle(session), whole, 0, &session->handles[ledger])
               : bess_open(whole, 0, &session->handles[ledger]);
    }
    return rc;
}

static bool close_all(struct session *session)
{
    bool well = true;
    for (int i = 0; i < LEDGERS; i++)
        well &= went_well(session, bess_close(session->handles[i]));
    return well;
}

/* Returns the number of the last entry that it committed, or 0. */
static int64_t keep_books(struct session *session, int64_t entries)
{
    int clerk = session->program;
    int64_t last = 0;
    for (; entries && !office->closing; entries--) {
        struct entry next = entry_of(clerk, last + 1);
        session->refuses = next.is_refused_first;
        int64_t most = office->most[clerk];
        int rc = session->refuses ? run(session, 0, make_entry) : REFUSED;
        session->refuses = false;
        if (rc == REFUSED)
            rc = run(session, next.lazy ? BESS_LAZY : 0, make_entry);
        if (rc && rc != BESS_OUTCOME_UNKNOWN)
            office->most[clerk] = most;
        if (!went_well(session, rc))
            break;
        require(!last || session->number == last + 1);
        last = session->number;
        usleep(next.amount * 4);
        if (!next.lazy) {
            office->least[clerk] = last;
            office->successes[clerk]++;
        }
    }
    return last;
}

static void read_books(struct session *session, int64_t runs)
{
    for (; runs && !office->closing; runs--) {
        session->is_thorough = runs % 64 == 0;
        if (!went_well(session, run(session, BESS_READ_ONLY, inspect)))
            break;
        office->successes[session->program]++;
        usleep(runs % 4 ? 0 : 10000);
    }
}

static void work(int program)
{
    const struct role *role = &roles[program];
    for (int i = 0; role->mapping == RELOCATED && i < LEDGERS; i++)
        (void)mmap(office->homes[i], 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1,
                   0);
    for (uint64_t state = test_seed() + (uint64_t)office->successes[program]; !office->closing;
         usleep(10000)) {
        struct session session = {.role = role, .program = program};
        int64_t last = 0;
        if (went_well(&session, open_all(&session, "1s"))) {
            bess_db *db = first_handle(&session);
            require(counter(db, "relocated") || role->mapping != RELOCATED);

            /* One that has found no daemon has the folder to itself, and must not keep the next one out. */
            int64_t runs =
                counter(db, "node_server") ? 1 + (int64_t)random_below(&state, 500) : ALONE_ENTRIES_MAX;
            if (program < CLERKS)
                last = keep_books(&session, runs);
            else
                read_books(&session, runs);
        }
        if (close_all(&session) && last)
            office->least[program] = last;
    }
}

pid_t program_start(int program)
{
    return child_start(work, program);
}

void ledgers_audit(bool alone)
{
    struct role role = {alone ? NULL : "near", LEDGERS, {EAST, WEST, HOME}, IN_PLACE, PLAIN};
    struct session session = {.role = &role, .program = PROGRAMS, .is_thorough = true};
    expect_ok(open_all(&session, "60s"));
    expect_ok(run(&session, BESS_READ_ONLY, inspect));
    require(close_all(&session));
}
