/* Any calls from two peers to a mirror, or to a keeper with a journal. A mirror stays within its memory, and
 * a journal gives back after a power cut exactly what had been acknowledged. */
#include "tests/fuzz/fuzz.h"

#include "bess/base/checksum.h"
#include "log/keeper/state.h"

enum { LEASE_MS = 100, MIRROR_BYTES = 256 << 10 };

/* A step's flags. */
enum { SECOND_PEER = 1, CONNECTED = 2, LEASED = 4, UNEXPECTED = 8, BEGIN_FLUSH = 16, FLUSH = 32, CUT = 64 };

/* Small numbers meet more often. `wide` names one that is shifted up. The first step chooses the keeper. */
struct step {
    uint8_t kind, id, owner, serial;
    uint8_t start_block, block, blocks, sequence;
    uint8_t size, size_shift, flags, pause_ms;
    uint8_t wide, wide_shift;
};

static struct keeper *keeper;
static struct keeper_peer peers[2];
static uint8_t room[KEPT_BYTES_MAX], frames[KEPT_BYTES_MAX + UINT8_MAX + 1];
static uint64_t now_ms;
static int first_failure;

static void hear(struct keeper_peer *peer, int status, const struct keep_reply *reply)
{
    (void)peer;
    require(status == BESS_OK || status == BESS_INVALID);
    require(reply->outcome < KEPT_OUTCOMES && reply->size <= KEPT_BYTES_MAX);
    keep_first(&first_failure, status);
}

static void serve(const struct step *step)
{
    uint64_t lsn = lsn_at(step->start_block, sizeof(struct frame_head));
    struct keep_call call = {.kind = step->kind % (KEEP_KINDS + 1),
                             .id = step->id % 4,
                             .owner = step->owner % 4,
                             .serial = step->serial,
                             .start_block = step->start_block,
                             .block = step->block,
                             .end_block = step->block + step->blocks,
                             .anchor = {step->sequence, 1, 1, 0, lsn, lsn},
                             .bytes = frames + step->serial,
                             .size = min64((size_t)step->size << step->size_shift % 12, KEPT_BYTES_MAX + 1)};
    uint64_t *numbers[] = {&call.id,        &call.serial,          &call.start_block,     &call.block,
                           &call.end_block, &call.anchor.sequence, &call.anchor.start_lsn};
    *numbers[step->wide % COUNT_OF(numbers)] <<= step->wide_shift % 64;
    struct standing standing = {.expected = true};
    if (keeper->options.folder)
        standing =
            (struct standing){step->flags & CONNECTED, step->flags & LEASED, !(step->flags & UNEXPECTED), 0};
    keeper_serve(keeper, &peers[step->flags & SECOND_PEER], &call, standing, now_ms);
}

static void end_flush(void)
{
    if (keeper->flushing) {
        keeper_flush_run(keeper);
        expect_ok(keeper_flush_end(keeper, now_ms));
    }
}

static void flush_all(void)
{
    end_flush();
    (void)keeper_flush_begin(keeper, now_ms);
    end_flush();
    require(!peers[0].flush && !peers[1].flush);
}

/* Of all that must outlast a crash, in any order. */
static uint64_t digest(void)
{
    uint64_t sum = 0;
    list_each (at, &keeper->live) {
        struct entry_head head = copy_describe(copy_at(at));
        uint64_t of_copy = checksum(&head, sizeof head, 0);
        list_each (each, &copy_at(at)->chunks) {
            const struct chunk *chunk = chunk_at(each);
            if (chunk->end_block > lsn_block(head.anchor.start_lsn))
                of_copy = checksum(chunk->bytes, chunk->size, of_copy + chunk->block + chunk->end_block);
        }
        sum += of_copy;
    }
    map_each (decision, &keeper->decisions)
        sum += checksum(decision->value, sizeof(uint8_t), decision->key);
    return sum;
}

static void check_memory(void)
{
    uint64_t bytes = 0;
    list_each (at, &keeper->live)
        list_each (each, &copy_at(at)->chunks)
            bytes += chunk_cost(chunk_at(each)->size);
    require(bytes == keeper->bytes && (keeper->options.folder || bytes <= MIRROR_BYTES));
}

static void open_keeper(struct keeper_options options)
{
    for (size_t i = 0; i < COUNT_OF(peers); i++)
        peers[i] = (struct keeper_peer){.reply = hear, .bytes = room};
    expect_ok(keeper_open(options, &keeper));
}

static void cut_power(struct simulated_disk *disk)
{
    struct keeper_options options = keeper->options;
    flush_all();
    uint64_t acknowledged = digest();
    simulated_cut_power(disk);
    keeper_free(keeper);
    open_keeper(options);
    require(!options.folder || digest() == acknowledged);
}

int fuzz_run(struct input input)
{
    if (!frames[1])
        for (size_t i = 0; i < sizeof frames; i++)
            frames[i] = (uint8_t)(i % 251);
    struct simulated_disk *disk = simulated_new(1);
    struct file folder = current_folder(&disk->disk);
    struct step step;
    take_bytes(&input, &step, sizeof step);
    open_keeper(step.kind % 2 ? (struct keeper_options){.memory_bytes = MIRROR_BYTES}
                              : (struct keeper_options){&folder, LOG_LIMIT_MIN, 0, LEASE_MS});
    now_ms = 1;
    first_failure = BESS_OK;
    while (input.size) {
        take_bytes(&input, &step, sizeof step);
        now_ms += step.pause_ms;
        serve(&step);
        check_memory();
        if (step.flags & CUT)
            cut_power(disk);
        else if (step.flags & FLUSH)
            flush_all();
        else if (step.flags & BEGIN_FLUSH)
            (void)keeper_flush_begin(keeper, now_ms);
    }
    cut_power(disk);
    expect_ok(keeper_stop(keeper));
    keeper_free(keeper);
    simulated_free(disk);
    return first_failure;
}

enum { AT_SERVER, AT_MIRROR };

/* A log grows and is trimmed, is taken and read, and is dropped; then a commit is decided. */
bool fuzz_seed(uint32_t number, struct seed *seed)
{
    static const struct step story[] = {
        {KEEP_PUT, 1, 1, 1, 0, 0, 1, 1, 100, .flags = BEGIN_FLUSH},
        {KEEP_PUT, 2, 2, 1, 0, 0, 1, 1, 100, .flags = SECOND_PEER | FLUSH},
        {KEEP_PUT, 1, 1, 2, 0, 1, 40, 2, 150, 10, .flags = FLUSH},
        {KEEP_PUT, 1, 1, 3, 41, 41, 1, 3, 100, .flags = FLUSH},
        {KEEP_PUT, 1, 1, 4, 41, 42, 1, 4, 100, .flags = CUT},
        {KEEP_PUT, 1, 1, 5, 41, 43, 1, 5, 100, .flags = FLUSH},
        {.kind = KEEP_LIST},
        {KEEP_TAKE, 1, 3, .pause_ms = LEASE_MS},
        {KEEP_READ, 1, 3, .flags = CUT},
        {KEEP_RELEASE, 1, 3, .flags = SECOND_PEER},
        {KEEP_DROP, 1, 3, .flags = FLUSH},
    };
    static const struct step decisions[] = {
        {.kind = KEEP_COMMIT}, {.kind = KEEP_ABORT, .flags = CUT}, {.kind = KEEP_FORGET}};
    if (number > AT_MIRROR)
        return false;
    put_bytes(seed, &(struct step){.kind = (uint8_t)number}, sizeof(struct step));
    put_bytes(seed, story, sizeof story);
    if (number == AT_SERVER)
        put_bytes(seed, decisions, sizeof decisions);
    return true;
}

/* Zero stands for a copy that nobody owns yet, so a take in that name would fence nobody. */
START_TEST(a_call_with_no_owner_is_refused)
{
    const struct step steps[] = {
        {.kind = AT_SERVER}, {.kind = KEEP_TAKE, .id = 1}, {.kind = KEEP_READ, .id = 1, .owner = 1}};
    expect_status(fuzz_run(INPUT_OF(steps)), BESS_INVALID);
}
END_TEST

START_TEST(a_taken_copy_cannot_outgrow_a_mirror)
{
    const struct step steps[] = {{.kind = AT_MIRROR},
                                 {.kind = KEEP_TAKE, .id = 1, .owner = 1},
                                 {KEEP_PUT, 1, 1, 1, 0, 0, 40, 1, 150, .size_shift = 10},
                                 {KEEP_PUT, 1, 1, 2, 0, 40, 40, 2, 150, .size_shift = 10}};
    expect_ok(fuzz_run(INPUT_OF(steps)));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_call_with_no_owner_is_refused);
    tcase_add_test(tests, a_taken_copy_cannot_outgrow_a_mirror);
    add_driver(tests, 300);
}
