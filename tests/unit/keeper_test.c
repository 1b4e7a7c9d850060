/* A keeper by itself: who may change a copy, and what its journal keeps through a power cut. */
#include "tests/unit/unit.h"

#include "log/home/home.h"
#include "log/keeper/keeper.h"
#include "tests/crash/disk/simulated_disk.h"

enum { ID = 5, OWNER = 7, TAKER = 9, DATABASE = 11, LEASE_MS = 100 };

static struct keeper *keeper;
static uint8_t room[KEPT_BYTES_MAX];
static struct keep_reply heard;
static int heard_status;
static uint64_t now_ms;
static struct standing standing;

static void hear(struct keeper_peer *peer, int status, const struct keep_reply *reply)
{
    (void)peer;
    heard_status = status;
    heard = *reply;
}

static struct keeper_peer peer = {.reply = hear, .bytes = room};

static int serve(struct keep_call call)
{
    heard_status = 1;
    keeper_serve(keeper, &peer, &call, standing, now_ms);
    if (keeper_flush_begin(keeper, now_ms)) {
        require(heard_status == 1); /* no reply before the disk has it */
        keeper_flush_run(keeper);
        expect_ok(keeper_flush_end(keeper, now_ms));
    }
    return heard_status ? heard_status : (int)heard.outcome;
}

/* A block of `size` bytes that are all its number, and an anchor that needs `kept` blocks. */
static struct keep_call put_of(uint64_t serial, uint64_t block, uint64_t kept, size_t size)
{
    static uint8_t bytes[KEPT_BYTES_MAX];
    memset(bytes, (int)block, size);
    uint64_t start = block + 1 - min64(block + 1, kept), lsn = lsn_at(start, sizeof(struct frame_head));
    return (struct keep_call){KEEP_PUT, ID,    OWNER,     serial,
                              start,    block, block + 1, {block + 1, 1, DATABASE, 0, lsn, lsn},
                              bytes,    size};
}

static struct keep_call call_of(enum keep_kind kind, uint64_t owner, uint64_t serial)
{
    return (struct keep_call){.kind = kind, .id = ID, .owner = owner, .serial = serial};
}

static void open_keeper(const struct file *folder)
{
    standing = (struct standing){.expected = true};
    expect_ok(keeper_open((struct keeper_options){folder, LOG_LIMIT_MIN, 0, LEASE_MS}, &keeper));
}

static void free_keeper(void)
{
    keeper_disconnect(keeper, &peer);
    keeper_free(keeper);
}

START_TEST(k4_a_call_that_comes_late_does_nothing)
{
    open_keeper(NULL);
    require(serve(put_of(2, 0, 9, 10)) == KEPT_DONE && serve(call_of(KEEP_DROP, OWNER, 1)) == KEPT_DONE);
    require(!keeper_is_empty(keeper));
    require(serve(call_of(KEEP_DROP, OWNER, 3)) == KEPT_DONE && serve(put_of(2, 0, 9, 10)) == KEPT_DONE);
    require(keeper_is_empty(keeper));
    free_keeper();
}
END_TEST

START_TEST(k2_a_copy_is_taken_only_after_the_lease_and_the_silence)
{
    open_keeper(NULL);
    standing.connected = standing.leased = true;
    require(serve(call_of(KEEP_TAKE, TAKER, 0)) == KEPT_ALIVE && serve(put_of(1, 0, 9, 10)) == KEPT_DONE);
    standing.connected = false;
    now_ms += LEASE_MS;
    require(serve(call_of(KEEP_TAKE, TAKER, 0)) == KEPT_NOT_YET && serve(put_of(2, 1, 9, 10)) == KEPT_DONE);
    standing.leased = false;
    require(serve(call_of(KEEP_TAKE, TAKER, 0)) == KEPT_NOT_YET);
    now_ms += LEASE_MS;
    require(serve(call_of(KEEP_TAKE, TAKER, 0)) == KEPT_DONE &&
            serve(call_of(KEEP_TAKE, TAKER + 1, 0)) == KEPT_IN_HAND);
    require(serve(put_of(3, 2, 9, 10)) == KEPT_FENCED && heard.end_block == 2);
    free_keeper();
}
END_TEST

START_TEST(k3_a_fence_with_no_copy_and_a_decision_outlast_a_power_cut)
{
    struct simulated_disk *disk = simulated_new(test_seed());
    struct file root = current_folder(&disk->disk);
    open_keeper(&root);
    require(serve(call_of(KEEP_TAKE, TAKER, 0)) == KEPT_DONE &&
            serve(call_of(KEEP_ABORT, 0, 0)) == KEPT_ABORTED);
    simulated_cut_power(disk);
    free_keeper();
    open_keeper(&root);
    require(serve(put_of(1, 0, 9, 10)) == KEPT_FENCED && serve(call_of(KEEP_COMMIT, 0, 0)) == KEPT_ABORTED);
    free_keeper();
    simulated_free(disk);
}
END_TEST

enum { KEPT_BLOCKS = 3, PUTS = 24 };

static uint64_t acknowledged, cuts, cut_random;

static size_t size_of(uint64_t block)
{
    return block % 3 ? 100 : 30000;
}

static void check_after_cut(struct simulated_disk *disk, void *unused)
{
    (void)unused;
    struct simulated_disk *left = simulated_copy(disk, random_next(&cut_random));
    struct file root = current_folder(&left->disk);
    struct local_keeper *local;
    struct keep_reply reply;
    simulated_cut_power(left);
    expect_ok(local_keeper_open(&root, LOG_LIMIT_MIN, &local));
    expect_ok(keeper_call(&local->link, call_of(KEEP_READ, OWNER, 0), 0, &reply));
    require(reply.end_block == acknowledged || reply.end_block == acknowledged + 1);
    size_t at = 0;
    for (uint64_t block = reply.end_block - min64(reply.end_block, KEPT_BLOCKS); block < reply.end_block;
         block++)
        for (size_t end = at + size_of(block); at < end; at++)
            require(at < reply.size && reply.bytes[at] == block);
    require(at == reply.size);
    local_keeper_close(local);
    simulated_free(left);
    cuts++;
}

/* Entries span records, and snapshots come every few. */
START_TEST(the_power_may_go_at_any_write_of_the_journal)
{
    struct simulated_disk *disk = simulated_new(cut_random = test_seed());
    struct file root = current_folder(&disk->disk);
    open_keeper(&root);
    disk->watch = check_after_cut;
    for (; acknowledged < PUTS; acknowledged++)
        require(serve(put_of(acknowledged, acknowledged, KEPT_BLOCKS, size_of(acknowledged))) == KEPT_DONE &&
                heard.end_block == acknowledged + 1);
    require(cuts > 2 * (uint64_t)PUTS && simulated_bytes(disk, JOURNAL_NAME) < 2 * (uint64_t)LOG_LIMIT_MIN);
    free_keeper();
    simulated_free(disk);
}
END_TEST

START_TEST(a_full_disk_holds_the_reply_until_there_is_room)
{
    struct simulated_disk *disk = simulated_new(test_seed());
    struct file root = current_folder(&disk->disk);
    open_keeper(&root);
    require(serve(put_of(1, 0, 9, 10)) == KEPT_DONE);
    disk->capacity_bytes = simulated_bytes(disk, ".");
    struct keep_call call = put_of(2, 1, 9, KEPT_BYTES_MAX);
    heard_status = 1;
    keeper_serve(keeper, &peer, &call, standing, now_ms);
    for (int i = 0; i < 2; i++, now_ms += 1000, disk->capacity_bytes = UINT64_MAX) {
        require(heard_status == 1 && keeper_flush_begin(keeper, now_ms));
        keeper_flush_run(keeper);
        expect_status(keeper_flush_end(keeper, now_ms), i ? BESS_OK : BESS_NO_SPACE);
    }
    require(heard_status == BESS_OK && heard.end_block == 2);
    free_keeper();
    simulated_free(disk);
}
END_TEST

/* A link that breaks after so many calls. */
static const struct keep_call *pending;
static int calls_left;

static void link_start(struct keeper_link *link, const struct keep_call *call, uint64_t wait_ms)
{
    (void)link;
    (void)wait_ms;
    pending = call;
}

static int link_finish(struct keeper_link *link, struct keep_reply *reply)
{
    (void)link;
    if (calls_left-- <= 0)
        return BESS_UNAVAILABLE;
    require(serve(*pending) >= 0);
    *reply = heard;
    return BESS_OK;
}

START_TEST(k5_a_copy_that_is_being_filled_is_not_listed)
{
    static const uint8_t body[LOG_BODY_MAX];
    struct keeper_link link = {"the keeper", link_start, link_finish};
    struct log *log;
    open_keeper(NULL);
    calls_left = 100;
    expect_ok(home_open(&(struct home_parts){.server = &link, .owner = OWNER, .name = "log"}, ID, &log));
    for (int i = 0; i < 100; i++)
        expect_ok(log_append(log, 1, body, sizeof body, NULL, 0));
    expect_ok(log_force(log, log_end(log)));
    free_keeper();
    open_keeper(NULL);
    for (int i = 0; i < 2; i++) {
        calls_left = i ? 100 : 3;
        home_tend(log);
        require(!keeper_is_empty(keeper) &&
                serve((struct keep_call){.kind = KEEP_LIST}) == (i ? KEPT_DONE : KEPT_NONE));
    }
    log_free(log);
    free_keeper();
}
END_TEST

START_TEST(calls_of_any_shape_leave_a_journal_that_opens)
{
    struct simulated_disk *disk = simulated_new(test_seed());
    struct file root = current_folder(&disk->disk);
    uint64_t state = test_seed(), outcomes = 0;
    open_keeper(&root);
    for (uint64_t i = 0; i < 3000 * soak(); i++, now_ms += random_below(&state, LEASE_MS)) {
        struct keep_call call =
            put_of(i, random_below(&state, 4), random_below(&state, 4), random_below(&state, 300));
        call.kind = random_below(&state, 2) ? KEEP_PUT : random_below(&state, KEEP_KINDS + 1);
        call.id = i / 16 + random_below(&state, 2);
        call.owner += !random_below(&state, 4);
        uint64_t *fields[] = {&call.block, &call.end_block, &call.start_block, &call.anchor.sequence,
                              &call.anchor.start_lsn};
        if (!random_below(&state, 4))
            *fields[random_below(&state, COUNT_OF(fields))] = random_next(&state) >> random_below(&state, 64);
        standing =
            (struct standing){!random_below(&state, 4), !random_below(&state, 4), random_below(&state, 8), 0};
        keeper_serve(keeper, &peer, &call, standing, now_ms);
        if (keeper_flush_begin(keeper, now_ms)) {
            keeper_flush_run(keeper);
            expect_ok(keeper_flush_end(keeper, now_ms));
        }
        require(!peer.flush && (!heard_status || heard_status == BESS_INVALID));
        outcomes |= 1U << heard.outcome;
        if (i % 500 == 499) {
            free_keeper();
            open_keeper(&root);
        }
    }
    require(__builtin_popcountll(outcomes) >= KEPT_OUTCOMES - 3);
    free_keeper();
    simulated_free(disk);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, k2_a_copy_is_taken_only_after_the_lease_and_the_silence);
    tcase_add_test(tests, k3_a_fence_with_no_copy_and_a_decision_outlast_a_power_cut);
    tcase_add_test(tests, k4_a_call_that_comes_late_does_nothing);
    tcase_add_test(tests, k5_a_copy_that_is_being_filled_is_not_listed);
    tcase_add_test(tests, the_power_may_go_at_any_write_of_the_journal);
    tcase_add_test(tests, a_full_disk_holds_the_reply_until_there_is_room);
    tcase_add_test(tests, calls_of_any_shape_leave_a_journal_that_opens);
}
