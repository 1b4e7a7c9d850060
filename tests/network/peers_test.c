/* Peers that are foreign, broken, slow or too many, and a slow disk. None may hold up the others. */
#include "tests/network/raw.h"

#include "server/daemon/daemon.h"

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/resource.h>

static bess_db *bystander;

static void start(const char *lease)
{
    served.lease = lease;
    serve_start();
    cells_create(uri("db?log=first"));
    bystander = join("bystander");
}

/* It needs the server for this, and must never have lost it. */
static void finish(void)
{
    expect_ok(cell_try_add(bystander, 3, 1));
    ck_assert_int_eq(cell_value(bystander, 3), 1);
    ck_assert_uint_eq(counter(bystander, "rejoins"), 1);
    expect_ok(bess_close(bystander));
    expect_exit(0, "check", uri("db"));
    serve_end(SIGTERM);
}

static int connect_and_open(void)
{
    int peer = raw_connect();
    wire_opened opened;
    expect_ok(raw_call(peer, WIRE_OPEN, RPC_BODY(wire_open, (&(wire_open){"db", false})),
                       RPC_BODY(wire_opened, &opened)));
    return peer;
}

static int connect_as(uint64_t id)
{
    int peer = connect_and_open();
    wire_join node = {.node = id, .host = "raw", .log = "/raw"};
    wire_joined joined;
    wire_status status;
    expect_ok(raw_call(peer, WIRE_JOIN, RPC_BODY(wire_join, &node), RPC_BODY(wire_joined, &joined)));
    expect_ok(raw_call(peer, WIRE_RESUME, RPC_BODY(wire_resume, &(wire_resume){.last = true}),
                       RPC_BODY(wire_status, &status)));
    return peer;
}

static int connect_and_join(void)
{
    static uint64_t id;
    return connect_as(++id);
}

START_TEST(stock_client_makes_calls)
{
    start("60s");
    int peer = raw_connect();
    struct sockaddr_in address;
    require(getpeername(peer, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0);
    CLIENT *client = clnt_vc_create(peer, &(struct netbuf){sizeof address, sizeof address, &address},
                                    BESS_SERVER_PROGRAM, BESS_SERVER_V1, 0, 0);
    require(client);
    struct timeval limit = {.tv_sec = 60};
    xdrproc_t nothing = (xdrproc_t)(void (*)(void))xdr_void;
    wire_opened opened = {0};
    struct rpc_body asked = RPC_BODY(wire_open, (&(wire_open){"db", false})),
                    got = RPC_BODY(wire_opened, &opened);
    require(clnt_call(client, WIRE_NULL, nothing, NULL, nothing, NULL, limit) == RPC_SUCCESS);
    require(clnt_call(client, 99, nothing, NULL, nothing, NULL, limit) == RPC_PROCUNAVAIL);
    require(clnt_call(client, WIRE_OPEN, asked.code, asked.value, got.code, got.value, limit) == RPC_SUCCESS);
    require(opened.status.code == BESS_OK && opened.database && opened.lease_ms == 60000);
    rpc_free(got);
    require(clnt_control(client, CLSET_VERS, &(rpcvers_t){2}));
    require(clnt_call(client, WIRE_NULL, nothing, NULL, nothing, NULL, limit) == RPC_PROGVERSMISMATCH);
    clnt_destroy(client);
    close(peer);
    finish();
}
END_TEST

static void set_word(size_t offset, uint32_t word)
{
    memcpy(raw_record + offset, &(uint32_t){htonl(word)}, sizeof word);
}

static void expect_hang_up(int peer, size_t size, const char *reason)
{
    require(truncate("said", 0) == 0);
    raw_send(peer, raw_record, size);
    raw_expect_end(peer);
    expect_in(serve_said(), reason);
}

START_TEST(bad_message_closes_its_connection_alone)
{
    enum { DIRECTION = 8, ARGUMENTS = 44 };
    const uint32_t last = 1U << 31;
    start("60s");
    struct rpc_body open = RPC_BODY(wire_open, (&(wire_open){"db", false}));
    const struct {
        size_t offset;
        uint32_t word;
        const char *reason;
    } flaws[] = {
        {0, UINT32_MAX, "larger than"},  {0, RECORD_BYTES_MAX + 1, "larger than"},
        {0, 0, "empty fragment"},        {0, last, "no RPC call"},
        {0, last | 20, "no RPC call"},   {0, last | ARGUMENTS, "make no sense"},
        {DIRECTION, 7, "no RPC call"},   {ARGUMENTS, UINT32_MAX, "make no sense"},
        {ARGUMENTS, 0, "make no sense"},
    };
    for (size_t i = 0; i < sizeof flaws / sizeof *flaws; i++) {
        size_t size = raw_encode(WIRE_OPEN, open);
        set_word(flaws[i].offset, flaws[i].word);
        expect_hang_up(raw_connect(), size, flaws[i].reason);
    }
    expect_hang_up(raw_connect(), raw_encode(WIRE_LEAVE, RPC_VOID), "before opening");
    int peer = connect_and_open();
    expect_hang_up(peer, raw_encode(WIRE_OPEN, open), "second database");
    peer = connect_and_open();
    expect_hang_up(peer, raw_encode(WIRE_WRITE, RPC_VOID), "not joined");

    peer = raw_connect(); /* fragments that are too much only together */
    set_word(0, RECORD_BYTES_MAX);
    raw_send(peer, raw_record, RECORD_BUFFER_BYTES);
    set_word(0, last | 1);
    expect_hang_up(peer, RECORD_MARK_BYTES, "larger than");

    peer = raw_connect();
    raw_send(peer, raw_record, raw_encode(WIRE_OPEN, open) / 2);
    require(shutdown(peer, SHUT_WR) == 0);
    raw_expect_end(peer);
    finish();
}
END_TEST

START_TEST(message_may_come_in_any_fragments)
{
    start("60s");
    for (size_t step = 1; step < 12; step += 3) {
        int peer = raw_connect();
        require(setsockopt(peer, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0);
        size_t size = raw_encode(WIRE_OPEN, RPC_BODY(wire_open, (&(wire_open){"db", false})));
        for (size_t at = RECORD_MARK_BYTES; at < size; at += step) {
            uint32_t length = min64(step, size - at),
                     mark = htonl(length | (at + length == size ? 1U << 31 : 0));
            raw_send(peer, &mark, 1);
            raw_send(peer, (uint8_t *)&mark + 1, 3);
            raw_send(peer, raw_record + at, length);
        }
        struct rpc_message reply;
        wire_opened opened = {0};
        require(raw_receive(peer, &reply) && rpc_decode_body(&reply, RPC_BODY(wire_opened, &opened)));
        require(opened.status.code == BESS_OK && opened.database && close(peer) == 0);
        rpc_free(RPC_BODY(wire_opened, &opened));
    }
    finish();
}
END_TEST

static char pages[WIRE_BYTES_MAX];

START_TEST(ship_needs_the_exclusive_lock)
{
    served.lease = "2s";
    serve_start();
    cells_create(uri("db?log=first"));
    int peer = connect_as(1);
    uint64_t psn;
    wire_granted granted = {.psns.psns_val = &psn, .bytes.bytes_val = pages};
    wire_fetch fetch = {.first = 1, .count = 1, .exclusive = true, .want_bytes = true, .wait_ms = 60000};
    expect_ok(raw_call(peer, WIRE_FETCH, RPC_BODY(wire_fetch, &fetch), RPC_BODY(wire_granted, &granted)));
    /* It keeps nothing, a shared lock, or all but the last object; and ships an image, or a patch for that
     * object. */
    struct page_lock kept = _i >= 3 ? lock_on(grains_of_range(0, PAGE_BYTES - GRAIN_BYTES), LOCK_EXCLUSIVE)
                                    : lock_on_page(_i == 1 ? LOCK_SHARED : LOCK_NONE);
    wire_answers answers = {{1, &(wire_answer){1, false, lock_to_wire(kept), 1}}};
    raw_send(peer, raw_record, raw_encode(WIRE_ANSWER, RPC_BODY(wire_answers, &answers)));
    memset(pages, 0xff, PAGE_BYTES);
    wire_ship ship = {
        .page = _i == 2 ? UINT32_MAX : 1, .through = 1000, .kind = WIRE_IMAGE, .size = PAGE_BYTES};
    if (_i >= 4) {
        ship.kind = _i == 4 ? WIRE_PATCH : WIRE_REPLAYED;
        ship.size = patch_of_grains((uint8_t *)pages, (uint8_t *)pages + PAGE_BYTES,
                                    grains_of_range(PAGE_BYTES - 2 * GRAIN_BYTES, 2 * GRAIN_BYTES));
    }
    wire_ships ships = {.ships = {1, &ship}, .bytes = {ship.size, pages}};
    wire_status status;
    ck_assert_int_lt(raw_call(peer, WIRE_SHIP, RPC_BODY(wire_ships, &ships), RPC_BODY(wire_status, &status)),
                     0);
    expect_in(status.message, "without its lock");
    raw_expect_end(peer);
    if (_i >= 3) /* to give up what it kept */
        close(connect_as(1));
    expect_exit(0, "check", uri("db?wait=60s"));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(peer_that_stalls_holds_up_nobody)
{
    enum { FETCHES = 400 }; /* their replies come to 100 MiB */
    start("60s");
    int half = raw_connect(), deaf = connect_and_join();
    raw_send(half, raw_record, raw_encode(WIRE_NULL, RPC_VOID) / 2);
    wire_fetch fetch = {.first = 192, .count = WIRE_RUN_MAX, .want_bytes = true, .guess = true};
    for (int i = 0; i < FETCHES; i++)
        raw_send(deaf, raw_record, raw_encode(WIRE_FETCH, RPC_BODY(wire_fetch, &fetch)));
    expect_ok(cell_try_add(bystander, 0, 1));
    expect_exit(0, "check", uri("db"));

    /* Had the server gone on reading, its bounded output would have overflowed. */
    struct rpc_message reply;
    for (int i = 0; i < FETCHES; i++)
        require(raw_receive(deaf, &reply) && reply.size > WIRE_BYTES_MAX);
    finish();
}
END_TEST

START_TEST(silent_peer_is_dropped)
{
    served.lease = "100ms";
    serve_start();
    expect_hang_up(raw_connect(), raw_encode(WIRE_NULL, RPC_VOID) / 2, "no whole message");
    serve_end(SIGTERM);
}
END_TEST

static void create_another(int unused)
{
    (void)unused;
    cells_create(uri("other?log=other&wait=60s"));
}

static void join_and_leave(int unused)
{
    (void)unused;
    expect_ok(bess_close(join(NULL)));
}

START_TEST(slow_sync_holds_up_only_those_who_need_it)
{
    served.holds_syncs = true;
    start("60s");
    bess_db *other = join("second");
    expect_ok(cell_try_add(bystander, 0, 1));
    expect_ok(cell_try_add(other, 1, 1));
    make_file("hold", "", 0);
    pid_t waiting = child_start(_i ? create_another : join_and_leave, 0);
    await(access("held", F_OK) == 0);
    for (int i = 0; i < 10; i++)
        expect_ok(cell_try_add(i % 2 ? other : bystander, 2, 1));
    require(cell_value(bystander, 2) == 10);
    alarm(25); /* bess stat must not sit out the 30 s that a node allows the server's disk */
    require(node_is("second", "joined"));
    alarm(0);
    require(waitpid(waiting, NULL, WNOHANG) == 0 && unlink("hold") == 0);
    expect_end(waiting, 0);
    expect_ok(bess_close(other));
    finish();
}
END_TEST

START_TEST(connections_are_limited)
{
    struct rlimit limit;
    require(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    limit.rlim_cur = CONNECTIONS_MAX + 100;
    require(setrlimit(RLIMIT_NOFILE, &limit) == 0);
    start("60s");
    int peers[CONNECTIONS_MAX - 1];
    for (int i = 0; i < CONNECTIONS_MAX - 1; i++)
        raw_call(peers[i] = raw_connect(), WIRE_NULL, RPC_VOID, RPC_VOID);
    raw_expect_end(raw_connect());
    expect_in(serve_said(), "refused a connection");
    expect_ok(cell_try_add(bystander, 0, 1));
    for (int i = 0; i < CONNECTIONS_MAX - 1; i++)
        close(peers[i]);
    finish();
}
END_TEST

static int fill(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(char) bytes = bess_new_array(db, &bess_byte_type, BESS_OBJECT_MAX);
    memset(*bytes, 1, BESS_OBJECT_MAX);
    return 0;
}

static void limit_descriptors(rlim_t most)
{
    require(prlimit(served.process, RLIMIT_NOFILE, &(struct rlimit){most, CONNECTIONS_MAX}, NULL) == 0);
}

/* The log takes new files meanwhile, so connections must not have had the last descriptor. */
START_TEST(server_short_of_descriptors_goes_on)
{
    enum { DESCRIPTORS = 80 };
    start("60s");
    bess_db *writer = join("writer");
    int peers[DESCRIPTORS];
    limit_descriptors(3);
    peers[0] = raw_connect();
    await(strstr(serve_said(), "could not accept"));
    limit_descriptors(DESCRIPTORS);
    raw_call(peers[0], WIRE_NULL, RPC_VOID, RPC_VOID);
    require(truncate("said", 0) == 0);
    for (int i = 1; i < DESCRIPTORS; i++)
        peers[i] = raw_connect();
    await(strstr(serve_said(), "open files"));
    for (int i = 0; i < 6; i++)
        expect_ok(bess_run(writer, 0, fill, NULL));
    expect_ok(bess_close(writer));
    for (int i = 0; i < DESCRIPTORS; i++)
        close(peers[i]);
    finish();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, stock_client_makes_calls);
    tcase_add_test(tests, bad_message_closes_its_connection_alone);
    tcase_add_test(tests, message_may_come_in_any_fragments);
    tcase_add_loop_test(tests, ship_needs_the_exclusive_lock, 0, 6);
    tcase_add_test(tests, peer_that_stalls_holds_up_nobody);
    tcase_add_test(tests, silent_peer_is_dropped);
    tcase_add_loop_test(tests, slow_sync_holds_up_only_those_who_need_it, 0, 2);
    tcase_add_test(tests, connections_are_limited);
    tcase_add_test(tests, server_short_of_descriptors_goes_on);
}
