/* A log by itself, on real files. */
#include "tests/unit/unit.h"

#include "log/log.h"

#include <inttypes.h>

enum { DATABASE = 77, LIMIT = 512 << 10, RECORDS_MAX = 4000 };

static struct file here;
static struct log *the_log;

/* What has been appended. A record's kind and bytes follow from its salt. */
static struct {
    uint64_t lsn, salt;
    size_t size;
} records[RECORDS_MAX];
static size_t record_count;

static int reopen_as(enum log_access access)
{
    log_free(the_log);
    return log_open(&here, "log", access, LIMIT, &the_log);
}

static void crash(void)
{
    expect_ok(reopen_as(LOG_COMMITS));
}

static void create(void)
{
    record_count = 0;
    expect_ok(log_create(&here, "log", DATABASE));
    expect_ok(reopen_as(LOG_COMMITS));
}

static const uint8_t *body_of(uint64_t salt, size_t size)
{
    static uint8_t body[LOG_BODY_MAX + 8];
    for (size_t at = 0; at < size; at += 8)
        store64(body + at, random_next(&salt));
    return body;
}

static void append(size_t size)
{
    static uint64_t salt;
    require(record_count < RECORDS_MAX);
    const uint8_t *body = body_of(++salt, size);
    uint64_t end = log_end(the_log);
    expect_ok(log_append(the_log, (uint8_t)salt, body, size / 3, body + size / 3, size - size / 3));
    records[record_count].lsn = log_end(the_log) - sizeof(struct record_head) - size;
    records[record_count].salt = salt;
    records[record_count].size = size;
    require(records[record_count++].lsn >= end);
}

static void force(void)
{
    expect_ok(log_force(the_log, log_end(the_log)));
}

static void commit(size_t size)
{
    append(size);
    force();
}

static int match_next(const struct log_record *record, void *arg)
{
    size_t index = (*(size_t *)arg)++;
    require(index < record_count && record->lsn == records[index].lsn);
    require(record->kind == (uint8_t)records[index].salt && record->size == records[index].size);
    require(memcmp(record->body, body_of(records[index].salt, record->size), record->size) == 0);
    return BESS_OK;
}

/* The log, from its start, holds the records from `first` on. Returns where they end. */
static size_t scan_from(size_t first)
{
    expect_ok(log_scan(the_log, log_anchor(the_log)->start_lsn, match_next, &first));
    return first;
}

static void damage(uint64_t lsn)
{
    struct segment_file source = {0};
    expect_ok(segments_open(&the_log->segments, lsn_block(lsn), &source));
    FILE *file = fopen(source.file.path, "r+");
    uint64_t offset = (lsn_block(lsn) - source.segment.first) * BLOCK_BYTES + lsn_offset(lsn);
    require(file && fseek(file, (long)offset, SEEK_SET) == 0 && fputs("???", file) >= 0 && fclose(file) == 0);
    file_close(&source.file);
}

static void expect_damage_at(int status, uint64_t lsn)
{
    char words[80];
    (void)snprintf(words, sizeof words, "block %" PRIu64 " of the log is damaged", lsn_block(lsn));
    expect_status(status, BESS_CORRUPT);
    expect_message(words);
}

START_TEST(a_new_log_is_empty_and_closed_and_knows_its_database)
{
    expect_status(reopen_as(LOG_COMMITS), BESS_NOT_FOUND);
    create();
    require(scan_from(0) == 0 && log_anchor(the_log)->closed && log_anchor(the_log)->database == DATABASE);
    uint64_t id = log_anchor(the_log)->id;
    commit(10);
    require(!log_anchor(the_log)->closed);
    create();
    require(scan_from(0) == 0 && log_anchor(the_log)->id != id);
}

START_TEST(records_are_read_back_before_and_after_they_are_forced)
{
    create();
    const size_t sizes[] = {0, 1, BLOCK_BYTES - sizeof(struct frame_head), LOG_BODY_MAX, 0};
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        append(sizes[i]);
    require(scan_from(0) == record_count && log_durable_end(the_log) <= records[0].lsn);
    force();
    require(scan_from(0) == record_count && log_durable_end(the_log) == log_end(the_log));
    for (size_t i = record_count; i-- > 0;) {
        uint64_t lsn = records[i].lsn;
        struct log_record record;
        expect_ok(log_next(the_log, &lsn, &record));
        match_next(&record, &(size_t){i});
    }
}

START_TEST(a_force_writes_once_and_never_in_a_block_already_forced)
{
    create();
    commit(10);
    commit(10);
    force();
    require(the_log->forces == 2 && the_log->written_bytes == 2 * (uint64_t)BLOCK_BYTES);
    require(lsn_block(records[1].lsn) == lsn_block(records[0].lsn) + 1);
}

START_TEST(a_crash_keeps_all_that_was_forced_and_a_prefix_of_the_rest)
{
    uint64_t random = test_seed();
    create();
    for (int life = 0; life < 12; life++) {
        size_t forced = record_count;
        for (uint64_t left = random_below(&random, 200); left > 0; left--) {
            append(random_below(&random, life % 2 ? LOG_BODY_MAX + 1 : 100));
            if (random_below(&random, life % 3 ? 200 : 10) == 0) {
                force();
                forced = record_count;
            }
        }
        require(scan_from(0) == record_count);
        expect_ok(reopen_as(life % 4 < 2 ? LOG_COMMITS : LOG_BATCHES));
        record_count = scan_from(0);
        require(record_count >= forced);
    }
}

START_TEST(a_closed_log_reopens_where_it_ended)
{
    create();
    commit(10);
    append(20);
    expect_ok(log_checkpoint(the_log, records[1].lsn, records[1].lsn, true));
    uint64_t end = log_end(the_log), epoch = log_anchor(the_log)->epoch;
    expect_ok(reopen_as(LOG_INSPECT));
    require(log_anchor(the_log)->closed && log_end(the_log) == end && scan_from(1) == 2);
    expect_status(log_append(the_log, 1, "x", 1, NULL, 0), BESS_DENIED);
    expect_ok(reopen_as(LOG_COMMITS));
    require(log_anchor(the_log)->epoch == epoch);
    commit(30);
    require(log_anchor(the_log)->epoch == epoch + 1 && scan_from(1) == 3);
}

static uint64_t inode_of_last_segment(void)
{
    struct segment_file last = {0};
    struct disk_facts facts;
    expect_ok(segments_open(&the_log->segments, segments_end(&the_log->segments) - 1, &last));
    expect_ok(file_describe(&last.file, &facts));
    file_close(&last.file);
    return facts.inode;
}

static void free_all_but_the_last_record(void)
{
    expect_ok(log_checkpoint(the_log, records[record_count - 1].lsn, records[record_count - 1].lsn, false));
}

static void fill_to_next_segment(void)
{
    for (uint64_t end = segments_end(&the_log->segments); segments_end(&the_log->segments) == end;)
        commit(5000);
}

START_TEST(a_spare_segment_is_recycled_and_its_old_frames_do_not_count)
{
    create();
    uint64_t first = inode_of_last_segment();
    while (the_log->block < 40)
        commit(5000);
    free_all_but_the_last_record();
    size_t start = record_count - 1;
    uint64_t total = the_log->segments.total_blocks, recycled = segments_end(&the_log->segments);
    fill_to_next_segment();
    require(inode_of_last_segment() == first && the_log->segments.total_blocks == total);

    /* Wherever the log ends in that segment, what follows was once a frame of this same epoch. */
    while (the_log->block < recycled + 8) {
        commit(10);
        struct log *onlooker;
        expect_ok(log_open(&here, "log", LOG_INSPECT, 0, &onlooker));
        require(log_end(onlooker) == log_end(the_log));
        log_free(onlooker);
    }
    crash();
    require(scan_from(start) == record_count);
}

START_TEST(a_log_outgrows_its_limit_when_it_must_and_shrinks_again)
{
    create();
    while (log_bytes_since(the_log, log_anchor(the_log)->start_lsn) < 4 * (uint64_t)LIMIT)
        append(LOG_BODY_MAX);
    force();
    crash();
    require(scan_from(0) == record_count);
    for (int round = 0; round < 20; round++) {
        for (int i = 0; i < 15; i++)
            append(LOG_BODY_MAX);
        free_all_but_the_last_record();
        /* The large segments go once the log has passed through them. */
        require(round < 10 || the_log->segments.total_blocks * BLOCK_BYTES <= LIMIT);
    }
    crash();
    require(scan_from(record_count - 1) == record_count);
    require(the_log->segments.total_blocks * BLOCK_BYTES <= LIMIT);
}

START_TEST(a_bad_last_frame_is_a_tear)
{
    create();
    commit(10);
    commit(LOG_BODY_MAX);
    damage(records[1].lsn + LOG_BODY_MAX - 1);
    crash();
    record_count = 1;
    require(scan_from(0) == 1);
    commit(10);
    crash();
    require(scan_from(0) == 2);
}

START_TEST(a_bad_frame_that_a_later_one_vouches_for_is_damage)
{
    create();
    for (int i = 0; i < 3; i++)
        commit(10);
    damage(records[1].lsn);
    expect_damage_at(reopen_as(LOG_COMMITS), records[1].lsn);
}

START_TEST(a_bad_last_frame_that_the_anchor_vouches_for_is_damage)
{
    create();
    commit(10);
    expect_ok(log_checkpoint(the_log, records[0].lsn, records[0].lsn, _i));
    damage(records[0].lsn);
    crash();
    expect_damage_at(log_scan(the_log, records[0].lsn, match_next, &(size_t){0}), records[0].lsn);
}

/* Two frames are written before one sync, and a power cut lets only the second land. */
START_TEST(a_frame_left_from_an_earlier_epoch_does_not_come_back)
{
    create();
    log_free(the_log);
    expect_ok(log_open(&here, "log", LOG_BATCHES, UINT64_C(1) << 30, &the_log));
    while (the_log->block < 2 * (uint64_t)FRAME_BLOCKS_MAX || the_log->block == the_log->synced_block)
        append(LOG_BODY_MAX);
    uint64_t torn = the_log->synced_block, survivor = the_log->block;
    force();
    size_t written = record_count, kept = 0;
    while (lsn_block(records[kept].lsn) < torn)
        kept++;
    damage(records[kept].lsn);
    crash();
    require(scan_from(0) == kept && written > kept);

    /* New frames now end just where the survivor begins. */
    record_count = kept;
    while (the_log->block < survivor)
        commit(10);
    crash();
    require(the_log->block == survivor && scan_from(0) == record_count);
}

static void begin(void)
{
    struct file current = current_folder(system_disk());
    expect_ok(file_open(&here, &current, ".", DISK_FOLDER));
}

static void finish(void)
{
    file_close(&here);
    log_free(the_log);
    the_log = NULL;
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, begin, finish);
    tcase_add_test(tests, a_new_log_is_empty_and_closed_and_knows_its_database);
    tcase_add_test(tests, records_are_read_back_before_and_after_they_are_forced);
    tcase_add_test(tests, a_force_writes_once_and_never_in_a_block_already_forced);
    tcase_add_test(tests, a_crash_keeps_all_that_was_forced_and_a_prefix_of_the_rest);
    tcase_add_test(tests, a_closed_log_reopens_where_it_ended);
    tcase_add_test(tests, a_spare_segment_is_recycled_and_its_old_frames_do_not_count);
    tcase_add_test(tests, a_log_outgrows_its_limit_when_it_must_and_shrinks_again);
    tcase_add_test(tests, a_bad_last_frame_is_a_tear);
    tcase_add_test(tests, a_bad_frame_that_a_later_one_vouches_for_is_damage);
    tcase_add_loop_test(tests, a_bad_last_frame_that_the_anchor_vouches_for_is_damage, 0, 2);
    tcase_add_test(tests, a_frame_left_from_an_earlier_epoch_does_not_come_back);
}
