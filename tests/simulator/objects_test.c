/* Named histories of several nodes on one page. CMakeLists.txt shows which fail if a part of the protocol is
 * left out. */
#include "tests/simulator/scenes.h"

/* Each of the three has its write intent, and the page is on disk. */
static void begin(void)
{
    world_begin(test_seed());
    for (struct client *client = first; client <= third; client++) {
        client->in_place = true;
        open_client(client);
        must(client, "wD c");
    }
    must(third, "mA c sA p");
}

static void check_and_end(void)
{
    must(third, "rA c");
    world_end();
}

static struct page_lock lock_of(const struct client *client)
{
    return lock_set_get(&client->databases->node->locks, page_number(0));
}

static void expect_only(const struct client *client, int object)
{
    struct page_lock wanted = lock_on(object_grains(object), LOCK_EXCLUSIVE);
    require(lock_includes(lock_of(client), wanted) && lock_includes(wanted, lock_of(client)));
}

/* The first node has A0 and the second A1, each with a commit that only its own log knows of. */
static void split_page(void)
{
    must(first, "wA0 c");
    must(second, "wA1 c");
    expect_only(first, 0);
    expect_only(second, 1);
}

static void crash(struct client *client)
{
    process_crash(&client->process, true);
}

START_TEST(neighbours_commit_at_once_with_no_message)
{
    begin();
    split_page();
    uint64_t messages = first->databases->remote->messages + second->databases->remote->messages;
    for (int round = 0; round < 8; round++) {
        must(first, "wA0");
        must(second, round % 2 ? "rA1 wA1 c" : "wA1 l");
        must(first, "c");
    }
    ck_assert_uint_eq(first->databases->remote->messages + second->databases->remote->messages, messages);
    check_and_end();
}
END_TEST

START_TEST(a_page_lock_deescalates_to_the_objects_in_use)
{
    begin();
    must(first, "mA c");
    must(first, "wA0");
    must(second, "wA1 c");
    expect_only(first, 0);
    expect_kept_waiting(second, "rA0 c", BESS_BUSY);
    expect_kept_waiting(second, "rA c", BESS_BUSY);
    must(first, "c");
    check_and_end();
}
END_TEST

START_TEST(a_page_that_pointers_have_reached_stays_locked_whole)
{
    begin();
    must(first, "rA wA0");
    must(second, "rA1 c");
    expect_kept_waiting(second, "wA1 c", BESS_BUSY);
    must(first, "c");
    must(second, "wA1 c");
    check_and_end();
}
END_TEST

START_TEST(a_node_escalates_once_its_neighbour_is_idle)
{
    begin();
    split_page();
    must(first, "wA2 c");
    require(lock_weakest(lock_of(first)) == LOCK_NONE);
    for (int round = 0; round < 25; round++) {
        run_for(100);
        must(first, "wA0 l");
    }
    require(lock_strongest(lock_of(second)) == LOCK_NONE && lock_strongest(lock_of(first)) == LOCK_EXCLUSIVE);
    must(first, "wA3 c");
    require(lock_weakest(lock_of(first)) == LOCK_EXCLUSIVE);
    check_and_end();
}
END_TEST

START_TEST(a_deadlock_between_objects_of_one_page_ends_at_once)
{
    begin();
    must(first, "wA0");
    must(second, "wA1");
    uint64_t start_ms = world.now_ms;
    user_start(first->users, "wA1 c");
    run_for(1);
    expect_status(client_run(second, "wA0 c"), BESS_CONFLICT);
    run_until(!*first->users->script);
    require(!first->users->status && world.now_ms - start_ms < 10);
    check_and_end();
}
END_TEST

/* A0 has a commit to ship, and on top of it a change that is in no log. */
START_TEST(unlogged_changes_stay_behind_when_a_neighbour_is_shipped)
{
    begin();
    must(first, "mA c");
    must(first, "wA0");
    must(second, "wA1 c p");
    restart(first);
    check_and_end();
}
END_TEST

START_TEST(merging_keeps_the_changes_that_the_server_lacks)
{
    begin();
    split_page();
    must(first, "wA0 rA1 rA0 rA c");
    check_and_end();
}
END_TEST

START_TEST(a_rollback_leaves_the_next_object_alone)
{
    begin();
    must(first, "wA0 ( wA0 ( sA");
    must(second, "wA1 c");
    must(first, "rA1");
    must(first, "x");
    must(first, "rA1 rA0 c");
    check_and_end();
}
END_TEST

START_TEST(an_absent_node_holds_up_only_its_own_object)
{
    begin();
    split_page();
    crash(first);
    must(second, "wA1 wA2 c");
    expect_kept_waiting(second, "rA0 c", BESS_UNAVAILABLE);
    open_client(first);
    check_and_end();
}
END_TEST

/* The first node's copy is cached from before the second's changes, and its PSN with it. */
START_TEST(r3_a_lock_on_a_cached_page_raises_its_psn)
{
    begin();
    must(first, "rA0");
    for (int round = 0; round < 4; round++)
        must(second, "wA1 c");
    must(second, "sA p");
    must(first, "wA0 c");
    restart(first);
    check_and_end();
}
END_TEST

enum { CLIENT_CRASH, SERVER_CRASH, COMPLEX_CRASH, SERVER_RESTART, CRASH_KINDS };

/* The second node's records reach the disk, and take the page's PSN past the first's, which do not. */
START_TEST(same_psn_in_two_logs)
{
    begin();
    split_page();
    uint64_t unshipped = psn_of(first);
    while (psn_of(first) <= psn_of(second))
        must(first, "wA0 c");
    while (psn_of(second) < psn_of(first))
        must(second, "wA1 c");
    require(psn_of(first) == psn_of(second) && psn_of(first) > unshipped);
    must(second, "wA1 c sA p");
    if (_i != SERVER_CRASH)
        crash(first);
    if (_i == SERVER_RESTART) { /* its checkpoint frees the replacement record */
        site->stopping = true;
        run_until(!site->process.up);
        server_start(site);
    } else if (_i != CLIENT_CRASH) {
        restart_server();
    }
    if (_i != SERVER_CRASH)
        open_client(first);
    check_and_end();
}
END_TEST

/* Nothing on disk tells of the absent node's lock, and the other's replay is written before it is back. */
START_TEST(fenced_records_outlast_another_nodes_replay)
{
    begin();
    split_page();
    for (int round = 0; round < 4; round++)
        must(second, "wA1 c");
    crash(first);
    restart_server();
    run_for(world.lease_ms);
    must(second, "c p");
    restart_server();
    open_client(first);
    check_and_end();
}
END_TEST

static const int orders[][3] = {{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};

/* All die, and come back one by one. */
static void come_back_in_order(const int order[3])
{
    for (int i = 0; i < 3; i++)
        crash(&world.clients[i]);
    restart_server();
    for (int i = 0; i < 3; i++)
        open_client(&world.clients[order[i]]);
    check_and_end();
}

/* A0 goes round the nodes twice, and A1 the other way. None of it reaches the disk. */
static void pass_objects_round(void)
{
    begin();
    for (int turn = 0; turn < 6; turn++) {
        must(&world.clients[turn % 3], turn % 2 ? "wA0 c" : "wA0 l");
        must(&world.clients[2 - turn % 3], "wA1 c");
    }
}

START_TEST(passed_round_and_then_all_crash)
{
    pass_objects_round();
    come_back_in_order(orders[_i]);
}
END_TEST

START_TEST(passed_round_and_then_one_process_crashes)
{
    pass_objects_round();
    if (_i < 3)
        restart(&world.clients[_i]);
    else
        restart_server();
    check_and_end();
}
END_TEST

START_TEST(several_predecessors_all_come_first)
{
    begin();
    split_page();
    must(third, "mA c");
    come_back_in_order(orders[_i]);
}
END_TEST

/* The first node has the whole page, but has not changed it since, so its log says nothing of the second. */
START_TEST(escalation_does_not_hide_an_earlier_writer)
{
    begin();
    split_page();
    must(first, "RA c");
    must(third, "wA1 c");
    come_back_in_order(orders[_i]);
}
END_TEST

START_TEST(two_losers_on_one_page_are_both_undone)
{
    begin();
    split_page();
    must(first, "wA0 ( sA");
    must(second, _i % 2 ? "wA1 ( sA p" : "wA1 ( sA");
    come_back_in_order(orders[_i]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, neighbours_commit_at_once_with_no_message);
    tcase_add_test(tests, a_page_lock_deescalates_to_the_objects_in_use);
    tcase_add_test(tests, a_page_that_pointers_have_reached_stays_locked_whole);
    tcase_add_test(tests, a_node_escalates_once_its_neighbour_is_idle);
    tcase_add_test(tests, a_deadlock_between_objects_of_one_page_ends_at_once);
    tcase_add_test(tests, unlogged_changes_stay_behind_when_a_neighbour_is_shipped);
    tcase_add_test(tests, merging_keeps_the_changes_that_the_server_lacks);
    tcase_add_test(tests, a_rollback_leaves_the_next_object_alone);
    tcase_add_test(tests, an_absent_node_holds_up_only_its_own_object);
    tcase_add_test(tests, r3_a_lock_on_a_cached_page_raises_its_psn);
    tcase_add_loop_test(tests, same_psn_in_two_logs, 0, CRASH_KINDS);
    tcase_add_test(tests, fenced_records_outlast_another_nodes_replay);
    tcase_add_loop_test(tests, passed_round_and_then_all_crash, 0, COUNT_OF(orders));
    tcase_add_loop_test(tests, passed_round_and_then_one_process_crashes, 0, 4);
    tcase_add_loop_test(tests, several_predecessors_all_come_first, 0, COUNT_OF(orders));
    tcase_add_loop_test(tests, escalation_does_not_hide_an_earlier_writer, 0, COUNT_OF(orders));
    tcase_add_loop_test(tests, two_losers_on_one_page_are_both_undone, 0, COUNT_OF(orders));
}
