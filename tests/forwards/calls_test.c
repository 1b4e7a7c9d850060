/* What each public call does with a forward. */
#include "tests/forwards/shop.h"

#include "client/handle.h"

#include <inttypes.h>

static int store_everywhere(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(part) order = bess_new(db, &part_type);
    (*order)->next = bess_forward(db, the_part());
    require((*order)->next != the_forward());
    bess_set_root(db, "order", order);
    bess_index_put(bess_index_open(db, "parts", BESS_CREATE), "k", 1, bess_forward(db, the_part()));
    return 0;
}

static int find_everywhere(bess_db *db, void *number)
{
    BESS_REF(part) order = bess_root(db, "order", &part_type);
    BESS_REF(part)
    found[] = {(*order)->next, bess_root(db, "part", &part_type),
               bess_index_get(bess_index_open(db, "parts", 0), "k", 1)};
    for (size_t i = 0; i < COUNT_OF(found); i++) {
        bess_db *owner;
        require(*found[i] == *the_part() && (*found[i])->number == *(int64_t *)number);
        require(bess_target(db, found[i], &owner) == the_part() && owner == shop.stock);
        require(bess_count(db, found[i]) == 1 && bess_count(shop.stock, found[i]) == 1);
    }
    return 0;
}

static int add_declared(bess_db *db, void *unused)
{
    (void)unused;
    const int64_t *read = bess_read(db, &(*the_forward())->number, sizeof *read);
    ++*(int64_t *)bess_write(db, read, sizeof *read);
    return 0;
}

START_TEST(links_roots_and_indexes_lead_through_forwards)
{
    shop_open(_i);
    shop_fill();
    expect_ok(shop_run(store_everywhere, NULL));
    expect_ok(shop_run(set_number, &(int64_t){8}));
    expect_ok(shop_run(add_declared, NULL));
    expect_ok(shop_run(find_everywhere, &(int64_t){9}));
    shop_check_and_close();

    int elsewhere = _i - _i % PLACES + (_i + 1) % PLACES;
    shop_open(elsewhere);
    expect_ok(shop_run(find_everywhere, &(int64_t){9}));
    shop_close();

    shop.stock = open_or_create(shop_uri(_i, "stock", "log", "&verify=on"));
    expect_ok(bess_attach(shop.stock, shop_uri(_i, "orders", "log", "&verify=on"), 0, &shop.orders));
    expect_ok(shop_run(add_declared, NULL));
    expect_ok(shop_run(find_everywhere, &(int64_t){10}));
    shop_close();
}
END_TEST

static int forward_onwards(bess_db *db, void *third)
{
    bess_db *owner = db;
    require(!bess_forward(db, NULL) && !bess_target(db, NULL, &owner) && !owner);
    require(bess_forward(db, the_forward()) == the_forward());
    require(bess_forward(shop.stock, the_part()) == the_part());
    require(bess_forward(shop.stock, the_forward()) == the_part());
    require(bess_target(db, the_part(), &owner) == the_part() && owner == shop.stock);
    bess_set_root(third, "part", bess_forward(third, the_forward()));
    return 0;
}

static int read_root(bess_db *db, void *unused)
{
    (void)unused;
    return (int)(*(BESS_REF(part))bess_root(db, "part", &part_type))->number;
}

START_TEST(a_forward_of_a_forward_leads_to_the_final_target)
{
    bess_db *third;
    shop_open(AT_HOME);
    shop_fill();
    expect_ok(bess_attach(shop.orders, "third", BESS_CREATE, &third));
    expect_ok(shop_run(forward_onwards, third));
    expect_ok(bess_close(shop.orders));
    expect_status(bess_run(third, 0, read_root, NULL), 7);
}
END_TEST

static int delete_forward(bess_db *db, void *ref)
{
    *(BESS_REF(part) *)ref = the_forward();
    bess_delete(shop.stock, the_forward());
    require(!the_forward() && !bess_target(db, *(void **)ref, NULL) && (*the_part())->number == 7);
    return 0;
}

static int follow(bess_db *db, void *ref)
{
    (void)db;
    return (int)(*(BESS_REF(part))ref)->number;
}

START_TEST(deleting_a_forward_leaves_its_target)
{
    void *ref;
    shop_open(_i % PLACES);
    shop_fill();
    if (_i >= PLACES) /* the page does not become a spare */
        expect_ok(shop_run(store_everywhere, NULL));
    ck_assert_int_eq(part_number(), 7);
    expect_ok(shop_run(delete_forward, &ref));
    expect_status(shop_run(follow, ref), BESS_INVALID);
    expect_message("a reference to a deleted object was followed");
    shop_check_and_close();
}
END_TEST

static int look_at_stale(bess_db *db, void *unused)
{
    (void)unused;
    bess_db *owner = db;
    require(!bess_target(db, the_forward(), &owner) && !owner);
    require(bess_root(db, "part", &part_type) == the_forward());
    return 0;
}

static int find_part(bess_db *db, void *ref)
{
    (void)db;
    *(BESS_REF(part) *)ref = the_part();
    return 0;
}

START_TEST(a_forward_stays_stale_when_its_slot_is_used_again)
{
    void *old, *new;
    shop_open(_i);
    shop_fill();
    ck_assert_int_eq(part_number(), 7);
    expect_ok(shop_run(find_part, &old));
    expect_ok(shop_run(delete_part, NULL));
    expect_stale();
    expect_ok(shop_run(make_part, NULL));
    expect_ok(shop_run(find_part, &new));
    require(old == new);
    expect_stale();
    expect_ok(shop_run(look_at_stale, NULL));
    shop_check_and_close();
}
END_TEST

START_TEST(a_database_that_is_not_attached_is_named)
{
    char id[17];
    shop_open(_i);
    shop_fill();
    ck_assert_int_eq(part_number(), 7);
    snprintf(id, sizeof id, "%016" PRIx64, shop.stock->port->database);
    expect_ok(bess_close(shop.stock));
    expect_status(shop_run(get_number, &(int64_t){0}), BESS_NOT_FOUND);
    expect_message(id);
    expect_message("bess_attach");
    expect_status(shop_run(read_root, NULL), BESS_NOT_FOUND);
    expect_ok(bess_attach(shop.orders, shop_uri(_i, "stock", "log", ""), 0, &shop.stock));
    ck_assert_int_eq(part_number(), 7);
    shop_close();
}
END_TEST

enum mistake {
    RAW_LINK,
    RAW_ROOT,
    RAW_ENTRY,
    STORE_TO_FORWARD,
    STORE_TO_OPEN_FORWARD,
    DECLARE_FORWARD,
    FORWARD_DATA,
    FORWARD_STACK,
    WRONG_TYPE,
    FORWARD_READ_ONLY,
    WRITE_READ_ONLY,
    COUNT_STALE,
    READ_STALE,
    FORWARD_STALE,
    FORWARD_DELETED,
    MISTAKES
};

static const char *const complaints[MISTAKES] = {
    [RAW_LINK] = "is a link into \"stock\"; store what bess_forward makes of it",
    [RAW_ROOT] = "bess_forward",
    [RAW_ENTRY] = "bess_forward",
    [STORE_TO_FORWARD] = "a store to a forward",
    [STORE_TO_OPEN_FORWARD] = "a store to a forward",
    [DECLARE_FORWARD] = "that of a forward, not of an object's data; pass *ref",
    [FORWARD_DATA] = "pass ref, not *ref",
    [FORWARD_STACK] = "is not a reference",
    [WRONG_TYPE] = "root \"part\" is of type part, not bess_byte",
    [FORWARD_READ_ONLY] = "read-only",
    [WRITE_READ_ONLY] = "read-only",
    [COUNT_STALE] = "whose target has been deleted",
    [READ_STALE] = "in a deleted object, at byte 0 of a forward's target",
    [FORWARD_STALE] = "whose target has been deleted",
    [FORWARD_DELETED] = "has been deleted",
};

static int err(bess_db *db, void *arg)
{
    enum mistake mistake = *(int *)arg;
    BESS_REF(part) target = the_part(), forward = the_forward();
    if (mistake >= COUNT_STALE)
        bess_delete(db, target);
    switch (mistake) {
    case RAW_LINK:
        (*(BESS_REF(part))bess_new(db, &part_type))->next = target;
        return 0;
    case RAW_ROOT:
        bess_set_root(db, "raw", target);
        return 0;
    case RAW_ENTRY:
        bess_index_put(bess_index_open(db, "raw", BESS_CREATE), "k", 1, target);
        return 0;
    case STORE_TO_FORWARD:
    case STORE_TO_OPEN_FORWARD:
        require(mistake == STORE_TO_FORWARD || (*forward)->number == 7);
        *(part *volatile *)forward = NULL;
        return 0;
    case DECLARE_FORWARD:
        return !bess_read(db, forward, 1);
    case FORWARD_DATA:
        return !bess_forward(db, *target);
    case FORWARD_STACK:
        return !bess_forward(db, &target);
    case WRONG_TYPE:
        return !bess_root(db, "part", &bess_byte_type);
    case WRITE_READ_ONLY:
        return set_number(db, &(int64_t){1});
    case COUNT_STALE:
        return !bess_count(db, forward);
    case READ_STALE:
        return !bess_read(db, *forward, 1);
    case FORWARD_STALE:
        return !bess_forward(shop.stock, forward);
    default:
        return !bess_forward(db, target);
    }
}

START_TEST(a_mistake_is_explained_and_harms_nothing)
{
    shop_open(AT_HOME);
    shop_fill();
    for (int mistake = 0; mistake < MISTAKES; mistake++) {
        unsigned flags = mistake == FORWARD_READ_ONLY || mistake == WRITE_READ_ONLY ? BESS_READ_ONLY : 0;
        expect_status(bess_run(shop.orders, flags, err, &mistake),
                      mistake == WRONG_TYPE ? BESS_TYPE_MISMATCH : BESS_INVALID);
        expect_message(complaints[mistake]);
    }
    ck_assert_int_eq(part_number(), 7);
    shop_check_and_close();
}
END_TEST

static int link_both_ways(bess_db *db, void *status)
{
    BESS_REF(part) order = bess_new(db, &part_type), made = bess_new(shop.stock, &part_type);
    (*order)->next = bess_forward(db, made);
    (*(*order)->next)->next = bess_forward(shop.stock, order);
    (*(*(*order)->next)->next)->number = 3;
    bess_set_root(db, "order", order);
    return *(int *)status;
}

static int go_round(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(part) order = bess_root(db, "order", &part_type);
    return order ? (int)(*(*(*order)->next)->next)->number : 0;
}

START_TEST(only_databases_with_one_log_change_together)
{
    shop_open(_i);
    expect_status(shop_run(link_both_ways, &(int){UNDO}), UNDO);
    expect_status(shop_run(go_round, NULL), 0);
    expect_status(shop_run(link_both_ways, &(int){0}), _i >= SERVED ? BESS_OK : BESS_INVALID);
    expect_status(shop_run(go_round, NULL), _i >= SERVED ? 3 : 0);
    shop_check_and_close();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, links_roots_and_indexes_lead_through_forwards, 0, MANNERS);
    tcase_add_test(tests, a_forward_of_a_forward_leads_to_the_final_target);
    tcase_add_loop_test(tests, deleting_a_forward_leaves_its_target, 0, 2 * PLACES);
    tcase_add_loop_test(tests, a_forward_stays_stale_when_its_slot_is_used_again, 0, MANNERS);
    tcase_add_loop_test(tests, a_database_that_is_not_attached_is_named, 0, SERVED + 1);
    tcase_add_test(tests, a_mistake_is_explained_and_harms_nothing);
    tcase_add_loop_test(tests, only_databases_with_one_log_change_together, 0, MANNERS);
}
