/* Write intents that are taken back while the server's disk is slow. The flushes are run by hand. */
#include "server/server.h"
#include "tests/support/support.h"

#include <fcntl.h>
#include <unistd.h>

enum { NODE = 7, LEASE_MS = 100 };

static struct server *server;
static int grants;

static void hear_reply(struct peer *peer, uint32_t call, int status)
{
    (void)peer;
    (void)call;
    expect_ok(status);
}

static void hear_grant(struct peer *peer, uint32_t call, int status, const struct granted *granted)
{
    hear_reply(peer, call, status);
    grants += granted != NULL;
}

static void hear_nothing(struct peer *peer)
{
    (void)peer;
}

static uint8_t bytes[PAGE_BYTES];
static struct peer peer = {hear_reply, hear_grant, NULL, NULL, hear_nothing, hear_nothing, bytes, NULL};

static void open_server(bool create)
{
    struct file root = current_folder(system_disk()), here;
    expect_ok(file_open(&here, &root, ".", DISK_FOLDER));
    if (create) {
        require(close(open("data", O_WRONLY | O_CREAT, 0600)) == 0);
        expect_ok(server_create(&here, "data", UINT64_C(1) << 40, &(uint64_t){0}));
    }
    expect_ok(server_open(&here, "data", (struct server_options){true, 16, 1 << 20}, &server));
    file_close(&here);
    server_set_time(server, 0);
}

static void end_flush(void)
{
    server_flush_run(server);
    server_flush_end(server);
}

static void join_with_no_work(void)
{
    server_join(server, &peer, 1, &(struct introduction){NODE, 1, LEASE_MS, "host", "log"},
                (struct log_mark){0}, false);
}

static void resume(void)
{
    expect_ok(server_flush_now(server));
    expect_ok(server_resume(&peer, (struct log_mark){0}));
}

static void ask_to_write(void)
{
    server_fetch(&peer, 2, (struct log_mark){0}, &(struct fetch){.run = {9, 1}, .mode = LOCK_EXCLUSIVE});
}

/* The node gives up waiting and asks again, so that a second note is on its way after the first. */
static void ask_again_and_die(void)
{
    ask_to_write();
    end_flush();
    require(server_flush_begin(server));
    server_disconnect(&peer);
}

static void die_and_be_abandoned(void)
{
    server_disconnect(&peer);
    server_tick(server, LEASE_MS + 1);
    expect_ok(server_abandon(server, NODE));
}

START_TEST(intent_that_was_taken_back_is_forced_again)
{
    open_server(true);
    join_with_no_work();
    resume();
    ask_to_write();
    require(server_flush_begin(server));
    (_i ? die_and_be_abandoned : ask_again_and_die)();
    join_with_no_work();
    end_flush();
    resume();
    ask_to_write();
    expect_ok(server_flush_now(server));
    ck_assert_int_eq(grants, 1);

    /* The node may have committed by now. Unless its extent is fenced, that is lost. */
    server_free(server);
    open_server(false);
    struct node_report report;
    require(server_report(server, 0, &report));
    ck_assert_uint_eq(report.fenced_pages, EXTENT_PAGES);
    server_free(server);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, intent_that_was_taken_back_is_forced_again, 0, 2);
}
