/* Archiving and repair on the simulated disk, against the crash workload's model and an undamaged twin. */
#include "tests/backup/copies.h"

#include "bess/format/space.h"
#include "client/backup/repair.h"
#include "server/storage/archive.h"
#include "server/storage/area.h"

static struct file open_in(struct scene *scene, const char *path, unsigned flags)
{
    struct file here = current_folder(&scene->disk->disk), file;
    expect_ok(file_open(&file, &here, path, flags));
    return file;
}

static struct anchor server_anchor(struct scene *scene)
{
    struct file folder = open_in(scene, "db/" SERVER_LOG_NAME, DISK_FOLDER);
    struct anchor_file file;
    expect_ok(anchor_open(&file, &folder, false));
    file_close(&file.file);
    file_close(&folder);
    return file.anchor;
}

static bool is_behind(struct scene *scene)
{
    struct anchor anchor = server_anchor(scene);
    return anchor.start_lsn < anchor.checkpoint_lsn;
}

/* The backup is taken while commits go on, and some pages are in nothing else. */
static struct scene *archived_scene(uint64_t *random)
{
    struct scene *scene = scene_new(random);
    scene_run(scene, "(?dgDd)", random);
    struct file folder = open_in(scene, "db", DISK_FOLDER);
    struct anchor anchor = server_anchor(scene);
    expect_ok(archive_choose(&folder, &anchor, "/archive"));
    file_close(&folder);
    struct workload workload = scene_workload(scene, random);
    workload_run(&workload, "(?wdl");
    expect_ok(scene_backup(scene, random_below(random, 2) ? &workload : NULL));
    scene_kill(scene, &workload);
    return scene;
}

/* In batches of one extent, so that there are several. */
static int scene_repair(struct scene *scene, struct repair_outcome *outcome)
{
    struct backups backups;
    int rc = backups_open(&backups, &scene->disk->disk, "backups", 0);
    if (!rc)
        rc = repair(&backups, "db", 1, (struct progress_hook){0},
                    outcome ? outcome : &(struct repair_outcome){0});
    backups_close(&backups);
    return rc;
}

static uint64_t blocks_of(const struct file *file)
{
    struct disk_facts facts;
    expect_ok(file_describe(file, &facts));
    return facts.size / BLOCK_BYTES;
}

static void scribble(struct scene *scene, uint64_t offset, size_t size, uint64_t *random)
{
    uint64_t words[BLOCK_BYTES / 8];
    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = random_next(random);
    struct file file = open_in(scene, "db/data", DISK_WRITE);
    expect_ok(file_write_durably(&file, words, size, offset));
    file_close(&file);
}

enum harm { LOST, PAGES, TABLE, HEADER, CUT_SHORT, HARMS };

static void lose_data_from(struct scene *scene, uint64_t block)
{
    uint8_t bytes[BLOCK_BYTES];
    struct file folder = open_in(scene, "db", DISK_FOLDER), old = open_in(scene, "db/data", 0), new = {0};
    expect_ok(folder_remove(&folder, "data"));
    if (block)
        new = open_in(scene, "db/data", DISK_WRITE | DISK_CREATE);
    for (uint64_t i = 0; i < block; i++) {
        expect_ok(file_read(&old, bytes, sizeof bytes, i * BLOCK_BYTES));
        expect_ok(file_write(&new, bytes, sizeof bytes, i * BLOCK_BYTES));
    }
    file_close(&new);
    file_close(&old);
    file_close(&folder);
}

static void do_harm(struct scene *scene, enum harm harm, uint64_t *random)
{
    if (harm == LOST || harm == CUT_SHORT)
        lose_data_from(scene, harm == LOST ? 0 : 1 + random_below(random, 2 * (uint64_t)EXTENT_PAGES));
    for (int i = 0; harm == PAGES && i < 100; i++)
        scribble(scene, table_position(0) + random_below(random, 2 * (uint64_t)EXTENT_FILE_BYTES - 8), 8,
                 random);
    if (harm == TABLE)
        scribble(scene, table_position(random_below(random, 2)), BLOCK_BYTES, random);
    for (uint64_t block = 0; harm == HEADER && block < 2; block++)
        scribble(scene, block * BLOCK_BYTES + 100, 8, random);
}

/* Pages, PSNs and checksums. A crash may leave a file longer than its extents. */
static void expect_same_data(struct scene *scene, struct scene *twin)
{
    uint8_t bytes[2][BLOCK_BYTES];
    struct file files[] = {open_in(scene, "db/data", 0), open_in(twin, "db/data", 0)};
    uint64_t end = min64(blocks_of(&files[0]), blocks_of(&files[1]));
    require(end * BLOCK_BYTES >= table_position(2));
    for (uint64_t block = 0; block < end; block += block ? 1 : 2) {
        for (int i = 0; i < 2; i++)
            expect_ok(file_read(&files[i], bytes[i], BLOCK_BYTES, block * BLOCK_BYTES));
        require(memcmp(bytes[0], bytes[1], BLOCK_BYTES) == 0);
    }
    file_close(&files[0]);
    file_close(&files[1]);
}

/* The twin's repair only reinstalls what is in the server's log, as an open would. */
static void harm_and_repair(struct scene *scene, enum harm harm, uint64_t *random)
{
    struct repair_outcome outcome;
    struct scene *twin = scene_killed(scene, random);
    expect_ok(scene_repair(twin, &outcome));
    require(outcome.pages == 0);
    do_harm(scene, harm, random);
    expect_ok(scene_repair(scene, &outcome));
    require(harm == TABLE || (harm == PAGES ? outcome.pages > 0 : outcome.files == 1));
    simulated_cut_power(scene->disk);
    expect_same_data(scene, twin);
    scene_free(twin);
    scene_run(scene, "(?!", random);
}

START_TEST(each_harm_is_repaired_to_the_last_commit_and_the_same_psns)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *scene = archived_scene(&random);
    for (int round = 0; round < HARMS; round++) {
        struct workload workload = scene_workload(scene, &random);
        workload_run(&workload, "(?");
        for (uint64_t steps = random_below(&random, 12); steps > 0; steps--)
            expect_ok(workload_step(&workload, random_step(&random)));
        if (random_below(&random, 4) == 0)
            expect_ok(scene_backup(scene, NULL));
        workload_run(&workload, random_below(&random, 3) ? "d" : "d)");
        scene_kill(scene, &workload);
        simulated_cut_power(scene->disk);
        harm_and_repair(scene, (_i + round) % HARMS, &random);
    }
    scene_free(scene);
}
END_TEST

/* A crash before the page is written leaves the node's log to say what the backup has already. */
START_TEST(a_backup_of_what_only_a_cache_had_serves_at_once)
{
    uint64_t random = test_seed();
    struct scene *scene = archived_scene(&random);
    scene->uri = "file:db?flush=1h";
    struct workload workload = scene_workload(scene, &random);
    workload_run(&workload, "(?dwLl");
    expect_ok(scene_backup(scene, NULL));
    scene_kill(scene, &workload);
    simulated_cut_power(scene->disk);
    harm_and_repair(scene, LOST, &random);
    scene_free(scene);
}
END_TEST

START_TEST(a_cut_at_any_io_leaves_no_gap)
{
    enum { EVERY = 3 * THINNING };
    uint64_t random = test_seed();
    struct scene *scene = archived_scene(&random);
    struct film film = scene_film(scene, "(?dD)", &random);
    for (size_t i = 0; i < film.count; i++) {
        if (!scene_has(film.scenes[i], "archive/archive.new") &&
            !(i && scene_has(film.scenes[i - 1], "archive/archive.new")) && random_below(&random, EVERY))
            continue;
        struct scene *cut = scene_cut(film.scenes[i], &random);
        if (random_below(&random, 2))
            scene_run(cut, "(?d)", &random);
        require(!is_behind(cut));
        do_harm(cut, LOST, &random);
        expect_ok(scene_repair(cut, NULL));
        scene_run(cut, "(?", &random);
        scene_free(cut);
    }
    film_free(&film);
    scene_free(scene);
}
END_TEST

/* Leaves the scene as it is at the last moment before a checkpoint frees what it has archived. */
static struct scene *killed_before_freeing(struct scene *scene, uint64_t *random)
{
    uint64_t start_lsn = server_anchor(scene).start_lsn;
    struct film film = scene_film(scene, "(?d)", random);
    size_t last = 0;
    while (server_anchor(film.scenes[last + 1]).start_lsn == start_lsn)
        last++;
    struct scene *killed = scene_killed(film.scenes[last], random);
    film_free(&film);
    scene_free(scene);
    return killed;
}

START_TEST(pruning_spares_the_files_of_checkpoints_that_a_crash_has_cut_short)
{
    uint64_t random = test_seed(), count;
    struct scene *scene = archived_scene(&random);
    for (int i = 0; i < 2; i++)
        scene = killed_before_freeing(scene, &random);
    struct file folder = open_in(scene, "db", DISK_FOLDER);
    struct anchor anchor = server_anchor(scene);
    struct archive archive;
    expect_ok(archive_open(&archive, &folder, &anchor));
    expect_ok(archive_prune(&archive, UINT64_MAX, &count));
    file_close(&archive.folder);
    file_close(&folder);
    scene_run(scene, "(?d)", &random);
    require(!is_behind(scene));
    scene_free(scene);
}
END_TEST

/* Every page must be right or refused, so the model's comparison may fail only with a status. */
static void expect_right_or_refused(const struct scene *scene, uint64_t *random)
{
    struct scene *copy = scene_killed(scene, random);
    struct workload workload = scene_workload(copy, random);
    int rc = workload_step(&workload, STEP_OPEN);
    if (!rc)
        rc = workload_step(&workload, STEP_VERIFY);
    require(rc == BESS_OK || rc == BESS_CORRUPT);
    scene_kill(copy, &workload);
    scene_free(copy);
}

START_TEST(a_cut_during_a_repair_leaves_nothing_wrong_and_another_finishes)
{
    enum { CUTS = 48 / THINNING, AT_EACH_END = 12 };
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *scene = archived_scene(&random);
    scene_run(scene, "(?dDwd)(?Dd", &random);
    do_harm(scene, _i, &random);
    struct film film;
    film_begin(&film, scene);
    expect_ok(scene_repair(scene, NULL));
    film_end(&film);
    for (size_t i = 0; i < film.count; i++) {
        if (i >= AT_EACH_END && i + AT_EACH_END < film.count && random_below(&random, film.count) >= CUTS)
            continue;
        struct scene *cut = scene_cut(film.scenes[i], &random);
        expect_right_or_refused(cut, &random);
        expect_ok(scene_repair(cut, NULL));
        scene_run(cut, "(?", &random);
        scene_free(cut);
    }
    film_free(&film);
    scene_free(scene);
}
END_TEST

static void rename_in(struct scene *scene, const char *from, const char *to)
{
    struct file root = open_in(scene, ".", DISK_FOLDER);
    expect_ok(folder_rename(&root, from, to));
    file_close(&root);
}

START_TEST(the_log_keeps_what_a_missing_archive_cannot_take)
{
    uint64_t random = test_seed();
    struct scene *scene = archived_scene(&random);
    rename_in(scene, "archive", "away");
    scene_run(scene, "(?DDCD)(?DwD)", &random);
    uint64_t kept = simulated_bytes(scene->disk, "db/" SERVER_LOG_NAME);
    require(is_behind(scene) && kept > 1 << 20);
    rename_in(scene, "away", "archive");
    struct scene *early = scene_cut(scene, &random);
    harm_and_repair(early, LOST, &random);
    scene_free(early);

    scene_run(scene, "(?)", &random);
    require(!is_behind(scene) && simulated_bytes(scene->disk, "db/" SERVER_LOG_NAME) < kept / 4);
    harm_and_repair(scene, LOST, &random);
    scene_free(scene);
}
END_TEST

static void expect_no_space(int status, struct workload *workload)
{
    (void)workload;
    expect_status(status, BESS_NO_SPACE);
}

/* As if it were on a disk of its own. */
static void give_the_archive_room(struct simulated_disk *disk, void *arg)
{
    struct disk *calls = &disk->disk;
    int file = calls->open(calls, DISK_CURRENT_FOLDER, "archive/archive.new", 0);
    disk->capacity_bytes = file < 0 ? *(uint64_t *)arg + simulated_bytes(disk, "archive") : UINT64_MAX;
    if (file >= 0)
        calls->close(calls, file);
}

/* The database's own disk fills up with the log that it keeps, until it has no room even for a checkpoint. */
START_TEST(a_disk_that_the_kept_log_has_filled_is_freed_once_the_archive_is_back)
{
    uint64_t random = test_seed();
    struct scene *scene = archived_scene(&random);
    struct workload workload = scene_workload(scene, &random);
    workload_run(&workload, "(?DD");
    rename_in(scene, "archive", "away");
    scene->disk->capacity_bytes = simulated_bytes(scene->disk, ".") + (512 << 10);
    workload.savepoint_failed = expect_no_space;
    int refusals = 0;
    for (int steps = 0; steps < 200 && refusals < 20; steps++) {
        int rc = workload_step(&workload, STEP_WIDE);
        require(rc == BESS_OK || rc == BESS_NO_SPACE);
        refusals += rc != BESS_OK;
    }
    require(refusals == 20 && is_behind(scene));
    rename_in(scene, "away", "archive");
    uint64_t own_bytes = scene->disk->capacity_bytes - simulated_bytes(scene->disk, "archive");
    scene->disk->watch = give_the_archive_room;
    scene->disk->watch_arg = &own_bytes;
    workload_run(&workload, "wwD?)");
    require(!is_behind(scene));
    scene->disk->watch = NULL;
    scene->disk->capacity_bytes = UINT64_MAX;
    harm_and_repair(scene, LOST, &random);
    scene_free(scene);
}
END_TEST

START_TEST(a_failure_of_the_archives_disk_fails_nothing_and_loses_nothing)
{
    uint64_t random = test_seed();
    struct scene *scene = archived_scene(&random);
    scene_run(scene, "(?d)", &random);
    int absorbed = 0;
    for (uint64_t at = 1, failures = 1; failures; at++) {
        struct scene *trial = scene_killed(scene, &random);
        struct workload workload = scene_workload(trial, &(uint64_t){test_seed()});
        workload_run(&workload, "(?d");
        trial->disk->fault = (struct fault){_i, trial->disk->counts[_i] + at, false, ENOSPC};
        int rc = workload_step(&workload, STEP_CLOSE);
        failures = trial->disk->failures;
        trial->disk->fault.at = 0;
        absorbed += !rc && is_behind(trial);
        if (!rc) {
            scene_run(trial, "(?d)", &random);
            require(!is_behind(trial));
        }
        simulated_cut_power(trial->disk);
        do_harm(trial, LOST, &random);
        expect_ok(scene_repair(trial, NULL));
        scene_run(trial, "(?", &random);
        scene_free(trial);
    }
    require(absorbed > 0);
    scene_free(scene);
}
END_TEST

static int invert_serial(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(uint8_t) serial = bess_root(db, "serial", NULL);
    **serial ^= 0xff;
    return 0;
}

/* The server goes on writing the extent's other pages, and logs its table as it finds it. */
START_TEST(a_damaged_table_that_has_been_logged_is_repaired)
{
    uint64_t random = test_seed();
    struct scene *scene = archived_scene(&random);
    scene_run(scene, "(?)", &random);
    scribble(scene, table_position(0) + FIRST_ARENA_PAGE * sizeof(struct table_entry), 8, &random);
    struct workload workload = scene_workload(scene, &random);
    workload_run(&workload, "(");
    for (int i = 0; i < 2; i++)
        expect_ok(bess_run(workload.db, 0, invert_serial, NULL));
    expect_ok(bess_truncate(workload.db));
    scene_kill(scene, &workload);
    struct repair_outcome outcome;
    expect_ok(scene_repair(scene, &outcome));
    require(outcome.pages == 1);
    scene_run(scene, "(?!", &random);
    scene_free(scene);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_harm_is_repaired_to_the_last_commit_and_the_same_psns, 0,
                        HARMS * (int)soak());
    tcase_add_test(tests, a_backup_of_what_only_a_cache_had_serves_at_once);
    tcase_add_test(tests, a_cut_at_any_io_leaves_no_gap);
    tcase_add_test(tests, pruning_spares_the_files_of_checkpoints_that_a_crash_has_cut_short);
    tcase_add_loop_test(tests, a_cut_during_a_repair_leaves_nothing_wrong_and_another_finishes, LOST, TABLE);
    tcase_add_test(tests, the_log_keeps_what_a_missing_archive_cannot_take);
    tcase_add_test(tests, a_disk_that_the_kept_log_has_filled_is_freed_once_the_archive_is_back);
    tcase_add_loop_test(tests, a_failure_of_the_archives_disk_fails_nothing_and_loses_nothing,
                        OPERATION_WRITE, OPERATION_SYNC + 1);
    tcase_add_test(tests, a_damaged_table_that_has_been_logged_is_repaired);
}
