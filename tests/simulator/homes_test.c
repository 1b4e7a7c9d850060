/* Named histories of logs at servers and mirrors, and of checkouts. Those that begin with a rule's number
 * fail if that rule of docs/logs.md is broken, as CMakeLists.txt shows. */
#include "tests/simulator/scenes.h"

#include "log/keeper/state.h"

static void prepare(uint64_t seed, enum home_kind home, int sites)
{
    world_begin(seed);
    world_add_mirror();
    world_add_mirror();
    if (sites > 1)
        world_add_site();
    first->home = home;
    first->threads = second->threads = sites > 1;
    first->in_place = true;
}

static void open_all(struct client *client)
{
    client_start(client);
    run_until(client_is_open(client));
}

static void begin(enum home_kind home)
{
    prepare(test_seed(), home, 1);
    open_all(first);
    open_all(second);
}

/* Its disk never comes back. */
static void lose(struct client *client)
{
    if (client->process.up)
        process_crash(&client->process, true);
    simulated_free(client->process.disk);
    client->process.disk = NULL;
    client->left = true;
}

static void recover_and_end(const char *script)
{
    world.operator_repeats = true;
    operator_start();
    must(second, script);
    world_end();
}

static bool uses_server(void)
{
    return home_facts(first->databases->log).uses_server;
}

static struct connection *keeper_connection(int index)
{
    return first->databases->keepers.lines[index].connection;
}

START_TEST(a_node_whose_disk_never_comes_back_loses_nothing)
{
    begin(_i);
    must(first, "wA wB c");
    must(first, "wA sA p");
    lose(first);
    restart_server();
    recover_and_end("rA rB c");
}
END_TEST

START_TEST(commits_of_several_nodes_share_the_servers_force)
{
    world_begin(test_seed());
    for (struct client *client = first; client <= third; client++) {
        client->home = HOME_SERVER;
        open_all(client);
        must(client, ((const char *[]){"wA", "wB", "wC"}[client - first]));
    }
    uint64_t forces = site->keeper->journal->forces;
    site->process.disk_held = true;
    for (struct client *client = first; client <= third; client++) {
        user_start(client->users, "c");
        run_for(10);
        require(*client->users->script);
    }
    site->process.disk_held = false;
    for (struct client *client = first; client <= third; client++)
        expect_ok(user_finish(client->users));
    ck_assert_uint_eq(site->keeper->journal->forces - forces, 2);
    world_end();
}
END_TEST

/* With a pause, the server recovers the log before the node asks again. */
START_TEST(a_commit_whose_reply_is_lost_is_settled)
{
    begin(HOME_SERVER);
    must(first, "wA");
    struct connection *connection = keeper_connection(0);
    connection->down.stalled_to_ms = NEVER;
    user_start(first->users, "c");
    run_until(!list_empty(&connection->down.messages));
    connection->down.stalled_to_ms = 0;
    free(pipe_take(&connection->down));
    connection_break(connection, 0);
    first->process.paused_to_ms = world.now_ms + (_i ? 2000 : 0);
    if (_i)
        must(second, "wA c");
    expect_ok(user_finish(first->users));
    must(first, "wA c");
    require((first->databases->node->link->renamed != 0) == _i);
    recover_and_end("rA c");
}
END_TEST

START_TEST(k1_a_commit_that_wakes_after_its_recovery_fails)
{
    begin(HOME_SERVER);
    must(first, "wA c");
    must(first, "wA");
    keeper_connection(0)->up.stalled_to_ms = NEVER;
    user_start(first->users, "c");
    run_for(10);
    first->process.paused_to_ms = world.now_ms + 3000;
    must(second, "wA c");
    run_for(500);
    site->stopping = true; /* it closes its journal, and so forgets the tombstone */
    run_until(!site->process.up);
    server_start(site);
    if (user_finish(first->users) == BESS_OK)
        violation("a node commits after it has been recovered");
    run_until(!first->process.up);
    lose(first);
    recover_and_end("rA c");
}
END_TEST

static void commit_past_a_silent_mirror(void)
{
    must(first, "wA c");
    keeper_connection(1)->up.stalled_to_ms = NEVER;
    world.mirrors[0].listening = false;
    must(first, "wA c");
}

static void let_mirror_be_heard(void)
{
    list_each (at, &world.connections)
        if (connection_at(at)->up.stalled_to_ms == NEVER)
            connection_at(at)->session.over = true;
    world.mirrors[0].listening = true;
}

START_TEST(k6_a_mirror_that_missed_a_commit_is_not_believed)
{
    begin(HOME_MIRRORS);
    commit_past_a_silent_mirror();
    lose(first);
    let_mirror_be_heard();
    recover_and_end("rA c");
}
END_TEST

START_TEST(k7_the_server_has_no_copy_once_the_mirrors_are_back)
{
    begin(HOME_MIRRORS);
    commit_past_a_silent_mirror();
    let_mirror_be_heard();
    run_until(!uses_server());
    must(first, "wA c");
    lose(first);
    run_for(2000);
    recover_and_end("rA c");
}
END_TEST

START_TEST(k8_the_disk_waits_for_a_mirror_that_may_have_more)
{
    begin(HOME_MIRRORS_AND_DISK);
    must(first, "wA c");
    process_crash(&first->process, true);
    process_crash(&world.mirrors[0].process, true);
    mirror_start(&world.mirrors[0]);
    world.mirrors[1].listening = false;
    client_start(first);
    run_for(5000);
    world.mirrors[1].listening = true;
    first->left = true;
    recover_and_end("rA c");
}
END_TEST

/* An uncommitted change has been written, so the disk must have its undo image. */
START_TEST(the_disk_alone_serves_when_every_mirror_has_lost_its_memory)
{
    begin(HOME_MIRRORS_AND_DISK);
    must(first, "wA c");
    must(first, "wA sA p");
    process_crash(&first->process, true);
    for (int i = 0; i < MIRRORS; i++) {
        process_crash(&world.mirrors[i].process, true);
        mirror_start(&world.mirrors[i]);
    }
    open_all(first);
    recover_and_end("rA c");
}
END_TEST

/* The node dies at each of its messages in turn, and so, for some, does a server. */
START_TEST(two_phases_commit_everywhere_or_nowhere)
{
    enum { MESSAGES_MAX = 9 };
    for (uint32_t i = 0; i < 3 * MESSAGES_MAX; i++) {
        prepare(test_seed() + i, _i, 2);
        open_all(first);
        open_all(second);
        must(first, "wA wM");
        first->process.fuse = 1 + i % MESSAGES_MAX;
        (void)client_run(first, "c");
        lose(first);
        if (i >= MESSAGES_MAX) {
            struct site *victim = &world.sites[i / MESSAGES_MAX - 1];
            process_crash(&victim->process, true);
            server_start(victim);
        }
        recover_and_end("rA rM c");
    }
    require(marks[MARK_DOUBT_COMMITTED] && marks[MARK_DOUBT_ABORTED]);
}
END_TEST

START_TEST(the_journal_stays_small_beside_an_idle_log)
{
    begin(HOME_SERVER);
    third->home = HOME_SERVER;
    open_all(third);
    must(third, "wB c");
    for (int i = 0; i < 200; i++)
        must(first, "wA c");
    ck_assert_uint_lt(simulated_bytes(site->process.disk, "db/" JOURNAL_NAME), 2 * (uint64_t)LOG_LIMIT_MIN);
    lose(first);
    lose(third);
    restart_server();
    recover_and_end("rA rB c");
}
END_TEST

START_TEST(checked_out_pages_stay_locked_and_outlast_a_crash)
{
    prepare(test_seed(), HOME_DISK, 1);
    world.allows_absence = true;
    open_all(second);
    must(second, "wE c");
    open_all(first);
    must(first, "rE wA o c");
    first->process.paused_to_ms = world.now_ms + 10000;
    expect_kept_waiting(second, "wE c", BESS_UNAVAILABLE);
    restart_server();
    expect_kept_waiting(second, "wE c", BESS_UNAVAILABLE);
    process_crash(&site->process, true);
    must(first, "rE wA c");
    must(first, "wA (");
    process_crash(&first->process, true);
    open_all(first);
    must(first, "rE wA c");
    server_start(site);
    world.allows_absence = false;
    recover_and_end("rA wE c");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_node_whose_disk_never_comes_back_loses_nothing, HOME_SERVER, HOME_KINDS);
    tcase_add_test(tests, commits_of_several_nodes_share_the_servers_force);
    tcase_add_loop_test(tests, a_commit_whose_reply_is_lost_is_settled, 0, 2);
    tcase_add_test(tests, k1_a_commit_that_wakes_after_its_recovery_fails);
    tcase_add_test(tests, k6_a_mirror_that_missed_a_commit_is_not_believed);
    tcase_add_test(tests, k7_the_server_has_no_copy_once_the_mirrors_are_back);
    tcase_add_test(tests, k8_the_disk_waits_for_a_mirror_that_may_have_more);
    tcase_add_test(tests, the_disk_alone_serves_when_every_mirror_has_lost_its_memory);
    tcase_add_loop_test(tests, two_phases_commit_everywhere_or_nowhere, HOME_SERVER, HOME_MIRRORS_AND_DISK);
    tcase_add_test(tests, the_journal_stays_small_beside_an_idle_log);
    tcase_add_test(tests, checked_out_pages_stay_locked_and_outlast_a_crash);
}
