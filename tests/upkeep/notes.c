#include "tests/upkeep/notes.h"

#include <ftw.h>

struct note {
    uint64_t number;
    void *self;
};

static const bess_field note_fields[] = {BESS_FIELD(struct note, number), BESS_LINK(struct note, self)};
static const bess_type note_type = BESS_TYPE(struct note, note_fields);

static int write_all(bess_db *db, void *arg)
{
    const struct notes *notes = arg;
    bess_file *file = bess_file_open(db, notes->file, BESS_CREATE);
    for (size_t i = 0; i < notes->count; i++) {
        BESS_REF(struct note) ref = bess_new_in(file, &note_type, notes->size / sizeof **ref);
        for (size_t k = 0; k < notes->size / sizeof **ref; k++)
            (*ref)[k] = (struct note){notes->first + i + k, (void *)ref};
    }
    return 0;
}

void notes_write(bess_db *db, struct notes notes)
{
    expect_ok(bess_run(db, 0, write_all, &notes));
}

struct pass {
    const char *file;
    unsigned percent;
    size_t left;
};

static int go_through(bess_db *db, void *arg)
{
    struct pass *pass = arg;
    uint64_t random = test_seed();
    pass->left = 0;
    bess_cursor *cursor = bess_file_scan(bess_file_open(db, pass->file, 0), &note_type);
    for (BESS_REF(struct note) ref; (ref = bess_cursor_next(cursor, NULL, NULL));) {
        for (size_t k = 0, count = bess_count(db, ref); k < count; k++)
            require((*ref)[k].self == ref && (*ref)[k].number == (*ref)->number + k);
        if (random_below(&random, 100) < pass->percent)
            bess_delete(db, ref);
        else
            pass->left++;
    }
    return 0;
}

size_t notes_thin(bess_db *db, const char *file, unsigned percent)
{
    struct pass pass = {file, percent, 0};
    expect_ok(bess_run(db, percent ? 0 : BESS_READ_ONLY, go_through, &pass));
    return pass.left;
}

size_t notes_read(bess_db *db, const char *file)
{
    return notes_thin(db, file, 0);
}

static uint64_t total;

static int add_blocks(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)path, (void)kind, (void)walk;
    total += (uint64_t)status->st_blocks * 512;
    return 0;
}

uint64_t disk_use(const char *path)
{
    total = 0;
    require(nftw(path, add_blocks, 16, FTW_PHYS) == 0);
    return total;
}
