/* Named histories under page locks. Those that begin with a rule's number fail if that rule of
 * docs/recovery.md is broken, as CMakeLists.txt shows. */
#include "tests/simulator/scenes.h"

START_TEST(r1_an_uncommitted_change_that_was_shipped_is_undone)
{
    begin_with(test_seed());
    must(first, "wA c");
    must(first, "wA sA p");
    restart(first);
    must(second, "rA c");
    world_end();
}
END_TEST

/* The page goes first, for its ship would force the commit too. */
START_TEST(r2_a_lazy_commit_that_another_node_has_seen_is_kept)
{
    begin_with(test_seed());
    must(first, "wB wA sA l");
    must(second, "rA c");
    restart(first);
    must(second, "rA rB c");
    world_end();
}
END_TEST

/* Both nodes have changed page A since it was last written, and the later one replays first. */
static void replay_out_of_order(void)
{
    process_crash(&first->process, true);
    restart_server();
    run_for(world.lease_ms);
    open_client(first);
    must(first, "rA c");
    must(second, "rA c");
    world_end();
}

/* The first node gives its lock up to a reader, so the second writer's grant calls back no writer. */
START_TEST(r4_a_grant_names_the_last_writer_even_if_it_calls_none_back)
{
    begin_with(test_seed());
    must(first, "mA c");
    must(second, "rA c");
    must(second, "mA c");
    replay_out_of_order();
}
END_TEST

/* The power goes at each write and sync of a flush in turn, each time with other sectors torn. */
START_TEST(r5_a_page_write_that_is_cut_short_is_repaired)
{
    enum { TRIES = 16, OPERATIONS_MAX = 12 };
    for (uint32_t i = 0; i < TRIES * OPERATIONS_MAX; i++) {
        begin_with(test_seed() + i);
        must(first, "wA wB c sA sB");
        site->stopping = true; /* its checkpoint frees the older images */
        run_until(!site->process.up);
        server_start(site);
        must(second, "wA wB sA l");
        site->process.fuse = 1 + i % OPERATIONS_MAX;
        site->process.fuse_cuts_power = true;
        (void)client_run(second, "sB p");
        if (site->process.up)
            process_crash(&site->process, true);
        server_start(site);
        must(first, "rA rB c");
        world_end();
    }
}
END_TEST

START_TEST(r6_a_notice_for_an_earlier_ship_does_not_free_a_later_change)
{
    begin_with(test_seed());
    must(first, "wA c sA");
    world.flush_held = true;
    run_for(300); /* the server sets out to write what it has */
    must(first, "wA c sA");
    world.flush_held = false;
    run_for(1);
    must(first, "k");
    restart_server();
    must(second, "rA c");
    world_end();
}
END_TEST

START_TEST(r7_a_node_that_outlives_the_server_replays_what_it_shipped)
{
    begin_with(test_seed());
    must(first, "wA c");
    must(second, "rA c");
    process_crash(&second->process, true);
    restart_server();
    open_client(second);
    must(second, "rA c");
    world_end();
}
END_TEST

START_TEST(r7_a_node_that_rejoins_does_not_trust_its_cache)
{
    begin_with(test_seed());
    must(first, "wA c");
    connection_break(first->databases->line.connection, 0);
    must(second, "wA c");
    must(first, "rA c");
    world_end();
}
END_TEST

START_TEST(r8_the_extent_of_an_absent_writer_is_fenced_and_no_other)
{
    begin_with(test_seed());
    must(second, "wE c");
    must(first, "wA c");
    process_crash(&first->process, true);
    restart_server();
    expect_kept_waiting(second, "rA c", BESS_UNAVAILABLE);
    must(second, "wE c");
    open_client(first);
    must(second, "rA c");
    world_end();
}
END_TEST

START_TEST(r8_a_grant_waits_until_its_intent_is_durable)
{
    begin_with(test_seed());
    world.flush_held = true;
    user_start(first->users, "wA c");
    run_for(world.lease_ms);
    restart_server();
    world.flush_held = false;
    run_until(!*first->users->script);
    must(second, "rA c");
    world_end();
}
END_TEST

START_TEST(r9_replay_waits_for_the_earlier_writer)
{
    begin_with(test_seed());
    must(first, "mA l");
    must(second, "mA c");
    replay_out_of_order();
}
END_TEST

static void write_again(struct user *user)
{
    strcpy(user->script, "wA . c");
}

START_TEST(nodes_that_write_back_to_back_starve_nobody)
{
    begin_with(test_seed());
    open_client(third);
    world.network_ms = 16;
    first->invent = second->invent = write_again;
    run_until(first->users->successes > 3 && second->users->successes > 3);
    for (int round = 0; round < 10; round++) {
        uint32_t before = first->users->successes + second->users->successes;
        must(third, round % 2 ? "rA c" : "wA c");
        ck_assert_uint_le(first->users->successes + second->users->successes - before, 40);
    }
    world_end();
}
END_TEST

/* For some count, the last fetch of the first process has the same number as the first of the next. */
START_TEST(a_callback_does_not_wait_for_a_grant_to_an_earlier_process)
{
    for (int calls = 0; calls < 6; calls++) {
        begin_with(test_seed());
        for (int i = 0; i < calls; i++)
            must(first, "p");
        must(first, "wA sA p");
        process_crash(&first->process, false);
        user_start(second->users, "rA c");
        run_for(world.lease_ms);
        uint64_t start_ms = world.now_ms;
        open_client(first);
        run_until(!*second->users->script);
        require(!second->users->status && world.now_ms - start_ms < world.lease_ms);
        world_end();
    }
}
END_TEST

/* For some count, the first process dies between closing its log and telling the server. */
START_TEST(a_log_is_not_needed_after_a_close_that_finds_no_server)
{
    for (uint32_t operations = 1; operations < 12; operations++) {
        begin_with(test_seed());
        must(first, "wA c");
        first->process.fuse = operations;
        first->closing = true;
        run_until(!first->process.up);
        open_client(first);
        process_crash(&site->process, true);
        run_for(1);
        first->closing = true;
        run_for(world.lease_ms);
        server_start(site);
        run_until(!first->process.up);
        must(second, "wA c");
        world_end();
    }
}
END_TEST

START_TEST(a_join_that_comes_late_frees_no_lock_that_is_in_use)
{
    begin_with(test_seed());
    first->late_join_ms = 150;
    connection_break(first->databases->line.connection, 0);
    run_for(100);
    must(first, "rA c");
    first->databases->line.connection->down.stalled_to_ms = world.now_ms + 200;
    run_for(60);
    must(second, "wA c");
    must(first, "rA c");
    world_end();
}
END_TEST

START_TEST(one_slow_answer_does_not_put_replay_off_for_long)
{
    world_begin(test_seed());
    world.lease_ms = 20000;
    open_client(first);
    open_client(second);
    must(first, "mA c");
    must(second, "mA c");
    process_crash(&first->process, true);
    restart_server();
    run_until(second->databases->node->link->joined && second->databases->node->replay.pages.count);
    run_for(100);
    site->process.paused_to_ms = world.now_ms + 10000;
    must(second, "c");
    open_client(first);
    second->wait_ms = 2000;
    must(second, "rA c");
    world_end();
}
END_TEST

/* The node cannot rejoin, and so cannot replay, until that transaction has ended. */
START_TEST(a_wait_for_replay_ends_when_the_link_breaks)
{
    begin_with(test_seed());
    must(first, "mA c");
    must(second, "mA c");
    process_crash(&first->process, true);
    restart_server();
    run_until(second->databases->node->link->joined && second->databases->node->replay.pages.count);
    user_start(second->users, "rA c");
    run_for(10);
    connection_break(second->databases->line.connection, 0);
    uint64_t start_ms = world.now_ms;
    open_client(first);
    expect_ok(user_finish(second->users));
    ck_assert_uint_lt(world.now_ms - start_ms, 4 * (uint64_t)world.lease_ms);
    world_end();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, r1_an_uncommitted_change_that_was_shipped_is_undone);
    tcase_add_test(tests, r2_a_lazy_commit_that_another_node_has_seen_is_kept);
    tcase_add_test(tests, r4_a_grant_names_the_last_writer_even_if_it_calls_none_back);
    tcase_add_test(tests, r5_a_page_write_that_is_cut_short_is_repaired);
    tcase_add_test(tests, r6_a_notice_for_an_earlier_ship_does_not_free_a_later_change);
    tcase_add_test(tests, r7_a_node_that_outlives_the_server_replays_what_it_shipped);
    tcase_add_test(tests, r7_a_node_that_rejoins_does_not_trust_its_cache);
    tcase_add_test(tests, r8_the_extent_of_an_absent_writer_is_fenced_and_no_other);
    tcase_add_test(tests, r8_a_grant_waits_until_its_intent_is_durable);
    tcase_add_test(tests, r9_replay_waits_for_the_earlier_writer);
    tcase_add_test(tests, nodes_that_write_back_to_back_starve_nobody);
    tcase_add_test(tests, a_callback_does_not_wait_for_a_grant_to_an_earlier_process);
    tcase_add_test(tests, a_log_is_not_needed_after_a_close_that_finds_no_server);
    tcase_add_test(tests, a_join_that_comes_late_frees_no_lock_that_is_in_use);
    tcase_add_test(tests, one_slow_answer_does_not_put_replay_off_for_long);
    tcase_add_test(tests, a_wait_for_replay_ends_when_the_link_breaks);
}
