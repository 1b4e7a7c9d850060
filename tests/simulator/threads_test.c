/* Named histories of a node with several users and two databases. CMakeLists.txt shows which fail if a rule
 * is broken. */
#include "tests/simulator/scenes.h"

static struct user *const ann = &world.clients[0].users[0], *const bob = &world.clients[0].users[1];

static int run(struct user *user, const char *script)
{
    user_start(user, script);
    return user_finish(user);
}

/* Starts a script that cannot finish yet. */
static void start_waiting(struct user *user, const char *script)
{
    user_start(user, script);
    run_for(10);
    if (!*user->script)
        violation("\"%s\" is not kept waiting", script);
}

static void open_both(struct client *client)
{
    client_start(client);
    run_until(client_is_open(client));
}

static void begin(void)
{
    world_begin(test_seed());
    world_add_site();
    first->threads = 2;
    second->threads = 1;
    first->in_place = second->in_place = true;
    bob->remote = true;
    open_both(first);
    open_both(second);
}

static void check_and_end(void)
{
    must(second, "rA rB c");
    must(second, "rM rN c");
    world_end();
}

static void crash_and_check(void)
{
    process_crash(&first->process, true);
    open_both(first);
    check_and_end();
}

/* One of the two is the victim, and the other commits. */
static void expect_deadlock_to_end(const struct user *one, const struct user *other)
{
    uint64_t start_ms = world.now_ms;
    int status = user_finish(one), other_status = user_finish(other);
    if (world.now_ms - start_ms > world.lease_ms ||
        (status != BESS_CONFLICT && other_status != BESS_CONFLICT))
        violation("the deadlock goes unseen");
}

static uint64_t live_log_bytes(void)
{
    return log_bytes_since(first->log, log_anchor(first->log)->start_lsn);
}

static void fill_log_twice(void)
{
    for (uint64_t start_lsn = log_end(first->log);
         log_bytes_since(first->log, start_lsn) < 2 * first->log_bytes; run_for(10))
        must(first, "mA c");
}

START_TEST(one_record_commits_in_both_databases)
{
    begin();
    must(first, "wA wM c");
    crash_and_check();
}
END_TEST

START_TEST(an_unopened_database_keeps_its_records)
{
    begin();
    must(first, "wM c");
    process_crash(&first->process, true);
    client_start(first);
    first->databases[1].opens_ms = NEVER;
    run_until(first->databases[0].open);
    fill_log_twice();
    require(first->databases[0].node->checkpoints);
    crash_and_check();
}
END_TEST

START_TEST(an_idle_database_lets_the_log_be_freed)
{
    begin();
    must(first, "wM c");
    fill_log_twice();
    ck_assert_uint_lt(live_log_bytes(), first->log_bytes);
    crash_and_check();
}
END_TEST

/* The join says that the log has no work, and nothing is forced between it and the write intent. */
START_TEST(a_late_join_frees_no_intent_when_another_database_began_the_log)
{
    begin();
    must(first, "wA c");
    first->late_join_ms = 150;
    connection_break(first->databases[1].line.connection, 0);
    run_for(100);
    must(first, "wM c");
    run_for(100);
    check_and_end();
}
END_TEST

/* Page A has a commit that the server lacks, and both pages have changes that are logged and not. */
START_TEST(an_orphan_leaves_only_what_was_committed)
{
    begin();
    expect_ok(run(ann, "mA c"));
    expect_ok(run(bob, "wA wB0 ( wB1"));
    bob->killed = true;
    user_start(bob, "");
    run_until(!bob->killed);
    if (_i) /* the log has not been forced since, unless the node did that before it shipped */
        expect_ok(run(ann, "p"));
    else
        expect_ok(run(ann, "rA rB c"));
    crash_and_check();
}
END_TEST

/* It ends by a commit, by a verdict, or by a commit in both databases. */
START_TEST(a_reader_waits_for_the_force_of_a_commit_that_it_saw)
{
    begin();
    if (_i == 2)
        expect_ok(run(bob, "rA"));
    expect_ok(run(ann, "wM"));
    first->process.disk_held = true;
    start_waiting(ann, "c");
    start_waiting(bob, _i == 1 ? "rM v" : "rM l");
    require(bob->view.read);
    first->process.disk_held = false;
    expect_ok(user_finish(bob));
    crash_and_check();
}
END_TEST

START_TEST(commits_that_come_during_a_force_share_the_next)
{
    world_begin(test_seed());
    first->threads = 3;
    first->in_place = true;
    open_both(first);
    each_user (user, first)
        expect_ok(run(user, (const char *[]){"wA", "wB", "wC"}[user - ann]));
    uint64_t forces = first->log->forces;
    first->process.disk_held = true;
    each_user (user, first)
        start_waiting(user, "c");
    first->process.disk_held = false;
    each_user (user, first)
        expect_ok(user_finish(user));
    ck_assert_uint_eq(first->log->forces - forces, 2);
    restart(first);
    world_end();
}
END_TEST

START_TEST(a_deadlock_between_users_ends_at_once)
{
    begin();
    expect_ok(run(ann, "wA"));
    expect_ok(run(bob, "wB"));
    start_waiting(ann, "wB c");
    user_start(bob, "wA c");
    expect_deadlock_to_end(ann, bob);
    check_and_end();
}
END_TEST

/* The server has Ann's fetch before Bob comes to wait for her. */
START_TEST(the_server_is_told_of_a_wait_between_users)
{
    begin();
    expect_ok(run(ann, "wA"));
    expect_ok(run(bob, "wB"));
    must(second, "wC");
    start_waiting(ann, "wC c");
    start_waiting(second->users, "wB c");
    user_start(bob, "wA c");
    expect_deadlock_to_end(ann, second->users);
    expect_ok(user_finish(bob));
    check_and_end();
}
END_TEST

/* The node's reply names Ann alone. Bob has the page already, so he may join her, and then she ends. */
START_TEST(the_server_is_told_when_another_user_keeps_what_it_called_back)
{
    begin();
    expect_ok(run(ann, "rA0"));
    expect_ok(run(bob, "rA1"));
    must(second, "wB");
    start_waiting(second->users, "wA0 c");
    expect_ok(run(bob, "rA0"));
    expect_ok(run(ann, "c"));
    user_start(bob, "wB c");
    expect_deadlock_to_end(bob, second->users);
    check_and_end();
}
END_TEST

START_TEST(a_deadlock_across_servers_ends_by_timeout)
{
    begin();
    expect_ok(run(ann, "wA"));
    must(second, "wM");
    start_waiting(ann, "wM c");
    user_start(second->users, "wA c");
    expect_deadlock_to_end(ann, second->users);
    check_and_end();
}
END_TEST

/* Each rejoin waits for the transaction that is waiting for the other. */
START_TEST(a_deadlock_between_two_rejoins_ends_by_timeout)
{
    begin();
    expect_ok(run(ann, "wA"));
    expect_ok(run(bob, "wM"));
    each_database (database, first)
        connection_break(database->line.connection, 0);
    run_for(10);
    start_waiting(ann, "rN c");
    user_start(bob, "rB c");
    expect_deadlock_to_end(ann, bob);
    check_and_end();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, one_record_commits_in_both_databases);
    tcase_add_test(tests, an_unopened_database_keeps_its_records);
    tcase_add_test(tests, an_idle_database_lets_the_log_be_freed);
    tcase_add_test(tests, a_late_join_frees_no_intent_when_another_database_began_the_log);
    tcase_add_loop_test(tests, an_orphan_leaves_only_what_was_committed, 0, 2);
    tcase_add_loop_test(tests, a_reader_waits_for_the_force_of_a_commit_that_it_saw, 0, 3);
    tcase_add_test(tests, commits_that_come_during_a_force_share_the_next);
    tcase_add_test(tests, a_deadlock_between_users_ends_at_once);
    tcase_add_test(tests, the_server_is_told_of_a_wait_between_users);
    tcase_add_test(tests, the_server_is_told_when_another_user_keeps_what_it_called_back);
    tcase_add_test(tests, a_deadlock_across_servers_ends_by_timeout);
    tcase_add_test(tests, a_deadlock_between_two_rejoins_ends_by_timeout);
}
