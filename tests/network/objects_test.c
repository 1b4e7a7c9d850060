/* Two nodes that lock single objects of one page, step by step. Every case runs at home and relocated, and
 * some with verify=on as well. */
#include "tests/network/pair.h"

static bool commit_in_silence(void)
{
    uint64_t messages = left->messages + right->messages;
    for (int i = 1; i <= 50; i++) {
        hold_neighbours(i, 100 + i);
        commit(left);
        commit(right);
    }
    return left->messages + right->messages == messages;
}

START_TEST(neighbours_are_held_at_once_and_commit_with_no_message)
{
    pair_start(_i);
    require(!commit_in_silence());
    await(commit_in_silence()); /* a node that is kept off the processor for a second gives up its object */
    finish(50, 150, 0);
}
END_TEST

START_TEST(creator_de_escalates_in_mid_transaction)
{
    pair_found(_i, SMALL_OBJECTS, 1);
    right = pair_enter("right");
    act(left, WRITE, 1, 7);
    act(left, WRITE, 0, 8);
    begin(left);
    act(left, WRITE, 0, 1);
    act(right, READ, 1, 7);
    act(right, WRITE, 1, 2);
    act(left, READ_AGAIN, 0, 1);
    act(left, WRITE_AGAIN, 0, 8); /* as it was, so there is nothing to log or ship again */
    commit(left);
    finish(8, 2, 0);
}
END_TEST

START_TEST(plain_pointer_after_a_declared_write_sees_both_changes)
{
    pair_start(_i);
    hold_neighbours(1, 2);
    commit(right);
    act(left, PLAIN_READ, 1, 2);
    act(left, PLAIN_READ, 0, 1);
    act(left, PLAIN_WRITE, 2, 4);
    act(left, WRITE_AGAIN, 0, 5);
    act(left, PLAIN_READ, 0, 5);
    commit(left);

    hold_neighbours(7, 8);
    actor_block(left, PLAIN_WRITE, 2, 10);
    commit(right);
    actor_hear(left, BESS_OK);
    act(left, PLAIN_READ, 1, 8);
    roll_back(left);
    finish(5, 8, 4, 0);
}
END_TEST

START_TEST(plain_read_holds_off_a_declared_write)
{
    pair_start(_i);
    begin(left);
    act(left, PLAIN_READ, 0, 0);
    act(right, READ, 1, 0);
    actor_block(right, WRITE, 1, 2);
    act(left, PLAIN_READ, 1, 0);
    commit(left);
    actor_hear(right, BESS_OK);
    finish(0, 2, 0);
}
END_TEST

START_TEST(declared_read_holds_off_writes_to_its_object_alone)
{
    pair_start(_i);
    begin(left);
    act(left, READ, 0, 0);
    act(right, WRITE, 1, 2);
    act(left, READ, 1, 2);
    actor_block(right, WRITE, 0, 1);
    act(left, READ_AGAIN, 0, 0);
    commit(left);
    actor_hear(right, BESS_OK);
    finish(1, 2, 0);
}
END_TEST

START_TEST(abort_leaves_the_neighbour_alone)
{
    pair_start(_i);
    act(left, WRITE, 0, 1);
    for (int logged = 0; logged < 2; logged++) {
        hold_neighbours(5, 7 + logged);
        if (logged) { /* a savepoint logs what came before it */
            begin(left);
            commit(left);
        }
        commit(right);
        act(left, READ, 1, 7 + logged);
        begin(right);
        act(right, WRITE, 2, 10 + logged);
        roll_back(left);
        act(left, READ, 0, 1);
        act(left, READ, 1, 7 + logged);
        commit(right);
    }
    finish(1, 8, 11, 0);
}
END_TEST

START_TEST(declared_address_outlives_a_savepoint_that_rolls_back)
{
    pair_start(_i);
    hold_neighbours(1, 2);
    for (int logged = 0; logged < 2; logged++) {
        begin(left);
        act(left, WRITE_AGAIN, 0, 20);
        act(left, WRITE, 2, 22);
        if (logged) {
            begin(left);
            commit(left);
        }
        act(right, WRITE, 3, 7 + logged); /* takes nothing that the savepoint has */
        roll_back(left);
        act(left, READ_AGAIN, 0, 1 + 3 * logged);
        act(left, READ_AGAIN, 2, 0);
        act(left, WRITE_AGAIN, 0, 4 + logged);
    }
    act(left, WRITE_AGAIN, 2, 10);
    commit(left);
    act(right, READ_AGAIN, 1, 2);
    commit(right);
    finish(5, 2, 10, 8, 0);
}
END_TEST

START_TEST(object_shares_its_first_and_last_page)
{
    int length = (_i < 2 ? 5 : 15) * PAGE_BEADS / 4; /* with no page of its own, or with three */
    pair_start_with(_i % 2, 4, length, "");
    hold_neighbours(1, 2);
    act(left, WRITE, 2, 4);
    require(right->address % PAGE && left->address % PAGE);
    require(left->address - right->address == length * sizeof(bead));
    commit(right);
    begin(right);
    act(right, WRITE, 1, 5);
    begin(right);
    commit(right);
    commit(left);
    act(right, READ, 2, 4);
    actor_block(left, READ, 1, 2);
    roll_back(right);
    actor_hear(left, BESS_OK);
    finish(1, 2, 4, 0);
}
END_TEST

START_TEST(large_object_is_locked_only_on_the_pages_declared)
{
    enum { HALF = 20 * PAGE_BEADS };
    pair_start_with(_i, 2, 2 * HALF, "");
    left->count = right->count = right->first = HALF;
    begin(left);
    act(left, WRITE, 0, 1);
    act(right, WRITE, 0, 2);
    right->first = HALF - 1;
    right->count = 1;
    actor_block(right, READ, 0, 1);
    commit(left);
    actor_hear(right, BESS_OK);
    left->first = HALF;
    act(left, READ, 0, 2);
    left->first = left->count = 0;
    act(left, WRITE, 0, 4);
    finish(4, 0);
}
END_TEST

START_TEST(new_and_delete_wait_for_an_object_lock)
{
    pair_start(_i);
    hold_neighbours(1, 2);
    actor_block(right, CREATE, SMALL_OBJECTS, 7);
    commit(left);
    actor_hear(right, BESS_OK);
    require(right->address / PAGE == left->address / PAGE);
    commit(right);

    act(left, WRITE, 3, 8);
    hold_neighbours(4, 5);
    actor_block(right, DELETE, 3, 0);
    commit(left);
    actor_hear(right, BESS_OK);
    commit(right);
    act(right, CREATE, 3, 10); /* in the same cell */
    finish(4, 5, 0, 10, 0);
}
END_TEST

START_TEST(stray_store_is_refused_and_changes_nothing)
{
    pair_start(_i);
    act(left, WRITE, 3, 7);
    hold_neighbours(1, 2);
    act(left, STRAY, 0, 4);
    actor_ask(left, COMMIT, 0, 0);
    actor_hear(left, BESS_INVALID);
    expect_in(left->message, "field \"value\" of bead lies outside every");
    commit(right);

    begin(left); /* and into an object that the node has, but the transaction has only read */
    act(left, READ, 3, 7);
    act(left, WRITE, 2, 5);
    act(left, STRAY, 2, 8);
    actor_ask(left, COMMIT, 0, 0);
    actor_hear(left, BESS_INVALID);
    finish(0, 2, 0, 7, 0);
}
END_TEST

START_TEST(node_escalates_once_the_other_has_closed)
{
    pair_start(_i);
    hold_neighbours(1, 2);
    commit(left);
    commit(right);
    actor_end(right);
    uint64_t messages = left->messages;
    begin(left);
    for (int i = 2; i < SMALL_OBJECTS; i++)
        act(left, WRITE, i, i);
    act(left, READ, 1, 2);
    commit(left);
    ck_assert_uint_le(left->messages - messages, 8);
    right = pair_enter("right");
    finish(1, 2, 2, 3, 4);
}
END_TEST

START_TEST(transaction_declares_more_than_the_cache_holds)
{
    enum { PER_PAGE = 4, OBJECTS = 300 * PER_PAGE };
    pair_start_with(_i, OBJECTS, PAGE_BEADS / PER_PAGE, "cache=64K");
    for (int first = 1; first < OBJECTS; first += OBJECTS / 2) { /* few enough to lock no page whole */
        begin(right);
        for (int i = first; i < first + OBJECTS / 2; i += PER_PAGE)
            act(right, WRITE, i, i);
        commit(right);
    }
    for (int commits = 0; commits < 2; commits++) {
        hold_neighbours(1, 2);
        for (int i = PER_PAGE; i < OBJECTS; i += PER_PAGE) {
            act(left, READ, i, 0);
            act(left, WRITE, i, i);
        }
        for (int i = PER_PAGE; i < OBJECTS; i += PER_PAGE)
            act(left, READ_AGAIN, i, i);
        commits ? commit(left) : roll_back(left);
        commit(right);
    }
    require(left->evictions > 0);
    begin(right);
    for (int i = PER_PAGE; i < OBJECTS; i++)
        act(right, READ, i, i % PER_PAGE < 2 ? i : 0);
    commit(right);
    finish(1, 2, 0);
}
END_TEST

static int write_first(bess_db *db, void *unused)
{
    (void)unused;
    struct shelf shelf = {db, bess_root(db, "directory", NULL), NULL};
    return !bess_write(db, *shelf_get(&shelf, 0), sizeof(bead));
}

/* A short wait limit may also run out on a busy machine, but then no log is named. */
static bool is_kept_by_left(bess_db *db)
{
    int status = bess_run(db, 0, write_first, NULL);
    require(status != BESS_OK);
    return status == BESS_UNAVAILABLE && strstr(bess_errmsg(), "/left");
}

START_TEST(dead_node_keeps_its_object_but_not_the_neighbours)
{
    pair_start(_i);
    act(left, WRITE, 0, 1);
    hold_neighbours(4, 2);
    kill_child(left->process);
    commit(right);
    act(right, WRITE, 2, 5);

    bess_db *patient = join("third"), *hasty = open_or_create(uri("db?log=third&wait=100ms"));
    await(is_kept_by_left(hasty));
    expect_ok(bess_close(hasty));
    expect_ok(bess_close(patient));

    actor_block(right, READ, 0, 1);
    left = pair_enter("left");
    actor_hear(right, BESS_OK);
    finish(1, 2, 5, 0);
}
END_TEST

/* On a busy machine stat may give up on any page's kind. */
static json_t *hottest_if(const char *kind)
{
    json_t *row = json_array_get(stat_rows("contended"), 0);
    return row && !strcmp(text_in(row, "kind"), kind) ? row : NULL;
}

static bool text_has(const char *part)
{
    expect_exit(0, "stat", uri("db?wait=60s"));
    return strstr(printed, part);
}

START_TEST(stat_names_the_contended_page_and_its_type)
{
    pair_start(_i);
    for (int i = 0; i < 10; i++) {
        act(left, PLAIN_WRITE, 0, i);
        act(right, WRITE, 1, i);
    }
    hold_neighbours(1, 2);
    json_t *row;
    await((row = hottest_if("objects")));
    int64_t page = number_in(row, "page");
    require(number_in(row, "for_page") >= 9 && number_in(row, "for_object") >= 10);
    require(json_array_size(json_object_get(row, "types")) == 1);
    ck_assert_str_eq(json_string_value(json_array_get(json_object_get(row, "types"), 0)), "bead");
    require(number_in(node_row("left"), "split") == 1 && number_in(node_row("right"), "split") == 1);
    await(text_has("objects (bead)"));
    ck_assert_int_eq(strtol(strchr(strstr(printed, "for_object"), '\n'), NULL, 10), page);
    commit(left);
    commit(right);

    act(left, CREATE, SMALL_OBJECTS, 4);
    kill_child(left->process);
    row = hottest_if("unknown");
    require(row && number_in(row, "page") == page && text_has("unknown"));
    left = pair_enter("left");
    act(left, READ, SMALL_OBJECTS, 4);
    finish(1, 2, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, neighbours_are_held_at_once_and_commit_with_no_message, 0, VARIANTS);
    tcase_add_loop_test(tests, creator_de_escalates_in_mid_transaction, 0, 2);
    tcase_add_loop_test(tests, plain_pointer_after_a_declared_write_sees_both_changes, 0, VARIANTS);
    tcase_add_loop_test(tests, plain_read_holds_off_a_declared_write, 0, 2);
    tcase_add_loop_test(tests, declared_read_holds_off_writes_to_its_object_alone, 0, 2);
    tcase_add_loop_test(tests, abort_leaves_the_neighbour_alone, 0, VARIANTS);
    tcase_add_loop_test(tests, declared_address_outlives_a_savepoint_that_rolls_back, 0, VARIANTS);
    tcase_add_loop_test(tests, object_shares_its_first_and_last_page, 0, 4);
    tcase_add_loop_test(tests, large_object_is_locked_only_on_the_pages_declared, 0, 2);
    tcase_add_loop_test(tests, new_and_delete_wait_for_an_object_lock, 0, 2);
    tcase_add_loop_test(tests, stray_store_is_refused_and_changes_nothing, 0, VARIANTS);
    tcase_add_loop_test(tests, node_escalates_once_the_other_has_closed, 0, 2);
    tcase_add_loop_test(tests, transaction_declares_more_than_the_cache_holds, 0, 2);
    tcase_add_loop_test(tests, dead_node_keeps_its_object_but_not_the_neighbours, 0, 2);
    tcase_add_loop_test(tests, stat_names_the_contended_page_and_its_type, 0, 2);
}
