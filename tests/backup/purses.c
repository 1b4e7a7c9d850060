#include "tests/backup/purses.h"

#include "client/handle.h"

#include <fcntl.h>
#include <sys/stat.h>

struct purse {
    int64_t money, moves;
    char rest[PAGE_BYTES - 16];
};

static struct purse *purse_at(bess_db *db, int index)
{
    BESS_REF(struct purse) array = bess_root(db, (char[]){(char)('A' + index / PURSES_EACH), 0}, NULL);
    return *array + index % PURSES_EACH;
}

static int make_purses(bess_db *db, void *unused)
{
    (void)unused;
    for (int i = 0; i < PURSE_ARRAYS; i++)
        bess_set_root(db, (char[]){(char)('A' + i), 0},
                      bess_new_array(db, &bess_byte_type, PURSES_EACH * sizeof(struct purse)));
    for (int i = 0; i < PURSES; i++)
        purse_at(db, i)->money = 100;
    return 0;
}

void purses_create(const char *where)
{
    bess_db *db = open_or_create(where);
    expect_ok(bess_run(db, 0, make_purses, NULL));
    expect_ok(bess_close(db));
}

static int move(bess_db *db, void *arg)
{
    const int *ends = arg;
    for (int i = 0; i < 2; i++) {
        struct purse *purse = purse_at(db, ends[i]);
        purse->money += i ? ends[0] + 1 : -ends[0] - 1;
        purse->moves++;
    }
    return 0;
}

void purses_move(bess_db *db, unsigned flags, int from, int to)
{
    expect_ok(bess_run(db, flags, move, (int[]){from, to}));
}

void purses_move_some(bess_db *db, unsigned flags, int count, uint64_t *random)
{
    for (int i = 0; i < count; i++) {
        int from = (int)random_below(random, PURSES);
        purses_move(db, flags, from, (int)random_below(random, PURSES));
    }
}

static int add_up(bess_db *db, void *arg)
{
    struct purse *sum = arg;
    sum->money = sum->moves = 0;
    for (int i = 0; i < PURSES; i++) {
        sum->money += purse_at(db, i)->money;
        sum->moves += purse_at(db, i)->moves;
    }
    return 0;
}

int64_t purses_audit(const char *where)
{
    bess_db *db;
    struct purse sum;
    expect_ok(bess_open(where, BESS_READ_ONLY, &db));
    expect_ok(bess_run(db, 0, add_up, &sum));
    expect_ok(findings_of(db)->status);
    expect_ok(bess_close(db));
    ck_assert_int_eq(sum.money, (int64_t)PURSES * 100);
    require(sum.moves % 2 == 0);
    return sum.moves / 2;
}

int64_t audit_last_backup(void)
{
    shell("rm -rf copy");
    expect_exit(0, "restore", "backups", "copy");
    return purses_audit("copy");
}

static int find_page(bess_db *db, void *arg)
{
    uint32_t *index_then_page = arg;
    index_then_page[1] = page_at(guarded_offset(db, purse_at(db, (int)index_then_page[0])));
    return 0;
}

uint32_t purse_page(bess_db *db, int index)
{
    uint32_t index_then_page[] = {(uint32_t)index, 0};
    expect_ok(bess_run(db, BESS_READ_ONLY, find_page, index_then_page));
    return index_then_page[1];
}

uint64_t file_bytes(const char *path)
{
    struct stat status;
    ck_assert_msg(stat(path, &status) == 0, "there is no %s", path);
    return (uint64_t)status.st_size;
}

void flip_bit(const char *path, uint64_t offset)
{
    uint8_t byte;
    int file = open(path, O_RDWR);
    require(pread(file, &byte, 1, (off_t)offset) == 1);
    byte ^= 1;
    require(pwrite(file, &byte, 1, (off_t)offset) == 1 && close(file) == 0);
}
