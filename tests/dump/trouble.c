#include "tests/dump/trouble.h"

#include <fcntl.h>
#include <unistd.h>

static uint64_t digest;
uint64_t reports;
struct plan *plan;

int go_on(void *unused, uint64_t done, uint64_t total)
{
    (void)unused;
    require(!total || done <= total);
    reports++;
    return 0;
}

int dump_to(bess_db *db, const char *path, bess_progress *progress)
{
    int file = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    reports = 0;
    int rc = dump_database(db, file, progress);
    require(close(file) == 0);
    return rc;
}

void make_dump(const char *where, size_t count)
{
    bess_db *db = open_or_create(where);
    menagerie_fill(db, test_seed(), count);
    digest = menagerie_digest(db);
    expect_ok(dump_to(db, "dump", go_on));
    expect_ok(bess_close(db));
}

struct plan *read_dump(void)
{
    struct plan *plan;
    int file = open("dump", O_RDONLY);
    expect_ok(plan_read(file, go_on, &plan));
    require(close(file) == 0);
    return plan;
}

void expect_loaded(bess_db *db)
{
    expect_ok(check_database(db, NULL, NULL, NULL));
    require(menagerie_digest(db) == digest);
}

uint64_t trouble_at;
void (*trouble)(void);

int meet_trouble(void *unused, uint64_t done, uint64_t total)
{
    go_on(unused, done, total);
    if (reports == trouble_at && !trouble)
        return 1;
    if (reports == trouble_at)
        trouble();
    return 0;
}
