/* Edits to the anchors, frames and records of both logs after a crash, under valid checksums; then recovery.
 */
#include "tests/fuzz/sample.h"

#include "bess/format/space.h"
#include "client/map/changes.h"
#include "client/node/state.h"
#include "log/record.h"
#include "server/storage/records.h"

enum part { PART_ANCHOR, PART_FRAME, PART_RECORD, PART_NEW_RECORD, PART_KINDS };
enum { NODE, SERVER, STEPS_MAX = 12, PLACES_MAX = 256 };

/* The input is a list of these. A new record is of kind `which` and `at` bytes long, all zeros but for
 * `value` at offset `how`. */
struct step {
    uint8_t log, part, which;
    uint16_t at;
    uint8_t how;
    uint64_t value;
} PACKED;

/* Where a record is. */
struct place {
    char path[64];
    uint64_t frame;
    uint32_t frame_size, offset, size;
};

static struct survey {
    const char *name;
    uint64_t id;
    uint32_t count;
    struct place places[PLACES_MAX];
} surveys[] = {{.name = "db/" NODE_LOG_NAME}, {.name = "db/" SERVER_LOG_NAME}};

static struct simulated_disk *crashed;

static void survey_log(struct survey *survey)
{
    struct file here = current_folder(&crashed->disk);
    struct log *log;
    struct log_record record;
    expect_ok(log_open(&here, survey->name, LOG_INSPECT, 0, &log));
    survey->id = log_anchor(log)->id;
    for (uint64_t lsn = log_anchor(log)->start_lsn; log_next(log, &lsn, &record) == BESS_OK;) {
        require(survey->count < PLACES_MAX);
        struct place *place = &survey->places[survey->count++];
        struct segment_file *file = &log->reader.source;
        expect_ok(segments_open(&log->segments, lsn_block(record.lsn), file));
        *place = (struct place){"", (lsn_block(record.lsn) - file->segment.first) * BLOCK_BYTES,
                                log->reader.checked->size, lsn_offset(record.lsn),
                                (uint32_t)(sizeof(struct record_head) + record.size)};
        snprintf(place->path, sizeof place->path, "%s", file->file.path);
    }
    require(survey->count > 0);
    log_free(log);
}

static int act_and_undo(bess_db *db, void *action)
{
    sample_act(db, action);
    expect_ok(changes_log(db));
    return 1;
}

/* The logs get commits, a rollback, written pages, a checkpoint, and a loser. */
static int lose(bess_db *db, void *disk)
{
    sample_act(db, &(struct action){ACTION_DELETE, 7, 1});
    expect_ok(changes_log(db));
    expect_ok(db->engine->link->calls->write(db->engine->link));
    expect_ok(log_space_checkpoint(db->engine->node));
    expect_status(bess_run(db, 0, act_and_undo, &(struct action){ACTION_NEW, 9, 0}), 1);
    sample_act(db, &(struct action){ACTION_WRITE, 2, 1});
    expect_ok(changes_log(db));
    expect_ok(log_force(db->engine->node_log->log, log_end(db->engine->node_log->log)));
    crashed = simulated_copy(disk, 1);
    return 1;
}

static void crash(void)
{
    struct simulated_disk *disk = sample_disk();
    bess_db *db;
    expect_ok(sample_open(disk, &db));
    expect_ok(bess_run(db, 0, sample_act, &(struct action){ACTION_NEW, 0, 2}));
    expect_ok(cache_ship(db->engine->node, HEADER_PAGE));
    expect_status(bess_run(db, 0, act_and_undo, &(struct action){ACTION_NAME, 9, 0}), 1);
    expect_ok(bess_run(db, 0, sample_act, &(struct action){ACTION_REMOVE, 0, 0}));
    expect_status(bess_run(db, 0, lose, disk), 1);
    expect_ok(bess_close(db));
    simulated_free(disk);
    survey_log(&surveys[NODE]);
    survey_log(&surveys[SERVER]);
}

static void edit_anchor(const struct file *here, const struct survey *survey, struct step step)
{
    struct file folder;
    struct anchor_file file = {0};
    expect_ok(file_open(&folder, here, survey->name, DISK_FOLDER));
    expect_ok(anchor_open(&file, &folder, true));
    edit_bytes((uint8_t *)&file.anchor, sizeof file.anchor, step.at, step.how, step.value);
    expect_ok(anchor_store(&file, file.anchor));
    file_close(&file.file);
    file_close(&folder);
}

static void edit_frame(const struct file *here, const struct survey *survey, struct step step)
{
    static _Alignas(BLOCK_BYTES) uint8_t bytes[FRAME_BYTES_MAX];
    const struct place *place = &survey->places[step.which % survey->count];
    size_t size = divide_up(place->frame_size, BLOCK_BYTES) * BLOCK_BYTES;
    struct frame_head *head = (void *)bytes;
    struct file file;
    expect_ok(file_open(&file, here, place->path, DISK_WRITE));
    expect_ok(file_read(&file, bytes, size, place->frame));
    if (step.part == PART_FRAME)
        edit_bytes(bytes, sizeof *head, step.at, step.how, step.value);
    else
        edit_bytes(bytes + place->offset, place->size, step.at, step.how, step.value);
    if (head->size >= sizeof *head && head->size <= size)
        head->checksum = frame_checksum(head, survey->id);
    expect_ok(file_write(&file, bytes, size, place->frame));
    file_close(&file);
}

static void append(const struct file *here, const struct survey *survey, struct step step)
{
    uint8_t body[LOG_BODY_MAX] = {0};
    struct log *log;
    store64(body + step.how, step.value);
    if (log_open(here, survey->name, LOG_COMMITS, 1 << 20, &log))
        return;
    if (!log_append(log, step.which, body, step.at % sizeof body, NULL, 0))
        (void)log_force(log, log_end(log));
    log_free(log);
}

static int recover(struct simulated_disk *disk)
{
    bess_db *db;
    int status = sample_open(disk, &db);
    if (status)
        return status;
    status = sample_check(db);
    keep_first(&status, bess_run(db, 0, sample_act, &(struct action){ACTION_NEW, 9, 0}));
    keep_first(&status, bess_close(db));
    return status;
}

int fuzz_run(struct input input)
{
    if (!crashed)
        crash();
    struct simulated_disk *disk = simulated_copy(crashed, 1);
    struct file here = current_folder(&disk->disk);
    disk->capacity_bytes = 32 << 20;
    for (size_t i = 0; input.size && i < STEPS_MAX; i++) {
        struct step step;
        take_bytes(&input, &step, sizeof step);
        step.part %= PART_KINDS;
        (step.part == PART_ANCHOR       ? edit_anchor
         : step.part == PART_NEW_RECORD ? append
                                        : edit_frame)(&here, &surveys[step.log % 2], step);
    }
    int status = recover(disk);
    simulated_free(disk);
    return status;
}

/* Each edit adds nothing, and each new record means nothing. */
bool fuzz_seed(uint32_t number, struct seed *seed)
{
    static const struct step steps[] = {
        {NODE, PART_ANCHOR, 0, offsetof(struct anchor, checkpoint_lsn), EDIT_ADD | EDIT_8, 0},
        {NODE, PART_FRAME, 9, offsetof(struct frame_head, span), EDIT_ADD | EDIT_4, 0},
        {NODE, PART_RECORD, 3, sizeof(struct record_head) + offsetof(struct change_head, page), EDIT_ADD, 0},
        {NODE, PART_NEW_RECORD, RECORD_CALLBACK, sizeof(struct callback_head), 0, 0},
        {SERVER, PART_ANCHOR, 0, offsetof(struct anchor, synced_block), EDIT_ADD | EDIT_8, 0},
        {SERVER, PART_FRAME, 2, offsetof(struct frame_head, size), EDIT_ADD | EDIT_4, 0},
        {SERVER, PART_RECORD, 5, sizeof(struct record_head), EDIT_ADD | EDIT_8, 0},
        {SERVER, PART_NEW_RECORD, SERVER_LEAVE, sizeof(uint64_t), 0, 1},
        {SERVER, PART_NEW_RECORD, SERVER_WRITING, sizeof(struct stable_entry), 0, 1},
        {SERVER, PART_NEW_RECORD, SERVER_STABLE, sizeof(struct stable_entry), 0, 1},
    };
    if (number < COUNT_OF(steps))
        put_bytes(seed, &steps[number], sizeof *steps);
    return number < COUNT_OF(steps);
}

START_TEST(an_anchor_that_names_the_last_block_of_all_is_refused)
{
    static const uint8_t found[] = {0x01, 0x00, 0xe2, 0xfc, 0x40, 0x02, 0x03, 0xb7, 0x1f, 0x92, 0x60,
                                    0x7e, 0x30, 0x52, 0x00, 0x00, 0xff, 0x26, 0x01, 0xfb, 0xff, 0x00};
    expect_status(fuzz_run((struct input){found, sizeof found}), BESS_CORRUPT);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, an_anchor_that_names_the_last_block_of_all_is_refused);
    add_driver(tests, 200);
}
