/* A real node and remote link, whose channel leads to a real server but forges what comes back. */
#include "tests/fuzz/host.h"

#include "client/map/page_file.h"
#include "client/remote/remote_link.h"
#include "tests/support/idle_user.h"

enum trick {
    TRICK_NONE,
    TRICK_WORD, /* sets word `at` of the record to `value` */
    TRICK_SIZE,
    TRICK_LOSE,
    TRICK_CALLBACK, /* for page `at` */
    TRICK_NOTICE,
    TRICK_BREAK,
    TRICK_CRASH, /* of the server */
    TRICK_KINDS,
};

/* The input is a list of these. Each is played when the server sends the record with that number. */
struct forgery {
    uint8_t record, trick, at;
    uint32_t value;
} PACKED;

enum { QUEUE_MAX = 1024, CACHE_PAGES = 16, WAIT_MS = 100, ROUNDS = 6 };

static struct story {
    struct input forgeries;
    uint32_t records, first, end;
    struct input queue[QUEUE_MAX];
    void *taken;
    bool broken, crashing;
} story;

static uint8_t forged[RECORD_BUFFER_BYTES], genuine[RECORD_BUFFER_BYTES];

static void enqueue(const uint8_t *record, size_t size)
{
    story.broken |= story.end - story.first == QUEUE_MAX;
    if (!story.broken)
        story.queue[story.end++ % QUEUE_MAX] = (struct input){memcpy(malloc(size + 1), record, size), size};
}

static void forge_call(uint32_t procedure, struct rpc_body arguments)
{
    size_t size = rpc_encode_call(forged, 0, BESS_NODE_PROGRAM, procedure, arguments);
    enqueue(forged + RECORD_MARK_BYTES, size - RECORD_MARK_BYTES);
}

static void play(struct forgery forgery, size_t *size)
{
    enum trick trick = forgery.trick % TRICK_KINDS;
    struct grains wanted =
        forgery.value & 2 ? grains_of_range(forgery.value >> 24 << 4, GRAIN_BYTES) : ALL_GRAINS;
    wire_callback callback = {
        forgery.at, forgery.value >> 2 & 0xff,
        lock_to_wire(lock_on(wanted, forgery.value & 1 ? LOCK_SHARED : LOCK_EXCLUSIVE))};
    wire_notices notices = {forgery.value >> 8,
                            {1, &(wire_notice){forgery.at, (uint64_t)(int8_t)forgery.value}}};
    size_t new_size = trick == TRICK_LOSE   ? 0
                      : trick == TRICK_SIZE ? forgery.value % RECORD_BYTES_MAX
                                            : *size;
    memset(genuine + *size, 0, new_size - min64(new_size, *size));
    *size = new_size;
    if (trick == TRICK_WORD)
        ((uint32_t *)genuine)[forgery.at] = __builtin_bswap32(forgery.value);
    if (trick == TRICK_CALLBACK)
        forge_call(WIRE_CALLBACK, RPC_BODY(wire_callback, &callback));
    if (trick == TRICK_NOTICE)
        forge_call(WIRE_STABLE, RPC_BODY(wire_notices, &notices));
    story.broken |= trick == TRICK_BREAK || trick == TRICK_CRASH;
    story.crashing |= trick == TRICK_CRASH;
}

static void hear(const uint8_t *record, size_t size)
{
    memcpy(genuine, record, size);
    for (struct input rest = story.forgeries; rest.size;) {
        struct forgery forgery;
        take_bytes(&rest, &forgery, sizeof forgery);
        if (forgery.record == story.records)
            play(forgery, &size);
    }
    story.records++;
    if (size)
        enqueue(genuine, size);
}

static uint64_t now_ms(struct clock *clock)
{
    (void)clock;
    return host.now_ms;
}

static void sleep_ms(struct clock *clock, uint64_t ms)
{
    (void)clock;
    host.now_ms += ms;
    server_tick(host.server, host.now_ms);
}

static int connect_channel(struct channel *channel, uint64_t wait_ms)
{
    (void)channel;
    (void)wait_ms;
    if (story.crashing)
        host_restart(false);
    story.broken = story.crashing = false;
    return BESS_OK;
}

static void send_record(struct channel *channel, const uint8_t *record, size_t size)
{
    (void)channel;
    if (!story.broken && !host.lines[0].hung_up)
        line_send(&host.lines[0], record + RECORD_MARK_BYTES, size - RECORD_MARK_BYTES);
}

static int receive(struct channel *channel, uint64_t wait_ms, const uint8_t **record, size_t *size)
{
    if (story.first == story.end && wait_ms)
        (void)server_flush_now(host.server);
    if (story.first == story.end) {
        sleep_ms(&channel->clock, wait_ms);
        return story.broken || host.lines[0].hung_up ? fail(BESS_CONFLICT, "broken") : BESS_NOT_FOUND;
    }
    struct input next = story.queue[story.first++ % QUEUE_MAX];
    free(story.taken);
    *record = story.taken = (void *)next.bytes;
    *size = next.size;
    return BESS_OK;
}

static void disconnect(struct channel *channel)
{
    (void)channel;
    line_close(&host.lines[0]);
    while (story.first != story.end)
        free((void *)story.queue[story.first++ % QUEUE_MAX].bytes);
    free(story.taken);
    story.taken = NULL;
}

static int change(struct node *node, struct node_user *user, const struct frame_store *store, uint32_t page)
{
    int rc = BESS_OK;
    for (enum lock_mode mode = page < EXTENT_PAGES ? LOCK_SHARED : LOCK_EXCLUSIVE;
         !rc && mode <= LOCK_EXCLUSIVE; mode++)
        rc = page % 2 ? node_declare(node, user,
                                     &(struct declaration){page, mode, grains_of_range(0, GRAIN_BYTES),
                                                           NO_GRAINS, false})
                      : node_acquire(node, user, (struct run){page, 1}, mode);
    if (rc)
        return rc;
    uint8_t after[PAGE_BYTES];
    memcpy(after, store->base + page_offset(page), sizeof after);
    after[0]++;
    return node_update(node, user, page, store->base + page_offset(page), after, &(struct words){{1}});
}

/* The rounds overflow the cache, grow the database, and roll back. */
static int transact(struct node *node, struct node_user *user, const struct frame_store *store,
                    uint32_t round)
{
    int rc = node_begin(node, user);
    if (rc)
        return rc;
    (void)node_guess(node, user, (struct run){32 + 4 * round, 4}, LOCK_SHARED);
    for (uint32_t i = 0; !rc && i < 3; i++)
        rc = change(node, user, store, round == 2 && i == 2 ? EXTENT_PAGES : (2 * round + i) % 7);
    if (!rc)
        rc = node_confirm(node, user);
    if (!rc && round != 3)
        rc = node_commit(&user, 1, round % 2);
    if (rc || round == 3)
        node_abort(node, user);
    return rc;
}

static int live(struct log *log, struct link *link)
{
    struct page_file cache = {0};
    struct node *node = NULL;
    struct node_user user = idle_user();
    user.wait_ms = WAIT_MS;
    expect_ok(page_file_open(&cache, CACHE_PAGES));
    int status = node_open(
        &(struct node_parts){log, link, &cache.store, log_anchor(log)->database, CACHE_PAGES, WAIT_MS, NULL},
        &node);
    if (!status) {
        node_attach(node, &user);
        for (uint32_t round = 0; round < ROUNDS; round++) {
            keep_first(&status, transact(node, &user, &cache.store, round));
            host.now_ms += LEASE_MS / 5;
            node_tend(node);
        }
        node_detach(&user);
        keep_first(&status, node_stop(node));
    }
    node_free(node);
    page_file_close(&cache);
    return status;
}

int fuzz_run(struct input input)
{
    struct channel channel = {{now_ms, sleep_ms}, connect_channel, send_record, receive, disconnect};
    struct remote_link *remote;
    struct log *log;
    story = (struct story){.forgeries = input};
    host_start(hear);
    expect_ok(log_create(&host.folder, "log", server_facts(host.server).database));
    expect_ok(log_open(&host.folder, "log", LOG_COMMITS, LOG_LIMIT_MIN, &log));
    expect_ok(
        remote_link_new(&channel, (struct remote_options){"server", "db", false, WAIT_MS, false}, &remote));
    remote->identity = (struct remote_identity){.node = log_anchor(log)->id, .incarnation = 1};
    int status = live(log, &remote->caller.link);
    remote->caller.link.calls->close(&remote->caller.link);
    log_free(log);
    host_end();
    disconnect(&channel);
    return status;
}

bool fuzz_seed(uint32_t number, struct seed *seed)
{
    for (uint8_t record = 0; record < 48; record += 3) {
        struct forgery forgery = {record + number, TRICK_NONE, 6 + record % 8, 1};
        if (number && record > 6 && record % 2)
            forgery =
                (struct forgery){record, TRICK_CALLBACK, 32 + record % 4, number % 2 | (number == 3) << 1};
        put_bytes(seed, &forgery, sizeof forgery);
    }
    return number < 4;
}

/* Page 1 is shipped, changed again, said to be stable far beyond that, and called back. */
START_TEST(a_notice_for_more_than_was_shipped_drops_no_change)
{
    static const struct forgery forgeries[] = {{5, TRICK_WORD, 0, 1},
                                               {33, TRICK_CALLBACK, 1, 0},
                                               {41, TRICK_NOTICE, 1, 0x7e0e},
                                               {41, TRICK_CALLBACK, 1, 0}};
    ck_assert_int_ne(fuzz_run(INPUT_OF(forgeries)), BESS_CORRUPT);
}
END_TEST

void add_tests(TCase *tests)
{
    add_driver(tests, 200);
    tcase_add_test(tests, a_notice_for_more_than_was_shipped_drops_no_change);
}
