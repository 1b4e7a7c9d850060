/* Named histories in which a node is abandoned, a loser waits, or memory or a disk fails. */
#include "tests/simulator/scenes.h"

#include <errno.h>

/* Each of the three has its write intent, and nothing is waiting to be written. */
static void begin(void)
{
    world_begin(test_seed());
    for (struct client *client = first; client <= third; client++) {
        client->in_place = true;
        open_client(client);
        must(client, "wD c sD p");
    }
}

static void crash(struct client *client)
{
    process_crash(&client->process, true);
}

static void crash_all(void)
{
    for (struct client *client = first; client <= third; client++)
        crash(client);
    restart_server();
}

static uint64_t id_of(const struct client *client)
{
    return log_anchor(client->log)->id;
}

static void outlast_leases(void)
{
    run_for(2 * (uint64_t)world.lease_ms);
}

static void abandon(uint64_t node)
{
    site->abandoning = node;
    run_until(!site->abandoning);
    run_for(1);
}

/* The second node's change comes between the others', and is undone, so no commit is lost with it. */
START_TEST(abandoning_a_writer_keeps_the_order_of_those_on_either_side)
{
    begin();
    must(first, "wA0 c");
    must(second, "mA x");
    must(third, "wA0 c");
    uint64_t lost = id_of(second);
    crash_all();
    open_client(third);
    outlast_leases();
    abandon(lost);
    second->left = true;
    open_client(first);
    must(third, "rA c");
    world_end();
}
END_TEST

/* The server never logs it, so the node is let back in, and undoes its loser. */
START_TEST(an_abandoned_node_keeps_its_locks_until_that_is_durable)
{
    begin();
    must(first, "wA0 ( k");
    uint64_t lost = id_of(first);
    crash(first);
    outlast_leases();
    world.flush_held = true;
    abandon(lost);
    user_start(second->users, "wA0 c");
    run_for(world.lease_ms);
    restart_server();
    world.flush_held = false;
    run_for(world.lease_ms);
    open_client(first);
    run_until(!*second->users->script);
    must(third, "rA c");
    world_end();
}
END_TEST

/* The node had given page A up, so it was not said to be at risk. The power goes at each write and sync in
 * turn, and the log turns up if the server still expects it. */
START_TEST(what_an_abandoned_node_shipped_is_written_before_it_is_forgotten)
{
    for (uint32_t operations = 1; operations < 16; operations++) {
        begin();
        must(first, "wA c");
        world.flush_held = true;
        user_start(third->users, "p"); /* this flush takes no page, and holds up the next */
        run_for(world.lease_ms / 4);
        must(second, "rA c");
        uint64_t lost = id_of(first);
        crash(first);
        outlast_leases();
        abandon(lost);
        site->process.fuse = operations;
        site->process.fuse_cuts_power = true;
        world.flush_held = false;
        run_for(10);
        if (site->process.up)
            process_crash(&site->process, true);
        server_start(site);
        run_until(site->listening);
        if (server_knows(site, lost))
            open_client(first);
        else
            first->left = true;
        run_until(!*third->users->script);
        restart(second);
        must(second, "rA c");
        world_end();
    }
}
END_TEST

/* The first node's log is put back from a copy that has no work in it. */
START_TEST(replay_does_not_wait_for_an_abandoned_node_that_is_back_with_nothing)
{
    begin();
    first->closing = true;
    run_until(!first->process.up);
    struct simulated_disk *copy = simulated_copy(first->process.disk, 0);
    open_client(first);
    must(first, "wA0 ( x");
    must(second, "wA0 c");
    uint64_t lost = id_of(first);
    crash_all();
    outlast_leases();
    abandon(lost);
    simulated_free(first->process.disk);
    first->process.disk = copy;
    for (struct client *client = first; client <= third; client++)
        open_client(client);
    must(third, "rA c");
    world_end();
}
END_TEST

/* The server reads the page's PSN to learn that the predecessor's records are in place. Each of its reads
 * fails in turn. */
START_TEST(a_failed_read_does_not_hold_replay_back_for_good)
{
    for (uint32_t reads = 1; reads < 12; reads++) {
        begin();
        must(first, "wA0 c");
        must(second, "wA0 c p");
        crash(second);
        world.shortages = true;
        struct simulated_disk *disk = site->process.disk;
        disk->fault = (struct fault){OPERATION_READ, disk->counts[OPERATION_READ] + reads, false, EIO};
        client_start(second);
        (void)client_run(second, "c");
        if (!site->process.up)
            server_start(site);
        site->process.disk->fault = (struct fault){0};
        if (!second->process.up)
            open_client(second);
        must(third, "rA c");
        world_end();
    }
}
END_TEST

/* A handle forgets a page that is recalled, so it would come back from its call to freed memory. */
START_TEST(a_loser_is_undone_without_recalling_the_page_that_waits_for_it)
{
    begin();
    must(first, "wA0 c");
    must(second, "wA0 ( k");
    crash_all();
    open_client(second);
    user_start(second->users, "wA1 c");
    run_for(world.lease_ms);
    open_client(first);
    open_client(third);
    run_until(!*second->users->script);
    expect_ok(second->users->status);
    world_end();
}
END_TEST

/* The user gives up its right to the whole page, and is then refused the object. It still has its copy. */
START_TEST(a_copy_is_recalled_even_after_a_declaration_has_failed)
{
    begin();
    must(first, "rA c");
    world.shortages = true;
    first->process.memory_odds = 1;
    expect_status(client_run(first, "rA0 c"), BESS_LIMIT);
    first->process.memory_odds = 0;
    must(second, "wA c");
    must(first, "rA0 c");
    world_end();
}
END_TEST

/* The server has no room for all of the second node's records, so that one must send them again. The third
 * waits for those, and meanwhile has page E, which the second is waiting for. */
START_TEST(replay_goes_on_while_its_node_waits_for_a_lock)
{
    begin();
    second->log_bytes = 64 << 20;
    restart(second);
    world.large_odds = 1;
    must(first, "mA c");
    while (log_bytes_since(second->log, log_anchor(second->log)->start_lsn) < 5 << 20)
        must(second, "mA mA mA mA l");
    must(third, "mA c");
    crash_all();
    open_client(second);
    open_client(third);
    outlast_leases();
    user_start(third->users, "wE rA c");
    run_for(world.lease_ms);
    user_start(second->users, "wE c");
    run_for(world.lease_ms);
    uint64_t start_ms = world.now_ms;
    open_client(first);
    run_until(!*second->users->script && !*third->users->script);
    if (second->users->status || third->users->status || world.now_ms - start_ms > 2000)
        violation("the two wait for each other");
    world_end();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, abandoning_a_writer_keeps_the_order_of_those_on_either_side);
    tcase_add_test(tests, an_abandoned_node_keeps_its_locks_until_that_is_durable);
    tcase_add_test(tests, what_an_abandoned_node_shipped_is_written_before_it_is_forgotten);
    tcase_add_test(tests, replay_does_not_wait_for_an_abandoned_node_that_is_back_with_nothing);
    tcase_add_test(tests, a_failed_read_does_not_hold_replay_back_for_good);
    tcase_add_test(tests, a_loser_is_undone_without_recalling_the_page_that_waits_for_it);
    tcase_add_test(tests, a_copy_is_recalled_even_after_a_declaration_has_failed);
    tcase_add_test(tests, replay_goes_on_while_its_node_waits_for_a_lock);
}
