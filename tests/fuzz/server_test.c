/* Any records into two sessions of a real server, with flushes, ticks and restarts between them. */
#include "tests/fuzz/host.h"

/* A step is a byte, whose top bit chooses the session. A record then has its size, how much of that is given,
 * and those bytes; the rest are zeros. */
enum step {
    STEP_RECORD,
    STEP_FLUSH,
    STEP_HALF_FLUSH,
    STEP_TICK,
    STEP_CLOSE,
    STEP_CRASH,
    STEP_STOP,
    STEP_KINDS
};
enum { A = 0, B = 0x80 };

static uint8_t buffer[RECORD_BUFFER_BYTES];
static bool flushing;

static void hear(const uint8_t *record, size_t size)
{
    struct rpc_message message;
    require(rpc_decode_head(record, size, &message));
}

static void end_flush(void)
{
    if (flushing) {
        server_flush_run(host.server);
        server_flush_end(host.server);
    }
    flushing = false;
}

static bool send_record(struct line *line, struct input *input)
{
    size_t size = take(input, 2), given = take(input, 1);
    memset(buffer, 0, size);
    take_bytes(input, buffer, given);
    return line_send(line, buffer, size);
}

int fuzz_run(struct input input)
{
    int status = BESS_OK;
    host_start(hear);
    while (input.size) {
        uint64_t byte = take(&input, 1);
        struct line *line = &host.lines[byte / B];
        enum step step = byte % B % STEP_KINDS;
        if (step == STEP_RECORD) {
            keep_first(&status, send_record(line, &input) ? BESS_OK : BESS_INVALID);
        } else if (step == STEP_TICK) {
            host.now_ms += take(&input, 1) * 16;
            server_tick(host.server, host.now_ms);
        } else if (step == STEP_CLOSE) {
            line_close(line);
        } else {
            end_flush();
            if (step == STEP_FLUSH)
                (void)server_flush_now(host.server);
            else if (step == STEP_HALF_FLUSH)
                flushing = server_flush_begin(host.server);
            else
                host_restart(step == STEP_STOP);
        }
    }
    end_flush();
    host_end();
    return status;
}

static void call(struct seed *seed, uint8_t who, uint32_t procedure, struct rpc_body arguments)
{
    const uint8_t *record = buffer + RECORD_MARK_BYTES;
    size_t size = rpc_encode_call(buffer, (uint32_t)seed->size, BESS_SERVER_PROGRAM, procedure, arguments) -
                  RECORD_MARK_BYTES;
    size_t given = size;
    while (!record[given - 1])
        given--;
    put(seed, who | STEP_RECORD, 1);
    put(seed, size, 2);
    put(seed, given, 1);
    put_bytes(seed, record, given);
}

static const wire_mark mark = {1, 1, 0};

static void join(struct seed *seed, uint8_t who, bool has_work)
{
    wire_join node = {who + 1U, 1, mark, has_work, "host", "log"};
    call(seed, who, WIRE_OPEN, RPC_BODY(wire_open, (&(wire_open){"db", false})));
    call(seed, who, WIRE_JOIN, RPC_BODY(wire_join, &node));
    put(seed, STEP_FLUSH, 1);
}

static void resume(struct seed *seed, uint8_t who, uint32_t claimed)
{
    wire_resume claims = {mark, {claimed != 0, &(wire_claim){claimed, grains_to_wire(ALL_GRAINS)}}, true};
    call(seed, who, WIRE_RESUME, RPC_BODY(wire_resume, &claims));
}

static void fetch_some(struct seed *seed, uint8_t who, struct run run, uint64_t grains, bool exclusive)
{
    wire_fetch asked = {mark,  run.first, run.count, exclusive,  true, run.count > 1,
                        false, 0,         500,       {{grains}}, 1};
    call(seed, who, WIRE_FETCH, RPC_BODY(wire_fetch, &asked));
    put(seed, STEP_FLUSH, 1);
}

static void fetch(struct seed *seed, uint8_t who, uint32_t page, uint32_t count, bool exclusive)
{
    fetch_some(seed, who, (struct run){page, count}, 0, exclusive);
}

/* The patch changes one byte: the first of the page for A, and of its second grain for B. */
static void ship(struct seed *seed, uint8_t who, wire_ship head)
{
    static char bytes[PAGE_BYTES] = {0, 0, 1, (char)(PATCH_NO_BEFORE >> 8), 7};
    bytes[0] = who == B ? GRAIN_BYTES : 0;
    head.size = head.kind == WIRE_IMAGE ? PAGE_BYTES : PATCH_RANGE_HEAD + 1;
    wire_ships ships = {mark, {1, &head}, {head.size, bytes}};
    call(seed, who, WIRE_SHIP, RPC_BODY(wire_ships, &ships));
}

static void answer(struct seed *seed, uint8_t who, uint32_t page, struct page_lock kept, bool is_reply)
{
    wire_answers answers = {{1, &(wire_answer){page, is_reply, lock_to_wire(kept), 1}}};
    call(seed, who, WIRE_ANSWER, RPC_BODY(wire_answers, &answers));
}

static void share(struct seed *seed)
{
    fetch(seed, B, 5, 1, false);
    answer(seed, A, 5, lock_on_page(LOCK_EXCLUSIVE), true);
    ship(seed, A, (wire_ship){.page = 5, .through = 2, .kind = WIRE_IMAGE});
    answer(seed, A, 5, lock_on_page(LOCK_SHARED), false);
    call(seed, A, WIRE_WATCH, RPC_BODY(wire_coming, (&(wire_coming){{1, &(wire_extent_pages){1, {3}}}})));
    fetch(seed, B, EXTENT_PAGES, 8, true);
    call(seed, A, WIRE_WATCH, RPC_BODY(wire_coming, (&(wire_coming){{1, &(wire_extent_pages){1, {3}}}})));
    call(seed, A, WIRE_PSNS, RPC_BODY(wire_extent_pages, (&(wire_extent_pages){0, {1 << 5}})));
    call(seed, A, WIRE_WRITE, RPC_VOID);
    put(seed, STEP_HALF_FLUSH, 1);
    call(seed, B, WIRE_RENEW, RPC_VOID);
    put(seed, STEP_FLUSH, 1);
    call(seed, A, WIRE_LEAVE, RPC_VOID);
}

static void split(struct seed *seed)
{
    fetch_some(seed, B, (struct run){5, 1}, 2, true);
    answer(seed, A, 5, lock_on(grains_of_range(0, GRAIN_BYTES), LOCK_EXCLUSIVE), true);
    put(seed, STEP_FLUSH, 1);
    ship(seed, A, (wire_ship){.page = 5, .through = 2, .kind = WIRE_PATCH});
    ship(seed, B, (wire_ship){.page = 5, .through = 2, .kind = WIRE_PATCH});
    call(seed, A, WIRE_CONTENDED, RPC_VOID);
    put(seed, STEP_STOP, 1);
}

static void deadlock(struct seed *seed)
{
    fetch(seed, B, 6, 1, true);
    fetch(seed, B, 5, 1, true);
    answer(seed, A, 5, lock_on_page(LOCK_EXCLUSIVE), true);
    fetch(seed, A, 6, 1, true);
    answer(seed, B, 6, lock_on_page(LOCK_EXCLUSIVE), true);
    put(seed, STEP_TICK | 40 << 8, 2);
}

static void replay(struct seed *seed)
{
    fetch(seed, B, 6, 1, true);
    put(seed, STEP_CRASH, 1);
    join(seed, B, true);
    ship(seed, B, (wire_ship){.page = 5, .through = 3, .kind = WIRE_REPLAYED, .after = {A + 1, 1}});
    resume(seed, B, 5);
    join(seed, A, true);
    call(seed, A, WIRE_COVERED, RPC_BODY(wire_pages, (&(wire_pages){{1, &(u_int){5}}})));
    ship(seed, A, (wire_ship){.page = 5, .through = 1, .kind = WIRE_REPLAYED});
    resume(seed, A, 0);
}

static void abandon(struct seed *seed)
{
    put(seed, A | STEP_CLOSE, 1);
    fetch(seed, B, 5, 1, false);
    call(seed, B, WIRE_NODES, RPC_BODY(uint64_t, &(uint64_t){0}));
    call(seed, B, WIRE_RISK, RPC_BODY(wire_risk, (&(wire_risk){A + 1, 0})));
    call(seed, B, WIRE_ABANDON, RPC_BODY(uint64_t, &(uint64_t){A + 1}));
}

static void place(struct seed *seed)
{
    call(seed, A, WIRE_PLACE, RPC_BODY(wire_place, (&(wire_place){0, "area", false, {0}})));
    put(seed, STEP_HALF_FLUSH, 1);
    call(seed, B, WIRE_PLACE, RPC_BODY(wire_place, (&(wire_place){1, "area", true, {0}})));
    put(seed, STEP_FLUSH, 1);
    fetch(seed, B, EXTENT_PAGES, 1, true);
    call(seed, A, WIRE_PLACE, RPC_BODY(wire_place, (&(wire_place){0, "", false, {0xf0}})));
    put(seed, STEP_FLUSH, 1);
    put(seed, STEP_CRASH, 1);
}

static void begin(struct seed *seed)
{
    join(seed, A, false);
    resume(seed, A, 0);
    join(seed, B, false);
    resume(seed, B, 0);
    fetch(seed, A, 5, 1, true);
}

bool fuzz_seed(uint32_t number, struct seed *seed)
{
    static void (*const stories[])(struct seed *) = {share, split, deadlock, replay, abandon, place};
    if (number >= COUNT_OF(stories))
        return false;
    begin(seed);
    stories[number](seed);
    return true;
}

void add_tests(TCase *tests)
{
    add_driver(tests, 300);
}
