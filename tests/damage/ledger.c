#include "tests/damage/ledger.h"

#include "bess/format/page.h"

enum { TURNS = 6, KEY_BYTES = 400 };

static const bess_field sheet_fields[] = {BESS_LINK(sheet, next), BESS_FIELD(sheet, number),
                                          BESS_FIELD(sheet, words)};
static const bess_type sheet_type = BESS_TYPE(sheet, sheet_fields);
static const bess_field ledger_fields[] = {BESS_FIELD(ledger, title), BESS_FIELD(ledger, commits),
                                           BESS_LINK(ledger, sheets), BESS_LINK(ledger, strips)};
static const bess_type ledger_type = BESS_TYPE(ledger, ledger_fields);

/* The commit that makes each strip. The later ones grow the database. */
static const uint64_t strip_births[STRIP_COUNT] = {1, 2, 14};

/* Each commit rewrites the sheets whose turn it is. A word changes only in some of its sheet's turns, so a
 * lost change is not covered up by the next. */
static uint64_t word_at(uint32_t number, uint32_t index, uint64_t commits)
{
    uint64_t last = commits;
    while (last > 1 && (last % TURNS != number % TURNS || last / TURNS % 2 != index % 2))
        last--;
    return (last << 32 | number << 16 | index) * UINT64_C(0x9e3779b97f4a7c15);
}

uint64_t sheet_word(uint32_t number, uint64_t commits)
{
    return word_at(number, 0, commits);
}

static void fill_words(uint64_t words[SHEET_WORDS], uint32_t number, uint64_t commits)
{
    uint64_t firsts[2] = {word_at(number, 0, commits), word_at(number, 1, commits)};
    for (uint32_t i = 0; i < SHEET_WORDS; i++)
        words[i] = firsts[i % 2] + i / 2;
}

static void fill_key(uint8_t key[KEY_BYTES], uint64_t commit)
{
    memset(key, (int)commit, KEY_BYTES);
}

static BESS_REF(ledger) create(bess_db *db)
{
    BESS_REF(ledger) top = bess_new(db, &ledger_type);
    bess_set_root(db, "ledger", top);
    memcpy((*top)->title, LEDGER_TITLE, sizeof(*top)->title);
    for (uint32_t i = 0; i < SHEET_COUNT; i++)
        (*top)->sheets[i] = bess_new(db, &sheet_type);
    for (uint32_t i = 0; i < SHEET_COUNT; i++) {
        (*(*top)->sheets[i])->number = i;
        (*(*top)->sheets[i])->next = (*top)->sheets[(i + 1) % SHEET_COUNT];
    }
    return top;
}

static int advance(bess_db *db, void *arg)
{
    BESS_REF(ledger) found = bess_root(db, "ledger", &ledger_type);
    ledger *top = found ? *found : *create(db);
    uint64_t commit = *(uint64_t *)arg = ++top->commits;
    require(commit <= COMMITS_MAX);
    for (uint32_t i = 0; i < SHEET_COUNT; i++)
        if (commit == 1 || commit % TURNS == i % TURNS)
            fill_words((*top->sheets[i])->words, i, commit);
    for (uint32_t i = 0; i < STRIP_COUNT; i++) {
        if (commit == strip_births[i])
            top->strips[i] = bess_new_array(db, &bess_byte_type, BESS_OBJECT_MAX);
        if (commit >= strip_births[i])
            (*top->strips[i])[page_offset(commit - 1)] = (uint8_t)commit;
    }
    uint8_t key[KEY_BYTES];
    fill_key(key, commit);
    bess_index_put(bess_index_open(db, "commits", BESS_CREATE), key, sizeof key, top->sheets[commit]);
    return 0;
}

void ledger_advance(bess_db *db, uint64_t last)
{
    for (uint64_t commit = 0; commit < last;)
        expect_ok(bess_run(db, 0, advance, &commit));
}

/* The top is in use throughout, so it stays in the cache while the sheets are stolen. */
static int lose(bess_db *db, void *arg)
{
    for (uint32_t i = 0; i < SHEET_COUNT; i++) {
        ledger *top = *(BESS_REF(ledger))bess_root(db, "ledger", &ledger_type);
        top->commits += 1000;
        memset((*top->sheets[i])->words, 0xee, 64);
        (*top->strips[0])[page_offset(i)] = 0xee;
    }
    (*(void (**)(void))arg)();
    return WRONG_DATA;
}

void ledger_lose(bess_db *db, void (*pause)(void))
{
    expect_status(bess_run(db, 0, lose, &pause), WRONG_DATA);
}

struct reading {
    bool by_call;
    uint32_t sheet;
    uint64_t commits;
};

static const void *reach(bess_db *db, const struct reading *reading, const void *data, size_t size)
{
    return reading->by_call ? bess_read(db, data, size) : data;
}

static const ledger *reach_top(bess_db *db, const struct reading *reading)
{
    BESS_REF(ledger) found = bess_root(db, "ledger", &ledger_type);
    return found ? reach(db, reading, *found, sizeof(ledger)) : NULL;
}

static bool sheet_right(bess_db *db, const struct reading *reading, const ledger *top, uint32_t number)
{
    sheet wanted = {.next = top->sheets[(number + 1) % SHEET_COUNT], .number = number};
    fill_words(wanted.words, number, top->commits);
    return top->sheets[number] &&
           memcmp(reach(db, reading, *top->sheets[number], sizeof wanted), &wanted, sizeof wanted) == 0;
}

static bool strip_right(bess_db *db, const struct reading *reading, const ledger *top, uint32_t number)
{
    if (top->commits < strip_births[number] || !top->strips[number])
        return top->commits < strip_births[number] && !top->strips[number];
    for (uint64_t commit = 1; commit <= min64(top->commits + 2, COMMITS_MAX); commit++) {
        const uint8_t *page = reach(db, reading, *top->strips[number] + page_offset(commit - 1), PAGE_BYTES);
        bool written = commit >= strip_births[number] && commit <= top->commits;
        if (page[0] != (written ? commit : 0) || !all_zero(page + 1, PAGE_BYTES - 1))
            return false;
    }
    return true;
}

static bool index_right(bess_db *db, const ledger *top)
{
    bess_index *index = bess_index_open(db, "commits", 0);
    if (!index)
        return false;
    bess_cursor *cursor = bess_index_range(index, NULL, 0, NULL, 0, 0);
    for (uint64_t commit = 1; commit <= top->commits; commit++) {
        uint8_t wanted[KEY_BYTES];
        fill_key(wanted, commit);
        const void *key = NULL;
        size_t size = 0;
        if (bess_cursor_next(cursor, &key, &size) != top->sheets[commit] || size != sizeof wanted ||
            memcmp(key, wanted, size) != 0)
            return false;
    }
    return !bess_cursor_next(cursor, NULL, NULL);
}

static int check(bess_db *db, void *arg)
{
    struct reading *reading = arg;
    const ledger *top = reach_top(db, reading);
    if (!top || top->commits > COMMITS_MAX || memcmp(top->title, LEDGER_TITLE, sizeof top->title) != 0)
        return WRONG_DATA;
    reading->commits = top->commits;
    bool right = true;
    for (uint32_t i = 0; right && i < SHEET_COUNT; i++)
        right = sheet_right(db, reading, top, i);
    for (uint32_t i = 0; right && i < STRIP_COUNT; i++)
        right = strip_right(db, reading, top, i);
    return right && index_right(db, top) ? 0 : WRONG_DATA;
}

int ledger_check(bess_db *db, bool by_call, uint64_t *commits)
{
    struct reading reading = {.by_call = by_call};
    int rc = bess_run(db, BESS_READ_ONLY, check, &reading);
    *commits = reading.commits;
    return rc;
}

static int toggle_sheet(bess_db *db, void *arg)
{
    const struct reading *reading = arg;
    uint64_t *word = (*reach_top(db, reading)->sheets[reading->sheet])->words;
    if (reading->by_call)
        word = bess_write(db, word, sizeof *word);
    *word = ~*word;
    return 0;
}

static int read_sheet(bess_db *db, void *arg)
{
    const struct reading *reading = arg;
    const ledger *top = reach_top(db, reading);
    return top && sheet_right(db, reading, top, reading->sheet) ? 0 : WRONG_DATA;
}

int ledger_touch_sheet(bess_db *db, uint32_t number, bool by_call, bool store)
{
    struct reading reading = {.by_call = by_call, .sheet = number};
    int rc = BESS_OK;
    for (int i = 0; !rc && store && i < 2; i++)
        rc = bess_run(db, BESS_LAZY, toggle_sheet, &reading);
    return rc ? rc : bess_run(db, BESS_READ_ONLY, read_sheet, &reading);
}

static int add_stranger(bess_db *db, void *arg)
{
    (void)arg;
    typedef struct {
        char text[100];
    } stranger;
    static const bess_field fields[] = {BESS_FIELD(stranger, text)};
    static const bess_type type = BESS_TYPE(stranger, fields);
    BESS_REF(stranger) added = bess_new(db, &type);
    memset(*added, 'x', sizeof(stranger));
    return 0;
}

int ledger_add_stranger(bess_db *db)
{
    return bess_run(db, 0, add_stranger, NULL);
}
