/* The simulated disk keeps what was synced, and really does lose, tear and reorder the rest. */
#include "tests/crash/disk/simulated_disk.h"
#include "tests/support/support.h"

#include "bess/base/bytes.h"
#include "bess/base/error.h"
#include "bess/os/file.h"

enum { CUTS = 3000, FILE_BYTES = 2 * BLOCK_BYTES, GARBAGE = '?' };

/* A disk with a durable file "file" that is full of 'o'. */
static struct simulated_disk *disk;
static struct file root, file;

static void write_letters(char letter, size_t size, uint64_t offset, bool durable)
{
    char bytes[FILE_BYTES];
    memset(bytes, letter, size);
    expect_ok((durable ? file_write_durably : file_write)(&file, bytes, size, offset));
}

static void set_up(void)
{
    disk = simulated_new(test_seed());
    struct file here = current_folder(&disk->disk);
    expect_ok(file_open(&root, &here, ".", DISK_FOLDER));
    expect_ok(file_open(&file, &root, "file", DISK_WRITE | DISK_CREATE));
    write_letters('o', FILE_BYTES, 0, false);
    expect_ok(file_sync(&file));
    expect_ok(folder_sync(&root));
}

static void tear_down(void)
{
    file_close(&file);
    file_close(&root);
    require(simulated_open_count(disk) == 0);
    simulated_free(disk);
}

/* The letter that fills a sector of "file", GARBAGE, or '-' past its end. */
static int letter_in(struct simulated_disk *of, uint64_t sector)
{
    char bytes[SECTOR_BYTES];
    int opened = of->disk.open(&of->disk, DISK_CURRENT_FOLDER, "file", 0);
    int64_t size = of->disk.read(&of->disk, opened, bytes, sizeof bytes, sector * SECTOR_BYTES);
    of->disk.close(&of->disk, opened);
    if (size < SECTOR_BYTES)
        return '-';
    return memcmp(bytes, bytes + 1, SECTOR_BYTES - 1) != 0 ? GARBAGE : bytes[0] ? bytes[0] : '0';
}

static struct simulated_disk *after_cut(uint64_t *random)
{
    struct simulated_disk *copy = simulated_copy(disk, random_next(random));
    simulated_cut_power(copy);
    return copy;
}

/* Power cuts must leave each of `letters` in the sector at some time, and never anything else. */
static void expect_fates(uint64_t sector, const char *letters)
{
    uint64_t random = test_seed(), seen = 0;
    for (int i = 0; i < CUTS; i++) {
        struct simulated_disk *copy = after_cut(&random);
        const char *found = strchr(letters, letter_in(copy, sector));
        require(found);
        seen |= UINT64_C(1) << (found - letters);
        simulated_free(copy);
    }
    require(seen == bit_span(0, strlen(letters)));
}

static void expect_sometimes(bool (*is_so)(struct simulated_disk *copy))
{
    uint64_t random = test_seed();
    int times = 0;
    for (int i = 0; i < CUTS; i++) {
        struct simulated_disk *copy = after_cut(&random);
        times += is_so(copy);
        simulated_free(copy);
    }
    require(times > 0 && times < CUTS);
}

static bool is_torn(struct simulated_disk *copy)
{
    return letter_in(copy, 1) == 'o' && letter_in(copy, 2) == 'a';
}

START_TEST(a_write_lands_vanishes_or_tears_in_its_own_sectors)
{
    write_letters('a', 2 * (size_t)SECTOR_BYTES, SECTOR_BYTES, false);
    expect_fates(0, "o");
    expect_fates(1, "oa?");
    expect_fates(3, "o");
    expect_sometimes(is_torn);
    expect_ok(file_sync(&file));
    expect_fates(1, "a");
}
END_TEST

static bool first_landed_last(struct simulated_disk *copy)
{
    for (uint64_t sector = 0; sector < FILE_BYTES / SECTOR_BYTES; sector++)
        if (letter_in(copy, sector) != (sector < 15 ? 'a' : 'b'))
            return false;
    return true;
}

START_TEST(writes_land_in_any_order)
{
    write_letters('a', FILE_BYTES - SECTOR_BYTES, 0, false);
    write_letters('b', FILE_BYTES, 0, false);
    expect_sometimes(first_landed_last);
}
END_TEST

START_TEST(a_durable_write_syncs_only_its_own_bytes)
{
    write_letters('a', FILE_BYTES, 0, false);
    write_letters('b', SECTOR_BYTES, 0, true);
    expect_fates(0, "b");
    expect_fates(1, "oa?");
}
END_TEST

START_TEST(unsynced_growth_may_be_lost)
{
    expect_ok(file_allocate(&file, FILE_BYTES, BLOCK_BYTES));
    expect_fates(FILE_BYTES / SECTOR_BYTES, "-0");
    write_letters('a', BLOCK_BYTES, FILE_BYTES, false);
    expect_fates(FILE_BYTES / SECTOR_BYTES, "-0a?");
}
END_TEST

START_TEST(a_failed_sync_marks_pages_clean)
{
    int lost = 0;
    for (int i = 0; i < CUTS; i++) {
        write_letters('o', SECTOR_BYTES, 0, true);
        write_letters('a', SECTOR_BYTES, 0, false);
        disk->fault = (struct fault){OPERATION_SYNC, disk->counts[OPERATION_SYNC] + 1, false, EIO};
        expect_status(file_sync(&file), BESS_IO);
        expect_ok(file_sync(&file));
        struct simulated_disk *copy = simulated_copy(disk, 0);
        require(letter_in(copy, 0) == 'a');
        simulated_cut_power(copy);
        disk->disk.forget(&disk->disk, file.descriptor);
        require(letter_in(disk, 0) == letter_in(copy, 0));
        lost += letter_in(disk, 0) != 'a';
        simulated_free(copy);
    }
    require(lost > 0 && disk->failures == CUTS && disk->retried_syncs >= CUTS);
}
END_TEST

static bool has(struct simulated_disk *copy, const char *path)
{
    return copy->disk.open(&copy->disk, DISK_CURRENT_FOLDER, path, 0) >= 0;
}

static bool kept_only_the_later_name(struct simulated_disk *copy)
{
    require(has(copy, "file") != has(copy, "renamed"));
    return has(copy, "renamed") && !has(copy, "folder");
}

static bool kept_the_removed_file(struct simulated_disk *copy)
{
    require(has(copy, "folder") && !has(copy, "file"));
    return has(copy, "renamed");
}

static bool kept_the_new_file(struct simulated_disk *copy)
{
    return has(copy, "folder/new");
}

START_TEST(names_last_once_their_folder_is_synced)
{
    struct file folder, inner;
    expect_ok(folder_make(&folder, &root, "folder"));
    require(disk->disk.rename(&disk->disk, root.descriptor, "file", "renamed") == 0);
    expect_sometimes(kept_only_the_later_name);
    expect_ok(folder_sync_parent(&folder));
    require(disk->disk.remove(&disk->disk, root.descriptor, "renamed") == 0);
    expect_sometimes(kept_the_removed_file);
    expect_ok(file_open(&inner, &folder, "new", DISK_WRITE | DISK_CREATE));
    expect_ok(file_sync(&inner));
    expect_sometimes(kept_the_new_file);
    file_close(&inner);
    file_close(&folder);
}
END_TEST

START_TEST(a_kill_keeps_the_cache_and_frees_the_lock)
{
    void *lock, *second;
    write_letters('a', SECTOR_BYTES, 0, false);
    require(disk->disk.lock(&disk->disk, DISK_CURRENT_FOLDER, "file", &lock) == 0);
    require(disk->disk.lock(&disk->disk, DISK_CURRENT_FOLDER, "file", &second) == -EWOULDBLOCK);
    simulated_kill(disk);
    expect_status(file_sync(&file), BESS_IO);
    require(letter_in(disk, 0) == 'a');
    expect_fates(0, "oa?");
    require(disk->disk.lock(&disk->disk, DISK_CURRENT_FOLDER, "file", &second) == 0);
    disk->disk.unlock(&disk->disk, lock);
    disk->disk.unlock(&disk->disk, second);
}
END_TEST

START_TEST(space_runs_out_and_comes_back)
{
    disk->capacity_bytes = FILE_BYTES + BLOCK_BYTES;
    expect_status(file_allocate(&file, FILE_BYTES, FILE_BYTES), BESS_NO_SPACE);
    require(simulated_bytes(disk, "file") == disk->capacity_bytes);
    write_letters('a', FILE_BYTES, 0, true);
    expect_status(file_write(&file, "a", 1, disk->capacity_bytes), BESS_NO_SPACE);
    expect_ok(folder_remove(&root, "file"));
    require(disk->disk.make_folder(&disk->disk, root.descriptor, "folder") == -ENOSPC);
    file_close(&file);
    require(disk->disk.make_folder(&disk->disk, root.descriptor, "folder") == 0);
}
END_TEST

START_TEST(files_that_were_removed_do_not_fill_the_disk)
{
    for (int i = 0; i < 2000; i++) {
        struct file brief;
        expect_ok(file_open(&brief, &root, "brief", DISK_WRITE | DISK_CREATE));
        file_close(&brief);
        require(disk->disk.remove(&disk->disk, root.descriptor, "brief") == 0); /* and no sync */
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_write_lands_vanishes_or_tears_in_its_own_sectors);
    tcase_add_test(tests, writes_land_in_any_order);
    tcase_add_test(tests, a_durable_write_syncs_only_its_own_bytes);
    tcase_add_test(tests, unsynced_growth_may_be_lost);
    tcase_add_test(tests, a_failed_sync_marks_pages_clean);
    tcase_add_test(tests, names_last_once_their_folder_is_synced);
    tcase_add_test(tests, a_kill_keeps_the_cache_and_frees_the_lock);
    tcase_add_test(tests, space_runs_out_and_comes_back);
    tcase_add_test(tests, files_that_were_removed_do_not_fill_the_disk);
}
