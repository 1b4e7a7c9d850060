/* Power cuts, kills and disk faults during resizing, migration, compaction and moves between areas. */
#include "tests/upkeep/notes.h"

#include "client/api/open.h"
#include "tests/crash/disk/simulated_disk.h"
#include "tests/process/child.h"

#define URI "file:db?cache=256K&log_size=1M&flush=1h"

enum { DAYS = 24, DAY_ODDS = SANITIZED ? 80 : 20, UPKEEP_ODDS = SANITIZED ? 16 : 4 };

static struct garden garden, next;
static uint64_t random_state, odds, crashes;

static bess_db *open_on(struct simulated_disk *disk)
{
    bess_db *db;
    expect_ok(handle_open(&disk->disk, URI, BESS_CREATE, &db));
    return db;
}

/* Nobody has synced the areas' folders. */
static bess_db *begin(struct simulated_disk *disk)
{
    bess_db *db = open_on(disk);
    static const char *const folders[] = {"db/areas", "db/areas/a", "db/areas/b"};
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        require(disk->disk.make_folder(&disk->disk, DISK_CURRENT_FOLDER, folders[i]) == 0);
    return db;
}

struct crash {
    struct simulated_disk *disk;
    struct garden acknowledged, doubtful;
};

enum { KEPT_MAX = 4096 };
static struct crash *kept[KEPT_MAX];
static size_t kept_count;

static void keep_crash(struct simulated_disk *disk, void *unused)
{
    (void)unused;
    if (random_below(&random_state, odds) || kept_count == KEPT_MAX)
        return;
    struct crash *crash = kept[kept_count++] = malloc(sizeof *crash);
    *crash = (struct crash){simulated_copy(disk, random_next(&random_state)), garden, next};
}

/* Returns the garden that is there. */
static const struct garden *expect_whole(bess_db *db, const struct garden *acknowledged,
                                         const struct garden *doubtful)
{
    const struct garden *found =
        garden_stored_day(db, acknowledged) == acknowledged->day ? acknowledged : doubtful;
    garden_verify(db, found);
    expect_sound(db);
    return found;
}

/* Whatever a crash has left of a move or a compaction, the next one can go on from. */
static void recover_kept(void)
{
    for (; kept_count; crashes++) {
        struct crash *crash = kept[--kept_count];
        if (random_below(&random_state, 4))
            simulated_cut_power(crash->disk);
        bess_db *db = open_on(crash->disk);
        const struct garden *found = expect_whole(db, &crash->acknowledged, &crash->doubtful);
        if (random_below(&random_state, 4) == 0) {
            int rc = garden_upkeep(db, &random_state);
            require(!rc || strstr(bess_errmsg(), "there is no storage area"));
            expect_ok(bess_close(db));
            db = open_on(crash->disk);
            expect_whole(db, found, found);
        }
        expect_ok(bess_close(db));
        simulated_free(crash->disk);
        free(crash);
    }
}

START_TEST(a_crash_anywhere_loses_nothing)
{
    random_state = test_seed() + (uint64_t)_i;
    next = garden = garden_new("plant", ~random_state);
    struct simulated_disk *disk = simulated_new(random_state);
    bess_db *db = begin(disk);
    disk->watch = keep_crash;
    for (int day = 0; day < DAYS; day++) {
        odds = DAY_ODDS;
        expect_ok(garden_try_day(db, &garden, &next));
        odds = UPKEEP_ODDS;
        if (day % 2)
            expect_ok(garden_upkeep(db, &random_state));
        recover_kept();
    }
    disk->watch = NULL;
    require(crashes > 20);
    expect_ok(bess_close(db));
    simulated_free(disk);
}
END_TEST

/* Both logs go on in new segments then. */
START_TEST(a_crash_in_the_close_after_a_compaction_loses_nothing)
{
    random_state = test_seed() + (uint64_t)_i;
    next = garden = garden_new("plant", ~random_state);
    struct simulated_disk *disk = simulated_new(random_state);
    bess_db *db = begin(disk);
    for (int day = 0; day < 6; day++)
        expect_ok(garden_try_day(db, &garden, &next));
    expect_ok(bess_compact(db, NULL, NULL));
    uint64_t before = simulated_bytes(disk, ".");
    odds = 1;
    disk->watch = keep_crash;
    expect_ok(bess_close(db));
    require(simulated_bytes(disk, ".") < before && kept_count > 10);
    recover_kept();
    simulated_free(disk);
}
END_TEST

START_TEST(a_failing_disk_loses_nothing)
{
    static const enum operation operations[] = {OPERATION_WRITE, OPERATION_SYNC, OPERATION_ALLOCATE,
                                                OPERATION_NAME, OPERATION_READ};
    random_state = test_seed() + (uint64_t)_i;
    garden = garden_new("plant", ~random_state);
    struct simulated_disk *disk = simulated_new(random_state);
    bess_db *db = begin(disk);
    expect_ok(bess_file_move(db, BESS_MAIN, "a", NULL, NULL));
    int failures = 0;
    for (int round = 0; round < (SANITIZED ? 40 : 100); round++) {
        garden_day(db, &garden);
        enum operation operation = operations[random_below(&random_state, COUNT_OF(operations))];
        uint64_t ahead = 1 + random_below(&random_state, operation == OPERATION_NAME ? 2 : 12);
        disk->fault = (struct fault){operation, disk->counts[operation] + ahead, false,
                                     operation == OPERATION_ALLOCATE ? ENOSPC : EIO};
        int rc = garden_upkeep(db, &random_state);
        require(!rc || rc == BESS_IO || rc == BESS_NO_SPACE || rc == BESS_OUTCOME_UNKNOWN);
        failures += rc != BESS_OK;
        disk->fault.at = 0;
        if (rc == BESS_NO_SPACE)
            garden_verify(db, &garden);
        (void)bess_close(db);
        if (round % 2)
            simulated_cut_power(disk);
        db = open_on(disk);
        expect_whole(db, &garden, &garden);
    }
    require(failures > 5);
    expect_ok(bess_close(db));
    simulated_free(disk);
}
END_TEST

/* That is when it is most needed. This disk has no holes, so nothing comes back meanwhile. */
START_TEST(a_compaction_needs_little_room_for_its_logs)
{
    enum { SPARE_BYTES = 3 << 20 };
    struct simulated_disk *disk = simulated_new(test_seed());
    bess_db *db;
    expect_ok(handle_open(&disk->disk, "db", BESS_CREATE, &db));
    notes_write(db, (struct notes){BESS_MAIN, 12000, 1040, 1});
    expect_ok(bess_compact(db, NULL, NULL));
    size_t left = notes_thin(db, BESS_MAIN, 50);
    expect_ok(bess_close(db));

    disk->capacity_bytes = simulated_bytes(disk, "db/data") + SPARE_BYTES;
    expect_ok(handle_open(&disk->disk, "db", 0, &db));
    expect_ok(bess_compact(db, NULL, NULL));
    require(notes_read(db, BESS_MAIN) == left);
    expect_ok(bess_close(db));
    simulated_free(disk);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_crash_anywhere_loses_nothing, 0, (int)soak());
    tcase_add_loop_test(tests, a_crash_in_the_close_after_a_compaction_loses_nothing, 0, (int)soak());
    tcase_add_test(tests, a_compaction_needs_little_room_for_its_logs);
    tcase_add_loop_test(tests, a_failing_disk_loses_nothing, 0, (int)soak());
}
