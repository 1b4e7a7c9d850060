/* Histories of two nodes on one page server. The rules R1 to R9 are those of docs/recovery.md. */
#include "tests/unit/stage.h"

#include "client/node/state.h"

#include "recovery/replay.h"

/* P and Q are in the first extent, and FAR in the second. */
enum { P = 10, Q = 11, FAR = EXTENT_PAGES + 10 };

static struct actor ann = {.name = "ann"}, bob = {.name = "bob"};

static void begin(void)
{
    server_start();
    expect_ok(actor_start(&ann));
    expect_ok(actor_start(&bob));
}

static void end(void)
{
    actor_crash(&ann);
    actor_crash(&bob);
    server_crash();
}

static void restart_server(bool cleanly)
{
    actor_cut_off(&ann);
    actor_cut_off(&bob);
    if (cleanly)
        server_close();
    else
        server_crash();
    server_start();
}

START_TEST(only_shared_locks_go_together)
{
    expect_ok(try_lock(&ann, P, LOCK_SHARED));
    expect_ok(try_lock(&bob, P, LOCK_SHARED));
    expect_status(try_lock(&bob, P, LOCK_EXCLUSIVE), BESS_BUSY);
    expect_message("page 10 ");

    set(&ann, Q, 0, 1);
    commit(&ann); /* locks outlast a transaction */
    expect_status(try_lock(&bob, Q, LOCK_SHARED), BESS_BUSY);
    expect_status(try_lock(&bob, Q, LOCK_EXCLUSIVE), BESS_BUSY);

    actor_close(&ann);
    expect_ok(try_lock(&bob, P, LOCK_EXCLUSIVE));
    require(get(&bob, Q, 0) == 1);
}

START_TEST(a_guess_with_one_conflict_is_not_granted_in_part)
{
    expect_ok(try_lock(&ann, Q, LOCK_SHARED));
    expect_status(node_guess(bob.node, &bob.user, (struct run){P, 2}, LOCK_EXCLUSIVE), BESS_CONFLICT);
    expect_ok(try_lock(&ann, P, LOCK_EXCLUSIVE));
}

START_TEST(an_absent_nodes_extent_is_fenced_until_it_rejoins) /* R8 */
{
    set(&ann, P, 0, 1);
    commit(&ann);
    actor_crash(&ann);
    if (_i > 0) {
        restart_server(_i == 2);
        expect_ok(actor_start(&bob));
    }
    require(server_facts(the_server()).absent_nodes == 1);
    expect_status(try_lock(&bob, P, LOCK_SHARED), BESS_UNAVAILABLE);
    expect_message("has been away");
    /* A server that has not restarted knows exactly which pages the node holds. */
    expect_status(try_lock(&bob, Q, LOCK_EXCLUSIVE), _i > 0 ? BESS_UNAVAILABLE : BESS_OK);
    set(&bob, FAR, 0, 2);
    commit(&bob);

    expect_ok(actor_start(&ann));
    require(get(&bob, P, 0) == 1);
    expect_ok(try_lock(&bob, Q, LOCK_EXCLUSIVE));
}

START_TEST(a_node_that_only_read_or_that_left_fences_nothing)
{
    set(&ann, P, 0, 1);
    commit(&ann);
    actor_close(&ann);
    require(get(&bob, P, 0) == 1);
    restart_server(false);
    require(server_facts(the_server()).absent_nodes == 0);
    expect_ok(actor_start(&ann));
    expect_ok(try_lock(&ann, P, LOCK_EXCLUSIVE));
}

START_TEST(nodes_rejoin_in_either_order_after_all_have_crashed)
{
    set(&ann, P, 0, 1);
    commit(&ann);
    set(&bob, Q, 0, 2);
    commit(&bob);
    set(&bob, FAR, 0, 3);
    ship(&bob, FAR);
    have_written(&bob);
    actor_crash(&ann);
    actor_crash(&bob);
    restart_server(false);

    struct actor *first = _i ? &ann : &bob, *second = _i ? &bob : &ann;
    expect_ok(actor_start(first));
    expect_ok(actor_start(second));
    require(get(&ann, P, 0) == 1 && get(&bob, Q, 0) == 2 && get(&bob, FAR, 0) == 0);
}

START_TEST(two_losers_in_one_extent_do_not_keep_each_other_out)
{
    set(&ann, P, 0, 1);
    set(&bob, Q, 0, 2);
    ship(&ann, P);
    ship(&bob, Q);
    actor_crash(&ann);
    actor_crash(&bob);
    restart_server(true);

    expect_ok(actor_start(&ann));
    require(word_on_disk(P, 0) == 0 &&
            word_on_disk(Q, 0) == 2); /* ann's loser is undone behind bob's fence */
    expect_status(try_lock(&ann, Q, LOCK_SHARED), BESS_UNAVAILABLE);
    expect_ok(actor_start(&bob));
    require(get(&ann, P, 0) == 0 && get(&bob, Q, 0) == 0);
}

START_TEST(psns_go_on_rising_when_a_page_changes_hands)
{
    struct actor *actors[] = {&ann, &bob};
    uint64_t psn = 0;
    for (uint64_t turn = 0; turn < 4; turn++) {
        struct actor *actor = actors[turn % 2];
        require(get(actor, P, 0) == turn);
        set(actor, P, 0, turn + 1);
        commit(actor);
        actor_crash(actor); /* rejoining gives up its locks */
        expect_ok(actor_start(actor));
        require(psn_on_disk(P) > psn);
        psn = psn_on_disk(P);
    }
}

static int ship_ones(struct actor *actor, uint32_t page)
{
    uint8_t image[PAGE_BYTES];
    memset(image, 1, sizeof image);
    struct ship forged = {.page = page, .through = 100, .image = image};
    return actor->link->calls->ship(actor->link, share_mark(&actor->node->share), &forged);
}

START_TEST(a_ship_without_the_exclusive_lock_is_refused)
{
    expect_ok(try_lock(&ann, P, LOCK_SHARED));
    expect_status(ship_ones(&ann, P), BESS_INVALID);
    expect_ok(try_lock(&ann, P + 5, LOCK_EXCLUSIVE));
    expect_status(ship_ones(&ann, P), BESS_INVALID);
    expect_message("without its lock");
    expect_ok(try_lock(&bob, Q, LOCK_EXCLUSIVE));
    expect_status(ship_ones(&ann, Q), BESS_INVALID);
    have_written(&ann);
    require(psn_on_disk(P) == 0 && psn_on_disk(Q) == 0);

    expect_ok(ship_ones(&bob, Q));
    expect_status(ship_ones(&bob, Q), BESS_CORRUPT); /* the same one again */
}

START_TEST(a_node_has_one_link_and_must_join_on_it)
{
    struct link *link;
    expect_ok(server_connect(the_server(), (struct introduction){log_anchor(ann.log)->id, 0, 0, "", ""}, NULL,
                             NULL, &link));
    expect_status(link->calls->join(link, share_mark(&ann.node->share), false, NULL), BESS_BUSY);
    struct fetch fetch = {.run = {P, 1}, .mode = LOCK_SHARED};
    expect_status(link->calls->fetch(link, (struct log_mark){0}, &fetch, NULL, &(struct granted){0}),
                  BESS_INVALID);
    expect_message("has not joined");
    link->calls->close(link);
}

START_TEST(the_database_grows_only_by_a_writer_and_an_extent_at_a_time)
{
    expect_status(try_lock(&ann, FAR, LOCK_SHARED), BESS_CORRUPT);
    expect_status(try_lock(&ann, FAR + EXTENT_PAGES, LOCK_EXCLUSIVE), BESS_CORRUPT);
    expect_ok(try_lock(&ann, FAR, LOCK_EXCLUSIVE));
    require(get(&bob, FAR + 1, 0) == 0);
    restart_server(false);
    expect_ok(actor_start(&ann));
    require(node_facts(ann.node).page_count == 2 * EXTENT_PAGES);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, begin, end);
    tcase_add_test(tests, only_shared_locks_go_together);
    tcase_add_test(tests, a_guess_with_one_conflict_is_not_granted_in_part);
    tcase_add_loop_test(tests, an_absent_nodes_extent_is_fenced_until_it_rejoins, 0, 3);
    tcase_add_test(tests, a_node_that_only_read_or_that_left_fences_nothing);
    tcase_add_loop_test(tests, nodes_rejoin_in_either_order_after_all_have_crashed, 0, 2);
    tcase_add_test(tests, two_losers_in_one_extent_do_not_keep_each_other_out);
    tcase_add_test(tests, psns_go_on_rising_when_a_page_changes_hands);
    tcase_add_test(tests, a_ship_without_the_exclusive_lock_is_refused);
    tcase_add_test(tests, a_node_has_one_link_and_must_join_on_it);
    tcase_add_test(tests, the_database_grows_only_by_a_writer_and_an_extent_at_a_time);
}
