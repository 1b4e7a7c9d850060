#include "tests/process/sample.h"

#include <signal.h>

static const bess_field tally_fields[] = {BESS_FIELD(tally, count), BESS_LINK(tally, self)};
static const bess_type tally_type = BESS_TYPE(tally, tally_fields);

static const bess_field sheet_fields[] = {BESS_FIELD(sheet, mark), BESS_LINK(sheet, link),
                                          BESS_FIELD(sheet, text)};
static const bess_type sheet_type = BESS_TYPE(sheet, sheet_fields);

tally *tally_find(bess_db *db)
{
    BESS_REF(tally) found = bess_root(db, "tally", &tally_type);
    if (!found) {
        found = bess_new(db, &tally_type);
        (*found)->self = found;
        bess_set_root(db, "tally", found);
    }
    return *found;
}

int tally_bump(bess_db *db, void *unused)
{
    (void)unused;
    (*tally_find(db)->self)->count++;
    return 0;
}

static int tally_get(bess_db *db, void *count)
{
    BESS_REF(tally) found = bess_root(db, "tally", &tally_type);
    require(!found || (*found)->self == found);
    *(int64_t *)count = found ? (*found)->count : 0;
    return 0;
}

void tally_add(bess_db *db)
{
    expect_ok(bess_run(db, 0, tally_bump, NULL));
}

int64_t tally_count(bess_db *db)
{
    int64_t count = -1;
    expect_ok(bess_run(db, BESS_READ_ONLY, tally_get, &count));
    return count;
}

int64_t tally_count_at(const char *uri)
{
    bess_db *db;
    expect_ok(bess_open(uri, 0, &db));
    int64_t count = tally_count(db);
    expect_ok(bess_close(db));
    return count;
}

bess_db *open_cold_tally(const char *uri)
{
    bess_db *db = open_or_create(uri);
    tally_add(db);
    expect_ok(bess_close(db));
    expect_ok(bess_open(uri, 0, &db));
    return db;
}

int sheets_make(bess_db *db, void *count)
{
    size_t pad_count = *(size_t *)count / PAD_SHEETS;
    pads all = bess_new_array(db, &bess_ref_type, pad_count);
    for (size_t i = 0; i < pad_count; i++) {
        BESS_REF(sheet) pad = bess_new_array(db, &sheet_type, PAD_SHEETS);
        (*all)[i] = pad;
    }
    bess_set_root(db, "sheets", all);
    return 0;
}

void sheets_create(const char *uri, size_t count)
{
    bess_db *db = open_or_create(uri);
    expect_ok(bess_run(db, 0, sheets_make, &count));
    expect_ok(bess_close(db));
}

pads sheets_find(bess_db *db)
{
    pads all = bess_root(db, "sheets", &bess_ref_type);
    require(all);
    return all;
}

void tally_add_and_die(int unused)
{
    (void)unused;
    tally_add(open_or_create("db"));
    require(raise(SIGKILL) == 0);
}
