/* Who may attach, and what a program with bugs can and cannot do. */
#include "tests/node_server/machine.h"

#include "client/attach/connection.h"
#include "client/handle.h"

#include <sys/stat.h>

static void open_as_another_user(int wanted)
{
    become_ordinary_user();
    bess_db *db;
    expect_status(bess_open(uri("db?node=node"), 0, &db), -wanted);
    if (wanted)
        expect_message(access("node", W_OK) ? "permission denied" : "--group");
}

START_TEST(the_socket_and_the_credentials_decide_who_may_attach)
{
    if (geteuid() != 0) {
        cannot_run("only root can be another user");
        return;
    }
    pid_t node = machine_start(_i ? (const char *[]){"--group", "65534", NULL} : NULL);
    struct stat status;
    require(stat("node", &status) == 0 && (status.st_mode & 0777) == (_i ? 0660 : 0600));
    expect_end(child_start(open_as_another_user, _i ? BESS_OK : -BESS_DENIED), 0);
    require(chmod("node", 0666) == 0);
    expect_end(child_start(open_as_another_user, _i ? BESS_OK : -BESS_DENIED), 0);
    machine_end(node);
}
END_TEST

START_TEST(a_program_needs_the_key_even_if_the_node_has_it)
{
    expect_exit(0, "keygen", "key");
    expect_exit(0, "keygen", "wrong");
    served.key = "key";
    pid_t node = machine_start(NULL);
    bess_db *db = attach(false), *other;
    expect_ok(cell_try_add(db, 0, 1));
    for (int i = 0; i < 2; i++) {
        served.key = i ? "wrong" : NULL;
        expect_status(bess_open(uri("db?node=node"), 0, &other), BESS_DENIED);
    }
    served.key = "key";
    expect_ok(bess_close(db));
    node_end(node, SIGKILL);
    node = node_start("node", NULL);
    db = join(NULL);
    ck_assert_int_eq(cell_value(db, 0), 1);
    expect_ok(bess_close(db));
    machine_end(node);
}
END_TEST

static int store_into_the_cache(bess_db *db, void *unused)
{
    (void)unused;
    uint64_t offset = guarded_offset(db, cell(db, 0));
    ++*cell(db, 0);
    require(pwrite(db->port->cache->descriptor, "wild", 4, (off_t)offset) < 0);
    *(volatile int64_t *)(db->port->cache->store.base + offset) = 7;
    return 0;
}

static void run_wild(int unused)
{
    (void)unused;
    signal(SIGSEGV, SIG_DFL);
    (void)bess_run(attach(true), 0, store_into_the_cache, NULL);
}

START_TEST(a_program_with_copies_cannot_touch_the_cache)
{
    pid_t node = machine_start(NULL);
    expect_end(child_start(run_wild, 0), -SIGSEGV);
    bess_db *db = attach(false);
    ck_assert_int_eq(cell_value(db, 0), 0);
    expect_ok(bess_close(db));
    machine_end(node);
}
END_TEST

static int call_raw(struct node_connection *connection, struct call call, const void *body)
{
    bool sent;
    expect_ok(connection_call(connection, &call, NULL, body, NULL, &sent));
    return ((const struct reply *)(const void *)connection->reply)->status;
}

START_TEST(calls_that_make_no_sense_harm_nobody)
{
    pid_t node = machine_start(NULL);
    bess_db *db = attach(false);
    expect_ok(cell_try_add(db, 0, 1));
    struct node_connection *connection;
    expect_ok(connection_open("node", NULL, 60000, &connection));
    struct open_call open = {.name = "db"};
    snprintf(open.server, sizeof open.server, "127.0.0.1:%d", served.port);
    expect_status(call_raw(connection, (struct call){.kind = CALL_BEGIN}, NULL), BESS_INVALID);
    for (uint32_t handle = 0; handle < 2; handle++)
        expect_ok(call_raw(connection, (struct call){CALL_OPEN, handle, .body_size = sizeof open}, &open));

    /* The updates are for a page that it never asks for. */
    uint64_t state = test_seed();
    for (int i = 0; i < 3000; i++) {
        uint32_t update[] = {3 * EXTENT_PAGES, (uint32_t)random_below(&state, 16), 4 << 16, 1, 2};
        struct call call = {
            .kind = CALL_ATTACH + (uint32_t)random_below(&state, CALL_KINDS),
            .handle = (uint32_t)random_below(&state, 20) ? (uint32_t)i % 2 : UINT32_MAX,
            .body_size = (uint32_t)(random_below(&state, 2) * random_below(&state, sizeof update)),
            .in_place = true,
            .mode = (uint8_t)random_below(&state, 4),
            .savepoint = random_next(&state),
            .handles = (uint32_t)random_below(&state, 8),
            .run = {(uint32_t)(random_below(&state, 9) ? random_below(&state, 250)
                                                       : random_next(&state) | 1 << 20),
                    (uint32_t)random_below(&state, 12)},
            .object = {{random_below(&state, 4)}},
            .changing = {{random_below(&state, 4)}},
        };
        if (call.kind != CALL_CLOSE)
            (void)call_raw(connection, call, update);
    }
    connection_close(connection);
    ck_assert_int_eq(cell_value(db, 0), 1);
    expect_ok(bess_close(db));
    machine_end(node);
}
END_TEST

START_TEST(mistakes_are_named)
{
    pid_t node = machine_start(NULL);
    bess_db *db;
    expect_status(bess_open(uri("db?node=nowhere"), 0, &db), BESS_UNAVAILABLE);
    expect_status(bess_open(uri("db?node=node&log=log"), 0, &db), BESS_INVALID);
    expect_status(bess_open(uri("db?node=node&access=fast"), 0, &db), BESS_INVALID);
    expect_status(bess_open(uri("none?node=node"), 0, &db), BESS_NOT_FOUND);
    expect_status(bess_open("file:elsewhere?node=node", BESS_CREATE, &db), BESS_DENIED);
    expect_message("--own");
    expect_status(bess_open(uri("db?node=served/.bess-socket"), 0, &db), BESS_INVALID);

    expect_exit(2, "node", "--socket", "other");
    expect_exit(2, "node", "--socket", "other", "--log", "other.log", "stray");
    expect_exit(2, "node", "--socket", "other", "--log", "other.log", "--group", "no such group");
    expect_exit(1, "node", "--socket", "other", "--log", "node.log");
    expect_in(complained, "in use");
    expect_exit(1, "node", "--socket", "node", "--log", "other.log");
    expect_in(complained, "another daemon");
    expect_exit(1, "node", "--socket", "said", "--log", "other.log");
    expect_in(complained, "not a socket");
    expect_ok(bess_close(attach(false)));
    machine_end(node);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_socket_and_the_credentials_decide_who_may_attach, 0, 2);
    tcase_add_test(tests, a_program_needs_the_key_even_if_the_node_has_it);
    tcase_add_test(tests, a_program_with_copies_cannot_touch_the_cache);
    tcase_add_test(tests, calls_that_make_no_sense_harm_nobody);
    tcase_add_test(tests, mistakes_are_named);
}
