/* The end of a log after power cuts. Only segments larger than a frame ever hold several unsynced frames, of
 * which a later one may land without an earlier. Records of one size make such a leftover line up exactly
 * with the frames that the next process writes. */
#include "tests/crash/disk/simulated_disk.h"
#include "tests/support/support.h"

#include "log/log.h"

enum {
    BODY_BYTES = 8000,
    FRAME_RECORDS = (FRAME_BYTES_MAX - sizeof(struct frame_head)) / (sizeof(struct record_head) + BODY_BYTES),
    RECORDS_MAX = 64 * FRAME_RECORDS,
    ROUNDS = 60,
};

/* Each record holds the number of the process that wrote it. */
struct records {
    uint8_t writers[RECORDS_MAX];
    size_t count, forced;
};

struct reading {
    const struct records *records;
    size_t count;
};

static struct log *open_log(struct simulated_disk *disk)
{
    struct file here = current_folder(&disk->disk);
    struct log *log;
    expect_ok(log_open(&here, "log", LOG_BATCHES, 64 << 20, &log));
    return log;
}

static int compare_record(const struct log_record *record, void *arg)
{
    struct reading *reading = arg;
    require(reading->count < reading->records->count && record->size == BODY_BYTES);
    require(record->body[0] == reading->records->writers[reading->count++]);
    return BESS_OK;
}

static struct log *recover(struct simulated_disk *disk, struct records *records)
{
    struct log *log = open_log(disk);
    struct reading reading = {records, 0};
    expect_ok(log_scan(log, log_anchor(log)->start_lsn, compare_record, &reading));
    require(reading.count >= records->forced);
    records->count = records->forced = reading.count;
    return log;
}

static void append_frames(struct log *log, struct records *records, uint8_t writer, size_t frames)
{
    uint8_t body[BODY_BYTES] = {writer};
    for (size_t i = 0; i < frames * FRAME_RECORDS; i++) {
        expect_ok(log_append(log, 1, body, sizeof body, NULL, 0));
        records->writers[records->count++] = writer;
    }
}

/* A log whose next 4 MiB are in one segment. */
static struct simulated_disk *make_roomy_log(void)
{
    struct simulated_disk *disk = simulated_new(test_seed());
    struct file here = current_folder(&disk->disk), root;
    expect_ok(file_open(&root, &here, ".", DISK_FOLDER));
    expect_ok(log_create(&root, "log", 1));
    file_close(&root);
    struct log *log = open_log(disk);
    uint64_t first_end = segments_end(&log->segments);
    expect_ok(segments_grow(&log->segments, 0, 1024));
    while (log->block < first_end) {
        expect_ok(log_append(log, 1, "", 1, NULL, 0));
        expect_ok(log_force(log, log_end(log)));
    }
    expect_ok(log_checkpoint(log, log_end(log), log_end(log), false));
    log_free(log);
    return disk;
}

START_TEST(frames_from_before_a_crash_never_come_back)
{
    uint64_t random = test_seed();
    struct simulated_disk *roomy = make_roomy_log();
    int losses = 0;
    for (int round = 0; round < ROUNDS; round++) {
        struct simulated_disk *disk = simulated_copy(roomy, random_next(&random));
        struct records records = {0};
        struct log *log = recover(disk, &records);
        append_frames(log, &records, 1, 4); /* the last is still in memory */
        log_free(log);
        simulated_cut_power(disk);

        log = recover(disk, &records);
        losses += records.count < (size_t)2 * FRAME_RECORDS;
        append_frames(log, &records, 2, 1);
        expect_ok(log_force(log, log_end(log)));
        records.forced = records.count;
        log_free(log);
        simulated_cut_power(disk);

        log_free(recover(disk, &records));
        simulated_free(disk);
    }
    require(losses > 0);
    simulated_free(roomy);
}
END_TEST

/* After a kill, and after a failed sync, the kernel shows frames that the medium lacks. */
START_TEST(what_recovery_has_read_stays)
{
    uint64_t random = test_seed();
    struct simulated_disk *roomy = make_roomy_log();
    for (int round = 0; round < ROUNDS / 4; round++) {
        struct simulated_disk *disk = simulated_copy(roomy, random_next(&random));
        struct records records = {0};
        struct log *log = recover(disk, &records);
        append_frames(log, &records, 1, 3);
        if (round % 2) {
            disk->fault = (struct fault){OPERATION_SYNC, disk->counts[OPERATION_SYNC] + 1, false, EIO};
            expect_status(log_force(log, log_end(log)), BESS_IO);
            expect_status(log_force(log, log_end(log)), BESS_IO);
        }
        log_free(log);
        simulated_kill(disk);
        log_free(recover(disk, &records));
        simulated_cut_power(disk);
        log_free(recover(disk, &records));
        simulated_free(disk);
    }
    simulated_free(roomy);
}
END_TEST

START_TEST(a_segment_whose_name_was_not_synced_is_safe_to_use)
{
    uint64_t random = test_seed();
    struct simulated_disk *roomy = make_roomy_log();
    struct log *log = open_log(roomy);
    roomy->fault = (struct fault){OPERATION_SYNC, roomy->counts[OPERATION_SYNC] + 2, false, EIO};
    expect_status(segments_grow(&log->segments, 0, 1024), BESS_IO);
    expect_message("could not sync \"log\"");
    log_free(log);
    simulated_kill(roomy);

    struct records records = {0};
    log = recover(roomy, &records);
    append_frames(log, &records, 1, 1024 / FRAME_BLOCKS_MAX + 1);
    expect_ok(log_force(log, log_end(log)));
    records.forced = records.count;
    log_free(log);
    for (int round = 0; round < ROUNDS / 4; round++) {
        struct simulated_disk *disk = simulated_copy(roomy, random_next(&random));
        simulated_cut_power(disk);
        log_free(recover(disk, &records));
        simulated_free(disk);
    }
    simulated_free(roomy);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_segment_whose_name_was_not_synced_is_safe_to_use);
    tcase_add_test(tests, frames_from_before_a_crash_never_come_back);
    tcase_add_test(tests, what_recovery_has_read_stays);
}
